"""How far the cumulative hazard still to come may lie from its estimate, by the likelihood ratio.

With few failures, the likelihood of log H is skewed, and the more so the further the horizon. The
skew is measured on one typical unit of the fleet, as the number of standard errors by which its
log H moves when the signed root of the likelihood ratio reaches each normal score.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import interpolate

from survem._inference.fit import Fit
from survem._inference.prediction.delta import RowParameters
from survem._inference.prediction.quantities import cumhazard
from survem._inference.prediction.row_profile import RowProfile
from survem._inference.signed_root import SignedRoot
from survem._numerics.special import log_expm1_exp, log_log1p_exp
from survem._types import Array, Component, Predictors

#: The normal scores at which the profile is solved, with 0 in the middle.
LEVELS = np.array([-3.0, -2.25, -1.5, 0.0, 1.5, 2.25, 3.0])
# With this many failures log H is as good as normal, unless so few of them bear on the fleet that
# its log H at the last time in the data has a larger standard error than this.
_MANY_FAILURES, _SMALL_ERROR = 100, 0.25
# With more distinct rows, a profile is slow.
_MOST_ROWS = 20_000
# From this log H on, failure is certain, and a higher one would change nothing.
_CERTAIN = 3.0
# A move of log H by this much takes any chance to 0 or to 1.
_ENDLESS = 1e3


class TypicalUnits(NamedTuple):
    """A unit for each horizon: its designs, a column each, and its age now and at the horizon."""

    designs: Mapping[int, Array]
    ages: Array
    ends: Array


def profile_to_use(
    fit: Fit, typical: Mapping[int, Array], component: Component
) -> SignedRoot | None:
    """Return the fit's signed root, unless the normal limit will do or is all that there is.

    ``typical`` holds the designs of one unit of the fleet.
    """
    if not fit.data.in_memory or not fit.at_maximum or not fit.free.any():
        return None
    unit = RowParameters(fit.layout, fit.estimate.theta, fit.covariance, typical)
    latest = np.array(fit.data.likelihood.latest)
    se = unit.error(lambda at: np.log(-fit.law.lifetime(at, component).log_sf(latest)))
    may_never_fail = np.inf in fit.law.lifetime(unit.values, component).masses
    is_precise = fit.data.counts.failures >= _MANY_FAILURES and se.max() < _SMALL_ERROR
    if is_precise and not may_never_fail:
        return None
    likelihood = fit.data.likelihood.collapsed()
    return SignedRoot(likelihood, fit.estimate) if likelihood.n_rows <= _MOST_ROWS else None


def profile_moves(fit: Fit, root: SignedRoot, units: TypicalUnits, component: Component) -> Array:
    """Return m(z) = (log H at r = -z, minus its estimate) / se, of shape (units, ``LEVELS``).

    r is the signed root of log H. If the likelihood of log H were normal, m(z) would be z.
    """
    size, profile = len(units.ages), RowProfile(fit, root, units.designs)

    def log_cumhazard(params: Predictors, indices: Array) -> Array:
        lifetime = fit.law.lifetime(params, component)
        return np.log(cumhazard(lifetime, units.ends[indices], units.ages[indices]))

    def as_column(params: Predictors) -> Array:
        return log_cumhazard(params, np.arange(size)[:, None])

    start = as_column(
        RowParameters(fit.layout, fit.estimate.theta, None, units.designs).values
    ).ravel()
    se, model_se = profile.errors(as_column, size)
    # Far beyond the data, log H grows with a shape and not with its log. The search for the bounds
    # is shorter on the scale log(log(1 + H / c)), where c is the proportion that has failed.
    centre = np.log(max(fit.data.counts.failures, 1) / max(fit.data.nobs, 1))

    def excess(params: Predictors, indices: Array, values: Array) -> Array:
        return log_log1p_exp(log_cumhazard(params, indices) - centre) - values

    search_se = np.minimum(model_se / np.maximum(1, start - centre), 2.0)
    moves = np.tile(LEVELS, (size, 1))
    usable = np.isfinite(start + se + model_se) & (se > 0) & (model_se > 0)
    wanted = (LEVELS < 0) | ((LEVELS > 0) & (start[:, None] < _CERTAIN))
    indices, columns = np.nonzero(usable[:, None] & wanted)
    levels = -LEVELS[columns] * (se / model_se)[indices]
    found = profile.solve(excess, log_log1p_exp(start - centre), search_se, indices, levels).values
    farthest = _ENDLESS + np.abs(start[indices])
    moves[indices, columns] = (
        np.clip(centre + log_expm1_exp(found) - start[indices], -farthest, farthest) / se[indices]
    )
    # A level at which no fit converged moves no further than the levels beyond it.
    middle = len(LEVELS) // 2
    moves[:, :middle] = np.maximum.accumulate(moves[:, :middle], axis=1)
    moves[:, :middle:-1] = np.minimum.accumulate(moves[:, :middle:-1], axis=1)
    return moves


def moves_at(scores: Array, moves: Array) -> Array:
    """Interpolate one line of ``profile_moves``, and go on straight beyond its ends."""
    inside = np.clip(scores, LEVELS[0], LEVELS[-1])
    gradient = (np.diff(moves) / np.diff(LEVELS))[np.where(scores < 0, 0, -1)]
    return interpolate.pchip_interpolate(LEVELS, moves, inside) + gradient * (scores - inside)
