"""Mixtures of lifetimes, and the point mass that may be one of their parts."""

from collections.abc import Callable, Sequence

import numpy as np

from survem._families.lifetime import Lifetime
from survem._numerics.autodiff import log_sum_exp
from survem._types import Array, Value


class PointLifetime(Lifetime):
    """Failure at one time, which is infinite for a unit that never fails."""

    def __init__(self, time: float) -> None:
        self.time, self.masses = time, (time,)

    def log_sf(self, time: Value) -> Array:
        return np.where((time < self.time) | (self.time == np.inf), 0.0, -np.inf)

    def log_sf_before(self, time: Value) -> Array:
        return np.where(time <= self.time, 0.0, -np.inf)

    def log_pdf(self, time: Value) -> Array:
        return np.where((time == self.time) & (self.time < np.inf), 0.0, -np.inf)

    def time_at(self, log_sf: Value) -> Array:
        return np.full(np.shape(log_sf), self.time)

    def remaining(self, age: Value) -> Array:
        return np.asarray(self.time - age)

    def moment(self, order: int) -> Array:
        return np.asarray(self.time**order)

    def remaining_until(self, age: Value, end: Value) -> Array:
        return np.minimum(self.time, end) - age


class MixtureLifetime(Lifetime):
    """S(t) = sum_j w_j S_j(t): each unit belongs to one of the parts."""

    def __init__(self, log_weights: Sequence[Value], parts: Sequence[Lifetime]) -> None:
        self.log_weights = log_weights
        self.parts = parts
        self.masses = tuple(time for part in parts for time in part.masses)

    def _weighted(self, log_value: Callable[[Lifetime], Array]) -> list[Array]:
        return [
            np.where(weight > -np.inf, weight + log_value(part), -np.inf)
            for weight, part in zip(self.log_weights, self.parts, strict=True)
        ]

    def _mix_survival(self, log_sf: Callable[[Lifetime], Array]) -> Array:
        # Early on, only the sum of the small failure probabilities keeps its digits.
        of_part = {part: log_sf(part) for part in self.parts}
        cdf = sum(
            np.where(weight > -np.inf, -np.exp(weight) * np.expm1(of_part[part]), 0.0)
            for weight, part in zip(self.log_weights, self.parts, strict=True)
        )
        late = log_sum_exp(self._weighted(of_part.__getitem__))
        return np.where(cdf < 0.4, np.log1p(-cdf), late)

    def log_sf(self, time: Value) -> Array:
        return self._mix_survival(lambda part: part.log_sf(time))

    def log_sf_before(self, time: Value) -> Array:
        return self._mix_survival(lambda part: part.log_sf_before(time))

    def log_pdf(self, time: Value) -> Array:
        terms = self._weighted(lambda part: part.log_pdf(time))
        infinite = np.any([term == np.inf for term in np.broadcast_arrays(*terms)], axis=0)
        density: Array = np.where(infinite, np.inf, log_sum_exp(terms))
        for part, term in zip(self.parts, terms, strict=True):
            if isinstance(part, PointLifetime):
                density = np.where(term > -np.inf, term, density)
        return density

    def log_hazard(self, time: Value) -> Array:
        return self.log_pdf(time) - self.log_sf_before(time)

    def time_at(self, log_sf: Value) -> Array:
        time = super().time_at(log_sf)
        for mass in self.masses:
            time = np.where(np.isclose(time, mass, rtol=1e-13, atol=0), mass, time)
        return time

    def _among_survivors(self, age: Value, value: Callable[[Lifetime], Array]) -> Array:
        """Return sum_j w_j S_j(age) value_j / S(age), the mean of a value among the survivors."""
        terms = self._weighted(lambda part: part.log_sf(age))
        shares = [np.exp(term - log_sum_exp(terms)) for term in terms]
        weighted = zip(shares, self.parts, strict=True)
        return sum(np.where(share == 0, 0.0, share * value(part)) for share, part in weighted)  # type: ignore[return-value]

    def remaining(self, age: Value) -> Array:
        return self._among_survivors(age, lambda part: part.remaining(age))

    def remaining_until(self, age: Value, end: Value) -> Array:
        return self._among_survivors(age, lambda part: part.remaining_until(age, end))

    def moment(self, order: int) -> Array:
        return np.asarray(sum(map(np.exp, self._weighted(lambda part: np.log(part.moment(order))))))

    def sample(self, rng: np.random.Generator, entry: Array, limit: Array) -> Array:
        chances = np.array(self._weighted(lambda part: part.log_prob_within(entry, limit)))
        chosen = np.argmax(chances + rng.gumbel(size=chances.shape), axis=0)
        return np.choose(chosen, [part.sample(rng, entry, limit) for part in self.parts])
