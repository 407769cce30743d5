"""The signs of life of one analysis or watch, for the watchdog."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from episcan.daemon.runtime.parts import Progress


class Pulse:
    """Work that waits in a queue is not judged: it stalls only if what runs ahead of it does."""

    def __init__(self, name: str, stream: str) -> None:
        self._name, self._stream, self._proven = name, stream, False
        self._beats: dict[int, float] = {}  # the last of each thread that works on it
        self._failing: tuple[float, str] | None = None

    @contextmanager
    def working(self) -> Iterator[None]:
        """Around one piece of work, on the thread that does it."""
        self._beats[threading.get_ident()] = time.monotonic()
        try:
            yield
        finally:
            del self._beats[threading.get_ident()]

    def beat(self) -> None:
        """This thread's work has moved on."""
        if threading.get_ident() in self._beats:
            self._beats[threading.get_ident()] = time.monotonic()

    def fail(self, cause: str) -> None:
        """The work has ended in an error, and will be tried again."""
        self._failing = self._failing[0] if self._failing else time.monotonic(), cause

    def finish(self) -> None:
        """A whole result is stored."""
        self._failing, self._proven = None, True

    def progress(self) -> Progress:
        """An error is no reason to rebuild every analysis, as each try of this one starts afresh."""
        if failing := self._failing:
            return Progress(self._name, *failing, outage=True, slow=True, streams=[self._stream])
        since = min(self._beats.copy().values(), default=None)
        return Progress(self._name, since, slow=True, proven=self._proven, streams=[self._stream])
