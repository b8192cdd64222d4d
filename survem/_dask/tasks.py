"""Running a function on each partition, and combining the results on the workers.

Results are added in the order of the partitions, so a sum does not depend on which worker finishes
first. A ``DataError`` travels through the graph as a result and is raised by the client, so that
the bad rows of all the partitions are counted in one message.
"""

from __future__ import annotations

import uuid
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import pandas as pd

from survem._errors import DataError, NoMaximumError, collecting_warnings, quietly
from survem._formula.columns import BadRows
from survem._likelihood.sums import added
from survem._progress import note_pass

_AT_ONCE = 16
_MOST_FAULTS = 20


class Task:
    """A function for the workers. Dask neither looks inside it nor hashes it."""

    def __init__(self, function: Callable[..., Any], *args: Any) -> None:
        self._function, self._token = partial(function, *args), uuid.uuid4().hex
        self.__name__ = f"survem{getattr(function, '__name__', '_task')}"

    def __dask_tokenize__(self) -> str:
        return self._token

    @quietly
    def __call__(self, *args: Any) -> Any:
        # Whoever starts the task has already given its warnings.
        with collecting_warnings():
            return self._function(*args)

    def delayed(self, *args: Any) -> Any:
        """Return the call as a node of a graph."""
        import dask

        return dask.delayed(self, name=self.__name__, pure=False, traverse=False)(*args)


class Refused:
    """The errors of some partitions, as a result. Dask would log a raised one as a crash."""

    def __init__(self, error: Exception) -> None:
        self.error = error
        #: The first bad rows themselves, by what is wrong with them, where they are wanted.
        self.rows: dict[tuple[str, ...], pd.DataFrame] = {}
        bad = vars(error).pop("bad_rows", None)
        #: The first bad rows and their number, by what is wrong with them.
        self.faults: dict[tuple[str, ...], BadRows] = {}
        if bad is not None:
            self.faults[bad[:3]] = bad._replace(labels=bad.labels[:5].tolist())

    def __add__(self, other: Refused) -> Refused:
        total = Refused(self.error)
        total.faults = dict(self.faults)
        for key, bad in other.faults.items():
            if key in total.faults:
                total.faults[key] = together([total.faults[key], bad])
            elif len(total.faults) < _MOST_FAULTS:
                total.faults[key] = bad
        total.rows = {key: x for key, x in (other.rows | self.rows).items() if key in total.faults}
        return total

    def exception(self) -> Exception:
        """Return the first error, for the rows of all the partitions."""
        return next(iter(self.faults.values())).error() if self.faults else self.error


def together(faults: Sequence[BadRows]) -> BadRows:
    """Count the same fault in several partitions as one."""
    labels = [label for each in faults for label in each.labels]
    return faults[0]._replace(labels=labels[:5], size=sum(each.size for each in faults))


def refusing(function: Callable[..., Any], *args: Any) -> Any:
    """Return a function's result, or its refusal."""
    try:
        return function(*args)
    except (DataError, NoMaximumError) as error:
        return Refused(error.with_traceback(None))


def sum_or_refusal(*results: Any) -> Any:
    """Add results in order, unless some are refusals."""
    return reduce(added, [x for x in results if isinstance(x, Refused)] or results, None)


def folded(
    partitions: Sequence[Any],
    function: Callable[[int, pd.DataFrame], Any],
    combine: Callable[..., Any] = sum_or_refusal,
) -> Any:
    """Return the graph that combines a function's results in the order of the partitions."""
    task, total = Task(refusing, function), None
    for first in range(0, len(partitions), _AT_ONCE):
        batch = enumerate(partitions[first : first + _AT_ONCE], first)
        total = Task(combine).delayed(total, *(task.delayed(*each) for each in batch))
    return total


def computed(graph: Any) -> Any:
    """Run a graph, and raise its refusal if it ends in one."""
    note_pass()
    result = graph.compute()
    if isinstance(result, Refused):
        raise result.exception()
    return result


def active_client() -> Any:
    """Return the client of the cluster that runs graphs now, or None for a local scheduler."""
    from dask.base import get_scheduler

    client = getattr(get_scheduler(), "__self__", None)
    return client if hasattr(client, "scheduler_info") else None


class PersistedResult:
    """A graph whose result a cluster keeps. A local scheduler works it out again each time."""

    def __init__(self, graph: Any) -> None:
        self._graph, self._client, self._kept = graph, None, graph

    def __call__(self, function: Callable[[Any], Any]) -> Any:
        """Apply a function to the result, where that is."""
        client = active_client()
        if client is not self._client or self._is_lost():
            self._client, self._kept = client, self._graph.persist() if client else self._graph
        try:
            return computed(Task(_applied, function).delayed(self._kept))
        except BaseException:
            # The cluster must not keep a failure whose cause, such as a missing file, may pass.
            self._client, self._kept = None, self._graph
            raise

    def _is_lost(self) -> bool:
        """Tell whether the cluster has forgotten the result, as it does on a restart."""
        if self._client is None:
            return False
        from distributed import futures_of

        return any(future.cancelled() for future in futures_of(self._kept))


def _applied(function: Callable[[Any], Any], result: Any) -> Any:
    return result if isinstance(result, Refused) else refusing(function, result)
