"""One stream whose feeds this instance watches: when to survey them, and doing so."""

import logging
import time
from concurrent.futures import Future
from dataclasses import replace

from episcan.connectors.store.counts import read_arrivals
from episcan.connectors.store.database import StoreUnavailableError
from episcan.connectors.store.leases import Lease, LeaseLostError
from episcan.daemon.analysis.bulk import Hold
from episcan.daemon.analysis.cubes import LiveStream, Moment
from episcan.daemon.analysis.pulse import Pulse
from episcan.daemon.analysis.runner import Shared
from episcan.daemon.notices.commit import commit
from episcan.daemon.notices.survey import survey
from episcan.daemon.runtime.workers import describe, log_failure
from episcan.engine.data import Counts
from episcan.engine.data.delay import learn_delay

_SHARE = 0.05  # of a core, the most that one stream's surveys take
_LONGEST_REST = 10.0  # seconds; the first survey may have had to compile
_RETRY_SECONDS, _ERROR_RETRY_SECONDS = 2.0, 30.0  # after an outage, and after any other failure

log = logging.getLogger(__name__)


class Watch:
    """The scheduler's thread calls `tick`, which hands the work to a pool. It lives as long as its lease."""

    def __init__(self, lease: Lease, stream: LiveStream, shared: Shared, pulse: Pulse) -> None:
        self.lease, self._stream, self._shared = lease, stream, shared
        self._analyses = shared.setup.config.analyses_of(stream.setup.name).values()
        self._hold = Hold(stream.setup.settings)
        self._running: Future[None] | None = None
        self._surveyed: Moment | None = None
        self._waiting_since: float | None = None
        self._next = 0.0
        self._dropped = False
        self._pulse = pulse

    def drop(self) -> None:
        """Stop all work: the lease is gone, or the service is ending."""
        self._dropped = True

    def tick(self, *, loading: bool, behind: bool) -> None:
        """Start a survey if one is due. While the service is `behind` Kafka, any source may look quiet."""
        now, settings = time.monotonic(), self._stream.setup.settings
        self._hold.note(now, loading)
        if self._stream.moment == self._surveyed or now < self._next or (self._running and not self._running.done()):
            return
        if self._waiting_since is None:
            self._waiting_since = now
        if behind or (loading and not self._hold.overdue(now)):
            return
        paused, waited = now - self._stream.pace.changed_at, now - self._waiting_since
        if paused >= settings.settle_pause or waited >= settings.max_delay:
            self._waiting_since = None
            self._running = self._shared.surveys.submit(self._attempt, self._hold.take_overdue(now))

    def _attempt(self, overdue: bool) -> None:
        began, name = time.monotonic(), self._stream.setup.name
        try:
            with self._pulse.working():
                self._survey(overdue)
            self._pulse.finish()
            rest = min((time.monotonic() - began) / _SHARE, _LONGEST_REST)
        except LeaseLostError:
            log.warning("another instance took the stream's notices", extra={"stream": name})
            rest = _ERROR_RETRY_SECONDS
        except Exception as error:
            log_failure("looking for faults of the feed", error, stream=name)
            self._pulse.fail(describe(error))
            rest = _RETRY_SECONDS if isinstance(error, StoreUnavailableError) else _ERROR_RETRY_SECONDS
        self._next = time.monotonic() + rest

    def _survey(self, overdue: bool) -> None:
        shared, stream = self._shared, self._stream.setup
        self._hold.snapshot(time.monotonic())
        moment, counts = self._stream.everything()
        if counts is not None and not self._dropped:
            filling = max(min((each.lag for each in self._analyses), default=0), 1)
            found = survey(stream.map, self._allowing_for_delay(counts), filling, stream.settings.quiet_after)
            if self._dropped or (not overdue and self._hold.doubts_snapshot(outdated=moment != self._stream.moment)):
                self._hold.prolong()
                return
            for notice in commit(shared.database, shared.setup.config, stream, self.lease, found):
                shared.metrics.notices.labels(stream.name, notice.kind, notice.event).inc()
                shared.alerted()
        self._surveyed = moment
        self._hold.release()

    def _allowing_for_delay(self, counts: Counts) -> Counts:
        if not any(each.adjust_delay for each in self._analyses):
            return counts
        stream, present = self._stream.setup, counts.first + counts.periods - 1
        with self._shared.database.reading() as connection:
            arrivals = read_arrivals(connection, stream.name, stream.map, counts.first, present)
        delay = learn_delay(arrivals, len(stream.map), present)
        return replace(counts, reported=delay.reported(counts.first, counts.periods, so_far=False))
