"""The global statistics that expressions need: summaries, and patsy's stateful transforms.

A mean or a variance is combined from each partition's count n_p, mean m_p and variance v_p, as
m = sum n_p m_p / n and v = sum n_p (v_p + (m_p - m)^2) / (n - ddof). Any other summary, such as a
median, is computed on one worker from its whole column.
"""

import ast
from typing import Any

import numpy as np
import pandas as pd

from survem._formula.evaluator.interpreter import Interpreter
from survem._formula.evaluator.operations import Operation
from survem._formula.global_statistics import Accumulator, depends_on_other_rows
from survem._formula.operands import dtype_kind
from survem._types import Array


def summary_accumulator(
    operation: Operation, own: Array, time_unit: str | None
) -> tuple[Accumulator, Any]:
    """Return the accumulator of a summary of some columns, and these rows' contribution."""
    columns = [each.data[own] for each in operation.operands if each.per_row]
    if not columns or any(each.varies and not each.per_row for each in operation.operands):
        raise depends_on_other_rows(repr(ast.unparse(operation.node)))
    is_method = operation.function is None
    bare = len(operation.operands) == 2 - is_method and not operation.runs_users_code
    numeric = columns[0].ndim == 1 and dtype_kind(columns[0]) in "fiub"
    if not (bare and numeric and operation.name in ("mean", "std", "var", "sum", "min", "max")):
        return _FromValues(operation.mapped(lambda data: data[:0].copy()), time_unit), columns
    values = pd.Series(columns[0]).dropna()
    floats = values.to_numpy(float)
    moments = len(floats), floats.mean() if len(floats) else 0.0, floats.var() if len(floats) else 0
    part = getattr(values, operation.name)() if operation.name in ("sum", "min", "max") else None
    ddof = int(is_method and isinstance(columns[0], pd.Series))
    return _FromMoments(operation.name, ddof), (*moments, part)


class _FromMoments:
    def __init__(self, name: str, ddof: int) -> None:
        self._name, self._ddof = name, ddof
        self._parts: list[tuple[int, float, float, Any]] = []

    def add(self, part: tuple[int, float, float, Any]) -> None:
        self._parts += [part] * bool(part[0])

    def finish(self) -> Any:
        if not self._parts:
            return np.nan
        counts, means, variances, parts = map(np.array, zip(*self._parts, strict=True))
        if self._name in ("sum", "min", "max"):
            return getattr(parts, self._name)()
        mean = counts @ means / counts.sum()
        variance = counts @ (variances + (means - mean) ** 2) / (counts.sum() - self._ddof)
        return {"mean": mean, "var": variance, "std": variance**0.5}[self._name]


class _FromValues:
    """A median, for one, needs its whole column, which one worker then holds for a moment."""

    def __init__(self, operation: Operation, time_unit: str | None) -> None:
        self._operation, self._time_unit = operation, time_unit
        self._chunks: list[list[Any]] = []

    def __deepcopy__(self, memo: dict[int, Any]) -> "_FromValues":
        other = _FromValues(self._operation, self._time_unit)
        other._chunks = list(self._chunks)
        return other

    def add(self, columns: list[Any]) -> None:
        self._chunks.append(columns)

    def finish(self) -> Any:
        whole = [
            np.concatenate(parts)
            if isinstance(parts[0], np.ndarray)
            else pd.concat([each for each in parts if len(each)] or parts[:1], ignore_index=True)
            for parts in zip(*self._chunks, strict=True)
        ]
        interpreter = Interpreter(pd.RangeIndex(len(whole[0])), {}, self._time_unit)
        return interpreter.apply(self._operation.mapped(lambda _: whole.pop(0))).data


class TransformState:
    """One of patsy's stateful transforms as its class and attributes, which can be pickled."""

    def __init__(self, transform: Any) -> None:
        self._class, self._attributes = type(transform), vars(transform)

    def transform(self) -> Any:
        """Return the transform, which shares these attributes."""
        transform = object.__new__(self._class)
        transform.__dict__ = self._attributes
        return transform

    def add(self, size: int, args: tuple[Any, ...], keywords: dict[str, Any]) -> None:
        if size:
            self.transform().memorize_chunk(*args, **keywords)

    def finish(self) -> "TransformState":
        self.transform().memorize_finish()
        return self
