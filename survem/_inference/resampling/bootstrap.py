"""Refitting resamples, and the three bootstrap intervals."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from survem._errors import (
    DataError,
    NoMaximumError,
    require_choice,
    warn,
)
from survem._estimators.covariance import free_entries
from survem._estimators.many import fit_together, left_over, may_stack
from survem._estimators.methods import Settings
from survem._families.parameters import Boundary
from survem._inference.delta_method import normal_quantile
from survem._inference.fit import Fit
from survem._inference.resampling.replicates import refit, replicate
from survem._inference.resampling.resample import resampler, rows_per_resample
from survem._likelihood.layout import Layout
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.model_frame import require_counts
from survem._likelihood.stack import Samples
from survem._numerics.streams import Streams
from survem._types import Array, Seed

BOOTSTRAP_INTERVALS = ("percentile", "bca", "normal")
_WARN_ABOVE_FRACTION_FAILED = 0.05
# In standard errors. The step that is then left is taken unchecked, and squares the error.
_REFIT_TOLERANCE = 1e-2


class Refits(NamedTuple):
    """The replicates' thetas, of shape (B, p) and NaN without a maximum, and their boundaries."""

    thetas: Array
    boundaries: dict[int, Boundary]


class Refitter:
    """Draws resamples and fits them, starting from the estimate."""

    def __init__(self, fit: Fit, kind: str = "parametric") -> None:
        require_counts(fit.data, "Resampling")
        estimate, likelihood = fit.estimate, fit.data.require_rows("Resampling").likelihood
        if not estimate.converged:
            raise DataError("Resampling needs a fit that has converged.")
        self.draw = resampler(kind, likelihood, estimate.theta)
        self.template = Likelihood(
            likelihood.law, likelihood.layout, likelihood.data, likelihood.covariates
        )
        self.n_rows = rows_per_resample(likelihood)
        self._settings = Settings("quasi") if fit.quasi else Settings(tol=_REFIT_TOLERANCE)
        self._start = estimate.theta if estimate.boundary is None else None

    def fit(self, samples: Samples) -> Refits:
        """Fit some resamples."""
        found = fit_together(self.template, samples, self._settings, self._start)
        shape = samples.size, self.template.layout.size
        refits = Refits(np.empty(shape) if found is None else found.extrapolated, {})
        for number in left_over(found, samples):
            alone = refit(samples.likelihood(self.template, number), self._settings, self._start)
            refits.thetas[number] = np.nan if alone is None else alone.extrapolated
            if alone is not None and alone.boundary is not None:
                refits.boundaries[number] = alone.boundary
        return refits

    def __call__(self, streams: Streams) -> Refits:
        return self.fit(self.draw(streams))

    def run(self, nrep: int, rng: Seed, n_jobs: int, label: str | None) -> Refits:
        """Draw and fit ``nrep`` resamples."""
        stacked = may_stack(self.template, self._settings, self.n_rows, self._start is not None)
        batches = replicate(self, nrep, rng, n_jobs, label, self.n_rows, stacked)
        size = len(batches[0].thetas)
        boundaries = {
            size * i + number: boundary
            for i, batch in enumerate(batches)
            for number, boundary in batch.boundaries.items()
        }
        return Refits(np.concatenate([batch.thetas for batch in batches]), boundaries)


def replicate_params(layout: Layout, refits: Refits) -> Array:
    """Return each replicate's ``params``, with NaN for those that its boundary leaves open."""
    params = layout.params(refits.thetas)
    for number, boundary in refits.boundaries.items():
        params[number, ~free_entries(layout, boundary.unidentified)] = np.nan
    return params


def require_some(n_good: int, nrep: int) -> None:
    """Warn if many replicates failed, and raise if nearly all did."""
    if n_good < min(2, nrep):
        raise NoMaximumError(
            f"Only {n_good} of {nrep:,} replicates have a maximum. The sample has too few "
            "failures to resample."
        )
    if nrep - n_good > _WARN_ABOVE_FRACTION_FAILED * nrep:
        warn(
            f"{nrep - n_good:,} of {nrep:,} replicates have no maximum and are left out, so the "
            "result describes only samples that have a maximum."
        )


def acceleration(fit: Fit, gradients: Array | None = None) -> Array:
    """Return Efron's acceleration a = sum(U^3) / (6 sum(U^2)^1.5), for the BCa interval.

    U_i = g' I^-1 s_i is the influence of unit i, where s_i is its score and I the information. The
    gradients g, of shape (k, p), are by default those of the parameters.
    """
    if gradients is None:
        gradients = fit.layout.link_scale_derivatives(fit.estimate.theta)[0]
        gradients = gradients / np.abs(gradients).max(axis=1, keepdims=True, initial=1e-320)
    by_unit, counts = fit.estimate.scores()(fit.data.likelihood)
    influence = by_unit @ (gradients @ fit.estimate.bread(fit.layout)).T
    return np.nan_to_num(counts @ influence**3 / (6 * (counts @ influence**2) ** 1.5))


def bootstrap_interval(
    draws: Array, estimate: Array, skew: Array, alpha: float, method: str
) -> Array:
    """Return the confidence intervals, of shape (k, 2), from ``draws`` of shape (B, k).

    With G the distribution function of a column's draws, and z = Phi^-1(alpha / 2) or its negative,

        percentile:  G^-1(Phi(z)),
        bca:         G^-1(Phi(z0 + (z0 + z) / (1 - a (z0 + z)))),  z0 = Phi^-1(G(estimate)),
        normal:      estimate - bias + z sd.

    ``skew`` holds the accelerations a.
    """
    require_choice("interval method", method, BOOTSTRAP_INTERVALS)
    z = normal_quantile(alpha) * np.array([-1.0, 1.0])
    ends = np.full((len(estimate), 2), np.nan)
    for i, column in enumerate(draws.T):
        column, scores = column[~np.isnan(column)], z
        if len(column) < 2:
            continue
        if method == "normal":
            ends[i] = 2 * estimate[i] - column.mean() + z * column.std(ddof=1)
            continue
        if method == "bca":
            below = np.sum(column < estimate[i]) + np.sum(column == estimate[i]) / 2
            bias = special.ndtri(np.clip(below, 0.5, len(column) - 0.5) / len(column))
            scores = bias + (bias + z) / np.maximum(1 - skew[i] * (bias + z), 1e-12)
        # Interpolation fails next to an infinite draw, such as a mean that does not exist.
        how: Any = "linear" if np.isfinite(column).all() else "inverted_cdf"
        ends[i] = np.quantile(column, special.ndtr(scores), method=how)
    return ends


def bootstrap_pvalue(statistic: float, batches: list[list[float]]) -> tuple[float, int]:
    """Return (1 + the replicates at least as extreme) / (1 + B), and the number that are NaN."""
    replicates = np.concatenate(batches)
    good = replicates[~np.isnan(replicates)]
    require_some(len(good), len(replicates))
    pvalue = (1 + np.sum(good >= statistic - 1e-9)) / (1 + len(good))
    return float(pvalue), len(replicates) - len(good)
