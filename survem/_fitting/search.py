"""Finding which top is the highest, from several starts and on each boundary."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from survem._errors import NoMaximumError
from survem._families.base import Face
from survem._fitting.climb import Climb, End, rounding
from survem._fitting.diagnosis import why_escaped
from survem._fitting.newton import newton
from survem._fitting.problem import Problem
from survem._laws.guess import Sketch
from survem._laws.partitions import SMALL_SAMPLE
from survem._types import Array

#: Above this many rows, starts are tried on a sample first.
LARGE = 12_000
_SAMPLED_PER_KIND = 1_500
# A top that trails by more than this in the sample cannot lead in the whole.
_SAMPLE_MARGIN = 8.0
_SAME_HEIGHT = 1e-7
_FAR_OUT = 4.0


class Attempt(NamedTuple):
    """A climb, the face that it kept to, and the flaw of the top that it found."""

    climb: Climb
    face: Face | None = None
    flaw: str | None = None

    @property
    def proper(self) -> bool:
        """Whether it ended at a maximum that may be reported."""
        return self.climb.end is End.TOP and self.flaw is None


def on_face(problem: Problem, face: Face | None) -> Problem:
    """Hold the parameters that define a face."""
    return problem if face is None else problem.holding(face.held)


def open_faces(problem: Problem) -> list[Face]:
    """List the faces whose parameters are free single numbers."""
    likelihood = problem.likelihood
    free = set(likelihood.layout.names) - set(problem.held)
    by_name = likelihood.layout.by_name
    return [
        face
        for face in likelihood.law.faces(likelihood.data)
        if all(name in free and by_name[name].basis is None for name in face.held)
    ]


def data_starts(problem: Problem) -> list[Array]:
    """List the law's starts as thetas."""
    likelihood, layout = problem.likelihood, problem.likelihood.layout
    points = likelihood.law.starts(likelihood.data, problem.constants)
    data = likelihood.data
    if data.limit is not None and "scale" in points[0] and np.all(data.limit[data.failed] < np.inf):
        # With every failure right-truncated, the likelihood may be higher at an infinite scale.
        points.insert(1, {**points[0], "scale": points[0]["scale"] + _FAR_OUT, "shape": 0.0})
    if not _exchangeable(problem):
        points += [likelihood.law.mirrored(point) for point in points]
    return [layout.at({**point, **problem.constants}) for point in points]


def moved(problem: Problem, theta: Array, values: dict[str, float]) -> Array:
    """Set some parameters, and move the others along the ridge with them."""
    straight = problem.chart.straighten(theta).copy()
    for name, value in values.items():
        straight[problem.likelihood.layout.by_name[name].place] = value
    return problem.chart.bend(straight)


def just_inside(problem: Problem, theta: Array, face: Face, inside: Array) -> Array:
    """Move a point off a face, part of the way to a point inside."""
    levels = problem.likelihood.layout.levels(inside)
    near = {
        name: levels[name] + 3 * np.sign(edge - levels[name]) for name, edge in face.held.items()
    }
    return moved(problem, theta, near)


def appraise(problem: Problem, climb: Climb, face: Face | None = None) -> Attempt:
    """Check a climb's end for the flaws that only some laws have."""
    likelihood, flaw = problem.likelihood, None
    if likelihood.law.unbounded and climb.end is End.TOP:
        flaw = likelihood.law.flaw(likelihood.data, likelihood.row_predictors(climb.theta))
        disordered = likelihood.law.relabelling(likelihood.layout.levels(climb.theta)) is not None
        if flaw is None and disordered and not _exchangeable(problem):
            flaw = "the components are not in order of scale, which fixed= and formulas= assume"
    return Attempt(climb, face, flaw)


def try_starts(problem: Problem, starts: Sequence[Array]) -> list[Attempt]:
    """Climb from each start, on each face, and inward from each face."""
    attempts = [appraise(problem, newton(problem, start)) for start in starts]
    for face in open_faces(problem):
        climb = newton(on_face(problem, face), moved(problem, starts[-1], face.held))
        attempts.append(Attempt(climb, face))
        if climb.end is End.TOP:
            attempts.append(
                Attempt(newton(problem, just_inside(problem, climb.theta, face, starts[0])))
            )
    return attempts


def highest(problem: Problem, attempts: Sequence[Attempt]) -> Attempt:
    """Choose the best proper top, or raise a ``NoMaximumError`` that says why there is none."""
    furthest = max(attempts, key=lambda attempt: attempt.climb.value)
    proper = [attempt for attempt in attempts if attempt.proper]
    if proper:
        best = max(attempt.climb.value for attempt in proper)
        margin = _SAME_HEIGHT + 10 * rounding(best)
        if problem.likelihood.law.unbounded or furthest.climb.value <= best + 10 * margin:
            level = [attempt for attempt in proper if attempt.climb.value >= best - margin]
            return max(level, key=lambda attempt: len(attempt.face.held) if attempt.face else 0)
    flaws = [attempt.flaw for attempt in attempts if attempt.flaw]
    raise NoMaximumError(why_escaped(problem.likelihood, furthest.climb, flaws))


def search(problem: Problem, extra_starts: Sequence[Array] = ()) -> Attempt:
    """Find the highest proper top."""
    if problem.likelihood.size > LARGE and extra_starts:
        attempts = try_starts(problem, extra_starts)
        if any(attempt.proper for attempt in attempts):
            return highest(problem, attempts)
    starts = [*data_starts(problem), *extra_starts]
    attempts = try_starts(problem, starts)
    if problem.likelihood.law.unbounded and problem.likelihood.data.n_units <= SMALL_SAMPLE:
        attempts += try_starts(problem, _scattered(problem, starts))
    return highest(problem, attempts)


def _scattered(problem: Problem, starts: Sequence[Array]) -> list[Array]:
    """Move the starts at random, by about the data's own spread. Small mixtures have many tops."""
    layout, rng = problem.likelihood.layout, np.random.default_rng(0)
    scales = [
        slot.level
        for name, slot in layout.by_name.items()
        if name.startswith("scale") and slot.level is not None
    ]
    spread = np.full(layout.size, 0.8)
    spread[scales] = 0.7 * np.exp(-Sketch.of(problem.likelihood.data).log_shape())
    spread[
        [
            slot.place.start + i
            for _, slot, basis in layout.with_covariates
            for i in range(basis.has_level, len(basis.centre))
        ]
    ] = 0.0
    return [start + spread * rng.standard_normal(layout.size) for start in starts]


def leading_starts(problem: Problem) -> list[Array]:
    """Return the tops of a sample of large data that may lead in the whole, the best first.

    The list is empty if the sample has no clear top inside the parameter space.
    """
    sample, share = _sample(problem)
    attempts = try_starts(sample, data_starts(sample))
    best = max((a.climb.value for a in attempts if a.proper), default=-np.inf)
    close = [a for a in attempts if a.climb.value >= best - _SAMPLE_MARGIN / share]
    if problem.likelihood.law.unbounded:
        close = [attempt for attempt in close if attempt.proper]
    if not all(attempt.proper and attempt.face is None for attempt in close):
        return []
    distinct = {round((best - attempt.climb.value) * share, 4): attempt for attempt in close}
    return [distinct[drop].climb.theta for drop in sorted(distinct)]


def _sample(problem: Problem) -> tuple[Problem, float]:
    """Draw failures and survivors apart, with weights that stand for the whole."""
    data = problem.likelihood.data
    failed = data.failed.any(axis=0) if data.paired else data.failed
    rng, chosen, weights = np.random.default_rng(0), [], []
    for kind in (failed, ~failed):
        rows = np.flatnonzero(kind & (data.counts > 0) if data.weight is not None else kind)
        size = min(len(rows), _SAMPLED_PER_KIND)
        sampled = rows[np.sort(rng.choice(len(rows), size, replace=False))]
        chosen.append(sampled)
        counts = np.ones(size) if data.weight is None else data.weight[sampled]
        weights.append(counts * (len(rows) / max(size, 1)))
    sample = problem.likelihood.resampled(np.concatenate(chosen), np.concatenate(weights))
    return replace(problem, likelihood=sample), len(sample.data) / data.n_units


def _exchangeable(problem: Problem) -> bool:
    """Tell whether a mixture's components may swap labels. It is moot for other laws."""
    law, layout = problem.likelihood.law, problem.likelihood.layout
    if not law.unbounded:
        return True
    special = {*problem.constants, *(slot.parameter.name for _, slot, _ in layout.with_covariates)}
    return special <= {law.main}


def relabelled(problem: Problem, path: Array, end: Array) -> Array:
    """Relabel the components along a path so that they are in order of scale at ``end``."""
    law, layout = problem.likelihood.law, problem.likelihood.layout
    relabel = law.relabelling(layout.levels(end)) if law.unbounded else None
    if relabel is None or not _exchangeable(problem):
        return path
    path = path.copy()
    for theta in path:
        for name, value in relabel(layout.levels(theta)).items():
            theta[layout.by_name[name].place] = value
    return path
