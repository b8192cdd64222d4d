"""Calibrated bounds: the signed root r is referred to its simulated distribution.

With few failures, r is not standard normal. To test a value g, samples are simulated from the
constrained fit at g, and each gives a root r*. The p-value is the proportion of the r* that are at
least as extreme as the observed r(g). The bound is the g whose p-value equals the tail probability,
so it inverts a parametric bootstrap test. The search starts from the profile bound, and takes a few
rounds of simulation.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

from survem._data.observations import in_any_member
from survem._errors import DataError, warn
from survem._estimators.stacked import maximise_each
from survem._inference.bounds.exact import ExactTest
from survem._inference.bounds.stopped import StoppedAtFailure
from survem._inference.hypotheses import Hypotheses
from survem._inference.resampling.resample import resampler, rows_per_resample
from survem._inference.signed_root import SignedRoot, Solved, signed_root
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.stack import STACK_ROWS, stack_of
from survem._likelihood.sums import Derivatives
from survem._limits import REPLICATES, require_count
from survem._numerics.streams import OneStream
from survem._types import Array, Seed

NREP = 1_999
_FIT_TOLERANCE = 1e-3
# The level has settled once it moves by a fraction of its Monte Carlo error.
_SETTLED, _MOST_ROUNDS = 0.02, 8
# Signed roots that differ by less are equal, but for the tolerance of their fits.
_TIE = 1e-4
_WARN_BELOW_FRACTION_USED = 0.75


class Calibration:
    """The calibration of one fit. Every round reuses one seed, so that a bound moves smoothly."""

    def __init__(self, root: SignedRoot, nrep: int | None, rng: Seed) -> None:
        self._root, likelihood = root, _in_standard_form(root.likelihood)
        self._likelihood = likelihood
        self._nrep = NREP if nrep is None else require_count("nrep", nrep, REPLICATES)
        self._seed = np.random.default_rng(0 if rng is None else rng).integers(2**63)
        self._stopped = StoppedAtFailure.of(likelihood, root.inside(root.estimate.theta))
        self._exact = ExactTest.of(likelihood, root.estimate.theta, self._stopped is not None)
        self._batch = math.ceil(2 * STACK_ROWS / rows_per_resample(likelihood))
        #: The least proportion of replicates that had a maximum, in the rounds that set a bound.
        self.fraction_used = 1.0

    def roots(self, hypotheses: Hypotheses, index: int, value: float, theta: Array) -> Array:
        """Simulate from a theta under the hypothesis, and return the r of each usable replicate."""
        root, rng, found = self._root, np.random.default_rng(self._seed), []
        likelihood, coordinates = self._likelihood, root.problem.coordinates
        if self._stopped is None:
            draw = resampler("parametric", likelihood, theta)
        else:
            draw = partial(self._stopped.draw, theta)

        def constraint(thetas: Array, places: Array, order: int) -> Derivatives:
            return hypotheses.excess(thetas, np.full(len(places), index), np.array(value), order)

        for first in range(0, self._nrep, self._batch):
            samples = draw(OneStream(rng, min(self._batch, self._nrep - first)))
            # With a known shape, a sample without failures is evidence of long lives. Otherwise
            # it gives no bound, and so none that errs on either side.
            fails = samples.total(in_any_member(samples.data.failed)) > 0
            fitted = fails | _has_known_shape(likelihood)
            found.append(np.zeros(np.count_nonzero(~fitted)))
            if not fitted.any():
                continue
            stack, places = stack_of(likelihood, samples).take(fitted), np.arange(fitted.sum())
            starts = np.tile(root.inside(theta), (len(places), 1))
            null = maximise_each(stack, coordinates, starts, _FIT_TOLERANCE, constraint, True)
            free = maximise_each(stack, coordinates, starts, _FIT_TOLERANCE, value_only=True)
            roots = signed_root(constraint(free.theta, places, 1).value, free.value, null.value)
            found.append(roots[null.settled & free.settled & ~np.isnan(roots)])
        return np.concatenate([[], *found])

    def bound(
        self,
        hypotheses: Hypotheses,
        index: int,
        level: float,
        near: Solved,
        solve: Callable[..., Solved],
    ) -> float:
        """Move the profile bound ``near``, where r = ``level``, to where its p-value is the tail.

        The tail is Phi(-|level|). Ties count as extreme. The search moves the ``critical`` value of
        |r|, and bisects once it has both an accepted and a rejected one. ``solve`` finds where r
        has that value, as ``SignedRoot.solve`` does.
        """
        tail, side, indices = special.ndtr(-abs(level)), np.sign(level), np.array([index])
        if self._exact is not None and np.isfinite(near.values[0]):
            critical = self._exact.critical_root(tail, near.thetas[0])
            if critical == np.inf:
                return -side * np.inf
            return solve(hypotheses, indices, np.array([side * critical]), near).values.item()
        critical, accepted, rejected, fraction_used = abs(level), -np.inf, np.inf, 1.0
        for attempt in range(_MOST_ROUNDS):
            if np.isinf(near.values[0]):
                break
            roots = np.sort(side * self.roots(hypotheses, index, near.values[0], near.thetas[0]))
            fraction_used = len(roots) / self._nrep
            if tail * (len(roots) + 1) < 1 - 1e-9:
                raise DataError(
                    f"{len(roots):,} of {self._nrep:,} replicates have a maximum, which is too "
                    f"few for a tail of {tail:.2g}. Raise nrep, the number of simulated samples."
                )
            step = _step_outward(roots, critical - _TIE, tail, first=attempt == 0)
            accepted, rejected = (critical, rejected) if step > 0 else (accepted, critical)
            settled = abs(step) < _SETTLED or rejected - accepted < _SETTLED
            if abs(step) < _SETTLED or accepted < critical + step < rejected:
                critical += step
            else:
                critical = rejected if settled else (accepted + rejected) / 2
            near = solve(hypotheses, indices, np.array([side * critical]), near)
            if settled:
                break
        self.fraction_used = min(self.fraction_used, fraction_used)
        return float(near.values[0])

    def pvalue(
        self, hypotheses: Hypotheses, index: int, value: float, observed: float, theta: Array
    ) -> float:
        """Return twice the smaller tail of the ``observed`` r, whose constrained fit is theta."""
        roots = self.roots(hypotheses, index, value, theta)
        extreme = min(np.sum(side * (roots - observed) >= -_TIE) for side in (1, -1))
        return min(2 * (1 + extreme) / (1 + len(roots)), 1.0)

    def warn_if_many_failed(self) -> None:
        """Warn if a bound rests on a selection of the replicates."""
        if self.fraction_used < _WARN_BELOW_FRACTION_USED:
            warn(
                f"{1 - self.fraction_used:.0%} of the calibration's replicates have no maximum "
                "and are left out, so the bound holds only among samples that have a maximum."
            )


def _step_outward(roots: Array, observed: float, tail: float, first: bool) -> float:
    """Return how far the observed r must move for its p-value among sorted roots to be the tail.

    If r is a pivot, that is the distance to the roots' quantile. Where a count of failures all but
    decides r, the quantile moves with the observed r and stays close to it over a wide range. The
    normal score of the p-value still shows how far there is to go.
    """
    ranks = np.arange(len(roots), 0, -1) / (len(roots) + 1)
    to_quantile = np.interp(-tail, -ranks, roots) - observed
    by_score = special.ndtri(np.interp(observed, roots, ranks)) - special.ndtri(tail)
    beyond_all = not roots[0] < observed < roots[-1]
    return (
        to_quantile if beyond_all or (first and abs(to_quantile) > abs(by_score) / 2) else by_score
    )


def _has_known_shape(likelihood: Likelihood) -> bool:
    """Tell whether there is one parameter, or all that is estimated scales time or the hazard."""
    free = [slot.parameter for slot in likelihood.layout.slots if slot.known is None]
    return len(free) == 1 or all(p.is_log_time or p.is_log_rate or p.is_shift for p in free)


def _in_standard_form(likelihood: Likelihood) -> Likelihood:
    """Sort the rows and merge equal ones, so that a bound depends on the units alone."""
    data = likelihood.data
    if data.clustered:
        return likelihood
    lines = np.vstack([data.identifiers(), *likelihood.covariates.values()])
    _, rows, same = np.unique(lines, return_index=True, return_inverse=True, axis=1)
    counts = np.bincount(same.ravel(), data.counts)
    return likelihood.resampled(rows[counts > 0], counts[counts > 0])
