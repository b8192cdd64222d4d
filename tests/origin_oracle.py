"""The likelihood with an uncertain origin, by SciPy's quadrature over the delay's quantiles."""

import itertools

import numpy as np
from scipy import integrate, stats


def between(distribution, lower, upper):
    """Return P(lower < X <= upper), from the tail in which it keeps its digits."""
    below = distribution.cdf(lower)
    by_sf = distribution.sf(lower) - distribution.sf(upper)
    return np.where(below < 0.5, distribution.cdf(upper) - below, by_sf)


def probability(life, delay, lower, upper, max_age=np.inf, breaks=()):
    """Return K(upper) - K(lower), or K' at an exact time, or 1 - K(lower) for a survivor."""

    def given(d):
        if lower == upper:
            return np.where((lower > d) & (lower - d <= max_age), life.pdf(lower - d), 0.0)
        start = np.minimum(lower - d, max_age)
        if upper == np.inf:
            return life.sf(start)
        return between(life, start, np.minimum(upper - d, max_age))

    if isinstance(getattr(delay, "dist", delay), stats.rv_discrete):
        values = np.arange(0, 2000) / 4
        return delay.pmf(values) @ given(values)
    low, high = delay.support()
    top = min(lower if upper == np.inf else upper, high)
    ages = [0.0, max_age, *breaks, *life.ppf([1e-6, 0.1, 0.9, 1 - 1e-6])]
    cuts = [y - age for y in {lower, upper} - {np.inf} for age in ages]
    cuts = np.unique(np.clip([low, top, *cuts, *delay.ppf([0.1, 0.5, 0.9, 1 - 1e-6])], low, top))
    total = delay.sf(top) if upper == np.inf else 0.0
    for start, end in itertools.pairwise(cuts):
        if lower == upper and start >= lower / 2 and start >= lower - max_age:
            # Near the age 0 the density may be infinite, so the variable is F(t).
            ends = life.cdf([lower - end, lower - start])
            if ends[1] < 0.95:
                total += _integral(lambda p: delay.pdf(lower - life.ppf(p)), *ends)
                continue
        if delay.cdf(end) < 0.95:
            total += _integral(lambda p: given(delay.ppf(p)), *delay.cdf([start, end]))
        else:
            total += _integral(lambda p: given(delay.isf(p)), *delay.sf([end, start]))
    return total


def _integral(function, start, end, panels=12):
    """Apply Gauss-Legendre's rule on panels that shrink towards both ends."""
    half = np.append(0.0, np.geomspace(1e-11, 0.5, 2 * panels))
    edges = start + (end - start) * np.append(half, 1 - half[-2::-1])
    widths = np.diff(edges)[:, None]

    def on_panels(x):
        return np.nan_to_num(function(edges[:-1, None] + widths * x) * widths, posinf=0).sum(axis=0)

    return integrate.fixed_quad(on_panels, 0, 1, n=20)[0]
