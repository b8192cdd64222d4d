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
from survem._families.parameters import HAZARD
from survem._formula.formula_size import described
from survem._formula.terms import Terms
from survem._likelihood.basis import Moments
from survem._likelihood.law import Law
from survem._types import Array

# A mean of less than this many standard deviations is the rounding of a centred column.
_CENTRED = 1e-4


def needs_intercept(law: Law, parameter: str) -> bool:
    """Tell whether a parameter multiplies the hazard of a family that lacks those multiples."""
    return parameter in law.hazards and not law.constituent_with(parameter).holds_multiples


def has_intercept(law: Law, parameter: str, formula: Any) -> bool:
    """Tell whether a hazard formula begins with ``1 +``, in a family that needs the intercept."""
    written = isinstance(formula, str) and re.match(r"[\s~]*1\s*\+", formula)
    return bool(written) and needs_intercept(law, parameter) and not _removes_intercept(formula)


def shifts_without_intercept(law: Law, formulas: Mapping[str, Any]) -> set[str]:
    """Name the parameters whose terms leave the constant to the baseline parameters."""
    shifts = [each.name for each in law.parameters if each.is_shift and not each.label]
    return {name for name in shifts if not has_intercept(law, name, formulas.get(name))}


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
    by_hazard: Mapping[str, Mapping[str, Moments]],
    weighted_means: Mapping[str, Array],
    has_counts: bool = False,
) -> None:
    """Warn if the hazard ratios depend on an origin that the user has not chosen.

    ``by_hazard`` holds the moments of each hazard's free columns and of its known part. They count
    as centred if their weighted means are 0. Plain means of 0, as ``center()`` gives, are enough
    unless the rows have counts, since repeated rows would be centred elsewhere.
    """
    has_counts = has_counts and bool(weighted_means)
    for name, columns in by_hazard.items():
        own = terms.get(name) or terms[HAZARD.name]
        formula = own.formula
        is_chosen = formula and (has_intercept(law, name, formula) or _removes_intercept(formula))
        plain_means = {key: x.origin + x.total / x.count for key, x in columns.items()}
        is_centred = _are_zero(weighted_means, columns) or (
            not has_counts and _are_zero(plain_means, columns)
        )
        if needs_intercept(law, name) and not (is_chosen or is_centred):
            _warn(own, has_counts)
            return


def _warn(own: Terms, has_counts: bool) -> None:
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
