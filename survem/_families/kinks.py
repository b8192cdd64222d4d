"""Quadrature over a lifetime whose hazard has kinks or jumps at known times.

A quadrature rule loses most of its digits across such a time. So the range is cut there into
panels, each panel gets a rule of its own, and the rules are weighted by the panels' probabilities.
"""

from typing import Protocol

import numpy as np
from scipy import special

from survem._numerics.quadrature import Rule, Rules
from survem._numerics.special import log_cdf_from, log_one_minus_exp
from survem._types import Array, Predictors, Value

# A rule of fewer nodes than this only chooses the direction of a step. In a panel that keeps clear
# of time 0, Gauss and Legendre's three points do that as well.
_COARSE_NODES = 20
_GAUSS = Rule(special.logit(0.5 + 0.15**0.5 * np.array([-1, 0, 1])), np.array([5, 8, 5]) / 18)


class Kinked(Protocol):
    """What the rule needs of a family."""

    kinks: tuple[float, ...]

    def log_cumhazard(self, log_time: Value, *log_params: Value) -> Value:
        """Return log H(t)."""

    def log_time_at(self, log_cumhazard: Value, *log_params: Value) -> Value:
        """Invert ``log_cumhazard``."""


def panel_ends(cuts: Value, lower: Value, upper: Value, params: Predictors) -> Array:
    """Cut each range at some increasing values. The ends of its panels run down the first axis."""
    lower, upper, *_ = np.broadcast_arrays(lower, upper, *params)
    return np.array([lower, *(np.clip(cut, lower, upper) for cut in cuts), upper])


def panel_probabilities(log_gains: Array) -> Array:
    """Return P(the failure is in a panel | it is in any), from the log of each panel's gain in H.

    With the gains G_j, panel j has the probability exp(-sum_{i < j} G_i) (1 - exp(-G_j)).
    """
    log_chances = log_cdf_from(log_gains)
    log_chances[1:] -= np.cumsum(np.exp(log_gains[:-1]), axis=0)
    chances = np.exp(log_chances - log_chances.max(axis=0))
    return np.nan_to_num(chances / chances.sum(axis=0))


def across_kinks(
    family: Kinked, log_lower: Value, log_upper: Value, params: Predictors, rules: Rules
) -> Rule:
    """Return a rule for log T given lower < T <= upper, with the nodes down the first axis.

    Within a panel that begins at a, H(T) - H(a) is a unit exponential that is truncated at the
    panel's gain in H. The upper ends are all finite, or all infinite.
    """
    ends = panel_ends(family.kinks, log_lower, log_upper, params)
    reached = np.where(ends > -np.inf, family.log_cumhazard(ends, *params), -np.inf)
    # Where a spline's H falls, it counts as level.
    reached = np.fmax.accumulate(reached)
    log_gains = np.fmax(reached[1:] + log_one_minus_exp(reached[:-1] - reached[1:]), -np.inf)
    is_open = bool(np.all(ends[-1] == np.inf))
    if is_open:
        log_gains[-1] = np.inf
    chances, shape = panel_probabilities(log_gains), ends.shape[1:]
    last, column = len(chances) - 1, (-1, *[1] * len(shape))
    panels, log_extras, weights = [], [], []
    for j in (j for j in range(last + 1) if j == last or chances[j].any()):
        if is_open and j == last:
            log_extra, weight = np.log(rules.exponential.nodes), rules.exponential.weights
            log_extra = log_extra.reshape(column) + np.zeros(shape)
        else:
            is_coarse = len(rules.uniform.nodes) < _COARSE_NODES and np.all(ends[j] > -np.inf)
            own = rules._replace(uniform=_GAUSS) if is_coarse else rules
            log_extra, weight = own.truncated_exponential(log_gains[j].ravel())
        panels += [j] * len(weight)
        log_extras.append(log_extra.reshape(len(weight), *shape))
        weights.append(weight.reshape(column) * chances[j])
    levels = np.logaddexp(reached[panels], np.concatenate(log_extras))
    log_times = family.log_time_at(levels, *params)
    return Rule(
        np.fmin(np.fmax(log_times, ends[panels]), ends[1:][panels]), np.concatenate(weights)
    )
