"""Reading the groups of the rows, for a clustered covariance."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from survem._data.links import LINKS, Grouping, require_constant
from survem._errors import DataError, require_choice
from survem._estimators.covariance import Crossed, Groups, Numbered
from survem._formula.columns import Column
from survem._formula.foreign import from_polars, is_dask, is_polars, refuse_expression
from survem._formula.operands import read_labels
from survem._formula.table import Table
from survem._likelihood.model_frame import ModelFrame
from survem._types import Array


def numbered_groups(data: ModelFrame, given: Any) -> Groups:
    """Return the groups of rows that are in memory."""
    codes = [group_codes(data.require_rows(), each)[0] for each in groupings(given)]
    for each in codes:
        require_whole(data, each, LINKS)
    return Numbered(codes[0]) if len(codes) == 1 else Crossed(*sorted(codes, key=np.max))


def groupings(given: Any) -> list[Any]:
    """Split ``groups`` into its one or two ways of clustering: columns, names or arrays."""
    refuse_expression("groups", given)
    given = from_polars(given).to_numpy() if is_polars(given) and np.ndim(given) == 2 else given
    if isinstance(given, list | tuple) and len(given) == 2:
        return list(given)
    if is_dask(given) or np.ndim(given) != 2:
        return [given]
    if (width := np.shape(given)[1]) > 2:
        raise DataError(f"groups has {width} columns, and clusters can be one-way or two-way.")
    columns = given.iloc if isinstance(given, pd.DataFrame) else np.asarray(given)
    return [columns[:, i] for i in range(width)]


def read_groups(
    data: ModelFrame,
    cov_type: str,
    cov_kwds: Mapping[str, Any],
    coded: Callable[[ModelFrame, Any], Groups] = numbered_groups,
) -> tuple[Groups | None, bool]:
    """Return the groups, if the covariance has any, and whether to correct for their number."""
    if cov_type != "cluster":
        if cov_kwds:
            raise DataError(f'cov_kwds applies only to cov_type="cluster", not to {cov_type!r}.')
        return None, True
    for name in cov_kwds:
        require_choice("entry of cov_kwds", name, ("groups", "use_correction"))
    given = cov_kwds.get("groups")
    if given is None:
        raise DataError(
            'cov_type="cluster" needs cov_kwds={"groups": ...}, a column name or an array.'
        )
    return coded(data, given), bool(cov_kwds.get("use_correction", True))


def group_codes(rows: ModelFrame, given: Any) -> tuple[Array, pd.Index]:
    """Return the number of each row's group, and the labels of the groups."""
    column = per_row(rows, "groups", given)
    codes, labels = pd.factorize(read_labels(column))
    column.forbid(
        codes < 0,
        "has missing values",
        "Every row needs a group. Fill those cells, or drop those rows.",
    )
    return codes, labels


def require_whole(rows: ModelFrame, groups: Array, keywords: Iterable[str]) -> None:
    """Refuse groups that split what these keywords have joined."""
    for keyword in set(keywords) & set(rows.links):
        labels, codes = rows.links[keyword], getattr(rows.likelihood.data, LINKS[keyword])
        require_constant(Grouping(labels.name, codes, labels), {"their group": groups})


def per_row(rows: ModelFrame, keyword: str, given: Any) -> Column:
    """Read a column name, or values for all the user's rows or for just those that were kept."""
    refuse_expression(keyword, given)
    table = rows.table
    if table is None or (
        np.ndim(given) and not isinstance(given, pd.Series) and len(given) != len(table.index)
    ):
        table = Table(None, rows.labels())
    return table.argument(keyword, given)
