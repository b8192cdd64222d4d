"""Columns as expressions see them, at the fit and on new rows.

New rows often arrive with other types than the fitted rows had: integers for floats, or text for a
categorical. The same code could then give other values. So ``kind_of`` records the type of each
column at the fit, and ``conformed`` converts a new column to that type.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from survem._errors import listing
from survem._formula import columns
from survem._formula.columns import Column, is_categorical, is_plain
from survem._types import Array

#: What a column was at the fit, as plain data: a word, then any details.
ColumnType = tuple[Any, ...]


def operand(values: Any) -> pd.Series:
    """Return a column with its meaning intact, in one of a few types that do not overflow."""
    if isinstance(getattr(values, "dtype", None), pd.PeriodDtype | pd.IntervalDtype):
        return pd.Series(values).reset_index(drop=True)
    series = columns.with_labels(values)
    if is_categorical(series) and not columns.is_declared_categorical(values):
        levels = list(series.cat.categories)
        series = pd.Series(np.array([*levels, np.nan], object)[series.cat.codes], dtype=object)
        return standard(series) if types.infer_dtype(levels) == "boolean" else series
    return standard(series)


def read_labels(column: Column) -> pd.Series:
    """Return a column that names groups, with its text read as the levels of a formula are."""
    series = pd.Series(column.values).reset_index(drop=True)
    if not any(isinstance(level, str | bytes) for level in levels_of(series)):
        return series
    series = operand(series)
    warn_of_respelt_labels(column, levels_of(series))
    return series


def warn_of_respelt_labels(column: Column, labels: Iterable[Any]) -> None:
    """Warn of labels that differ only in spelling, unless the column's type declares them."""
    if not columns.is_declared_categorical(column.values):
        columns.warn_of_respellings(column.name, labels, 'convert it with astype("category")')


def dtype_kind(data: object) -> str:
    """Return NumPy's letter for the type of an array's values, and "O" for anything else."""
    return getattr(getattr(data, "dtype", None), "kind", "O")


def standard(data: Any) -> Any:
    """Use NumPy's types, except for integers and booleans that have empty cells."""
    if not isinstance(data, pd.Series):
        is_narrow = dtype_kind(data) in "iu" and data.dtype.itemsize < 8
        return data.astype(np.int64) if is_narrow else data
    if isinstance(data.dtype, pd.SparseDtype):
        data = data.sparse.to_dense()
    kind = data.dtype.kind
    if is_categorical(data) or is_plain(data, "bmM"):
        return data
    if kind == "f":
        narrow = data.dtype.itemsize == 4
        return data if is_plain(data) and narrow else _floats(data, "f4" if narrow else "f8")
    if kind in "iu":
        if kind == "u" and data.dtype.itemsize == 8 and (data >= 2**63).any():
            return data
        return data.astype("Int64" if data.hasnans else "int64")
    if kind == "b" or (data.dtype == object and types.infer_dtype(data) == "boolean"):
        return data.astype("boolean" if data.hasnans else bool)
    return data


def in_floats(data: Any) -> Any:
    """Return integers as floats, with NaN for empty cells, and anything else as it is."""
    if dtype_kind(data) not in "iu":
        return data
    return _floats(data, "f8") if isinstance(data, pd.Series) else np.asarray(data, float)


def _floats(series: pd.Series, dtype: str) -> pd.Series:
    return pd.Series(series.to_numpy(dtype, na_value=np.nan), series.index, name=series.name)


def levels_of(values: object) -> list[Any]:
    """Return the distinct values of a column of text or of categories, and none for any other."""
    if not isinstance(values, pd.Series) or values.dtype.kind not in "OU":
        return []
    try:
        return list(values.dropna().unique())
    except TypeError:
        return []


def numeral_proportion(values: object) -> float:
    """Return the proportion of a text column's distinct values that read as numbers."""
    levels = levels_of(values)
    if not any(isinstance(level, str) for level in levels):
        return 0.0
    return float(np.mean(~np.isnan(columns.as_numbers(levels))))


def as_numerals(series: pd.Series) -> pd.Series:
    """Turn the cells that read as numbers into numbers, and leave the others."""
    if not numeral_proportion(series):
        return series
    codes, levels = pd.factorize(series)
    numbers = columns.as_numbers(list(levels))
    cells = [old if np.isnan(new) else new for old, new in zip(levels, numbers, strict=True)]
    dtype = object if np.isnan(numbers).any() else float
    return pd.Series(np.array([*cells, np.nan], dtype)[codes], series.index, name=series.name)


def without_categories(series: pd.Series) -> pd.Series:
    """Return a categorical's values as a plain column."""
    return operand(series.astype(object)).set_axis(series.index).rename(series.name)


def kind_of(series: pd.Series, needs_categories: bool) -> ColumnType:
    """Describe an operand, so that new rows can be read as it was."""
    if is_categorical(series):
        if needs_categories or series.cat.ordered:
            return ("categories", list(series.cat.categories), bool(series.cat.ordered))
        series = without_categories(series)
    if series.dtype.kind == "M":
        return ("date", series.dt.tz, series.dt.unit)
    if series.dtype.kind == "m":
        return ("duration", series.dt.unit)
    words = {"f": "float", "i": "integer", "u": "integer", "b": "boolean"}
    if series.dtype.kind in words:
        return (words[series.dtype.kind],)
    levels = levels_of(series)
    if not all(isinstance(level, str) for level in levels):
        return ("any",)
    numbers = columns.as_numbers(levels)
    spelt_plainly = all(
        np.isnan(number) or columns.spelling(number) == level
        for number, level in zip(numbers, levels, strict=True)
    )
    return ("text", spelt_plainly)


def conformed(column: Column, kind: ColumnType, time_unit: str | None) -> Any:
    """Return a column of new rows as the operand that it was at the fit."""
    series = operand(column.values)
    known = series.notna().to_numpy()
    match kind:
        case ("float",) if not is_plain(series, "f"):
            return pd.Series(columns.numbers(column, time_unit))
        case ("integer",) if series.dtype.kind not in "iu":
            numbers = pd.Series(columns.numbers(column, time_unit))
            whole = columns.are_whole(numbers[known].to_numpy())
            return standard(numbers.astype("Int64")) if whole else numbers
        case ("boolean",) if series.dtype.kind != "b":
            truth = pd.Series(level_codes(column, [False, True]))
            return standard((truth == 1).astype("boolean").mask(~known))
        # An expression such as astype("int64") depends on the resolution. Older files have none.
        case ("duration", *resolution) if series.dtype.kind == "m" or time_unit or not known.any():
            if series.dtype.kind != "m":
                series = columns.as_timedeltas(columns.numbers(column), time_unit or "s")
            return columns.at_resolution(series, *resolution) if resolution else series
        case ("date", zone, *resolution):
            series = _dates(column, series, zone)
            return columns.at_resolution(series, *resolution) if resolution else series
        case ("categories", levels, ordered):
            codes = level_codes(column, levels)
            return pd.Series(pd.Categorical.from_codes(codes, levels, ordered))
        case ("text", spelt_plainly):
            series = without_categories(series) if is_categorical(series) else series
            if series.dtype.kind in "fiu" and not spelt_plainly:
                column.forbid(known, "holds numbers where the fit had labels", "Give them as text.")
            return series.astype(object).map(columns.spelling, na_action="ignore").astype(object)
        # Terms in files of version 1 were fitted on columns of these two kinds.
        case ("array",):
            return columns.numbers(column, time_unit)
        case ("tidy",):
            return operand(columns.tidy(column.values))
    return series


def _dates(column: Column, series: pd.Series, zone: Any) -> pd.Series:
    if series.dtype.kind != "M":
        dates = pd.to_datetime(series.astype(object), format="ISO8601", errors="coerce")
        unread = (dates.isna() & series.notna()).to_numpy()
        column.forbid(unread, "does not hold dates", "Convert it with pd.to_datetime.")
        series = dates
    if series.dt.tz is None or zone is None:
        return series.dt.tz_localize(zone)
    return series.dt.tz_convert(zone)


def level_codes(column: Column, levels: Sequence[Any]) -> Array:
    """Return the position of each value among known levels, and -1 for an empty cell.

    Text matches text only as it is spelt. A number matches the one label that reads as it.
    """
    codes, found = _distinct(column.values)
    exact = {level: i for i, level in enumerate(levels)}
    positions = [exact[value] if value in exact else _match(value, levels) for value in found]
    coded = np.array([*positions, -1])[codes]
    for mark, problem in ((-1, "the fit did not see"), (-2, "could be any of several labels")):
        if wrong := [value for value, at in zip(found, positions, strict=True) if at == mark]:
            column.refuse(
                (coded == mark) & (codes >= 0),
                f"has the level {listing(wrong)}, which {problem}",
                f"Its levels are {listing(levels, 10)}.",
            )
    return coded


def _distinct(values: Any) -> tuple[Array, list[Any]]:
    """Number the labels in the order of their first appearance, with -1 for an empty cell."""
    values = values if isinstance(values, pd.Series) else pd.Series(values)
    if columns.is_categorical(values):
        codes, labels = columns.codes_and_labels(values)
        codes, used = pd.factorize(np.where(codes < 0, np.nan, codes))
        return codes, [labels[int(code)] for code in used]
    codes, found = pd.factorize(values if is_plain(values, "fiub") else columns.with_labels(values))
    return codes, list(found)


def _match(value: Any, levels: Sequence[Any]) -> int:
    (number,) = columns.as_numbers([value])
    matches = [
        i
        for i, level in enumerate(levels)
        if not (isinstance(value, str) and isinstance(level, str))
        and (str(level) == str(value) or _same_number(number, value, level))
    ]
    return matches[0] if len(matches) == 1 else -2 if matches else -1


def _same_number(number: float, value: Any, level: Any) -> bool:
    (other,) = columns.as_numbers([level])
    if types.is_integer(level) and abs(other) >= 2**53:
        return False
    # A level that was stored in single precision is typed back in double.
    return bool(number == other or (types.is_float(value) and float(np.float32(number)) == other))
