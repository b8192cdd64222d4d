"""Several methods from the same starts, each on its own."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from survem._errors import DataError, NoMaximumError, quietly
from survem._estimators.covariance import free_entries
from survem._estimators.estimate import Estimate, run_alone, smooth_problem, solve
from survem._estimators.methods import METHODS, Settings
from survem._estimators.newton import newton
from survem._estimators.no_maximum import why_unfinished
from survem._estimators.problem import Problem
from survem._estimators.run import End
from survem._estimators.starts import data_starts
from survem._likelihood.initial_estimate import InitialEstimate
from survem._likelihood.likelihood import Likelihood
from survem._limits import REPLICATES, require_count
from survem._numerics.workers import on_workers
from survem._progress import progress_bar
from survem._types import Array, Seed


class ComparedRun(NamedTuple):
    """One method's run from one start. ``failure`` says why it reached no usable maximum."""

    estimate: Estimate
    evaluations_by_iterate: list[int]
    failure: str | None


class ComparedRuns(NamedTuple):
    """The starts, the runs by start and label, and the highest maximum known."""

    starts: list[Array]
    runs: dict[tuple[int, str], ComparedRun]
    best: float


def keywords_by_label(methods: Any) -> dict[str, dict[str, Any]]:
    """Return the keywords of ``fit`` for each label, from names of methods or from a mapping."""
    if not isinstance(methods, Mapping):
        names = methods if np.iterable(methods) and not isinstance(methods, str) else [methods]
        methods = {str(name): name if isinstance(name, str) else [name] for name in names}
    found = {}
    for label, given in methods.items():
        if not isinstance(given, str | Mapping | None):
            raise DataError(
                'methods must list names, as in ["em", "newton"], or map labels to keywords of '
                'fit, as in {"plain EM": {"method": "em", "accelerate": False}}.'
            )
        keywords = {"method": given} if isinstance(given, str) else dict(given or {})
        # A label that is no method's name means fit's default, if it has keywords of its own.
        default = label if str(label).lower() in METHODS or not given else "newton"
        found[label] = keywords | {"method": str(keywords.get("method", default)).lower()}
    return found


def read_methods(methods: Any) -> dict[str, Settings]:
    """Return the settings of each label in a comparison of methods."""
    found = {}
    for label, keywords in keywords_by_label(methods).items():
        for name in ("start_params", "callback"):
            if name in keywords:
                raise DataError(
                    f"compare_methods takes no {name}. Give the starting values as starts=, and "
                    "read the record of each run in the result's .runs."
                )
        if keywords["method"] == "quasi":
            raise DataError(
                '"quasi" does not maximise the likelihood. To compare its estimates with those of '
                "another fit, use survem.compare."
            )
        found[label] = Settings.of(keywords)
    if not found:
        raise DataError("compare_methods needs at least one method.")
    return found


def run_methods(
    likelihood: Likelihood,
    methods: Mapping[str, Settings],
    starts: int | Sequence[Array] | None,
    rng: Seed,
    n_jobs: int,
) -> ComparedRuns:
    """Run each method from each start."""
    problem, hints = smooth_problem(likelihood.collapsed())
    if starts is None:
        starts = data_starts(problem)[:1]
    elif not isinstance(starts, Sequence):
        generator, count = np.random.default_rng(rng), require_count("starts", starts, REPLICATES)
        starts = [_dispersed(problem, generator) for _ in range(count)]
    if not starts:
        raise DataError("compare_methods needs at least one start.")
    keys = [(number, label) for number in range(len(starts)) for label in methods]
    jobs = [(methods[label], starts[number]) for number, label in keys]
    with progress_bar(len(jobs), "Runs") as bar:
        workers = None if n_jobs == 1 else n_jobs
        runs = on_workers(lambda job: _run(problem, *job), jobs, workers, bar.update)
    maxima = [run.estimate.values[-1] for run in runs if run.failure is None]
    with contextlib.suppress(NoMaximumError):
        maxima.append(solve(problem, newton, None, hints).value)
    held = [problem.coordinates.theta(problem.coordinates.of(start)) for start in starts]
    return ComparedRuns(held, dict(zip(keys, runs, strict=True)), max(maxima, default=np.nan))


def _dispersed(problem: Problem, rng: np.random.Generator) -> Array:
    """Move the first default start by about a unit on each link scale, and by the times' spread."""
    likelihood, coordinates = problem.likelihood, problem.coordinates
    sd = np.ones(likelihood.layout.size)
    for slot in likelihood.layout.slots:
        if slot.basis is not None:
            sd[slot.place.stop - slot.n_regressors : slot.place.stop] = 0.5 / max(
                slot.n_regressors, 1
            )
        if slot.parameter.is_log_time:
            sd[slot.place] *= np.exp(-InitialEstimate.of(likelihood.data).log_shape())
    centre = coordinates.of(data_starts(problem)[0])
    sd = sd[free_entries(likelihood.layout, problem.held)]
    for shrinkage in 0.9 ** np.arange(100):
        start = coordinates.theta(centre + shrinkage * sd * rng.standard_normal(len(centre)))
        if np.isfinite(likelihood.evaluate(start, 0).value):
            break
    return start


@quietly
def _run(problem: Problem, settings: Settings, start: Array) -> ComparedRun:
    problem = replace(problem, likelihood=settings.apply_to(problem.likelihood).with_new_counter())
    run = run_alone(problem, settings.optimiser(), start)
    failure = run.degeneracy or why_unfinished(run)
    if run.end is End.STOPPED:
        failure = "it stopped short of a maximum"
    return ComparedRun(Estimate.of(problem, run), run.evaluations_by_iterate, failure)
