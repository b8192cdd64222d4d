"""One family, whose lifetime T begins an unknown delay D after the time from which rows count.

With G the known distribution of D, a failure is recorded by the time t with the probability

    K(t) = ∫ F(min(t - d, max_age)) dG(d).

K takes the place of F in the likelihood. A row whose origin is known has D = 0. The missing data of
EM are each unit's D and T. Since G has no parameter, only E[log f(T)] enters Q.
"""

from __future__ import annotations

import copy
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from survem._data.counts import Kinds
from survem._data.intervals import Intervals, Kind, split_by_kind
from survem._data.observations import Observations
from survem._data.sample import Sample
from survem._families.exponential import ExponentialFamily
from survem._families.lifetime import Lifetime
from survem._families.parameters import Derived, Point
from survem._families.parametric import FamilyLifetime
from survem._likelihood.law import Completion, Group, HazardRatios, Outcome, expected_counts
from survem._likelihood.origin.convolution import (
    TOLERANCE,
    Convolution,
    Summands,
    at,
    outcomes_by_row,
)
from survem._likelihood.origin.delays import SLIVER, Delay, Delayed, UniformDelay
from survem._likelihood.origin.sampling import draw_recorded
from survem._likelihood.origin.turnbull import on_true_ages, rough_ages, typical_ages
from survem._likelihood.single import FamilyLaw, SingleLaw
from survem._likelihood.stack import Samples
from survem._numerics.quadrature import Rules
from survem._numerics.reparameterisation import Reparameterisation
from survem._numerics.special import log_one_minus_exp
from survem._types import Array, Component, Predictors, Value

# For the E-steps that only choose the direction of a step.
_COARSE_TOLERANCE = 0.1


class OriginLaw(FamilyLaw, HazardRatios):
    """A row's delay is ``delay`` times its scale: that in the data, or else the law's ``scale``."""

    def __init__(
        self,
        plain: SingleLaw,
        delay: Delay,
        scale: Value,
        max_age: float,
        remarks: list[str],
        measure: str,
    ) -> None:
        super().__init__(plain.family)
        self.plain, self.delay, self.scale, self.max_age = plain, delay, scale, max_age
        self.survival, self.takes_mixed_intervals = plain.survival, plain.takes_mixed_intervals
        self._remarks, self._measure = remarks, measure
        probe = delay.cdf(np.geomspace(1e-6, 1e9, 100)).round(12)
        self.origin = (max_age, -1.0 if np.isnan(scale) else scale, *probe)
        if scale != 0:
            self.has_costly_e_step = True
            self.imputes = "each unit's delay and its lifetime"

    def scales(self, data: Observations) -> Array:
        """Return the scale of each row's delay, which is 0 if its origin is known."""
        return np.broadcast_to(self.scale, len(data)) if data.delay is None else data.delay

    def with_scales(self, scales: Array) -> OriginLaw:
        """Return the law that draws one unit for each of these scales."""
        other = copy.copy(self)
        other.scale = scales
        return other

    def with_max_age(self, max_age: float) -> OriginLaw:
        """Return the law that records the failures up to another true age."""
        other = copy.copy(self)
        other.max_age = max_age
        return other

    @property
    def _convolution(self) -> Convolution:
        return Convolution(self.family, self.delay, self.max_age)

    # The likelihood

    def _split(
        self, lower: Array, upper: Array, scales: Array, used: Array
    ) -> Iterator[tuple[Array, Intervals | Delayed]]:
        """Group the events lower < D + T <= upper. An infinite upper end includes no failure."""
        ages = np.minimum(lower, self.max_age), np.minimum(upper, self.max_age)
        yield from split_by_kind(
            ages[0], np.where(upper < np.inf, ages[1], np.inf), used & (scales == 0)
        )
        for rows, recorded in split_by_kind(lower, upper, used & (scales > 0)):
            certain = recorded.kind in (Kind.AT_ZERO, Kind.AFTER_ZERO)
            yield rows, recorded if certain else Delayed(recorded, scales[rows])

    def groups(self, data: Observations) -> Iterator[Group]:
        used, (entry, limit) = self.used_rows(data), data.window()
        truncated = used & ((entry > 0) | (limit < np.inf))
        for ends, which, window in (
            (data.within_window(), used, False),
            ((entry, limit), truncated, True),
        ):
            for rows, times in self._split(*ends, self.scales(data), which):
                yield Group(rows, times, None if data.weight is None else data.weight[rows], window)

    def log_prob(self, times: Any, params: Predictors, window: bool = False) -> Value:
        if isinstance(times, Delayed):
            return self._convolution.log_prob(times, params)
        return self.plain.log_prob(times, params)

    def log_recorded(self, params: Predictors, lower: Array, upper: Array, scales: Array) -> Array:
        """Return log(K(upper) - K(lower)) for each row, where K is 1 at infinity."""
        result = np.full(len(lower), -np.inf)
        possible = (lower < upper) & ((upper == np.inf) | (scales > 0) | (lower < self.max_age))
        for rows, times in self._split(lower, upper, scales, possible):
            result[rows] = self.log_prob(times, at(params, rows))
        return np.minimum(result, 0.0)

    def e_step(self, group: Group, params: Predictors, rules: Rules) -> Completion:
        """Return the distribution of T given each row, whose density is f(t) w(t) / P(row).

        A truncation window stands for unseen units, as in ``FamilyLaw.e_step``.
        """
        times = group.times
        if not isinstance(times, Delayed):
            return self.plain.e_step(group, params, rules)
        tolerance = _COARSE_TOLERANCE if rules.only_steers else TOLERANCE
        parts = times.recorded.complement() if group.window else [times.recorded]
        seen, outcomes = self.log_prob(times, params) if group.window else None, []

        def outcomes_of(terms: Summands) -> list[Outcome]:
            if isinstance(terms.ages, Intervals) and terms.ages.kind is not Kind.EXACT:
                return self._outcomes(terms.ages, terms.shares, at(params, terms.rows), rules)
            return [Outcome(terms.shares, partial(terms.log_prob, self.family))]

        for part in parts:
            total, found = self._convolution.terms(Delayed(part, times.scale), params, tolerance)
            counts = expected_counts(group, np.zeros(len(total)) if seen is None else total - seen)
            outcomes += [x for each in found for x in outcomes_by_row(each, counts, outcomes_of)]
        return Completion(outcomes)

    def nodes_per_row(self, rules: Rules) -> int:
        return self.delay.steps_per_row * super().nodes_per_row(rules)

    # The rows

    def check(self, sample: Sample) -> None:
        self.plain.check(sample)
        data, scales = sample.data, self.scales(sample.data)
        (lower, upper), column = data.within_window(), sample.times[0]
        failed, known = (upper < np.inf) & (data.counts > 0), scales == 0
        soonest = np.where(known, 0.0, self.delay.low * scales)
        sample.others.get("upper", column).forbid(
            failed & (upper <= soonest),
            f"has a failure no later than the shortest delay ({self.delay.low:g})",
            "The unit's life could not have begun by then. Measure the times from the earliest "
            "possible origin, mark those rows in origin_known=, or correct origin_delay=.",
        )
        if self.max_age == np.inf:
            return
        least = lower - self.max_age - SLIVER * lower * np.where(lower == upper, 1, -1)
        (rows,) = (failed & ~known & (least > 0)).nonzero()
        too_late = failed & known & (least > 0)
        delays = least[rows] / scales[rows], upper[rows] * (1 - SLIVER) / scales[rows]
        too_late[rows] = ~(self.delay.between(*delays) > 0)
        column.forbid(
            too_late,
            f"has a failure at a true age past max_age={self.max_age:g}, whatever the delay",
            "Such a failure is never recorded. Correct max_age= or origin_delay=, or enter those "
            "units as survivors.",
        )

    def kinds(self, data: Observations) -> Kinds:
        usual, rare = super().kinds(data)
        return usual, rare | {"Uncertain origin": self.scales(data) > 0}

    def measure(self, data: Observations) -> str:
        return self._measure or super().measure(data)

    def margins(self, data: Observations) -> dict[Component, Observations]:
        """Return the ages between which each unit must have failed, whatever its delay."""
        scales, (lower, upper) = self.scales(data), data.within_window()
        longest = np.where(scales > 0, scales * self.delay.high, 0.0)
        upper = np.where(
            upper < np.inf, np.minimum(upper - scales * self.delay.low, self.max_age), upper
        )
        return {
            None: Observations(np.clip(lower - longest, 0, self.max_age), upper, weight=data.weight)
        }

    def observed_as(self, data: Observations, component: Component) -> Observations | None:
        if component is not None:
            return None
        return on_true_ages(data, self.delay, self.scales(data), self.max_age)

    def fitted_margins(
        self, data: Observations, params: Predictors
    ) -> Iterator[tuple[Lifetime, Observations]]:
        """Yield the rows on the scale of -log(1 - K), where each is a unit exponential."""
        scales, zero, never = self.scales(data), np.zeros(len(data)), np.full(len(data), np.inf)

        def cumhazard(time: Array) -> Array:
            by_then = self.log_recorded(params, zero, time, scales)
            late = (by_then > -0.7) & (time < np.inf)
            beyond = self.log_recorded(params, np.where(late, time, np.inf), never, scales)
            return -np.where(late, beyond, log_one_minus_exp(by_then))

        lower = cumhazard(data.lower)
        upper = np.where(data.exact, lower, cumhazard(np.where(data.exact, 0.0, data.upper)))
        entry, limit = (None if x is None else cumhazard(x) for x in (data.entry, data.limit))
        rows = Observations(lower, np.maximum(lower, upper), entry, limit, data.weight)
        yield FamilyLifetime(ExponentialFamily(), [0.0]), rows

    # Estimation

    def typical_ages(self, data: Observations) -> Observations:
        return typical_ages(data, self.delay, self.scales(data), self.max_age)

    def rough_ages(self, data: Observations) -> Observations:
        """Return the rows at a quicker guess of their true ages, which suits survivors too."""
        return rough_ages(data, self.delay, self.scales(data), self.max_age)

    def starts(self, data: Observations, fixed: Point) -> list[Point]:
        return self.plain.starts(self.rough_ages(data), fixed)

    def only_start(self, samples: Samples, fixed: Point) -> Point | None:
        return self.plain.only_start(samples._replace(data=self.rough_ages(samples.data)), fixed)

    def reparameterisations(
        self, data: Observations, ecm: bool = False
    ) -> list[Reparameterisation]:
        return self.plain.reparameterisations(self.rough_ages(data), ecm)

    def why_no_maximum(self, data: Observations, free: set[str], fixed: Point) -> str | None:
        """Look for one age at which every row's w is highest, where those ages are known."""
        data = data.only_informative()
        windows, (lower, upper) = self.scales(data), data.within_window()
        if windows.any() and (data.truncated or not isinstance(self.delay, UniformDelay)):
            return None
        ends = np.sort([lower, upper - windows], axis=0)
        ends = np.where(ends < np.inf, np.clip(ends, 0.0, self.max_age), np.inf)
        rows = replace(data, lower=ends[0], upper=ends[1], delay=None)
        return self.plain.why_no_maximum(rows, free, fixed)

    # What follows from the parameters

    def distribution(self, params: Predictors) -> Lifetime:
        return self.plain.distribution(params)

    def chances_before(
        self, data: Observations, params: Predictors, horizon: Array, max_age: float
    ) -> Array:
        """Return P(c < D + T <= c + horizon, T <= max_age) / (1 - K(c)), for survivors to c."""
        scales, now, limit = self.scales(data), data.lower, data.window()[1]
        law = self.with_max_age(max_age if data.limit is None else min(max_age, self.max_age))
        longest = self.delay.quantile(np.array((1 - self.delay.never) * (1 - 1e-15)))
        last = np.where(scales > 0, scales * longest, 0.0) + law.max_age
        end = np.fmin(np.minimum(now + horizon, limit), np.maximum(now, last))
        survived = self.log_recorded(params, now, limit, scales)
        chances = np.exp(law.log_recorded(params, now, end, scales) - survived)
        # An interval without an end also holds the units that never begin, or never fail.
        begins = 1 - self.delay.never * (scales > 0)
        never = 1 + begins * np.expm1(self.distribution(params).log_sf(np.array(law.max_age)))
        ever = chances - np.exp(np.log(never) - survived)
        return np.clip(np.nan_to_num(np.where(end < np.inf, chances, ever)), 0.0, 1.0)

    def failure_chances(
        self, data: Observations, params: Predictors, horizon: Array, component: Component
    ) -> Array:
        return self.chances_before(data, params, horizon, self.max_age)

    def derived(self, params: Predictors) -> Mapping[str, Derived]:
        return self.plain.derived(params)

    def notes(self, derived: Collection[str]) -> list[str]:
        return [*self._remarks, *self.plain.notes(derived)]

    def sample(
        self, params: Predictors, rng: np.random.Generator, entry: Array, limit: Array
    ) -> Array:
        """Draw the recorded time D + T, which is infinite if T is past ``max_age``."""
        return np.add(*self.sample_apart(params, rng, entry, limit))

    def sample_apart(
        self, params: Predictors, rng: np.random.Generator, entry: Array, limit: Array
    ) -> Array:
        """Draw D and T, of shape (2, rows), given that their sum lies in each window."""
        scales = np.broadcast_to(self.scale, len(entry))
        return draw_recorded(self._convolution, params, scales, rng, entry, limit)
