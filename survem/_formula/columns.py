"""One column, in whatever form it arrives, to numbers or to levels.

Every column first goes through ``with_labels``, which reduces the many types of pandas and Arrow to
numbers, booleans, times and categoricals. Text stays text there, so "1.1" and "1.10" are two
labels. Text becomes numbers only where a quantity is needed, and only if every cell reads as one.
"""

import contextlib
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd
from pandas.api import types

from survem._errors import DataError, listing, warn
from survem._types import Array

_DECIMAL_COMMA = re.compile(r"[-+]?[\d. ]*\d,\d+([eE][-+]?\d+)?|[-+]?\d{1,3}(,\d{3})+\.\d*")
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([ T].*)?")
_DATES_FIX = (
    "Subtract the start date to get durations, and give time_unit. survem.from_dates makes the "
    "times and statuses of a fit from dates."
)
_FEW_LEVELS = 100
_EMPTY_TEXT = ("", "nan", "<NA>")
#: pandas raises any of these for a date or a timedelta that its resolution cannot hold.
TIME_OVERFLOW = (OverflowError, pd.errors.OutOfBoundsDatetime, pd.errors.OutOfBoundsTimedelta)


class BadRows(NamedTuple):
    """What is wrong with so many rows of a column. ``labels`` holds the first five at least."""

    name: str
    problem: str
    fix: str
    labels: Any
    size: int

    def error(self) -> DataError:
        """Return the error. It keeps this record, by which those of partitions are put together."""
        more = f" and {self.size - 5:,} more" if self.size > 5 else ""
        rows = f"{'row' if self.size == 1 else 'rows'} {listing(self.labels[:5])}{more}"
        error = DataError(f"{self.name!r} {self.problem}, in {rows}. {self.fix}")
        vars(error)["bad_rows"] = self
        return error


@dataclass(frozen=True, eq=False)
class Column:
    """Values, the name that messages call them by, and a way to get their row labels."""

    name: str
    values: Any
    labels: Callable[[], pd.Index]

    def refuse(self, rows: Array, problem: str, fix: str) -> NoReturn:
        """Raise a ``DataError`` about some rows."""
        labels = self.labels()[np.flatnonzero(rows)]
        raise BadRows(self.name, problem, fix, labels, len(labels)).error()

    def forbid(self, rows: Array, problem: str, fix: str) -> None:
        """Raise a ``DataError`` if any row has the problem."""
        if rows.any():
            self.refuse(rows, problem, fix)


def is_plain(values: Any, kinds: str = "fiu") -> bool:
    """Tell whether values are NumPy numbers, which need no cleaning."""
    return isinstance(values.dtype, np.dtype) and values.dtype.kind in kinds


def with_labels(values: Any) -> pd.Series:
    """Return numbers, booleans, times or a categorical, in which every label keeps its identity.

    Text becomes a categorical, and loses only the spaces around it.
    """
    series = (values if isinstance(values, pd.Series) else pd.Series(values)).reset_index(drop=True)
    dtype = series.dtype
    if is_plain(series, "fiubmM") or isinstance(dtype, pd.DatetimeTZDtype):
        return series
    if is_declared_categorical(series):
        if not is_categorical(series):
            arrow = series.array.__arrow_array__().unify_dictionaries()
            series = pd.Series(arrow.to_pandas())
        return pd.Series(categorical(*codes_and_labels(series), series.array.ordered))
    if dtype.kind in "mM" and isinstance(dtype, pd.ArrowDtype):
        return series.array.__arrow_array__().to_pandas(date_as_object=False)
    if dtype.kind in "mM":
        cells = series.astype(object).where(series.notna(), None)
        return _times(cells, dtype.kind)
    if dtype.kind in "fiu":
        return series
    try:
        codes, found = pd.factorize(series)
    except TypeError:
        codes, found = pd.factorize(series.astype(str))
    return _typed(*_stripped(codes, list(found)))


def codes_and_labels(series: pd.Series) -> tuple[Array, list[Any]]:
    """Return a categorical's codes, and its labels without the spaces around them."""
    return _stripped(series.array.codes, list(series.array.categories))


def categorical(codes: Array, levels: Sequence[Any], ordered: bool = False) -> pd.Categorical:
    """Return the levels at some positions, where -1 stands for an empty cell."""
    if len(levels) <= _FEW_LEVELS and all(type(level) is str for level in levels):
        return pd.Categorical.from_codes(codes, dtype=_text_type(tuple(levels), ordered))
    return pd.Categorical.from_codes(codes, list(levels), ordered)


@lru_cache(maxsize=64)
def _text_type(levels: tuple[str, ...], ordered: bool) -> pd.CategoricalDtype:
    # pandas takes longer to check the levels than survem takes to predict for a few rows.
    return pd.CategoricalDtype(list(levels), ordered)


def coded(values: Any) -> tuple[Array, pd.Index]:
    """Return each cell's place among the labels, or -1 if it is empty, and the labels in order."""
    series = with_labels(values)
    if is_categorical(series):
        return series.cat.codes.to_numpy(int), series.cat.categories
    return pd.factorize(series, sort=True)


def tidy(values: Any) -> pd.Series:
    """Return a column for use as a quantity: text becomes numbers if it all reads as numbers."""
    series = with_labels(values)
    if series.dtype.kind in "fiu" and not is_plain(series):
        return pd.Series(series.to_numpy(float, na_value=np.nan))
    return series if is_declared_categorical(values) else without_levels(series)


def is_declared_categorical(values: object) -> bool:
    """Tell whether a column's own type says that its values are levels."""
    dtype = getattr(values, "dtype", None)
    return isinstance(dtype, pd.CategoricalDtype) or str(dtype).startswith("dictionary<")


def _times(cells: pd.Series, kind: str) -> pd.Series:
    """Convert objects to timedeltas (kind "m") or to dates (kind "M")."""
    zones = {str(getattr(cell, "tzinfo", None)) for cell in cells.dropna()}
    try:
        return pd.to_timedelta(cells) if kind == "m" else pd.to_datetime(cells, utc=len(zones) > 1)
    except TIME_OVERFLOW:
        # pandas 2 converts objects to nanoseconds, which span only 292 years.
        scalar = pd.Timedelta if kind == "m" else pd.Timestamp
        ticks = [None if pd.isna(cell) else scalar(cell).asm8 for cell in cells]
        series = pd.Series(np.array(ticks, f"{kind}8[us]"))
        return series if zones == {"None"} else series.dt.tz_localize("UTC")


def at_resolution(series: pd.Series, resolution: str) -> pd.Series:
    """Return dates or timedeltas at a resolution such as "us", if it holds them without loss."""
    with contextlib.suppress(*TIME_OVERFLOW):
        converted = series.dt.as_unit(resolution)
        if converted.dt.as_unit(series.dt.unit).equals(series):
            return converted
    return series


def _stripped(codes: Array, found: list[Any]) -> tuple[Array, list[Any]]:
    """Merge the values that differ only by the spaces around them."""
    numbers: dict[Any, int] = {}
    recode = []
    for value in found:
        if isinstance(value, bytes):
            value = value.decode(errors="replace")
        value = value.strip() if isinstance(value, str) else value
        empty = isinstance(value, str) and value in _EMPTY_TEXT
        recode.append(-1 if empty else numbers.setdefault(value, len(numbers)))
    return np.array([*recode, -1])[codes], list(numbers)


def _typed(codes: Array, levels: list[Any]) -> pd.Series:
    kind = types.infer_dtype(levels)
    if kind in ("timedelta", "timedelta64", "datetime", "datetime64", "date"):
        distinct = pd.Series([*levels, None], dtype=object)
        times = _times(distinct, "m" if kind.startswith("timedelta") else "M")
        return times.take(codes).reset_index(drop=True)
    if kind == "integer" and max(map(abs, levels)) < 2**63:
        return pd.Series(pd.array([*levels, None], "Int64")[codes])
    if kind not in ("boolean", "string"):
        numbers = as_numbers(levels)
        if not np.isnan(numbers).any() and not any(isinstance(level, str) for level in levels):
            return pd.Series(np.append(numbers, np.nan)[codes])
        codes, levels = _stripped(codes, [spelling(level) for level in levels])
    order = sorted(range(len(levels)), key=levels.__getitem__)
    if _all_numerals(levels):
        order.sort(key=as_numbers(levels).__getitem__)
    rank = np.append(np.argsort(order), -1).astype(int)
    return pd.Series(categorical(rank[codes], [levels[i] for i in order]))


def _all_numerals(levels: list[Any]) -> bool:
    return not (np.isnan(as_numbers(levels[:1])).any() or np.isnan(as_numbers(levels)).any())


def spelling(cell: Any) -> str:
    """Return a cell as text, with a whole number written without a point."""
    return str(int(cell)) if types.is_float(cell) and cell % 1 == 0 else str(cell)


def are_whole(values: Array) -> bool:
    """Tell whether floats can be turned into integers without loss."""
    return bool(((values % 1 == 0) & (np.abs(values) < 2**53)).all())


def as_numbers(levels: list[Any]) -> Array:
    """Return the number that each level reads as, or NaN."""

    def number(value: Any) -> float:
        try:
            return np.nan if isinstance(value, str) and "_" in value else float(value)
        except (TypeError, ValueError):
            return np.nan

    return np.array([number(level) for level in levels], float)


def is_categorical(series: object) -> bool:
    """Tell whether a tidy column holds levels."""
    return isinstance(getattr(series, "dtype", None), pd.CategoricalDtype)


def without_levels(series: pd.Series) -> pd.Series:
    """Turn a tidy categorical into numbers or times, if that is what its levels are."""
    if not is_categorical(series):
        return series
    codes, levels = series.cat.codes.to_numpy(), series.cat.categories
    used = np.bincount(codes.astype(int) + 1, minlength=len(levels) + 1)[1:] > 0
    codes, found = np.append(np.cumsum(used) - 1, -1)[codes], list(levels[used])
    if types.infer_dtype(found) != "boolean" and _all_numerals(found):
        return pd.Series(np.append(as_numbers(found), np.nan)[codes])
    return _typed(codes, found)


def numbers(column: Column, time_unit: str | None = None, durations: bool = True) -> Array:
    """Return a column as floats, with NaN for empty cells."""
    if is_plain(column.values):
        return np.asarray(column.values, float)
    series = without_levels(with_labels(column.values))
    if series.dtype.kind == "M":
        column.refuse(series.notna().to_numpy(), "holds dates, not durations", _DATES_FIX)
    if series.dtype.kind == "m":
        if time_unit is None or not durations:
            fix = (
                'Give time_unit, such as time_unit="D" for days.' if durations else "Give numbers."
            )
            column.refuse(series.notna().to_numpy(), "holds timedeltas, which have no unit", fix)
        return in_time_units(series.to_numpy(), time_unit)
    if is_categorical(series):
        if types.infer_dtype(series.cat.categories) == "boolean":
            return np.append(np.array(series.cat.categories, float), np.nan)[series.cat.codes]
        _refuse_text(column, series, "Correct those cells, or leave them empty.")
    return series.to_numpy(float, na_value=np.nan)


def in_time_units(durations: Array, time_unit: str) -> Array:
    """Return NumPy timedeltas of any resolution as floats, with NaN for NaT."""
    # Dividing the timedeltas themselves would convert them to the finer resolution, and overflow.
    tick = np.ones((), durations.dtype)
    unit, ticks = unit_length(time_unit).to_timedelta64(), durations.astype(np.int64)
    values = ticks / (unit / tick) if unit >= tick else ticks * (tick / unit)
    return np.where(np.isnat(durations), np.nan, values)


def as_timedeltas(values: Array, time_unit: str) -> pd.Series:
    """Return numbers of time units as timedeltas, at the finest resolution that holds them."""
    unit = unit_length(time_unit).to_timedelta64()
    for resolution in ("ns", "us", "ms", "s"):
        ticks = np.round(values * (unit / np.ones((), f"m8[{resolution}]")))
        if not (np.abs(ticks[np.isfinite(ticks)]) >= 2.0**63).any():
            break
    return pd.Series(np.where(np.abs(ticks) < 2.0**63, ticks, np.nan).astype(f"m8[{resolution}]"))


def unit_length(time_unit: str) -> pd.Timedelta:
    """Return the length of a time unit."""
    spelling = {"d": "D", "H": "h", "w": "W"}.get(time_unit, time_unit)
    try:
        return pd.Timedelta(1, unit=spelling)
    except (ValueError, TypeError):
        raise DataError(
            f'time_unit={time_unit!r} is no unit of fixed length. Use "W", "D", "h", "min", "s" '
            'or "ms".'
        ) from None


def _refuse_text(column: Column, series: pd.Series, fix: str) -> NoReturn:
    levels, codes = list(series.cat.categories), series.cat.codes.to_numpy()
    stray = np.flatnonzero(np.isnan(as_numbers(levels)))
    cells = [str(levels[i]) for i in stray]
    if any(_DECIMAL_COMMA.fullmatch(cell) for cell in cells):
        problem = f"has a decimal comma or a thousands separator ({listing(cells, 3)})"
        fix = 'Read the file with decimal="," or with thousands=",", whichever is meant.'
    elif any(_DATE.fullmatch(cell) for cell in cells):
        problem, fix = f"holds dates, not durations ({listing(cells, 3)})", _DATES_FIX
    else:
        problem = f"has text where numbers belong ({listing(cells, 3)})"
    column.refuse(np.isin(codes, stray), problem, fix)


def covariate(
    column: Column, time_unit: str | None, as_levels: bool, count: Callable[..., dict[str, int]]
) -> pd.Series:
    """Return a tidy covariate. ``as_levels`` says that the formula wraps it in C().

    ``count`` is that of the column's table.
    """
    series = with_labels(column.values)
    if series.dtype.kind == "m" and not as_levels:
        return pd.Series(numbers(column, time_unit))
    if not is_categorical(series) or as_levels or is_declared_categorical(column.values):
        return series
    levels = list(series.cat.categories)
    if types.infer_dtype(levels) == "string" and _all_numerals(levels):
        _warn_of_merged_labels(column.name, levels)
        return without_levels(series)
    if _mostly_numbers(series, partial(count, ("numerals", column.name))):
        fix = (
            f"Correct those cells or leave them empty. If these are levels, write C({column.name})."
        )
        _refuse_text(column, series, fix)
    warn_of_respellings(column.name, series.cat.categories, f"write C({column.name})")
    return series


def _warn_of_merged_labels(name: str, levels: list[str]) -> None:
    # The levels are sorted by number, so those that merge are neighbours.
    for i in np.flatnonzero(np.diff(as_numbers(levels)) == 0)[:1]:
        warn(
            f"{name!r} is read as numbers, so its labels {levels[i]!r} and {levels[i + 1]!r} count "
            f"as the same. Write C({name}) if they are levels, or convert it with pd.to_numeric."
        )


def folded(label: object) -> str:
    """Return what is the same in labels that differ only in spelling."""
    return unicodedata.normalize("NFKC", str(label)).casefold().strip().rstrip(".")


def warn_of_respellings(name: str, levels: Iterable[Any], otherwise: str) -> None:
    """Warn of two labels that differ only in case or Unicode form."""
    # They are not merged, since case can matter, as in the genotypes "Aa" and "aa".
    first_spellings: dict[str, Any] = {}
    for level in levels:
        first = first_spellings.setdefault(folded(level), level)
        if first != level:
            warn(
                f"{name!r} has the levels {first!r} and {level!r}, which are fitted apart, as "
                "separate levels, though they differ only in spelling. Spell them alike, or "
                f"{otherwise} if they are two levels."
            )
            return


def _mostly_numbers(series: pd.Series, count: Callable[..., dict[str, int]]) -> bool:
    levels = list(series.cat.categories)
    if types.infer_dtype(levels) != "string":
        return False
    numeric = ~np.isnan(as_numbers(levels))
    numeric |= np.array([bool(_DECIMAL_COMMA.fullmatch(level)) for level in levels])
    if not numeric.any():
        return False
    codes = series.cat.codes.to_numpy()
    counts = count({"numerals": np.append(numeric, False)[codes], "all": codes >= 0})
    proportion = counts["numerals"] / counts["all"]
    return bool(proportion >= 0.9 or (proportion > 0.5 and numeric.sum() >= 8))
