"""A connection that never waits without end.

The kernel of a frozen server or proxy still acknowledges what is sent, so TCP's own timeouts notice nothing. A plain
timeout would cut a long statement at each try. So after some silence, a second connection asks whether work goes on.
"""

import socket
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, Self, TypeVar

import psycopg
from psycopg.abc import PQGen

T = TypeVar("T")

SILENCE_SECONDS = 5.0  # between two questions about a statement that has not been answered
UNJUDGED_SECONDS = 10.0  # for a short statement whose session is not yet known
NO_ANSWER = "the server does not answer"


def _unjudged(seconds: float) -> str | None:
    return NO_ANSWER if seconds >= UNJUDGED_SECONDS else None


class Link(psycopg.Connection[Any]):
    """`judge` is given the seconds of silence, and says why to stop waiting, or None to wait on."""

    judge: Callable[[float], str | None] | None = None
    _abandoned: str | None = None

    @classmethod
    def open(cls, parameters: Mapping[str, Any], *, autocommit: bool = False) -> Self:
        """It prepares no statement, as it may lead to a pooler."""
        return cls.connect(**parameters, autocommit=autocommit, prepare_threshold=None)

    def wait(self, gen: PQGen[T], *arguments: Any, **options: Any) -> T:
        """psycopg does all its waiting here, and wakes the generator ten times a second."""
        try:
            return super().wait(self._watched(gen), *arguments, **options)
        except psycopg.OperationalError:
            if self._abandoned:
                raise psycopg.OperationalError(self._abandoned) from None
            raise

    def _watched(self, steps: PQGen[T]) -> PQGen[T]:
        heard = asked = time.monotonic()
        verdict = None
        try:
            wanted = next(steps)
            while True:
                ready = yield wanted
                now = time.monotonic()
                if ready:
                    heard = asked = now
                    verdict = None
                elif verdict:  # only now, as the answer may have come while the judge was out
                    self._abandon(verdict)
                elif now - asked >= SILENCE_SECONDS:
                    verdict = (self.judge or _unjudged)(now - heard)
                    asked = time.monotonic()
                wanted = steps.send(ready)
        except StopIteration as end:
            result: T = end.value
            return result

    def _abandon(self, reason: str) -> None:
        """The driver then finds the connection lost, and clears up as it does after any other loss."""
        self._abandoned = reason
        with socket.socket(fileno=socket.dup(self.fileno())) as own, suppress(OSError):
            own.shutdown(socket.SHUT_RDWR)
