"""The base class of every model."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import patsy
from numpy.typing import ArrayLike
from scipy import stats
from statsmodels.base.model import GenericLikelihoodModel

from survem import _advice
from survem._api.fitting import fit_model, in_statsmodels_order
from survem._api.groups import GroupFits
from survem._api.labels import Labels
from survem._api.method_comparison import MethodComparison
from survem._api.posterior import Posterior
from survem._api.results import LifetimeResults, wrapped
from survem._api.stages import Arguments, observed, transformed
from survem._bayes.sample import sample_posterior
from survem._dask.by_row import DaskRows, asks_for_dask_rows
from survem._dask.reading import read_partitions
from survem._data.design import Design
from survem._data.design_rows import DesignFunction
from survem._data.habits import refuse_foreign_keywords, warn_of_misplaced_status
from survem._data.links import LINKS, warn_of_pieces
from survem._data.request import (
    KEYWORDS,
    Request,
    keywords_among,
    request_from_arrays,
    request_from_formula,
)
from survem._data.sample import Sample, read_sample
from survem._errors import DataError, quietly, require_keywords
from survem._estimators.comparison import read_methods, run_methods
from survem._estimators.estimation import Settings
from survem._estimators.starts import start_from
from survem._families.base import Family
from survem._families.full import FullFamily, family_of
from survem._families.wrapped import Threshold
from survem._inference.fit import Fit
from survem._inference.nonparametric import survival_frame
from survem._inference.prediction.predictor import Predictor
from survem._likelihood.constituent import Constituent
from survem._likelihood.hazard_intercept import shifts_without_intercept
from survem._likelihood.law import Law
from survem._likelihood.model_frame import ModelFrame, assemble
from survem._likelihood.natural import NaturalScale, by_row
from survem._likelihood.partitioned import not_in_memory
from survem._likelihood.single import SingleLaw, ThresholdLaw
from survem._likelihood.specification import Specification, by_name
from survem._likelihood.totals import units_of
from survem._simulation.simulator import Simulator, draw_frame
from survem._storage import files
from survem._types import Array, Component, Exog, Frame, Missing, Params, PerRow, Seed


class LifetimeModel(GenericLikelihoodModel):
    """The base of every model. Subclass it with a ``family`` to make a model of your own.

    Parameters
    ----------
    endog : array_like
        The times, or the lower ends of intervals. Pairs have two columns.
    exog : array_like, optional
        The design of the main formula, which acts on log time. As in statsmodels, no
        constant is added.
    status : array_like or str, optional
        1 or True for a failure at that time, 0 or False for a unit still running after it, or
        words whose meaning is plain. By default every unit failed.
    upper : array_like or str, optional
        In place of ``status``: the unit failed in (time, upper]. An equal end is an exact
        failure, a time of 0 or empty is left censoring, and an infinite or empty end is right
        censoring.
    entry : array_like or str, optional
        Left truncation: the unit is in the data only because it outlived this age.
    right_truncation : array_like or str, optional
        The unit is in the data only because it failed by this age.
    freq_weights : array_like or str, optional
        Counts. The results are those of repeating the rows.
    fixed : mapping, optional
        Known parameters or coefficients, by their names in ``params``, such as ``{"shape": 2}``.
    formulas : mapping, optional
        Covariates on other parameters, such as ``{"shape": "sex"}``. From arrays, give each design
        matrix. ``{"hazard": "x"}`` gives proportional hazards, in a continuous model with one
        component, among the units that can fail in a cure model, or for each competing cause. Write
        ``"1 + x"`` to add ``hazard_Intercept``, which every family needs but the Weibull, the
        exponential, the Gompertz and the Weibull extension.
    subset : array_like or str, optional
        The rows to use: a mask, labels or an expression.
    missing : {"none", "raise", "drop"}
        Whether rows with a missing value are dropped and counted, or are an error.
    time_unit : str, optional
        The unit of timedelta columns, such as ``"D"``.
    offset : array_like or str, optional
        Added to log time with a coefficient of 1, as ``offset(x)`` in the formula is.
    sampling_weights : array_like or str, optional
        In place of ``freq_weights``: inverse probabilities of selection. The covariance is then a
        sandwich, and whatever needs a true likelihood is refused.
    threshold : bool or float, optional
        In those same models, a time before which no unit fails. True estimates it, as the interior
        local maximum between 0 and the first failure. Each competing cause has its own.
    unit_id : array_like or str, optional
        In a continuous model with one component, joins the rows (``entry``, time] of a unit whose
        covariates change. The main formula then follows Nelson's cumulative exposure.
    frailty : array_like or str, optional
        In such a model, names the clusters that share a gamma multiplier of the hazard.
    **options
        The model's own arguments.

    Attributes
    ----------
    family : Family
        The distribution of a model with one component.

    Raises
    ------
    DataError
        If the input is wrong or ambiguous.

    Examples
    --------
    >>> class Mine(survem.LifetimeModel):
    ...     family = survem.Exponential.family
    >>> Mine([1, 2, 3], status=[1, 1, 0]).fit().params.round(2).to_dict()
    {'scale': 3.0}
    """

    __module__ = "survem"

    family: ClassVar[Family | type[Family]]
    results_class: ClassVar[type[LifetimeResults]] = LifetimeResults
    #: The names of the model's own arguments.
    _options: ClassVar[tuple[str, ...]] = ()

    @quietly
    def __init__(
        self,
        endog: ArrayLike | stats.CensoredData,
        exog: Exog = None,
        *,
        status: PerRow | tuple[PerRow, PerRow] = None,
        upper: PerRow = None,
        entry: PerRow = None,
        right_truncation: PerRow = None,
        freq_weights: PerRow = None,
        fixed: Mapping[str, float] | None = None,
        formulas: Mapping[str, Any] | None = None,
        subset: PerRow = None,
        missing: Missing = "none",
        time_unit: str | None = None,
        offset: PerRow = None,
        sampling_weights: PerRow = None,
        unit_id: PerRow = None,
        frailty: PerRow = None,
        **options: Any,
    ) -> None:
        # statsmodels' constructor is not called: it would copy the data and take their SVD.
        given = keywords_among(locals()) | options
        request = endog if isinstance(endog, Request) else request_from_arrays(endog, exog, given)
        given["formulas"] = _mapping("formulas", formulas, '{"shape": "sex"}')
        if request.partitioned is not None:
            self._adopt(read_partitions(self._read, request, given))
        else:
            self._adopt(assemble(*self._read(request, **given), request.formula, time_unit))

    @classmethod
    def _read(cls, request: Request, **given: Any) -> tuple[Specification, Sample]:
        """Read the constructor's arguments, for all the rows or for a partition of them."""
        fixed, formulas = given["fixed"], given["formulas"]
        links = {name: given[name] for name in LINKS if given[name] is not None}
        options = {name: value for name, value in given.items() if name not in KEYWORDS}
        # The law needs only to know of them.
        options |= {k: v if isinstance(v, str) else k for k, v in links.items()}
        warn_of_misplaced_status(request, given, cls.__name__)

        def read(law: Law | None, **labels: Any) -> Sample:
            if law and law.needs_all_rows and request.table.partition:
                raise not_in_memory(law.needs_all_rows)
            cls._check_request(request, given)
            shifts = shifts_without_intercept(law, formulas) if law else ()
            return read_sample(request, given, (law or Law).main, shifts, labels)

        specification, sample = cls._specified(read, fixed, formulas, options)
        if specification.law.needs_all_rows and request.table.partition:
            raise not_in_memory(specification.law.needs_all_rows)
        # New rows may have columns of these names.
        specification.options.update(
            {k: sample.links[k].name for k, v in links.items() if not isinstance(v, str)}
        )
        if "unit_id" not in links and hasattr(cls, "family"):
            warn_of_pieces(sample.data)
        return specification, sample

    @classmethod
    def _specified(
        cls,
        read: Callable[..., Sample],
        fixed: Any,
        formulas: Collection[str],
        options: dict[str, Any],
    ) -> tuple[Specification, Sample]:
        """Make the law and read the rows, in the other order if the law depends on them."""
        specification = cls.specify(fixed, formulas, options)
        return specification, read(specification.law)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Frame,
        subset: PerRow = None,
        *,
        status: PerRow | tuple[PerRow, PerRow] = None,
        upper: PerRow = None,
        entry: PerRow = None,
        right_truncation: PerRow = None,
        freq_weights: PerRow = None,
        fixed: Mapping[str, float] | None = None,
        formulas: Mapping[str, str] | None = None,
        missing: Missing = "drop",
        time_unit: str | None = None,
        offset: PerRow = None,
        sampling_weights: PerRow = None,
        unit_id: PerRow = None,
        frailty: PerRow = None,
        eval_env: int | patsy.EvalEnvironment = 0,
        **kwargs: Any,
    ) -> Self:
        """Make a model from a formula and a frame.

        Parameters
        ----------
        formula : str
            The time and the terms that act on its log, such as ``"exit ~ sex"``.
        data : DataFrame
            The rows. It is never changed. A Dask frame is fitted where its partitions are.
        subset : array_like or str, optional
            The rows to use: a mask, labels or an expression.
        status, upper, entry, right_truncation, freq_weights, offset, sampling_weights : optional
            As in the class. Each may be a column name or an expression.
        unit_id, frailty : optional
            As in the class, and usually column names.
        fixed, formulas, missing, time_unit : optional
            As in the class, but rows with a missing value are dropped by default.
        eval_env : int or patsy.EvalEnvironment
            Where to find variables that are not columns. By default, in the caller.
        **kwargs
            The model's own arguments.

        Returns
        -------
        LifetimeModel
            The model, ready to fit.

        Examples
        --------
        >>> frame = survem.datasets.load("channing")
        >>> model = survem.Weibull.from_formula("exit ~ sex", frame, status="status", entry="entry")
        >>> model.exog_names
        ['Intercept', 'sex[T.male]', 'shape']
        """
        namespace = (
            {} if eval_env == -1 else patsy.EvalEnvironment.capture(eval_env, reference=1).namespace
        )
        request = request_from_formula(formula, data, namespace)
        # A subclass's own defaults stand for what is not given.
        kwargs |= {k: v for k, v in keywords_among(locals()).items() if v is not None}
        model = cls(request, **kwargs)
        if (kept := model.data.model_frame.table) is not None:
            kept.detach()
        return model

    @classmethod
    def specify(
        cls, fixed: Any, formulas: Collection[str], options: dict[str, Any], truth: Any = None
    ) -> Specification:
        """Check the arguments that need no data. ``truth`` holds parameters to simulate from.

        :meta private:
        """
        options = options if truth is None else cls._options_for(truth, options)
        if truth is not None and set(LINKS) & set(options):
            raise DataError(
                "rvs and monte_carlo draw independent units, so they take no unit_id= or "
                "frailty=. The bootstrap of a fit simulates both."
            )
        refuse_foreign_keywords(set(options) - set(cls._options))
        require_keywords(options, (*cls._options, "threshold", *KEYWORDS))
        arguments = Arguments(_mapping("fixed", fixed, '{"shape": 2}'), formulas, options)
        families = {
            label: transformed(Constituent(baseline, label), arguments)
            for label, baseline in cls._baselines(options).items()
        }
        law = observed(cls._combined(families, arguments), options)
        return Specification.checked(cls, law, options, arguments.fixed, formulas)

    @classmethod
    def _baselines(cls, options: Mapping[str, Any]) -> dict[str, FullFamily]:
        """Return the families on which a hazard formula and a threshold may act, by label."""
        if not hasattr(cls, "family"):
            return {}
        return {"": family_of(cls.family, f"{cls.__name__}.family")}

    @classmethod
    def _combined(cls, families: Mapping[str, FullFamily], arguments: Arguments) -> Law:
        """Return the law that joins the transformed families."""
        family = family_of(families.get(""), f"{cls.__name__}.family")
        return ThresholdLaw(family) if isinstance(family, Threshold) else SingleLaw(family)

    @classmethod
    def _check_request(cls, request: Request, rows: Mapping[str, Any]) -> None:
        if len(request.times) != 1:
            raise DataError(
                f"{cls.__name__} takes one time for each row. Give the status as status=, "
                f"an upper end as upper=, and a sum as I(a + b). {_advice.TWO_TIMES}"
            )

    def _adopt(self, frame: ModelFrame) -> None:
        """Take on the data, and give the attributes that statsmodels expects."""
        self.data, self._frame = Labels(frame), frame
        rows = frame.likelihood if frame.in_memory else None
        self.formula, self.fixed = frame.formula, dict(frame.fixed)
        self.nobs, self.n_dropped, self.nparams = frame.nobs, frame.n_dropped, frame.layout.size
        slopes = sum(slot.n_slopes for slot in frame.layout.slots)
        self.df_model, self.df_resid = float(slopes), frame.nobs - self.nparams
        self.k_constant, self.k_extra = 1, self.nparams - slopes - 1
        design = None if rows is None else rows.covariates.get(frame.law.locations[0])
        self.endog = None if rows is None else rows.data.lower.T
        self.exog = None if design is None else design.T

    @classmethod
    def restored(cls, frame: ModelFrame, fit: Fit | None = None) -> Any:
        """Return the model of data that have been read already, or the results of its fit.

        :meta private:
        """
        model = cls.__new__(cls)
        cls._adopt(model, frame)
        return model if fit is None else wrapped(cls.results_class(model, fit))

    @property
    def freq_weights(self) -> Array | None:
        """The count of each row in use, or None once the data are removed."""
        if not self._frame.in_memory:
            return None
        return units_of(replace(self._frame.likelihood.data, unit=None), self._frame.sampled).counts

    def __reduce__(self) -> tuple[Any, ...]:
        return files.reduce(self._frame)

    def initialize(self) -> None:
        """Do nothing: the constructor leaves the model ready."""

    def _theta(self, params: Any) -> Array:
        layout = self._frame.layout
        values = by_name(params, layout.names, "params")
        if len(values) < layout.size:
            raise DataError(f"params needs a value for each of {layout.names}.")
        return layout.theta(np.array([values[name] for name in layout.names], float))

    @quietly
    def loglike(self, params: Params) -> float:
        """Return the log-likelihood, which is minus infinity outside the parameter space.

        Parameters
        ----------
        params : array_like
            In the order and on the scale of ``results.params``, as for the four methods below.
        """
        return float(self._frame.likelihood.values(self._theta(params)[None, :])[0])

    @quietly
    def loglikeobs(self, params: Params) -> Array:
        """Return each row's log-likelihood, times its count."""
        if self._frame.partitioned:
            return DaskRows(self._frame).labelled("loglikeobs", params)
        return by_row(self._frame.likelihood, self._theta(params), 0)[:, 0]

    @quietly
    def score(self, params: Params) -> Array:
        """Return the gradient of the log-likelihood."""
        scale = NaturalScale(self._frame.layout, self._theta(params))
        return scale.gradient(self._frame.likelihood.evaluate(scale.theta, 1).gradient)

    @quietly
    def score_obs(self, params: Params) -> Array:
        """Return each row's gradient, times its count."""
        if self._frame.partitioned:
            return DaskRows(self._frame).labelled("score_obs", params)
        scale = NaturalScale(self._frame.layout, self._theta(params))
        return scale.gradient(by_row(self._frame.likelihood, scale.theta, 1))

    @quietly
    def hessian(self, params: Params) -> Array:
        """Return the second derivatives of the log-likelihood."""
        scale = NaturalScale(self._frame.layout, self._theta(params))
        at = self._frame.likelihood.evaluate(scale.theta, 2)
        return scale.hessian(at.hessian, at.gradient)

    def information(self, params: Params) -> Array:
        """Return the observed information, which is minus the Hessian."""
        return -self.hessian(params)

    @quietly
    def predict(
        self,
        params: Params,
        exog: Exog = None,
        which: str = "median",
        times: PerRow = None,
        prob: PerRow = None,
        given: PerRow = None,
        *,
        component: Component = None,
    ) -> pd.Series | pd.DataFrame:
        """Predict at any parameters. See ``LifetimeResults.predict`` for the other arguments."""
        asked = {"which": which, "times": times, "prob": prob, "given": given}
        if asks_for_dask_rows(self._frame, exog, asked):
            dask_rows = DaskRows(self._frame, None, exog, asked | {"component": component})
            return dask_rows.mapped(
                lambda model, rows, **asked: model.predict(params, rows, **asked)
            )
        theta = self._theta(params)
        predictor = Predictor(self._frame, theta, None, self._frame.layout.params(theta))
        return predictor.ask(exog, which, times, prob, given, component).table()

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
        callback: Callable[[pd.Series], object] | None = None,
        use_t: bool | None = None,
        full_output: bool = True,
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
            ``"nonrobust"``, the inverse Hessian.
        cov_kwds : mapping, optional
            For ``"cluster"``: ``groups``, a column name or an array, and ``use_correction``
            (True by default), the small-sample factor that statsmodels applies.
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
        callback : callable, optional
            Called with ``params`` after each iteration.
        use_t : bool, optional
            Take tests and intervals from the t and F distributions.
        full_output : bool
            Accepted as in statsmodels. ``mle_retvals`` is always there.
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
            If the maximum is on the edge of the parameter space.
        """
        method = str(method).lower()
        settings = Settings(
            method, maxiter, tol, bool(accelerate), latent, options, bool(search), bool(safeguard)
        )
        fit = fit_model(self._frame, settings, start_params, cov_type, cov_kwds, disp, callback)
        results = self.results_class(self, fit)
        results.use_t = bool(use_t)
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
    def fit_groups(self, by: PerRow | Sequence[str], **fit_keywords: Any) -> GroupFits:
        """Fit each group of rows alone. Thousands of small groups take a moment.

        Parameters
        ----------
        by : str, list of str or array_like
            The columns that name the groups, or a label for each row.
        **fit_keywords
            Those of ``fit``.

        Returns
        -------
        GroupFits
            The frames ``params``, ``bse`` and ``fits``, and each group's results by its label.

        Examples
        --------
        >>> frame = survem.datasets.load("capacitor")
        >>> model = survem.Weibull.from_formula("hours ~ 1", frame, status="status")
        >>> model.fit_groups("voltage").params["shape"].round(2).to_dict()
        {200: 6.63, 250: 1.94, 300: 2.6, 350: 2.45}
        """
        return GroupFits(self, by, fit_keywords)

    @quietly
    def nonparametric(
        self, given: float | None = None, *, component: Component = None
    ) -> pd.DataFrame:
        """Estimate the survival of all the rows without a model, as the plots do.

        It is Kaplan and Meier's estimate if the data allow, and else Turnbull's.

        Parameters
        ----------
        given : float, optional
            Condition on this age. If every unit entered late, the default is the first age at which
            enough of them were at risk.
        component : optional
            For pairs, member 1 or 2 in place of the first failure. For competing risks, a cause.

        Returns
        -------
        DataFrame
            ``survival`` at each ``time`` by which it has fallen. The fall came after ``since``,
            which is the same time for an exact failure. ``attrs`` has the ``method`` and ``given``.

        Examples
        --------
        >>> curve = survem.Weibull([1, 2, 3, 4], status=[1, 0, 1, 1]).nonparametric()
        >>> curve["survival"].round(3).tolist()
        [0.75, 0.375, 0.0]
        """
        return survival_frame(self._frame.likelihood, given, component, self._frame.time_unit)

    def weibayes(self, alpha: float = 0.1) -> Any:
        """Bound the scale from below, in a model that can with few failures or none."""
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

    @classmethod
    @quietly
    def rvs(
        cls,
        params: Params,
        size: int,
        design: Design | DesignFunction | None = None,
        rng: Seed = None,
        *,
        fixed: Mapping[str, float] | None = None,
        formula: str | None = None,
        formulas: Mapping[str, str] | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Simulate a sample.

        Parameters
        ----------
        params : mapping or sequence
            The true parameters, by their names in the ``params`` of a fit. Without covariates, a
            row of ``results.derived`` may stand for a parameter that is left out, such as the
            discrete Weibull's ``q`` for ``scale``.
        size : int
            The number of units: before truncation with a ``Design``, and seen with a function.
        design : Design or callable, optional
            How units are censored and truncated. By default they are not. A function
            ``design(size, rng)`` returns a frame with a row for each unit, with any of the columns
            ``entry``, ``censoring`` and ``right_truncation``, and any covariates. Each row's
            lifetime is drawn within its truncation window.
        rng : int or numpy.random.Generator, optional
            The seed.
        fixed : mapping, optional
            Values for the parameters that ``params`` leaves out.
        formula : str, optional
            The terms that act on log time, such as ``"x + g"``, over a design function's frame.
        formulas : mapping, optional
            The terms of other parameters, such as ``{"shape": "g"}``.
        **options
            The model's own arguments.

        Returns
        -------
        DataFrame
            ``time``, ``status`` and ``entry``, and ``right_truncation`` if the design has it.
            Pairs have ``time1``, ``time2``, ``status1`` and ``status2``. The other columns of a
            design function's frame follow.

        Examples
        --------
        >>> design = survem.Design(censoring=1.5)
        >>> survem.Weibull.rvs({"scale": 1, "shape": 2}, size=200, design=design, rng=0).shape
        (200, 3)
        """
        simulator = Simulator.of(cls, params, design, fixed, options, formula, formulas)
        return draw_frame(simulator, params, size, rng)

    @classmethod
    def _options_for(cls, params: Any, options: dict[str, Any]) -> dict[str, Any]:
        """Add those of the model's own arguments that the true parameters imply."""
        names = map(str, params.keys() if hasattr(params, "keys") else ())
        implied = any(name.rpartition("_")[2] == "threshold" for name in names)
        return {"threshold": True, **options} if implied else options


def _mapping(keyword: str, given: Any, example: str) -> dict[str, Any]:
    if given is not None and not isinstance(given, Mapping | pd.Series):
        raise DataError(f"{keyword} must be a mapping by parameter name, such as {example}.")
    return {} if given is None else dict(given.items())
