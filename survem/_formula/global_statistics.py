"""Reading one partition of a frame as if the whole frame were there.

Two things make this possible. A few example rows of the whole frame are put after the partition's
own rows, so that every partition finds the same levels and reads text in the same way. And a value
that takes every row to work out, such as a mean, is a global statistic. The reading of a partition
stops at the first global statistic that it lacks, and hands over its own contribution, such as its
sum and its count. When the contributions of all the partitions have been combined, the reading
starts again.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from survem._errors import DataError
from survem._formula.columns import as_numbers, coded, is_categorical, spelling
from survem._types import Array

#: Enough values of a column to tell how it is to be read.
FEW = 12
_PARTITIONS_SAMPLED = 16
_ROWS_PER_PARTITION = 2**40


class Accumulator(Protocol):
    """Combines the partitions' contributions to a global statistic, in order."""

    def add(self, *chunk: Any) -> None:
        """Take in the contribution of one partition."""

    def finish(self) -> Any:
        """Return the global statistic."""


class StatisticNeeded(BaseException):
    """Stops a reading that lacks a global statistic, and carries the partition's contribution.

    It is no ``Exception``, so that no attempt at an expression catches it.
    """

    def __init__(self, key: Hashable, accumulator: Accumulator, chunk: tuple[Any, ...]) -> None:
        self.key, self.accumulator, self.chunk = key, accumulator, chunk


class Wanted(NamedTuple):
    """Asks for an example of each value, up to so many. ``rows`` selects those to look at."""

    values: Any
    most: int = FEW
    rows: Array | None = None


class Examples:
    """A row for each value that was wanted, and the categories that partitions declare."""

    def __init__(self) -> None:
        self.frames: list[pd.DataFrame] = []
        self.categories: dict[Any, list[pd.CategoricalDtype]] = {}
        self._seen: dict[Hashable, set[str]] = {}

    def add(self, rows: pd.DataFrame, keys: list[tuple[Hashable, str, int]]) -> None:
        new = np.zeros(len(rows), bool)
        for i, (kind, value, most) in enumerate(keys):
            seen = self._seen.setdefault(kind, set())
            if value not in seen and len(seen) < most:
                seen.add(value)
                new[i] = True
        self.frames += [rows[new]] * bool(new.any())
        for name in (name for name in rows if is_categorical(rows[name])):
            dtype, known = rows[name].dtype, self.categories.setdefault(name, [])
            if not any(each.categories.equals(dtype.categories) for each in known):
                known.append(dtype)

    def finish(self) -> Examples:
        return self


class Counter:
    """Adds up counts by name."""

    def __init__(self) -> None:
        self._counts: dict[str, int] = {}

    def add(self, counts: Mapping[str, int]) -> None:
        self._counts |= {name: self._counts.get(name, 0) + n for name, n in counts.items()}

    def finish(self) -> dict[str, int]:
        return self._counts


@dataclass(frozen=True)
class GlobalStatistics:
    """What is known of the whole frame. It is ``settled`` once every partition has been read."""

    columns: list[Any]
    n_partitions: int
    examples: pd.DataFrame
    known: Mapping[Hashable, Any] = field(default_factory=dict)
    categories: Mapping[Any, pd.CategoricalDtype] = field(default_factory=dict)
    settled: bool = False

    def with_statistic(self, key: Hashable, statistic: Any) -> GlobalStatistics:
        """Return these statistics and one more."""
        if not isinstance(statistic, Examples):
            return replace(self, known={**self.known, key: statistic})
        categories = self.categories or {k: _united(v) for k, v in statistic.categories.items()}
        return replace(self, known={**self.known, key: None}, categories=categories).with_examples(
            statistic.frames
        )

    def with_examples(self, frames: list[pd.DataFrame]) -> GlobalStatistics:
        """Return these statistics with more example rows."""
        rows = self.joined([self.examples, *frames])
        return replace(self, examples=rows[~rows.index.duplicated()].sort_index())

    def joined(self, frames: list[pd.DataFrame]) -> pd.DataFrame:
        """Put frames together, with the categories of the whole."""
        frames = [frame for frame in frames if len(frame)] or frames[:1]
        return pd.concat([self._conformed(frame) for frame in frames])

    def _conformed(self, frame: pd.DataFrame) -> pd.DataFrame:
        frame = frame.copy(deep=False)
        for name, dtype in self.categories.items():
            column = frame[name].astype("category")
            frame[name] = column.cat.set_categories(dtype.categories, ordered=dtype.ordered)
        return frame


def _united(dtypes: list[pd.CategoricalDtype]) -> pd.CategoricalDtype:
    """Join categories. Sorted ones stay sorted, whichever partition has which."""
    dtypes = [dtype for dtype in dtypes if len(dtype.categories)] or dtypes
    found = [dtype.categories for dtype in dtypes]
    levels, fullest = found[0].append(found[1:]).unique(), max(found, key=len)
    if len(fullest) == len(levels):
        levels = fullest
    elif all(each.is_monotonic_increasing for each in found):
        levels = levels.sort_values()
    elif dtypes[0].ordered:
        raise DataError(
            "The partitions order a column's categories differently. Give every partition the "
            "same categories in the same order, as with astype(pd.CategoricalDtype([...]))."
        )
    return pd.CategoricalDtype(levels, dtypes[0].ordered)


class Partition(NamedTuple):
    """A partition's own rows. In its table they come first, and labels are positions."""

    frame: pd.DataFrame
    number: int
    statistics: GlobalStatistics

    def rows_then_examples(self) -> pd.DataFrame:
        """Return the own rows and then the examples."""
        return self.statistics.joined([self.frame, self.statistics.examples]).reset_index(drop=True)

    def owns(self, labels: pd.Index) -> Array:
        """Tell which rows are the partition's own."""
        return labels.to_numpy() < len(self.frame)

    def statistic(self, key: Hashable, accumulator: Accumulator, *chunk: Any) -> Any:
        """Return a global statistic, or stop and hand over the contribution of these rows."""
        if key not in self.statistics.known:
            raise StatisticNeeded(key, accumulator, chunk)
        return self.statistics.known[key]

    def rows_at(self, positions: Array) -> pd.DataFrame:
        """Return some own rows, labelled so that they sort as they stand in the whole."""
        return self.frame.iloc[positions].set_axis(self.number * _ROWS_PER_PARTITION + positions)

    def show(self, key: str, labels: pd.Index, wanted: Mapping[Hashable, Wanted]) -> None:
        """Stop, and hand over the first own row that has each value."""
        positions, keys = [], []
        for kind, (values, most, rows) in wanted.items():
            chosen = self.owns(labels) & (True if rows is None else rows)
            codes, levels = coded(pd.Series(values)[chosen])
            found, firsts = (each[:most] for each in np.unique(codes, return_index=True))
            positions += labels[chosen][firsts].tolist()
            keys += [(kind, spelling(levels[code]) if code >= 0 else "", most) for code in found]
        raise StatisticNeeded(key, Examples(), (self.rows_at(np.array(positions, np.int64)), keys))

    def first_look(self, rows: pd.DataFrame) -> Iterator[tuple[Hashable, Wanted]]:
        """Ask for a few rows from all over, an empty cell of each column, and its kinds of text."""
        place = np.arange(len(rows))
        yield "first", Wanted(place + self.number / self.statistics.n_partitions, FEW, place < FEW)
        if self.number % -(-self.statistics.n_partitions // _PARTITIONS_SAMPLED) == 0:
            yield ("from", self.number), Wanted(place, 1, place == 0)
        for i in range(rows.shape[1]):
            column = rows.iloc[:, i].reset_index(drop=True)
            yield ("empty", i), Wanted(place < 0, 1, column.isna().to_numpy())
            if column.dtype.kind in "OUS":
                codes, levels = coded(column)
                numeral = np.append(~np.isnan(as_numbers(list(levels))), False)[codes]
                yield ("numerals", i), Wanted(column, FEW, numeral)
                yield ("words", i), Wanted(column, FEW, ~numeral)


def depends_on_other_rows(code: str) -> DataError:
    """Return the refusal of an expression that cannot be worked out a partition at a time."""
    return DataError(
        f"The value of {code} in one row depends on the other rows, and a Dask frame is read a "
        "partition at a time. Compute the column before the fit, or use center() or standardize()."
    )
