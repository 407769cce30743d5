"""The first commit: messages in, and counts, rejections and Kafka positions out, in one transaction."""

import time
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import msgspec
import sqlalchemy as sa

from episcan.connectors.kafka.reader import Stretch
from episcan.connectors.messages.exports import Balance, Part, from_parts, read_part
from episcan.connectors.messages.reports import MAX_MESSAGE_BYTES, Rejection, Report, ReportReader, printable
from episcan.connectors.store import exports, outbox, positions, receipts, rejections
from episcan.connectors.store.counts import register_stream
from episcan.connectors.store.database import Database
from episcan.connectors.store.ledger import apply_reports
from episcan.connectors.store.rejections import Rejected
from episcan.daemon.ingest import sync
from episcan.daemon.notices.files import end_faults
from episcan.daemon.queries.counts import find_stream
from episcan.daemon.runtime.metrics import Metrics
from episcan.daemon.runtime.setup import Setup
from episcan.engine.errors import InputError

REPROCESSABLE = ("unknown_area", "unknown_stream", "no_population", "too_many_strata")
"""The reasons for rejection that a change of settings or maps can mend."""

_REPROCESS_AT_ONCE = 2000
_TICK = 2**-21  # seconds between the arrival times of a batch's reports, which keep its order; a float resolves this

Outcome = Report | Part | Rejection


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
        """Count records exactly once. False when a stretch did not fit the stored position, and must be read again."""
        setup, now = self.setup(), time.time()
        stretches = sorted(stretches, key=lambda stretch: stretch.partition)
        reader = _reader(setup, now)
        read = [_read(reader, stretch.values) for stretch in stretches]
        outcomes: list[Outcome] = []
        sources: list[tuple[Stretch, int]] = []
        fitted = True
        with self.database.writing() as connection:
            for stretch, parsed in zip(stretches, read, strict=True):
                # 1. Lock the partition's position, and drop the records that any instance has already counted.
                stored = positions.read_position(connection, stretch.topic, stretch.partition, lock=True)
                if stored is None or stored.generation != stretch.generation or stored.next_offset < stretch.start:
                    fitted = False
                    continue
                first = bisect_left(stretch.marks, (stored.next_offset,))
                if first < len(parsed):
                    # 2. Move the position past the rest.
                    positions.advance(connection, stored, stretch.marks[first:], stretch.lag)
                    outcomes += parsed[first:]
                    sources += [(stretch, index) for index in range(first, len(parsed))]

            def origin(index: int) -> tuple[bytes | None, str]:
                stretch, at = sources[index]
                return stretch.values[at], f"{stretch.topic}/{stretch.partition}/{stretch.marks[at][0]}"

            # 3. Apply the reports. 4. Keep the rejections, and queue them for their topic. 5. Commit.
            _apply(connection, setup, outcomes, now)
            _record(connection, setup, outcomes, origin, now)
        self._count(outcomes)
        return fitted

    def from_http(self, payloads: Sequence[bytes], idempotency_key: str | None = None) -> Receipt:
        """Count a batch. A second batch with the same key gets the first one's receipt, and changes nothing."""
        setup, now = self.setup(), time.time()
        outcomes = _read(_reader(setup, now), payloads)
        with self.database.writing() as connection:
            if idempotency_key and (earlier := receipts.claim(connection, idempotency_key, b"\n".join(payloads), now)):
                return msgspec.json.decode(earlier, type=Receipt)
            _apply(connection, setup, outcomes, now)
            _record(connection, setup, outcomes, lambda index: (payloads[index], "http"), now)
            refusals = [
                Refusal(index, each.reason, each.detail)
                for index, each in enumerate(outcomes)
                if isinstance(each, Rejection)
            ]
            receipt = Receipt(len(outcomes) - len(refusals), refusals)
            if idempotency_key:
                receipts.keep_answer(connection, idempotency_key, msgspec.json.encode(receipt))
        self._count(outcomes)
        return receipt

    def reprocess(self) -> tuple[int, int]:
        """Try the stored rejections again under the current settings. Gives how many were counted, and how many not.

        Each is counted and removed in one transaction. It never replaces a report of its own revision that was
        accepted meanwhile, as that one arrived later.
        """
        setup, after, counted, left = self.setup(), 0, 0, 0
        while True:
            with self.database.writing() as connection:
                stored = rejections.read_rejected(connection, after, _REPROCESS_AT_ONCE, REPROCESSABLE, lock=True)
                if not stored:
                    return counted, left
                outcomes: list[Outcome] = [_reader(setup, each.received).read(each.payload) for each in stored.values()]
                arrived = [each.received for each in stored.values()]
                _apply(connection, setup, outcomes, time.time(), arrived)
                pairs = zip(stored.items(), outcomes, strict=True)
                used = {id: each for (id, each), outcome in pairs if isinstance(outcome, Report)}
                rejections.forget(connection, used)
            after, counted, left = max(stored), counted + len(used), left + len(stored) - len(used)
            self._count([each for each in outcomes if isinstance(each, Report)])

    def _count(self, outcomes: Sequence[Outcome]) -> None:
        for stream, reports in Counter(each.stream for each in outcomes if isinstance(each, Report)).items():
            self.metrics.reports.labels(stream).inc(reports)
        for reason, refused in Counter(each.reason for each in outcomes if isinstance(each, Rejection)).items():
            self.metrics.rejections.labels(reason).inc(refused)
        self.committed()


def register(database: Database, setup: Setup) -> None:
    """Check the settings against the store, and give each stream its row."""
    with database.writing() as connection:
        for name, stream in sorted(setup.streams.items()):
            register_stream(connection, name, stream.settings.period, stream.settings.strata, stream.map)
            if stream.settings.inbox is None and exports.last_filed(connection, name) is not None:
                exports.note_filed(connection, name, None)
                list(end_faults(connection, setup.config, stream, time.time()))


def _reader(setup: Setup, now: float) -> ReportReader:
    return ReportReader({name: stream.rules for name, stream in setup.streams.items()}, now)


def _read(reader: ReportReader, payloads: Sequence[bytes | None]) -> list[Outcome]:
    """The part of an export is no report, so only what fails as one is looked at again."""
    outcomes = map(reader.read, payloads)
    return [
        each if type(each) is Report else read_part(payload) or each
        for each, payload in zip(outcomes, payloads, strict=True)
    ]


def _apply(
    connection: sa.Connection, setup: Setup, outcomes: list[Outcome], now: float, arrived: Sequence[float] = ()
) -> None:
    """Apply the reports, and turn those that the store refuses into rejections. Streams go in order of name."""
    parts = {index: each for index, each in enumerate(outcomes) if isinstance(each, Part)}
    by_stream: dict[str, dict[int, Report]] = defaultdict(dict)
    for index, outcome in enumerate(outcomes):
        if isinstance(outcome, Report):
            by_stream[outcome.stream][index] = outcome
    for name, reports in sorted(by_stream.items()):
        indices, most = list(reports), setup.streams[name].max_strata
        times = [arrived[index] if arrived else now + index * _TICK for index in indices]
        refused = apply_reports(connection, name, list(reports.values()), now, most, times, held_back=bool(arrived))
        for at, rejection in refused.items():
            outcomes[indices[at]] = rejection
    for index, part in parts.items():
        if refusal := _take(connection, setup, part, now):
            stream = part.stream if part.stream in setup.streams else ""
            outcomes[index] = Rejection("export_refused", printable(f"an export was refused: {refusal}"), stream)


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


def _record(
    connection: sa.Connection,
    setup: Setup,
    outcomes: Sequence[Outcome],
    origin: Callable[[int], tuple[bytes | None, str]],
    now: float,
) -> None:
    refused = []
    for index, each in enumerate(outcomes):
        if isinstance(each, Rejection):
            payload, where = origin(index)
            kept = (payload or b"")[:MAX_MESSAGE_BYTES]
            refused.append(Rejected(each.stream, each.reason, each.detail, kept, where, now + index * _TICK))
    rejections.tally(connection, Counter(each.stream for each in outcomes if isinstance(each, Report)), refused, now)
    if setup.config.kafka:
        # Rejections need no order, so each has a key of its own.
        parcels = ((f"{now}/{n}", msgspec.json.encode(each.to_dict())) for n, each in enumerate(refused))
        outbox.enqueue(connection, outbox.REJECTED_TOPIC, parcels, now)
