"""Averages of predictions over rows, and contrasts of two predictions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from survem._errors import DataError, quietly, require_choice, warn
from survem._inference.bounds.methods import (
    WALD_NAMES,
    normal_quantiles,
    warn_of_few_failures,
)
from survem._inference.delta_method import standard_error
from survem._inference.fit import Fit
from survem._inference.prediction.combined_bounds import CombinedBounds, Estimand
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
_NULLS = {"difference": 0.0, "ratio": 1.0}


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
        estimand: Estimand | None = None,
    ) -> None:
        self._fit = fit
        self._question = question
        self._rows = rows
        self._link = link
        # Without an estimand, the rows are those of a Dask frame, and are not at hand.
        self._estimand = estimand
        self._kind = "average" if estimand is None else estimand.kind
        values, gradients = linearised
        errors = standard_error(gradients, fit.covariance)
        self.predicted = values.ravel()
        self.se = np.where(np.isinf(values) | np.isinf(gradients).any(-1), np.inf, errors).ravel()

    def __repr__(self) -> str:
        return self._question.describe(self._kind.title(), self._rows, self.predicted)

    def _adjusted(self, end: Array, z: float) -> Array:
        """Return one end of the intervals, given the delta method's end at this normal quantile."""
        return end

    def _in_cycles(self, end: Array, side: int) -> Array:
        """Return one end of a quantile's intervals, given the end before any rounding up."""
        if self._fit.law.time_scale.floor(np.array(0.5)) == 0.5:
            return end
        if side < 0:
            warn(
                "These bounds describe the quantiles before they are rounded up to whole cycles. "
                "They are approximate if the quantiles are only a few cycles."
            )
        return side * np.maximum(side * end, side * self.predicted)

    def table(self) -> pd.Series | pd.DataFrame:
        """Return the values as ``results.predict`` does.

        Returns
        -------
        Series or DataFrame
            A line for each row, and with a list of times or probabilities a column for each.
        """
        return self._question.table(self.predicted, self._rows)

    def conf_int(
        self,
        alpha: float = 0.05,
        side: Side = "both",
        method: BandMethod = "wald",
        nrep: int | None = None,
        rng: Seed = None,
    ) -> Array:
        """Return the confidence interval of each value.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        side : {"both", "lower", "upper"}
            ``"lower"`` gives a one-sided lower bound, with the end of the range as the upper end.
        method, nrep, rng
            How to compute the interval, as in :meth:`summary_frame`.

        Returns
        -------
        ndarray of shape (n_predictions, 2)
            The lower and the upper ends, in the order of :meth:`summary_frame`.
        """
        return self._frame(alpha, side, method, nrep, rng, False)[COLUMNS[2:]].to_numpy()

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
        method : {"wald", "link", "profile", "calibrated"}
            ``"wald"`` and ``"link"`` both give the delta method's interval. ``"profile"`` gives
            the likelihood-ratio interval. ``"calibrated"`` simulates the distribution of the
            likelihood ratio, and is accurate with few failures.
        nrep : int, optional
            For ``"calibrated"``, the number of simulated samples: 1,999 by default.
        rng : int or numpy.random.Generator, optional
            For ``"calibrated"``, the seed. By default it is fixed, so that a report repeats.

        Returns
        -------
        DataFrame
            ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``. A contrast also has the two-sided
            ``pvalue`` of no difference, by the same method as the interval.

        Warns
        -----
        SmallSampleWarning
            If a one-sided Wald bound rests on few failures.
        """
        return self._frame(alpha, side, method, nrep, rng, True)

    @quietly
    def _frame(
        self, alpha: float, side: str, method: str, nrep: int | None, rng: Seed, tested: bool
    ) -> pd.DataFrame:
        require_choice("method", method, (*WALD_NAMES, "profile", "calibrated"))
        fit, question, estimand = self._fit, self._question, self._estimand
        quantiles = normal_quantiles(alpha, side)
        columns = self._wald_columns(quantiles, tested and self._kind in _NULLS)
        may_be_positive = fit.on_boundary.any() or fit.law.family.may_be_defective
        if question.which == "cure" and may_be_positive and np.any(self.predicted == 0):
            warn(
                "A cure fraction that is estimated as 0 may be positive, and the interval of an "
                "average or a contrast does not allow for that. The prediction for each row does."
            )
        if method in WALD_NAMES:
            has_others = fit.at_maximum and estimand is not None and not estimand.has_histories
            warn_of_few_failures(fit.data, side, has_others)
        elif estimand is None or estimand.has_histories:
            rows = "along histories of time-varying covariates" if estimand else "over a Dask frame"
            raise DataError(
                f'Averages and contrasts {rows} have only method="wald", not {method!r}.'
            )
        else:
            bounds = CombinedBounds(fit, method, nrep, rng)
            columns = bounds.columns(estimand, self._link, quantiles, columns)
            for name, sign in zip(COLUMNS[2:], (-1, 1), strict=True):
                if question.which in QUANTILES:
                    columns[name] = self._in_cycles(columns[name], sign)
        if self._kind == "average" and question.which == "rmst" and len(question.at) == 1:
            columns |= {name: np.minimum(columns[name], question.at[0]) for name in COLUMNS[2:]}
        frame = pd.DataFrame(columns, question.long_index(self._rows))
        return frame.mask(np.isnan(self.predicted)[:, None] & np.ones(len(columns), bool))

    def _wald_columns(self, quantiles: Sequence[float], tested: bool) -> dict[str, Array]:
        link, ends = self._link, []
        eta = link.apply(Jet.variable(self.predicted, 0, 1))
        link_se = np.where(self.se == 0, 0.0, self.se * eta.grad[0])
        for z, limit in zip(quantiles, (link.lowest, link.highest), strict=True):
            end = np.where(np.isinf(z * (1 + self.se)), limit, link.invert(eta.value + z * link_se))
            ends.append(self._adjusted(end, z))
        columns = dict(zip(COLUMNS, (self.predicted, self.se, *ends), strict=True))
        if tested:
            statistics = (eta.value - link.apply(_NULLS[self._kind])) / link_se
            columns["pvalue"] = 2 * special.ndtr(-np.abs(statistics))
        return columns


class _PopulationQuantiles(Combination):
    """A population's quantiles. Their bands are made as those of one row's quantiles are."""

    def __init__(
        self, fit: Fit, question: Question, population: Population, estimand: Estimand | None
    ) -> None:
        (times, gradients), age = population.quantile(population.asked), population.youngest
        wait = Link("log", lambda t: np.log(t - age), lambda x: age + np.exp(x), age, np.inf)
        self._population, self._unrounded = population, times
        linearised = population.rounded_up(times), gradients
        super().__init__(fit, question, _AVERAGE, linearised, wait, estimand)

    def _in_cycles(self, end: Array, side: int) -> Array:
        return self._population.rounded_up(end)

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
    estimand = Estimand("average", [(rows, question)], average)
    if average == "population" and question.which in NOT_MEANS:
        question = with_shared_times(question)
        return of_population(fit, question, Population(Predictor.of(fit), rows, question), estimand)
    return mean_of(fit, *_linearised(fit, average, rows, question), estimand)


def of_population(
    fit: Fit, question: Question, population: Population, estimand: Estimand | None = None
) -> Combination:
    """Return a population's hazard, cumulative hazard or quantiles."""
    if question.which in QUANTILES:
        return _PopulationQuantiles(fit, question, population, estimand)
    values, gradients = population.answer()
    return mean_of(fit, question, (values[None], gradients[None]), estimand)


def _linearised(
    fit: Fit, average: Average, rows: NewRows, question: Question
) -> tuple[Question, Linearised]:
    """Return the values by row and column, or their average, with their gradients."""
    question = with_shared_times(question) if average == "population" else question
    if average != "population" or question.which not in NOT_MEANS:
        return question, Predictor.of(fit).predict(rows, question).linearised(bool(average))
    values, gradients = Population(Predictor.of(fit), rows, question).answer()
    return question, (values[None], gradients[None])


def mean_of(
    fit: Fit, question: Question, linearised: Linearised, estimand: Estimand | None = None
) -> Combination:
    """Return an average prediction, given its values and their gradients."""
    link = quantities_of(fit.law)[question.which].mean_link
    return Combination(fit, question, _AVERAGE, linearised, link, estimand)


def contrast(
    fit: Fit, exog: Any, reference: Any, kind: str, average: Average, weights: Any, *asked: Any
) -> Combination:
    """Compare the predictions a and b for two sets of rows, one by one or as averages.

    The difference has the gradient grad a - grad b, and the ratio (grad a - (a / b) grad b) / b.
    """
    require_choice("kind", kind, _NULLS)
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
        values, gradients, link = one - other, by_one - by_other, IDENTITY
    else:
        values, link = one / other, LOG
        gradients = (by_one - values[..., None] * by_other) / other[..., None]
        # A ratio that is 0 because its reference is infinite is far from certain.
        gradients = np.where(np.isinf(other)[..., None], np.inf, gradients)
    if undefined := np.count_nonzero(np.isnan(values) & ~np.isnan(one) & ~np.isnan(other)):
        both = "infinite" if np.any(np.isinf(one) & np.isinf(other)) else "0"
        warn(
            f"The {kind} is undefined (NaN) in {undefined:,} of {values.size:,} comparisons, "
            f"because both values of {question.which!r} are {both}. Compare a quantity that is "
            'finite and positive, such as which="survival" or "rmst" at a time within the data.'
        )
    estimand = Estimand(kind, sides, average)
    return Combination(fit, question, index, (values, gradients), link, estimand)
