"""The default starts, and runs of Newton-Raphson from each of them and on each boundary."""

import itertools
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from survem._data.observations import Observations
from survem._estimators.covariance import free_entries, invert_information
from survem._estimators.newton import newton
from survem._estimators.no_maximum import refuse_if_plainly_unbounded
from survem._estimators.problem import Problem
from survem._estimators.run import End, Run
from survem._families.parameters import Boundary, Point
from survem._likelihood.flexible import flexible_baselines
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.specification import read_start
from survem._types import Array

_FAR_OUT, _STEEP, FEW_ROWS = 4.0, 3.0, 100


def open_boundaries(problem: Problem) -> list[Boundary]:
    """List the boundaries whose parameters are free single numbers."""
    likelihood = problem.likelihood
    free = set(likelihood.layout.names) - set(problem.held)
    by_name = likelihood.layout.by_name
    return [
        boundary
        for boundary in likelihood.boundaries
        if all(name in free and by_name[name].basis is None for name in boundary.held)
    ]


def data_starts(problem: Problem) -> list[Array]:
    """List the law's starts as thetas."""
    return problem.on_subsample(_starts)


def _starts(problem: Problem) -> list[Array]:
    likelihood, layout = problem.likelihood, problem.likelihood.layout
    law = likelihood.law
    known = {x.threshold: x.log_start(likelihood.data) for x in law.thresholds} | problem.constants
    points = [point | known for point in law.starts(likelihood.baseline, known)]
    points = [_less_offsets(likelihood, point) | known for point in points]
    starts = [layout.at(point | problem.constants) for point in points]
    if is_right_truncated(likelihood.data):
        starts[1:1] = _far_starts(problem, points[0])
    return starts


def is_right_truncated(data: Observations) -> bool:
    """Tell whether every failure is right-truncated."""
    return data.limit is not None and bool(np.all(data.limit[data.failed] < np.inf))


def _less_offsets(likelihood: Likelihood, point: Point) -> Point:
    """Let the baselines cancel the mean offset, if it is not on log time in all of them."""
    law, layout, point = likelihood.law, likelihood.layout, dict(point)
    if all(map(law.stretches_time, law.locations)):
        return point
    for name in (name for name in law.locations if name in layout.offsets):
        if not layout.by_name[name].parameter.is_shift:
            point[name] -= layout.offsets[name]
        for target, forward, _ in layout.absorption(name):
            point[target] = forward(point | {name: layout.offsets[name]})
    return point


def _far_starts(problem: Problem, first: Point) -> list[Array]:
    """With every failure right-truncated, the likelihood may be higher for far longer lives."""
    likelihood, layout = problem.likelihood, problem.likelihood.layout
    further = {"scale": _FAR_OUT, "rate": -_FAR_OUT}
    for constituent, baseline in flexible_baselines(likelihood.law):
        further |= constituent.by_name(dict.fromkeys(baseline.intercepts, -_FAR_OUT))
    if not (far := {name: first[name] + further[name] for name in further if name in first}):
        return []
    starts = [layout.at(first | far | {"shape": 0.0} | problem.constants)]
    main = layout.by_name[likelihood.law.locations[0]]
    if likelihood.n_rows <= FEW_ROWS and main.parameter.name not in problem.held:
        # Or for far longer lives of some rows alone.
        slopes = np.eye(layout.size)[main.place.stop - main.n_regressors : main.place.stop][:2]
        for origin, slope in itertools.product((layout.at(first), starts[0]), slopes):
            starts += [origin + _STEEP * slope, origin - _STEEP * slope]
    return starts


def moved(problem: Problem, theta: Array, values: dict[str, float]) -> Array:
    """Set some parameters, and move the others along the ridge with them."""
    changed = problem.coordinates.from_theta(theta).copy()
    for name, value in values.items():
        changed[problem.likelihood.layout.by_name[name].place] = value
    return problem.coordinates.to_theta(changed)


def just_inside(problem: Problem, theta: Array, boundary: Boundary, inside: Array) -> Array:
    """Move a point off a boundary, part of the way to a point inside."""
    levels = problem.likelihood.layout.levels(inside)
    near = {
        name: levels[name] + 3 * np.sign(edge - levels[name])
        for name, edge in boundary.held.items()
    }
    return moved(problem, theta, near)


def covariance_at_end(run: Run) -> Array:
    """Return the inverse of the observed information of theta, where a run ended."""
    coordinates, hessian = run.coordinates, run.objective.by_theta(run.point).hessian
    return invert_information(-hessian, free_entries(coordinates.layout, coordinates.held))


def _is_clear_of(boundary: Boundary, run: Run) -> bool:
    if run.end is not End.MAXIMUM:
        return False
    errors = np.sqrt(np.diagonal(covariance_at_end(run)))
    names = run.coordinates.layout.names
    return all(errors[names.index(name)] < boundary.clear_below for name in boundary.held)


def try_starts(problem: Problem, starts: Sequence[Array]) -> list[Run]:
    """Maximise from each start, on each boundary, and inward from each boundary."""
    runs = [newton(problem, start) for start in starts]
    for boundary in open_boundaries(problem):
        if boundary.clear_below and _is_clear_of(boundary, runs[0]):
            continue
        run = newton(problem.restricted_to(boundary), moved(problem, starts[-1], boundary.held))
        runs.append(run)
        if run.is_maximum:
            runs.append(newton(problem, just_inside(problem, run.theta, boundary, starts[0])))
    best = max(runs, key=lambda run: run.value)
    if corner := _corner_approached(problem, best):
        on_corner = problem.restricted_to(corner)
        runs += [
            newton(on_corner, moved(problem, x, corner.held)) for x in (starts[-1], best.theta)
        ]
    return runs


def _corner_approached(problem: Problem, run: Run) -> Boundary | None:
    """Return where several parameters are 0 together, if a run ended on its way there."""
    if run.end not in (End.ESCAPED, End.FLAT):
        return None
    layout, path = problem.likelihood.layout, run.path
    before, last = layout.levels(path[-5:][0]), layout.levels(path[-1])
    edges = [
        boundary
        for boundary in open_boundaries(problem)
        for name, edge in boundary.held.items()
        if len(boundary.held) == 1 and edge == -np.inf and not boundary.unbounded
        if not boundary.unidentified and last[name] <= before[name] - 1
    ]
    return reduce(Boundary.joined, edges) if len(edges) > 1 else None


def start_from(likelihood: Likelihood, given: Any) -> Array:
    """Return the theta of a user's start. What it leaves out comes from the first default one."""
    layout, end_point = likelihood.layout, likelihood.layout.end_point
    refuse_if_plainly_unbounded(likelihood, layout.known)
    held = {end_point: likelihood.data.upper[likelihood.data.failed].mean()} if end_point else {}
    return read_start(given, layout, data_starts(Problem(likelihood, held))[0])
