"""A method's settings, and its estimate, on plain arrays."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any

from survem._errors import DataError, require_choice, require_keywords, require_probability
from survem._estimators.acceleration import accelerated_em
from survem._estimators.covariance import SANDWICHES
from survem._estimators.em import em
from survem._estimators.estimate import (
    Effort,
    Estimate,
    Optimiser,
    run_alone,
    search_of,
    smooth_problem,
    solve,
)
from survem._estimators.latent import default_latents, latents_for_em, louis, with_latent
from survem._estimators.newton import newton, textbook_newton
from survem._estimators.optimisers import OPTIONS, optimise
from survem._estimators.problem import Problem
from survem._estimators.quasi import quasi
from survem._estimators.run import DEFAULTS, Control, End, Run
from survem._likelihood.likelihood import Likelihood
from survem._limits import ITERATIONS, require_count
from survem._types import Array

METHODS = ("newton", "em", "ecm", "quasi", *OPTIONS)
_COVARIANCES = ("louis", "nonrobust", *SANDWICHES)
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
    "allow_infinite",
    "callback",
    "use_t",
    "full_output",
)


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

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> Settings:
        """Return the settings in some keywords of ``fit``. An unknown keyword is an error."""
        if keywords.get("allow_infinite"):
            raise DataError(
                "allow_infinite=True applies only to a model's own fit, since infinite estimates "
                "cannot be averaged or compared. Leave it out."
            )
        own = {each.name for each in fields(cls)} & set(_FIT_KEYWORDS) & set(keywords)
        options = {name: value for name, value in keywords.items() if name not in _FIT_KEYWORDS}
        return cls(**{name: keywords[name] for name in own}, options=options)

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

    def covariance(self, cov_type: str | None, sampled: bool = False) -> str:
        """Check a covariance type, in any case. None means the one that goes with the method."""
        if cov_type is None and (sampled or self.method == "quasi"):
            return "HC0"
        if cov_type is None:
            return "louis" if self.is_em else "nonrobust"
        chosen = {name.lower(): name for name in _COVARIANCES}.get(str(cov_type).lower(), cov_type)
        require_choice("cov_type", chosen, _COVARIANCES)
        return chosen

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
    ) -> tuple[list[str], Sequence[Run]]:
        """List the complete data for the method, and any maxima that were found in choosing."""
        if self.is_em and self.latent is None:
            return latents_for_em(problem, hints, not self.accelerate and self.maxiter is None)
        return [problem.likelihood.law.latent if self.latent is None else self.latent], ()


def estimate_by(
    settings: Settings,
    likelihood: Likelihood,
    start: Array | None = None,
    callback: Callable[[Array], object] | None = None,
) -> tuple[Run, Estimate]:
    """Run a method. Return the run that is kept, and its estimate."""
    is_quasi = settings.method == "quasi"
    # These may make several runs, and only the one that is kept is shown to the callback.
    replays = is_quasi or (
        settings.search and not search_of(Problem(likelihood)).accepts_higher_maximum
    )
    optimiser = settings.optimiser(None if replays else callback)
    rows = settings.apply_to(likelihood) if is_quasi else likelihood.collapsed()
    counted = rows.with_new_counter()
    began = time.perf_counter()
    if is_quasi:
        run, estimate = quasi(counted, optimiser, start, settings.search)
    else:
        run, estimate = _maximum_likelihood(settings, counted, optimiser, start)
    evaluations, seconds = counted.counter.evaluations, time.perf_counter() - began
    own = evaluations if is_quasi else run.evaluations
    # Without a search, all the work was the method's own.
    effort = Effort(own, seconds, 0, 0.0, run.origin.value)
    if evaluations > own + 1 or (estimate.held and not is_quasi):
        effort = Effort(own, run.seconds, evaluations - own, seconds - run.seconds, effort.start)
    if replays and callback:
        for theta in estimate.path[1:]:
            callback(theta)
    return run, replace(estimate, effort=effort, latent=estimate.latent or settings.latent)


def _maximum_likelihood(
    settings: Settings, likelihood: Likelihood, optimiser: Optimiser, start: Array | None
) -> tuple[Run, Estimate]:
    """Run the method, and run EM again with other complete data if the first do not serve."""
    if settings.latent is not None:
        # A wrong name is refused before any work.
        with_latent(likelihood, settings.latent)
    whole, hints = smooth_problem(likelihood)
    latents, maxima = settings.latents_to_try(whole, hints)
    for latent in latents:
        problem = replace(whole, likelihood=with_latent(likelihood, latent))
        if settings.search:
            run = solve(problem, optimiser, start, hints, settings.safeguard, maxima)
        else:
            run = run_alone(problem, optimiser, start)
        estimate, information = Estimate.of(problem, run), None
        if latent == latents[-1]:
            break
        if estimate.converged:
            information = louis(likelihood, estimate, latent)
            if information.keeps_digits:
                break
        elif not settings.search or (run.end is End.STOPPED and settings.maxiter is not None):
            # The run ended where the user's settings said.
            break
    return run, replace(estimate, latent=latent, louis=information) if settings.is_em else estimate
