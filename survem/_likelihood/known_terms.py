"""Offsets and fixed coefficients, which are the known part of a parameter's predictor."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from survem._errors import DataError, require_choice
from survem._families.parameters import HAZARD
from survem._formula.offsets import OFFSET
from survem._formula.terms import Terms
from survem._likelihood.hazard_intercept import has_intercept
from survem._likelihood.law import Law
from survem._likelihood.layout import coefficient_name, offset_of
from survem._likelihood.specification import Specification
from survem._types import Array


def formulas_by_parameter(law: Law, formulas: Collection[str]) -> dict[str, str]:
    """Name the formula that acts on each parameter. One of its own replaces a shared formula."""
    users = {law.main: law.locations, HAZARD.name: law.hazards}
    shared = {name: formula for formula in users if formula in formulas for name in users[formula]}
    return shared | {name: name for name in formulas if name not in (*users, OFFSET)}


def _columns(law: Law, terms: Mapping[str, Terms]) -> Iterator[tuple[str, str, list[str]]]:
    """Yield each parameter with its formula and its columns.

    The formulas of a law with several causes are read with an intercept, which a shift leaves out.
    """
    shifts = {each.name for each in law.parameters if each.is_shift and each.label}
    for name, formula in formulas_by_parameter(law, terms).items():
        without_constant = name in shifts and not has_intercept(law, name, terms[formula].formula)
        left_out = ("Intercept", "const") if without_constant else ()
        yield name, formula, [each for each in terms[formula].names if each not in left_out]


def free_columns(specification: Specification, terms: Mapping[str, Terms]) -> dict[str, list[str]]:
    """Return each parameter's design columns whose coefficients are to be estimated."""
    law, fixed = specification.law, specification.fixed
    return {
        name: [each for each in columns if coefficient_name(law, name, each) not in fixed]
        for name, _, columns in _columns(law, terms)
    }


def require_known_names(specification: Specification, terms: Mapping[str, Terms]) -> None:
    """Raise a ``DataError`` unless all that is fixed is a parameter or a coefficient."""
    law = specification.law
    names = [each.name for each in law.parameters if not each.is_shift]
    coefficients = [
        coefficient_name(law, name, column)
        for name, _, columns in _columns(law, terms)
        for column in columns
    ]
    for name in specification.fixed:
        require_choice("parameter", name, [*names, *coefficients])
        if name in formulas_by_parameter(law, terms):
            raise DataError(f"{name} is fixed, so the formula cannot act on it. Keep one of them.")
        if name in names and name in coefficients:
            raise DataError(f"Two parameters would be named {name!r}. Rename the column.")


def split_known(
    specification: Specification, terms: Mapping[str, Terms], designs: Mapping[str, Array]
) -> dict[str, Array]:
    """Return the free columns of each design, and each parameter's known part as one line."""
    law, fixed, covariates = specification.law, specification.fixed, {}
    if OFFSET in designs:
        if len(designs[OFFSET]) != 1:
            raise DataError("The offset must be one number for each row.")
        covariates = {offset_of(name): designs[OFFSET] for name in law.locations}
    for name, formula, columns in _columns(law, terms):
        names, design = terms[formula].names, designs[formula]
        known = np.array([fixed.get(coefficient_name(law, name, c), np.nan) for c in names])
        is_known = ~np.isnan(known)
        free = ~is_known & [each in columns for each in names]
        if free.any():
            covariates[name] = design if free.all() else design[free]
        if is_known.any():
            part = known[None, is_known] @ design[is_known]
            covariates[offset_of(name)] = covariates.get(offset_of(name), 0.0) + part
    # A law's row inputs are known parts already.
    return covariates | {x: designs[x] for x in map(offset_of, law.row_inputs) if x in designs}
