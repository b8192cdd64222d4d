"""The Weibull distribution."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np
from scipy import special

from survem._data.intervals import Intervals, Kind
from survem._families.exponential import ExponentialFamily
from survem._families.full import FullFamily
from survem._families.parameters import Derived, Nesting
from survem._numerics.autodiff import Jet, of_two, order_of, value_of
from survem._numerics.incomplete_gamma import log_lower_tail
from survem._numerics.reparameterisation import Reparameterisation
from survem._numerics.special import log_cdf_from
from survem._types import Predictors, Value


class WeibullFamily(FullFamily):
    """H(t) = (t / scale) ^ shape."""

    survival = "exp(-(t/scale)^shape)"
    is_log_location_scale = True
    hazard_power = "shape"
    takes_mixed_intervals = True
    special_cases: ClassVar = {ExponentialFamily: Nesting.INTERIOR}

    def log_cumhazard(self, log_time: Value, log_scale: Value, log_shape: Value) -> Value:
        return np.exp(log_shape) * (log_time - log_scale)

    def log_hazard(self, log_time: Value, log_scale: Value, log_shape: Value) -> Value:
        return self.log_cumhazard(log_time, log_scale, log_shape) + log_shape - log_time

    def log_time_at(self, log_cumhazard: Value, *log_params: Value) -> Value:
        log_scale, log_shape = log_params
        return log_scale + log_cumhazard * np.exp(-log_shape)

    def starts(self, log_weibull_shape: float) -> list[tuple[float, ...]]:
        return [(log_weibull_shape,)]

    def log_pdf(self, log_time: Value, params: Predictors) -> Value:
        return self._log_pdf_or_sf(log_time, params, 1.0)

    def log_sf(self, log_time: Value, params: Predictors) -> Value:
        return self._log_pdf_or_sf(log_time, params, None)

    def log_prob(self, intervals: Intervals, params: Predictors) -> Value:
        if intervals.kind is Kind.EXACT_OR_RIGHT:
            return self._log_pdf_or_sf(intervals.log_lower, params, intervals.failed)
        return super().log_prob(intervals, params)

    def _log_pdf_or_sf(self, log_time: Value, params: Predictors, failed: Value | None) -> Value:
        """Return d log h - H, where d is ``failed``, with its derivatives written out for speed.

        With z = log H = shape (log t - log scale), log h = z + log shape - log t. The derivative by
        log scale is -shape (d - H), and that by log shape is d + z (d - H).
        """
        order = 0 if type(log_time) is Jet else max(order_of(params[0]), order_of(params[1]))
        log_scale, log_shape = map(value_of, params[:2]) if order else params[:2]
        z = self.log_cumhazard(log_time, log_scale, log_shape)
        value = log_sf = -np.exp(z)
        if failed is not None:
            log_hazard = z + (log_shape - log_time)
            value = log_sf + (log_hazard if type(failed) is float else failed * log_hazard)
        if not order:
            return value
        shape, slope = np.exp(log_shape), log_sf if failed is None else log_sf + failed
        by_scale, stretched = slope * -shape, z * slope
        slopes = by_scale, stretched if failed is None else stretched + failed
        if order == 1:
            return of_two(params[0], params[1], value, slopes)
        bend = z * log_sf
        curvatures = log_sf * (shape * shape), by_scale - shape * bend, stretched + z * bend
        return of_two(params[0], params[1], value, slopes, curvatures)

    def log_hazard_within(self, intervals: Intervals, params: Predictors) -> Value:
        """Return log(H(upper) - H(lower)) = log H(upper) + log(1 - (lower / upper)^shape)."""
        _, log_shape = params
        log_gap = log_shape + np.log(intervals.log_ratio)
        return self.log_cumhazard(intervals.log_upper, *params) + log_cdf_from(log_gap)

    def log_moment(self, params: Predictors, order: float = 1.0) -> Value:
        """Return the log of E[T^r] = scale^r Gamma(1 + r / shape)."""
        log_scale, log_shape = params
        return order * log_scale + special.gammaln(1.0 + order * np.exp(-log_shape))

    def log_partial_mean(self, log_time: Value, params: Predictors) -> Value:
        """Return the log of E[T] P(1 + 1 / shape, H(t)), with P the incomplete gamma ratio."""
        _, log_shape = params
        log_cumhazard = self.log_cumhazard(log_time, *params)
        return self.log_moment(params) + log_lower_tail(1.0 + np.exp(-log_shape), log_cumhazard)

    def reparameterisations(
        self, log_time: Callable[[], float], truncated: bool
    ) -> list[Reparameterisation]:
        # Truncated data can fix H at the failures well, and yet the scale hardly at all.
        return [by_cumhazard(log_time())] if truncated else []

    def derived(self, params: Predictors) -> dict[str, Derived]:
        return {"rate": Derived(-params[0])}


def by_cumhazard(log_time: float) -> Reparameterisation:
    """Replace a Weibull's scale by its log cumulative hazard at one time."""
    return Reparameterisation(
        "scale",
        lambda levels: log_time - levels["scale"] * np.exp(-levels["shape"]),
        lambda levels: WEIBULL.log_cumhazard(log_time, levels["scale"], levels["shape"]),
    )


WEIBULL = WeibullFamily()
