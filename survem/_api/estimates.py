"""The part of the results that statsmodels defines: estimates, covariance and Wald tests."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import (
    GenericLikelihoodModel,
    GenericLikelihoodModelResults,
    LikelihoodModelResults,
)

from survem._api import wald
from survem._errors import DataError, quietly, require_choice
from survem._estimators.covariance import Meat, invert_information, meat_of
from survem._inference.bounds.methods import parameter_bounds, warn_of_few_failures
from survem._inference.delta_method import DeltaMethod, combined_covariance
from survem._inference.fit import Fit
from survem._inference.limit_fit import LimitFit
from survem._likelihood.model_frame import require_counts
from survem._types import Seed, Side


class Estimates(GenericLikelihoodModelResults):
    """statsmodels' results, made right for counts, boundaries and very unequal scales."""

    # The annotations are those that users get, through the wrapper that adds pandas' labels.
    params: pd.Series
    nobs: float

    def __init__(self, model: GenericLikelihoodModel, record: Fit) -> None:
        self.model, self.record = model, record
        self._cache: dict[str, Any] = {}
        estimate, settings = record.estimate, record.settings
        self.params, self.scale, self.nobs = record.params, 1.0, model.nobs
        self.df_model, self.df_resid = model.df_model, model.df_resid
        self.k_constant = model.k_constant
        self.endog, self.exog = model.endog, model.exog
        self.method, self.converged = settings.method, estimate.converged
        self.cov_type = record.cov_type
        self.cov_kwds = {"n_groups": record.n_groups} if record.n_groups else {}
        self.mle_retvals = {
            "converged": estimate.converged,
            "iterations": estimate.iterations,
            "latent": record.latent,
            **estimate.effort._asdict(),
        }
        self.mle_settings = {
            "optimizer": settings.method,
            "maxiter": settings.maxiter,
            "tol": settings.tol,
        }

    @property
    def llf(self) -> float:
        """The log-likelihood of the times themselves, not of their logarithms."""
        return self.record.llf

    @property
    def aic(self) -> float:
        """Akaike's information criterion, 2 k - 2 ``llf`` for k estimated parameters."""
        return self.record.aic

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, k log(n) - 2 ``llf``, where n is ``nobs``."""
        return self.record.bic

    @property
    def df_modelwc(self) -> int:
        """The number of estimated parameters."""
        return len(self.params)

    @property
    def df_resid_inference(self) -> float:
        """The degrees of freedom of t and F: the clusters less one, or else ``df_resid``."""
        return self.record.df_inference

    @property
    def use_t(self) -> bool:
        """Whether Wald tests and intervals use t and F, in place of the normal and chi-square."""
        return self.record.use_t

    @use_t.setter
    def use_t(self, value: bool) -> None:
        if value and self.df_resid_inference <= 0:
            raise DataError(
                f"use_t needs more units than parameters, but there are {self.nobs:g} and "
                f"{len(self.params)}. Leave use_t out."
            )
        if bool(value) != self.record.use_t:
            self.record = replace(self.record, use_t=bool(value))

    @property
    def aicc(self) -> float:
        """The AIC corrected for small samples, ``aic`` + 2 k (k + 1) / (n - k - 1)."""
        size = len(self.params)
        spare = self.nobs - size - 1
        return float(self.aic + 2 * size * (size + 1) / spare) if spare > 0 else np.inf

    @property
    @quietly
    def bse(self) -> pd.Series:
        """The standard errors. An estimated width has no standard error, and is given NaN."""
        return self.record.bse

    @property
    @quietly
    def tvalues(self) -> pd.Series:
        """The Wald statistics, which are the estimates divided by their standard errors."""
        return self.params / self.bse

    @property
    @quietly
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of ``tvalues``."""
        return self.record.pvalues

    @cached_property
    @quietly
    def normalized_cov_params(self) -> pd.DataFrame:
        """The covariance of ``params``."""
        return self.record.on_params_scale(self.record.covariance)

    @quietly
    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: Any = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """Return the covariance of ``params``, or of linear combinations, as statsmodels does.

        Parameters
        ----------
        r_matrix : array_like, optional
            A matrix R. The result is then the covariance of R params.
        column : array_like of int, optional
            The positions of the parameters whose covariance is wanted.
        scale : float, optional
            A factor that multiplies the covariance.
        cov_p : array_like, optional
            A covariance matrix to use in place of that of the fit.
        other : array_like, optional
            A second matrix S. The result is then R cov S'.

        Returns
        -------
        DataFrame or ndarray
            The covariance matrix.
        """
        if r_matrix is None or cov_p is not None:
            return super().cov_params(r_matrix, column, scale, cov_p, other)
        if column is not None:
            raise DataError("Give r_matrix or column, not both.")
        covariance = self.normalized_cov_params * (1.0 if scale is None else scale)
        left, right = (
            np.asarray(side) for side in (r_matrix, r_matrix if other is None else other)
        )
        return combined_covariance(left, covariance, right)

    @quietly
    def conf_int(
        self,
        alpha: float = 0.05,
        method: Literal["link", "wald", "profile", "calibrated"] = "link",
        side: Side = "both",
        nrep: int | None = None,
        rng: Seed = None,
        *,
        cols: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Return a confidence interval for each parameter.

        An estimated width always gets the profile interval, and a parameter on a boundary gets no
        Wald interval. With ``use_t``, the two Wald intervals take their quantile from Student's t.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        method : {"link", "wald", "profile", "calibrated"}
            ``"link"`` is the Wald interval on the log or logit scale, which stays in range.
            ``"wald"`` is the symmetric interval, the estimate plus or minus z standard errors.
            (For a prediction, both names mean the link-scale interval.) ``"profile"`` is the
            likelihood-ratio interval. ``"calibrated"`` simulates the distribution of the
            likelihood ratio, and is accurate with few failures. Where a bound does not exist, the
            end of the parameter's range is returned.
        side : {"both", "lower", "upper"}
            ``"lower"`` gives a one-sided lower bound, and the range's end as the other.
        nrep : int, optional
            For ``"calibrated"``, the number of simulated samples: 1,999 by default. Pass/fail
            tests and exponential life tests that have an exact bound simulate none.
        rng : int or numpy.random.Generator, optional
            For ``"calibrated"``, the seed. By default it is fixed.
        cols : array_like, optional
            The names or the positions of the parameters to return. By default all. Profile and
            calibrated bounds are computed only for these parameters, which saves time.

        Returns
        -------
        DataFrame
            The lower and upper ends, in columns 0 and 1.

        Warns
        -----
        SmallSampleWarning
            If a one-sided Wald bound rests on few failures.
        """
        names = self.record.layout.names
        given: Any = names if cols is None else np.atleast_1d(np.asarray(cols, object))
        for each in () if cols is None else given:
            require_choice("entry of cols", each, [*names, *range(-len(names), len(names))])
        chosen = [names.index(each) if isinstance(each, str) else each for each in given]
        ends = parameter_bounds(self.record, alpha, method, side, nrep, rng, chosen=chosen)
        if method in ("link", "wald"):
            warn_of_few_failures(self.record.data, side, self.record.at_maximum)
        return ends if cols is None else pd.DataFrame(ends, [names[i] for i in chosen])

    @quietly
    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test linear hypotheses one at a time, as statsmodels does.

        Parameters
        ----------
        r_matrix : array_like, str or tuple
            The hypotheses R params = q: a matrix R, a tuple (R, q), or text such as
            ``"shape = 1"``.
        cov_p : array_like, optional
            A covariance matrix to use in place of that of the fit.
        use_t : bool, optional
            Use Student's t in place of the normal distribution. By default as in the fit.

        Returns
        -------
        ContrastResults
            statsmodels' results, with an estimate, a statistic and a p-value for each hypothesis.
        """
        constraint = wald.constraint_of(self, r_matrix)
        return LikelihoodModelResults.t_test(self._for_test(r_matrix), constraint, cov_p, use_t)

    def _for_test(self, r_matrix: Any) -> Any:
        """Return results in which no infinite parameter spoils a test that does not use it."""
        if not isinstance(self.record, LimitFit):
            return self
        # This refuses a test that does use one.
        wald.inverse_covariance(self, r_matrix, None)
        results: Any = object.__new__(type(self))
        vars(results).update(vars(self), params=np.where(self.record.receding, 0.0, self.params))
        return results

    @quietly
    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> Any:
        """Test linear hypotheses jointly, as statsmodels does, whatever their scales.

        Parameters
        ----------
        r_matrix : array_like, str or tuple
            The hypotheses R params = q: a matrix R, a tuple (R, q), or text such as
            ``"shape = 1"``.
        cov_p : array_like, optional
            A covariance matrix to use in place of that of the fit.
        invcov : array_like, optional
            The inverse of the covariance of R params, if it is already known.
        use_f : bool, optional
            Use the F distribution in place of the chi-square. By default as ``use_t`` of the fit.
        df_constraints : int, optional
            The degrees of freedom. By default the rank of the covariance of R params.
        scalar : bool
            Whether the statistic and the p-value are plain numbers.

        Returns
        -------
        ContrastResults
            statsmodels' results, with ``statistic`` and ``pvalue``.
        """
        if invcov is None:
            invcov, rank = wald.inverse_covariance(self, r_matrix, cov_p)
            df_constraints = rank if df_constraints is None else df_constraints
        return LikelihoodModelResults.wald_test(
            self._for_test(r_matrix),
            wald.constraint_of(self, r_matrix),
            cov_p,
            invcov,
            use_f,
            df_constraints,
            scalar,
        )

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Any = None,
        combine_terms: Any = None,
        scalar: bool = True,
    ) -> Any:
        """Test each term of each formula, as statsmodels does.

        Parameters
        ----------
        skip_single : bool
            Leave out the terms that have only one coefficient.
        extra_constraints : list of tuple, optional
            More hypotheses to test, each a label and a matrix R.
        combine_terms : list of str, optional
            For each of these, test jointly all the terms whose names contain it.
        scalar : bool
            Accepted as in statsmodels. The table always holds plain numbers.

        Returns
        -------
        WaldTestResults
            Its ``table`` has a line for each term.
        """
        return wald.test_terms(self, skip_single, extra_constraints or [], combine_terms or [])

    def t_test_pairwise(
        self, term_name: str, method: str = "hs", alpha: float = 0.05, factor_labels: Any = None
    ) -> Any:
        """Compare each pair of a factor's levels, as statsmodels does.

        Parameters
        ----------
        term_name : str
            The term of the factor, as the formula writes it.
        method : str
            The correction for multiple testing, by its name in statsmodels' ``multipletests``.
        alpha : float
            The significance level of the family of tests.
        factor_labels : list of str, optional
            Replaces the names of the levels.

        Returns
        -------
        MultiCompResult
            Its ``result_frame`` has a line for each pair of levels.
        """
        return wald.test_pairs(self, term_name, method, alpha, factor_labels)

    def get_nlfun(self, fun: Any) -> Any:
        """Return statsmodels' delta-method object for a function of ``params``.

        A function that uses an estimated width has a standard error of NaN.

        Parameters
        ----------
        fun : callable
            A function of the array of ``params``.

        Returns
        -------
        NonlinearDeltaCov
            It has ``predicted()``, ``se_vectorized()``, ``conf_int()`` and ``summary()``.
        """
        return DeltaMethod(fun, self.params, self.normalized_cov_params)

    @cached_property
    @quietly
    def _meat(self) -> Meat:
        data = self.record.data
        return meat_of(data.likelihood, self.record.estimate.scores(data.sampled))

    @property
    @quietly
    def covjac(self) -> pd.DataFrame:
        """The inverse of B, where B is the sum of the outer products of the units' scores."""
        require_counts(self.record.data, "covjac")
        free = self.record.free
        products = np.zeros((len(free), len(free)))
        products[np.ix_(free, free)] = self._meat.products
        return self.record.on_params_scale(invert_information(products, free))

    @property
    @quietly
    def covjhj(self) -> pd.DataFrame:
        """The sandwich A^-1 B A^-1, with A the observed information and B as in ``covjac``."""
        bread = self.record.estimate.bread(self.record.layout)
        return self.record.on_params_scale(self._meat.sandwich(bread))
