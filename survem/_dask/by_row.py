"""Results with a value for each row of a Dask frame, as lazy Dask objects.

A worker restores the model or its results for one partition's rows, and calls the method that would
be called for a pandas frame. The lazy result keeps the frame's partitions and index, so that
``frame.assign`` puts each value beside its own row.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import cached_property, partial
from itertools import product
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from survem._dask.alignment import (
    FrameWithSeries,
    named_in,
    require_matched,
    unmatched_keywords,
)
from survem._dask.source import DaskPartitions, PartitionReader, PartitionSample, rows_changed
from survem._dask.tasks import Task, computed, folded, refusing
from survem._data.background import table_columns
from survem._errors import DataError
from survem._formula.foreign import is_dask
from survem._formula.global_statistics import GlobalStatistics, Partition, StatisticNeeded
from survem._formula.offsets import OFFSET
from survem._formula.table import Table
from survem._inference.bounds.methods import WALD_NAMES, warn_of_few_failures
from survem._inference.fit import Fit
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.model_frame import ModelFrame, rows_of
from survem._likelihood.partitioned import PartitionedLikelihood, law_of_partition
from survem._likelihood.row_inputs import needs_inputs
from survem._types import Array, BandMethod, Seed, Side


def asks_for_dask_rows(data: ModelFrame, exog: Any, asked: Mapping[str, Any]) -> bool:
    """Tell whether a prediction is for the rows of a Dask frame."""
    if exog is not None or not data.partitioned:
        return is_dask(exog)
    by_row = [asked.get(name) for name in ("times", "prob", "given", "weights")]
    varies = bool(data.terms) or needs_inputs(data.law, asked.get("component"))
    return varies or any(isinstance(x, str) or is_dask(x) for x in by_row)


def source_of(data: ModelFrame) -> DaskPartitions:
    """Return the Dask frame of a model that has one."""
    return cast(DaskPartitions, cast(PartitionedLikelihood, data.likelihood).partitions)


class _Local(NamedTuple):
    """A model or results on a worker, with the rows of one partition to apply them to."""

    target: Any
    #: None for the fitted rows, which the target holds.
    new_rows: pd.DataFrame | None
    #: The positions in the partition of the rows in use.
    positions: Array
    #: Each keyword with an expression whose values the model has from the whole frame.
    known: Collection[tuple[str, str | None]] = ()


class _Fitted(NamedTuple):
    """Makes a model or results of one partition's rows. patsy's terms are read there again."""

    reader: PartitionReader
    data: ModelFrame
    fit: Fit | None
    n_units: float
    #: The design columns of each parameter.
    names: Mapping[str, list[str]]

    def _reading(self, frame: pd.DataFrame) -> PartitionSample:
        try:
            reading = self.reader.reading(0, frame)
        except (DataError, StatisticNeeded):
            raise rows_changed() from None
        if any(reading.sample.terms[name].names != x for name, x in self.names.items()):
            raise rows_changed()
        return reading

    def __call__(self, frame: pd.DataFrame) -> _Local | None:
        if not len(frame) or not (reading := self._reading(frame)).n_own:
            return None
        rows = reading.rows()
        law = law_of_partition(self.data.law, rows.data, self.n_units)
        own = rows_of(reading.labelled_as(frame), Likelihood(law, self.data.layout, *rows))
        data = replace(self.data, terms=reading.sample.terms, **own)
        known = [*product(("times", "prob", "given"), data.roles), ("weights", data.weights_name)]
        return _Local(_restored(data, self.fit), None, reading.positions, known)

    def count(self, frame: pd.DataFrame) -> pd.Series:
        """Return the number of rows in use, as a Series of one value."""
        return pd.Series([self._reading(frame).n_own if len(frame) else 0])


def _restored(data: ModelFrame, fit: Fit | None) -> Any:
    model: Any = data.specification.model
    return model.restored(data, fit and replace(fit, data=data))


def _with_new_rows(target: Any, frame: pd.DataFrame) -> _Local | None:
    return _Local(target, frame, np.arange(len(frame))) if len(frame) else None


class DaskRows:
    """The fitted rows of a Dask frame, or those of ``exog``.

    Its methods take a function of a model or of results, of any new rows, and of ``asked``.
    """

    def __init__(
        self, data: ModelFrame, fit: Fit | None = None, exog: Any = None, asked: Any = ()
    ) -> None:
        asked, rowless = dict(asked), data.without_rows()
        # A list of times is a grid, and no value for each row.
        per_row = [name for name in ("times", "prob") if hasattr(asked.get(name), "to_frame")]
        per_row = [name for name in per_row if not isinstance(asked[name], pd.Index)]
        if exog is not None and exog.ndim != 2:
            raise DataError("exog must be a Dask frame, not a Series.")
        whole = source_of(data).frame if exog is None else FrameWithSeries(exog)
        per_row += ["given", "groups", "weights"]
        whole, self._asked = whole.with_arguments(asked, per_row)
        texts = {name: self._asked.get(name) for name in ("times", "prob", *per_row)}
        self._expressions = {
            name: text
            for name, text in texts.items()
            if isinstance(text, str) and text not in whole.columns and whole.frame.npartitions > 1
        }
        self._time_unit = data.time_unit
        names = named_in(whole.columns, self._asked.values())
        self._local: Any
        if exog is None:
            reader = source_of(data).reader
            self._frame = whole.select([*reader.statistics.examples, *names])
            bare = replace(rowless, terms={})
            fit = fit and replace(fit, data=bare)
            columns = {name: terms.names for name, terms in data.terms.items()}
            self._local = _Fitted(reader, bare, fit, data.likelihood.n_units, columns)
        else:
            if "unit_id" in data.options:
                raise DataError(
                    "A unit's history of time-varying covariates needs its rows together in "
                    "memory. Give exog.compute()."
                )
            if (
                OFFSET in data.terms
                and data.terms[OFFSET].plausible
                and OFFSET not in whole.columns
            ):
                # A worker's warning would not reach the user.
                data.terms[OFFSET].doubt_offsets(np.empty(0))
            inputs = [name for terms in data.terms.values() for name in terms.inputs]
            names += named_in(whole.columns, [*inputs, OFFSET])
            names += named_in(whole.columns, table_columns(data.options.get("background")))
            self._frame = whole.select(names if set(inputs) <= set(names) else whole.columns)
            self._local = partial(_with_new_rows, _restored(rowless, fit))

    def _on_partition(self, function: Callable[..., Any]) -> Callable[[Any, pd.DataFrame], Any]:
        """Return what applies a function to a partition, or gives ``empty`` if it has no rows."""
        local, asked = self._local, self._asked
        expressions, time_unit = self._expressions, self._time_unit

        def each(empty: Any, frame: pd.DataFrame) -> Any:
            found = local(frame)
            if found is None:
                return empty
            for keyword in unmatched_keywords(frame):
                require_matched(frame, keyword, found.positions)
            result = function(found.target, found.new_rows, **asked)
            for keyword, code in expressions.items():
                if (keyword, code) not in found.known:
                    _require_row_wise(frame.iloc[found.positions], keyword, code, time_unit)
            return _lined_up(result, frame.index, found.positions)

        return each

    def summed(self, function: Callable[..., Any]) -> Any:
        """Return the sum of the partitions' results."""
        each = self._on_partition(function)
        return computed(folded(self._partitions, lambda _, frame: each(None, frame)))

    @cached_property
    def _partitions(self) -> list[Any]:
        return self._frame.to_delayed()

    def mapped(self, function: Callable[..., Any]) -> Any:
        """Return the partitions' results as one lazy Series or frame."""
        return _lazy(self._frame, self._on_partition(function))

    def mapped_in_order(self, function: Callable[[Any, int], Any]) -> Any:
        """Do the same for the fitted rows, with a function that also takes the rows before."""
        local = self._local

        def each(empty: Any, frame: pd.DataFrame, ends: pd.Series | None = None) -> Any:
            found = local(frame)
            if found is None:
                return empty
            before = 0 if ends is None else int(ends.iloc[0]) - len(found.positions)
            return _lined_up(function(found.target, before), frame.index, found.positions)

        # Dask may merge or leave out partitions, so the graph itself must count the rows.
        counts = self._frame.map_partitions(
            Task(local.count), meta=(None, int), enforce_metadata=False
        )
        return _lazy(self._frame, each, counts.cumsum())

    def labelled(self, method: str, params: Any) -> Any:
        """Return the array that a method of the model gives, as a lazy Series or frame."""

        def each(model: Any, _: None) -> pd.DataFrame | pd.Series:
            values = getattr(model, method)(params)
            return (pd.Series if values.ndim == 1 else pd.DataFrame)(values, model.data.row_labels)

        return self.mapped(each)


def _require_row_wise(rows: pd.DataFrame, keyword: str, code: str, time_unit: str | None) -> None:
    """Refuse an expression such as ``w / w.sum()``, to which each partition gives its own sum."""
    rows = rows.reset_index(drop=True)
    partition = Partition(rows, 0, GlobalStatistics(list(rows), 1, rows.iloc[:0]))
    try:
        Table(rows, rows.index, partition=partition).argument(keyword, code, time_unit)
    except (StatisticNeeded, DataError):
        raise DataError(
            f"The value of {keyword}={code!r} in one row depends on the other rows, and a Dask "
            'frame is read a partition at a time. Give a Dask Series, such as frame["x"] / '
            'frame["x"].mean().'
        ) from None


def _lined_up(result: Any, labels: pd.Index, positions: Array) -> Any:
    """Give dropped rows an empty entry, if their labels alone cannot tell them from the others."""
    if len(positions) == len(labels) or not isinstance(result, pd.Series | pd.DataFrame):
        return result
    if labels.is_unique or not result.index.equals(labels[positions]):
        return result
    return result.set_axis(positions).reindex(np.arange(len(labels))).set_axis(labels)


def _lazy(frame: Any, each: Callable[..., Any], *beside: Any) -> Any:
    """Map a function over partitions. The first that has rows is tried now, for form and errors.

    The result shares the frame's partitions, so Dask joins the two without a shuffle.
    """

    def form(rows: pd.DataFrame) -> Any:
        result = each(None, rows)
        return None if result is None else result.iloc[:0].copy()

    tries = (Task(refusing, form).delayed(rows) for rows in frame.to_delayed())
    meta = next((found for found in map(computed, tries) if found is not None), None)
    if meta is None:
        raise DataError("exog has no rows.")
    lazy = frame.map_partitions(
        Task(each, meta), *beside, meta=meta, align_dataframes=False, enforce_metadata=False
    )
    return lazy.clear_divisions() if meta.index.nlevels > 1 else lazy


class LazyPrediction:
    """What ``get_prediction`` gives for the rows of a Dask frame: the same, as Dask frames."""

    def __init__(self, fit: Fit, exog: Any, asked: Mapping[str, Any]) -> None:
        self._fit, self._rows = fit, DaskRows(fit.data, fit, exog, asked)

    def __repr__(self) -> str:
        return "<Prediction for the rows of a Dask frame: summary_frame().compute() evaluates it>"

    def _mapped(self, read: Callable[[Any], Any]) -> Any:
        return self._rows.mapped(lambda fit, rows, **x: read(fit.get_prediction(rows, **x)))

    def table(self) -> Any:
        """Return the predictions as ``results.predict`` does."""
        return self._mapped(lambda prediction: prediction.table())

    def summary_frame(
        self,
        alpha: float = 0.05,
        side: Side = "both",
        method: BandMethod = "wald",
        nrep: int | None = None,
        rng: Seed = None,
    ) -> Any:
        """Return a row for each prediction, with its Wald band."""
        if method not in WALD_NAMES:
            raise DataError(
                f'The rows of a Dask frame have only method="wald", not {method!r}. For the other '
                "methods, give a few rows as exog, in a pandas frame."
            )
        warn_of_few_failures(self._fit.data, side, can_calibrate=False)
        return self._mapped(lambda prediction: prediction.summary_frame(alpha, side))

    def conf_int(self, *args: Any, **kwargs: Any) -> Any:
        """Return the two ends of each band. The arguments are those of ``summary_frame``."""
        return self.summary_frame(*args, **kwargs)[["ci_lower", "ci_upper"]]

    @property
    def predicted(self) -> Any:
        """The predictions, in the order of ``summary_frame``."""
        return self.summary_frame()["predicted"]

    @property
    def se(self) -> Any:
        """Their standard errors, by the delta method."""
        return self.summary_frame()["se"]
