"""The interface of a distribution whose parameters are known."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from survem._numerics.roots import first_reaching
from survem._numerics.special import log_one_minus_exp
from survem._types import Array, Value


class Lifetime(ABC):
    """A distribution, or one for each row. Times broadcast against the parameters."""

    #: The distributions that it is a mixture of.
    parts: Sequence["Lifetime"] = ()
    #: The times at which a part has all of its probability.
    masses: tuple[float, ...] = ()

    @cached_property
    def continuous(self) -> Any:
        """The lifetime before it is rounded up to whole cycles, if it is."""
        return self

    @abstractmethod
    def log_sf(self, time: Value) -> Array:
        """Return log P(T > time)."""

    @abstractmethod
    def log_pdf(self, time: Value) -> Array:
        """Return the log density, or the log mass where there is one."""

    @abstractmethod
    def remaining(self, age: Value) -> Array:
        """Return E[T - age | T > age]."""

    @abstractmethod
    def moment(self, order: int) -> Array:
        """Return E[T ^ order]."""

    def log_hazard(self, time: Value) -> Array:
        """Return the log of the hazard."""
        return self.log_pdf(time) - self.log_sf(time)

    def hazard_steps(self) -> Array | None:
        """Return the times at which the hazard may jump, down a first axis, if there are many."""
        return None

    def log_sf_before(self, time: Value) -> Array:
        """Return log P(T >= time), which differs from ``log_sf`` where there is a mass."""
        return self.log_sf(time)

    def time_at(self, log_sf: Value) -> Array:
        """Return the least time by which the log of survival has fallen to a level."""
        return first_reaching(lambda time: -self.log_sf(time), -log_sf, takes_stack=True)

    @abstractmethod
    def remaining_until(self, age: Value, end: Value) -> Array:
        """Return E[min(T, end) - age | T > age], for an end at or after the age."""

    def log_sf_on_entry(self, entry: Value) -> Array:
        """Return the log chance of outliving an entry time, where 0 means no truncation."""
        return np.where(entry > 0, self.log_sf(entry), 0.0)

    def log_prob_within(self, entry: Value, limit: Value) -> Array:
        """Return log(S(entry) - S(limit)), the log probability of a truncation window."""
        reached = self.log_sf_on_entry(entry)
        beyond = np.where(limit < np.inf, self.log_sf(limit) - reached, -np.inf)
        return np.where(reached > -np.inf, reached + log_one_minus_exp(beyond), -np.inf)

    def sample(self, rng: np.random.Generator, entry: Array, limit: Array) -> Array:
        """Draw a lifetime from each window, by inverting S(t) = S(entry) - U P(window)."""
        if not entry.any() and np.all(limit == np.inf):
            return self.time_at(np.log1p(-rng.random(entry.shape)))
        reached = self.log_sf_on_entry(entry)
        share = np.exp(self.log_prob_within(entry, limit) - reached)
        return self.time_at(reached + np.log1p(-share * rng.random(share.shape)))
