"""Data in the types of polars, Dask and SciPy. Of polars, pyarrow and Dask, none is imported."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats

from survem._errors import DataError
from survem._types import Array


def is_dask(given: object) -> bool:
    """Tell whether something is a Series or a frame of Dask."""
    return hasattr(type(given), "map_partitions") and hasattr(type(given), "divisions")


def from_dask(given: Any) -> Any:
    """Compute a Dask Series or frame, so that its labels count. Return anything else as it is."""
    return given.compute() if is_dask(given) else given


def from_sparse(given: Any) -> Any:
    """Return a sparse matrix of SciPy as an array, and anything else as it is."""
    return given.toarray() if sparse.issparse(given) else given


def refuse_expression(keyword: str, given: object) -> None:
    """Refuse what ``pd.col`` and ``pl.col`` make, which only their own libraries can evaluate."""
    library = type(given).__module__.partition(".")[0]
    if library in ("pandas", "polars") and type(given).__name__ in ("Expression", "Expr"):
        maker = "pd.col" if library == "pandas" else "pl.col"
        raise DataError(
            f"{keyword} is a {maker} expression, which survem cannot evaluate. Give the column's "
            "name, or the expression as text, such as \"state == 'failed'\"."
        )


def is_polars(given: object) -> bool:
    """Tell whether something is a Series or a frame of polars."""
    kinds = [(cls.__module__.partition(".")[0], cls.__name__) for cls in type(given).__mro__]
    return any(("polars", name) in kinds for name in ("Series", "DataFrame", "LazyFrame"))


def from_polars(given: Any, index: pd.Index | None = None) -> Any:
    """Return polars data as pandas data, and anything else as it is.

    Rows of polars have no labels, so they take those of ``index`` by position.
    """
    if not is_polars(given):
        return given
    given = given.collect() if hasattr(given, "collect") else given
    if hasattr(given, "get_columns"):
        converted = pd.DataFrame({column.name: _series(column) for column in given.get_columns()})
    else:
        converted = _series(given)
    fits = index is not None and len(index) == len(converted)
    return converted.set_axis(index) if fits else converted


def _series(column: Any) -> pd.Series:
    dtype, name = column.dtype, column.name or None
    if type(dtype).__name__ == "Enum":
        levels = dtype.categories.to_list()
        return pd.Series(pd.Categorical(column.to_numpy(), levels, ordered=True), name=name)
    if type(dtype).__name__ == "Categorical":
        return pd.Series(column.to_numpy(), dtype="category", name=name)
    if dtype.is_nested():
        return pd.Series(column.to_list(), dtype=object, name=name)
    if type(dtype).__name__.endswith("Int128"):
        # NumPy has no such integers. Python's keep every digit of an identifier.
        return pd.Series(column.to_list(), name=name).convert_dtypes()
    if dtype.is_integer() and column.null_count():
        whole = pd.arrays.IntegerArray(column.fill_null(0).to_numpy(), column.is_null().to_numpy())
        return pd.Series(whole, name=name)
    series = pd.Series(column.to_numpy(), name=name, copy=True)
    zone = getattr(dtype, "time_zone", None)
    return series if zone is None else series.dt.tz_localize("UTC").dt.tz_convert(zone)


def censored_ends(data: stats.CensoredData) -> tuple[Array, Array, bool]:
    """Return the ends of each unit's interval, and whether the units are in their first order."""
    # SciPy has no public way to read the values back.
    parts = ("_uncensored", "_left", "_right", "_interval")
    exact, left, right, interval = (vars(data)[name] for name in parts)
    lower = np.concatenate([exact, np.zeros(len(left)), right, interval[:, 0]])
    upper = np.concatenate([exact, left, np.full(len(right), np.inf), interval[:, 1]])
    return lower, upper, len(lower) in map(len, (exact, left, right, interval))
