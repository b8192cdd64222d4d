"""What the tests of the papers share. The mathematics here uses NumPy and SciPy alone."""

import numpy as np
import pytest
from scipy import optimize, special
from statsmodels.tools.sm_exceptions import ConvergenceWarning


def assert_same_iterates(model, start, step, loglike, method="em", n_iterations=2, **options):
    """Check survem's first unaccelerated iterates against `step`, and their `loglike`.

    `start` maps names to values. `step` and `loglike` take those values in the same order.
    """
    with pytest.warns(ConvergenceWarning):
        fit = model.fit(method, start, n_iterations, accelerate=False, search=False, **options)
    expected = [list(start.values())]
    for _ in range(n_iterations):
        expected.append(step(*expected[-1]))
    np.testing.assert_allclose(fit.history[list(start)], expected, rtol=1e-8)
    np.testing.assert_allclose(fit.history["llf"], [loglike(*at) for at in expected], rtol=1e-8)


def argmax(function, start):
    """Maximise a function of positive arguments, by solving for a zero of its gradient."""

    def gradient(logs):
        # A complex step gives a derivative without the rounding error of a difference.
        steps = 1e-30j * np.eye(len(logs))
        return np.array([function(*np.exp(logs + step)).imag for step in steps]) * 1e30

    with np.errstate(all="ignore"):
        near = optimize.minimize(
            lambda logs: -function(*np.exp(logs)), np.log(start), method="Nelder-Mead"
        )
    found = optimize.root(gradient, near.x, tol=1e-12)
    assert np.abs(found.fun).max() < 1e-8
    return np.exp(found.x)


def weibull_log_pdf(t, scale, shape):
    return np.log(shape / scale) + (shape - 1) * np.log(t / scale) - (t / scale) ** shape


def weighted_weibull(t, weights):
    """Return the scale and the shape that maximise the sum of weights * log f(t)."""

    def profile_score(shape):
        tilted = weights * t**shape
        return 1 / shape + (weights / weights.sum() - tilted / tilted.sum()) @ np.log(t)

    shape = optimize.brentq(profile_score, 0.05, 50, xtol=1e-14)
    return np.average(t**shape, weights=weights) ** (1 / shape), shape


def lifetimes_within(log_pdf, lower, upper=np.inf):
    """Return a grid of lifetimes, and their probabilities given lower < T <= upper.

    This is the trapezoidal rule after a change of variable, which is not survem's quadrature.
    """
    if upper == np.inf:
        gap = np.exp(np.arange(-30, 8, 0.05))
        t, stretch = lower + gap, gap
    else:
        x = np.arange(-35, 35, 0.25)
        t, stretch = lower + (upper - lower) * special.expit(x), 1 / np.cosh(x / 2) ** 2
    with np.errstate(over="ignore"):
        mass = np.exp(log_pdf(t)) * stretch
    kept = mass > 1e-20 * mass.sum()
    return t[kept], mass[kept] / mass.sum()
