"""Recurrent events: a unit's events follow a Poisson process whose intensity is the hazard h.

A unit has events at the ages t_1, ..., t_d. Let Λ be the integral of h over the periods in which it
was observed. Its likelihood is

    prod h(t_j) * exp(-Λ).

With a gamma frailty of variance v, a cluster with d events and the total Λ has the likelihood

    prod h(t_j) * v^d Gamma(1/v + d) / Gamma(1/v) * (1 + v Λ)^-(1/v + d).

That is the likelihood in ``frailty``, with A = Λ and B = 0, and the E-step is the same. As a
lifetime, either law describes the time to a unit's first event.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import optimize, special

from survem._data.intervals import Intervals, Kind
from survem._data.observations import Observations
from survem._data.repairs import changes
from survem._data.sample import Sample
from survem._families.full import FullFamily
from survem._families.parameters import Point
from survem._likelihood.clustered.course import Conditions
from survem._likelihood.clustered.frailty import FrailtyLaw
from survem._likelihood.clustered.histories import Histories
from survem._likelihood.clustered.law import HistoryLaw
from survem._likelihood.clustered.repairs import Repairs
from survem._likelihood.law import INTENSITIES, Group
from survem._likelihood.layout import offset_of
from survem._types import Array, Component, Predictors, Value

_FEW_EVENTS = 100
_FIRST_EVENT = "mean and median are those of the time to a unit's first event."


class RecurrentLaw(HistoryLaw):
    """A Poisson process. Nothing is missing from its data, so EM is one M-step."""

    recurrent = True
    histories = Repairs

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
        on_time = [x for name, x in covariates.items() if name in (self.main, offset_of(self.main))]
        others = [x for x in covariates.values() if not any(x is each for each in on_time)]
        for group in self.groups(data):
            rows, repairs = np.asarray(group.rows), group.times
            if np.any(changes(on_time, rows[:-1], rows[1:]) & ~repairs.first[1:]):
                yield group
                continue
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

    def at_risk(self, data: Observations, component: Component) -> Array:
        (last := np.zeros(len(data), bool))[data.unit_ends[1]] = True
        return last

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
