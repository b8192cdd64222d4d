"""Reading which rows have an uncertain time origin, and how uncertain it is."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from survem._data.distributions import frozen_equivalent, is_one_distribution
from survem._errors import DataError
from survem._formula.columns import Column, is_categorical, numbers, with_labels


def is_distribution(given: object) -> bool:
    """Tell whether ``origin_delay`` is a distribution, and not the width of a window."""
    return callable(getattr(given, "cdf", None))


def as_window(given: Any) -> Any:
    """Return the width of a distribution that is uniform from 0, and anything else as it is."""
    frozen = frozen_equivalent(given) if is_one_distribution(given) else None
    if frozen is None or type(frozen.dist) is not type(stats.uniform) or frozen.support()[0] != 0:
        return given
    return float(frozen.support()[1])


def delay_column(
    argument: Callable[[str, Any], Column], delay: Any, known: Any, time_unit: str | None
) -> Column | None:
    """Return what each row's delay is multiplied by, or None if the keywords give all rows alike.

    That is the width of the row's window, or 1 if the delay has a distribution. It is 0 where the
    origin is known, and NaN where a value is missing. ``argument`` reads a keyword's column.
    """
    delay = as_window(delay)
    if delay is None:
        if known is not None:
            raise DataError(
                "origin_known= marks the rows that have no delay, so it needs origin_delay= for "
                "the other rows. If every origin is known, leave origin_known= out."
            )
        return None
    if known is None and (is_distribution(delay) or not _differs_by_row(delay)):
        return None
    column = argument("origin_delay", 1.0 if is_distribution(delay) else delay)
    name, widths = column.name, numbers(column, time_unit)
    if known is not None:
        flags = argument("origin_known", known)
        is_known = _flags(flags)
        widths = np.where(is_known == 1, 0.0, widths + is_known)
        name = flags.name if np.isnan(is_known).any() else name
    column.forbid(
        widths < 0,
        "is a negative window",
        "origin_delay is the time from the earliest possible origin to the latest. Swap the two "
        "ends, or write 0 for a known origin.",
    )
    column.forbid(
        widths == np.inf,
        "is an infinite window",
        "A uniform delay needs a finite window. Give its width, or a distribution of the delay.",
    )
    return Column(name, widths, column.labels)


def _differs_by_row(delay: Any) -> bool:
    return isinstance(delay, str) or np.ndim(delay) > 0


def _flags(column: Column) -> Any:
    """Return 1 for True, 0 for False and NaN for an empty cell."""
    fix = 'Give True or False for each row, as in origin_known="sold.notna()".'
    series = with_labels(column.values)
    is_text = is_categorical(series) and series.cat.categories.inferred_type == "string"
    if is_text or series.dtype.kind in "mM":
        column.refuse(series.notna().to_numpy(), "is neither True nor False", fix)
    flags = numbers(column)
    column.forbid(~(np.isin(flags, (0, 1)) | np.isnan(flags)), "is neither True nor False", fix)
    return flags
