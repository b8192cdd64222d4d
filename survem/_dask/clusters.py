"""The groups of a clustered covariance, when a group's rows may lie in different partitions.

There may be too many labels for one process, as there are customers. So Dask brings each group's
scores together. To find labels that differ only in spelling, it shuffles the labels by their folded
spelling, which brings any two that are alike into one partition.
"""

from typing import Any, NamedTuple

import pandas as pd

from survem._dask.by_row import DaskRows
from survem._dask.tasks import computed, folded
from survem._estimators.covariance import Groups, Meat, ScoresOf
from survem._formula import columns
from survem._formula.columns import Column
from survem._formula.operands import levels_of, read_labels, warn_of_respelt_labels
from survem._inference.clusters import group_codes, groupings, per_row
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.model_frame import ModelFrame

_PARTITIONS_MERGED = 16


def groups_in_partitions(data: ModelFrame, given: Any) -> Groups:
    """Return the groups of a Dask frame. Their labels are checked as those in memory are."""
    if len(groupings(given)) > 1 or getattr(given, "ndim", 1) > 1:
        data.require_rows("Two-way clustering")
    rows = DaskRows(data, asked={"groups": given})

    def count_texts(model: Any, _: None, groups: str) -> dict[str, int]:
        column = per_row(model.data.model_frame, "groups", groups)
        return {column.name: len(_texts(column))}

    def spellings(model: Any, _: None, groups: str) -> pd.DataFrame:
        texts = _texts(per_row(model.data.model_frame, "groups", groups))
        return pd.DataFrame({"key": list(map(columns.folded, texts)), "label": texts}, dtype=object)

    ((name, n_texts),) = rows.summed(count_texts).items()
    if n_texts:
        lazy = rows.mapped(spellings).clear_divisions()
        lazy = lazy.shuffle("key", npartitions=-(-lazy.npartitions // _PARTITIONS_MERGED))
        labels = computed(folded(lazy.to_delayed(), _first_pair))
        warn_of_respelt_labels(Column(name, None, pd.Index), labels)
    return _InPartitions(rows)


class _InPartitions(NamedTuple):
    """Groups that may span partitions. Dask brings each group's totals together."""

    dask_rows: DaskRows

    def meat(self, likelihood: Likelihood, scores_of: ScoresOf) -> Meat:
        def totals(model: Any, _: None, groups: str) -> pd.DataFrame:
            rows = model.data.model_frame
            codes, labels = group_codes(rows, groups)
            frame = pd.DataFrame(scores_of(rows.likelihood).by_group(codes)).rename(columns=str)
            return frame.assign(group=list(map(columns.spelling, labels)))

        lazy = self.dask_rows.mapped(totals).clear_divisions()
        whole = lazy.groupby("group").sum(split_out=-(-lazy.npartitions // _PARTITIONS_MERGED))
        return computed(folded(whole.to_delayed(), lambda _, x: Meat.of_groups(x.to_numpy(float))))


def _texts(column: Column) -> list[str]:
    """Return the labels that are text, unless the column's type declares them to be distinct."""
    labels = read_labels(column)
    column.forbid(
        labels.isna().to_numpy(),
        "has missing values",
        "Every row needs a group. Fill those cells, or drop those rows.",
    )
    is_declared = columns.is_declared_categorical(column.values)
    return [] if is_declared else [x for x in levels_of(labels) if isinstance(x, str)]


def _first_pair(_: int, spellings: pd.DataFrame) -> list[str]:
    distinct = spellings.dropna().drop_duplicates().sort_values(["key", "label"])
    return distinct["label"][distinct["key"].duplicated(keep=False)].tolist()[:2]
