"""Averages of predictions over the rows of a Dask frame.

Each partition returns its total weight W_p and its own weighted mean m_p. The mean of the whole is
sum_p W_p m_p / sum_p W_p, and its gradient is the same mean of the partitions' gradients. A
population's hazard and quantiles are functions of such means, so each value of the time that they
try takes a pass over the partitions.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from survem._dask.by_row import DaskRows, source_of
from survem._errors import DataError, warn
from survem._formula.foreign import is_dask
from survem._inference.fit import Fit
from survem._inference.frailties import at_frailty
from survem._inference.prediction.combined import Combination, mean_of, of_population
from survem._inference.prediction.population import (
    NOT_MEANS,
    Linearised,
    LogFactor,
    Population,
    differs_by_row,
    with_shared_times,
)
from survem._inference.prediction.prediction import NO_AVERAGE, NewRows, Question
from survem._inference.prediction.predictor import Predictor
from survem._inference.prediction.request import read_question
from survem._inference.prediction.weights import own_weights
from survem._likelihood.model_frame import ModelFrame
from survem._types import Array, Average

#: What a worker does with the rows of one partition.
_OfPartition = Callable[[Predictor, NewRows, Question], Any]


def averaged_over_partitions(
    fit: Fit, exog: Any, asked: Mapping[str, Any], average: Average
) -> Combination:
    """Average over the Dask frame ``exog``, or over the fitted rows if it is None."""
    if asked["weights"] is None and exog is not None and exog.ndim == 2:
        asked = {**asked, "weights": _default_weights(fit.data, exog)}
    rows = DaskRows(fit.data, fit, exog, asked)
    if average == "population" and asked["which"] in NOT_MEANS:
        population = _PartitionedPopulation(fit, rows)
        return of_population(fit, population.question, population)
    proportions, found = _from_each_partition(rows, partial(_mean, average))
    questions, values, gradients = zip(*found, strict=True)
    question = _shared_question(questions) if average == "population" else questions[0]
    if average is True and (isinstance(asked["times"], str) or is_dask(asked["times"])):
        # Two lines are enough to show that each row has a time of its own.
        question = question._replace(at=question.at[[0, 0]])
    means = np.tensordot(proportions, values, 1), np.tensordot(proportions, gradients, 1)
    return mean_of(fit, question, means)


def _default_weights(data: ModelFrame, exog: Any) -> str | None:
    """Return the model's weights if ``exog`` has their columns. Warn if no frame could."""
    weights = own_weights(data, exog.columns)
    is_weighted = data.likelihood.data.weight is not None if data.in_memory else data.means
    if weights is None and is_weighted and not _has_weights_in_columns(data):
        warn(
            "Each row of the Dask frame counts once, because the model's weights were an array or "
            "a Series and not a column. Give the rows' weights=, or weights=1 if they are to count "
            "equally."
        )
    return weights


def _has_weights_in_columns(data: ModelFrame) -> bool:
    """Tell whether the model's weights came from the columns of its own frame alone."""
    if data.partitioned:
        return own_weights(data, source_of(data).frame.columns) is not None
    if data.table is not None:
        return own_weights(data, data.table.names) is not None
    return data.weights_name is not None


def _from_each_partition(rows: DaskRows, function: _OfPartition) -> tuple[Array, Sequence[Any]]:
    """Return the proportion of the weight and the function's result, where there is any weight."""
    found = rows.summed(partial(_with_weight, function))
    if found is None:
        raise DataError(NO_AVERAGE)
    if not found:
        raise DataError("The weights are all 0, so the rows have no average.")
    weights, results = zip(*found, strict=True)
    return np.array(weights) / sum(weights), results


def _with_weight(
    function: _OfPartition, results: Any, exog: Any, frailty: Any, component: Any, **asked: Any
) -> list[tuple[float, Any]]:
    fit = results.record
    component = at_frailty(fit, component, frailty)
    rows, question = read_question(fit.data, exog, component=component, **asked)
    weight = len(rows.index) if rows.counts is None else rows.counts.sum()
    return [(weight, function(results.predictor, rows, question))] if weight else []


def _mean(
    average: Average, predictor: Predictor, rows: NewRows, question: Question
) -> tuple[Question, Array, Array]:
    question = with_shared_times(question) if average == "population" else question
    values, gradients = predictor.predict(rows, question).linearised(average=True)
    return _without_rows(question), values, gradients


def _without_rows(question: Question) -> Question:
    """Keep only the first row's time and age, so that little comes back from a worker."""
    return question._replace(at=question.at[:1].copy(), age=question.age[:1].copy())


def _shared_question(questions: Sequence[Question]) -> Question:
    first = questions[0]
    if not all(np.array_equal(each.at, first.at) for each in questions):
        raise differs_by_row(first.name)
    return first


class _PartitionedPopulation(Population):
    """A mixture of the partitions' own populations, which stay with the workers."""

    def __init__(self, fit: Fit, rows: DaskRows) -> None:
        self._law, self._size, self._rows = fit.law, fit.layout.size, rows
        questions, ages, masses = zip(*_from_each_partition(rows, _outline)[1], strict=True)
        self.question = self._question = _shared_question(questions)
        self._smooth = self.question.which in ("median", "quantile")
        self.youngest, self.masses = min(ages), masses[0]

    def _call_each(self, method: Callable[..., Any], *args: Any) -> tuple[Array, Sequence[Any]]:
        def call(predictor: Predictor, rows: NewRows, question: Question) -> Any:
            return method(Population(predictor, rows, with_shared_times(question)), *args)

        return _from_each_partition(self._rows, call)

    def log_mean(self, factors: Sequence[LogFactor], times: Array, order: int) -> Linearised:
        proportions, found = self._call_each(Population.log_mean, factors, times, order)
        logs, gradients = map(np.array, zip(*found, strict=True))
        logs += np.log(proportions)[:, None]
        total = special.logsumexp(logs, axis=0)
        parts = np.exp(logs - total)[..., None]
        return total, np.where(parts > 0, parts * gradients, 0.0).sum(axis=0)

    def end_of_range(self, column: int, prob: float, order: int) -> Linearised:
        _, ends = self._call_each(Population.end_of_range, column, prob, order)
        return (max if prob else min)(ends, key=lambda end: end[0])


def _outline(predictor: Predictor, rows: NewRows, question: Question) -> tuple[Any, ...]:
    question = with_shared_times(question)
    population = Population(predictor, rows, question)
    return _without_rows(question), population.youngest, population.masses
