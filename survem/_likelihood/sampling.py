"""A sample of large data, on which starts are tried. Failures and survivors are drawn apart."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from survem._data.observations import Observations, in_any_member
from survem._types import Array

#: Above this many rows, starts are tried on a sample first.
LARGE = 12_000
_PER_STRATUM = 1_500


class Draw(NamedTuple):
    """Places among the rows of a stratum, and how many rows each stands for."""

    places: Array
    inflation: float


def by_outcome(data: Observations) -> list[Array]:
    """Return the positions of the failures, and of the survivors."""
    failed, counted = in_any_member(data.failed), data.weight is None or data.weight > 0
    return [np.flatnonzero(kind & counted) for kind in (failed, ~failed)]


def draw_from(sizes: Sequence[int]) -> list[Draw]:
    """Draw from strata of these sizes, the same way each time."""
    rng, draws = np.random.default_rng(0), []
    for size in sizes:
        taken = min(size, _PER_STRATUM)
        draws.append(Draw(np.sort(rng.choice(size, taken, replace=False)), size / max(taken, 1)))
    return draws


def sampled_rows(
    data: Observations, strata: Sequence[Array], draws: Sequence[Draw]
) -> tuple[Array, Array]:
    """Return the positions of the rows that were drawn, and their weights."""
    rows = np.concatenate([each[draw.places] for each, draw in zip(strata, draws, strict=True)])
    weights = np.concatenate([np.full(len(places), inflation) for places, inflation in draws])
    return rows, weights if data.weight is None else weights * data.weight[rows]
