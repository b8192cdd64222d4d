"""The search for the interior local maximum of a likelihood with a threshold."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from survem._data.observations import Observations
from survem._errors import NoMaximumError
from survem._estimators.newton import newton
from survem._estimators.run import End, Run
from survem._estimators.search import Search, Start, loglike
from survem._estimators.starts import open_boundaries
from survem._families.parameters import THRESHOLD
from survem._types import Array

# A gap is the time from the threshold to the first failure. The search tries gaps that are powers
# of this ratio times the spread of the data, so that it does not depend on where time 0 lies.
_GAP_RATIO = 0.4
# Near time 0, it tries these proportions of the first failure time.
_GAPS_NEAR_ZERO = np.array([0.999, 0.85, 0.7, 0.55])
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
        data = self.problem.likelihood.data
        gaps, spread = gaps_of(data), spread_of(data)
        far = gaps > max(_FAR_GAP * spread, gaps[-1])
        profile: list[_ThresholdFit] = []
        for gap in gaps[~far]:
            profile.append(self._at(gap, profile[-1].run if profile else None))
        runs = self._peaks(profile)
        runs = runs or self._peaks(self._between_gaps(gaps[~far], profile))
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
            runs += self._at_zero()
        if not _any_maximum(runs) and looks_back:
            raise NoMaximumError(
                "The data do not determine the threshold: the likelihood rises as it falls far "
                "below the first failure, because the data are less skewed to the right than this "
                "family. Use another family, or give threshold= a known value."
            )
        if not _any_maximum(runs) and profile[0].slope > 0:
            raise NoMaximumError(
                "The likelihood has no local maximum in the threshold: it keeps rising as the "
                f"threshold nears the first failure, {first_failure(data):.10g}. That spike is no "
                "estimate. Give a threshold known from experience, as in threshold=..., or leave "
                "it out."
            )
        return runs

    def _at(self, gap: float, neighbour: Run | None) -> _ThresholdFit:
        """Maximise with the threshold held at a gap before the first failure."""
        likelihood = self.problem.likelihood
        held = self.problem.holding({THRESHOLD.name: np.log(first_failure(likelihood.data) - gap)})
        run = newton(held, neighbour.theta) if neighbour else None
        if run is None or not run.is_maximum:
            run = max(Search(held).runs(), key=lambda each: (each.is_maximum, each.value))
        position = likelihood.layout.names.index(THRESHOLD.name)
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

    def _at_zero(self) -> list[Run]:
        (zero,) = (b for b in open_boundaries(self.problem) if THRESHOLD.name in b.held)
        return Search(self.problem.restricted_to(zero)).runs()

    def classify(self, run: Run) -> Run:
        threshold = np.exp(self.problem.likelihood.layout.levels(run.theta)[THRESHOLD.name])
        data = self.problem.likelihood.data
        if run.running and threshold > first_failure(data) - gaps_of(data)[-1]:
            # Rounding slows a run up the spike, so that it never gets far enough to escape.
            run.end = End.ESCAPED
        return run

    def rivals(self, runs: Sequence[Run]) -> Sequence[Run]:
        return [run for run in runs if run.is_maximum] or runs

    def starts_from_sample(self) -> list[Start]:
        # A sample's first failure is not the whole's.
        return []


def _any_maximum(runs: Sequence[Run]) -> bool:
    return any(run.is_maximum for run in runs)


def first_failure(data: Observations) -> float:
    """Return the earliest time by which a unit is known to have failed."""
    return float(data.within_window()[1][data.informative].min(initial=np.inf))


def _waits(data: Observations) -> Array:
    """Return the distinct times that follow the first failure, measured from it, rising."""
    first, times = first_failure(data), np.array(data.within_window())[:, data.informative]
    later = np.unique(times[(times > first) & (times < np.inf)])
    return later - first if len(later) else np.array([first])


def spread_of(data: Observations) -> float:
    """Return a typical time from the first failure to the later times."""
    return float(np.median(_waits(data)))


def gaps_of(data: Observations) -> Array:
    """List the gaps at which the search evaluates the profile, from wide to narrow."""
    first, spread = first_failure(data), spread_of(data)
    # A peak's gap is about (shape - 1) times the wait for the second failure. The log of the
    # threshold has too few digits for a gap far below 1e-11 of the first failure time.
    narrowest = max(1e-6 * min(_waits(data)[0], first), 1e-11 * first)
    widest, last = np.log(np.array([0.45 * first, narrowest]) / spread) / np.log(_GAP_RATIO)
    powers = np.arange(np.ceil(widest), np.ceil(last) + 1)
    return np.append(first * _GAPS_NEAR_ZERO, spread * _GAP_RATIO**powers)
