"""The hypothesis that an average a, or a contrast of two predictions a and b, has the value g.

The constraint compares logs, so that it is nearly linear in theta. In a contrast, a stands for the
prediction that g makes the larger, so g is at least 0 or 1. The log of a probability near 1 hardly
moves, so probabilities have constraints of their own, in which H(x) = -log x.

==========  ==================  ========================================  ===============
Value       Constraint          For probabilities                         Search scale
==========  ==================  ========================================  ===============
average     log a = log g       log H(a) = log H(g)                       log or logit
ratio       log a = log(b g)    log H(b) = log(H(a) + log g)              log g
difference  log a = log(b + g)  Add log(1 - b) = log(1 - a + g) to that.  asinh(g / unit)
==========  ==================  ========================================  ===============
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy import special

from survem._inference.delta_method import standard_error
from survem._inference.fit import Fit
from survem._inference.prediction.means import Mean, chained, log_of_minus, minus
from survem._likelihood.sums import Derivatives
from survem._types import Array

_ROWS_AT_ONCE = 65_536
_CONSTANT = 1e-7


class OfMeans(ABC):
    """The hypotheses about some cells, each on its search scale. No value is below ``lowest``."""

    def __init__(self, fit: Fit, means: Sequence[Mean], cells: Array, lowest: float) -> None:
        self._means, self._cells, self._lowest = means, cells, lowest
        self._is_probability = means[0].is_probability
        root, indices = fit.signed_root, np.arange(len(cells))
        logs = self._logs(np.tile(root.inside(root.estimate.theta), (len(cells), 1)), indices, 1)
        #: log a, and any log b, at the estimate.
        self._estimates = np.array([each.value for each in logs])
        start, is_regular = (
            self._on_search_scale(logs, indices),
            np.isfinite(self._estimates).all(0),
        )
        #: Which cells have bounds to search for. The others are exact, or have no finite value.
        self.uncertain = np.where(is_regular, self._varies(start, logs), means[0].is_smooth)
        otherwise = means[0].log_typical_time if len(means) == 1 else 0.0
        self.start = np.where(np.isfinite(start.value), start.value, otherwise)
        se = standard_error(start.gradient, fit.covariance)
        self.se = np.where(is_regular & (se > 0), np.minimum(se, 2.0), 1.0)

    @abstractmethod
    def _on_search_scale(self, logs: Sequence[Derivatives], indices: Array) -> Derivatives:
        """Return the values of some cells, from log a and any log b."""

    def _varies(self, value: Derivatives, logs: Sequence[Derivatives]) -> Array:
        return np.asarray(value.gradient.any(axis=1))

    @abstractmethod
    def invert(self, values: Array, indices: Array) -> Array:
        """Convert values from the search scale."""

    @abstractmethod
    def _excess(self, thetas: Array, indices: Array, values: Array, order: int) -> Derivatives:
        """Return the constraint."""

    def excess(self, thetas: Array, indices: Array, values: Array, order: int) -> Derivatives:
        """Return c(theta), as ``Hypotheses`` describes it."""
        values, parts = np.broadcast_to(values, len(indices)), self._parts(len(indices))
        c = _joined([self._excess(thetas[x], indices[x], values[x], order) for x in parts])
        # Where c is flat, its tolerance must be a distance in theta.
        size = np.linalg.norm(c.gradient, axis=1)
        factor = np.where(size > 1e-150, np.maximum(1 / size, 1.0), 1.0)
        return chained(c, factor * c.value, factor, np.zeros(len(factor)))

    def values_at(self, thetas: Array, indices: Array, order: int) -> Derivatives:
        """Return the value of a cell at each theta, on the search scale."""
        return self._on_search_scale(self._logs(thetas, indices, order), indices)

    def _logs(self, thetas: Array, indices: Array, order: int) -> list[Derivatives]:
        cells, parts = self._cells[indices], self._parts(len(indices))
        return [
            _joined([mean.log_value(thetas[x], cells[x], order) for x in parts])
            for mean in self._means
        ]

    def _parts(self, count: int) -> list[slice]:
        step = max(_ROWS_AT_ONCE // max(mean.n_rows for mean in self._means), 1)
        return [slice(first, first + step) for first in range(0, count, step)]


class OfAverage(OfMeans):
    """The search scale is the logit of a probability, and else log(g - ``lowest``)."""

    def _on_search_scale(self, logs: Sequence[Derivatives], indices: Array) -> Derivatives:
        (log_a,) = logs
        if self._is_probability:
            return minus(log_a, _complement(log_a))
        first = 1 / (1 - np.nan_to_num(self._lowest / np.exp(log_a.value)))
        return chained(log_a, log_a.value - np.log(first), first, first * (1 - first))

    def invert(self, values: Array, indices: Array) -> Array:
        return special.expit(values) if self._is_probability else self._lowest + np.exp(values)

    def _excess(self, thetas: Array, indices: Array, values: Array, order: int) -> Derivatives:
        (mean,), cells = self._means, self._cells[indices]
        constant = Derivatives(values, np.zeros(thetas.shape), np.zeros(()))
        if self._is_probability:
            level = constant._replace(value=np.log(-special.log_expit(values)))
            return minus(level, log_of_minus(mean.log_value(thetas, cells, order)))
        level = constant._replace(value=np.logaddexp(np.log(self._lowest), values))
        return mean.excess(thetas, cells, level, order)


class OfContrast(OfMeans):
    """A contrast, whose search scale is 0 where the two predictions are equal."""

    @abstractmethod
    def _level(self, log_b: Derivatives, indices: Array, values: Array) -> Derivatives:
        """Return the log a that the hypothesis implies, for values of at least 0."""

    @abstractmethod
    def _of_probabilities(
        self, log_a: Derivatives, log_b: Derivatives, indices: Array, values: Array
    ) -> Derivatives:
        """Return the constraint on two probabilities, for values of at least 0."""

    def _excess(self, thetas: Array, indices: Array, values: Array, order: int) -> Derivatives:
        m, p = thetas.shape
        c = np.full(m, np.nan), np.zeros((m, p)), np.zeros((m, p, p))
        for sign, lines in ((1, values >= 0), (-1, values < 0)):
            if not lines.any():
                continue
            (a, b), asked = self._means[::sign], (thetas[lines], self._cells[indices[lines]])
            log_b, hypothesis = b.log_value(*asked, order), (indices[lines], sign * values[lines])
            if self._is_probability:
                found = self._of_probabilities(a.log_value(*asked, order), log_b, *hypothesis)
            else:
                found = a.excess(*asked, self._level(log_b, *hypothesis), order)
            for whole, part in zip(c, found, strict=True):
                whole[lines] = sign * part
        return Derivatives(*c)


class OfRatio(OfContrast):
    """The search scale is the log of the ratio."""

    def _on_search_scale(self, logs: Sequence[Derivatives], indices: Array) -> Derivatives:
        return minus(*logs)

    def _varies(self, value: Derivatives, logs: Sequence[Derivatives]) -> Array:
        # A fixed coefficient can make the ratio a constant, whose gradient is rounding error.
        rounding = _CONSTANT * np.abs(logs[0].gradient).sum(axis=1)
        return np.abs(value.gradient).sum(axis=1) > rounding

    def invert(self, values: Array, indices: Array) -> Array:
        return np.exp(values)

    def _level(self, log_b: Derivatives, indices: Array, values: Array) -> Derivatives:
        return log_b._replace(value=log_b.value + values)

    def _of_probabilities(
        self, log_a: Derivatives, log_b: Derivatives, indices: Array, values: Array
    ) -> Derivatives:
        return minus(log_of_minus(log_b), log_of_minus(log_a._replace(value=log_a.value - values)))


class OfDifference(OfContrast):
    """The search scale is asinh(difference / unit), where the unit is the smaller estimate.

    That scale is linear near 0. Far from 0 it is a log, which suits lives that are uncertain by a
    large factor.
    """

    def _unit(self, indices: Array) -> Array:
        logs = self._estimates[:, indices]
        a, b = np.where(np.isfinite(logs), np.exp(logs), np.nan)
        # With too small a unit, the search would be long on its way through 0.
        unit = np.fmax(np.fmin(a, b), 1e-4 * np.fmax(a, b))
        return np.where(unit > 0, unit, np.exp(self._means[0].log_typical_time))

    def _on_search_scale(self, logs: Sequence[Derivatives], indices: Array) -> Derivatives:
        (log_a, log_b), unit = logs, self._unit(indices)
        a, b = (chained(x, *[np.exp(x.value) / unit] * 3) for x in logs)
        # Two probabilities near 1 differ in digits that only their logs have kept.
        log_ratio = log_a.value - log_b.value
        value = np.where(np.abs(log_ratio) < 1, b.value * np.expm1(log_ratio), a.value - b.value)
        first = 1 / np.hypot(1, value)
        return chained(minus(a, b), np.arcsinh(value), first, -value * first**3)

    def invert(self, values: Array, indices: Array) -> Array:
        return self._unit(indices) * np.sinh(values)

    def _level(self, log_b: Derivatives, indices: Array, values: Array) -> Derivatives:
        total = np.logaddexp(log_b.value, np.log(self.invert(values, indices)))
        proportion = np.nan_to_num(np.exp(log_b.value - total))
        return chained(log_b, total, proportion, proportion * (1 - proportion))

    def _of_probabilities(
        self, log_a: Derivatives, log_b: Derivatives, indices: Array, values: Array
    ) -> Derivatives:
        complements = _complement(log_b), self._level(_complement(log_a), indices, values)
        return minus(minus(log_a, self._level(log_b, indices, values)), minus(*complements[::-1]))


def _complement(log_x: Derivatives) -> Derivatives:
    """Return log(1 - x)."""
    first = -1 / np.expm1(-log_x.value)
    return chained(log_x, np.log(-np.expm1(log_x.value)), first, first * (1 - first))


def _joined(parts: Sequence[Derivatives]) -> Derivatives:
    return Derivatives(*map(np.concatenate, zip(*parts, strict=True)))
