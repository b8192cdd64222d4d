"""Matching Dask Series, given as arguments, to the rows of a Dask frame.

Dask's own ``assign`` cannot be trusted with this. When two objects are partitioned differently, it
shuffles both by their index, and then pairs rows with equal labels in any order. The partitions of
``read_csv`` all count their rows from 0, so the pairs are wrong. Here the two objects are first
given the same partitions, and the rows of each partition are then matched by label. A row whose
label is absent or repeated is flagged in an extra column, and is refused if the model uses it.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from survem._errors import DataError
from survem._formula.columns import Column
from survem._formula.foreign import is_dask
from survem._types import Array

#: Begins the name of the column that flags a keyword's unmatched rows.
_FLAG = "survem: unmatched "
_ABSENT, _REPEATED = 1, 2


class FrameWithSeries(NamedTuple):
    """A Dask frame, and the Dask Series that stand beside it as further columns."""

    frame: Any
    #: The keyword and the Series behind each further column.
    series: Mapping[str, tuple[str, Any]] = MappingProxyType({})

    @property
    def columns(self) -> list[Any]:
        """The names of the frame's columns and of the further ones."""
        return [*self.frame.columns, *self.series]

    def with_arguments(
        self, arguments: Mapping[str, Any], per_row: Iterable[str], reserved: Collection[str] = ()
    ) -> tuple[FrameWithSeries, dict[str, Any]]:
        """Add the Dask Series among some arguments, and put a column name in the place of each."""
        from dask.base import is_dask_collection, tokenize
        from dask.dataframe.utils import make_meta

        frame, series, arguments = self.frame, dict(self.series), dict(arguments)
        for keyword in per_row:
            given: Any = arguments.get(keyword)
            if is_dask(given) and given.ndim == 1:
                name = given.name
                if name not in frame.columns or tokenize(frame[name]) != tokenize(given):
                    name = keyword
                    while name in frame.columns or name in series or name in reserved:
                        name += "_"
                    is_index = isinstance(make_meta(given), pd.Index)
                    series[name] = keyword, given.to_series() if is_index else given
                arguments[keyword] = name
            elif isinstance(given, slice) or is_dask_collection(given) or np.ndim(given):
                raise DataError(
                    f"With a Dask frame, {keyword} must be a column name, an expression or a Dask "
                    "Series. Other values cannot be matched to the rows."
                )
        return FrameWithSeries(frame, series), arguments

    def select(self, names: Collection[Any]) -> Any:
        """Return a Dask frame of some columns, with the flags of those that were Series."""
        own = [name for name in self.frame.columns if name in names]
        selected = self.frame[list(dict.fromkeys(own or self.frame.columns[:1]))]
        further = {name: given for name, given in self.series.items() if name in names}
        foreign = {
            name: (keyword, series)
            for name, (keyword, series) in further.items()
            if not _shares_partitions(selected, series)
        }
        if shared := {name: given for name, given in further.items() if name not in foreign}:
            selected = _joined_lazily(selected, shared, repartition=False)
        return _joined_lazily(selected, foreign, repartition=True) if foreign else selected


def _partitioned_alike(objects: list[Any]) -> tuple[list[Any], bool]:
    """Bring equal labels into the same partition. Also tell whether rows kept their order."""
    if all(each.known_divisions for each in objects) and _have_comparable_labels(objects):
        ends = sorted({end for each in objects for end in each.divisions})
        divisions = ends * 2 if len(ends) == 1 else ends
        return [each.repartition(divisions=divisions, force=True) for each in objects], True
    size = objects[0].npartitions
    return [each.shuffle(on_index=True, npartitions=size) for each in objects], False


def _shares_partitions(frame: Any, series: Any) -> bool:
    """Tell whether each partition of a Series comes from the same partition of the frame."""
    if frame.npartitions != series.npartitions:
        return False
    # Dask has no public test of this, but shows its answer in the plan for an assignment.
    return frame.npartitions == 1 or type(frame.assign(_=series).expr).__name__ == "Assign"


def _have_comparable_labels(objects: list[Any]) -> bool:
    kinds = {each.index.dtype.kind for each in objects}
    return len(kinds) == 1 or kinds <= set("iuf")


def _joined_lazily(frame: Any, further: Mapping[str, tuple[str, Any]], repartition: bool) -> Any:
    from dask.dataframe.utils import make_meta

    keywords = {name: keyword for name, (keyword, _) in further.items()}
    objects = [frame, *(series for _, series in further.values())]
    (frame, *series), in_order = _partitioned_alike(objects) if repartition else (objects, True)
    how = {"keywords": keywords, "in_order": in_order}
    meta = _joined(*map(make_meta, [frame, *series]), keywords=keywords, in_order=in_order)
    return frame.map_partitions(
        _joined, *series, **how, meta=meta, align_dataframes=False, enforce_metadata=False
    )


def _joined(
    rows: pd.DataFrame, *series: pd.Series, keywords: dict[str, str], in_order: bool
) -> pd.DataFrame:
    """Add to one partition a column of values and a column of flags for each Series."""
    # A shuffle delivers the rows in a different order each time.
    rows = rows.copy(deep=False) if in_order else rows.sort_index()
    for (name, keyword), values in zip(keywords.items(), series, strict=True):
        flags = np.zeros(len(rows), np.int8)
        if not (in_order and values.index.equals(rows.index)):
            repeats = values.index.duplicated(keep=False)
            flags[~rows.index.isin(values.index)] = _ABSENT
            flags[rows.index.duplicated(keep=False) | rows.index.isin(values.index[repeats])] = (
                _REPEATED
            )
            values = values[~repeats].reindex(rows.index)
        rows[name], rows[_FLAG + keyword] = values.array, flags
    return rows


def unmatched_keywords(rows: pd.DataFrame) -> list[str]:
    """Return the keywords whose Series could not be matched to some of a partition's rows."""
    flags = [name for name in rows if isinstance(name, str) and name.startswith(_FLAG)]
    return [name.removeprefix(_FLAG) for name in flags if rows[name].any()]


def require_matched(rows: pd.DataFrame, keyword: str, used: Array | None = None) -> None:
    """Refuse a keyword's Series unless it has one value for each row at the positions ``used``."""
    flags = rows[_FLAG + keyword] if used is None else rows[_FLAG + keyword].iloc[used]
    column = Column(keyword, None, lambda: flags.index)
    fix = (
        'Take the Series from the Dask frame itself, as in frame["s"] == 1, and do not filter, '
        "repartition or persist one without the other. Or give both the same unique index."
    )
    problem = "cannot be matched to the Dask frame by labels that repeat"
    column.forbid(flags.to_numpy() == _REPEATED, problem, fix)
    column.forbid(flags.to_numpy() == _ABSENT, "lacks labels that the Dask frame has", fix)


def named_in(names: Iterable[Any], given: Iterable[Any]) -> list[str]:
    """Select the names that occur in any text among some arguments."""
    text = "\n".join(each for each in given if isinstance(each, str))
    return [
        name
        for name in dict.fromkeys(names)
        if isinstance(name, str)
        and any(
            spelt in text and re.search(rf"(?<!\w){re.escape(spelt)}(?!\w)", text)
            for spelt in (name, repr(name)[1:-1])
        )
    ]
