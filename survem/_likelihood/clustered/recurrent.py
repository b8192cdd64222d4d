"""Recurrent events: a unit's events follow a Poisson process whose intensity is the hazard h.

A unit has events at the ages t_1, ..., t_d. Let Λ be the integral of h over the periods in which it
was observed. Its likelihood is

    prod h(t_j) * exp(-Λ).

With a gamma frailty of variance v, a cluster with d events and the total Λ has the likelihood

    prod h(t_j) * v^d Gamma(1/v + d) / Gamma(1/v) * (1 + v Λ)^-(1/v + d).

That is the likelihood in ``frailty``, with A = Λ and B = 0, and the E-step is the same. As a
lifetime, either law describes the time to a unit's first event.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize, special

from survem._data.intervals import Intervals, Kind
from survem._data.observations import Observations
from survem._data.repairs import are_steady
from survem._data.sample import Sample
from survem._errors import DataError
from survem._families.exponential import ExponentialFamily
from survem._families.full import FullFamily
from survem._families.lifetime import Lifetime
from survem._families.parameters import Point
from survem._families.parametric import FamilyLifetime
from survem._likelihood.clustered.course import Conditions, Course
from survem._likelihood.clustered.frailty import FrailtyLaw, moments_given
from survem._likelihood.clustered.histories import Histories
from survem._likelihood.clustered.law import HistoryLaw
from survem._likelihood.clustered.process import draw_events, rescaled_waits
from survem._likelihood.clustered.repairs import Repairs
from survem._likelihood.law import INTENSITIES, Group, HasRows, TimeScale
from survem._likelihood.layout import offset_of
from survem._types import Array, Component, Predictors, Value

_FEW_EVENTS = 100
_FIRST_EVENT = "mean and median are those of the time to a unit's first event."


class RecurrentLaw(HistoryLaw):
    """A Poisson process. Nothing is missing from its data, so EM is one M-step."""

    recurrent = True
    histories = Repairs
    time_scale = TimeScale(hazard_label="rate of events")

    def __init__(self, family: FullFamily) -> None:
        super().__init__(family)
        self.survival = (
            "Recurrent events: a Poisson process with H(t) expected events by age t, where "
            f"exp(-H(t)) = {family.survival}"
        )

    def check_links(self, sample: Sample) -> None:
        """The periods were checked as they were read."""

    def used_rows(self, data: Observations) -> Array:
        return data.informative

    def measure(self, data: Observations) -> str:
        return "recurrent events"

    def condensed_groups(
        self, data: Observations, covariates: Mapping[str, Array]
    ) -> Iterator[Group]:
        """Sum log h over the events, and H over whole stretches of observation.

        That spares H at every event. It is not done if exposure builds up at a changing rate.
        """
        names = (self.main, offset_of(self.main)) if self.family.stretches_time else ()
        on_time = [design for name, design in covariates.items() if name in names]
        others = [design for name, design in covariates.items() if name not in names]
        if not are_steady(data, on_time):
            yield from self.groups(data)
            return
        for group in self.groups(data):
            rows, repairs = np.asarray(group.rows), group.times
            if len(events := rows[repairs.failed]):
                times = Intervals(Kind.EXACT, *[data.lower[events]] * 2)
                yield Group(events, times, None if data.weight is None else data.weight[events])
            firsts, stretches = repairs.stretches(rows, others)
            weight = None if group.weight is None else data.counts[firsts]
            yield Group(firsts, stretches, weight, units=stretches.place)

    def log_prob(self, times: Any, params: Predictors, window: bool = False) -> Value:
        """Return the log-likelihood of each unit or cluster, or log h for events on their own."""
        if isinstance(times, Histories):
            return super().log_prob(times, params)
        return self.plain.family.log_hazard(times.log_lower, *self.own(params))

    def is_complete(self, group: Group) -> bool:
        return True

    def as_lifetimes(self, data: Observations) -> Observations:
        # Without a frailty, a period has the likelihood of a lifetime that entered at its start.
        return replace(data, unit=None)

    def plain_starts(self, data: Observations, fixed: Point) -> list[Point]:
        family, guess = self.plain.family, _power_law(data)
        extremes = family.extremes(guess[0]) if data.counts @ data.failed < _FEW_EVENTS else []
        far = [family.through(*guess, extreme | fixed)[0] for extreme in extremes]
        return family.through(*guess, fixed) + far

    def margins(self, data: Observations) -> dict[Component, Observations]:
        """Return the time to each unit's first event, censored at its first gap in observation.

        A unit that was not observed from new is left out, since it may have had earlier events.
        """
        repairs = Repairs.of(data, data.order)
        ends = repairs.failed | repairs.last | (repairs.holds_until > repairs.stop)
        firsts = np.flatnonzero(repairs.first)
        (ending,) = ends.nonzero()
        rows = data.order[ending[np.searchsorted(ending, firsts[repairs.start[firsts] == 0])]]
        return {None: replace(data.take(rows), entry=None, unit=None)}

    def observed_as(self, data: Observations, component: Component) -> Observations | None:
        first_events = super().observed_as(data, component)
        return first_events if first_events is not None and len(first_events) else None

    def at_risk(self, data: Observations, component: Component) -> Array:
        (last := np.zeros(len(data), bool))[data.unit_ends[1]] = True
        return last

    def _variance(self, params: Predictors) -> float:
        """Return the variance of the frailty, which is 0 if there is none."""
        return float(np.exp(np.ravel(self.under(params, None)[2])[0]))

    def events_to_come(
        self, data: Observations, params: Predictors, begin: Array, end: Array
    ) -> tuple[Array, Array]:
        """Return each row's expected events between two further times, if it went on.

        With them comes the relative variance of its frailty. Rows without units have no known past.
        """
        repairs, course = self.course(data, params)
        rows, variance = np.arange(len(data)), self._variance(params)
        early, late = (course.cumhazard(rows, repairs.stop + x[data.order]) for x in (begin, end))
        mean, relative = np.ones(len(data)), np.full(len(data), variance)
        if data.clustered:
            mean, relative = (x[repairs.place] for x in moments_given(repairs, course, variance))
        found = np.empty((2, len(data)))
        found[:, data.order] = mean * np.maximum(late - early, 0.0), relative
        return found[0], found[1]

    def excess_events(self, data: Observations, params: Predictors) -> Array:
        """Return d - Λ for each unit, which is its martingale residual."""
        repairs, course = self.course(data, params)
        return np.add.reduceat(repairs.failed - course.added, np.flatnonzero(repairs.first))

    def residual_rows(self, data: Observations) -> Array:
        # A wait ends in an event, or with the unit's observation.
        return np.flatnonzero(data.failed | self.at_risk(data, None))

    def fitted_margins(
        self, data: Observations, params: Predictors
    ) -> Iterator[tuple[Lifetime, Observations]]:
        ends = np.empty((2, len(data)))
        ends[:, data.order] = rescaled_waits(*self.course(data, params), self._variance(params))
        waits = Observations(ends[0], ends[1], weight=data.weight).take(self.residual_rows(data))
        yield FamilyLifetime(ExponentialFamily(), [0.0]), waits

    def check_sandwich(self, rows: HasRows, n_parameters: int) -> None:
        data = rows.data
        size = len(data.unit_ends[0]) if data.cluster is None else len(np.unique(data.cluster))
        if size <= n_parameters:
            raise DataError(
                "A sandwich covariance compares independent units or clusters, and needs more "
                f"of them than there are parameters. These data have {size}. Leave cov_type out."
            )

    def sampler(
        self, periods: Histories, params: Predictors
    ) -> Callable[[np.random.Generator], tuple[Array, Observations]]:
        """Return the function that draws events within some periods, as ``draw_events`` does."""
        course = Course(self.plain.family, periods, self.own(params))
        return partial(draw_events, periods, course, self._variance(params))

    def columns(self, data: Observations) -> dict[str, Array]:
        return {"unit": np.asarray(data.unit)} | super().columns(data)

    def notes(self, derived: Collection[str]) -> list[str]:
        alike = (
            "The model takes units with the same covariates to have the same rate of events. If "
            'they differ, add frailty=, or use cov_type="HC0".'
        )
        return [*self.plain.notes(derived), _FIRST_EVENT, alike]


class RecurrentFrailtyLaw(RecurrentLaw, FrailtyLaw):
    """A Poisson process whose intensity each cluster multiplies by its frailty."""

    def __init__(self, family: FullFamily) -> None:
        super().__init__(family)
        self.survival += ". Each cluster multiplies H by a gamma frailty of mean 1."

    def is_complete(self, group: Group) -> bool:
        return not isinstance(group.times, Histories)

    def component_for(self, which: str, component: Any) -> Any:
        # Events remove no units, so the mean frailty stays 1 at every age.
        return Conditions(1.0) if which in INTENSITIES and component is None else component

    def notes(self, derived: Collection[str]) -> list[str]:
        new = f"{_FIRST_EVENT} They describe a unit in a new cluster, whose frailty is unknown."
        return [*self.plain.notes(derived), new]


def _power_law(data: Observations) -> tuple[float, float, float]:
    """Fit H(t) = c (t / last)^k roughly, without covariates. Return log k, log last and log c.

    With d events at the ages t_j, and the periods (a_i, b_i], all in units of the last age,
    c = d / sum(b_i^k - a_i^k), and k maximises k sum log t_j + d log k - d log sum(b_i^k - a_i^k).
    """
    start, stop, counts = (x[data.order] for x in (data.window()[0], data.lower, data.counts))
    last, events = stop[counts > 0].max(), counts * data.failed[data.order]
    n_events = max(events.sum(), 0.5)
    mean_log_age = np.sum(special.xlogy(events, stop / last)) / n_events
    # The two terms cancel where one row follows on from another.
    joined = np.append((start[1:] == stop[:-1]) & (counts[1:] == counts[:-1]), False)
    kept = np.append(~joined & (stop > 0), ~np.roll(joined, 1) & (start > 0))
    kept &= np.tile(counts > 0, 2)
    log_ages, signs = np.log(np.append(stop, start)[kept] / last), np.append(counts, -counts)[kept]

    def log_exposure(log_shape: float) -> float:
        return np.log(signs @ np.exp(np.exp(log_shape) * log_ages))

    def loss(log_shape: float) -> float:
        return log_exposure(log_shape) - log_shape - np.exp(log_shape) * mean_log_age

    found = optimize.minimize_scalar(loss, bounds=(-3, 4), options={"xatol": 0.01})
    return found.x, np.log(last), np.log(n_events) - log_exposure(found.x)
