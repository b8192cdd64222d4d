"""The likelihood and its derivatives on the scale of ``params``."""

import numpy as np

from survem._likelihood.layout import Layout
from survem._likelihood.likelihood import Likelihood
from survem._numerics.links import LOG, LOGIT
from survem._types import Array

# This far inside on the link scale, one-sided derivatives keep about eight digits.
_NEAR_BOUNDARY = 18.0


class NaturalScale:
    """Converts derivatives by theta, at one theta, to derivatives by ``params``.

    With J = d theta / d params, a gradient g becomes J' g, and a Hessian H becomes
    J' H J + sum_k g_k d2 theta_k / d params2.
    """

    def __init__(self, layout: Layout, theta: Array) -> None:
        self.theta = theta = _just_inside(layout, theta)
        self._slopes, curvatures = layout.link_derivatives(layout.link_scale(theta))
        by_link_scale, self._hessians = layout.theta_derivatives(theta)
        self._jacobian, self._curvature = by_link_scale / self._slopes, curvatures / self._slopes

    def gradient(self, by_theta: Array) -> Array:
        """Convert a gradient, or a stack with one to a line."""
        return by_theta @ self._jacobian

    def hessian(self, by_theta: Array, gradient: Array | None = None) -> Array:
        """Convert a Hessian with its gradient by theta, or else a variance of scores."""
        hessian = self._jacobian.T @ by_theta @ self._jacobian
        if gradient is not None:
            hessian -= np.diag(self.gradient(gradient) * self._curvature / self._slopes)
            for i, by_link_scale in self._hessians.items():
                hessian += gradient[i] * by_link_scale / self._slopes / self._slopes[:, None]
        return (hessian + hessian.T) / 2


def _just_inside(layout: Layout, theta: Array) -> Array:
    if np.isfinite(theta).all():
        return theta
    # A rate has no size of its own, so it is small only beside the others.
    levels = layout.levels(theta)
    rates = [levels[p.name] for p, *_ in layout.slots if p.at_zero is not None and p.link == LOG]
    centres = np.array(
        [
            0.0 if link == LOGIT else max(filter(np.isfinite, rates), default=0.0)
            for link in layout.links
        ]
    )
    return np.where(np.isinf(theta), centres + np.sign(theta) * _NEAR_BOUNDARY, theta)


def by_row(likelihood: Likelihood, theta: Array, order: int) -> Array:
    """Return each row's log-likelihood or score, counts included, so that they sum to the total.

    Units that have no row are shared among the rows in proportion to their counts.
    """
    values, scores, counts = likelihood.by_unit(theta, order)
    terms = scores if order else values[:, None]
    shared = terms[-1] * counts[-1] / counts[:-1].sum()
    return (terms[:-1] + shared) * counts[:-1, None]
