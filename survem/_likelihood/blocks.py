"""Blocks of rows small enough for the processor's cache."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from survem._laws.base import Group
from survem._likelihood.layout import Layout
from survem._types import Array

BLOCK_ROWS = 12_288
_FEWEST_ROWS_TO_MERGE = 256
_ONES = np.ones(BLOCK_ROWS)
_ONES.flags.writeable = False


class Block(NamedTuple):
    """Some rows of a group, with their weights and their orthonormal designs."""

    group: Group
    weight: Array
    designs: dict[int, Array]

    def split(self, size: int) -> Iterator[Block]:
        """Yield parts of at most the given size."""
        if len(self.weight) <= size:
            yield self
            return
        for first in range(0, len(self.weight), size):
            part = slice(first, first + size)
            designs = {number: design[:, part] for number, design in self.designs.items()}
            yield Block(_take(self.group, part), self.weight[part], designs)


def cut_into_blocks(
    group: Group, layout: Layout, covariates: Mapping[str, Array], merge_ties: bool
) -> Iterator[Block]:
    """Yield a group's blocks. With ``merge_ties``, they no longer match the user's rows."""
    if group.rows is None:
        yield Block(group, np.asarray(group.weight), {})
        return
    if merge_ties and len(group.rows) >= _FEWEST_ROWS_TO_MERGE:
        group = _merged(group, [line for design in covariates.values() for line in design])
    size = len(np.asarray(group.rows))
    for first in range(0, size, BLOCK_ROWS):
        part = group if size <= BLOCK_ROWS else _take(group, slice(first, first + BLOCK_ROWS))
        rows = np.asarray(part.rows)
        weight = _ONES[: len(rows)] if part.weight is None else part.weight
        yield Block(part, weight, layout.designs(covariates, rows))


def _take(group: Group, rows: Array | slice) -> Group:
    weight = None if group.weight is None else group.weight[rows]
    return Group(np.asarray(group.rows)[rows], group.times.take(rows), weight, group.window)


def _merged(group: Group, covariates: list[Array]) -> Group:
    """Turn equal rows into one with a count, if a sample shows that many are equal."""
    rows = np.asarray(group.rows)
    sample = slice(None, None, max(1, len(rows) // 2000))
    times = group.times.keys()
    keys = (*(key[sample] for key in times), *(line[rows[sample]] for line in covariates))
    if any(len(np.unique(key)) > 0.8 * len(key) for key in keys):
        return group
    codes, size = np.zeros(len(rows), np.int64), 1
    for key in (*times, *(line[rows] for line in covariates)):
        key_codes, key_size = _codes(key)
        codes, size = codes * key_size + key_codes, size * key_size
        if size > 4 * len(rows):
            codes, size = _codes(codes)
    counts = np.bincount(codes, group.weight, size)
    example = np.empty(size, np.int64)
    example[codes] = np.arange(len(rows))
    (present,) = counts.nonzero()
    return _take(group, example[present])._replace(weight=counts[present].astype(float))


def _codes(key: Array) -> tuple[Array, int]:
    """Number the values, without sorting where they are small whole numbers."""
    lowest, span = key.min(), float(key.max()) - float(key.min())
    if span < len(key):
        shifted = key - float(lowest)
        whole = shifted.astype(np.int64)
        if np.array_equal(whole + float(lowest), key):
            return whole, int(span) + 1
    values = np.unique(key)
    return np.searchsorted(values, key), len(values)
