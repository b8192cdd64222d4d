"""The units whose failures are forecast, and each one's chance of failing within a horizon."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from survem._data.background import table_columns
from survem._data.observations import Observations, in_any_member
from survem._errors import DataError, warn
from survem._formula.columns import Column
from survem._formula.table import Table
from survem._inference.fit import Fit
from survem._inference.prediction.request import Reader
from survem._likelihood.law import Law
from survem._likelihood.rows import equal_rows
from survem._types import Array, Component, Predictors


class Fleet(NamedTuple):
    """The rows that a law reads, and which of them are at risk. A negative age is a future sale."""

    data: Observations
    covariates: Mapping[str, Array]
    at_risk: Array
    age: Array
    #: Whether a unit has yet to meet any failure at age 0.
    new: Array
    #: Where each row is among the fitted rows, or among those of ``exog``.
    positions: Array

    @classmethod
    def of_survivors(cls, fit: Fit, component: Component) -> Fleet:
        """Take the fitted units that were still running."""
        likelihood = fit.data.likelihood
        data, covariates = likelihood.data, likelihood.covariates
        at_risk = likelihood.law.at_risk(data, component) & (data.counts > 0)
        # A clustered row's chance depends on the other rows, whether or not they are at risk.
        rows = np.flatnonzero(at_risk | data.clustered)
        covariates = {name: design[:, rows] for name, design in covariates.items()}
        ages = data.lower[..., rows]
        return cls(data.take(rows), covariates, at_risk[rows], ages, rows < 0, rows)

    @classmethod
    def of_rows(cls, fit: Fit, exog: Any, age: Any, count: Any) -> Fleet:
        """Read new rows. By default their ages and counts are the columns of those names."""
        reader = Reader(fit.data, exog, [None], component=fit.law.members[0])
        names = Table.of(exog, what="exog").names
        covariates = [name for terms in fit.data.terms.values() for name in terms.inputs]
        covariates += table_columns(fit.data.options.get("background"))
        if reader.rows.paths is not None:
            raise DataError(
                "A forecast takes constant covariates, not time-varying covariates. Leave the "
                "entry column out of exog."
            )
        if age is None and "age" not in names:
            raise DataError("A forecast for exog needs age=: a column, or 0 for new units.")
        if age is None and "age" in covariates:
            raise DataError("'age' is a covariate, so say with age= how long each unit has run.")
        if (cluster := fit.data.options.get("frailty")) in names:
            warn(
                "A forecast for exog takes each unit to be in a new cluster of its own, and does "
                f"not read {cluster!r}. Leave out exog to use what is known of the fitted "
                "clusters, or drop that column."
            )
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
        return cls(data, reader.rows.covariates, counts > 0, ages, ages <= 0, np.arange(size))

    def only(self, chosen: Array) -> Fleet:
        """Count only some rows. The other rows of their units and clusters stay, not at risk."""
        data, at_risk = self.data, self.at_risk & chosen
        linked = data.unit if data.cluster is None else data.cluster
        rows = np.flatnonzero(at_risk if linked is None else np.isin(linked, linked[at_risk]))
        return self._replace(at_risk=at_risk).take(rows)

    def merged(self) -> Fleet:
        """Return equal rows as one with their total count, since they have the same chances."""
        own = np.vstack([self.age, self.at_risk, self.new])
        if (ties := equal_rows(self.data, {**self.covariates, "": own})) is None:
            return self
        fleet = self.take(ties.examples)
        return fleet._replace(data=replace(fleet.data, weight=ties.counts))

    def take(self, rows: Array) -> Fleet:
        """Select some rows."""
        covariates = {name: design[:, rows] for name, design in self.covariates.items()}
        by_row = (each[..., rows] for each in (self.at_risk, self.age, self.new, self.positions))
        return Fleet(self.data.take(rows), covariates, *by_row)

    def units_at_risk(self, max_age: float) -> float:
        """Count the units that can still fail before ``max_age``."""
        return float(self.data.counts @ (self.at_risk & in_any_member(self.data.lower < max_age)))

    def exposures(self, horizon: float, max_age: float) -> Array:
        """Return how long each row runs within the horizon and before ``max_age``."""
        return np.maximum(
            np.minimum(horizon + np.minimum(self.age, 0), max_age - self.data.lower), 0.0
        )

    def chances(
        self, law: Law, params: Predictors, horizon: float, max_age: float, component: Component
    ) -> Array:
        """Return the probability that each row at risk fails within the horizon.

        For an independent unit of age a that runs for the time u, it is 1 - S(a + u) / S(a). A new
        unit may also fail at age 0.
        """
        chances = law.failure_chances(
            self.data, params, self.exposures(horizon, max_age), component
        )
        if self.new.any():
            at_once = -np.expm1(law.lifetime(params, component).log_sf(np.zeros(())))
            chances = chances + (1 - chances) * at_once * (self.new & (self.age + horizon >= 0))
        return np.clip(chances[self.at_risk], 0.0, 1.0)

    def ages_and_ends(self, horizon: float, max_age: float) -> tuple[Array, Array]:
        """Return each row's age now and at the horizon. A pair has that of its older member."""
        ages, exposures = np.atleast_2d(self.data.lower, self.exposures(horizon, max_age))
        return ages.max(axis=0), ages.max(axis=0) + exposures.min(axis=0)
