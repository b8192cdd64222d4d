"""Means of predictions over rows, and contrasts of two predictions, by the delta method."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from survem._errors import DataError, quietly, require_choice
from survem._inference.bounds.methods import reaches_of, warn_of_few_failures
from survem._inference.fit import Fit
from survem._inference.prediction.prediction import Question
from survem._inference.prediction.predictor import Predictor
from survem._inference.prediction.quantities import quantities_of
from survem._inference.prediction.request import read_question
from survem._numerics.jet import Jet
from survem._numerics.links import IDENTITY, LOG, Link
from survem._types import Array, BandMethod, Seed, Side


class Combination:
    """A standardised curve from ``get_prediction(average=True)``, or a ``contrast``.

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
        self._fit, self._question, self._rows, self._link, self._null = (
            fit,
            question,
            rows,
            link,
            null,
        )
        values, gradients = linearised
        variance = ((gradients @ fit.covariance) * gradients).sum(axis=-1)
        self.predicted = values.ravel()
        self.se = np.where(np.isinf(values), np.inf, np.sqrt(np.maximum(variance, 0.0))).ravel()

    def table(self) -> pd.Series | pd.DataFrame:
        """Return the values as ``results.predict`` does."""
        return self._question.table(self.predicted, self._rows)

    def conf_int(
        self, alpha: float = 0.05, side: Side = "both", *args: Any, **kwargs: Any
    ) -> Array:
        """Return the two ends of each interval. The arguments are those of ``summary_frame``."""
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
        """Return a row for each value, with its interval.

        Parameters
        ----------
        alpha, side
            As for a prediction.
        method, nrep, rng
            Means and contrasts have only ``"wald"``, the delta method.

        Returns
        -------
        DataFrame
            ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``. A contrast also has the two-sided
            ``pvalue`` of no difference.
        """
        if method != "wald":
            raise DataError(f'Averages and contrasts have only method="wald", not {method!r}.')
        reaches, link = reaches_of(alpha, side), self._link
        warn_of_few_failures(self._fit.data, side)
        linked = link.apply(Jet.variable(self.predicted, 0, 1))
        spread = np.where(self.se == 0, 0.0, self.se * linked.grad[0])
        ends = [
            np.where(
                np.isinf(reach * (1 + self.se)), limit, link.invert(linked.value + reach * spread)
            )
            for reach, limit in zip(reaches, (link.lowest, link.highest), strict=True)
        ]
        if self._null is None and self._question.which == "rmst" and len(self._question.at) == 1:
            ends = [np.minimum(end, self._question.at[0]) for end in ends]
        columns = {
            "predicted": self.predicted,
            "se": self.se,
            "ci_lower": ends[0],
            "ci_upper": ends[1],
        }
        if self._null is not None:
            columns["pvalue"] = 2 * special.ndtr(
                -np.abs((linked.value - link.apply(self._null)) / spread)
            )
        frame = pd.DataFrame(columns, self._question.long_index(self._rows))
        return frame.mask(np.isnan(self.predicted)[:, None] & np.ones(len(columns), bool))


def _linearised(
    fit: Fit, average: bool, *asked: Any
) -> tuple[Question, pd.Index, tuple[Array, Array]]:
    rows, question = read_question(fit.data, *asked)
    index = pd.Index(["average"]) if average else rows.index
    return question, index, Predictor.of(fit).predict(rows, question).linearised(average)


def averaged(fit: Fit, *asked: Any) -> Combination:
    """Return the mean over the rows of what the arguments of ``predict`` ask for."""
    question, _, linearised = _linearised(fit, True, *asked)
    return mean_of(fit, question, linearised)


def mean_of(fit: Fit, question: Question, linearised: tuple[Array, Array]) -> Combination:
    """Return a mean prediction, given its values and their gradients."""
    link = quantities_of(fit.law)[question.which].mean_link
    return Combination(fit, question, pd.Index(["average"]), linearised, link)


def contrast(
    fit: Fit, exog: Any, reference: Any, kind: str, average: bool, *asked: Any
) -> Combination:
    """Compare the predictions for two sets of rows, one by one or as means."""
    require_choice("kind", kind, ("difference", "ratio"))
    question, index, (one, slopes) = _linearised(fit, average, exog, *asked)
    _, others, (other, other_slopes) = _linearised(fit, average, reference, *asked)
    if len(others) not in (1, len(index)):
        raise DataError(
            f"reference has {len(others):,} rows, and exog {len(index):,}. Give it one row, or one "
            "for each, or use average=True."
        )
    if kind == "difference":
        return Combination(
            fit, question, index, (one - other, slopes - other_slopes), IDENTITY, 0.0
        )
    ratio = one / other
    gradients = (slopes - ratio[..., None] * other_slopes) / other[..., None]
    return Combination(fit, question, index, (ratio, gradients), LOG, 1.0)
