"""A few rows that stand for a large fleet, where each row is costly to evaluate.

Similar rows are merged into one, at their mean age and mean covariates. A smooth total over the
fleet then has an error of the second order in the differences within the merged rows.
"""

import heapq
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from survem._data.observations import Observations
from survem._inference.fit import Fit
from survem._inference.prediction.fleet import Fleet
from survem._types import Array


def condensed(fit: Fit, fleet: Fleet, sizes: Sequence[int]) -> list[Fleet]:
    """Return a fleet of independent units in at most so many rows, for each of some rising sizes.

    Rows are alike if their ages and their fitted link values are.
    """
    params = fit.layout.predictors(fit.estimate.theta, fit.layout.designs(fleet.covariates))
    varying = [each for each in (fleet.age, *params) if np.size(each) > 1 and np.ptp(each) > 0]
    features = np.reshape([(x - x.mean()) / x.std() for x in varying], (-1, len(fleet.age)))
    return [_merged(fleet, cells) for cells in _partitions(features, fleet.data.counts, sizes)]


def _partitions(features: Array, counts: Array, sizes: Sequence[int]) -> list[list[Array]]:
    """Split the cell with the largest sum of squares at its mean, until there are enough cells."""

    def cell(rows: Array) -> tuple[float, int, Array, Array]:
        own, weights = features[:, rows], counts[rows]
        centred = own - own[:, :1]
        centred -= (centred @ weights / weights.sum())[:, None]
        squares = centred**2 @ weights
        above = centred[squares.argmax()] > 0 if squares.any() else rows < 0
        return -squares.sum() * (above.any() and not above.all()), rows[0], rows, above

    heap, partitions = [cell(np.arange(len(counts)))], []
    for size in sizes:
        while len(heap) < size and heap[0][0] < 0:
            *_, rows, above = heapq.heappop(heap)
            heapq.heappush(heap, cell(rows[above]))
            heapq.heappush(heap, cell(rows[~above]))
        partitions.append([rows for *_, rows, _ in heap])
    return partitions


def _merged(fleet: Fleet, cells: list[Array]) -> Fleet:
    rows, owner = np.concatenate(cells), np.repeat(np.arange(len(cells)), list(map(len, cells)))
    counts = np.bincount(owner, fleet.data.counts[rows])
    weights = sparse.csr_array((fleet.data.counts[rows] / counts[owner], (rows, owner)))
    firsts = np.array([each[0] for each in cells])
    # Equal ages keep every digit, since a unit that counts cycles is sensitive to the last.
    (excess := np.empty(len(rows)))[rows] = fleet.age[rows] - fleet.age[firsts][owner]
    ages = fleet.age[firsts] + excess @ weights
    data = Observations(np.maximum(ages, 0.0), np.full(len(ages), np.inf), weight=counts)
    covariates = {name: design @ weights for name, design in fleet.covariates.items()}
    new = (ages <= 0) & fleet.new.any()
    return Fleet(data, covariates, counts > 0, ages, new, fleet.positions[firsts])
