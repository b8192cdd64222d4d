"""One batch of a Monte Carlo study: samples are drawn and fitted, and their intervals checked."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from survem._data.observations import Observations
from survem._errors import DataError, NoMaximumError
from survem._estimators.many import fit_together, may_stack
from survem._estimators.methods import Settings, estimate_by
from survem._estimators.starts import start_from
from survem._inference.clusters import read_groups
from survem._inference.delta_method import NormalLimit, normal_quantile
from survem._inference.fit import INTERVALS, Fit
from survem._inference.resampling.bootstrap import (
    Refitter,
    acceleration,
    bootstrap_interval,
    replicate_params,
)
from survem._likelihood.layout import Layout
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.model_frame import ModelFrame
from survem._likelihood.stack import Samples
from survem._likelihood.totals import units_of
from survem._numerics.streams import Streams
from survem._simulation.simulator import Simulator
from survem._types import Array

RUN_COLUMNS = ["iterations", "evaluations", "seconds", "llf"]


class Outcomes(NamedTuple):
    """One method's fits of R replicates, with p parameters.

    ``params`` and ``bse`` have the shape (R, p), and ``covariance`` (R, p, p). ``covered``, of
    shape (R, kinds of interval, p), tells which confidence intervals hold the true value. ``runs``
    has the ``RUN_COLUMNS``.
    """

    params: Array
    bse: Array
    covariance: Array
    covered: Array
    on_boundary: Array
    failed: Array
    runs: Array

    @classmethod
    def blank(cls, count: int, size: int, n_intervals: int) -> Outcomes:
        """Return outcomes that count as failed until they are filled."""
        numbers = (np.full((count, *shape), np.nan) for shape in ([size], [size], [size, size]))
        covered, flags = np.zeros((count, n_intervals, size), bool), np.zeros(count, bool)
        runs = np.full((count, len(RUN_COLUMNS)), np.nan)
        return cls._make([*numbers, covered, flags, ~flags, runs])

    def fill(self, which: int | Array, *values: Any) -> None:
        """Record the estimates of some replicates, which have converged."""
        for column, value in zip(self[:-1], (*values, False), strict=True):
            column[which] = value


class Method(NamedTuple):
    """The keywords of ``fit`` that one label of a study stands for."""

    settings: Settings
    start_params: Any
    cov_type: str
    cov_kwds: Mapping[str, Any]
    use_t: bool

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> Method:
        """Check the keywords."""
        if keywords.get("callback") is not None:
            raise DataError("monte_carlo takes no callback. Read the study's .runs instead.")
        settings = Settings.of(keywords)
        cov_type = settings.covariance(keywords.get("cov_type") or None)
        start, cov_kwds, use_t = map(keywords.get, ("start_params", "cov_kwds", "use_t"))
        return cls(settings, start, cov_type, cov_kwds or {}, bool(use_t))

    @property
    def has_only_settings(self) -> bool:
        """Whether the start, the covariance and the intervals are Newton-Raphson's defaults."""
        own = self.start_params is not None or self.cov_kwds or self.use_t
        return self.cov_type == "nonrobust" and not own


@dataclass(frozen=True)
class Trials:
    """Draws samples, and fits them by every method."""

    simulator: Simulator
    layout: Layout
    size: int
    methods: Sequence[Method]
    intervals: Sequence[str]
    alpha: float
    n_bootstrap: int

    @property
    def stacked(self) -> bool:
        """Whether to fit samples together: by all the methods or none, so their times compare."""
        nothing = Likelihood(self.simulator.law, self.layout, Observations(*np.empty((2, 0))), {})
        return set(self.intervals) <= {"link", "wald"} and all(
            method.has_only_settings and may_stack(nothing, method.settings, self.size, False)
            for method in self.methods
        )

    def __call__(self, streams: Streams) -> list[Outcomes]:
        drawn = self.simulator.draw(self.size, streams)
        batch = self.simulator.model_frame(drawn, self.layout)
        samples = Samples(
            np.arange(len(drawn.data)), drawn.data, drawn.owner, streams.count, self.size
        )
        resampling = set(self.intervals) - set(INTERVALS)
        seeds = [int(rng.integers(2**63)) if resampling else 0 for rng in streams.generators]
        found = []
        for method in self.methods:
            outcomes = Outcomes.blank(samples.size, self.layout.size, len(self.intervals))
            if self.stacked:
                self._fit_together(batch.likelihood, samples, method.settings, outcomes)
            for number in np.flatnonzero(outcomes.failed).tolist():
                if (data := _one_sample(batch, samples, number)) is not None:
                    self._fit_alone(data, method, seeds[number], outcomes, number)
            found.append(outcomes)
        return found

    def _fit_together(
        self, template: Likelihood, samples: Samples, settings: Settings, outcomes: Outcomes
    ) -> None:
        """Fit all the samples in one array, and record those that converge."""
        began = time.perf_counter()
        found = fit_together(template, samples, settings)
        if found is None:
            return
        seconds = (time.perf_counter() - began) * found.evaluations / found.evaluations.sum()
        converged, z = found.converged, normal_quantile(self.alpha)
        covariance = np.linalg.inv(-found.hessian[converged])
        normal = NormalLimit(self.layout, found.theta[converged], covariance)
        covered = [
            self._covers(normal.end(-z, kind), normal.end(z, kind)) for kind in self.intervals
        ]
        estimates = (
            self.layout.unlink(normal.link_scale),
            normal.bse,
            normal.on_params_scale(covariance),
        )
        outcomes.fill(converged, *estimates, np.stack(covered, axis=1), False)
        runs = np.column_stack([found.iterations, found.evaluations, seconds, found.value])
        outcomes.runs[converged] = runs[converged]

    def _fit_alone(
        self, data: ModelFrame, method: Method, seed: int, outcomes: Outcomes, number: int
    ) -> None:
        groups, correct = read_groups(data, method.cov_type, method.cov_kwds)
        likelihood, given = data.likelihood, method.start_params
        try:
            start = None if given is None else start_from(likelihood, given)
            if start is not None and not np.isfinite(likelihood.evaluate(start, 0).value):
                return
            run, estimate = estimate_by(method.settings, likelihood, start)
        except NoMaximumError:
            return
        if estimate.converged:
            fit = Fit.of(data, method.settings, run, estimate, method.cov_type, groups, correct)
            outcomes.fill(number, *self._outcome_of(replace(fit, use_t=method.use_t), seed))
            estimate = fit.estimate
        costs = estimate.iterations, estimate.effort.evaluations, estimate.effort.seconds
        outcomes.runs[number] = *costs, estimate.values[-1]

    def _covers(self, lower: Array, upper: Array) -> Array:
        truth = np.array([self.simulator.values[name] for name in self.layout.names])
        return (lower <= truth) & (truth <= upper)

    def _outcome_of(self, fit: Fit, seed: int) -> tuple[Any, ...]:
        """Return the values of one replicate, in the order of the fields of ``Outcomes``."""
        ends = {
            kind: fit.interval(self.alpha, kind) for kind in self.intervals if kind in INTERVALS
        }
        if len(ends) < len(self.intervals):
            draws = replicate_params(fit.layout, Refitter(fit).run(self.n_bootstrap, seed, 1, None))
            skew = acceleration(fit)
            for kind in set(self.intervals) - set(ends):
                ends[kind] = bootstrap_interval(draws, fit.params, skew, self.alpha, kind)
        return (
            *np.where(fit.identified, [fit.params, fit.bse], np.nan),
            fit.on_params_scale(fit.covariance),
            [self._covers(*ends[kind].T) for kind in self.intervals],
            fit.estimate.boundary is not None,
        )


def _one_sample(batch: ModelFrame, samples: Samples, number: int) -> ModelFrame | None:
    """Describe one sample of a batch. None stands for covariates that are collinear in it."""
    positions = np.flatnonzero(samples.owner == number)
    if batch.terms:
        try:
            return batch.subset(positions)
        except DataError:
            return None
    likelihood = samples.likelihood(batch.likelihood, number)
    return batch.keeping(positions, likelihood, nobs=units_of(likelihood.data, False).n_units)
