"""The warning for a fitted spline whose hazard is negative at some time."""

from collections.abc import Iterator

import numpy as np

from survem._likelihood.diagnostic import Diagnostic
from survem._likelihood.flexible import flexible_baselines
from survem._likelihood.likelihood import Likelihood
from survem._types import Array


def negative_hazards(likelihood: Likelihood, theta: Array) -> Iterator[Diagnostic]:
    """Warn of each baseline whose hazard is negative at some time, for any row's covariates."""
    for constituent, baseline in flexible_baselines(likelihood.law):
        own, layout = constituent.names[: len(baseline.parameters) - 1], likelihood.layout
        varies = any(layout.by_name[name].basis or name in layout.offsets for name in own)
        if varies:
            times = likelihood.summed(_times, theta, constituent.location)
        else:
            levels = layout.levels(theta)
            times = [baseline.negative_hazard_at([*map(levels.get, own), 0.0])]
        if np.isnan(times).all():
            continue
        whose = f" of the cause {constituent.label!r}" * bool(constituent.label)
        fixes = ["fewer knots"] * bool(baseline.kinks) + ["fewer terms in formulas="] * varies
        yield Diagnostic(
            f"The fitted hazard{whose} is negative near the time {times[0]:.4g}"
            f"{' for some rows' * varies}, so the survival function rises there. Predictions give "
            f"that hazard as 0. Use {' or '.join(fixes) or 'another model'}."
        )


def _times(likelihood: Likelihood, theta: Array, location: str) -> list[float]:
    """List one time at which a constituent's hazard is negative, if there is any."""
    constituent = likelihood.law.constituent_with(location)
    params = likelihood.law.pick(likelihood.row_predictors(theta), *constituent.names)
    times = np.broadcast_to(constituent.family.negative_hazard_at(params), len(likelihood.data))
    return times[~np.isnan(times) & (likelihood.data.counts > 0)][:1].tolist()
