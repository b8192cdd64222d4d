"""The area under a survival function, up to a horizon that may be very far."""

from collections.abc import Callable

import numpy as np
from scipy import special

from survem._families.lifetime import Lifetime
from survem._numerics.quadrature import FINE
from survem._types import Array, Value

# The gains in cumulative hazard at which the body, and then each panel of the tail, ends.
_BODY, _PANELS = 6.0, (12.0, 24.0, 48.0, 96.0, 192.0, 384.0, 768.0)
# Times in a geometric row, at which a tail is seen to follow a power law.
_FAR = (1e200, 1e240, 1e280)


def area_with_tail(
    lifetime: Lifetime,
    body: Callable[[Value, Value], Array],
    age: Value,
    end: Value,
    smooth_from: Value = 0.0,
) -> Array:
    """Return the integral of S(t) / S(age) from ``age`` to a finite ``end``.

    ``body(age, end)`` gives that integral by a rule over the probability of failing. Such a rule
    has few nodes among the last survivors, who hold most of the area under a heavy tail. That
    tail is integrated over log time instead, where S has no kinks: from ``smooth_from`` on.
    """
    reached = lifetime.log_sf(age)
    start = np.fmin(
        np.maximum(lifetime.time_at(reached - _BODY), np.maximum(age, smooth_from)), end
    )
    area = body(age, start)
    logits, weights = (part.reshape(-1, *[1] * area.ndim) for part in FINE.uniform)
    for gain in _PANELS:
        most_left = np.exp(lifetime.log_sf(start) - reached) * (end - start)
        if not np.any(most_left > 1e-16 * area):
            break
        stop = np.clip(lifetime.time_at(reached - gain), start, end)
        width = np.log(stop) - np.log(start)
        log_times = np.log(start) + width * special.expit(logits)
        heights = np.exp(lifetime.log_sf(np.exp(log_times)) - reached + log_times)
        area, start = area + np.where(width > 0, width * (weights * heights).sum(axis=0), 0.0), stop
    return area


def with_power_tail(lifetime: Lifetime, value: Array, age: Value, order: int = 1) -> Array:
    """Correct a moment or a mean remaining life, where its tail reaches past the largest float.

    If S(t) falls there as t ^ -a, the moments of order a and above are infinite, and for a > 1 the
    area beyond t is t S(t) / (a - 1).
    """
    last = lifetime.log_sf(np.array(_FAR[-1]))
    heavy = (last + order * np.log(_FAR[-1]) > np.log(value) - 25) | ~np.isfinite(value)
    if not np.any(heavy):
        return value
    first, middle = (lifetime.log_sf(np.array(time)) for time in _FAR[:2])
    power, before = np.array([middle - last, first - middle]) / np.log(_FAR[1] / _FAR[0])
    heavy &= np.abs(power - before) < 1e-6 * power
    if order == 1 and np.any(heavy & (power > 1)):
        beyond = np.exp(last - lifetime.log_sf(age)) * _FAR[-1] / (power - 1)
        value = np.where(heavy, lifetime.remaining_until(age, np.array(_FAR[-1])) + beyond, value)
    return np.where(heavy & (power <= order * (1 + 1e-10)), np.inf, value)
