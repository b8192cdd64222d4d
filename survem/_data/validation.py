"""From the numeric outcome columns to observations, refusing what cannot be."""

from collections.abc import Mapping, Sequence

import numpy as np

from survem._data.observations import Observations
from survem._formula.columns import Column
from survem._types import Array

_CORRECT = "Correct or remove those rows."


def observe(
    times: Sequence[Column],
    statuses: Sequence[Column],
    others: Mapping[str, Column],
    recurrent: bool = False,
) -> Observations:
    """Combine columns of floats in which only what may be empty is NaN."""
    for column in (*times, *others.values()):
        _check_range(
            column, may_be_infinite=column in (others.get("upper"), others.get("right_truncation"))
        )
    lowers = [np.where(np.isnan(time.values), 0.0, time.values) for time in times]
    if "upper" in others:
        column = others["upper"]
        uppers = [np.where(np.isnan(column.values), np.inf, column.values)]
        column.forbid(
            uppers[0] < lowers[0],
            f"is below the lower end {times[0].name!r}",
            "Swap the two ends, or correct them.",
        )
    elif statuses:
        uppers = [
            np.where(status.values == 1, lower, np.inf)
            for status, lower in zip(statuses, lowers, strict=True)
        ]
    else:
        uppers = lowers
    data = Observations(
        lowers[0] if len(times) == 1 else np.array(lowers),
        uppers[0] if len(times) == 1 else np.array(uppers),
        _filled(others.get("entry"), 0.0),
        _filled(others.get("right_truncation"), np.inf),
        _filled(others.get("freq_weights"), 1.0),
        delay=others["origin_delay"].values if "origin_delay" in others else None,
    )
    _check_window(data, times[0], others, recurrent)
    for values in data.arrays().values():
        if values is not None:
            values.flags.writeable = False
    return data


def _check_range(column: Column, may_be_infinite: bool) -> None:
    column.forbid(
        column.values < 0, "is negative", f"Times and counts cannot be negative. {_CORRECT}"
    )
    if not may_be_infinite:
        fix = (
            "A unit that has not failed has the time when it was last seen, and status 0. "
            f"{_CORRECT}"
        )
        column.forbid(column.values == np.inf, "is infinite", fix)


def _filled(column: Column | None, default: float) -> Array | None:
    """Put the default in empty cells, and return None if nothing else is there."""
    if column is None:
        return None
    values = np.where(np.isnan(column.values), default, column.values)
    return None if (values == default).all() else values


def _check_window(
    data: Observations, time: Column, others: Mapping[str, Column], recurrent: bool
) -> None:
    if data.entry is not None:
        entry = others["entry"]
        exit_time = np.where(data.failed, data.upper, data.lower)
        entry.forbid(
            data.entry > exit_time,
            f"is after the exit {time.name!r}",
            f"Entry and exit are ages on the same clock. {_CORRECT}",
        )
        entry.forbid(
            # Of two recurrent events at one age, the second has a row without length.
            (data.entry == data.upper) & (data.entry > 0) & (not recurrent),
            "equals the failure time",
            "A unit is in the data only because it outlived its entry, so it cannot fail then. "
            "Put the entry earlier, such as the last time known to be before the failure.",
        )
    if data.limit is not None:
        limit = others["right_truncation"]
        limit.forbid(
            np.where(data.exact, data.lower > data.limit, data.lower >= data.limit),
            f"is before the unit failed ({time.name!r})",
            f"A right-truncated unit is in the data only because it failed by then. {_CORRECT}",
        )
        limit.forbid(data.limit <= data.window()[0], "is not after the entry, or is 0", _CORRECT)


def forbid_failure_at_zero(data: Observations, times: Sequence[Column], fix: str) -> None:
    """Refuse failures at time 0."""
    for time, upper in zip(times, np.atleast_2d(data.upper), strict=True):
        rows = upper == 0
        time.forbid(
            rows if data.weight is None else rows & (data.weight > 0),
            "has a failure at time 0",
            fix,
        )
