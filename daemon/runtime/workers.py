"""Background threads that outlive any failure of their work."""

import ctypes
import logging
import os
import platform
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from kafka.errors import KafkaError

from episcan.connectors.messages.formats import HeldError
from episcan.connectors.store.database import StoreUnavailableError
from episcan.engine.errors import InputError

_FIRST_RETRY, _LONGEST_RETRY = 0.2, 5.0  # seconds: an outage is noticed to have ended within the longer
_NICER = 7  # about a fifth of an ordinary thread's share, where the two want one core
_GLIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
_M_ARENA_MAX = -8  # from glibc's malloc.h

log = logging.getLogger(__name__)


def is_outage(error: Exception) -> bool:
    """Whether the cause lies outside the service. Anything else is a bug."""
    return isinstance(error, StoreUnavailableError | KafkaError | HeldError | InputError)


def describe(error: Exception) -> str:
    """The cause, for people. A bug's own text could quote a report."""
    return str(error) if is_outage(error) else f"an unexpected {type(error).__name__}; see the log"


def log_failure(doing: str, error: Exception, **fields: str) -> None:
    """An outage is one line, and a bug comes with its traceback."""
    if is_outage(error):
        log.warning("%s failed, and will be tried again: %s", doing, error, extra=fields)
    else:
        log.error("%s failed unexpectedly, and will be tried again", doing, exc_info=error, extra=fields)


def give_way() -> None:
    """Let ingestion go ahead of this thread, and of those that it starts. Only Linux has a priority for each thread."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.nice(_NICER)


def release_memory() -> None:
    """Give the system back what a scan has freed, which glibc would otherwise keep."""
    if _GLIBC:
        _GLIBC.malloc_trim(0)


def _share_one_heap() -> None:
    """glibc gives each thread a heap, in which a scan's freed arrays stay resident and are of no use to the next."""
    if _GLIBC:
        _GLIBC.mallopt(_M_ARENA_MAX, 1)


class Worker:
    """Calls `step` again and again. It returns the seconds to rest, which `wake` cuts short."""

    def __init__(self, name: str, step: Callable[[], float], finish: Callable[[], None] | None = None) -> None:
        self.name, self._step, self._finish = name, step, finish
        self._woken, self._stopped = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self.waiting_since: float | None = time.monotonic()
        """Since when no step has succeeded, on the monotonic clock. None while it rests after one that has."""
        self.step_since: float | None = None
        """When the step in hand began."""
        self.failure: Exception | None = None
        """That of the last step."""

    def start(self) -> None:
        _share_one_heap()
        self._thread.start()

    def wake(self) -> None:
        self._woken.set()

    def stop(self) -> None:
        """Ask it to end after the current step."""
        self._stopped.set()
        self._woken.set()

    def join(self, seconds: float) -> None:
        if self._thread.is_alive():
            self._thread.join(max(seconds, 0))

    @property
    def running(self) -> bool:
        """Whether its thread has begun, and not ended."""
        return self._thread.is_alive()

    @property
    def alive(self) -> bool:
        """False only if it ended without being asked to."""
        return self._stopped.is_set() or self._thread.is_alive() or self._thread.ident is None

    def _run(self) -> None:
        retry = _FIRST_RETRY
        while not self._stopped.is_set():
            self.step_since = time.monotonic()
            self.waiting_since = self.waiting_since or self.step_since
            try:
                rest, retry = self._step(), _FIRST_RETRY
                self.waiting_since = self.step_since = self.failure = None
            except Exception as error:
                self.failure, self.step_since = error, None
                log_failure(self.name, error)
                self._stopped.wait(retry)
                rest, retry = 0, min(2 * retry, _LONGEST_RETRY)
            if self._woken.wait(rest):
                self._woken.clear()
        if self._finish:
            self._finish()
