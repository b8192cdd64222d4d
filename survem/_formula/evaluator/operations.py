"""One operation of an expression, with the values of its operands.

In ``np.log(x + 1)`` the outermost operation is the call, and its operands are ``np`` and ``x + 1``.
An ``Operation`` replaces each operand in the syntax tree by a placeholder. The same operation can
then be run again on converted operands, or on the complete rows alone.
"""

import ast
import copy
import types
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from survem._formula.expressions import bound_names

_ACCESSORS = ("str", "dt", "cat", "loc", "iloc")
_SYNTAX = (ast.Starred, ast.Slice, ast.Lambda, ast.GeneratorExp, ast.JoinedStr, ast.FormattedValue)
_CONTAINERS = (ast.List, ast.Tuple, ast.Set, ast.Dict)
_LIBRARIES = ("numpy", "pandas", "patsy", "builtins", "math", "survem")
#: What gives an answer for an empty cell on purpose.
_FOR_EMPTY_CELLS = {
    *("isna", "isnull", "notna", "notnull", "isnan", "isnat", "isfinite", "nan_to_num", "fillna"),
    *("combine_first", "ffill", "bfill", "interpolate", "fmax", "fmin", "fill_value", "na"),
}


class Operand(NamedTuple):
    """The value of a part of an expression. It ``varies`` if new rows would change it."""

    data: Any
    varies: bool = False
    per_row: bool = False


class Operation:
    """The outermost operator, call or attribute of an expression, and the value of each part."""

    def __init__(self, node: ast.expr, operands: Mapping[ast.expr, Operand]) -> None:
        self.node, self.parts, self.operands = node, list(operands), list(operands.values())
        slots = {part: ast.Name(f"_part{i}", ast.Load()) for i, part in enumerate(operands)}
        self._template = substituted(node, slots)
        self._code = _compiled(self._template)
        self.is_operator = isinstance(node, ast.BinOp | ast.UnaryOp | ast.Compare)
        #: What is called, which is None for a method or an operator, and the name of any of them.
        self.function, self.name = _identified(self._template, *self.data[:1])
        #: The attributes, keywords and kinds of syntax that the operation is written with.
        self.words = {
            getattr(each, "attr", None) or getattr(each, "arg", None) or type(each).__name__
            for each in ast.walk(self._template)
        }
        self._functions = [each for each in (*self.data, self.function) if callable(each)]

    @property
    def data(self) -> list[Any]:
        """The operands' values."""
        return [operand.data for operand in self.operands]

    def on(self, operands: Iterable[Operand]) -> Self:
        """Return the same operation on converted operands."""
        operation = copy.copy(self)
        operation.operands = list(operands)
        return operation

    def mapped(self, change: Callable[[Any], Any]) -> Self:
        """Convert each operand that has a value for each row."""
        return self.on(
            each._replace(data=change(each.data)) if each.per_row else each
            for each in self.operands
        )

    def run(self) -> Any:
        """Apply the operation as Python does."""
        return eval(self._code, _slots(self.data))

    def passed_to(self, function: Callable[..., Any]) -> Any:
        """Call another function with the arguments of this call."""
        call = ast.Call(ast.Name("_to", ast.Load()), self._template.args, self._template.keywords)
        return eval(_compiled(call), _slots(self.data) | {"_to": function})

    @property
    def runs_users_code(self) -> bool:
        """Whether the operation calls something whose meaning is not known here."""
        if self.words & {"Lambda", "comprehension"}:
            return True
        is_method = isinstance(self.node, ast.Call) and self.function is None
        owners = [type(self.data[0])] if is_method else []
        return not all(map(_is_from_library, self._functions + owners))

    def allows_for_empty_cells(self) -> bool:
        """Tell whether the operation, or any function behind it, is written for empty cells."""
        words = self.words | {self.name}
        if self.runs_users_code:
            words = self.words.union(*(_words_in(function, 3) for function in self._functions))
        elif self.name == "isin":
            last = self.data[-1]
            listed = last if isinstance(last, list | tuple | set) else self.data[1:]
            return any(pd.isna(item) is True for item in listed)
        return bool(words & _FOR_EMPTY_CELLS)


def _identified(template: ast.expr, first: Any = None) -> tuple[Any, str]:
    match template:
        case ast.BinOp(op=op) | ast.UnaryOp(op=op) | ast.Compare(ops=[op, *_]):
            return None, type(op).__name__
        case ast.Call(func=ast.Name()):
            return first, getattr(first, "__name__", "") if _is_from_library(first) else "Call"
        case ast.Call(func=ast.Attribute(attr=name)) if isinstance(first, types.ModuleType):
            return getattr(first, name, None), name
        case ast.Call(func=ast.Attribute(attr=name)) | ast.Attribute(attr=name):
            return None, name
    return None, type(template).__name__


def _is_from_library(function: Any) -> bool:
    """Tell whether a function or a class belongs to Python, NumPy, pandas, patsy or survem."""
    if isinstance(function, np.vectorize):
        return False
    module = getattr(function, "__module__", None) or ""
    return isinstance(function, np.ufunc) or module.partition(".")[0] in _LIBRARIES


def _words_in(function: Any, depth: int) -> Iterator[str]:
    if _is_from_library(function):
        yield getattr(function, "__name__", "")
        return
    function = getattr(function, "func", getattr(function, "pyfunc", function))
    codes = [function.__code__] if depth and hasattr(function, "__code__") else []
    for code in codes:
        codes.extend(each for each in code.co_consts if isinstance(each, types.CodeType))
        for name in code.co_names:
            yield name
            if callable(helper := function.__globals__.get(name)):
                yield from _words_in(helper, depth - 1)


def parts_of(node: ast.AST, bound: set[str] | None = None) -> Iterator[ast.expr]:
    """Yield the largest pieces inside a node that use none of a lambda's or a loop's variables."""
    if isinstance(node, ast.Lambda) or hasattr(node, "generators"):
        bound = bound or bound_names(node)
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.expr) and _stands_alone(child, node, bound):
            yield child
        else:
            yield from parts_of(child, bound)


def _stands_alone(node: ast.expr, parent: ast.AST, bound: set[str] | None) -> bool:
    if isinstance(node, _SYNTAX) or isinstance(parent, ast.JoinedStr):
        return False
    is_called = node is getattr(parent, "func", None)
    if isinstance(node, ast.Attribute) and (is_called or node.attr in _ACCESSORS):
        return False
    if isinstance(node, _CONTAINERS):
        return not any(isinstance(each, (ast.Name, *_SYNTAX)) for each in ast.walk(node))
    return not bound or not any(getattr(each, "id", None) in bound for each in ast.walk(node))


def substituted(tree: Any, replacements: Mapping[Any, ast.expr]) -> Any:
    """Return a copy of a tree in which some nodes are replaced."""
    if isinstance(tree, list):
        return [substituted(item, replacements) for item in tree]
    if not isinstance(tree, ast.AST):
        return tree
    if tree in replacements:
        return replacements[tree]
    return type(tree)(**{key: substituted(old, replacements) for key, old in ast.iter_fields(tree)})


def _slots(operands: list[Any]) -> dict[str, Any]:
    return {f"_part{i}": operand for i, operand in enumerate(operands)}


def _compiled(node: ast.expr) -> types.CodeType:
    return compile(ast.fix_missing_locations(ast.Expression(node)), "<formula>", "eval")
