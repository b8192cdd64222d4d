"""Blocks of whole units, small enough for the cache and large enough for a thread."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from survem._likelihood.law import Group
from survem._likelihood.layout import Layout
from survem._likelihood.rows import find_ties
from survem._likelihood.sums import added
from survem._numerics.threads import MANY_ROWS, in_order
from survem._types import Array

BLOCK_ROWS = 32_768
_ONES = np.ones(BLOCK_ROWS)
_ONES.flags.writeable = False


class Block(NamedTuple):
    """Some whole units of a group, with the weight of each and the designs of their rows.

    ``firsts`` holds the position of each unit's first row, unless each has just one.
    """

    group: Group
    weight: Array
    designs: dict[int, Array]
    firsts: Array | None = None

    @property
    def signed_weight(self) -> Array:
        """The weights in the log-likelihood, where a truncation window divides."""
        return -self.weight if self.group.window else self.weight

    def split(self, size: int) -> Iterator[Block]:
        """Yield parts of about the given number of rows."""
        if self.group.rows is None or len(self.group.rows) <= size:
            yield self
            return
        for part in _parts(self.group, size):
            designs = {number: design[:, part] for number, design in self.designs.items()}
            yield _block(_take(self.group, part), designs)


def cut_into_blocks(
    groups: Iterable[Group],
    layout: Layout,
    covariates: Mapping[str, Array],
    merge_ties: bool,
    compact: bool = False,
) -> list[Block]:
    """Return the groups' blocks. With ``merge_ties``, they no longer match the user's rows."""
    lines, pieces, n_rows = [line for design in covariates.values() for line in design], [], 0
    for group in groups:
        if group.rows is None:
            pieces.append(group)
            continue
        group = _merged(group, lines) if merge_ties and group.units is None else group
        parts, n_rows = _parts(group, BLOCK_ROWS), n_rows + len(np.asarray(group.rows))
        pieces += [group] if len(parts) == 1 else [_take(group, part) for part in parts]

    def with_designs(group: Group) -> Block:
        if group.rows is None:
            return Block(group, np.asarray(group.weight), {})
        return _block(group, layout.designs(covariates, group.rows, compact))

    return list(in_order(with_designs, pieces, n_rows))


def summed_by_block(
    function: Callable[[Sequence[Block]], Any], blocks: list[Block], n_rows: int
) -> Any:
    """Add up a function of some blocks. Many rows go to threads, a block at a time."""
    if n_rows < MANY_ROWS:
        return function(blocks)
    return functools.reduce(added, in_order(function, [[block] for block in blocks], n_rows))


def _parts(group: Group, size: int) -> list[slice]:
    """Cut after every so many rows, or else at the start of the unit that a cut would split."""
    n_rows = len(np.asarray(group.rows))
    cuts: Any = range(0, n_rows, size)
    if group.units is not None:
        cuts = np.unique(np.searchsorted(group.units, group.units[::size]))
    return [slice(*ends) for ends in itertools.pairwise([*cuts, n_rows])]


def _block(group: Group, designs: dict[int, Array]) -> Block:
    if group.units is None:
        weight = _ONES[: len(np.asarray(group.rows))] if group.weight is None else group.weight
        return Block(group, weight, designs)
    firsts = np.flatnonzero(np.diff(group.units, prepend=-1))
    weight = np.ones(len(firsts)) if group.weight is None else group.weight[firsts]
    return Block(group, weight, designs, firsts)


def _take(group: Group, rows: Array | slice) -> Group:
    weight, units = (None if each is None else each[rows] for each in (group.weight, group.units))
    return Group(np.asarray(group.rows)[rows], group.times.take(rows), weight, group.window, units)


def _merged(group: Group, covariates: list[Array]) -> Group:
    rows = np.asarray(group.rows)

    def keys(part: slice) -> list[Array]:
        return [
            *(key[part] for key in group.times.identifiers()),
            *(line[rows[part]] for line in covariates),
        ]

    ties = find_ties(keys, len(rows), group.weight)
    return group if ties is None else _take(group, ties.examples)._replace(weight=ties.counts)
