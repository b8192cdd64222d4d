"""Whether an operation takes text as labels or as numbers.

A column of numerals, such as "1" and "10", is labels in ``code == "10"`` and numbers in
``np.log(code)``. A *reading* says which operands of one operation to convert, and how. The first
reading follows from the operation and its other operands. The others are tried only if it fails.
"""

import ast
import numbers
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from survem._errors import warn
from survem._formula.columns import folded, is_categorical
from survem._formula.evaluator.interpreter import ARRAY, NUMBERS, NUMERALS, PLAIN
from survem._formula.evaluator.operations import Operation
from survem._formula.operands import levels_of, numeral_proportion

#: How to convert some operands, by their positions.
Reading = dict[int, str]

_FOR_LABELS = {
    *("str", "cat", "astype", "isna", "isnull", "notna", "notnull", "duplicated", "value_counts"),
    *("unique", "nunique", "mode", "count", "shift", "ffill", "bfill", "dropna", "copy", "len"),
    *("I", "C", "Categorical", "factorize", "get_dummies", "to_numeric", "to_datetime", "Series"),
    *("values", "to_numpy", "tolist", "list", "set", "Subscript"),
}
#: These take labels, unless another operand is a number.
_FOR_EITHER = {
    *("Eq", "NotEq", "eq", "ne", "equal", "not_equal", "isin", "map", "replace", "fillna"),
    *("where", "mask", "select", "combine_first"),
}


def readings(operation: Operation) -> Iterator[Reading]:
    """Yield the ways to read the operands. Each is tried only if those before it fail."""
    series = {
        i: value.data
        for i, value in enumerate(operation.operands)
        if value.per_row and isinstance(value.data, pd.Series)
    }
    proportions = {
        i: proportion for i, data in series.items() if (proportion := numeral_proportion(data))
    }
    first = _first_reading(operation, series, proportions)
    yield first
    numeric = {
        i: NUMBERS
        for i, data in series.items()
        if proportions.get(i) == 1 or data.dtype.kind == "m" or _has_numeric_categories(data)
    }
    # An order must not give way to the alphabet's.
    plain = {
        i: PLAIN for i, data in series.items() if is_categorical(data) and not data.cat.ordered
    }
    if plain:
        yield plain | first
    if numeric:
        yield plain | first | numeric
    if not operation.is_operator:
        yield {i: ARRAY for i, data in series.items() if data.dtype.kind in "fiu"} | numeric


def _first_reading(
    operation: Operation, series: dict[int, pd.Series], proportions: dict[int, float]
) -> Reading:
    durations = [i for i, data in series.items() if data.dtype.kind == "m"]
    texts = [i for i, data in series.items() if _is_text(data)]
    if not texts and not durations:
        return {}
    name = operation.name
    if name in _FOR_LABELS or operation.words & {"str", "cat"} or operation.runs_users_code:
        return {}
    others = [
        data for i, data in enumerate(operation.data) if i not in proportions and i not in durations
    ]
    if name in ("map", "replace") and isinstance(operation.node, ast.Call):
        keys = operation.passed_to(lambda *args, **named: [*args, *named.values(), None][0])
        others = [keys.index if isinstance(keys, pd.Series) else keys]
    cells = [cell for data in others for cell in _cells(data)]
    if name in _FOR_EITHER:
        if not any(map(_is_number, cells)):
            return {}
        return dict.fromkeys(proportions, NUMERALS) | dict.fromkeys(durations, NUMBERS)
    if name == "groupby":
        return {0: NUMBERS} if proportions.get(0) == 1 else {}
    # Text times a number is the text repeated, so a stray cell must be named instead.
    if operation.is_operator and any(map(_is_number, cells)):
        return dict.fromkeys(texts, NUMBERS)
    takes_text = operation.is_operator or name in ("lt", "le", "gt", "ge", "add")
    if name == "between":
        takes_text, cells = True, cells[:2]
    if (takes_text or name in ("maximum", "minimum")) and any(
        isinstance(cell, str) for cell in cells
    ):
        return {}
    ordered = [is_categorical(series[i]) and series[i].cat.ordered for i in proportions]
    if (
        any(ordered)
        and not any(map(_is_number, cells))
        and not isinstance(operation.node, ast.BinOp)
    ):
        return {}
    strict = isinstance(operation.function, np.ufunc)
    return {i: NUMBERS for i in texts if strict or proportions.get(i) == 1}


def warn_of_near_misses(operation: Operation) -> None:
    """Warn if == or != tells a label from one that differs only in spelling."""
    labels = [data for data in operation.data if isinstance(data, str)]
    if len(labels) != 1 or operation.name not in ("Eq", "NotEq"):
        return
    label, wanted = labels[0], folded(labels[0])
    for level in (level for data in operation.data for level in levels_of(data)):
        if level != label and folded(level) == wanted:
            warn(
                f"In {ast.unparse(operation.node)!r}, the label {level!r} is not {label!r}, though "
                "they differ only in spelling. Spell them alike, or list those meant in "
                ".isin([...])."
            )
            return


def prefers_numbers(as_text: Any, as_numbers: Any) -> bool:
    """Tell, from what a user's function made of each, whether it was written for numbers."""
    if not all(getattr(data, "ndim", 0) == 1 for data in (as_text, as_numbers)):
        return isinstance(as_text, str) and _is_number(as_numbers)
    text, number = pd.Series(as_text), pd.Series(as_numbers)
    if text.dtype.kind in "OU" and number.dtype.kind in "fiu":
        # Returning the labels themselves is no arithmetic.
        return not (pd.to_numeric(text, errors="coerce") == number)[number.notna()].all()
    return text.nunique() <= 1 < number.nunique() or text.count() < number.count()


def _is_text(data: pd.Series) -> bool:
    return any(isinstance(level, str) for level in levels_of(data))


def _has_numeric_categories(data: pd.Series) -> bool:
    return is_categorical(data) and data.cat.categories.dtype.kind in "fiu"


def _is_number(cell: Any) -> bool:
    return isinstance(cell, numbers.Real) and not isinstance(cell, bool) and cell == cell


def _cells(data: Any) -> list[Any]:
    """Return enough of an operand's values to tell text from numbers."""
    if isinstance(data, list | tuple | set | frozenset | range | Mapping):
        return list(data)
    if getattr(data, "ndim", 0) == 1:
        series = pd.Series(data)
        return levels_of(series) or series.dropna().iloc[:1].tolist()
    return [data]
