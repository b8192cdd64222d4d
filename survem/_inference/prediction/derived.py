"""The rows of ``results.derived``: the mean, the median and the literature's other parameters.

With covariates they are taken at the mean of each design column. ``derived_frame`` gives their Wald
intervals, and ``derived_replicates`` their values in the replicates of a bootstrap.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from survem._inference.delta_method import normal_quantile
from survem._inference.fit import ONE_ERROR, Fit
from survem._inference.prediction.bands import Band
from survem._inference.prediction.delta import RowParameters
from survem._inference.prediction.quantities import quantities_of
from survem._inference.resampling.bootstrap import acceleration
from survem._likelihood.law import Law
from survem._numerics.autodiff import Jet
from survem._types import Array, Component, Predictors, Value

COLUMNS = ["estimate", "se", "ci_lower", "ci_upper"]


def derived_frame(fit: Fit, alpha: float) -> pd.DataFrame:
    """Return each quantity with its standard error and confidence interval."""
    parameters = at_mean(fit, fit.estimate.theta)
    names = () if fit.unbounded.any() else fit.law.derived(parameters.values)
    lines = {name: _own_parameter_line(fit, name, parameters, alpha) for name in names}
    z, zero = normal_quantile(alpha), np.zeros((1, 1))
    for name, (which, component) in averages_of(fit.law).items():
        band = Band(fit.law, component, which, parameters, zero, zero)
        lines[name] = [band.value, band.error, *band.ends((-z, z))]
    values = [[np.asarray(value).item() for value in line] for line in lines.values()]
    return pd.DataFrame(values, list(lines), COLUMNS)


def never_failing(fit: Fit) -> float:
    """Return S(infinity), the proportion of units that never fail, at the mean covariates."""
    parameters, age = at_mean(fit, fit.estimate.theta), np.zeros((1, 1))
    return Band(fit.law, None, "survival", parameters, age + np.inf, age).value.item()


def at_mean(fit: Fit, theta: Value) -> RowParameters:
    """Return the parameters of one row that has the mean of each design column."""
    return RowParameters(fit.layout, theta, fit.covariance, fit.mean_designs)


def _own_parameter_line(
    fit: Fit, name: str, parameters: RowParameters, alpha: float
) -> list[Value]:
    """Return g(eta), g'(eta) se(eta) and g(eta -+ z se(eta)), where g inverts the link."""
    eta, link = fit.law.derived(parameters.values)[name]
    if np.isinf(eta).all():
        return _on_boundary(fit, name, link.invert(eta), alpha)
    se, z = parameters.error(partial(link_value, fit.law, name)), normal_quantile(alpha)
    derivative = link.invert(Jet.variable(eta, 0, 1)).grad[0]
    return [link.invert(eta), derivative * se, link.invert(eta - z * se), link.invert(eta + z * se)]


def link_value(law: Law, name: str, params: Predictors) -> Value:
    """Return one of the law's derived parameters on its link scale, or NaN if it does not exist."""
    derived = law.derived(params)
    return derived[name].link_scale if name in derived else np.nan


def _on_boundary(fit: Fit, name: str, value: Value, alpha: float) -> list[Value]:
    """Take the quantity's own profile, or without one carry over that of the parameters."""
    if np.isinf(value).all():
        # Such a mean does not exist at the estimate, and may be finite close by.
        return [value, np.inf, 0.0, np.inf]
    if ends := fit.derived_intervals(alpha).get(name):
        return [value, np.ptp(fit.derived_intervals(ONE_ERROR)[name]), *ends]

    def moved_to(params: Value) -> Value:
        theta = fit.layout.theta(np.where(fit.on_boundary, params, fit.params))
        link_scale, link = fit.law.derived(at_mean(fit, theta).values)[name]
        return link.invert(link_scale)

    far = moved_to(fit.interval(alpha)[:, 1])
    se = np.abs(moved_to(fit.bse) - value)
    return [value, se, np.minimum(value, far), np.maximum(value, far)]


def averages_of(law: Law) -> dict[str, tuple[str, Component]]:
    """Name each mean and median in ``derived``, and give its quantity and its component."""
    members = law.members if len(law.members) > 1 else ()
    return {
        f"{which}{component or ''}": (which, component)
        for component in (None, *members)
        for which in ("mean", "median")
    }


def average(law: Law, name: str, params: Predictors) -> Array:
    """Return a mean or a median, as a column, at link values that are columns."""
    which, component = averages_of(law)[name]
    quantity, half, age = quantities_of(law)[which], np.array(0.5), np.zeros((1, 1))
    eta = quantity.link_scale(law.lifetime(params, component), half, age)
    return quantity.invert(eta, half, age)


def _own_parameter(law: Law, name: str, params: Predictors) -> float:
    found = law.derived(params).get(name)
    return np.nan if found is None else np.asarray(found.link.invert(found.link_scale)).item()


class DerivedReplicates(NamedTuple):
    """Bootstrap ``draws`` of shape (replicates, k), with the k estimates and BCa accelerations."""

    names: list[str]
    draws: Array
    estimate: Array
    skew: Array


def derived_replicates(fit: Fit, thetas: Array) -> DerivedReplicates:
    """Evaluate the rows of ``results.derived`` at each theta, at the sample's mean covariates."""
    law, estimate = fit.law, derived_frame(fit, 0.05)["estimate"]
    centre = at_mean(fit, fit.estimate.theta)
    lines = [fit.layout.predictors(theta, centre.designs) for theta in thetas]
    params = [np.reshape(values, (-1, 1)) for values in zip(*lines, strict=True)]
    draws = np.column_stack([_values(law, name, params) for name in estimate.index])
    gradients = [centre.gradients(partial(_values, law, x), (1, 1)).ravel() for x in estimate.index]
    skew = acceleration(fit, np.array(gradients))
    return DerivedReplicates(list(estimate.index), draws, estimate.to_numpy(), skew)


def _values(law: Law, name: str, params: Predictors) -> Array:
    if name in averages_of(law):
        return average(law, name, params)
    # Whether a law has such a parameter may depend on the values, so each line is taken alone.
    return np.array([[_own_parameter(law, name, line)] for line in zip(*params, strict=True)])
