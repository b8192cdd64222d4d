"""Covariates that have been read, and whose design waits until the rows to keep are known.

A formula is read in two passes. The first evaluates each factor, to find the rows with a missing
value. The second codes the factors on the rows that every formula and keyword leaves complete, so
that a level, a centre or a knot never comes from a row that was dropped.
"""

import re
from typing import Any

import numpy as np
import patsy

from survem._errors import DataError, listing
from survem._formula import columns
from survem._formula.columns import Column
from survem._formula.expressions import operator_hint, resolve
from survem._formula.factors import PendingFactor
from survem._formula.formula_size import TOO_WIDE, described, require_few_columns
from survem._formula.offsets import OFFSET
from survem._formula.table import Table
from survem._formula.terms import KEEP_MISSING, Terms, require_finite
from survem._limits import DESIGN_COLUMNS, require_at_most
from survem._types import Array

_SUM_OF_NAMES = re.compile(r"\s*(1|[^\W\d]\w*)\s*(\+\s*(1|[^\W\d]\w*)\s*)*")


class PendingTerms:
    """A right side whose columns are read, and whose coding waits for the final rows."""

    def __init__(self, formula: str, table: Table, time_unit: str | None, baseline: bool) -> None:
        self._formula, self._baseline = formula.strip().removeprefix("~").strip(), baseline
        # A sum of numeric columns needs none of patsy, which would take most of the time.
        is_sum = _SUM_OF_NAMES.fullmatch(self._formula)
        self._terms = [] if is_sum else _parsed(self._formula, baseline)
        if is_sum:
            codes = [code for code in map(str.strip, self._formula.split("+")) if code != "1"]
        else:
            codes = [factor.name() for term in self._terms for factor in term.factors]
        used, _ = resolve(codes, table.names, table.has, table.namespace)
        self._numbers: dict[str, Array] = {}
        if is_sum and used.issuperset(codes):
            found = {code: table.column(code).values for code in codes}
            if all(map(columns.is_plain, found.values())):
                self._numbers = {code: np.asarray(values, float) for code, values in found.items()}
        self._factors = {
            code: PendingFactor(code, table, time_unit)
            for code in dict.fromkeys(codes)
            if code not in self._numbers
        }

    def missing(self) -> dict[str, Array]:
        """Return the rows that are unknown, by the column or the factor to blame."""
        # A sum shows at less cost that a column has no empty cell.
        found = {name: np.isnan(x) for name, x in self._numbers.items() if np.isnan(x.sum())}
        for factor in self._factors.values():
            found |= {
                name: rows | found.get(name, False) for name, rows in factor.missing().items()
            }
        return found

    def labels(self) -> dict[str, Any]:
        """Return each row's level, for each factor that has levels."""
        found = {code: factor.labels for code, factor in self._factors.items()}
        return {code: labels for code, labels in found.items() if labels is not None}

    def finish(self, keep: Array | None, table: Table) -> tuple[Terms, Array] | None:
        """Code the rows that are kept. Return None if there are no covariates."""
        data = {name: line if keep is None else line[keep] for name, line in self._numbers.items()}
        data |= {code: factor.finish(keep, table) for code, factor in self._factors.items()}
        if not self._terms and all(getattr(v, "ndim", 0) == 1 for v in data.values()):
            names = ["Intercept"] * (not self._baseline) + list(data)
            terms = Terms(self._formula, names, list(data), intercept=not self._baseline)
        else:
            info = self._code(data)
            names = info.column_names[self._baseline :]
            expressions = {code: factor.expression for code, factor in self._factors.items()}
            terms = Terms(
                self._formula,
                names,
                list(dict.fromkeys(name for each in expressions.values() for name in each.kinds)),
                info=info,
                expressions=expressions,
                dropped=0 if self._baseline else None,
            )
            data = {code: _bare(values) for code, values in data.items()}
        if names in ([], ["Intercept"]):
            return None
        require_at_most("The number of design columns", len(names), DESIGN_COLUMNS, TOO_WIDE)
        return terms, terms.build(data, table)

    def _code(self, data: dict[str, Any]) -> patsy.DesignInfo:
        terms = self._terms or _parsed(self._formula, self._baseline)
        bare = {code: _bare(values) for code, values in data.items()}
        require_few_columns(terms, bare, self._baseline)
        for term in terms if patsy.INTERCEPT in terms else ():
            if len(term.factors) == 1:
                _refuse_uncentred_spline(term.name(), bare[term.factors[0].name()])
        try:
            (info,) = patsy.design_matrix_builders(
                [terms], lambda: iter([data]), patsy.EvalEnvironment([]), KEEP_MISSING
            )
        except (patsy.PatsyError, ValueError) as error:
            raise DataError(
                f"Cannot apply the formula {self._formula!r}: {getattr(error, 'message', error)}"
            ) from error
        for factor, known in info.factor_infos.items():
            if known.type == "categorical" and len(known.categories) < 2:
                raise DataError(
                    f"{factor.name()!r} has the single level {listing(known.categories)} in the "
                    "rows used. Drop the term."
                )
        return info


def _parsed(formula: str, baseline: bool) -> list[patsy.Term]:
    """Return the terms of a right side, with factors that patsy looks up and does not evaluate."""
    try:
        description = described(formula)
    except patsy.PatsyError as error:
        raise DataError(
            f"Cannot read the formula {formula!r}: {error.message}.{operator_hint(formula)}"
        ) from None
    if description.lhs_termlist:
        raise DataError(f'Give only the right side of the formula {formula!r}, as in "x + g".')
    terms = description.rhs_termlist
    if baseline and patsy.INTERCEPT not in terms:
        terms.insert(0, patsy.INTERCEPT)
    if not terms:
        raise DataError(f'The formula {formula!r} has no terms. Write "1" for no covariates.')
    return [patsy.Term([patsy.LookupFactor(each.code) for each in term.factors]) for term in terms]


def _bare(values: Any) -> Any:
    """Take a categorical out of patsy's C(), inside which it would be coded row by row."""
    return values if isinstance(values, np.ndarray) else values.data


def _refuse_uncentred_spline(code: str, values: Any) -> None:
    spline = re.match(r"(cr|cc|te|bs)\(", code)
    if spline and values.ndim == 2 and np.allclose(values.sum(axis=1), 1, rtol=0, atol=1e-9):
        fix = "Leave out include_intercept" if spline[1] == "bs" else 'Add constraints="center"'
        raise DataError(
            f"The columns of {code!r} add up to 1, so they are collinear with the intercept. {fix}."
        )


class PendingMatrix:
    """A design that is given as an array or a frame, and waits for the final rows."""

    def __init__(
        self, keyword: str, given: Any, table: Table, time_unit: str | None, baseline: bool
    ) -> None:
        self._baseline, self._keyword = baseline, keyword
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
        if len(design) == (constant is not None) and self._keyword != OFFSET:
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
        return Terms(None, names, list(names), dropped=dropped), design
