"""statsmodels' general optimisers, with the same test of convergence as our own."""

from typing import Any

import numpy as np
from statsmodels.base.model import GenericLikelihoodModel, LikelihoodModel

from survem._estimators.newton_steps import newton_step
from survem._estimators.problem import Objective, Problem
from survem._estimators.run import Control, Run
from survem._numerics.linalg import equilibrate
from survem._types import Array

#: Their own defaults stop several digits short of the maximum.
OPTIONS: dict[str, dict[str, Any]] = {
    "bfgs": {"gtol": 1e-8},
    "lbfgs": {"pgtol": 1e-8, "factr": 10.0},
    "cg": {"gtol": 1e-8},
    "ncg": {"avextol": 1e-9},
    "nm": {"xtol": 1e-7, "ftol": 1e-12, "maxfun": 200_000},
    "powell": {"xtol": 1e-9, "ftol": 1e-15, "maxfun": 200_000},
    "basinhopping": {
        "niter": 10,
        "seed": 0,
        "minimizer": {"method": "L-BFGS-B", "options": {"gtol": 1e-8, "ftol": 1e-15}},
    },
    "minimize": {"gtol": 1e-8},
}

# Those that use no derivatives cannot come much nearer than this, in standard errors.
_TOLERANCE = 1e-4
_MAXITER = 20_000


def optimise(
    problem: Problem,
    start: Array,
    control: Control,
    *,
    method: str,
    options: dict[str, Any],
) -> Run:
    """Maximise with one of statsmodels' optimisers, in units of about one standard error."""
    run = Run(Objective(problem.coordinates), start, control, _TOLERANCE)
    at, origin, objective = run.begin(2), run.points[0], run.objective
    if not run.running:
        return run.finish()
    scaled, scales = equilibrate(-at.hessian)
    curvatures, directions = np.linalg.eigh(scaled)
    axes = (
        directions
        / np.sqrt(np.maximum(np.abs(curvatures), 1e-2))
        / np.maximum(scales, 1.0)[:, None]
    )

    def point(u: Array) -> Array:
        # Starting at 1, not 0, gives Nelder and Mead's first simplex a sensible size.
        return origin + axes @ (u - 1)

    def record(u: Array, *_: object) -> None:
        value = objective(point(u), 0).value
        if value > run.value:
            run.record(point(u), value)

    adapter = GenericLikelihoodModel(
        np.zeros(1),
        loglike=lambda u: max(objective(point(u), 0).value - at.value, -1e100),
        score=lambda u: np.nan_to_num(objective(point(u), 1).gradient @ axes),
        hessian=lambda u: np.nan_to_num(axes.T @ objective(point(u), 2).hessian @ axes),
    )
    fitted = LikelihoodModel.fit(
        adapter,
        np.ones(len(origin)),
        method=method,
        maxiter=_MAXITER if control.maxiter is None else control.maxiter,
        disp=False,
        callback=record,
        skip_hessian=True,
        # Whether it converged is decided below, and reported once.
        warn_convergence=False,
        **{**OPTIONS[method], **options},
    )
    record(np.atleast_1d(fitted.params))
    at = objective(run.point, 2)
    run.check_convergence(at, newton_step(at), quadratic=False)
    return run.finish()
