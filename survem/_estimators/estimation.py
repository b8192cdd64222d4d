"""The work of one fit, on plain arrays: the estimate by a named method, and its covariance."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from survem._errors import DataError, require_choice, require_keywords, require_probability
from survem._estimators.covariance import Groups, free_entries, invert_information, meat_of
from survem._estimators.em import em
from survem._estimators.estimate import Estimate, Optimiser, posed, run_alone, solve
from survem._estimators.newton import newton, textbook_newton
from survem._estimators.optimisers import OPTIONS, optimise
from survem._estimators.problem import Problem
from survem._estimators.quasi import quasi
from survem._estimators.run import DEFAULTS, Control
from survem._estimators.search import search_of
from survem._likelihood.expectation import Information, e_step
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.sampling import LARGE
from survem._limits import ITERATIONS, require_count
from survem._numerics.linalg import relative_eigenvalues
from survem._numerics.quadrature import FINE, MEDIUM, Rules
from survem._types import Array

METHODS = ("newton", "em", "ecm", "quasi", *OPTIONS)
COVARIANCES = ("louis", "nonrobust", "HC0", "cluster")
_FIT_KEYWORDS = (
    "method",
    "start_params",
    "maxiter",
    "tol",
    "cov_type",
    "cov_kwds",
    "disp",
    "accelerate",
    "latent",
    "search",
    "safeguard",
    "callback",
    "use_t",
    "full_output",
)
_LOUIS_AGREEMENT, _CLOSE_AGREEMENT = 1e-4, 5e-9


@dataclass(frozen=True)
class Settings:
    """A method and its options."""

    method: str = "newton"
    maxiter: int | None = None
    tol: float | None = None
    accelerate: bool = True
    latent: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    search: bool = True
    safeguard: bool = True

    def __post_init__(self) -> None:
        require_choice("method", self.method, METHODS)
        require_keywords(self.options, (*_FIT_KEYWORDS, *OPTIONS.get(self.method, ())))
        if self.maxiter is not None:
            require_count("maxiter", self.maxiter, ITERATIONS, least=0)
        if self.tol is not None:
            require_probability("tol", self.tol)
        if not self.safeguard and self.method != "newton":
            raise DataError('safeguard=False applies only to method="newton".')

    def optimiser(self, callback: Callable[[Array], object] | None = None) -> Optimiser:
        """Return the function that runs the method."""
        control = Control(self.maxiter, self.tol, callback)
        if self.method in ("em", "ecm"):
            return partial(
                em, control=control, conditional=self.method == "ecm", accelerate=self.accelerate
            )
        if self.method in OPTIONS:
            return partial(
                optimise, control=control, method=self.method, options=dict(self.options)
            )
        if not self.safeguard:
            return partial(textbook_newton, control=control)
        return newton if control == DEFAULTS else partial(newton, control=control)

    @property
    def title(self) -> str:
        """The method in words."""
        method = self.method
        if method in ("em", "ecm"):
            return method.upper() + (", accelerated" if self.accelerate else "")
        if not self.safeguard:
            return "Newton-Raphson, plain"
        return {"newton": "Newton-Raphson", "quasi": "Quasi-likelihood"}.get(method, method)

    @property
    def default_covariance(self) -> str:
        """The covariance type that goes with the method."""
        return {"em": "louis", "ecm": "louis", "quasi": "HC0"}.get(self.method, "nonrobust")

    def apply_to(self, likelihood: Likelihood) -> Likelihood:
        """Return the likelihood with the chosen missing data."""
        if self.latent is None:
            return likelihood
        return likelihood.under(likelihood.law.with_latent(self.latent, likelihood.data))


class Effort(NamedTuple):
    """The passes and the time of a method's own run, and of the search that all methods share."""

    evaluations: float
    seconds: float
    search_evaluations: float
    search_seconds: float
    start: str


class Estimation:
    """Runs a method. ``remarks`` collects what the user should be told about the covariance."""

    def __init__(
        self,
        likelihood: Likelihood,
        settings: Settings,
        start: Array | None = None,
        callback: Callable[[Array], object] | None = None,
    ) -> None:
        self.likelihood, self.settings, self.quasi = likelihood, settings, None
        self._collapsed = settings.apply_to(likelihood.collapsed()).tallied()
        began, tally = time.perf_counter(), self._collapsed.tally
        # These may make several runs, and only the one that is kept is shown to the callback.
        replays = settings.method == "quasi" or (
            settings.search and not search_of(Problem(likelihood)).takes_higher
        )
        optimiser = settings.optimiser(None if replays else callback)
        if settings.method == "quasi":
            by_row = likelihood.tallied()
            self.quasi, tally = quasi(by_row, optimiser, start, settings.search), by_row.tally
            self.solution, self.estimate = self.quasi[:2]
        else:
            problem, hints = posed(self._collapsed)
            if settings.search:
                self.solution = solve(problem, optimiser, start, hints, retry=settings.safeguard)
            else:
                self.solution = run_alone(problem, optimiser, start)
            self.estimate = Estimate.of(problem, self.solution.attempt)
        passes, _, seconds = self.solution.attempt.run.cost
        rest = tally.passes - passes, time.perf_counter() - began - seconds
        if self.quasi or not (rest[0] > 1 or self.estimate.held):
            # There was no search, so all the work was the method's own.
            passes, seconds, rest = passes + rest[0] * bool(self.quasi), seconds + rest[1], (0, 0.0)
        self.effort = Effort(passes, seconds, *rest, self.solution.origin.value)
        for theta in self.estimate.path[1:] if replays else ():
            _ = callback and callback(theta)
        self.remarks: list[str] = []
        self.information: Information | None = None
        self.n_groups: int | None = None

    def covariance(
        self, kind: str, groups: Groups | None = None, correct: bool = True, sampled: bool = False
    ) -> Array:
        """Return the covariance of theta."""
        if kind in ("HC0", "cluster"):
            quasi, estimate = self.quasi, self.estimate
            if quasi:
                meat = meat_of(self.likelihood, lambda _: quasi.scores.weighted(sampled), groups)
            else:
                meat = meat_of(self.likelihood, estimate.scores(sampled), groups)
            self.n_groups = meat.n_groups or None
            bread = quasi.bread if quasi else estimate.bread(self.likelihood.layout)
            return meat.sandwich(bread, correct)
        if self.quasi:
            raise DataError(
                'method="quasi" has a sandwich covariance: use cov_type="HC0" or "cluster".'
            )
        free = free_entries(self.likelihood.layout, self.estimate.held)
        return invert_information(
            self._louis(free) if kind == "louis" else -self.estimate.hessian, free
        )

    def _louis(self, free: Array) -> Array:
        block, tries = np.ix_(free, free), [(FINE, _LOUIS_AGREEMENT)]
        if self._collapsed.size > LARGE:
            # A cheaper rule stands if it agrees closely with the observed Hessian.
            tries.insert(0, (MEDIUM, _CLOSE_AGREEMENT))
        for rules, agreement in tries:
            self.information = louis_information(self._collapsed, self.estimate, rules)
            observed = self.information.complete - self.information.missing
            ratios = relative_eigenvalues(observed[block], -self.estimate.hessian[block])
            if np.all(np.abs(ratios - 1) < agreement):
                return observed
        if not self.estimate.converged:
            return observed
        self.remarks.append(
            "So much information is missing that Louis' formula loses its digits to rounding. "
            "The standard errors come from the observed Hessian."
        )
        return -self.estimate.hessian


def louis_information(
    likelihood: Likelihood, estimate: Estimate, rules: Rules = FINE
) -> Information:
    """Return the complete and the missing information of theta."""
    return e_step(likelihood, estimate.theta, rules).information(estimate.held)
