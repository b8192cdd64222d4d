"""A Dask frame as the source of a model's rows.

No design matrix is kept. Every pass reads each partition afresh, so that a worker's memory holds
only the partitions in hand. A checksum shows that a partition still has the rows that it first had.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from survem._dask.alignment import FrameWithSeries, require_matched, unmatched_keywords
from survem._dask.checksum import Checksum
from survem._dask.tasks import PersistedResult, computed, folded
from survem._data.request import Request
from survem._data.sample import Sample
from survem._errors import DataError
from survem._formula.global_statistics import GlobalStatistics, Partition, StatisticNeeded
from survem._formula.table import Table
from survem._likelihood.model_frame import checked_covariates
from survem._likelihood.partitioned import Size
from survem._likelihood.rows import Rows
from survem._likelihood.specification import Specification
from survem._types import Array


class PartitionSample(NamedTuple):
    """A partition with the examples after it. ``n_own`` of the rows in use are its own."""

    specification: Specification
    sample: Sample
    covariates: dict[str, Array]
    n_own: int

    def rows(self, own: bool = True) -> Rows:
        """Return the partition's own rows, or else the examples."""
        rows = slice(self.n_own) if own else slice(self.n_own, None)
        return Rows(
            self.sample.data.take(rows), {k: x[:, rows] for k, x in self.covariates.items()}
        )

    @property
    def positions(self) -> Array:
        """Where the own rows in use stand in the partition."""
        return self.sample.table.labels().to_numpy()[: self.n_own]

    def labelled_as(self, frame: pd.DataFrame) -> Sample:
        """Return the sample with a table of the own rows, which has their true labels."""
        return replace(self.sample, table=Table(frame, frame.index).keeping(self.positions))


class PartitionReader(NamedTuple):
    """How to read any partition, with the code that reads a pandas frame."""

    read: Callable[..., tuple[Specification, Sample]]
    request: Request
    arguments: Mapping[str, Any]
    statistics: GlobalStatistics

    def partition(self, number: int, frame: pd.DataFrame) -> Partition:
        """Return the columns that the model reads, as a partition of the whole frame."""
        return Partition(frame[list(self.statistics.examples)], number, self.statistics)

    def reading(self, number: int, frame: pd.DataFrame) -> PartitionSample:
        """Read a partition."""
        partition = self.partition(number, frame)
        rows = partition.rows_then_examples()
        table = Table(rows, rows.index, True, self.request.table.namespace, partition)
        for keyword in unmatched_keywords(rows):
            # A Series needs no value for a row that subset leaves out.
            table.show("rows")
            chosen = table if keyword == "subset" else table.subset(self.arguments["subset"])
            require_matched(rows, keyword, chosen.rows)
        specification, sample = self.read(self.request._replace(table=table), **self.arguments)
        covariates, own = checked_covariates(specification, sample), sample.table.labels()
        return PartitionSample(specification, sample, covariates, int(partition.owns(own).sum()))

    def examples_alone(self) -> PartitionSample:
        """Read no partition, but only the examples."""
        return self.reading(0, self.statistics.examples.iloc[:0])


@dataclass(frozen=True, eq=False)
class DaskPartitions:
    """The ``Partitions`` of a likelihood. ``partitions`` hold the columns that the model reads."""

    frame: FrameWithSeries
    partitions: list[Any]
    reader: PartitionReader
    sizes: Mapping[int, Size]
    checksums: Mapping[int, Checksum]

    def _graph(self, function: Callable[[int, Rows], Any]) -> Any:
        return folded(
            self.partitions, partial(_on_partition, self.reader, self.checksums, function)
        )

    def summed(self, function: Callable[[int, Rows], Any]) -> Any:
        return computed(self._graph(function))

    def persisted_sum(self, function: Callable[[int, Rows], Any]) -> PersistedResult:
        return PersistedResult(self._graph(function))


def rows_changed(partition: str = "A partition") -> DataError:
    """Return the error for a partition that is no longer what it was."""
    return DataError(
        f"{partition} of the Dask frame no longer has the rows that from_formula read. If its "
        "files have changed, make the model again. If it is drawn at random, persist() it."
    )


def _on_partition(
    reader: PartitionReader,
    checksums: Mapping[int, Checksum],
    function: Any,
    number: int,
    frame: pd.DataFrame,
) -> Any:
    try:
        rows = reader.reading(number, frame).rows() if len(frame) else None
    except (DataError, StatisticNeeded):
        raise rows_changed(f"Partition {number}") from None
    if rows is None or not len(rows.data):
        if number not in checksums:
            return None
    elif number in checksums and Checksum.of(rows).matches(checksums[number]):
        return function(number, rows)
    raise rows_changed(f"Partition {number}")
