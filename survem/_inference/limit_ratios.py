"""Profile intervals of time ratios and hazard ratios whose coefficients are at infinity."""

from collections.abc import Callable, Mapping

import numpy as np

from survem._inference.delta_method import normal_quantile
from survem._inference.limit_fit import LimitFit
from survem._inference.signed_root import warn_if_robust
from survem._likelihood.sums import Derivatives
from survem._numerics.autodiff import Jet
from survem._types import Array

#: Gives each log ratio by its label, with two derivatives, from ``link_scale``.
LogRatios = Callable[[Array], Mapping[str, Jet]]


class _OfRatios:
    """The hypotheses c(theta) = a log ratio - its value, such as -shape * coefficient - value."""

    def __init__(self, fit: LimitFit, log_ratios: LogRatios) -> None:
        interior, self._log_ratios = fit.interior, log_ratios
        self._layout, self._parameters = interior.layout, interior.hypotheses
        jets = log_ratios(interior.link_scale).values()
        self.start = np.array([each.value for each in jets])
        errors = interior.hypotheses.se
        self.se = np.array([sum(abs(g) * errors[i] for i, g in x.grad.items()) for x in jets])

    def excess(self, thetas: Array, indices: Array, values: Array, order: int) -> Derivatives:
        lines = [self._of_one(*each, order) for each in zip(thetas, indices, strict=True)]
        found, gradients, hessians = map(np.array, zip(*lines, strict=True))
        return Derivatives(found - values, gradients, hessians)

    def _of_one(self, theta: Array, index: int, order: int) -> Derivatives:
        """Apply the chain rule, from the few link values that a ratio reads to theta."""
        jet = list(self._log_ratios(self._layout.link_scale(theta)).values())[index]
        read = np.array(list(jet.grad))
        thetas = np.tile(theta, (len(read), 1))
        links = self._parameters.excess(thetas, read, np.zeros(len(read)), order)
        slopes, hess = np.array(list(jet.grad.values()), float), jet.hess or {}
        curvature = np.array([[hess.get((min(i, j), max(i, j)), 0.0) for j in read] for i in read])
        hessian = links.gradient.T @ curvature @ links.gradient
        hessian += np.tensordot(slopes, links.hessian, 1)
        return Derivatives(jet.value, slopes @ links.gradient, hessian)


def receding_ratios(fit: LimitFit, log_ratios: LogRatios, alpha: float) -> tuple[Array, Array]:
    """Return which ratios recede, and the profile intervals of their logs, of shape (ratios, 2)."""
    jets = list(log_ratios(fit.link_scale).values())
    recedes = np.array([fit.receding[list(each.grad)].any() for each in jets])
    limits = np.array([each.value for each in jets])
    ends = np.tile([-np.inf, np.inf], (len(jets), 1))
    lines, sides = np.nonzero((ends != limits[:, None]) & np.isinf(limits)[:, None])
    if len(lines) and fit.at_maximum and not fit.data.sampled:
        warn_if_robust([fit.cov_type], "The interval of an infinite ratio", "The others use")
        levels = normal_quantile(alpha) * (1 - 2.0 * sides)
        ends[lines, sides] = fit.signed_root.solve(_OfRatios(fit, log_ratios), lines, levels).values
    return recedes, ends[recedes]
