"""The Anderson-Darling test of goodness of fit, with its p-value from a parametric bootstrap."""

from functools import partial
from typing import NamedTuple

import numpy as np

from survem._inference.fit import Fit
from survem._inference.resampling.bootstrap import Refitter, bootstrap_pvalue
from survem._inference.resampling.replicates import replicate
from survem._inference.residuals import anderson_darling, margins
from survem._likelihood.likelihood import Likelihood
from survem._numerics.streams import Streams
from survem._types import Array, Seed


class GoodnessOfFit(NamedTuple):
    """The result of a goodness-of-fit test, from ``results.gof``.

    Attributes
    ----------
    statistic : float
        The Anderson-Darling statistic.
    pvalue : float
        The proportion of the bootstrap samples whose statistic is at least as large.
    nrep, n_failed : int
        The number of bootstrap samples, and the number left out because they have no maximum.
    """

    statistic: float
    pvalue: float
    nrep: int
    n_failed: int


def _statistic(likelihood: Likelihood, theta: Array) -> float:
    """Add A^2 over the lifetimes that the rows hold. It is NaN for a failed replicate."""
    if np.isnan(theta).any():
        return np.nan
    return sum(anderson_darling(*margin) for margin in margins(likelihood, theta))


def _replicate_statistics(refitter: Refitter, streams: Streams) -> list[float]:
    samples = refitter.draw(streams)
    fits = enumerate(refitter.fit(samples).thetas)
    return [_statistic(samples.likelihood(refitter.template, i), theta) for i, theta in fits]


def goodness_of_fit(fit: Fit, nrep: int, rng: Seed, n_jobs: int) -> GoodnessOfFit:
    """Compare the sample's statistic with those of samples that are drawn and refitted."""
    refitter = Refitter(fit)
    statistic = _statistic(fit.data.likelihood, fit.estimate.theta)
    task = partial(_replicate_statistics, refitter)
    batches = replicate(task, nrep, rng, n_jobs, "Test of fit", refitter.n_rows)
    pvalue, n_failed = bootstrap_pvalue(statistic, batches)
    return GoodnessOfFit(statistic, pvalue, sum(map(len, batches)), n_failed)
