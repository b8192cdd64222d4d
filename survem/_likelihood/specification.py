"""A model before it has data: its law, its own arguments and its fixed parameters."""

from __future__ import annotations

import numbers
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from survem import _advice
from survem._errors import DataError, listing, require_choice
from survem._families.parameters import HAZARD, Parameter
from survem._likelihood.law import Law
from survem._likelihood.layout import Layout
from survem._numerics.links import IDENTITY
from survem._types import Array


@dataclass(frozen=True)
class Specification:
    """``model`` is the public class, and ``fixed`` holds natural values and coefficients."""

    model: Any
    law: Law
    options: dict[str, Any]
    fixed: dict[str, float]

    @classmethod
    def checked(
        cls,
        model: type,
        law: Law,
        options: dict[str, Any],
        fixed: Mapping[str, Any],
        formulas: Collection[str],
    ) -> Specification:
        """Check the names and the ranges."""
        parameters = _by_name(law)
        hazards = {x for each in law.hazards for x in (each, HAZARD.name)}
        for name in formulas:
            if name in hazards:
                continue
            if name == HAZARD.name:
                raise DataError(
                    'formulas={"hazard": ...} needs one continuous component: it '
                    + _advice.TRANSFORMS
                )
            require_choice("parameter", name, parameters)
            if name == law.main:
                raise DataError(f"The main formula already acts on {name}. Put those terms there.")
            if parameters[name].is_end_point or not parameters[name].takes_covariates:
                raise DataError(f"{name} takes no covariates.")
            if name in fixed:
                raise DataError(f"{name} is in both fixed and formulas. Keep one of them.")
        # A name that is no parameter's may be a coefficient's, which only the data can tell.
        values = {
            name: require_in_range(parameters.get(name, Parameter(name, IDENTITY)), value, "fixed")
            for name, value in fixed.items()
        }
        law.check_values(values, "fixed")
        return cls(model, law, options, values)

    def true_values(self, params: Any) -> dict[str, float]:
        """Return a value for every parameter, from those given and those fixed."""
        parameters = _by_name(self.law)
        for name in self.fixed:
            require_choice("parameter", name, parameters)
        given = by_name(
            params, [name for name in parameters if name not in self.fixed], "params", parameters
        )
        values = {**self.fixed, **given}
        absent = [name for name in parameters if name not in values]
        if absent:
            raise DataError(f"params has no value for {listing(absent)}.")
        values = {
            name: require_in_range(parameter, values[name], "params")
            for name, parameter in parameters.items()
        }
        self.law.check_values(values, "params")
        return values


def _by_name(law: Law) -> dict[str, Parameter]:
    return {each.name: each for each in law.parameters if not each.is_shift}


def require_in_range(parameter: Parameter, value: object, where: str) -> float:
    """Return a parameter's value as a float."""
    name, link, may_be_zero = parameter.name, parameter.link, parameter.at_zero is not None
    if isinstance(value, numbers.Real) and (
        link.lowest < float(value) < link.highest or (may_be_zero and value == 0)
    ):
        return float(value)
    allowed = (
        "between 0 and 1"
        if link.highest == 1
        else "positive and finite"
        if link.lowest == 0
        else "finite"
    )
    raise DataError(f"{name} in {where} must be a number that is {allowed}, not {value!r}.")


def require_time(name: str, value: Any, may_be_zero: bool = True) -> float:
    """Return one of a model's own arguments as a float."""
    # NumPy's timedelta counts as an integer, in whatever unit it happens to have.
    is_number = isinstance(value, numbers.Real) and not isinstance(value, np.timedelta64)
    if is_number and 0 <= float(value) < np.inf and (may_be_zero or value):
        return float(value)
    raise DataError(
        f"{name} must be a finite number that is {'not negative' if may_be_zero else 'positive'}, "
        f"not {value!r}."
    )


def by_name(
    given: Any, names: list[str], where: str, allowed: Collection[str] | None = None
) -> dict[str, Any]:
    """Read a mapping by name, or a sequence in the order of ``names``."""
    if isinstance(given, Mapping) or (
        isinstance(given, pd.Series) and not pd.api.types.is_integer_dtype(given.index)
    ):
        values = dict(given.items())
        for name in values:
            require_choice(f"parameter in {where},", name, names if allowed is None else allowed)
        return values
    sequence = np.atleast_1d(np.asarray(given, object))
    if sequence.shape != (len(names),):
        raise DataError(
            f"{where} has {sequence.size} values, but the parameters are {listing(names, 20)}."
        )
    return dict(zip(names, sequence, strict=True))


def read_start(given: Any, layout: Layout, default: Array) -> Array:
    """Return the theta of a user's start. What it leaves out comes from ``default``."""
    link_scale = layout.link_scale(default)
    for name, value in by_name(given, layout.names, "start_params").items():
        link = layout.links[layout.names.index(name)]
        link_scale[layout.names.index(name)] = link.apply(
            require_in_range(Parameter(name, link), value, "start_params")
        )
    return layout.theta_from_link_scale(link_scale)
