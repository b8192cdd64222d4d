"""The earliest of several independent lifetimes, and which of them it is."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator, Sequence
from functools import reduce

import numpy as np
from scipy import special

from survem._data.intervals import Intervals
from survem._families.base import solved_log_time
from survem._families.full import FullFamily
from survem._families.parametric import FamilyLifetime
from survem._families.wrapped import Threshold
from survem._numerics.autodiff import Jet, log_sum_exp, value_of
from survem._numerics.quadrature import Rule, Rules
from survem._numerics.roots import LOG_HUGE
from survem._numerics.special import log_one_minus_exp
from survem._types import Array, Predictors, Value

_NODES, _WEIGHTS = special.roots_sh_legendre(8)
_CELLS_AT_ONCE = 30_000
# Beyond this much more cumulative hazard, no unit is left.
_LAST_HAZARD = 36.0
# The log of the share of a mean that the tail beyond it may hold.
_NEGLIGIBLE = -20.0
# The panels of the quadrature end where each cause has had these shares of its hazard.
_SHARES = np.exp(-np.array([0.8, 2, 4, 8, 15, 26]))
_SHARES_IF_DEFECTIVE = np.append(_SHARES, -np.expm1(-np.array([2, 5, 12, 28.0])))


class Earliest(FullFamily):
    """min(T_1, ..., T_k), with the hazard sum_j h_j. The families' parameters come in turn."""

    def __init__(self, families: Sequence[FullFamily]) -> None:
        self.families = families
        ends = np.cumsum([0, *(len(family.parameters) for family in families)])
        self.places = [slice(*pair) for pair in itertools.pairwise(ends)]
        self.may_be_defective = all(family.may_be_defective for family in families)
        self.kinks = tuple(sorted({kink for family in families for kink in family.kinks}))
        self.has_steep_onset = any(isinstance(family, Threshold) for family in families)

    @property
    def baseline(self) -> FullFamily:
        """The family of the causes, if they share one."""
        return self.families[0] if len({each.definition for each in self.families}) == 1 else self

    def each(
        self, params: Predictors, causes: Collection[int] | None = None
    ) -> Iterator[tuple[FullFamily, Predictors]]:
        """Yield the family and the parameters of every cause, or of some."""
        for cause in range(len(self.families)) if causes is None else causes:
            yield self.families[cause], params[self.places[cause]]

    def log_hazards(
        self, log_time: Value, params: Predictors, causes: Collection[int] | None = None
    ) -> list[Value]:
        """Return the log hazard of every cause, or of some."""
        return [family.log_hazard(log_time, *own) for family, own in self.each(params, causes)]

    def log_hazard(self, log_time: Value, *params: Value) -> Value:
        return log_sum_exp(self.log_hazards(log_time, params))

    def log_cumhazard(self, log_time: Value, *params: Value) -> Value:
        return log_sum_exp([each.log_cumhazard(log_time, *own) for each, own in self.each(params)])

    def log_sf(self, log_time: Value, params: Predictors) -> Value:
        return reduce(np.add, (each.log_sf(log_time, own) for each, own in self.each(params)))

    def log_hazard_within(self, intervals: Intervals, params: Predictors) -> Value:
        return log_sum_exp(
            [each.log_hazard_within(intervals, own) for each, own in self.each(params)]
        )

    def log_never(self, params: Predictors) -> Value:
        return sum(each.log_never(own) for each, own in self.each(params))

    def log_time_at(self, log_cumhazard: Value, *params: Value) -> Value:
        alone = (each.log_time_at(log_cumhazard, *own) for each, own in self.each(params))
        start = np.nan_to_num(reduce(np.minimum, alone), posinf=0.0, neginf=0.0)
        ever = log_cumhazard < np.log(-self.log_never(params))
        return solved_log_time(self, np.where(ever, log_cumhazard, np.inf), params, start)

    def log_pdf_of(self, causes: Collection[int], log_time: Value, params: Predictors) -> Value:
        """Return log(S(t) sum_j h_j(t)), with the sum over some of the causes."""
        hazards = self.log_hazards(log_time, params, causes)
        hazard = hazards[0] if len(hazards) == 1 else log_sum_exp(hazards)
        return hazard + self.log_sf(log_time, params)

    def log_prob_of(
        self, causes: Collection[int], log_lower: Value, log_upper: Value, params: Predictors
    ) -> Value:
        """Return the log of the integral of S(t) sum_j h_j(t) over each interval, by quadrature."""
        values = list(map(value_of, params))
        ends = self._panels(log_lower, log_upper, values)
        peak = np.fmax.reduce(ends + self.log_pdf_of(causes, ends, values))
        total, step = 0.0, max(_CELLS_AT_ONCE // (len(_NODES) * max(peak.size, 1)), 1)
        for first in range(0, len(ends) - 1, step):
            x, weights = self._gauss(ends[first : first + step + 1], values)
            heights = np.exp(self.log_pdf_of(causes, x, params) + (x - peak))
            total = total + _weighted_total(heights, weights)
        return np.log(total) + peak

    # The general rules would step over the bend at which one cause takes over from another.

    def _lifetimes(self, log_lower: Value, log_upper: Value, params: Predictors) -> Rule:
        x, weights = self._gauss(self._panels(log_lower, log_upper, params), params)
        heights = x + self.log_pdf(x, params)
        weights = weights * np.exp(heights - heights.max(axis=0))
        return Rule(x, weights / weights.sum(axis=0))

    def lifetimes_within(self, intervals: Intervals, params: Predictors, rules: Rules) -> Rule:
        return self._lifetimes(intervals.log_lower, intervals.log_upper, params)

    def log_moment(self, params: Predictors, order: float = 1.0) -> Value:
        x, weights = self._lifetimes(-np.inf, np.inf, params)
        moment = special.logsumexp(order * x, axis=0, b=weights)
        light = order * x[-1] - _LAST_HAZARD < moment + _NEGLIGIBLE
        return (
            moment if np.all(light) else np.where(light, moment, super().log_moment(params, order))
        )

    def remaining_life(self, age: Value, params: Predictors) -> Value:
        x, weights = self._lifetimes(np.log(age), np.inf, params)
        left = (weights * (np.exp(x) - age)).sum(axis=0)
        light = x[-1] - _LAST_HAZARD < np.log(left) + _NEGLIGIBLE
        return left if np.all(light) else np.where(light, left, super().remaining_life(age, params))

    def _panels(self, log_lower: Value, log_upper: Value, params: Predictors) -> Array:
        """Cut each interval wherever some cause's hazard changes, however unlike they are."""
        causes = [
            (
                family,
                own,
                np.where(log_lower > -np.inf, family.log_cumhazard(log_lower, *own), -np.inf),
            )
            for family, own in self.each(params)
        ]
        last = np.minimum(log_upper, LOG_HUGE)
        for family, own, reached in causes:
            last = np.fmin(
                last, family.log_time_at(np.logaddexp(reached, np.log(_LAST_HAZARD)), *own)
            )
        cuts = [last[None], *(np.clip(kink, log_lower, last)[None] for kink in self.kinks)]
        for family, own, reached in causes:
            shares = _SHARES_IF_DEFECTIVE if family.may_be_defective else _SHARES
            shares, top = shares.reshape(-1, *[1] * last.ndim), family.log_cumhazard(last, *own)
            levels = np.logaddexp(reached + np.log1p(-shares), top + np.log(shares))
            found = family.log_time_at(levels, *own)
            cuts.append(np.where(np.isfinite(found), np.clip(found, log_lower, last), last))
        ends = np.sort(np.concatenate(cuts), axis=0)
        return np.concatenate([np.where(log_lower > -np.inf, log_lower, ends[:1]), ends])

    def _gauss(self, ends: Array, params: Predictors) -> Rule:
        """Return Gauss and Legendre's rule for log time in each panel, down the first axis.

        After a threshold, the integrand is smooth in the log of the time since that threshold.
        """
        nodes, weights = (x.reshape(-1, *[1] * (ends.ndim - 1)) for x in (_NODES, _WEIGHTS))
        low, high, onset = ends[:-1, None], ends[1:, None], np.array(-np.inf)
        for family, (*_, log_threshold) in self.each(params):
            if isinstance(family, Threshold):
                onset = np.maximum(onset, np.where(log_threshold < low, log_threshold, -np.inf))
        if self.has_steep_onset:
            low, high = (end + log_one_minus_exp(onset - end) for end in (low, high))
        x, weights = low + (high - low) * nodes, (high - low) * weights
        if self.has_steep_onset:
            x, weights = np.logaddexp(onset, x), weights * special.expit(x - onset)
        shape = (len(nodes) * (len(ends) - 1), *ends.shape[1:])
        return Rule(x.reshape(shape), weights.reshape(shape))


def _weighted_total(values: Value, weights: Array) -> Value:
    def add_up(part: Value) -> Array:
        return (weights * part).sum(axis=0)

    return values.map(add_up(values.value), add_up) if type(values) is Jet else add_up(values)


class CauseLifetime(FamilyLifetime):
    """The life if only some causes acted, and their incidence while all of them do."""

    def __init__(self, unit: Earliest, params: Predictors, causes: Sequence[int]) -> None:
        families, own = zip(*unit.each(params, causes), strict=True)
        family = families[0] if len(families) == 1 else Earliest(families)
        super().__init__(family, list(itertools.chain(*own)))
        self._unit, self._causes = FamilyLifetime(unit, params), causes
        self._earliest = unit

    def log_incidence(self, age: Value, time: Value) -> Array:
        """Return log P(age < T <= time, from one of these causes | T > age)."""
        ends = np.log(age), np.log(np.where(time > age, time, age + 1))
        within = self._earliest.log_prob_of(self._causes, *ends, self._unit.params)
        return np.where(time > age, np.minimum(within - self._unit.log_sf(age), 0.0), -np.inf)
