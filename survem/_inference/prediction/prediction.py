"""Predictions for many rows, worked out a block at a time."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from survem import _advice
from survem._errors import DataError, quietly, require_choice
from survem._inference.bounds.methods import (
    WALD_NAMES,
    LikelihoodBounds,
    normal_quantiles,
    warn_of_few_failures,
)
from survem._inference.fit import Fit
from survem._inference.prediction.bands import CredibleBand
from survem._inference.prediction.delta import JointParameters, Parameters, RowParameters
from survem._inference.prediction.likelihood_band import LikelihoodBand
from survem._inference.prediction.paths import Paths
from survem._inference.zero_rates import off_zero_rates
from survem._likelihood.clustered.course import Conditions
from survem._likelihood.law import Law
from survem._likelihood.layout import Layout
from survem._limits import PREDICTION_CELLS, require_at_most
from survem._progress import note_pass
from survem._types import Array, BandMethod, Component, Seed, Side

NO_AVERAGE = "An average needs rows, and every covariate and time in each of them."
COLUMNS = ["predicted", "se", "ci_lower", "ci_upper"]
_ROWS_SHOWN = 5


class NewRows(NamedTuple):
    """Row labels, raw designs, and which rows have a missing covariate."""

    index: pd.Index
    covariates: dict[str, Array]
    missing: Array
    #: The weight of each in an average, unless they all count alike.
    counts: Array | None = None
    #: If the covariates are those of histories, ``index`` and the rest have an entry for each unit.
    paths: Paths | None = None


class Question(NamedTuple):
    """What is asked. ``at`` is one line if a ``grid``; else it and ``age`` are columns."""

    which: str
    at: Array
    age: Array
    component: Component
    grid: bool

    def long_index(self, rows: pd.Index) -> pd.Index:
        """Label each value by its row, and in a grid by its time or probability too."""
        if not self.grid:
            return rows
        repeated = rows.repeat(self.at.size)
        levels = [repeated.get_level_values(level) for level in range(rows.nlevels)]
        # Given an Index of integers, pandas switches warnings off, which threads can make lasting.
        levels = [level.array if level.dtype.kind in "iu" else level for level in levels]
        return pd.MultiIndex.from_arrays(
            [*levels, np.tile(self.at[0], len(rows))], names=[*rows.names, self.name]
        )

    def table(self, values: Array, rows: pd.Index) -> pd.Series | pd.DataFrame:
        """Lay out the answers with a line for each row, and in a grid a column for each value."""
        values = values.reshape(len(rows), self.at.shape[1])
        if self.grid:
            return pd.DataFrame(values, rows, pd.Index(self.at[0], name=self.name))
        return pd.Series(values[:, 0], rows, name=self.which)

    def describe(self, kind: str, rows: pd.Index, predicted: Array) -> str:
        """Return the repr of a prediction: what was asked, and the values of the first rows."""
        size = f"{len(rows):,} row{'s' * (len(rows) != 1)}"
        shown = rows[:_ROWS_SHOWN]
        table = pd.DataFrame(self.table(predicted[: len(shown) * self.at.shape[1]], shown))
        return (
            f"<{kind} of {self.which!r} for {size}: summary_frame() adds standard errors and "
            f"intervals>\n{table.to_string(max_cols=8)}" + "\n..." * (len(rows) > len(shown))
        )

    @property
    def name(self) -> str:
        """The name of the values in a grid."""
        return "prob" if self.which == "quantile" else "time"


class Prediction:
    """Predictions with their confidence intervals, from ``results.get_prediction``.

    Examples
    --------
    >>> fit = survem.Weibull(survem.datasets.load("wang")["time"]).fit()
    >>> fit.get_prediction(which="survival", times=100).summary_frame().round(2)
       predicted   se  ci_lower  ci_upper
    0        0.6  0.1      0.39      0.76
    """

    def __init__(
        self,
        law: Law,
        layout: Layout,
        theta: Array,
        covariance: Array | None,
        rows: NewRows,
        question: Question,
        fit: Fit | None = None,
    ) -> None:
        self._law, self._layout, self._theta, self._covariance = law, layout, theta, covariance
        self._rows, self._question, self._fit = rows, question, fit

    @quietly
    def __repr__(self) -> str:
        # Only the first block of rows is computed, so that many rows print at once.
        values = np.full(self._unknown.shape, np.nan)
        for part, across, band in self._bands():
            if part.start >= _ROWS_SHOWN:
                break
            values[part, across] = band.value
        values[self._unknown] = np.nan
        return self._question.describe("Prediction", self._rows.index, values.ravel())

    def blocks(self, step: int) -> Iterator[tuple[slice, Any, Parameters]]:
        """Yield each block of rows with its component and its parameters.

        :meta private:
        """
        rows, layout = self._rows, self._layout
        component = self._law.component_for(self._question.which, self._question.component)
        fitted = layout, self._theta, self._covariance
        if rows.paths is None:
            for first in range(0, len(rows.index), step):
                part = slice(first, first + step)
                yield part, component, RowParameters(*fitted, layout.designs(rows.covariates, part))
            return
        if not isinstance(component, Conditions | None):
            raise DataError(_advice.COMPONENT)
        for part, positions, starts in rows.paths.blocks(step, self._question.at.shape[1]):
            designs = layout.designs(rows.covariates, positions.ravel())
            along = (component or Conditions())._replace(starts=starts)
            yield part, along, JointParameters(*fitted, designs, starts.shape[1])

    def _bands(self) -> Iterator[tuple[slice, slice, Any]]:
        """Yield each block of rows and of times or probabilities, with its band."""
        which, at, age, *_ = self._question
        # A posterior's draws take the place of the rows, so its blocks have one row each.
        band, most_rows, most_values = (
            (LikelihoodBand, 8192, 8192) if self._theta.ndim == 1 else (CredibleBand, 1, 16)
        )
        step = int(np.clip(most_values // max(at.shape[1], 1), 1, most_rows))
        for part, component, parameters in self.blocks(step):
            for left in range(0, at.shape[1], most_values):
                across = slice(left, left + most_values)
                asked = [_without_gaps(x if len(x) == 1 else x[part]) for x in (at[:, across], age)]
                note_pass()
                yield part, across, band(self._law, component, which, parameters, *asked)

    @property
    def _unknown(self) -> Array:
        return (
            self._rows.missing[:, None] | np.isnan(self._question.at) | np.isnan(self._question.age)
        )

    @quietly
    def _collect(self, read: Callable[[Any], Sequence[Array]], count: int) -> Array:
        result = np.empty((count, *self._unknown.shape))
        for part, across, band in self._bands():
            for target, values in zip(result, read(band), strict=True):
                target[part, across] = values
        result[:, self._unknown] = np.nan
        return result

    def weights(self) -> Array:
        """Return each row's weight in an average. The weights add up to 1.

        :meta private:
        """
        unknown, counts = self._unknown, self._rows.counts
        counts = np.ones(len(unknown)) if counts is None else counts
        if unknown[counts > 0].any() or not len(unknown):
            raise DataError(NO_AVERAGE)
        if not counts.any():
            raise DataError("The weights are all 0, so the rows have no average.")
        return counts / counts.sum()

    @quietly
    def linearised(self, average: bool) -> tuple[Array, Array]:
        """Return the predictions by row and column, or their mean, with their gradients by theta.

        :meta private:
        """
        unknown, weights = self._unknown, self.weights() if average else np.ones(0)
        shape = (1 if average else len(unknown), unknown.shape[1], 1 + self._layout.size)
        require_at_most("The number of derivatives", np.prod(shape, dtype=float), PREDICTION_CELLS)
        result = np.zeros(shape)
        for part, across, band in self._bands():
            size = unknown[part, across].shape
            both = np.concatenate(
                [np.broadcast_to(band.value, size)[..., None], band.gradient(size)], -1
            )
            if average:
                used = weights[part] > 0
                result[0, across] += np.tensordot(weights[part][used], both[used], 1)
            else:
                result[part, across] = np.where(unknown[part, across, None], np.nan, both)
        return result[..., 0], result[..., 1:]

    @property
    def predicted(self) -> Array:
        """The predictions, in the order of ``summary_frame``."""
        return self._collect(lambda band: [band.value], 1).ravel()

    @property
    def se(self) -> Array:
        """The standard errors of the predictions, by the delta method."""
        return self._collect(lambda band: [band.error], 1).ravel()

    def table(self) -> pd.Series | pd.DataFrame:
        """Return the predictions as ``results.predict`` does.

        Returns
        -------
        Series or DataFrame
            A line for each row, and with a list of times or probabilities a column for each.
        """
        return self._question.table(self.predicted, self._rows.index)

    def conf_int(
        self,
        alpha: float = 0.05,
        side: Side = "both",
        method: BandMethod = "wald",
        nrep: int | None = None,
        rng: Seed = None,
    ) -> Array:
        """Return the pointwise confidence interval of each prediction.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        side : {"both", "lower", "upper"}
            ``"lower"`` gives a one-sided lower bound, with the end of the range as the upper end.
        method : {"wald", "profile", "calibrated"}
            How to compute the confidence band, as in ``Prediction.summary_frame``.
        nrep : int, optional
            For ``"calibrated"``, the number of simulated samples: 1,999 by default.
        rng : int or numpy.random.Generator, optional
            For ``"calibrated"``, the seed. By default it is fixed.

        Returns
        -------
        ndarray of shape (n_predictions, 2)
            The lower and the upper ends, in the order of :meth:`summary_frame`.
        """
        return self.columns(alpha, side, method, nrep, rng)[:, 2:]

    def summary_frame(
        self,
        alpha: float = 0.05,
        side: Side = "both",
        method: BandMethod = "wald",
        nrep: int | None = None,
        rng: Seed = None,
    ) -> pd.DataFrame:
        """Tabulate each prediction with its standard error and its confidence interval.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        side : {"both", "lower", "upper"}
            ``"lower"`` gives a one-sided lower bound, and the range's end as the other.
        method : {"wald", "link", "profile", "calibrated"}
            ``"wald"`` and ``"link"`` both give the Wald interval on a link scale, such as the log
            of a time, which stays in range. (In ``results.conf_int``, only ``"link"`` means that,
            and ``"wald"`` is symmetric.) ``"profile"`` gives the likelihood-ratio interval.
            ``"calibrated"`` simulates the distribution of the likelihood ratio, and is accurate
            with few failures. A posterior has only its credible band.
        nrep : int, optional
            For ``"calibrated"``, the number of simulated samples: 1,999 by default.
        rng : int or numpy.random.Generator, optional
            For ``"calibrated"``, the seed. By default it is fixed, so that a report repeats.

        Returns
        -------
        DataFrame
            ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``. For a list of times or
            probabilities, the last level of the index holds them.

        Warns
        -----
        SmallSampleWarning
            If a one-sided Wald bound rests on few failures.
        """
        index = self._question.long_index(self._rows.index)
        return pd.DataFrame(self.columns(alpha, side, method, nrep, rng), index, COLUMNS)

    @quietly
    def columns(
        self,
        alpha: float,
        side: str,
        method: str,
        nrep: int | None,
        rng: Seed,
        knots: int | None = None,
    ) -> Array:
        """Return the values of ``summary_frame``, which a plot interpolates between ``knots``.

        :meta private:
        """
        require_choice("method", method, (*WALD_NAMES, "profile", "calibrated"))
        quantiles, fit, is_wald = normal_quantiles(alpha, side), self._fit, method in WALD_NAMES
        if fit is None and not is_wald:
            raise DataError(
                f'method="{method}" needs a likelihood fit. A posterior has its own band, the '
                "credible band. Leave method out."
            )
        if self._rows.paths is not None and not is_wald:
            raise DataError(
                'Along a history of time-varying covariates there is only method="wald", not '
                f"{method!r}."
            )
        if fit is not None and is_wald:
            warn_of_few_failures(fit.data, side, fit.at_maximum and self._rows.paths is None)
        bounds = None if fit is None or is_wald else LikelihoodBounds(fit, method, nrep, rng)

        def read(band: LikelihoodBand) -> list[Array]:
            ends = band.ends_by(bounds, quantiles, knots) if bounds else band.ends(quantiles)
            return [band.value, band.error, *ends]

        found = self._collect(read, 4).reshape(4, -1).T
        if fit is not None:
            two_sided = alpha if side == "both" else 2 * alpha
            if self._question.which == "cure" and side != "lower":
                self._allow_for_zero_cure(found, fit, two_sided)
            self._allow_for_zero_rates(found, fit, two_sided, is_wald)
        return found

    def _allow_for_zero_cure(self, found: Array, fit: Fit, alpha: float) -> None:
        """Bound a cure fraction of 0 with the parameters on a boundary at their upper bounds."""
        zero = found[:, 0] == 0
        if zero.any() and fit.on_boundary.any():
            far = np.where(fit.on_boundary, fit.interval(alpha)[:, 1], fit.params)
            found[zero, 3] = np.fmax(found[:, 3], self._predicted_at(self._layout.theta(far)))[zero]

    def _allow_for_zero_rates(self, found: Array, fit: Fit, alpha: float, is_wald: bool) -> None:
        """Widen the intervals that take a rate of 0 as known."""
        for theta, is_bounded in off_zero_rates(fit, alpha):
            moved = self._predicted_at(theta)
            narrow = (found[:, 1] == 0) | (is_wald and is_bounded)
            found[narrow, 2] = np.fmin(found[:, 2], moved)[narrow]
            found[narrow, 3] = np.fmax(found[:, 3], moved)[narrow]

    def _predicted_at(self, theta: Array) -> Array:
        moved = Prediction(self._law, self._layout, theta, None, self._rows, self._question)
        return moved.predicted


def _without_gaps(values: Array) -> Array:
    return np.where(np.isnan(values), 0.5, values)
