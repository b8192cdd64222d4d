"""The likelihood of the Marshall-Olkin bivariate Weibull, and its two EM algorithms.

Equation numbers are those of Bedar, whose title and symbols are in ``model.py``. Write l1, l2 and
l3 for the three rates, a for the shape, and x and y for a pair's failure or censoring times. His
(8) and (10) count six kinds of pair:

    n1  both fail, x < y        n3  both fail, x = y        n5  only member 2 fails
    n2  both fail, y < x        n4  only member 1 fails     n6  both are censored

Likelihood, (10). With the exposures E1 = sum x^a, E2 = sum y^a and E3 = sum max(x, y)^a,

    log L = (n1 + n4) log l1 + (n2 + n5) log l2 + n3 log l3 + n1 log(l2 + l3) + n2 log(l1 + l3)
            + J - l1 E1 - l2 E2 - l3 E3,

where J sums log(a t^(a - 1)) over the failure times t, a tie counting once. survem also lets each
member have its own censoring time. A failure after the other member was censored may then come
from either shock, and has the factor l1 + l3 or l2 + l3.

EM with ``latent="shocks"``, the default. The complete data say which shock caused each failure.
Only a member that failed second leaves this open. The expected numbers of the three shocks are

    N1 = n1 + n4 + n2 l1 / (l1 + l3),
    N2 = n2 + n5 + n1 l2 / (l2 + l3),
    N3 = n3 + n2 l3 / (l1 + l3) + n1 l3 / (l2 + l3),

at the current rates, and Q = J + sum_j (Nj log lj - lj Ej). The M-step is Newton's method on Q.
Its result satisfies lj = Nj / Ej, which is a closed form if the shape is known.

EM with ``latent="lifetimes"``, Section 4. The complete data (8) hold the time of each censored
pair's next failure. Given survival to c, its power T^a is c^a plus an exponential variable, whose
mean is A = 1 / (l1 + l3), B = 1 / (l2 + l3) or C = 1 / (l1 + l2 + l3) as member 1, member 2 or
both are running. With A, B and C at the current rates, and apart from terms free of the rates,

    Q = (n1 + n4) log(l1 (l2 + l3)) + (n2 + n5) log(l2 (l1 + l3)) + n3 log l3
        + n6 log(l1 + l2 + l3) - l1 (E1 + n5 A + n6 C) - l2 (E2 + n4 B + n6 C)
        - l3 (E3 + n5 A + n4 B + n6 C).

The M-step is Newton's method on Q, as in (5), run to convergence.

Corrections to the paper:

- Equation (1) drops the power a on max(x, y).
- The tie probability (2) is Kendall's tau. It is the correlation of X and Y only if a = 1.
- The variable without memory is T^a, and not T.
- The second derivative of Q by l1 and l2 is -n6 / (l1 + l2 + l3)^2, and not 0.

``tests/papers`` checks survem's iterates against these formulas.
"""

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

_SHOCKS: dict[Any, tuple[str, ...]] = {
    1: ("rate1", "rate12"),
    2: ("rate2", "rate12"),
    "first": ("rate1", "rate2", "rate12"),
}


class ShockLaw(PairLaw):
    """The Marshall-Olkin model, whose EM imputes the shock that caused each second failure."""

    name = "Marshall-Olkin"
    rates = ("rate1", "rate2", "rate12")
    survival = "S(x, y) = exp(-rate1 x^shape - rate2 y^shape - rate12 max(x, y)^shape)"
    latents, latent = ("shocks", "lifetimes"), "shocks"
    imputes = "the shock that caused each failure"

    def log_total_rate(self, params: Predictors, running: Component) -> Value:
        """Return the log of l1 + l3 for member 1, of l2 + l3 for member 2, or of l1 + l2 + l3."""
        return log_sum_exp(self.pick(params, *_SHOCKS[running]))

    def events(self, pairs: Pairs) -> Mapping[str, Array]:
        return dict(zip(self.rates, pairs.known_shock, strict=True))

    def log_prob(self, times: Pairs, params: Predictors, window: bool = False) -> Value:
        """Return each pair's term of the log of (10), as written at the top of this module."""
        result = log_jacobian(times, params)
        for j, log_rate in enumerate(self.pick(params, *self.rates)):
            cumhazard = np.exp(log_cumhazard(log_rate, times.log_exposures[j], params))
            result = result - cumhazard + only(times.known_shock[j], log_rate)
        for member in (0, 1):
            either_shock = self.log_total_rate(params, member + 1)
            result = result + only(times.failed_second[member], either_shock)
        return result

    def is_complete(self, group: Group) -> bool:
        return not group.times.failed_second.any()

    def e_step(self, group: Group, params: Predictors, rules: Rules) -> Completion:
        """Divide each second failure between the member's own shock and the common shock.

        For member j the probabilities are lj / (lj + l3) and l3 / (lj + l3). A pair's complete
        log-likelihood is its observed log-likelihood plus the log of the probability of its shock.
        The counts have a value for each pair.
        """
        failed_second = group.times.failed_second

        def log_shock_prob(params: Predictors, common: bool) -> Value:
            first, second = (
                only(
                    failed_second[member],
                    self.pick(params, "rate12" if common else self.rates[member])[0]
                    - self.log_total_rate(params, member + 1),
                )
                for member in (0, 1)
            )
            return first + second

        is_open = failed_second.any(axis=0)
        own = expected_counts(group, np.broadcast_to(log_shock_prob(params, False), is_open.shape))
        common = expected_counts(group, log_shock_prob(params, True)) * is_open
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
        """Return -l1 x^a - l2 y^a - l3 max(x, y)^a, the log of (1)."""
        times = (x, y, np.maximum(x, y))
        shocks = (weibull_with_rate(rate, params) for rate in self.pick(params, *self.rates))
        return sum(shock.log_sf(time) for shock, time in zip(shocks, times, strict=True))  # type: ignore[return-value]

    def sample(
        self, params: Predictors, rng: np.random.Generator, entry: Array, limit: Array
    ) -> Array:
        """Draw the three shocks Zj, and return min(Z1, Z3) and min(Z2, Z3), as in Section 5."""
        shocks = [
            weibull_with_rate(rate, params).sample(rng, entry, limit)
            for rate in self.pick(params, *self.rates)
        ]
        return np.minimum(shocks[:2], shocks[2])

    def derived(self, params: Predictors) -> Mapping[str, Derived]:
        """Return the tie probability l3 / (l1 + l2 + l3) of (2), as its logit."""
        *own, common = self.pick(params, *self.rates)
        return {"tie_probability": Derived(common - log_sum_exp(own), LOGIT)}


class ImputedShockLaw(NextFailureLaw, ShockLaw):
    """The Marshall-Olkin model under Bedar's EM, which imputes the censored lifetimes."""

    latent = "lifetimes"
