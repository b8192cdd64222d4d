"""Accelerated EM, which wraps the E-step and the M-step of ``em`` in three ways.

QN2 (Jamshidian and Jennrich, 1997) lengthens the steps. Near the maximum, EM's step is about
I_complete⁻¹ g for the observed score g, whereas Newton's is I_observed⁻¹ g. QN2 learns the
difference S of those two inverses from successive steps, and searches along (EM's step) + S g.

By Fisher's identity, the gradient of Q(x' | x) at x' = x is the observed score g, which needs no
E-step. An E-step thus supplies only the shape of Q, for which a coarse quadrature rule is enough.

For the same reason, iterates that lie close together share one E-step. Each maximises the quadratic
that has its own g and the curvature of that Q, as in the EM gradient algorithm of Lange (1995).
"""

import numpy as np

from survem._estimators.em import EMRun, m_step
from survem._estimators.newton_steps import FIRST_RADIUS, newton_step, rounding
from survem._estimators.problem import Objective, Problem
from survem._estimators.run import DEFAULTS, Control, Run
from survem._likelihood.expectation import e_step
from survem._likelihood.sums import Derivatives
from survem._numerics.quadrature import COARSE, CRUDE
from survem._types import Array

_MAXITER = 1_000
# A coarse Q holds only near the E-step, and where it is level its correction leads on for ever.
_COARSE_TOLERANCE, _COARSE_REACH = 0.1, 4.0
# Many rows take a cruder rule, unless their score for each unit shows that the maximum is far off.
_MANY_ROWS, _LARGE_SCORE = 2_000, 2.0
# Within this distance of an E-step, Q is all but quadratic, and its curvature hardly changes.
_NEAR = 0.2


def accelerated_em(
    problem: Problem, start: Array, control: Control = DEFAULTS, *, ecm: bool = False
) -> Run:
    """Maximise the likelihood by EM or ECM with QN2. If QN2 finds no gain, EM's own step stands."""
    run = EMRun(problem, start, control, ecm, _MAXITER)
    steps, qn2 = _EMSteps(run), _QN2(run)
    while not run.is_over():
        step = steps.step()
        run.accept(qn2.lengthen(step) or run.uphill(step))
    return run.finish()


class _EMSteps:
    """The changes that an E-step and an M-step make, given the observed score g."""

    def __init__(self, run: EMRun) -> None:
        self._run = run
        #: The point of the last E-step, and the Hessian C of Q there.
        self._last: tuple[Array, Array] | None = None

    def step(self) -> Array:
        """Return EM's step from the run's last iterate."""
        step = self._on_quadratic()
        return self._after_e_step() if step is None else step

    def _on_quadratic(self) -> Array | None:
        """Maximise g'd + d'Cd / 2 over each block of the step d in turn, if that stands for Q.

        It does if the step begins and ends near the last E-step: both in each coordinate, and in
        the standard errors that one unit's complete data would give.
        """
        if self._last is None:
            return None
        run, (origin, curvature) = self._run, self._last
        step = np.zeros(len(origin))
        for block in run.blocks:
            slope = run.observed.gradient + curvature @ step
            step += newton_step(Derivatives(0.0, slope, curvature), block).step
        for move in (run.point - origin, run.point + step - origin):
            squared = abs(move @ curvature @ move) / run.likelihood.n_units
            if not max(np.abs(move).max(initial=0.0), squared**0.5) < _NEAR:
                return None
        return step

    def _after_e_step(self) -> Array:
        """Maximise Q(x' | x) + (g - ∇Q(x | x))'(x' - x), with Q from a coarse quadrature rule.

        The added term would be zero under an exact rule. With it, the fixed points are those with
        g = 0, however coarse the rule.
        """
        run, x = self._run, self._run.point
        likelihood, score = run.likelihood, run.observed.gradient
        is_far = np.abs(score).max(initial=0.0) / likelihood.n_units > _LARGE_SCORE
        rules = CRUDE if likelihood.size > _MANY_ROWS and not is_far else COARSE
        expectation = e_step(likelihood, run.theta, rules)
        q = Objective(run.coordinates, expectation.evaluate)
        at = q(x, 2)
        if at.value == -np.inf:
            return np.zeros(len(x))
        correction = score - at.gradient if expectation.anything_missing else np.zeros(len(x))

        def corrected(new: Array, order: int) -> Derivatives:
            value, gradient, hessian = at if new is x else q(new, order)
            # Without derivatives, the gradient is a placeholder that has the length of theta.
            gradient = gradient + correction if order else gradient
            return Derivatives(value + correction @ (new - x), gradient, hessian)

        if not expectation.anything_missing:
            return m_step(corrected, x, run.blocks, likelihood.n_units) - x
        self._last = x, at.hessian
        if (step := self._on_quadratic()) is not None:
            return step
        limits = _COARSE_TOLERANCE, _COARSE_REACH
        return m_step(corrected, x, run.blocks, likelihood.n_units, *limits) - x


class _QN2:
    """The matrix S (p, p), and the search along the direction that it gives."""

    def __init__(self, run: EMRun) -> None:
        self._run = run
        self._s = np.zeros((run.coordinates.size,) * 2)
        self._previous: tuple[Array, Array, Array] | None = None

    def lengthen(self, em_step: Array) -> tuple[Array, Derivatives] | None:
        """Return a higher point along em_step + S g. If there is none, S starts again from 0."""
        x, score = self._run.point, self._run.observed.gradient
        previous, self._previous = self._previous, (x, score, em_step)
        if previous is None:
            return None
        self._update(x - previous[0], previous[1] - score, previous[2] - em_step)
        direction = em_step + self._s @ score
        if score @ direction > 0 and (
            found := self._line_search(direction, max(FIRST_RADIUS, np.abs(em_step).max()))
        ):
            return found
        self._s[:] = 0.0
        return None

    def _update(self, dx: Array, dg: Array, de: Array) -> None:
        """Update S, given the move dx, and the falls dg in the score and de in EM's step.

        This is the BFGS update of the whole inverse information, of which EM supplies one part.
        With v = de + S dg, it adds to S

            [(1 + dg'v / dg'dx) dx dx' - v dx' - dx v'] / dg'dx.
        """
        curvature = dx @ dg
        if curvature > 0:
            v = de + self._s @ dg
            cross, own = np.outer(v, dx), (1 + dg @ v / curvature) * np.outer(dx, dx)
            self._s += (own - cross - cross.T) / curvature

    def _line_search(self, direction: Array, radius: float) -> tuple[Array, Derivatives] | None:
        """Look for a higher point x + t d that meets Wolfe's curvature condition, by secant steps.

        The condition is that the slope along d has fallen to less than half its size at x.
        """
        x, at = self._run.point, self._run.observed
        slope, longest = at.gradient @ direction, radius / np.abs(direction).max()
        low, low_slope, high, best = 0.0, slope, np.inf, None
        t, floor = min(1.0, longest), at.value - rounding(at.value)
        for _ in range(12):
            trial = self._run.objective(x + t * direction, 1)
            new_slope = trial.gradient @ direction
            if higher := trial.value >= floor:
                best = x + t * direction, trial
                floor = max(floor, trial.value - rounding(at.value))
                if abs(new_slope) < 0.5 * slope or (new_slope > 0 and t >= longest):
                    break
            valid = trial.value > -np.inf and new_slope < low_slope
            secant = low + (t - low) * low_slope / (low_slope - new_slope) if valid else np.inf
            if higher and new_slope > 0:
                low, low_slope = t, new_slope
                t = min(secant, 30 * t, longest, (t + high) / 2)
            else:
                high, width = t, t - low
                t = np.clip(secant, low + 0.1 * width, low + (0.9 if valid else 0.25) * width)
        return best
