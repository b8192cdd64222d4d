"""Finding which columns a formula or an expression uses, and saying what is wrong with it."""

import ast
import builtins
import contextlib
import json
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from survem._errors import DataError, unknown
from survem._formula.stress import arrhenius
from survem._formula.syntax import shallow, too_large

PATSY_NAMES = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}

_FROM_R = {
    "strata": 'For a shape in each stratum, add the term itself and formulas={{"shape": "{x}"}}.',
    "cluster": 'Leave it out, and call fit(cov_type="cluster", cov_kwds={{"groups": "{x}"}}).',
    "factor": "Write C({x}).",
    "as.factor": "Write C({x}).",
    "ordered": "Write C({x}, Poly).",
    "relevel": "Write C({x}, Treatment(level)).",
    "poly": "Write {x} + I({x}**2), and so on.",
    "ns": 'Write cr({x}, df=3, constraints="center").',
    "pspline": 'Write cr({x}, df=3, constraints="center").',
    "ifelse": "Write np.where(condition, a, b).",
    "is.na": "Write {x}.isna().",
    "as.numeric": "Write {x}.astype(float).",
    "cut": "Write pd.cut({x}, edges).",
}
_CONDITIONS = (
    "write & for and, | for or, ~ for not, == for equals and x.isin([...]) for in, with each "
    "comparison in brackets."
)
_SEPARATORS = (";", "\t", "|", ",", " ")


def parse(code: str) -> ast.expr:
    """Parse one Python expression."""
    try:
        return shallow(ast.parse(code.strip(), mode="eval").body)
    except (RecursionError, MemoryError):
        # Python's parser raises these for a tree that is too deep for it.
        raise too_large() from None
    except SyntaxError as error:
        if "too many nested" in error.msg:
            raise too_large() from None
        if from_r := re.search(r"\b(as ?\. ?(factor|numeric)|is ?\. ?na) ?\(", code):
            raise DataError(_unknown_function(from_r[1], code)) from None
        raise DataError(
            f"Cannot read {code.strip()!r}. Write a column name that has spaces or symbols as "
            f"Q({code.strip()!r}).{operator_hint(code)}"
        ) from None


def operator_hint(code: str) -> str:
    """Return a sentence on an operator that is spelt as in R, or nothing."""
    if re.search(r"& ?&|\| ?\||% ?in ?%|!(?!=)|^\s*\w+\s*=(?!=)", code):
        return f" In a condition, {_CONDITIONS}"
    return " R's ^ is written **." if "^" in code else ""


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


def column_name(node: ast.AST) -> str | None:
    """Return the name that a node is, whether it is written bare or inside Q()."""
    match node:
        case ast.Name(id=name) | ast.Call(ast.Name(id="Q"), [ast.Constant(value=str(name))]):
            return name
    return None


def bound_names(tree: ast.AST) -> set[str]:
    """Return the names that lambdas and comprehensions give to their own variables."""
    return {
        node.arg if isinstance(node, ast.arg) else node.id
        for node in ast.walk(tree)
        if isinstance(node, ast.arg)
        or (isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store))
    }


def _refuse_powers_from_r(code: str) -> None:
    """Refuse x^2, which Python reads as an exclusive or."""
    for node in ast.walk(parse(code)) if "^" in code else ():
        match node:
            case ast.BinOp(op=ast.BitXor(), right=right):
                while isinstance(right, ast.BinOp | ast.UnaryOp):
                    right = right.left if isinstance(right, ast.BinOp) else right.operand
                if isinstance(right, ast.Constant) and not isinstance(right.value, bool):
                    power = re.sub(r"\s*\^\s*", "**", code)
                    power = power if power.startswith("I(") else f"I({power})"
                    raise DataError(f"In {code!r}, ^ is R's spelling of a power. Write {power}.")


def names_in(code: str) -> Iterator[tuple[str, bool]]:
    """Yield each free name in an expression, and whether it is called."""
    if code.isidentifier():
        yield code, False
        return
    tree = parse(code)
    called = {node.func for node in ast.walk(tree) if isinstance(node, ast.Call)}
    bound = bound_names(tree)
    for node in ast.walk(tree):
        name = column_name(node)
        if name is not None and name not in bound:
            yield name, node in called


def resolve(
    codes: Collection[str],
    columns: Collection[Any],
    is_column: Callable[[str], bool],
    namespace: Mapping[str, Any],
) -> tuple[set[str], dict[str, Any]]:
    """Sort the names in some expressions into data columns and the caller's variables."""
    used = set()
    variables: dict[str, Any] = {}
    for code in codes:
        _refuse_powers_from_r(code)
        for name, is_called in names_in(code):
            if not is_called and is_column(name):
                used.add(name)
            elif code in (name, f"Q({name!r})") and getattr(namespace.get(name), "ndim", 0) != 2:
                raise DataError(unknown_column(name, columns))
            elif name in PATSY_NAMES and not callable(namespace.get(name)):
                continue
            elif name in namespace:
                variables[name] = namespace[name]
            elif name == "arrhenius":
                variables[name] = arrhenius
            elif name == "np":
                variables[name] = np
            elif is_called and not hasattr(builtins, name):
                raise DataError(_unknown_function(name, code))
            elif name == "pd":
                variables[name] = pd
            elif not hasattr(builtins, name):
                raise DataError(unknown_column(name, columns))
    return used, variables


def _unknown_function(name: str, code: str) -> str:
    first = re.search(rf"{re.escape(name)}\s*\(\s*([\w.]+)", code)
    if advice := _FROM_R.get(name.replace(" ", "")):
        return (
            f"{name}() in {code!r} is R's spelling. {advice.format(x=first[1] if first else 'x')}"
        )
    hint = f"NumPy's is written as np.{name}." if hasattr(np, name) else "Define or import it."
    return f"Unknown function {name!r} in {code!r}. {hint}"


def unknown_column(name: str, columns: Collection[Any]) -> str:
    """Say that there is no such column, and why, if the frame looks like a file read wrongly."""
    message, names = unknown("column", name, columns), [str(column) for column in columns]
    for separator in _SEPARATORS:
        fields = [[field.strip(" \"'") for field in each.split(separator)] for each in names]
        alone = len(names) == 1
        if any(len(each) > 1 and name in each for each in fields) and (alone or separator != " "):
            sep = 'r"\\s+"' if separator == " " else json.dumps(separator)
            return f"{message} The header was not split into columns: read the file with sep={sep}."
    unnamed = sum(each.startswith("Unnamed: ") for each in names[1:])
    if len(names) == 1 or 2 * unnamed >= max(len(names), 1):
        return (
            f"{message} If the file has a title above its header, read it with skiprows=. If its "
            "columns were not split, give sep=."
        )
    return message


@contextlib.contextmanager
def explained(code: str) -> Iterator[None]:
    """Turn whatever goes wrong in evaluating an expression into a ``DataError``."""
    try:
        yield
    except DataError:
        raise
    except Exception as error:
        reason = str(getattr(error, "message", error))
        if "outermost knots" in reason:
            reason = (
                "some values lie outside its outer knots, where a B-spline is not defined. Fit "
                "with lower_bound= and upper_bound= wide enough for them, or use cr(), which "
                "continues as a line."
            )
        elif re.search("truth value of a|'r?(and|or)_'", reason):
            reason = _CONDITIONS
        elif hint := operator_hint(code):
            reason += f".{hint}"
        raise DataError(f"Cannot evaluate {code!r}: {reason}") from error
