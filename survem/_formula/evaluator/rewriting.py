"""Reading an expression on the fitted rows, so that it means the same on any others.

The expression is rewritten. Whatever is the same for every row, such as ``x.mean()`` or
``people.x.median()``, becomes a constant, and each conversion of text is spelt out.
"""

import ast
import contextlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from survem._errors import DataError
from survem._formula import operands
from survem._formula.columns import Column
from survem._formula.evaluator.conversions import (
    Reading,
    prefers_numbers,
    readings,
    warn_of_near_misses,
)
from survem._formula.evaluator.dependence import differs_apart, digest
from survem._formula.evaluator.interpreter import NUMBERS, NUMERALS, Interpreter, is_boxed
from survem._formula.evaluator.operations import Operand, Operation, parts_of, substituted
from survem._formula.evaluator.summaries import TransformState, summary_accumulator
from survem._formula.expressions import column_name, explained, parse, resolve
from survem._formula.foreign import from_polars
from survem._formula.formula_size import require_small_spline
from survem._formula.global_statistics import Partition, depends_on_other_rows
from survem._formula.operands import ColumnType
from survem._types import Array

_LOOKUPS = {"map", "isin", "replace", "cut", "digitize", "interp", "searchsorted", "Subscript"}
_SUMMARIES = {
    *("mean", "median", "std", "var", "sum", "min", "max", "count", "size", "value_counts", "agg"),
    *("quantile", "percentile", "nanquantile", "nanpercentile", "histogram_bin_edges", "len"),
}
#: Like operators and ufuncs, these need no trial to show that they take one row at a time.
_BY_ROW = {"I", "where", "clip", "between", "isna", "notna", "fillna", "abs", "round", "arrhenius"}
#: The value of each row, and which rows are unknown.
Evaluated = tuple[Any, Array]


class ColumnSource(Protocol):
    """Where an expression finds its columns and the caller's variables."""

    index: pd.Index
    namespace: Mapping[str, Any]
    rows: Array | None
    partition: Partition | None

    @property
    def names(self) -> list[Any]:
        """The column names."""

    def labels(self) -> pd.Index:
        """Return the labels of the rows."""

    def has(self, name: str) -> bool:
        """Tell whether a name is a column."""

    def column(self, name: str) -> Column:
        """Return a column."""

    def lined_up(self, name: str, given: Any) -> Column:
        """Return outside values as a column."""


@dataclass(eq=False)
class Expression:
    """Rewritten code, with all that it needs but the columns in ``kinds``."""

    code: str
    kinds: dict[str, ColumnType]
    constants: dict[str, Any] = field(default_factory=dict)
    #: patsy's stateful transforms, with what they fitted.
    transforms: dict[str, Any] = field(default_factory=dict)
    #: The number of rows that it was fitted on.
    size: int = 0
    #: Whether a constant copies values from some rows.
    copies_rows: bool = False
    #: False if every operation is known to act on one row at a time.
    may_mix_rows: bool = False
    #: Set if a row's value does depend on the others: a digest of the columns at the fit.
    only_for: str | None = None

    def on_new_rows(self, term: str, source: ColumnSource, time_unit: str | None) -> Evaluated:
        """Evaluate other rows than those of the fit. ``term`` is the code as the user wrote it."""
        columns = self.conformed(map(source.column, self.kinds), time_unit)
        if self.only_for is None or self.only_for == digest(columns):
            with explained(term):
                values, unknown = self._on(time_unit, columns, source.labels())
            if self.only_for or not self.mixes_rows(columns, values, ~unknown, time_unit):
                return values, unknown
        raise DataError(
            f"The value of {term!r} in one row depends on the other rows, so it cannot be worked "
            "out for new rows. Use center() or standardize(), which remember the fitted rows, "
            "give pd.cut its edges, or compute the column before the fit."
        )

    def conformed(self, columns: Iterable[Column], time_unit: str | None) -> dict[str, Any]:
        """Return columns with the types that they had at the fit."""
        return {
            column.name: operands.conformed(column, self.kinds[column.name], time_unit)
            for column in columns
            if column.values.ndim == 1
        }

    def mixes_rows(
        self, columns: Mapping[str, Any], values: Any, known: Array, time_unit: str | None
    ) -> bool:
        """Tell whether the value of some known row depends on the other rows."""
        evaluate = partial(self._on, time_unit)
        return self.may_mix_rows and differs_apart(evaluate, columns, values, known)

    def _on(self, time_unit: str | None, columns: Mapping[str, Any], labels: pd.Index) -> Evaluated:
        scope, by_label = self.constants | self.transforms, self.only_for is not None
        interpreter = Interpreter(labels, scope, time_unit, by_label=by_label)
        for name, values in columns.items():
            interpreter.add(name, values)
        return interpreter.finished(interpreter.value(parse(self.code)), self.code)


class FittedExpression:
    """An expression's ``values`` on the fitted rows, and the ``expression`` that new rows need.

    ``columns`` are those that it uses, and ``box`` is what C() made of it, if that was called.
    """

    def __init__(
        self,
        code: str,
        source: ColumnSource,
        time_unit: str | None,
        wanted: Array | None = None,
        term: str = "",
    ) -> None:
        self._source, self._stage = source, (source.rows is None, wanted is None)
        self._used, self._constants = resolve([code], source.names, source.has, source.namespace)
        self._interpreter = Interpreter(source.labels(), self._constants, time_unit, wanted)
        self._edits: dict[ast.expr, ast.expr] = {}
        self._transforms: dict[str, Any] = {}
        self._copies: set[str] = set()
        self._may_mix_rows, self._term = False, term or code
        with explained(self._term):
            tree = parse(code)
            value = self._as_column(tree, self._value(tree))
            self.values, self.unknown = self._interpreter.finished(value, self._term)
            self.box = value.data if is_boxed(value.data) else None
            self._may_mix_rows |= not value.per_row
            self.expression = self._expression(substituted(tree, self._edits))
        self.columns = {name: self._interpreter.columns[name] for name in self.expression.kinds}

    def check_dependence(self, known: Array) -> None:
        """Tie the expression to these rows if one row's value depends on the others.

        A partition of a Dask frame does not have the other rows, so there it is refused.
        """
        partition, time_unit = self._source.partition, self._interpreter.time_unit
        if partition is not None and partition.statistics.settled:
            return
        if self.expression.mixes_rows(self.columns, self.values, known, time_unit):
            if partition is not None:
                raise depends_on_other_rows(repr(self._term))
            # The columns are read as they will be if the same rows come back as new ones.
            found = [Column(name, x, self._source.labels) for name, x in self.columns.items()]
            self.expression.only_for = digest(self.expression.conformed(found, time_unit))

    def _expression(self, tree: ast.expr) -> Expression:
        nodes = list(ast.walk(tree))
        names = [name for node in nodes if (name := column_name(node)) is not None]
        calls = [node for node in nodes if isinstance(node, ast.Call)]
        converted = [column_name(c.args[0]) for c in calls if _called(c) in (NUMBERS, NUMERALS)]
        needs_categories = any(getattr(node, "attr", "") == "cat" for node in nodes)
        kinds = {
            name: operands.kind_of(data, needs_categories)
            if data.ndim == 1 and converted.count(name) < names.count(name)
            else ("any",)
            for name, data in self._interpreter.columns.items()
            if name in names
        }
        return Expression(
            ast.unparse(tree),
            kinds,
            {name: value for name, value in self._constants.items() if name in names},
            {name: value for name, value in self._transforms.items() if name in names},
            size=len(self._interpreter.index),
            copies_rows=not self._copies.isdisjoint(names),
            may_mix_rows=self._may_mix_rows,
        )

    def _value(self, node: ast.expr) -> Operand:
        """Evaluate a part, and note how to rewrite it."""
        name = column_name(node)
        if name is not None and name in self._used:
            if name not in self._interpreter.columns:
                self._interpreter.add(name, operands.operand(self._source.column(name).values))
            return self._interpreter.value(node)
        names = {column_name(each) for each in ast.walk(node)} - {None}
        if names.isdisjoint(self._used):
            data = self._interpreter.constant(node)
            is_fixed = not names or isinstance(node, ast.Name)
            return Operand(data) if is_fixed else self._constant(node, data)
        operation = self._operation(node)
        if not any(operand.varies for operand in operation.operands):
            return self._constant(node, operation.run())
        if hasattr(operation.function, "__patsy_stateful_transform__"):
            return self._stateful(operation)
        warn_of_near_misses(operation)
        # A user's function may take the whole of people.x as a reference for every row.
        if operation.name not in _LOOKUPS and not operation.runs_users_code:
            operation = operation.on(map(self._as_column, operation.parts, operation.operands))
        reading, value = self._best_reading(operation)
        if not value.per_row and self._is_summary(value.data):
            return self._constant(
                node, self._of_the_whole(self._read(operation, reading), value.data)
            )
        self._spell_out(operation, reading)
        self._may_mix_rows |= not _takes_rows_singly(operation)
        return value

    def _of_the_whole(self, operation: Operation, summary: Any) -> Any:
        """Return a summary of all the rows, given that of these."""
        if (partition := self._source.partition) is None:
            return summary
        key = (ast.unparse(operation.node), self._stage)
        own = partition.owns(self._interpreter.labels)
        if key in partition.statistics.known:
            return partition.statistics.known[key]
        return partition.statistic(
            key, *summary_accumulator(operation, own, self._interpreter.time_unit)
        )

    def _operation(self, node: ast.expr) -> Operation:
        """Evaluate the operands. A caller's table to look values up in is no column."""
        found, is_lookup = {}, _called(node) in ("map", "isin")
        for i, part in enumerate(parts_of(node)):
            name = part.id if is_lookup and i and isinstance(part, ast.Name) else ""
            if name in self._used and name not in self._source.names:
                self._constants[name] = self._source.namespace[name]
                found[part] = Operand(self._constants[name])
            else:
                found[part] = self._value(part)
        return Operation(node, found)

    def _copies_rows(self, node: ast.AST) -> bool:
        """Tell whether a part uses values for each row other than through a summary of several."""
        if _called(node) in _SUMMARIES:
            return any(map(self._has_a_group_of_one, ast.walk(node)))
        if column_name(node) is not None or isinstance(node, ast.Attribute):
            data = self._peek(node)
            inside = map(from_polars, data.values() if isinstance(data, Mapping) else [data])
            size = len(self._source.index)
            if column_name(node) in self._used or any(
                isinstance(each, pd.DataFrame) or _is_as_long(each, size) for each in inside
            ):
                return True
        return any(map(self._copies_rows, ast.iter_child_nodes(node)))

    def _has_a_group_of_one(self, node: ast.AST) -> bool:
        if _called(node) not in ("groupby", "value_counts"):
            return False
        groups = self._peek(node)
        sizes = groups.size() if hasattr(groups, "ngroups") else groups
        return not isinstance(sizes, pd.Series) or bool(sizes[sizes > 0].min() <= 1)

    def _peek(self, node: Any) -> Any:
        # A lambda's own variables have no value here.
        with contextlib.suppress(Exception):
            return self._interpreter.value(node).data

    def _is_summary(self, data: Any) -> bool:
        size = len(self._interpreter.index)
        if isinstance(data, tuple | list):
            return not any(_is_as_long(item, size) for item in data)
        if isinstance(data, pd.Series | pd.DataFrame):
            return data.index.names != self._interpreter.index.names or len(data) < size
        return pd.api.types.is_scalar(data) or isinstance(data, np.ndarray | pd.Index | dict | set)

    def _constant(self, node: ast.expr, data: Any) -> Operand:
        name = f"_constant{len(self._constants)}"
        self._constants[name] = data
        self._edits[node] = ast.Name(name)
        if is_list_like(data) and self._copies_rows(node):
            self._copies.add(name)
        return Operand(data)

    def _as_column(self, node: ast.expr, value: Operand) -> Operand:
        """Make a column of outside values that have an entry for each row, as people.x has."""
        if value.varies:
            return value
        data, name = value.data, ast.unparse(node)
        if _is_as_long(from_polars(data), len(self._source.index)) or (
            isinstance(data, pd.Series) and self._source.labels().isin(data.index).all()
        ):
            data = self._source.lined_up(name, data).values
        elif not _is_as_long(data, len(self._interpreter.index)):
            return value
        self._edits[node] = parse(f"Q({name!r})")
        return self._interpreter.add(name, operands.operand(data) if data.ndim == 1 else data)

    def _read(self, operation: Operation, reading: Reading) -> Operation:
        return operation.on(
            self._interpreter.read_as(reading[i], each, operation.parts[i])
            if i in reading
            else each
            for i, each in enumerate(operation.operands)
        )

    def _spell_out(self, operation: Operation, reading: Reading) -> None:
        for i, how in reading.items():
            part = operation.parts[i]
            self._edits[part] = ast.Call(ast.Name(how), [substituted(part, self._edits)], [])

    def _best_reading(self, operation: Operation) -> tuple[Reading, Operand]:
        """Take the first reading that works, unless a user's function makes more of numbers."""
        reading, value = self._first_that_works(operation)
        given = operation.data if operation.runs_users_code else []
        numeric = {
            i: NUMBERS for i, data in enumerate(given) if operands.numeral_proportion(data) == 1
        }
        if numeric:
            with contextlib.suppress(Exception):
                other = self._interpreter.apply(self._read(operation, numeric))
                if prefers_numbers(value.data, other.data):
                    return numeric, other
        return reading, value

    def _first_that_works(self, operation: Operation) -> tuple[Reading, Operand]:
        errors = []
        for reading in readings(operation):
            read = self._read(operation, reading)
            try:
                return reading, self._interpreter.apply(read)
            except Exception as error:
                errors.append(error)
        raise errors[0]

    def _stateful(self, operation: Operation) -> Operand:
        transform = operation.function.__patsy_stateful_transform__()
        is_patsys = type(transform).__module__.startswith("patsy")
        self._may_mix_rows |= not is_patsys
        if is_patsys:
            operation.passed_to(
                lambda *a, **k: require_small_spline(type(transform).__name__, a, k)
            )
        reading = {
            i: NUMBERS
            for i, (data, _, per_row) in enumerate(operation.operands)
            if per_row
            and np.ndim(data) == 1
            and (is_patsys or operands.numeral_proportion(data) == 1)
        }
        self._spell_out(operation, reading)
        name, read = f"_transform{len(self._transforms)}", self._read(operation, reading)
        self._transforms[name] = transform = self._memorized(transform, read)
        self._edits[operation.node.func] = parse(f"{name}.transform")  # type: ignore[attr-defined]
        return self._interpreter.transformed(read, transform)

    def _memorized(self, transform: Any, operation: Operation) -> Any:
        partition, rows = self._source.partition, self._interpreter.usable(operation)
        rows &= True if partition is None else partition.owns(self._interpreter.labels)
        args, keywords = operation.mapped(lambda data: data[rows]).passed_to(lambda *a, **k: (a, k))
        if partition is not None:
            key, chunk = (ast.unparse(operation.node), self._stage), (rows.sum(), args, keywords)
            return partition.statistic(key, TransformState(transform), *chunk).transform()
        transform.memorize_chunk(*args, **keywords)
        transform.memorize_finish()
        return transform


def _called(node: ast.AST) -> str:
    function = getattr(node, "func", None)
    return getattr(function, "attr", getattr(function, "id", ""))


def _is_as_long(data: object, size: int) -> bool:
    return isinstance(data, np.ndarray | pd.Series | pd.DataFrame) and data.shape[:1] == (size,)


def _takes_rows_singly(operation: Operation) -> bool:
    if any(is_list_like(each.data) and not each.per_row for each in operation.operands):
        return False
    if operation.is_operator or isinstance(operation.function, np.ufunc):
        return True
    has_options = bool(getattr(operation.node, "keywords", None))
    return operation.name in _BY_ROW and not has_options and not operation.runs_users_code
