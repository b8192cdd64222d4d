"""From a likelihood and a method to its maximum."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from survem._errors import DataError
from survem._families.base import Face
from survem._fitting.climb import Climb, End
from survem._fitting.diagnosis import refuse_if_plainly_unbounded
from survem._fitting.em import em
from survem._fitting.newton import newton
from survem._fitting.optimisers import OPTIONS, optimise
from survem._fitting.problem import Problem
from survem._fitting.search import (
    LARGE,
    Attempt,
    appraise,
    leading_starts,
    on_face,
    relabelled,
    search,
)
from survem._fitting.width import WidthProfile
from survem._likelihood.likelihood import Likelihood
from survem._types import Array

LIKELIHOOD_METHODS = ("newton", "em", "ecm", *OPTIONS)

Climber = Callable[[Problem, Array], Climb]


@dataclass(frozen=True, eq=False)
class Estimate:
    """Where a method ended. ``held`` names the parameters that have no standard error.

    ``foreseen`` is one unchecked Newton step further. It is for replicates, and is not saved.
    """

    path: Array
    values: Array
    hessian: Array
    converged: bool
    face: Face | None
    held: frozenset[str]
    foreseen: Array | None = None

    @property
    def theta(self) -> Array:
        """The last iterate."""
        return self.path[-1]

    @classmethod
    def of(cls, problem: Problem, attempt: Attempt) -> Estimate:
        """Collect the end of an attempt, with any components put in order."""
        climb, held = attempt.climb, attempt.climb.surface.chart.held
        points = np.vstack([climb.path, climb.foreseen])
        ordered = relabelled(problem, points, points[-2])
        if ordered is points:
            at = climb.surface.by_theta(climb.points[-1])
        else:
            at = problem.likelihood.evaluate(ordered[-2], 2, held)
        values, converged = np.array(climb.values), climb.end is End.TOP
        return cls(ordered[:-1], values, at.hessian, converged, attempt.face, held, ordered[-1])


def climber(
    method: str,
    maxiter: int | None = None,
    tol: float | None = None,
    accelerate: bool = True,
    **options: Any,
) -> Climber:
    """Return the function that runs a method with the given settings."""
    if method == "newton":
        return (
            newton if maxiter is None and tol is None else partial(newton, maxiter=maxiter, tol=tol)
        )
    if method in ("em", "ecm"):
        return partial(
            em, maxiter=maxiter, tol=tol, conditional=method == "ecm", accelerate=accelerate
        )
    return partial(optimise, maxiter=maxiter, tol=tol, method=method, options=options)


def maximise(likelihood: Likelihood, run: Climber = newton, start: Array | None = None) -> Estimate:
    """Find the maximum, from the data's own starts unless one is given."""
    problem, hints = Problem(likelihood), []
    refuse_if_plainly_unbounded(likelihood, problem.constants)
    end_point = likelihood.law.end_point
    if end_point is not None and end_point not in problem.constants:
        best = WidthProfile(likelihood).best()
        problem = problem.holding({end_point: best.width})
        hints = [] if best.theta is None else [best.theta]
    return Estimate.of(problem, solve(problem, run, start, hints))


def solve(
    problem: Problem, run: Climber, start: Array | None = None, hints: Sequence[Array] = ()
) -> Attempt:
    """Run a method to the highest top. ``hints`` are starts to try after the data's own."""
    if start is None and problem.likelihood.size > LARGE:
        hints = leading_starts(problem) if not hints else [*leading_starts(problem)[:1], *hints]
        if len(hints) == 1:
            start, hints = hints[0], []
    if start is not None:
        attempt = appraise(problem, run(problem, start))
        if attempt.proper or attempt.climb.end is End.STOPPED:
            return attempt
    leader = search(problem, hints)
    return leader if run is newton else _follow(problem, run, leader)


def _follow(problem: Problem, run: Climber, leader: Attempt) -> Attempt:
    """Run a method from the start that led to the highest top.

    If it goes to a lower top, it starts again from a point on the way that is above that one.
    """
    restricted, path, values = (
        on_face(problem, leader.face),
        leader.climb.path,
        np.array(leader.climb.values),
    )
    first = 0
    while True:
        attempt = appraise(problem, run(restricted, path[first]), leader.face)
        arrived = attempt.proper and attempt.climb.value >= values[-1] - 1e-6
        if arrived or attempt.climb.end in (End.STOPPED, End.STALLED):
            return attempt
        if first == len(path) - 1:
            attempt.climb.end = End.STOPPED
            return attempt
        above = np.searchsorted(values, attempt.climb.value) if attempt.proper else len(path) // 2
        first = min(max(int(above), first + 1), len(path) - 1)


def require_valid_start(likelihood: Likelihood, start: Array) -> None:
    """Raise a ``DataError`` if the data are impossible at a user's start."""
    if not np.isfinite(likelihood.evaluate(start, 0).value):
        raise DataError(
            "The likelihood is zero or overflows at start_params. Give values nearer the data, "
            "or leave start_params out."
        )
