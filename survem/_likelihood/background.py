"""Background mortality: a known expected hazard h*, beside the excess hazard h of any other law.

With f and S the density and the survival function of the excess (the relative survival), a death
at t contributes

    (h*(t) + h(t)) S(t) = h*(t) S(t) + f(t),

and a survivor S(t). The expected survival S*(t) holds no parameter, and is left out.

The missing data are the cause of each death, and then those of the excess law. A death is an excess
death with the probability w = f / (h* S + f). Otherwise it censors the excess lifetime. So the
E-step is the excess law's own, on w failures at t and on 1 - w survivors to t.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial

import numpy as np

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
from survem._numerics.autodiff import log_sum_exp
from survem._numerics.quadrature import Rules
from survem._numerics.reparameterisation import Reparameterisation
from survem._types import Array, Component, Predictors, Value

ALL, BACKGROUND, EXCESS = "all", "background", "excess"
#: The summary's names for the deaths that a life table expects, and for a rough count from rates.
EXPECTED_DEATHS, RATE_BY_TIME = "Expected deaths", "Rate x time at risk"
_ROWS_AT_ONCE = 50_000


class BackgroundLaw(Membership, RowInputs, HazardRatios):
    """An ``excess`` law with a life table, or without a table with each row's rate at its exit."""

    components, members = (BACKGROUND, EXCESS), (ALL,)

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
        if times.kind is Kind.EXACT:
            return log_sum_exp(self._log_joints(times, params))
        return self.excess.log_prob(times, self._split(params)[0], window)

    def e_step(self, group: Group, params: Predictors, rules: Rules) -> Completion:
        """Return the excess law's outcomes, after sharing each death between the two causes."""
        own = self._split(params)[0]
        if group.times.kind is Kind.EXACT:
            joints = self._log_joints(group.times, params)
            counts = [expected_counts(group, joint - log_sum_exp(joints)) for joint in joints]
            censored = group._replace(times=_censored(group.times), weight=counts[0])
            failed = group._replace(weight=counts[1])
            found = Completion([x for y in (censored, failed) for x in self._whole(y, own, rules)])
        else:
            found = self.excess.e_step(group, own, rules)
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

    # The rows

    def check(self, sample: Sample) -> None:
        data, reason = sample.data, "the likelihood would need the expected survival"
        sample.others.get("upper", sample.times[0]).forbid(
            data.failed & ~data.exact,
            "is left- or interval-censored",
            f"background= takes only exact and right-censored times, because {reason} over the "
            "interval. Give the time of each death, or leave background= out.",
        )
        if data.limit is not None:
            raise DataError(
                f"background= cannot be combined with right_truncation=, because {reason} up to "
                "the truncation time."
            )
        self.excess.check(sample)

    def measure(self, data: Observations) -> str:
        return f"{self.excess.measure(data)} with background mortality"

    def needs_inputs(self, component: Component) -> bool:
        return self.table is not None and component in (ALL, BACKGROUND)

    def curve_name(self, component: Component) -> str:
        return {ALL: "all causes", BACKGROUND: "background"}.get(str(component), "excess only")

    def read_inputs(self, table: Table) -> Sequence[Column]:
        return self._life_table().places(table, "exog")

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
        return AllCauseLifetime(self.excess.distribution, own, table, places)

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

    def starts(self, data: Observations, fixed: Point) -> list[Point]:
        return self.excess.starts(data, fixed)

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
