"""A lifetime along a known history of covariates, whose last row goes on for ever."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from survem._families.areas import area_with_tail, with_power_tail
from survem._families.frailty import averaged, log_mean_among_survivors, unaveraged
from survem._families.full import FullFamily, beyond_the_rule
from survem._families.lifetime import Lifetime
from survem._families.parametric import FamilyLifetime
from survem._likelihood.clustered.histories import Histories
from survem._likelihood.law import in_rows
from survem._numerics.quadrature import FINE, LONG_EXPONENTIAL
from survem._types import Array, Predictors, Value


class Conditions(NamedTuple):
    """Stands for a ``component``: a known frailty, and the ages at which a history's rows begin."""

    multiplier: float | None = None
    starts: Array | None = None


class Course:
    """The cumulative hazard along some histories. ``spent`` is that from 0 to each row's start."""

    def __init__(self, family: FullFamily, histories: Histories, params: Predictors) -> None:
        self._family, self._params, self._start = family, params, histories.start
        exposure = histories.exposure(family, params)
        self._begin, self._reached = exposure.begin, exposure.reached + np.zeros(len(self._start))
        self.added, unseen = histories.cumhazards(family, params, exposure)
        self.added = np.where(histories.stop > histories.start, self.added, 0.0)
        self.spent = histories.earlier(self.added + unseen) + unseen

    def _own(self, rows: Array) -> FamilyLifetime:
        return FamilyLifetime(self._family, in_rows(self._params, rows))

    def _age(self, rows: Array, time: Value) -> Array:
        return self._begin[rows] + (time - self._start[rows])

    def cumhazard(self, rows: Array, time: Value) -> Array:
        """Return H at times within some rows."""
        return self.spent[rows] - (
            self._own(rows).log_sf(self._age(rows, time)) + self._reached[rows]
        )

    def log_hazard(self, rows: Array, time: Value) -> Array:
        """Return the log hazard at times within some rows."""
        return self._own(rows).log_hazard(self._age(rows, time))

    def time_at(self, rows: Array, cumhazard: Value) -> Array:
        """Invert ``cumhazard``."""
        age = self._own(rows).time_at(self.spent[rows] - cumhazard - self._reached[rows])
        return self._start[rows] + (age - self._begin[rows])


class HistoryLifetime(Lifetime):
    """Each line holds a history, with a column for each of its rows."""

    def __init__(
        self, family: FullFamily, params: Predictors, starts: Array, log_variance: Value
    ) -> None:
        starts, *params = np.broadcast_arrays(starts, *params)
        self._starts, self._log_variance = starts, log_variance
        self._stops = np.column_stack([starts[:, 1:], np.full(len(starts), np.inf)])
        # Between two cuts the hazard is smooth.
        kinks = np.tile(np.exp(family.kinks), (len(starts), 1))
        self._cuts = np.sort(np.hstack([starts, kinks, self._stops[:, -1:]]))
        unit = np.repeat(np.arange(len(starts)), starts.shape[1])
        rows = Histories(starts.ravel(), self._stops.ravel(), unit < 0, unit, unit)
        self._course = Course(family, rows, [each.ravel() for each in params])
        self.masses = (np.inf,) * family.may_be_defective

    def _rows(self, value: Value, at_starts: Array) -> Array:
        """Find the rows in which a time or a cumulative hazard is reached."""
        count, width = self._starts.shape
        passed = np.asarray(value)[..., None] > at_starts.reshape(count, 1, width)[..., 1:]
        return passed.sum(axis=-1) + width * np.arange(count)[:, None]

    def _log_cumhazard(self, time: Value) -> Array:
        return np.log(np.maximum(self._course.cumhazard(self._rows(time, self._starts), time), 0.0))

    def log_sf(self, time: Value) -> Array:
        return -np.exp(averaged(self._log_cumhazard(time), self._log_variance))

    def log_hazard(self, time: Value) -> Array:
        own = self._course.log_hazard(self._rows(time, self._starts), time)
        return own + log_mean_among_survivors(self._log_cumhazard(time), self._log_variance)

    def log_pdf(self, time: Value) -> Array:
        log_sf = self.log_sf(time)
        return np.where(
            (log_sf > -np.inf) & (time < np.inf), self.log_hazard(time) + log_sf, -np.inf
        )

    def time_at(self, log_sf: Value) -> Array:
        cumhazard = np.exp(unaveraged(np.log(0.0 - log_sf), self._log_variance))
        return self._course.time_at(self._rows(cumhazard, self._course.spent), cumhazard)

    def _expected(self, function: Callable[[Array], Array], age: Value, end: Value) -> Array:
        """Return the mean of a function of min(T, end), given T > age, a row at a time."""
        reached, total = self.log_sf(age), np.zeros(())
        for start, stop in itertools.pairwise(self._cuts.T[..., None]):
            low, high = (np.clip(each, age, end) for each in (start, stop))
            before = self.log_sf(low)
            if np.all(high == np.inf):
                nodes, weights = (each[:, None, None] for each in LONG_EXPONENTIAL)
                terms = np.moveaxis(weights * function(self.time_at(before - nodes)), 0, -1)
                return total + np.exp(before - reached) * terms.sum(-1) + beyond_the_rule(terms)
            fall = np.maximum(before - self.log_sf(high), 0.0)
            log_nodes, weights = FINE.truncated_exponential(np.log(fall).ravel())
            times = self.time_at(before - np.exp(log_nodes).reshape(-1, *fall.shape))
            mean = (weights[..., None] * function(np.clip(times, low, high))).sum(axis=0)
            total = total + np.where(
                fall > 0, np.exp(before - reached) * -np.expm1(-fall) * mean, 0.0
            )
        return total + np.exp(self.log_sf(end) - reached) * function(end)

    def remaining(self, age: Value) -> Array:
        return with_power_tail(self, self._area_by_probability(age, np.inf), age)

    def remaining_until(self, age: Value, end: Value) -> Array:
        last_start = self._cuts[:, -2:-1]
        return area_with_tail(self, self._area_by_probability, age, end, last_start)

    def _area_by_probability(self, age: Value, end: Value) -> Array:
        return self._expected(lambda time: time - age, age, end)

    def moment(self, order: int) -> Array:
        return self._expected(lambda time: time**order, 0.0, np.inf)
