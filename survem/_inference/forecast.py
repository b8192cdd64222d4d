"""The table of a forecast: a future count with its prediction interval, by group and horizon.

This module reads the arguments, splits the fleet into groups and chooses the ends of the interval.
A ``Future`` gives the predictive distribution of one fleet's count, and knows of none of that.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Protocol

import numpy as np
import pandas as pd

from survem._data.time_arguments import as_times
from survem._errors import DataError, require_choice, require_probability
from survem._formula.operands import read_labels
from survem._formula.table import Table
from survem._inference.bounds.methods import SIDES
from survem._inference.clusters import per_row
from survem._inference.fit import Fit
from survem._inference.prediction.counts import Count, Period
from survem._inference.prediction.failures import FutureFailures
from survem._inference.prediction.fleet import Fleet
from survem._inference.prediction.renewals import FutureRenewals
from survem._inference.prediction.unsold import allowing_for_delays, with_delays
from survem._inference.recurrent.future import FutureEvents
from survem._likelihood.clustered.recurrent import RecurrentLaw
from survem._limits import require_at_most
from survem._progress import progress_bar
from survem._types import Array, Component, Side

#: Floats count whole units exactly up to the first. Each horizon takes some passes over the rows.
MOST_UNITS, MOST_HORIZONS, MOST_CHANCES = 10**15, 10_000, 200_000_000
COLUMNS = ["expected", "se", "pi_lower", "pi_upper", "at_risk"]


class Future(Protocol):
    """What is counted in one fleet, which may have no unit at risk."""

    @property
    def most(self) -> float:
        """The largest possible count, which may be infinite."""

    def in_periods(self, periods: list[Period]) -> Iterable[Count]:
        """Give the count in each period."""


def _future(fit: Fit, fleet: Fleet, component: Component, max_age: float, replace: bool) -> Future:
    if replace:
        return FutureRenewals(fit, fleet, component, max_age)
    if isinstance(fit.law, RecurrentLaw):
        return FutureEvents(fit, fit.law, fleet, component, max_age)
    return FutureFailures(fit, fleet, component, max_age)


def forecast(
    fit: Fit,
    horizon: Any,
    alpha: float,
    *,
    component: Component,
    max_age: Any,
    cumulative: bool,
    exog: Any,
    age: Any,
    count: Any,
    side: Side,
    by: Any,
    replace: bool,
) -> pd.DataFrame:
    """Return the expected count and its prediction interval for each group and horizon."""
    if exog is not None:
        fleet = Fleet.of_rows(fit, exog, age, count)
    elif age is None and count is None:
        fleet = Fleet.of_survivors(fit, component)
    else:
        raise DataError("age and count describe the rows of exog. Give exog too.")
    fleet = with_delays(fit, fleet, exog)
    require_probability("alpha", alpha)
    require_choice("side", side, SIDES)
    if not isinstance(replace, bool | np.bool_):
        raise DataError(f"replace must be True or False, not {replace!r}.")
    horizons = _times(fit, "horizon", horizon)
    max_age = fit.data.options.get("max_age", np.inf) if max_age is None else max_age
    limits = _times(fit, "max_age", max_age)
    if len(limits) != 1:
        raise DataError("max_age must be one age.")
    if not cumulative and np.any(np.diff(horizons) <= 0):
        raise DataError("With cumulative=False, each horizon must be later than the one before.")
    require_at_most(
        "The number of units", fleet.units_at_risk(np.inf), MOST_UNITS, "Check the counts."
    )
    require_at_most(
        "The number of rows times that of horizons",
        len(fleet.data) * len(horizons),
        MOST_CHANCES,
        "Give fewer horizons.",
    )
    begins = [None] * len(horizons) if cumulative else [None, *horizons[:-1]]
    periods: list[Period] = list(zip(begins, horizons, strict=False))

    def lines_of(units: Fleet) -> list[list[float]]:
        units = allowing_for_delays(fit, units.merged())
        future, at_risk = (
            _future(fit, units, component, limits[0], replace),
            units.units_at_risk(limits[0]),
        )
        lines = []
        with progress_bar(len(periods), "Horizons") as bar:
            for each in future.in_periods(periods):
                ends = _ends(each, alpha, side, future.most)
                lines.append([each.expected, each.se, *ends, at_risk])
                bar.update()
        return lines

    index = pd.Index(horizons, name="horizon")
    if by is None:
        return pd.DataFrame(lines_of(fleet), index, COLUMNS, float)
    codes, levels = _read_groups(fit, fleet, exog, by)
    lines = []
    with progress_bar(len(levels), "Groups") as bar:
        for code in range(len(levels)):
            lines += lines_of(fleet.only(codes == code))
            bar.update()
    keys = [levels.get_level_values(i).repeat(len(index)) for i in range(levels.nlevels)]
    tiled = index[np.tile(np.arange(len(index)), len(levels))]
    return pd.DataFrame(lines, pd.MultiIndex.from_arrays([*keys, tiled]), COLUMNS, float)


def _ends(count: Count, alpha: float, side: Side, most: float) -> tuple[float, float]:
    """Return the prediction interval. Opposite a one-sided bound is the end of the range."""
    tail = alpha / 2 if side == "both" else alpha
    return (
        0.0 if side == "upper" else count.quantile(tail),
        most if side == "lower" else count.quantile(1 - tail),
    )


def _read_groups(fit: Fit, fleet: Fleet, exog: Any, by: Any) -> tuple[Array, pd.Index]:
    """Return the group of each row of the fleet, and the levels in order.

    A level that has no unit left at risk is among them.
    """
    table = fit.data.table if exog is None else Table.of(exog, what="exog")
    names = [] if table is None else table.names
    if isinstance(by, str) and not names:
        raise DataError(
            f"by={by!r} names a column, and this fit has no frame: it was made from arrays, or "
            "loaded from a file. Give a label for each row, or give the units as exog."
        )
    words = isinstance(by, list | tuple) and all(isinstance(each, str) for each in by)
    keys = []
    for given in by if words and set(by) & set(names) else [by]:
        if not isinstance(given, str) and np.ndim(given) == 0:
            raise DataError(f"by must be a column name, or a label for each row, not {given!r}.")
        if exog is None or table is None:
            column = per_row(fit.data.require_rows(), "by", given)
        else:
            column = table.argument("by", given)
        labels = read_labels(column).rename("group" if column.name == "by" else column.name)
        (counted := np.zeros(len(labels), bool))[fleet.positions[fleet.at_risk]] = True
        column.forbid(
            labels.isna().to_numpy() & counted,
            "has missing values",
            "Every unit at risk needs a group. Fill those cells.",
        )
        keys.append(labels)
    grouped = keys[0].groupby(keys, observed=True)
    return grouped.ngroup().to_numpy()[fleet.positions], grouped.size().index


def _times(fit: Fit, name: str, given: Any) -> Array:
    listed = isinstance(given, range | list | tuple)
    size = len(given) if listed else np.size(given)
    require_at_most(f"The number of values of {name}", size, MOST_HORIZONS)
    if any(map(np.ndim, given)) if listed else np.ndim(given) > 1:
        raise DataError(f"{name} must be one time or a flat list of times.")
    times = np.atleast_1d(as_times(name, given, fit.data.time_unit))
    if not np.all(times >= 0):
        raise DataError(f"{name} must be a time that is not negative.")
    return times
