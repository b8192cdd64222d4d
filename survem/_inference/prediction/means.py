"""A row's prediction, or an average over rows, as a function of theta for a constrained fit.

Every average is made of weighted means of functions f_i of each row's link values eta_i. In logs,
with the proportions s_i = w_i f_i / sum(w f), the mean L = log sum(w_i f_i) has the derivatives

    grad L = sum(s_i grad log f_i),
    hess L = sum(s_i (hess log f_i + grad log f_i grad log f_i')) - grad L grad L'.

Those of log f_i are central differences in eta_i, so their cost does not grow with the number of
covariates. One row is a mean of one term. A *cell* is one of the values that a question asks for.
The methods take m thetas, of shape (m, p), and a cell for each.
"""

import itertools
from collections.abc import Collection
from functools import cached_property

import numpy as np

from survem._families.lifetime import Lifetime
from survem._inference.fit import Fit
from survem._inference.hypotheses import differences, stencil
from survem._inference.prediction.delta import RowParameters
from survem._inference.prediction.likelihood_band import log_typical_time
from survem._inference.prediction.population import LogFactor, log_at_risk, log_cdf, log_sf
from survem._inference.prediction.prediction import NewRows, Question
from survem._inference.prediction.quantities import QUANTILES, QUANTITIES, quantities_of
from survem._likelihood.sums import Derivatives
from survem._numerics.roots import newton_root
from survem._types import Array, Average

_ROWS_AT_ONCE = 4096
#: The step of a difference in log time, as a proportion of the time since the youngest age.
_TIME_STEP = 1e-4


class Mean:
    """Each row's prediction or, with ``average``, the weighted mean of the rows' predictions."""

    #: Whether ``excess`` is smooth where the value is infinite, or sticks at a point mass.
    is_smooth = False

    def __init__(
        self, fit: Fit, slots: Collection[int], rows: NewRows, question: Question, average: Average
    ) -> None:
        self._law, self._layout, self._question = fit.law, fit.layout, question
        self._is_quantile, count = question.which in QUANTILES, len(rows.index)
        typical = fit.layout, fit.estimate.theta, fit.covariance, fit.layout.average_designs()
        self._steps = {
            i: step.item()
            for i, step in RowParameters(*typical).steps_for_curvature().items()
            if i in slots
        }
        self.is_probability = quantities_of(fit.law)[question.which].mean_link.highest == 1
        self.log_typical_time = fit.data.likelihood.on_subsample(log_typical_time)
        self._component = fit.law.component_for(question.which, question.component)
        self._designs = fit.layout.designs(rows.covariates)
        at = np.full((1, 1), 0.5) if question.which == "median" else question.at
        # In whole cycles, a quantile is taken before it is rounded up, which leaves it smooth.
        ages = fit.law.time_scale.floor(question.age) if self._is_quantile else question.age
        self._at = np.broadcast_to(at, (count, at.shape[1]))
        self._ages = np.broadcast_to(ages[:, 0], count)
        lines = np.vstack(
            [*self._designs.values(), question.at[:, 0] + np.zeros(count), self._ages]
        )
        _, firsts, same = np.unique(lines, return_index=True, return_inverse=True, axis=1)
        if average:
            totals = np.bincount(same.ravel(), rows.counts)
            self._members, self._weights = (
                firsts[None, totals > 0],
                totals[totals > 0] / totals.sum(),
            )
        else:
            self._members, self._weights = firsts[same.reshape(-1, 1)], np.ones(1)

    @property
    def n_rows(self) -> int:
        """The number of distinct rows in each mean."""
        return len(self._weights)

    def rows_of(self, cells: Array) -> Array:
        """Return the rows in each cell's mean, of shape (m, ``n_rows``). Equal rows are one row."""
        return self._members.take(cells // self._at.shape[1], axis=0, mode="clip")

    def log_value(self, thetas: Array, cells: Array, order: int) -> Derivatives:
        """Return the log of each cell's value."""
        which = self._question.which
        quantity = (QUANTITIES if self._is_quantile else quantities_of(self._law))[which]

        def log_quantity(lifetime: Lifetime, at: Array, age: Array) -> Array:
            return np.log(quantity.invert(quantity.link_scale(lifetime, at, age), at, age))

        # The log of a probability near 1 must keep its digits.
        factor = {"survival": log_sf, "cdf": log_cdf}.get(which, log_quantity)
        return self._log_mean(factor, thetas, cells, order)

    def excess(
        self, thetas: Array, cells: Array, log_level: Derivatives, order: int
    ) -> Derivatives:
        """Return a function that is 0 if a cell's value equals a level, and positive above it."""
        return minus(self.log_value(thetas, cells, order), log_level)

    def _asked(self, cells: Array) -> Array:
        """Return the time or the probability of each row in each cell."""
        return self._at[self.rows_of(cells), cells[:, None] % self._at.shape[1]]

    def _log_mean(
        self, factor: LogFactor, thetas: Array, cells: Array, order: int, times: Array | None = None
    ) -> Derivatives:
        """Return L, the log of the weighted mean of a factor.

        ``times`` replace those of the question, and their log becomes a variable after theta.
        With order 0, it is the only one whose derivative is found.
        """
        layout, rows = self._layout, self.rows_of(cells)
        (m, n), size = rows.shape, layout.size + (times is not None)
        designs = {i: design.take(rows.ravel(), axis=1) for i, design in self._designs.items()}
        params = layout.row_by_row(thetas.T.repeat(n, axis=1), designs, (), order=0)
        slots, ages = list(self._steps) * bool(order), self._ages[rows]
        steps = [np.full(m * n, self._steps[i]) for i in slots]
        places = [layout.slots[i].place for i in slots]
        if times is not None:
            waited = np.fmax(1 - ages.min(axis=1) / times, _TIME_STEP)
            steps.append(np.repeat(_TIME_STEP * waited, n))
            places.append(slice(layout.size, size))
        moves = stencil(len(steps), order)

        def log_factor(part: slice) -> Array:
            own = [x[part] if np.ndim(x) else x for x in params]
            for k, i in enumerate(slots):
                own[i] = own[i] + moves[:, k, None] * steps[k][part]
            asked = at[part] * (1.0 if times is None else np.exp(moves[:, -1:] * steps[-1][part]))
            lifetime = self._law.lifetime(own, self._component)
            lifetime = lifetime.continuous if self._is_quantile else lifetime
            found = factor(lifetime, asked, ages.ravel()[part])
            return np.broadcast_to(found, (len(moves), len(at[part])))

        at = self._asked(cells).ravel() if times is None else times.repeat(n)
        parts = (slice(first, first + _ROWS_AT_ONCE) for first in range(0, m * n, _ROWS_AT_ONCE))
        found = np.hstack([log_factor(part) for part in parts])
        logs, first, second = differences(found, np.reshape(steps, (-1, m * n)), order)
        value = _log_of_mean(logs.reshape(m, n), self._weights)
        proportions = (self._weights * np.exp(logs.reshape(m, n) - value[:, None])).ravel()

        def weighted(by_row: Array) -> Array:
            return np.where(proportions > 0, proportions * by_row, 0.0).reshape(m, 1, n)

        # The derivative of each variable's link value by its part of theta, of shape (m, p_k, n).
        lines = [
            designs[i].reshape(-1, m, n).swapaxes(0, 1) if i in designs else np.ones((m, 1, n))
            for i in [*slots, len(layout.slots)][: len(steps)]
        ]
        gradient, hessian = np.zeros((m, size)), np.zeros((m, size, size))
        for k, place in enumerate(places):
            gradient[:, place] = (weighted(first[k]) * lines[k]).sum(axis=2)
        if order == 2:
            for j, k in itertools.product(range(len(places)), repeat=2):
                by_row = weighted(second[j, k] + first[j] * first[k])
                hessian[:, places[j], places[k]] = (by_row * lines[j]) @ lines[k].swapaxes(1, 2)
            hessian -= _outer(gradient)
        return Derivatives(value, gradient, hessian)

    def _log_cumhazard(
        self, thetas: Array, cells: Array, order: int, times: Array | None = None
    ) -> Derivatives:
        """Return log H = log(-L), where L is the log of the mean survival."""
        return log_of_minus(self._log_mean(log_sf, thetas, cells, order, times))


class Hazard(Mean):
    """A population's hazard, sum(w_i S_i h_i) / sum(w_i S_i)."""

    def log_value(self, thetas: Array, cells: Array, order: int) -> Derivatives:
        def log_failing(lifetime: Lifetime, time: Array, age: Array) -> Array:
            log_hazard = QUANTITIES["hazard"].link_scale(lifetime, time, age)
            return log_at_risk(lifetime, time, age) + log_hazard

        return minus(*(self._log_mean(x, thetas, cells, order) for x in (log_failing, log_at_risk)))


class CumulativeHazard(Mean):
    """A population's cumulative hazard, -log sum(w_i S_i)."""

    def log_value(self, thetas: Array, cells: Array, order: int) -> Derivatives:
        return self._log_cumhazard(thetas, cells, order)


class TimeBetweenFailures(Mean):
    """A population's mean time between recurrent events, 1 / sum(w_i h_i)."""

    def log_value(self, thetas: Array, cells: Array, order: int) -> Derivatives:
        log_rate = self._log_mean(QUANTITIES["hazard"].link_scale, thetas, cells, order)
        return Derivatives(*map(np.negative, log_rate))


class Quantile(Mean):
    """The p-quantile of a population or of one row: the t at which G(theta, log t) = 0.

    G = log(-log(1 - p)) - log H(t) is smooth even where a cure fraction makes the quantile
    infinite.
    """

    is_smooth = True

    def log_value(self, thetas: Array, cells: Array, order: int) -> Derivatives:
        """Solve G = 0. Along the solution G is constant, which gives the derivatives of log t."""
        log_times = self._solved(thetas, cells)
        gap = self._gap(thetas, cells, np.exp(log_times), order)
        by_time = np.where(np.isfinite(log_times), -gap.gradient[:, -1], np.nan)[:, None]
        gradient = np.nan_to_num(gap.gradient[:, :-1] / by_time)
        straight = _along(gap, Derivatives(log_times, gradient, np.zeros(())))
        return Derivatives(
            log_times, gradient, np.nan_to_num(straight.hessian / by_time[..., None])
        )

    def excess(
        self, thetas: Array, cells: Array, log_level: Derivatives, order: int
    ) -> Derivatives:
        return _along(self._gap(thetas, cells, np.exp(log_level.value), order), log_level)

    def _gap(self, thetas: Array, cells: Array, times: Array, order: int) -> Derivatives:
        found = self._log_cumhazard(thetas, cells, order, times)
        target = np.log(-np.log1p(-self._asked(cells)[:, 0]))
        return Derivatives(target - found.value, -found.gradient, -found.hessian)

    def _solved(self, thetas: Array, cells: Array) -> Array:
        """Return the log of the quantiles, which may be 0 or infinite."""
        twice, ends = np.tile(np.arange(len(cells)), 2), np.repeat([0, np.inf], len(cells))
        first, last = self._gap(thetas[twice], cells[twice], ends, 0).value.reshape(2, -1)
        log_times = np.select([first <= 0, last >= 0], [-np.inf, np.inf], np.nan)
        if np.any(within := (first > 0) & (last < 0)):
            thetas, cells = thetas[within], cells[within]

            def gap_and_slope(log_time: Array) -> tuple[Array, Array]:
                gap = self._gap(thetas, cells, np.exp(log_time), 0)
                return -gap.value, -gap.gradient[:, -1]

            # A single row stands against every row of the other side of a contrast.
            own = cells % len(self._last)
            log_times[within] = self._last[own] = newton_root(gap_and_slope, self._last[own])
        return log_times

    @cached_property
    def _last(self) -> Array:
        """The last solution for each cell, from which the next is a few steps away."""
        return np.full(len(self._members) * self._at.shape[1], self.log_typical_time)


def mean_for(
    fit: Fit, slots: Collection[int], rows: NewRows, question: Question, average: Average
) -> Mean:
    """Return the function of theta that a question asks for. Only ``slots`` may move."""
    law, kind = fit.law, Mean
    if average == "population":
        kinds: dict[str, type[Mean]] = {"hazard": Hazard, "cumhazard": CumulativeHazard}
        # Recurrent events remove no units, so their count and their rate are plain means.
        kinds = {"mtbf": TimeBetweenFailures} if law.recurrent else kinds
        kind = Quantile if question.which in QUANTILES else kinds.get(question.which, Mean)
    elif not average and question.which in QUANTILES:
        kind = Quantile if law.components or law.family.may_be_defective else Mean
    return kind(fit, slots, rows, question, average)


def minus(one: Derivatives, other: Derivatives) -> Derivatives:
    """Subtract one function from another."""
    return Derivatives(*map(np.subtract, one, other))


def chained(inner: Derivatives, value: Array, first: Array, second: Array) -> Derivatives:
    """Return the derivatives of f(u), from those of u and from f, f' and f'' at u."""
    hessian = first[:, None, None] * inner.hessian + second[:, None, None] * _outer(inner.gradient)
    gradient = first[:, None] * inner.gradient
    # Where f is flat, u may be infinite and have no derivatives.
    gradient[first == 0], hessian[first == 0] = 0.0, 0.0
    return Derivatives(value, gradient, hessian)


def log_of_minus(inner: Derivatives) -> Derivatives:
    """Return log(-u)."""
    return chained(inner, np.log(-inner.value), 1 / inner.value, -1 / inner.value**2)


def _along(outer: Derivatives, last: Derivatives) -> Derivatives:
    """Return the derivatives of G(theta, u(theta)), from those of G by both and of u by theta."""
    m, size = last.gradient.shape
    jacobian = np.hstack([np.broadcast_to(np.eye(size), (m, size, size)), last.gradient[:, None]])
    hessian = jacobian.swapaxes(1, 2) @ outer.hessian @ jacobian
    hessian += outer.gradient[:, -1, None, None] * last.hessian
    return Derivatives(outer.value, (outer.gradient[:, None] @ jacobian)[:, 0], hessian)


def _outer(gradients: Array) -> Array:
    return gradients[:, :, None] * gradients[:, None, :]


def _log_of_mean(logs: Array, weights: Array) -> Array:
    """Return log sum(w exp(logs)) along the last axis, with all its digits even if it is near 0."""
    if len(weights) == 1:
        return logs[:, 0]
    largest = np.nan_to_num(logs.max(axis=1), posinf=0.0, neginf=0.0)
    total = largest + np.log(np.exp(logs - largest[:, None]) @ weights)
    return np.where(np.abs(total) < 0.1, np.log1p(np.expm1(logs) @ weights), total)
