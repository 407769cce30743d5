"""The parts of the service: what each tells the watchdog, and replacing one while the rest go on."""

import threading
import time
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from episcan.daemon.runtime.workers import Worker, describe, is_outage

_MOST_ABANDONED = 3  # of one part, whose threads still hang; a thread cannot be killed


@dataclass(frozen=True)
class Progress:
    """How one job of a part is doing.

    Attributes:
        name: The job, in words that can open a sentence.
        since: When the work that waits last moved, on the monotonic clock, or None if none waits. Until a new part's
            work has first moved, it is no later than the part's making.
        cause: Why it waits, if that is known.
        outage: The cause lies outside, so that neither a new part nor a restart would help.
        trying_since: When the try in hand last moved. One that hangs is not explained by the outage before it.
        slow: It can rightly go long with no sign of progress.
        proven: False while it has moved, but has yet to finish anything.
        streams: Those that it serves. None stands for all.
    """

    name: str
    since: float | None
    cause: str = ""
    outage: bool = False
    trying_since: float | None = None
    slow: bool = False
    proven: bool = True
    streams: Collection[str] | None = None

    @classmethod
    def of(cls, worker: Worker) -> "Progress":
        """By a worker's own steps. One that is merely long may be at work."""
        if (failure := worker.failure) is None:
            return cls(worker.name, worker.waiting_since, trying_since=worker.step_since, slow=True)
        return cls(worker.name, worker.waiting_since, describe(failure), is_outage(failure), worker.step_since)


class Part(Protocol):
    """Threads that are started and stopped together."""

    @property
    def workers(self) -> Sequence[Worker]:
        """Not yet started when the part is made."""

    def progress(self) -> Iterable[Progress]:
        """The watchdog's thread asks, so this must not wait for the part's own."""


P = TypeVar("P", bound=Part, covariant=True)


class Post(Generic[P]):
    """Holds the current part, and can put a new one in its place. What a stopped part leaves undone is safe."""

    def __init__(self, build: Callable[[], P]) -> None:
        self._build, self._changing, self._stopped = build, threading.Lock(), False
        self._abandoned: list[Part] = []
        self.part, self.built_at = build(), time.monotonic()

    def start(self) -> None:
        for worker in self.part.workers:
            worker.start()

    def rebuild(self) -> bool:
        """Abandon the part, without waiting for it, and start another. False if too many still hang."""
        with self._changing:
            self._abandoned = [part for part in self._abandoned if any(each.running for each in part.workers)]
            if self._stopped or len(self._abandoned) >= _MOST_ABANDONED:
                return False
            new = self._build()
            _stop(self.part)
            self._abandoned.append(self.part)
            self.part, self.built_at = new, time.monotonic()
            self.start()
            return True

    def stop(self) -> None:
        """For good."""
        with self._changing:
            self._stopped = True
            _stop(self.part)

    def wake(self) -> None:
        for worker in self.part.workers:
            worker.wake()


def _stop(part: Part) -> None:
    for worker in part.workers:
        worker.stop()
