"""Pairs that share a load: when one member fails, the rate of the other changes.

While both members run, member 1 fails at the rate l1, member 2 at l2, and both together at l12.
Once alone, member j fails at the rate lj'. These are rates in the transformed time u of ``law.py``.
This is Proschan and Sullo's model. Freund's, and Block and Basu's, restrict its five rates.

Likelihood. Each rate has a number N of events and an exposure E, and

    log L = J + sum over the five rates of (N log rate - rate E),

where J sums log u'(t) over the failure times. The exposure of l1, l2 and l12 is the sum of
u(min(x, y)). The exposure of lj' is the sum of u(max(x, y)) - u(min(x, y)) over the pairs in which
member j was left alone.

Complete data. As in Bedar's EM, each censored pair has the time T of its next failure.

E-step, in ``NextFailureLaw.e_step``. For a pair censored at c, whose running members have the
total rate r,

    Q = log L + sum over the censored pairs of E[log r + log u'(T) - r (u(T) - u(c))].

M-step. It is Newton's method on Q. ``tests/papers`` checks an iterate against these formulas.
"""

from abc import abstractmethod
from collections.abc import Collection, Mapping
from typing import ClassVar, NamedTuple

import numpy as np

from survem._data.observations import Observations
from survem._data.sample import Sample
from survem._families.lifetime import Lifetime
from survem._families.parameters import Derived, Nesting, Point
from survem._families.parametric import FamilyLifetime
from survem._models.pairs.law import (
    NextFailureLaw,
    log_cumhazard,
    log_jacobian,
    only,
    weibull_with_rate,
)
from survem._models.pairs.lifetimes import TwoStageFamily
from survem._models.pairs.rows import Pairs
from survem._numerics.autodiff import either, log_sum_exp
from survem._numerics.links import LOGIT
from survem._types import Array, Component, Predictors, Value

_OPENING = "With time measured as t^shape, the members fail at "


class Rates(NamedTuple):
    """The logs of the rates while both members run, and of each one's once it is alone."""

    rate1: Value
    rate2: Value
    rate12: Value
    rate1_after: Value
    rate2_after: Value


class SharedLoadLaw(NextFailureLaw):
    """The likelihood of the general model. Each subclass maps its parameters to the five rates."""

    latents, latent = ("lifetimes",), "lifetimes"

    #: Whether both members can fail at once.
    has_ties: ClassVar[bool] = False

    @abstractmethod
    def stage_rates(self, params: Predictors) -> Rates:
        """Return the five rates of the general model."""

    def log_total_rate(self, params: Predictors, running: Component) -> Value:
        rates = self.stage_rates(params)
        if running == "first":
            return log_sum_exp(rates[:3])
        return rates.rate1_after if running == 1 else rates.rate2_after

    def events(self, pairs: Pairs) -> Mapping[str, Array]:
        return dict(zip(Rates._fields, (*pairs.known_shock, *pairs.failed_second), strict=True))

    def check(self, sample: Sample) -> None:
        super().check(sample)
        pairs, used = Pairs.of(sample.data), sample.data.counts > 0
        for column, early in zip(sample.times, pairs.censored_early, strict=True):
            column.forbid(
                early & used,
                "is censored before the other member has failed or been censored",
                "The load that the other member then carried is unknown, so a pair needs one "
                "censoring time. Censor both at the earlier time, or use MarshallOlkinWeibull.",
            )
        if not self.has_ties:
            sample.times[0].forbid(
                pairs.tied & used,
                f"and {sample.times[1].name!r} are tied failures",
                f"{self.name}'s model gives them no probability. Use ProschanSulloWeibull.",
            )

    def log_prob(self, times: Pairs, params: Predictors, window: bool = False) -> Value:
        """Return each pair's term of the log-likelihood, as written at the top of this module."""
        rates, result = self.stage_rates(params), log_jacobian(times, params)
        for log_rate, seen in zip(rates, (*times.known_shock, *times.failed_second), strict=True):
            result = result + only(seen, log_rate) if seen.any() else result
        first, last = times.log_ends
        together = np.exp(log_cumhazard(log_sum_exp(rates[:3]), first, params))
        alone = either(times.known_shock[1], rates.rate1_after, rates.rate2_after)
        since = np.exp(log_cumhazard(alone, last, params)) * _fraction_after(first, last, params)
        return result - together - since

    def why_unidentified(self, pairs: Pairs, free: set[str]) -> str | None:
        for member, rate in enumerate(Rates._fields[3:]):
            if rate in free and not np.any(pairs.times[member] > pairs.times[1 - member]):
                return (
                    f"member {member + 1} is never seen to outlive the other, so nothing is known "
                    f"of {rate}. Fix that rate with fixed=, or use MarshallOlkinWeibull."
                )
        return None

    def member_lifetime(self, params: Predictors, member: Component) -> Lifetime:
        rates, after = self.stage_rates(params), self.log_total_rate(params, member)
        own, other = rates[:2] if member == 1 else rates[1::-1]
        family = TwoStageFamily(bool(np.any(after == -np.inf)))
        directly = np.logaddexp(own, rates.rate12)
        return FamilyLifetime(
            family, (*self.pick(params, self.main, "shape"), directly, other, after)
        )

    def joint_log_sf(self, params: Predictors, x: Value, y: Value) -> Array:
        """Return log P(X > x, Y > y).

        For x > y it is P(both survive y) P(X > t), where u(t) = u(x) - u(y). That is because a
        pair whose members both run has no memory in the transformed time.
        """
        first, last, (log_shape,) = np.minimum(x, y), np.maximum(x, y), self.pick(params, "shape")
        since = last * _fraction_after(np.log(first), np.log(last), params) ** np.exp(-log_shape)
        one, two = (self.member_lifetime(params, member).log_sf(since) for member in self.members)
        rest = np.where(first == last, 0.0, np.where(x > y, one, two))
        return self.distribution(params).log_sf(first) + rest

    def log_chance_of(self, later: Pairs, seen: Pairs, params: Predictors) -> Array:
        together = self.joint_log_sf(params, *later.times) - self.joint_log_sf(params, *seen.times)
        return np.where(
            seen.failed.any(axis=0), super().log_chance_of(later, seen, params), together
        )

    def sample(
        self, params: Predictors, rng: np.random.Generator, entry: Array, limit: Array
    ) -> Array:
        """Draw the first failure from three competing shocks, and then the survivor's failure."""
        rates = self.stage_rates(params)
        shocks = np.array(
            [weibull_with_rate(rate, params).sample(rng, entry, limit) for rate in rates[:3]]
        )
        first = shocks.min(axis=0)
        survivor = weibull_with_rate(np.where(shocks[1] == first, *rates[3:]), params)
        alone = survivor.sample(rng, first, limit)
        return np.where(np.minimum(shocks[:2], shocks[2]) == first, first, alone)

    def derived(self, params: Predictors) -> Mapping[str, Derived]:
        """Return the load factors lj' / (lj + l12), and P(tie) = l12 / (l1 + l2 + l12)."""
        rates = self.stage_rates(params)
        factors = {
            f"load_factor{j + 1}": Derived(rates[3 + j] - np.logaddexp(rates[j], rates.rate12))
            for j in (0, 1)
        }
        factors = {
            name: each for name, each in factors.items() if np.isfinite(each.link_scale).all()
        }
        ties = Derived(rates.rate12 - log_sum_exp(rates[:2]), LOGIT)
        return {"tie_probability": ties, **factors} if self.has_ties else factors

    def notes(self, derived: Collection[str]) -> list[str]:
        factor = (
            "A load_factor is a member's failure rate after the other member has failed, divided "
            "by its total failure rate before."
        )
        return [*super().notes(derived), factor]


class ProschanSulloLaw(SharedLoadLaw):
    """The general model, whose five rates are all free."""

    name, rates, has_ties = "Proschan-Sullo", Rates._fields, True
    special_cases: ClassVar = {
        "Marshall-Olkin": Nesting.INTERIOR,
        # One tie rejects these two, so the likelihood ratio is not chi-squared.
        "Freund": Nesting.IRREGULAR,
        "Block-Basu": Nesting.IRREGULAR,
    }
    survival = (
        f"{_OPENING}rate1 and rate2, or together at rate12. After one member fails, the other "
        "fails at its rate_after."
    )

    def stage_rates(self, params: Predictors) -> Rates:
        return Rates(*self.pick(params, *self.rates))


class FreundLaw(SharedLoadLaw):
    """The model without a common shock: l12 = 0."""

    name, rates = "Freund", ("rate1", "rate2", "rate1_after", "rate2_after")
    special_cases: ClassVar = {"Block-Basu": Nesting.INTERIOR}
    survival = (
        f"{_OPENING}rate1 and rate2. After one member fails, the other fails at its rate_after."
    )

    def stage_rates(self, params: Predictors) -> Rates:
        return Rates(
            rate12=-np.inf, **dict(zip(self.rates, self.pick(params, *self.rates), strict=True))
        )


class BlockBasuLaw(SharedLoadLaw):
    """Marshall and Olkin's law, given that the failures are not tied."""

    name, rates = "Block-Basu", ("rate1", "rate2", "rate12")
    survival = (
        f"{_OPENING}their rate (1 + rate12/(rate1 + rate2)). After one member fails, the other "
        "fails at its rate + rate12."
    )

    def stage_rates(self, params: Predictors) -> Rates:
        """Return lj (l1 + l2 + l12) / (l1 + l2) while both run, and lj + l12 once alone."""
        rate1, rate2, rate12 = self.pick(params, *self.rates)
        rise = log_sum_exp([rate1, rate2, rate12]) - log_sum_exp([rate1, rate2])
        one, two = (log_sum_exp([own, rate12]) for own in (rate1, rate2))
        return Rates(rate1 + rise, rate2 + rise, -np.inf, one, two)

    def starts(self, data: Observations, fixed: Point) -> list[Point]:
        # No tie shows the size of rate12.
        (start,) = super().starts(data, fixed)
        total = np.logaddexp(start["rate1"], start["rate2"])
        mostly_shared = {name: start[name] - 1.2 for name in ("rate1", "rate2")}
        return [start | {"rate12": total - 1.5}, start | mostly_shared | {"rate12": total - 0.3}]

    def why_zero(self, rate: str) -> str:
        return "the members are independent" if rate == "rate12" else super().why_zero(rate)


def _fraction_after(log_first: Value, log_last: Value, params: Predictors) -> Value:
    """Return (u(last) - u(first)) / u(last), which is 1 - (first / last)^shape."""
    *_, log_shape, _ = params
    return -np.expm1(np.exp(log_shape) * (log_first - log_last))
