"""Running blocks of replicates on a Dask cluster."""

import logging
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, InvalidStateError
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from importlib.metadata import version
from typing import Any

from episcan.engine.errors import InputError
from episcan.engine.replicates import Executor, on_threads

CONNECT_SECONDS = 10


def _run(release: str, job: Callable[[range], Any], block: range) -> Any:
    if version("episcan") != release:
        raise InputError(f"a Dask worker has episcan {version('episcan')}, and this is {release}; install the same")
    return job(block)


def _held(job: Callable[[range], Any]) -> Callable[[range], Any]:
    return job


def _settle(local: Future[Any], remote: Any) -> None:
    with suppress(InvalidStateError):
        try:
            local.set_result(remote.result())
        except BaseException as error:  # a cancelled Dask future raises one that is no Exception
            local.set_exception(error if isinstance(error, Exception) else ConnectionError(str(error)))


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    """An executor on the scheduler at `address`. A dead worker's blocks run again elsewhere, with the same draws."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a Dask scheduler needs the dask extra: pip install '.[dask]'") from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"the Dask scheduler at {address} cannot be reached: {error}") from None

    @contextmanager
    def execute(job: Callable[[range], Any], blocks: Sequence[range], /) -> Iterator[list[Future[Any]]]:
        if not client.nthreads():
            raise InputError(f"the Dask scheduler at {address} has no workers")
        # The job is a task, not scattered data, so the scheduler can make it again when its worker dies.
        held = client.submit(partial(_held, job), key=f"episcan-job-{uuid.uuid4().hex}")
        remotes = [client.submit(_run, version("episcan"), held, block, pure=False) for block in blocks]
        futures: list[Future[Any]] = [Future() for _ in blocks]
        for local, remote in zip(futures, remotes, strict=True):
            remote.add_done_callback(partial(_settle, local))
        try:
            yield futures
        finally:
            for remote in (*remotes, held):
                remote.release()

    with client:
        yield execute


def reconnecting(address: str) -> Executor:
    """An executor for the service, which must not miss an alert: with no cluster to be had, it uses local threads."""

    @contextmanager
    def execute(job: Callable[[range], Any], blocks: Sequence[range], /) -> Iterator[Sequence[Future[Any]]]:
        with ExitStack() as stack:
            try:
                futures = stack.enter_context(stack.enter_context(dask_executor(address))(job, blocks))
            except InputError as error:
                logging.getLogger(__name__).warning("%s; running on this machine", error)
                futures = stack.enter_context(on_threads(None)(job, blocks))
            yield futures

    return execute
