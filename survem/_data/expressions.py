"""Finding which columns a formula or an expression uses, and evaluating it on them."""

from __future__ import annotations

import ast
import builtins
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import patsy
import patsy.builtins

from survem._errors import DataError, unknown

PATSY_NAMES = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}


def parse(code: str) -> ast.expr:
    """Parse one Python expression."""
    try:
        return ast.parse(code.strip(), mode="eval").body
    except SyntaxError:
        raise DataError(
            f"Cannot read {code.strip()!r}. Write a column name that has spaces or symbols as "
            f"Q({code.strip()!r})."
        ) from None


def split_formula(formula: str) -> tuple[list[str], str]:
    """Return the time expressions on the left of a formula, and its right side."""
    if not isinstance(formula, str):
        raise DataError(f'The formula must be a string such as "time ~ x", not {formula!r}.')
    unquoted = re.sub(r"""'[^']*'|"[^"]*\"""", lambda match: " " * len(match[0]), formula)
    tilde = unquoted.find("~")
    left, right = formula[:tilde].strip(), formula[tilde + 1 :].strip()
    if tilde < 0 or not left or not right:
        raise DataError(
            f'The formula {formula!r} needs a time, a "~" and terms, as in "time ~ 1" or "time ~ '
            'x".'
        )
    if left.isidentifier():
        return [left], right
    if re.match(r"Surv\s*\(", left):
        raise DataError(_from_r(left, right))
    return [ast.unparse(part) for part in _summands(parse(left))], right


def _summands(node: ast.expr) -> list[ast.expr]:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
        return [*_summands(node.left), node.right]
    return [node]


def _from_r(left: str, right: str) -> str:
    parts = [part.strip() for part in left[left.index("(") + 1 : left.rfind(")")].split(",")]
    named = [re.sub(r"^\w+\s*=(?!=)\s*", "", part) for part in parts if not part.startswith("type")]
    roles = {2: ("time", "status"), 3: ("entry", "time", "status")}.get(len(named), ("time",))
    given = dict(zip(("time", "upper") if "interval" in left else roles, named, strict=False))
    time = given.pop("time", "time")
    keywords = "".join(f', {role}="{name}"' for role, name in given.items())
    return f'Surv(...) is R\'s spelling. Write from_formula("{time} ~ {right}", data{keywords}).'


def _quoted(node: ast.AST) -> str | None:
    match node:
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
            return name
    return None


def names_in(code: str) -> Iterator[tuple[str, str]]:
    """Yield each name in an expression with its use: "call", "levels" inside C(), or "value"."""
    if code.isidentifier():
        yield code, "value"
        return
    tree = parse(code)
    nodes = list(ast.walk(tree))
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    called = {id(call.func) for call in calls}
    factors = {
        id(call.args[0]) for call in calls if getattr(call.func, "id", "") == "C" and call.args
    }
    bound = {
        node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
    }
    bound |= {node.arg for node in nodes if isinstance(node, ast.arg)}
    for node in nodes:
        name = node.id if isinstance(node, ast.Name) else _quoted(node)
        if name is not None and name not in bound:
            yield (
                name,
                "call" if id(node) in called else "levels" if id(node) in factors else "value",
            )


def resolve(
    codes: Collection[str],
    columns: Collection[Any],
    is_column: Callable[[str], bool],
    namespace: Mapping[str, Any],
) -> tuple[dict[str, bool], dict[str, Any]]:
    """Sort the names in some expressions into data columns and the caller's variables.

    The first result says of each column whether it is used only as levels.
    """
    used: dict[str, bool] = {}
    variables: dict[str, Any] = {}
    for code in codes:
        for name, use in names_in(code):
            if use != "call" and is_column(name):
                used[name] = used.get(name, True) and use == "levels"
            elif code == name or code == f"Q({name!r})":
                raise DataError(unknown("column", name, columns))
            elif name in PATSY_NAMES and not callable(namespace.get(name)):
                continue
            elif name in namespace:
                variables[name] = namespace[name]
            elif name == "np":
                variables[name] = __import__("numpy")
            elif use == "call" and not hasattr(builtins, name):
                raise DataError(
                    f"Unknown function {name!r} in {code!r}. NumPy's are written as np.{name}."
                )
            elif not hasattr(builtins, name):
                raise DataError(unknown("column", name, columns))
    return used, variables


def evaluate(code: str, columns: Mapping[str, Any], variables: Mapping[str, Any]) -> Any:
    """Evaluate an expression as patsy would."""
    try:
        return patsy.EvalEnvironment([columns, variables, PATSY_NAMES]).eval(code)
    except Exception as error:
        raise DataError(f"Cannot evaluate {code!r}: {error}") from error
