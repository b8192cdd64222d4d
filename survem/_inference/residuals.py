"""Residuals and the goodness-of-fit statistic, from the probability integral transform.

Under the model, U = F(T) is uniform, where F is the row's fitted distribution function within its
truncation window. A censored or discrete time shows only a range for U, and U is uniform within
that range.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import special

from survem._data.observations import Observations
from survem._families.lifetime import Lifetime
from survem._inference.fit import Fit
from survem._likelihood.likelihood import Likelihood
from survem._numerics.special import log_one_minus_exp
from survem._types import Array

_GAUSS_NODES = 0.5 + np.array([[-0.5], [0.5]]) / 3**0.5
_NARROW = 1e-9


def margins(likelihood: Likelihood, theta: Array) -> Iterator[tuple[Lifetime, Observations]]:
    """Yield each lifetime that the rows hold, with its data. The members come first."""
    return likelihood.law.fitted_margins(likelihood.data, likelihood.row_predictors(theta))


def log_survival_range(lifetime: Lifetime, data: Observations) -> tuple[Array, Array]:
    """Return log(1 - U) at the lower and at the upper end of each row, both of shape (n,).

    In the window (a, b], 1 - U = (S(t) - S(b)) / (S(a) - S(b)).
    """
    (entry, limit), (lower, upper) = data.window(), data.within_window()
    beyond = np.where(limit < np.inf, lifetime.log_sf(limit), -np.inf)
    start = np.where(
        data.exact,
        lifetime.log_sf_before(lower),
        np.where(data.failed, lifetime.log_sf_on_entry(lower), lifetime.log_sf(lower)),
    )
    end = np.where(upper < np.inf, lifetime.log_sf(upper), -np.inf)
    window = lifetime.log_prob_within(entry, limit)
    high, low = (
        np.where(x > beyond, x + log_one_minus_exp(beyond - x) - window, -np.inf)
        for x in (start, end)
    )
    return np.minimum(high, 0.0), np.minimum(low, 0.0)


def quantile_residuals(lifetime: Lifetime, data: Observations, rng: np.random.Generator) -> Array:
    """Return Dunn and Smyth's randomised residuals Phi^-1(U), with U drawn within its range."""
    high, low = log_survival_range(lifetime, data)
    drawn = np.where(
        high > low, high + np.log1p(rng.random(len(data)) * np.expm1(low - high)), high
    )
    # A time at the very end of the support would otherwise be infinitely far out.
    return -special.ndtri_exp(
        np.where(drawn == 0, -1e-16, np.where(drawn == -np.inf, np.log(1e-16), drawn))
    )


def anderson_darling(lifetime: Lifetime, data: Observations) -> float:
    """Return A^2 = n * the integral of (G(u) - u)^2 / (u (1 - u)) over 0 < u < 1.

    G is the empirical distribution function of U, in which each row is uniform over its range. It
    is linear between the ends of the ranges, and each such piece takes a two-point Gauss-Legendre
    rule.
    """
    start, end = (-np.expm1(x) for x in log_survival_range(lifetime, data))
    proportion, wide = data.counts / data.n_units, end - start > _NARROW * end
    wide &= end - start > 1e-12
    density = np.where(wide, proportion / (end - start), 0.0)
    knots = np.concatenate([[0.0], start, end, [1.0]])
    order = np.argsort(knots, kind="stable")
    densities = np.cumsum(np.concatenate([[0.0], density, -density, [0.0]])[order])[:-1]
    jumps = np.cumsum(np.concatenate([[0.0], proportion * ~wide, np.zeros(len(data) + 1)])[order])[
        :-1
    ]
    left, lengths = knots[order][:-1], np.diff(knots[order])
    rises = densities * lengths
    u = left + lengths * _GAUSS_NODES
    gap = jumps + np.cumsum(rises) - rises + rises * _GAUSS_NODES - u
    return float(data.n_units * np.sum(lengths / 2 * gap**2 / np.maximum(u * (1 - u), 1e-15)))


def residual_frame(
    likelihood: Likelihood, theta: Array, names: Sequence[str], n_before: int = 0
) -> pd.DataFrame:
    """Return the quantile residuals of each time column, drawn with a fixed seed.

    If these rows follow others, they take the random numbers that follow theirs.
    """
    rng = np.random.Generator(np.random.PCG64(0).advance(n_before))
    members = margins(likelihood, theta)
    columns = [quantile_residuals(*next(members), rng) for _ in names]
    return pd.DataFrame(np.column_stack(columns), columns=names)


def residuals(fit: Fit, n_before: int = 0) -> pd.Series | pd.DataFrame:
    """Return the residuals of the fitted rows, with their labels."""
    rows, names = fit.data.require_rows(), fit.data.time_names
    frame = residual_frame(rows.likelihood, fit.estimate.theta, names, n_before)
    own = fit.law.residual_rows(rows.likelihood.data)
    frame.index = rows.unit_labels() if own is None else rows.labels()[own]
    return frame if len(names) > 1 else frame.iloc[:, 0].rename("resid")
