"""The weights of the rows in an average or a forecast, when the caller gives none."""

from collections.abc import Collection
from typing import Any

import pandas as pd

from survem._errors import warn
from survem._formula.expressions import names_in
from survem._likelihood.model_frame import ModelFrame


def own_weights(data: ModelFrame, columns: Collection[Any]) -> str | None:
    """Return the model's column or expression of weights, if these columns can give it."""
    name = data.weights_name
    return name if name is not None and can_give(columns, name) else None


def can_give(columns: Collection[Any], code: str) -> bool:
    """Tell whether some columns hold a named column, or all that an expression uses."""
    return code in columns or set() < _variables(code) <= set(columns)


def warn_of_lost_weights(data: ModelFrame, index: pd.Index, keyword: str) -> None:
    """Warn if these seem to be the fitted rows, whose weights cannot be read from them."""
    if _has_lost_weights(data, index, keyword):
        given = "sampling_weights" if data.sampled else "freq_weights"
        warn(
            f"These seem to be the fitted rows, but each counts once, because the model's "
            f"{given}= was an array and not a column. Give the rows' {keyword}=, or {keyword}=1 if "
            "they are to count equally."
        )


def _has_lost_weights(data: ModelFrame, index: pd.Index, keyword: str) -> bool:
    name, n_dropped = data.weights_name, data.n_dropped
    if data.partitioned:
        # The labels of a Dask frame are not at hand, so its length must do.
        as_many = len(index) - data.likelihood.n_rows in (0, n_dropped)
        return name is None and bool(data.means) and as_many
    if not data.has_data or data.likelihood.data.weight is None:
        return False
    # A name may also be that of a variable of the caller, which is as lost as an array.
    if name is not None and (data.table is None or own_weights(data, data.table.names)):
        return False
    labels = data.labels()
    known = [labels] if data.table is None else [labels, data.table.index]
    if keyword == "count":
        known.append(labels[data.likelihood.law.at_risk(data.likelihood.data, None)])
    with_dropped = n_dropped > 0 and len(index) == len(labels) + n_dropped
    return any(_same_labels(index, x) for x in known) or (
        with_dropped and bool(labels.isin(index).all())
    )


def _variables(code: str) -> set[str]:
    """Return the names in an expression that are neither functions nor modules."""
    try:
        names = {name for name, is_called in names_in(code) if not is_called}
    except ValueError:
        # It was a column's name, and no expression.
        return {code}
    return names - {"np", "pd", "float", "int"}


def _same_labels(one: pd.Index, other: pd.Index) -> bool:
    if len(one) != len(other) or one.nlevels != other.nlevels:
        return False
    return one.equals(other) or bool(one.isin(other).all() and other.isin(one).all())
