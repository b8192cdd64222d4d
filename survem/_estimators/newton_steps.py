"""The mathematics of safeguarded Newton-Raphson, for any function that is to be maximised.

At a point with gradient g and Hessian H, the Newton step is d = (-H)⁻¹ g, and the Newton decrement
is λ = sqrt(g'd). The quadratic model of the function predicts a gain of λ²/2. For a log-likelihood,
λ is also the distance to the maximum in standard errors, whatever the parameters' units.

See Boyd and Vandenberghe (2004), Convex Optimization, Section 9.5.
"""

from collections.abc import Callable, Iterator
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from survem._likelihood.sums import Derivatives
from survem._numerics.linalg import equilibrate, solve_definite
from survem._types import Array, Value

#: A function of a point, and of the order of the derivatives that are wanted.
Differentiable = Callable[[Array, int], Derivatives]

#: The default Newton decrement at which a run has converged.
TOLERANCE = 1e-8
#: Rounding can keep the Newton decrement from falling below this.
ROUNDING_FLOOR = 1e-5
#: However loose the tolerance, a longer step than this may be on its way to infinity.
LONGEST_LAST_STEP = 1e-2
#: The most that the first step may change any coordinate.
FIRST_RADIUS = 2.0
#: The proportion of the linear gain that a step must achieve.
ARMIJO = 1e-4
# An eigenvalue of -H, scaled to a unit diagonal, counts as zero below this.
_FLAT = 1e-8


class NewtonStep(NamedTuple):
    """The step d, the decrement λ, and whether -H is positive definite."""

    step: Array
    decrement: float
    definite: bool


def newton_step(at: Derivatives, block: Array | None = None) -> NewtonStep:
    """Return d = (-H)⁻¹ g, in all the coordinates or in a ``block`` of them.

    If -H is not positive definite, its eigenvalues are replaced by their absolute values, so that
    the step still leads uphill.
    """
    if block is not None:
        step = np.zeros(len(at.gradient))
        within = Derivatives(at.value, at.gradient[block], at.hessian[np.ix_(block, block)])
        step[block], decrement, definite = newton_step(within)
        return NewtonStep(step, decrement, definite)
    if not len(at.gradient):
        return NewtonStep(at.gradient, 0.0, True)
    _, step, failed = lapack.dposv(-at.hessian, at.gradient)
    if failed:
        scaled, scales = equilibrate(-at.hessian)
        curvatures, axes = np.linalg.eigh(scaled)
        slopes = (at.gradient / scales) @ axes
        along = slopes / np.maximum(np.abs(curvatures), _FLAT)
        if curvatures[0] < -1e-4 and slopes @ along < 1e-6:
            # At a saddle the gradient shows no way off.
            along[0] = np.copysign(0.1, slopes[0])
        step = axes @ along / scales
    return NewtonStep(step, abs(float(at.gradient @ step)) ** 0.5, not failed)


def stacked_newton_steps(gradients: Array, hessians: Array) -> tuple[Array, Array, Array]:
    """Return d and λ for m gradients (m, p) and Hessians (m, p, p), and which H are regular.

    A Hessian is regular if it is negative definite and not flat.
    """
    scaled, scales = equilibrate(-hessians)
    slopes = gradients / scales
    along, regular = solve_definite(scaled, slopes, _FLAT)
    if not regular.all():
        curvatures, axes = np.linalg.eigh(scaled[~regular])
        parts = np.einsum("mi,mij->mj", slopes[~regular], axes)
        parts /= np.maximum(np.abs(curvatures), _FLAT)
        along[~regular] = np.einsum("mij,mj->mi", axes, parts)
    decrement = np.sqrt(np.abs((slopes * along).sum(axis=1)))
    return along / scales, decrement, regular & (scales.min(axis=1, initial=1.0) >= 1e-6)


def line_search(
    function: Differentiable, x: Array, at: Derivatives, newton: NewtonStep, radius: float
) -> tuple[Array, Derivatives, float] | None:
    """Backtrack until Armijo's condition holds: f(x + t d) ≥ f(x) + c t λ², with c = ``ARMIJO``.

    The first t is 1, or less if a coordinate would move further than ``radius``. The result is the
    new point, its derivatives and the next radius, or None if no t serves. See Nocedal and Wright
    (2006), Numerical Optimization, Algorithm 3.1.
    """
    length, slope = np.abs(newton.step).max(), newton.decrement**2
    t = min(1.0, radius / length) if length else 1.0
    # So near a maximum, rounding hides the gain, and the gradient is the better guide.
    slack = 1e-7 if newton.definite and slope < 1e-7 and length < 1e-3 else rounding(at.value)
    for backtracks in range(50):
        point = x + t * newton.step
        trial = function(point, 0 if backtracks else 2)
        if trial.value >= at.value + ARMIJO * t * slope - slack:
            trial = function(point, 2) if backtracks else trial
            if trial.value > -np.inf:
                return point, trial, max(2 * t * length, FIRST_RADIUS / (2 if backtracks else 1))
        t /= 2 if backtracks < 2 else 4
        if t * length < 1e-15:
            break
    return None


def newton_iterates(
    function: Differentiable,
    x: Array,
    at: Derivatives,
    block: Array | None = None,
    maxiter: float = 60,
) -> Iterator[tuple[Array, Derivatives, NewtonStep]]:
    """Yield each iterate from x onward, with its derivatives and the Newton step from there.

    This is the one safeguarded loop, and its caller decides when it has converged. The iterates
    run out after ``maxiter`` steps, or when the line search fails. An invalid x has none.
    """
    radius = FIRST_RADIUS
    for iteration in count() if at.value > -np.inf else ():
        newton = newton_step(at, block)
        yield x, at, newton
        if iteration >= maxiter or not (found := line_search(function, x, at, newton, radius)):
            return
        x, at, radius = found


def has_converged(
    decrement: Value, previous: Value, length: Value, tol: Value, stuck: bool = False
) -> Any:
    """Test for convergence, where the Hessian is negative definite. Arrays test a stack of runs.

    The decrement λ must be at most ``tol``, or at most ``ROUNDING_FLOOR`` if the run is ``stuck``.
    But λ also tends to 0 on the way to infinity. There it falls only linearly from the
    ``previous`` λ, and the step's ``length``, max |d|, does not shrink, so both are tested too.
    """
    is_rounding = decrement <= ROUNDING_FLOOR
    is_near = (decrement <= tol) | (is_rounding & stuck)
    falls_fast = (decrement <= 0.3 * previous) | is_rounding
    is_short = (length < 100 * tol) | (length < (1e-4 if stuck else 1e-6))
    return is_near & falls_fast & is_short & (length < LONGEST_LAST_STEP)


def is_flat(at: Derivatives) -> bool:
    """Tell whether the Hessian shows no downward curvature in some direction."""
    if not len(at.gradient):
        return False
    scaled, scales = equilibrate(-at.hessian)
    return bool(lapack.dpotrf(scaled - _FLAT * np.eye(len(scales)))[1] or scales.min() < 1e-6)


def approaches_submodel(submodel: float, at: Derivatives, newton: NewtonStep) -> bool:
    """Tell whether a run only nears the log-likelihood of a model in which a proportion is 0.

    On the way there the steps in the proportion's logit tend to 1, and λ² is left to gain. Towards
    a small positive proportion they stay below 1/2.
    """
    gain = newton.decrement**2 / 2
    is_near = newton.definite and gain < 0.01 and at.value < submodel < at.value + 4 * gain
    return bool(is_near and np.abs(newton.step).max() > 0.75)


def rounding(value: Value) -> Value:
    """Return how much of a log-likelihood may be rounding error."""
    return 2e-14 * (abs(value) + 50)
