"""The integral of f(t) w(t) for rows with a delay, with its derivatives and its E-step.

The integral is a sum of terms c_k p_k(θ). The weight c_k is known, and p_k is the probability of a
step, or the density at a quadrature node. Given the row, the term k holds the lifetime with the
probability s_k = c_k p_k / Σ c p. Those shares give both the derivatives and the E-step.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from survem._data.intervals import Intervals, Kind, split_by_kind
from survem._families.full import FullFamily
from survem._likelihood.law import Outcome
from survem._likelihood.origin.delays import Delay, Delayed
from survem._numerics.autodiff import Jet, add_outer, order_of, value_of, zero_unless
from survem._numerics.kronrod import adapt, log_sum_by
from survem._types import Array, Predictors, Value

#: The most that a panel's estimated error may be, relative to the row's integral.
TOLERANCE = 1e-8
_NODES_AT_ONCE = 40_000


class Summands(NamedTuple):
    """Terms of the sum, along the last axis. ``ages`` are intervals, or the logs of nodes."""

    rows: Array
    ages: Any
    shares: Value

    def take(self, which: Array) -> Summands:
        """Select terms."""
        ages = self.ages.take(which) if isinstance(self.ages, Intervals) else self.ages[:, which]
        return Summands(self.rows[which], ages, self.shares[..., which])

    def log_prob(self, family: FullFamily, params: Predictors) -> Value:
        """Return log p_k, given the parameters of each term."""
        if isinstance(self.ages, Intervals):
            return family.log_prob(self.ages, params)
        return family.log_pdf(self.ages, params)


class Convolution(NamedTuple):
    """The distribution of D + T, where no failure is recorded at an age T past ``max_age``."""

    family: FullFamily
    delay: Delay
    max_age: float

    def terms(
        self, times: Delayed, params: Predictors, tolerance: float = TOLERANCE
    ) -> tuple[Array, list[Summands]]:
        """Return each row's log probability, and the terms that are not negligible in it."""
        family, size, found = self.family, len(times), []
        parts, ramps = self.delay.split(times, self.max_age, np.exp(family.kinks).tolist())
        rows, lower, upper, weight = map(np.concatenate, zip(*parts, strict=True))
        for which, ages in split_by_kind(lower, upper, weight > 0):
            log_prob = np.fmax(family.log_prob(ages, at(params, rows[which])), -np.inf)
            found.append((Summands(rows[which], ages, 1.0), np.log(weight[which]) + log_prob))
        if ramps is not None and len(ramps.panels.piece):

            def integrand(piece: Array, z: Array) -> tuple[Array, Array]:
                log_age, log_weight = ramps.at(piece, z)
                return log_age, log_weight + family.log_pdf(log_age, at(params, ramps.rows[piece]))

            *nodes, log_integral = adapt(
                integrand, ramps.panels, ramps.rows, size, tolerance, self.delay.is_smooth
            )
            found.append((Summands(*nodes), log_integral))
        total = np.full(size, -np.inf)
        for terms, logs in found:
            total = np.logaddexp(total, log_sum_by(terms.rows, logs, size))
        # A survivor's term is near 0 if failures are rare, and must keep its relative accuracy.
        size_of_term = np.minimum(np.abs(total), 1.0) if times.open_ended else np.ones(size)
        least = 1e-4 * tolerance * size_of_term
        kept = []
        for terms, logs in found:
            share = np.exp(logs - total[terms.rows])
            (which,) = (share > least[terms.rows]).nonzero()
            if len(which):
                kept.append(terms._replace(shares=terms.shares * share).take(which))
        return total, kept

    def log_prob(self, times: Delayed, params: Predictors) -> Value:
        """Return log Σ c p for each row. A stack of parameters gives a line for each.

        With l = log p, the gradient is m = Σ s ∇l, and the Hessian is Σ s (∇²l + ∇l ∇l') - m m'.
        """
        shape = np.broadcast_shapes((len(times),), *(np.shape(value_of(x)) for x in params))
        if len(shape) > 1:
            times = times.take(np.broadcast_to(np.arange(len(times)), shape).ravel())
            params = [np.broadcast_to(x, shape).ravel() if np.ndim(x) else x for x in params]
        size, order = len(times), max(map(order_of, params))
        total = np.empty(size)
        gradient: dict[Any, Array] = defaultdict(lambda: np.zeros(size))
        hessian: dict[Any, Array] = defaultdict(lambda: np.zeros(size))
        for part in self._parts(times):
            own = at(params, part)
            total[part], found = self.terms(times.take(part), list(map(value_of, own)))
            for terms in found if order else ():
                log_prob = terms.log_prob(self.family, at(own, terms.rows))
                if type(log_prob) is not Jet:
                    continue
                moments = zero_unless(terms.shares, log_prob).chain(0.0, terms.shares, terms.shares)
                for sums, by_term in ((gradient, moments.grad), (hessian, moments.hess or {})):
                    for key, values in by_term.items():
                        values = values.sum(axis=0) if values.ndim > 1 else values
                        sums[key][part] += np.bincount(terms.rows, values, len(total[part]))
        if not order:
            return total.reshape(shape)
        if order == 2:
            add_outer(hessian, {i: -m for i, m in gradient.items()}, gradient)
        return Jet(total, dict(gradient), dict(hessian) if order == 2 else None)

    def _parts(self, times: Delayed) -> Iterator[slice]:
        latest = (times.lower if times.open_ended else times.upper).max(initial=0.0)
        step = max(1, _NODES_AT_ONCE // self.delay.terms_per_row(latest))
        return (slice(first, first + step) for first in range(0, len(times), step))


def at(params: Predictors, rows: Array | slice) -> list[Value]:
    """Select some rows' parameters, with their derivatives. What all rows share stays as it is."""

    def select(x: Value) -> Value:
        return x[rows] if np.size(x) > 1 else x[0] if np.ndim(x) else x

    return [x.map(select(x.value), select) if type(x) is Jet else select(x) for x in params]


def outcomes_by_row(
    terms: Summands, counts: Array, outcomes_of: Callable[[Summands], list[Outcome]]
) -> list[Outcome]:
    """Return the outcomes of some terms with the shape (values, rows), as the shared E-step takes.

    ``counts`` has each row's units, and ``outcomes_of`` takes terms whose shares are expected
    counts. Rows with fewer terms than the most are filled up with terms of no weight.
    """
    if isinstance(terms.ages, Intervals) and terms.ages.kind is Kind.AFTER_ZERO:
        # The unit had not begun its life, which then adds nothing to the complete data.
        return []
    size, order = len(counts), np.argsort(terms.rows, kind="stable")
    rows = terms.rows[order]
    rank = np.arange(len(rows)) - np.searchsorted(rows, rows)
    which, weight = np.zeros((rank.max() + 1, size), int), np.zeros((rank.max() + 1, size))
    which[:, rows[rank == 0]] = order[rank == 0]
    which[rank, rows], weight[rank, rows] = order, counts[rows]
    filled = terms.take(which.ravel())
    filled = filled._replace(shares=filled.shares * weight.ravel())

    def by_row(outcome: Outcome) -> Outcome:
        def folded(x: Value) -> Value:
            return np.broadcast_to(x, outcome.counts.shape).reshape(-1, size) if np.ndim(x) else x

        def log_lik(new: Predictors) -> Value:
            x = outcome.log_lik(at(new, filled.rows))
            return x.map(folded(x.value), folded) if type(x) is Jet else folded(x)

        return Outcome(folded(outcome.counts), log_lik)

    return list(map(by_row, outcomes_of(filled)))
