"""The methods of a model that estimate its parameters."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import pandas as pd
from statsmodels.base.model import GenericLikelihoodModel

from survem import _advice
from survem._api.fitting import fit_model, in_statsmodels_order
from survem._api.groups import GroupFits
from survem._api.method_comparison import MethodComparison
from survem._api.posterior import Posterior
from survem._api.results import LifetimeResults, wrapped
from survem._bayes.sample import sample_posterior
from survem._errors import DataError, quietly, require_choice
from survem._estimators.comparison import read_methods, run_methods
from survem._estimators.methods import Settings
from survem._estimators.starts import start_from
from survem._inference.nonparametric import incidence_frame, survival_frame
from survem._inference.recurrent.mcf import mcf_frame
from survem._likelihood.model_frame import ModelFrame
from survem._types import Component, Exog, Params, PerRow, Seed


class FitMethods(GenericLikelihoodModel):
    """The part of ``LifetimeModel`` that fits the model to its rows."""

    results_class: ClassVar[type[LifetimeResults]] = LifetimeResults
    _frame: ModelFrame

    @in_statsmodels_order
    @quietly
    def fit(
        self,
        method: str | Params | None = "newton",
        start_params: Params | None = None,
        maxiter: int | None = None,
        tol: float | None = None,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        disp: bool = False,
        *,
        accelerate: bool = True,
        latent: str | None = None,
        search: bool = True,
        safeguard: bool = True,
        allow_infinite: bool = False,
        callback: Callable[[pd.Series], object] | None = None,
        use_t: bool | None = None,
        full_output: bool = True,
        retall: bool = False,
        skip_hessian: bool = False,
        **options: Any,
    ) -> LifetimeResults:
        """Estimate the parameters.

        Parameters
        ----------
        method : str
            ``"newton"``, ``"em"``, ``"ecm"``, ``"quasi"``, or one of statsmodels' optimisers:
            ``"bfgs"``, ``"lbfgs"``, ``"cg"``, ``"ncg"``, ``"nm"``, ``"powell"``,
            ``"basinhopping"`` and ``"minimize"``. As in statsmodels, ``start_params`` may come
            first instead.
        start_params : sequence or mapping, optional
            Where to start. By default several starts come from the data and the highest
            maximum is kept. From a given start, the fit ends at the maximum that it leads to.
            If it leads to none, it is replaced, with a warning.
        maxiter : int, optional
            Stop after so many iterations, with a ``ConvergenceWarning``.
        tol : float, optional
            The distance left to the maximum, in standard errors. The default is 1e-8, and
            1e-4 for statsmodels' optimisers.
        cov_type : {"louis", "nonrobust", "HC0", "cluster"}, optional
            The default is ``"louis"`` after EM, ``"HC0"`` after ``"quasi"``, and otherwise
            ``"nonrobust"``, the inverse Hessian. ``"HC1"`` to ``"HC3"`` equal ``"HC0"``.
        cov_kwds : mapping, optional
            For ``"cluster"``: ``groups``, a column name or an array, and ``use_correction``
            (True by default), the small-sample factor that statsmodels applies. Two names, or two
            columns, give two-way clusters.
        disp : bool
            Print how the fit ended.
        accelerate : bool
            False gives the textbook iterates of EM and ECM.
        latent : {"unseen", "conditional", "shocks", "lifetimes"}, optional
            The complete data of EM and of Louis' formula. ``"unseen"`` imputes the units that
            truncation hid, and ``"conditional"`` does not. The default is ``"unseen"`` wherever EM
            converges and Louis' formula keeps its digits, and else ``"conditional"``. The last
            two choices are for pairs. ``mle_retvals["latent"]`` names the choice that was used.
        search : bool
            False runs the method once, from ``start_params`` or the first default start, and
            reports where it ends. An estimated width still comes from its own exact search.
        safeguard : bool
            False gives the textbook Newton-Raphson: full steps on the scale of ``params``. If it
            diverges, the fit warns, and ``history`` ends with the step that did.
        allow_infinite : bool
            If the likelihood rises to a finite limit as some coefficients go to infinity, as when a
            level has no failures, return that limit with a ``BoundaryWarning``. Those coefficients
            are then infinite, predictions are limits, and confidence intervals that depend on them
            come from the profile likelihood. A finite maximum is returned as usual.
        callback : callable, optional
            Called with ``params`` after each iteration.
        use_t : bool, optional
            Take tests and intervals from the t and F distributions.
        full_output : bool
            Accepted as in statsmodels. ``mle_retvals`` is always there.
        retall : bool
            Put the list of the iterates in ``mle_retvals["allvecs"]``. ``history`` always has them.
        skip_hessian : bool
            Accepted as in statsmodels. The test of convergence needs the Hessian, so the fit has
            its covariance anyway.
        **options
            Tolerances of statsmodels' optimisers, such as ``gtol``.

        Returns
        -------
        LifetimeResults
            The fit, labelled with pandas.

        Raises
        ------
        NoMaximumError
            If the likelihood has no finite, unique maximum.

        Warns
        -----
        BoundaryWarning
            If the maximum is on the edge of the parameter space, or at infinity.
        """
        method = str(method).lower()
        settings = Settings(
            method, maxiter, tol, bool(accelerate), latent, options, bool(search), bool(safeguard)
        )
        fit = fit_model(
            self._frame, settings, start_params, cov_type, cov_kwds, disp, callback, allow_infinite
        )
        results = self.results_class(self, fit)
        results.use_t = bool(use_t)
        if retall:
            results.mle_retvals["allvecs"] = list(fit.layout.params(fit.estimate.path))
        return wrapped(results)

    @quietly
    def compare_methods(
        self,
        methods: Sequence[str] | Mapping[str, Mapping[str, Any]] = ("em", "newton"),
        starts: int | Sequence[Mapping[str, float]] | None = None,
        rng: Seed = None,
        n_jobs: int = 1,
    ) -> MethodComparison:
        """Run every method from the same starts, each alone, as with ``search=False``.

        Parameters
        ----------
        methods : sequence of str, or mapping
            Methods of ``fit``, or labels that map to its keywords, such as
            ``{"plain": {"method": "newton", "safeguard": False}}``.
        starts : list of mappings, or int, optional
            The starts, or a number of random ones dispersed around the first default start. By
            default, that start alone.
        rng : int or numpy.random.Generator, optional
            The seed of the random starts.
        n_jobs : int
            The number of joblib workers.

        Returns
        -------
        MethodComparison
            Each run, and each method's share of successes and median cost.

        Examples
        --------
        >>> model = survem.WeibullExtension(survem.datasets.load("aarset")["time"])
        >>> model.compare_methods(starts=5, rng=0).runs.shape[0]
        10
        """
        likelihood = self._frame.require_rows().likelihood
        given: Any = starts
        if not (starts is None or isinstance(starts, numbers.Real)):
            listed: Any = [starts] if isinstance(starts, Mapping | pd.Series) else starts
            listed = listed.to_dict("records") if isinstance(listed, pd.DataFrame) else listed
            given = [start_from(likelihood, start) for start in listed]
        compared = run_methods(likelihood, read_methods(methods), given, rng, n_jobs)
        return MethodComparison(type(self).__name__, likelihood.layout, compared)

    @quietly
    def fit_groups(
        self,
        by: PerRow | Sequence[str],
        common: str | Sequence[str] | None = None,
        **fit_keywords: Any,
    ) -> GroupFits:
        """Fit each group of rows, alone or with some parameters common to all the groups.

        Parameters
        ----------
        by : str, list of str or array_like
            The columns that name the groups, or a label for each row.
        common : list of str, optional
            The names in ``params`` that have one value for all groups, such as ``["shape"]``. The
            name of a parameter that has a formula stands for all its coefficients.
        **fit_keywords
            Those of ``fit``. With ``common``, ``allow_infinite=True`` gives a group without
            failures an infinite life, and a lower confidence bound on that life.

        Returns
        -------
        GroupFits
            The frames ``params``, ``bse`` and ``fits``, each group's results by its label,
            predictions for all the groups, and with ``common`` the test ``common_test``.

        Examples
        --------
        >>> frame = survem.datasets.load("capacitor")
        >>> model = survem.Weibull.from_formula("hours ~ 1", frame, status="status")
        >>> model.fit_groups("voltage").params["shape"].round(2).to_dict()
        {200: 6.63, 250: 1.94, 300: 2.6, 350: 2.45}
        """
        return GroupFits(self, by, fit_keywords, common)

    @quietly
    def nonparametric(
        self, given: float | None = None, *, component: Component = None, which: str = "survival"
    ) -> pd.DataFrame:
        """Estimate the survival of all the rows without a model, as the plots do.

        It is Kaplan and Meier's estimate if the data allow, and else Turnbull's. With
        ``recurrent=True`` it is Nelson's mean cumulative function of the events after ``given``.

        Parameters
        ----------
        given : float, optional
            Condition on this age. If every unit entered late, the default is the first age at which
            enough of them were at risk.
        component : optional
            For pairs, member 1 or 2 in place of the first failure. For competing risks, a cause.
        which : {"survival", "incidence"}
            For competing risks, ``"incidence"`` gives the Aalen-Johansen estimate of the chance of
            failing from the causes in ``component``, while the other causes act too.

        Returns
        -------
        DataFrame
            ``survival`` at each ``time`` by which it has fallen. The fall came after ``since``,
            which is the same time for an exact failure. ``attrs`` has the ``method`` and ``given``.
            Recurrent events have the columns ``time``, ``mcf``, Lawless and Nadeau's ``se``, its
            95% limits ``ci_lower`` and ``ci_upper``, ``events`` and ``at_risk``.
            The Aalen-Johansen estimate has the ``incidence`` at each ``time`` of any failure.

        Examples
        --------
        >>> curve = survem.Weibull([1, 2, 3, 4], status=[1, 0, 1, 1]).nonparametric()
        >>> curve["survival"].round(3).tolist()
        [0.75, 0.375, 0.0]
        """
        require_choice("which", which, ("survival", "incidence"))
        if self._frame.law.recurrent and which == "survival":
            return mcf_frame(self._frame, given, component)
        frame_of = survival_frame if which == "survival" else incidence_frame
        return frame_of(self._frame.likelihood, given, component, self._frame.time_unit)

    def weibayes(self, alpha: float = 0.1, exog: Exog = None) -> Any:
        """Bound the scale from below, in a model that can with few failures or none.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        exog : DataFrame, optional
            One row with the conditions in use, if the model has an offset or fixed coefficients.

        Returns
        -------
        frozen scipy.stats.weibull_min
            The distribution at the lower confidence bound. Only :class:`Weibull` has one, and any
            other model raises a ``DataError``.
        """
        raise DataError(_advice.WEIBAYES)

    @quietly
    def fit_bayes(
        self,
        sampler: str = "pmc",
        priors: Mapping[str, Any] | None = None,
        rng: Seed = None,
        *,
        draws: int | None = None,
        chains: int | None = None,
        warmup: int | None = None,
        proposal: str = "adaptive",
    ) -> Posterior:
        """Sample the posterior.

        Parameters
        ----------
        sampler : {"pmc", "mh", "gibbs"}
            Population Monte Carlo, Metropolis-Hastings, or Gibbs for a model with components.
        priors : mapping, optional
            Frozen ``scipy.stats`` distributions, by the names in ``params``. The others get
            proper, weak priors that follow the time unit.
        rng : int or numpy.random.Generator, optional
            The seed.
        draws : int, optional
            Draws kept from each chain (1,000 by default), or particles (20,000).
        chains : int, optional
            The number of chains, 16 by default. They run together, as arrays.
        warmup : int, optional
            Iterations discarded from each chain, 100 by default.
        proposal : {"adaptive", "prior"}
            ``"prior"`` proposes from the prior, as Muralidharan, Parikh and Lai do.

        Returns
        -------
        Posterior
            The draws and their summaries.
        """
        arguments = sampler, priors, rng, draws, chains, warmup, proposal
        return Posterior(self, sample_posterior(self._frame, *arguments))
