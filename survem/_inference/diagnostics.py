"""What a user must know about a fit before trusting it."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from survem import _advice
from survem._errors import BoundaryWarning, listing
from survem._estimators.estimate import Estimate
from survem._estimators.latent import could_condition
from survem._estimators.newton_steps import TOLERANCE
from survem._estimators.no_maximum import why_local, why_unfinished
from survem._estimators.run import End, Origin, Run
from survem._inference.bounds.methods import can_resample
from survem._inference.fit import Fit
from survem._likelihood.components import Membership, failures_by_component, failures_needed
from survem._likelihood.constituent import nearby_limit
from survem._likelihood.diagnostic import Diagnostic
from survem._likelihood.law import Law
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.negative_hazard import negative_hazards
from survem._types import Array


class OwnDiagnostics(Law):
    """A law whose fits can go wrong in ways of their own."""

    @abstractmethod
    def diagnostics(self, likelihood: Likelihood, estimate: Estimate) -> Iterator[Diagnostic]:
        """Yield what the user must know."""


def diagnostics_of(
    fit: Fit, run: Run, start_given: bool, cov_type: str
) -> Iterator[tuple[str, type[Warning] | None]]:
    """Yield every diagnostic of a fit. ``cov_type`` is the one that was asked for."""
    estimate, layout, likelihood = fit.estimate, fit.layout, fit.data.likelihood
    yield from _about_the_run(fit, run, start_given)
    if estimate.boundary is not None:
        yield f"The maximum is on a boundary: {estimate.boundary.description}.", BoundaryWarning
    if isinstance(fit.law, OwnDiagnostics):
        refused = "" if estimate.converged and can_resample(fit.data) else _advice.BOOTSTRAP
        for message, category in fit.law.diagnostics(likelihood, estimate):
            yield message.removesuffix(refused), category
    yield from _about_thresholds(likelihood, estimate)
    yield from negative_hazards(likelihood, estimate.theta)
    sizes = np.abs(fit.params)
    lost = fit.regular & ((sizes > 1e300) | ((sizes < 1e-300) & (fit.normal.bse < 1e-300)))
    levels = layout.levels(estimate.theta)
    if (limit := nearby_limit(fit.law.constituents, likelihood.latest, levels)) is not None:
        yield limit, BoundaryWarning if lost.any() else None
    elif lost.any() and estimate.converged:
        message = (
            f"{listing(np.array(layout.names)[lost])} cannot be held in a float (the value is too "
            "large or too small), though the fit and its predictions are right. Centre the "
            "covariates. For a scale or a rate, also use a time unit near the lifetimes."
        )
        yield message, UserWarning
    if cov_type == "cluster" and _is_indefinite(fit.covariance):
        message = (
            "The two-way clustered covariance is not positive semi-definite, so some standard "
            "errors are too small or undefined. Cluster one way, by the coarser grouping."
        )
        yield message, UserWarning
    if fit.cov_type != cov_type:
        message = (
            "So much information is missing that Louis' formula loses its digits to rounding. "
            "The standard errors come from the observed Hessian instead."
        )
        if could_condition(likelihood, fit.findings.latent):
            message += ' With latent="conditional", less information is missing.'
        yield message, UserWarning


def _is_indefinite(covariance: Array) -> bool:
    if not (covariance.size and np.isfinite(covariance).all()):
        return False
    eigenvalues = np.linalg.eigvalsh(covariance)
    return bool(eigenvalues[0] < -1e-10 * abs(eigenvalues[-1]))


def _about_the_run(fit: Fit, run: Run, start_given: bool) -> Iterator[tuple[str, type[Warning]]]:
    if start_given and run.origin is not Origin.GIVEN:
        message = (
            "start_params led to no maximum that can be reported, so it was replaced, and history "
            f"begins at {run.origin.value}. search=False shows where start_params leads."
        )
        yield message, UserWarning
    if not fit.estimate.converged:
        reason = why_unfinished(run)
        how = f": {reason}" if reason else f" in {fit.estimate.iterations} iterations"
        remedies = list(_remedies(fit, run, start_given))
        message = (
            f"The fit did not converge{how}. These are not the estimates but the last iterate. "
            f"Try {', or '.join(remedies[:3])}."
        )
        yield message, ConvergenceWarning
    elif run.degeneracy:
        yield (
            f"This local maximum is degenerate: {run.degeneracy}. Do not trust its standard "
            "errors.",
            UserWarning,
        )
    elif run.shortfall > 0:
        message = (
            f"This is a local maximum, {run.shortfall:.3g} below the highest in log-likelihood."
        )
        yield message, ConvergenceWarning
    elif run.passed_over is not None and run.passed_over.value > run.value:
        yield why_local(run, run.passed_over), ConvergenceWarning


def _remedies(fit: Fit, run: Run, start_given: bool) -> Iterator[str]:
    """Yield the changes that could make a fit converge, the likeliest first. None is in use."""
    settings, out_of_steps = fit.settings, run.end is End.STOPPED
    if out_of_steps and settings.maxiter is not None:
        yield "a larger maxiter"
    if settings.is_em and could_condition(fit.data.likelihood, fit.latent):
        yield 'latent="conditional", which imputes no unseen units'
    if settings.is_em and not settings.accelerate:
        yield "accelerate=True"
    if not settings.safeguard:
        yield "safeguard=True"
    if not settings.search:
        yield "search=True"
    if start_given:
        yield "other start_params"
    if settings.tol is not None and settings.tol < TOLERANCE:
        yield "a larger tol"
    if settings.method != "newton":
        yield 'method="newton"'
    elif settings.maxiter is None:
        yield "fixing a parameter with fixed="
        yield "a simpler model"


def _about_thresholds(likelihood: Likelihood, estimate: Estimate) -> Iterator[Diagnostic]:
    """Say so, if a density rises from an estimated threshold too steeply for Wald's theory."""
    for each in likelihood.law.thresholds:
        if each.threshold in likelihood.layout.known:
            continue
        # The power of the time by which H begins, which is a Weibull's shape.
        *params, _ = likelihood.law.pick(likelihood.row_predictors(estimate.theta), *each.names)
        early = each.family.inner.log_time_at(np.array([[-40.0], [-41.0]]), *params)
        if np.max(early[0] - early[1]) >= 0.5:
            message = (
                f"With a shape of at most 2, Wald theory does not hold for the {each.threshold}. "
                'Use conf_int(method="profile"), unless the fit has sampling_weights.'
            )
            yield Diagnostic(message, None)


def too_few_failures(
    law: Membership, likelihood: Likelihood, estimate: Estimate
) -> Iterator[Diagnostic]:
    """Warn if the last component, which alone has the main formula, has too few failures for it."""
    slopes = likelihood.layout.by_name[law.main].n_regressors
    if not slopes:
        return
    owned = likelihood.summed(failures_by_component, estimate.theta)[-1]
    if owned < failures_needed(slopes):
        yield Diagnostic(
            f"The {law.components[-1]} component has only {owned:.1f} failures for its "
            f"{slopes} coefficient{'s' * (slopes > 1)}, and can pass through them by chance. The "
            "standard errors may be far too small, so use fewer terms." + _advice.BOOTSTRAP
        )
