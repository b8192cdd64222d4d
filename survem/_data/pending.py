"""Covariates that have been read, and whose design waits until the rows to keep are known."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd
import patsy

from survem._data import columns
from survem._data.columns import Column, is_categorical, is_plain
from survem._data.expressions import PATSY_NAMES, names_in, resolve
from survem._data.table import Table
from survem._data.terms import KEEP_MISSING, Terms, for_patsy, require_finite
from survem._errors import DataError, listing
from survem._limits import DESIGN_COLUMNS, require_at_most
from survem._types import Array

_SUM_OF_NAMES = re.compile(r"\s*(1|[^\W\d]\w*)\s*(\+\s*(1|[^\W\d]\w*)\s*)*")
_TOO_WIDE = "Is a numeric column or an identifier being read as levels?"


class PendingTerms:
    """A right side whose columns are read, and whose coding waits for the final rows."""

    def __init__(self, formula: str, table: Table, time_unit: str | None, baseline: bool) -> None:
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
        data = for_patsy(self._columns, keep, levels)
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
        return terms, terms.build(data, table)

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
                [terms], lambda: iter([data]), environment, KEEP_MISSING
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
        self._titles = [name or f"{keyword} column {i}" for i, name in enumerate(self._names)]
        self._lines = [
            columns.numbers(Column(title, column.values, column.labels), time_unit)
            for title, column in zip(self._titles, found, strict=True)
        ]

    def missing(self) -> dict[str, Array]:
        """Return the empty cells of each column."""
        return dict(zip(self._titles, map(np.isnan, self._lines), strict=True))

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
