"""The quantities that can be predicted, each with the link scale of its confidence interval.

All are conditional on survival to an age a, which is 0 by default.

========================  ==============================================================
Quantity                  Link value eta
========================  ==============================================================
survival, cdf, cumhazard  log H(t | a), where H(t | a) = log S(a) - log S(t)
hazard                    log h(t)
mtbf                      -log h(t), for recurrent events only
density                   log(f(t) / S(a))
median, quantile          log(t_p - a), where S(t_p) = (1 - p) S(a)
mean, remaining           log E[T - a | T > a]
rmst                      logit(E[min(T, t) - a | T > a] / (t - a))
cure                      logit(S(infinity) / S(a))
========================  ==============================================================
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from survem._families.lifetime import Lifetime
from survem._likelihood.law import Law
from survem._numerics.links import LOG, LOGIT, Link
from survem._numerics.special import log_expm1_exp
from survem._types import Array, Value

QUANTILES = ("median", "quantile")
#: The quantities whose link scale is log H.
BY_CUMHAZARD = ("survival", "cdf", "cumhazard")

#: A function of a value on the band's scale, the time or probability asked for, and the age.
Conversion = Callable[[Array, Array, Array], Array]


class Quantity(NamedTuple):
    """How to compute one quantity. ``argument`` names the keyword that it needs.

    ``link_scale`` gives eta from a distribution, the time or probability asked for, and the age.
    ``invert`` turns eta into the prediction, and ``derivative`` is the absolute derivative of
    ``invert``.
    """

    argument: str | None
    link_scale: Callable[[Lifetime, Array, Array], Array]
    invert: Conversion
    derivative: Conversion
    #: For a quantile, a function that is 0 at a given link value, and positive above it.
    #: It is smooth where the quantile itself is infinite, or sticks at a mass.
    excess: Callable[[Lifetime, Array, Array, Array], Array] | None = None
    #: The scale on which the band of its mean over rows stays in range.
    mean_link: Link = LOG


def cumhazard(lifetime: Lifetime, time: Array, age: Array) -> Array:
    """Return H(t | a) = log S(a) - log S(t), which is 0 for t <= a."""
    reached = lifetime.log_sf_on_entry(age) if np.any(age) else 0.0
    return np.maximum(reached - lifetime.log_sf(np.maximum(time, age)), 0.0)


def _log_cumhazard(lifetime: Lifetime, time: Array, age: Array) -> Array:
    return np.log(cumhazard(lifetime, time, age))


def _log_hazard(lifetime: Lifetime, time: Array, age: Array) -> Array:
    return np.where(_may_fail_at(lifetime, time, age), lifetime.log_hazard(time), -np.inf)


def _log_density(lifetime: Lifetime, time: Array, age: Array) -> Array:
    log_density = lifetime.log_pdf(time) - lifetime.log_sf_on_entry(age)
    return np.where(_may_fail_at(lifetime, time, age), log_density, -np.inf)


def _may_fail_at(lifetime: Lifetime, time: Array, age: Array) -> Array:
    """Tell where a survivor can fail: after its age, or at its age unless that has a point mass."""
    if not age.any():
        return np.array(True)
    no_mass = lifetime.log_sf_before(age) == lifetime.log_sf(age)
    return (time > age) | (age == 0) | ((time == age) & no_mass)


def _log_wait(lifetime: Lifetime, prob: Array, age: Array) -> Array:
    """Return log(t_p - a), where S(t_p) = (1 - p) S(a)."""
    quantile = lifetime.time_at(lifetime.log_sf_on_entry(age) + np.log1p(-prob))
    return np.log(np.maximum(quantile - age, 0.0))


def _wait_beyond(lifetime: Lifetime, prob: Array, age: Array, log_wait: Array) -> Array:
    """Return log(-log(1 - p)) - log H(t | a), which is 0 at the p-quantile t = a + wait."""
    return np.log(-np.log1p(-prob)) - _log_cumhazard(lifetime, age + np.exp(log_wait), age)


def _log_sf_at_zero(lifetime: Lifetime, age: Array) -> Array:
    """Return 0, unless a mass at time 0 is part of the question."""
    return np.where(age > 0, 0.0, lifetime.log_sf(np.zeros(())))


def _log_remaining(lifetime: Lifetime, _: Value, age: Array) -> Array:
    return np.log(lifetime.remaining(age)) + _log_sf_at_zero(lifetime, age)


def _logit_fraction_lived(lifetime: Lifetime, time: Array, age: Array) -> Array:
    """Return the logit of the mean of S(u) / S(a) over a < u < t."""
    at_risk = np.exp(_log_sf_at_zero(lifetime, age))
    lived = lifetime.remaining_until(age, np.maximum(time, age)) * at_risk
    return np.where(time > age, special.logit(np.minimum(lived / (time - age), 1.0)), -np.inf)


def _logit_cure(lifetime: Lifetime, _: Value, age: Array) -> Array:
    return -log_expm1_exp(_log_cumhazard(lifetime, age + np.inf, age))


def _exp(x: Array, *_: Array) -> Array:
    return np.exp(x)


def _after_age(x: Array, _: Array, age: Array) -> Array:
    return age + np.exp(x)


def _probability_derivative(x: Array, *_: Array) -> Array:
    return np.exp(x - np.exp(x))


_OF_SURVIVAL = Link("log-log", lambda s: np.log(-np.log(s)), lambda x: np.exp(-np.exp(x)), 0.0, 1.0)
_OF_CDF = Link(
    "log-log", lambda p: np.log(-np.log1p(-p)), lambda x: -np.expm1(-np.exp(x)), 0.0, 1.0
)


def _probability(link: Link) -> Quantity:
    return Quantity(
        "times", _log_cumhazard, lambda x, *_: link.invert(x), _probability_derivative, None, link
    )


QUANTITIES = {
    "median": Quantity(None, _log_wait, _after_age, _exp, _wait_beyond),
    "mean": Quantity(None, _log_remaining, _after_age, _exp),
    "remaining": Quantity(None, _log_remaining, _exp, _exp),
    "quantile": Quantity("prob", _log_wait, _after_age, _exp, _wait_beyond),
    "survival": _probability(_OF_SURVIVAL),
    "cdf": _probability(_OF_CDF),
    "density": Quantity("times", _log_density, _exp, _exp),
    "hazard": Quantity("times", _log_hazard, _exp, _exp),
    "cumhazard": Quantity("times", _log_cumhazard, _exp, _exp),
    "rmst": Quantity(
        "times",
        _logit_fraction_lived,
        lambda x, time, age: np.minimum(time, age + np.maximum(time - age, 0.0) * special.expit(x)),
        lambda x, time, age: np.maximum(time - age, 0.0) * special.expit(x) * special.expit(-x),
    ),
    "cure": Quantity(
        None,
        _logit_cure,
        lambda x, *_: special.expit(x),
        lambda x, *_: special.expit(x) * special.expit(-x),
        mean_link=LOGIT._replace(apply=lambda p: np.log(p) - np.log1p(-p)),
    ),
}


#: The instantaneous mean time between failures is the reciprocal of the rate of events.
_OF_RECURRENT_EVENTS = QUANTITIES | {
    "mtbf": Quantity("times", lambda *asked: -_log_hazard(*asked), _exp, _exp)
}


class OwnQuantities(Law):
    """A law with more quantities, or with some that need another scale for their bands."""

    @abstractmethod
    def quantities(self) -> Mapping[str, Quantity]:
        """Return all the quantities, by name."""


def quantities_of(law: Law) -> Mapping[str, Quantity]:
    """Return how each of a law's quantities is computed."""
    if law.recurrent:
        return _OF_RECURRENT_EVENTS
    return law.quantities() if isinstance(law, OwnQuantities) else QUANTITIES
