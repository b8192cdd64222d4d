"""Newton-Raphson: with a limit on each step and a line search, or as the textbooks give it."""

from collections.abc import Callable

import numpy as np

from survem._estimators.covariance import free_entries
from survem._estimators.problem import FreeCoordinates, Objective, Problem
from survem._estimators.run import (
    DEFAULTS,
    Control,
    End,
    NewtonStep,
    Run,
    approaches_submodel,
    newton_step,
    rounding,
)
from survem._likelihood.natural import NaturalScale
from survem._likelihood.sums import Derivatives
from survem._numerics.linalg import equilibrate
from survem._types import Array

MAXITER = 300
FIRST_RADIUS = 2.0


def line_search(
    objective: Callable[[Array, int], Derivatives],
    x: Array,
    at: Derivatives,
    direction: NewtonStep,
    radius: float,
) -> tuple[Array, Derivatives, float] | None:
    """Return a higher point, its evaluation and the next radius, or None if there is none."""
    length, gain = np.abs(direction.step).max(), direction.decrement**2
    share = min(1.0, radius / length) if length else 1.0
    # So near a maximum, rounding hides the gain, and the gradient is the better guide.
    slack = 1e-7 if direction.definite and gain < 1e-7 and length < 1e-3 else rounding(at.value)
    for attempt in range(50):
        point = x + share * direction.step
        trial = objective(point, 0 if attempt else 2)
        if trial.value >= at.value + 1e-4 * share * gain - slack:
            trial = objective(point, 2) if attempt else trial
            if trial.value > -np.inf:
                return point, trial, max(2 * share * length, FIRST_RADIUS / (2 if attempt else 1))
        share /= 2 if attempt < 2 else 4
        if share * length < 1e-15:
            break
    return None


def newton(problem: Problem, start: Array, control: Control = DEFAULTS) -> Run:
    """Maximise the observed log-likelihood from a start."""
    run = Run(Objective(problem.coordinates), start, control)
    return continue_newton(run, MAXITER if control.maxiter is None else control.maxiter)


def continue_newton(run: Run, maxiter: int = MAXITER, floor: float = -np.inf) -> Run:
    """Take Newton's steps from a run's last iterate, until it ends or nears the floor."""
    at, radius = run.objective(run.points[-1]) if run.values else run.begin(2), FIRST_RADIUS
    while run.running:
        direction = newton_step(at)
        run.check_convergence(at, direction)
        if run.running and approaches_submodel(floor, at, direction):
            run.end = End.ESCAPED
        if not run.running or len(run.points) > maxiter:
            break
        found = line_search(run.objective, run.points[-1], at, direction, radius)
        if found is None:
            run.check_convergence(at, direction, stuck=True)
            run.end = End.ESCAPED if run.running else run.end
            break
        point, at, radius = found
        run.move(point, at.value)
    return run.finish()


def textbook_newton(problem: Problem, start: Array, control: Control = DEFAULTS) -> Run:
    """Take full steps on the scale of ``params``, wherever they lead."""
    coordinates, layout = FreeCoordinates(problem, ()), problem.likelihood.layout
    run, free = Run(Objective(coordinates), start, control), free_entries(layout, coordinates.held)
    maxiter = MAXITER if control.maxiter is None else control.maxiter
    at = run.begin(2)
    while run.running:
        run.check_convergence(at, newton_step(at))
        if not run.running or len(run.points) > maxiter:
            break
        raw, scale = run.objective.by_theta(run.points[-1]), NaturalScale(layout, run.theta)
        scaled, sizes = equilibrate(-scale.hessian(raw.hessian, raw.gradient)[np.ix_(free, free)])
        params = layout.params(run.theta)
        try:
            params[free] += (
                np.linalg.solve(scaled, scale.gradient(raw.gradient)[free] / sizes) / sizes
            )
        except np.linalg.LinAlgError:
            run.end = End.FLAT
            break
        point = coordinates.of(layout.theta(params))
        at = run.objective(point, 2)
        if at.value == -np.inf:
            run.end, run.overshoot = End.DIVERGED, params
        else:
            run.move(point, at.value)
    return run.finish()
