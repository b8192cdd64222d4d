"""Rules that reject the spurious local maxima of a mixture.

A narrow component can raise the likelihood by fitting a few failures that lie close together by
chance. Such a maximum describes those failures and no population. The thresholds here are
heuristics.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np

from survem._likelihood.components import failures_needed, failures_owned
from survem._likelihood.likelihood import Likelihood
from survem._models.mixture.law import FiniteMixtureLaw
from survem._types import Array

_NARROW_LOG_SHAPE, _LEAST_TIE, _MOST_AT_ONE_TIME = 4.0, 0.01, 0.95
_MOST_INFORMATION = 0.5

FALSE_PRECISION = "its coefficients are far more precise than those of a nearly equal maximum"


def penalised_loglike(log_likelihood: float, covariance_of_slopes: Array) -> float:
    """Rank a maximum by log L + (2 p + 4) log(se), so that false precision counts against it.

    p is the number of regression coefficients, and se = det(covariance)^(1 / (2 p)) is their
    typical standard error. The coefficients can move a narrow component until it meets a chance
    cluster of failures, which gains a little likelihood and makes se far too small.
    """
    size = len(covariance_of_slopes)
    log_error = np.linalg.slogdet(covariance_of_slopes)[1] / (2 * size)
    return float(log_likelihood + (2 * size + 4) * log_error)


class ComponentFailures(NamedTuple):
    """A component's expected failures, their information on log time, and its tied failures."""

    failures: float
    information: float
    ties: dict[float, float]


def component_failures(
    likelihood: Likelihood, theta: Array, failing: Sequence[int]
) -> dict[int, ComponentFailures]:
    """Return the failures of each component in ``failing``, weighted by their membership."""
    law, data = cast(FiniteMixtureLaw, likelihood.law), likelihood.data
    params = likelihood.row_predictors(theta)
    owned, found = failures_owned(law, data, params), {}
    for j in failing:
        counts, log_shape, ties = owned[j], law.log_shape(j, params), {}
        if np.max(log_shape) > _NARROW_LOG_SHAPE:
            times, position = np.unique(data.upper, return_inverse=True)
            at_each = np.bincount(position, counts * data.exact)
            heavy = at_each > _LEAST_TIE * counts.sum()
            ties = dict(zip(times[heavy], at_each[heavy], strict=True))
        # A Weibull failure's information on log time is the square of the shape.
        found[j] = ComponentFailures(counts.sum(), np.sum(counts * np.exp(2 * log_shape)), ties)
    return found


def why_degenerate(
    law: FiniteMixtureLaw, held: Mapping[int, ComponentFailures], slopes: Mapping[str, int]
) -> str | None:
    """Give the reason, if a component is degenerate. ``slopes`` counts regression coefficients."""
    information, too_few = {j: each.information for j, each in held.items()}, []
    for j, (failures, _, ties) in held.items():
        own_slopes = sum(slopes[f"{name}{j + 1}"] for name in law.families[j].parameters)
        if failures < failures_needed(own_slopes):
            return f"a component rests on only {failures:.1f} failures"
        if max(ties.values(), default=0.0) > _MOST_AT_ONE_TIME * failures:
            return "a component collapses onto tied failure times"
        if failures < failures_needed(own_slopes + slopes[law.main]):
            too_few.append(j)
    if sum(information[j] for j in too_few) > _MOST_INFORMATION * sum(information.values()):
        return "the regression coefficients rest on a narrow component with too few failures"
    return None
