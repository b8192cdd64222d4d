"""New samples of units that have several rows, and of clusters."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from survem._data.observations import Observations
from survem._errors import DataError
from survem._inference.resampling.censoring import CensoringTimes, strata_of
from survem._likelihood.clustered.course import Course
from survem._likelihood.clustered.histories import Histories
from survem._likelihood.clustered.law import HistoryLaw
from survem._likelihood.clustered.plans import planned, runs
from survem._likelihood.clustered.recurrent import RecurrentLaw
from survem._likelihood.clustered.repairs import Repairs
from survem._likelihood.law import in_rows
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.stack import Samples
from survem._limits import SIMULATED_UNITS, require_at_most
from survem._numerics.streams import Streams
from survem._types import Array


def clustered_resampler(
    kind: str, likelihood: Likelihood, law: HistoryLaw, theta: Array
) -> Callable[[Streams], Samples]:
    """Return the function that draws a ``"parametric"`` or a ``"case"`` resample."""
    if kind == "case":
        return ClusteredCases(likelihood.data)
    if isinstance(law, RecurrentLaw):
        return RecurrentParametric(likelihood, law, theta)
    return ClusteredParametric(likelihood, law, theta)


class _OneByOne(ABC):
    @abstractmethod
    def draw(self, rng: np.random.Generator) -> tuple[Array, Observations]:
        """Return one sample, and the rows whose covariates it has."""

    def __call__(self, streams: Streams) -> Samples:
        generators = list(streams.generators) * (streams.count // len(streams.generators))
        rows, samples = zip(*map(self.draw, generators), strict=True)
        owner = np.repeat(np.arange(streams.count), list(map(len, rows)))
        return Samples(np.concatenate(rows), Observations.joined(samples), owner, streams.count)


class ClusteredCases(_OneByOne):
    """Draws whole clusters, or without a frailty whole units."""

    def __init__(self, data: Observations) -> None:
        self._data, self._order = data, data.order[data.counts[data.order] > 0]
        self._lengths = np.bincount(Histories.of(data, self._order).place)
        self._firsts = np.cumsum(self._lengths) - self._lengths
        if len(self._firsts) < 2:
            raise DataError(
                "The case bootstrap draws whole units or clusters, and these data have only one. "
                'Use kind="parametric".'
            )

    def draw(self, rng: np.random.Generator) -> tuple[Array, Observations]:
        data, size = self._data, len(self._firsts)
        if data.cluster is None:
            counts = data.counts[self._order[self._firsts]]
            weight = np.repeat(
                rng.multinomial(int(counts.sum()), counts / counts.sum()), self._lengths
            )
            rows = self._order[weight > 0]
            return rows, replace(data.take(rows), weight=weight[weight > 0] * 1.0)
        chosen = rng.integers(size, size=size)
        rows = self._order[runs(self._firsts[chosen], self._lengths[chosen])]
        # A cluster that is drawn twice is two clusters, of different units.
        cluster = np.repeat(np.arange(size), self._lengths[chosen])
        unit = None if data.unit is None else cluster * (data.unit.max() + 1) + data.unit[rows]
        return rows, replace(data.take(rows), unit=unit, cluster=cluster)


class ClusteredParametric(_OneByOne):
    """Each unit keeps its entry and its planned history. Each cluster gets a new multiplier."""

    def __init__(self, likelihood: Likelihood, law: HistoryLaw, theta: Array) -> None:
        self._data = data = likelihood.data
        rows, start, unit = planned(data, likelihood.covariates)
        lengths = np.bincount(unit)
        firsts = np.cumsum(lengths) - lengths
        units = data.as_units() if data.unit is not None else data.take(data.order)
        require_at_most(
            "The number of simulated rows", float(lengths @ units.counts), SIMULATED_UNITS
        )
        self._copies = np.repeat(np.arange(len(units)), units.counts.astype(int))
        taken = runs(firsts[self._copies], lengths[self._copies])
        unit = np.repeat(np.arange(len(self._copies)), lengths[self._copies])
        self._rows, start = rows[taken], start[taken]
        stop = np.where(np.diff(unit, append=-1), np.inf, np.roll(start, -1))
        cluster = unit if data.cluster is None else data.cluster[self._rows]
        self._plans = Histories(start, stop, unit < 0, unit, cluster)
        params = in_rows(likelihood.row_predictors(theta), self._rows)
        family, own, log_variance = law.under(params, None)
        self._course, self._variance = Course(family, self._plans, own), np.exp(log_variance)
        conditions = {
            name: design[:, rows[firsts]] for name, design in likelihood.covariates.items()
        }
        strata = strata_of(conditions, len(units))
        self._censoring = CensoringTimes(
            units.lower, ~units.failed, units.window()[0], units.counts, strata
        )

    def draw(self, rng: np.random.Generator) -> tuple[Array, Observations]:
        """Draw each lifetime from H(T) = H(entry) + E / Z, for a unit exponential E.

        Z is the cluster's frailty. Given that its units outlived their entries, Z is a gamma of
        shape 1 / v and rate 1 / v + sum(H(entry)), where v is the frailty's variance.
        """
        plans, spent, variance = self._plans, self._course.spent, self._variance
        wait = rng.standard_exponential(len(self._copies))
        if variance:
            rate = 1 / variance + plans.total(spent * plans.first)
            wait /= rng.gamma(1 / variance, 1 / rate)[plans.place[plans.first]]
        level, (firsts,) = spent[plans.first] + wait, plans.first.nonzero()
        passed = np.bincount(plans.unit, (spent < level[plans.unit]) & ~plans.first).astype(int)
        lifetime = self._course.time_at(firsts + passed, level)
        end = self._censoring.draw(self._copies, rng)
        # A unit that would neither fail nor be censored is observed to the end of the study.
        end = np.where(np.minimum(lifetime, end) < np.inf, end, self._data.lower.max())
        exit_age = np.minimum(lifetime, end)[plans.unit]
        kept = plans.first | (plans.start < exit_age)
        failed = (lifetime <= end)[plans.unit] & (exit_age <= plans.stop)
        data = Observations.from_status(
            np.minimum(plans.stop, exit_age),
            failed,
            entry=plans.start,
            unit=None if self._data.unit is None else plans.unit,
            cluster=None if self._data.cluster is None else plans.cluster,
        )
        return self._rows[kept], data.take(kept)


class RecurrentParametric(_OneByOne):
    """Each unit keeps its periods of observation and their covariates, and gets new events."""

    def __init__(self, likelihood: Likelihood, law: RecurrentLaw, theta: Array) -> None:
        self._data = data = likelihood.data
        require_at_most("The number of simulated rows", data.n_units, SIMULATED_UNITS)
        (firsts,) = Repairs.of(data, data.order).first.nonzero()
        copies = np.repeat(np.arange(len(firsts)), data.counts[data.order[firsts]].astype(int))
        lengths = np.diff(firsts, append=len(data))[copies]
        self._rows = rows = data.order[runs(firsts[copies], lengths)]
        unit = np.repeat(np.arange(len(copies)), lengths)
        cluster = unit if data.cluster is None else data.cluster[rows]
        periods = Repairs(data.window()[0][rows], data.lower[rows], unit < 0, unit, cluster)
        self._sampler = law.sampler(periods, in_rows(likelihood.row_predictors(theta), rows))

    def draw(self, rng: np.random.Generator) -> tuple[Array, Observations]:
        periods, data = self._sampler(rng)
        has_clusters = self._data.cluster is not None
        return self._rows[periods], data if has_clusters else replace(data, cluster=None)
