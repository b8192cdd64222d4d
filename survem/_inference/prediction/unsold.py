"""A fleet whose ages count from an earliest origin, so that some of its units are not yet sold."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np

from survem._data.origin import delay_column
from survem._errors import DataError
from survem._formula.table import Table
from survem._inference.fit import Fit
from survem._inference.prediction.fleet import Fleet
from survem._likelihood.law import Law
from survem._likelihood.origin.law import OriginLaw
from survem._types import Array, Component, Predictors

_CERTAIN = 1e40


def with_delays(fit: Fit, fleet: Fleet, exog: Any) -> Fleet:
    """Read the windows of new rows, and which of their origins are known if ``exog`` says so."""
    delay, known = map(fit.data.options.get, ("origin_delay", "origin_known"))
    if exog is None or not isinstance(fit.law, OriginLaw):
        return fleet
    table = Table.of(exog, what="exog")

    def is_given(source: str) -> bool:
        return any(re.search(rf"(?<!\w){re.escape(str(x))}(?!\w)", source) for x in table.names)

    if isinstance(delay, str) and not is_given(delay):
        raise DataError(f"exog needs {delay!r}, the window of each row's origin.")
    column = delay_column(
        lambda keyword, given: table.argument(keyword, given, fit.data.time_unit),
        delay,
        known if known and is_given(known) else None,
        fit.data.time_unit,
    )
    if column is None:
        return fleet
    column.forbid(np.isnan(column.values), "has missing values", "Fill those cells of exog.")
    return fleet._replace(data=replace(fleet.data, delay=column.values))


def allowing_for_delays(fit: Fit, fleet: Fleet) -> Fleet:
    """Return the fleet whose chances follow the fit's uncertain origin, if it has one."""
    if not isinstance(fit.law, OriginLaw):
        return fleet
    delayed = _DelayedFleet(*fleet)
    params = fit.layout.predictors(fit.estimate.theta, fit.layout.designs(fleet.covariates))
    delayed.law, delayed.oldest = fit.law, fit.law.lifetime(params).time_at(np.array(-_CERTAIN))
    return delayed


class _DelayedFleet(Fleet):
    """Here ``max_age`` is a true age, which a unit of a given recorded age may not have reached."""

    law: OriginLaw
    #: A true age by which each unit is certain to have failed.
    oldest: Array

    def units_at_risk(self, max_age: float) -> float:
        scales = self.law.scales(self.data)
        youngest = self.data.lower - np.where(scales > 0, scales * self.law.delay.high, 0.0)
        return float(self.data.counts @ (self.at_risk & (np.maximum(youngest, 0) < max_age)))

    def chances(
        self, law: Law, params: Predictors, horizon: float, max_age: float, component: Component
    ) -> Array:
        ahead = self.exposures(horizon, np.inf)
        return self.law.chances_before(self.data, params, ahead, max_age)[self.at_risk]

    def ages_and_ends(self, horizon: float, max_age: float) -> tuple[Array, Array]:
        """Return typical true ages. They set only the skew of the prediction interval."""
        later = self.data.lower + self.exposures(horizon, np.inf)
        rows = self.law.with_max_age(max_age).rough_ages(replace(self.data, upper=later))
        ends = np.minimum(rows.upper, np.fmin(max_age, self.oldest))
        return np.where(rows.lower < ends, rows.lower, ends / 2), ends
