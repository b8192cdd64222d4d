"""Rows with their designs, and equal rows, for which one row with a count can stand."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from survem._data.observations import Observations
from survem._likelihood.layout import of_rows
from survem._types import Array

_FEWEST_ROWS, _SAMPLED_ROWS = 256, 2000


class Ties(NamedTuple):
    """The position of one row of each kind, and the total count of that kind."""

    examples: Array
    counts: Array


def find_ties(
    keys: Callable[[slice], Sequence[Array]], n_rows: int, weight: Array | None
) -> Ties | None:
    """Group the rows whose keys are all equal, unless a sample shows that few are."""
    if n_rows < _FEWEST_ROWS:
        return None
    sample = slice(None, None, max(1, n_rows // _SAMPLED_ROWS))
    if any(len(np.unique(key)) > 0.8 * len(key) for key in keys(sample)):
        return None
    codes, size = np.zeros(n_rows, np.int64), 1
    for key in keys(slice(None)):
        key_codes, key_size = _codes(key)
        codes *= key_size
        codes += key_codes
        size *= key_size
        if size > 4 * n_rows:
            codes, size = _codes(codes)
    counts = np.bincount(codes, weight, size)
    example = np.empty(size, np.int64)
    example[codes] = np.arange(n_rows)
    (present,) = counts.nonzero()
    return Ties(example[present], counts[present].astype(float))


def equal_rows(data: Observations, covariates: Mapping[str, Array]) -> Ties | None:
    """Group the rows that are equal in all that a likelihood reads of them.

    The rows of units or clusters are never merged.
    """

    def keys(part: slice) -> list[Array]:
        rows = data.take(part)
        lines = [*np.atleast_2d(rows.lower), *np.atleast_2d(rows.failed)]
        if np.any(rows.failed & ~rows.exact):
            lines.append(rows.upper)
        others = rows.entry, rows.limit, rows.candidate_sets, rows.delay
        lines += [each for each in others if each is not None]
        return lines + [line[part] for design in covariates.values() for line in design]

    ties = None if data.clustered else find_ties(keys, len(data), data.weight)
    return ties if ties is not None and len(ties.counts) else None


def _codes(key: Array) -> tuple[Array, int]:
    """Number the values, without sorting where they are small whole numbers."""
    if key.dtype == bool:
        return key, 2
    if key.min() >= 0 and key.max() < len(key):
        whole = key.astype(np.int64)
        if np.array_equal(whole, key):
            return whole, int(key.max()) + 1
    values = np.unique(key)
    return np.searchsorted(values, key), len(values)


class Rows(NamedTuple):
    """Some rows, with their raw designs."""

    data: Observations
    covariates: Mapping[str, Array]

    def take(self, rows: Array, weight: Array | None) -> Rows:
        """Select rows, and give them weights."""
        data = replace(self.data.take(rows), weight=weight)
        return Rows(data, {name: of_rows(x, rows) for name, x in self.covariates.items()})

    def merged(self) -> Rows:
        """Return equal rows as one."""
        ties = equal_rows(*self)
        return self if ties is None else self.take(*ties)

    @classmethod
    def joined(cls, parts: Sequence[Rows]) -> Rows:
        """Put parts one after another."""
        names, datas = parts[0].covariates, [part.data for part in parts]
        designs = {name: np.hstack([part.covariates[name] for part in parts]) for name in names}
        return cls(Observations.joined(datas), designs)
