"""Reading an expression on the fitted rows, so that it means the same on any others.

The expression is rewritten. Whatever is the same for every row, such as ``x.mean()`` or
``people.x.median()``, becomes a constant, and each conversion of text is spelt out.
"""

import ast
import contextlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from survem._formula import operands
from survem._formula.columns import Column
from survem._formula.evaluation import NUMBERS, NUMERALS, Evaluation, is_boxed
from survem._formula.expressions import column_name, explained, parse, resolve
from survem._formula.foreign import from_polars
from survem._formula.formula_size import require_small_spline
from survem._formula.global_statistics import Portion
from survem._formula.operands import ColumnType
from survem._formula.readings import Reading, prefers_numbers, readings, warn_of_near_misses
from survem._formula.steps import Operand, Step, parts_of, substituted
from survem._formula.summaries import Memory, summary_learner
from survem._types import Array

_LOOKUPS = {"map", "isin", "replace", "cut", "digitize", "interp", "searchsorted", "Subscript"}
_SUMMARIES = {
    *("mean", "median", "std", "var", "sum", "min", "max", "count", "size", "value_counts", "agg"),
    *("quantile", "percentile", "nanquantile", "nanpercentile", "histogram_bin_edges", "len"),
}
#: Like operators and ufuncs, these need no trial to show that they take one row at a time.
_BY_ROW = {"I", "where", "clip", "between", "isna", "notna", "fillna", "abs", "round", "arrhenius"}


class Source(Protocol):
    """Where an expression finds its columns and the caller's variables."""

    index: pd.Index
    namespace: Mapping[str, Any]
    rows: Array | None
    portion: Portion | None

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
    #: patsy's stateful transforms, with what they learned.
    transforms: dict[str, Any] = field(default_factory=dict)
    #: The number of rows that it learned from.
    size: int = 0
    #: Whether a constant copies values from some rows.
    copies_rows: bool = False
    #: False if every operation is known to act on one row at a time.
    may_mix_rows: bool = False
    #: Set if a row's value does depend on the others: a digest of the columns at the fit.
    only_for: str | None = None

    def on(
        self, columns: Mapping[str, Any], labels: pd.Index, time_unit: str | None
    ) -> tuple[Any, Array]:
        """Return the value of each row, and which are unknown."""
        scope, by_label = self.constants | self.transforms, self.only_for is not None
        evaluation = Evaluation(labels, scope, time_unit, by_label=by_label)
        for name, values in columns.items():
            evaluation.add(name, values)
        return evaluation.finished(evaluation.value(parse(self.code)), self.code)


class Learned:
    """An expression's ``values`` on the fitted rows, and the ``expression`` that new rows need.

    ``columns`` are those that it uses, and ``box`` is what C() made of it, if that was called.
    """

    def __init__(
        self,
        code: str,
        source: Source,
        time_unit: str | None,
        wanted: Array | None = None,
        term: str = "",
    ) -> None:
        self._source, self._stage = source, (source.rows is None, wanted is None)
        self._used, self._constants = resolve([code], source.names, source.has, source.namespace)
        self._evaluation = Evaluation(source.labels(), self._constants, time_unit, wanted)
        self._edits: dict[ast.expr, ast.expr] = {}
        self._transforms: dict[str, Any] = {}
        self._copies: set[str] = set()
        self._may_mix_rows = False
        with explained(term or code):
            tree = parse(code)
            value = self._as_column(tree, self._value(tree))
            self.values, self.unknown = self._evaluation.finished(value, term or code)
            self.box = value.data if is_boxed(value.data) else None
            self._may_mix_rows |= not value.per_row
            self.expression = self._expression(substituted(tree, self._edits))
        self.columns = {name: self._evaluation.columns[name] for name in self.expression.kinds}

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
            for name, data in self._evaluation.columns.items()
            if name in names
        }
        return Expression(
            ast.unparse(tree),
            kinds,
            {name: value for name, value in self._constants.items() if name in names},
            {name: value for name, value in self._transforms.items() if name in names},
            size=len(self._evaluation.index),
            copies_rows=not self._copies.isdisjoint(names),
            may_mix_rows=self._may_mix_rows,
        )

    def _value(self, node: ast.expr) -> Operand:
        """Evaluate a part, and note how to rewrite it."""
        name = column_name(node)
        if name is not None and name in self._used:
            if name not in self._evaluation.columns:
                self._evaluation.add(name, operands.operand(self._source.column(name).values))
            return self._evaluation.value(node)
        names = {column_name(each) for each in ast.walk(node)} - {None}
        if names.isdisjoint(self._used):
            data = self._evaluation.constant(node)
            is_fixed = not names or isinstance(node, ast.Name)
            return Operand(data) if is_fixed else self._constant(node, data)
        step = self._step(node)
        if not any(operand.varies for operand in step.operands):
            return self._constant(node, step.run())
        if hasattr(step.function, "__patsy_stateful_transform__"):
            return self._stateful(step)
        warn_of_near_misses(step)
        # A user's function may take the whole of people.x as a reference for every row.
        if step.name not in _LOOKUPS and not step.runs_users_code:
            step = step.on(map(self._as_column, step.parts, step.operands))
        reading, value = self._best_reading(step)
        if not value.per_row and self._is_summary(value.data):
            return self._constant(node, self._of_the_whole(self._read(step, reading), value.data))
        self._spell_out(step, reading)
        self._may_mix_rows |= not _takes_rows_singly(step)
        return value

    def _of_the_whole(self, step: Step, summary: Any) -> Any:
        """Return a summary of all the rows, given that of these."""
        if (portion := self._source.portion) is None:
            return summary
        key, own = (ast.unparse(step.node), self._stage), portion.owns(self._evaluation.labels)
        if key in portion.lessons.known:
            return portion.lessons.known[key]
        return portion.learned(key, *summary_learner(step, own, self._evaluation.time_unit))

    def _step(self, node: ast.expr) -> Step:
        """Learn the operands. A caller's table to look values up in is no column."""
        found, is_lookup = {}, _called(node) in ("map", "isin")
        for i, part in enumerate(parts_of(node)):
            name = part.id if is_lookup and i and isinstance(part, ast.Name) else ""
            if name in self._used and name not in self._source.names:
                self._constants[name] = self._source.namespace[name]
                found[part] = Operand(self._constants[name])
            else:
                found[part] = self._value(part)
        return Step(node, found)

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
            return self._evaluation.value(node).data

    def _is_summary(self, data: Any) -> bool:
        size = len(self._evaluation.index)
        if isinstance(data, tuple | list):
            return not any(_is_as_long(item, size) for item in data)
        if isinstance(data, pd.Series | pd.DataFrame):
            return data.index.names != self._evaluation.index.names or len(data) < size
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
        elif not _is_as_long(data, len(self._evaluation.index)):
            return value
        self._edits[node] = parse(f"Q({name!r})")
        return self._evaluation.add(name, operands.operand(data) if data.ndim == 1 else data)

    def _read(self, step: Step, reading: Reading) -> Step:
        return step.on(
            self._evaluation.read_as(reading[i], each, step.parts[i]) if i in reading else each
            for i, each in enumerate(step.operands)
        )

    def _spell_out(self, step: Step, reading: Reading) -> None:
        for i, how in reading.items():
            part = step.parts[i]
            self._edits[part] = ast.Call(ast.Name(how), [substituted(part, self._edits)], [])

    def _best_reading(self, step: Step) -> tuple[Reading, Operand]:
        """Take the first reading that works, unless a user's function makes more of numbers."""
        reading, value = self._first_that_works(step)
        given = step.data if step.runs_users_code else []
        numeric = {i: NUMBERS for i, data in enumerate(given) if operands.numeral_share(data) == 1}
        if numeric:
            with contextlib.suppress(Exception):
                other = self._evaluation.apply(self._read(step, numeric))
                if prefers_numbers(value.data, other.data):
                    return numeric, other
        return reading, value

    def _first_that_works(self, step: Step) -> tuple[Reading, Operand]:
        errors = []
        for reading in readings(step):
            read = self._read(step, reading)
            try:
                return reading, self._evaluation.apply(read)
            except Exception as error:
                errors.append(error)
        raise errors[0]

    def _stateful(self, step: Step) -> Operand:
        transform = step.function.__patsy_stateful_transform__()
        is_patsys = type(transform).__module__.startswith("patsy")
        self._may_mix_rows |= not is_patsys
        if is_patsys:
            step.passed_to(lambda *a, **k: require_small_spline(type(transform).__name__, a, k))
        reading = {
            i: NUMBERS
            for i, (data, _, per_row) in enumerate(step.operands)
            if per_row and np.ndim(data) == 1 and (is_patsys or operands.numeral_share(data) == 1)
        }
        self._spell_out(step, reading)
        name, read = f"_transform{len(self._transforms)}", self._read(step, reading)
        self._transforms[name] = transform = self._memorized(transform, read)
        self._edits[step.node.func] = parse(f"{name}.transform")  # type: ignore[attr-defined]
        return self._evaluation.transformed(read, transform)

    def _memorized(self, transform: Any, step: Step) -> Any:
        portion, rows = self._source.portion, self._evaluation.usable(step)
        rows &= True if portion is None else portion.owns(self._evaluation.labels)
        args, keywords = step.mapped(lambda data: data[rows]).passed_to(lambda *a, **k: (a, k))
        if portion is not None:
            key, chunk = (ast.unparse(step.node), self._stage), (rows.sum(), args, keywords)
            return portion.learned(key, Memory(transform), *chunk).transform()
        transform.memorize_chunk(*args, **keywords)
        transform.memorize_finish()
        return transform


def _called(node: ast.AST) -> str:
    function = getattr(node, "func", None)
    return getattr(function, "attr", getattr(function, "id", ""))


def _is_as_long(data: object, size: int) -> bool:
    return isinstance(data, np.ndarray | pd.Series | pd.DataFrame) and data.shape[:1] == (size,)


def _takes_rows_singly(step: Step) -> bool:
    if any(is_list_like(each.data) and not each.per_row for each in step.operands):
        return False
    if step.is_operator or isinstance(step.function, np.ufunc):
        return True
    has_options = bool(getattr(step.node, "keywords", None))
    return step.name in _BY_ROW and not has_options and not step.runs_users_code
