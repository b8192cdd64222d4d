"""One batch of a Monte Carlo study: samples drawn, fitted and judged."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from survem._api.study import Outcomes
from survem._data.design import Design
from survem._data.observations import Observations
from survem._estimators.estimation import Estimation, Settings
from survem._estimators.many import fit_together, left_over, may_stack
from survem._inference.fit import INTERVALS, Fit
from survem._inference.normal_limit import NormalLimit, normal_quantile
from survem._inference.resampling.bootstrap import (
    Refitter,
    acceleration,
    bootstrap_interval,
    replicate_params,
)
from survem._inference.resampling.replicates import refit
from survem._likelihood.layout import Layout
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.setup import ModelData, Rows, Setup
from survem._likelihood.simulation import draw_samples, link_values
from survem._likelihood.specification import Specification
from survem._likelihood.stack import Samples
from survem._numerics.streams import Streams
from survem._types import Array


@dataclass(frozen=True)
class Trials:
    """Draws samples, and fits them by every method."""

    specification: Specification
    layout: Layout
    values: Mapping[str, float]
    size: int
    design: Design
    methods: Sequence[Settings]
    intervals: Sequence[str]
    alpha: float
    n_bootstrap: int

    def stacks(self, settings: Settings) -> bool:
        """Tell whether a method's fits and intervals can be computed together."""
        nothing = Likelihood(
            self.specification.law, self.layout, Observations(*np.empty((2, 0))), {}
        )
        return set(self.intervals) <= {"link", "wald"} and may_stack(
            nothing, settings, self.size, False
        )

    def __call__(self, streams: Streams) -> list[Outcomes]:
        law = self.specification.law
        data, owner = draw_samples(
            law, link_values(law, self.values), self.size, self.design, streams
        )
        samples = Samples(np.zeros(len(data), int), data, owner, streams.count, self.size)
        resampling = set(self.intervals) - {"link", "wald", "profile"}
        seeds = [int(rng.integers(2**63)) if resampling else 0 for rng in streams.generators]
        template = Likelihood(law, self.layout, data, {})
        return [self._fit(template, samples, settings, seeds) for settings in self.methods]

    def _fit(
        self, template: Likelihood, samples: Samples, settings: Settings, seeds: list[int]
    ) -> Outcomes:
        outcomes = Outcomes.blank(samples.size, self.layout.size, len(self.intervals))
        found = fit_together(template, samples, settings) if self.stacks(settings) else None
        if found is not None:
            easy, reach = found.converged, normal_quantile(self.alpha)
            covariance = np.linalg.inv(-found.hessian[easy])
            normal = NormalLimit(self.layout, found.theta[easy], covariance)
            covered = [
                self._covers(normal.end(-reach, kind), normal.end(reach, kind))
                for kind in self.intervals
            ]
            estimates = (
                self.layout.unlink(normal.linked),
                normal.bse,
                normal.on_params_scale(covariance),
            )
            outcomes.fill(
                easy, *estimates, np.stack(covered, axis=1), found.iterations[easy], False
            )
        for number in left_over(found, samples):
            if estimation := refit(samples.likelihood(template, number), settings):
                outcomes.fill(number, *self._judge(estimation, seeds[number]))
        return outcomes

    def _covers(self, lower: Array, upper: Array) -> Array:
        truth = np.array([self.values[name] for name in self.layout.names])
        return (lower <= truth) & (truth <= upper)

    def _judge(self, estimation: Estimation, seed: int) -> tuple[Any, ...]:
        data = estimation.likelihood.data
        rows = Rows(estimation.likelihood, partial(pd.RangeIndex, len(data)), {})
        described = ModelData(Setup(self.specification, self.layout, data.n_units), rows)
        fit = Fit.of(described, estimation, estimation.settings.default_covariance)
        ends = {
            kind: fit.interval(self.alpha, kind) for kind in self.intervals if kind in INTERVALS
        }
        if len(ends) < len(self.intervals):
            draws = replicate_params(
                self.layout, Refitter(fit).run(self.n_bootstrap, seed, 1, None)
            )
            skew = acceleration(fit)
            for kind in set(self.intervals) - set(ends):
                ends[kind] = bootstrap_interval(draws, fit.params, skew, self.alpha, kind)
        return (
            *np.where(fit.identified, [fit.params, fit.bse], np.nan),
            fit.on_params_scale(fit.covariance),
            [self._covers(*ends[kind].T) for kind in self.intervals],
            fit.estimate.iterations,
            fit.estimate.boundary is not None,
        )
