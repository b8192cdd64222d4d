"""The posterior density, in coordinates y where the priors are independent and unbounded.

A parameter x whose prior lies on (a, b) is x = a + (b - a) expit(y). On (a, inf) it is a + exp(y),
and on (-inf, b) it is b - exp(y). The density of y is that of x times the Jacobian |dx / dy|. An
end point keeps its own scale, so that the jumps of its density stay at the observed times.
``points`` and ``thetas`` have the shape (n, d).
"""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy import special

from survem._bayes.priors import Prior
from survem._likelihood.law import Law
from survem._likelihood.likelihood import Likelihood
from survem._numerics.links import IDENTITY
from survem._numerics.reparameterisation import Levels
from survem._progress import note_pass
from survem._types import Array, Value


class Constrained(Law):
    """A law whose parameters must meet a joint condition, to which the priors are cut down."""

    @abstractmethod
    def allows(self, levels: Levels) -> Value:
        """Tell where the condition holds."""


class Target:
    """A likelihood and its priors. ``end_point`` is the position of a sampled one, or None."""

    def __init__(self, likelihood: Likelihood, priors: Sequence[Prior]) -> None:
        self.likelihood, self.layout, self.priors = likelihood, likelihood.layout, priors
        self.size = len(priors)
        self.end_point = self.size - 1 if self.layout.end_point else None
        self._tails = np.array(
            [prior.distribution.cdf([prior.lowest, prior.highest]) for prior in priors]
        )
        self._log_mass = np.log(np.diff(self._tails)).sum()
        # Intercepts depend on the other coefficients, and the other shifts on intercepts.
        shifts = [(i, prior.shift) for i, prior in enumerate(priors) if prior.shift is not None]
        self._shifts = sorted(shifts, key=lambda item: self.layout.links[item[0]] != IDENTITY)
        self._at_average = np.array([prior.at_average for prior in priors], bool)

    def _bounds(self, i: int) -> tuple[float, float]:
        prior = self.priors[i]
        return (-np.inf, np.inf) if i == self.end_point else (prior.lowest, prior.highest)

    def value(self, i: int, y: Array) -> tuple[Array, Array]:
        """Return the parameter x at its coordinate y, and log |dx / dy|."""
        low, high = self._bounds(i)
        if np.isfinite(high - low):
            log_jacobian = np.log(high - low) + special.log_expit(y) + special.log_expit(-y)
            return low + (high - low) * special.expit(y), log_jacobian
        if np.isfinite(low):
            return low + np.exp(y), y
        return (high - np.exp(y), y) if np.isfinite(high) else (y, np.zeros(len(y)))

    def coordinate(self, i: int, value: Array) -> Array:
        """Invert ``value``."""
        low, high = self._bounds(i)
        if np.isfinite(high - low):
            return special.logit((value - low) / (high - low))
        if np.isfinite(low):
            return np.log(value - low)
        return np.log(high - value) if np.isfinite(high) else value

    def thetas(self, points: Array) -> Array:
        """Convert points to thetas."""
        link_scale = self.layout.link(
            np.column_stack([self.value(i, y)[0] for i, y in enumerate(points.T)])
        )
        # A shift may read later parameters that have shifts of their own.
        for i, shift in self._shifts[::-1]:
            link_scale[:, i] -= shift(link_scale)
        if self._at_average.any():
            averaged = np.linalg.solve(self.layout.to_coefficients, link_scale.T).T
            link_scale = np.where(self._at_average, self.layout.link_scale(averaged), link_scale)
        return self.layout.theta_from_link_scale(link_scale)

    def points(self, thetas: Array) -> Array:
        """Invert ``thetas``. What the priors exclude is NaN."""
        link_scale = self.layout.link_scale(thetas)
        if self._at_average.any():
            link_scale = np.where(
                self._at_average, thetas @ self.layout.to_coefficients.T, link_scale
            )
        shifted = link_scale.copy()
        for i, shift in self._shifts:
            shifted[:, i] += shift(link_scale)
        return np.column_stack(
            [self.coordinate(i, value) for i, value in enumerate(self.layout.unlink(shifted).T)]
        )

    def log_prior_of(self, i: int, y: Array) -> Array:
        """Return one coordinate's log prior density."""
        prior, (value, log_jacobian) = self.priors[i], self.value(i, y)
        inside = (value > prior.lowest) & (value < prior.highest)
        return np.where(inside, prior.distribution.logpdf(value) + log_jacobian, -np.inf)

    def log_prior(self, points: Array) -> Array:
        """Return the log prior density, normalised over the ranges of the parameters."""
        return sum(self.log_prior_of(i, y) for i, y in enumerate(points.T)) - self._log_mass

    def quantile(self, i: int, probs: Array) -> Array:
        """Return quantiles of one coordinate's prior."""
        low, high = self._tails[i]
        return self.coordinate(i, self.priors[i].distribution.ppf(low + (high - low) * probs))

    def draw_prior(self, size: int, rng: np.random.Generator) -> Array:
        """Draw points from the prior."""
        return np.column_stack([self.quantile(i, rng.random(size)) for i in range(self.size)])

    def allowed(self, thetas: Array) -> Array:
        """Tell which thetas meet the law's constraints."""
        law = self.likelihood.law
        return np.ones(len(thetas), bool) & (
            not isinstance(law, Constrained) or law.allows(self.layout.levels(thetas.T))
        )

    def log_likelihood(self, points: Array) -> Array:
        """Return the log-likelihood, or minus infinity where a point is not allowed."""
        thetas = self.thetas(points)
        note_pass()
        return np.where(self.allowed(thetas), self.likelihood.values(thetas), -np.inf)

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        """Return the log of the unnormalised posterior density, and the log prior."""
        log_prior = self.log_prior(points)
        log_posterior = log_prior + self.log_likelihood(points)
        return np.where(log_prior > -np.inf, log_posterior, -np.inf), log_prior
