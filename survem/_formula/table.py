"""The user's rows, addressed by position, and arguments lined up with them.

A ``Table`` never copies the frame to select rows. ``subset`` and the dropping of incomplete rows
only change the positions in ``rows``, so a message can always name the user's own row labels.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from survem._errors import DataError, listing
from survem._formula.columns import Column, tidy
from survem._formula.evaluator import FittedExpression
from survem._formula.expressions import column_name, parse, unknown_column
from survem._formula.foreign import (
    from_dask,
    from_polars,
    from_sparse,
    is_dask,
    is_polars,
    refuse_expression,
)
from survem._formula.global_statistics import Counter, Partition, Wanted
from survem._types import Array


@dataclass(eq=False, repr=False)
class Table:
    """A frame, the rows chosen from it, and the variables that expressions may use."""

    frame: pd.DataFrame | None
    index: pd.Index
    #: Whether the index is the user's, so that pandas arguments are matched to it by label.
    labelled: bool = True
    namespace: Mapping[str, Any] = field(default_factory=dict)
    #: Set if the frame is one partition of a larger one.
    partition: Partition | None = None
    #: The positions of the chosen rows. None stands for all.
    rows: Array | None = None
    #: The positions of the rows that ``subset`` chose, before any were dropped.
    given_rows: Array | None = None

    @classmethod
    def of(cls, data: Any, namespace: Mapping[str, Any] | None = None, what: str = "data") -> Table:
        """Wrap a frame, or anything that pandas can make one from."""
        data = from_polars(data)
        if is_dask(data):
            raise DataError(
                f"Here {what} must be in memory: give {what}.compute(). Only from_formula, predict "
                "and get_prediction take a Dask frame."
            )
        if not isinstance(data, pd.DataFrame):
            if hasattr(data, "to_pandas"):
                data = data.to_pandas()
            elif isinstance(data, Mapping):
                data = {name: _unlabelled(value) for name, value in data.items()}
                scalars = all(np.ndim(value) == 0 for value in data.values())
                try:
                    data = pd.DataFrame(dict(data), index=[0] if scalars else None)
                except ValueError as error:
                    raise DataError(f"Cannot make a frame of {what}: {error}") from None
            elif getattr(getattr(data, "dtype", None), "names", None):
                data = pd.DataFrame(data)
            else:
                raise DataError(f"{what} must be a pandas DataFrame, not {type(data).__name__}.")
        # A shallow copy keeps its rows in order if the user later sorts the frame in place.
        return cls(
            data.copy(deep=False), data.index, namespace={} if namespace is None else namespace
        )

    def detach(self) -> None:
        """Let go of the caller's variables, and keep later edits of the frame out of this table."""
        self.namespace = {}
        copies_on_write = (
            int(pd.__version__.split(".")[0]) >= 3 or pd.options.mode.copy_on_write is True
        )
        if self.frame is not None and not copies_on_write:
            self.frame = self.frame.copy()

    def __len__(self) -> int:
        return len(self.index if self.rows is None else self.rows)

    @property
    def names(self) -> list[Any]:
        """The frame's column names."""
        if self.partition is not None:
            return self.partition.statistics.columns
        return [] if self.frame is None else list(self.frame.columns)

    def show(self, key: str, wanted: Callable[[], Mapping[Any, Wanted]] | None = None) -> None:
        """In a partition, ask for example rows of the whole: by default, those of a first look."""
        partition = self.partition
        if (
            partition is not None
            and self.frame is not None
            and key not in partition.statistics.known
        ):
            rows = self.frame if self.rows is None else self.frame.iloc[self.rows]
            partition.show(
                key, self.labels(), wanted() if wanted else dict(partition.first_look(rows))
            )

    def count(self, key: Hashable, masks: Mapping[str, Array]) -> dict[str, int]:
        """Count the rows of each mask, in the whole frame if this is a partition."""
        own = slice(None) if self.partition is None else self.partition.owns(self.labels())
        counts = {name: int(mask[own].sum()) for name, mask in masks.items()}
        return (
            counts if self.partition is None else self.partition.statistic(key, Counter(), counts)
        )

    def labels(self) -> pd.Index:
        """Return the labels of the chosen rows."""
        return self.index if self.rows is None else self.index[self.rows]

    def keeping(self, keep: Array) -> Table:
        """Return the table with some of its chosen rows, given as a mask or as positions."""
        rows = np.arange(len(self.index)) if self.rows is None else self.rows
        return replace(self, rows=rows[keep])

    def subset(self, subset: Any) -> Table:
        """Choose rows by a mask, an expression or labels, as statsmodels does."""
        if subset is None:
            return self
        refuse_expression("subset", subset)
        chosen = self._subset(subset)
        return replace(chosen, given_rows=chosen.rows)

    def _subset(self, subset: Any) -> Table:
        subset = _unlabelled(from_dask(subset))
        mask = isinstance(subset, str) or (
            not isinstance(subset, slice)
            and pd.api.types.infer_dtype(
                subset if hasattr(subset, "dtype") else list(subset), skipna=True
            )
            == "boolean"
        )
        if mask:
            values = tidy(self.argument("subset", subset).values).astype(object)
            if not values.dropna().isin([True, False]).all():
                raise DataError(f"subset={subset!r} must give True or False for each row.")
            return self.keeping(values.isin([True]).to_numpy())
        try:
            return self.keeping(
                pd.Series(np.arange(len(self.index)), self.index).loc[subset].to_numpy()
            )
        except KeyError as error:
            raise DataError(f"subset has labels that are not in the data: {error}") from None

    def has(self, name: str) -> bool:
        """Tell whether a name is a column, or a variable of the caller with a value per row."""
        if self.frame is not None and name in self.frame.columns:
            return True
        value = from_polars(self.namespace.get(name))
        per_row = (
            isinstance(value, np.ndarray | pd.Series | pd.Categorical | list)
            and np.ndim(value) == 1
        )
        return per_row and len(value) == len(self.index)  # type: ignore[arg-type]

    def column(self, name: str) -> Column:
        """Return the chosen rows of a column."""
        if self.frame is None or name not in self.frame.columns:
            return self.lined_up(name, self.namespace[name])
        values = self.frame[name]
        if values.ndim > 1:
            raise DataError(
                f"The data have {values.shape[1]} columns named {name!r}. Rename all but one."
            )
        return self._chosen(name, values)

    def lined_up(self, name: str, given: Any) -> Column:
        """Return the chosen rows of values that are not in the frame."""
        return self._chosen(name, self.aligned(name, given))

    def _chosen(self, name: str, values: Any) -> Column:
        return Column(
            name, values if self.rows is None else values.take(self.rows, axis=0), self.labels
        )

    def argument(self, keyword: str, given: Any, time_unit: str | None = None) -> Column:
        """Return a per-row argument: a column name, an expression, an array or a constant."""
        refuse_expression(keyword, given)
        if isinstance(given, str):
            if self.frame is None:
                raise DataError(
                    f"{keyword}={given!r} names a column, which needs from_formula. Pass an array "
                    "here."
                )
            if given in self.frame.columns:
                return self.column(given)
            return self._expression(given, time_unit)
        if np.ndim(given) == 0:
            return Column(keyword, pd.Series([given]).repeat(len(self)), self.labels)
        name = getattr(given, "name", None)
        values = self.aligned(keyword, given)
        if values.ndim == 2 and values.shape[1] == 1:
            values = values.iloc[:, 0] if isinstance(values, pd.DataFrame) else values[:, 0]
        if values.ndim != 1:
            raise DataError(
                f"{keyword} must have one value for each row, but its shape is {values.shape}."
            )
        return self._chosen(name if isinstance(name, str) and name else keyword, values)

    def matrix(self, keyword: str, given: Any) -> list[Column]:
        """Return the columns of a design that is given as an array or a frame."""
        values = self.aligned(keyword, given)
        if isinstance(values, pd.Series):
            values = values.to_frame("x1" if values.name is None else values.name)
        if isinstance(values, pd.DataFrame):
            return [
                self._chosen(str(name), values.iloc[:, i]) for i, name in enumerate(values.columns)
            ]
        if values.ndim > 2:
            raise DataError(f"{keyword} must have two dimensions, but its shape is {values.shape}.")
        return [self._chosen("", column) for column in values.reshape(len(values), -1).T]

    def aligned(self, keyword: str, given: Any) -> Any:
        """Line up values with the table's rows: pandas objects by label, others by position."""
        given = from_sparse(from_dask(given))
        if is_polars(given):
            given = from_polars(given, self.index)
            given = given if len(given) == len(self.index) else given.to_numpy()
        if isinstance(given, pd.Series | pd.DataFrame) and self.labelled:
            return given if given.index.equals(self.index) else self._by_label(keyword, given)
        if isinstance(given, np.ma.MaskedArray):
            given = np.where(np.ma.getmaskarray(given), np.nan, given.data)
        elif isinstance(given, pd.api.extensions.ExtensionArray | pd.Index):
            given = pd.Series(given)
        elif not isinstance(given, pd.Series | pd.DataFrame):
            array = np.asarray(given)
            given = np.asarray(given, object) if array.dtype.kind in "US" else array
        if np.ndim(given) == 0 or len(given) != len(self.index):
            raise DataError(
                f"{keyword} has {np.size(given) if np.ndim(given) < 2 else len(given):,} values, "
                f"but the data have {len(self.index):,} rows."
            )
        return given

    def _by_label(self, keyword: str, given: Any) -> Any:
        fix = "Give it the data's index, or pass its .to_numpy() to match rows by position."
        if not given.index.is_unique:
            raise DataError(
                f"{keyword} has a repeated index that differs from the data's, so its rows cannot "
                f"be matched. {fix}"
            )
        comparable = given.index.nlevels == self.index.nlevels
        positions = (
            given.index.get_indexer(self.index) if comparable else np.full(len(self.index), -1)
        )
        absent = self.labels()[(positions if self.rows is None else positions[self.rows]) < 0]
        if len(absent):
            raise DataError(
                f"{keyword} has no value for the rows labelled {listing(absent.tolist())}. {fix}"
            )
        if not self.index.is_unique and len(given) == len(self.index):
            raise DataError(
                f"The data have a repeated index that differs from that of {keyword}, so their "
                f"rows cannot be matched. {fix}"
            )
        return given.take(positions)

    def _expression(self, code: str, time_unit: str | None) -> Column:
        """Evaluate an expression. It is empty in the rows whose value is unknown."""
        if not code.isidentifier() and not any(sign in code for sign in "()=<>+-*/&|~[.^%!"):
            raise DataError(unknown_column(code, self.names))
        fitted = FittedExpression(code, self, time_unit)
        values = fitted.values
        if self.partition is not None:
            fitted.check_dependence(~fitted.unknown)
        if values.ndim > 1:
            raise DataError(f"{code!r} must give one value for each row.")
        return Column(column_name(parse(code)) or code, values, self.labels)


def _unlabelled(given: Any) -> Any:
    """Return a polars Series as an array that pandas will match by position."""
    if not is_polars(given):
        return given
    series = from_polars(given)
    return series.to_numpy() if isinstance(series.dtype, np.dtype) else series.array
