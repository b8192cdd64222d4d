"""The work of one fit, on plain arrays: the estimate by a named method, and its covariance."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

from survem._errors import (
    DataError,
    NoMaximumError,
    require_choice,
    require_keywords,
    require_probability,
)
from survem._estimators.acceleration import accelerated_em
from survem._estimators.covariance import Groups, free_entries, invert_information, meat_of
from survem._estimators.em import PLAIN_MAXITER, em
from survem._estimators.estimate import Estimate, Optimiser, run_alone, smooth_problem, solve
from survem._estimators.latent import Louis, default_latents, louis, with_latent
from survem._estimators.newton import newton, textbook_newton
from survem._estimators.optimisers import OPTIONS, optimise
from survem._estimators.problem import Problem
from survem._estimators.quasi import quasi
from survem._estimators.run import DEFAULTS, Control, End
from survem._estimators.search import search_of
from survem._estimators.starts import Attempt
from survem._likelihood.law import UNSEEN
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.sampling import LARGE
from survem._limits import ITERATIONS, require_count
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
# Plain EM must shrink its error by at least exp(-this) within its iterations.
_FEWEST_E_FOLDINGS = 10.0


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
        if self.is_em:
            method = accelerated_em if self.accelerate else em
            return partial(method, control=control, ecm=self.method == "ecm")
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
        if self.is_em:
            return method.upper() + (", accelerated" if self.accelerate else "")
        if not self.safeguard:
            return "Newton-Raphson, plain"
        return {"newton": "Newton-Raphson", "quasi": "Quasi-likelihood"}.get(method, method)

    @property
    def default_covariance(self) -> str:
        """The covariance type that goes with the method."""
        return {"em": "louis", "ecm": "louis", "quasi": "HC0"}.get(self.method, "nonrobust")

    @property
    def is_em(self) -> bool:
        """Whether the method takes E-steps."""
        return self.method in ("em", "ecm")

    def apply_to(self, likelihood: Likelihood) -> Likelihood:
        """Return the likelihood with the complete data that the method would start with."""
        if self.latent is None and not (self.is_em and len(default_latents(likelihood)) > 1):
            return likelihood
        return with_latent(
            likelihood, self.latent or self.latents_to_try(*smooth_problem(likelihood))[0][0]
        )

    def latents_to_try(
        self, problem: Problem, hints: Sequence[Array]
    ) -> tuple[list[str], Sequence[Attempt]]:
        """List the complete data for EM, and return any search for the maximum that this took.

        The choice rests on the maximum, so it does not depend on the start or on ``maxiter``.
        """
        if self.latent is not None or not self.is_em:
            return [problem.likelihood.law.latent if self.latent is None else self.latent], ()
        latents = default_latents(problem.likelihood)
        if len(latents) == 1:
            return latents, ()
        plain = not self.accelerate and self.maxiter is None
        if problem.likelihood.size > LARGE:
            serves = problem.on_sample(_unseen_serves, hints, plain)[0]
            return latents if serves else latents[1:], ()
        serves, maxima = _unseen_serves(problem, hints, plain)
        return latents if serves else latents[1:], maxima


def _unseen_serves(
    problem: Problem, hints: Sequence[Array], plain: bool
) -> tuple[bool, list[Attempt]]:
    """Tell whether EM can impute the unseen units, from Louis' information at the maximum."""
    try:
        maxima = search_of(problem).highest_maxima(hints, ())
    except NoMaximumError:
        return True, []
    estimate = Estimate.of(problem, maxima[0])
    _, information, keeps_digits = louis(problem.likelihood, estimate, UNSEEN)
    rate = information.fraction_missing(free_entries(problem.likelihood.layout, estimate.held))
    too_slow = plain and (1 - rate) * PLAIN_MAXITER < _FEWEST_E_FOLDINGS
    return keeps_digits and not too_slow, maxima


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
        self._collapsed, self.latent = likelihood.collapsed().with_new_counter(), settings.latent
        self.louis: Louis | None = None
        began, counter = time.perf_counter(), self._collapsed.counter
        # These may make several runs, and only the one that is kept is shown to the callback.
        replays = settings.method == "quasi" or (
            settings.search and not search_of(Problem(likelihood)).accepts_higher_maximum
        )
        optimiser = settings.optimiser(None if replays else callback)
        if settings.method == "quasi":
            by_row = settings.apply_to(likelihood).with_new_counter()
            self.quasi, counter = quasi(by_row, optimiser, start, settings.search), by_row.counter
            self.solution, self.estimate = self.quasi[:2]
        else:
            self._maximise(optimiser, start)
        passes, _, seconds = self.solution.attempt.run.cost
        rest = counter.evaluations - passes, time.perf_counter() - began - seconds
        if self.quasi or not (rest[0] > 1 or self.estimate.held):
            # There was no search, so all the work was the method's own.
            passes, seconds, rest = passes + rest[0] * bool(self.quasi), seconds + rest[1], (0, 0.0)
        self.effort = Effort(passes, seconds, *rest, self.solution.origin.value)
        for theta in self.estimate.path[1:] if replays else ():
            _ = callback and callback(theta)
        self.remarks: list[str] = []
        self.n_groups: int | None = None

    def _maximise(self, optimiser: Optimiser, start: Array | None) -> None:
        """Run the method, and run EM again with other complete data if the first do not serve."""
        settings = self.settings
        if settings.latent is not None:
            # A wrong name is refused before any work.
            with_latent(self._collapsed, settings.latent)
        whole, hints = smooth_problem(self._collapsed)
        latents, maxima = settings.latents_to_try(whole, hints)
        for latent in latents:
            problem = replace(whole, likelihood=with_latent(whole.likelihood, latent))
            if settings.search:
                self.solution = solve(problem, optimiser, start, hints, settings.safeguard, maxima)
            else:
                self.solution = run_alone(problem, optimiser, start)
            self.estimate = Estimate.of(problem, self.solution.attempt)
            self.latent, self.louis = latent if settings.is_em else settings.latent, None
            if latent == latents[-1] or self._is_final():
                return

    @property
    def could_condition(self) -> bool:
        """Whether unseen units were imputed, although ``latent="conditional"`` was on offer."""
        return self.latent == UNSEEN and len(default_latents(self._collapsed)) > 1

    def _is_final(self) -> bool:
        """Tell whether EM's run stands: it served, or it ended where the user's settings did."""
        if not self.estimate.converged:
            stopped = self.solution.attempt.run.end is End.STOPPED
            return not self.settings.search or (stopped and self.settings.maxiter is not None)
        self.louis = louis(self._collapsed, self.estimate, self.latent)
        return self.louis.keeps_digits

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
            self._louis() if kind == "louis" else -self.estimate.hessian, free
        )

    def _louis(self) -> Array:
        self.louis = self.louis or louis(self._collapsed, self.estimate, self.latent)
        self.latent = self.louis.latent
        if self.louis.keeps_digits or not self.estimate.converged:
            return self.louis.information.observed
        self.remarks.append(
            "So much information is missing that Louis' formula loses its digits to rounding. "
            "The standard errors come from the observed Hessian instead."
            + ' With latent="conditional", less information is missing.'
            * self.could_condition
        )
        return -self.estimate.hessian
