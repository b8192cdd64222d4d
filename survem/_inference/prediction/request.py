"""Reading the rows, the times and the ages that a prediction is asked for."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from survem._data.background import table_columns
from survem._data.links import Grouping, check_pieces
from survem._data.repairs import previous_ends
from survem._data.time_arguments import as_times
from survem._errors import DataError, listing, require_choice
from survem._formula.columns import Column, numbers
from survem._formula.foreign import from_dask, from_polars, from_sparse, refuse_expression
from survem._formula.offsets import OFFSET
from survem._formula.table import Table
from survem._formula.terms import Terms
from survem._inference.prediction.paths import Paths
from survem._inference.prediction.prediction import NewRows, Question
from survem._inference.prediction.quantities import quantities_of
from survem._inference.prediction.weights import own_weights, warn_of_lost_weights
from survem._likelihood.clustered.histories import Histories
from survem._likelihood.known_terms import split_known
from survem._likelihood.model_frame import DROPPED, MEMBER_ROLES, ModelFrame
from survem._likelihood.row_inputs import needs_inputs, new_inputs
from survem._limits import PREDICTION_CELLS, require_at_most
from survem._types import Array, Component

#: Stands for the weights of rows that are not averaged. None asks for the model's own.
NOT_AVERAGED: Any = object()


def read_question(
    data: ModelFrame,
    exog: Any,
    which: str,
    times: Any,
    prob: Any,
    given: Any,
    component: Component,
    weights: Any = NOT_AVERAGED,
) -> tuple[NewRows, Question]:
    """Check the arguments, and line them up with the rows. ``weights`` is for an average."""
    for name, value in {"times": times, "prob": prob, "given": given, "weights": weights}.items():
        refuse_expression(name, value)
    _refuse_times_as_rows(data, exog, [times, prob, given])
    quantities = quantities_of(data.law)
    require_choice("which", which, quantities)
    needed, offered = quantities[which].argument, {"times": times, "prob": prob}
    for name, value in offered.items():
        if (value is None) == (name == needed):
            fault = f"needs {name}=" if value is None else f"takes no {name}=. Choose another which"
            raise DataError(f"which={which!r} {fault}.")
    asked: Any = offered[needed] if needed else 0.0
    weighted = weights is not None and weights is not NOT_AVERAGED
    reader = Reader(data, exog, [asked, given], weighted and np.ndim(given) == 0, component)
    asked = from_polars(from_dask(asked), reader.rows.index)
    grid = np.ndim(asked) > 0 and not reader.is_per_row(asked)
    if grid:
        if np.ndim(asked) > 1:
            raise DataError(f"{needed} must be a number, a list or a column name.")
        require_at_most(
            "The number of predictions",
            len(asked) * len(reader.rows.missing),
            PREDICTION_CELLS,
            "For one time per row, give a column name.",
        )
        at = as_times(str(needed), asked, data.time_unit, needed != "prob")[None, :]
    else:
        at = reader.per_row(needed or "times", asked)
    if needed == "prob" and np.any((at < 0) | (at > 1)):
        raise DataError(
            f"prob must lie between 0 and 1, not {listing(at[(at < 0) | (at > 1)])}. The B10 life "
            "is prob=0.1."
        )
    age = reader.per_row("given", 0.0 if given is None else given)
    for name, values_asked in ((str(needed), at), ("given", age)):
        if np.any(values_asked < 0):
            raise DataError(
                f"{name} cannot be negative, as {listing(values_asked[values_asked < 0])} is."
            )
    if np.any(np.isinf(age)) or (which == "rmst" and np.any(np.isinf(at))):
        raise DataError(
            'given, and the times of "rmst", must be finite. For the unrestricted mean life, use '
            'which="mean".'
        )
    rows = reader.rows
    if weights is not NOT_AVERAGED:
        rows = rows._replace(counts=reader.weights("weights", weights))
    return rows, Question(which, at, age, component, grid)


def _refuse_times_as_rows(data: ModelFrame, exog: Any, arguments: list[Any]) -> None:
    """Catch ``predict([10, 20])``, which in lifelines gives the survival at those times."""
    if exog is None or data.terms or isinstance(exog, Mapping) or np.ndim(exog) > 1:
        return
    if any(isinstance(argument, str | pd.Series) for argument in arguments):
        return
    values = np.ravel(exog)
    # As in statsmodels, a column of ones is the design of a model without covariates.
    if values.dtype.names is None and not (values.dtype.kind in "fiu" and np.all(values == 1)):
        if isinstance(exog, pd.Series) and pd.api.types.is_string_dtype(exog.index):
            return  # It is one row of a frame.
        raise DataError(
            "The first argument, exog, holds covariates, and this model has none. For the "
            'survival at some times, call predict(which="survival", times=[10, 20]).'
        )


class Reader:
    """The rows to predict for: new ones, the fitted ones, or one without covariates."""

    def __init__(
        self,
        data: ModelFrame,
        exog: Any,
        arguments: list[Any],
        weighted: bool = False,
        component: Component = None,
    ) -> None:
        self._data, self._fitted = data, None
        self._is_new = exog is not None
        with_inputs = needs_inputs(data.law, component)
        tabulated = table_columns(data.options.get("background"))
        by_row = data.terms or weighted or with_inputs
        if exog is not None:
            self._table, covariates, missing = _new_rows(
                exog, data.terms, data.law.main, data.time_unit, tabulated * with_inputs
            )
            covariates = split_known(data.specification, data.terms, covariates)
            if with_inputs:
                inputs, lacking = new_inputs(data.law, self._table)
                covariates, missing = covariates | inputs, missing | lacking
        elif by_row or any(isinstance(argument, str) for argument in arguments):
            if not data.has_data:
                raise DataError(
                    f"This needs the fitted rows, and {DROPPED} Give the rows to predict for as "
                    "exog."
                )
            self._fitted = data.require_rows()
            self._table = Table(None, self._fitted.labels())
            covariates = dict(self._fitted.likelihood.covariates)
            missing = np.zeros(len(self._table), bool)
        else:
            ages = arguments[-1]
            index = ages.index if isinstance(ages, pd.Series) else pd.RangeIndex(np.size(ages))
            self._table, covariates, missing = Table(None, index), {}, np.zeros(len(index), bool)
        counts = None if self._fitted is None else self._fitted.likelihood.data.weight
        self.rows = NewRows(self._table.index, covariates, missing, counts)
        if "unit_id" in self._data.options and (found := self._histories(exog)):
            index, paths = found
            missing = np.logical_or.reduceat(missing[paths.rows], paths.firsts)
            counts = None if counts is None else counts[paths.lasts]
            self.rows = NewRows(index, covariates, missing, counts, paths)

    def _histories(self, exog: Any) -> tuple[pd.Index, Paths] | None:
        """Join the rows by unit, if they say where they begin."""
        if self._fitted is not None:
            data = self._fitted.likelihood.data
            lengths = np.bincount(Histories.of(replace(data, cluster=None), data.order).place)
            return self._fitted.unit_labels(), Paths(
                data.order, data.window()[0][data.order], lengths
            )
        if exog is None or not len(table := self._table):
            return None
        name = self._data.options["unit_id"]
        unit = Grouping.of("unit_id", table.argument("unit_id", name if name in table.names else 0))
        recurrent, time_name = self._data.law.recurrent, self._data.time_names[0]
        if self._data.entry_name in table.names:
            start = self.per_row("entry", self._data.entry_name)[:, 0]
        elif name not in table.names or len(unit.labels) >= len(table):
            return None
        elif recurrent and self._data.entry_name is None:
            time = self.per_row("time", time_name)[:, 0]
            start = previous_ends(unit.codes, time, np.lexsort((time, unit.codes)))
        else:
            raise DataError(
                f"A history needs {self._data.entry_name or 'entry'!r}, which holds the age at "
                "which each row begins."
            )
        unit.forbid(
            unit.codes[~(start >= 0)],
            f"have an empty or negative {self._data.entry_name!r}",
            "Correct it.",
        )
        order = np.lexsort((start, unit.codes))
        # Without a time column, each row lasts until the next.
        (stop := np.empty(len(start)))[order] = np.roll(start[order], -1)
        stop = np.where(stop > start, stop, np.inf)
        if time_name in table.names:
            stop = self.per_row("time", time_name)[:, 0]
            order = np.lexsort((stop, start, unit.codes))
        no_failures = np.zeros(len(start), bool)
        check_pieces(unit._replace(name=name), start, stop, no_failures, order, gaps=recurrent)
        lengths = np.bincount(unit.codes, minlength=len(unit.labels))
        index = unit.labels[lengths > 0].rename(name if name in table.names else None)
        return index, Paths(order, start[order], lengths[lengths > 0])

    def weights(self, keyword: str, given: Any) -> Array | None:
        """Return the weight of each row or history. By default they are the model's own."""
        table, paths = self._table, self.rows.paths
        if given is None and not self._is_new:
            return self.rows.counts
        if given is None and (given := own_weights(self._data, table.names)) is None:
            warn_of_lost_weights(self._data, table.index, keyword)
            return None
        if isinstance(given, str) and self._fitted is not None:
            if given == self._data.weights_name:
                return self.rows.counts
            table = self._fitted_table(keyword, given)
        if paths is not None and np.ndim(given) and len(given) != len(table):
            table, paths = Table(None, self.rows.index), None
        column = table.argument(keyword, given, self._data.time_unit)
        weights = numbers(column, durations=False)
        column.forbid(
            ~((weights >= 0) & (weights < np.inf)),
            "has a weight or count that is empty, negative or infinite",
            f"Correct those cells, or give another {keyword}=.",
        )
        return weights if paths is None else weights[paths.lasts]

    def is_per_row(self, values: Any) -> bool:
        """Tell whether values are a Series with an entry for each row."""
        index = self.rows.index
        return (
            isinstance(values, pd.Series)
            and len(values) == len(index) > 1
            and bool(values.index.isin(index).all())
        )

    def per_row(self, keyword: str, given: Any) -> Array:
        """Return a column with one value, or with one for each row, or for each history."""
        paths = self.rows.paths
        if paths is None or not (isinstance(given, str) or np.size(given) > 1):
            return self._by_row(keyword, given)
        if isinstance(given, str):
            return self._by_row(keyword, given)[paths.lasts]
        return self._numbers(keyword, Table(None, self.rows.index).argument(keyword, given))

    def _by_row(self, keyword: str, given: Any) -> Array:
        if isinstance(given, str) and self._fitted is not None:
            return self._fitted_column(keyword, given)[:, None]
        if np.ndim(given) == 0 and not isinstance(given, str):
            column = Column(keyword, np.array([given]), lambda: pd.RangeIndex(1))
        elif not isinstance(given, str | pd.Series) and len(given) == 1:
            return self._by_row(keyword, given[0])
        else:
            column = self._table.argument(keyword, given, self._data.time_unit)
        return self._numbers(keyword, column)

    def _numbers(self, keyword: str, column: Column) -> Array:
        return numbers(column, self._data.time_unit, durations=keyword != "prob")[:, None]

    def _fitted_column(self, keyword: str, name: str) -> Array:
        assert self._fitted is not None
        data, role = self._fitted.likelihood.data, self._fitted.roles.get(name)
        if role in MEMBER_ROLES:
            return data.lower[MEMBER_ROLES.index(role)]
        if role in ("entry", "limit"):
            return data.window()[role == "limit"]
        if role is not None:
            return getattr(data, role)
        table, time_unit = self._fitted_table(keyword, name), self._data.time_unit
        return numbers(table.argument(keyword, name, time_unit), time_unit)

    def _fitted_table(self, keyword: str, name: str) -> Table:
        table = self._data.require_rows().table
        if table is None or table.frame is None:
            raise DataError(
                f"{keyword}={name!r} is no column of the fit. Give a frame that has it as exog."
            )
        return table


def _new_rows(
    exog: Any,
    terms: Mapping[str, Terms],
    main: str,
    time_unit: str | None,
    others: Sequence[str] = (),
) -> tuple[Table, dict[str, Array], Array]:
    """Read new rows, which are to have the columns ``others`` beside those of the terms."""
    exog = from_polars(from_sparse(exog))
    if isinstance(exog, pd.Series):
        inputs = {name for part in terms.values() for name in part.inputs} | set(others)
        is_one_row = bool(inputs) and exog.name not in inputs and inputs <= set(exog.index)
        exog = exog.to_frame().T if is_one_row else exog.to_frame()
    if (
        isinstance(exog, Mapping)
        and terms
        and all(name in exog and name in terms for name in (*exog, *terms))
        and all(part.formula is None for part in terms.values())
    ):
        found = [_one_design(exog[name], name, part, time_unit) for name, part in terms.items()]
        tables, matrices, gaps = zip(*found, strict=True)
        if len(set(map(len, tables))) > 1:
            raise DataError("The designs in exog must have the same number of rows.")
        return tables[0], dict(zip(terms, matrices, strict=True)), np.any(gaps, axis=0)
    if isinstance(exog, list | tuple | np.ndarray) and not getattr(
        getattr(exog, "dtype", None), "names", None
    ):
        exog = _named(exog, terms, main)
    if any(part.formula is None and name != main for name, part in terms.items()) and not all(
        set(part.names) - {"const", "x1"} for part in terms.values()
    ):
        raise DataError(f"Give exog as a mapping with a design for each of {listing(terms)}.")
    table = Table.of(exog, what="exog")
    if any(part.formula is None for part in terms.values()) and table.frame is not None:
        table.frame = table.frame.rename(columns=str)
    designs, missing = {}, np.zeros(len(table), bool)
    for name, part in terms.items():
        designs[name], empty = part.design_for(table, time_unit)
        missing |= empty
    for part in terms.values():
        part.restore_orders(table)
    return table, designs, missing


def _one_design(given: Any, name: str, part: Terms, time_unit: str | None) -> tuple[Any, ...]:
    """Read one parameter's design. A Series that is given as the offset may have any name."""
    if name == OFFSET and isinstance(given, pd.Series):
        given = given.rename(part.names[0])
    given = [given] if np.isscalar(given) else given
    terms = {name: replace(part, inputs=part.names, plausible=None)}
    table, designs, missing = _new_rows(given, terms, name, time_unit)
    return table, designs[name], missing


def _named(exog: Any, terms: Mapping[str, Terms], main: str) -> pd.DataFrame:
    """Name the columns of an array as those of the fitted design were named."""
    if not terms:
        return pd.DataFrame(index=range(len(exog)))
    if any(part.formula is not None for part in terms.values()):
        raise DataError(
            "The model has a formula, so exog must be a frame with its columns. For a design "
            "matrix, give predict transform=False."
        )
    if set(terms) != {main}:
        raise DataError(f"Give exog as a mapping with a design for each of {listing(terms)}.")
    part, matrix = terms[main], np.asarray(exog)
    if matrix.ndim < 2:
        matrix = matrix.reshape((-1, 1) if len(part.names) == 1 else (1, -1))
    if part.dropped is not None and matrix.shape[1] == len(part.names) + 1:
        matrix = np.delete(matrix, part.dropped, axis=1)
    if matrix.shape[1:] != (len(part.names),):
        raise DataError(
            f"exog has {matrix.shape[1]} columns, but the fit had {listing(part.names, 20)}."
        )
    return pd.DataFrame(matrix, columns=part.names)
