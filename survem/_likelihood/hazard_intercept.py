"""The intercept of a hazard formula, in which h(t | x) = h0(t) exp(intercept + x'b).

Moving the zero of a covariate multiplies h0 by a constant. If every multiple of h0 is again in
the family, the family's own parameters absorb that constant. Otherwise only an intercept can, and
without one the estimate of b depends on where the zero lies.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import patsy

from survem._errors import warn
from survem._families.full import FullFamily
from survem._families.parameters import HAZARD
from survem._formula.formula_size import described
from survem._formula.terms import Terms
from survem._likelihood.basis import Moments
from survem._likelihood.law import Law
from survem._likelihood.single import FamilyLaw
from survem._numerics.autodiff import Jet
from survem._types import Array

# A mean of less than this many standard deviations is the rounding of a centred column.
_CENTRED = 1e-4


def needs_intercept(law: Law) -> bool:
    """Tell whether a law has one family, which does not hold the multiples of its hazard."""
    return isinstance(law, FamilyLaw) and not _holds_multiples(law.family.baseline)


def _holds_multiples(family: FullFamily) -> bool:
    """Tell whether some change of the parameters adds the same constant to log H at all times."""
    if family.is_built_in:
        return family.hazard_power is not None or bool(family.hazard_multipliers)
    size = len(family.parameters)
    log_times = np.linspace(-2.0, 1.0, 4 * size)
    params = [Jet.variable(0.3 + 0.1 * number, number, 1) for number in range(size)]
    gradient = family.log_cumhazard(log_times, *params).grad
    slopes = np.transpose([np.broadcast_to(x, log_times.shape) for x in gradient.values()])
    if not np.isfinite(slopes).all():
        return False
    return np.allclose(slopes @ np.linalg.pinv(slopes).sum(axis=1), 1.0, rtol=0, atol=1e-9)


def shifts_without_intercept(law: Law, formulas: Mapping[str, Any]) -> set[str]:
    """Name the parameters whose terms leave the constant to the baseline parameters."""
    shifts = {each.name for each in law.parameters if each.is_shift}
    return shifts - {HAZARD.name} if _has_intercept(law, formulas.get(HAZARD.name)) else shifts


def _has_intercept(law: Law, formula: Any) -> bool:
    """Tell whether a hazard formula begins with ``1 +``, in a family that needs the intercept."""
    written = isinstance(formula, str) and re.match(r"[\s~]*1\s*\+", formula)
    return bool(written) and needs_intercept(law) and not _removes_intercept(formula)


def _removes_intercept(formula: str) -> bool:
    """Tell whether a formula has ``0 +`` or ``- 1``."""
    try:
        return patsy.INTERCEPT not in described(formula).rhs_termlist
    except patsy.PatsyError:
        # The fault is reported when the formula's terms are read.
        return False


def warn_without_intercept(
    law: Law,
    terms: Mapping[str, Terms],
    columns: Mapping[str, Moments],
    weighted_means: Mapping[str, Array],
    has_counts: bool = False,
) -> None:
    """Warn if the hazard ratios depend on an origin that the user has not chosen.

    ``columns`` holds the moments of the hazard's free columns and of its known part. They count as
    centred if their weighted means are 0. Plain means of 0, as ``center()`` gives, are enough
    unless the rows have counts, since repeated rows would be centred elsewhere.
    """
    own = terms.get(HAZARD.name)
    if own is None or not needs_intercept(law):
        return
    if own.formula and (_has_intercept(law, own.formula) or _removes_intercept(own.formula)):
        return
    has_counts = has_counts and bool(weighted_means)
    plain_means = {name: each.origin + each.total / each.count for name, each in columns.items()}
    if _are_zero(weighted_means, columns) or (not has_counts and _are_zero(plain_means, columns)):
        return
    estimate = (
        f'Begin the formula with "1 +", as in "1 + {own.formula}", to estimate an intercept'
        if own.formula
        else 'Use from_formula with a hazard formula that begins with "1 +", to estimate it'
    )
    centre = (
        "subtract each covariate's weighted mean, since center() ignores freq_weights"
        if has_counts
        else "center() the covariates"
    )
    warn(
        "The hazard has no intercept, so in this family the hazard ratios depend on where each "
        f"covariate's zero lies, and on which level is the reference. {estimate}. Or {centre}. If "
        'their zero is the baseline that you mean, begin the formula with "0 +".'
    )


def _are_zero(means: Mapping[str, Array], columns: Mapping[str, Moments]) -> bool:
    return bool(means) and all(
        np.all(np.ravel(means[name]) ** 2 <= _CENTRED**2 * np.diagonal(each.covariance))
        for name, each in columns.items()
    )
