"""One factor of a formula: its values on the fitted rows and on new ones, ready for patsy."""

import ast
from typing import Any

import numpy as np
import pandas as pd
import patsy
from pandas.api import types

from survem._errors import DataError
from survem._formula import columns, operands
from survem._formula.columns import Column, is_plain
from survem._formula.evaluator import Expression, FittedExpression
from survem._formula.expressions import PATSY_NAMES, column_name, explained, parse, resolve
from survem._formula.table import Table
from survem._types import Array


class PendingFactor:
    """A factor that is evaluated, and whose levels wait for the final rows."""

    def __init__(self, code: str, table: Table, time_unit: str | None) -> None:
        self.code, self._table, self._time_unit = code, table, time_unit
        self._inner, self._coding = _unwrapped(code, table)
        name = column_name(parse(self._inner))
        #: None if the factor is a bare column.
        self._fitted: FittedExpression | None = None
        self._name = code
        if name is not None and table.has(name):
            self._name = name
            column = table.column(self._name)
            self.expression = Expression(self._inner, {column.name: ("any",)})
            self._values = columns.covariate(column, time_unit, bool(self._coding), table.count)
            self._unknown = self._values.isna().to_numpy()
        else:
            self._evaluate(None)

    def _evaluate(self, wanted: Array | None) -> None:
        fitted = FittedExpression(self._inner, self._table, self._time_unit, wanted, self.code)
        self._fitted, self.expression = fitted, fitted.expression
        self._values, self._unknown = fitted.values, fitted.unknown
        self._coding = self._coding or fitted.box

    def missing(self) -> dict[str, Array]:
        """Return the unknown rows, by the column that is empty there, or else by the factor."""
        found, left = {}, self._unknown
        for name, data in self._fitted.columns.items() if self._fitted else ():
            if data.ndim == 1:
                found[name] = self._unknown & data.isna().to_numpy()
                left = left & ~found[name]
        return found | {self._name: left}

    @property
    def labels(self) -> pd.Series | None:
        """Each row's level, or None if the factor is a quantity."""
        values = self._values
        if values.ndim > 1 or (self._coding is None and values.dtype.kind in "fiumM"):
            return None
        return values

    def finish(self, keep: Array | None, table: Table) -> Any:
        """Return the kept rows as floats, or as a categorical inside patsy's C()."""
        if keep is not None and self.expression.transforms:
            self._evaluate(keep)
        known = np.ones(len(self._unknown), bool) if keep is None else keep
        if self._fitted is not None:
            self._fitted.check_dependence(known)
        values = self._values if keep is None else self._values[keep]
        if values.ndim == 2 and self._coding is None:
            return np.asarray(values, float)
        if values.ndim == 2:
            raise DataError(f"{self.code!r} must give one level for each row.")
        if values.dtype == object and types.infer_dtype(values) != "string":
            values = operands.operand(values)
        column = Column(self._name, values, table.labels)
        if self._coding is None and values.dtype.kind == "M":
            fix = "Subtract a date to make it a duration, and give time_unit."
            column.refuse(np.ones(len(values), bool), "holds dates", fix)
        if self._coding is None and values.dtype.kind in "fium":
            return columns.numbers(column, self._time_unit)
        column.forbid(values.isna().to_numpy(), "is undefined", "Correct those rows.")
        contrast, levels = (getattr(self._coding, key, None) for key in ("contrast", "levels"))
        if levels is not None:
            coded = pd.Categorical.from_codes(operands.level_codes(column, levels), list(levels))
        else:
            coded = self._levels(values)
        return PATSY_NAMES["C"](coded, _by_label(contrast, coded.categories))

    def _levels(self, values: pd.Series) -> pd.Categorical:
        if values.dtype.kind in "fiub":
            values = operands.standard(values)
        if self._fitted is None and is_plain(values, "f") and columns.are_whole(values.to_numpy()):
            values = values.astype(np.int64)
        coded = pd.Categorical(values)
        if not np.bincount(coded.codes, minlength=len(coded.categories)).all():
            coded = coded.remove_unused_categories()
        return coded


def _by_label(contrast: Any, levels: pd.Index) -> Any:
    """Make the 2 of Treatment(2) name the level "2", where patsy would take it for a position."""
    if type(contrast) not in (patsy.Treatment, patsy.Sum) or types.infer_dtype(levels) != "string":
        return contrast
    reference = contrast.omit if isinstance(contrast, patsy.Sum) else contrast.reference
    numbers = columns.as_numbers(list(levels))
    named = levels[numbers == reference] if types.is_number(reference) else []
    return type(contrast)(named[0]) if len(named) == 1 and not np.isnan(numbers).any() else contrast


def _unwrapped(code: str, table: Table) -> tuple[str, Any]:
    """Take off an outer C() or I(). Return what is inside, and what C() says of the coding."""
    node, coding = parse(code), None
    while isinstance(node, ast.Call) and node.args and getattr(node.func, "id", "") in ("C", "I"):
        name = node.func.id  # type: ignore[attr-defined]
        own = table.namespace.get(name)
        if (callable(own) and own is not PATSY_NAMES[name]) or coding is not None:
            break
        if name == "C":
            coding = _coding(node, table, code)
        elif len(node.args) > 1 or node.keywords:
            break
        node = node.args[0]
    return ast.unparse(node), coding


def _coding(call: ast.Call, table: Table, code: str) -> Any:
    options = ast.unparse(ast.Call(call.func, [ast.Constant(None), *call.args[1:]], call.keywords))
    used, scope = resolve([options], table.names, table.names.__contains__, table.namespace)
    scope |= {name: operands.operand(table.column(name).values) for name in used}
    with explained(code):
        return eval(options, {**PATSY_NAMES, **scope, "Q": scope.__getitem__})


def on_new_rows(
    code: str, expression: Expression, table: Table, time_unit: str | None
) -> tuple[Column, Array]:
    """Evaluate a fitted factor. Return its values, and which are unknown."""
    name = column_name(parse(expression.code))
    if name is not None and expression.kinds.get(name) == ("any",):
        values = table.column(name).values
        values = values if is_plain(values) else columns.with_labels(values)
        values = values if isinstance(values, pd.Series) else pd.Series(values)
        return Column(name, values, table.labels), np.asarray(values.array.isna())
    values, empty = expression.on_new_rows(code, table, time_unit)
    return Column(code, values, table.labels), empty
