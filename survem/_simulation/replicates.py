"""Running replicates through joblib, each with a random stream of its own."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from survem._errors import NoMaximumError, quietly
from survem._fitting.fit import Fit, Settings
from survem._likelihood.likelihood import Likelihood
from survem._limits import REPLICATES, require_count
from survem._progress import progress_bar
from survem._types import Array, Seed

Result = TypeVar("Result")
_BATCHES = 100


def replicate(
    task: Callable[[np.random.Generator], Result],
    nrep: int,
    rng: Seed,
    n_jobs: int | None,
    label: str | None,
) -> list[Result]:
    """Run a task ``nrep`` times. Without a label there is no progress bar."""
    import joblib

    nrep = require_count("nrep", nrep, REPLICATES)
    entropy = np.random.default_rng(rng).integers(2**32, size=4).tolist()
    size = math.ceil(nrep / _BATCHES)
    batches = (range(first, min(first + size, nrep)) for first in range(0, nrep, size))
    # One job means no preference, so that joblib.parallel_config can send the work to a cluster.
    workers = joblib.Parallel(None if n_jobs == 1 and label else n_jobs, return_as="generator")
    results: list[Result] = []
    running: Any = workers(joblib.delayed(_run_batch)(task, entropy, batch) for batch in batches)
    try:
        with progress_bar(nrep, label) as bar:
            for batch in running:
                results += batch
                bar.update(len(batch))
    except BaseException as error:
        # joblib stops its workers only if the interruption reaches it.
        running.throw(error)
    return results


@quietly
def _run_batch(
    task: Callable[[np.random.Generator], Result], entropy: list[int], batch: range
) -> list[Result]:
    return [task(np.random.default_rng([*entropy, number])) for number in batch]


def refit(likelihood: Likelihood, settings: Settings, start: Array | None = None) -> Fit | None:
    """Fit a replicate. None stands for no maximum, or for no convergence."""
    try:
        fit = Fit(likelihood, settings, start)
    except NoMaximumError:
        return None
    return fit if fit.estimate.converged else None
