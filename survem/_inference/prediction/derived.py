"""The literature's other parameters, the mean and the median, at the average covariates."""

from functools import partial

import numpy as np
import pandas as pd

from survem._inference.fit import ONE_ERROR, Fit
from survem._inference.normal_limit import normal_quantile
from survem._inference.prediction.bands import Band
from survem._inference.prediction.delta import RowParameters
from survem._likelihood.law import Law
from survem._numerics.autodiff import Jet
from survem._types import Component, Predictors, Value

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
    return {
        f"{which}{component or ''}": (which, component)
        for component in dict.fromkeys((None, *law.members))
        for which in ("mean", "median")
    }
