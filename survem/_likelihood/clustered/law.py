"""One family, on units with time-varying covariates."""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import numpy as np

from survem._data.intervals import Intervals, Kind
from survem._data.links import check_pieces, require_constant
from survem._data.observations import Observations
from survem._data.sample import Sample
from survem._errors import DataError
from survem._families.exponential import ExponentialFamily
from survem._families.full import FullFamily
from survem._families.lifetime import Lifetime
from survem._families.parameters import HAZARD, Point
from survem._families.parametric import FamilyLifetime
from survem._formula.offsets import OFFSET
from survem._likelihood.clustered.course import Conditions, Course, HistoryLifetime
from survem._likelihood.clustered.histories import Histories
from survem._likelihood.law import (
    CONDITIONAL,
    Completion,
    Group,
    HazardRatios,
    Outcome,
    expected_counts,
)
from survem._likelihood.single import FamilyLaw, SingleLaw, followed_further
from survem._likelihood.stack import Samples
from survem._numerics.autodiff import either
from survem._numerics.quadrature import Rules
from survem._numerics.reparameterisation import Reparameterisation
from survem._types import Array, Component, Predictors, Value

# With fewer, a second group would cost more than it saves.
_MANY_ROWS = 5_000


class HistoryLaw(FamilyLaw, HazardRatios):
    """EM fills in the censored lifetimes, under the covariates of each unit's last row."""

    needs_all_rows = "A model with unit_id= or frailty="
    # The histories of the units that truncation hid are unknown.
    latents, latent = (CONDITIONAL,), CONDITIONAL
    #: How the rows of a unit make up its history.
    histories: type[Histories] = Histories

    def __init__(self, family: FullFamily) -> None:
        super().__init__(family)
        #: The law of a unit that has constant covariates, and a multiplier of 1.
        self.plain = SingleLaw(family)

    def own(self, params: Predictors) -> Predictors:
        """Select the parameters of the plain law."""
        return self.pick(params, *self.plain.family.parameters)

    def check(self, sample: Sample) -> None:
        super().check(sample)
        data = sample.data
        if data.limit is not None or np.any(data.failed & ~data.exact):
            raise DataError(
                f"{next(iter(sample.links))}= takes exact and right-censored times, and late "
                "entry. It supports neither interval censoring nor right truncation."
            )
        if unit := sample.links.get("unit_id"):
            shared = {"their weight": data.weight, "their cluster": data.cluster} | {
                f"a covariate of {name}": design
                for name, design in sample.covariates.items()
                if name not in (self.main, HAZARD.name, OFFSET)
            }
            require_constant(unit, {what: x for what, x in shared.items() if x is not None})
        self.check_links(sample)

    def check_links(self, sample: Sample) -> None:
        """Check how the rows of each unit follow on from each other."""
        if unit := sample.links.get("unit_id"):
            data = sample.data
            check_pieces(unit, data.window()[0], data.lower, data.failed, data.order)

    def groups(self, data: Observations) -> Iterator[Group]:
        return self._group_of(data, True)

    def condensed_groups(
        self, data: Observations, covariates: Mapping[str, Array]
    ) -> Iterator[Group]:
        """Set the units that failed apart from the others, since only those need an E-step."""
        if data.unit is None or data.cluster is not None or len(data) < _MANY_ROWS:
            yield from self.groups(data)
            return
        of_failed_unit = np.bincount(data.unit, data.failed)[data.unit] > 0
        yield from self._group_of(data, of_failed_unit)
        yield from self._group_of(data, ~of_failed_unit)

    def _group_of(self, data: Observations, chosen: Array | bool) -> Iterator[Group]:
        """Yield the chosen rows that carry information as one group, if there are any."""
        rows = data.order[(chosen & (data.lower > 0) & (data.counts > 0))[data.order]]
        histories = self.histories.of(data, rows)
        weight = None if data.weight is None or data.cluster is not None else data.weight[rows]
        if len(rows):
            yield Group(rows, histories, weight, units=histories.place)

    def log_prob(self, times: Any, params: Predictors, window: bool = False) -> Value:
        """Return d log h(t) - (H(t) - H(entry)) for each unit, with shape (units,).

        Here d is 1 for a failure, and H is summed over the unit's rows at their equivalent ages.
        """
        log_hazards, since_entry, _ = times.totals(self.family, params)
        return log_hazards - since_entry

    def is_complete(self, group: Group) -> bool:
        return bool(group.times.failed[group.times.last].all())

    def e_step(self, group: Group, params: Predictors, rules: Rules) -> Completion:
        """Impute the further life U of each censored unit, under the covariates of its last row.

        At the equivalent age a, U has the density f(a + u) / S(a). The unit adds its observed term
        to Q, and E[log f(a + U) - log S(a)]. The counts have shape (nodes, units). A unit that may
        never fail is followed only to the age 2a, as ``followed_further`` describes.
        """
        histories, family = group.times, self.family

        def at_last(params: Predictors) -> tuple[Value, list[Value]]:
            age = histories.exposure(family, params).end
            return histories.at_last(age), list(map(histories.at_last, params))

        (age, own), running = at_last(params), ~histories.failed[histories.last]
        counts = expected_counts(group, np.zeros(len(histories.last)))[histories.last]
        # A spline whose hazard is negative gives no distribution to impute from.
        counts = counts * np.isnan(family.negative_hazard_at(own))

        def outcome(counts: Array, further: Array, log_prob: Callable[..., Value]) -> Outcome:
            """Let the running units go on for some time, and then fail or be censored."""

            def log_lik(new: Predictors) -> Value:
                age, own = at_last(new)
                given_age = log_prob(np.log(age + further), own) - family.log_sf(np.log(age), own)
                return either(running, given_age, 0.0)

            return Outcome(counts, log_lik)

        intervals, outcomes = Intervals(Kind.RIGHT, age, np.full(len(age), np.inf)), []
        if family.may_be_defective:
            intervals = followed_further(age)[0]
            cumhazard = np.exp(family.log_hazard_within(intervals, own))
            outcomes.append(outcome(counts * np.exp(-cumhazard), age, family.log_sf))
            counts = counts * -np.expm1(-cumhazard)
        log_times, weights = family.imputed_lifetimes(intervals, own, rules)
        further = np.maximum(np.exp(log_times) - age, 0.0)
        outcomes.append(outcome(weights * counts, further, family.log_pdf))
        return Completion(outcomes, adds_to_observed=True)

    def as_lifetimes(self, data: Observations) -> Observations:
        """Return single lifetimes that have the same likelihood if there are no covariates."""
        return data.as_units()

    def plain_starts(self, data: Observations, fixed: Point) -> list[Point]:
        """List starting values for the parameters of the plain law."""
        return self.plain.starts(self.as_lifetimes(data), fixed)

    def starts(self, data: Observations, fixed: Point) -> list[Point]:
        return self.plain_starts(data, fixed)

    def only_start(self, samples: Samples, fixed: Point) -> None:
        return None

    def why_no_maximum(self, data: Observations, free: set[str], fixed: Point) -> str | None:
        return super().why_no_maximum(self.as_lifetimes(data), free, fixed)

    def reparameterisations(
        self, data: Observations, ecm: bool = False
    ) -> list[Reparameterisation]:
        return super().reparameterisations(self.as_lifetimes(data), ecm)

    def lifetime(self, params: Predictors, component: Component = None) -> Lifetime:
        if not isinstance(component, Conditions):
            return super().lifetime(params, component)
        family, own, log_variance = self.under(params, component.multiplier)
        if component.starts is None:
            return FamilyLifetime(family, own)
        return HistoryLifetime(family, own, component.starts, log_variance)

    def under(
        self, params: Predictors, multiplier: float | None
    ) -> tuple[FullFamily, Predictors, Value]:
        """Return a family and its parameters, and the log variance of any multiplier."""
        return self.family, params, -np.inf

    def margins(self, data: Observations) -> dict[Component, Observations]:
        return {None: data.as_units()}

    def course(self, data: Observations, params: Predictors) -> tuple[Histories, Course]:
        """Follow all the rows, in the data's ``order``."""
        histories = self.histories.of(data, data.order)
        own = [
            each[data.order] if np.size(each) > 1 else np.ravel(each)[0]
            for each in self.own(params)
        ]
        return histories, Course(self.plain.family, histories, own)

    def fitted_margins(
        self, data: Observations, params: Predictors
    ) -> Iterator[tuple[Lifetime, Observations]]:
        # On the scale of its own cumulative hazard, every unit has the same distribution.
        (_, course), (first, last) = self.course(data, params), data.unit_ends
        (place := np.empty(len(data), int))[data.order] = np.arange(len(data))
        entry, time = course.spent[place[first]], (course.spent + course.added)[place[last]]
        units = Observations.from_status(
            time, data.failed[last], entry=entry, weight=data.counts[last]
        )
        yield self.standard_lifetime(params), units

    def standard_lifetime(self, params: Predictors) -> Lifetime:
        """Return the distribution of the cumulative hazard at failure."""
        return FamilyLifetime(ExponentialFamily(), [0.0])

    def at_risk(self, data: Observations, component: Component) -> Array:
        (running := np.zeros(len(data), bool))[data.unit_ends[1]] = True
        return running & ~data.failed

    def hazard_to_come(self, histories: Histories, course: Course, horizon: Array) -> Array:
        """Return what each row's cumulative hazard would gain, if it went on for so long."""
        rows = np.arange(len(histories.stop))
        later, now = (course.cumhazard(rows, histories.stop + more) for more in (horizon, 0.0))
        return np.maximum(later - now, 0.0)

    def failure_chances(
        self, data: Observations, params: Predictors, horizon: Array, component: Component
    ) -> Array:
        if not data.clustered or component is not None:
            return super().failure_chances(data, params, horizon, component)
        chances = np.empty(len(data))
        chances[data.order] = -np.expm1(
            -self.hazard_to_come(*self.course(data, params), horizon[data.order])
        )
        return chances

    def notes(self, derived: Collection[str]) -> list[str]:
        stretches = self.family.stretches_time
        how = "follow the cumulative exposure model" if stretches else "act on the hazard at once"
        varying = (
            f"Time-varying covariates {how}. The derived values are for a unit whose covariates "
            "stay constant."
        )
        return [*super().notes(derived), varying]
