"""Progress bars that show only on long runs, and only to someone who is watching."""

import contextlib
import sys
import time
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

_DELAY_SECONDS, _FIT_DELAY_SECONDS = 1.0, 2.0


def progress_bar(total: int | None, label: str | None, **options: Any) -> Any:
    """Return a tqdm bar. It is silent without a label, or outside a terminal or a notebook."""
    from tqdm import tqdm

    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    watched = hasattr(shell, "kernel") or (sys.stderr is not None and sys.stderr.isatty())
    options = {"delay": _DELAY_SECONDS} | options
    return tqdm(total=total, desc=label, leave=False, disable=not (label and watched), **options)


class _Passes:
    """Counts passes over the rows. A bar costs more than a small fit, so it is made late."""

    def __init__(self, label: str) -> None:
        self.label, self.count, self.began = label, 0, time.perf_counter()
        self.bar: Any = None

    def add(self) -> None:
        self.count += 1
        if self.bar is not None:
            self.bar.update()
        elif time.perf_counter() - self.began > _FIT_DELAY_SECONDS:
            shown = "{desc}: pass {n} over the rows"
            self.bar = progress_bar(None, self.label, delay=0, initial=self.count, bar_format=shown)


_PASSES: ContextVar[_Passes | None] = ContextVar("passes", default=None)


@contextlib.contextmanager
def showing_passes(label: str) -> Iterator[None]:
    """Show the number of passes over the rows, once they have taken a while."""
    token = _PASSES.set(passes := _Passes(label))
    try:
        yield
    finally:
        _PASSES.reset(token)
        if passes.bar is not None:
            passes.bar.close()


def note_pass() -> None:
    """Count a pass over the rows, if they are being shown."""
    if (passes := _PASSES.get()) is not None:
        passes.add()
