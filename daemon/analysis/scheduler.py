"""The loop that keeps cubes level with the store, and gives each owned analysis and watch its turn."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.cron import CronTrigger

from episcan.config.schedule import cron_trigger
from episcan.connectors.store import positions, retention
from episcan.connectors.store.counts import reported_span, stream_states
from episcan.connectors.store.database import Database, StoreUnavailableError
from episcan.connectors.store.leases import Lease
from episcan.connectors.store.outbox import NOTICES_TOPIC
from episcan.daemon.analysis.cubes import LiveStream
from episcan.daemon.analysis.pulse import Pulse
from episcan.daemon.analysis.runner import OwnedAnalysis, Queues, Shared
from episcan.daemon.analysis.watch import Watch
from episcan.daemon.runtime.metrics import Metrics
from episcan.daemon.runtime.ownership import analysis_lease, feeds_lease, recipients
from episcan.daemon.runtime.parts import Progress
from episcan.daemon.runtime.setup import Setup, StreamSetup
from episcan.daemon.runtime.workers import Worker, give_way, log_failure
from episcan.engine.errors import plural
from episcan.engine.replicates import Executor

_BUSY_TICK = 0.05  # seconds, while some analysis waits for a pause
_IDLE_TICK = 0.25  # how soon another instance's commit is noticed
_REFRESH_SHARE = 0.15  # of a core, the most spent on following a flood of reports
_PRUNE_HOURS = 6

log = logging.getLogger(__name__)


class Scheduler:
    """Runs the analyses of one `Setup`. `catching_up` says whether Kafka's backlog is still unknown."""

    def __init__(
        self,
        setup: Setup,
        database: Database,
        metrics: Metrics,
        *,
        held: Callable[[], Mapping[str, Lease]],
        catching_up: Callable[[], bool],
        alerted: Callable[[], None],
        executor: Executor | None = None,
    ) -> None:
        self._setup, self._database, self._held, self._catching_up = setup, database, held, catching_up
        self.worker = Worker("scheduling", self._tick, self._finish)
        self.workers = [self.worker]
        self.loaded = False
        """Whether the cubes of the owned analyses have been read."""
        self._streams: dict[str, LiveStream] = {}
        self._owned: dict[str, OwnedAnalysis] = {}
        self._watches: dict[str, Watch] = {}
        # By lease. They outlast an analysis or watch that is dropped, whose thread may still hang in a pool.
        self._pulses = {
            **{
                analysis_lease(name): Pulse(f"analysis {name}", each.stream)
                for name, each in setup.config.analyses.items()
            },
            **{feeds_lease(name): Pulse(f"watching the feeds of {name}", name) for name in setup.streams},
        }
        self._lags: list[positions.Lag] = []
        self._next_refresh, self._breaks = 0.0, database.breaks
        quick, slow = Queues("quick"), Queues("slow")
        surveys = ThreadPoolExecutor(1, "feeds", initializer=give_way)
        self._shared = Shared(setup, database, metrics, executor, quick, slow, surveys, self.worker.wake, alerted)

        self._clock: Any = BackgroundScheduler(timezone="UTC", job_defaults={"misfire_grace_time": None})
        for name, stream in setup.streams.items():
            if stream.rules.wall_clock:
                # Each local hour, not just midnight: a clock change can skip that, and a machine can sleep through it.
                self._clock.add_job(self._roll_over, CronTrigger(minute=0, timezone=stream.rules.timezone), [name])
        for name, analysis in setup.config.analyses.items():
            if analysis.schedule:
                trigger = cron_trigger(analysis.schedule, setup.stream_of(name).settings.timezone)
                self._clock.add_job(self._run_in_full, trigger, [name])
        self._clock.add_job(self._prune, CronTrigger(hour=f"*/{_PRUNE_HOURS}", minute=17, timezone="UTC"))
        self._clock.add_job(self._prune, "interval", [False], minutes=1)  # a flood of junk could not wait for hours
        self._clock.start()

    def progress(self) -> Iterator[Progress]:
        """Its own, and that of each analysis and watch. They share their pools, and so are rebuilt together."""
        yield replace(Progress.of(self.worker), slow=True)
        yield from (pulse.progress() for pulse in self._pulses.values())

    def _finish(self) -> None:
        self._clock.shutdown(wait=False)
        self._drop_all()
        self._shared.quick.close()
        self._shared.slow.close()
        self._shared.surveys.shutdown(cancel_futures=True)

    def _drop_all(self) -> None:
        for analysis in self._owned.values():
            analysis.drop()
        for watch in self._watches.values():
            watch.drop()

    def _roll_over(self, name: str) -> None:
        if stream := self._streams.get(name):
            stream.roll_over()
            self.worker.wake()

    def _run_in_full(self, name: str) -> None:
        if analysis := self._owned.get(name):
            self._streams[self._setup.config.analyses[name].stream].reload()
            analysis.run_in_full()
            self.worker.wake()

    def _prune(self, counts: bool = True) -> None:
        try:
            prune(self._database, self._setup, time.time(), counts=counts)
        except StoreUnavailableError as error:
            log_failure("pruning", error)

    def _follow_leases(self) -> None:
        held, analyses = self._held(), self._setup.config.analyses
        for name in self._pulses.keys() - held.keys():
            self._pulses[name].finish()
        for name, analysis in analyses.items():
            lease, owned = held.get(analysis_lease(name)), self._owned.get(name)
            if owned and owned.lease != lease:
                log.warning("no longer running the analysis", extra={"analysis": name})
                self._owned.pop(name).drop()
            if lease and name not in self._owned:
                log.info("running the analysis", extra={"analysis": name})
                self._owned[name] = OwnedAnalysis(
                    name, lease, self._live(analysis.stream), self._shared, self._pulses[lease.name]
                )
        for name in self._setup.streams:
            lease, watch = held.get(feeds_lease(name)), self._watches.get(name)
            if watch and watch.lease != lease:
                self._watches.pop(name).drop()
            if lease and name not in self._watches:
                self._watches[name] = Watch(lease, self._live(name), self._shared, self._pulses[lease.name])
        for name in set(self._streams) - {analyses[name].stream for name in self._owned} - set(self._watches):
            del self._streams[name]

    def _live(self, name: str) -> LiveStream:
        """The stream for a new analysis or watch, which must not start before the next refresh."""
        if name not in self._streams:
            self._streams[name] = LiveStream(self._setup.streams[name])
        self._next_refresh = 0.0
        return self._streams[name]

    def _behind(self, stream: StreamSetup) -> bool:
        """What an open transaction holds back is no backlog: alerts could wait for it without end."""
        return sum(each.lag for each in self._lags if each.topic in stream.topics) >= stream.settings.bulk_reports

    def _hold(self, stream: LiveStream, catching_up: bool) -> str | None:
        if catching_up:
            return "waiting to learn how many reports Kafka holds"
        if self._behind(stream.setup):
            return "a backlog of reports is being read from Kafka"
        return "reports are arriving in bulk" if stream.pace.loading(time.monotonic()) else None

    def _refresh(self) -> None:
        topics = self._setup.config.read_topics
        try:
            with self._database.reading() as connection:
                if self._breaks != self._database.breaks:
                    self._forget()
                states = stream_states(connection)
                self._lags = positions.lags(connection, topics) if topics else []
                for name, stream in self._streams.items():
                    stream.refresh(connection, states[name])
        except StoreUnavailableError:
            self._forget()
            raise

    def _forget(self) -> None:
        """After a failover the store may lack its last commits, so nothing that was read from it is kept."""
        self._drop_all()
        self._owned, self._watches, self._streams = {}, {}, {}
        self._breaks = self._database.breaks

    def _tick(self) -> float:
        self._follow_leases()
        began = time.monotonic()
        if began < self._next_refresh:
            return self._next_refresh - began
        catching_up = self._catching_up()  # before the lag is read, which it vouches for
        self._refresh()
        self.loaded = True
        self._next_refresh = began + min((time.monotonic() - began) / _REFRESH_SHARE, 1.0)
        holds = {name: self._hold(stream, catching_up) for name, stream in self._streams.items()}
        for name, watch in self._watches.items():
            behind = catching_up or self._behind(self._setup.streams[name])
            watch.tick(loading=bool(holds[name]), behind=behind)
        analyses = self._setup.config.analyses
        pending = [analysis.tick(holds[analyses[name].stream]) for name, analysis in self._owned.items()]
        return _BUSY_TICK if any(pending) else _IDLE_TICK


def prune(database: Database, setup: Setup, now: float, *, counts: bool = True) -> None:
    """Delete old records, and `counts` that have been out of every analysis's history for `retention_days`."""
    settings = setup.config.store
    for name, stream in setup.streams.items() if counts else ():
        with database.writing() as connection:
            if (present := stream.present(now, reported_span(connection, name))) is not None:
                kept = stream.depth + int(settings.retention_days * stream.settings.period.per_year / 365.25)
                retention.prune_stream(connection, name, present - kept)
    with database.writing() as connection:
        retention.prune_records(connection, now, settings.retention_days, settings.rejected_rows)
        stranded = retention.mark_stranded(connection, recipients(setup.config), now)
        dropped = retention.drop_stranded(connection, now)
        unpublished = retention.drop_unpublished_notices(connection, now)
    if unpublished:
        text = "dropped %s that the topic did not take in %d days"
        log.warning(text, plural(unpublished, "notice"), retention.NOTICE_DAYS, extra={"recipient": NOTICES_TOPIC})
    for name, depth in stranded.items():
        log.warning(
            "%s cannot be delivered: %s", plural(depth, "message"), retention.STRANDED, extra={"recipient": name}
        )
    for name, depth in dropped.items():
        text = "dropped %s, as the recipient has not been in the settings for %d days"
        log.error(text, plural(depth, "undelivered message"), retention.STRANDED_DAYS, extra={"recipient": name})
