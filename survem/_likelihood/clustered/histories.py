"""The rows of units with time-varying covariates, and the exposure that builds up along them.

Under Nelson's cumulative exposure model, a row (start, stop] whose scale is s uses up the exposure
(stop - start) / s. A unit with the total exposure E behaves as one that has always had its present
covariates, and has reached the equivalent age s E. The rows are in order of cluster, unit and age.
"""

from __future__ import annotations

from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from survem._data.observations import Observations
from survem._families.full import FullFamily
from survem._families.parameters import HAZARD
from survem._likelihood.nodes import LinearMap
from survem._numerics.autodiff import value_of, where, zero_unless
from survem._types import Array, Predictors, Value


class Exposure(NamedTuple):
    """The equivalent ages at which each row begins and ends, and its H at the first of them.

    Under Nelson's cumulative exposure, a row is that of a unit which has always had this row's
    covariates, and has reached the same exposure.
    """

    begin: Value
    end: Value
    reached: Value


class Histories:
    """Each ``unit`` and ``cluster`` has consecutive rows. ``repeats`` count within a cluster."""

    def __init__(
        self,
        start: Array,
        stop: Array,
        failed: Array,
        unit: Array,
        cluster: Array,
        repeats: Array | None = None,
    ) -> None:
        self.start, self.stop, self.failed = start, stop, failed
        self.unit, self.cluster, self.repeats = unit, cluster, repeats
        self.first = np.diff(unit, prepend=-1) != 0

    @classmethod
    def of(cls, data: Observations, rows: Array) -> Self:
        """Take some rows in the given order. Without a frailty, each unit is its own cluster."""
        unit = rows if data.unit is None else data.unit[rows]
        cluster = unit if data.cluster is None else data.cluster[rows]
        repeats = None if data.cluster is None or data.weight is None else data.weight[rows]
        return cls(
            data.window()[0][rows], data.lower[rows], data.failed[rows], unit, cluster, repeats
        )

    def take(self, rows: Array | slice) -> Self:
        """Select whole clusters."""
        start, stop, failed, unit, cluster = (
            each[rows] for each in (self.start, self.stop, self.failed, self.unit, self.cluster)
        )
        repeats = None if self.repeats is None else self.repeats[rows]
        return type(self)(start, stop, failed, unit, cluster, repeats)

    @cached_property
    def last(self) -> Array:
        """Whether each row is its unit's last."""
        return np.roll(self.first, -1)

    @cached_property
    def holds_until(self) -> Array:
        """The age until which each row's covariates hold."""
        return self.stop

    @cached_property
    def place(self) -> Array:
        """The number of each row's cluster, counted from 0."""
        return np.cumsum(np.diff(self.cluster, prepend=-1) != 0) - 1

    @cached_property
    def _by_cluster(self) -> LinearMap | None:
        return _sums(self.place) if self.place[-1] + 1 < len(self.place) else None

    def total(self, x: Value) -> Value:
        """Sum over each cluster."""
        x = x if self.repeats is None else x * self.repeats
        return x if self._by_cluster is None else self._by_cluster(x)

    @cached_property
    def _by_unit(self) -> tuple[Histories, LinearMap]:
        """One row for each unit, and the sums over each."""
        units = self.take(self.last)
        units.start = self.start[self.first]
        return units, _sums(np.cumsum(self.first) - 1)

    @cached_property
    def n_failures(self) -> Array:
        """The failures in each cluster."""
        return self.total(self.failed * 1.0)

    @cached_property
    def earlier(self) -> LinearMap:
        """Sums over the unit's earlier rows."""
        ahead, back = _RunningSums(self.first), _RunningSums(self.last[::-1])
        return LinearMap(len(self.first), ahead, lambda x: back(x[::-1])[::-1])

    def at_last(self, x: Value) -> Value:
        """Return each unit's value in its last row. One that all rows share stays as it is."""
        if not np.ndim(value_of(x)):
            return x
        last, unit = self.last, np.cumsum(self.first) - 1
        return LinearMap(len(last), lambda y: y[..., last], lambda y: y[unit] * last)(x)

    def exposure(self, family: FullFamily, params: Predictors) -> Exposure:
        """Return the equivalent ages of each row, with shape (rows,).

        Row j begins at s_j sum_{i < j} (stop_i - start_i) / s_i. The covariates of a unit's first
        row hold from age 0. If covariates do not stretch time, the ages are the true ones.
        """
        log_scale, begin = params[family.parameters.index(family.main)], self.start
        varies = np.shape(value_of(log_scale))[-1:] > (1,) and not self.first.all()
        if varies and family.stretches_time:
            used = self.earlier((self.holds_until - self.start * ~self.first) * np.exp(-log_scale))
            begin = used * np.exp(log_scale) + self.start * self.first
        return Exposure(
            begin, begin + (self.stop - self.start), self.reached(family, params, begin)
        )

    def reached(self, family: FullFamily, params: Predictors, begin: Value) -> Value:
        """Return H at the equivalent ages at which the rows begin."""
        if not (late := self.start > 0).any():
            return 0.0
        return where(
            late, -family.log_sf(np.log(begin + np.max(value_of(begin)) * ~late), params), 0.0
        )

    def cumhazards(
        self, family: FullFamily, params: Predictors, exposure: Exposure
    ) -> tuple[Value, Value]:
        """Return the H that each row adds, and that before its unit's entry if it is the first."""
        added = np.exp(family.log_cumhazard(np.log(exposure.end), *params)) - exposure.reached
        return added, exposure.reached * self.first if self.start[self.first].any() else 0.0

    def at_exit(self, spent: Array, added: Array) -> Array:
        """Return the H that bears on each cluster's frailty, given that before and in each row."""
        return self.total((spent + added) * self.last)

    def totals(self, family: FullFamily, params: Predictors) -> tuple[Value, Value, Value]:
        """Return each cluster's sums of log h at the failures, and of H since and before entry."""
        main = family.parameters.index(family.main)
        if self.first.all() or HAZARD.name in family.parameters or not family.stretches_time:
            return self.totals_at(family, params, self.exposure(family, params))
        # Only the exposure at each unit's two ends matters, so the family is asked for no more.
        (units, add), speed = self._by_unit, np.exp(-params[main])
        own = [0.0 if i == main else self.at_last(each) for i, each in enumerate(params)]
        begin = add(speed * (self.start * self.first)) if units.start.any() else 0.0
        end = add(speed * (self.stop - self.start * ~self.first))
        exposure = Exposure(begin, end, units.reached(family, own, begin))
        log_hazards, *cumhazards = units.totals_at(family, own, exposure)
        return log_hazards - self.total(params[main] * self.failed), *cumhazards

    def totals_at(
        self, family: FullFamily, params: Predictors, exposure: Exposure
    ) -> tuple[Value, Value, Value]:
        """Return ``totals``, given the exposure."""
        added, unseen = self.cumhazards(family, params, exposure)
        log_hazards = family.log_hazard(np.log(exposure.end), *params)
        # A hazard may be 0 where no unit failed.
        log_hazards = zero_unless(self.failed, log_hazards) * self.failed
        at_entry = self.total(unseen) if np.ndim(value_of(unseen)) else 0.0
        return self.total(log_hazards), self.total(added), at_entry


def _sums(place: Array) -> LinearMap:
    """Sum over the runs of equal places, which count from 0."""
    firsts = np.flatnonzero(np.diff(place, prepend=-1))
    return LinearMap(
        len(place),
        partial(np.add.reduceat, indices=firsts, axis=-1),
        partial(np.take, indices=place),
    )


class _RunningSums:
    """Sums what comes before in each run, by doubling. One long sum would lose digits."""

    def __init__(self, first: Array) -> None:
        positions = np.arange(len(first))
        depth = positions - np.maximum.accumulate(positions * first)
        self._later = ~first[1:]
        reaches = 2 ** np.arange(int(max(depth.max() - 1, 0)).bit_length())
        self._steps = [(reach, depth[reach:] > reach) for reach in reaches]

    def __call__(self, x: Array) -> Array:
        sums = np.zeros(x.shape)
        sums[..., 1:] = np.where(self._later, x[..., :-1], 0.0)
        for reach, within in self._steps:
            sums[..., reach:] += np.where(within, sums[..., :-reach], 0.0)
        return sums
