"""Rows that belong together: the pieces of one unit's life, and the units of one cluster."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from survem._data.observations import Observations
from survem._errors import DataError, listing, warn
from survem._formula.columns import Column, coded
from survem._formula.operands import warn_of_respelt_labels
from survem._types import Array

#: The keywords that link rows, and the field of the observations that each fills.
LINKS = {"unit_id": "unit", "frailty": "cluster"}
_FEWEST_PIECES, _RARELY = 3, 1e-2
#: Two ages that differ by this proportion are the same.
ROUNDING = 1e-9


class Grouping(NamedTuple):
    """A column's name, each row's place among its labels, and the labels."""

    name: str
    codes: Array
    labels: pd.Index

    @classmethod
    def of(cls, keyword: str, column: Column) -> "Grouping":
        """Read a column. A row without a unit could be a piece of any, so it is not dropped."""
        link = cls(column.name, *coded(column.values))
        if link.labels.dtype.kind in "OU":
            warn_of_respelt_labels(column, link.labels.tolist())
        if keyword == "unit_id":
            column.forbid(link.codes < 0, "has missing values", "Every row needs its unit.")
        return link

    def forbid(self, codes: Array, problem: str, fix: str) -> None:
        """Raise a ``DataError`` that names some units, if there are any."""
        if len(codes):
            named = listing(self.labels[np.unique(codes)])
            raise DataError(f"The rows of {self.name!r} {named} {problem}. {fix}")

    def whole(self, keep: Array) -> Array:
        """Keep only the units that lose no row."""
        whole = ~np.isin(self.codes, self.codes[~keep])
        if not whole.any():
            raise DataError(f"Every {self.name!r} has a row with a missing value, so none is left.")
        return whole

    def after_the_first(self, time: Array) -> Array:
        """Tell which rows end later than another of their unit."""
        np.fmin.at(first := np.full(len(self.labels), np.inf), self.codes, time)
        return time > first[self.codes]


def check_pieces(
    unit: Grouping, start: Array, stop: Array, failed: Array, order: Array, gaps: bool = False
) -> None:
    """Refuse a unit whose rows, in the given order, do not follow on from each other."""
    same = unit.codes[order[1:]] == unit.codes[order[:-1]]
    earlier, later = order[:-1][same], order[1:][same]
    gap, noise = start[later] - stop[earlier], ROUNDING * start[later]
    fix = "Each row must begin, at its entry=, where the one before it ends."
    repairs = "If units are repaired and go on, add recurrent=True."
    overlap_fix = f"{fix} {repairs}" if failed[earlier].any() else fix
    unit.forbid(unit.codes[later[gap < -noise]], "overlap", overlap_fix)
    unit.forbid(
        unit.codes[later[failed[earlier]]],
        "go on after a failure",
        f"Only a unit's last row can fail. {repairs} If a repair makes a unit as good as new, "
        "restart the clock in a new unit, and join those units with frailty=.",
    )
    if not gaps:
        unit.forbid(
            unit.codes[later[gap > noise]], "leave a gap, in which the exposure is unknown", fix
        )


def require_constant(unit: Grouping, values: Mapping[str, Array]) -> None:
    """Refuse what must be the same in all the rows of a unit, and is not."""
    (example := np.zeros(len(unit.labels), int))[unit.codes] = np.arange(len(unit.codes))
    for what, lines in values.items():
        differs = np.atleast_2d(lines != lines[..., example[unit.codes]]).any(axis=0)
        unit.forbid(
            unit.codes[differs],
            f"differ in {what}",
            "The value must be the same in all of the unit's rows.",
        )


def warn_of_pieces(data: Observations) -> None:
    """Warn if late entries are the ends of censored rows, too often for chance."""
    if data.entry is None:
        return
    late, running = data.entry > 0, ~data.failed & (data.lower > data.entry)
    if min(late.sum(), running.sum()) < _FEWEST_PIECES:
        return
    entries, stops = (
        pd.Series(x).value_counts(sort=False) for x in (data.entry[late], data.lower[running])
    )
    pieces = int(np.sum(running[:-1] & (data.entry[1:] == data.lower[:-1])))
    # The chance that a late row follows on from the row before it, if their order is random.
    chance = entries.mul(stops, fill_value=0).sum() / late.sum() / len(data)
    if not (pieces > 0.5 * late.sum() and _beyond_chance(pieces, late.sum(), chance)):
        pieces = _matches(entries, stops)
        if pieces < 0.9 * late.sum():
            return
        # On a grid of times, such as whole days, entries match by chance as their neighbours do.
        step = np.diff(np.unique(np.append(data.lower, data.entry))).min()
        moved = (entries.set_axis(entries.index + shift * step) for shift in (-2, -1, 1, 2))
        chance = max(_matches(each, stops, step / 1000) for each in moved) / late.sum()
        pieces *= _beyond_chance(pieces, late.sum(), chance)
    if pieces >= _FEWEST_PIECES:
        warn(
            f"{pieces:,} rows enter just where a censored row ends, as the pieces of one unit do, "
            "but each row is fitted as a unit of its own. Name the units with unit_id=. If every "
            "row is a unit, give unit_id= a column that differs in every row."
        )


def _matches(entries: pd.Series, stops: pd.Series, noise: float = 0.0) -> int:
    """Count the entries that can each have a censored row of their own, given counts by time."""
    nearest = stops.sort_index().reindex(entries.index, method="nearest", tolerance=noise)
    return int(np.minimum(entries, nearest.fillna(0)).sum())


def _beyond_chance(matches: int, trials: int, chance: float) -> bool:
    """Tell whether so many matches are too many for a binomial count."""
    return bool(special.bdtrc(matches - 1, int(trials), min(chance, 1.0)) < _RARELY)
