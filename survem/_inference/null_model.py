"""The same model and rows without covariates, and the test of all the covariates against it."""

from typing import NamedTuple

import numpy as np
from scipy import special

from survem._errors import DataError, NoMaximumError, collecting_warnings, listing
from survem._estimators.covariance import SANDWICHES
from survem._estimators.estimate import maximise
from survem._inference.fit import Fit
from survem._inference.signed_root import warn_if_robust
from survem._inference.zero_rates import keep_bounds_of_zero_rates
from survem._likelihood.flexible import rotation_of
from survem._likelihood.layout import Layout
from survem._likelihood.model_frame import DROPPED, require_counts

# Two fits of one maximum can differ by this much in twice the log-likelihood.
_ROUNDING = 1e-4


class CovariateTest(NamedTuple):
    """The likelihood-ratio test that every regression coefficient but the intercepts is 0."""

    llnull: float
    statistic: float
    df: int
    pvalue: float


def covariate_test(fit: Fit) -> CovariateTest | None:
    """Return the test for a summary, or None where it is not valid or cannot be computed.

    The first call fits the null model. Where there is no test, ``llr_pvalue`` gives the reason.
    """
    df = fit.layout.n_regressors
    if not df or fit.cov_type in SANDWICHES:
        return None
    # Dask may have to read its source again, which can fail in any way.
    expected = Exception if fit.data.partitioned else (DataError, NoMaximumError)
    try:
        require_testable(fit)
        with collecting_warnings():
            null = llnull(fit)
        ratio = statistic(fit.llf, null)
    except expected:
        return None
    return CovariateTest(null, ratio, df, pvalue(ratio, fit.layout, fit.cov_type))


def without_rows(fit: Fit) -> Fit:
    """Return the fit without its rows, after fitting the null model that its summary needs."""
    covariate_test(fit)
    keep_bounds_of_zero_rates(fit)
    return fit.without_rows()


def llnull(fit: Fit) -> float:
    """Return the maximum log-likelihood without covariates."""
    if fit.findings.llnull is not None:
        return fit.findings.llnull
    if fit.at_maximum and not fit.layout.n_regressors and len(fit.layout.offsets) == 0:
        return fit.llf
    if not fit.data.has_data:
        raise DataError(
            f"llnull needs the data, and {DROPPED} Read llnull before the data are dropped."
        )
    own = fit.data.specification
    null = own.model.specify(own.fixed, set(fit.law.hazards) & set(fit.layout.offsets), own.options)
    # The intercept of a hazard formula is no covariate, so it stays in the model.
    intercepts = [
        name
        for name, slot in fit.layout.by_name.items()
        if slot.parameter.is_shift and slot.level is not None
    ]
    # A spline keeps its coordinates, on which the known parts of its predictors act.
    law = fit.law if intercepts or rotation_of(fit.law) is not None else null.law
    # What is known of a predictor stays in it, as the offset of a GLM does.
    layout = Layout(law, null.fixed, {}, {}, fit.layout.offsets, intercepts)
    likelihood = fit.data.likelihood.reduced(law, layout)
    try:
        estimate = maximise(likelihood.collapsed())
    except NoMaximumError as error:
        raise NoMaximumError(f"llnull needs the fit without covariates. {error}") from None
    if not estimate.converged:
        raise DataError("llnull needs the fit without covariates, which did not converge.")
    fit.findings.llnull = float(estimate.values[-1])
    return fit.findings.llnull


def require_testable(fit: Fit) -> None:
    """Raise a ``DataError`` unless the fit is a maximum of a model that holds the null model."""
    require_counts(fit.data, "llr")
    if not fit.at_maximum:
        raise DataError("llr needs a maximum-likelihood fit that has converged. Use wald_test.")
    # A shift of time has its constant in the baseline parameters.
    without_constant = [
        slot.parameter.name
        for _, slot, basis in fit.layout.with_covariates
        if not basis.has_level and not slot.parameter.is_shift
    ]
    if without_constant:
        raise DataError(
            f"The terms for {listing(without_constant)} have no intercept, so the model without "
            "covariates is not nested in this one, and llr is not a valid test. Add the intercept."
        )


def statistic(llf: float, llnull: float) -> float:
    """Return twice the gain in log-likelihood."""
    ratio = 2 * (llf - llnull)
    if ratio < -_ROUNDING:
        raise DataError(
            "The fit without covariates has the higher likelihood, so this fit is at a lower "
            "maximum. Fit the model again from other start_params."
        )
    return max(ratio, 0.0)


def pvalue(ratio: float, layout: Layout, cov_type: str) -> float:
    """Return the chi-square p-value, with a degree of freedom for each tested coefficient."""
    if not layout.n_regressors:
        return np.nan
    warn_if_robust([cov_type], "llr_pvalue")
    return float(special.chdtrc(layout.n_regressors, ratio))
