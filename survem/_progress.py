"""The one line of progress that a long call shows, and only to someone who is watching.

Every public call is timed from its start. After a second, the line shows the outermost loop that
counts its steps, followed by any loops within it. Without such a loop, it counts the passes over
the rows. Each pass redraws the line, so that its clock runs on during a long step.
"""

import contextlib
import multiprocessing
import sys
import threading
import time
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

_DELAY_SECONDS, _REDRAW_SECONDS = 1.0, 0.1
_PASSES = "{desc}: pass {n} over the rows [{elapsed}]"


@dataclass(eq=False)
class ShownTask:
    """Some work. It counts its steps up to ``total``, or else its passes over the rows."""

    label: str | None
    total: int | None = None
    count: int = 0

    def update(self, steps: int = 1) -> None:
        """Count some steps as done."""
        self.count += steps
        if (line := _LINE.get()) is not None:
            line.draw()


class _Line:
    """The tasks of one call, from the outermost. A bar costs more than a small fit, so it waits."""

    def __init__(self) -> None:
        self.tasks: list[ShownTask] = []
        self._due = time.perf_counter() + _DELAY_SECONDS
        self._shown: ShownTask | None = None
        self._bar: Any = None

    def draw(self) -> None:
        if (now := time.perf_counter()) < self._due:
            return
        self._due = now + _REDRAW_SECONDS
        counted = [task for task in self.tasks if task.label and task.total is not None]
        task = counted[0] if counted else [x for x in self.tasks if x.total is None][-1]
        if not _is_watched() or not (task.label or _is_main_thread()):
            return
        if task is not self._shown:
            from tqdm import tqdm

            self.erase(self._shown)
            layout = {"bar_format": None if counted else _PASSES, "leave": False, "smoothing": 0}
            label = task.label or "Working"
            self._bar = tqdm(desc=label, total=task.total, initial=task.count, **layout)
            self._shown = task
        self._bar.n = task.count
        self._bar.set_postfix_str(", ".join(f"{x.label} {x.count}/{x.total}" for x in counted[1:]))

    def erase(self, task: ShownTask | None) -> None:
        if task is not None and task is self._shown:
            self._bar.close()
            self._shown = None


_LINE: ContextVar[_Line | None] = ContextVar("line", default=None)


def _is_watched() -> bool:
    """Tell whether this is a notebook, or the standard error is a terminal."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") or (sys.stderr is not None and sys.stderr.isatty())


def _is_main_thread() -> bool:
    """Tell whether this is no worker, whose line would overwrite that of its caller."""
    is_first_process = multiprocessing.current_process().name == "MainProcess"
    return is_first_process and threading.current_thread() is threading.main_thread()


@contextlib.contextmanager
def watching() -> Iterator[_Line]:
    """Start the clock of a call, unless it is part of another call."""
    if (line := _LINE.get()) is not None:
        yield line
        return
    token = _LINE.set(line := _Line())
    line.tasks.append(whole := ShownTask(None))
    try:
        yield line
    finally:
        _LINE.reset(token)
        line.erase(whole)


@contextlib.contextmanager
def progress_bar(total: int | None, label: str | None) -> Iterator[ShownTask]:
    """Show a task of so many steps. Without a label it is left to the tasks around it."""
    with watching() as line:
        line.tasks.append(task := ShownTask(label, total))
        try:
            yield task
        finally:
            line.tasks.remove(task)
            line.erase(task)


def showing_passes(label: str) -> contextlib.AbstractContextManager[ShownTask]:
    """Show a task whose number of steps is unknown."""
    return progress_bar(None, label)


def note_pass() -> None:
    """Count a pass over the rows, or over a block of them."""
    if (line := _LINE.get()) is not None:
        for task in line.tasks:
            task.count += task.total is None
        line.draw()
