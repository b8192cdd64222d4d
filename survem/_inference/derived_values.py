"""The rows of ``results.derived`` as functions of the parameters, without their intervals."""

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from survem._inference.fit import Fit
from survem._inference.prediction.delta import RowParameters
from survem._inference.prediction.derived import at_mean, averages_of, derived_frame
from survem._inference.prediction.quantities import quantities_of
from survem._inference.resampling.bootstrap import acceleration
from survem._likelihood.law import Law
from survem._types import Array, Predictors


def average(law: Law, name: str, params: Predictors) -> Array:
    """Return a mean or a median, as a column, at link values that are columns."""
    which, component = averages_of(law)[name]
    quantity, half, age = quantities_of(law)[which], np.array(0.5), np.zeros((1, 1))
    return quantity.invert(
        quantity.link_scale(law.lifetime(params, component), half, age), half, age
    )


def _own_parameter(law: Law, name: str, params: Predictors) -> float:
    found = law.derived(params).get(name)
    return np.nan if found is None else np.asarray(found.link.invert(found.link_scale)).item()


class DerivedReplicates(NamedTuple):
    """The derived quantities: ``draws`` has a line for each replicate and a column for each."""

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
    skew = acceleration(fit, _gradients(law, estimate.index, centre))
    return DerivedReplicates(list(estimate.index), draws, estimate.to_numpy(), skew)


def _values(law: Law, name: str, params: Predictors) -> Array:
    if name in averages_of(law):
        return average(law, name, params)
    # Whether a law has such a parameter may depend on the values, so each line is taken alone.
    return np.array([[_own_parameter(law, name, line)] for line in zip(*params, strict=True)])


def _gradients(law: Law, names: Iterable[str], centre: RowParameters) -> Array:
    """Return the gradient of each quantity by theta, a quantity to a line."""
    return np.array([centre.gradients(partial(_values, law, x), (1, 1)).ravel() for x in names])
