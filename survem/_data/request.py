"""The arguments of a model, before any row is read.

Every keyword that all models share is declared here, once. The two signatures, of the constructor
and of ``from_formula``, only give the keywords their types and defaults. From there the keywords
travel as one mapping, in which the module that needs a keyword looks it up.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from survem._data.links import LINKS
from survem._errors import DataError
from survem._formula.expressions import split_formula
from survem._formula.foreign import (
    censored_ends,
    from_dask,
    from_polars,
    is_dask,
    refuse_expression,
)
from survem._formula.table import Table
from survem._types import Array

#: The keywords that give a number for each row.
ROW_KEYWORDS = (
    *("status", "upper", "entry", "right_truncation"),
    *("freq_weights", "offset", "sampling_weights"),
)
#: The keywords that describe an uncertain time origin.
ORIGIN_KEYWORDS = ("origin_delay", "origin_known", "max_age")
KEYWORDS = (
    *(*ROW_KEYWORDS, *LINKS, "recurrent", "background", *ORIGIN_KEYWORDS),
    *("subset", "fixed", "formulas", "missing", "time_unit"),
)


def keywords_among(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Select the shared keywords from a function's arguments."""
    given = {name: arguments[name] for name in KEYWORDS}
    for name, value in given.items():
        if value is not None:
            refuse_expression(name, value)
    return given


class Request(NamedTuple):
    """Where the rows are, what their times are, and the covariates of each parameter."""

    table: Table
    times: Sequence[Any]
    main: Any
    formula: str | None
    #: The upper ends, if they came with the times.
    upper: Array | None = None
    #: False if the times have lost the order that other values for each row would be in.
    in_order: bool = True
    #: The Dask frame that holds the rows, if one does. The table is then empty.
    partitioned: Any = None


def request_from_arrays(endog: Any, exog: Any, given: Mapping[str, Any]) -> Request:
    """Describe arrays. The first pandas object among them gives the row labels."""
    refuse_expression("endog", endog)
    endog, exog = from_dask(endog), from_dask(exog)
    if isinstance(endog, stats.CensoredData):
        lower, upper, in_order = censored_ends(endog)
        return request_from_arrays(lower, exog, given)._replace(upper=upper, in_order=in_order)
    if np.ndim(endog) not in (1, 2):
        raise DataError("endog must be an array of times. To use a formula, call from_formula.")
    arguments = endog, exog, *map(given.get, ROW_KEYWORDS)
    labelled = [each for each in arguments if isinstance(each, pd.Series | pd.DataFrame)]
    index = (
        labelled[0].index
        if labelled and len(labelled[0]) == len(endog)
        else pd.RangeIndex(len(endog))
    )
    table = Table(None, index, labelled=bool(labelled) and index is labelled[0].index)
    endog, exog = from_polars(endog, index), from_polars(exog, index)
    if np.ndim(endog) == 1:
        times = [endog]
    elif isinstance(endog, pd.DataFrame):
        times = [endog.iloc[:, i] for i in range(min(endog.shape[1], 3))]
    else:
        times = list(np.asarray(endog).T[:3])
    return Request(table, times, exog, None)


def request_from_formula(formula: str, data: Any, namespace: Mapping[str, Any]) -> Request:
    """Describe a formula on a frame. ``namespace`` holds the caller's variables."""
    partitioned = data if is_dask(data) else None
    table = Table.of(data if partitioned is None else {}, namespace)
    times, right = split_formula(formula)
    return Request(table, times, None if right == "1" else right, formula, partitioned=partitioned)
