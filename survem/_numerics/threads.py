"""Work on the blocks of large data, shared among threads. NumPy lets go of the GIL."""

import functools
import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from survem._errors import quietly

#: With fewer rows than this, threads cost more than they save.
MANY_ROWS = 50_000
# Beyond these, threads only wait for the GIL.
_MOST_THREADS = 8
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def thread_count() -> int:
    """Return how many threads to use: one in a worker process, and at most what BLAS may use.

    ``OMP_NUM_THREADS`` and ``threadpoolctl.threadpool_limits`` both set that limit.
    """
    if multiprocessing.parent_process() is not None:
        return 1
    allowed = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    limits = [_cores(), _MOST_THREADS, *(each["num_threads"] for each in _blas().info())]
    return max(1, min(int(allowed) if allowed.isdigit() else _MOST_THREADS, *limits))


@functools.cache
def _cores() -> int:
    import joblib

    return joblib.cpu_count()


@functools.cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@functools.cache
def _pool(n_threads: int, process: int) -> ThreadPoolExecutor:
    # A forked process has its parent's pool without the threads, so each has a pool of its own.
    return ThreadPoolExecutor(n_threads, "survem")


def in_order(
    function: Callable[[_Item], _Result], items: Sequence[_Item], n_rows: int
) -> Iterator[_Result]:
    """Yield a function of each item. The results do not depend on the number of threads."""
    if n_rows < MANY_ROWS or threading.current_thread() is not threading.main_thread():
        yield from map(function, items)
        return
    n_threads = thread_count()
    # BLAS would start threads beside these, and its sums would depend on how many.
    with _blas().limit(limits=1):
        if n_threads == 1:
            yield from map(function, items)
        else:
            yield from _pool(n_threads, os.getpid()).map(quietly(function), items)
