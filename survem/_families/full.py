"""All that follows from a family's hazard h and cumulative hazard H.

S = exp(-H) and f = h S. Every method works on logs, so that it keeps its digits in both tails.
Times and parameters broadcast against each other, and any of them may be a jet.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection, Mapping
from typing import ClassVar

import numpy as np

from survem._data.intervals import Intervals, Kind
from survem._families.base import Family
from survem._families.kinks import across_kinks
from survem._families.parameters import (
    SCALE,
    Boundary,
    Derived,
    Nesting,
    Parameter,
    Point,
    by_convention,
)
from survem._numerics.autodiff import Jet, total, value_of, where
from survem._numerics.quadrature import FINE, LONG_EXPONENTIAL, Rule, Rules
from survem._numerics.reparameterisation import Levels, Reparameterisation
from survem._numerics.special import log_cdf_from, log_one_minus_exp
from survem._types import Array, Predictors, Value

_FAR_IN_THE_TAIL = 1e8


class FullFamily(Family):
    """A family with all that the laws ask of it. Subclasses override what has a closed form.

    These methods are kept off ``Family``, where they could clash with those of a user's subclass.
    """

    #: The families within this one.
    special_cases: ClassVar[Mapping[type[Family], Nesting]] = {}
    #: The parameter or number k, if adding b to ``main`` multiplies the hazard by exp(-k b).
    hazard_power: str | float | None = None
    #: The same for the odds of having failed.
    odds_power: str | float | None = None
    #: The parameters that multiply the hazard.
    hazard_multipliers: tuple[str, ...] = ()
    #: The parameter on which the main formula acts, and whether that is added to log time.
    main = SCALE.name
    stretches_time = True
    #: The log times, in increasing order, at which the hazard is not smooth.
    kinks: tuple[float, ...] = ()
    #: Whether some values of the parameters leave a share of the units that never fails.
    may_be_defective = False
    #: Whether its other parameters only stretch log time, so that one paper serves them all.
    is_log_location_scale = False
    #: Whether H can rise from 0 so abruptly that the delta method fails for its log.
    has_steep_onset = False
    #: Whether a local maximum is the estimate, even if the likelihood is higher at a limit.
    keeps_local_maximum = False
    #: Whether ``log_prob`` has one formula for failures and survivors.
    takes_mixed_intervals = False

    @property
    def definition(self) -> type[Family]:
        """The class that defines the hazard."""
        return type(self)

    @property
    def name(self) -> str:
        """What to call it."""
        return self.definition.__name__.removesuffix("Family")

    @property
    def baseline(self) -> FullFamily:
        """The family without anything that has been wrapped around it."""
        return self

    @property
    def is_built_in(self) -> bool:
        """Whether survem defines the hazard, and so knows which families lie within it."""
        return self.definition is type(self)

    def through(
        self, log_shape: Value, log_time: Value, log_cumhazard: Value, fixed: Point
    ) -> list[Point]:
        """List starts like a Weibull of a shape, with a cumulative hazard at a time."""
        names, points = self.parameters, []
        for guesses in self.starts(log_shape):
            others = [fixed.get(*guess) for guess in zip(names[1:], guesses, strict=True)]
            log_scale = log_time - self.log_time_at(log_cumhazard, 0.0, *others)
            points.append(dict(zip(names, (log_scale, *others), strict=True)))
        return points

    def extremes(self, log_shape: Value) -> list[Point]:
        """List values near the limits at which a small sample's likelihood may be highest."""
        return []

    def log_never(self, params: Predictors) -> Value:
        """Return the log of the share that never fails."""
        return -np.inf

    def negative_hazard_at(self, params: Predictors) -> Value:
        """Return a time at which the formula of the hazard is negative, or NaN if there is none."""
        return np.nan

    def mirrored(self, log_time: Value, params: Predictors) -> Predictors | None:
        """Return parameters with the same H at a time and the opposite h, if h can be negative.

        A negative hazard has no log. Its size is the hazard of those parameters.
        """
        return None

    def described(self) -> tuple[Parameter, ...]:
        """Describe the parameters."""
        return tuple(map(by_convention, self.parameters))

    def nesting_of(self, other: FullFamily) -> Nesting | None:
        """Say where another family lies within this one, if it does."""
        if other.definition is self.definition:
            return Nesting.INTERIOR
        # How a user's family holds another is unknown, so the test takes nothing on trust.
        unknown = not (self.is_built_in and other.is_built_in)
        return Nesting.IRREGULAR if unknown else self.special_cases.get(other.definition)

    def log_pdf(self, log_time: Value, params: Predictors) -> Value:
        """Return log f = log h - H."""
        return self.log_hazard(log_time, *params) + self.log_sf(log_time, params)

    def log_sf(self, log_time: Value, params: Predictors) -> Value:
        """Return log S = -H."""
        return -np.exp(self.log_cumhazard(log_time, *params))

    def log_pdf_over_sf(
        self, log_time: Value, params: Predictors, log_decay: Callable[[], Value]
    ) -> Value:
        """Return the log hazard of a family that is defined by its density.

        Far in the tail the two logs would cancel. There the hazard is the rate at which the
        density decays, to within a share of 1 / H.
        """
        log_sf = self.log_sf(log_time, params)
        near, far = self.log_pdf(log_time, params) - log_sf, value_of(log_sf) < -_FAR_IN_THE_TAIL
        return where(far, log_decay(), near) if np.any(far) else near

    def log_hazard_within(self, intervals: Intervals, params: Predictors) -> Value:
        """Return log(H(upper) - H(lower))."""
        upper = self.log_cumhazard(intervals.log_upper, *params)
        gap = upper - self.log_cumhazard(intervals.log_lower, *params)
        wide = upper + log_cdf_from(np.log(gap))
        narrow = value_of(gap) < 1e-4
        if self.kinks:
            # Such a hazard may be next to nothing, or negative, over a wide interval.
            narrow = narrow & (intervals.log_ratio < 1e-3)
        if not narrow.any():
            return wide
        # The difference would cancel, so integrate the hazard over log time instead.
        nodes = [
            intervals.log_lower + intervals.log_ratio * (0.5 + side / 12**0.5) for side in (-1, 1)
        ]
        heights = [node + self.log_hazard(node, *params) for node in nodes]
        return where(narrow, np.logaddexp(*heights) + np.log(intervals.log_ratio / 2), wide)

    def log_prob(self, intervals: Intervals, params: Predictors) -> Value:
        """Return the log density of exact times, or the log probability of censoring intervals.

        P(lower < T <= upper) is computed as S(lower) (1 - exp(-(H(upper) - H(lower)))), which does
        not cancel far in the tail. The result has shape (rows,).
        """
        match intervals.kind:
            case Kind.EXACT:
                return self.log_pdf(intervals.log_lower, params)
            case Kind.RIGHT:
                return self.log_sf(intervals.log_lower, params)
            case Kind.LEFT:
                return log_cdf_from(self.log_cumhazard(intervals.log_upper, *params))
            case Kind.INTERVAL:
                within = log_cdf_from(self.log_hazard_within(intervals, params))
                return self.log_sf(intervals.log_lower, params) + within
        return np.full(len(intervals.lower), -np.inf if intervals.kind is Kind.AT_ZERO else 0.0)

    def lifetimes_within(self, intervals: Intervals, params: Predictors, rules: Rules) -> Rule:
        """Return a quadrature rule for log T given lower < T <= upper, of shape (nodes, rows).

        Given T > lower, E = H(T) - H(lower) is a unit exponential, whatever the family. So the
        nodes are inverse H(H(lower) + e_k), where the e_k are those of a unit exponential that is
        truncated at H(upper) - H(lower).
        """
        if self.kinks:
            return across_kinks(self, intervals.log_lower, intervals.log_upper, params, rules)
        if intervals.kind is Kind.LEFT:
            log_nodes, weights = rules.truncated_exponential(
                self.log_cumhazard(intervals.log_upper, *params)
            )
            return Rule(self._kept_below(self.log_time_at(log_nodes, *params), intervals), weights)
        log_reached = self.log_cumhazard(intervals.log_lower, *params)
        if intervals.kind is Kind.RIGHT:
            log_nodes = np.log(np.exp(log_reached) + rules.exponential.nodes[:, None])
            weights = rules.exponential.weights[:, None]
            return Rule(self.log_time_at(log_nodes, *params), weights)
        log_extra, weights = rules.truncated_exponential(self.log_hazard_within(intervals, params))
        log_times = self.log_time_at(np.logaddexp(log_reached, log_extra), *params)
        return Rule(self._kept_below(log_times, intervals), weights)

    def imputed_lifetimes(self, intervals: Intervals, params: Predictors, rules: Rules) -> Rule:
        """Return ``lifetimes_within`` for an E-step, whose rule need only serve log f(T)."""
        return self.lifetimes_within(intervals, params, rules)

    def _kept_below(self, log_times: Array, intervals: Intervals) -> Array:
        """Where H levels off, rounding can take a node past its limit, to an infinite time."""
        return np.fmin(log_times, intervals.log_upper) if self.may_be_defective else log_times

    def log_moment(self, params: Predictors, order: float = 1.0) -> Value:
        """Return log E[T^order], by quadrature of inverse H(E)^order, for a unit exponential E."""
        if self.kinks:
            return np.log(self._mean_across_kinks(lambda x: order * x, -np.inf, params))
        (nodes, weights), given = LONG_EXPONENTIAL, params
        params = [_with_last_axis(param) for param in params]
        log_median = self.log_time_at(np.log(np.log(2.0)), *map(value_of, params))
        terms = np.exp(
            order * (self.log_time_at(np.log(nodes), *params) - log_median) + np.log(weights)
        )
        log_moment = _without_last_axis(np.log(total(terms)) + order * log_median)
        return self._unless_defective(log_moment + beyond_the_rule(value_of(terms)), given)

    def log_partial_mean(self, log_time: Value, params: Predictors) -> Value | None:
        """Return the log of the integral of u f(u) from 0 to a time, if it has a closed form."""
        return None

    def remaining_life(self, age: Value, params: Predictors) -> Value:
        """Return E[T - age | T > age] = E[inverse H(H(age) + E)] - age, for positive ages."""
        if self.kinks:
            log_age = np.log(age)
            return self._mean_across_kinks(
                lambda x: x + log_one_minus_exp(log_age - x), log_age, params
            )
        (nodes, weights), given = LONG_EXPONENTIAL, params
        age, *params = (np.asarray(value)[..., None] for value in (age, *params))
        log_nodes = np.logaddexp(self.log_cumhazard(np.log(age), *params), np.log(nodes))
        log_times = self.log_time_at(log_nodes, *params)
        terms = np.exp(log_times + np.log(weights)) * -np.expm1(np.log(age) - log_times)
        return self._unless_defective(terms.sum(-1) + beyond_the_rule(terms), given)

    def _mean_across_kinks(
        self, log_function: Callable[[Array], Array], log_age: Value, params: Predictors
    ) -> Value:
        """Return E[g(T) | T > age], given log g as a function of log T."""
        rules = FINE._replace(exponential=LONG_EXPONENTIAL)
        log_times, weights = across_kinks(self, log_age, np.inf, params, rules)
        terms = np.moveaxis(np.exp(log_function(log_times) + np.log(weights)), 0, -1)
        return self._unless_defective(terms.sum(-1) + beyond_the_rule(terms), params)

    def _unless_defective(self, mean: Value, params: Predictors) -> Value:
        if not self.may_be_defective:
            return mean
        return np.where(self.log_never(params) > -np.inf, np.inf, mean)

    def boundaries(self) -> list[Boundary]:
        """List the edges of the parameter space on which the maximum may lie."""
        return []

    def reparameterisations(
        self, log_time: Callable[[], float], truncated: bool
    ) -> list[Reparameterisation]:
        """Straighten the likelihood of data whose failures lie around ``log_time()``."""
        return []

    def absorption(self, shift: str, varying: Collection[str]) -> list[Reparameterisation]:
        """List the changes by which other parameters take up a constant in a shift, if they can.

        Each goes forward from the unit whose shift is ``levels[shift]`` to the unit whose shift is
        0. ``varying`` names the parameters that differ between rows.
        """
        return []

    def nearby_limit(self, latest: float, levels: Levels) -> str | None:
        """Say so, if a point is all but at a limit where the parameters lose their meaning."""
        return None

    def notes(self) -> list[str]:
        """Return what every summary should say."""
        return []

    def derived(self, params: Predictors) -> dict[str, Derived]:
        """Return the literature's other parameters."""
        return {}


def beyond_the_rule(terms: Array) -> Array:
    """Return 0 if a quadrature's terms have died away, infinity if they grow, and else NaN."""
    last, before = terms[..., -1], terms[..., -2]
    return np.where(last < 1e-9 * terms.sum(-1), 0.0, np.where(last < before, np.nan, np.inf))


def _with_last_axis(x: Value) -> Value:
    return x if type(x) is Jet else np.asarray(x)[..., None]


def _without_last_axis(x: Value) -> Value:
    return x.map(x.value[..., 0], lambda part: part[..., 0]) if type(x) is Jet else x[..., 0]


class _Completed(FullFamily):
    """A user's family, with the general formulas for all that it does not define."""

    def __init__(self, own: Family) -> None:
        self._own = own
        shared = ("parameters", "survival", "log_time_at", "starts")
        vars(self).update({name: getattr(own, name) for name in shared})

    @property
    def definition(self) -> type[Family]:
        return type(self._own)

    def log_hazard(self, log_time: Value, *log_params: Value) -> Value:
        return self._own.log_hazard(log_time, *log_params)

    def log_cumhazard(self, log_time: Value, *log_params: Value) -> Value:
        return self._own.log_cumhazard(log_time, *log_params)


def completed(family: Family) -> FullFamily:
    """Return a family as the laws take it."""
    return family if isinstance(family, FullFamily) else _Completed(family)


def family_of(given: object, what: str) -> FullFamily:
    """Return the family that a ``Family``, its class, or a model class of one component names."""
    family = getattr(given, "family", given) if inspect.isclass(given) else given
    family = family() if inspect.isclass(family) and issubclass(family, Family) else family
    if isinstance(family, FullFamily) or (
        isinstance(family, Family) and family.parameters[:1] == ("scale",)
    ):
        return completed(family)
    raise TypeError(
        f'{what} must be a survem.Family whose first parameter is "scale", or a continuous model '
        "class with one component."
    )
