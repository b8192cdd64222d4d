"""From a likelihood and a method to its maximum."""

from __future__ import annotations

import enum
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from survem._errors import DataError
from survem._estimators.covariance import Scores, ScoresOf, free_entries, invert_information
from survem._estimators.end_point import end_point_profile
from survem._estimators.newton import newton
from survem._estimators.no_maximum import refuse_if_plainly_unbounded
from survem._estimators.problem import Problem
from survem._estimators.run import End, Run
from survem._estimators.search import search_of
from survem._estimators.starts import Attempt, data_starts, restricted_to
from survem._families.parameters import Boundary
from survem._likelihood.layout import Layout
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.sampling import LARGE
from survem._types import Array

_MOST_STARTS = 3

Optimiser = Callable[[Problem, Array], Run]


class Origin(enum.Enum):
    """Where a method's own run began."""

    GIVEN = "start_params"
    DATA = "a default start"
    SAMPLE = "the maximum of a sample of the rows"
    SEARCH = "a point on the search's path, since no default start leads it to this maximum"


class Solution(NamedTuple):
    """A method's own run, and where it began, and how far it ended below the search's maximum."""

    attempt: Attempt
    origin: Origin
    shortfall: float = 0.0


@dataclass(frozen=True, eq=False)
class Estimate:
    """Where a method ended. ``held`` names the parameters that have no standard error.

    ``extrapolated`` is one unchecked Newton step further. It is for replicates, and is not saved.
    ``overshoot`` holds the ``params`` that a diverging step went to.
    """

    path: Array
    values: Array
    hessian: Array
    converged: bool
    boundary: Boundary | None
    held: frozenset[str]
    extrapolated: Array | None = None
    overshoot: Array | None = None

    @property
    def theta(self) -> Array:
        """The last iterate."""
        return self.path[-1]

    @property
    def iterations(self) -> int:
        """The number of steps, one that diverged included."""
        return len(self.path) - (self.overshoot is None)

    def scores(self, sampled: bool = False) -> ScoresOf:
        """Return what gives each row's score here."""
        return partial(Scores.of, self.theta, self.held, sampled)

    def bread(self, layout: Layout) -> Array:
        """Return the matrix that turns those scores into theta."""
        free = free_entries(layout, self.held)
        return invert_information(-self.hessian, free)[:, free]

    @classmethod
    def of(cls, problem: Problem, attempt: Attempt) -> Estimate:
        """Collect the end of an attempt, with its parameters in their reported order."""
        run, held = attempt.run, attempt.run.objective.coordinates.held
        points = np.vstack([run.path, run.extrapolated])
        converged = run.end is End.MAXIMUM
        diverged = run.overshoot is not None
        ordered = points if diverged else search_of(problem).relabelled(points, points[-2])
        if ordered is points:
            at = run.objective.by_theta(run.point)
        else:
            at = problem.likelihood.evaluate(ordered[-2], 2, held)
        return cls(
            ordered[:-1],
            np.array(run.values),
            at.hessian,
            converged,
            attempt.boundary,
            held,
            ordered[-1],
            run.overshoot,
        )


def smooth_problem(likelihood: Likelihood) -> tuple[Problem, list[Array]]:
    """Return what is left to a method once any end point is found, and the starts from that."""
    problem = Problem(likelihood)
    refuse_if_plainly_unbounded(likelihood, problem.constants)
    end_point = likelihood.layout.end_point
    if end_point is None:
        return problem, []
    best = end_point_profile(likelihood).best()
    return problem.holding({end_point: best.position}), [] if best.theta is None else [best.theta]


def maximise(likelihood: Likelihood, optimiser: Optimiser = newton) -> Estimate:
    """Find the maximum from the data's own starts."""
    problem, hints = smooth_problem(likelihood)
    return Estimate.of(problem, solve(problem, optimiser, None, hints).attempt)


def run_alone(problem: Problem, optimiser: Optimiser, start: Array | None) -> Solution:
    """Run a method from a start, or from the first default one, wherever it ends."""
    begin, origin = (
        (data_starts(problem)[0], Origin.DATA) if start is None else (start, Origin.GIVEN)
    )
    return Solution(search_of(problem).classify(optimiser(problem, begin)), origin)


def solve(
    problem: Problem,
    optimiser: Optimiser,
    start: Array | None = None,
    hints: Sequence[Array] = (),
    retry: bool = True,
    maxima: Sequence[Attempt] = (),
) -> Solution:
    """Run a method to the highest maximum. ``hints`` are starts to try after the data's own.

    Without ``retry``, the method's first run stands, wherever it ends. ``maxima`` are those of a
    search that has been made already.
    """
    search, leading, origin = search_of(problem), [], Origin.GIVEN
    if start is None and problem.likelihood.size > LARGE:
        leading, origin = search.starts_from_sample()[: 1 if hints else None], Origin.SAMPLE
        if len(leading) + len(hints) == 1 and not (leading and leading[0].boundary):
            start = leading[0].theta if leading else hints[0]
            leading, hints = [], []
    if start is not None:
        attempt = search.classify(optimiser(problem, start))
        if attempt.is_maximum or attempt.run.end is End.STOPPED or not retry:
            return Solution(attempt, origin)
    maxima = maxima or search.highest_maxima(hints, leading)
    origin = Origin.SAMPLE if leading else Origin.DATA
    if optimiser is newton:
        return Solution(maxima[0], origin)
    run, boundary, _ = maxima[0]
    may_exceed = np.inf if search.accepts_higher_maximum else 0.0
    for begun, point in _restarts(maxima, origin):
        attempt = search.classify(optimiser(restricted_to(problem, boundary), point), boundary)
        gain, margin = attempt.run.value - run.value, max(1e-6, attempt.run.tol**2)
        arrived = attempt.is_maximum and -margin < gain < margin + may_exceed
        # EM that stalls even from halfway along the search's path would stall nearer too.
        stalled = attempt.run.end is End.STALLED and begun is Origin.SEARCH
        if arrived or attempt.run.end is End.STOPPED or stalled or not retry:
            return Solution(attempt, begun, 0.0 if arrived else -gain)
    attempt.run.end = End.STOPPED
    return Solution(attempt, begun)


def _restarts(maxima: Sequence[Attempt], origin: Origin) -> Iterator[tuple[Origin, Array]]:
    """Yield the starts that led the search to its maximum, then ever later points on its way."""
    for maximum in [each for each in maxima if each.boundary == maxima[0].boundary][:_MOST_STARTS]:
        yield origin, maximum.run.path[0]
    path = maxima[0].run.path
    for steps_left in np.unique((len(path) - 1) // 2 ** np.arange(1, 10))[::-1]:
        yield Origin.SEARCH, path[-1 - steps_left]


def require_valid_start(likelihood: Likelihood, start: Array) -> None:
    """Raise a ``DataError`` if the data are impossible at a user's start."""
    if not np.isfinite(likelihood.evaluate(start, 0).value):
        raise DataError(
            "The likelihood is zero or overflows at start_params. Give values nearer the data, "
            "or leave start_params out."
        )
