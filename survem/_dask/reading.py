"""From a Dask frame to a model's data.

Each pass reads every partition with the code that reads a pandas frame. A pass ends in one of three
ways. If some rows are bad, their errors are merged into the one that pandas would give. If the
partitions need a global statistic, such as the levels of a factor or a mean, it is computed and the
next pass has it. Otherwise each partition returns its totals, and the model is made from their sum.
"""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from survem._dask.alignment import FrameWithSeries, named_in
from survem._dask.checksum import Checksum
from survem._dask.source import DaskPartitions, PartitionReader, PartitionSample
from survem._dask.tasks import (
    Refused,
    Task,
    folded,
    refusing,
    sum_or_refusal,
    together,
)
from survem._dask.variables import variables_used
from survem._data.background import table_columns
from survem._data.request import ROW_KEYWORDS, Request
from survem._errors import DataError, collecting_warnings, warn
from survem._formula.expressions import explained
from survem._formula.global_statistics import (
    Accumulator,
    GlobalStatistics,
    StatisticNeeded,
    depends_on_other_rows,
)
from survem._formula.table import Table
from survem._likelihood.hazard_intercept import warn_without_intercept
from survem._likelihood.model_frame import ModelFrame, described_by
from survem._likelihood.partitioned import PartitionedLikelihood, Size
from survem._likelihood.totals import Counts, DesignTotals, WeightedTotals, units_of
from survem._progress import note_pass, showing_passes
from survem._types import Array

_PER_ROW = (*ROW_KEYWORDS, "subset", "cause", "background", "origin_delay", "origin_known")


def read_partitions(read: Callable[..., Any], request: Request, given: Mapping[str, Any]) -> Any:
    """Read a Dask frame. ``read`` takes a request and the constructor's keywords."""
    from dask.dataframe.utils import make_meta

    frame = request.partitioned
    if frame.ndim != 2:
        raise DataError("data must be a frame, not a Series.")
    # The model's own refusals come first, and need no rows.
    with contextlib.suppress(StatisticNeeded):
        blank = request._replace(partitioned=None), {**given, "offset": None}
        PartitionReader(read, *blank, GlobalStatistics([], 1, pd.DataFrame())).examples_alone()
    formulas = [request.main, *given["formulas"].values()]
    if not all(isinstance(each, str) for each in formulas[1:]):
        raise DataError(
            "With a Dask frame, each of formulas must be a formula string, not a design matrix."
        )
    expressions = [*request.times, *(given.get(keyword) for keyword in _PER_ROW)]
    namespace = variables_used(formulas, expressions, frame.columns, request.table.namespace)
    frame, given = FrameWithSeries(frame).with_arguments(given, _PER_ROW, reserved=namespace)
    texts = [request.formula, *formulas, *given.values(), *table_columns(given["background"])]
    used = frame.select(named_in(frame.columns, texts))
    partitions = used.to_delayed()
    request = request._replace(table=Table.of({}, namespace), partitioned=None)
    statistics = GlobalStatistics(
        frame.columns, len(partitions), make_meta(used).reset_index(drop=True)
    )
    with showing_passes("Reading"):
        reader, totals = _gather_statistics(
            partitions, PartitionReader(read, request, given, statistics)
        )
    source = DaskPartitions(frame, partitions, reader, totals.sizes, totals.checksums)
    return _assembled(source, totals)


class _PendingStatistic(NamedTuple):
    """A global statistic that the partitions lack, with their contributions to it."""

    key: Hashable
    accumulator: Accumulator
    chunks: list[tuple[Any, ...]]

    @property
    def about(self) -> str:
        """The expression that asks."""
        return str(self.key[0] if isinstance(self.key, tuple) else self.key)


@dataclass(frozen=True, eq=False)
class _ExampleRows:
    """The example rows, as a partition read them. Every partition must have read the same."""

    names: list[Any]
    values: Array

    @classmethod
    def of(cls, reading: PartitionSample) -> _ExampleRows:
        data, covariates = reading.rows(own=False)
        names = [terms.names for terms in reading.sample.terms.values()]
        names.append([each.name for each in reading.specification.law.parameters])
        return cls(names, np.vstack([data.identifiers(), data.counts, *covariates.values()]))

    def __add__(self, other: _ExampleRows) -> _ExampleRows:
        rounding = 1e-12 * np.abs(np.nan_to_num(self.values, posinf=0)).max(initial=0.0)
        alike = self.names == other.names and self.values.shape == other.values.shape
        if not (alike and np.allclose(self.values, other.values, 1e-10, rounding)):
            raise depends_on_other_rows("a term or an argument")
        return self


class _Totals(NamedTuple):
    """What the partitions add up to."""

    examples: _ExampleRows
    warnings: dict[tuple[str, type[Warning]], int]
    n_dropped: int
    sizes: dict[int, Size]
    checksums: dict[int, Checksum]
    nobs: float = 0.0
    designs: DesignTotals | None = None
    weighted: WeightedTotals | None = None
    counts: Counts | None = None
    measures: dict[str, int] | None = None


def _attempt(reader: PartitionReader, number: int, frame: pd.DataFrame) -> Any:
    """Read a partition as far as the known global statistics allow."""
    if not len(frame):
        return None
    try:
        with collecting_warnings() as warnings:
            reading = reader.reading(number, frame)
    except StatisticNeeded as stop:
        return _PendingStatistic(stop.key, stop.accumulator, [stop.chunk])
    except DataError as error:
        return _in_own_rows(error, reader, number, frame)
    return _totals(reading, number, len(frame), dict.fromkeys(warnings, 1))


def _in_own_rows(
    error: DataError, reader: PartitionReader, number: int, frame: pd.DataFrame
) -> Refused:
    partition, rows = reader.partition(number, frame), {}
    if (bad := vars(error).get("bad_rows")) is not None:
        own = bad.labels[partition.owns(bad.labels)].to_numpy()
        vars(error)["bad_rows"] = bad._replace(labels=frame.index[own[:5]], size=len(own))
        rows = {bad[:3]: partition.rows_at(own[:5])}
    refused = Refused(error.with_traceback(None))
    refused.rows = rows
    return refused


def _totals(reading: PartitionSample, number: int, size: int, warnings: Any) -> _Totals:
    law, sample, rows = reading.specification.law, reading.sample, reading.rows()
    dropped = int(np.sum(sample.dropped < size))
    if not len(data := rows.data):
        return _Totals(_ExampleRows.of(reading), warnings, dropped, {}, {})
    counts = Counts.of(law, data, sample.sampled, rows.covariates)
    return _Totals(
        _ExampleRows.of(reading),
        warnings,
        dropped,
        {number: Size.of(rows)},
        {number: Checksum.of(rows)},
        units_of(data, sample.sampled).n_units,
        DesignTotals.of(law, rows.covariates, law.used_rows(data)),
        WeightedTotals.of(*rows),
        counts._replace(measure=""),
        {counts.measure: 1},
    )


def _combined(*results: Any) -> Any:
    """Put the partitions' results together. Errors come first, then statistics, then totals."""
    pending = [each for each in results if isinstance(each, _PendingStatistic)]
    if not pending or any(isinstance(each, Refused) for each in results):
        return refusing(sum_or_refusal, *results)
    key = pending[0].key
    if any(each is not None and getattr(each, "key", None) != key for each in results):
        return Refused(depends_on_other_rows("a term or an argument"))
    # A task may be run again, so it leaves its inputs as they are.
    accumulator = copy.deepcopy(pending[0].accumulator)
    chunks = [chunk for each in pending for chunk in each.chunks]
    return refusing(_accumulated, _PendingStatistic(key, accumulator, chunks))


def _accumulated(pending: _PendingStatistic) -> _PendingStatistic:
    with explained(pending.about):
        for chunk in pending.chunks:
            pending.accumulator.add(*chunk)
    return pending._replace(chunks=[])


def _finished(result: Any) -> Any:
    if not isinstance(result, _PendingStatistic):
        return result
    with explained(result.about):
        return _PendingStatistic(result.key, copy.deepcopy(result.accumulator).finish(), [])


def _gather_statistics(
    partitions: list[Any], reader: PartitionReader
) -> tuple[PartitionReader, _Totals]:
    """Pass over the partitions until none lacks a global statistic."""
    showed_faults = False
    while True:
        note_pass()
        graph = folded(partitions, partial(_attempt, reader), _combined)
        result = Task(refusing, _finished).delayed(graph).compute()
        statistics = reader.statistics
        if result is None:
            raise DataError("The data have no rows.")
        if isinstance(result, _Totals):
            return reader._replace(statistics=replace(statistics, settled=True)), result
        if isinstance(result, _PendingStatistic):
            statistics = statistics.with_statistic(result.key, result.accumulator)
        elif len(result.faults) > 1 and not showed_faults:
            # With a row of each fault among its examples, every partition stops at the first check.
            statistics = statistics.with_examples(list(result.rows.values()))
            showed_faults = True
        else:
            raise together(list(result.faults.values())).error() if result.faults else result.error
        reader = reader._replace(statistics=statistics)


def _assembled(source: DaskPartitions, totals: _Totals) -> ModelFrame:
    with collecting_warnings():
        reading = source.reader.examples_alone()
    _ = totals.examples + _ExampleRows.of(reading)
    specification, sample, covariates, _ = reading
    law, designs, arguments = specification.law, totals.designs, source.reader.arguments
    assert designs and totals.weighted and totals.counts and totals.measures
    if not designs.moments:
        # No row carries information, which the fit will say.
        moments = DesignTotals.of(law, covariates, np.ones(len(sample.data), bool)).moments
        designs = designs._replace(moments=moments)
    for terms in sample.terms.values():
        for expression in terms.expressions.values():
            expression.size = designs.n_rows
    is_weighted = arguments["freq_weights"] is not None or sample.sampled
    described: dict[str, Any] = described_by(sample) | {"n_dropped": totals.n_dropped}
    if described["weights_name"] in source.frame.series:
        # No other frame has the column that was made of a Series.
        described["weights_name"] = None
    layout = designs.layout(specification, sample.terms)
    frame = ModelFrame(
        specification,
        layout,
        totals.nobs,
        formula=source.reader.request.formula,
        time_unit=arguments["time_unit"],
        means=totals.weighted.means if is_weighted else {},
        stored_likelihood=PartitionedLikelihood(law, layout, source),
        **described,
    )
    for message, category in totals.warnings:
        warn(message, category)
    has_counts = arguments["freq_weights"] is not None
    warn_without_intercept(law, frame.terms, designs.hazard_columns, frame.means, has_counts)
    found = totals.counts.counts
    in_order = [name for kinds in law.kinds(sample.data) for name in kinds if name in found]
    counts = totals.counts._replace(
        counts={name: found[name] for name in [*in_order, *sorted(found)]},
        # What one partition adds to the measure, such as a point mass, holds of the whole.
        measure=max(totals.measures, key=len),
    )
    return replace(frame, known_counts=counts)
