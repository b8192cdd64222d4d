"""A family at given parameters."""

import numpy as np

from survem._data.intervals import Intervals, Kind
from survem._families.areas import area_with_tail, with_power_tail
from survem._families.full import FullFamily
from survem._families.lifetime import Lifetime
from survem._numerics.quadrature import FINE
from survem._numerics.special import log_cdf_from
from survem._types import Array, Predictors, Value


class FamilyLifetime(Lifetime):
    """A continuous family."""

    def __init__(self, family: FullFamily, params: Predictors) -> None:
        self.family = family
        self.params = params
        self.masses = (np.inf,) * family.may_be_defective

    def log_sf(self, time: Value) -> Array:
        inside = self.family.log_sf(np.log(time), self.params)
        return np.where(
            time == 0, 0.0, np.where(time == np.inf, self.family.log_never(self.params), inside)
        )

    def log_pdf(self, time: Value) -> Array:
        log_sf = self.log_sf(time)
        return np.where(
            (log_sf > -np.inf) & (time < np.inf), self.log_hazard(time) + log_sf, -np.inf
        )

    def log_hazard(self, time: Value) -> Array:
        def at(log_time: Value) -> Array:
            return self.family.log_hazard(log_time, *self.params) + np.zeros(np.shape(log_time))

        if np.all(time > 0):
            return at(np.log(time))
        # At 0 the hazard is 0, finite or infinite, as it falls, stays or rises on the way there.
        trend = at(-2e4) - at(-1e4)
        at_zero = np.where(np.abs(trend) < 1e-9, at(-700.0), trend * np.inf)
        vanishes = np.fmin(at(-700.0), at(-1e4)) == -np.inf
        return np.where(time > 0, at(np.log(time)), np.where(vanishes, -np.inf, at_zero))

    def time_at(self, log_sf: Value) -> Array:
        return np.exp(self.family.log_time_at(np.log(0.0 - log_sf), *self.params))

    def moment(self, order: int) -> Array:
        moment = np.exp(self.family.log_moment(self.params, order))
        return with_power_tail(self, moment, np.zeros(()), order)

    def remaining(self, age: Value) -> Array:
        mean = self.moment(1)
        if np.all(age == 0):
            return mean + age
        positive = np.where(age > 0, age, np.max(age))
        later = with_power_tail(self, self.family.remaining_life(positive, self.params), positive)
        return np.where(age > 0, later, mean)

    def remaining_until(self, age: Value, end: Value) -> Array:
        log_end = np.log(end)
        if not np.any(age) and (
            (log_partial_mean := self.family.log_partial_mean(log_end, self.params)) is not None
        ):
            # From a later age this would be a difference, which cancels in the tail.
            return np.exp(log_partial_mean) + end * np.exp(self.log_sf(end)) + age
        smooth_from = np.exp(max(self.family.kinks, default=-np.inf))
        return area_with_tail(self, self._area_by_probability, age, end, smooth_from)

    def _area_by_probability(self, age: Value, end: Value) -> Array:
        shape = np.broadcast_shapes(*map(np.shape, (age, end, *self.params)))
        age, end, *params = (np.broadcast_to(x, shape).ravel() for x in (age, end, *self.params))
        result = np.zeros(len(age))
        for kind, rows in ((Kind.LEFT, age == 0), (Kind.INTERVAL, age > 0)):
            rows = rows & (end > age)
            intervals, values = Intervals(kind, age[rows], end[rows]), [x[rows] for x in params]
            if kind is Kind.LEFT:
                log_hazard = self.family.log_cumhazard(intervals.log_upper, *values)
            else:
                log_hazard = self.family.log_hazard_within(intervals, values)
            log_times, weights = self.family.lifetimes_within(intervals, values, FINE)
            # If some units never fail, rounding takes the last nodes to an infinite time.
            times = np.clip(np.exp(log_times), intervals.lower, intervals.upper)
            if_failed = (weights * (times - intervals.lower)).sum(axis=0)
            if_not = np.exp(-np.exp(log_hazard)) * (intervals.upper - intervals.lower)
            result[rows] = np.exp(log_cdf_from(log_hazard)) * if_failed + if_not
        return result.reshape(shape)
