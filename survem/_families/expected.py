"""Lifetimes under a life table: with the table's hazard alone, or with an excess hazard too.

A person of age a in the year y has, t years later, the rate r(a + t, y + t). That rate is a step
function of t, which changes at each tabulated age and at each tabulated year. So the expected
cumulative hazard H* is piecewise linear. Within the j-th period of years it is

    H*(t) = shift_j + C_j(a + t),

where C_j is the integral of that period's rates over age, and the shifts make H* continuous.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from survem._data.life_table import LifeTable
from survem._errors import DataError
from survem._families.composite import PointLifetime
from survem._families.lifetime import Lifetime
from survem._numerics.adaptive import running_integrals
from survem._numerics.autodiff import log_difference
from survem._types import Array, Predictors, Value

# Beyond the table the rate is constant, and an integral stops once H* has gained this much more.
_TAIL = 80.0
_PIECES_AT_ONCE = 100_000


class ExpectedHazard:
    """A life table's hazard for people of some ages, years and groups, in the data's time unit."""

    def __init__(self, table: LifeTable, age: Value, year: Value, group: Value) -> None:
        self._table = table
        self._age, self._year, group = np.broadcast_arrays(age, year, group)
        self._group = group.astype(int) - 1

    def _cell(self, years: Value) -> tuple[Array, Array]:
        """Return the positions of the tabulated year and age that are in force so much later."""
        return (
            np.searchsorted(self._table.years[1:], self._year + years, "right"),
            np.searchsorted(self._table.ages[1:], self._age + years, "right"),
        )

    def rate(self, time: Value) -> Array:
        """Return h*(t)."""
        per_year = self._table.units_per_year
        return self._table.grid[self._group, *self._cell(time / per_year)] / per_year

    @cached_property
    def _integrals(self) -> Array:
        """C at each tabulated age, by group, period and age."""
        gains = self._table.grid[..., :-1] * np.diff(self._table.ages)
        return np.pad(gains, ((0, 0), (0, 0), (1, 0))).cumsum(axis=2)

    def _integral_to(self, period: Value, years: Value) -> Array:
        """Return C_period(age + years)."""
        ages, reached = self._table.ages, self._age + years
        band = np.searchsorted(ages[1:], reached, "right")
        rate = self._table.grid[self._group, period, band]
        beyond = np.where(rate > 0, rate * (reached - ages[band]), 0.0)
        return self._integrals[self._group, period, band] + beyond

    @cached_property
    def _periods(self) -> tuple[Array, Array]:
        """H* at the start of each period, and each period's shift, of shape (periods, people)."""
        starts = [0.0, *(np.maximum(year - self._year, 0.0) for year in self._table.years[1:])]
        reached, shifts = [np.zeros(self._age.shape)], [-self._integral_to(0, 0.0)]
        for period, start in enumerate(starts[1:], 1):
            reached.append(shifts[-1] + self._integral_to(period - 1, start))
            shifts.append(reached[-1] - self._integral_to(period, start))
        return np.reshape(reached, (len(starts), -1)), np.reshape(shifts, (len(starts), -1))

    @property
    def _people(self) -> Array:
        return np.arange(self._age.size).reshape(self._age.shape)

    def cumulative(self, time: Value) -> Array:
        """Return H*(t)."""
        years = time / self._table.units_per_year
        period = np.searchsorted(self._table.years[1:], self._year + years, "right")
        shift = self._periods[1][period, self._people]
        return np.maximum(shift + self._integral_to(period, years), 0.0)

    def time_at(self, cumulative: Array) -> Array:
        """Invert H*."""
        table, (reached, shifts) = self._table, self._periods
        period = sum(each[self._people] <= cumulative for each in reached) - 1
        level, line = cumulative - shifts[period, self._people], self._group * len(reached) + period
        # Complex numbers sort by their real part first, so one search serves every line of C.
        lines = self._integrals.reshape(-1, len(table.ages))
        keys = (np.arange(len(lines))[:, None] + 1j * lines).ravel()
        band = np.searchsorted(keys, line + 1j * level, "right") - 1 - line * len(table.ages)
        band = np.maximum(band, 0)
        within = (level - lines[line, band]) / table.grid[self._group, period, band]
        return np.maximum(table.ages[band] + within - self._age, 0.0) * table.units_per_year

    def steps(self) -> Array:
        """Return the times at which the rate may change, along a last axis."""
        ages, years = self._table.ages[1:], self._table.years[1:]
        later = [ages - self._age[..., None], years - self._year[..., None]]
        return np.concatenate(later, axis=-1) * self._table.units_per_year


def no_excess(params: Predictors) -> Lifetime:
    """Return the excess lifetime of the general population, which never ends."""
    return PointLifetime(np.inf)


class AllCauseLifetime(Lifetime):
    """S(t) = S*(t) S_excess(t): the earlier of a life table's lifetime and an excess lifetime.

    ``excess_at(params)`` gives the excess lifetime. ``places`` holds the ages, the years and the
    groups at time 0. If the excess hazard h is negative at some times, ``log_opposite(time)`` gives
    log(-h) there.
    """

    def __init__(
        self,
        excess_at: Callable[[Predictors], Lifetime],
        params: Predictors,
        table: LifeTable,
        places: Predictors,
        log_opposite: Callable[[Array], Array] | None = None,
    ) -> None:
        self._log_opposite = log_opposite
        self._excess_at, self._params, self._table, self._places = excess_at, params, table, places
        self._excess, self._expected = excess_at(params), ExpectedHazard(table, *places)
        self.masses = () if table.grid[:, -1, -1].all() else self._excess.masses

    def log_sf(self, time: Value) -> Array:
        return self._excess.log_sf(time) - self._expected.cumulative(time)

    def log_hazard(self, time: Value) -> Array:
        total = np.logaddexp(self._excess.log_hazard(time), np.log(self._expected.rate(time)))
        opposite = self._log_opposite
        return total if opposite is None else log_difference(total, opposite(time))

    def log_pdf(self, time: Value) -> Array:
        log_sf = self.log_sf(time)
        possible = (log_sf > -np.inf) & (time < np.inf)
        return np.where(possible, self.log_hazard(time) + log_sf, -np.inf)

    def hazard_steps(self) -> Array:
        return np.moveaxis(self._expected.steps(), -1, 0)

    def time_at(self, log_sf: Value) -> Array:
        # At the ends of the range, the search would stop where S first rounds to 1 or to 0.
        return np.where(log_sf == -np.inf, np.inf, super().time_at(log_sf))

    def sample(self, rng: np.random.Generator, entry: Array, limit: Array) -> Array:
        if self._log_opposite is not None or np.any(limit < np.inf):
            return super().sample(rng, entry, limit)
        excess = self._excess.sample(rng, entry, limit)
        level = self._expected.cumulative(entry) - np.log1p(-rng.random(excess.shape))
        return np.fmin(excess, self._expected.time_at(level))

    def remaining_until(self, age: Value, end: Value) -> Array:
        return self._area(age, end)

    def remaining(self, age: Value) -> Array:
        end, endless = self._last_time(age)
        area = self._area(age, end)
        if not endless.any():
            return area
        left = np.exp(self.log_sf(end) - self.log_sf(age))
        return area + np.where(endless & (left > 0), left * self._excess.remaining(end), 0.0)

    def moment(self, order: int) -> Array:
        zero = np.zeros(())
        if order == 1:
            return self.remaining(zero)
        end, endless = self._last_time(zero)
        if endless.any():
            raise DataError("A variance needs a life table whose rate at its last age is positive.")
        return self._area(zero, end, order)

    def _last_time(self, age: Value) -> tuple[Array, Array]:
        """Return the time at which an integral to infinity stops, and where the last rate is 0."""
        last_step = np.maximum(self._expected.steps().max(axis=-1, initial=0.0), age)
        rate = self._expected.rate(np.inf)
        return last_step + np.where(rate > 0, _TAIL / rate, 0.0), rate == 0

    def _area(self, age: Value, end: Value, order: int = 1) -> Array:
        """Return the integral of order t^(order - 1) S(t) / S(age), from ``age`` to ``end``.

        One pass along a person's life serves all of that person's ends.
        """
        inputs = np.broadcast_arrays(age, *self._places, *self._params)
        people = np.arange(inputs[0].size).reshape(inputs[0].shape)
        owners, ends = np.broadcast_arrays(people, end)
        result = np.empty(owners.shape)
        if not result.size:
            return result
        cells = np.argsort(owners, axis=None, kind="stable").reshape(people.size, -1)
        n_pieces = cells.shape[1] + len(self._table.ages) + len(self._table.years)
        for some in np.array_split(people.ravel(), 1 + people.size * n_pieces // _PIECES_AT_ONCE):
            if len(some):
                age, *others = (each.flat[some][:, None] for each in inputs)
                areas = self._areas(age, ends.flat[cells[some]], others[:3], others[3:], order)
                result.flat[cells[some]] = areas
        return result

    def _areas(
        self, age: Array, ends: Array, places: Predictors, params: Predictors, order: int
    ) -> Array:
        """Integrate piece by piece between the steps of h*. Each person has a line of ``ends``."""
        expected = ExpectedHazard(self._table, *places)
        steps = np.clip(expected.steps()[:, 0], age, ends.max(axis=1, keepdims=True))
        unsorted = np.hstack([ends, steps])
        ranks = np.argsort(unsorted, axis=1)
        edges = np.hstack([age, np.take_along_axis(unsorted, ranks, axis=1)])
        starts, at_age = edges[:, :-1], self._excess_at(params).log_sf(age)
        rates = expected.rate((starts + edges[:, 1:]) / 2).ravel()
        at_start = (expected.cumulative(age) - expected.cumulative(starts) - at_age).ravel()
        flat_starts = starts.ravel()

        def height(pieces: Array, time: Array) -> Array:
            excess = self._excess_at([each[pieces // starts.shape[1], 0] for each in params])
            log_expected = at_start[pieces] - rates[pieces] * (time - flat_starts[pieces])
            survival = np.exp(log_expected + excess.log_sf(time))
            return survival if order == 1 else order * time ** (order - 1) * survival

        areas = np.empty(unsorted.shape)
        np.put_along_axis(areas, ranks, running_integrals(height, edges), axis=1)
        return areas[:, : ends.shape[1]]
