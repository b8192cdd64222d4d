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
        """Return the log of the survival function.

        Parameters
        ----------
        x : array_like
            The times.

        Returns
        -------
        float or ndarray
            log P(T > x), which is minus the cumulative hazard.
        """
        return self._at(x, self._lifetime.log_sf, 0.0)

    def sf(self, x: ArrayLike) -> Any:
        """Return the survival function, or reliability.

        Parameters
        ----------
        x : array_like
            The times.

        Returns
        -------
        float or ndarray
            P(T > x).
        """
        return self._at(x, lambda time: np.exp(self._lifetime.log_sf(time)), 1.0)

    def logcdf(self, x: ArrayLike) -> Any:
        """Return the log of the cumulative distribution function.

        Parameters
        ----------
        x : array_like
            The times.

        Returns
        -------
        float or ndarray
            log P(T <= x).
        """
        return self._at(x, lambda time: log_one_minus_exp(self._lifetime.log_sf(time)), -np.inf)

    def cdf(self, x: ArrayLike) -> Any:
        """Return the cumulative distribution function, or unreliability.

        Parameters
        ----------
        x : array_like
            The times.

        Returns
        -------
        float or ndarray
            P(T <= x).
        """
        return 0.0 - np.expm1(self.logsf(x))

    def logpdf(self, x: ArrayLike) -> Any:
        """Return the log of the probability density.

        Parameters
        ----------
        x : array_like
            The times.

        Returns
        -------
        float or ndarray
            log f(x), or log P(T = x) at a time that has a point mass.
        """
        return self._at(x, self._lifetime.log_pdf, -np.inf)

    def pdf(self, x: ArrayLike) -> Any:
        """Return the probability density.

        Parameters
        ----------
        x : array_like
            The times.

        Returns
        -------
        float or ndarray
            f(x), or P(T = x) at a time that has a point mass.
        """
        return self._at(x, lambda time: np.exp(self._lifetime.log_pdf(time)), 0.0)

    logpmf, pmf = logpdf, pdf

    def ppf(self, q: ArrayLike) -> Any:
        """Return the quantile function.

        Parameters
        ----------
        q : array_like
            Probabilities, from 0 to 1.

        Returns
        -------
        float or ndarray
            The time by which the proportion ``q`` has failed. The B10 life has ``q=0.1``.
        """
        return self._quantile(q, lambda prob: np.log1p(-prob))

    def isf(self, q: ArrayLike) -> Any:
        """Return the inverse of the survival function.

        Parameters
        ----------
        q : array_like
            Probabilities, from 0 to 1.

        Returns
        -------
        float or ndarray
            The time that the proportion ``q`` outlives.
        """
        return self._quantile(q, np.log)

    def _quantile(self, q: Any, log_sf: Callable[[Array], Array]) -> Any:
        q = as_times("q", q, None, durations=False)
        probs = np.where(q > 1, -1.0, q)
        return self._at(probs, lambda prob: self._lifetime.time_at(log_sf(prob)), np.nan)

    def median(self) -> Any:
        """Return the median life.

        Returns
        -------
        float or ndarray
            The time by which half of the units have failed.
        """
        return self.ppf(0.5)

    def interval(self, confidence: float) -> tuple[Any, Any]:
        """Return the central range of the lifetimes, which leaves equal tails outside it.

        Parameters
        ----------
        confidence : float
            The probability of a lifetime within the range.

        Returns
        -------
        lower, upper : float or ndarray
            The two quantiles. They take the estimates as true, and are no confidence interval.
        """
        return self.ppf((1 - confidence) / 2), self.isf((1 - confidence) / 2)

    def support(self) -> tuple[Any, Any]:
        """Return the range of the possible lifetimes.

        Returns
        -------
        lower, upper : float or ndarray
            The least and the greatest possible time.
        """
        return self.interval(1.0)

    def moment(self, order: int) -> Any:
        """Return a moment about zero.

        Parameters
        ----------
        order : int
            The power, from 1 to 100.

        Returns
        -------
        float or ndarray
            E[T ^ order], which may be infinite.
        """
        order = require_count("order", order, 100)
        return self._at(0.0, lambda _: self._lifetime.moment(order), np.nan)

    def mean(self) -> Any:
        """Return the mean life, or mean time to failure (MTTF).

        Returns
        -------
        float or ndarray
            E[T], which is infinite if some units never fail.
        """
        life = self._lifetime
        return self._at(0.0, lambda zero: life.remaining(zero) * np.exp(life.log_sf(zero)), np.nan)

    @quietly
    def var(self) -> Any:
        """Return the variance of the lifetime.

        Returns
        -------
        float or ndarray
            E[T^2] - E[T]^2, or infinity if the second moment is infinite.
        """
        second = self.moment(2)
        return np.where(second == np.inf, np.inf, second - self.moment(1) ** 2)[()]

    def std(self) -> Any:
        """Return the standard deviation of the lifetime.

        Returns
        -------
        float or ndarray
            The square root of :meth:`var`.
        """
        return np.sqrt(self.var())

    @quietly
    def rvs(
        self,
        size: int | tuple[int, ...] | None = None,
        random_state: Seed = None,
        *,
        rng: Seed = None,
    ) -> Any:
        """Draw random lifetimes.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the result, which broadcasts against the rows. By default each row has one
            draw.
        random_state, rng : int or numpy.random.Generator, optional
            The seed, under either name.

        Returns
        -------
        float or ndarray
            The lifetimes. That of a unit that never fails is infinite.
        """
        shape = (
            self._missing.shape if size is None else np.broadcast_shapes(size, self._missing.shape)
        )
        require_at_most("The number of draws", np.prod(shape, dtype=float), SIMULATED_UNITS)
        generator = np.random.default_rng(random_state if rng is None else rng)
        draws = self._lifetime.sample(generator, np.zeros(shape), np.full(shape, np.inf))
        return np.where(self._missing, np.nan, draws)[()]
