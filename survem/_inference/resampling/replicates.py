"""Running replicates through joblib, each with a random stream of its own."""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from survem._errors import NoMaximumError, quietly
from survem._estimators.estimate import Estimate
from survem._estimators.methods import Settings, estimate_by
from survem._likelihood.likelihood import Likelihood
from survem._likelihood.stack import STACK_ROWS
from survem._limits import REPLICATES, require_count
from survem._numerics.streams import Streams
from survem._numerics.workers import on_workers
from survem._progress import progress_bar
from survem._types import Array, Seed

Result = TypeVar("Result")
_BATCHES = 100


def replicate(
    task: Callable[[Streams], Result],
    nrep: int,
    rng: Seed,
    n_jobs: int | None,
    label: str | None,
    n_rows: float,
    stacked: bool = False,
) -> list[Result]:
    """Run a task on batches of replicates, each of ``n_rows`` rows. A label shows a progress bar.

    Replicate i has its own generator, seeded by ``rng`` and i. The batches do not depend on
    ``n_jobs``, and hold a bounded number of rows.
    """
    nrep = require_count("nrep", nrep, REPLICATES)
    entropy = np.random.default_rng(rng).integers(2**32, size=4).tolist()
    size = min(
        math.ceil(STACK_ROWS / max(n_rows, 8)), nrep if stacked else math.ceil(nrep / _BATCHES)
    )
    batches = (range(first, min(first + size, nrep)) for first in range(0, nrep, size))
    # One job means no preference, so that joblib.parallel_config can send the work to a cluster.
    n_jobs = None if n_jobs == 1 and label else n_jobs
    with progress_bar(nrep, label) as bar:
        run = partial(_run_batch, task, entropy)
        return on_workers(run, batches, n_jobs, lambda: bar.update(min(size, nrep - bar.count)))


@quietly
def _run_batch(task: Callable[[Streams], Result], entropy: list[int], batch: range) -> Result:
    seeds = np.column_stack([np.tile(entropy, (len(batch), 1)), batch]).astype(np.uint32)
    return task(Streams([np.random.Generator(np.random.PCG64(seed)) for seed in seeds]))


def refit(
    likelihood: Likelihood, settings: Settings, start: Array | None = None
) -> Estimate | None:
    """Fit a replicate. None stands for no maximum, or for no convergence."""
    try:
        _, estimate = estimate_by(settings, likelihood, start)
    except NoMaximumError:
        return None
    return estimate if estimate.converged else None
