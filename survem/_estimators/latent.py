"""The choice of EM's complete data for truncated rows, and Louis' information under that choice.

With ``latent="unseen"``, a row that was seen only within a window W stands beside
(1 - P(W)) / P(W) units that truncation hid. Far in the tail those are so many that EM cannot move,
and that Louis' formula subtracts two numbers which agree in every digit. ``latent="conditional"``
imputes no hidden units, and so serves there too. It is the default only there.
"""

from collections.abc import Sequence

import numpy as np

from survem._errors import NoMaximumError
from survem._estimators.covariance import free_entries
from survem._estimators.em import PLAIN_MAXITER
from survem._estimators.estimate import Estimate, Louis, search_of
from survem._estimators.problem import Problem
from survem._estimators.run import Run
from survem._likelihood.law import CONDITIONAL, UNSEEN
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.louis import louis_information
from survem._likelihood.sampling import LARGE
from survem._numerics.linalg import relative_eigenvalues
from survem._numerics.quadrature import FINE, MEDIUM
from survem._types import Array

_AGREEMENT, _CLOSE_AGREEMENT = 1e-4, 5e-9
# With so few rows, a fine quadrature rule costs little more than a medium one.
_FEW_ROWS = 500
# Plain EM must shrink its error by at least exp(-this) within its iterations.
_FEWEST_E_FOLDINGS = 10.0


def with_latent(likelihood: Likelihood, latent: str) -> Likelihood:
    """Return the same likelihood with the named complete data."""
    if latent == likelihood.law.latent:
        return likelihood
    return likelihood.under(likelihood.law.with_latent(latent, likelihood))


def default_latents(likelihood: Likelihood) -> list[str]:
    """List the complete data to try when the user names none, the preferred first."""
    law = likelihood.law
    has_choice = law.latent == UNSEEN and CONDITIONAL in law.latents
    return [UNSEEN, CONDITIONAL] if has_choice and likelihood.truncated else [law.latent]


def could_condition(likelihood: Likelihood, latent: str | None) -> bool:
    """Tell whether unseen units were imputed, although ``latent="conditional"`` was on offer."""
    return latent == UNSEEN and len(default_latents(likelihood)) > 1


def louis(likelihood: Likelihood, estimate: Estimate, latent: str | None) -> Louis:
    """Return Louis' information. Without ``latent``, take the first default that keeps its digits.

    The observed Hessian only checks the result, and is no part of it.
    """
    free = free_entries(likelihood.layout, estimate.held)
    block, rules = np.ix_(free, free), [(FINE, _AGREEMENT)]
    if likelihood.size > _FEW_ROWS:
        # A cheaper quadrature rule stands if it agrees closely.
        rules.insert(0, (MEDIUM, _CLOSE_AGREEMENT))
    for name in default_latents(likelihood) if latent is None else [latent]:
        for rule, agreement in rules:
            chosen = with_latent(likelihood, name)
            information = chosen.summed(louis_information, estimate.theta, rule, estimate.held)
            ratios = relative_eigenvalues(information.observed[block], -estimate.hessian[block])
            if np.all(np.abs(ratios - 1) < agreement):
                return Louis(name, information, True)
    return Louis(name, information, False)


def latents_for_em(
    problem: Problem, hints: Sequence[Array], plain: bool
) -> tuple[list[str], Sequence[Run]]:
    """List the complete data for EM to try, and return any search for the maximum that this took.

    The choice rests on the maximum, so it does not depend on the start or on ``maxiter``. ``plain``
    says that EM has no acceleration, and only its default number of iterations.
    """
    latents = default_latents(problem.likelihood)
    if len(latents) == 1:
        return latents, ()
    if problem.likelihood.size > LARGE:
        serves, maxima = problem.on_sample(_unseen_serves, hints, plain)[0], list[Run]()
    else:
        serves, maxima = _unseen_serves(problem, hints, plain)
    return latents if serves else latents[1:], maxima


def _unseen_serves(problem: Problem, hints: Sequence[Array], plain: bool) -> tuple[bool, list[Run]]:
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
