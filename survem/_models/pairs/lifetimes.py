"""Two distributions within a pair: the last failure, and a member whose rate changes once."""

from collections.abc import Callable

import numpy as np
from scipy import special

from survem._families.full import FullFamily
from survem._families.lifetime import Lifetime
from survem._families.weibull import WEIBULL
from survem._numerics.autodiff import log_sum_exp
from survem._numerics.special import log_exprel, log_one_minus_exp
from survem._types import Array, Predictors, Value


class LaterLifetime(Lifetime):
    """The later of two lifetimes: S_last = S_1 + S_2 - S_first.

    The density and the moments combine in the same way.
    """

    def __init__(self, one: Lifetime, other: Lifetime, earlier: Lifetime) -> None:
        self.members = (one, other)
        self.earlier = earlier

    def _combine(self, log_value: Callable[[Lifetime], Array]) -> Array:
        either = log_sum_exp([log_value(member) for member in self.members])
        both = np.minimum(log_value(self.earlier) - either, 0.0)
        return np.where(either > -np.inf, either + log_one_minus_exp(both), -np.inf)

    def log_sf(self, time: Value) -> Array:
        one, other, earlier = (
            np.expm1(part.log_sf(time)) for part in (*self.members, self.earlier)
        )
        late = self._combine(lambda part: part.log_sf(time))
        return np.where(late > -1, np.log1p(np.minimum(one + other - earlier, 0.0)), late)

    def log_pdf(self, time: Value) -> Array:
        return self._combine(lambda part: part.log_pdf(np.maximum(time, 1e-300)))

    def moment(self, order: int) -> Array:
        return self._among_survivors(0.0, lambda part: part.moment(order))

    def _among_survivors(self, age: Value, value: Callable[[Lifetime], Array]) -> Array:
        one, other, earlier = (
            np.exp(part.log_sf(age) - self.log_sf(age)) * value(part)
            for part in (*self.members, self.earlier)
        )
        return one + other - earlier

    def remaining(self, age: Value) -> Array:
        return self._among_survivors(age, lambda part: part.remaining(age))

    def remaining_until(self, age: Value, end: Value) -> Array:
        return self._among_survivors(age, lambda part: part.remaining_until(age, end))


class TwoStageFamily(FullFamily):
    """The marginal distribution of one member of a pair that shares a load.

    In the transformed time u = (t / scale)^shape, the member fails at the rate ``directly`` while
    both run. It is left alone at the rate ``left``, and then fails at the rate ``after``. With
    b = directly + left, its survival function is the sum of two probabilities:

        P(both run) = exp(-b u),
        P(it runs alone) = left (exp(-after u) - exp(-b u)) / (b - after).
    """

    parameters = ("scale", "shape", "directly", "left", "after")

    def __init__(self, may_be_defective: bool) -> None:
        self.may_be_defective = may_be_defective

    def _stages(self, log_time: Value, params: Predictors) -> tuple[Value, Value, Value]:
        """Return log u, log P(both run) and log P(it runs alone)."""
        *weibull, directly, left, after = params
        both = np.logaddexp(directly, left)
        slower, faster = np.minimum(both, after), np.maximum(both, after)
        log_u = np.minimum(WEIBULL.log_cumhazard(log_time, *weibull), 600 - faster)
        gap = np.exp(faster + log_u) * np.expm1(slower - faster)
        return log_u, -np.exp(both + log_u), left + log_u - np.exp(slower + log_u) + log_exprel(gap)

    def log_hazard(self, log_time: Value, *params: Value) -> Value:
        """Return the log of u'(t) times the mean of the two rates, weighted by their stages."""
        _, together, alone = self._stages(log_time, params)
        *weibull, directly, _, after = params
        rate = np.logaddexp(
            directly + special.log_expit(together - alone),
            after + special.log_expit(alone - together),
        )
        return rate + WEIBULL.log_hazard(log_time, *weibull)

    def log_cumhazard(self, log_time: Value, *params: Value) -> Value:
        """Return log H. For a small u, H is near u (directly + (after - directly) left u / 2)."""
        log_u, together, alone = self._stages(log_time, params)
        *_, directly, left, after = params
        # Early on the two stages cancel, and the first terms of the series take over.
        mean_alone = left + log_u - np.log(2)
        early = np.logaddexp(directly + np.log1p(-np.exp(mean_alone)), after + mean_alone) + log_u
        is_early = log_sum_exp([directly, left, after]) + log_u < -13
        return np.where(is_early, early, np.log(-np.logaddexp(together, alone)))

    def log_never(self, params: Predictors) -> Value:
        """Return log P(T = inf), which is log(left / b) if ``after`` is 0."""
        *_, directly, left, after = params
        return np.where(after == -np.inf, special.log_expit(left - directly), -np.inf)

    def log_moment(self, params: Predictors, order: float = 1.0) -> Value:
        """Return log E[T^order]. With k = order / shape and r = b / after, the moment is

        scale^order Gamma(1 + k) b^-k (1 + (left / after) (r^k - 1) / (r - 1)).
        """
        log_scale, log_shape, directly, left, after = params
        power, both = order * np.exp(-log_shape), np.logaddexp(directly, left)
        slowing = np.log(power) + log_exprel(power * (both - after)) - log_exprel(both - after)
        weibull = order * log_scale + special.gammaln(1 + power) - power * both
        return np.where(after == -np.inf, np.inf, weibull + np.logaddexp(0, left - after + slowing))
