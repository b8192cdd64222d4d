"""The plotting methods of the results."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from numpy.typing import ArrayLike

from survem._display.plots.curves import plot_hazard, plot_survival
from survem._display.plots.diagnostics import plot_diagnostics
from survem._display.plots.frailties import plot_frailties
from survem._display.plots.life_stress import plot_life_stress
from survem._display.plots.likelihood import plot_convergence, plot_profile
from survem._display.plots.paper import plot_probability
from survem._display.plots.style import styled
from survem._inference.fit import Fit
from survem._inference.prediction.curves import Bands
from survem._inference.prediction.predictor import Predictor
from survem._types import Array, Axes, BandMethod, Component, Exog, Figure, Seed


class PlotMethods:
    """Each method draws on ``ax`` or on a new figure, and returns the figure.

    A second plot on the same ``ax`` takes new colours, and widens the axes to show both plots.
    """

    record: Fit
    #: The titles of the plots in ``report``, with their methods.
    reported_plots: ClassVar[Mapping[str, str]] = {
        "Probability plot": "plot_probability",
        "Survival (reliability)": "plot_survival",
        "Hazard": "plot_hazard",
    }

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
        component: Component = None,
        color: Any = None,
        label: str | None = None,
    ) -> Figure:
        """Plot the fitted survival function over the Kaplan-Meier or Turnbull estimate.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default a new figure is made.
        exog : DataFrame, optional
            Rows to draw a curve for. By default each group of the data has a curve. With more than
            eight groups, their average curve is drawn. After a fit with time-varying covariates,
            the data and their average curve are drawn beside the rows of ``exog``.
        given : float, optional
            Condition on this age. If every unit entered late, the default is the first age
            at which enough of them were at risk.
        alpha : float
            One minus the confidence level of the pointwise band.
        method : {"wald", "link", "profile", "calibrated"}
            How to compute the confidence band, as in ``Prediction.summary_frame``.
        nrep : int, optional
            For ``"calibrated"``, the number of simulated samples: 1,999 by default.
        rng : int or numpy.random.Generator, optional
            For ``"calibrated"``, the seed. By default it is fixed.
        component : {"all", "excess", "background"}, optional
            With ``background=``, the causes of death. By default a life table gives the groups of
            the data their survival from all causes. Other curves show the relative survival.
        color : color or list of colors, optional
            The colour of the curves, or one for each curve. By default they take unused colours.
        label : str, optional
            The curve's name in the legend. With several curves, it precedes each curve's name.

        Returns
        -------
        Figure
            The figure. It is not shown.

        Examples
        --------
        Two fits on one Axes:

        >>> times = survem.datasets.load("wang")["time"]
        >>> (ax,) = survem.Weibull(times).fit().plot_survival().axes
        >>> figure = survem.LogNormal(times).fit().plot_survival(ax)
        """
        with styled(color, label):
            return plot_survival(
                self.predictor, ax, exog, given, Bands(alpha, method, nrep, rng), component
            )

    def plot_hazard(
        self,
        ax: Axes | None = None,
        *,
        exog: Exog = None,
        alpha: float = 0.05,
        method: BandMethod = "wald",
        nrep: int | None = None,
        rng: Seed = None,
        component: Component = None,
        color: Any = None,
        label: str | None = None,
    ) -> Figure:
        """Plot the hazard function with its confidence band, and mark a bathtub's lowest point.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default a new figure is made.
        exog : DataFrame, optional
            Rows to draw a curve for. By default each group of the data has a curve.
        alpha : float
            One minus the confidence level.
        method : {"wald", "link", "profile", "calibrated"}
            How to compute the confidence band, as in ``Prediction.summary_frame``.
        nrep : int, optional
            For ``"calibrated"``, the number of simulated samples: 1,999 by default.
        rng : int or numpy.random.Generator, optional
            For ``"calibrated"``, the seed. By default it is fixed.
        component : {"excess", "all", "background"}, optional
            With ``background=``, the causes of death. By default the excess hazard is drawn.
        color : color or list of colors, optional
            The colour of the curves, or one for each curve. By default they take unused colours.
        label : str, optional
            The curve's name in the legend. With several curves, it precedes each curve's name.

        Returns
        -------
        Figure
            The figure. It is not shown.
        """
        with styled(color, label):
            return plot_hazard(self.predictor, ax, exog, Bands(alpha, method, nrep, rng), component)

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
        color: Any = None,
        label: str | None = None,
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
        method : {"wald", "link", "profile", "calibrated"}
            How to compute the confidence band, as in ``Prediction.summary_frame``.
        nrep : int, optional
            For ``"calibrated"``, the number of simulated samples: 1,999 by default.
        rng : int or numpy.random.Generator, optional
            For ``"calibrated"``, the seed. By default it is fixed.
        paper : model class, optional
            The family whose probability paper is used. The default is the fitted family, or the
            Weibull if the model has no paper of its own. If ``ax`` already holds a probability
            plot, the fit is drawn on that plot's paper.
        times : array_like, optional
            The two ends of the time axis, or one time that the axis must reach.
        color : color or list of colors, optional
            The colour of the curves, or one for each curve. By default they take unused colours.
        label : str, optional
            The curve's name in the legend. With several curves, it precedes each curve's name.

        Returns
        -------
        Figure
            The figure. It is not shown.

        Notes
        -----
        The plotting position of a failure at t is the middle of its step in the Kaplan-Meier
        estimate S, which is 1 - (S(t-) + S(t)) / 2. In a complete sample without ties this is
        (i - 1/2) / n for the i-th of n failures. Interval-censored and discrete times are plotted
        at their upper end t, at the height 1 - S(t).
        """
        with styled(color, label):
            return plot_probability(
                self.predictor, ax, exog, Bands(alpha, method, nrep, rng), paper, times
            )

    def plot_life_stress(
        self,
        stress: str,
        use: Any = None,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        color: Any = None,
        label: str | None = None,
    ) -> Figure:
        """Plot the data and the B10, median and B90 lives against a stress.

        The stress axis has the scale of the stress's term in the formula, so the lines are
        straight. After a step-stress test, each unit is drawn at its last stress, with the time
        that gives the same cumulative exposure at that stress.

        Parameters
        ----------
        stress : str
            A numeric column that the formula uses.
        use : float or mapping, optional
            The use level of the stress, which the lines reach. A mapping also gives values for the
            other covariates, which are otherwise held at their median or commonest level. Each
            unit's time is scaled to those values by the ratio of the median lives.
        ax : Axes, optional
            Where to draw. By default a new figure is made.
        alpha : float
            One minus the confidence level of the band around the B10 life.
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
            If the fit does not have the frame that ``from_formula`` was given, or if it has both
            time-varying covariates and a hazard formula.
        """
        with styled(color, label):
            return plot_life_stress(self.predictor, stress, use, ax, Bands(alpha))

    def plot_convergence(
        self,
        ax: Axes | None = None,
        *,
        others: Sequence[PlotMethods] = (),
        color: Any = None,
        label: str | None = None,
    ) -> Figure:
        """Plot how far each iteration's log-likelihood lies below the maximum.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default a new figure is made.
        others : sequence of LifetimeResults
            More fits of the same model, such as Newton's beside EM's.
        color : color or list of colors, optional
            The colour of the curves, or one for each curve. By default they take unused colours.
        label : str, optional
            The curve's name in the legend. With several curves, it precedes each curve's name.

        Returns
        -------
        Figure
            The figure. It is not shown.
        """
        with styled(color, label):
            return plot_convergence([each.record for each in (self, *others)], ax)

    def plot_profile(
        self,
        parameter: str | Sequence[str] | None = None,
        ax: Axes | Sequence[Axes] | Array | None = None,
        *,
        alpha: float = 0.05,
        color: Any = None,
        label: str | None = None,
    ) -> Figure:
        """Plot profile log-likelihoods, with the level that bounds each confidence interval.

        Parameters
        ----------
        parameter : str or list of str, optional
            Names in ``params``. By default all, or the first if ``ax`` is a single Axes.
        ax : Axes or sequence of Axes, optional
            Where to draw, one for each parameter.
        alpha : float
            One minus the confidence level of the intervals.
        color : color or list of colors, optional
            The colour of the curves, or one for each curve. By default they take unused colours.
        label : str, optional
            The curve's name in the legend. With several curves, it precedes each curve's name.

        Returns
        -------
        Figure
            The figure. It is not shown.
        """
        with styled(color, label):
            return plot_profile(self.record, parameter, ax, alpha)

    def plot_diagnostics(
        self,
        ax: Axes | Sequence[Axes] | Array | None = None,
        *,
        color: Any = None,
        label: str | None = None,
    ) -> Figure:
        """Plot the survival, probability paper, the hazard and the residuals in one panel.

        For recurrent events, the first two are the mean cumulative function and the Duane plot.

        Parameters
        ----------
        ax : Axes or sequence of four Axes, optional
            Where to draw. A single Axes is divided in four.
        color : color or list of colors, optional
            The colour of the curves, or one for each curve. By default they take unused colours.
        label : str, optional
            The curve's name in the legend. With several curves, it precedes each curve's name.

        Returns
        -------
        Figure
            The figure. It is not shown.
        """
        with styled(color, label):
            return plot_diagnostics(self.record, ax)

    def plot_frailties(
        self,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        color: Any = None,
        label: str | None = None,
    ) -> Figure:
        """Plot each cluster's frailty in rank order, with an interval.

        A frailty multiplies the hazard of the cluster's units. Its interval treats the estimated
        parameters as known.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default a new figure is made.
        alpha : float
            One minus the confidence level.
        color : color or list of colors, optional
            The colour of the curves, or one for each curve. By default they take unused colours.
        label : str, optional
            The curve's name in the legend. With several curves, it precedes each curve's name.

        Returns
        -------
        Figure
            The figure. It is not shown.
        """
        with styled(color, label):
            return plot_frailties(self.record, ax, alpha)
