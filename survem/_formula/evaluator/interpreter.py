"""Evaluating an expression as pandas does, while keeping track of what is unknown.

An unknown value is an empty cell at every step, so a comparison can give True, False or NA.
"""

import ast
import contextlib
import datetime
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from survem._errors import DataError
from survem._formula import columns, operands
from survem._formula.columns import Column, is_categorical
from survem._formula.evaluator.operations import Operand, Operation, parts_of
from survem._formula.expressions import PATSY_NAMES, column_name
from survem._formula.operands import dtype_kind, in_floats, standard
from survem._types import Array

#: The functions that a rewritten expression calls, to say how an operand is read.
NUMBERS, NUMERALS, PLAIN, ARRAY = "_as_numbers", "_as_numerals", "_as_plain", "_as_array"
_READINGS = (NUMBERS, NUMERALS, PLAIN, ARRAY)

_LOGIC = {"BitAnd": "&", "logical_and": "&", "BitOr": "|", "logical_or": "|"}
_MAY_OVERFLOW = {
    *("Add", "Sub", "Mult", "Pow", "Call", "add", "sub", "mul", "pow", "multiply", "power"),
    *("square", "prod", "cumprod"),
}
#: Single precision is kept for these, since 0.1 is no longer 0.1 once it is widened.
_COMPARING = {"I", "C", "cut", "isin", "digitize", "equal", "not_equal", "Categorical"}


class Interpreter:
    """Some rows, and the operations on them.

    Stateful transforms act only on the rows that are ``wanted``. Columns carry the rows' labels
    only if ``by_label``, which lets a function line up outside values with them.
    """

    def __init__(
        self,
        labels: pd.Index,
        constants: Mapping[str, Any],
        time_unit: str | None,
        wanted: Array | None = None,
        by_label: bool = True,
    ) -> None:
        self.labels = labels
        self.index = labels if by_label and labels.is_unique else pd.RangeIndex(len(labels))
        self.constants = constants
        self.time_unit = time_unit
        self.wanted = np.ones(len(labels), bool) if wanted is None else wanted
        self.columns: dict[str, Any] = {}
        self._any_empty = np.zeros(len(labels), bool)
        self._invalid = np.zeros(len(labels), bool)

    def add(self, name: str, values: Any) -> Operand:
        """Make a column available."""
        if isinstance(values, pd.Series | pd.DataFrame):
            values = values.set_axis(self.index)
        self.columns[name] = values.rename(name) if isinstance(values, pd.Series) else values
        self._any_empty |= _is_empty(values)
        return Operand(self.columns[name], True, True)

    def unknown(self, data: Any) -> Array:
        """Tell which rows are unknown. The log of a negative number is wrong, not unknown."""
        return _is_empty(data) & (self._any_empty | ~self._invalid)

    def constant(self, node: ast.expr) -> Any:
        """Evaluate a part that uses no column."""
        if isinstance(node, ast.Constant):
            return node.value
        scope = {**PATSY_NAMES, **self.constants, "Q": self.constants.__getitem__}
        return eval(ast.unparse(node), scope)

    def value(self, node: ast.expr) -> Operand:
        """Evaluate any part."""
        if (name := column_name(node)) in self.columns:
            return Operand(self.columns[name], True, True)
        if not any(column_name(each) in self.columns for each in ast.walk(node)):
            return Operand(self.constant(node))
        match node:
            case ast.Call(func=ast.Name(id=how), args=[part]) if how in _READINGS:
                return self.read_as(how, self.value(part), part)
        return self.apply(Operation(node, {part: self.value(part) for part in parts_of(node)}))

    def read_as(self, how: str, value: Operand, part: ast.expr) -> Operand:
        """Convert an operand."""
        data = value.data
        if how == ARRAY:
            return value._replace(data=np.asarray(data))
        data = pd.Series(data, self.index)
        if how == NUMBERS:
            column = Column(column_name(part) or ast.unparse(part), data, lambda: self.labels)
            data = pd.Series(columns.numbers(column, self.time_unit), self.index)
        elif how == NUMERALS:
            data = operands.as_numerals(data)
        elif is_categorical(data):
            data = operands.without_categories(data)
        return value._replace(data=data)

    def apply(self, operation: Operation) -> Operand:
        """Apply one operation to operands of which some vary."""
        name, given = operation.name, operation.data
        if name == "transform" and hasattr(given[0], "memorize_finish"):
            return self.transformed(operation, given[0])
        gaps = {
            i: self.unknown(each.data) for i, each in enumerate(operation.operands) if each.per_row
        }
        none = np.zeros(len(self.index), bool)
        empty = functools.reduce(np.logical_or, gaps.values(), none)
        if empty.any():
            if name in _LOGIC and (logic := self._logic(_LOGIC[name], given[-2:])):
                return logic
            if operation.function is np.where and len(given) > 2:
                return operation.passed_to(lambda test, yes, no: self._select([test], [yes], no))
            if operation.function is np.select and len(given) > 2:
                return operation.passed_to(self._select)
        users = operation.runs_users_code
        aware = empty.any() and operation.allows_for_empty_cells()
        result = self._attempt(_in_common_types(operation), none if aware and not users else empty)
        if not result.per_row:
            return result
        data = result.data
        if name in ("map", "apply") and is_categorical(data):
            plain = operands.without_categories(data)
            data = plain if plain.dtype.kind in "fiub" else data
        if isinstance(operation.node, ast.BinOp) or isinstance(operation.function, np.ufunc):
            self._invalid |= _is_empty(data) & ~empty
        if aware or not empty.any():
            return result._replace(data=data)
        # A float or a label can be empty by itself. A boolean or an integer has to be told.
        told = users or np.asarray(data[:0]).dtype.kind in "biu" or name == "astype"
        if name in ("where", "mask", "shift") or not told:
            conditions = [gaps[i] for i in gaps if i and dtype_kind(given[i]) == "b"]
            empty = functools.reduce(np.logical_or, conditions, none)
        return self._masked(data, empty)

    def usable(self, operation: Operation) -> Array:
        """Tell which rows a stateful transform can take."""
        usable = self.wanted.copy()
        for data in (each.data for each in operation.operands if each.per_row):
            usable &= ~_is_empty(data)
            if dtype_kind(data) == "f":
                usable &= np.isfinite(np.asarray(data)).reshape(len(usable), -1).all(1)
        return usable

    def transformed(self, operation: Operation, transform: Any) -> Operand:
        """Give a call's arguments to a stateful transform, in the rows that it can take."""
        usable = self.usable(operation)
        values = operation.mapped(lambda data: data[usable]).passed_to(transform.transform)
        return self._placed(np.asarray(values, float), usable)

    def _attempt(self, operation: Operation, empty: Array) -> Operand:
        """Apply the operation to all rows, or else to the complete ones."""
        try:
            result = self._classified(_without_overflow(operation))
            # One empty cell can make every value NaN, as it does in np.median.
            is_float = dtype_kind(result.data) == "f" or type(result.data) is float
            if not (empty.any() and is_float and np.isnan(np.asarray(result.data, float)).all()):
                return result
        except Exception:
            if not empty.any():
                raise
        if empty.all():
            return self._classified(np.full(len(empty), np.nan))
        data = _without_overflow(operation.mapped(lambda data: standard(data[~empty])))
        if _length(data) == (~empty).sum():
            return self._placed(data, ~empty)
        return Operand(data, True)

    def _classified(self, data: Any) -> Operand:
        if _length(data) != len(self.index):
            return Operand(data, True)
        if isinstance(data, pd.Series | pd.DataFrame) and not data.index.equals(self.index):
            if not isinstance(data.index, pd.RangeIndex) or data.index.name is not None:
                return Operand(data, True)
            data = data.set_axis(self.index)
        if isinstance(data, list):
            data = np.array(data) if np.ndim(data[:1]) > 1 else pd.Series(data, self.index)
        elif isinstance(data, pd.api.extensions.ExtensionArray):
            data = pd.Series(data, self.index)
        return Operand(standard(data), True, True)

    def _placed(self, data: Any, rows: Array) -> Operand:
        """Spread the values of some rows over all, leaving the others empty."""
        if rows.all():
            return self._classified(data)
        if np.ndim(data) == 2:
            spread = np.full((len(rows), np.shape(data)[1]), np.nan)
            spread[rows] = data
            return self._classified(spread)
        spread = pd.Series(data).take(np.maximum(np.cumsum(rows) - 1, 0))
        return self._masked(spread.set_axis(self.index), ~rows)

    def _masked(self, data: Any, empty: Array) -> Operand:
        if not empty.any():
            return self._classified(data)
        if np.ndim(data) == 2:
            return self._classified(np.where(empty[:, None], np.nan, np.asarray(data, float)))
        series = pd.Series(data, self.index)
        nullable = {"b": "boolean", "i": "Int64"}.get(series.dtype.kind, series.dtype)
        return self._classified(series.astype(nullable).mask(empty))

    def _truth(self, data: Any) -> tuple[Array, Array]:
        """Return where a condition is known to hold, and where it is unknown."""
        series = pd.Series(data, self.index)
        unknown = series.isna().to_numpy()
        holds = np.zeros(len(series), bool)
        holds[~unknown] = series[~unknown].to_numpy().astype(bool)
        return holds, unknown

    def _logic(self, sign: str, given: Sequence[Any]) -> Operand | None:
        """Apply Kleene's logic, in which one known side can decide."""
        sides = [pd.Series(data, self.index) for data in given]
        if not all(side.dropna().astype(object).isin([0, 1]).all() for side in sides):
            return None
        first, second = (
            pd.Series(pd.arrays.BooleanArray(*self._truth(side)), self.index) for side in sides
        )
        return self._classified(first & second if sign == "&" else first | second)

    def _select(self, condlist: Any, choicelist: Any, default: Any = 0) -> Operand:
        """Choose as np.select does. Only the conditions met and the branch taken must be known."""
        branches = [*choicelist, default]
        size = len(self.index)
        chosen, unknown = np.full(size, len(branches) - 1), np.zeros(size, bool)
        for i, condition in reversed(list(enumerate(condlist))):
            holds, unsure = self._truth(condition)
            chosen[holds] = i
            unknown = unsure | (unknown & ~holds)
        cells = np.array([pd.Series(each, self.index).to_numpy(object) for each in branches])
        picked = pd.Series(cells[chosen, np.arange(size)], dtype=object)
        known = ~unknown & picked.notna().to_numpy()
        if not known.any():
            return self._classified(np.full(size, np.nan))
        return self._placed(picked[known].infer_objects().reset_index(drop=True), known)

    def finished(self, value: Operand, code: str) -> tuple[Any, Array]:
        """Return a whole expression's value in each row, and which are unknown."""
        data = value.data
        if is_boxed(data):
            data = data.data
        elif pd.api.types.is_scalar(data):
            data = pd.Series(data, self.index)
        elif not value.per_row:
            labelled = isinstance(data, pd.Series) and value.varies and data.index.is_unique
            aligns = labelled and data.index.names == self.index.names
            data = data.reindex(self.index) if aligns else None
        if data is None or np.ndim(data) > 2:
            raise DataError(f"{code!r} must give one value for each row.")
        if np.ndim(data) == 1:
            data = pd.Series(data).reset_index(drop=True)
        return data, self.unknown(data)


def is_boxed(data: object) -> bool:
    """Tell whether this is what patsy's C() returns, whose class is not public."""
    return type(data).__name__ == "_CategoricalBox"


def _in_common_types(operation: Operation) -> Operation:
    """Compute in double precision, and let a column of dates be compared with a plain date."""
    first = operation.operands[0]
    if isinstance(operation.node, ast.BinOp) or (
        operation.function and operation.name not in _COMPARING
    ):
        operation = operation.mapped(
            lambda data: data.astype(float) if dtype_kind(data) == "f" else data
        )
    elif first.per_row and dtype_kind(first.data) == "f":
        operation = operation.mapped(in_floats)
    if not any(dtype_kind(data) == "M" for data in operation.data):
        return operation
    return operation.on(
        Operand(pd.Timestamp(each.data)) if type(each.data) is datetime.date else each
        for each in operation.operands
    )


def _without_overflow(operation: Operation) -> Any:
    """Apply an operation, in floats if integers cannot hold its result."""
    if any(each.per_row and dtype_kind(each.data) in "mM" for each in operation.operands):
        return _without_time_overflow(operation)
    if not any(each.per_row and dtype_kind(each.data) in "iu" for each in operation.operands):
        return operation.run()
    try:
        result = operation.run()
    except (TypeError, ValueError, OverflowError):
        return operation.mapped(in_floats).run()
    if operation.name in _MAY_OVERFLOW and dtype_kind(result) in "iuf":
        with contextlib.suppress(Exception):
            rough = operation.mapped(in_floats).run()
            if np.any(np.abs(in_floats(rough) - in_floats(result)) > 1e-9 * np.abs(rough) + 1e3):
                return rough
            if (
                operation.name == "Call"
                and dtype_kind(result) == "f"
                and not np.allclose(rough, result)
            ):
                return rough
    return result


def _without_time_overflow(operation: Operation) -> Any:
    """Apply an operation to times, in microseconds if nanoseconds cannot hold its result."""

    def coarse(data: Any) -> Any:
        is_time = isinstance(data, pd.Series) and data.dtype.kind in "mM"
        return data.dt.as_unit("us") if is_time else data

    try:
        result = operation.run()
    except columns.TIME_OVERFLOW:
        return operation.mapped(coarse).run()
    if operation.name in ("Mult", "mul", "multiply"):
        # In pandas 2, a product that is too large wraps around without an error.
        rough = operation.mapped(coarse).run()
        if np.any(abs(rough) > coarse(pd.Series([pd.Timedelta.max]))[0]):
            return rough
    return result


def _length(data: Any) -> int | None:
    arrays = pd.Series | pd.DataFrame | np.ndarray | pd.api.extensions.ExtensionArray | pd.Index
    is_array = isinstance(data, arrays) and data.ndim > 0
    return len(data) if is_array or isinstance(data, list) else None


def _is_empty(data: Any) -> Array:
    cells = np.asarray(pd.isna(data))
    return cells if cells.ndim == 1 else np.asarray(cells.reshape(len(cells), -1).any(axis=1))
