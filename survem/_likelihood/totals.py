"""What a model must know of all its rows before a fit. Each is a sum over them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from survem._data.counts import count_kinds, fingerprint
from survem._data.observations import Observations, in_any_member
from survem._errors import DataError
from survem._families.parameters import HAZARD
from survem._formula.terms import Terms
from survem._likelihood.basis import Basis, Moments, first_redundant
from survem._likelihood.known_terms import free_columns
from survem._likelihood.law import Law
from survem._likelihood.layout import Layout, offset_of
from survem._likelihood.row_inputs import RowInputs, inputs_among
from survem._likelihood.specification import Specification
from survem._types import Array


class Counts(NamedTuple):
    """The units by kind, and what tells whether two likelihoods can be compared."""

    counts: dict[str, float]
    fingerprint: float
    measure: str
    failures: float
    #: The rows that make up the units, and their clusters, if they have any.
    clustered: dict[str, float]

    @classmethod
    def of(
        cls, law: Law, rows: Observations, sampled: bool, covariates: Mapping[str, Array]
    ) -> Counts:
        """Count some rows."""
        clustered = {} if rows.unit is None else {"Rows": float(len(rows))}
        clustered |= (
            {} if rows.cluster is None else {"Frailty clusters": len(pd.unique(rows.cluster))}
        )
        units = replace(rows, unit=None) if law.recurrent else rows.as_units()
        data = units_of(units, sampled)
        used = law.used_rows(data)
        failures = float(data.counts @ in_any_member(data.failed & used))
        kinds = {"Events": failures} if law.recurrent else count_kinds(data, used, law.kinds(data))
        mark = fingerprint(units)
        if isinstance(law, RowInputs):
            inputs = inputs_among(law, covariates)
            kinds |= law.input_totals(data, inputs)
            mark += law.input_fingerprint(rows, inputs)
        return cls(kinds, mark, law.measure(data), failures, clustered)


def why_incomparable(one: Counts, other: Counts) -> str | None:
    """Give the reason, if two likelihoods are not probabilities of the same thing."""
    if one.measure != other.measure:
        return f"one is of {one.measure}, and the other of {other.measure}"
    if abs(one.fingerprint - other.fingerprint) > 1e-12 * one.fingerprint:
        return (
            "they rest on different rows of data (other times, censoring, truncation, counts or "
            "background rates, or rows dropped from one)"
        )
    return None


def units_of(data: Observations, sampled: bool) -> Observations:
    """Return the rows with their counts of units. A sampled unit is one, whatever its weight."""
    if data.unit is None:
        return replace(data, weight=(data.counts > 0) * 1.0) if sampled else data
    (last := np.zeros(len(data)))[data.unit_ends[1]] = 1.0
    return replace(data, weight=last * (data.counts > 0 if sampled else data.counts))


class DesignTotals(NamedTuple):
    """The moments of each design, and of each with the hazard's, and the sums of the offsets."""

    moments: dict[str, Moments]
    with_hazard: dict[tuple[str, str], Moments]
    offsets: dict[str, float]
    n_rows: int
    #: The moments of each hazard's design and of its known part, over all the rows.
    hazard_columns: dict[str, dict[str, Moments]]

    @classmethod
    def of(cls, law: Law, covariates: Mapping[str, Array], used: Array) -> DesignTotals:
        """Sum over some rows. The moments are of those that are ``used``."""
        names = [each.name for each in law.parameters]
        varying = [name for name in names if name in covariates] * bool(used.any())
        rivals = [
            (rival, each.name(HAZARD.name))
            for each in law.constituents
            for rival in each.rivals_of_hazard(varying)
        ]
        both = {pair: np.vstack([covariates[name] for name in pair]) for pair in rivals}
        offsets = {x: covariates[offset_of(x)].sum() for x in names if offset_of(x) in covariates}
        of_hazard = {name: {name, offset_of(name)} & set(covariates) for name in law.hazards}
        every_row = np.ones(len(used), bool)
        return cls(
            {name: Moments.of(covariates[name], used) for name in varying},
            {name: Moments.of(design, used) for name, design in both.items()},
            offsets,
            len(used),
            {
                name: {x: Moments.of(covariates[x], every_row) for x in own}
                for name, own in of_hazard.items()
                if own
            },
        )

    def layout(self, specification: Specification, terms: Mapping[str, Terms]) -> Layout:
        """Lay out the parameters, or refuse terms that cannot be told apart."""
        law, columns = specification.law, free_columns(specification, terms)
        shifts = {each.name for each in law.parameters if each.is_shift}
        shifts -= {name for name in law.hazards if "Intercept" in columns.get(name, ())}
        bases = {
            each.name: Basis.fit(self.moments[each.name], columns[each.name], each.name in shifts)
            for each in law.parameters
            if each.name in self.moments
        }
        for (rival, hazard), moments in self.with_hazard.items():
            if (found := first_redundant(moments, len(columns[rival]))) is not None:
                is_time = rival in law.locations and law.stretches_time(rival)
                raise DataError(
                    f"{columns[hazard][found - len(columns[rival])]!r} acts on both the "
                    f"hazard and {'time' if is_time else rival}, which this family "
                    "cannot tell apart. Keep it in one of the two formulas."
                )
        offsets = {name: float(total / self.n_rows) for name, total in self.offsets.items()}
        layout = Layout(law, specification.fixed, columns, bases, offsets)
        centred = {x: bases[x].centred() for x in shifts & set(bases) if layout.absorption(x)}
        return (
            Layout(law, specification.fixed, columns, bases | centred, offsets)
            if centred
            else layout
        )


class WeightedTotals(NamedTuple):
    """The covariates summed by each row's count, and by its length if it is a piece of a unit."""

    sums: dict[str, Array]
    weight: float

    @classmethod
    def of(cls, data: Observations, covariates: Mapping[str, Array]) -> WeightedTotals:
        """Sum over some rows."""
        shares = data.counts * (
            data.informative if data.unit is None else data.lower - data.window()[0]
        )
        return cls({name: x @ shares[:, None] for name, x in covariates.items()}, shares.sum())

    @property
    def means(self) -> dict[str, Array]:
        """The mean covariates."""
        return {name: total / self.weight for name, total in self.sums.items() if self.weight}
