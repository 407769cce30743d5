"""Running blocks of replicates on threads or remote workers, with progress and a way to stop."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from queue import Empty, SimpleQueue
from typing import Any, Protocol, TypeVar

from episcan.engine.kernels.records import LANES

Outcome = TypeVar("Outcome")
Part = TypeVar("Part")

Progress = Callable[[str, int, int], None]
"""Called with a stage, the replicates done and their number, several times a second. It may raise to stop the scan."""

_BLOCK_BYTES = 800_000_000  # a block's cubes; larger data get fewer lanes a block
_HEARTBEAT = 0.1  # seconds between calls of `Progress`, which bounds how long Ctrl-C waits

_running = threading.local()


class Executor(Protocol):
    """Somewhere to run blocks. Leaving the context abandons those that are unfinished."""

    def __call__(
        self, job: Callable[[range], Any], blocks: Sequence[range], /
    ) -> AbstractContextManager[Sequence[Future[Any]]]: ...


def checkpoint() -> None:
    """A long job calls this now and then. It raises once the job's result is no longer wanted."""
    stop = getattr(_running, "stop", None)
    if stop is not None and stop.is_set():
        raise CancelledError


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def share_out(job: Callable[[Part], None], parts: Sequence[Part], threads: int | None) -> None:
    """Do each part on this machine's threads. One or two parts are not worth starting any."""
    if len(parts) <= 2 or (threads or _cores()) == 1:
        for part in parts:
            job(part)
        return
    pool = ThreadPoolExecutor(threads or _cores(), "part")
    try:
        list(pool.map(job, parts))
    finally:
        pool.shutdown(cancel_futures=True)


def on_threads(threads: int | None) -> Executor:
    """Run blocks on that many threads, or on one for each core that this process may use."""

    @contextmanager
    def execute(job: Callable[[range], Any], blocks: Sequence[range], /) -> Any:
        stop = threading.Event()
        pool = ThreadPoolExecutor(threads or _cores(), "scan", initializer=setattr, initargs=(_running, "stop", stop))
        try:
            yield [pool.submit(job, block) for block in blocks]
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)

    return execute


def run_blocks(
    job: Callable[[range], Sequence[Outcome]],
    replicates: int,
    executor: Executor,
    *,
    stage: str,
    progress: Progress | None = None,
    bytes_each: int = 1,
    most: int = LANES,
) -> list[Outcome]:
    """One outcome for each replicate, in order. `job` takes a block of at `most` so many replicate numbers."""
    size = min(max(_BLOCK_BYTES // bytes_each, 1), most)
    blocks = [range(first, min(first + size, replicates)) for first in range(0, replicates, size)]
    with executor(job, blocks) as futures:
        # Not `futures.wait`: it locks each future in turn, and Ctrl-C amid that would leave the workers locked out.
        finished: SimpleQueue[Future[Any]] = SimpleQueue()
        for future in futures:
            future.add_done_callback(finished.put)
        pending, done = len(futures), 0
        while pending:
            if progress:
                progress(stage, done, replicates)
            try:
                future = finished.get(timeout=_HEARTBEAT)
            except Empty:
                continue
            pending, done = pending - 1, done + len(future.result())
        if progress:
            progress(stage, done, replicates)
        return [outcome for future in futures for outcome in future.result()]
