"""What rows with a delay say of the true ages, without a family for the lifetime."""

from dataclasses import replace

import numpy as np
from scipy import special

from survem._data.observations import Observations
from survem._likelihood.origin.delays import Delay
from survem._likelihood.sampling import LARGE, by_outcome, draw_from, sampled_rows
from survem._progress import note_pass
from survem._types import Array

# The bins end at these quantiles of the failures' typical ages, and are narrower in both tails.
_QUANTILES = (1 - np.cos(np.linspace(0, np.pi, 21))) / 2
_DELAYS, _ITERATIONS = 100, 500
_CANDIDATES, _LOGNORMAL_STEPS = (np.arange(16) + 0.5) / 16, 20


def rough_ages(data: Observations, delay: Delay, scales: Array, max_age: float) -> Observations:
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


def typical_ages(data: Observations, delay: Delay, scales: Array, max_age: float) -> Observations:
    """Improve on ``rough_ages`` for the failures, by what the narrow windows say of the wide ones.

    Each failure has a few candidate ages, at equally likely delays. EM fits a lognormal to them,
    and the failure gets its mean log age under that fit.
    """
    rough, (rows,) = rough_ages(data, delay, scales, max_age), data.failed.nonzero()
    if not (data.counts * scales)[rows].any():
        return rough
    scale, time = scales[rows], (data.lower + data.upper)[rows] / 2
    levels = _CANDIDATES[:, None] * delay.cdf(time / np.where(scale > 0, scale, 1.0))
    ages = time - np.where(scale > 0, scale * delay.quantile(levels), 0.0)
    logs = np.log(np.clip(ages, time / 1000, max_age))
    weights = np.full(logs.shape, 1 / len(logs))
    for _ in range(_LOGNORMAL_STEPS):
        mean = np.average(logs, weights=weights * data.counts[rows])
        variance = np.average((logs - mean) ** 2, weights=weights * data.counts[rows])
        weights = special.softmax(-logs - (logs - mean) ** 2 / (2 * max(variance, 0.01)), axis=0)
    lower, upper = rough.lower.copy(), rough.upper.copy()
    shift = np.where(scale > 0, time - np.exp((weights * logs).sum(axis=0)), 0.0)
    lower[rows] = np.clip(data.lower[rows] - shift, 0.0, max_age)
    upper[rows] = np.minimum(data.upper[rows] - shift, max_age)
    # The windows stay rough, but must hold their failures.
    entry = None if rough.entry is None else np.minimum(rough.entry, lower * (1 - 1e-9))
    limit = (
        None if rough.limit is None else np.maximum(rough.limit, np.where(data.failed, upper, 0))
    )
    return replace(rough, lower=lower, upper=upper, entry=entry, limit=limit)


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
        return rough_ages(data, delay, scales, max_age)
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
    end = np.quantile(ages, 0.95) if np.all(limit < np.inf) else ages.max()
    start = np.quantile(entry, 0.1) if np.quantile(entry, 0.1) < end and entry.all() else 0.0
    rough = rough_ages(data, delay, scales, max_age).upper
    quantiles = [np.quantile(x[data.failed], _QUANTILES, method="lower") for x in (ages, rough)]
    edges = np.unique(np.append(quantiles, [0.0, start, end, latest]))
    edges = edges[np.diff(edges, append=np.inf) > 1e-9 * edges]
    delays = delay.quantile((np.arange(_DELAYS) + 0.5) / _DELAYS)
    own, window = (
        _given_bins(*ends, scales, delays, edges) for ends in (data.within_window(), (entry, limit))
    )
    mass = np.full(len(edges), 1 / len(edges))
    for _ in range(_ITERATIONS):
        note_pass()
        found, exposed = ((data.counts / np.maximum(x @ mass, 1e-300)) @ x for x in (own, window))
        mass *= found / np.maximum(exposed, 1e-300)
        mass /= mass.sum()
    first, last = np.searchsorted(edges, [start, end])
    beyond = 0.0 if np.all(limit < np.inf) else mass[last:].sum()
    counts = np.append(mass[first:last], beyond)
    # The iteration only nears a mass of 0.
    counts[counts < 0.02 * counts[:-1].sum() / (data.counts @ data.failed)] = 0.0
    return Observations(
        edges[first : last + 1],
        np.append(edges[first + 1 : last + 1], np.inf),
        np.full(len(counts), edges[first]) if start else None,
        np.full(len(counts), edges[last]) if np.all(limit < np.inf) else None,
        counts * data.n_units / counts.sum(),
    )


def _given_bins(lower: Array, upper: Array, scales: Array, delays: Array, edges: Array) -> Array:
    """Return P(lower < D + T <= upper) or its density, (rows, bins), averaged over some delays.

    The last bin holds the units that outlive the last edge. A continuous delay is spread over the
    gap to its neighbours, or else the narrow bins would fall between the delays.
    """
    widths, result = np.diff(edges), np.zeros((len(lower), len(edges)))
    if not lower.any() and np.all(upper == np.inf):
        return result + 1
    values, counts = np.unique(delays, return_counts=True)
    gaps = np.gradient(values) if counts.max() == 1 else np.zeros(len(values))
    length = upper - lower
    for value, count, gap in zip(values, counts, gaps, strict=True):
        shift, spread = np.where(scales > 0, np.outer([min(value, 1e100), gap], scales), 0.0)
        widened = np.maximum(length, np.fmin(spread, lower))
        start = lower - shift - np.nan_to_num(widened - length) / 2
        low = start[:, None] - edges[:-1]
        overlap = np.clip(low + widened[:, None], 0, widths) - np.clip(low, 0, widths)
        factor = np.where(widened > length, np.where(length > 0, length, 1.0) / widened, 1.0)
        within = np.where(
            widened[:, None] > 0, overlap * factor[:, None], (low > 0) & (low <= widths)
        )
        result[:, :-1] += count * within / widths
    result /= len(delays)
    result[:, -1] = upper == np.inf
    return result
