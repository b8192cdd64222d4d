"""EM and ECM, plain or with Jamshidian and Jennrich's quasi-Newton acceleration (QN2)."""

from collections.abc import Callable

import numpy as np

from survem._estimators.newton import FIRST_RADIUS, line_search
from survem._estimators.problem import FreeCoordinates, Objective, Problem
from survem._estimators.run import DEFAULTS, Control, End, Run, newton_step, rounding
from survem._likelihood.expectation import e_step
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.sampling import LARGE
from survem._likelihood.sums import Derivatives
from survem._numerics.quadrature import COARSE, CRUDE, FINE
from survem._numerics.reparameterisation import Reparameterisation
from survem._types import Array

MAXITER, PLAIN_MAXITER = 1_000, 20_000

# An M-step ends with a Newton step of at most this size, whose error is its square.
_EXACT_M_STEP, _ROUGH_M_STEP = 1e-7, 0.1
# A rough Q holds only near the E-step, and where it is level its tilt would lead on for ever.
_ROUGH_REACH = 4.0
_NEAR = 0.1


def em(
    problem: Problem,
    start: Array,
    control: Control = DEFAULTS,
    *,
    ecm: bool = False,
    accelerate: bool = True,
) -> Run:
    """Maximise by E-steps and M-steps. ``ecm`` maximises one parameter at a time."""
    likelihood, maxiter = problem.likelihood, control.maxiter
    coordinates = (
        FreeCoordinates(problem, likelihood.on_subsample(_for_ecm)) if ecm else problem.coordinates
    )
    blocks = coordinates.blocks() if ecm else [np.arange(coordinates.size)]
    run = Run(Objective(coordinates), start, control)
    tol = run.tol
    maxiter = (MAXITER if accelerate else PLAIN_MAXITER) if maxiter is None else maxiter
    accelerator = _Accelerator(run.objective) if accelerate else None
    at, near, stalls = run.begin(1), False, 0
    while run.running:
        x, last = run.points[-1], len(run.points) > maxiter
        if near or last or stalls:
            # Small steps prove nothing: the test is the distance that the curvature says is left.
            curved = run.objective(x, 2)
            run.check_convergence(curved, newton_step(curved), stuck=stalls > 2, quadratic=False)
            if run.running and stalls > 8:
                run.end = End.STALLED
            if last or not run.running:
                break
        step = _em_step(coordinates, x, at, blocks, rough=accelerate)
        found = (
            accelerator.advance(x, at, step)
            if accelerator
            else _plain_advance(run.objective, x, at, step)
        )
        if found is None:
            stalls += 3
            continue
        point, following = found
        idle = np.abs(point - x).max(initial=0.0) < 1e-13 * (1 + np.abs(x).max(initial=0.0))
        near = abs(following.gradient @ (point - x)) < (1e-4 * tol if accelerate else 100 * tol**2)
        near = near or abs(following.gradient @ (point - x)) < 1e-9 * abs(at.gradient @ (point - x))
        stalls, at = stalls + 1 if idle else 0, following
        run.move(point, at.value)
    return run.finish()


def _for_ecm(likelihood: Likelihood) -> list[Reparameterisation]:
    return likelihood.law.reparameterisations(likelihood.baseline, ecm=True)


def _em_step(
    coordinates: FreeCoordinates, x: Array, observed: Derivatives, blocks: list[Array], rough: bool
) -> Array:
    """Take one E-step and one M-step, and return the change."""
    likelihood = coordinates.likelihood
    score_per_unit = np.abs(observed.gradient).max(initial=0.0) / likelihood.n_units
    near = likelihood.size > LARGE and score_per_unit < _NEAR
    rules = (CRUDE if near else COARSE) if rough else FINE
    expectation = e_step(likelihood, coordinates.theta(x), rules)
    q = Objective(coordinates, expectation.evaluate)
    at = q(x, 2)
    if at.value == -np.inf:
        return np.zeros(len(x))
    rough = rough and expectation.anything_missing
    # By Fisher's identity Q has the observed score at x, which removes a coarse rule's bias.
    tilt = observed.gradient - at.gradient if rough else np.zeros(len(x))

    def tilted(point: Array, order: int) -> Derivatives:
        raw = at if point is x else q(point, order)
        return Derivatives(
            raw.value + tilt @ (point - x), raw.gradient + tilt if order else tilt, raw.hessian
        )

    point = x
    for block in blocks:
        point = _maximise(tilted, point, block, rough, likelihood.n_units)
    return point - x


def _maximise(
    q: Callable[[Array, int], Derivatives], x: Array, block: Array, rough: bool, n_units: float
) -> Array:
    """Maximise Q over one block of coordinates, by Newton's method on Q."""
    at, radius, origin = q(x, 2), FIRST_RADIUS, x
    for _ in range(60):
        if at.value == -np.inf or (rough and np.abs(x - origin).max(initial=0.0) > _ROUGH_REACH):
            break
        within = newton_step(
            Derivatives(at.value, at.gradient[block], at.hessian[np.ix_(block, block)])
        )
        step = np.zeros(len(x))
        step[block] = within.step
        size = max(np.abs(step).max(initial=0.0), within.decrement / n_units**0.5)
        if within.definite and size < (_ROUGH_M_STEP if rough else _EXACT_M_STEP):
            return x + step
        found = line_search(q, x, at, within._replace(step=step), radius)
        if found is None:
            break
        x, at, radius = found
    return x


def _plain_advance(
    objective: Objective, x: Array, at: Derivatives, step: Array
) -> tuple[Array, Derivatives] | None:
    """Take EM's step. Only rounding can make it descend, and it is then shortened."""
    for share in 0.5 ** np.arange(8):
        trial = objective(x + share * step, 1)
        if trial.value >= at.value - rounding(at.value):
            return x + share * step, trial
    return None


class _Accelerator:
    """Learns, from successive EM steps and scores, what each EM step falls short by."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._shortfall = np.zeros((objective.coordinates.size,) * 2)
        self._previous: tuple[Array, Array, Array] | None = None

    def advance(self, x: Array, at: Derivatives, step: Array) -> tuple[Array, Derivatives] | None:
        """Return a point at least as high as x, with its evaluation."""
        first = self._previous is None
        self._learn(x, at.gradient, step)
        direction = step + self._shortfall @ at.gradient
        if not first and at.gradient @ direction > 0:
            found = self._search(x, at, direction, max(FIRST_RADIUS, np.abs(step).max()))
            if found is not None:
                return found
        self._shortfall[:] = 0.0
        return _plain_advance(self._objective, x, at, step)

    def _learn(self, x: Array, score: Array, step: Array) -> None:
        previous, self._previous = self._previous, (x, score, step)
        if previous is None:
            return
        moved, fall = x - previous[0], previous[1] - score
        curvature = moved @ fall
        if not curvature > 0:
            return
        # The BFGS update of the whole inverse curvature, of which EM supplies one part.
        predicted = previous[2] - step + self._shortfall @ fall
        cross = np.outer(predicted, moved)
        own = (1 + fall @ predicted / curvature) * np.outer(moved, moved)
        self._shortfall += (own - cross - cross.T) / curvature

    def _search(
        self, x: Array, at: Derivatives, direction: Array, radius: float
    ) -> tuple[Array, Derivatives] | None:
        """Look along a direction for a higher point where the slope has mostly gone."""
        slope, longest = at.gradient @ direction, radius / np.abs(direction).max()
        low, low_slope, high, best = 0.0, slope, np.inf, None
        share, floor = min(1.0, longest), at.value - rounding(at.value)
        for _ in range(12):
            trial = self._objective(x + share * direction, 1)
            new_slope = trial.gradient @ direction
            higher = trial.value >= floor
            if higher:
                best, floor = (
                    (x + share * direction, trial),
                    max(floor, trial.value - rounding(at.value)),
                )
                if abs(new_slope) < 0.5 * slope or (new_slope > 0 and share >= longest):
                    break
            valid = trial.value > -np.inf and new_slope < low_slope
            secant = low + (share - low) * low_slope / (low_slope - new_slope) if valid else np.inf
            if higher and new_slope > 0:
                low, low_slope = share, new_slope
                share = min(secant, 30 * share, longest, (share + high) / 2)
            else:
                high = share
                share = np.clip(
                    secant, low + 0.1 * (high - low), low + (0.9 if valid else 0.25) * (high - low)
                )
        return best
