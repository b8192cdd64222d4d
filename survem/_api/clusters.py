"""Reading the groups of the rows, for a clustered covariance."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from survem._dask.by_row import DaskRows
from survem._dask.spellings import check_labels
from survem._dask.tasks import computed, folded
from survem._data.links import LINKS, Grouping, require_constant
from survem._errors import DataError, require_choice
from survem._estimators.covariance import Groups, Meat, Numbered, ScoresOf
from survem._formula.columns import Column, spelling
from survem._formula.operands import read_labels
from survem._formula.table import Table
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.model_frame import ModelFrame
from survem._types import Array


def read_groups(
    data: ModelFrame, cov_type: str, cov_kwds: Mapping[str, Any]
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
    correct = bool(cov_kwds.get("use_correction", True))
    if data.partitioned:
        dask_rows = DaskRows(data, asked={"groups": given})
        check_labels(
            dask_rows, lambda model, groups: per_row(model.data.model_frame, "groups", groups)
        )
        return _InPartitions(dask_rows), correct
    rows = data.require_rows()
    codes, _ = _coded(rows, given)
    require_whole(rows, codes, LINKS)
    return Numbered(codes), correct


def _coded(rows: ModelFrame, given: Any) -> tuple[Array, pd.Index]:
    column = per_row(rows, "groups", given)
    codes, labels = pd.factorize(read_labels(column))
    column.forbid(codes < 0, "has missing values", "Every row needs a group.")
    return codes, labels


class _InPartitions(NamedTuple):
    """Groups that may span partitions. Dask brings each group's totals together."""

    dask_rows: DaskRows

    def meat(self, likelihood: Likelihood, scores_of: ScoresOf) -> Meat:
        def totals(model: Any, _: None, groups: str) -> pd.DataFrame:
            rows = model.data.model_frame
            codes, labels = _coded(rows, groups)
            frame = pd.DataFrame(scores_of(rows.likelihood).by_group(codes)).rename(columns=str)
            return frame.assign(group=list(map(spelling, labels)))

        lazy = self.dask_rows.mapped(totals).clear_divisions()
        whole = lazy.groupby("group").sum(split_out=-(-lazy.npartitions // 16))
        return computed(folded(whole.to_delayed(), lambda _, x: Meat.of_groups(x.to_numpy(float))))


def require_whole(rows: ModelFrame, groups: Array, keywords: Iterable[str]) -> None:
    """Refuse groups that split what these keywords have joined."""
    for keyword in set(keywords) & set(rows.links):
        labels, codes = rows.links[keyword], getattr(rows.likelihood.data, LINKS[keyword])
        require_constant(Grouping(labels.name, codes, labels), {"their group": groups})


def per_row(rows: ModelFrame, keyword: str, given: Any) -> Column:
    """Read a column name, or values for all the user's rows or for just those that were kept."""
    table = rows.table
    if table is None or (
        np.ndim(given) and not isinstance(given, pd.Series) and len(given) != len(table.index)
    ):
        table = Table(None, rows.labels())
    return table.argument(keyword, given)
