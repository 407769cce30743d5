"""The first commit: messages in, and counts, rejections and Kafka positions out, in one transaction."""

import time
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import repeat

import msgspec
import sqlalchemy as sa

from episcan.connectors.kafka.reader import Stretch
from episcan.connectors.messages.formats import HeldError
from episcan.connectors.messages.pipelines.router import Outcome, Reading, Router
from episcan.connectors.messages.reports import Rejection, Report
from episcan.connectors.store import exports, positions, receipts, rejections
from episcan.connectors.store.counts import register_stream
from episcan.connectors.store.database import Database
from episcan.connectors.store.rejections import Rejected
from episcan.daemon.ingest.outcomes import MENDABLE, RETRIED, Origin, Tally, apply_outcomes, record_rejections
from episcan.daemon.notices.files import end_faults
from episcan.daemon.queries.counts import find_stream
from episcan.daemon.runtime.metrics import Metrics
from episcan.daemon.runtime.setup import Setup

_REPROCESS_AT_ONCE = 500


class Refusal(msgspec.Struct, frozen=True):
    """One rejected report of a batch, by its place in the list."""

    index: int
    reason: str
    detail: str


class Receipt(msgspec.Struct, frozen=True):
    """The answer to a batch."""

    accepted: int
    rejected: list[Refusal]


@dataclass(frozen=True)
class Ingest:
    """Counts reports from any thread. `committed` is called after each commit."""

    database: Database
    setup: Callable[[], Setup]
    metrics: Metrics
    committed: Callable[[], None] = lambda: None

    def from_kafka(self, stretches: Sequence[Stretch]) -> bool:
        """Count records exactly once. False when a stretch did not fit the stored position, and must be read again.

        Raises:
            HeldError: Once all else is committed, if some record cannot be read yet.
        """
        setup, now = self.setup(), time.time()
        stretches = sorted(stretches, key=lambda stretch: (stretch.topic, stretch.partition))
        router = _router(setup, now)
        readings = [router.read(stretch.values, stretch.keys, stretch.topic) for stretch in stretches]
        outcomes: list[Outcome] = []
        sources: list[tuple[Stretch, int]] = []
        fitted, skipped = True, 0
        with self.database.writing() as connection:
            for stretch, reading in zip(stretches, readings, strict=True):
                # 1. Lock the partition's position, and drop the records that any instance has already counted.
                stored = positions.read_position(connection, stretch.topic, stretch.partition, lock=True)
                if stored is None or stored.generation != stretch.generation or stored.next_offset < stretch.start:
                    fitted = False
                    continue
                first, end = bisect_left(stretch.marks, (stored.next_offset,)), reading.messages
                if first < end:
                    # 2. Move the position past the rest, or up to one that is held.
                    positions.advance(
                        connection, stored, stretch.marks[first:end], stretch.lag + len(stretch.marks) - end
                    )
                    new = bisect_left(reading.places, first)
                    outcomes += reading.outcomes[new:]
                    sources += zip(repeat(stretch), reading.places[new:])
                    skipped += len(reading.skipped) - bisect_left(reading.skipped, first)

            def origin(index: int) -> Origin:
                stretch, at = sources[index]
                where = f"{stretch.topic}/{stretch.partition}/{stretch.marks[at][0]}"
                return stretch.values[at], stretch.keys[at] if stretch.keys else None, where

            # 3. Apply the reports. 4. Keep the rejections, and queue them for their topic. 5. Commit.
            tally = apply_outcomes(connection, setup, outcomes, readings, now)
            record_rejections(connection, setup, tally, origin, now)
        self._count(tally, skipped)
        held = {(s.topic, s.partition): each.held for s, each in zip(stretches, readings, strict=True) if each.held}
        if held:
            raise HeldError(str(next(iter(held.values()))), frozenset(held))
        return fitted

    def from_http(self, payloads: Sequence[bytes], idempotency_key: str | None = None, stream: str = "") -> Receipt:
        """Count a batch, which may be all for one `stream`.

        A second batch with the same key gets the first one's receipt, and changes nothing.
        """
        setup, now = self.setup(), time.time()
        reading = _router(setup, now).read(payloads, only=stream and find_stream(setup, stream).name)
        if reading.held:
            raise reading.held
        with self.database.writing() as connection:
            if idempotency_key:
                body = b"\n".join([stream.encode(), *payloads] if stream else payloads)
                if earlier := receipts.claim(connection, idempotency_key, body, now):
                    return msgspec.json.decode(earlier, type=Receipt)
            tally = apply_outcomes(connection, setup, reading.outcomes, [reading], now)
            record_rejections(
                connection, setup, tally, lambda index: (payloads[reading.places[index]], None, "http"), now
            )
            refusals = [
                Refusal(reading.places[index], each.reason, each.detail) for index, each in tally.refused.items()
            ]
            receipt = Receipt(len(payloads) - len({each.index for each in refusals}), refusals)
            if idempotency_key:
                receipts.keep_answer(connection, idempotency_key, msgspec.json.encode(receipt))
        self._count(tally, len(reading.skipped))
        return receipt

    def reprocess(self) -> tuple[int, int]:
        """Try the stored rejections again under the current settings. Gives how many were counted, and how many not.

        Each is counted and removed in one transaction. It never replaces a report of its own revision that was
        accepted meanwhile, as that one arrived later.

        Raises:
            HeldError: If one cannot be read yet. Those before it may have been counted.
        """
        setup, after, counted, left = self.setup(), 0, 0, 0
        with self.database.reading() as connection:
            last = rejections.last_id(connection)
        while after < last:
            with self.database.reading() as connection:
                stored = rejections.read_rejected(connection, after, _REPROCESS_AT_ONCE, RETRIED)
            # Outside the transaction, as a schema may have to be fetched.
            again = {id: _read_again(setup, each) for id, each in stored.items() if id <= last}
            with self.database.writing() as connection:
                still_there = sorted(rejections.lock(connection, again))
                ids = [id for id in still_there for _ in again[id].outcomes]
                outcomes = [each for id in still_there for each in again[id].outcomes]
                arrived = [stored[id].received for id in ids]
                tally = apply_outcomes(connection, setup, outcomes, again.values(), time.time(), arrived)
                used, unmended = _settle(connection, {id: stored[id] for id in still_there}, ids, outcomes)
            after, counted, left = max(stored, default=last), counted + used, left + unmended
            self._count(Tally(tally.accepted, {}))
        return counted, left

    def _count(self, tally: Tally, skipped: int = 0) -> None:
        for stream, reports in tally.accepted.items():
            self.metrics.reports.labels(stream).inc(reports)
        for reason, refused in Counter(each.reason for each in tally.refused.values()).items():
            self.metrics.rejections.labels(reason).inc(refused)
        self.metrics.skipped.inc(skipped)
        self.committed()


def register(database: Database, setup: Setup) -> None:
    """Check the settings against the store, and give each stream its row."""
    with database.writing() as connection:
        for name, stream in sorted(setup.streams.items()):
            register_stream(connection, name, stream.settings, stream.map)
            if stream.settings.inbox is None and exports.last_filed(connection, name) is not None:
                exports.note_filed(connection, name, None)
                list(end_faults(connection, setup.config, stream, time.time()))


def _router(setup: Setup, now: float) -> Router:
    return Router(setup.routes, {name: stream.rules for name, stream in setup.streams.items()}, now)


def _read_again(setup: Setup, stored: Rejected) -> Reading:
    """A message that was refused for one stream has had its turn with the others."""
    if stored.stream and stored.stream not in setup.streams:
        return Reading([Rejection("unknown_stream", stored.detail)])
    payload = stored.payload or (None if stored.key else b"")
    reading = _router(setup, stored.received).read([payload], [stored.key], stored.topic, stored.stream)
    if reading.held:
        raise reading.held
    return reading


def _settle(
    connection: sa.Connection, stored: dict[int, Rejected], ids: Sequence[int], outcomes: Sequence[Outcome]
) -> tuple[int, int]:
    """Forget the rejections that are mended, and say how many were, and how many may yet be."""
    refused: dict[int, list[Rejection]] = defaultdict(list)
    for id, outcome in zip(ids, outcomes, strict=True):
        if isinstance(outcome, Rejection):
            refused[id].append(outcome)
    # A message that no stream could read may now have counted in some. Only the others may see it again.
    split = sorted({id for id, each in zip(ids, outcomes, strict=True) if isinstance(each, Report) and id in refused})
    rejections.forget(connection, {id: each for id, each in stored.items() if id not in refused or id in split})
    anew = (replace(stored[id], stream=e.stream, reason=e.reason, detail=e.detail) for id in split for e in refused[id])
    rejections.keep(connection, list(anew))
    left = sum(stored[id].reason in MENDABLE or found[0].mendable for id, found in refused.items())
    return len(stored) - len(refused), left
