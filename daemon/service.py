"""The service: its parts, how they start and stop, and reloading the settings."""

import logging
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Self

import uvicorn

from episcan.config.connections import Http
from episcan.connectors.dask import reconnecting
from episcan.connectors.store.counts import stream_states
from episcan.connectors.store.database import StoreUnavailableError
from episcan.daemon.analysis.scheduler import Scheduler
from episcan.daemon.app import build_app
from episcan.daemon.delivery.courier import Courier, channels
from episcan.daemon.ingest.commit import Ingest, register
from episcan.daemon.ingest.consumer import Consumer
from episcan.daemon.ingest.inbox import inboxes
from episcan.daemon.queries.counts import opened
from episcan.daemon.queries.gauges import StoreGauges
from episcan.daemon.queries.status import View
from episcan.daemon.runtime.metrics import Metrics
from episcan.daemon.runtime.ownership import Ownership
from episcan.daemon.runtime.setup import Setup, load_setup
from episcan.daemon.runtime.workers import Worker
from episcan.engine.errors import InputError

STOP_SECONDS = 8  # for each stage of a shutdown; what is unfinished by then is safe to abandon, as after a crash
_JOIN_SECONDS = 15  # how long alerts wait, after a start, to learn whether Kafka holds a backlog

log = logging.getLogger(__name__)


class Service:
    """Runs from entering its context to leaving it."""

    def __init__(self, settings: Path) -> None:
        self._path = settings
        self.setup = load_setup(settings)
        self.metrics = Metrics()
        self._workers: list[Worker] = []
        self._couriers: list[Courier] = []
        self._scheduler: Scheduler | None = None
        self._consumer: Consumer | None = None
        self._started = time.monotonic()

    def __enter__(self) -> Self:
        config = self.setup.config
        with ExitStack() as stack:
            self._database = database = stack.enter_context(opened(config.store))
            stack.enter_context(database.exclusive())
            listener = stack.enter_context(_listen(config.http))
            database.migrate()
            register(database, self.setup)
            self.view = View(database, lambda: self.setup)
            self.ingest = Ingest(database, lambda: self.setup, self.metrics, self._committed)
            self.metrics.registry.register(StoreGauges(self.view))
            self.metrics.kafka_up.set(config.kafka is None)

            self._ownership = Ownership(database, lambda: self.setup.config)
            self._ownership.release()
            self._ownership.renew()
            stack.callback(self._release)
            stack.enter_context(self._running(Worker("renewing leases", self._ownership.renew)))
            self._consumer = Consumer(config.kafka, self.ingest) if config.kafka else None
            self._crew = stack.enter_context(ExitStack())
            self._start_crew()
            if self._consumer:
                stack.enter_context(self._running(Worker("reading Kafka", self._consumer.step, self._consumer.close)))
            stack.enter_context(self._serving(listener))
            self._stack = stack.pop_all()
        log.info("started", extra={"url": self.url, "instance": self._ownership.instance, "store": database.name})
        return self

    def __exit__(self, *_: object) -> None:
        """Stop taking reports, then analysing, then delivering, and last give up the leases."""
        self._stack.close()
        log.info("stopped")

    def reload(self) -> bool:
        """Read the settings and maps again. If anything is wrong with them, the old ones stay."""
        try:
            new = load_setup(self._path)
            for key in ("store.url", "store.lease_seconds", "kafka", "http.listen"):
                if _setting(new, key) != _setting(self.setup, key):
                    raise InputError(f"{key} cannot change while the service runs; restart it")
            register(self._database, new)
        except Exception as error:
            expected = isinstance(error, InputError | StoreUnavailableError)
            log.error("the new settings are refused, and the old ones stay: %s", error, exc_info=not expected)
            self.metrics.reload_ok.set(0)
            return False
        self._crew.close()
        self.setup = new
        with suppress(StoreUnavailableError):  # the lease worker tries again
            self._ownership.renew()
        self._start_crew()
        self.metrics.reload_ok.set(1)
        log.info("settings reloaded")
        return True

    def _start_crew(self) -> None:
        """Start the parts that a reload replaces."""
        setup, config = self.setup, self.setup.config
        self.metrics.start_series(setup)
        self._couriers = [
            Courier(name, channel, self._database, self.metrics, lambda: self._ownership.held)
            for name, channel in channels(config).items()
        ]
        self._crew.enter_context(self._running(*(courier.worker for courier in self._couriers)))
        self._scheduler = Scheduler(
            setup,
            self._database,
            self.metrics,
            held=lambda: self._ownership.held,
            catching_up=self._catching_up,
            alerted=self._wake_couriers,
            executor=reconnecting(config.dask.scheduler) if config.dask else None,
        )
        self._crew.enter_context(self._running(self._scheduler.worker))
        watching = inboxes(setup, self.ingest, lambda: self._ownership.held, self._wake_couriers)
        self._crew.enter_context(self._running(*watching))

    @contextmanager
    def _running(self, *workers: Worker) -> Iterator[None]:
        self._workers = [*self._workers, *workers]
        for worker in workers:
            worker.start()
        try:
            yield
        finally:
            deadline = time.monotonic() + STOP_SECONDS
            for worker in workers:
                worker.stop()
            for worker in workers:
                worker.join(deadline - time.monotonic())
            self._workers = [worker for worker in self._workers if worker not in workers]

    @contextmanager
    def _serving(self, listener: socket.socket) -> Iterator[None]:
        self.url = self.setup.config.http.local_url.rpartition(":")[0] + f":{listener.getsockname()[1]}"
        app = build_app(self.view, self.ingest, self._unhealthy, self._unready)
        options = uvicorn.Config(
            app, log_config=None, access_log=False, server_header=False, timeout_graceful_shutdown=STOP_SECONDS // 2
        )
        server = uvicorn.Server(options)
        thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
        thread.start()
        try:
            yield
        finally:
            server.should_exit = True
            thread.join(STOP_SECONDS)

    def _release(self) -> None:
        with suppress(StoreUnavailableError):  # they expire by themselves
            self._ownership.release()

    def _committed(self) -> None:
        if self._scheduler:
            self._scheduler.worker.wake()

    def _wake_couriers(self) -> None:
        for courier in self._couriers:
            courier.worker.wake()

    def _catching_up(self) -> bool:
        joining = self._consumer is not None and not self._consumer.positioned
        return joining and time.monotonic() - self._started < _JOIN_SECONDS

    def _unhealthy(self) -> list[str]:
        return [f"the thread for {worker.name} has ended" for worker in self._workers if not worker.alive]

    def _unready(self) -> list[str]:
        try:
            with self._database.reading() as connection:
                stream_states(connection)
        except StoreUnavailableError:
            return ["the store is unavailable"]
        return self._unhealthy() if self._scheduler and self._scheduler.loaded else ["the counts are loading"]


def _setting(setup: Setup, key: str) -> object:
    value: object = setup.config
    for part in key.split("."):
        value = getattr(value, part)
    return value


def _listen(settings: Http) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.address[0] else socket.AF_INET
    try:
        listener = socket.create_server(settings.address, family=family)
    except OSError as error:
        raise InputError(f"cannot listen on {settings.listen}: {error.strerror}; change http.listen") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
    return listener
