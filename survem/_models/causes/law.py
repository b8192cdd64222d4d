"""Competing risks: a unit fails from the first of several independent causes.

Cause j has the hazard h_j, and S(t) = exp(-sum_j H_j(t)). A failure at t whose cause is known to
lie in the candidate set M contributes S(t) sum_{j in M} h_j(t) to the likelihood. The cause is
*masked* if M has several members. A failure in an interval contributes the integral of that
expression, and a unit censored at c contributes S(c).
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from survem._data.counts import Kinds
from survem._data.intervals import Intervals, Kind, split_by_kind
from survem._data.observations import Observations
from survem._errors import DataError, require_choice
from survem._families.full import FullFamily
from survem._families.lifetime import Lifetime
from survem._families.parameters import Derived, Nesting, Point
from survem._inference.prediction.quantities import QUANTITIES, OwnQuantities, Quantity
from survem._likelihood.components import Membership, as_factor
from survem._likelihood.composed import ComposedLaw
from survem._likelihood.constituent import Constituent
from survem._likelihood.initial_estimate import InitialEstimate
from survem._likelihood.law import (
    CONDITIONAL,
    CauseSampler,
    Completion,
    Group,
    HazardRatios,
    Law,
    Outcome,
    expected_counts,
    in_rows,
)
from survem._likelihood.threshold import constituent_of
from survem._models.causes import masking
from survem._models.causes.earliest import CauseLifetime, Earliest
from survem._numerics.autodiff import log_sum_exp
from survem._numerics.quadrature import Rules
from survem._numerics.special import log_cumhazard_from
from survem._types import Array, Component, Predictors, Value

_FEW_FAILURES = 40


class Failures(Intervals):
    """Failures that all have the same candidate causes."""

    def __init__(self, intervals: Intervals, candidates: tuple[int, ...]) -> None:
        super().__init__(intervals.kind, intervals.lower, intervals.upper)
        self.candidates = candidates

    def take(self, rows: Array | slice) -> Failures:
        return Failures(super().take(rows), self.candidates)


class CausesLaw(ComposedLaw, Membership, HazardRatios, OwnQuantities):
    """EM imputes the masked causes. ``masked`` is the proportion that ``rvs`` masks."""

    family: Earliest
    latent = CONDITIONAL
    imputes = "the masked causes"

    def __init__(self, families: Mapping[str, FullFamily], masked: float = 0.0) -> None:
        super().__init__(
            [
                constituent_of(family, cause, partial(masking.failures_from, number))
                for number, (cause, family) in enumerate(families.items())
            ]
        )
        self.components = self.shown_apart = tuple(families)
        self.family, self._masked = Earliest(list(families.values())), masked
        if len({each.name for each in self.parameters}) < len(self.parameters):
            raise DataError(
                "Two causes would have a parameter of the same name. Relabel one of the causes."
            )
        self.survival = "S(t) = " + " ".join(map(_survival_of, self.constituents))

    # The rows

    def used_rows(self, data: Observations) -> Array:
        narrowed = data.failed & (data.candidate_sets != 2 ** len(self.components) - 1)
        return data.informative | (narrowed & (data.counts > 0))

    def _by_candidate_set(
        self, intervals: Intervals, own: Array
    ) -> Iterator[tuple[Array, Failures]]:
        for candidate_set in np.unique(own):
            (rows,) = (own == candidate_set).nonzero()
            yield (
                rows,
                Failures(
                    intervals.take(rows), masking.causes_in(candidate_set, len(self.components))
                ),
            )

    def groups(self, data: Observations) -> Iterator[Group]:
        for group in super().groups(data):
            if group.window or group.times.kind is Kind.RIGHT:
                yield group
                continue
            positions = np.asarray(group.rows)
            for rows, failures in self._by_candidate_set(
                group.times, np.asarray(data.candidate_sets)[positions]
            ):
                weight = None if group.weight is None else group.weight[rows]
                yield Group(positions[rows], failures, weight)

    def kinds(self, data: Observations) -> Kinds:
        usual, rare = super().kinds(data)
        own = np.asarray(data.candidate_sets)
        known = {f"Cause {cause}": own == 1 << j for j, cause in enumerate(self.components)}
        return usual | known | {"Masked failures": masking.is_masked(own)}, rare

    def measure(self, data: Observations) -> str:
        return "continuous times with their causes"

    def observed_as(self, data: Observations, component: Component) -> Observations | None:
        if component is None:
            return data
        chosen = sum(1 << cause for cause in self._chosen(component))
        own = np.asarray(data.candidate_sets)
        unclear = ((own & chosen > 0) & (own & ~chosen > 0)) | (data.failed & ~data.exact)
        if unclear.any() or data.limit is not None:
            return None
        return replace(data, upper=np.where(own & chosen, data.upper, np.inf))

    # The likelihood

    def _log_prob_of(
        self, causes: Collection[int], intervals: Intervals, params: Predictors
    ) -> Value:
        if intervals.kind is Kind.EXACT:
            return self.family.log_pdf_of(causes, intervals.log_lower, params)
        if len(causes) == len(self.components):
            return self.family.log_prob(intervals, params)
        return self.family.log_prob_of(causes, intervals.log_lower, intervals.log_upper, params)

    def log_prob(self, times: Intervals, params: Predictors, window: bool = False) -> Value:
        if type(times) is Failures:
            return self._log_prob_of(times.candidates, times, params)
        return self.family.log_prob(times, params)

    def is_complete(self, group: Group) -> bool:
        masked = type(group.times) is Failures and len(group.times.candidates) > 1
        return not (masked or group.window)

    def _log_cause_probs(self, failures: Failures, params: Predictors) -> list[Array]:
        joints = [self._log_prob_of([cause], failures, params) for cause in failures.candidates]
        return [joint - log_sum_exp(joints) for joint in joints]

    def e_step(self, group: Group, params: Predictors, rules: Rules) -> Completion:
        """Share each masked failure among its candidate causes.

        With P_j the density or probability of failing from cause j, the failure has the weight
        w_j = P_j / sum_{l in M} P_l for cause j, and adds sum_j w_j log P_j to Q. For an exact
        time, w_j is h_j(t) / sum_{l in M} h_l(t).
        """
        if group.window:
            # Of the units that truncation hid, only the number on each side of the window.
            seen = self.log_prob(group.times, params)
            sides = [partial(self.log_prob, side) for side in group.times.complement()]
            return Completion([Outcome(expected_counts(group, x(params) - seen), x) for x in sides])
        shares = zip(
            group.times.candidates, self._log_cause_probs(group.times, params), strict=True
        )
        return Completion(
            [
                Outcome(expected_counts(group, x), partial(self._log_prob_of, [cause], group.times))
                for cause, x in shares
            ]
        )

    def membership(self, data: Observations, params: Predictors) -> Array:
        """Return each failure's probability of each cause. A survivor's are NaN."""
        result = np.tile(np.where(data.failed, 0.0, np.nan), (len(self.components), 1))
        for positions, intervals in split_by_kind(*data.within_window(), data.failed):
            for rows, failures in self._by_candidate_set(
                intervals, np.asarray(data.candidate_sets)[positions]
            ):
                own = in_rows(params, positions[rows])
                shares = np.exp(self._log_cause_probs(failures, own))
                result[np.ix_(np.array(failures.candidates), positions[rows])] = shares
        return result

    # Estimation

    def starts(self, data: Observations, fixed: Point) -> list[Point]:
        starts, (found, counts) = self._starts(data, fixed), masking.recorded(data)
        if counts.sum() <= _FEW_FAILURES and masking.is_masked(found).any():
            # There can be a maximum for each cause to which the few masked failures are put down.
            starts += [self._starts(data, fixed, j)[0] for j in range(len(self.components))]
        return starts

    def _starts(self, data: Observations, fixed: Point, favoured: int | None = None) -> list[Point]:
        """Share the masked failures as the known ones are shared, unless one cause is favoured."""
        (found, counts), k = masking.recorded(data), len(self.components)
        known = masking.is_candidate(found, k) @ (counts * ~masking.is_masked(found)) + 0.5
        known = known if favoured is None else np.where(np.arange(k) == favoured, 1e3, 1.0) * known
        weights = masking.is_candidate(np.asarray(data.candidate_sets), k) * known[:, None]
        shares = weights / np.maximum(weights.sum(axis=0), 0.5)
        by_cause = [
            cause.starts(InitialEstimate.of(cause.since_onset(data, fixed), share=share), fixed)
            for cause, share in zip(self.constituents, shares, strict=True)
        ]
        first = {name: value for points in by_cause for name, value in points[0].items()}
        return [first, *(first | point for points in by_cause for point in points[1:])]

    def why_no_maximum(self, data: Observations, free: set[str], fixed: Point) -> str | None:
        has_free = [not free.isdisjoint(cause.names) for cause in self.constituents]
        return masking.why_unidentified(data, self.components, has_free)

    def nesting_of(self, other: Law) -> Nesting | None:
        if not isinstance(other, CausesLaw) or set(other.components) != set(self.components):
            return None
        theirs = dict(zip(other.components, other.family.families, strict=True))
        within = [cause.family.nesting_of(theirs[cause.label]) for cause in self.constituents]
        return Nesting.of_all(within)

    # What follows from the parameters

    def _chosen(self, component: Component) -> list[int]:
        if component is None:
            return list(range(len(self.components)))
        given = [component] if np.isscalar(component) else list(cast(Sequence[object], component))
        labels = list(map(masking.label_of, given))
        for label in labels or [""]:
            require_choice("cause", label, self.components)
        return sorted(set(map(self.components.index, labels)))

    def distribution(self, params: Predictors) -> CauseLifetime:
        return self.lifetime(params)

    def lifetime(self, params: Predictors, component: Component = None) -> CauseLifetime:
        return CauseLifetime(self.family, params, self._chosen(component))

    def quantities(self) -> Mapping[str, Quantity]:
        """Return the usual quantities, and the cumulative incidence."""
        return QUANTITIES | {
            "incidence": QUANTITIES["cdf"]._replace(link_scale=_link_scale_incidence)
        }

    def failure_chances(
        self, data: Observations, params: Predictors, horizon: Array, component: Component
    ) -> Array:
        chances = super().failure_chances(data, params, horizon, None)
        if component is None:
            return chances
        ends = data.lower, np.minimum(data.lower + horizon, data.window()[1])
        own, whole = (
            self.lifetime(params, each).log_incidence(*ends) for each in (component, None)
        )
        return np.where(chances > 0, chances * np.exp(own - whole), 0.0)

    def derived(self, params: Predictors) -> Mapping[str, Derived]:
        medians = {
            f"{cause}_median": family.log_time_at(np.log(np.log(2)), *own)
            for cause, (family, own) in zip(self.components, self.family.each(params), strict=True)
        }
        return {name: Derived(x) for name, x in medians.items() if np.isfinite(x).all()}

    def notes(self, derived: Collection[str]) -> list[str]:
        return [
            "mean and median describe the time to failure from any cause. Each cause's median is "
            "the median life if that cause were the only one.",
            "The model assumes that the causes are independent, and that masking is unrelated to "
            "the true cause. These data cannot test either assumption.",
        ]

    # Simulation

    def cause_sampler(
        self, like: Observations | None = None, params: Predictors = ()
    ) -> CauseSampler:
        k = len(self.components)
        masks, chances = np.array([2**k - 1]), np.array([self._masked])
        if like is not None:
            found, counts = masking.recorded(like)
            masks, counts = found[masking.is_masked(found)], counts[masking.is_masked(found)]
            by_cause = np.nan_to_num(self.membership(like, params)) @ like.counts
            chances = counts / (by_cause @ masking.is_candidate(masks, k))
        masks_of = masking.Masking(masks, chances, k)

        def draw(params: Predictors, rng: np.random.Generator, times: Array) -> Array:
            hazards = np.array(
                np.broadcast_arrays(times, *self.family.log_hazards(np.log(times), params))[1:]
            )
            return masks_of.candidate_sets(
                np.argmax(hazards + rng.gumbel(size=hazards.shape), axis=0), rng
            )

        return draw

    def columns(self, data: Observations) -> dict[str, Array]:
        labels = masking.labels_of(np.asarray(data.candidate_sets), self.components)
        return super().columns(data) | {"cause": labels}


def _survival_of(cause: Constituent) -> str:
    roles = rf"\b({'|'.join(cause.family.parameters)})\b"
    return re.sub(roles, lambda role: cause.name(role[0]), as_factor(cause.family.survival))


def _link_scale_incidence(lifetime: Lifetime, time: Array, age: Array) -> Array:
    return log_cumhazard_from(cast(CauseLifetime, lifetime).log_incidence(age, time))
