"""The Marshall-Olkin bivariate Weibull: two members, a shock for each, and one for both."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from survem._errors import DataError, require_choice
from survem._families.lifetime import Lifetime
from survem._families.parameters import Derived
from survem._likelihood.law import Completion, Group, HasRows, Law, Outcome, expected_counts
from survem._models.pairs.law import (
    NextFailureLaw,
    PairLaw,
    log_cumhazard,
    log_jacobian,
    only,
    weibull_with_rate,
)
from survem._models.pairs.rows import Pairs
from survem._numerics.autodiff import log_sum_exp
from survem._numerics.links import LOGIT
from survem._numerics.quadrature import Rules
from survem._types import Array, Component, Predictors, Value

_SHOCKS: dict[Any, tuple[int, ...]] = {1: (0, 2), 2: (1, 2), "first": (0, 1, 2)}


class ShockLaw(PairLaw):
    """EM fills in which shock caused each later failure."""

    name = "Marshall-Olkin"
    rates = ("rate1", "rate2", "rate12")
    survival = "S(x, y) = exp(-rate1 x^shape - rate2 y^shape - rate12 max(x, y)^shape)"
    latents, latent = ("shocks", "lifetimes"), "shocks"
    imputes = "the shock that caused each failure"

    def log_total_rate(self, params: Predictors, running: Component) -> Value:
        return log_sum_exp([params[shock] for shock in _SHOCKS[running]])

    def events(self, pairs: Pairs) -> Mapping[str, Array]:
        return dict(zip(self.rates, pairs.known_shock, strict=True))

    def log_prob(self, times: Pairs, params: Predictors, window: bool = False) -> Value:
        result = log_jacobian(times, params)
        for log_rate, known_shock, log_time in zip(
            params[:3], times.known_shock, times.log_exposures, strict=True
        ):
            result = (
                result
                - np.exp(log_cumhazard(log_rate, log_time, params))
                + only(known_shock, log_rate)
            )
        for member in (0, 1):
            result = result + only(
                times.failed_second[member], self.log_total_rate(params, member + 1)
            )
        return result

    def is_complete(self, group: Group) -> bool:
        return not group.times.failed_second.any()

    def e_step(self, group: Group, params: Predictors, rules: Rules) -> Completion:
        failed_second = group.times.failed_second

        def log_shock_prob(params: Predictors, common: bool) -> Value:
            first, second = (
                only(
                    failed_second[member],
                    params[2 if common else member] - self.log_total_rate(params, member + 1),
                )
                for member in (0, 1)
            )
            return first + second

        own = expected_counts(group, log_shock_prob(params, False))
        common = expected_counts(group, log_shock_prob(params, True)) * failed_second.any(axis=0)
        outcomes = [
            Outcome(own, lambda new: log_shock_prob(new, False)),
            Outcome(common, lambda new: log_shock_prob(new, True)),
        ]
        return Completion(outcomes, adds_to_observed=True)

    def with_latent(self, latent: str, rows: HasRows) -> Law:
        require_choice("latent", latent, self.latents)
        if latent == "shocks":
            return ShockLaw()
        early = Pairs.of(rows.data).censored_early.any(axis=0) & rows.data.informative
        if early.any():
            raise DataError(
                'latent="lifetimes" needs one censoring time for both members, but in '
                f"{early.sum():,} pairs a member is censored while the other is still observed. "
                'Use latent="shocks".'
            )
        return ImputedShockLaw()

    def why_unidentified(self, pairs: Pairs, free: set[str]) -> str | None:
        for member, rate in enumerate(self.rates[:2]):
            never_first = not pairs.known_shock[member].any() and not pairs.tied.any()
            always_last = np.all(pairs.times[member] >= pairs.times[1 - member])
            other_unseen = not pairs.failed_second[1 - member].any()
            if (
                never_first
                and always_last
                and other_unseen
                and pairs.failed[member].any()
                and {rate, "rate12"} <= free
            ):
                return (
                    f"{self.why_zero(rate)} and {self.why_zero('rate12')}, so only the sum of "
                    f"{rate} and rate12 is identified. Fix one of them, or fit each member with "
                    "Weibull."
                )
        return None

    def member_lifetime(self, params: Predictors, member: Component) -> Lifetime:
        return weibull_with_rate(self.log_total_rate(params, member), params)

    def joint_log_sf(self, params: Predictors, x: Value, y: Value) -> Array:
        times = (x, y, np.maximum(x, y))
        one, two, both = (weibull_with_rate(params[j], params).log_sf(times[j]) for j in range(3))
        return one + two + both

    def sample(
        self, params: Predictors, rng: np.random.Generator, entry: Array, limit: Array
    ) -> Array:
        shocks = np.array(
            [weibull_with_rate(params[j], params).sample(rng, entry, limit) for j in range(3)]
        )
        return np.minimum(shocks[:2], shocks[2])

    def derived(self, params: Predictors) -> Mapping[str, Derived]:
        return {"tie_probability": Derived(params[2] - log_sum_exp(params[:2]), LOGIT)}


class ImputedShockLaw(NextFailureLaw, ShockLaw):
    """The same law under Bedar's EM."""

    latent = "lifetimes"
