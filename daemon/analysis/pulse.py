"""The signs of life of one analysis or watch, for the watchdog."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from episcan.daemon.runtime.parts import Progress


class Pulse:
    """Work that waits in a queue is not judged: it stalls only if what runs ahead of it does."""

    def __init__(self, name: str, stream: str) -> None:
        self._name, self._stream, self._proven = name, stream, False
        self._beats: dict[int, tuple[float, object]] = {}  # of each thread at work: when it last moved, and to where
        self._failing: tuple[float, str] | None = None

    @contextmanager
    def working(self) -> Iterator[None]:
        """Around one piece of work, on the thread that does it."""
        self._beats[threading.get_ident()] = time.monotonic(), None
        try:
            yield
        finally:
            del self._beats[threading.get_ident()]

    def beat(self, reached: object) -> None:
        """Say how far this thread's work has come. A scan that waits for its replicates says the same over and over."""
        if (last := self._beats.get(threading.get_ident())) and last[1] != reached:
            self._beats[threading.get_ident()] = time.monotonic(), reached

    def fail(self, cause: str) -> None:
        """The work has ended in an error, and will be tried again."""
        self._failing = self._failing[0] if self._failing else time.monotonic(), cause

    def finish(self) -> None:
        """A whole result is stored, or the work is now another instance's."""
        self._failing, self._proven = None, True

    def progress(self) -> Progress:
        """An error is no reason to rebuild every analysis, as each try of this one starts afresh."""
        moved = min((at for at, _ in self._beats.copy().values()), default=None)
        found = Progress(self._name, moved, slow=True, proven=self._proven, streams=[self._stream])
        if failing := self._failing:
            return replace(found, since=failing[0], cause=failing[1], outage=True, proven=False, trying_since=moved)
        return found
