"""The likelihood-ratio test, with the null distribution that the kind of nesting calls for."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from survem._errors import DataError, require_choice
from survem._estimators.methods import Settings
from survem._families.parameters import Nesting
from survem._inference.fit import Fit
from survem._inference.limit_fit import LimitFit, not_at_infinity
from survem._inference.nesting import nesting
from survem._inference.resampling.bootstrap import bootstrap_pvalue
from survem._inference.resampling.replicates import refit, replicate
from survem._inference.resampling.resample import Resampler, resampler, rows_per_resample
from survem._inference.signed_root import warn_if_robust
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.model_frame import require_counts
from survem._likelihood.totals import why_incomparable
from survem._numerics.streams import Streams
from survem._types import Seed

_NO_GAIN = 1e-6


class LikelihoodRatio(NamedTuple):
    """The result of a likelihood-ratio test, from ``results.compare_lr_test``.

    Attributes
    ----------
    statistic : float
        Twice the gain in log-likelihood.
    pvalue : float
        The probability of so large a gain under the restricted model.
    df : float
        The number of extra parameters.
    """

    statistic: float
    pvalue: float
    df: float


def likelihood_ratio(
    full: Fit, restricted: Fit, method: str, nrep: int, rng: Seed, n_jobs: int
) -> LikelihoodRatio:
    """Test the restricted fit by W = 2 (l_full - l_restricted).

    W is chi-square(df) if the restriction is interior, and an equal mixture of chi-square(df) and
    chi-square(df - 1) if it is on a boundary. Otherwise W is simulated from the restricted fit.
    """
    require_choice("method", method, ("auto", "bootstrap"))
    statistic, df = 2 * (full.llf - restricted.llf), len(full.params) - len(restricted.params)
    _check(full, restricted, df)
    kind = nesting(full.data, restricted.data)
    if statistic < -1e-4 and kind is not Nesting.IRREGULAR:
        raise DataError(
            "The restricted fit has the higher likelihood. Either its model is not nested in the "
            "full model, or the full fit is at a lower maximum."
        )
    if statistic < _NO_GAIN:
        return LikelihoodRatio(max(statistic, 0.0), 1.0, float(df))
    if kind is Nesting.IRREGULAR or method == "bootstrap":
        if isinstance(full, LimitFit) or isinstance(restricted, LimitFit):
            raise not_at_infinity("A bootstrap likelihood-ratio test", "Compare the fits by aic.")
        null = restricted.data.likelihood
        draw = resampler("parametric", null, restricted.estimate.theta)
        task = partial(_replicate_ratios, draw, full.data.likelihood, null)
        batches = replicate(task, nrep, rng, n_jobs, "Likelihood ratio", rows_per_resample(null))
        pvalue = bootstrap_pvalue(statistic, batches)[0]
    elif kind is Nesting.BOUNDARY:
        on_boundary = special.chdtrc(df - 1, statistic) if df > 1 else 0.0
        pvalue = (special.chdtrc(df, statistic) + on_boundary) / 2
    else:
        pvalue = special.chdtrc(df, statistic)
    return LikelihoodRatio(statistic, float(pvalue), float(df))


def _check(full: Fit, restricted: Fit, df: int) -> None:
    for fit in (full, restricted):
        require_counts(fit.data, "A likelihood-ratio test")
    reason = why_incomparable(full.data.counts, restricted.data.counts)
    if reason:
        raise DataError(f"The two likelihoods are not comparable: {reason}.")
    if df <= 0:
        raise DataError(
            "The restricted fit must have fewer parameters. Call full.compare_lr_test(restricted)."
        )
    if not (full.at_maximum and restricted.at_maximum):
        raise DataError(
            "A likelihood-ratio test needs two maximum-likelihood fits that have converged."
        )
    warn_if_robust([full.cov_type, restricted.cov_type], "The likelihood-ratio test")


def _replicate_ratios(
    draw: Resampler, full: Likelihood, restricted: Likelihood, streams: Streams
) -> list[float]:
    samples = draw(streams)

    def maximum(template: Likelihood, number: int) -> float:
        estimate = refit(samples.likelihood(template, number), Settings())
        return np.nan if estimate is None else float(estimate.values[-1])

    return [2 * (maximum(full, i) - maximum(restricted, i)) for i in range(samples.size)]
