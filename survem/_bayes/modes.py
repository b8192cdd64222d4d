"""The modes of the posterior, each with its Laplace approximation, where adaptation starts."""

import contextlib
from typing import NamedTuple

import numpy as np

from survem._bayes.target import Target
from survem._errors import DataError, NoMaximumError
from survem._estimators.estimate import maximise, search_of
from survem._estimators.newton_steps import newton_iterates
from survem._estimators.problem import Problem
from survem._estimators.starts import data_starts
from survem._likelihood.sums import Derivatives
from survem._numerics.linalg import inverse
from survem._types import Array

_STEP = 1e-5


class Mode(NamedTuple):
    """A mode, the covariance V around it with any end point held fixed, and its log mass.

    The log mass is Laplace's approximation, log pi + log(det V) / 2, up to a constant.
    """

    point: Array
    covariance: Array
    log_mass: float


def find_modes(target: Target) -> list[Mode]:
    """Return the distinct modes, in falling order of their mass.

    The searches start from the maximum-likelihood estimate, from the starting values of a fit, and
    from the medians of the priors.
    """
    medians = np.array([target.quantile(i, np.array([0.5]))[0] for i in range(target.size)])
    points = np.vstack([target.points(np.array(_starts(target)).reshape(-1, target.size)), medians])
    points = np.where(np.isfinite(points), points, medians)
    modes: dict[tuple[float, float], Mode] = {}
    for theta in target.thetas(points):
        mode = _mode_from(target, theta)
        if mode is not None:
            end = 0.0 if target.end_point is None else mode.point[-1]
            modes[round(mode.log_mass, 1), end] = mode
    if not modes:
        raise DataError(
            "The data are impossible under these priors, or nearly so. Widen the priors, or "
            "check their units."
        )
    return sorted(modes.values(), key=lambda mode: -mode.log_mass)


def _starts(target: Target) -> list[Array]:
    likelihood, starts = target.likelihood, []
    with contextlib.suppress(NoMaximumError):
        starts.append(maximise(likelihood).theta)
    if not likelihood.data.informative.any():
        return starts
    ends = (
        [None]
        if target.end_point is None
        else target.quantile(target.end_point, np.array([0.003, 0.03, 0.15, 0.5, 0.9]))
    )
    for end in ends:
        found = data_starts(
            Problem(likelihood, {} if end is None else {str(likelihood.layout.end_point): end})
        )
        starts += found if end is None else found[:1]
    return [search_of(Problem(likelihood)).relabelled(theta[None, :], theta)[0] for theta in starts]


def _mode_from(target: Target, theta: Array) -> Mode | None:
    """Maximise log L + log prior by Newton-Raphson. None means that the start is impossible.

    The likelihood has exact derivatives by theta. The prior has central differences in the
    sampler's coordinates y, which the Jacobian J = dy / dtheta carries over: the gradient is g' J,
    and the Hessian J' diag(h) J, where a positive second derivative h is left out.
    """
    size = target.size - (target.end_point is not None)
    held, end = tuple(filter(None, [target.layout.end_point])), theta[size:]

    def with_jacobian(x: Array) -> tuple[Array, Array]:
        steps = _STEP * np.eye(target.size)[:size]
        points = target.points(
            np.append(x, end) + np.vstack([np.zeros(target.size), steps, -steps])
        )
        return points[0], (points[1 : size + 1] - points[size + 1 :]).T[:size] / (2 * _STEP)

    def objective(x: Array, order: int) -> Derivatives:
        point, jacobian = with_jacobian(x)
        around = [
            target.log_prior_of(i, y + 1e-4 * np.array([-1, 0, 1]))
            for i, y in enumerate(point[:size])
        ]
        below, here, above = np.reshape(around, (-1, 3)).T
        derivative = (above - below) / 2e-4
        curvature = np.minimum((above - 2 * here + below) / 1e-8, 0.0)
        at = target.likelihood.evaluate(np.append(x, end), order, held)
        gradient = at.gradient[:size] + derivative @ jacobian
        hessian = at.hessian[:size, :size] + (jacobian.T * curvature) @ jacobian
        valid = (
            np.isfinite(at.value + here.sum() + gradient.sum() + hessian.sum())
            and target.allowed(np.append(x, end)[None, :])[0]
        )
        return Derivatives(at.value + here.sum() if valid else -np.inf, gradient, hessian)

    at_start = objective(theta[:size], 2)
    if at_start.value == -np.inf:
        return None
    for iterate in newton_iterates(objective, theta[:size], at_start):
        x, at, newton = iterate
        if newton.definite and newton.decrement < 0.02:
            break
    point, jacobian = with_jacobian(x)
    covariance = inverse(-at.hessian)
    if not np.isfinite(covariance).all():
        covariance = np.diag(1 / np.maximum(np.abs(np.diagonal(at.hessian)), 0.1))
    covariance = jacobian @ covariance @ jacobian.T
    return Mode(point, covariance, at.value + np.linalg.slogdet(covariance)[1] / 2)
