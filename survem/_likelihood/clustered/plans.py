"""The histories that the units would have had, had they not failed."""

from collections.abc import Mapping

import numpy as np

from survem._data.observations import Observations
from survem._types import Array


def runs(firsts: Array, lengths: Array) -> Array:
    """Join the ranges that have these beginnings and lengths."""
    return np.repeat(firsts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())


def planned(data: Observations, covariates: Mapping[str, Array]) -> tuple[Array, Array, Array]:
    """Return the position, the start and the unit's number of each row of each unit's plan.

    A failure cuts a history short. It goes on as that of the unit which lasted longest among those
    that had the same covariates, if it had them at that age. That restores a test's schedule.
    """
    order = data.order
    start, stop, size = data.window()[0][order], data.lower[order], len(order)
    first = np.ones(size, bool) if data.unit is None else np.diff(data.unit[order], prepend=-1) != 0
    unit = np.cumsum(first) - 1
    if first.all() or not covariates:
        return order, start, unit
    (lasts,) = np.roll(first, -1).nonzero()
    lines = np.vstack(list(covariates.values()))[:, order]
    pattern = np.unique(lines, axis=1, return_inverse=True)[1].ravel()
    by_end = np.argsort(stop[lasts][unit] * (data.counts[order] > 0), kind="stable")
    (longest := np.zeros(pattern.max() + 1, int))[pattern[by_end]] = unit[by_end]
    donor, ages = longest[pattern[lasts]], np.unique(np.append(start, stop))
    keys = [
        own * len(ages) + np.searchsorted(ages, x)
        for own, x in ((unit, start), (donor, stop[lasts]))
    ]
    met = np.searchsorted(*keys) - 1
    follows = data.failed[order][lasts] & (unit[met] == donor) & (pattern[met] == pattern[lasts])
    more = np.where(follows, lasts[donor] - met, 0)
    rows = np.append(np.arange(size), runs(met + 1, more))
    owner = np.append(unit, np.repeat(unit[lasts], more))
    arranged = np.argsort(owner, kind="stable")
    return order[rows[arranged]], start[rows[arranged]], owner[arranged]
