"""The interface to a parameter in which the likelihood jumps, so that Newton cannot find it."""

from abc import abstractmethod
from typing import NamedTuple, Protocol, cast

from survem._data.observations import Observations
from survem._likelihood.law import Law
from survem._likelihood.likelihood import Likelihood
from survem._types import Array


class ProfilePoint(NamedTuple):
    """The profile at one position of the end point. ``theta`` is None without a maximum."""

    value: float
    position: float
    theta: Array | None


class EndPointProfile(Protocol):
    """The profile log-likelihood of an end point."""

    def best(self) -> ProfilePoint:
        """Return its maximum."""

    def at(self, position: float, /) -> ProfilePoint:
        """Return it at one position."""

    def interval(self, level: float) -> tuple[float, float]:
        """Return the least and the greatest position at which it reaches a level."""

    def positions_between(self, low: float, high: float, most: int) -> Array:
        """List positions that show its jumps within a range."""


class EndPointLaw(Law):
    """A law with a parameter that ``is_end_point``."""

    @abstractmethod
    def end_point_profile(self, likelihood: Likelihood) -> EndPointProfile:
        """Return the end point's profile."""

    @abstractmethod
    def end_point_jumps(self, data: Observations) -> Array:
        """List the positions at which the likelihood jumps."""


def end_point_profile(likelihood: Likelihood) -> EndPointProfile:
    """Return the profile of a likelihood whose layout has an end point."""
    return cast(EndPointLaw, likelihood.law).end_point_profile(likelihood)
