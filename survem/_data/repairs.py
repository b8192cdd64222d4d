"""The rows of units that are repaired and go on, read as periods of observation (entry, time]."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from survem._data.links import ROUNDING, Grouping
from survem._data.observations import Observations
from survem._errors import warn
from survem._types import Array


def as_periods(
    data: Observations, unit: Grouping, has_entry: bool, covariates: Collection[Array]
) -> Observations:
    """Check the rows, and give each the age at which it begins."""
    if data.limit is not None or np.any(data.failed & ~data.exact):
        return data  # The law refuses these, and says why.
    entry = _checked_entries(data, unit) if has_entry else _implied_entries(data, unit, covariates)
    entry.flags.writeable = False
    # A copy would have to sort its rows again.
    return (
        data
        if has_entry and np.array_equal(entry, data.window()[0])
        else replace(data, entry=entry)
    )


def previous_ends(unit: Array, time: Array, order: Array) -> Array:
    """Return the time of the row before each, in the given order, or 0 in a unit's first row."""
    entry, follows = np.zeros(len(time)), unit[order[1:]] == unit[order[:-1]]
    entry[order[1:]] = np.where(follows, time[order[:-1]], 0.0)
    return entry


def changes(covariates: Collection[Array], rows: Array) -> Array:
    """Tell, of each of some rows but the last, whether a covariate differs in the next."""
    differs = np.zeros(max(len(rows) - 1, 0), bool)
    for design in covariates:
        for line in design:
            values = line[rows]
            differs |= values[:-1] != values[1:]
    return differs


def are_steady(data: Observations, covariates: Collection[Array]) -> bool:
    """Tell whether each unit has the same covariates in all of its rows."""
    same_unit = np.diff(np.asarray(data.unit)[data.order]) == 0
    return not np.any(changes(covariates, data.order) & same_unit)


def _implied_entries(data: Observations, unit: Grouping, covariates: Collection[Array]) -> Array:
    """Begin each row where the one before it ends.

    A row without an event then ends its unit's observation, unless the table uses such rows to mark
    changes of the covariates.
    """
    # With the statuses swapped, an event sorts before a row without one at the same age.
    order = replace(data, upper=np.where(data.failed, np.inf, data.lower)).order
    codes, failed = unit.codes[order], data.failed[order]
    (ended,) = np.nonzero(~failed[:-1] & (codes[1:] == codes[:-1]) & (data.lower[order[:-1]] > 0))
    if len(ended) and not changes(covariates, order)[ended].any():
        unit.forbid(
            codes[ended[failed[ended + 1]]],
            "have an event after the end of observation, which a row with the status 0 marks",
            "Correct the times or the statuses. If the unit was observed again after that row, "
            "give the age at which each row begins as entry=.",
        )
    return previous_ends(unit.codes, data.lower, order)


def _checked_entries(data: Observations, unit: Grouping) -> Array:
    """Refuse overlapping periods, and close the gaps that are only rounding."""
    entry, before = data.window()[0], previous_ends(unit.codes, data.lower, data.order)
    follows = np.abs(entry - before) <= ROUNDING * entry
    unit.forbid(
        unit.codes[(entry < before) & ~follows],
        "overlap",
        "Each row must begin, at its entry=, no earlier than the one before it ends. A second "
        "event at the same age is a row whose entry equals its time.",
    )
    unit.forbid(
        unit.codes[data.failed & (entry == data.lower) & ~follows],
        "have an event at an age at which the unit was not yet under observation",
        "A row covers the ages after its entry, up to its time. Put that entry earlier.",
    )
    return np.where(follows, np.minimum(before, data.lower), entry)


def warn_of_repairs(data: Observations, clusters: Grouping) -> None:
    """Warn if, within the clusters, most failures are followed by a row that enters just then."""
    if data.entry is None:
        return
    order = replace(data, unit=data.cluster).order
    earlier, later = order[:-1], order[1:]
    after_failure = (clusters.codes[earlier] == clusters.codes[later]) & data.failed[earlier]
    gaps = np.abs(data.entry[later] - data.lower[earlier])
    repairs = np.count_nonzero(after_failure & (gaps <= ROUNDING * data.entry[later]))
    if repairs > max(1, np.count_nonzero(after_failure) / 2):
        warn(
            f"{repairs:,} rows enter just where another row of the same {clusters.name!r} fails, "
            "as the repairs of one unit do. Each row is fitted as a separate unit that survived to "
            "its entry, which hides the differences between the clusters. For units that are "
            f"repaired and go on, add recurrent=True and unit_id={clusters.name!r}."
        )
