"""The literature's other parameters, the mean and the median, at the average covariates."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from survem._inference.fit import ONE_ERROR, Fit
from survem._inference.normal_limit import normal_quantile
from survem._inference.prediction.bands import Band
from survem._inference.prediction.delta import RowParameters
from survem._likelihood.law import Law
from survem._numerics.autodiff import Jet
from survem._types import Predictors, Value

COLUMNS = ["estimate", "se", "ci_lower", "ci_upper"]


def derived_frame(fit: Fit, alpha: float) -> pd.DataFrame:
    """Return each quantity with its standard error and interval."""
    parameters = at_mean(fit, fit.estimate.theta)
    lines = {} if fit.unbounded.any() else dict(_own_parameters(fit, parameters, alpha))
    z, zero = normal_quantile(alpha), np.zeros((1, 1))
    for component in dict.fromkeys((None, *fit.law.members)):
        for which in ("mean", "median"):
            band = Band(fit.law, component, which, parameters, zero, zero)
            lines[f"{which}{component or ''}"] = [band.value, band.error, *band.ends(z, z)]
    values = [[np.asarray(value).item() for value in line] for line in lines.values()]
    return pd.DataFrame(values, list(lines), COLUMNS)


def never_failing(fit: Fit) -> float:
    """Return S(infinity), the proportion of units that never fail, at the mean covariates."""
    parameters, age = at_mean(fit, fit.estimate.theta), np.zeros((1, 1))
    return Band(fit.law, None, "survival", parameters, age + np.inf, age).value.item()


def at_mean(fit: Fit, theta: Value) -> RowParameters:
    """Return the parameters of one row that has the mean of each design column."""
    return RowParameters(fit.layout, theta, fit.covariance, fit.mean_designs)


def _own_parameters(
    fit: Fit, parameters: RowParameters, alpha: float
) -> Iterator[tuple[str, list[Value]]]:
    found, z = fit.law.derived(parameters.values), normal_quantile(alpha)
    for name, (link_scale, link) in found.items():
        if np.isinf(link_scale).all():
            yield name, _on_boundary(fit, name, link.invert(link_scale), alpha)
            continue
        link_se = parameters.error(partial(_link_scale, fit.law, name))
        derivative = link.invert(Jet.variable(link_scale, 0, 1)).grad[0]
        yield (
            name,
            [
                link.invert(link_scale),
                derivative * link_se,
                *(link.invert(link_scale + side * z * link_se) for side in (-1, 1)),
            ],
        )


def _link_scale(law: Law, name: str, params: Predictors) -> Value:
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
    return [
        value,
        np.abs(moved_to(fit.bse) - value),
        np.minimum(value, far),
        np.maximum(value, far),
    ]
