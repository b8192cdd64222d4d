"""The law of a family with a threshold."""

from collections.abc import Collection, Iterator

import numpy as np
from scipy import special, stats

from survem._bayes.priors import Default, OwnPriors
from survem._data.observations import Observations
from survem._data.sample import Sample
from survem._data.spans import Spans
from survem._estimators.estimate import Estimate
from survem._estimators.problem import Problem
from survem._estimators.search import OwnSearch, Search
from survem._estimators.threshold_search import ThresholdSearch, first_failure, gaps_of, spread_of
from survem._families.full import FullFamily
from survem._families.gamma import GammaFamily
from survem._families.parameters import SHAPE, THRESHOLD, Boundary, Point
from survem._families.weibull import WeibullFamily
from survem._families.wrapped import Threshold
from survem._inference.diagnostics import OwnDiagnostics
from survem._likelihood.bounded_region import BoundedRegion, HasThreshold
from survem._likelihood.diagnostic import Diagnostic
from survem._likelihood.law import CONDITIONAL, Group, HazardRatios
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.single import FamilyLaw, SingleLaw
from survem._likelihood.sketch import Sketch
from survem._likelihood.stack import Samples
from survem._numerics.reparameterisation import Reparameterisation
from survem._types import Array, Value

# The log of the shape is a square, so the shape is at least 1. No run starts at 1 itself, where
# the new coordinate has no slope.
_SHAPE_AT_LEAST_ONE = Reparameterisation(
    SHAPE.name,
    lambda at: np.square(at[SHAPE.name]),
    lambda at: np.sqrt(np.maximum(at[SHAPE.name], 1e-4)),
)


class _Kept(Spans):
    """Rows that may begin before the threshold. Their lifetimes would pin it, so EM keeps them."""

    def take(self, rows: Array | slice) -> Spans:
        return _Kept(self.kind, self.lower[rows], self.upper[rows])


class ThresholdLaw(FamilyLaw, HazardRatios, HasThreshold, OwnSearch, OwnPriors, OwnDiagnostics):
    """The threshold lies between 0 and the first failure. ``known`` is its value, if given."""

    needs_all_rows = "A model with threshold="
    # A unit that failed unseen before its entry would keep the threshold below that entry.
    latents, latent = (CONDITIONAL,), CONDITIONAL

    def __init__(self, family: FullFamily, known: float | None) -> None:
        super().__init__(Threshold(family))
        self._inner, self._known = SingleLaw(family), known

    def check(self, sample: Sample) -> None:
        super().check(sample)
        data = sample.data
        if self._known is not None:
            early = (data.upper <= self._known) & (data.counts > 0)
            fix = "Lower the threshold, or estimate it with threshold=True."
            sample.times[0].forbid(early, f"has a failure by the threshold, {self._known:g},", fix)

    def hazard_power(self, carrier: str) -> str | float | None:
        """Return what turns a stretch of the time since the threshold into a hazard ratio."""
        return self._inner.hazard_power(carrier)

    def rivals_of_hazard(self, names: Collection[str]) -> list[str]:
        return self._inner.rivals_of_hazard(names)

    def ceilings(self, data: Observations) -> dict[str, float]:
        return {THRESHOLD.name: first_failure(data)}

    def without_offset(self, data: Observations, offset: Array) -> Observations:
        # It does not stretch the threshold.
        return data

    def groups(self, data: Observations) -> Iterator[Group]:
        first = first_failure(data)
        for group in super().groups(data):
            kept = (group.times.lower < first) | group.window
            for rows, kind in ((kept, _Kept), (~kept, Spans)):
                if rows.any():
                    times = kind(group.times.kind, group.times.lower[rows], group.times.upper[rows])
                    weight = None if group.weight is None else group.weight[rows]
                    yield Group(np.asarray(group.rows)[rows], times, weight, group.window)

    def is_complete(self, group: Group) -> bool:
        return type(group.times) is _Kept or super().is_complete(group)

    def starts(self, data: Observations, fixed: Point) -> list[Point]:
        log_threshold: Value = fixed.get(THRESHOLD.name, np.log(self._guess(data)))
        since = _since(data, np.exp(log_threshold))
        return [
            point | {THRESHOLD.name: log_threshold} for point in self._inner.starts(since, fixed)
        ]

    def _guess(self, data: Observations) -> float:
        """Return the known threshold, or a value to start from."""
        if self._known is not None:
            return self._known
        first = first_failure(data)
        return first - min(first, spread_of(data)) / 2

    def boundaries(self, data: Observations) -> list[Boundary]:
        description = "threshold = 0: the data show no time without failures"
        return [*super().boundaries(data), Boundary({THRESHOLD.name: -np.inf}, description)]

    def reparameterisations(
        self, data: Observations, ecm: bool = False
    ) -> list[Reparameterisation]:
        # As the logit of its share of the first failure time, no step takes it past that.
        log_first, name = np.log(first_failure(data)), THRESHOLD.name
        share = Reparameterisation(
            name,
            lambda at: log_first + special.log_expit(at[name]),
            lambda at: special.logit(np.minimum(np.exp(at[name] - log_first), 1 - 1e-12)),
        )
        # The family's own ridges are those of the time since the threshold.
        origin = self._guess(data)
        inner = self.family.reparameterisations(
            lambda: Sketch.of(_since(data, origin)).centre, data.truncated
        )
        return [share, *inner]

    def nearby_limit(self, latest: float, levels: Point) -> str | None:
        return super().nearby_limit(latest - np.exp(levels[THRESHOLD.name]), levels)

    def why_no_time_ratio(self) -> str:
        return "the main formula stretches only the time since the threshold"

    def only_start(self, samples: Samples, fixed: Point) -> None:
        return None

    def search(self, problem: Problem) -> Search:
        """Return the search along the threshold's profile, unless it is known."""
        return Search(problem) if THRESHOLD.name in problem.constants else ThresholdSearch(problem)

    def default_prior(self, likelihood: Likelihood, name: str) -> Default | None:
        """Return a uniform prior for the threshold, up to the first failure."""
        first = first_failure(likelihood.data)
        return Default(stats.uniform(0, first)) if name == THRESHOLD.name else None

    def bounded_region(self, likelihood: Likelihood, theta: Array) -> BoundedRegion | None:
        """Keep a Weibull or gamma shape at least 1, where the likelihood is bounded.

        Both densities begin as (t - threshold) ^ (shape - 1). With a shape below 1, an exact first
        failure has an infinite density at the threshold. With a shape of 1 the likelihood rises
        until the threshold meets the first failure, and that corner is a second local maximum.
        """
        layout, data = likelihood.layout, likelihood.data
        if THRESHOLD.name in layout.known:
            return None
        first = first_failure(data)
        has_spike = np.any(data.exact & data.informative & (data.upper == first))
        if isinstance(self.family.baseline, WeibullFamily | GammaFamily):
            log_shape = likelihood.row_predictors(theta)[self.family.parameters.index(SHAPE.name)]
            if np.min(log_shape) < 0:
                return BoundedRegion(
                    caveat="With an estimated threshold and a shape below 1, the likelihood is not "
                    "regular, so profile bounds may not hold their level. Give threshold= a known "
                    "value if there is one."
                )
            if SHAPE.name in layout.known:
                return BoundedRegion()
            if has_spike and SHAPE.name in layout.names and not np.ndim(log_shape):
                corner = {SHAPE.name: 0.0, THRESHOLD.name: np.log(first - gaps_of(data)[-1])}
                return BoundedRegion(_SHAPE_AT_LEAST_ONE, corner)
        caveat = (
            "With an estimated threshold this likelihood can rise without bound near the first "
            "failure. Profile bounds follow the local maximum, and where that vanishes, a bound is "
            "the end of the range. Give threshold= a known value if there is one."
        )
        return BoundedRegion(caveat=caveat if has_spike else None)

    def diagnostics(self, likelihood: Likelihood, estimate: Estimate) -> Iterator[Diagnostic]:
        """Say so, if the density rises from the threshold too steeply for Wald's theory."""
        if THRESHOLD.name in likelihood.layout.known:
            return
        # The power of the time by which H begins, which is a Weibull's shape.
        params = likelihood.row_predictors(estimate.theta)[:-1]
        early = self._inner.family.log_time_at(np.array([[-40.0], [-41.0]]), *params)
        if np.max(early[0] - early[1]) >= 0.5:
            message = (
                "With a shape of at most 2, Wald theory does not hold for the threshold. Use "
                'conf_int(method="profile"), unless the fit has sampling_weights.'
            )
            yield Diagnostic(message, None)


def _since(data: Observations, threshold: float) -> Observations:
    """Return the failure intervals, measured from a threshold."""
    lower, upper = (np.maximum(end - threshold, 0.0) for end in data.within_window())
    return Observations(lower, upper, weight=data.weight)
