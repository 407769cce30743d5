"""The first commit: messages in, and counts, rejections and Kafka positions out, in one transaction."""

import logging
import time
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import repeat

import msgspec
import sqlalchemy as sa

from episcan.config.pipelines import KAFKA_KEY
from episcan.connectors.kafka.reader import Stretch
from episcan.connectors.messages.exports import Balance, Part, from_parts
from episcan.connectors.messages.formats import HeldError
from episcan.connectors.messages.pipelines.records import MAX_RECORD_BYTES
from episcan.connectors.messages.pipelines.router import Outcome, Reading, Router
from episcan.connectors.messages.reports import MAX_MESSAGE_BYTES, Rejection, Report, Retraction, printable
from episcan.connectors.store import exports, outbox, positions, receipts, rejections
from episcan.connectors.store.counts import note_naming, note_tables, register_stream, stream_row
from episcan.connectors.store.database import Database
from episcan.connectors.store.ledger import apply_reports
from episcan.connectors.store.rejections import Rejected
from episcan.daemon.ingest import sync
from episcan.daemon.notices.files import end_faults
from episcan.daemon.queries.counts import find_stream
from episcan.daemon.runtime.metrics import Metrics
from episcan.daemon.runtime.setup import Setup
from episcan.engine.errors import InputError

_MENDABLE = ("unknown_area", "unknown_stream", "no_population", "too_many_strata", "unknown_schema")
"""The reasons for rejection that a change of settings or maps can mend."""
_RETRIED = (*_MENDABLE, "malformed", "invalid", "bad_date")
"""Those too that it can mend for a pipeline's messages."""

_UNKEYED = (
    "a deleted row still counts, as only its Kafka key names it, and the stream's rows have no id or another; "
    f'send the rows anew to a new stream with fields.id = "{KAFKA_KEY}"'
)
_REPROCESS_AT_ONCE = 500
_TICK = 2**-21  # seconds between the arrival times of a batch's reports, which keep its order; a float resolves this

_Origin = tuple[bytes | None, bytes | None, str]  # a message, its key, and where it came from

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Tally:
    """The reports and deletes that each stream took, and the rejections by their place among the outcomes."""

    accepted: dict[str, int]
    refused: dict[int, Rejection]
    deleted: Counter[str] = field(default_factory=Counter)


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

            def origin(index: int) -> _Origin:
                stretch, at = sources[index]
                where = f"{stretch.topic}/{stretch.partition}/{stretch.marks[at][0]}"
                return stretch.values[at], stretch.keys[at] if stretch.keys else None, where

            # 3. Apply the reports. 4. Keep the rejections, and queue them for their topic. 5. Commit.
            tally = _apply(connection, setup, outcomes, readings, now)
            _record(connection, setup, tally, origin, now)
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
            tally = _apply(connection, setup, reading.outcomes, [reading], now)
            _record(connection, setup, tally, lambda index: (payloads[reading.places[index]], None, "http"), now)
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
                stored = rejections.read_rejected(connection, after, _REPROCESS_AT_ONCE, _RETRIED)
            # Outside the transaction, as a schema may have to be fetched.
            again = {id: _read_again(setup, each) for id, each in stored.items() if id <= last}
            with self.database.writing() as connection:
                still_there = sorted(rejections.lock(connection, again))
                ids = [id for id in still_there for _ in again[id].outcomes]
                outcomes = [each for id in still_there for each in again[id].outcomes]
                arrived = [stored[id].received for id in ids]
                tally = _apply(connection, setup, outcomes, again.values(), time.time(), arrived)
                used, unmended = _settle(connection, {id: stored[id] for id in still_there}, ids, outcomes)
            after, counted, left = max(stored, default=last), counted + used, left + unmended
            self._count(_Tally(tally.accepted, {}))
        return counted, left

    def _count(self, tally: _Tally, skipped: int = 0) -> None:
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
    left = sum(stored[id].reason in _MENDABLE or found[0].mendable for id, found in refused.items())
    return len(stored) - len(refused), left


def _apply(
    connection: sa.Connection,
    setup: Setup,
    outcomes: list[Outcome],
    readings: Collection[Reading],
    now: float,
    arrived: Sequence[float] = (),
) -> _Tally:
    """Apply the reports, and turn those that the store refuses into rejections. Streams go in order of name."""
    by_stream: dict[str, dict[int, Report | Retraction]] = defaultdict(dict)
    parts: dict[int, Part] = {}
    refused: dict[int, Rejection] = {}
    retractions: Counter[str] = Counter()
    deleted: Counter[str] = Counter()
    mapped = {name for each in readings for name in each.mapped}
    unkeyed = {name for each in readings for name in each.unkeyed}
    keyed = cache(lambda name: name not in unkeyed and not stream_row(connection, name)["unkeyed"])
    for index, outcome in enumerate(outcomes):
        if isinstance(outcome, Report):
            by_stream[outcome.stream][index] = outcome
        elif isinstance(outcome, Retraction):
            if not outcome.guessed or keyed(outcome.stream):
                by_stream[outcome.stream][index] = outcome
                retractions[outcome.stream] += 1
                deleted[outcome.stream] += outcome.deleted
            elif not outcome.repeats:
                refused[index] = Rejection("invalid", _UNKEYED, outcome.stream)
        elif isinstance(outcome, Part):
            parts[index] = outcome
        else:
            refused[index] = outcome
    accepted, awaiting = {}, rejections.streams_with(connection, _RETRIED) | {each.stream for each in refused.values()}
    for name, reports in sorted(by_stream.items()):
        if setup.routes.mappings[name].selects:
            retractions[name] -= _drop_foreign(connection, name, reports, readings)
        indices, stream = list(reports), setup.streams[name]
        times = [arrived[index] for index in indices] if arrived else [now + index * _TICK for index in indices]
        awaited = name in awaiting or "" in awaiting
        unfit = apply_reports(
            connection,
            name,
            list(reports.values()),
            now,
            stream.max_strata,
            times,
            held_back=bool(arrived),
            awaited=awaited,
        )
        refused |= {indices[at]: rejection for at, rejection in unfit.items()}
        if taken := len(reports) - retractions[name] - len(unfit):
            accepted[name] = taken
            if name in mapped:
                note_naming(connection, name, stream.settings, unkeyed=name in unkeyed)
    for index, part in parts.items():
        if refusal := _take(connection, setup, part, now):
            known = part.stream if part.stream in setup.streams else ""
            refused[index] = Rejection("export_refused", printable(f"an export was refused: {refusal}"), known)
    for index, rejection in refused.items():
        outcomes[index] = rejection
    return _Tally(accepted, dict(sorted(refused.items())), deleted)


def _drop_foreign(
    connection: sa.Connection, stream: str, reports: dict[int, Report | Retraction], readings: Collection[Reading]
) -> int:
    """Take out the retractions that come of inserts into tables which never fed the stream. Gives how many."""
    known = note_tables(connection, stream, {table for each in readings for table in each.tables.get(stream, ())})
    foreign = [at for at, e in reports.items() if type(e) is Retraction and e.table and known and e.table not in known]
    for index in foreign:
        del reports[index]
    return len(foreign)


def _take(connection: sa.Connection, setup: Setup, part: Part, now: float) -> str | None:
    """Keep a part, and with the last apply its export. Gives the reason if that is refused."""
    if (data := exports.stage(connection, part, now)) is None:
        return None
    dry_run = False
    try:
        export = from_parts(data)
        dry_run = export.dry_run
        balance = sync.apply(connection, find_stream(setup, part.stream), export, now)
    except InputError as error:
        balance = Balance(refusal=str(error))
    exports.keep_balance(connection, part.export, balance, now)
    return None if dry_run else balance.refusal


def _charged(setup: Setup, refused: Rejected) -> list[str]:
    """The streams that may have lost a case. An unreadable message on a topic of streams' own was for one of those."""
    takers = [] if refused.stream or not refused.topic else setup.routes.takers.get(refused.topic, [])
    return [each.name for each in takers] or [refused.stream]


def _record(
    connection: sa.Connection, setup: Setup, tally: _Tally, origin: Callable[[int], _Origin], now: float
) -> None:
    refused = []
    for index, each in tally.refused.items():
        payload, key, where = origin(index)
        kept = (payload or b"")[: MAX_RECORD_BYTES if each.reason in _RETRIED else MAX_MESSAGE_BYTES]
        refused.append(Rejected(each.stream, each.reason, each.detail, kept, where, now + index * _TICK, key))
    charged = Counter(name for each in refused for name in _charged(setup, each))
    rejections.tally(connection, Counter(tally.accepted) + tally.deleted, charged, now)
    rejections.keep(connection, refused)
    for stream in sorted({each.stream for each in refused if each.reason == "truncated" and each.stream}):
        text = (
            f'told that the table of stream "{stream}" was truncated; its rows still count until they are deleted by id'
        )
        rejections.add_notice(connection, "truncated", text, now, stream)
        log.error("Kafka %s", text)
    if setup.config.kafka:
        # Rejections need no order, so each has a key of its own.
        parcels = ((f"{now}/{n}", msgspec.json.encode(each.to_dict())) for n, each in enumerate(refused))
        outbox.enqueue(connection, outbox.REJECTED_TOPIC, parcels, now)
