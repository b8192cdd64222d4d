"""Flexible baselines in the building of a law: their arguments, and knots that follow the rows.

A model takes the arguments of its flexible families, such as ``knots=``, as its own. With several
causes, an argument serves every such family, or is a mapping by cause.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from survem._data.sample import Sample
from survem._errors import DataError, require_choice
from survem._families.flexible import FlexibleFamily
from survem._families.full import FullFamily
from survem._formula.columns import spelling
from survem._likelihood.flexible import flexible_baselines
from survem._likelihood.law import Law
from survem._likelihood.specification import Specification


def options_of(baselines: Mapping[str, FullFamily]) -> dict[str, list[str]]:
    """Name the arguments that some families take, each with the labels of those families."""
    takers: dict[str, list[str]] = {}
    for label, family in baselines.items():
        for name in family.options if isinstance(family, FlexibleFamily) else ():
            takers.setdefault(name, []).append(label)
    return takers


def configured(
    baselines: Mapping[str, FullFamily], options: Mapping[str, Any], restricted: Collection[str]
) -> dict[str, FullFamily]:
    """Build the flexible families. ``restricted`` names what is fixed or has a formula."""
    own: dict[str, dict[str, Any]] = {label: {} for label in baselines}
    for name, labels in options_of(baselines).items():
        given = options.get(name)
        if not isinstance(given, Mapping) or labels == [""]:
            given = dict.fromkeys(labels, given)
        for key, value in given.items():
            label = spelling(key).strip()
            require_choice(f"cause in {name},", label, labels)
            own[label] |= {} if value is None else {name: value}
    families = dict(baselines)
    for label, family in baselines.items():
        if isinstance(family, FlexibleFamily):
            prefix = f"{label}_" * bool(label)
            roles = {x.removeprefix(prefix) for x in map(str, restricted) if x.startswith(prefix)}
            families[label] = family.configured(own[label], roles)
    return families


def require_complete(law: Law, what: str) -> None:
    """Raise a ``DataError`` if a baseline still needs the rows, which ``what`` cannot give it."""
    for _, baseline in flexible_baselines(law):
        if name := baseline.incomplete:
            raise DataError(
                f"{what} needs {name}= as a list of times, with the boundary knots, as in "
                f"{name}=[30, 365, 2000]. A number of {name} is placed among all the failure times."
            )


def adapted(
    specification: Specification, sample: Sample, formulas: Collection[str]
) -> Specification:
    """Specify the model again, with the knots that the rows decide and the terms that they have."""
    baselines, data = list(flexible_baselines(specification.law)), sample.data
    if not baselines:
        return specification
    options = dict(specification.options)
    if sample.table.partition:
        require_complete(specification.law, "A fit to a Dask frame")
    else:
        # Only then are the rows known to have times that can be knots.
        specification.law.check(sample)
        if sample.sampled and data.counts.any():
            # The scale of sampling weights means nothing, so the lightest row counts as one.
            data = replace(data, weight=data.counts / data.counts[data.counts > 0].min())
        data = specification.law.typical_ages(data)
        by_label: dict[str, dict[str, Any]] = {}
        for each, baseline in baselines:
            fixed = each.by_role(specification.fixed)
            for name, value in baseline.options_for(each.own_failures(data), fixed).items():
                by_label.setdefault(name, {})[each.label] = value
        options |= {name: values.get("", values) for name, values in by_label.items()}
    # A formula without terms is not saved, so it must not decide the coordinates.
    formulas = [name for name in formulas if name in sample.terms]
    return specification.model.specify(specification.fixed, formulas, options)
