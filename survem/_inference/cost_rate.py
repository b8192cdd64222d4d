"""The long-run cost of replacing a unit at a set age a, or at its failure if that comes first.

With the costs c_p and c_f of a planned replacement and of a failure, and the discount rate d, let
W(t) = exp(-d t) S(t), and let A(a) be the integral of W from 0 to a. The cost per unit of time is

    C(a) = (c_f int_0^a exp(-d t) dF(t) + c_p W(a)) / A(a)
         = (c_f - (c_f - c_p) W(a)) / A(a) - d c_f,

by integration by parts. Its derivative has the sign of (c_f - c_p) h(a) - (C(a) + d c_p), where h
is the hazard. C may have several local minima, and it may fall again toward an infinite age.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from survem._families.lifetime import Lifetime
from survem._types import Array, Value

_NODES, _WEIGHTS = special.roots_sh_legendre(8)
# Once -log W has reached the first, a replacement would change the cost only past its eighth
# digit, and no later age is tried. The integral goes on to the second.
_LAST_TRIED, _LAST_INTEGRATED = 20.0, 40.0
# A panel of the integral raises H by at most the first factor, and the age by at most the second.
_HAZARD_RATIO, _AGE_RATIO = 1.25, 2.0


class Costs(NamedTuple):
    """The cost of a planned replacement, the whole cost of a failure, and the discount rate."""

    planned: float
    failure: float
    discount: float


class CostRate:
    """The function C, on panels that suit one lifetime and serve for any that is near it.

    Ages broadcast against a lifetime's parameters, which must have a last axis of length 1.
    """

    def __init__(self, costs: Costs, lifetime: Lifetime) -> None:
        self.costs, self.lifetime = costs, lifetime
        self._edges = _panel_edges(costs, lifetime)
        log_w = self._log_w(lifetime, self._edges)
        #: The ages at which the derivative's sign is looked at.
        self.ages = self._edges[: max(np.count_nonzero(log_w >= -_LAST_TRIED) + 1, 2)]

    def _log_w(self, lifetime: Lifetime, age: Value) -> Array:
        return lifetime.log_sf(age) - self.costs.discount * age

    def _integral(self, lifetime: Lifetime, low: Array, high: Array) -> Array:
        times = low[..., None] + (high - low)[..., None] * _NODES
        heights = np.exp(self._log_w(lifetime, times.reshape(*times.shape[:-2], -1)))
        return (high - low) * (heights.reshape(*heights.shape[:-1], -1, len(_NODES)) @ _WEIGHTS)

    def _area(self, lifetime: Lifetime, age: Array) -> Array:
        """Return A at finite ages: the sum over the whole panels before each, and the rest."""
        edges = np.append(0.0, self._edges)
        whole = np.searchsorted(edges, age, side="right") - 1
        edges = edges[: whole.max() + 1]
        panels = self._integral(lifetime, np.append(0.0, edges[:-1]), edges).cumsum(axis=-1)
        rest = self._integral(lifetime, edges[whole], age)
        panels = np.broadcast_to(panels, (*rest.shape[:-1], len(edges)))
        return np.take_along_axis(panels, np.broadcast_to(whole, rest.shape), -1) + rest

    def at(self, lifetime: Lifetime, age: Array) -> Array:
        """Return C at finite ages."""
        (planned, failure, discount), log_w = self.costs, self._log_w(lifetime, age)
        spent = planned * np.exp(log_w) - failure * np.expm1(log_w)
        return spent / self._area(lifetime, age) - discount * failure

    def run_to_failure(self, lifetime: Lifetime) -> Array:
        """Return C at an infinite age. Without discounting, it is c_f over the mean life."""
        _, failure, discount = self.costs
        area = self._area(lifetime, self._edges[-1:]) if discount else lifetime.moment(1)
        return np.maximum(failure / area - discount * failure, 0.0)

    def slope(self, lifetime: Lifetime, age: Array) -> Array:
        """Return log((c_f - c_p) h / (C + d c_p)), which has the sign of the derivative of C."""
        planned, failure, discount = self.costs
        cost = self.at(lifetime, age) + discount * planned
        return np.log(max(failure - planned, 0.0) / cost) + lifetime.log_hazard(age)

    def local_minima(self) -> Array:
        """Return the ages of the local minima in order. The last is infinite if C ends falling."""

        def rises(age: Array) -> Array:
            # The cost jumps up at a time at which some units fail all together.
            jumps = np.isin(age, self.lifetime.masses) & (self.costs.failure > self.costs.planned)
            return (self.slope(self.lifetime, age) > 0) | jumps

        rising = rises(self.ages)
        (turns,) = np.nonzero(~rising[:-1] & rising[1:])
        minima = [last_false(rises, *self.ages[turn : turn + 2]) for turn in turns]
        return np.array(minima if rising[-1] and minima else [*minima, np.inf])


def last_false(holds: Callable[[Array], Array], start: float, end: float) -> float:
    """Return the last age before a condition holds, going from one age toward another."""
    for _ in range(7):
        ages = np.linspace(start, end, 65)
        first = np.append(holds(ages[1:-1]), True).argmax()
        start, end = ages[first : first + 2]
    return float(start)


def _with_parts(lifetime: Lifetime) -> Iterator[Lifetime]:
    yield lifetime
    for part in lifetime.parts:
        yield from _with_parts(part)


def _geometric(first: float, last: float, ratio: float) -> Array:
    return np.geomspace(first, last, 2 + int((np.log(last) - np.log(first)) / np.log(ratio)))


def _panel_edges(costs: Costs, lifetime: Lifetime) -> Array:
    """Cut the ages wherever the discount, or the survival of a part of a mixture, changes."""
    earliest = 1e-6 * min(costs.planned / costs.failure, 1.0)
    levels = _geometric(earliest, _LAST_INTEGRATED, _HAZARD_RATIO)
    cuts = [np.ravel(each.time_at(-levels)) for each in _with_parts(lifetime)]
    discounted = levels / costs.discount
    edges = np.concatenate([*cuts, discounted[levels > 0.1]])
    edges = edges[(edges > 1e-300) & (edges < 1e300)]
    edges = edges if len(edges) else np.ones(1)
    # If some units never fail, the levels run out while others are still failing.
    last = edges.max() * (1e3 if np.inf in lifetime.masses else 1.0)
    edges = np.append(edges, _geometric(edges.min() / 2, last, _AGE_RATIO))
    return np.unique(edges[edges <= discounted[-1]])
