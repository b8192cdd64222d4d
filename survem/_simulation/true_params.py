"""The true parameters of a simulation.

A paper may state its truth in other parameters than survem's, such as the discrete Weibull's q. Any
row of ``results.derived`` may therefore stand for a parameter, which is then solved for. With
covariates, the truth is the coefficients of the formulas.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from survem._errors import DataError, listing
from survem._families.parameters import Parameter
from survem._formula.terms import Terms
from survem._inference.prediction.derived import average, averages_of, link_value
from survem._likelihood.flexible import params_from_links
from survem._likelihood.known_terms import free_columns, require_known_names
from survem._likelihood.law import Law
from survem._likelihood.layout import coefficient_name
from survem._likelihood.specification import Specification, by_name, require_in_range
from survem._numerics.links import IDENTITY, LOG, Link
from survem._types import Array

# Link values. Some derived quantities exist only on one side of 0, as below a shape of 1.
_STARTS = (-2.0, 0.1, 2.0)
_SOLVED, _SAME_SOLUTION = 1e-9, 1e-5


def true_values(specification: Specification, params: Any) -> dict[str, float]:
    """Return a value for every parameter. Rows of ``derived`` may stand for as many parameters."""
    law = specification.law
    own = {each.name: each for each in law.parameters if not each.is_shift}
    if _names_in(params) <= set(own):
        return specification.true_values(params)
    links = _derived_links(law)
    given = by_name(params, [], "params", [*own, *links])
    targets = {
        name: require_in_range(Parameter(name, links[name]), given.pop(name), "params")
        for name in list(given)
        if name not in own
    }
    known = {
        name: require_in_range(own[name], value, "params")
        for name, value in (specification.fixed | given).items()
        if name in own
    }
    unknown = [parameter for name, parameter in own.items() if name not in known]
    if len(unknown) != len(targets):
        left_out = listing(each.name for each in unknown) or "none"
        raise DataError(
            f"params has {listing(targets)} in place of the model's own parameters, so it must "
            f"leave out {len(targets)} of {listing(own, 20)}. It leaves out {left_out}."
        )
    return specification.true_values(given | _solve(law, known, unknown, targets, links))


def true_coefficients(
    specification: Specification, terms: Mapping[str, Terms], params: Any
) -> dict[str, float]:
    """Return a value for each name that a fit without fixed parameters would have."""
    law, fixed = specification.law, specification.fixed
    require_known_names(specification, terms)
    columns, parameters = free_columns(replace(specification, fixed={}), terms), []
    for each in law.parameters:
        names = [coefficient_name(law, each.name, x) for x in columns.get(each.name, ())]
        parameters += [Parameter(name, IDENTITY) for name in names]
        parameters += [each] * (each.name not in columns and not each.is_shift)
    names = [each.name for each in parameters]
    if clashing := {name for name in names if names.count(name) > 1}:
        raise DataError(f"Two parameters would be named {listing(clashing)}. Rename the column.")
    if derived := [x for x in _derived_links(law) if x in _names_in(params) and x not in names]:
        raise DataError(
            f"With covariates, {listing(derived)} may differ from unit to unit, so params cannot "
            f"give it. Give the parameters of the fit: {listing(names, 20)}."
        )
    given = fixed | by_name(params, [x for x in names if x not in fixed], "params", names)
    if absent := [name for name in names if name not in given]:
        raise DataError(f"params has no value for {listing(absent)}.")
    values = {each.name: require_in_range(each, given[each.name], "params") for each in parameters}
    law.check_values(values, "params")
    return values


def _names_in(params: Any) -> set[Any]:
    """Return the names in ``params``, of which a sequence has none."""
    if isinstance(params, pd.Series) and pd.api.types.is_integer_dtype(params.index):
        return set()
    return set(params.keys()) if isinstance(params, Mapping | pd.Series) else set()


def _derived_links(law: Law) -> dict[str, Link]:
    """Name all that ``derived`` may list, with the scale on which to solve for each."""
    links = {
        name: derived.link
        for start in _STARTS
        for name, derived in law.derived([np.float64(start)] * len(law.parameters)).items()
    }
    return links | dict.fromkeys(averages_of(law), LOG)


def _solve(
    law: Law,
    known: Mapping[str, float],
    unknown: list[Parameter],
    targets: Mapping[str, float],
    links: Mapping[str, Link],
) -> dict[str, float]:
    """Find the values of the unknown parameters at which ``derived`` has the target values.

    The equations link(derived) = link(target) are solved by least squares from three starts. The
    solution counts as unique if their Jacobian has full rank, and all the starts that succeed
    agree.
    """
    names = [each.name for each in law.parameters]
    places = [names.index(each.name) for each in unknown]
    links_known = [x.link.apply(np.float64(known.get(x.name, 0.0))) for x in law.parameters]
    goal = np.array([links[name].apply(value) for name, value in targets.items()])

    def residuals(link_scale: Array) -> Array:
        values = np.array(links_known)
        values[places] = link_scale
        params = np.array(params_from_links(law, list(values)))
        return np.array([_link_scale_value(law, name, params) for name in targets]) - goal

    solutions = []
    for start in np.outer(_STARTS, np.ones(len(unknown))):
        if np.isfinite(residuals(start)).all():
            found = optimize.least_squares(residuals, start, xtol=1e-15, ftol=1e-15, gtol=1e-15)
            solutions += [found] * bool(np.abs(found.fun).max() < _SOLVED)
    wanted, others = listing(targets), listing(each.name for each in unknown)
    if not solutions:
        raise DataError(
            f"No value of {others} was found that gives the {wanted} in params. Give {others} "
            "instead."
        )
    first = solutions[0]
    if np.linalg.matrix_rank(first.jac, _SAME_SOLUTION) < len(unknown) or any(
        np.abs(other.x - first.x).max() > _SAME_SOLUTION for other in solutions
    ):
        raise DataError(f"In params, {wanted} does not determine {others}. Give {others} instead.")
    return {each.name: float(each.link.invert(x)) for each, x in zip(unknown, first.x, strict=True)}


def _link_scale_value(law: Law, name: str, params: Array) -> float:
    if name in averages_of(law):
        return np.log(average(law, name, list(params[:, None, None]))).item()
    return float(link_value(law, name, list(params)))
