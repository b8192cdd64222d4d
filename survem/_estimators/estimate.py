"""From a likelihood and a method to its maximum."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from survem._errors import DataError
from survem._estimators.covariance import Scores, ScoresOf, free_entries, invert_information
from survem._estimators.end_point import end_point_profile
from survem._estimators.newton import newton
from survem._estimators.no_maximum import no_maximum, refuse_if_plainly_unbounded
from survem._estimators.problem import Problem
from survem._estimators.run import End, Origin, Run
from survem._estimators.search import OwnSearch, Search
from survem._estimators.starts import data_starts
from survem._estimators.threshold_search import ThresholdSearch
from survem._families.parameters import Boundary
from survem._likelihood.layout import Layout
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.louis import LouisInformation
from survem._likelihood.sampling import LARGE
from survem._types import Array

_MOST_STARTS = 3

Optimiser = Callable[[Problem, Array], Run]


class Effort(NamedTuple):
    """The evaluations and the time of a method's own run, and of the search that all share."""

    evaluations: float
    seconds: float
    search_evaluations: float
    search_seconds: float
    start: str


class QuasiStatistics(NamedTuple):
    """Q, the Pearson dispersion, and the parameters that the likelihood decided."""

    quasi_llf: float
    dispersion: float
    by_likelihood: list[str]


class Louis(NamedTuple):
    """Louis' information under one choice of complete data."""

    latent: str
    information: LouisInformation
    #: Whether enough digits are left for it to agree with the observed Hessian.
    keeps_digits: bool


@dataclass(frozen=True, eq=False)
class Estimate:
    """The numbers that a ``Fit`` keeps of a ``Run``. Unlike the run, they do not refer to the rows.

    ``path`` (iterates, p) and ``hessian`` (p, p) are by theta. ``held`` names the parameters that
    have no standard error. ``overshoot`` holds the ``params`` that a diverging step went to.
    """

    path: Array
    values: Array
    hessian: Array
    converged: bool
    boundary: Boundary | None
    held: frozenset[str]
    effort: Effort
    overshoot: Array | None = None
    quasi: QuasiStatistics | None = None
    # The rest is not saved.
    #: One unchecked Newton step further, for replicates.
    extrapolated: Array | None = None
    #: The complete data that EM used or that the user named, and any information found for them.
    latent: str | None = None
    louis: Louis | None = None
    #: The estimating equations and their bread, if they are not the likelihood's scores.
    equations: tuple[Scores, Array] | None = None

    @property
    def theta(self) -> Array:
        """The last iterate."""
        return self.path[-1]

    @property
    def iterations(self) -> int:
        """The number of steps, one that diverged included."""
        return len(self.path) - (self.overshoot is None)

    def scores(self, sampled: bool = False) -> ScoresOf:
        """Return what gives each row's estimating equations here."""
        if equations := self.equations:
            return lambda _: equations[0].weighted(sampled)
        return partial(Scores.of, self.theta, self.held, sampled)

    def bread(self, layout: Layout) -> Array:
        """Return minus the inverse derivative of those equations, which turns them into theta."""
        if self.equations:
            return self.equations[1]
        free = free_entries(layout, self.held)
        return invert_information(-self.hessian, free)[:, free]

    @classmethod
    def of(cls, problem: Problem, run: Run) -> Estimate:
        """Collect the end of a run, with its parameters in their reported order."""
        held, points = run.coordinates.held, np.vstack([run.path, run.extrapolated])
        diverged = run.overshoot is not None
        ordered = points if diverged else search_of(problem).relabelled(points, points[-2])
        if ordered is points:
            at = run.objective.by_theta(run.point)
        else:
            at = problem.likelihood.evaluate(ordered[-2], 2, held)
        effort = Effort(run.evaluations, run.seconds, 0, 0.0, run.origin.value)
        return cls(
            ordered[:-1],
            np.array(run.values),
            at.hessian,
            run.end is End.MAXIMUM,
            run.boundary,
            held,
            effort,
            run.overshoot,
            extrapolated=ordered[-1],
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


def search_of(problem: Problem) -> Search:
    """Return the search that suits a problem's law."""
    law = problem.likelihood.law
    if problem.free_thresholds:
        return ThresholdSearch(problem)
    return law.search(problem) if isinstance(law, OwnSearch) else Search(problem)


def maximise(likelihood: Likelihood, optimiser: Optimiser = newton) -> Estimate:
    """Find the maximum from the data's own starts. One that would need a warning is refused."""
    problem, hints = smooth_problem(likelihood)
    run = solve(problem, optimiser, None, hints)
    if run.passed_over is not None:
        raise no_maximum(run.passed_over)
    return Estimate.of(problem, run)


def run_alone(problem: Problem, optimiser: Optimiser, start: Array | None) -> Run:
    """Run a method from a start, or from the first default one, wherever it ends."""
    run = optimiser(problem, data_starts(problem)[0] if start is None else start)
    run.origin = Origin.DATA if start is None else Origin.GIVEN
    return search_of(problem).classify(run)


def solve(
    problem: Problem,
    optimiser: Optimiser,
    start: Array | None = None,
    hints: Sequence[Array] = (),
    retry: bool = True,
    maxima: Sequence[Run] = (),
) -> Run:
    """Run a method to the highest maximum. ``hints`` are starts to try after the data's own.

    Newton-Raphson searches for that maximum. Any other method then makes its own run, from the
    start that led there.

    Without ``retry``, the method's first run stands, wherever it ends. ``maxima`` are those of a
    search that has been made already.
    """
    search, sampled, origin = search_of(problem), [], Origin.GIVEN
    if start is None and problem.likelihood.size > LARGE:
        sampled, origin = search.starts_from_sample()[: 1 if hints else None], Origin.SAMPLE
        if len(sampled) + len(hints) == 1 and not (sampled and sampled[0].boundary):
            start = sampled[0].theta if sampled else hints[0]
            sampled, hints = [], []
    if start is not None:
        run = search.classify(optimiser(problem, start))
        run.origin = origin
        if run.is_maximum or run.end is End.STOPPED or not retry:
            return run
    maxima = maxima or search.highest_maxima(hints, sampled)
    best = maxima[0]
    best.origin = Origin.SAMPLE if sampled else Origin.DATA
    if optimiser is newton:
        return best
    may_exceed = np.inf if search.accepts_higher_maximum else 0.0
    for origin, point in _restarts(maxima):
        run = search.classify(optimiser(problem.restricted_to(best.boundary), point))
        run.origin, gain, margin = origin, run.value - best.value, max(1e-6, run.tol**2)
        run.passed_over = best.passed_over
        if run.is_maximum and -margin < gain < margin + may_exceed:
            return run
        # EM that stalls even from halfway along the search's path would stall nearer too.
        stalled = run.end is End.STALLED and origin is Origin.SEARCH
        if run.end is End.STOPPED or stalled or not retry:
            run.shortfall = -gain
            return run
    run.end = End.STOPPED
    return run


def _restarts(maxima: Sequence[Run]) -> Iterator[tuple[Origin, Array]]:
    """Yield the starts that led the search to its maximum, then ever later points on its way."""
    best, path = maxima[0], maxima[0].path
    for run in [each for each in maxima if each.boundary == best.boundary][:_MOST_STARTS]:
        yield best.origin, run.path[0]
    for steps_left in np.unique((len(path) - 1) // 2 ** np.arange(1, 10))[::-1]:
        yield Origin.SEARCH, path[-1 - steps_left]


def require_valid_start(likelihood: Likelihood, start: Array) -> None:
    """Raise a ``DataError`` if the data are impossible at a user's start."""
    if not np.isfinite(likelihood.evaluate(start, 0).value):
        raise DataError(
            "The likelihood is zero or overflows at start_params. Give values nearer the data, "
            "or leave start_params out."
        )
