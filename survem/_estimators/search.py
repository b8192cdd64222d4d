"""Finding which maximum is the highest, from several starts and on each boundary."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from survem._estimators.newton import newton
from survem._estimators.newton_steps import rounding
from survem._estimators.no_maximum import no_maximum
from survem._estimators.problem import Problem
from survem._estimators.run import End, Run
from survem._estimators.scouting import higher_points
from survem._estimators.starts import data_starts, try_starts
from survem._families.parameters import Boundary
from survem._likelihood.constituent import nearby_limit
from survem._likelihood.law import Law
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.negative_hazard import negative_hazards
from survem._likelihood.sampling import LARGE
from survem._types import Array

# A maximum that trails by more than this in the sample cannot be the highest in the whole.
_SAMPLE_MARGIN = 8.0
SAME_LOGLIKE, _MOST_ROUNDING = 1e-7, 1e-3
_MOST_RESUMPTIONS = 30


class Start(NamedTuple):
    """A point from which to run on all the rows, and the boundary to keep to."""

    theta: Array
    boundary: Boundary | None


class Search:
    """Tries the law's starts and boundaries. As a rule, any higher point beats a maximum."""

    #: Whether a method's run stands if it ends at a higher maximum than the search's.
    accepts_higher_maximum = True
    #: With more, a sample has too few failures for each to save a few steps on the whole.
    most_parameters_for_a_sample: float = 150

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def runs(self, hints: Sequence[Array] = ()) -> list[Run]:
        """Run from the data's own starts, and from any hints."""
        problem, likelihood = self.problem, self.problem.likelihood
        starts = [*data_starts(problem), *hints]
        runs = try_starts(problem, starts)
        best = max(runs, key=lambda run: (run.is_maximum, run.value))
        if best.is_maximum:
            runs += [newton(problem, theta) for theta in higher_points(problem, starts, best.value)]
        _drop_false_heights(runs)
        for _ in range(_MOST_RESUMPTIONS):
            # Near a limit of the law, a maximum can lie further out than one run may go.
            best = max(runs, key=loglike)
            if best.end is not End.ESCAPED:
                break
            levels = likelihood.layout.levels(best.theta)
            if not nearby_limit(likelihood.law.constituents, likelihood.latest, levels):
                break
            runs[runs.index(best)] = newton(problem, best.theta)
        # A spline whose hazard is negative is no distribution, and under truncation its likelihood
        # has no bound. It is a last resort, and then only at a local maximum.
        proper = [run for run in runs if not any(negative_hazards(likelihood, run.theta))]
        if any(run.is_maximum for run in proper):
            return proper
        return [run for run in runs if run.is_maximum or run in proper] or runs

    def classify(self, run: Run) -> Run:
        """Return the run, with its ``degeneracy`` set if its maximum may not be reported."""
        return run

    def relabelled(self, path: Array, end: Array) -> Array:
        """Label the parameters along a path as they are to be reported at ``end``."""
        return path

    def rivals(self, runs: Sequence[Run]) -> Sequence[Run]:
        """Select the runs whose log-likelihood the maximum must reach."""
        return runs

    def holds_in_the_whole(self, run: Run) -> bool:
        """Tell whether a run on a sample of the rows is a guide to all of them."""
        return run.is_maximum and run.boundary is None

    def highest_maxima(self, hints: Sequence[Array], from_sample: Sequence[Start]) -> list[Run]:
        """List the runs that reach the highest maximum. ``from_sample`` are a sample's maxima."""
        problem = self.problem
        if not problem.likelihood.in_memory and problem.likelihood.size <= LARGE:
            # A search makes hundreds of evaluations, so it runs where these few rows are together.
            from_sample = problem.on_subsample(_winning_start, type(self))
        runs = [
            self.classify(newton(problem.restricted_to(boundary), theta))
            for theta, boundary in from_sample
        ]
        if problem.likelihood.size > LARGE:
            runs += [newton(problem, hint) for hint in hints]
        if not any(run.is_maximum for run in runs):
            runs = self.runs(hints)
        furthest = max(self.rivals(runs), key=loglike)
        if maxima := [run for run in runs if run.is_maximum]:
            best = max(map(loglike, maxima))
            margin = SAME_LOGLIKE + 10 * rounding(best)
            level = [run for run in maxima if loglike(run) >= best - margin]
            level.sort(key=lambda a: -len(a.boundary.held) if a.boundary else 0)
            if loglike(furthest) <= best + 10 * margin:
                return level
            if self._keeps_local_maximum(level[0]):
                level[0].passed_over = furthest
                return level
        raise no_maximum(furthest)

    def _keeps_local_maximum(self, run: Run) -> bool:
        # The best point of a boundary need not be even a local maximum.
        families = [each.family.baseline for each in self.problem.likelihood.law.constituents]
        return run.boundary is None and any(family.keeps_local_maximum for family in families)

    def starts_from_sample(self) -> list[Start]:
        """Return the maxima of a sample of large data that may be highest in the whole, best first.

        The list is empty if the sample leaves open whether there is a maximum, or where.
        """
        whole = self.problem.likelihood
        if whole.clustered or whole.layout.size > self.most_parameters_for_a_sample:
            return []
        return self.problem.on_sample(_maxima_of_sample, type(self), whole.n_units)


class OwnSearch(Law):
    """A law whose likelihood needs a search of its own."""

    @abstractmethod
    def search(self, problem: Problem) -> Search:
        """Return the search of a problem."""


def loglike(run: Run) -> float:
    """Return the log-likelihood at which a run ended."""
    return run.value


def _drop_false_heights(runs: Sequence[Run]) -> None:
    """Take back the last steps of any run that escaped above a maximum only by rounding.

    Far out, a row's log probability and that of its truncation window can both be huge. Summed
    apart, they swallow the other rows' terms before they cancel. Summed row by row, they do not.
    """
    best = max((run.value for run in runs if run.is_maximum), default=np.inf)
    for run in runs:
        while run.value > best + _MOST_ROUNDING and len(run.points) > 1 and _is_false(run):
            del run.points[-1], run.values[-1], run.evaluations_by_iterate[-1]


def _is_false(run: Run) -> bool:
    likelihood = run.likelihood
    return likelihood.truncated and (
        run.value > likelihood.summed(_loglike_by_row, run.theta) + _MOST_ROUNDING
    )


def _loglike_by_row(likelihood: Likelihood, theta: Array) -> float:
    values, _, counts = likelihood.by_unit(theta, 0)
    return float(values[counts > 0] @ counts[counts > 0])


def _maxima_of_sample(sample: Problem, cls: type[Search], n_units: float) -> list[Start]:
    search, fraction = cls(sample), sample.likelihood.n_rows / n_units
    runs = search.rivals(search.runs())
    best = max((loglike(a) for a in runs if a.is_maximum), default=-np.inf)
    close = [a for a in runs if loglike(a) >= best - _SAMPLE_MARGIN / fraction]
    if not all(map(search.holds_in_the_whole, close)):
        return []
    distinct = {round((best - loglike(a)) * fraction, 4): Start(a.theta, a.boundary) for a in close}
    return [distinct[drop] for drop in sorted(distinct)]


def _winning_start(problem: Problem, cls: type[Search]) -> list[Start]:
    run = cls(problem).highest_maxima((), ())[0]
    return [Start(each.path[0], each.boundary) for each in (run, run.passed_over) if each]
