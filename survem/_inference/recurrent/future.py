"""How many events a fleet of repairable units will have.

Given the parameters, cluster c has a Poisson count whose mean is its frailty times the cumulative
hazard to come. Given the cluster's past, that mean is a gamma variable with the expectation m_c and
the relative variance r_c. The fleet's count therefore has the mean m = sum(m_c) and the variance
m + sum(r_c m_c^2). It is taken as the negative binomial with those moments, which is exact for one
cluster, and is the Poisson without a frailty. The uncertainty of the fit makes log m normal.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import special

from survem import _advice
from survem._errors import DataError
from survem._inference.delta_method import standard_error
from survem._inference.fit import Fit
from survem._inference.prediction.counts import Count, Period
from survem._inference.prediction.delta import JointParameters, RowParameters
from survem._inference.prediction.fleet import Fleet
from survem._likelihood.clustered.recurrent import RecurrentLaw
from survem._types import Array, Component, Predictors

_SCORES = np.linspace(-5.0, 5.0, 501)
_WEIGHTS = special.softmax(-(_SCORES**2) / 2)
# Floats count whole events exactly up to here.
_MOST_EVENTS = 2**53


class FutureEvents:
    """The events of a fleet in which every unit is repaired and goes on."""

    def __init__(
        self, fit: Fit, law: RecurrentLaw, fleet: Fleet, component: Component, max_age: float
    ) -> None:
        if component is not None:
            raise DataError(_advice.COMPONENT)
        self._fit, self._law, self._fleet, self._max_age = fit, law, fleet, max_age
        self.most = np.inf if fleet.units_at_risk(max_age) else 0.0

    def in_periods(self, periods: list[Period]) -> Iterator[Count]:
        """Give the count in each period."""
        fit, fleet = self._fit, self._fleet
        if not self.most:
            yield from (Count(0.0, 0.0, lambda _: 0.0) for _ in periods)
            return
        kind = JointParameters if fleet.data.clustered else RowParameters
        designs = fit.layout.designs(fleet.covariates)
        parameters = kind(fit.layout, fit.estimate.theta, fit.covariance, designs)
        for period in periods:
            means, relative = self._by_row(period, parameters.values)
            mean = float(fleet.data.counts @ means)
            if not mean < _MOST_EVENTS:
                raise DataError(
                    f"By the horizon {period[1]:g}, the expected number of events is too large to "
                    "count, since repaired units go on failing. Give a shorter horizon, or max_age."
                )
            gradient = parameters.gradient_of_total(partial(self._totals, period))
            se = float(standard_error(gradient, fit.covariance))
            shared = self._shared_variance(means, relative)
            yield Count(mean, se, partial(_quantile, mean, se, shared))

    def _by_row(self, period: Period, params: Predictors) -> tuple[Array, Array]:
        """Return the expected events of one unit of each row, and r for its cluster."""
        fleet = self._fleet
        waits = [fleet.exposures(each or 0.0, self._max_age) for each in period]
        means, relative = self._law.events_to_come(fleet.data, [x[:, 0] for x in params], *waits)
        return np.where(fleet.at_risk, means, 0.0), relative

    def _totals(self, period: Period, params: Predictors) -> Array:
        return (self._fleet.data.counts * self._by_row(period, params)[0])[:, None]

    def _shared_variance(self, means: Array, relative: Array) -> float:
        """Return sum(r_c m_c^2). Without clusters, each unit is a cluster of its own."""
        data = self._fleet.data
        if data.cluster is None:
            return float(data.counts @ (relative * means**2))
        totals = np.bincount(data.cluster, data.counts * means * np.sqrt(relative))
        return float(totals @ totals)


def _quantile(mean: float, se: float, shared: float, prob: float) -> float:
    """Return the least count whose probability, averaged over the fit's uncertainty, is reached."""
    if not mean:
        return 0.0
    means = mean * np.exp(_SCORES * se / mean)

    def cdf(count: int) -> float:
        if shared < 1e-9 * mean:
            return _WEIGHTS @ special.gammaincc(count + 1.0, means)
        size = mean**2 / shared
        return _WEIGHTS @ special.betainc(size, count + 1.0, size / (size + means))

    below, above = -1, int(mean) + 1
    while not cdf(above) >= prob:
        if above > _MOST_EVENTS:
            return np.inf
        below, above = above, 2 * above
    while above - below > 1:
        middle = (below + above) // 2
        below, above = (below, middle) if cdf(middle) >= prob else (middle, above)
    return float(above)
