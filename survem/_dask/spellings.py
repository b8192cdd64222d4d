"""Finding labels that differ only in spelling, when they may lie in different partitions.

There may be too many labels for one process, as there are customers. So Dask shuffles the labels by
their folded spelling, which brings any two that are alike into one partition.
"""

from collections.abc import Callable
from typing import Any

import pandas as pd

from survem._dask.by_row import DaskRows
from survem._dask.tasks import computed, folded
from survem._formula import columns
from survem._formula.columns import Column
from survem._formula.operands import levels_of, read_labels, warn_of_respelt_labels

_PARTITIONS_MERGED = 16


def check_labels(rows: DaskRows, column_of: Callable[..., Column]) -> None:
    """Refuse missing labels and warn of respelt ones, as for a column that is in memory.

    ``column_of`` takes the model of one partition and the arguments that ``rows`` was given.
    """

    def count_texts(model: Any, _: None, **asked: Any) -> dict[str, int]:
        column = column_of(model, **asked)
        return {column.name: len(_texts(column))}

    def spellings(model: Any, _: None, **asked: Any) -> pd.DataFrame:
        texts = _texts(column_of(model, **asked))
        return pd.DataFrame({"key": list(map(columns.folded, texts)), "label": texts}, dtype=object)

    ((name, n_texts),) = rows.summed(count_texts).items()
    if n_texts:
        lazy = rows.mapped(spellings).clear_divisions()
        lazy = lazy.shuffle("key", npartitions=-(-lazy.npartitions // _PARTITIONS_MERGED))
        labels = computed(folded(lazy.to_delayed(), _first_pair))
        warn_of_respelt_labels(Column(name, None, pd.Index), labels)


def _texts(column: Column) -> list[str]:
    """Return the labels that are text, unless the column's type declares them to be distinct."""
    labels = read_labels(column)
    column.forbid(labels.isna().to_numpy(), "has missing values", "Every row needs a group.")
    is_declared = columns.is_declared_categorical(column.values)
    return [] if is_declared else [x for x in levels_of(labels) if isinstance(x, str)]


def _first_pair(_: int, spellings: pd.DataFrame) -> list[str]:
    distinct = spellings.dropna().drop_duplicates().sort_values(["key", "label"])
    return distinct["label"][distinct["key"].duplicated(keep=False)].tolist()[:2]
