"""The record of a run, and the one test of whether it has reached a maximum."""

from __future__ import annotations

import enum
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from survem._estimators.problem import Objective
from survem._likelihood.sums import Derivatives
from survem._numerics.linalg import equilibrate
from survem._types import Array, Value

#: The default distance left to the maximum, in standard errors.
TOLERANCE = 1e-8

# Rounding can keep a run from coming nearer than this, in standard errors.
ROUNDING_FLOOR = 1e-5
FLAT = 1e-8
# However loose the tolerance, a longer step than this may be on its way to infinity.
LONGEST_LAST_STEP = 1e-2


class End(enum.Enum):
    """How a run ended."""

    MAXIMUM = "at a maximum"
    ESCAPED = "on the way to infinity"
    FLAT = "on a level ridge"
    STOPPED = "before it got anywhere"
    STALLED = "where rounding leaves EM no step"
    INVALID = "where it began, since the likelihood is zero there"
    DIVERGED = "with a step to parameters that are out of range, or that make the data impossible"


class Control(NamedTuple):
    """When a run stops, and what it calls with theta after each iteration."""

    maxiter: int | None = None
    tol: float | None = None
    callback: Callable[[Array], object] | None = None


DEFAULTS = Control()


class Cost(NamedTuple):
    """The passes over the data, in all and up to each iterate, and the time that they took."""

    evaluations: int
    by_iterate: list[int]
    seconds: float


class Step(NamedTuple):
    """An iterate, its log-likelihood, and the passes that it took to get there."""

    point: Array
    value: float
    passes: int


class NewtonStep(NamedTuple):
    """A step uphill. If ``definite`` it is Newton's, and ``decrement`` is in standard errors."""

    step: Array
    decrement: float
    definite: bool


def newton_step(at: Derivatives) -> NewtonStep:
    """Return Newton's step, with any upward curvature reflected."""
    if not len(at.gradient):
        return NewtonStep(at.gradient, 0.0, True)
    _, step, failed = lapack.dposv(-at.hessian, at.gradient)
    if failed:
        scaled, scales = equilibrate(-at.hessian)
        curvatures, axes = np.linalg.eigh(scaled)
        slopes = (at.gradient / scales) @ axes
        along = slopes / np.maximum(np.abs(curvatures), FLAT)
        if curvatures[0] < -1e-4 and slopes @ along < 1e-6:
            # At a saddle the gradient shows no way off.
            along[0] = np.copysign(0.1, slopes[0])
        step = axes @ along / scales
    return NewtonStep(step, abs(float(at.gradient @ step)) ** 0.5, not failed)


def approaches_submodel(floor: float, at: Derivatives, direction: NewtonStep) -> bool:
    """Tell whether a run is only approaching the height of a model in which some share is 0.

    On the way there its steps in the share's logit tend to 1, and twice the foreseen gain is left.
    Towards a small share they stay below 1/2.
    """
    gain = direction.decrement**2 / 2
    is_near = direction.definite and gain < 0.01 and at.value < floor < at.value + 4 * gain
    return bool(is_near and np.abs(direction.step).max() > 0.75)


def rounding(value: Value) -> Value:
    """Return how much of a log-likelihood may be rounding error."""
    return 2e-14 * (abs(value) + 50)


class Run:
    """The iterates of one run, with their log-likelihoods."""

    def __init__(
        self, objective: Objective, start: Array, control: Control, tol: float = TOLERANCE
    ) -> None:
        self._counter, self._began = objective.coordinates.likelihood.counter, time.perf_counter()
        self._passes_before, self._callback = self._counter.evaluations, control.callback
        self.cost = Cost(0, [], 0.0)
        #: The ``params`` that a diverging step went to, which no theta stands for.
        self.overshoot: Array | None = None
        self.objective = objective
        self.points = [objective.coordinates.of(start)]
        self.values: list[float] = []
        self.end = End.STOPPED
        self.tol = control.tol or tol
        self._last_decrement = np.inf
        self._idle_checks = 0
        self._step_left: Array | float = 0.0

    @property
    def value(self) -> float:
        """The last log-likelihood."""
        return self.values[-1]

    @property
    def theta(self) -> Array:
        """The last iterate."""
        return self.objective.coordinates.theta(self.points[-1])

    @property
    def extrapolated(self) -> Array:
        """The last iterate plus, at a maximum, the step that was left, which squares its error."""
        return self.objective.coordinates.theta(self.points[-1] + self._step_left)

    @property
    def path(self) -> Array:
        """Every iterate, one theta to a line."""
        return np.array([self.objective.coordinates.theta(point) for point in self.points])

    def begin(self, order: int) -> Derivatives:
        """Evaluate the start."""
        at = self.objective(self.points[0], order)
        self.values.append(at.value)
        self.cost.by_iterate.append(self._counter.evaluations - self._passes_before)
        if at.value == -np.inf:
            self.end = End.INVALID
        return at

    def take_over(
        self, steps: Sequence[Step], passes: int, seconds: float, step_left: Array | None
    ) -> None:
        """Adopt iterates that were found elsewhere. Only a maximum has a ``step_left``."""
        if not steps:
            return
        self._passes_before -= passes
        self._began -= seconds
        self.points, self.values, by_iterate = map(list, zip(*steps, strict=True))
        self.cost = self.cost._replace(by_iterate=by_iterate)
        if step_left is not None:
            self._step_left, self.end = step_left, End.MAXIMUM
        self._check_reach()

    def finish(self) -> Run:
        """Stop the clock."""
        passes, seconds = self._counter.evaluations, time.perf_counter()
        self.cost = Cost(passes - self._passes_before, self.cost.by_iterate, seconds - self._began)
        return self

    def record(self, point: Array, value: float) -> None:
        """Record an iterate."""
        self.points.append(point)
        self.values.append(value)
        self.cost.by_iterate.append(self._counter.evaluations - self._passes_before)
        if self._callback is not None:
            self._callback(self.theta)

    def move(self, point: Array, value: float) -> None:
        """Record an iterate, and end the run if it is too far from the start."""
        self.record(point, value)
        self._check_reach()

    def _check_reach(self) -> None:
        if (np.abs(self.points[-1] - self.points[0]) > self.objective.coordinates.reach).any():
            self.end = End.ESCAPED

    @property
    def running(self) -> bool:
        """Whether no end has been found yet."""
        return self.end is End.STOPPED

    def check_convergence(
        self, at: Derivatives, direction: NewtonStep, stuck: bool = False, quadratic: bool = True
    ) -> None:
        """Decide from the score and the curvature whether the run is over.

        On the way to infinity the gain dies away too, but the steps do not.
        """
        stuck = stuck or (quadratic and direction.decrement > 0.9 * self._last_decrement)
        # Near a maximum Newton's distance collapses. On the way to infinity it shrinks steadily.
        steady = quadratic and direction.decrement > max(0.3 * self._last_decrement, ROUNDING_FLOOR)
        self._last_decrement = direction.decrement
        if direction.decrement > max(self.tol, 3 * ROUNDING_FLOOR):
            self._idle_checks = 0
            return
        length = np.abs(direction.step).max(initial=0.0)
        near = direction.decrement <= (max(self.tol, ROUNDING_FLOOR) if stuck else self.tol)
        longest = min(max(100 * self.tol, 1e-4 if stuck else 1e-6), LONGEST_LAST_STEP)
        if near and not steady and direction.definite and length < longest:
            self._step_left = direction.step
            self.end = End.FLAT if _is_flat(at) else End.MAXIMUM
            return
        self._idle_checks += length > 1e-3 or not direction.definite
        if self._idle_checks > 4:
            self.end = End.FLAT if _is_flat(at) else End.ESCAPED


def _is_flat(at: Derivatives) -> bool:
    if not len(at.gradient):
        return False
    scaled, scales = equilibrate(-at.hessian)
    return bool(lapack.dpotrf(scaled - FLAT * np.eye(len(scales)))[1] or scales.min() < 1e-6)
