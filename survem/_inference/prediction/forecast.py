"""How many of the units still running will fail within a horizon."""

from __future__ import annotations

import bisect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import interpolate, special

from survem._data.columns import Column, numbers
from survem._data.observations import Observations, in_any_member
from survem._data.table import Table
from survem._errors import DataError, require_probability
from survem._inference.fit import Fit
from survem._inference.prediction.delta import LinkedParameters, RowParameters, standard_error
from survem._inference.prediction.request import Reader
from survem._likelihood.law import Law
from survem._types import Array, Component, Predictors, Value

_KNOTS = np.linspace(-4.0, 4.0, 17)
_NORMAL_SCORES = special.ndtri((np.arange(2000) + 0.5) / 2000)


class Fleet(NamedTuple):
    """The rows that a law reads, and which of them are at risk. A negative age is a future sale."""

    data: Observations
    covariates: Mapping[str, Array]
    at_risk: Array
    age: Array
    #: Whether a unit has yet to meet any failure at age 0.
    new: Array

    @classmethod
    def of_survivors(cls, fit: Fit, component: Component) -> Fleet:
        """Take the fitted units that were still running."""
        likelihood = fit.data.likelihood
        data, covariates = likelihood.data, likelihood.covariates
        at_risk = likelihood.law.at_risk(data, component) & (data.counts > 0)
        # A linked row's chance depends on the other rows, whether or not they are at risk.
        rows = np.flatnonzero(at_risk | data.linked)
        covariates = {name: design[:, rows] for name, design in covariates.items()}
        return cls(data.take(rows), covariates, at_risk[rows], data.lower[..., rows], rows < 0)

    @classmethod
    def of_rows(cls, fit: Fit, exog: Any, age: Any, count: Any) -> Fleet:
        """Read new rows. By default their ages and counts are the columns of those names."""
        reader, names = Reader(fit.data, exog, [None]), Table.of(exog, what="exog").names
        if reader.rows.paths is not None:
            raise DataError("A forecast takes constant covariates. Leave out the entry column.")
        if age is None and "age" not in names:
            raise DataError("A forecast for exog needs age=: a column, or 0 for new units.")
        if age is None and any("age" in terms.inputs for terms in fit.data.setup.terms.values()):
            raise DataError("'age' is a covariate, so say with age= how long each unit has run.")
        size = len(reader.rows.index)
        ages = np.broadcast_to(reader.per_row("age", "age" if age is None else age)[:, 0], size)
        count = "count" if count is None and "count" in names else count
        counts = reader.weights("count", np.ravel(count)[0] if np.shape(count) == (1,) else count)
        counts = np.ones(size) if counts is None else counts
        Column("exog", None, reader.rows.index.copy).forbid(
            reader.rows.missing | ~np.isfinite(ages),
            "lacks a covariate or an age",
            "Fill those cells.",
        )
        lower = np.maximum(ages, 0.0)
        lower = np.tile(lower, (len(fit.law.members), 1)) if len(fit.law.members) > 1 else lower
        data = Observations(lower, np.full(lower.shape, np.inf), weight=counts)
        return cls(data, reader.rows.covariates, counts > 0, ages, ages <= 0)

    def spans(self, horizon: float, max_age: float) -> Array:
        """Return how long each row runs within the horizon and before ``max_age``."""
        return np.maximum(
            np.minimum(horizon + np.minimum(self.age, 0), max_age - self.data.lower), 0.0
        )

    def chances(
        self, law: Law, params: Predictors, horizon: float, max_age: float, component: Component
    ) -> Array:
        """Return the chance of each row at risk."""
        chances = law.failure_chances(self.data, params, self.spans(horizon, max_age), component)
        if self.new.any():
            at_once = -np.expm1(law.lifetime(params, component).log_sf(np.zeros(())))
            chances = chances + (1 - chances) * at_once * (self.new & (self.age + horizon >= 0))
        return np.clip(chances[self.at_risk], 0.0, 1.0)


def forecast(
    fit: Fit,
    fleet: Fleet,
    horizon: Any,
    alpha: float,
    component: Component,
    max_age: Any,
    cumulative: bool,
) -> pd.DataFrame:
    """Return the expected failures and their prediction interval for each horizon."""
    require_probability("alpha", alpha)
    horizons, (limit, *others) = (
        _times(fit, *given)
        for given in (("horizon", horizon), ("max_age", np.inf if max_age is None else max_age))
    )
    if others:
        raise DataError("max_age must be one age.")
    if not cumulative and np.any(np.diff(horizons) <= 0):
        raise DataError("With cumulative=False, each horizon must be later than the one before.")
    law, layout, counts = fit.law, fit.layout, fleet.data.counts[fleet.at_risk]
    kind = LinkedParameters if fleet.data.linked else RowParameters
    parameters = kind(layout, fit.estimate.theta, fit.covariance, layout.designs(fleet.covariates))
    covered = counts @ in_any_member(fleet.data.lower < limit)[fleet.at_risk]

    def between(ends: Array, function: Callable[..., Value], params: Predictors) -> Value:
        found = [function([value[:, 0] for value in params], end) for end in ends]
        return found[0] if len(found) == 1 else np.maximum(found[1] - found[0], 0.0)

    def chances(params: Predictors, end: float) -> Array:
        return fleet.chances(law, params, end, limit, component)

    def shared(params: Predictors, end: float) -> float:
        return np.sqrt(law.shared_variance(fleet.data, params, fleet.spans(end, limit)))

    def line(number: int) -> tuple[float, ...]:
        within = partial(
            between, horizons[number if cumulative else max(number - 1, 0) : number + 1]
        )
        chance = within(chances, parameters.values)
        gradient = parameters.gradient_of_total(lambda at: (counts * within(chances, at))[:, None])
        error = float(standard_error(gradient, fit.covariance))
        ends = _interval(counts, chance, np.hypot(error, within(shared, parameters.values)), alpha)
        return float(counts @ chance), error, *ends, float(covered)

    return pd.DataFrame(
        list(map(line, range(len(horizons)))),
        pd.Index(horizons, name="horizon"),
        ["expected", "se", "pi_lower", "pi_upper", "at_risk"],
    )


def _times(fit: Fit, name: str, given: Any) -> Array:
    values = pd.Series(np.atleast_1d(given))
    times = numbers(Column(name, values, lambda: values.index), fit.data.setup.time_unit)
    if not np.all(times >= 0):
        raise DataError(f"{name} must be a time that is not negative.")
    return times


def _interval(counts: Array, chance: Array, error: float, alpha: float) -> tuple[float, float]:
    """Mix a binomial with the count's mean and variance over the uncertainty of the fit."""
    cumhazard = -np.log1p(-chance)
    slope = counts @ np.where(chance < 1, cumhazard * (1 - chance), 0.0)
    if not slope > 1e-100:
        certain = float(np.round(counts @ chance))
        return certain, certain
    shifted = (
        -np.expm1(-cumhazard * np.exp(np.clip(knot * error / slope, -100, 100))) for knot in _KNOTS
    )
    sums = np.log([(counts @ each, counts @ each**2) for each in shifted])
    mean, squares = np.exp(interpolate.pchip_interpolate(_KNOTS, sums, _NORMAL_SCORES)).T
    share = np.minimum(squares / mean, 1.0)

    def cdf(count: int) -> float:
        spare = mean / share - count
        return float(
            np.where(
                spare > 0, 1 - special.betainc(count + 1, np.maximum(spare, 1e-300), share), 1.0
            ).mean()
        )

    possible = range(int(np.ceil(counts.sum())))
    return float(bisect.bisect_left(possible, alpha / 2, key=cdf)), float(
        bisect.bisect_left(possible, 1 - alpha / 2, key=cdf)
    )
