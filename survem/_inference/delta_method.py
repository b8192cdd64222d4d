"""The delta method: Var g(theta) = G V G', where G is the Jacobian of g at the estimate.

An end point or a parameter at infinity has no finite variance. The products here let such a
variance reach only the quantities that depend on that parameter, where 0 * inf would spoil them
all.
"""

import numpy as np
from scipy import special
from statsmodels.stats._delta_method import NonlinearDeltaCov

from survem._errors import quietly, require_probability
from survem._likelihood.layout import Layout
from survem._types import Array


def _split(covariance: Array) -> tuple[Array, Array]:
    """Return the covariance with zeros for its non-finite variances, and their positions."""
    odd = ~np.isfinite(np.diagonal(covariance))
    return np.where(np.diag(odd), 0.0, covariance), np.flatnonzero(odd)


def combined_covariance(left: Array, covariance: Array, right: Array) -> Array:
    """Return left @ covariance @ right.T. A non-finite variance reaches only what uses it."""
    finite, odd = _split(covariance)
    result = left @ finite @ right.T
    for position in odd:
        uses = np.multiply.outer(left[..., position], right[..., position])
        result = result + np.where(uses != 0, uses * covariance[position, position], 0.0)
    return result


class DeltaMethod(NonlinearDeltaCov):
    """statsmodels' delta method, in which a non-finite variance reaches only what uses it."""

    @quietly
    def cov(self) -> Array:
        """Return the covariance of the function's values."""
        gradient = self.grad()
        return combined_covariance(gradient, self.cov_params, gradient)

    @quietly
    def var(self) -> Array:
        """Return the variance of each of the function's values."""
        gradient, (finite, odd) = self.grad(), _split(self.cov_params)
        uses = gradient[..., odd]
        rest = np.where(uses != 0, uses**2 * np.diagonal(self.cov_params)[odd], 0.0)
        return ((gradient @ finite * gradient).sum(axis=-1) + rest.sum(axis=-1)).T


def normal_quantile(alpha: float, sides: int = 2) -> float:
    """Return z = Phi^-1(1 - alpha / sides), for a confidence level of 1 - alpha."""
    require_probability("alpha", alpha)
    return float(-special.ndtri(alpha / sides))


class NormalLimit:
    """Wald standard errors and intervals of ``params``, for one estimate or a stack of them.

    ``theta`` has the shape (..., p), and ``covariance`` (..., p, p). With J = d eta / d theta, the
    link values eta have the covariance J V J'. A parameter g(eta) has the standard error g'(eta)
    se(eta).
    """

    def __init__(self, layout: Layout, theta: Array, covariance: Array) -> None:
        self._layout, self.link_scale = layout, layout.link_scale(theta)
        # Each row of J is scaled to 1, since a variance may overflow where its root does not.
        jacobian = layout.link_scale_derivatives(theta)[0]
        self._sizes = np.abs(jacobian).max(axis=-1, initial=1e-320)
        self._directions = jacobian / self._sizes[..., None]
        variances = ((self._directions @ covariance) * self._directions).sum(axis=-1)
        self.link_scale_se = self._sizes * np.sqrt(variances)
        #: The derivative of each of ``params`` by its link value.
        self._link_derivatives = layout.link_derivatives(self.link_scale)[0]

    @property
    def bse(self) -> Array:
        """The standard errors of ``params``."""
        return self._link_derivatives * self.link_scale_se

    def end(self, z: float, method: str) -> Array:
        """Return g(eta + z se(eta)), or for ``"wald"`` the symmetric limit params + z bse."""
        if method == "wald":
            return self._layout.unlink(self.link_scale) + z * self.bse
        return self._layout.unlink(self.link_scale + z * self.link_scale_se)

    def on_params_scale(self, covariance: Array, regular: Array | bool = True) -> Array:
        """Convert a covariance of theta, with zeros for the parameters that are not regular."""
        sizes = np.where(regular, self._link_derivatives * self._sizes, 0.0)
        directions = self._directions
        converted = directions @ covariance @ directions.swapaxes(-1, -2)
        converted = converted * sizes[..., None] * sizes[..., None, :]
        return converted / 2 + converted.swapaxes(-1, -2) / 2


def standard_error(gradients: Array, covariance: Array) -> Array:
    """Return sqrt(g' V g), for gradients g of shape (..., p)."""
    return np.sqrt(np.maximum(((gradients @ covariance) * gradients).sum(axis=-1), 0.0))
