"""A constituent with a threshold: a time before which none of its units fails.

S(t) = S0(t - threshold) for t > threshold, and 1 before. The threshold lies between 0 and the first
failure that the constituent must explain. Close to that failure the likelihood can rise without
bound, so the estimate is an interior local maximum, which ``ThresholdSearch`` finds.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from survem._data.observations import Observations
from survem._data.sample import Sample
from survem._families.full import FullFamily
from survem._families.parameters import THRESHOLD, Boundary, Point
from survem._families.wrapped import Threshold
from survem._likelihood.constituent import Constituent, OwnFailures
from survem._numerics.reparameterisation import Levels, Reparameterisation
from survem._types import Array

# A gap is the time from the threshold to the first failure. The search tries gaps that are powers
# of this ratio times the spread of the data, so that it does not depend on where time 0 lies.
_GAP_RATIO = 0.4
# Near time 0, it tries these proportions of the first failure time.
_GAPS_NEAR_ZERO = np.array([0.999, 0.85, 0.7, 0.55])


class ThresholdConstituent(Constituent):
    """``threshold`` is the name of that parameter in the law."""

    family: Threshold

    @property
    def threshold(self) -> str:
        """The law's name for the threshold."""
        return self.name(THRESHOLD.name)

    def check(self, sample: Sample) -> None:
        """Refuse a failure before a known threshold, or rows that cannot estimate one."""
        if self.family.known is None and self.label:
            # Such a row is a numerical integral, whose derivatives by a threshold are unreliable.
            sample.times[0].forbid(
                sample.data.failed & ~sample.data.exact,
                "has a failure that is only known to lie in an interval",
                "With several causes, such rows need a known threshold, as in threshold=100.",
            )
        if (known := self.family.known) is not None:
            data = self.own_failures(sample.data)
            early = (data.upper <= known) & (data.counts > 0)
            fix = "Lower the threshold, or estimate it with threshold=True."
            sample.times[0].forbid(early, f"has a failure by the threshold, {known:g},", fix)

    def first_failure(self, data: Observations) -> float:
        """Return the earliest time by which one of its units is known to have failed."""
        own = self.own_failures(data)
        return float(own.within_window()[1][own.informative].min(initial=np.inf))

    def _waits(self, data: Observations) -> Array:
        """Return the distinct times that follow the first failure, measured from it, rising."""
        first, times = self.first_failure(data), np.array(data.within_window())[:, data.informative]
        later = np.unique(times[(times > first) & (times < np.inf)])
        return later - first if len(later) else np.array([first])

    def spread(self, data: Observations) -> float:
        """Return a typical time from the first failure to the later times."""
        return float(np.median(self._waits(data)))

    def gaps(self, data: Observations) -> Array:
        """List the gaps at which the search evaluates the profile, from wide to narrow."""
        first, spread = self.first_failure(data), self.spread(data)
        # A peak's gap is about (shape - 1) times the wait for the second failure. The log of the
        # threshold has too few digits for a gap far below 1e-11 of the first failure time.
        narrowest = max(1e-6 * min(self._waits(data)[0], first), 1e-11 * first)
        widest, last = np.log(np.array([0.45 * first, narrowest]) / spread) / np.log(_GAP_RATIO)
        powers = np.arange(np.ceil(widest), np.ceil(last) + 1)
        return np.append(first * _GAPS_NEAR_ZERO, spread * _GAP_RATIO**powers)

    def log_start(self, data: Observations) -> float:
        """Return the log of the known threshold, or of a value to start from."""
        if self.family.known is not None:
            return np.log(self.family.known)
        first = self.first_failure(data)
        return np.log(first - min(first, self.spread(data)) / 2)

    def since_onset(self, data: Observations, fixed: Point) -> Observations:
        threshold = np.exp(fixed.get(self.threshold, self.log_start(data)))
        lower, upper = (np.maximum(end - threshold, 0.0) for end in data.within_window())
        return replace(data, lower=lower, upper=upper, entry=None, limit=None)

    @property
    def at_zero(self) -> Boundary:
        """The boundary on which the threshold is 0."""
        description = "threshold = 0: the data show no time without failures"
        return self._renamed_boundary(Boundary({THRESHOLD.name: -np.inf}, description))

    def boundaries(self) -> list[Boundary]:
        return [*super().boundaries(), self.at_zero]

    def reparameterisations(self, data: Observations, truncated: bool) -> list[Reparameterisation]:
        # As the logit of its share of the first failure time, no step takes it past that.
        log_first, name = np.log(self.first_failure(data)), self.threshold
        share = Reparameterisation(
            name,
            lambda at: log_first + special.log_expit(at[name]),
            lambda at: special.logit(np.minimum(np.exp(at[name] - log_first), 1 - 1e-12)),
        )
        return [share, *super().reparameterisations(data, truncated)]

    def nearby_limit(self, latest: float, levels: Levels) -> str | None:
        return super().nearby_limit(latest - np.exp(levels[self.threshold]), levels)


def constituent_of(
    family: FullFamily, label: str = "", own_failures: OwnFailures | None = None
) -> Constituent:
    """Return a family as a constituent of a law."""
    cls = ThresholdConstituent if isinstance(family, Threshold) else Constituent
    return cls(family, label, own_failures)


def ceilings(thresholds: Sequence[ThresholdConstituent], data: Observations) -> dict[str, float]:
    """Return the highest value that the data allow each threshold."""
    return {each.threshold: each.first_failure(data) for each in thresholds}
