"""The search for a mixture's highest non-degenerate maximum, its boundaries included.

Each mixture of fewer components, with or without a cured fraction, is searched from the same starts
as when it is fitted alone. So a model's log-likelihood is never below that of one nested in it.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np

from survem._errors import listing
from survem._estimators.problem import Problem
from survem._estimators.run import End, Run
from survem._estimators.search import SAME_LOGLIKE, Search, loglike
from survem._estimators.stacked import newton_from_each
from survem._estimators.starts import covariance_at_end, is_right_truncated
from survem._families.parameters import FAR, Boundary, Point
from survem._likelihood.initial_estimate import InitialEstimate
from survem._likelihood.layout import offset_of
from survem._likelihood.likelihood import Likelihood
from survem._models.mixture.degeneracy import (
    FALSE_PRECISION,
    component_failures,
    penalised_loglike,
    why_degenerate,
)
from survem._models.mixture.law import FiniteMixtureLaw
from survem._models.mixture.starts import SMALL_SAMPLE, partition_starts
from survem._types import Array

_STARTS_BESIDE_A_CURE, _STARTS_AT_A_TILT = 3, 2
_NO_WEIGHT = 1e-200
_TILTS, _TRUNCATED_TILTS = (0.5, 1.0), (2.0,)


class Submodel(NamedTuple):
    """The components whose units can fail, and whether the last holds units that never do."""

    failing: tuple[int, ...]
    cured: bool = False


class MixtureSearch(Search):
    """The search among local maxima, which passes over a higher maximum if it is spurious."""

    accepts_higher_maximum = False
    most_parameters_for_a_sample = np.inf

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        law = cast(FiniteMixtureLaw, problem.likelihood.law)
        self._law, self._layout = law, problem.likelihood.layout
        singled_out = {*problem.constants, *self._layout.inputs}
        self._exchangeable = law.alike and singled_out <= {law.main, offset_of(law.main)}

    def runs(self, hints: Sequence[Array] = ()) -> list[Run]:
        """Run from every start of every submodel. The simplest submodel comes last."""
        runs: list[Run] = []
        best: list[Run] = []
        for submodel in self._submodels():
            if (boundary := self._boundary(submodel)) is not None and not self._can_hold(boundary):
                continue
            restricted = self.problem.restricted_to(boundary)
            simplest = runs[-1].theta if runs and runs[-1].is_maximum else None
            starts = self.problem.on_subsample(_starts, submodel, simplest)
            floor = best[0].value if best else -np.inf
            found = [self.classify(x) for x in newton_from_each(restricted, starts, floor)]
            higher = [each for each in found if each.is_maximum and each.value > floor]
            rank = self._penalised_loglike if len(submodel.failing) > 1 else loglike
            best, runs = sorted(best + higher, key=rank)[-1:], found + runs
        ceiling = best[0].value + SAME_LOGLIKE if best else np.inf
        for run in runs:
            if run.is_maximum and run.value > ceiling:
                run.degeneracy = FALSE_PRECISION
        return runs

    def rivals(self, runs: Sequence[Run]) -> Sequence[Run]:
        # If even the simplest submodel has no maximum, its reason is the plainest.
        return [run for run in runs if run.is_maximum] or runs[-1:]

    def holds_in_the_whole(self, run: Run) -> bool:
        return run.is_maximum

    def _penalised_loglike(self, run: Run) -> float:
        shift = self._layout.by_name[self._law.main]
        if not shift.n_regressors:
            return run.value
        return penalised_loglike(run.value, covariance_at_end(run)[shift.place, shift.place])

    def _submodels(self) -> Iterator[Submodel]:
        k, may_be_cured = self._law.k, self.problem.likelihood.summed(_n_running)
        for size in range(1, k + 1):
            yield Submodel(tuple(range(k - size, k)))
            if size == 1 and not self._exchangeable:
                yield from (Submodel((j,)) for j in range(k - 1))
            if size > 1 and not self._law.alike:
                others = list(itertools.combinations(range(k - 1), size - 1))[:-1]
                yield from (Submodel((*some, k - 1)) for some in others)
            if size < k and may_be_cured:
                yield Submodel(tuple(range(k - size - 1, k - 1)), cured=True)

    def _boundary(self, submodel: Submodel) -> Boundary | None:
        """Return the parameter values that reduce the mixture to a submodel, if any are needed."""
        law, (failing, cured) = self._law, submodel
        if len(failing) == law.k:
            return None
        held: Point = {}
        for j in set(range(law.k)) - set(failing):
            held |= {f"{name}{j + 1}": 0.0 for name in law.families[j].parameters}
            held |= {f"weight{j + 1}": -np.inf} if j < law.k - 1 else {}
        if cured:
            held[f"scale{law.k}"] = FAR
        elif law.k - 1 not in failing:
            held[f"weight{failing[0] + 1}"] = np.inf
        # A fixed parameter of an absent component may stay as it is.
        known = self.problem.constants
        held = {name: held[name] for name in self._layout.by_name if name in held}
        held = {name: value for name, value in held.items() if value or name not in known}
        kept = (
            f"one {law.families[failing[0]].name}"
            if len(failing) == 1
            else f"a mixture of {len(failing)}"
        )
        if cured:
            kept += (
                f", and a fraction weight{law.k} that never fails (scale{law.k} is held at 1e300)"
            )
        description = (
            f"{kept}. No non-degenerate mixture of {law.k} fits better, so the data do not "
            f"identify {listing(held, 30)}"
        )
        return Boundary(held, description, unidentified=tuple(held))

    def _can_hold(self, boundary: Boundary) -> bool:
        return all(
            name not in self.problem.constants and self._layout.by_name[name].level is not None
            for name, value in boundary.held.items()
            if value
        )

    def starts(self, submodel: Submodel, theta: Array | None) -> list[Array]:
        """List a submodel's starts, given the maximum of the simplest, if there is one."""
        likelihood, shift = self.problem.likelihood, self._layout.by_name[self._law.main]
        initial = InitialEstimate.of(likelihood.baseline)
        starts = self._starts_from(initial, submodel, scatter=likelihood.n_units <= SMALL_SAMPLE)
        if shift.basis is not None and theta is not None:
            # Strong covariates hide the components in the times, but not in the residuals.
            starts += self._from_residuals(submodel, theta)
            if likelihood.n_units <= SMALL_SAMPLE and len(submodel.failing) > 1:
                for tilted in self._tilted(theta, np.exp(-initial.log_shape())):
                    starts += self._from_residuals(submodel, tilted, _STARTS_AT_A_TILT)
        return starts

    def _tilted(self, theta: Array, spread: float) -> Iterator[Array]:
        """Yield theta with other regression coefficients, by about the spread of the log times.

        In a small sample one component can gather at one end of a covariate by chance. The
        coefficients of a single family are then far from those of the mixture.
        """
        shift = self._layout.by_name[self._law.main]
        sizes = _TILTS + _TRUNCATED_TILTS * is_right_truncated(self.problem.likelihood.data)
        for axis in np.eye(len(theta))[shift.place][: min(shift.n_regressors, 2)]:
            yield from (theta + sign * size * spread * axis for size in sizes for sign in (1, -1))

    def _from_residuals(
        self, submodel: Submodel, theta: Array, most: int | None = None
    ) -> list[Array]:
        """List the starts that have theta's regression coefficients."""
        likelihood, place = self.problem.likelihood, self._layout.by_name[self._law.main].place
        residuals = InitialEstimate.of(likelihood.data, likelihood.row_predictors(theta)[-1])
        starts = self._starts_from(residuals, submodel, scatter=False, most=most)
        for start in starts:
            start[place] = theta[place]
        return starts

    def _starts_from(
        self, initial: InitialEstimate, submodel: Submodel, scatter: bool, most: int | None = None
    ) -> list[Array]:
        law, size, known = self._law, len(submodel.failing), self.problem.constants
        families = [law.families[j] for j in submodel.failing]
        most = _STARTS_BESIDE_A_CURE if submodel.cured else most
        found = [
            (np.append(weights * (1 - cure), [cure] * submodel.cured), members)
            for cure, rows in (initial.never_failing() if submodel.cured else [(0.0, initial)])
            for weights, members in partition_starts(rows, families, most)
        ]
        if size > 1 and not submodel.cured:
            if not self._exchangeable:
                found += [
                    (weights[::-1], members[::-1])
                    for weights, members in partition_starts(initial, families[::-1], most)
                ]
            if scatter:
                found += _scattered(FiniteMixtureLaw(families), found, initial)
        starts = []
        for weights, members in found:
            all_weights, own = np.zeros(law.k), dict(zip(submodel.failing, members, strict=True))
            all_weights[[*submodel.failing, *[law.k - 1] * submodel.cured]] = weights
            all_members = [
                own.get(j, [0.0] * len(each.parameters)) for j, each in enumerate(law.families)
            ]
            point = law.point(law.beside_fixed(all_weights, known), all_members)
            starts.append(self._layout.at(_finite(point) | known))
        return starts

    def classify(self, run: Run) -> Run:
        """Check a maximum for a degenerate component, and for an order that cannot be corrected."""
        if run.end is not End.MAXIMUM:
            return run
        weights, members = self._law.parts(self._layout.levels(run.theta))
        at_start = self._law.parts(self._layout.levels(run.coordinates.theta(run.points[0])))[0]
        if np.any((at_start > _NO_WEIGHT) & (weights <= _NO_WEIGHT)):
            # After a late entry it can still count, if hardly any other unit lives so long.
            run.degeneracy = f"a component has a weight below {_NO_WEIGHT:g}"
            return run
        failing = [
            j for j in range(self._law.k) if weights[j] > _NO_WEIGHT and members[j][0] < FAR - 1
        ]
        if len(failing) < 2:
            return run
        held = self.problem.likelihood.summed(component_failures, run.theta, failing)
        slopes = {name: slot.n_regressors for name, slot in self._layout.by_name.items()}
        degeneracy = why_degenerate(self._law, held, slopes)
        ordered = np.all(np.diff([members[j][0] for j in failing]) >= 0)
        if degeneracy is None and self._law.alike and not (ordered or self._exchangeable):
            degeneracy = (
                "the components are not in order of scale, which fixed= and formulas= assume"
            )
        run.degeneracy = degeneracy
        return run

    def relabelled(self, path: Array, end: Array) -> Array:
        """Relabel the components along a path, so that they are in order of scale at its ``end``.

        A component of weight 0 takes the parameters of another component of the same family.
        """
        law, layout = self._law, self._layout
        weights, members = law.parts(layout.levels(end))
        present, order = weights > _NO_WEIGHT, np.arange(law.k)
        if self._exchangeable:
            scales = np.array([member[0] for member in members])
            order[present] = order[present][np.argsort(scales[present], kind="stable")]
        copied = np.where(present | (not law.alike), order, order[np.argmax(present)])
        if np.all(copied == np.arange(law.k)):
            return path
        path = path.copy()
        for theta in path:
            weights, members = law.parts(layout.levels(theta))
            for name, value in law.point(weights[order], [members[j] for j in copied]).items():
                slot = layout.by_name[name]
                if slot.basis is None and slot.known is None:
                    theta[slot.place] = value
        return path


def _starts(problem: Problem, submodel: Submodel, simplest: Array | None) -> list[Array]:
    return MixtureSearch(problem).starts(submodel, simplest)


def _n_running(likelihood: Likelihood) -> int:
    data = likelihood.data
    return int(np.sum((data.within_window()[1] == np.inf) & data.informative))


def _finite(point: Point) -> Point:
    return {name: np.nan_to_num(value, posinf=FAR, neginf=-FAR) for name, value in point.items()}


def _scattered(
    law: FiniteMixtureLaw, starts: list[tuple[Array, list[list[float]]]], initial: InitialEstimate
) -> list[tuple[Array, list[list[float]]]]:
    """Perturb the starts by about the dispersion of the data. Small samples have many maxima."""
    rng, scale_spread = np.random.default_rng(0), 0.7 * np.exp(-initial.log_shape())
    moved = [
        {
            name: value + (scale_spread if "scale" in name else 0.8) * rng.standard_normal()
            for name, value in law.point(*start).items()
        }
        for start in starts
    ]
    return [parts for parts in map(law.parts, moved) if np.all(parts[0] > 0)]
