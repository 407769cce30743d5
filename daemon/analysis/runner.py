"""One analysis that this instance owns: when to rescore it, when to settle it, and doing both."""

import hashlib
import logging
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

from episcan.connectors.store import leases, results
from episcan.connectors.store.counts import read_arrivals
from episcan.connectors.store.database import Database, StoreUnavailableError
from episcan.connectors.store.leases import Lease, LeaseLostError
from episcan.daemon.analysis.analyser import Analyser, Snapshot
from episcan.daemon.analysis.bulk import Hold
from episcan.daemon.analysis.cubes import LiveStream, Moment
from episcan.daemon.analysis.pulse import Pulse
from episcan.daemon.runtime.metrics import Metrics
from episcan.daemon.runtime.setup import Setup
from episcan.daemon.runtime.workers import describe, give_way, log_failure, release_memory
from episcan.daemon.signals import commit
from episcan.daemon.signals.decide import could_change
from episcan.engine import zones
from episcan.engine.data.delay import Arrivals
from episcan.engine.errors import InputError
from episcan.engine.replicates import Executor

SLOW_SECONDS = 5.0  # an analysis that takes longer queues apart, so that it never holds up a quick one
_GATHER_SECONDS = 0.2  # the pause that lets one sender's batch arrive whole before an urgent settle
_LONGEST_GATHER = 1.0  # how long an urgent settle waits for that pause
_RESCORE_SHARE = 0.2  # of a core, the most that one analysis spends on provisional results
_RETRY_SECONDS = 2.0  # after an outage
_ERROR_RETRY_SECONDS = 30.0  # after any other failure, unless new data come first
_HALF_FILLED = "Reports were still arriving in bulk when this was computed, so the counts may be incomplete."

log = logging.getLogger(__name__)


class Queues:
    """Where one class of analyses waits. Each queue is served in order, so none starves."""

    def __init__(self, name: str) -> None:
        # A settle uses every core itself. A second beside it fills the gaps, and more would only share the time.
        self.settling = ThreadPoolExecutor(2, f"{name}-settle", initializer=give_way)
        self.rescoring = ThreadPoolExecutor(2, f"{name}-rescore")

    def close(self) -> None:
        """Drop what waits, and wait for what runs."""
        for pool in (self.rescoring, self.settling):
            pool.shutdown(cancel_futures=True)


@dataclass(frozen=True)
class Shared:
    """What all analyses and watches of an instance use."""

    setup: Setup
    database: Database
    metrics: Metrics
    executor: Executor | None
    quick: Queues
    slow: Queues
    surveys: ThreadPoolExecutor
    wake: Callable[[], None]
    alerted: Callable[[], None]


class OwnedAnalysis:
    """The scheduler's thread calls `tick`, which hands the work to the pools. It lives as long as its lease."""

    def __init__(self, name: str, lease: Lease, stream: LiveStream, shared: Shared, pulse: Pulse) -> None:
        self.name, self.lease, self._stream, self._shared = name, lease, stream, shared
        self._settings = shared.setup.config.analyses[name]
        self._detector: Analyser | None = None
        self._rescoring: Future[None] | None = None
        self._settling: Future[None] | None = None
        self._writing = threading.RLock()  # orders this analysis's commits, and guards its detector's creation
        self._dropped = False
        self._slow = not zones.load(self._settings.scan.zones).quick

        self._settled: Moment | None = None
        self._settled_digest = b""
        self._rescored: Moment | None = None
        self._next_rescore = 0.0
        self._urgent = True
        self._full_run = False
        self._recheck_at = math.inf  # Unix time at which a rate-limited update may go out
        self._failed: tuple[Moment, float] | None = None
        self._waiting: tuple[float, float] | None = None  # since when there are unsettled data: monotonic and Unix
        self._hold = Hold(stream.setup.settings)
        self._status = ("", "")
        self._pulse = pulse

    def drop(self) -> None:
        """Stop all work: the lease is gone, or the service is ending."""
        self._dropped = True

    def run_in_full(self) -> None:
        """Settle again from nothing, though no data have changed."""
        self._full_run = True

    def tick(self, hold: str | None) -> bool:
        """Start whatever is due. `hold` says why the cube may be half filled. True while something is pending."""
        moment, now, settings = self._stream.moment, time.monotonic(), self._stream.setup.settings
        self._hold.note(now, bool(hold))
        if moment == self._settled and not self._full_run and time.time() < self._recheck_at:
            self._waiting = None
            self._hold.release()
            self._pulse.finish()
            return False
        if self._failed and self._failed[0] == moment and now < self._failed[1]:
            return False
        if self._waiting is None:
            reported = self._settled is not None and moment.version != self._settled.version
            self._waiting = now, self._stream.received if reported else time.time()

        queues = self._shared.slow if self._slow else self._shared.quick
        if moment not in (self._rescored, self._settled) and _idle(self._rescoring) and now >= self._next_rescore:
            self._rescoring = queues.rescoring.submit(self._attempt, moment, partial(self._rescore, hold))
        if not _idle(self._settling):
            return True
        if hold and not self._hold.overdue(now):
            return True
        waited, paused = now - self._waiting[0], now - self._stream.pace.changed_at
        urgent = self._urgent and (paused >= _GATHER_SECONDS or waited >= _LONGEST_GATHER)
        if urgent or paused >= settings.settle_pause or waited >= settings.max_delay:
            caused, self._waiting, self._urgent = self._waiting[1], None, False
            settle = partial(self._settle, caused, self._hold.take_overdue(now))
            self._settling = queues.settling.submit(self._attempt, moment, settle)
        return True

    def _attempt(self, moment: Moment, work: Callable[[], None]) -> None:
        try:
            try:
                with self._pulse.working():
                    self._progress()
                    work()
                return
            except (CancelledError, StoreUnavailableError, LeaseLostError):
                raise
            except InputError as error:
                log.error("the analysis cannot run: %s", error, extra={"analysis": self.name})
                detail = str(error)
            except Exception as error:
                log_failure("the analysis", error, analysis=self.name)
                detail = describe(error)
                self._detector = None  # whatever state it is in
            self._pulse.fail(detail)
            self._failed = moment, time.monotonic() + _ERROR_RETRY_SECONDS
            self._write("error", detail)
        except CancelledError:
            pass
        except LeaseLostError:
            log.warning("another instance took the analysis; this result is dropped", extra={"analysis": self.name})
            self._pulse.fail("its lease is lost")
            self.drop()
        except StoreUnavailableError as error:
            log_failure("the analysis", error, analysis=self.name)
            self._pulse.fail(describe(error))
            self._failed, self._settled_digest = (moment, time.monotonic() + _RETRY_SECONDS), b""
        finally:
            self._shared.wake()

    def _progress(self, *reached: object) -> None:
        self._pulse.beat(reached)
        if self._dropped:
            raise CancelledError

    def _write(self, status: str, detail: str = "", **columns: Any) -> None:
        with self._writing:
            if columns or (status, detail) != self._status:
                with self._shared.database.writing() as connection:
                    leases.hold(connection, self.lease)
                    results.write_analysis(connection, self.name, status, detail, **columns)
                self._status = status, detail

    def _arrivals(self, first: int, last: int) -> Arrivals:
        with self._shared.database.reading() as connection:
            return read_arrivals(connection, self._stream.setup.name, self._stream.setup.map, first, last)

    def _snapshot(self) -> tuple[Moment, Snapshot | None, bytes]:
        """The history now, and a digest that is equal only for equal input."""
        moment, counts = self._stream.counts(self._settings)
        if counts is None or moment.present is None:
            period = self._stream.setup.settings.period
            have, need = len(self._stream.history(self._settings)), self._settings.least_periods(period)
            with self._writing:
                self._write("warming_up", f"{have} of the {need} {period.noun}s of history that it needs")
                self._settled, self._settled_digest, self._full_run, self._recheck_at = moment, b"", False, math.inf
            return moment, None, b""
        version = moment.version if self._settings.adjust_delay else None
        digest = hashlib.sha1(repr((counts.start, counts.strata, version)).encode(), usedforsecurity=False)
        for layer in (counts.cases, counts.controls, counts.expected):
            digest.update(b"-" if layer is None else layer.data)
        if sources := counts.sources:
            digest.update(repr(sources.names).encode())
            for column in (sources.source, sources.period, sources.area, sources.cases):
                digest.update(column.tobytes())
        arrivals = partial(self._arrivals, counts.first, counts.first + counts.periods - 1)
        return moment, Snapshot(counts, moment.present, arrivals), digest.digest()

    def _current_detector(self, *, fresh: bool = False) -> Analyser:
        with self._writing:
            if self._detector is None or fresh:
                with self._shared.database.reading() as connection:
                    state = results.stored(connection, self.name, "state")
                self._detector = Analyser(self._settings, self._stream.setup.map, state, self._shared.executor)
            return self._detector

    def _unchanged(self, moment: Moment, digest: bytes) -> bool:
        """Reports outside the history leave the settled result as it is. Then only its version moves."""
        with self._writing:
            if digest != self._settled_digest:
                return False
            self._write("settled", version=moment.version, provisional=None)
            self._settled = moment
            return True

    def _rescore(self, hold: str | None) -> None:
        began, settled_before = time.monotonic(), self._settled
        moment, snapshot, digest = self._snapshot()
        self._rescored = moment
        if snapshot is None or moment == self._settled or (_idle(self._settling) and self._unchanged(moment, digest)):
            return
        status = ("loading", hold) if hold else ("updating", "")
        result = self._current_detector().rescore(snapshot)
        with self._shared.database.reading() as connection:
            known = commit.open_signals(connection, self.name)
        with self._writing:
            if self._settled is settled_before:  # else a settle has been stored meanwhile, and may be newer
                self._write(*status, provisional=results.pack(result))
            self._urgent |= could_change(known, result, commit.rules_of(self._shared.setup, self.name))
        took = time.monotonic() - began
        self._next_rescore = began + min(took / _RESCORE_SHARE, took + _LONGEST_GATHER)
        self._shared.metrics.analysis_seconds.labels(self.name, "provisional").observe(took)

    def _half_filled(self, snapshot: Moment) -> bool:
        return self._hold.doubts_snapshot(outdated=snapshot != self._stream.moment)

    def _settle(self, caused: float, overdue: bool) -> None:
        shared, began = self._shared, time.monotonic()
        self._hold.snapshot(began)
        moment, snapshot, digest = self._snapshot()
        full_run, recheck = self._full_run, time.time() >= self._recheck_at
        if snapshot is None or (not (full_run or recheck) and self._unchanged(moment, digest)):
            self._hold.release()
            return
        detector = self._current_detector(fresh=full_run)
        result = detector.settle(snapshot, self._progress)
        conclusion = commit.conclude(
            shared.database,
            shared.setup,
            self.name,
            snapshot.counts,
            result,
            lambda areas: detector.intensity(snapshot, areas, self._progress),
            [_HALF_FILLED] if overdue and self._half_filled(moment) else [],
        )
        took = time.monotonic() - began
        self._slow = took > SLOW_SECONDS
        if not overdue and self._half_filled(moment):
            self._hold.prolong()
            self._detector = None if detector.state() else detector
            return
        with self._writing:
            self._progress()
            commit.commit(
                shared.database,
                shared.setup,
                self.name,
                self.lease,
                conclusion,
                version=moment.version,
                state=detector.state(),
                caused=caused,
            )
            self._settled, self._settled_digest = moment, digest
            self._hold.release()
            self._status = "settled", ""
            self._failed = None
            self._pulse.finish()
            if full_run:  # else one that was asked for during this settle is still due
                self._full_run = False
            if moment != self._stream.moment:
                self._rescored = None  # the commit cleared a provisional result that was newer
        decisions = [draft.decision for draft in conclusion.drafts]
        self._recheck_at = min((each.held_until for each in decisions if each.held_until), default=math.inf)
        shared.metrics.analysis_seconds.labels(self.name, "settled").observe(took)
        for event in filter(None, (each.event for each in decisions)):
            shared.metrics.alerts.labels(self.name, event).inc()
        shared.alerted()
        log.info("settled", extra={"analysis": self.name, "end": result.end, "seconds": round(took, 3)})
        release_memory()


def _idle(future: Future[None] | None) -> bool:
    return future is None or future.done()
