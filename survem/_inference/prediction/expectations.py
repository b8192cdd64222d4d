"""The expectation of any function of a lifetime."""

import math
from collections.abc import Callable

import numpy as np
from scipy import integrate

from survem._errors import DataError, warn
from survem._families.composite import MixtureLifetime, PointLifetime
from survem._families.lifetime import Lifetime
from survem._types import Array

#: Less probability than exp(-this) is left out at each end.
_TAIL = 200.0
_MOST_CYCLES, _VALUES_AT_ONCE = 1_000_000, 64


def expectation(
    life: Lifetime, function: Callable[[Array], Array], lower: float, upper: float, known: Array
) -> Array:
    """Return E[g(T); lower <= T <= upper] for each row that is ``known``."""
    if isinstance(life, PointLifetime):
        within = lower <= life.time <= upper
        return np.where(known, function(np.asarray(life.time)) if within else 0.0, 0.0)
    if isinstance(life, MixtureLifetime):
        means = [expectation(part, function, lower, upper, known) for part in life.parts]
        weighted = zip(map(np.exp, life.log_weights), means, strict=True)
        return np.sum([np.where(share > 0, share * mean, 0.0) for share, mean in weighted], axis=0)
    if life.continuous is not life:
        return _summed(life, function, lower, upper, known)
    first = -life.log_sf_before(np.asarray(lower)) if lower > 0 else 0.0
    last = -life.log_sf(np.asarray(upper))
    if (steps := life.hazard_steps()) is None:
        total = _integrated(life, function, first, last, known)
    else:
        # The integrand is smooth between the steps, so all those pieces are integrated at once.
        reached = -life.log_sf(np.clip(steps, lower, upper))
        ends = [np.broadcast_to(each, (1, *reached.shape[1:])) for each in (first, last)]
        edges = np.sort(np.concatenate([reached, *ends]), axis=0)
        total = _integrated(life, function, edges[:-1], edges[1:], known).sum(axis=0)
    if upper < np.inf or not np.any(last < np.inf):
        return total
    return total + np.where(last < np.inf, np.exp(-last) * function(np.asarray(np.inf)), 0.0)


def _integrated(
    life: Lifetime,
    function: Callable[[Array], Array],
    first: Array | float,
    last: Array | float,
    known: Array,
) -> Array:
    """Integrate over the cumulative hazard H, from ``first`` to ``last``.

    H(T) is a unit exponential, so with y = log H the integral is that of g(t(y)) exp(y - H) dy.
    """
    start = np.log(np.clip(first, np.exp(-_TAIL), _TAIL))
    width = np.log(np.clip(last, np.exp(-_TAIL), _TAIL)) - start

    # Few rows take many panels in each call, since a call costs more than its arithmetic does.
    shape = np.broadcast_shapes(known.shape, width.shape)
    n_panels = max(_VALUES_AT_ONCE // max(math.prod(shape), 1), 1)
    panels = np.arange(n_panels).reshape(-1, *[1] * len(shape))

    def integrand(place: float) -> Array:
        root = (panels + place) / n_panels
        # Most of the probability lies near the upper end, where the cube spaces nodes closely.
        y = start + width * (1 - root**3)
        values = function(life.time_at(-np.exp(y))) * np.exp(y - np.exp(y)) * 3 * root**2 * width
        return np.where(known & (width > 0), values, 0.0).mean(axis=0)

    total, error = integrate.quad_vec(integrand, 0, 1, epsrel=1e-10, norm="max", limit=200)
    if not error <= 1e-6 * max(np.max(np.abs(total)), np.max(np.abs(integrand(0.3)))):
        warn("The expectation may not exist: its integral did not converge.")
    return total


def _summed(
    life: Lifetime, function: Callable[[Array], Array], lower: float, upper: float, known: Array
) -> Array:
    """Sum g(k) P(T = k) over the whole numbers k."""
    last = min(upper, np.max(np.where(known, life.time_at(np.asarray(-50.0)), 0.0)))
    if (last - max(lower, 0)) * np.size(known) > _MOST_CYCLES:
        raise DataError(f"The sum has more than {_MOST_CYCLES:,} terms. Give a lower ub.")
    cycles = np.arange(np.ceil(max(lower, 0)), np.floor(last) + 1).reshape(-1, *[1] * known.ndim)
    probs = np.exp(life.log_pdf(cycles))
    return np.sum(np.where(probs > 0, function(cycles) * probs, 0.0), axis=0)
