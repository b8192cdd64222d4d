"""Averages of predictions over rows, and contrasts of two predictions, by the delta method."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from survem._errors import DataError, quietly, require_choice, warn
from survem._inference.bounds.methods import WALD_NAMES, normal_quantiles, warn_of_few_failures
from survem._inference.delta_method import standard_error
from survem._inference.fit import Fit
from survem._inference.prediction.population import (
    NOT_MEANS,
    Linearised,
    Population,
    with_shared_times,
)
from survem._inference.prediction.prediction import COLUMNS, NewRows, Question
from survem._inference.prediction.predictor import Predictor
from survem._inference.prediction.quantities import QUANTILES, quantities_of
from survem._inference.prediction.request import NOT_AVERAGED, Reader, read_question
from survem._likelihood.law import Law
from survem._numerics.autodiff import Jet
from survem._numerics.links import IDENTITY, LOG, Link
from survem._types import Array, Average, BandMethod, Seed, Side

_AVERAGE = pd.Index(["average"])


class Combination:
    """An average or a contrast of predictions, with its confidence interval.

    ``get_prediction`` returns one if it is given ``average``, and so does ``contrast``.

    Attributes
    ----------
    predicted, se : ndarray
        The values and their standard errors, in the order of ``summary_frame``.

    Examples
    --------
    >>> trial = survem.datasets.load("gbsg")
    >>> fit = survem.Weibull.from_formula("days ~ hormone", trial, status="status").fit()
    >>> fit.contrast({"hormone": [1]}, {"hormone": [0]}, kind="ratio").conf_int().round(2).tolist()
    [[1.12, 1.64]]
    """

    def __init__(
        self,
        fit: Fit,
        question: Question,
        rows: pd.Index,
        linearised: tuple[Array, Array],
        link: Link,
        null: float | None = None,
    ) -> None:
        self._fit = fit
        self._question = question
        self._rows = rows
        self._link = link
        self._null = null
        values, gradients = linearised
        errors = standard_error(gradients, fit.covariance)
        self.predicted = values.ravel()
        self.se = np.where(np.isinf(values), np.inf, errors).ravel()

    def __repr__(self) -> str:
        kind = {None: "Average", 0.0: "Difference", 1.0: "Ratio"}[self._null]
        return self._question.describe(kind, self._rows, self.predicted)

    def _adjusted(self, end: Array, z: float) -> Array:
        """Return one end of the intervals, given the delta method's end at this normal quantile."""
        return end

    def table(self) -> pd.Series | pd.DataFrame:
        """Return the values as ``results.predict`` does.

        Returns
        -------
        Series or DataFrame
            A line for each row, and with a list of times or probabilities a column for each.
        """
        return self._question.table(self.predicted, self._rows)

    def conf_int(
        self, alpha: float = 0.05, side: Side = "both", *args: Any, **kwargs: Any
    ) -> Array:
        """Return the confidence interval of each value.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        side : {"both", "lower", "upper"}
            ``"lower"`` gives a one-sided lower bound, with the end of the range as the upper end.
        *args, **kwargs
            The other arguments of :meth:`summary_frame`.

        Returns
        -------
        ndarray of shape (n_predictions, 2)
            The lower and the upper ends, in the order of :meth:`summary_frame`.
        """
        return self.summary_frame(alpha, side, *args, **kwargs)[["ci_lower", "ci_upper"]].to_numpy()

    @quietly
    def summary_frame(
        self,
        alpha: float = 0.05,
        side: Side = "both",
        method: BandMethod = "wald",
        nrep: int | None = None,
        rng: Seed = None,
    ) -> pd.DataFrame:
        """Tabulate each value with its standard error and its confidence interval.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        side : {"both", "lower", "upper"}
            ``"lower"`` gives a one-sided lower bound, with the end of the range as the upper end.
        method, nrep, rng
            Averages and contrasts have only the delta method, named ``"wald"`` or ``"link"``.

        Returns
        -------
        DataFrame
            ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``. A contrast also has the two-sided
            ``pvalue`` of no difference.
        """
        if method not in WALD_NAMES:
            raise DataError(f'Averages and contrasts have only method="wald", not {method!r}.')
        quantiles, link = normal_quantiles(alpha, side), self._link
        warn_of_few_failures(self._fit.data, side, can_calibrate=False)
        eta, ends = link.apply(Jet.variable(self.predicted, 0, 1)), []
        link_se = np.where(self.se == 0, 0.0, self.se * eta.grad[0])
        for z, limit in zip(quantiles, (link.lowest, link.highest), strict=True):
            end = np.where(np.isinf(z * (1 + self.se)), limit, link.invert(eta.value + z * link_se))
            ends.append(self._adjusted(end, z))
        if self._null is None and self._question.which == "rmst" and len(self._question.at) == 1:
            ends = [np.minimum(end, self._question.at[0]) for end in ends]
        columns = dict(zip(COLUMNS, (self.predicted, self.se, *ends), strict=True))
        if self._null is not None:
            statistics = (eta.value - link.apply(self._null)) / link_se
            columns["pvalue"] = 2 * special.ndtr(-np.abs(statistics))
        frame = pd.DataFrame(columns, self._question.long_index(self._rows))
        return frame.mask(np.isnan(self.predicted)[:, None] & np.ones(len(columns), bool))


class _PopulationQuantiles(Combination):
    """A population's quantiles. Their bands are made as those of one row's quantiles are."""

    def __init__(self, fit: Fit, question: Question, population: Population) -> None:
        (times, gradients), age = population.quantile(population.asked), population.youngest
        wait = Link("log", lambda t: np.log(t - age), lambda x: age + np.exp(x), age, np.inf)
        self._population, self._unrounded = population, times
        super().__init__(fit, question, _AVERAGE, (population.rounded_up(times), gradients), wait)

    def _adjusted(self, end: Array, z: float) -> Array:
        population, wait = self._population, self._unrounded - self._link.lowest
        if np.isinf(z):
            return end
        if not population.masses:
            # In whole cycles, the band lies around the quantile as it was before rounding.
            end = self._link.lowest + wait * np.exp(z * self.se / wait)
            return population.rounded_up(np.where(np.isnan(end), self._unrounded, end))

        def bound_on_cumhazard(times: Array) -> Array:
            value, gradients = population.cumhazard(times)
            link_se = standard_error(gradients / value[:, None], self._fit.covariance)
            return np.where((value > 0) & (value < np.inf), value * np.exp(-z * link_se), value)

        # Near a point mass or a cure fraction the delta method fails, so invert the band of H.
        found = population.first_time(population.asked, bound_on_cumhazard)
        return (np.maximum if z > 0 else np.minimum)(found, self.predicted)


def checked_average(law: Law, average: Any, which: str, weights: Any) -> Average:
    """Check ``average``, and warn if the mean that it asks for describes no population."""
    if isinstance(average, str):
        if average != "population":
            raise DataError(f'average must be False, True or "population", not {average!r}.')
        return "population"
    if not average and weights is not None:
        raise DataError('weights= applies to an average only. Give average="population" too.')
    if average and law.recurrent and which == "mtbf":
        warn(
            "average=True gives the mean of each row's MTBF. For the MTBF of the fleet, which is "
            'the reciprocal of its mean rate of events, give average="population".'
        )
    elif average and which in (QUANTILES if law.recurrent else NOT_MEANS):
        warn(
            f"average=True gives the mean of each row's {which}, which is not the {which} of the "
            f'average survival curve. For the {which} of that curve, give average="population".'
        )
    return bool(average)


def averaged(fit: Fit, average: Average, weights: Any, *asked: Any) -> Combination:
    """Return the average over the rows of what the arguments of ``predict`` ask for."""
    rows, question = read_question(fit.data, *asked, weights=weights)  # type: ignore[misc]
    if average == "population" and question.which in NOT_MEANS:
        question = with_shared_times(question)
        return of_population(fit, question, Population(Predictor.of(fit), rows, question))
    return mean_of(fit, *_linearised(fit, average, rows, question))


def of_population(fit: Fit, question: Question, population: Population) -> Combination:
    """Return a population's hazard, cumulative hazard or quantiles."""
    if question.which in QUANTILES:
        return _PopulationQuantiles(fit, question, population)
    values, gradients = population.answer()
    return mean_of(fit, question, (values[None], gradients[None]))


def _linearised(
    fit: Fit, average: Average, rows: NewRows, question: Question
) -> tuple[Question, Linearised]:
    """Return the values by row and column, or their average, with their gradients."""
    question = with_shared_times(question) if average == "population" else question
    if average != "population" or question.which not in NOT_MEANS:
        return question, Predictor.of(fit).predict(rows, question).linearised(bool(average))
    values, gradients = Population(Predictor.of(fit), rows, question).answer()
    return question, (values[None], gradients[None])


def mean_of(fit: Fit, question: Question, linearised: Linearised) -> Combination:
    """Return an average prediction, given its values and their gradients."""
    link = quantities_of(fit.law)[question.which].mean_link
    return Combination(fit, question, _AVERAGE, linearised, link)


def contrast(
    fit: Fit, exog: Any, reference: Any, kind: str, average: Average, weights: Any, *asked: Any
) -> Combination:
    """Compare the predictions a and b for two sets of rows, one by one or as averages.

    The difference has the gradient grad a - grad b, and the ratio (grad a - (a / b) grad b) / b.
    """
    require_choice("kind", kind, ("difference", "ratio"))
    weighted = [bool(average)] * 2
    if average and weights is not None:
        # One row that is set against a weighted population needs no weight of its own.
        sizes = [len(Reader(fit.data, each, [None]).rows.index) for each in (exog, reference)]
        weighted = [size > 1 or max(sizes) == 1 for size in sizes]
    sides = [
        read_question(fit.data, each, *asked, weights=weights if used else NOT_AVERAGED)  # type: ignore[misc]
        for each, used in zip((exog, reference), weighted, strict=True)
    ]
    (question, (one, by_one)), (_, (other, by_other)) = (
        _linearised(fit, average, *side) for side in sides
    )
    index, others = (_AVERAGE if average else rows.index for rows, _ in sides)
    if len(others) not in (1, len(index)):
        raise DataError(
            f"reference has {len(others):,} rows, and exog {len(index):,}. Give reference one "
            'row, or one row for each row of exog, or use average="population".'
        )
    if kind == "difference":
        return Combination(fit, question, index, (one - other, by_one - by_other), IDENTITY, 0.0)
    ratio = one / other
    gradients = (by_one - ratio[..., None] * by_other) / other[..., None]
    return Combination(fit, question, index, (ratio, gradients), LOG, 1.0)
