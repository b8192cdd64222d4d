"""Background mortality: a known expected hazard h*, beside the excess hazard h of any other law.

With f and S the density and the survival function of the excess (the relative survival), a death
at t contributes

    (h*(t) + h(t)) S(t) = h*(t) S(t) + f(t),

and a survivor S(t). The expected survival S*(t) holds no parameter, and is left out.

The missing data are the cause of each death, and then those of the excess law. A death is an excess
death with the probability w = f / (h* S + f). Otherwise it censors the excess lifetime. So the
E-step is the excess law's own, on w failures at t and on 1 - w survivors to t.

A spline's excess hazard may be negative. It then lowers the total hazard, and must do so in the
likelihood too: if it counted as 0 there, a rising S would be a gain without any cost.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from survem._data.design import Design
from survem._data.intervals import Intervals, Kind
from survem._data.life_table import LifeTable
from survem._data.observations import Observations
from survem._data.sample import Sample
from survem._errors import DataError, require_choice
from survem._families.expected import AllCauseLifetime, ExpectedHazard, no_excess
from survem._families.lifetime import Lifetime
from survem._families.parameters import Boundary, Derived, Nesting, Parameter, Point
from survem._formula.columns import Column
from survem._formula.table import Table
from survem._likelihood.components import Membership
from survem._likelihood.law import (
    Completion,
    Group,
    HasRows,
    HazardRatios,
    Law,
    Outcome,
    expected_counts,
    in_rows,
)
from survem._likelihood.row_inputs import RowInputs, row_input
from survem._numerics.autodiff import log_difference, log_sum_exp, value_of
from survem._numerics.quadrature import Rules
from survem._numerics.reparameterisation import Reparameterisation
from survem._types import Array, Component, Predictors, Value

ALL, BACKGROUND, EXCESS = "all", "background", "excess"
#: The summary's names for the deaths that a life table expects, and for a rough count from rates.
EXPECTED_DEATHS, RATE_BY_TIME = "Expected deaths", "Rate x time at risk"
_ROWS_AT_ONCE, _EARLY_DEATHS = 50_000, (0.25, 0.5, 0.75)
_RIGHT_TRUNCATION = (
    "background= cannot be combined with right_truncation, because the likelihood would need the "
    "expected survival up to the truncation time."
)


class BackgroundLaw(Membership, RowInputs, HazardRatios):
    """An ``excess`` law with a life table, or without a table with each row's rate at its exit."""

    components, members = (BACKGROUND, EXCESS), (ALL,)
    if_no_maximum = (
        " With background=, this also happens if the expected deaths leave too little excess, in "
        "all the rows or in some group. Check the units of the background rates."
    )

    def __init__(self, excess: Law, table: LifeTable | None) -> None:
        self.excess, self.table = excess, table
        inputs = ("rate",) if table is None else ("age", "year", "group")
        self.row_inputs = tuple(f"background {name}" for name in inputs)
        self.parameters = (*excess.parameters, *map(row_input, self.row_inputs))
        self.family, self.constituents, self.main = excess.family, excess.constituents, excess.main
        self.offset_stretches_time = excess.offset_stretches_time
        self.needs_all_rows, self.can_simulate = excess.needs_all_rows, table is not None
        self.latents, self.latent = excess.latents, excess.latent
        self.survival = f"Relative survival: {excess.survival}"
        self.imputes = f"the cause of each death, and {excess.imputes}"

    def _split(self, params: Predictors) -> tuple[Predictors, Predictors]:
        """Return the parameters of the excess law, and the rows' inputs."""
        size = len(self.excess.parameters)
        return params[:size], params[size:]

    def _rate(self, time: Array, inputs: Predictors) -> Array:
        """Return h* at each row's exit."""
        return inputs[0] if self.table is None else ExpectedHazard(self.table, *inputs).rate(time)

    def _log_joints(self, deaths: Intervals, params: Predictors) -> list[Value]:
        """Return log(h* S) and log f."""
        own, inputs = self._split(params)
        log_rate = np.log(self._rate(deaths.lower, inputs))
        log_sf = self.excess.log_prob(_censored(deaths), own)
        return [log_rate + log_sf, self.excess.log_prob(deaths, own)]

    def log_prob(self, times: Intervals, params: Predictors, window: bool = False) -> Value:
        own = self._split(params)[0]
        if times.kind is not Kind.EXACT:
            return self.excess.log_prob(times, own, window)
        joints = self._log_joints(times, params)
        total = log_sum_exp(joints)
        if np.all(value_of(joints[1]) > -np.inf) or not (
            mirrored := self._mirrored(times.lower, own)
        ):
            return total
        return log_difference(total, self.excess.log_prob(times, mirrored))

    def _mirrored(self, time: Array, own: Predictors) -> Predictors | None:
        """Return the excess law's parameters with the opposite hazard, if that can be negative."""
        (constituent,), excess = self.constituents, self.excess
        found = constituent.family.mirrored(np.log(time), excess.pick(own, *constituent.names))
        if found is None:
            return None
        changed = dict(zip(constituent.names, found, strict=True))
        return [changed.get(each.name, x) for each, x in zip(excess.parameters, own, strict=True)]

    def _is_negative(self, own: Predictors) -> Array:
        """Tell which rows have an excess hazard that is negative at some time."""
        (constituent,) = self.constituents
        params = self.excess.pick(own, *constituent.names)
        return ~np.isnan(constituent.family.negative_hazard_at(params))

    def e_step(self, group: Group, params: Predictors, rules: Rules) -> Completion:
        """Return the excess law's outcomes, after sharing each death between the two causes."""
        own = self._split(params)[0]
        if group.times.kind is not Kind.EXACT:
            found = self.excess.e_step(group, own, rules)
        elif self._is_negative(own).any():
            # A negative hazard is no cause of death, so the deaths keep their observed terms.
            found = Completion((), adds_to_observed=True)
        else:
            joints = self._log_joints(group.times, params)
            counts = [expected_counts(group, joint - log_sum_exp(joints)) for joint in joints]
            censored = group._replace(times=_censored(group.times), weight=counts[0])
            failed = group._replace(weight=counts[1])
            found = Completion([x for y in (censored, failed) for x in self._whole(y, own, rules)])
        outcomes = [Outcome(counts, partial(self._of_excess, f)) for counts, f in found.outcomes]
        return found._replace(outcomes=outcomes)

    def _whole(self, group: Group, params: Predictors, rules: Rules) -> Sequence[Outcome]:
        """Return the excess law's outcomes, each with the whole of its complete log-likelihood."""
        observed = partial(self.excess.log_prob, group.times)
        if self.excess.is_complete(group):
            return [Outcome(np.asarray(group.weight), observed)]
        outcomes, adds_to_observed = self.excess.e_step(group, params, rules)
        if not adds_to_observed:
            return outcomes
        return [Outcome(counts, partial(_sum_of, f, observed)) for counts, f in outcomes]

    def _of_excess(self, function: Callable[[Predictors], Value], params: Predictors) -> Value:
        return function(self._split(params)[0])

    def is_complete(self, group: Group) -> bool:
        return group.times.kind is not Kind.EXACT and self.excess.is_complete(group)

    def membership(self, data: Observations, params: Predictors) -> Array:
        """Return h* / (h* + h) and h / (h* + h) for each death. A survivor's are NaN."""
        result, (rows,) = np.full((2, len(data)), np.nan), data.failed.nonzero()
        deaths = Intervals(Kind.EXACT, data.lower[rows], data.lower[rows])
        joints = self._log_joints(deaths, in_rows(params, rows))
        result[:, rows] = np.exp(np.array(joints) - log_sum_exp(joints))
        return result

    def starts(self, data: Observations, fixed: Point) -> list[Point]:
        """List the starts at which every death is an excess death, or only the early deaths are."""
        first, *others = self.excess.starts(data, fixed)
        died = data.failed & data.informative
        if not (self.excess.components and died.any()):
            return [first, *others]
        # With a cure fraction there can be a maximum for each place at which the excess ends.
        early = (
            replace(data, upper=np.where(data.lower <= last, data.upper, np.inf))
            for last in np.quantile(data.lower[died], _EARLY_DEATHS)
        )
        return [first, *(self.excess.starts(each, fixed)[0] for each in early), *others]

    # The rows

    def check(self, sample: Sample) -> None:
        data = sample.data
        sample.others.get("upper", sample.times[0]).forbid(
            data.failed & ~data.exact,
            "is left- or interval-censored",
            "background= takes only exact and right-censored times, because the likelihood would "
            "need the expected survival over the interval. Give the time of each death, or leave "
            "background= out.",
        )
        if data.limit is not None:
            raise DataError(_RIGHT_TRUNCATION)
        self.excess.check(sample)

    def check_design(self, design: Design) -> None:
        if design.right_truncation is not None:
            raise DataError(_RIGHT_TRUNCATION)

    def measure(self, data: Observations) -> str:
        return f"{self.excess.measure(data)} with background mortality"

    def needs_inputs(self, component: Component) -> bool:
        return self.table is not None and component in (ALL, BACKGROUND)

    def curve_name(self, component: Component) -> str:
        return {ALL: "all causes", BACKGROUND: "background"}.get(str(component), "excess only")

    def read_inputs(self, table: Table, what: str) -> Sequence[Column]:
        return self._life_table().places(table, what)

    def input_totals(self, data: Observations, inputs: Sequence[Array]) -> dict[str, float]:
        """Return the sum of H*(exit) - H*(entry), or without a table that of h* (exit - entry)."""
        entry, expected = data.window()[0], np.empty(len(data))
        if self.table is None:
            return {RATE_BY_TIME: float(data.counts @ (inputs[0] * (data.lower - entry)))}
        for first in range(0, len(data), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            hazard = ExpectedHazard(self.table, *(each[rows] for each in inputs))
            expected[rows] = hazard.cumulative(data.lower[rows]) - hazard.cumulative(entry[rows])
        return {EXPECTED_DEATHS: float(data.counts @ expected)}

    def input_fingerprint(self, data: Observations, inputs: Sequence[Array]) -> float:
        exposures = self._rate(data.lower, inputs) * data.lower
        return float((data.counts * data.failed) @ np.log1p(exposures))

    # What follows from the parameters

    def _life_table(self) -> LifeTable:
        if self.table is None:
            raise DataError(
                "This needs the survival from all causes, and background= gave only each row's "
                "rate at its exit. Give background=survem.LifeTable(...). Without a life table "
                'there are predictions of the excess alone, and bootstrap(kind="case").'
            )
        return self.table

    def distribution(self, params: Predictors) -> Lifetime:
        return self.excess.distribution(self._split(params)[0])

    def lifetime(self, params: Predictors, component: Component = None) -> Lifetime:
        if component is not None:
            require_choice("component", component, (ALL, BACKGROUND, EXCESS))
        if component in (None, EXCESS):
            return self.distribution(params)
        table, (own, places) = self._life_table(), self._split(params)
        if not np.all(places[-1]):
            raise DataError(
                f"component={component!r} needs each row's place in the life table, which was not "
                "read here. Use predict or get_prediction."
            )
        if component == BACKGROUND:
            return AllCauseLifetime(no_excess, (), table, places)
        opposite = partial(self._log_opposite_hazard, own) if self._is_negative(own).any() else None
        return AllCauseLifetime(self.excess.distribution, own, table, places, opposite)

    def _log_opposite_hazard(self, own: Predictors, time: Array) -> Array:
        """Return log(-h) where the excess hazard h is negative, and minus infinity elsewhere."""
        mirrored = self._mirrored(time, own) or own
        return np.where(time > 0, self.excess.distribution(mirrored).log_hazard(time), -np.inf)

    def sample(
        self, params: Predictors, rng: np.random.Generator, entry: Array, limit: Array
    ) -> Array:
        return self.lifetime(params, ALL).sample(rng, entry, limit)

    def failure_chances(
        self, data: Observations, params: Predictors, horizon: Array, component: Component
    ) -> Array:
        self._life_table()
        if component != ALL:
            raise DataError(
                "With background=, a forecast counts the deaths from all causes. Give "
                'component="all".'
            )
        return super().failure_chances(data, params, horizon, component)

    def notes(self, derived: Collection[str]) -> list[str]:
        note = (
            "The hazard is a known background rate plus the model's excess hazard. The estimates "
            "and the predictions describe the excess alone, and the log-likelihood leaves out the "
            "expected cumulative hazard."
        )
        note += ' For all causes, predict with component="all".' * (self.table is not None)
        return [note, *self.excess.notes(derived)]

    # The rest is the excess law's own.

    @property
    def locations(self) -> tuple[str, ...]:
        return self.excess.locations

    def check_values(self, values: Mapping[str, float], where: str) -> None:
        self.excess.check_values(values, where)

    def nodes_per_row(self, rules: Rules) -> int:
        return self.excess.nodes_per_row(rules)

    def with_latent(self, latent: str, rows: HasRows) -> Law:
        other = copy.copy(self)
        other.excess, other.latent = self.excess.with_latent(latent, rows), latent
        return other

    def boundaries(self, data: Observations) -> list[Boundary]:
        return self.excess.boundaries(data)

    def reparameterisations(
        self, data: Observations, ecm: bool = False
    ) -> list[Reparameterisation]:
        return self.excess.reparameterisations(data, ecm)

    def nesting_of(self, other: Law) -> Nesting | None:
        return self.excess.nesting_of(other.excess) if isinstance(other, BackgroundLaw) else None

    def derived(self, params: Predictors) -> Mapping[str, Derived]:
        return self.excess.derived(self._split(params)[0])

    def scale_of(self, parameter: Parameter) -> str:
        return self.excess.scale_of(parameter)

    def odds_power(self) -> str | float | None:
        return self.excess.odds_power() if isinstance(self.excess, HazardRatios) else None

    def hazard_power(self, location: str) -> str | float | None:
        excess = self.excess
        return excess.hazard_power(location) if isinstance(excess, HazardRatios) else None


def _censored(deaths: Intervals) -> Intervals:
    """Return the same times as those of survivors."""
    return Intervals(Kind.RIGHT, deaths.lower, np.full(len(deaths.lower), np.inf))


def _sum_of(
    one: Callable[[Predictors], Value], other: Callable[[Predictors], Value], params: Predictors
) -> Value:
    return one(params) + other(params)
