"""Finding which maximum is the highest, from several starts and on each boundary."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from survem._errors import NoMaximumError
from survem._estimators.newton import newton
from survem._estimators.newton_steps import rounding
from survem._estimators.no_maximum import why_escaped
from survem._estimators.problem import Problem
from survem._estimators.run import End, Run
from survem._estimators.starts import Attempt, data_starts, restricted_to, try_starts
from survem._families.parameters import Boundary
from survem._likelihood.law import Law
from survem._likelihood.sampling import LARGE
from survem._types import Array

# A maximum that trails by more than this in the sample cannot lead in the whole.
_SAMPLE_MARGIN = 8.0
SAME_LOGLIKE = 1e-7
_MOST_RESUMPTIONS = 30


class Start(NamedTuple):
    """A point from which to run on all the rows, and the boundary to keep to."""

    theta: Array
    boundary: Boundary | None


class Search:
    """Tries the law's starts and boundaries. Any higher point beats a maximum."""

    #: Whether a method's run stands if it ends at a higher maximum than the search's.
    accepts_higher_maximum = True
    #: With more, a sample has too few failures for each to save a few steps on the whole.
    most_parameters_for_a_sample: float = 150

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def attempts(self, hints: Sequence[Array] = ()) -> list[Attempt]:
        """Run from the data's own starts, and from any hints."""
        problem, likelihood = self.problem, self.problem.likelihood
        attempts = try_starts(problem, [*data_starts(problem), *hints])
        for _ in range(_MOST_RESUMPTIONS):
            # Near a limit of the law, a maximum can lie further out than one run may go.
            best = max(attempts, key=loglike)
            if best.run.end is not End.ESCAPED:
                break
            levels = likelihood.layout.levels(best.run.theta)
            if not likelihood.law.nearby_limit(likelihood.latest, levels):
                break
            attempts[attempts.index(best)] = Attempt(newton(problem, best.run.theta))
        return attempts

    def classify(self, run: Run, boundary: Boundary | None = None) -> Attempt:
        """Check a run's end for degeneracy."""
        return Attempt(run, boundary)

    def relabelled(self, path: Array, end: Array) -> Array:
        """Label the parameters along a path as they are to be reported at ``end``."""
        return path

    def rivals(self, attempts: Sequence[Attempt]) -> Sequence[Attempt]:
        """Select the attempts whose height the maximum must reach."""
        return attempts

    def holds_in_the_whole(self, attempt: Attempt) -> bool:
        """Tell whether an attempt on a sample of the rows is a guide to all of them."""
        return attempt.is_maximum and attempt.boundary is None

    def highest_maxima(self, hints: Sequence[Array], leading: Sequence[Start]) -> list[Attempt]:
        """List the attempts that reach the highest maximum. ``leading`` are those of a sample."""
        problem = self.problem
        if not problem.likelihood.in_memory and problem.likelihood.size <= LARGE:
            # A search makes hundreds of passes, so it runs where these few rows are together.
            leading = problem.on_subsample(_winning_start)
        attempts = [
            self.classify(newton(restricted_to(problem, boundary), theta), boundary)
            for theta, boundary in leading
        ]
        if problem.likelihood.size > LARGE:
            attempts += [Attempt(newton(problem, hint)) for hint in hints]
        if not any(attempt.is_maximum for attempt in attempts):
            attempts = self.attempts(hints)
        furthest = max(self.rivals(attempts), key=loglike)
        if maxima := [attempt for attempt in attempts if attempt.is_maximum]:
            best = max(map(loglike, maxima))
            margin = SAME_LOGLIKE + 10 * rounding(best)
            if loglike(furthest) <= best + 10 * margin:
                level = [attempt for attempt in maxima if loglike(attempt) >= best - margin]
                return sorted(level, key=lambda a: -len(a.boundary.held) if a.boundary else 0)
        raise NoMaximumError(why_escaped(problem.likelihood, furthest.run, furthest.degeneracy))

    def starts_from_sample(self) -> list[Start]:
        """Return the maxima of a sample of large data that may lead in the whole, the best first.

        The list is empty if the sample leaves open whether there is a maximum, or where.
        """
        whole = self.problem.likelihood
        if whole.linked or whole.layout.size > self.most_parameters_for_a_sample:
            return []
        return self.problem.on_sample(_leading, whole.n_units)


class OwnSearch(Law):
    """A law whose likelihood needs a search of its own."""

    @abstractmethod
    def search(self, problem: Problem) -> Search:
        """Return the search of a problem."""


def search_of(problem: Problem) -> Search:
    """Return the search that suits a problem's law."""
    law = problem.likelihood.law
    return law.search(problem) if isinstance(law, OwnSearch) else Search(problem)


def loglike(attempt: Attempt) -> float:
    """Return the log-likelihood at which an attempt ended."""
    return attempt.run.value


def _leading(sample: Problem, n_units: float) -> list[Start]:
    search, share = search_of(sample), sample.likelihood.n_rows / n_units
    attempts = search.rivals(search.attempts())
    best = max((loglike(a) for a in attempts if a.is_maximum), default=-np.inf)
    close = [a for a in attempts if loglike(a) >= best - _SAMPLE_MARGIN / share]
    if not all(map(search.holds_in_the_whole, close)):
        return []
    distinct = {
        round((best - loglike(a)) * share, 4): Start(a.run.theta, a.boundary) for a in close
    }
    return [distinct[drop] for drop in sorted(distinct)]


def _winning_start(problem: Problem) -> list[Start]:
    run, boundary, _ = search_of(problem).highest_maxima((), ())[0]
    return [Start(run.path[0], boundary)]
