"""The transforms of a baseline family: proportional hazards, and a threshold.

Each adds one parameter, which comes after those of the baseline.
"""

from collections.abc import Callable, Collection
from functools import reduce

import numpy as np
from scipy import special

from survem._data.intervals import Intervals
from survem._families.base import Family
from survem._families.full import FullFamily
from survem._families.parameters import HAZARD, THRESHOLD, Boundary, Nesting, Parameter, Point
from survem._numerics.autodiff import value_of, where
from survem._numerics.reparameterisation import Levels, Reparameterisation, shear
from survem._types import Predictors, Value


class WrappedFamily(FullFamily):
    """A family with the starts, boundaries and notes of the one inside it."""

    def __init__(self, inner: FullFamily, extra: Parameter, survival: str) -> None:
        self.inner, self._extra = inner, extra
        vars(self).update(parameters=(*inner.parameters, extra.name), survival=survival)
        self.main, self.may_be_defective = inner.main, inner.may_be_defective
        self.hazard_multipliers, self.hazard_power = inner.hazard_multipliers, inner.hazard_power
        self.stretches_time, self.kinks = inner.stretches_time, inner.kinks
        self.has_steep_onset = inner.has_steep_onset or extra is THRESHOLD

    @property
    def definition(self) -> type[Family]:
        return self.inner.definition

    @property
    def baseline(self) -> FullFamily:
        return self.inner.baseline

    @property
    def is_built_in(self) -> bool:
        return self.inner.is_built_in

    def described(self) -> tuple[Parameter, ...]:
        return *self.inner.described(), self._extra

    def negative_hazard_at(self, params: Predictors) -> Value:
        return self.inner.negative_hazard_at(params[:-1])

    def mirrored(self, log_time: Value, params: Predictors) -> Predictors | None:
        inner = self.inner.mirrored(log_time, params[:-1])
        return None if inner is None else [*inner, params[-1]]

    def nesting_of(self, other: FullFamily) -> Nesting | None:
        return self.inner.nesting_of(other)

    def through(
        self, log_shape: Value, log_time: Value, log_cumhazard: Value, fixed: Point
    ) -> list[Point]:
        return self.inner.through(log_shape, log_time, log_cumhazard, fixed)

    def extremes(self, log_shape: Value) -> list[Point]:
        return self.inner.extremes(log_shape)

    def boundaries(self) -> list[Boundary]:
        return self.inner.boundaries()

    def reparameterisations(
        self, log_time: Callable[[], float], truncated: bool
    ) -> list[Reparameterisation]:
        return self.inner.reparameterisations(log_time, truncated)

    def absorption(self, shift: str, varying: Collection[str]) -> list[Reparameterisation]:
        return self.inner.absorption(shift, varying)

    def nearby_limit(self, latest: float, levels: Levels) -> str | None:
        return self.inner.nearby_limit(latest, levels)

    def notes(self) -> list[str]:
        return self.inner.notes()


class ProportionalHazards(WrappedFamily):
    """h(t) = h0(t) exp(hazard), where h0 is the hazard of the inner family."""

    def __init__(self, inner: FullFamily) -> None:
        super().__init__(inner, HAZARD, f"({inner.survival})^exp(hazard)")

    def absorption(self, shift: str, varying: Collection[str]) -> list[Reparameterisation]:
        """Move a constant c from the log hazard ratio into the baseline.

        A parameter that multiplies the hazard is multiplied by exp(c). Or, if H is proportional to
        scale^-k, the scale is multiplied by exp(-c / k).
        """
        power = self.hazard_power
        if shift != HAZARD.name or not self.stretches_time:
            return super().absorption(shift, varying)
        if self.hazard_multipliers:
            return [shear(self.hazard_multipliers[0], lambda at: -at[shift])]
        if power is None or power in varying:
            return []

        def log_time_ratio(at: Levels) -> Value:
            return at[shift] * (np.exp(-at[power]) if isinstance(power, str) else 1 / power)

        return [shear(self.main, log_time_ratio)]

    def log_hazard(self, log_time: Value, *params: Value) -> Value:
        *baseline, log_ratio = params
        return self.inner.log_hazard(log_time, *baseline) + log_ratio

    def log_cumhazard(self, log_time: Value, *params: Value) -> Value:
        *baseline, log_ratio = params
        return self.inner.log_cumhazard(log_time, *baseline) + log_ratio

    def log_time_at(self, log_cumhazard: Value, *log_params: Value) -> Value:
        *baseline, log_ratio = log_params
        return self.inner.log_time_at(log_cumhazard - log_ratio, *baseline)

    def log_hazard_within(self, intervals: Intervals, params: Predictors) -> Value:
        *baseline, log_ratio = params
        return self.inner.log_hazard_within(intervals, baseline) + log_ratio

    def log_never(self, params: Predictors) -> Value:
        *baseline, log_ratio = params
        return self.inner.log_never(baseline) * np.exp(log_ratio)


class Threshold(WrappedFamily):
    """T = threshold + T0, where T0 is the lifetime of the inner family."""

    def __init__(self, inner: FullFamily, known: float | None = None) -> None:
        super().__init__(inner, THRESHOLD, f"{inner.survival}, with t - threshold for t")
        self.known = known

    def _beyond(
        self, function: Callable[..., Value], log_time: Value, params: Predictors, before: float
    ) -> Value:
        """Apply an inner function to the time since the threshold, where there is any."""
        *baseline, log_threshold = params
        ratio = log_threshold - log_time
        after = value_of(ratio) < 0
        since = log_time + np.log(-np.expm1(where(after, ratio, -1.0)))
        return where(after, function(since, *baseline), before)

    def log_hazard(self, log_time: Value, *params: Value) -> Value:
        return self._beyond(self.inner.log_hazard, log_time, params, -np.inf)

    def log_cumhazard(self, log_time: Value, *params: Value) -> Value:
        return self._beyond(self.inner.log_cumhazard, log_time, params, -np.inf)

    def log_pdf(self, log_time: Value, params: Predictors) -> Value:
        return self._beyond(lambda x, *rest: self.inner.log_pdf(x, rest), log_time, params, -np.inf)

    def log_hazard_within(self, intervals: Intervals, params: Predictors) -> Value:
        *_, log_threshold = params
        straddles = intervals.log_lower <= value_of(log_threshold)
        within = super().log_hazard_within(intervals, params)
        return where(straddles, self.log_cumhazard(intervals.log_upper, *params), within)

    def log_time_at(self, log_cumhazard: Value, *log_params: Value) -> Value:
        *baseline, log_threshold = log_params
        return np.logaddexp(log_threshold, self.inner.log_time_at(log_cumhazard, *baseline))

    def log_never(self, params: Predictors) -> Value:
        *baseline, _ = params
        return self.inner.log_never(baseline)

    def log_moment(self, params: Predictors, order: float = 1.0) -> Value:
        """Return the log of E[T^r] = sum_k C(r, k) threshold^(r - k) E[T0^k], for a whole r."""
        *baseline, log_threshold = params
        terms = [
            np.log(special.comb(order, k))
            + (order - k) * log_threshold
            + self.inner.log_moment(baseline, k)
            for k in range(1, int(order))
        ]
        return reduce(
            np.logaddexp, [order * log_threshold, *terms, self.inner.log_moment(baseline, order)]
        )

    def remaining_life(self, age: Value, params: Predictors) -> Value:
        *baseline, log_threshold = params
        since = age - np.exp(log_threshold)
        later = self.inner.remaining_life(np.where(since > 0, since, age), baseline)
        return np.where(since > 0, later, np.exp(self.inner.log_moment(baseline)) - since)
