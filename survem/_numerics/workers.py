"""Running one function on many items through joblib."""

from collections.abc import Callable, Iterable
from typing import TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def on_workers(
    function: Callable[[_Item], _Result],
    items: Iterable[_Item],
    n_jobs: int | None,
    done: Callable[[], object],
) -> list[_Result]:
    """Return the results in order, and call ``done`` as each comes if the backend can do that."""
    import joblib

    try:
        workers = joblib.Parallel(n_jobs, return_as="generator")
    except ValueError:
        # The multiprocessing backend returns everything at once, and has only plain pickle.
        function = joblib.wrap_non_picklable_objects(function, keep_wrapper=False)
        return joblib.Parallel(n_jobs)(joblib.delayed(_apply)(function, item) for item in items)
    running, results = workers(joblib.delayed(_apply)(function, item) for item in items), []
    try:
        for result in running:
            results.append(result)
            done()
    except BaseException as error:
        # joblib stops its workers only if the interruption reaches it.
        running.throw(error)
    return results


def _apply(function: Callable[[_Item], _Result], item: _Item) -> _Result:
    return function(item)
