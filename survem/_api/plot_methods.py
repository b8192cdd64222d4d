"""The plotting methods of the results."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from survem._display.plots.curves import plot_hazard, plot_survival
from survem._display.plots.diagnostics import plot_diagnostics
from survem._display.plots.frailties import plot_frailties
from survem._display.plots.life_stress import plot_life_stress
from survem._display.plots.likelihood import plot_convergence, plot_profile
from survem._display.plots.paper import plot_probability
from survem._inference.fit import Fit
from survem._inference.prediction.curves import Bands
from survem._inference.prediction.predictor import Predictor
from survem._types import Array, Axes, BandMethod, Exog, Figure, Seed


class PlotMethods:
    """Each method draws on ``ax`` or on a new figure, and returns the figure."""

    record: Fit

    @property
    def predictor(self) -> Predictor:
        """:meta private:"""
        return Predictor.of(self.record)

    def plot_survival(
        self,
        ax: Axes | None = None,
        *,
        exog: Exog = None,
        given: float | None = None,
        alpha: float = 0.05,
        method: BandMethod = "wald",
        nrep: int | None = None,
        rng: Seed = None,
    ) -> Figure:
        """Plot the fitted survival and its band over the Kaplan-Meier or Turnbull estimate.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        exog : DataFrame, optional
            Rows to draw a curve for. By default each group of the data gets one, or, if there
            are more than eight, their average does.
        given : float, optional
            Condition on this age. If every unit entered late, the default is the first age
            at which enough of them were at risk.
        alpha : float
            One minus the level of the band.
        method, nrep, rng : optional
            How to find the band, as in ``get_prediction(...).summary_frame``.

        Returns
        -------
        Figure
            The figure. It is not shown.
        """
        return plot_survival(self.predictor, ax, exog, given, Bands(alpha, method, nrep, rng))

    def plot_hazard(
        self,
        ax: Axes | None = None,
        *,
        exog: Exog = None,
        alpha: float = 0.05,
        method: BandMethod = "wald",
        nrep: int | None = None,
        rng: Seed = None,
    ) -> Figure:
        """Plot the hazard and its band, and mark a bathtub's lowest point.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default a new figure is made.
        exog : DataFrame, optional
            Rows to draw a curve for. By default each group of the data has a curve.
        alpha : float
            One minus the confidence level.
        method : {"wald", "profile", "calibrated"}
            How to compute the confidence band, as in ``Prediction.summary_frame``.
        nrep : int, optional
            For ``"calibrated"``, the number of simulated samples: 1,999 by default.
        rng : int or numpy.random.Generator, optional
            For ``"calibrated"``, the seed. By default it is fixed.

        Returns
        -------
        Figure
            The figure. It is not shown.
        """
        return plot_hazard(self.predictor, ax, exog, Bands(alpha, method, nrep, rng))

    def plot_probability(
        self,
        ax: Axes | None = None,
        *,
        exog: Exog = None,
        alpha: float = 0.05,
        method: BandMethod = "wald",
        nrep: int | None = None,
        rng: Seed = None,
        paper: type | None = None,
        times: ArrayLike | None = None,
    ) -> Figure:
        """Plot the data and the fit on probability paper, where a good fit is a straight line.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default a new figure is made.
        exog : DataFrame, optional
            Rows to draw beside the data's own groups, such as a use level. The axes reach them.
        alpha : float
            One minus the confidence level.
        method : {"wald", "profile", "calibrated"}
            How to compute the confidence band, as in ``Prediction.summary_frame``.
        nrep : int, optional
            For ``"calibrated"``, the number of simulated samples: 1,999 by default.
        rng : int or numpy.random.Generator, optional
            For ``"calibrated"``, the seed. By default it is fixed.
        paper : model class, optional
            Whose paper. By default that of the fitted family, or Weibull's if there is no one.
        times : array_like, optional
            The ends of the time axis, or one time that it must reach.

        Returns
        -------
        Figure
            The figure. It is not shown.
        """
        return plot_probability(
            self.predictor, ax, exog, Bands(alpha, method, nrep, rng), paper, times
        )

    def plot_life_stress(
        self, stress: str, use: Any = None, ax: Axes | None = None, *, alpha: float = 0.05
    ) -> Figure:
        """Plot the data and three quantiles against a stress, on the scale of its term.

        Parameters
        ----------
        stress : str
            A numeric column that the formula uses.
        use : float or mapping, optional
            The stress in use, which the lines reach. A mapping also gives the other covariates,
            which are otherwise held at their middle values. The times are moved to those.
        ax, alpha
            As in ``plot_survival``.

        Returns
        -------
        Figure
            The figure. It is not shown.
        """
        return plot_life_stress(self.predictor, stress, use, ax, Bands(alpha))

    def plot_convergence(
        self, ax: Axes | None = None, *, others: Sequence[PlotMethods] = ()
    ) -> Figure:
        """Plot how far each iteration's log-likelihood lies below the maximum.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        others : sequence of LifetimeResults
            More fits of the same model, such as Newton's beside EM's.

        Returns
        -------
        Figure
            The figure. It is not shown.
        """
        return plot_convergence([each.record for each in (self, *others)], ax)

    def plot_profile(
        self,
        parameter: str | Sequence[str] | None = None,
        ax: Axes | Sequence[Axes] | Array | None = None,
        *,
        alpha: float = 0.05,
    ) -> Figure:
        """Plot profile log-likelihoods, with the level that bounds each interval.

        Parameters
        ----------
        parameter : str or list of str, optional
            Names in ``params``. By default all, or the first if ``ax`` is a single Axes.
        ax : Axes or sequence of Axes, optional
            Where to draw, one for each parameter.
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        Figure
            The figure. It is not shown.
        """
        return plot_profile(self.record, parameter, ax, alpha)

    def plot_diagnostics(self, ax: Axes | Sequence[Axes] | Array | None = None) -> Figure:
        """Plot the survival, probability paper, the hazard and the residuals in one panel.

        Parameters
        ----------
        ax : Axes or sequence of four Axes, optional
            Where to draw. A single Axes is divided in four.

        Returns
        -------
        Figure
            The figure. It is not shown.
        """
        return plot_diagnostics(self.record, ax)

    def plot_frailties(self, ax: Axes | None = None, *, alpha: float = 0.05) -> Figure:
        """Plot each cluster's multiplier in order, with an interval that takes the fit as true.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default a new figure is made.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        Figure
            The figure. It is not shown.
        """
        return plot_frailties(self.record, ax, alpha)
