"""The frames that a user's design function returns, checked and joined."""

import difflib
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from pandas.api import types

from survem._errors import DataError, listing, warn
from survem._formula.columns import Column
from survem._formula.table import Table
from survem._types import Array

#: Takes a number of units and a generator, and returns a frame with a row for each unit.
DesignFunction: TypeAlias = Callable[[int, np.random.Generator], Any]

#: The columns that say how a unit is observed, with the value that stands for none.
TIME_COLUMNS = {"censoring": np.inf, "entry": 0.0, "right_truncation": np.inf}


class DesignRows(NamedTuple):
    """Units that have no lifetimes yet: their frame, and the times that limit their observation."""

    frame: pd.DataFrame
    censoring: Array
    entry: Array
    limit: Array


def draw_rows(
    design: DesignFunction,
    size: int,
    generators: Iterable[np.random.Generator],
    floor: Callable[[Array], Array],
) -> DesignRows:
    """Call a design with each generator, and join its frames. ``floor`` gives whole cycles."""
    frames = [_checked_frame(design(size, rng), size) for rng in generators]
    for frame in frames[1:]:
        if differing := set(frame.columns) ^ set(frames[0].columns):
            raise DataError(
                "The design function must return the same columns each time, but only some of "
                f"its frames have {listing(sorted(differing, key=str))}."
            )
    frame = pd.concat(frames, ignore_index=True)
    censoring, entry, limit = (_times(frame, name, size, floor) for name in TIME_COLUMNS)
    entry.forbid(entry.values == np.inf, "is infinite", "No unit could be observed after that age.")
    censoring.forbid(
        censoring.values < entry.values,
        "is before the entry",
        "Both are ages of the unit, so add the length of the follow-up to the entry.",
    )
    limit.forbid(
        limit.values <= entry.values,
        "is not after the entry, or is 0",
        "Each unit must be able to fail between the two ages.",
    )
    return DesignRows(frame, censoring.values, entry.values, limit.values)


def _checked_frame(returned: Any, size: int) -> pd.DataFrame:
    frame = Table.of(returned, what="What the design function returns").frame
    assert frame is not None
    if len(frame) != size:
        raise DataError(
            f"The design function was asked for {size:,} units and returned {len(frame):,} rows. "
            "Return one row for each unit: every row gets a lifetime within its own window."
        )
    if frame.columns.has_duplicates:
        repeated = listing(frame.columns[frame.columns.duplicated()])
        raise DataError(f"The design's frame repeats the column {repeated}. Keep one of each.")
    # The function may fill the same frame again for the next sample.
    return frame.copy()


def _times(frame: pd.DataFrame, name: str, size: int, floor: Callable[[Array], Array]) -> Column:
    given = frame[name] if name in frame else pd.Series(TIME_COLUMNS[name], frame.index)
    if not types.is_any_real_numeric_dtype(given):
        raise DataError(
            f"The design's column {name!r} must hold ages as numbers, not {given.dtype} values."
        )
    values = given.to_numpy(float, na_value=np.nan)
    column = Column(name, floor(values), lambda: frame.index % size)
    fix = f"In the design's frame, write {TIME_COLUMNS[name]:g} for a unit that has no {name}."
    column.forbid(np.isnan(values), "has missing values", fix)
    column.forbid(
        values < 0, "is negative", "Ages cannot be negative. Correct the design function."
    )
    return column


def warn_of_misspelling(frame: pd.DataFrame, covariates: Iterable[str]) -> None:
    """Warn of a column that nothing reads, and whose name is close to that of a time column."""
    absent = [name for name in TIME_COLUMNS if name not in frame]
    for column in frame.columns.difference([*TIME_COLUMNS, *covariates], sort=False):
        spelling = str(column).lower()
        near = difflib.get_close_matches(spelling, absent, 1, 0.75)
        if near or any(spelling.startswith(name) for name in absent):
            warn(
                f"The design's column {column!r} has no effect on the sample. Units are censored "
                f"and truncated only by columns named {listing(TIME_COLUMNS)}."
            )
