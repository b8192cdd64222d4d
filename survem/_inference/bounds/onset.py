"""Profile bounds on predictions at times that an estimated threshold may not have reached.

At such a time a prediction has no slope at some of the fits that the data allow, so the search for
a bound starts from the fit with the earliest threshold, and not from the estimate.
"""

from collections.abc import Callable

import numpy as np

from survem._estimators.newton import newton
from survem._families.parameters import THRESHOLD
from survem._inference.fit import Fit
from survem._inference.hypotheses import Hypotheses
from survem._inference.signed_root import SignedRoot, Solved
from survem._types import Array


class EarlyBounds:
    """The profile interval of the threshold, from ``earliest`` to ``latest``."""

    def __init__(self, fit: Fit, z: float) -> None:
        self._root, position = fit.signed_root, fit.layout.names.index(THRESHOLD.name)
        ends = self._root.solve(fit.hypotheses, np.full(2, position), np.array([z, -z]))
        self.earliest, self.latest = np.minimum(np.exp(ends.values), fit.ranges[position, 1])
        self._earliest_fit = ends.thetas[0]

    def bounds(
        self,
        hypotheses_for: Callable[[SignedRoot], Hypotheses],
        level: float,
        times_of_rates: Array | None,
    ) -> Array:
        """Return where r equals the level, for each cell of the hypotheses that ``pose`` gives.

        ``times_of_rates`` are the cells' times, if the prediction is a hazard or a density.
        """
        root, hypotheses = self._root, hypotheses_for(self._root)
        indices = np.arange(len(hypotheses.start))
        near = _values_at(self._earliest_fit, hypotheses, indices)
        found = np.full(len(indices), np.nan)
        if times_of_rates is not None and root.region and root.region.corner:
            found = np.array(
                [
                    self._at_jump(hypotheses_for, *index, level)
                    for index in enumerate(times_of_rates)
                ]
            )
            (jumps,) = np.isfinite(found).nonzero()
            if len(jumps):
                # The search goes on only where a larger shape does better than the jump.
                roots, thetas = root.at(
                    hypotheses, jumps, found[jumps], near.thetas[jumps], False, 1e-3
                )
                near.values[jumps], near.thetas[jumps] = found[jumps], thetas
                found[jumps[roots > level + 1e-3]] = np.nan
        if (left := np.isnan(found)).any():
            begin = Solved(near.values[left], near.thetas[left])
            found[left] = root.solve(
                hypotheses, indices[left], np.full(left.sum(), level), begin
            ).values
        return found

    def _at_jump(
        self,
        hypotheses_for: Callable[[SignedRoot], Hypotheses],
        index: int,
        time: float,
        level: float,
    ) -> float:
        """Bound a rate among the fits of shape 1 whose hazard jumps from 0 just before the time.

        The result is NaN if the data reject all of these fits.
        """
        assert self._root.region is not None and self._root.region.corner is not None
        held = self._root.region.corner | {THRESHOLD.name: np.log(time) - 1e-12}
        root = SignedRoot(self._root.likelihood, self._root.estimate, held)
        run = newton(root.problem, root.estimate.theta)
        if not root.estimate.values[-1] - run.value < level**2 / 2:
            return np.nan
        hypotheses = hypotheses_for(root)
        indices = np.array([index])
        near = _values_at(run.theta, hypotheses, indices)
        return root.solve(hypotheses, indices, np.array([level]), near).values.item()


def _values_at(theta: Array, hypotheses: Hypotheses, indices: Array) -> Solved:
    """Return a theta with the value of each cell there, or a value close to it, to start from."""
    thetas, guesses = np.tile(theta, (len(indices), 1)), hypotheses.start[indices]
    return Solved(guesses + hypotheses.excess(thetas, indices, guesses, 1).value, thetas)
