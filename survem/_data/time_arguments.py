"""Arguments that are times, which may be numbers or timedeltas."""

from typing import Any

import numpy as np
import pandas as pd

from survem._errors import DataError
from survem._formula.columns import Column, numbers
from survem._formula.foreign import from_polars
from survem._types import Array


def as_times(name: str, given: Any, time_unit: str | None, durations: bool = True) -> Array:
    """Return times of any shape as floats in the model's unit, or else plain numbers."""
    given = from_polars(given)
    if isinstance(given, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        shape, cells = given.shape, pd.Series(given)
    else:
        # NumPy would turn a number that stands beside a timedelta64 into a timedelta.
        array = np.asarray(given, object if isinstance(given, list | tuple) else None)
        if array.dtype.kind in "fiu":
            return array.astype(float)
        if array.dtype.kind == "O" and isinstance(given, list | tuple) and array.ndim > 1:
            return np.array([as_times(name, line, time_unit, durations) for line in given])
        shape, cells = array.shape, array.ravel()
        if all(np.ndim(cell) == 0 and np.asarray(cell).dtype.kind in "fiu" for cell in cells):
            return array.astype(float)
    column = Column(name, cells, lambda: pd.RangeIndex(len(cells)))
    return numbers(column, time_unit, durations).reshape(shape)


def as_age(name: str, given: Any, time_unit: str | None) -> float:
    """Return one finite time that is not negative."""
    age = as_times(name, given, time_unit)
    if age.ndim or not 0 <= age < np.inf:
        raise DataError(f"{name} must be a finite number that is not negative, not {given!r}.")
    return float(age)
