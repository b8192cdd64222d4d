"""What ``fit_bayes`` returns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from survem._api.arviz_export import inference_data, pointwise
from survem._bayes.sample import Draws
from survem._data.distributions import picklable
from survem._display.plots.curves import plot_quantiles, plot_survival
from survem._display.plots.draws import plot_pairs, plot_trace
from survem._display.plots.style import styled
from survem._display.summary import data_facts, model_notes
from survem._display.tables import Report, TextTable, facts_table, interval_headers, number
from survem._errors import quietly, require_probability, warn
from survem._inference.prediction.curves import Bands
from survem._inference.prediction.prediction import Prediction
from survem._inference.prediction.predictor import Predictor
from survem._likelihood.model_frame import ModelFrame
from survem._limits import require_count
from survem._types import Array, Axes, Component, Exog, Figure, PerRow

_SAMPLERS = {"pmc": "Population Monte Carlo", "mh": "Metropolis-Hastings", "gibbs": "Gibbs"}
_DRAWS_FOR_CURVES = 2000
_CHAINS_OF_PARTICLES = 4


class Posterior:
    """The result of a Bayesian fit: MCMC or importance-sampling draws, and their summaries.

    Attributes
    ----------
    params, bse : Series
        The posterior means and standard deviations.
    draws : DataFrame
        Equally weighted draws, indexed by chain and draw. The particles of population Monte Carlo
        are resampled, and the copies of each particle are consecutive.
    chains : dict of ndarray
        The same draws by name, each with the axes (chain, draw), as ArviZ takes them.
    ess, mcse, rhat : Series
        The effective sample size, the Monte Carlo standard error of each mean, and R-hat. After
        population Monte Carlo, ``ess`` is that of the importance weights, and ``rhat`` is None.
    log_marginal_likelihood : float or None
        The log of the evidence for the model. Only population Monte Carlo gives it.
    priors : dict
        The prior distribution of each parameter.
    converged : bool
        Whether every effective sample size reaches 400, and every R-hat is at most 1.01.

    Examples
    --------
    >>> posterior = survem.Weibull(survem.datasets.load("wang")["time"]).fit_bayes(rng=0)
    >>> print(round(posterior.params["shape"], 1))
    1.1
    """

    params: pd.Series
    bse: pd.Series

    def __init__(self, model: GenericLikelihoodModel, sampled: Draws) -> None:
        sampler, proposal, priors, thetas, diagnostics, seconds = sampled
        self._data: ModelFrame = model.data.model_frame
        self.model, self.sampler, self.proposal, self.seconds = model, sampler, proposal, seconds
        names, (chains, draws, size) = model.exog_names, thetas.shape
        self._thetas, self._prior_texts = thetas.reshape(-1, size), [str(prior) for prior in priors]
        self.priors = {name: prior.source for name, prior in zip(names, priors, strict=True)}
        index = pd.MultiIndex.from_product([range(chains), range(draws)], names=["chain", "draw"])
        self.draws = pd.DataFrame(self._data.layout.params(self._thetas), index, names)
        self.params, self.bse, self.ess, self.mcse = (
            pd.Series(values, names) for values in diagnostics[:4]
        )
        self.rhat = None if diagnostics.rhat is None else pd.Series(diagnostics.rhat, names)
        self.log_marginal_likelihood = diagnostics.log_evidence
        complaint = diagnostics.complaint(names, sampler, proposal)
        self.converged, self.diagnostics = complaint is None, [complaint] if complaint else []
        if complaint:
            warn(complaint, ConvergenceWarning)

    @property
    def chains(self) -> dict[str, Array]:
        """The draws by name, each with the axes (chain, draw)."""
        return {
            name: column.to_numpy().reshape(self.draws.index.levshape)
            for name, column in self.draws.items()
        }

    def __getstate__(self) -> dict[str, Any]:
        priors = {name: picklable(prior) for name, prior in self.priors.items()}
        return vars(self) | {"priors": priors}

    @quietly
    def to_arviz(self, log_likelihood: bool = True, thin: int = 1) -> Any:
        """Export the draws to ArviZ, which must be installed.

        Particles are cut into four chains, since ArviZ takes the draws of a single chain to be
        independent in ``loo``, and has no R-hat for them.

        Parameters
        ----------
        log_likelihood : bool
            Include each unit's log-likelihood, which ``arviz.loo`` needs. A row with a count is
            that many units, and a row that carries no information is none.
        thin : int
            Keep every ``thin``-th draw.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            Whichever the installed ArviZ uses, with the groups ``posterior`` and
            ``log_likelihood``. A name that netCDF forbids is respelled, as ``I(1 / x)`` is to
            ``I(1 ÷ x)``, and the attribute ``long_name`` holds the name in ``params``.
        """
        chains = _CHAINS_OF_PARTICLES if self.sampler == "pmc" else self.draws.index.levshape[0]
        length = len(self._thetas) // chains
        kept = np.arange(chains * length).reshape(chains, length)
        kept = kept[:, :: require_count("thin", thin, length)]
        draws = {name: column.to_numpy()[kept] for name, column in self.draws.items()}
        if not log_likelihood:
            return inference_data(draws, None)
        rows = self._data.require_rows()
        return inference_data(draws, pointwise(rows.likelihood, self._thetas[kept], rows.labels()))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return an equal-tailed credible interval for each parameter.

        Parameters
        ----------
        alpha : float
            One minus the posterior probability of each credible interval.

        Returns
        -------
        DataFrame
            The alpha / 2 and 1 - alpha / 2 quantiles of the draws, in columns 0 and 1.
        """
        require_probability("alpha", alpha)
        return self.draws.quantile([alpha / 2, 1 - alpha / 2]).T.set_axis([0, 1], axis=1)

    def summary(self, alpha: float = 0.05) -> Report:
        """Summarise the posterior, the priors and the convergence of the sampler.

        Parameters
        ----------
        alpha : float
            One minus the posterior probability of each credible interval.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            It prints as text, and has ``as_html`` and ``as_latex``.
        """
        model, (chains, draws) = self.model, self.draws.index.levshape
        facts = [
            ("Dep. Variable", model.endog_names),
            ("Model", type(model).__name__),
            ("Sampler", _SAMPLERS[self.sampler]),
            ("Proposal", self.proposal),
        ]
        values = np.column_stack([self.params, self.bse, self.conf_int(alpha)])
        lines = [
            [name, *map(number, line), number(self.mcse[name], 2)]
            for name, line in zip(model.exog_names, values, strict=True)
        ]
        headers = ["", "mean", "sd", *interval_headers(alpha), "MC error"]
        if self.rhat is None:
            facts += [
                ("Particles", str(draws)),
                ("Weights' ESS", f"{self.ess.iloc[0]:.0f}"),
                ("Log marginal likelihood", f"{self.log_marginal_likelihood:.3f}"),
            ]
        else:
            facts += [("Chains", str(chains)), ("Draws per chain", str(draws))]
            lines = [
                [*line, f"{self.ess[line[0]]:.0f}", f"{self.rhat[line[0]]:.3f}"] for line in lines
            ]
            headers += ["ESS", "R-hat"]
        tables = [
            facts_table(f"{type(model).__name__} Posterior", facts, data_facts(self._data)),
            TextTable(lines, headers),
        ]
        priors = [
            f"Prior: {name} ~ {text}"
            for name, text in zip(model.exog_names, self._prior_texts, strict=True)
        ]
        fixed = [f"Fixed: {name} = {value:g}" for name, value in model.fixed.items()]
        warnings = [f"Warning: {text}" for text in self.diagnostics]
        return Report(tables, [*priors, *fixed, *model_notes(self._data), *warnings])

    def __repr__(self) -> str:
        return f"<{type(self.model).__name__} posterior by {self.sampler}: print its summary()>"

    @property
    def predictor(self) -> Predictor:
        """:meta private:"""
        thinned = self._thetas[:: max(1, len(self._thetas) // _DRAWS_FOR_CURVES)]
        return Predictor(self._data, thinned, None, self.params.to_numpy())

    @quietly
    def get_prediction(
        self,
        exog: Exog = None,
        which: str = "median",
        times: PerRow = None,
        prob: PerRow = None,
        given: PerRow = None,
        *,
        component: Component = None,
    ) -> Prediction:
        """Predict with posterior standard deviations and credible intervals.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            New rows of covariates. By default the fitted rows, or one row if there are no
            covariates.
        which : str
            The quantity, such as ``"median"``, ``"mean"``, ``"quantile"`` or ``"survival"``.
            ``LifetimeResults.predict`` lists them all.
        times : float, list or str, optional
            The times of a survival probability, hazard or the like, or the name of their column.
        prob : float, list or str, optional
            For ``which="quantile"``, the proportions failed, or the name of their column.
        given : float, array_like or str, optional
            The age that each unit is known to have outlived.
        component : optional
            The failure of a pair, or the competing causes, as in ``LifetimeResults.predict``.

        Returns
        -------
        Prediction
            Its ``summary_frame()`` holds the posterior median, standard deviation and credible
            interval of each prediction, from about 2,000 of the draws.
        """
        return self.predictor.ask(exog, which, times, prob, given, component)

    def predict(self, *args: Any, **kwargs: Any) -> pd.Series | pd.DataFrame:
        """Return the posterior median of a prediction.

        Parameters
        ----------
        *args, **kwargs
            The arguments of :meth:`get_prediction`.

        Returns
        -------
        Series or DataFrame
            A line for each row, and with a list of times or probabilities a column for each.
        """
        return self.get_prediction(*args, **kwargs).table()

    def plot_survival(
        self,
        ax: Axes | None = None,
        *,
        exog: Exog = None,
        given: float | None = None,
        alpha: float = 0.05,
        color: Any = None,
        label: str | None = None,
    ) -> Figure:
        """Plot the survival function and its credible band over the nonparametric estimate.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default a new figure is made.
        exog : DataFrame, optional
            Rows to draw a curve for. By default each group of the data has a curve. Data with many
            groups have one average curve, without a band, at the point estimate ``params``.
        given : float, optional
            Condition on survival to this age.
        alpha : float
            One minus the posterior probability of each credible interval.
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
            return plot_survival(self.predictor, ax, exog, given, Bands(alpha))

    def plot_quantiles(
        self,
        ax: Axes | None = None,
        *,
        exog: Exog = None,
        alpha: float = 0.05,
        color: Any = None,
        label: str | None = None,
    ) -> Figure:
        """Plot the time by which each proportion has failed, with its credible band.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default a new figure is made.
        exog : DataFrame, optional
            Rows to draw a curve for. By default each group of the data has a curve.
        alpha : float
            One minus the posterior probability of each credible interval.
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
            return plot_quantiles(self.predictor, ax, exog, Bands(alpha))

    def plot_trace(
        self,
        ax: Axes | Sequence[Axes] | Array | None = None,
        *,
        color: Any = None,
        label: str | None = None,
    ) -> Figure:
        """Draw the trace plot of each parameter, for up to four MCMC chains.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            Where to draw, one for each parameter.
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
            return plot_trace(self.chains, ax)

    def plot_pairs(
        self,
        ax: Axes | Sequence[Axes] | Array | None = None,
        *,
        color: Any = None,
        label: str | None = None,
    ) -> Figure:
        """Plot a histogram of each parameter, and a scatter plot of each pair of parameters.

        Parameters
        ----------
        ax : Axes or square array of Axes, optional
            Where to draw, with a row and a column for each parameter.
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
            return plot_pairs(self.draws, ax)
