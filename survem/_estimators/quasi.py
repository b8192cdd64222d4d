"""Quasi-likelihood for the mean, with the likelihood deciding what the mean leaves open.

With a variance proportional to the squared mean μ, the quasi-likelihood and the quasi-score are

    Q = -Σ (t_i / μ_i + log μ_i)    and    Σ (t_i - μ_i) / μ_i² · ∂μ_i/∂β = 0.

These are equations (15) and (14) of Elshahat, "Quasi-likelihood Estimation of the Parameters of
the Weibull Extension Model". Q sees the parameters only through μ, so among its maximisers the
estimate is the one with the highest likelihood. The covariance is the sandwich of the two sets of
equations, stacked. The Pearson dispersion is Σ (t_i / μ_i - 1)² / (n - the size of β).
"""

from dataclasses import replace
from itertools import compress

import numpy as np

from survem._errors import DataError
from survem._estimators.covariance import Scores, free_entries
from survem._estimators.estimate import (
    Estimate,
    Optimiser,
    QuasiStatistics,
    maximise,
    run_alone,
    solve,
)
from survem._estimators.no_maximum import refuse_if_plainly_unbounded
from survem._estimators.problem import Problem
from survem._estimators.run import Run
from survem._families.exponential import ExponentialFamily
from survem._likelihood.layout import Layout
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.single import SingleLaw
from survem._numerics.reparameterisation import shear
from survem._types import Array


def quasi(
    likelihood: Likelihood, optimiser: Optimiser, start: Array | None, search: bool
) -> tuple[Run, Estimate]:
    """Solve the quasi-score equations, then maximise the likelihood with that mean."""
    law, layout, data = _checked_law(likelihood), likelihood.layout, likelihood.data
    scale = layout.by_name["scale"]
    refuse_if_plainly_unbounded(likelihood, layout.known)

    # With variance proportional to the squared mean, Q is the exponential log-likelihood.
    mean_law = SingleLaw(ExponentialFamily())
    bases = {} if scale.basis is None else {"scale": scale.basis}
    mean_layout = Layout(
        mean_law, {}, dict.fromkeys(bases, layout.names[scale.place]), bases, layout.offsets
    )
    for_mean = Likelihood(mean_law, mean_layout, data, likelihood.covariates)
    for_mean.counter = likelihood.counter
    mean = maximise(for_mean, optimiser)

    names = list(layout.by_name)[1:]
    to_scale = shear("scale", lambda at: -law.log_mean([0.0, *(at[name] for name in names)]))
    problem = Problem(likelihood, {"scale": mean.theta}, forced=[to_scale])
    run = (solve if search else run_alone)(problem, optimiser, start)
    estimate = Estimate.of(problem, run)

    # The stacked equations, by the mean's coefficients and the remaining parameters.
    held = {name: estimate.theta[layout.by_name[name].place] for name in estimate.held}
    free = free_entries(layout, estimate.held)
    coordinates = Problem(likelihood, held, forced=[to_scale]).coordinates
    x = coordinates.of(estimate.theta)
    jacobian = coordinates.derivatives(x)[0]
    slope = coordinates.chain_rule(
        likelihood.evaluate(estimate.theta, 2, estimate.held), x, 2
    ).hessian.copy()
    slope[scale.place] = 0.0
    slope[scale.place, scale.place] = mean.hessian
    _, unit_scores, counts = likelihood.by_unit(estimate.theta, 1, estimate.held)
    equations = unit_scores @ jacobian
    equations[:, scale.place] = for_mean.by_unit(mean.theta, 1)[1]
    sandwich = Scores(equations, counts), jacobian @ np.linalg.inv(-slope)

    residuals = data.lower * np.exp(-for_mean.row_predictors(mean.theta)[0]) - 1
    spare = data.n_units - mean_layout.size
    dispersion = data.counts @ residuals**2 / spare if spare > 0 else np.nan
    by_likelihood = list(compress(layout.names, free))[mean_layout.size :]
    statistics = QuasiStatistics(float(mean.values[-1]), float(dispersion), by_likelihood)
    converged = estimate.converged and mean.converged
    return run, replace(estimate, converged=converged, quasi=statistics, equations=sandwich)


def _checked_law(likelihood: Likelihood) -> SingleLaw:
    law, data, layout = likelihood.law, likelihood.data, likelihood.layout
    instead = 'Use method="newton" or "em".'
    if not isinstance(law, SingleLaw) or law.main != "scale":
        raise DataError(
            'method="quasi" serves only continuous models with one component and a scale, and '
            f"without background=, origin_delay= or max_age=. {instead}"
        )
    used = data.only_informative()
    if not used.exact.all() or used.truncated or used.n_units < data.n_units:
        raise DataError(
            'method="quasi" needs complete data, but some rows are censored or truncated. '
            f"{instead}"
        )
    if layout.by_name["scale"].level is None:
        raise DataError(
            'method="quasi" sets the mean through scale, which must be free and have an '
            f"intercept. {instead}"
        )
    if any(slot.parameter.name != "scale" for _, slot, _ in layout.with_covariates) or set(
        layout.offsets
    ) - {"scale"}:
        raise DataError(f'method="quasi" takes covariates in the main formula only. {instead}')
    return law
