"""Newton-Raphson: with a limit on each step and a line search, or as the textbooks give it."""

import numpy as np

from survem._estimators.covariance import free_entries
from survem._estimators.newton_steps import approaches_submodel, newton_iterates, newton_step
from survem._estimators.problem import FreeCoordinates, Objective, Problem
from survem._estimators.run import DEFAULTS, Control, End, Run
from survem._likelihood.natural import NaturalScale
from survem._numerics.linalg import equilibrate
from survem._types import Array

MAXITER = 300


def newton(problem: Problem, start: Array, control: Control = DEFAULTS) -> Run:
    """Maximise the observed log-likelihood from a start."""
    run = Run(Objective(problem.coordinates), start, control)
    return continue_newton(run, MAXITER if control.maxiter is None else control.maxiter)


def continue_newton(run: Run, maxiter: int = MAXITER, submodel: float = -np.inf) -> Run:
    """Take safeguarded Newton steps from a run's last iterate.

    The run is given up if it only approaches ``submodel``, the log-likelihood of a simpler model.
    """
    start = run.point
    first = run.objective(start) if run.values else run.begin(2)
    for x, at, step in newton_iterates(run.objective, start, first, maxiter=np.inf):
        if x is not start:
            run.move(x, at.value)
        if run.running:
            run.check_convergence(at, step)
        if run.running and approaches_submodel(submodel, at, step):
            run.end = End.ESCAPED
        if not run.running or len(run.points) > maxiter:
            return run.finish()
    if first.value > -np.inf:
        # The line search failed, which rounding can cause at a maximum.
        run.check_convergence(at, step, stuck=True)
    run.end = End.ESCAPED if run.running else run.end
    return run.finish()


def textbook_newton(problem: Problem, start: Array, control: Control = DEFAULTS) -> Run:
    """Iterate params ← params + (-H)⁻¹ g, with no safeguard, wherever that leads.

    The score g and the Hessian H are those by ``params``, not by their links.
    """
    coordinates, layout = FreeCoordinates(problem, ()), problem.likelihood.layout
    run, free = Run(Objective(coordinates), start, control), free_entries(layout, coordinates.held)
    maxiter = MAXITER if control.maxiter is None else control.maxiter
    at = run.begin(2)
    while run.running:
        run.check_convergence(at, newton_step(at))
        if not run.running or len(run.points) > maxiter:
            break
        raw, scale = run.objective.by_theta(run.point), NaturalScale(layout, run.theta)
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
