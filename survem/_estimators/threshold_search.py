"""The search for the interior local maximum of a likelihood with a threshold."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from survem._errors import NoMaximumError
from survem._estimators.newton import newton
from survem._estimators.problem import Problem
from survem._estimators.run import End, Run
from survem._estimators.search import Search, Start, loglike
from survem._likelihood.threshold import ThresholdConstituent
from survem._types import Array

# The search looks beyond this many spreads only if there is no local maximum nearer the data.
_FAR_GAP = 5.0
# Beyond this many, the slope of the profile is lost in rounding.
_FURTHEST_GAP = 1e3


class _ThresholdFit(NamedTuple):
    """The fit at one threshold, and the slope of the profile there, or NaN without a maximum."""

    run: Run
    slope: float


class ThresholdSearch(Search):
    """Near the first failure the likelihood can rise without bound, so only local maxima count."""

    accepts_higher_maximum = False

    def runs(self, hints: Sequence[Array] = ()) -> list[Run]:
        """Search each threshold's profile in turn, and then free those that are not at 0."""
        problem, layout = self.problem, self.problem.likelihood.layout
        held = {each.threshold: -np.inf for each in problem.free_thresholds}
        for each in problem.free_thresholds:
            del held[each.threshold]
            runs = _ThresholdProfile(problem.holding(held), each).runs()
            best = _best(runs)
            held[each.threshold] = layout.levels(best.theta)[each.threshold]
        if len(held) == 1:
            return runs
        boundary = best.boundary
        for each in problem.free_thresholds[:-1]:
            if held[each.threshold] == -np.inf:
                boundary = each.at_zero.joined(boundary)
        return [newton(problem.restricted_to(boundary), best.theta)]

    def classify(self, run: Run) -> Run:
        likelihood = self.problem.likelihood
        data, levels = likelihood.data, likelihood.layout.levels(run.theta)
        if run.running and any(
            np.exp(levels[each.threshold]) > each.first_failure(data) - each.gaps(data)[-1]
            for each in self.problem.free_thresholds
        ):
            # Rounding slows a run up the spike, so that it never gets far enough to escape.
            run.end = End.ESCAPED
        return run

    def rivals(self, runs: Sequence[Run]) -> Sequence[Run]:
        return [run for run in runs if run.is_maximum] or runs

    def starts_from_sample(self) -> list[Start]:
        # A sample's first failure is not the whole's.
        return []


class _ThresholdProfile:
    """The profile log-likelihood of one threshold, in a problem that holds any others."""

    def __init__(self, problem: Problem, owner: ThresholdConstituent) -> None:
        self.problem, self._owner = problem, owner
        self._first_failure = owner.first_failure(problem.likelihood.data)

    def runs(self) -> list[Run]:
        """Maximise from each peak of the profile, and at 0 if the profile falls from there."""
        data, name = self.problem.likelihood.data, self._owner.threshold
        gaps, spread = self._owner.gaps(data), self._owner.spread(data)
        far = gaps > max(_FAR_GAP * spread, gaps[-1])
        profile: list[_ThresholdFit] = []
        for gap in gaps[~far]:
            profile.append(self._at(gap, profile[-1].run if profile else None))
            if _has_lost_its_maximum(profile):
                break
        runs = self._peaks(profile)
        runs = runs or self._peaks(self._between_gaps(gaps[~far][: len(profile)], profile))
        if far.any() and _any_maximum(runs):
            return runs
        looks_back = far.any() and profile[0].slope <= 0
        if looks_back:
            profile = profile[:1]
            for gap in gaps[far & (gaps < _FURTHEST_GAP * spread)][::-1]:
                if profile[0].slope <= 0:
                    profile.insert(0, self._at(gap, None))
            runs += self._peaks(profile)
        if not profile[0].slope > 0:
            runs += Search(self.problem.restricted_to(self._owner.at_zero)).runs()
        if not _any_maximum(runs) and looks_back:
            raise NoMaximumError(
                f"The data do not determine the {name}: the likelihood rises as it falls far "
                "below the first failure, because the data are less skewed to the right than this "
                "family. Use another family, or give threshold= a known value."
            )
        if not _any_maximum(runs) and profile[0].slope > 0:
            raise NoMaximumError(
                f"The likelihood has no local maximum in the {name}: it keeps rising as the "
                f"threshold nears the first failure, {self._first_failure:.10g}. That spike in "
                "the likelihood is not a valid estimate. Give a threshold known from experience, "
                "as in threshold=..., or leave it out."
            )
        return runs

    def _at(self, gap: float, neighbour: Run | None) -> _ThresholdFit:
        """Maximise with the threshold held at a gap before the first failure."""
        likelihood = self.problem.likelihood
        held = self.problem.holding({self._owner.threshold: np.log(self._first_failure - gap)})
        run = newton(held, neighbour.theta) if neighbour else None
        if run is None or not run.is_maximum:
            run = _best(Search(held).runs())
        position = likelihood.layout.names.index(self._owner.threshold)
        slope = likelihood.evaluate(run.theta, 1).gradient[position]
        return _ThresholdFit(run, slope if run.is_maximum else np.nan)

    def _between_gaps(self, gaps: Array, profile: Sequence[_ThresholdFit]) -> list[_ThresholdFit]:
        """Look for a shallow peak that the grid passed over, where the profile is flattest."""
        slopes = gaps * [point.slope for point in profile]
        dips = [i for i in range(1, len(gaps) - 1) if 0 < slopes[i] == slopes[i - 1 : i + 2].min()]
        if not dips:
            return []
        i = min(dips, key=slopes.__getitem__)
        flattest = optimize.minimize_scalar(
            lambda log_gap: np.exp(log_gap) * self._at(np.exp(log_gap), profile[i].run).slope,
            bounds=np.log(gaps[[i + 1, i - 1]]),
            options={"xatol": 0.01},
        )
        return [profile[i - 1], self._at(np.exp(flattest.x), profile[i].run)]

    def _peaks(self, profile: Sequence[_ThresholdFit]) -> list[Run]:
        """Maximise from wherever the profile turns from rising to falling."""
        peaks = [
            max(left, right, key=loglike)
            for (left, before), (right, after) in itertools.pairwise(profile)
            if before > 0 >= after
        ]
        return [newton(self.problem.restricted_to(run.boundary), run.theta) for run in peaks]


def _has_lost_its_maximum(profile: Sequence[_ThresholdFit]) -> bool:
    """Tell whether the other parameters had a maximum at a wider gap, but not at the last two.

    The first failure has then become an outlier in log time, and is ever more so at narrower gaps.
    """
    found = [point.run.is_maximum for point in profile]
    return any(found) and not any(found[-2:])


def _best(runs: Sequence[Run]) -> Run:
    return max(runs, key=lambda run: (run.is_maximum, run.value))


def _any_maximum(runs: Sequence[Run]) -> bool:
    return any(run.is_maximum for run in runs)
