"""The right side of a formula: its design matrix now, and the same coding on new rows."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import patsy

from survem._data import columns
from survem._data.columns import Column, is_categorical, is_plain
from survem._data.expressions import names_in
from survem._data.table import Table
from survem._errors import DataError, listing, unknown
from survem._types import Array

KEEP_MISSING = patsy.NAAction(NA_types=[])


@dataclass(eq=False)
class Terms:
    """How one parameter's design is made from a frame.

    ``inputs`` says of each column used whether it holds levels. Without patsy's ``info``, the
    design is those columns themselves, after an intercept if ``intercept``. Without a
    ``formula``, it was given as an array.
    """

    formula: str | None
    names: list[str]
    inputs: dict[str, bool]
    intercept: bool = False
    info: patsy.DesignInfo | None = None
    variables: dict[str, Any] = field(default_factory=dict)
    #: The position of a constant column that the law's baseline parameters stand in for.
    dropped: int | None = None

    @property
    def slices(self) -> dict[str, list[int]]:
        """The positions of each term's columns."""
        if self.info is None:
            return {name: [i] for i, name in enumerate(self.names)}
        shift = self.dropped is not None
        spans = {
            name: range(span.start - shift, span.stop - shift)
            for name, span in self.info.term_name_slices.items()
        }
        return {name: list(span) for name, span in spans.items() if span.start >= 0}

    def design_for(self, table: Table, time_unit: str | None) -> tuple[Array, Array]:
        """Return the design of new rows, and which of them have a missing covariate."""
        for name in self.inputs:
            if not table.has(name):
                raise DataError(
                    "The new data lack a column that the model uses. "
                    + unknown("column", name, table.names)
                )
        cleaned = {
            name: columns.tidy(table.column(name).values)
            if levels
            else pd.Series(columns.numbers(table.column(name), time_unit))
            for name, levels in self.inputs.items()
        }
        missing = _missing_rows(cleaned, len(table))
        design = np.zeros((len(self.names), len(table)))
        if not missing.all():
            kept = table.keeping(~missing)
            design[:, ~missing] = self.build(for_patsy(cleaned, ~missing, self.inputs), kept)
        return design, missing

    def build(self, data: Mapping[str, Any], table: Table) -> Array:
        """Return the design of complete rows that ``for_patsy`` has typed."""
        if self.info is None:
            lines = [np.ones(len(table))] * self.intercept + [data[name] for name in self.inputs]
            design = np.array(lines, float)
        else:
            self._refuse_unseen_levels(data, table)
            try:
                design = np.asarray(
                    patsy.build_design_matrices([self.info], data, NA_action=KEEP_MISSING)[0]
                ).T
            except (patsy.PatsyError, NotImplementedError) as error:
                raise DataError(
                    f"Cannot apply the formula {self.formula!r}: {getattr(error, 'message', error)}"
                ) from error
            design = design[self.dropped is not None :]
        require_finite(design, self.names, table)
        return design

    def _refuse_unseen_levels(self, data: Any, table: Table) -> None:
        """Name any new level, and give each factor the categories that patsy expects."""
        assert self.info is not None
        for factor, known in self.info.factor_infos.items():
            used = [name for name, use in names_in(factor.code) if name in self.inputs]
            direct = len(used) == 1 and re.fullmatch(
                rf"(C\()?({re.escape(used[0])}|Q\(.{re.escape(used[0])}.\))(\)|,.*\))?", factor.code
            )
            if known.type != "categorical" or not direct:
                continue
            values = pd.Series(data[used[0]])
            if is_categorical(values) and tuple(values.cat.categories) == known.categories:
                continue
            codes, found = pd.factorize(values)
            by_text = {_spelling(level): i for i, level in enumerate(known.categories)}
            positions = np.array([by_text.get(_spelling(level), -1) for level in found])
            unseen = [
                level for level, position in zip(found, positions, strict=True) if position < 0
            ]
            Column(used[0], None, table.labels).forbid(
                positions[codes] < 0,
                f"has the level {listing(unseen)}, which the fit did not see",
                f"Its levels are {listing(known.categories, 10)}.",
            )
            if used[0] not in self._used_elsewhere(factor):
                data[used[0]] = pd.Series(
                    pd.Categorical.from_codes(positions[codes], list(known.categories))
                )

    def _used_elsewhere(self, factor: Any) -> set[str]:
        assert self.info is not None
        return {
            name
            for other in self.info.factor_infos
            if other != factor
            for name, _ in names_in(other.code)
        }


def _spelling(level: Any) -> str:
    try:
        return str(level) if isinstance(level, bool | np.bool_) else repr(float(level))
    except (TypeError, ValueError):
        return str(level)


def _missing_rows(cleaned: Mapping[str, Any], size: int) -> Array:
    """Tell which rows have an empty cell."""
    missing = np.zeros(size, bool)
    for values in cleaned.values():
        missing |= np.asarray(pd.isna(values))
    return missing


def for_patsy(
    cleaned: Mapping[str, Any], keep: Array | None, levels: Mapping[str, bool]
) -> dict[str, Any]:
    """Select rows, and give each column the type that it would have in a clean frame."""
    data = {}
    for name, values in cleaned.items():
        values = values if keep is None else values[keep]
        if not levels[name]:
            data[name] = np.asarray(values, float)
            continue
        values = values.reset_index(drop=True)
        if is_plain(values, "f") and (values % 1 == 0).all() and values.abs().max() < 2**53:
            values = values.astype(np.int64)
        if is_plain(values):
            values = values.astype("category")
        if is_categorical(values):
            values = values.cat.remove_unused_categories()
            logical = pd.api.types.infer_dtype(values.cat.categories) == "boolean"
            values = values.astype(bool) if logical else values
        data[name] = values
    return data


def require_finite(design: Array, names: Sequence[str], table: Table) -> None:
    """Refuse a design with an infinite or undefined entry."""
    for name, line in zip(names, design, strict=True):
        if not np.isfinite(line.sum()):
            Column(name, None, table.labels).forbid(
                ~np.isfinite(line),
                "is infinite or undefined",
                "Correct those rows, or change the term.",
            )
