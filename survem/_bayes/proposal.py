"""Proposals that do not depend on the current point: the prior, or a fitted mixture."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from survem._bayes.target import Target
from survem._numerics.linalg import equilibrate
from survem._types import Array

# With some of the prior in the proposal, no importance weight can exceed a bound.
_PRIOR_WEIGHT = 0.02


def root_of(covariance: Array) -> Array:
    """Return a lower-triangular L with L L' = covariance, after a tiny ridge so that L exists."""
    scaled, scales = equilibrate(covariance)
    return scales[:, None] * np.linalg.cholesky(scaled + 1e-13 * len(scales) * np.eye(len(scales)))


@dataclass(frozen=True, eq=False)
class StudentMixture:
    """A mixture of K multivariate t distributions, each with a histogram for any end point.

    With nu degrees of freedom in d dimensions, component k has the density

        Gamma((nu + d) / 2) / (Gamma(nu / 2) (nu pi)^(d / 2) det(S_k)^(1 / 2))
            * (1 + (x - m_k)' S_k^-1 (x - m_k) / nu)^(-(nu + d) / 2).

    ``weights`` has the shape (K,), ``means`` (K, d), and the scale matrices ``covariances`` (K, d,
    d). An end point is one more, last coordinate. ``masses``, of shape (K, bins), holds its
    probability in each bin between ``edges``.
    """

    weights: Array
    means: Array
    covariances: Array
    edges: Array | None = None
    masses: Array | None = None

    @property
    def size(self) -> int:
        """The number of coordinates other than the end point."""
        return self.means.shape[1]

    @property
    def _df(self) -> float:
        return max(6.0, self.size)

    @cached_property
    def _roots(self) -> Array:
        return np.array([root_of(covariance) for covariance in self.covariances])

    @cached_property
    def _whiteners(self) -> Array:
        return np.linalg.inv(self._roots).transpose(0, 2, 1)

    @cached_property
    def _constants(self) -> Array:
        df, size = self._df, self.size
        log_gammas = special.gammaln((df + size) / 2) - special.gammaln(df / 2)
        normaliser = log_gammas - size / 2 * np.log(df * np.pi)
        half_log_det = np.log(np.diagonal(self._roots, 0, 1, 2)).sum(axis=1)
        return (normaliser + np.log(self.weights) - half_log_det)[:, None]

    @cached_property
    def _log_histograms(self) -> Array:
        assert self.edges is not None
        return np.pad(
            np.log(self.masses / np.diff(self.edges)), ((0, 0), (1, 1)), constant_values=-np.inf
        )

    def log_joints(self, points: Array) -> Array:
        """Return the log of each component's weight times its density, of shape (K, n)."""
        distances = (((points[:, : self.size] - self.means[:, None]) @ self._whiteners) ** 2).sum(
            axis=2
        )
        joints = self._constants - (self._df + self.size) / 2 * np.log1p(distances / self._df)
        if self.edges is None:
            return joints
        return joints + self._log_histograms[:, np.searchsorted(self.edges, points[:, -1], "right")]

    def log_density(self, points: Array) -> Array:
        return np.logaddexp.reduce(self.log_joints(points), axis=0)

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        """Choose a component for each point, and draw m + L z sqrt(nu / chi-square(nu))."""
        chosen = rng.choice(len(self.weights), size, p=self.weights)
        points = np.empty((size, self.size + (self.edges is not None)))
        for k, root in enumerate(self._roots):
            (rows,) = np.nonzero(chosen == k)
            stretch = np.sqrt(self._df / rng.chisquare(self._df, (len(rows), 1)))
            points[rows, : self.size] = (
                self.means[k] + stretch * rng.standard_normal((len(rows), self.size)) @ root.T
            )
            if self.edges is not None and self.masses is not None:
                points[rows, -1] = np.interp(
                    rng.random(len(rows)), np.append(0.0, np.cumsum(self.masses[k])), self.edges
                )
        return points

    def marginal(self, block: list[int]) -> StudentMixture:
        """Return the marginal distribution of some coordinates, which are given in rising order."""
        smooth = [i for i in block if i < self.size]
        part = replace(
            self, means=self.means[:, smooth], covariances=self.covariances[:, smooth][:, :, smooth]
        )
        return part if len(smooth) < len(block) else replace(part, edges=None, masses=None)


class Proposal:
    """The defensive mixture q = 0.98 * fitted mixture + 0.02 * prior, or the prior alone."""

    def __init__(self, target: Target, mixture: StudentMixture | None) -> None:
        self.target, self.mixture = target, mixture

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        if self.mixture is None:
            return self.target.draw_prior(size, rng)
        points, from_prior = self.mixture.draw(size, rng), rng.random(size) < _PRIOR_WEIGHT
        points[from_prior] = self.target.draw_prior(int(from_prior.sum()), rng)
        return points

    def log_weight(self, points: Array, log_target: Array, log_prior: Array) -> Array:
        """Return the log importance weight, log pi - log q."""
        log_density = log_prior
        if self.mixture is not None:
            log_density = np.logaddexp(
                np.log1p(-_PRIOR_WEIGHT) + self.mixture.log_density(points),
                np.log(_PRIOR_WEIGHT) + log_prior,
            )
        return np.where(log_target > -np.inf, log_target - log_density, -np.inf)
