"""The methods of the results that only a fit of recurrent events has."""

from __future__ import annotations

from typing import Any

import pandas as pd

from survem._display.plots.recurrent import plot_duane, plot_mcf
from survem._display.plots.style import styled
from survem._errors import DataError, quietly
from survem._inference.fit import Fit
from survem._inference.prediction.curves import Bands
from survem._inference.prediction.predictor import Predictor
from survem._inference.recurrent.trend import TrendTest, trend_test
from survem._likelihood.clustered.recurrent import RecurrentLaw
from survem._types import Axes, BandMethod, Exog, Figure, Seed

#: The titles of the plots in ``report``, with their methods.
REPORTED_PLOTS = {
    "Mean cumulative function": "plot_mcf",
    "Duane plot": "plot_duane",
    "Rate of events": "plot_hazard",
}
_NOT_RECURRENT = "{} needs a model of recurrent events. Give unit_id= and recurrent=True."


class RecurrentMethods:
    """Plots, residuals and the test for trend after a fit with ``recurrent=True``."""

    record: Fit

    def _recurrent(self, what: str) -> Fit:
        if not self.record.law.recurrent:
            raise DataError(_NOT_RECURRENT.format(what))
        return self.record

    @property
    @quietly
    def resid_martingale(self) -> pd.Series:
        """For recurrent events, each unit's number of events minus its expected number.

        The expected number is for the periods in which the unit was observed, at a frailty of 1.
        """
        law = self.record.law
        if not isinstance(law, RecurrentLaw):
            raise AttributeError(_NOT_RECURRENT.format("resid_martingale"))
        rows = self.record.data.require_rows()
        params = rows.likelihood.row_predictors(self.record.estimate.theta)
        excess = law.excess_events(rows.likelihood.data, params)
        return pd.Series(excess, rows.unit_labels(), name="resid_martingale")

    @quietly
    def trend_test(self, alternative: str = "two-sided") -> TrendTest:
        """Test whether the rate of recurrent events changes with age, by Laplace's test.

        The test compares each unit's early and late events, and does not use the fitted family.
        Each unit may have a rate of its own. After a fit with a sandwich covariance, the variance
        of the statistic is a sandwich too.

        Parameters
        ----------
        alternative : {"two-sided", "increasing", "decreasing"}
            How the rate changes if it is not constant. Wear makes it increase.

        Returns
        -------
        TrendTest
            A named tuple of ``statistic`` and ``pvalue``. A positive statistic means that events
            become more frequent.

        Raises
        ------
        DataError
            If the model does not have ``recurrent=True``, or its rows were removed.

        Examples
        --------
        >>> engines = survem.datasets.load("valve_seat")
        >>> fit = survem.Weibull.from_formula(
        ...     "days ~ 1", engines, status="status", unit_id="engine", recurrent=True
        ... ).fit()
        >>> round(fit.trend_test().pvalue, 3)
        0.017
        """
        return trend_test(self._recurrent("trend_test"), alternative)

    def plot_mcf(
        self,
        ax: Axes | None = None,
        *,
        exog: Exog = None,
        given: float | None = None,
        alpha: float = 0.05,
        method: BandMethod = "wald",
        nrep: int | None = None,
        rng: Seed = None,
        color: Any = None,
        label: str | None = None,
    ) -> Figure:
        """Plot the expected number of recurrent events over the mean cumulative function (MCF).

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default a new figure is made.
        exog : DataFrame, optional
            Rows to draw a curve for. By default each group of the data has a curve. With more than
            eight groups, or with time-varying covariates, the average curve is drawn.
        given : float, optional
            Count the events after this age. The default is the first age that was observed.
        alpha : float
            One minus the confidence level of the pointwise band.
        method : {"wald", "link", "profile", "calibrated"}
            How to compute the confidence band, as in ``Prediction.summary_frame``.
        nrep : int, optional
            For ``"calibrated"``, the number of simulated samples: 1,999 by default.
        rng : int or numpy.random.Generator, optional
            For ``"calibrated"``, the seed. By default it is fixed.
        color : color or list of colors, optional
            The colour of the curves, or one for each curve. By default they take unused colours.
        label : str, optional
            The curve's name in the legend. With several curves, it precedes each curve's name.

        Returns
        -------
        Figure
            The figure. It is not shown.

        Raises
        ------
        DataError
            If the model does not have ``recurrent=True``.
        """
        with styled(color, label):
            predictor = Predictor.of(self._recurrent("plot_mcf"))
            return plot_mcf(predictor, ax, exog, given, Bands(alpha, method, nrep, rng))

    def plot_duane(
        self,
        ax: Axes | None = None,
        *,
        exog: Exog = None,
        given: float | None = None,
        alpha: float = 0.05,
        method: BandMethod = "wald",
        nrep: int | None = None,
        rng: Seed = None,
        color: Any = None,
        label: str | None = None,
    ) -> Figure:
        """Plot the cumulative mean time between failures (MTBF) against age, on logarithmic axes.

        The points are age / MCF. A power law is a straight line, whose slope 1 - ``shape`` is
        Duane's growth rate. The dashed line is the instantaneous MTBF.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default a new figure is made.
        exog : DataFrame, optional
            Rows to draw a curve for. By default each group of the data has a curve. With more than
            eight groups, or with time-varying covariates, the average curve is drawn.
        given : float, optional
            Count the events after this age. The default is the first age that was observed.
        alpha : float
            One minus the confidence level of the pointwise band.
        method : {"wald", "link", "profile", "calibrated"}
            How to compute the confidence band, as in ``Prediction.summary_frame``.
        nrep : int, optional
            For ``"calibrated"``, the number of simulated samples: 1,999 by default.
        rng : int or numpy.random.Generator, optional
            For ``"calibrated"``, the seed. By default it is fixed.
        color : color or list of colors, optional
            The colour of the curves, or one for each curve. By default they take unused colours.
        label : str, optional
            The curve's name in the legend. With several curves, it precedes each curve's name.

        Returns
        -------
        Figure
            The figure. It is not shown.

        Raises
        ------
        DataError
            If the model does not have ``recurrent=True``.
        """
        with styled(color, label):
            predictor = Predictor.of(self._recurrent("plot_duane"))
            return plot_duane(predictor, ax, exog, given, Bands(alpha, method, nrep, rng))
