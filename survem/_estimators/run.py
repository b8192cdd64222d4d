"""An optimiser's result: its iterates, how it ended, and what it cost."""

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
    STALLED = "where rounding leaves EM no step to take"
    INVALID = "where it began, since the likelihood is zero there"
    DIVERGED = "with a step to parameters that are out of range, or that make the data impossible"


class Origin(enum.Enum):
    """Where a method's own run began."""

    GIVEN = "start_params"
    DATA = "a default start"
    SAMPLE = "the maximum of a sample of the rows"
    SEARCH = "a point on the search's path, since no default start leads it to this maximum"


class Control(NamedTuple):
    """When a run stops, and what it calls with theta after each iteration."""

    maxiter: int | None = None
    tol: float | None = None
    callback: Callable[[Array], object] | None = None


DEFAULTS = Control()


class Run:
    """One run of an optimiser, which fills it in as it goes.

    ``points`` are the iterates in the free coordinates, and ``values`` their log-likelihoods.
    """

    end, origin = End.STOPPED, Origin.DATA
    #: Why the maximum may not be reported, if it is degenerate.
    degeneracy: str | None = None
    #: How far the run ended below the highest maximum that the search found.
    shortfall = 0.0
    #: A run that rose higher towards a limit, if this local maximum is reported all the same.
    passed_over: Run | None = None
    #: The ``params`` that a diverging step went to, which no theta stands for.
    overshoot: Array | None = None
    #: The likelihood evaluations and the time of a finished run.
    evaluations, seconds = 0, 0.0

    def __init__(
        self, objective: Objective, start: Array, control: Control, tol: float = TOLERANCE
    ) -> None:
        self.objective, self.coordinates = objective, objective.coordinates
        self.likelihood, self.boundary = self.coordinates.likelihood, self.coordinates.boundary
        self._began, self._counted_before = time.perf_counter(), self.likelihood.counter.evaluations
        self.tol, self._callback = control.tol or tol, control.callback
        self.points = [self.coordinates.of(start)]
        self.values: list[float] = []
        self.evaluations_by_iterate: list[int] = []
        self._last_decrement = np.inf
        self._idle_checks = 0
        #: The Newton step that was left to take at a maximum.
        self.step_left: Array | float = 0.0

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
        return self.coordinates.theta(self.point)

    @property
    def extrapolated(self) -> Array:
        """The last iterate plus, at a maximum, the step that was left, which squares its error."""
        return self.coordinates.theta(self.point + self.step_left)

    @property
    def path(self) -> Array:
        """Every iterate, one theta to a line."""
        return np.array([self.coordinates.theta(point) for point in self.points])

    def begin(self, order: int) -> Derivatives:
        """Evaluate the start."""
        at = self.objective(self.points[0], order)
        self.values.append(at.value)
        self.evaluations_by_iterate.append(self._counted())
        if at.value == -np.inf:
            self.end = End.INVALID
        return at

    def take_over(
        self, steps: Sequence[tuple[Array, float, int]], evaluations: int, seconds: float
    ) -> None:
        """Adopt iterates that were found elsewhere, each with its value and evaluations so far."""
        self._counted_before -= evaluations
        self._began -= seconds
        self.points, self.values, self.evaluations_by_iterate = map(list, zip(*steps, strict=True))
        self._check_reach()

    def finish(self) -> Run:
        """Stop the clock."""
        self.evaluations, self.seconds = self._counted(), time.perf_counter() - self._began
        return self

    def _counted(self) -> int:
        return self.likelihood.counter.evaluations - self._counted_before

    def record(self, point: Array, value: float) -> None:
        """Record an iterate."""
        self.points.append(point)
        self.values.append(value)
        self.evaluations_by_iterate.append(self._counted())
        if self._callback is not None:
            self._callback(self.theta)

    def move(self, point: Array, value: float) -> None:
        """Record an iterate, and end the run if it is too far from the start."""
        self.record(point, value)
        self._check_reach()

    def _check_reach(self) -> None:
        if (np.abs(self.point - self.points[0]) > self.coordinates.reach).any():
            self.end = End.ESCAPED

    @property
    def running(self) -> bool:
        """Whether no end has been found yet."""
        return self.end is End.STOPPED

    @property
    def is_maximum(self) -> bool:
        """Whether the run ended at a maximum that may be reported."""
        return self.end is End.MAXIMUM and self.degeneracy is None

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
            self.step_left = newton.step
            self.end = End.FLAT if is_flat(at) else End.MAXIMUM
            return
        self._idle_checks += length > 1e-3 or not newton.definite
        if self._idle_checks > 4:
            self.end = End.FLAT if is_flat(at) else End.ESCAPED
