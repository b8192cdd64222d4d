"""What the models of pairs have in common, including Bedar's E-step.

Every hazard in these models is a constant rate times the derivative of u(t) = (t / s)^shape. On
the transformed time u, all waiting times are therefore exponential. The factor s is 1 without
covariates. With covariates, log s is the linear predictor of the main formula.

``params`` holds the log rates, then log shape, and last log s. Arrays of times and of statuses
have shape (2, pairs).
"""

from __future__ import annotations

import itertools
from abc import abstractmethod
from collections.abc import Collection, Iterator, Mapping
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy import stats

from survem._bayes.priors import Default, Level, OwnPriors
from survem._data.counts import Kinds
from survem._data.design import Design
from survem._data.observations import Observations
from survem._data.sample import Sample
from survem._display.plots.curves import MarkedTimes
from survem._errors import DataError, require_choice
from survem._families.lifetime import Lifetime
from survem._families.parameters import SHAPE, TIME_SHIFT, Boundary, Nesting, Parameter, Point
from survem._families.parametric import FamilyLifetime
from survem._families.weibull import WEIBULL
from survem._likelihood.initial_estimate import InitialEstimate, why_spike
from survem._likelihood.law import Completion, Group, HazardRatios, Law, Outcome, expected_counts
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.sampling import LARGE
from survem._models.pairs.lifetimes import LaterLifetime
from survem._models.pairs.rows import Pairs, pair_kinds, warn_of_near_ties
from survem._numerics.autodiff import either, value_of, where
from survem._numerics.quadrature import Rules
from survem._numerics.reparameterisation import Reparameterisation, shear
from survem._types import Array, Component, Predictors, Value

# What each rate stands for: when it is seen, and when it never is.
_EVENTS = {
    "rate1": ("the first member fails first", "the first member never fails first"),
    "rate2": ("the second member fails first", "the second member never fails first"),
    "rate12": ("the times are tied", "no pair fails together"),
    "rate1_after": ("the first member fails last", "the first member never fails last"),
    "rate2_after": ("the second member fails last", "the second member never fails last"),
}
# The members that must be running for each lifetime to go on.
_RUNNING: dict[Any, list[bool]] = {1: [True, False], 2: [False, True], "first": [True, True]}


class PairLaw(HazardRatios, OwnPriors, MarkedTimes):
    """Two lifetimes in each row, whose ``rates`` are constant in the transformed time.

    ``fixed`` names the parameters that are known, and ``formulas`` those that have covariates.
    """

    needs_all_rows = "A model of pairs"
    main = TIME_SHIFT.name
    members = (1, 2)
    family = WEIBULL
    name: ClassVar[str]
    rates: ClassVar[tuple[str, ...]]
    #: The other laws of pairs that lie within this one, by their ``name``.
    special_cases: ClassVar[Mapping[str, Nesting]] = {}

    def __init__(self, fixed: Collection[str] = (), formulas: Collection[str] = ()) -> None:
        rates = (Parameter(x, prior_sd=5.0, at_zero=Nesting.IRREGULAR) for x in self.rates)
        self.parameters = (*rates, SHAPE, TIME_SHIFT)
        self.has_fixed_rates = any(name.startswith(self.rates) for name in fixed)
        self.has_rate_formulas = not set(self.rates).isdisjoint(formulas)

    @abstractmethod
    def log_total_rate(self, params: Predictors, running: Component) -> Value:
        """Return the log rate of the ``"first"`` failure, or of a member that is left alone."""

    @abstractmethod
    def events(self, pairs: Pairs) -> Mapping[str, Array]:
        """Return, for each rate, the pairs that would be impossible if that rate were 0."""

    @abstractmethod
    def member_lifetime(self, params: Predictors, member: Component) -> Lifetime:
        """Return the distribution of member 1 or of member 2."""

    @abstractmethod
    def joint_log_sf(self, params: Predictors, x: Value, y: Value) -> Array:
        """Return log P(X > x, Y > y)."""

    def check(self, sample: Sample) -> None:
        super().check(sample)
        warn_of_near_ties(sample.data, sample.times)

    def groups(self, data: Observations) -> Iterator[Group]:
        (rows,) = data.informative.nonzero()
        weight = None if data.weight is None else data.weight[rows]
        yield Group(rows, Pairs.of(data).take(rows), weight)

    def condensed_groups(
        self, data: Observations, covariates: Mapping[str, Array]
    ) -> Iterator[Group]:
        """Group many pairs by their statuses and the order of their times.

        Each group then involves only some of the rates, and the complete pairs need no E-step.
        """
        (whole,) = self.groups(data)
        if len(data) <= LARGE:
            yield whole
            return
        for part in whole.times.by_kind():
            weight = None if whole.weight is None else whole.weight[part]
            yield Group(np.asarray(whole.rows)[part], whole.times.take(part), weight)

    def kinds(self, data: Observations) -> Kinds:
        return pair_kinds(data)

    def starts(self, data: Observations, fixed: Point) -> list[Point]:
        """Start from one Weibull, and split its rate in proportion to the shocks that were seen."""
        margin = InitialEstimate.of(data).starts(WEIBULL, fixed)[0]
        log_rate = WEIBULL.log_cumhazard(0.0, margin["scale"], margin["shape"])
        seen = Pairs.of(data).known_shock @ data.counts + 0.5
        log_ratios = dict(zip(_EVENTS, np.log(seen / (seen[:2].mean() + seen[2])), strict=False))
        rates = {name: log_rate + log_ratios.get(name, 0.0) for name in self.rates}
        return [rates | {"shape": margin["shape"]}]

    @abstractmethod
    def why_unidentified(self, pairs: Pairs, free: set[str]) -> str | None:
        """Give the reason, if these pairs say nothing of some rate on its own."""

    def why_no_maximum(self, data: Observations, free: set[str], fixed: Point) -> str | None:
        data = data.only_informative()
        pairs = Pairs.of(data)
        for rate, seen in self.events(pairs).items():
            if fixed.get(rate) == -np.inf and seen.any():
                return (
                    f"{rate} is fixed at 0, but {_EVENTS[rate][0]} in {data.counts @ seen:,.0f} "
                    "pairs, which is then impossible. "
                    f"One such pair is enough to reject {rate} = 0."
                )
        reason = self.why_unidentified(pairs, free)
        if reason or not {"shape", *self.rates} <= free:
            return reason
        members = data.members().only_informative()
        return why_spike(members, members.lower, members.upper, "shape")

    def why_zero(self, rate: str) -> str:
        """Say what it means that a rate is 0."""
        return _EVENTS[rate][1]

    def boundaries(self, data: Observations) -> list[Boundary]:
        """List the ways to put rates at 0. A rate can be 0 only if none of its events was seen."""
        events = self.events(Pairs.of(data))
        unseen = [rate for rate in self.rates if not data.counts @ events[rate]]
        return [
            Boundary(
                dict.fromkeys(rates, -np.inf),
                " and ".join(f"{rate} = 0 ({self.why_zero(rate)})" for rate in rates),
            )
            for size in range(len(self.rates) - 1, 0, -1)
            for rates in itertools.combinations(unseen, size)
        ]

    def reparameterisations(
        self, data: Observations, ecm: bool = False
    ) -> list[Reparameterisation]:
        # Each rate becomes a cumulative hazard at a typical time, whatever the time unit.
        log_time = InitialEstimate.of(data).centre
        return [
            shear(rate, lambda at: -WEIBULL.log_cumhazard(log_time, at[self.main], at["shape"]))
            for rate in self.rates
        ]

    def default_prior(self, likelihood: Likelihood, name: str) -> Default | None:
        """Put a rate's prior on the cumulative hazard at a typical time, whatever the unit."""
        if name not in self.rates:
            return None
        log_time = InitialEstimate.of(likelihood.data).centre
        rate = likelihood.layout.by_name[name].parameter
        levels = Level(likelihood, "shape"), Level(likelihood, self.main)
        shift = partial(_log_transformed_time, log_time, *levels)
        subject = f" for {name} x {np.exp(log_time):.4g}^shape"
        return Default(stats.lognorm(rate.prior_sd), shift, subject)

    def hazard_power(self, location: str) -> str:
        """Return the parameter by which a time ratio becomes a hazard ratio."""
        return "shape"

    def nesting_of(self, other: Law) -> Nesting | None:
        if not isinstance(other, PairLaw):
            return None
        if other.name == self.name:
            return Nesting.INTERIOR
        # A rate means different things in two models, so fixing it or giving it covariates can
        # break their nesting.
        singled_out = self.has_fixed_rates or other.has_rate_formulas
        return None if singled_out else self.special_cases.get(other.name)

    def distribution(self, params: Predictors) -> Lifetime:
        return weibull_with_rate(self.log_total_rate(params, "first"), params)

    def lifetime(self, params: Predictors, component: Component = None) -> Lifetime:
        if _checked(component) == "last":
            return LaterLifetime(*(self.lifetime(params, each) for each in _RUNNING))
        if _checked(component) == "first":
            return self.distribution(params)
        return self.member_lifetime(params, component)

    def margins(self, data: Observations) -> dict[Component, Observations]:
        earlier = data.lower.min(axis=0)
        failed = (data.upper == earlier).any(axis=0)
        first = Observations.from_status(earlier, failed, weight=data.weight)
        return super().margins(data) | {"first": first}

    def at_risk(self, data: Observations, component: Component) -> Array:
        if _checked(component) == "last":
            return np.any(~data.failed, axis=0)
        return np.all(~data.failed[_RUNNING[_checked(component)]], axis=0)

    def log_chance_of(self, later: Pairs, seen: Pairs, params: Predictors) -> Array:
        """Return the log probability that the running members survive to their ``later`` times.

        It is the ratio of the likelihoods of the pairs censored later and of the pairs as seen.
        """
        return self.log_prob(later, params) - self.log_prob(seen, params)

    def failure_chances(
        self, data: Observations, params: Predictors, horizon: Array, component: Component
    ) -> Array:
        """Return the probability that a member, the first or the last fails within the horizon.

        For the last, P(either survives) = P(1 survives) + P(2 survives) - P(both survive).
        """

        def lasts(members: Component) -> Array:
            running = np.array(_RUNNING[members])
            later = Pairs(data.lower + np.minimum(horizon, 1e300) * running[:, None], data.failed)
            ratio = np.exp(self.log_chance_of(later, Pairs.of(data), params))
            return np.where(data.failed[running].any(axis=0), 0.0, ratio)

        if component == "last":
            return 1 - (lasts(1) + lasts(2) - lasts("first"))
        return 1 - lasts(_checked(component))

    def notes(self, derived: Collection[str]) -> list[str]:
        return [
            "mean and median describe the time of a pair's first failure. mean1, median1, mean2 "
            "and median2 describe the lifetimes of members 1 and 2."
        ]

    def marked_times(self, data: Observations) -> dict[str, Array]:
        """Return the times to mark along a survival plot, by their label."""
        return {"tied failures": data.lower[0, Pairs.of(data).tied & (data.counts > 0)]}

    def check_design(self, design: Design) -> None:
        if design.entry is not None or design.right_truncation is not None:
            raise DataError("Pairs cannot be truncated. Give a Design with censoring alone.")

    def columns(self, data: Observations) -> dict[str, Array]:
        names = "time1", "time2", "status1", "status2"
        return dict(zip(names, (*data.lower, *data.failed.astype(int)), strict=True))


class NextFailureLaw(PairLaw):
    """Bedar's E-step, for any model of pairs in which both members have one censoring time."""

    def nodes_per_row(self, rules: Rules) -> int:
        return len(rules.exponential.nodes)

    def is_complete(self, group: Group) -> bool:
        return bool(group.times.failed.all())

    def e_step(self, group: Group, params: Predictors, rules: Rules) -> Completion:
        """Impute the time T of each censored pair's next failure (Bedar, Section 4).

        Let c be the censoring time, and r the total rate of the members that are still running.
        Then T is a Weibull of rate r given T > c, as in Bedar's (3), and r (u(T) - u(c)) is a
        unit exponential. The pair's term in Q is its observed log-likelihood plus

            E[log f(T) - log S(c)],

        where f and S belong to that Weibull at the new parameters. If both members are running,
        the complete data do not say which of them fails at T.

        With a known shape, Q needs only E[u(T)] = u(c) + 1 / r, which is the paper's E-step. An
        estimated shape also needs E[log T] and other powers of T, so the expectation is taken by
        quadrature. The counts have shape (nodes, pairs).
        """
        pairs = group.times
        running = ~pairs.failed
        censored, log_censoring_time = running.any(axis=0), pairs.log_exposures[2]

        def weibull(params: Predictors) -> tuple[Value, Value]:
            one, two, both = (self.log_total_rate(params, each) for each in (1, 2, "first"))
            log_rate = either(running[0] == running[1], both, either(running[0], one, two))
            return weibull_params(log_rate, params)

        # With a rate of zero, a member never fails, and nothing is missing.
        censored = censored & np.isfinite(weibull(params)[0])
        reached = np.exp(WEIBULL.log_cumhazard(log_censoring_time, *weibull(params)))
        nodes, weights = rules.exponential
        log_times = WEIBULL.log_time_at(np.log(reached + nodes[:, None]), *weibull(params))

        def log_lik(new: Predictors) -> Value:
            following = weibull(new)
            given_survival = WEIBULL.log_pdf(log_times, following) - WEIBULL.log_sf(
                log_censoring_time, following
            )
            return either(censored, given_survival, 0.0)

        counts = weights[:, None] * expected_counts(group, np.zeros(len(censored)))
        return Completion([Outcome(counts, log_lik)], adds_to_observed=True)


def _checked(component: Component) -> Component:
    component = "first" if component is None else component
    require_choice("component", component, (*_RUNNING, "last"))
    return component


def only(rows: Array, value: Value) -> Value:
    """Return ``value`` in the given rows and 0 in the others, even where it is infinite."""
    if rows.all() or not rows.any():
        return either(rows, value, 0.0)
    return rows * value if np.isfinite(value_of(value)).all() else where(rows, value, 0.0)


def log_cumhazard(log_rate: Value, log_time: Value, params: Predictors) -> Value:
    """Return log(rate u(t))."""
    *_, log_shape, shift = params
    return WEIBULL.log_cumhazard(log_time, shift, log_shape) + log_rate


def log_jacobian(pairs: Pairs, params: Predictors) -> Value:
    """Return the sum of log u'(t) over each pair's failure times, a tie counting once.

    u'(t) = shape t^(shape - 1) / s^shape.
    """
    *_, log_shape, shift = params
    log_time, count = pairs.sum_log_shock_times, pairs.n_shocks
    return count * log_shape + np.exp(log_shape) * (log_time - count * shift) - log_time


def weibull_with_rate(log_rate: Value, params: Predictors) -> Lifetime:
    """Return the Weibull whose cumulative hazard is rate u(t)."""
    return FamilyLifetime(WEIBULL, weibull_params(log_rate, params))


def weibull_params(log_rate: Value, params: Predictors) -> tuple[Value, Value]:
    """Return the log scale and the log shape of that Weibull: scale = s rate^(-1 / shape)."""
    *_, log_shape, shift = params
    return shift - log_rate * np.exp(-log_shape), log_shape


def _log_transformed_time(
    log_time: float, log_shape: Level, shift: Level, link_scale: Array
) -> Value:
    return log_cumhazard(0.0, log_time, (log_shape(link_scale), shift(link_scale)))
