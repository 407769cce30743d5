"""Telling the user, on stderr, that a scan is compiling or how far it has come."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from time import monotonic
from typing import Any

from episcan.engine.replicates import Progress

COMPILING = "Compiling for this processor. This takes up to a minute, and happens only once."
_PATIENCE = 1.0  # seconds before a bar appears: a quick scan shows none
_LINE_INTERVAL = 10.0  # seconds between lines when stderr is a log


@contextmanager
def on_compiling(tell: Callable[[], None]) -> Iterator[None]:
    """Call `tell` once if numba has to compile. Loading from its cache does not count."""
    from numba.core import event

    once = threading.Lock()

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, started: Any) -> None:
            ours = started.data["dispatcher"].py_func.__module__.startswith("episcan.")
            if ours and once.acquire(blocking=False):
                tell()

        def on_end(self, ended: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


@contextmanager
def show_progress() -> Iterator[Progress]:
    """A callback for the engine that draws a bar on a terminal, and writes a line now and then elsewhere."""
    with ExitStack() as stack:
        stack.enter_context(on_compiling(lambda: print(COMPILING, file=sys.stderr)))
        due = monotonic() + _PATIENCE
        bar: Any = None

        def report(stage: str, done: int, total: int) -> None:
            nonlocal due, bar
            if monotonic() < due:
                return
            if not sys.stderr.isatty():
                print(f"{stage}: {done:,} of {total:,}", file=sys.stderr)
                due = monotonic() + _LINE_INTERVAL
                return
            if bar is None:
                from rich import console, progress

                bar = stack.enter_context(progress.Progress(console=console.Console(stderr=True), transient=True))
                bar.add_task(stage)
            bar.update(bar.task_ids[0], description=stage, completed=done, total=total)

        yield report
