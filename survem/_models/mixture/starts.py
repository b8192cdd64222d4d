"""Starting values for a mixture, each from one way to divide the rows among the components."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from survem._families.full import FullFamily
from survem._families.weibull import WEIBULL
from survem._likelihood.initial_estimate import InitialEstimate
from survem._types import Array

#: Up to this many units a mixture has many maxima of nearly equal likelihood, and gets more starts.
SMALL_SAMPLE = 100
_SEEDED_PER_EXTRA_COMPONENT = 8
_CLUSTERS, _MOST_TIMES_IN_A_CLUSTER = 6, 6


def partition_starts(
    initial: InitialEstimate, families: Sequence[FullFamily], most: int | None = None
) -> list[tuple[Array, list[list[float]]]]:
    """List the weights and the components' initial estimates, for ``most`` divisions at most."""
    initial, starts = initial.take(np.lexsort((~initial.failed, initial.log_time))), []
    for membership in islice(_partitions(initial, len(families)), most):
        parts = [replace(initial, counts=initial.counts * z).take(z > 0) for z in membership]
        weights = np.array([part.counts.sum() for part in parts]) / initial.counts.sum()
        starts.append(
            (
                weights,
                [
                    list(part.starts(family, {})[0].values())
                    for part, family in zip(parts, families, strict=True)
                ],
            )
        )
    return starts


def _partitions(initial: InitialEstimate, k: int) -> Iterator[Array]:
    """Yield each row's probability for each component, as an array of shape (k, rows).

    The first divisions cut the failure times at quantiles. The others put one narrow component
    inside broad ones.
    """
    # Ranks by distinct time, so that counts and repeated rows start alike.
    times, position = np.unique(initial.log_time, return_inverse=True)
    failures = np.bincount(position, initial.counts * initial.failed)
    rank = ((np.cumsum(failures) - failures / 2) / failures.sum())[position]
    rank = np.where(initial.failed, rank, 1.0)
    for cut in _cuts(k):
        membership = np.searchsorted(cut, rank) == np.arange(k)[:, None]
        membership = membership + 1e-3 * ~membership * initial.failed
        yield membership / membership.sum(axis=0)
    if k == 1:
        return
    # A narrow component inside broad ones is a kind of maximum that no split by time finds.
    broad = np.searchsorted(np.arange(1, k - 1) / (k - 1), rank) == np.arange(k - 1)[:, None]
    broad = (broad + 1e-3) / (broad + 1e-3).sum(axis=0)
    for low, high in ((0.1, 0.4), (0.35, 0.65), (0.6, 0.9), (0.75, 1.0)):
        narrow = np.where((rank > low) & (rank < high), 0.8, 1e-4) * initial.failed
        yield np.insert(broad * (1 - narrow), 0 if high < 0.7 else k - 1, narrow, axis=0)
    if initial.counts.sum() <= SMALL_SAMPLE:
        for first, last in _clusters(initial, times[failures > 0], failures[failures > 0]):
            narrow = 0.9 * (
                (initial.log_time >= first) & (initial.log_time <= last) & initial.failed
            )
            yield np.vstack([narrow, broad * (1 - narrow)])


def _cuts(k: int) -> list[Array]:
    """List sets of k - 1 probabilities, at whose quantiles the failure times are cut."""
    even, rng = np.arange(1, k) / k, np.random.default_rng(0)
    if k == 1:
        return [even]
    seeded = [
        np.sort(rng.uniform(0.05, 0.95, k - 1))
        for _ in range(_SEEDED_PER_EXTRA_COMPONENT * (k - 2))
    ]
    return [even**power for power in (1, 2, 0.5, 3.5, 0.2)] + seeded


def _clusters(initial: InitialEstimate, times: Array, failures: Array) -> list[tuple[float, float]]:
    """List the first and last log times of the runs of failures that most exceed one Weibull.

    A run with O observed and E expected failures is ranked by O (log(O / E) - 1.5).
    """
    z = WEIBULL.log_cumhazard(times, initial.centre, initial.log_shape()) - np.euler_gamma
    expected, before = -failures.sum() * np.expm1(-np.exp(z)), np.append(0.0, np.cumsum(failures))
    runs = [
        (first, last, before[last + 1] - before[first])
        for first in range(len(times))
        for last in range(first + 1, min(first + _MOST_TIMES_IN_A_CLUSTER, len(times)))
    ]
    gains = {
        (times[first], times[last]): round(
            count * (np.log(count / max(expected[last] - expected[first], 1e-12)) - 1.5), 6
        )
        for first, last, count in runs
        if count >= 3
    }
    return sorted(gains, key=lambda run: -gains[run])[:_CLUSTERS]
