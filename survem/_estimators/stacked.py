"""Newton-Raphson for a stack of likelihoods at once, free or under one constraint each."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence

import numpy as np

from survem._estimators.newton import continue_newton
from survem._estimators.newton_steps import (
    ARMIJO,
    FIRST_RADIUS,
    LONGEST_LAST_STEP,
    ROUNDING_FLOOR,
    TOLERANCE,
    has_converged,
    rounding,
    stacked_newton_steps,
)
from survem._estimators.problem import FreeCoordinates, Objective, Problem
from survem._estimators.run import DEFAULTS, End, Run
from survem._likelihood.stack import Stack, copies_of, is_worth_stacking
from survem._likelihood.sums import Derivatives
from survem._types import Array, Value

#: Gives a function of each theta, which must be 0, from the thetas, their places in the whole
#: stack, and an order of derivatives.
Constraint = Callable[[Array, Array, int], Derivatives]

_MOST_EVALUATIONS, _MOST_EVALUATIONS_TO_A_LIMIT = 25, 150
_FEWEST_RUNS, _MOST_EVALUATIONS_OF_A_SEARCH = 4, 60
_MET = 1e-6


class StackedRuns:
    """The loop of ``newton_iterates`` for m samples at once, with a line of each array for each.

    Every ``active`` run tries the point x + t d. If Armijo's condition holds, the run moves there
    and finds its next Newton step d. Otherwise the run backtracks, by shortening t. A run has
    ``converged`` if it is at a regular maximum. ``hessian`` (m, p, p) is by theta.
    """

    def __init__(
        self,
        stack: Stack,
        coordinates: FreeCoordinates,
        starts: Array,
        tol: Value = TOLERANCE,
        constraint: Constraint | None = None,
    ) -> None:
        m, p = starts.shape
        self._stack, self._coordinates, self._constraint = stack, coordinates, constraint
        self.active, self.tol = np.arange(m), np.broadcast_to(tol, m)
        self._start = coordinates.of(starts)
        self.x, self.step = self._start.copy(), np.zeros(self._start.shape)
        self.value, self.hessian = np.full(m, -np.inf), np.full((m, p, p), np.nan)
        self.decrement, self.iterations = np.full(m, np.inf), np.full(m, -1)
        self.regular, self.converged = np.zeros((2, m), bool)
        self._t, self._backtracks = np.ones(m), np.zeros(m, int)
        self.evaluations = np.zeros(m, int)

    @property
    def theta(self) -> Array:
        """The last iterates."""
        return self._coordinates.theta(self.x)

    @property
    def extrapolated(self) -> Array:
        """The last iterates, plus one unchecked Newton step."""
        return self._coordinates.theta(self.x + self.step)

    @property
    def settled(self) -> Array:
        """Which runs have next to nothing left to gain, as on the way to a boundary."""
        return self.decrement < 0.05

    @property
    def stalled(self) -> Array:
        """Which runs have backtracked until no gain is left, as after inexact derivatives."""
        return (self._backtracks > 4) & (self._t * self.decrement**2 < 1e-8)

    def advance(self) -> tuple[Array, Array]:
        """Evaluate the stack once. Tell which of the active runs moved, and which have ended."""
        active, t, backtracks = self.active, self._t, self._backtracks
        move = t[active, None] * self.step[active]
        trial, at, hessian = self._evaluate(self.x[active] + move)
        self.evaluations[active] += 1
        length = np.abs(move).max(axis=1, initial=0.0)
        slope = np.nan_to_num(self.decrement[active] ** 2, posinf=0.0)
        slack = np.where((slope < 1e-7) & (length < 1e-3), 1e-7, rounding(at.value))
        accepted = np.isfinite(at.value + at.gradient.sum(axis=1) + at.hessian.sum(axis=(1, 2)))
        accepted &= at.value >= self.value[active] + ARMIJO * t[active] * slope - slack

        moved, rejected = active[accepted], active[~accepted]
        t[rejected] /= np.where(backtracks[rejected] < 2, 2, 4)
        backtracks[rejected] += 1
        self.x[moved], self.value[moved] = trial[accepted], at.value[accepted]
        self.hessian[moved] = hessian[accepted]
        self.iterations[moved] += 1

        step, decrement, regular = stacked_newton_steps(at.gradient[accepted], at.hessian[accepted])
        longest, previous = np.abs(step).max(axis=1, initial=0.0), self.decrement[moved]
        self.step[moved], self.decrement[moved], self.regular[moved] = step, decrement, regular
        converged = regular & has_converged(decrement, previous, longest, self.tol[moved])
        radius = np.maximum(2 * length[accepted], FIRST_RADIUS / (1 + (backtracks[moved] > 0)))
        self.converged[moved] = converged
        t[moved], backtracks[moved] = np.minimum(1.0, radius / longest), 0

        escaped = np.abs(self.x[active] - self._start[active]) > self._coordinates.reach
        stuck = ~accepted & (length < 1e-12)
        return accepted, self.converged[active] | stuck | escaped.any(axis=1)

    def _evaluate(self, x: Array) -> tuple[Array, Derivatives, Array]:
        """Return x under any constraint, the derivatives by x, and the Hessians by theta."""
        coordinates, constraint = self._coordinates, self._constraint
        if constraint is not None:
            x = _onto(constraint, coordinates, x, self.active)
        theta = coordinates.theta(x)
        by_theta = self._stack.evaluate(theta, coordinates.held)
        if constraint is None:
            return x, coordinates.chain_rule(by_theta, x, 2), by_theta.hessian
        # The two functions share the derivatives of the coordinates, which are costly.
        both = Derivatives(
            *map(np.array, zip(by_theta, constraint(theta, self.active, 2), strict=True))
        )
        at, excess = map(Derivatives, *coordinates.chain_rule(both, x, 2))
        return x, _along(at, excess), by_theta.hessian

    def retire(self, ended: Array) -> None:
        """Take some of the active runs out of the stack."""
        if ended.any():
            self._stack, self.active = self._stack.take(~ended), self.active[~ended]


def maximise_each(
    stack: Stack,
    coordinates: FreeCoordinates,
    starts: Array,
    tol: Value = TOLERANCE,
    constraint: Constraint | None = None,
    value_only: bool = False,
    is_lost: Callable[[Array], Array] | None = None,
) -> StackedRuns:
    """Take Newton's steps from m starts (m, p), until each run has converged or proved hard.

    With ``value_only``, a run ends once its Newton decrement is within ``tol``, even on the way to
    a boundary, and is given longer to get there. A run also ends if it climbs to a theta that
    ``is_lost``.
    """
    runs = StackedRuns(stack, coordinates, starts, tol, constraint)
    for _ in range(_MOST_EVALUATIONS_TO_A_LIMIT if value_only else _MOST_EVALUATIONS):
        _, ended = runs.advance()
        if is_lost is not None:
            ended |= (is_lost(runs.theta) & (runs.iterations > 0))[runs.active]
        if value_only:
            ended |= ((runs.decrement <= runs.tol) | runs.stalled)[runs.active]
        if ended.all():
            break
        runs.retire(ended)
    return runs


def newton_from_each(problem: Problem, starts: Sequence[Array], submodel: float) -> list[Run]:
    """Run ``newton`` from several starts: together while that is faster, and then one by one.

    ``submodel`` is the log-likelihood of a simpler model, which no run need approach.
    """
    likelihood, coordinates = problem.likelihood, problem.coordinates
    if len(starts) < _FEWEST_RUNS or not is_worth_stacking(likelihood, likelihood.n_rows):
        alone = (Run(Objective(coordinates), start, DEFAULTS) for start in starts)
        return [continue_newton(run, submodel=submodel) for run in alone]
    began = time.perf_counter()
    stacked = StackedRuns(copies_of(likelihood, len(starts)), coordinates, np.array(starts))
    paths, evaluations = _paths_together(stacked), stacked.evaluations
    likelihood.counter.evaluations += int(evaluations.sum())
    seconds = (time.perf_counter() - began) * evaluations / evaluations.sum()
    runs = []
    for i, start in enumerate(starts):
        run = Run(Objective(coordinates), start, DEFAULTS)
        if stacked.converged[i]:
            run.end, run.step_left = End.MAXIMUM, stacked.step[i]
        if paths[i]:
            run.take_over(paths[i], int(evaluations[i]), seconds[i])
        runs.append(continue_newton(run, submodel=submodel) if run.running else run.finish())
    return runs


def _paths_together(runs: StackedRuns) -> list[list[tuple[Array, float, int]]]:
    """Advance the runs until few are left. Return each iterate, its value and its cost."""
    paths: list[list[tuple[Array, float, int]]] = [[] for _ in runs.x]
    for count in range(1, _MOST_EVALUATIONS_OF_A_SEARCH + 1):
        active, (moved, ended) = runs.active, runs.advance()
        for i, point in zip(active[moved].tolist(), runs.x[active[moved]], strict=True):
            paths[i].append((point, runs.value[i], count))
        # A level ridge or a way to infinity is for a single run to tell.
        goes_on = np.abs(runs.step).max(axis=1, initial=0.0) > LONGEST_LAST_STEP
        ended |= ((runs.decrement < ROUNDING_FLOOR) & (goes_on | ~runs.regular))[active]
        if len(active) < _FEWEST_RUNS or ended.all():
            break
        runs.retire(ended)
    return paths


def _onto(constraint: Constraint, coordinates: FreeCoordinates, x: Array, places: Array) -> Array:
    """Solve c(x) = 0 by the shortest Newton steps, x ← x - c ∇c / |∇c|².

    A step that makes |c| larger is halved. Failures become NaN.
    """
    x, left, before = x.copy(), np.arange(len(x)), np.full(len(x), np.nan)
    taken = np.zeros(x.shape)
    for _ in range(40):
        at = coordinates.chain_rule(
            constraint(coordinates.theta(x[left]), places[left], 1), x[left], 1
        )
        step = -(at.value / (at.gradient**2).sum(axis=1))[:, None] * at.gradient
        length = np.abs(step).max(axis=1, initial=0.0)
        step = np.where((at.value == 0)[:, None], 0.0, step * np.minimum(1, 3 / length)[:, None])
        overshot = np.abs(at.value) > np.abs(before[left])
        taken[left] = np.where(overshot[:, None], taken[left] / 2, step)
        x[left] += np.where(overshot[:, None], -taken[left], step)
        # The step just taken squares the error.
        unmet = (np.abs(at.value) > _MET) & (np.isfinite(length) | overshot)
        # If a step left c as it was, c has levelled off short of 0.
        stalled = unmet & (at.value == before[left])
        x[left[stalled]], before[left[~overshot]] = np.nan, at.value[~overshot]
        left = left[unmet & ~stalled]
        if not len(left):
            return x
    x[left] = np.nan
    return x


def _along(at: Derivatives, constraint: Derivatives) -> Derivatives:
    """Restrict the derivatives of f to the surface c(x) = 0.

    With the unit normal n = ∇c / |∇c|, the projection P = I - nn' and the Lagrange multiplier
    μ = n'∇f / |∇c|, the gradient is P ∇f and the Hessian is P (∇²f - μ ∇²c) P.
    """
    steepness = np.linalg.norm(constraint.gradient, axis=1)
    normal = constraint.gradient / steepness[:, None]
    outward = (normal * at.gradient).sum(axis=1)
    across = normal[:, :, None] * normal[:, None, :]
    tangent = np.eye(normal.shape[1]) - across
    curved = at.hessian - (outward / steepness)[:, None, None] * constraint.hessian
    # Any curvature serves across the surface, where the gradient is now 0.
    hessian = tangent @ curved @ tangent
    hessian -= across * (1e-6 + np.abs(hessian).max(axis=(1, 2), keepdims=True))
    return Derivatives(at.value, at.gradient - outward[:, None] * normal, hessian)
