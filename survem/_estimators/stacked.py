"""Newton-Raphson for a stack of likelihoods at once, free or under one constraint each."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from survem._estimators.newton import FIRST_RADIUS, continue_newton
from survem._estimators.problem import FreeCoordinates, Objective, Problem
from survem._estimators.run import (
    DEFAULTS,
    FLAT,
    LONGEST_LAST_STEP,
    ROUNDING_FLOOR,
    TOLERANCE,
    Run,
    Step,
    rounding,
)
from survem._likelihood.stack import Stack, copies_of, is_worth_stacking
from survem._likelihood.sums import Derivatives
from survem._numerics.linalg import equilibrate, solve_definite
from survem._types import Array, Value

#: Gives a function of each theta, which must be 0, from the thetas, their places in the whole
#: stack, and an order of derivatives.
Constraint = Callable[[Array, Array, int], Derivatives]

_MOST_PASSES, _MOST_PASSES_TO_A_LIMIT = 25, 150
_FEWEST_RUNS, _MOST_PASSES_OF_A_SEARCH = 4, 60
_MET = 1e-6


class Maxima(NamedTuple):
    """Where each run ended. ``hessian`` is by theta, and ``extrapolated`` is one step further.

    A run has ``converged`` if it is at a regular maximum, as a single fit judges that. It has
    ``settled`` if next to nothing is left to gain, which holds on the way to a boundary too.
    """

    theta: Array
    extrapolated: Array
    value: Array
    hessian: Array
    iterations: Array
    converged: Array
    settled: Array


def maximise_each(
    stack: Stack,
    coordinates: FreeCoordinates,
    starts: Array,
    tol: Value = TOLERANCE,
    constraint: Constraint | None = None,
    value_only: bool = False,
    watch: Callable[[Array, Array, Array, Array], bool] | None = None,
) -> Maxima:
    """Take the steps of ``newton`` for every sample, until each has converged or proved hard.

    With ``value_only``, a run ends once it has settled, and is given longer to get there.
    ``watch`` sees each pass's runs, those that moved, and every x and value, and says when to stop.
    """
    count, x = len(starts), coordinates.of(starts).copy()
    origin, step, tols = x.copy(), np.zeros(x.shape), np.broadcast_to(tol, count)
    value, decrement = np.full(count, -np.inf), np.full(count, np.inf)
    hessian = np.full((*starts.shape, starts.shape[1]), np.nan)
    share, radius = np.ones(count), np.full(count, FIRST_RADIUS)
    iterations, setbacks = np.full(count, -1), np.zeros(count, int)
    converged, active = np.zeros(count, bool), np.arange(count)
    for _ in range(_MOST_PASSES_TO_A_LIMIT if value_only or watch else _MOST_PASSES):
        move = share[active, None] * step[active]
        trial, length = x[active] + move, np.abs(move).max(axis=1, initial=0.0)
        if constraint is not None:
            trial = _onto(constraint, coordinates, trial, active)
        raw = stack.evaluate(coordinates.theta(trial), coordinates.held)
        at = coordinates.chain_rule(raw, trial, 2)
        if constraint is not None:
            at = _along(
                at,
                coordinates.chain_rule(constraint(coordinates.theta(trial), active, 2), trial, 2),
            )
        gain = np.nan_to_num(decrement[active] ** 2, posinf=0.0)
        slack = np.where((gain < 1e-7) & (length < 1e-3), 1e-7, rounding(at.value))
        higher = np.isfinite(at.value + at.gradient.sum(axis=1) + at.hessian.sum(axis=(1, 2)))
        higher &= at.value >= value[active] + 1e-4 * share[active] * gain - slack

        moved, held_back = active[higher], active[~higher]
        share[held_back] /= np.where(setbacks[held_back] < 2, 2, 4)
        setbacks[held_back] += 1
        x[moved], value[moved], hessian[moved] = (
            trial[higher],
            at.value[higher],
            raw.hessian[higher],
        )
        step[moved], left, regular = _newton_steps(at.gradient[higher], at.hessian[higher])
        steady = left > np.maximum(0.3 * decrement[moved], ROUNDING_FLOOR)
        longest = np.abs(step[moved]).max(axis=1, initial=0.0)
        converged[moved] = (
            regular
            & (left <= tols[moved])
            & ~steady
            & (longest < np.minimum(100 * tols[moved], LONGEST_LAST_STEP))
        )
        radius[moved] = np.maximum(2 * length[higher], FIRST_RADIUS / (1 + (setbacks[moved] > 0)))
        share[moved], setbacks[moved] = np.minimum(1.0, radius[moved] / longest), 0
        decrement[moved], iterations[moved] = left, iterations[moved] + 1

        done = converged[active] | (~higher & (length < 1e-12))
        done |= (np.abs(x[active] - origin[active]) > coordinates.reach).any(axis=1)
        if value_only:
            done |= decrement[active] <= tols[active]
        if watch is not None:
            # A level ridge or a way to infinity is for a single run to tell.
            done[higher] |= (left < ROUNDING_FLOOR) & (~regular | (longest > LONGEST_LAST_STEP))
        if (watch is not None and watch(active, moved, x, value)) or done.all():
            break
        if done.any():
            stack, active = stack.take(~done), active[~done]
    theta, extrapolated = coordinates.theta(x), coordinates.theta(x + step)
    return Maxima(theta, extrapolated, value, hessian, iterations, converged, decrement < 0.05)


def newton_from_each(problem: Problem, starts: Sequence[Array], floor: float) -> list[Run]:
    """Run ``newton`` from several starts: together while that is faster, and then one by one.

    ``floor`` is the height of a simpler model, which no run need approach.
    """
    likelihood, coordinates = problem.likelihood, problem.coordinates
    if len(starts) < _FEWEST_RUNS or not is_worth_stacking(likelihood, likelihood.n_rows):
        return [
            continue_newton(Run(Objective(coordinates), x, DEFAULTS), floor=floor) for x in starts
        ]
    steps: list[list[Step]] = [[] for _ in starts]
    passes, began = np.zeros(len(starts), int), time.perf_counter()

    def note(active: Array, moved: Array, x: Array, value: Array) -> bool:
        passes[active] += 1
        for i, point in zip(moved.tolist(), x[moved], strict=True):
            steps[i].append(Step(point, value[i], int(passes[i])))
        return len(active) < _FEWEST_RUNS or passes.max() >= _MOST_PASSES_OF_A_SEARCH

    stack = copies_of(likelihood, len(starts))
    found = maximise_each(stack, coordinates, np.array(starts), watch=note)
    likelihood.counter.evaluations += int(passes.sum())
    seconds = (time.perf_counter() - began) * passes / passes.sum()
    runs = []
    for i, start in enumerate(starts):
        run = Run(Objective(coordinates), start, DEFAULTS)
        left = (
            coordinates.of(found.extrapolated[i]) - steps[i][-1].point
            if found.converged[i]
            else None
        )
        run.take_over(steps[i], int(passes[i]), seconds[i], left)
        runs.append(continue_newton(run, floor=floor) if run.running else run.finish())
    return runs


def _newton_steps(gradients: Array, hessians: Array) -> tuple[Array, Array, Array]:
    """Return each step as ``newton_step`` does, its decrement, and whether it is regular."""
    scaled, scales = equilibrate(-hessians)
    slopes = gradients / scales
    along, regular = solve_definite(scaled, slopes, FLAT)
    if not regular.all():
        curvatures, axes = np.linalg.eigh(scaled[~regular])
        parts = np.einsum("mi,mij->mj", slopes[~regular], axes) / np.maximum(
            np.abs(curvatures), FLAT
        )
        along[~regular] = np.einsum("mij,mj->mi", axes, parts)
    decrement = np.sqrt(np.abs((slopes * along).sum(axis=1)))
    return along / scales, decrement, regular & (scales.min(axis=1, initial=1.0) >= 1e-6)


def _onto(constraint: Constraint, coordinates: FreeCoordinates, x: Array, places: Array) -> Array:
    """Move each point along the constraint's gradient until it holds. Failures become NaN."""
    x, left = x.copy(), np.arange(len(x))
    for _ in range(40):
        at = coordinates.chain_rule(
            constraint(coordinates.theta(x[left]), places[left], 1), x[left], 1
        )
        step = -(at.value / (at.gradient**2).sum(axis=1))[:, None] * at.gradient
        length = np.abs(step).max(axis=1, initial=0.0)
        x[left] += np.where(
            (at.value == 0)[:, None], 0.0, step * np.minimum(1, 3 / length)[:, None]
        )
        # The step just taken squares the error.
        left = left[(np.abs(at.value) > _MET) & np.isfinite(length)]
        if not len(left):
            return x
    x[left] = np.nan
    return x


def _along(at: Derivatives, constraint: Derivatives) -> Derivatives:
    """Restrict derivatives to the constraint's surface. Its curvature enters by the Lagrangian."""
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
