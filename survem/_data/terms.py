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
from survem._data.expressions import PATSY_NAMES, names_in, resolve
from survem._data.table import Table
from survem._errors import DataError, listing, unknown
from survem._limits import DESIGN_COLUMNS, require_at_most
from survem._types import Array

_SUM_OF_NAMES = re.compile(r"\s*(1|[^\W\d]\w*)\s*(\+\s*(1|[^\W\d]\w*)\s*)*")
_KEEP_MISSING = patsy.NAAction(NA_types=[])
_TOO_WIDE = "Is a numeric column or an identifier being read as levels?"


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
        missing = missing_rows(cleaned, len(table))
        design = np.zeros((len(self.names), len(table)))
        if not missing.all():
            kept = table.keeping(~missing)
            design[:, ~missing] = self._build(_for_patsy(cleaned, ~missing, self.inputs), kept)
        return design, missing

    def _build(self, data: Mapping[str, Any], table: Table) -> Array:
        if self.info is None:
            lines = [np.ones(len(table))] * self.intercept + [data[name] for name in self.inputs]
            design = np.array(lines, float)
        else:
            self._refuse_unseen_levels(data, table)
            try:
                design = np.asarray(
                    patsy.build_design_matrices([self.info], data, NA_action=_KEEP_MISSING)[0]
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


class PendingTerms:
    """A right side whose columns are read, and whose coding waits for the final rows."""

    def __init__(self, formula: str, table: Table, time_unit: str | None, baseline: bool) -> None:
        if not isinstance(formula, str):
            raise DataError(
                f'Covariates must be given as a formula such as "x + g", not {formula!r}.'
            )
        self._formula, self._baseline = formula.strip().removeprefix("~").strip(), baseline
        self._description = None
        if _SUM_OF_NAMES.fullmatch(self._formula):
            codes = [code for code in map(str.strip, self._formula.split("+")) if code != "1"]
        else:
            terms = self._describe().rhs_termlist
            codes = [factor.code for term in terms for factor in term.factors]
        self._only_levels, self._variables = resolve(codes, table.names, table.has, table.namespace)
        self._columns: dict[str, Any] = {}
        for name, as_levels in self._only_levels.items():
            column = table.column(name)
            plain = is_plain(column.values) and not as_levels
            self._columns[name] = (
                np.asarray(column.values, float)
                if plain
                else columns.covariate(column, time_unit, as_levels)
            )
            if self._columns[name].dtype.kind == "M" and name in codes:
                column.refuse(
                    np.ones(len(table), bool),
                    "holds dates",
                    "Subtract a date to make it a duration, and give time_unit.",
                )

    def _describe(self) -> patsy.ModelDesc:
        if self._description is None:
            try:
                description = patsy.ModelDesc.from_formula(self._formula)
            except patsy.PatsyError as error:
                raise DataError(
                    f"Cannot read the formula {self._formula!r}: {error.message}"
                ) from None
            if description.lhs_termlist:
                raise DataError(
                    f'Give only the right side of the formula {self._formula!r}, as in "x + g".'
                )
            if self._baseline and patsy.INTERCEPT not in description.rhs_termlist:
                description.rhs_termlist.insert(0, patsy.INTERCEPT)
            if not description.rhs_termlist:
                raise DataError(
                    f'The formula {self._formula!r} has no terms. Write "1" for no covariates.'
                )
            self._description = description
        return self._description

    def missing(self) -> dict[str, Array]:
        """Return the empty cells of each column used."""
        return {name: np.asarray(pd.isna(values)) for name, values in self._columns.items()}

    def finish(self, keep: Array | None, table: Table) -> tuple[Terms, Array] | None:
        """Code the rows that are kept. Return None if there are no covariates."""
        levels = {
            name: only or not is_plain(self._columns[name])
            for name, only in self._only_levels.items()
        }
        data = _for_patsy(self._columns, keep, levels)
        if self._description is None and not any(levels.values()):
            # A sum of numeric columns needs none of patsy, which would take most of the time.
            names = ["Intercept"] * (not self._baseline) + list(data)
            terms = Terms(self._formula, names, levels, intercept=not self._baseline)
        else:
            info = self._code(data)
            names = info.column_names[self._baseline :]
            terms = Terms(
                self._formula,
                names,
                levels,
                info=info,
                variables=self._variables,
                dropped=0 if self._baseline else None,
            )
        if names in ([], ["Intercept"]):
            return None
        require_at_most("The number of design columns", len(names), DESIGN_COLUMNS, _TOO_WIDE)
        return terms, terms._build(data, table)

    def _code(self, data: dict[str, Any]) -> patsy.DesignInfo:
        terms = self._describe().rhs_termlist
        for term in terms:
            # patsy would build a square matrix for each factor before it could be counted.
            used = {
                name
                for factor in term.factors
                for name, use in names_in(factor.code)
                if use == "levels" or name == factor.code
            }
            sizes = [
                max(len(data[name].cat.categories) - 1, 1)
                for name in used
                if name in data and is_categorical(data[name])
            ]
            require_at_most(
                f"The number of design columns for {term.name()!r}",
                np.prod(sizes, dtype=float),
                DESIGN_COLUMNS,
                _TOO_WIDE,
            )
        environment = patsy.EvalEnvironment([self._variables, PATSY_NAMES])
        try:
            (info,) = patsy.design_matrix_builders(
                [terms], lambda: iter([data]), environment, _KEEP_MISSING
            )
        except (patsy.PatsyError, ValueError) as error:
            raise DataError(
                f"Cannot apply the formula {self._formula!r}: {getattr(error, 'message', error)}"
            ) from error
        for factor, known in info.factor_infos.items():
            if known.type == "categorical" and len(known.categories) < 2:
                raise DataError(
                    f"{factor.code!r} has the single level {listing(known.categories)} in the "
                    "rows used. Drop the term."
                )
        return info


def missing_rows(cleaned: Mapping[str, Any], size: int) -> Array:
    """Tell which rows have an empty cell."""
    missing = np.zeros(size, bool)
    for values in cleaned.values():
        missing |= np.asarray(pd.isna(values))
    return missing


def _for_patsy(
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


class PendingMatrix:
    """A design that is given as an array or a frame, and waits for the final rows."""

    def __init__(
        self, keyword: str, given: Any, table: Table, time_unit: str | None, baseline: bool
    ) -> None:
        self._baseline = baseline
        width = np.shape(given)[1] if np.ndim(given) == 2 else 1
        require_at_most(
            "The number of design columns", width, DESIGN_COLUMNS, f"Is {keyword} transposed?"
        )
        found = table.matrix(keyword, given)
        self._names = [column.name for column in found]
        self._lines = [
            columns.numbers(
                Column(column.name or f"{keyword} column {i}", column.values, column.labels),
                time_unit,
            )
            for i, column in enumerate(found)
        ]
        self._keyword = keyword

    def missing(self) -> dict[str, Array]:
        """Return the empty cells of each column."""
        lines = enumerate(zip(self._names, self._lines, strict=True))
        return {name or f"{self._keyword} column {i}": np.isnan(line) for i, (name, line) in lines}

    def finish(self, keep: Array | None, table: Table) -> tuple[Terms, Array] | None:
        """Name the columns as statsmodels does. Return None if there are no covariates."""
        design = np.array([line if keep is None else line[keep] for line in self._lines])
        constant = next(
            (i for i, line in enumerate(design) if line[0] != 0 and (line == line[0]).all()), None
        )
        if len(design) == (constant is not None):
            return None
        numbers = iter(range(1, len(design) + 1))
        names = [
            name or ("const" if i == constant else f"x{next(numbers)}")
            for i, name in enumerate(self._names)
        ]
        require_finite(design, names, table)
        dropped = constant if self._baseline else None
        if dropped is not None:
            design = np.delete(design, dropped, axis=0)
            del names[dropped]
        return Terms(None, names, dict.fromkeys(names, False), dropped=dropped), design
