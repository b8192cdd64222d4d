"""A fitted distribution with the method names of ``scipy.stats``."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from survem._data.time_arguments import as_times
from survem._errors import quietly
from survem._families.lifetime import Lifetime
from survem._limits import SIMULATED_UNITS, require_at_most, require_count
from survem._numerics.special import log_one_minus_exp
from survem._types import Array, Seed


class Distribution:
    """A frozen distribution, from ``results.get_distribution``.

    With covariates it holds one distribution for each row, and arguments broadcast against
    the rows as they do in SciPy. Times may be timedeltas, if the model has a ``time_unit``.

    Examples
    --------
    >>> fit = survem.Weibull(survem.datasets.load("wang")["time"]).fit()
    >>> print(round(fit.get_distribution().mean(), 1))
    171.1
    """

    def __init__(self, lifetime: Lifetime, missing: Array, time_unit: str | None = None) -> None:
        self._lifetime, self._missing, self._time_unit = lifetime, missing, time_unit

    @quietly
    def _at(self, x: Any, function: Callable[[Array], Array], negative: float) -> Any:
        x = as_times("x", x, self._time_unit)
        values = np.where(x < 0, negative, function(np.maximum(x, 0.0)))
        return np.where(self._missing | np.isnan(x), np.nan, values)[()]

    def logsf(self, x: ArrayLike) -> Any:
        """Return log P(T > x)."""
        return self._at(x, self._lifetime.log_sf, 0.0)

    def sf(self, x: ArrayLike) -> Any:
        """Return P(T > x)."""
        return self._at(x, lambda time: np.exp(self._lifetime.log_sf(time)), 1.0)

    def logcdf(self, x: ArrayLike) -> Any:
        """Return log P(T <= x)."""
        return self._at(x, lambda time: log_one_minus_exp(self._lifetime.log_sf(time)), -np.inf)

    def cdf(self, x: ArrayLike) -> Any:
        """Return P(T <= x)."""
        return 0.0 - np.expm1(self.logsf(x))

    def logpdf(self, x: ArrayLike) -> Any:
        """Return the log density, or the log mass where there is one."""
        return self._at(x, self._lifetime.log_pdf, -np.inf)

    def pdf(self, x: ArrayLike) -> Any:
        """Return the density, or the mass where there is one."""
        return self._at(x, lambda time: np.exp(self._lifetime.log_pdf(time)), 0.0)

    logpmf, pmf = logpdf, pdf

    def ppf(self, q: ArrayLike) -> Any:
        """Return the time by which a share q has failed."""
        return self._quantile(q, lambda share: np.log1p(-share))

    def isf(self, q: ArrayLike) -> Any:
        """Return the time that a share q outlives."""
        return self._quantile(q, np.log)

    def _quantile(self, q: Any, log_sf: Callable[[Array], Array]) -> Any:
        q = as_times("q", q, None, durations=False)
        shares = np.where(q > 1, -1.0, q)
        return self._at(shares, lambda share: self._lifetime.time_at(log_sf(share)), np.nan)

    def median(self) -> Any:
        """Return the median."""
        return self.ppf(0.5)

    def interval(self, confidence: float) -> tuple[Any, Any]:
        """Return the range that leaves equal tails outside it."""
        return self.ppf((1 - confidence) / 2), self.isf((1 - confidence) / 2)

    def support(self) -> tuple[Any, Any]:
        """Return the least and the greatest possible time."""
        return self.interval(1.0)

    def moment(self, order: int) -> Any:
        """Return E[T ^ order]."""
        order = require_count("order", order, 100)
        return self._at(0.0, lambda _: self._lifetime.moment(order), np.nan)

    def mean(self) -> Any:
        """Return the mean."""
        return self._at(
            0.0,
            lambda zero: self._lifetime.remaining(zero) * np.exp(self._lifetime.log_sf(zero)),
            np.nan,
        )

    @quietly
    def var(self) -> Any:
        """Return the variance."""
        second = self.moment(2)
        return np.where(second == np.inf, np.inf, second - self.moment(1) ** 2)[()]

    def std(self) -> Any:
        """Return the standard deviation."""
        return np.sqrt(self.var())

    @quietly
    def rvs(
        self,
        size: int | tuple[int, ...] | None = None,
        random_state: Seed = None,
        *,
        rng: Seed = None,
    ) -> Any:
        """Draw lifetimes. ``rng`` and ``random_state`` both give the seed."""
        shape = (
            self._missing.shape if size is None else np.broadcast_shapes(size, self._missing.shape)
        )
        require_at_most("The number of draws", np.prod(shape, dtype=float), SIMULATED_UNITS)
        generator = np.random.default_rng(random_state if rng is None else rng)
        draws = self._lifetime.sample(generator, np.zeros(shape), np.full(shape, np.inf))
        return np.where(self._missing, np.nan, draws)[()]
