"""Bounds on the predictions of a piecewise model in which some rates are estimated as 0.

The delta method takes such a rate as known, so the hazard in its interval would have the confidence
interval [0, 0]. A prediction's interval is therefore widened to hold the value that the prediction
has when one of these rates is at its upper profile bound.
"""

from collections.abc import Iterator

import numpy as np

from survem._inference.delta_method import normal_quantile
from survem._inference.fit import USUAL_ALPHAS, Fit
from survem._inference.hypotheses import OfPredictions
from survem._types import Array

# Stands for an infinite rate, where the data give no profile.
_UNBOUNDED = 300.0


def off_zero_rates(fit: Fit, alpha: float) -> Iterator[tuple[Array, bool]]:
    """Yield theta with each such rate in turn at its bound, and whether that bound is known."""
    for number, slot in enumerate(fit.layout.slots):
        if slot.parameter.is_log_rate and fit.on_boundary[slot.place].any():
            theta, bound = fit.estimate.theta.copy(), _log_bound(fit, number, alpha)
            theta[slot.place] = min(bound, _UNBOUNDED)
            yield theta, bound < np.inf


def keep_bounds_of_zero_rates(fit: Fit) -> None:
    """Find the bounds at the usual levels, so that they outlive the rows."""
    for alpha in (*USUAL_ALPHAS, 2 * max(USUAL_ALPHAS)):
        list(off_zero_rates(fit, alpha))


def _log_bound(fit: Fit, number: int, alpha: float) -> float:
    """Return the upper end of the profile interval of a log rate, at the average covariates."""
    slot, known = fit.layout.slots[number], fit.findings.profiled
    key = f"log {slot.parameter.name} at the average covariates", float(alpha)
    if key not in known and fit.at_maximum and fit.data.has_data and not fit.data.sampled:
        root = fit.signed_root
        hypotheses = OfPredictions(
            fit.layout,
            lambda params, _, values: params[number] - values,
            fit.layout.average_designs(),
            {number: np.ones(1)},
            root.inside(fit.estimate.theta)[slot.place],
            np.ones(1),
        )
        level = np.array([-normal_quantile(alpha)])
        known[key] = -np.inf, root.solve(hypotheses, np.zeros(1, int), level).values.item()
    return known.get(key, (-np.inf, np.inf))[1]
