"""The record of a run, and the one test of whether it has reached a maximum."""

from __future__ import annotations

import enum
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from survem._estimators.newton_steps import (
    ROUNDING_FLOOR,
    TOLERANCE,
    NewtonStep,
    has_converged,
    is_flat,
)
from survem._estimators.problem import Objective
from survem._likelihood.sums import Derivatives
from survem._types import Array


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
    def point(self) -> Array:
        """The last iterate, in the free coordinates."""
        return self.points[-1]

    @property
    def theta(self) -> Array:
        """The last iterate."""
        return self.objective.coordinates.theta(self.point)

    @property
    def extrapolated(self) -> Array:
        """The last iterate plus, at a maximum, the step that was left, which squares its error."""
        return self.objective.coordinates.theta(self.point + self._step_left)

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
        self,
        steps: Sequence[tuple[Array, float, int]],
        passes: int,
        seconds: float,
        step_left: Array | None,
    ) -> None:
        """Adopt iterates that were found elsewhere, each with its value and evaluations so far.

        Only a maximum has a ``step_left``.
        """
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
        if (np.abs(self.point - self.points[0]) > self.objective.coordinates.reach).any():
            self.end = End.ESCAPED

    @property
    def running(self) -> bool:
        """Whether no end has been found yet."""
        return self.end is End.STOPPED

    def check_convergence(
        self, at: Derivatives, newton: NewtonStep, stuck: bool = False, quadratic: bool = True
    ) -> None:
        """End the run if it is at a maximum, or if its steps go on although nothing is gained.

        ``quadratic`` says that the method converges quadratically, so that a Newton decrement
        that hardly falls is a sign of trouble.
        """
        previous = self._last_decrement if quadratic else np.inf
        self._last_decrement = decrement = newton.decrement
        if decrement > max(self.tol, 3 * ROUNDING_FLOOR):
            self._idle_checks = 0
            return
        length, stuck = np.abs(newton.step).max(initial=0.0), stuck or decrement > 0.9 * previous
        if newton.definite and has_converged(decrement, previous, length, self.tol, stuck):
            self._step_left = newton.step
            self.end = End.FLAT if is_flat(at) else End.MAXIMUM
            return
        self._idle_checks += length > 1e-3 or not newton.definite
        if self._idle_checks > 4:
            self.end = End.FLAT if is_flat(at) else End.ESCAPED
