"""The early component: uniform on an interval, or all at one instant."""

import numpy as np

from survem._data.spans import Kind, Spans
from survem._families.lifetime import Lifetime
from survem._numerics.autodiff import value_of, where
from survem._types import Array, Value


def covered(times: Array, start: float, width: Value) -> Array:
    """Tell which times lie in [start, start + width], forgiving rounding in the sum."""
    return (times >= start) & (times <= (start + width) * (1 + 4 * np.finfo(float).eps))


def uniform_log_prob(spans: Spans, start: float, width: Value) -> Value:
    """Return log densities or log probabilities under a uniform on [start, start + width]."""
    if spans.kind in (Kind.EXACT, Kind.AT_ZERO):
        return where(covered(spans.lower, start, value_of(width)), -np.log(width), -np.inf)
    begin, end = _offsets(spans, start)
    inside = where(end < value_of(width), end, width) - begin
    return where(value_of(inside) > 0, np.log(inside / width), -np.inf)


def uniform_log_prob_bound(spans: Spans, start: float, widths: Array, upward: bool) -> Array:
    """Bound ``uniform_log_prob`` above or below, row by row, over a range of widths."""
    # Each row's probability peaks at the width that just takes in its whole span.
    if upward:
        return uniform_log_prob(spans, start, np.clip(_offsets(spans, start)[1], *widths))
    return np.minimum(*(uniform_log_prob(spans, start, width) for width in widths))


def point_log_prob(spans: Spans, start: float) -> Array:
    """Return log probabilities under a point mass at ``start``."""
    if spans.kind in (Kind.EXACT, Kind.AT_ZERO):
        inside = spans.lower == start
    else:
        inside = ((spans.lower < start) | (spans.kind is Kind.LEFT)) & (start <= spans.upper)
    return np.where(inside, 0.0, -np.inf)


class UniformLifetime(Lifetime):
    """Uniform on [start, start + width]."""

    def __init__(self, start: float, width: Value) -> None:
        self.start = start
        self.width = width

    def log_sf(self, time: Value) -> Array:
        return np.log1p(-np.clip((time - self.start) / self.width, 0.0, 1.0))

    def log_pdf(self, time: Value) -> Array:
        return np.where(covered(time, self.start, self.width), -np.log(self.width), -np.inf)

    def time_at(self, log_sf: Value) -> Array:
        return self.start - self.width * np.expm1(log_sf)

    def remaining(self, age: Value) -> Array:
        return self.remaining_until(age, np.inf)

    def moment(self, order: int) -> Array:
        end = self.start + self.width
        return np.asarray(sum(self.start**k * end ** (order - k) for k in range(order + 1))) / (
            order + 1
        )

    def remaining_until(self, age: Value, end: Value) -> Array:
        first, last = np.maximum(age, self.start), self.start + self.width
        ramp = np.clip(end, first, last) - first
        return np.minimum(first, end) - age + ramp * (1 - ramp / (2 * (last - first)))


def _offsets(spans: Spans, start: float) -> tuple[Array, Array]:
    return np.maximum(spans.lower - start, 0.0), spans.upper - start
