"""A fitted distribution with the method names of ``scipy.stats``."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from survem._data.time_arguments import as_times
from survem._errors import DataError, quietly, require_choice
from survem._families.lifetime import Lifetime
from survem._inference.prediction.expectations import expectation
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

    def __init__(
        self, lifetime: Lifetime, missing: Array, time_unit: str | None = None, source: Any = None
    ) -> None:
        self._lifetime, self._missing, self._time_unit = lifetime, missing, time_unit
        self.source = source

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

    def interval(self, confidence: ArrayLike) -> tuple[Any, Any]:
        """Return the central range of the lifetimes, which leaves equal tails outside it.

        Parameters
        ----------
        confidence : array_like
            The probability of a lifetime within the range.

        Returns
        -------
        lower, upper : float or ndarray
            The two quantiles. They take the estimates as true, and are no confidence interval.
        """
        level = as_times("confidence", confidence, None, durations=False)
        if np.any((level < 0) | (level > 1)):
            raise DataError(f"confidence must lie between 0 and 1, not {confidence!r}.")
        return self.ppf((1 - level) / 2), self.isf((1 - level) / 2)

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
            The power, from 0 to 100.

        Returns
        -------
        float or ndarray
            E[T ^ order], which may be infinite.
        """
        if np.ndim(order) == 0 and order == 0:
            return self._at(0.0, np.ones_like, np.nan)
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
    def stats(self, moments: str = "mv") -> Any:
        """Return the mean, the variance, the skewness or the excess kurtosis.

        Parameters
        ----------
        moments : str
            Any of the letters ``"m"``, ``"v"``, ``"s"`` and ``"k"``, as in SciPy.

        Returns
        -------
        tuple, float or ndarray
            The values in that order, or the one value that was asked for. The skewness and the
            kurtosis are NaN if the variance is infinite.
        """
        for letter in moments:
            require_choice("moment", letter, "mvsk")

        def standardised(order: int) -> Any:
            mean = self.mean()
            terms = [
                math.comb(order, k) * self.moment(k) * (-mean) ** (order - k) for k in range(order)
            ]
            highest = self.moment(order)
            central = np.where(highest == np.inf, np.inf, highest + sum(terms))
            return (central / self.var() ** (order / 2))[()]

        known = {"m": self.mean, "v": self.var, "s": lambda: standardised(3)}
        known["k"] = lambda: standardised(4) - 3
        found = tuple(compute() for letter, compute in known.items() if letter in moments)
        return found[0] if len(found) == 1 else found

    @quietly
    def expect(
        self,
        func: Callable[[float], float] | None = None,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
    ) -> Any:
        """Return the expected value of a function of the lifetime, as in SciPy.

        Parameters
        ----------
        func : callable, optional
            A function of one time. By default it is the time itself. For units that never fail,
            it is given an infinite time, unless ``ub`` is finite.
        lb, ub : float, optional
            Only the lifetimes from ``lb`` to ``ub`` count.
        conditional : bool
            Divide by the probability of a lifetime from ``lb`` to ``ub``.

        Returns
        -------
        float or ndarray
            E[func(T); lb <= T <= ub].
        """
        if func is None and lb is None and ub is None:
            return self.mean()
        lower, upper = (
            default if x is None else float(as_times(name, x, self._time_unit))
            for name, x, default in (("lb", lb, 0.0), ("ub", ub, np.inf))
        )
        if not lower <= upper:
            raise DataError(f"lb must be at most ub, but they are {lb!r} and {ub!r}.")
        function = np.asarray if func is None else np.vectorize(func, [float])
        value = self._expected(function, lower, upper)
        return value / self._expected(np.ones_like, lower, upper) if conditional else value

    @quietly
    def entropy(self) -> Any:
        """Return the entropy of the lifetime.

        Returns
        -------
        float or ndarray
            -E[log f(T)], where f is the density, or the probability of a discrete time. It is NaN
            if a continuous lifetime also has a point mass, or if some units never fail.
        """
        life = self._lifetime
        has_mass = (life.log_sf(np.asarray(0.0)) < 0) | (life.log_sf(np.asarray(np.inf)) > -np.inf)
        for time in filter(np.isfinite, life.masses):
            has_mass = has_mass | (life.log_sf_before(time) > life.log_sf(time))

        def surprise(time: Array) -> Array:
            # A time that rounds to the end of its range has no weight.
            log_density = life.log_pdf(time)
            return np.where(np.isfinite(log_density) & ~has_mass, -log_density, 0.0)

        return np.where(has_mass, np.nan, self._expected(surprise, 0.0, np.inf))[()]

    def _expected(self, function: Callable[..., Array], lower: float, upper: float) -> Any:
        values = expectation(self._lifetime, function, lower, upper, ~self._missing)
        return np.where(self._missing, np.nan, values)[()]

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
