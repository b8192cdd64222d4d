"""Results with a value for each row of a Dask frame, as lazy Dask objects."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from survem._api.partitions.source import Recipe, Source
from survem._api.partitions.tasks import Task, by_name, computed, folded, named_in, refusing
from survem._data.foreign import is_dask
from survem._errors import DataError
from survem._inference.bounds.methods import warn_of_few_failures
from survem._inference.fit import Fit
from survem._inference.frailties import at_frailty
from survem._inference.prediction.combined import Combination, mean_of
from survem._inference.prediction.prediction import NO_AVERAGE
from survem._inference.prediction.request import read_question
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.partitioned import law_of_part
from survem._likelihood.setup import ModelData, rows_of
from survem._types import BandMethod, Seed, Side


def is_spread(data: ModelData, exog: Any, asked: Mapping[str, Any]) -> bool:
    """Tell whether a prediction is for the rows of a Dask frame."""
    if exog is not None or data.partitioned is None:
        return is_dask(exog)
    by_row = [asked[name] for name in ("times", "prob", "given")]
    return bool(data.setup.terms) or any(isinstance(x, str) or is_dask(x) for x in by_row)


def source_of(data: ModelData) -> Source:
    """Return the Dask frame of a model that has one."""
    assert data.partitioned is not None
    return cast(Source, data.partitioned.partitions)


class _Fitted(NamedTuple):
    """Makes a model or results of one partition's rows. patsy's terms are read there again."""

    recipe: Recipe
    data: ModelData
    fit: Fit | None
    n_units: float

    def __call__(self, frame: pd.DataFrame) -> tuple[Any, None] | None:
        if not len(frame) or not (reading := self.recipe.reading(0, frame)).n_own:
            return None
        setup, part = replace(self.data.setup, terms=reading.sample.terms), reading.part()
        law = law_of_part(setup.law, part.data, self.n_units)
        rows = rows_of(reading.labelled_as(frame), Likelihood(law, setup.layout, *part))
        return _restored(ModelData(setup, rows, self.data.counts), self.fit), None


def _restored(data: ModelData, fit: Fit | None) -> Any:
    model: Any = data.setup.specification.model
    return model.restored(data, fit and replace(fit, data=data))


def _with_new_rows(target: Any, frame: pd.DataFrame) -> tuple[Any, pd.DataFrame] | None:
    return (target, frame) if len(frame) else None


class Spread:
    """The fitted rows of a Dask frame, or those of ``exog``.

    Its methods take a function of a model or of results, of any new rows, and of ``asked``.
    """

    def __init__(
        self, data: ModelData, fit: Fit | None = None, exog: Any = None, asked: Any = ()
    ) -> None:
        asked, rowless = dict(asked), ModelData(data.setup, None, data.counts)
        # A list of times is a grid, and no value for each row.
        per_row = [name for name in ("times", "prob") if hasattr(asked.get(name), "to_frame")]
        per_row = [name for name in per_row if not isinstance(asked[name], pd.Index)]
        whole = source_of(data).frame if exog is None else exog
        if whole.ndim != 2:
            raise DataError("exog must be a Dask frame, not a Series.")
        whole, self._asked = by_name(whole, asked, [*per_row, "given", "groups"])
        self._local: Any
        if exog is None:
            self._source = source_of(data)
            self._frame = self._source.with_columns(self._asked.values(), whole)
            bare = ModelData(replace(data.setup, terms={}), None, data.counts)
            fit = fit and replace(fit, data=bare)
            self._local = _Fitted(self._source.recipe, bare, fit, data.likelihood.n_units)
        else:
            if "unit_id" in data.setup.specification.options:
                raise DataError("A unit's history needs its rows together. Give exog.compute().")
            inputs = [name for terms in data.setup.terms.values() for name in terms.inputs]
            names = named_in(whole.columns, [*inputs, *self._asked.values()])
            self._frame = whole[names] if set(inputs) <= set(names) and names else whole
            self._local = partial(_with_new_rows, _restored(rowless, fit))

    def summed(self, function: Callable[..., Any]) -> Any:
        """Return the sum of the partitions' results."""
        each = partial(_applied, self._local, partial(function, **self._asked), None)
        return computed(folded(self._frame.to_delayed(), lambda _, frame: each(frame)))

    def mapped(self, function: Callable[..., Any]) -> Any:
        """Return the partitions' results as one lazy Series or frame."""
        each = partial(_applied, self._local, partial(function, **self._asked))
        return _lazy(self._frame, lambda empty, frame, _: each(empty, frame))

    def mapped_in_order(self, function: Callable[[Any, int], Any]) -> Any:
        """Do the same for the fitted rows, with a function that also takes the rows before."""
        import dask.dataframe as dd

        source, local = self._source, self._local
        sizes = [each.n_rows for each in source.sizes.values()]
        before = dict(zip(source.sizes, np.cumsum([0, *sizes]).tolist(), strict=False))

        def each(empty: Any, frame: pd.DataFrame, number: int) -> Any:
            return _applied(local, lambda x, _: function(x, before[number]), empty, frame)

        meta = dd.utils.make_meta(self._frame)
        return _lazy(dd.from_delayed(source.partitions, meta, verify_meta=False), each)

    def labelled(self, method: str, params: Any) -> Any:
        """Return the array that a method of the model gives, as a lazy Series or frame."""

        def each(model: Any, _: None) -> pd.DataFrame | pd.Series:
            values = getattr(model, method)(params)
            return (pd.Series if values.ndim == 1 else pd.DataFrame)(values, model.data.row_labels)

        return self.mapped(each)


def _applied(local: Any, function: Any, empty: Any, frame: pd.DataFrame) -> Any:
    found = local(frame)
    return empty if found is None else function(*found)


def _lazy(frame: Any, each: Callable[[Any, pd.DataFrame, int], Any]) -> Any:
    """Map a function over partitions. The first that has rows is tried now, for form and errors."""

    def form(number: int, rows: pd.DataFrame) -> Any:
        result = each(None, rows, number)
        return None if result is None else result.iloc[:0].copy()

    tries = (Task(refusing, form, i).delayed(rows) for i, rows in enumerate(frame.to_delayed()))
    meta = next((found for found in map(computed, tries) if found is not None), None)
    if meta is None:
        raise DataError("exog has no rows.")
    lazy = frame.map_partitions(Task(each, meta), meta=meta, enforce_metadata=False)
    return lazy.clear_divisions() if meta.index.nlevels > 1 else lazy


class LazyPrediction:
    """What ``get_prediction`` gives for the rows of a Dask frame: the same, as Dask frames."""

    def __init__(self, fit: Fit, exog: Any, asked: Mapping[str, Any]) -> None:
        self._fit, self._spread = fit, Spread(fit.data, fit, exog, asked)

    def _mapped(self, read: Callable[[Any], Any]) -> Any:
        return self._spread.mapped(lambda fit, rows, **x: read(fit.get_prediction(rows, **x)))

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
        if method != "wald":
            raise DataError(
                f'The rows of a Dask frame have only method="wald", not {method!r}. Give a few '
                "rows as exog, in a pandas frame."
            )
        warn_of_few_failures(self._fit.data, side)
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

    def averaged(self) -> Combination:
        """Return the mean over the rows."""
        totals = self._spread.summed(_weighted_sums)
        if totals is None:
            raise DataError(NO_AVERAGE)
        weight, values, gradients, (question, *_) = totals
        return mean_of(self._fit, question, (values / weight, gradients / weight))


def _weighted_sums(results: Any, exog: Any, frailty: Any, component: Any, **asked: Any) -> Any:
    fit = results.record
    component = at_frailty(fit, component, frailty)
    rows, question = read_question(fit.data, exog, component=component, **asked)
    weight = len(rows.index) if rows.counts is None else rows.counts.sum()
    if not weight:
        return None
    values, gradients = results.predictor.predict(rows, question).linearised(average=True)
    # Two lines are enough to show that each row has a time of its own.
    at = question.at[[0, 0]] if isinstance(asked["times"], str) else question.at[:1]
    return weight, weight * values, weight * gradients, [question._replace(at=at, age=at)]
