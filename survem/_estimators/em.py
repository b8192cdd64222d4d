"""The EM algorithm of Dempster, Laird and Rubin (1977), and ECM, as the textbooks give them.

From the current θ, an iteration takes two steps:

    E-step:  Q(θ' | θ) = E[complete log-likelihood at θ' | the data, θ]
    M-step:  θ ← the θ' that maximises Q(θ' | θ)

Neither step can lower the observed log-likelihood. Each law states its own missing data in its
``e_step``, and ``_likelihood.expectation`` sums Q from them. The faster default of ``method="em"``
is in ``acceleration``.
"""

import numpy as np

from survem._estimators.newton_steps import Differentiable, newton_iterates, newton_step, rounding
from survem._estimators.problem import FreeCoordinates, Objective, Problem
from survem._estimators.run import DEFAULTS, Control, End, Run
from survem._likelihood.expectation import e_step
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.sums import Derivatives
from survem._numerics.reparameterisation import Reparameterisation
from survem._types import Array

PLAIN_MAXITER = 20_000
#: An M-step ends with a Newton step of at most this size, whose error is its square.
M_STEP_TOLERANCE = 1e-7


def em(problem: Problem, start: Array, control: Control = DEFAULTS, *, ecm: bool = False) -> Run:
    """Maximise the likelihood by plain EM, or by ECM."""
    run = EMRun(problem, start, control, ecm, PLAIN_MAXITER)
    while not run.is_over():
        q = Objective(run.coordinates, e_step(problem.likelihood, run.theta).evaluate)
        new = m_step(q, run.point, run.blocks, problem.likelihood.n_units)
        run.accept(run.uphill(new - run.point))
    return run.finish()


def m_step(
    q: Differentiable,
    x: Array,
    blocks: list[Array],
    n_units: float,
    tol: float = M_STEP_TOLERANCE,
    reach: float = np.inf,
) -> Array:
    """Maximise Q over each block of the coordinates x in turn, with the other blocks held.

    EM has one block. ECM (Meng and Rubin, 1993) has a block for each parameter, in the law's order,
    and takes no new E-step between them. The coordinates are the law's: for a truncated Weibull,
    the cumulative hazard at the geometric mean of the failure times stands in for the scale.

    Each maximum is found by Newton's method on Q, so it equals any closed form that a paper gives.
    Newton's method stops when its step, and its decrement for one of the ``n_units``, are below
    ``tol``, or when it has gone further than ``reach``.
    """
    current, at_current = x, q(x, 2)
    for block in blocks:
        origin, at = x, at_current if x is current else q(x, 2)
        for x, _, (step, decrement, definite) in newton_iterates(q, origin, at, block):
            if np.abs(x - origin).max(initial=0.0) > reach:
                break
            if definite and max(np.abs(step).max(initial=0.0), decrement / n_units**0.5) < tol:
                x = x + step
                break
    return x


class EMRun(Run):
    """A run of EM, with its rule for stopping.

    Slow EM takes tiny steps far from the maximum, so a small gain proves nothing. It only prompts
    the test of convergence that Newton-Raphson uses. The observed Hessian serves that test alone,
    and never enters a step.
    """

    def __init__(
        self, problem: Problem, start: Array, control: Control, ecm: bool, default_maxiter: int
    ) -> None:
        coordinates = problem.coordinates
        if ecm:
            coordinates = FreeCoordinates(problem, problem.likelihood.on_subsample(_for_ecm))
        super().__init__(Objective(coordinates), start, control)
        self.blocks = coordinates.blocks() if ecm else [np.arange(coordinates.size)]
        #: The observed log-likelihood and score at the last iterate.
        self.observed = self.begin(1)
        self._maxiter = default_maxiter if control.maxiter is None else control.maxiter
        self._gained_little, self._stalls = False, 0

    def is_over(self) -> bool:
        """Tell whether the run has converged, has stalled or has used its iterations."""
        is_last = len(self.points) > self._maxiter
        if self.running and (self._gained_little or is_last or self._stalls):
            at = self.objective(self.point, 2)
            self.check_convergence(at, newton_step(at), stuck=self._stalls > 2, quadratic=False)
            if self.running and self._stalls > 8:
                self.end = End.STALLED
        return is_last or not self.running

    def uphill(self, step: Array) -> tuple[Array, Derivatives] | None:
        """Return the end of an EM step. Only rounding can make it descend; it is then halved."""
        for t in 0.5 ** np.arange(8):
            trial = self.objective(self.point + t * step, 1)
            if trial.value >= self.value - rounding(self.value):
                return self.point + t * step, trial
        return None

    def accept(self, found: tuple[Array, Derivatives] | None) -> None:
        """Move to the next iterate, given with its log-likelihood and score, if one was found."""
        if found is None:
            self._stalls += 3
            return
        point, observed = found
        step, size = point - self.point, 1 + np.abs(self.point).max(initial=0.0)
        before, after = abs(self.observed.gradient @ step), abs(observed.gradient @ step)
        self._gained_little = after < 100 * self.tol**2 or after < 1e-9 * before
        self._stalls = self._stalls + 1 if np.abs(step).max(initial=0.0) < 1e-13 * size else 0
        self.observed = observed
        self.move(point, observed.value)


def _for_ecm(likelihood: Likelihood) -> list[Reparameterisation]:
    return likelihood.law.reparameterisations(likelihood.baseline, ecm=True)
