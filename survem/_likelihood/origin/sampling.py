"""Drawing a delay and a lifetime whose sum lies in a truncation window."""

import numpy as np

from survem._errors import DataError
from survem._families.parametric import FamilyLifetime
from survem._likelihood.origin.convolution import Convolution, at
from survem._numerics.streams import by_replicate
from survem._types import Array, Predictors

_MOST_TRIES, _TRIES_AT_ONCE = 3_000_000, 500_000


def draw_recorded(
    convolution: Convolution,
    params: Predictors,
    scales: Array,
    rng: np.random.Generator,
    entry: Array,
    limit: Array,
) -> Array:
    """Return D and T, of shape (2, rows), given entry < D + T <= limit. T past max_age is infinite.

    D and T are drawn independently, each from the range that the window allows it, until their sum
    lies in the window.
    """
    family, delay, max_age = convolution
    known, bounded = scales == 0, limit < np.inf
    youngest = np.clip(entry - np.where(known, 0.0, scales * delay.high), 0.0, max_age)
    oldest = np.where(bounded, np.minimum(limit - scales * delay.low, max_age), np.inf)
    reached = np.ones(len(entry))
    if (cut := bounded & ~known).any():
        reached[cut] = delay.cdf(limit[cut] / scales[cut])

    def propose(rows: Array, rng: np.random.Generator) -> Array:
        ages = FamilyLifetime(family, at(params, rows)).sample(rng, youngest[rows], oldest[rows])
        delays = scales[rows] * delay.quantile(rng.random(len(rows)) * reached[rows])
        return np.array(
            [np.where(known[rows], 0.0, delays), np.where(ages > max_age, np.inf, ages)]
        )

    if not (entry.any() or bounded.any()):
        return propose(np.arange(len(entry)), rng)
    firsts = [0]

    def draw(rng: np.random.Generator, size: int) -> Array:
        first, drawn = firsts[-1], np.empty((2, size))
        firsts.append(first + size)
        left, tries, futile = np.arange(size), 4, 0
        while len(left):
            rows = np.tile(first + left, max(1, min(tries, _TRIES_AT_ONCE // len(left))))
            pairs = propose(rows, rng)
            times = pairs.sum(axis=0)
            inside = ((times > entry[rows]) & (times <= limit[rows])).reshape(-1, len(left))
            found = inside.any(axis=0)
            chosen = inside.argmax(axis=0) * len(left) + np.arange(len(left))
            drawn[:, left[found]] = pairs[:, chosen[found]]
            left, tries, futile = left[~found], 4 * tries, 0 if found.any() else futile + len(rows)
            if futile > _MOST_TRIES:
                row = first + left[0]
                raise DataError(
                    f"With this origin_delay and max_age, a unit has almost no chance of being "
                    f"seen in the window ({entry[row]:g}, {limit[row]:g}], so it cannot be "
                    'simulated. Widen the window, or for a bootstrap use kind="case".'
                )
        return drawn

    return by_replicate(rng, draw, len(entry))
