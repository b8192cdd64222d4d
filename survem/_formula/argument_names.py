"""The names under which new rows give the values that a fit was given as arrays or Series.

A Series keeps its name through arithmetic, so ``np.log(frame["size"])`` is still named "size".
Looking that name up in new rows would find the size, and not its log. So an argument keeps its
name only if no column of the data, and no earlier argument, has that name for other values.

A model built from arrays has no frame to compare its offset with, so the caller's frames stand in.
If they do not vouch for the offset's name, the name is kept, but ``Terms`` checks what it finds
under that name in new rows.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from survem._errors import DataError, user_variables
from survem._formula.columns import Column, is_plain, numbers, with_labels
from survem._formula.offsets import OFFSET
from survem._formula.table import Table
from survem._formula.terms import Terms
from survem._types import Array

#: An offset this far outside the fitted ones multiplies life by a further exp(3), or 20.
_FAR = 3.0


class ArgumentNames:
    """Gives each argument a name that stands for its values alone."""

    def __init__(self, table: Table, time_unit: str | None) -> None:
        self._table, self._time_unit = table, time_unit
        self._taken: dict[str, Any] = {}

    def argument(self, keyword: str, given: Any, as_labels: bool = False) -> Column:
        """Read a per-row argument, as ``Table.argument`` does."""
        column = self._table.argument(keyword, given, self._time_unit)
        return column if isinstance(given, str) else self._renamed(column, keyword, as_labels)

    def name_inputs(self, designs: Mapping[str, tuple[Terms, Array]]) -> None:
        """Name the columns in which new rows give each design that came as a matrix."""
        # A formula may have read a variable of the caller, which new rows give as a column.
        read = {name for terms, _ in designs.values() if terms.formula for name in terms.inputs}
        for name in filter(self._table.has, read - set(self._table.names)):
            self._taken[name] = self._table.column(name).values
        for parameter, (terms, design) in designs.items():
            if terms.formula is not None:
                continue
            for number, (name, line) in enumerate(zip(terms.names, design, strict=True)):
                fallback = OFFSET if parameter == OFFSET else f"{parameter}_{name}"
                column = Column(name, line, self._table.labels)
                terms.inputs[number] = self._renamed(column, fallback).name
                if parameter == OFFSET and self._is_in_doubt(terms.inputs[0]):
                    terms.plausible = np.floor(line.min()) - _FAR, np.ceil(line.max()) + _FAR

    def _is_in_doubt(self, name: str) -> bool:
        """Tell whether an offset from arrays may have been computed from the column of its name."""
        table = self._table
        if table.frame is not None or name == OFFSET:
            return False
        namesakes = [
            frame[name] if table.rows is None else frame[name].take(table.rows)
            for frame in user_variables()
            if isinstance(frame, pd.DataFrame) and name in frame and frame.index.equals(table.index)
        ]
        offset = Column(name, self._taken[name], table.labels)
        agree = [each.ndim == 1 and self._same(each, offset, False) for each in namesakes]
        return not (agree and all(agree))

    def _renamed(self, column: Column, fallback: str, as_labels: bool = False) -> Column:
        for name in (column.name, fallback, f"{fallback}_values"):
            if all(self._same(other, column, as_labels) for other in self._named(name)):
                break
        self._taken[name] = column.values
        return replace(column, name=name)

    def _named(self, name: str) -> list[Any]:
        """List the values of the columns, or else of the earlier argument, that have a name."""
        frame, rows = self._table.frame, self._table.rows
        if frame is None or name not in frame.columns:
            return [self._taken[name]] if name in self._taken else []
        return [x if rows is None else x.take(rows) for _, x in frame[[name]].items()]

    def _same(self, other: Any, column: Column, as_labels: bool) -> bool:
        """Tell whether two columns group the rows alike, or agree wherever the other is filled."""
        if is_plain(other) and is_plain(column.values) and np.array_equal(other, column.values):
            return True
        both = [replace(column, values=other), column]
        if with_labels(other).equals(with_labels(column.values)):
            return True
        if as_labels:
            return np.array_equal(*(pd.factorize(with_labels(each.values))[0] for each in both))
        try:
            first, second = (numbers(each, self._time_unit) for each in both)
        except DataError:
            return False
        return bool(np.all(np.isclose(first, second, rtol=1e-7, atol=0) | np.isnan(first)))
