"""The lower confidence bound on a Weibull scale, when all else is known."""

from typing import Any

import numpy as np
from scipy import special, stats

from survem import _advice
from survem._data.request import ORIGIN_KEYWORDS
from survem._errors import DataError, listing, require_probability
from survem._families.parameters import HAZARD
from survem._inference.bounds.methods import allows_calibration
from survem._inference.prediction.request import Reader
from survem._likelihood.model_frame import ModelFrame, require_counts
from survem._types import Array


def weibayes_bound(frame: ModelFrame, alpha: float, exog: Any) -> Any:
    """Return the Weibull at the bound, for the conditions in the one row of ``exog``.

    The number of failures r is taken to be Poisson, with the units' total cumulative hazard as its
    mean. The bound is the scale at which that total is chi2(1 - alpha, 2r + 2) / 2.
    """
    require_probability("alpha", alpha)
    require_counts(frame, "weibayes")
    _require_only_scale(frame)
    law, likelihood, shape = frame.law, frame.likelihood, frame.fixed["shape"]
    data = likelihood.data.only_informative()
    if data.limit is not None or np.any(data.failed & ~data.exact):
        method = "calibrated" if allows_calibration(frame) else "profile"
        raise DataError(
            "weibayes needs exact or right-censored times, without right truncation. Use "
            f'fit().conf_int(method="{method}", side="lower").'
        )
    if not len(data):
        raise DataError(
            "weibayes needs some running time, and the total time on test of these units is 0."
        )
    # If the scale of the most used unit is its time, no power overflows.
    (log_scales,) = law.pick(likelihood.row_predictors(np.zeros(1)), "scale")
    theta = np.max((np.log(likelihood.data.lower) - log_scales)[likelihood.data.informative])
    # The second derivative of the log-likelihood by log scale is -shape^2 times the total.
    total = -likelihood.evaluate(np.array([theta])).hessian.item() / shape**2
    theta += np.log(2 * total / special.chdtri(2 * (data.counts @ data.failed) + 2, alpha)) / shape
    in_use = frame.layout.predictors(np.array([theta]), frame.layout.designs(_row(frame, exog)))
    return stats.weibull_min(shape, scale=law.lifetime(in_use).time_at(np.array(-1.0)).item())


def _require_only_scale(frame: ModelFrame) -> None:
    if "background" in frame.options:
        raise DataError(
            "weibayes takes no background=, since it counts every failure as the model's own."
        )
    layout = frame.layout
    plain = {*layout.by_name} <= {"scale", "shape", HAZARD.name}
    if not plain or "shape" not in frame.fixed or layout.by_name["scale"].level is None:
        raise DataError(f"{_advice.WEIBAYES} Only the scale is free.")
    if given := [keyword for keyword in ORIGIN_KEYWORDS if keyword in frame.options]:
        raise DataError(
            f"weibayes needs each unit's true age, and cannot be combined with {given[0]}=. If "
            'some units failed, use fit().conf_int(method="profile", side="lower").'
        )
    if layout.size > 1:
        free = [name for name in layout.names if name not in ("scale", "Intercept", "const")]
        raise DataError(
            f"weibayes takes no covariates whose effects are unknown, as those of {listing(free)} "
            "are. Give the coefficients in fixed=, or bound each group alone, with subset=."
        )


def _row(frame: ModelFrame, exog: Any) -> dict[str, Array]:
    if exog is None and not frame.terms:
        return {}
    if exog is None:
        raise DataError(
            "The model has covariates or an offset, so weibayes needs exog: one row with the "
            "conditions at which to bound the life."
        )
    rows = Reader(frame, exog, [None]).rows
    if len(rows.index) != 1 or rows.missing.any() or rows.paths is not None:
        raise DataError(
            "weibayes takes one row of exog, with constant covariates and no missing value. Call "
            "it once for each set of conditions."
        )
    return dict(rows.covariates)
