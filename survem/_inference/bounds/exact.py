"""Life tests of one unknown parameter whose exact bounds are cheap, so that nothing is simulated.

Each design gives the probability of a result at least as bad, and at least as good, as the one
observed. Both include the observed result itself, which puts a discrete bound on the safe side.
A design sees the parameter only through H, the cumulative hazard at the last time in the data.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import interpolate, optimize, special, stats

from survem._inference.signed_root import signed_root
from survem._likelihood.likelihood import Likelihood
from survem._types import Array

#: Gives, from H, the probabilities of lives at least as short and at least as long as observed.
Tails = Callable[[float], tuple[float, float]]

# With more failures, a test that stopped at a time is faster to simulate than to integrate.
_MOST_FAILURES_TO_INTEGRATE = 50
_NODES = 32


class ExactTest:
    """The exact test of a likelihood's only parameter."""

    def __init__(self, likelihood: Likelihood, estimate: float, tails: Tails) -> None:
        self._likelihood, self._estimate, self._tails = likelihood, estimate, tails

    @classmethod
    def of(cls, likelihood: Likelihood, theta: Array, stopped_at_failure: bool) -> ExactTest | None:
        """Recognise a pass/fail test, or exact failures with Type I or Type II censoring."""
        data = likelihood.data
        unlike = likelihood.covariates or data.clustered or data.truncated or data.lower.ndim > 1
        if len(theta) != 1 or unlike or np.any(data.counts % 1):
            return None
        end, failed = likelihood.latest, data.failed
        failures, units = int(data.counts @ failed), int(data.n_units)
        if np.any(data.lower[~failed] < end * (1 - 1e-9)):
            return None
        trials = theta + np.array([[0.0], [-0.5], [0.5]])
        cumhazards = np.array([_cumhazard(likelihood, trial, end) for trial in trials])
        if np.all((data.lower == 0) & (data.upper == end) | ~failed):
            tails = partial(_pass_fail, failures, units)
            llf = failures * np.log(-np.expm1(-cumhazards)) - (units - failures) * cumhazards
        elif np.all(data.exact | ~failed):
            exposure = data.counts @ _cumhazard(likelihood, theta, data.lower) / cumhazards[0]
            llf = failures * np.log(cumhazards) - exposure * cumhazards
            if stopped_at_failure or failed.all():
                tails = partial(_stopped_at_failure, failures, exposure)
            elif failures <= _MOST_FAILURES_TO_INTEGRATE:
                tails = partial(_stopped_at_time, *_outcomes_beyond(exposure / failures, units))
            else:
                return None
        else:
            return None
        # The likelihood has the design's form only if the parameter acts as the design assumes.
        values = likelihood.values(trials)
        matches = np.allclose(values[1:] - values[0], llf[1:] - llf[0], rtol=1e-7, atol=0)
        return cls(likelihood, theta.item(), tails) if matches else None

    def critical_root(self, tail: float, outward: Array) -> float:
        """Return the signed root at the exact bound on the side of the estimate where a theta lies.

        It is positive if the bound lies on that side, and infinite if there is no bound.
        """
        likelihood, direction = self._likelihood, outward.item() - self._estimate

        def theta(distance: float) -> Array:
            return np.array([self._estimate + distance * direction])

        def cumhazard(distance: float) -> float:
            return float(_cumhazard(likelihood, theta(distance), likelihood.latest))

        # Against a higher hazard, the evidence is that the lives were so long.
        which = int(cumhazard(1.0) > cumhazard(0.0))

        def excess(distance: float) -> float:
            return self._tails(cumhazard(distance))[which] - tail

        at_estimate = np.sign(excess(0.0))
        for far in at_estimate * 2.0 ** np.arange(40):
            if excess(far) * at_estimate <= 0:
                bound = optimize.brentq(excess, 0.0, far, xtol=1e-12)
                top, there = likelihood.values(np.array([theta(0.0), theta(bound)]))
                return float(signed_root(at_estimate, top, there))
        return np.inf


def _cumhazard(likelihood: Likelihood, theta: Array, time: Array | float) -> Array:
    return -likelihood.law.lifetime(likelihood.row_predictors(theta)).log_sf(np.asarray(time))


def _pass_fail(failures: int, units: int, cumhazard: float) -> tuple[float, float]:
    """Return P(D >= d) and P(D <= d) for a binomial D, which give Clopper and Pearson's bounds."""
    count = stats.binom(units, -np.expm1(-cumhazard))
    return count.sf(failures - 1), count.cdf(failures)


def _stopped_at_failure(failures: int, exposure: float, cumhazard: float) -> tuple[float, float]:
    """Return the tails of the total cumulative hazard, a gamma of shape d: chi-square bounds."""
    total = exposure * cumhazard
    return special.gammainc(failures, total), special.gammaincc(failures, total)


def _stopped_at_time(
    failures: Array, exposures: Array, log_weights: Array, cumhazard: float
) -> tuple[float, float]:
    """Return the tails of the exposure per failure, from the rule of ``_outcomes_beyond``."""
    longer = np.exp(log_weights + special.xlogy(failures, cumhazard) - exposures * cumhazard).sum()
    return 1 - longer, longer


def _outcomes_beyond(per_failure: float, units: int) -> Array:
    """Return a quadrature rule for the results with at least a given exposure per failure.

    With time measured by the cumulative hazard and the test ending at 1, let d of n units fail at
    times whose sum is s. The exposure is e = s + n - d, and (d, s) has the density

        C(n, d) H^d exp(-H e) B_d(s),

    where B_d, the density of a sum of d uniforms, is the B-spline with knots 0, ..., d. The three
    lines of the result hold d, e, and the log of the weight times C(n, d) B_d(s).
    """
    nodes, weights = special.roots_sh_legendre(_NODES)
    # A test without failures counts: its lives are the longest.
    rule = [np.array([[0.0], [units], [0.0]])]
    for d in range(1, min(units, int(units / per_failure)) + 1):
        knots = np.arange(d + 1.0)
        edges = np.unique(np.maximum(knots, per_failure * d - (units - d)))
        widths = np.diff(edges)[:, None]
        sums = (edges[:-1, None] + widths * nodes).ravel()
        masses = (widths * weights).ravel() * interpolate.BSpline.basis_element(knots)(sums)
        log_choices = -np.log1p(units) - special.betaln(d + 1, units - d + 1)
        rule.append(
            np.array([np.full(len(sums), d), sums + units - d, np.log(masses) + log_choices])
        )
    return np.hstack(rule)
