"""Profile-likelihood intervals, through the signed root of the likelihood ratio.

The profile log-likelihood of a quantity g is l_p(g), the maximum of l(theta) subject to g(theta) =
g. The signed root

    r(g) = sign(the estimate of g - g) sqrt(2 (l(the estimate) - l_p(g)))

is asymptotically standard normal at the true g. The likelihood-ratio interval therefore runs from
r(g) = z to r(g) = -z (Meeker and Escobar, 1998). r is nearly linear in g, so the secant method
finds these ends in a few steps. Each step is a constrained fit, and the fits for many ends run
together in one array. A value that r is to reach is called a *level*.
"""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from survem._errors import warn
from survem._estimators.covariance import SANDWICHES
from survem._estimators.estimate import Estimate, search_of
from survem._estimators.newton import newton
from survem._estimators.problem import FreeCoordinates, Problem
from survem._estimators.stacked import maximise_each
from survem._estimators.starts import data_starts, moved, open_boundaries
from survem._families.parameters import FAR, Point
from survem._inference.bounded_region import bounded_region, on_spike, profile_coordinates
from survem._inference.hypotheses import Hypotheses, OfPredictions
from survem._inference.secant import SecantSearch
from survem._likelihood.law import Law
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.stack import STACK_ROWS, copies_of
from survem._likelihood.sums import Derivatives
from survem._types import Array, Predictors, Value

#: How near its maximum a constrained fit comes, in standard errors.
FIT_TOLERANCE = 1e-5
_MOST_STEPS = 80


class Solved(NamedTuple):
    """The end of each search, and its last constrained fit, of shapes (m,) and (m, p).

    An end is infinite if r never reaches its level.
    """

    values: Array
    thetas: Array


def signed_root(sign: Value, maximum: Value, constrained: Value) -> Array:
    """Return sign * sqrt(2 (the maximum log-likelihood - that under the hypothesis))."""
    return np.sign(sign) * np.sqrt(2 * np.maximum(maximum - constrained, 0.0))


def warn_if_robust(cov_types: Iterable[str], what: str, instead: str = "wald_test uses") -> None:
    """Warn that a likelihood ratio ignores the robust covariance that the user asked for."""
    if {*cov_types} & {*SANDWICHES}:
        warn(
            f"{what} takes the model as true and the units as independent. {instead} the robust "
            "covariance."
        )


class SignedRoot:
    """The function r of one fit, which falls as g rises.

    An end point, and any parameter that the data do not identify, stay at their estimates. With an
    estimated threshold, the profile keeps to ``region``. ``held`` gives link values that the
    profile holds as well, on that region's edge.
    """

    def __init__(
        self, likelihood: Likelihood, estimate: Estimate, held: Point | None = None
    ) -> None:
        self.likelihood, self.estimate, self.layout = likelihood, estimate, likelihood.layout
        end_point, boundary = self.layout.end_point, estimate.boundary
        self.problem = Problem(likelihood, {end_point: estimate.theta[-1]} if end_point else {})
        self.problem = self.problem.holding(held or {})
        if boundary is not None and boundary.unidentified:
            self.problem = self.problem.restricted_to(boundary)
        starts = data_starts(self.problem)
        self._centre = self.layout.levels(starts[0])
        self._boundaries = open_boundaries(self.problem)
        several = len(starts) > 1 or self._boundaries
        self._other_starts = (
            starts if several and search_of(self.problem).accepts_higher_maximum else []
        )
        self.region = bounded_region(likelihood, estimate.theta)
        self._on_spike = on_spike(likelihood) if self.region else None
        self._thresholds = self.problem.free_thresholds
        changes = [x for each in self._thresholds for x in profile_coordinates(likelihood, each)]
        if self.region and self.region.restriction and not held:
            changes.append(self.region.restriction)
            ((_, corner),) = self._on_boundaries
            self._other_starts = [self.inside(estimate.theta), corner]
        self._coordinates = FreeCoordinates(
            self.problem, [*changes, *likelihood.reparameterisations]
        )

    @property
    def free_slots(self) -> list[int]:
        """The numbers of the slots in which a constrained fit may move."""
        slots, held = enumerate(self.layout.slots), self.problem.held
        return [i for i, slot in slots if slot.known is None and slot.parameter.name not in held]

    def batches(self, count: int, size: int | None = None) -> list[slice]:
        """Split some searches into batches, by default as large as one stack of fits may be."""
        size = size or max(STACK_ROWS // self.likelihood.n_rows, 2)
        return [slice(first, first + size) for first in range(0, count, size)]

    @cached_property
    def _on_boundaries(self) -> list[tuple[float, Array]]:
        """The drop to each boundary's own maximum, and a theta just inside it."""
        problem = self.problem
        if self.region and self.region.corner:
            corner = problem.holding(self.region.corner)
            runs = [newton(corner, data_starts(corner)[0])]
        else:
            starts = [(x, moved(problem, self._other_starts[0], x.held)) for x in self._boundaries]
            runs = [newton(problem.restricted_to(boundary), start) for boundary, start in starts]
        return [(self.estimate.values[-1] - run.value, self.inside(run.theta)) for run in runs]

    @cached_property
    def _without_threshold(self) -> list[tuple[float, Array]]:
        """The drop to the maximum with each estimated threshold at 0, and the theta there."""
        problems = [self.problem.restricted_to(each.at_zero) for each in self._thresholds]
        runs = [newton(problem, data_starts(problem)[0]) for problem in problems]
        return [(self.estimate.values[-1] - x.value, x.theta) for x in runs if x.is_maximum]

    def open_ends(self, level: float) -> Array:
        """Tell which parameters have no lower or no upper end at |r| = level, of shape (p, 2).

        If the data do not reject the region's corner, the parameters that define it reach the edge
        of the region, and a search would only close in on that edge.
        """
        is_open = np.zeros((self.layout.size, 2), bool)
        if self.region and self.region.corner and self._on_boundaries[0][0] < level**2 / 2:
            levels = self.layout.levels(self.estimate.theta)
            for name, edge in self.region.corner.items():
                is_open[self.layout.names.index(name), int(edge > levels[name])] = True
        return is_open

    def inside(self, theta: Array) -> Array:
        """Move a theta off any boundary, where the gradient vanishes and a fit would stay."""
        for boundary in self._boundaries:
            levels, near = self.layout.levels(theta), {}
            for name, edge in boundary.held.items():
                side = np.sign(edge - self._centre[name])
                if side * (levels[name] - self._centre[name]) > 5:
                    near[name] = self._centre[name] + 5 * side
            if near:
                theta = moved(self.problem, np.clip(theta, -FAR, FAR), near)
        return theta

    def at(
        self,
        hypotheses: Hypotheses,
        indices: Array,
        values: Array,
        starts: Array,
        thorough: bool,
        tol: Value = FIT_TOLERANCE,
    ) -> tuple[Array, Array]:
        """Return r at m values, or NaN where no fit converges, and the constrained fits.

        ``starts`` has the shape (m, p). ``thorough`` also tries the model's other starts, and keeps
        the highest maximum. ``tol`` is the accuracy of a fit, in standard errors.
        """
        others = self._other_starts if thorough else []
        tried = [starts, *(np.tile(each, (len(indices), 1)) for each in others)]
        all_indices, all_values = np.tile(indices, len(tried)), np.tile(values, len(tried))

        def constraint(thetas: Array, places: Array, order: int) -> Derivatives:
            c = hypotheses.excess(thetas, all_indices[places], all_values[places], order)
            unit = units[places, None]
            return Derivatives(c.value / unit[:, 0], c.gradient / unit, c.hessian / unit[..., None])

        units = np.tile(self._units(hypotheses, indices, values), len(tried))
        found = maximise_each(
            copies_of(self.likelihood, len(all_indices)),
            self._coordinates,
            np.concatenate(tried),
            np.tile(np.broadcast_to(tol, len(indices)), len(tried)),
            constraint,
            value_only=True,
            is_lost=self._on_spike,
        )
        profile = np.where(found.settled, found.value, -np.inf).reshape(len(tried), -1)
        best = profile.argmax(axis=0) * len(indices) + np.arange(len(indices))
        estimates = np.tile(self.estimate.theta, (len(indices), 1))
        excess = hypotheses.excess(estimates, indices, values, 1).value
        roots = signed_root(excess, self.estimate.values[-1], found.value[best])
        return np.where(found.settled[best], roots, np.nan), found.theta[best]

    def _units(self, hypotheses: Hypotheses, indices: Array, values: Array) -> Array:
        """Return the unit in which each constraint is met to a tolerance.

        Behind a large threshold the log of a time hardly moves, so its unit is its gradient's size.
        """
        if self.region is None:
            return np.ones(len(indices))
        thetas = np.tile(self.inside(self.estimate.theta), (len(indices), 1))
        excess = hypotheses.excess(thetas, indices, values, 1)
        gradient = self._coordinates.chain_rule(excess, self._coordinates.of(thetas), 1).gradient
        sizes = np.linalg.norm(gradient, axis=1)
        return np.where(sizes > 0, np.minimum(sizes, 1.0), 1.0)

    def along(self, hypotheses: Hypotheses, index: int, values: Array) -> Array:
        """Return r at rising values, each fit starting from its neighbour's toward the estimate."""
        roots, middle = np.empty(len(values)), np.searchsorted(values, hypotheses.start[index])
        for outward in (range(middle, len(values)), range(middle - 1, -1, -1)):
            start = self.inside(self.estimate.theta)[None, :]
            for i in outward:
                (roots[i],), theta = self.at(
                    hypotheses, np.array([index]), values[[i]], start, False, 1e-3
                )
                start = start if np.isnan(roots[i]) else theta
        return roots

    def solve(
        self, hypotheses: Hypotheses, indices: Array, levels: Array, near: Solved | None = None
    ) -> Solved:
        """Return where r equals each level, going out from the estimate or from nearby values."""
        if near is None:
            inside = np.tile(self.inside(self.estimate.theta), (len(indices), 1))
            near = Solved(hypotheses.start[indices], inside)
        solved = self._reached_without_threshold(hypotheses, indices, levels, near)
        (left,) = np.isnan(solved.values).nonzero()
        if len(left):
            begin = Solved(near.values[left], near.thetas[left])
            found = self._secant(hypotheses, indices[left], levels[left], begin, False)
            solved.values[left], solved.thetas[left] = found
        if self._other_starts:
            self._check_other_starts(hypotheses, indices, levels, solved)
            self._check_boundaries(hypotheses, indices, levels, solved, self._on_boundaries)
        self._check_boundaries(hypotheses, indices, levels, solved, self._without_threshold)
        return solved

    def _reached_without_threshold(
        self, hypotheses: Hypotheses, indices: Array, levels: Array, near: Solved
    ) -> Solved:
        """Find the ends that are infinite at a threshold of 0, if the data do not reject that.

        The log of the threshold itself has such an end. The other ends are NaN.
        """
        solved = Solved(np.full(len(indices), np.nan), near.thetas.copy())
        for drop, theta in self._without_threshold:
            thetas = np.tile(theta, (len(indices), 1))
            beyond = hypotheses.excess(thetas, indices, near.values, 1).value
            reached = (beyond * levels == -np.inf) & (drop < levels**2 / 2)
            solved.values[reached] = beyond[reached]
            solved.thetas[reached] = np.maximum(theta, -FAR)
        return solved

    def _check_other_starts(
        self, hypotheses: Hypotheses, indices: Array, levels: Array, solved: Solved
    ) -> None:
        """Go on from any root at which another local maximum has taken over."""
        (finite,) = np.isfinite(solved.values).nonzero()
        if not len(finite):
            return
        values, starts = solved.values[finite], solved.thetas[finite]
        roots, thetas = self.at(hypotheses, indices[finite], values, starts, True, 1e-3)
        wrong = np.abs(roots) < np.abs(levels[finite]) - 1e-4
        if len(again := finite[wrong]):
            begin = Solved(values[wrong], thetas[wrong])
            found = self._secant(hypotheses, indices[again], levels[again], begin, True)
            solved.values[again], solved.thetas[again] = found

    def _check_boundaries(
        self,
        hypotheses: Hypotheses,
        indices: Array,
        levels: Array,
        solved: Solved,
        maxima: list[tuple[float, Array]],
    ) -> None:
        """Take in a boundary that lies beyond a root and is not rejected."""
        for drop, theta in maxima if np.isfinite(solved.values).any() else ():
            thetas = np.tile(theta, (len(indices), 1))
            beyond = hypotheses.excess(thetas, indices, solved.values, 1).value
            (again,) = np.nonzero(
                (beyond * levels < 0) & np.isfinite(beyond) & (drop < levels**2 / 2)
            )
            if len(again):
                begin = Solved((solved.values + beyond)[again], thetas[again])
                found = self._secant(hypotheses, indices[again], levels[again], begin, False)
                further = (found.values - solved.values[again]) * levels[again] < 0
                solved.values[again[further]] = found.values[further]
                solved.thetas[again[further]] = found.thetas[further]

    def _secant(
        self, hypotheses: Hypotheses, indices: Array, levels: Array, near: Solved, thorough: bool
    ) -> Solved:
        """Solve r(g) = level, for all the ends together."""
        search = SecantSearch(
            hypotheses.start[indices], near.values, hypotheses.se[indices], levels
        )
        thetas, left = near.thetas.copy(), np.arange(len(indices))
        for _ in range(_MOST_STEPS):
            # Far from the root a rough fit is enough, and saves a crawl along a level ridge.
            gap = np.abs(np.nan_to_num(search.gap[left], nan=1.0))
            tol, trials = np.clip(0.03 * gap, FIT_TOLERANCE, 0.03), search.trials(left)
            roots, fits = self.at(hypotheses, indices[left], trials, thetas[left], thorough, tol)
            found = ~np.isnan(roots)
            thetas[left[found]] = fits[found]
            ended = np.empty(len(left), bool)
            ended[found] = search.advance(left[found], roots[found])
            if not found.all():
                ended[~found] = self._gives_up(search, left[~found], fits[~found])
            if not len(left := left[~ended]):
                break
        return Solved(search.result, thetas)

    def _gives_up(self, search: SecantSearch, failed: Array, fits: Array) -> Array:
        """Shorten the steps whose fits failed, and tell which of those searches are to end."""
        ended = search.retreat(failed)
        if self._on_spike is None:
            return ended | search.has_levelled_off(failed)
        # With a threshold, r may be level for long and still fall steeply as that reaches 0. But a
        # fit that climbed the spike shows that the local maximum vanishes within its step.
        return ended | (self._on_spike(fits) & search.cannot_close_gap(failed))


def derived_interval(
    root: SignedRoot, law: Law, name: str, designs: Mapping[int, Array], z: float
) -> tuple[float, float]:
    """Return the values g with |r(g)| <= z, for a derived quantity that is on its boundary.

    The quantity is taken at the row ``designs``. The interval of the parameter that is on the
    boundary will not serve: a common shock's rate depends on the unit of time and on each
    covariate's zero, and the probability of a tie does not.
    """
    layout, theta = root.layout, root.estimate.theta

    def excess(params: Predictors, _: Array, values: Array) -> Array:
        return law.derived(params)[name].link_scale - values

    edge, link = law.derived(layout.predictors(theta, designs))[name]
    start = np.ravel(law.derived(layout.predictors(root.inside(theta), designs))[name].link_scale)
    steps = dict.fromkeys(root.free_slots, np.array([1e-3]))
    hypotheses = OfPredictions(layout, excess, designs, steps, start, np.ones(1))
    edge = np.ravel(edge)
    far = root.solve(hypotheses, np.zeros(1, int), z * np.sign(edge)).values
    low, high = np.sort(link.invert(np.append(edge, far)))
    return float(low), float(high)
