"""The law of a family with a threshold, and the search for its interior local maximum."""

import itertools
from collections.abc import Collection, Iterator, Sequence

import numpy as np
from scipy import special, stats

from survem._data.observations import Observations
from survem._data.sample import Sample
from survem._data.spans import Spans
from survem._errors import NoMaximumError
from survem._estimators.attempts import Attempt, open_boundaries, restricted_to
from survem._estimators.estimate import Estimate
from survem._estimators.newton import newton
from survem._estimators.problem import Problem
from survem._estimators.run import End, Run
from survem._estimators.samplers.priors import Default
from survem._estimators.search import Lead, Search, height
from survem._families.full import FullFamily
from survem._families.parameters import THRESHOLD, Boundary, Point
from survem._families.wrapped import Threshold
from survem._likelihood.diagnostic import Diagnostic
from survem._likelihood.law import Group
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.single import FamilyLaw, SingleLaw
from survem._likelihood.stack import Samples
from survem._numerics.reparameterisation import Reparameterisation
from survem._types import Array, Value

# Shares of the first failure time that are left between it and the threshold.
_GAPS = np.append([0.999, 0.85, 0.7, 0.55], 0.4 ** np.arange(1, 19))


class _Kept(Spans):
    """Rows that may begin before the threshold. Their lifetimes would pin it, so EM keeps them."""

    def take(self, rows: Array | slice) -> Spans:
        return _Kept(self.kind, self.lower[rows], self.upper[rows])


class ThresholdLaw(FamilyLaw):
    """The threshold lies between 0 and the first failure. ``known`` is its value, if given."""

    needs_all_rows = "A model with threshold="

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

    def rivals_of_hazard(self, names: Collection[str]) -> list[str]:
        return self._inner.rivals_of_hazard(names)

    def ceilings(self, data: Observations) -> dict[str, float]:
        return {THRESHOLD.name: _first_failure(data)}

    def without_offset(self, data: Observations, offset: Array) -> Observations:
        # It does not stretch the threshold.
        return data

    def groups(self, data: Observations) -> Iterator[Group]:
        first = _first_failure(data)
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
        log_threshold: Value = fixed.get(THRESHOLD.name, np.log(_first_failure(data) / 2))
        lower, upper = (np.maximum(x - np.exp(log_threshold), 0.0) for x in data.within_window())
        since = Observations(lower, upper, weight=data.weight)
        return [
            point | {THRESHOLD.name: log_threshold} for point in self._inner.starts(since, fixed)
        ]

    def boundaries(self, data: Observations) -> list[Boundary]:
        description = "threshold = 0: the data show no time without failures"
        return [*super().boundaries(data), Boundary({THRESHOLD.name: -np.inf}, description)]

    def reparameterisations(
        self, data: Observations, ecm: bool = False
    ) -> list[Reparameterisation]:
        # As the logit of its share of the first failure time, no step takes it past that.
        log_first, name = np.log(_first_failure(data)), THRESHOLD.name
        share = Reparameterisation(
            name,
            lambda at: log_first + special.log_expit(at[name]),
            lambda at: special.logit(np.minimum(np.exp(at[name] - log_first), 1 - 1e-12)),
        )
        return [share, *super().reparameterisations(data, ecm)]

    def why_no_time_ratio(self) -> str:
        return "the main formula stretches only the time since the threshold"

    def only_start(self, samples: Samples, fixed: Point) -> None:
        return None

    def search(self, problem: Problem) -> Search:
        """Return the search along the threshold's profile, unless it is known."""
        return Search(problem) if THRESHOLD.name in problem.constants else _ThresholdSearch(problem)

    def default_prior(self, likelihood: Likelihood, name: str) -> Default | None:
        """Return a uniform prior for the threshold, up to the first failure."""
        first = _first_failure(likelihood.data)
        return Default(stats.uniform(0, first)) if name == THRESHOLD.name else None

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
                'conf_int(method="profile").'
            )
            yield Diagnostic(message, None)


class _ThresholdSearch(Search):
    """Near the first failure the likelihood can rise without bound, so only local maxima count."""

    takes_higher = False

    def attempts(self, hints: Sequence[Array] = ()) -> list[Attempt]:
        problem, first = self.problem, _first_failure(self.problem.likelihood.data)
        position = problem.likelihood.layout.names.index(THRESHOLD.name)
        profile: list[tuple[Attempt, float]] = []
        for gap in _GAPS:
            held = problem.holding({THRESHOLD.name: np.log(first * (1 - gap))})
            run = newton(held, profile[-1][0].run.theta) if profile else None
            if run is None or run.end is not End.MAXIMUM:
                attempt = max(Search(held).attempts(), key=lambda a: (a.is_maximum, height(a)))
            else:
                attempt = Attempt(run)
            slope = problem.likelihood.evaluate(attempt.run.theta, 1).gradient[position]
            profile.append((attempt, slope if attempt.is_maximum else np.nan))
        peaks = [
            max(left, right, key=height)
            for (left, before), (right, after) in itertools.pairwise(profile)
            if before > 0 >= after
        ]
        attempts = [self._from(peak) for peak in peaks]
        if not profile[0][1] > 0:
            (zero,) = (b for b in open_boundaries(problem) if THRESHOLD.name in b.held)
            attempts += [
                Attempt(each.run, zero.joined(each.boundary))
                for each in Search(restricted_to(problem, zero)).attempts()
            ]
        if not any(attempt.is_maximum for attempt in attempts) and profile[0][1] > 0:
            raise NoMaximumError(
                "The likelihood has no local maximum in the threshold: it keeps rising as the "
                f"threshold nears the first failure, {first:g}. That spike is no estimate. Give a "
                "threshold known from experience, as in threshold=..., or leave it out."
            )
        return attempts

    def _from(self, peak: Attempt) -> Attempt:
        return Attempt(
            newton(restricted_to(self.problem, peak.boundary), peak.run.theta), peak.boundary
        )

    def appraise(self, run: Run, boundary: Boundary | None = None) -> Attempt:
        threshold = np.exp(self.problem.likelihood.layout.levels(run.theta)[THRESHOLD.name])
        if run.running and threshold > _first_failure(self.problem.likelihood.data) * (
            1 - _GAPS[-1]
        ):
            # Rounding slows a run up the spike, so that it never gets far enough to escape.
            run.end = End.ESCAPED
        return Attempt(run, boundary)

    def rivals(self, attempts: Sequence[Attempt]) -> Sequence[Attempt]:
        return [attempt for attempt in attempts if attempt.is_maximum] or attempts

    def leading_in_sample(self) -> list[Lead]:
        # A sample's first failure is not the whole's.
        return []


def _first_failure(data: Observations) -> float:
    return float(data.within_window()[1][data.informative].min(initial=np.inf))
