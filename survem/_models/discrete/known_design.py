"""He's likelihood and EM algorithm, for a known design and a known number n_0 of unseen units.

The paper and its symbols are in ``model.py``. A unit has a lifetime X, a censoring time Y and an
entry time E, which are independent. It is seen if min(X, Y) > E. As in ``law.py``, f and S are the
probability function and the survival function of X.

Likelihood, Section 2. Apart from the factor A, which holds no parameter,

    log L = sum_i delta_i log f(z_i) + (1 - delta_i) log S(z_i) + n_0 log u,
    u = P(unseen) = 1 - sum_e P(E = e) P(Y > e) S(e).

Complete data, Section 3.1. Each unseen unit has its time min(X, Y) and its status.

E-step. At the current parameters, an unseen unit failed in cycle k, or was censored in cycle k,
with the probabilities

    psi_1(k) = f(k) P(Y >= k) P(E >= k) / u,    psi_2(k) = S(k) P(Y = k) P(E >= k) / u.

Hence

    Q = sum_i delta_i log f(z_i) + (1 - delta_i) log S(z_i)
        + n_0 sum_k psi_1(k) log f(k) + psi_2(k) log S(k).

M-step. There is no closed form. ``method="em"`` runs Newton's method on Q. ``method="ecm"`` is the
paper's: it maximises Q over q given the shape, and then over the shape given q.

Covariance, Section 3.3. The observed information (3) is the complete information (1) minus the
missing information (2). survem computes (2) as n_0 times the variance of an unseen unit's score
under psi_1 and psi_2, which is the same matrix.

Corrections to the paper. In its log-likelihood, "log sum" stands for log q times the sum. Both of
its expectations are named e_1; in Q, e_1 is the mean of W^alpha and e_2 is the other. The signs of
the elements of its complete information disagree with each other.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from survem._data.design import Design, chance_beyond
from survem._data.intervals import Intervals, Kind, split_by_kind
from survem._data.observations import Observations
from survem._data.sample import Sample
from survem._errors import DataError
from survem._families.parameters import Point
from survem._families.weibull import WEIBULL, by_cumhazard
from survem._likelihood.law import UNSEEN, Completion, Group, Outcome, expected_counts
from survem._likelihood.simulation import KnownDesign
from survem._limits import ENTRY_CYCLES, require_at_most
from survem._models.discrete.law import DiscreteLaw
from survem._numerics.autodiff import total
from survem._numerics.quadrature import Rules
from survem._numerics.reparameterisation import Reparameterisation
from survem._numerics.special import log_cdf_from
from survem._types import Array, Predictors, Value


class _Unseen:
    """Takes the place of the times in the group of unseen units, which have no times."""

    def take(self, rows: object) -> _Unseen:
        return self

    def identifiers(self) -> tuple[Array, ...]:
        return ()


class KnownDesignLaw(DiscreteLaw, KnownDesign):
    """The discrete Weibull under a known design.

    The design's probabilities are arrays over the cycles k = 0, 1, ..., up to the last entry.
    """

    latents = (UNSEEN,)
    imputes = "the time and the status of each unseen unit"

    def __init__(self, design: Design, n_unseen: float) -> None:
        super().__init__()
        self.design = design
        self.n_unseen = n_unseen
        self._cycles = cycles = np.arange(_last_entry(design) + 1.0)
        self._entered_later = chance_beyond(design.entry, cycles - 1, 0.0)
        self._entry_mass = self._entered_later - chance_beyond(design.entry, cycles, 0.0)
        self._uncensored = chance_beyond(design.censoring, cycles, np.inf)
        self._at_risk = chance_beyond(design.censoring, cycles - 1, np.inf)
        if n_unseen and not (self._entry_mass[1:].any() or self._uncensored[0] < 1):
            raise DataError("n_unseen is positive, but this design hides no unit: it has no entry.")

    def with_unseen(self, n_unseen: float) -> KnownDesignLaw:
        """Return the same law with another number of unseen units."""
        other = copy.copy(self)
        other.n_unseen = n_unseen
        return other

    def check(self, sample: Sample) -> None:
        super().check(sample)
        data, instead = sample.data, "Leave out design= to use the conditional likelihood."
        if sample.terms:
            raise DataError(
                "A known design takes no covariates, since those of the unseen units are unknown. "
                f"{instead}"
            )
        if sample.sampled:
            raise DataError(f"A known design takes no sampling_weights. {instead}")
        if data.limit is not None:
            raise DataError(f"A known design takes no right_truncation. {instead}")
        last_seen = np.where(data.exact, data.lower, data.lower.clip(1))[data.counts > 0]
        if np.any(chance_beyond(self.design.censoring, last_seen - 1, np.inf) == 0):
            raise DataError(
                f"Some units were observed for longer than the design's censoring allows. {instead}"
            )

    def groups(self, data: Observations) -> Iterator[Group]:
        # The likelihood is not conditional on entry, so the rows lose their truncation windows.
        yield from super().groups(Observations(data.lower, data.upper, weight=data.weight))
        if self.n_unseen:
            yield Group(None, _Unseen(), np.array([float(self.n_unseen)]))

    def measure(self, data: Observations) -> str:
        entry = self._entry_mass @ self._uncensored
        return (
            f"discrete cycles and {self.n_unseen:g} unseen units (design's share at risk "
            f"{entry:.12g})"
        )

    def used_rows(self, data: Observations) -> Array:
        return Observations(data.lower, data.upper, weight=data.weight).informative

    def log_prob(self, times: Any, params: Predictors, window: bool = False) -> Value:
        """Return log f or log S for rows that were seen, and log u for the unseen units.

        u = sum_e P(E = e) (P(Y <= e) + P(Y > e) (1 - S(e))). This form subtracts nothing from 1,
        and so keeps its digits when u is small.
        """
        if isinstance(times, Intervals):
            return super().log_prob(times, params)
        censored = self._entry_mass @ (1 - self._uncensored)
        log_cumhazard = WEIBULL.log_cumhazard(np.log(self._cycles[1:]), *params)
        failed = np.exp(log_cdf_from(log_cumhazard)) * (self._entry_mass * self._uncensored)[1:]
        return np.log(total(failed) + censored)

    def is_complete(self, group: Group) -> bool:
        return group.rows is not None

    def e_step(self, group: Group, params: Predictors, rules: Rules) -> Completion:
        """Return the expected counts n_0 psi_1(k) and n_0 psi_2(k), with log f(k) and log S(k).

        The counts have shape (cycles, 1). The units that were seen need no E-step.
        """
        cycles, outcomes = self._cycles, []
        unseen = self.log_prob(group.times, params)
        ends = (
            (cycles - 1, cycles, self._at_risk * (cycles > 0)),
            (cycles, np.full(len(cycles), np.inf), self._at_risk - self._uncensored),
        )
        for lower, upper, chance in ends:
            chance = chance * self._entered_later
            for rows, intervals in split_by_kind(lower, upper, chance > 0):
                column = Intervals(
                    intervals.kind, intervals.lower[:, None], intervals.upper[:, None]
                )

                def log_lik(new: Predictors, intervals: Intervals = column) -> Value:
                    return (
                        0.0 if intervals.kind is Kind.AFTER_ZERO else self.log_prob(intervals, new)
                    )

                log_psi = np.log(chance[rows, None]) + log_lik(params) - unseen
                outcomes.append(Outcome(expected_counts(group, log_psi), log_lik))
        return Completion(outcomes)

    def why_no_maximum(self, data: Observations, free: set[str], fixed: Point) -> str | None:
        return None if self.n_unseen else super().why_no_maximum(data, free, fixed)

    def reparameterisations(
        self, data: Observations, ecm: bool = False
    ) -> list[Reparameterisation]:
        # He's ECM updates q given the shape, and then the shape given q.
        return [by_cumhazard(0.0)] if ecm else []


def _last_entry(design: Design) -> int:
    """Return a cycle k with P(E > k) <= 1e-16, at which the sums over cycles can stop."""
    last = 1
    while chance_beyond(design.entry, np.array(float(last)), 0.0) > 1e-16:
        last *= 2
        require_at_most(
            "The design's last entry cycle",
            last // 2,
            ENTRY_CYCLES,
            "Leave out design= to use the conditional likelihood.",
        )
    return last
