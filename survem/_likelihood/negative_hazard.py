"""The warnings for a fitted spline whose hazard is negative at some time."""

from collections.abc import Iterator, Mapping

import numpy as np

from survem._errors import warn
from survem._likelihood.constituent import Constituent
from survem._likelihood.diagnostic import Diagnostic
from survem._likelihood.flexible import flexible_baselines
from survem._likelihood.law import Law
from survem._likelihood.layout import Layout
from survem._likelihood.likelihood import Likelihood
from survem._types import Array

_CONSEQUENCE = "so the survival function rises there. Predictions give that hazard as 0."


def negative_hazards(likelihood: Likelihood, theta: Array) -> Iterator[Diagnostic]:
    """Warn of each baseline whose hazard is negative at some time, for any row's covariates."""
    for constituent, baseline in flexible_baselines(likelihood.law):
        if varies := _shape_varies(constituent, likelihood.layout):
            times = likelihood.summed(_first_time, theta, constituent.location)
        else:
            times = [_at_average(constituent, likelihood.layout, theta)]
        if np.isnan(times).all():
            continue
        whose = f" of the cause {constituent.label!r}" * bool(constituent.label)
        fixes = ["fewer knots"] * bool(baseline.kinks) + ["fewer terms in formulas="] * varies
        yield Diagnostic(
            f"The fitted hazard{whose} is negative near the time {times[0]:.4g}"
            f"{' for some rows' * varies}, {_CONSEQUENCE} Use "
            f"{' or '.join(fixes) or 'another model'}."
        )


def warn_of_new_rows(
    law: Law, layout: Layout, theta: Array, covariates: Mapping[str, Array], known: Array | slice
) -> None:
    """Warn if effects that change with time give any of the ``known`` rows a negative hazard."""
    for constituent, _ in flexible_baselines(law):
        if _shape_varies(constituent, layout):
            params = law.pick(
                layout.predictors(theta, layout.designs(covariates, known)), *constituent.names
            )
            times = np.ravel(constituent.family.negative_hazard_at(params))
            if len(times := times[~np.isnan(times)]):
                warn(
                    f"For {len(times):,} of these rows the hazard is negative near the time "
                    f"{times[0]:.4g}, {_CONSEQUENCE} Keep the covariates within their fitted "
                    "range, or use fewer knots or fewer terms in formulas=."
                )


def _shape_varies(constituent: Constituent, layout: Layout) -> bool:
    """Tell whether any of a baseline's own parameters, before the linear predictor, has terms."""
    own = constituent.names[: constituent.names.index(constituent.location)]
    return any(layout.by_name[name].basis or name in layout.offsets for name in own)


def _at_average(constituent: Constituent, layout: Layout, theta: Array) -> float:
    levels = layout.levels(theta)
    return float(constituent.family.negative_hazard_at([levels[x] for x in constituent.names]))


def _first_time(likelihood: Likelihood, theta: Array, location: str) -> list[float]:
    """List one time at which a constituent's hazard is negative, if there is any."""
    constituent = likelihood.law.constituent_with(location)
    params = likelihood.law.pick(likelihood.row_predictors(theta), *constituent.names)
    times = np.broadcast_to(constituent.family.negative_hazard_at(params), len(likelihood.data))
    return times[~np.isnan(times) & (likelihood.data.counts > 0)][:1].tolist()
