"""The signed root of the likelihood ratio, when the maximum is at infinity.

A profile needs no limit. It is measured from the supremum, and its constrained fits are free to
recede. It only must start from a finite point, where the likelihood still has a slope.
"""

from dataclasses import replace

import numpy as np
from scipy import optimize

from survem._estimators.estimate import Estimate
from survem._inference.hypotheses import Hypotheses
from survem._inference.signed_root import FIT_TOLERANCE, SignedRoot, Solved
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.recession import LimitLayout
from survem._types import Array, Value

# How far below the supremum a profile starts, and how far below lies what stands for the estimate.
_START_DROP, _ESTIMATE_DROP = 0.5, 1e-9


class RootAtInfinity(SignedRoot):
    """The function r in the plain ``likelihood``, for an ``estimate`` in the layout ``limit``."""

    def __init__(self, likelihood: Likelihood, estimate: Estimate, limit: LimitLayout) -> None:
        near, far = (
            _distance_below(likelihood, estimate, limit, x) for x in (_START_DROP, _ESTIMATE_DROP)
        )
        self._start, end = (limit.finite_theta(estimate.theta, x) for x in (near, far))
        #: For each path, three points at equal steps. All are as good as the supremum.
        self._beyond = [
            [limit.finite_theta(end, step * (far - near) / 2, paths) for step in range(3)]
            for paths in limit.every_path()
            if all(path.open_side is None and path.speed == 1 for path in paths.values())
        ]
        super().__init__(likelihood, replace(estimate, path=end[None]))
        if self._other_starts:
            self._other_starts = [*self._other_starts, self.inside(self._start)]

    def inside(self, theta: Array) -> Array:
        return super().inside(self._start if np.array_equal(theta, self.estimate.theta) else theta)

    def at(
        self,
        hypotheses: Hypotheses,
        indices: Array,
        values: Array,
        starts: Array,
        thorough: bool,
        tol: Value = FIT_TOLERANCE,
    ) -> tuple[Array, Array]:
        if self._other_starts:
            return super().at(hypotheses, indices, values, starts, thorough, tol)
        # A fit that has receded cannot come back, and no other start would show that it should.
        fresh = np.tile(self._start, (len(indices), 1))
        roots, thetas = super().at(hypotheses, indices, values, fresh, thorough, tol)
        # One long move onto the constraint may leave the model, as when a spline turns downward.
        if (failed := np.isnan(roots) & (starts != fresh).any(axis=1)).any():
            own_tol = np.broadcast_to(tol, len(indices))[failed]
            roots[failed], thetas[failed] = super().at(
                hypotheses, indices[failed], values[failed], starts[failed], thorough, own_tol
            )
        return roots, thetas

    def solve(
        self, hypotheses: Hypotheses, indices: Array, levels: Array, near: Solved | None = None
    ) -> Solved:
        thetas = np.tile(self.estimate.theta, (len(indices), 1))
        solved = Solved(np.where(levels > 0, -np.inf, np.inf), thetas)
        if (left := ~self._runs_off(hypotheses, indices, -np.sign(levels))).any():
            near = near and Solved(near.values[left], near.thetas[left])
            found = super().solve(hypotheses, indices[left], levels[left], near)
            solved.values[left], solved.thetas[left] = found
        return solved

    def _runs_off(self, hypotheses: Hypotheses, indices: Array, sides: Array) -> Array:
        """Tell which quantities go on moving to their side along some path, at no cost."""
        runs_off, values = np.zeros(len(indices), bool), hypotheses.start[indices]
        for points in self._beyond:
            thetas = (np.tile(theta, (len(indices), 1)) for theta in points)
            excess = [sides * hypotheses.excess(x, indices, values, 1).value for x in thetas]
            first, second = np.diff(excess, axis=0)
            moves = first > 0.01 * np.minimum(hypotheses.se[indices], 1.0)
            runs_off |= moves & ((second > first / 2) | (first == np.inf))
        return runs_off


def _distance_below(
    likelihood: Likelihood, estimate: Estimate, limit: LimitLayout, drop: float
) -> float:
    """Return the distance along the central path at which the log-likelihood lacks ``drop``."""
    supremum = estimate.values[-1]
    drop = max(drop, 1e-12 * abs(supremum))

    def excess(distance: float) -> float:
        gap = supremum - likelihood.evaluate(limit.finite_theta(estimate.theta, distance), 0).value
        return float(np.log(np.clip(np.nan_to_num(gap, nan=np.inf) / drop, 1e-3, 1e3)))

    side, last = np.sign(excess(0.0)), 0.0
    for distance in side * 2.0 ** np.arange(-2, 12):
        if excess(distance) * side <= 0:
            return optimize.brentq(excess, last, distance, rtol=1e-3)
        last = distance
    # Backward, the likelihood may never fall so far.
    return max(last, 0.0)
