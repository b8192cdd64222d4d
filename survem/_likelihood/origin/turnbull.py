"""What rows with a delay say of the true ages, without a family for the lifetime."""

from dataclasses import replace

import numpy as np

from survem._data.observations import Observations
from survem._likelihood.origin.delays import Delay
from survem._likelihood.sampling import LARGE, by_outcome, draw_from, sampled_rows
from survem._types import Array

# The bins end at these quantiles of the failures' typical ages, and are narrower in both tails.
_QUANTILES = (1 - np.cos(np.linspace(0, np.pi, 31))) / 2
_DELAYS, _ITERATIONS = 200, 500


def typical_ages(data: Observations, delay: Delay, scales: Array, max_age: float) -> Observations:
    """Take from each time y the median of the delays that are below y. Starts come from this."""
    (rows,) = scales.nonzero()

    def age(times: Array) -> Array:
        ages, (own,) = times.copy(), (times[rows] < np.inf).nonzero()
        time, scale = times[rows[own]], scales[rows[own]]
        if len(own):
            median = scale * delay.quantile(delay.cdf(time / scale) / 2)
            ages[rows[own]] = np.maximum(time - median, time / 100)
        return np.where(times < np.inf, np.minimum(ages, max_age), np.inf)

    entry, limit = (None if x is None else age(x) for x in (data.entry, data.limit))
    lower = age(data.lower)
    upper = np.maximum(lower, age(data.upper))
    return replace(data, lower=lower, upper=upper, entry=entry, limit=limit, delay=None)


def on_true_ages(data: Observations, delay: Delay, scales: Array, max_age: float) -> Observations:
    """Return ordinary rows that have the nonparametric estimate of the lifetime from these rows.

    The lifetime has the probability s_j in the bin j of ages, and is uniform within it. Let a_ij be
    the probability of row i given the bin, and b_ij that of its truncation window. Turnbull's
    iteration, in which a and b are usually 0 or 1, is then

        s_j <- s_j (Σ_i n_i a_ij / Σ_k a_ik s_k) / (Σ_i n_i b_ij / Σ_k b_ik s_k).

    Each bin becomes a row, whose count is in proportion to s_j.
    """
    failed = data.failed & (data.counts > 0)
    if not (scales.any() and failed.any()):
        return typical_ages(data, delay, scales, max_age)
    data = replace(data, delay=scales)
    if len(data) > LARGE:
        strata = by_outcome(data)
        rows, weight = sampled_rows(data, strata, draw_from(list(map(len, strata))))
        data = replace(data.take(rows), weight=weight)
    data = data.take(data.counts > 0)
    scales, (entry, limit) = np.asarray(data.delay), data.window()
    typical = typical_ages(data, delay, scales, max_age)
    ages = np.where(data.failed, typical.upper, typical.lower)
    latest = min(np.where(data.failed, data.upper, data.lower).max(), max_age)
    # Few rows could show a later failure, or an earlier one if they all entered late.
    end = np.quantile(ages, 0.9) if np.all(limit < np.inf) else ages.max()
    start = np.quantile(entry, 0.1) if np.quantile(entry, 0.1) < end and entry.all() else 0.0
    quantiles = np.quantile(ages[data.failed], _QUANTILES, method="lower")
    edges = np.unique([*quantiles, 0.0, start, end, latest])
    edges = edges[np.diff(edges, append=np.inf) > 1e-9 * edges]
    delays = delay.quantile((np.arange(_DELAYS) + 0.5) / _DELAYS)
    own, window = (
        _given_bins(*ends, scales, delays, edges) for ends in (data.within_window(), (entry, limit))
    )
    mass = np.full(len(edges), 1 / len(edges))
    for _ in range(_ITERATIONS):
        found, exposed = ((data.counts / np.maximum(x @ mass, 1e-300)) @ x for x in (own, window))
        mass *= found / np.maximum(exposed, 1e-300)
        mass /= mass.sum()
    first, last = np.searchsorted(edges, [start, end])
    beyond = 0.0 if np.all(limit < np.inf) else mass[last:].sum()
    counts = np.append(mass[first:last], beyond)
    return Observations(
        edges[first : last + 1],
        np.append(edges[first + 1 : last + 1], np.inf),
        np.full(len(counts), edges[first]) if start else None,
        np.full(len(counts), edges[last]) if np.all(limit < np.inf) else None,
        counts * data.n_units / counts.sum(),
    )


def _given_bins(lower: Array, upper: Array, scales: Array, delays: Array, edges: Array) -> Array:
    """Return P(lower < D + T <= upper) or its density, (rows, bins), averaged over some delays.

    The last bin holds the units that outlive the last edge.
    """
    exact, widths = (lower == upper)[:, None], np.diff(edges)
    result = np.zeros((len(lower), len(edges)))
    if not lower.any() and np.all(upper == np.inf):
        return result + 1
    for each, count in zip(*np.unique(delays, return_counts=True), strict=True):
        shift = np.where(scales > 0, scales * each, 0.0)
        low, high = ((y - shift)[:, None] - edges[:-1] for y in (lower, np.minimum(upper, 1e300)))
        high[upper == np.inf] = np.inf
        overlap = np.clip(high, 0, widths) - np.clip(low, 0, widths)
        result[:, :-1] += count * np.where(exact, (low > 0) & (low <= widths), overlap) / widths
    result /= len(delays)
    result[:, -1] = upper == np.inf
    return result
