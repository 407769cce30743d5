"""Storing what came of a batch of messages, within its transaction: the reports, exports and rejections."""

import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import cache

import msgspec
import sqlalchemy as sa

from episcan.config.pipelines import KAFKA_KEY
from episcan.connectors.messages.exports import Balance, Part, from_parts
from episcan.connectors.messages.pipelines.records import MAX_RECORD_BYTES
from episcan.connectors.messages.pipelines.router import Outcome, Reading
from episcan.connectors.messages.reports import MAX_MESSAGE_BYTES, Rejection, Report, Retraction, printable
from episcan.connectors.store import exports, outbox, rejections
from episcan.connectors.store.counts import note_naming, note_tables, stream_row
from episcan.connectors.store.ledger import apply_reports
from episcan.connectors.store.rejections import Rejected
from episcan.daemon.ingest import sync
from episcan.daemon.queries.counts import find_stream
from episcan.daemon.runtime.setup import Setup
from episcan.engine.errors import InputError

MENDABLE = ("unknown_area", "unknown_stream", "no_population", "too_many_strata", "unknown_schema")
"""The reasons for rejection that a change of settings or maps can mend."""
RETRIED = (*MENDABLE, "malformed", "invalid", "bad_date")
"""Those too that it can mend for a pipeline's messages."""

_UNKEYED = (
    "a deleted row still counts, as only its Kafka key names it, and the stream's rows have no id or another; "
    f'send the rows anew to a new stream with fields.id = "{KAFKA_KEY}"'
)
_TICK = 2**-21  # seconds between the arrival times of a batch's reports, which keep its order; a float resolves this

Origin = tuple[bytes | None, bytes | None, str]  # a message, its key, and where it came from

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Tally:
    """The reports and deletes that each stream took, and the rejections by their place among the outcomes."""

    accepted: dict[str, int]
    refused: dict[int, Rejection]
    deleted: Counter[str] = field(default_factory=Counter)


def apply_outcomes(
    connection: sa.Connection,
    setup: Setup,
    outcomes: list[Outcome],
    readings: Collection[Reading],
    now: float,
    arrived: Sequence[float] = (),
) -> Tally:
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
    accepted, awaiting = {}, rejections.streams_with(connection, RETRIED) | {each.stream for each in refused.values()}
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
    return Tally(accepted, dict(sorted(refused.items())), deleted)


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


def record_rejections(
    connection: sa.Connection, setup: Setup, tally: Tally, origin: Callable[[int], Origin], now: float
) -> None:
    refused = []
    for index, each in tally.refused.items():
        payload, key, where = origin(index)
        kept = (payload or b"")[: MAX_RECORD_BYTES if each.reason in RETRIED else MAX_MESSAGE_BYTES]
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
