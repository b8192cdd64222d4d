"""Which kind of confidence bound suits a fit."""

from survem._estimators.covariance import SANDWICHES
from survem._inference.bounds.methods import FEW_FAILURES, allows_calibration
from survem._inference.fit import Fit
from survem._likelihood.model_frame import ModelFrame

#: From this many failures, Wald's bounds and the profile's hardly differ.
MANY_FAILURES = 500
#: Calibration refits thousands of samples, which takes minutes with more rows than this.
_MOST_ROWS_CALIBRATED = 2000
METHODS = ("calibrated", "profile", "wald")


def suitable_method(fit: Fit) -> str:
    """Return the cheapest method that keeps its level with the fit's failures, if it is on offer.

    Only Wald's bounds follow a sandwich covariance, and only they need no rows.
    """
    data = fit.data
    has_profile = data.in_memory and fit.at_maximum and fit.cov_type not in SANDWICHES
    if fewest_failures(data) >= MANY_FAILURES or not has_profile:
        return "wald"
    is_small = data.counts.failures < FEW_FAILURES
    is_quick = len(data.likelihood.data) <= _MOST_ROWS_CALIBRATED
    return "calibrated" if is_small and is_quick and allows_calibration(data) else "profile"


def fewest_failures(data: ModelFrame) -> float:
    """Count the failures, or those of the rarest competing cause that is never masked."""
    parts = data.law.shown_apart if data.in_memory else ()
    seen = [data.law.observed_as(data.likelihood.data, part) for part in parts]
    counts = [float(each.counts @ each.failed) for each in seen if each is not None]
    return min(counts, default=data.counts.failures)
