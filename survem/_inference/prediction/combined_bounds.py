"""Profile and calibrated bounds of averages and contrasts.

A profile interval is the range of a quantity over the region of theta that the likelihood-ratio
test accepts. A contrast can have several local extremes there: a difference is small if the two
groups are alike, and also if hardly a unit of either fails. So a search that goes out from the
estimate is checked by climbing along the region's edge from several other points.
"""

from collections.abc import Collection, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from survem._errors import DataError, warn
from survem._estimators.stacked import maximise_each
from survem._families.parameters import THRESHOLD
from survem._inference.bounds.methods import LikelihoodBounds
from survem._inference.fit import Fit
from survem._inference.hypotheses import Hypotheses
from survem._inference.prediction.mean_hypotheses import OfAverage, OfDifference, OfMeans, OfRatio
from survem._inference.prediction.means import chained, mean_for
from survem._inference.prediction.prediction import NewRows, Question
from survem._inference.prediction.quantities import quantities_of
from survem._inference.signed_root import Solved
from survem._likelihood.stack import Stack, copies_of
from survem._likelihood.sums import Derivatives
from survem._numerics.links import Link
from survem._types import Array, Average, Seed

# A bound is checked unless it is this near to Wald's, as a proportion of the latter's reach.
_NEARLY_LINEAR = 0.1
_CLIMBS = 3
HYPOTHESES: dict[str, type[OfMeans]] = {
    "average": OfAverage,
    "ratio": OfRatio,
    "difference": OfDifference,
}


class Estimand(NamedTuple):
    """What is estimated: an ``"average"`` of one set of rows, or a contrast of two sets."""

    kind: str
    sets: Sequence[tuple[NewRows, Question]]
    average: Average

    @property
    def has_histories(self) -> bool:
        """Whether any covariates vary with time."""
        return any(rows.paths is not None for rows, _ in self.sets)


class _Heights(NamedTuple):
    """Multiples of one quantity, to be maximised as the likelihoods of a ``Stack`` are."""

    hypotheses: OfMeans
    cell: int
    factors: Array

    def evaluate(self, thetas: Array, held: Collection[str]) -> Derivatives:
        found = self.hypotheses.values_at(thetas, np.full(len(thetas), self.cell), 2)
        return chained(found, self.factors * found.value, self.factors, 0 * self.factors)

    def take(self, keep: Array) -> Stack:
        return self._replace(factors=self.factors[keep])


class CombinedBounds(LikelihoodBounds):
    """One method's bounds for the averages and contrasts of one fit."""

    def __init__(self, fit: Fit, method: str, nrep: int | None, rng: Seed) -> None:
        super().__init__(fit, method, nrep, rng)
        self._edge = cache(self._parameter_ends)
        self._copies = cache(partial(copies_of, self.root.likelihood))

    def columns(
        self, estimand: Estimand, link: Link, quantiles: Sequence[float], wald: dict[str, Array]
    ) -> dict[str, Array]:
        """Replace the ends and any p-value in the columns of a Wald table.

        ``link`` gives the range of the values, and ``quantiles`` come from ``normal_quantiles``.
        """
        fit, question, predicted = self.fit, estimand.sets[0][1], wald["predicted"]
        self._check_threshold(estimand)
        found, width = {name: np.array(x) for name, x in wald.items()}, question.at.shape[1]
        known = ~np.isnan(predicted).reshape(-1, width)
        if question.which == "quantile":
            known &= ((question.at > 0) & (question.at < 1))[: len(known)]
        if not known.any() or not self.root.problem.coordinates.size:
            return found
        means = [mean_for(fit, self.root.free_slots, *x, estimand.average) for x in estimand.sets]
        cells = np.flatnonzero(known)
        keys = [cells % width, *(mean.rows_of(cells)[:, 0] for mean in means)]
        _, firsts, same = np.unique(keys, return_index=True, return_inverse=True, axis=1)
        hypotheses = HYPOTHESES[estimand.kind](fit, means, cells[firsts], link.lowest)

        def record(name: str, indices: Array, values: Array) -> None:
            distinct = found[name][cells[firsts]]
            distinct[indices] = values
            found[name][cells] = distinct[same.ravel()]

        ends = zip(("ci_lower", "ci_upper"), quantiles, (link.lowest, link.highest), strict=True)
        for name, z, limit in ends:
            # An estimate at the end of its range is its own bound on that side.
            (indices,) = np.nonzero(hypotheses.uncertain & (predicted[cells[firsts]] != limit))
            found[name][predicted == limit] = limit
            if np.isfinite(z) and len(indices):
                (values,) = self.solve(hypotheses, indices, [z])
                record(name, indices, hypotheses.invert(values, indices))
        if "pvalue" in found:
            (indices,) = hypotheses.uncertain.nonzero()
            record("pvalue", indices, pvalues := self.pvalues(hypotheses, indices, 0.0))
            if np.isnan(pvalues).any():
                warn(
                    "No parameters were found at which the two predictions are equal, so the "
                    "p-value is NaN. Use the confidence interval."
                )
        return found

    def profile(
        self, hypotheses: Hypotheses, indices: Array, levels: Array, near: Solved | None = None
    ) -> Solved:
        """Solve r = level, and go further wherever the region does. The levels are all equal."""
        assert isinstance(hypotheses, OfMeans)
        solved, level = self.root.solve(hypotheses, indices, levels, near), levels[0]
        reach = (hypotheses.start[indices] - solved.values) / hypotheses.se[indices]
        # With an estimated threshold, a climb could leave the region that has a maximum.
        if not level or self.root.region:
            return solved
        for line in np.flatnonzero(np.abs(reach - level) > _NEARLY_LINEAR * abs(level)):
            end = Solved(solved.values[line], solved.thetas[line])
            found = self._furthest(hypotheses, indices[line], level, end)
            solved.values[line], solved.thetas[line] = found
        return solved

    def _furthest(self, hypotheses: OfMeans, index: int, level: float, end: Solved) -> Solved:
        """Climb along the region's edge, from the search's end and from the furthest other points.

        Each climb maximises the quantity, subject to l(theta) = l(the estimate) - level^2 / 2.
        """
        root, outward = self.root, -np.sign(level)
        points = np.vstack([end.thetas, self._edge(abs(level))])
        values = outward * hypotheses.values_at(points, np.full(len(points), index), 1).value
        if np.any(values[1:] == np.inf):
            return Solved(outward * np.inf, end.thetas)
        chosen = np.append(0, 1 + np.argsort(-values[1:])[:_CLIMBS])
        # A bound that is near 0 must be found to as many digits as any other.
        factors = outward / np.clip(np.abs(values[chosen]), 1e-6 * hypotheses.se[index], 1.0)
        coordinates, least = root.problem.coordinates, root.estimate.values[-1] - level**2 / 2

        def above_edge(thetas: Array, *_: Any) -> Derivatives:
            found = self._copies(len(thetas)).evaluate(thetas, coordinates.held)
            return found._replace(value=found.value - least)

        heights = _Heights(hypotheses, index, factors)
        runs = maximise_each(heights, coordinates, points[chosen], 1e-4, above_edge, True)
        reached = np.where(np.isfinite(runs.value), runs.value / np.abs(factors), -np.inf)
        best = reached.argmax()
        # An infinite end may show only that the constrained fits failed on the way.
        is_better = (
            runs.settled[best] if np.isinf(end.values) else reached[best] > outward * end.values
        )
        return Solved(outward * reached[best], runs.theta[best]) if is_better else end

    def _parameter_ends(self, reach: float) -> Array:
        """Return the constrained fits at both ends of each parameter's profile interval."""
        positions = np.flatnonzero(self.fit.profiled_smoothly).repeat(2)
        levels = np.resize([reach, -reach], len(positions))
        return np.vstack(
            [
                self.root.solve(self.fit.hypotheses, positions[part], levels[part]).thetas
                for part in self.root.batches(len(positions))
            ]
        )

    def _check_threshold(self, estimand: Estimand) -> None:
        """Refuse times that an estimated threshold may not have reached, where a curve is flat."""
        fit, region = self.fit, self.root.region
        if region is None:
            return
        first_failure = fit.data.ceilings.get(THRESHOLD.name, 0.0) * region.of_whole_unit
        for _, question in estimand.sets:
            of_time = quantities_of(fit.law)[question.which].argument == "times"
            if of_time and np.any((question.at > 0) & (question.at <= first_failure)):
                raise DataError(
                    "With an estimated threshold, an average or a contrast has profile bounds only "
                    f"after the first failure, at {first_failure:g}. Give later times, or give "
                    "threshold= a known value."
                )
        if region.caveat:
            warn(region.caveat)
