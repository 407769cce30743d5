"""The service: its parts, how they start and stop, and reloading the settings."""

import logging
import socket
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Self

import uvicorn

from episcan.config.connections import Http
from episcan.connectors.dask import reconnecting
from episcan.connectors.store.counts import stream_states
from episcan.connectors.store.database import StoreUnavailableError
from episcan.connectors.store.leases import Lease
from episcan.daemon.analysis.scheduler import Scheduler
from episcan.daemon.app import build_app
from episcan.daemon.delivery.channels import channels
from episcan.daemon.delivery.courier import Courier
from episcan.daemon.ingest.commit import Ingest, register
from episcan.daemon.ingest.consumer import Consumer
from episcan.daemon.ingest.inbox import inboxes
from episcan.daemon.queries.counts import opened
from episcan.daemon.queries.gauges import StoreGauges
from episcan.daemon.queries.status import View
from episcan.daemon.runtime.exposure import open_door
from episcan.daemon.runtime.metrics import Metrics
from episcan.daemon.runtime.ownership import Ownership, recipients
from episcan.daemon.runtime.parts import Part, Post
from episcan.daemon.runtime.setup import Setup, load_setup
from episcan.daemon.runtime.workers import Worker
from episcan.daemon.watchdog.heartbeat import Heartbeat
from episcan.daemon.watchdog.parts import Backlogs, Delivery, Folder, Leases
from episcan.daemon.watchdog.watchdog import Watchdog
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
        self._posts: list[Post[Part]] = []
        self._couriers: list[Post[Delivery]] = []
        self._scheduler: Post[Scheduler] | None = None
        self._consumer: Post[Consumer] | None = None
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
            leases = Post(lambda: Leases(self._ownership, database))
            stack.enter_context(self._running(leases))
            self._consumer = Post(partial(Consumer, config.kafka, self.ingest)) if config.kafka else None
            self._crew = stack.enter_context(ExitStack())
            self._start_crew()
            if self._consumer:
                stack.enter_context(self._running(self._consumer))
            stack.enter_context(self._watching(leases))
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
        setup, database = self.setup, self._database
        self.metrics.start_series(setup)
        if door := open_door(setup.config.http):
            log.warning("%s", door)
        backlogs = Backlogs(database)

        def delivery(name: str) -> Delivery:
            courier = Courier(name, channels(setup.config)[name], database, self.metrics, self._held)
            return Delivery(name, courier.worker, setup.config, backlogs, self._held)

        def scheduler() -> Scheduler:
            return Scheduler(
                setup,
                database,
                self.metrics,
                held=self._held,
                catching_up=self._catching_up,
                alerted=self._wake_couriers,
                executor=reconnecting(setup.config.dask.scheduler) if setup.config.dask else None,
            )

        self._couriers = [Post(partial(delivery, name)) for name in recipients(setup.config)]
        self._crew.enter_context(self._running(*self._couriers))
        self._scheduler = Post(scheduler)
        self._crew.enter_context(self._running(self._scheduler))
        watching = inboxes(setup, self.ingest, self._held, self._wake_couriers)
        self._crew.enter_context(self._running(*(Post(partial(Folder, worker)) for worker in watching)))

    @contextmanager
    def _running(self, *posts: Post[Part]) -> Iterator[None]:
        self._posts = [*self._posts, *posts]
        for post in posts:
            post.start()
        try:
            yield
        finally:
            self._posts = [post for post in self._posts if post not in posts]
            for post in posts:
                post.stop()
            _join([worker for post in posts for worker in post.part.workers])

    @contextmanager
    def _watching(self, leases: Post[Leases]) -> Iterator[None]:
        self._watchdog = watchdog = Watchdog(
            self._database,
            lambda: self.setup,
            self.metrics,
            store=leases,
            posts=lambda: [post for post in self._posts if post is not leases],
            noticed=self._wake_couriers,
        )
        self.metrics.registry.register(watchdog)
        heartbeat = Heartbeat(lambda: self.setup.config.watchdog, lambda: watchdog.all_well() and not self._unready())
        workers = [watchdog.worker, Worker("the heartbeat", heartbeat.step)]
        for worker in workers:
            worker.start()
        try:
            yield
        finally:
            for worker in workers:
                worker.stop()
            _join([watchdog.worker])

    @contextmanager
    def _serving(self, listener: socket.socket) -> Iterator[None]:
        self.url = self.setup.config.http.local_url.rpartition(":")[0] + f":{listener.getsockname()[1]}"
        app = build_app(self.view, self.ingest, self._unhealthy, self._unready, self._watchdog.stalled)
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

    def _held(self) -> Mapping[str, Lease]:
        return self._ownership.held

    def _committed(self) -> None:
        if self._scheduler:
            self._scheduler.wake()

    def _wake_couriers(self) -> None:
        for courier in self._couriers:
            courier.wake()

    def _catching_up(self) -> bool:
        joining = self._consumer is not None and not self._consumer.part.positioned
        return joining and time.monotonic() - self._started < _JOIN_SECONDS

    def _unhealthy(self) -> list[str]:
        return self._ended() + self._watchdog.stalled(own=True)

    def _ended(self) -> list[str]:
        workers = [self._watchdog.worker, *(worker for post in self._posts for worker in post.part.workers)]
        return [f"the thread for {worker.name} has ended" for worker in workers if not worker.alive]

    def _unready(self) -> list[str]:
        try:
            with self._database.reading() as connection:
                stream_states(connection)
        except StoreUnavailableError as error:
            return [error.summary]
        if failure := self._database.write_failure:
            return [failure]
        return self._ended() if self._scheduler and self._scheduler.part.loaded else ["the counts are loading"]


def _join(workers: Sequence[Worker]) -> None:
    deadline = time.monotonic() + STOP_SECONDS
    for worker in workers:
        worker.join(deadline - time.monotonic())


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
