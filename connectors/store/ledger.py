"""Applying reports to a stream's stored counts, so that each counts exactly once."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from operator import itemgetter
from typing import Any, NamedTuple

import sqlalchemy as sa

from episcan.connectors.messages.reports import Rejection, Report, Retraction
from episcan.connectors.store.database import upsert_tuples
from episcan.connectors.store.tables import arrivals, cells, source_cells, sources, statements, streams
from episcan.connectors.values.stamps import ANY_TIME, Stamp
from episcan.engine.data import Stratum

MILLION = 1_000_000
"""Expected counts are stored in millionths, as sums of integers do not depend on the order of arrival."""

_KEYS_AT_ONCE = 2000
_LOOP = "it replaces a report that replaced it, so neither would count; give it a new id"
_Stated = tuple[int, str, str, int, int, int, str]  # a plain tuple, as one is made for every report


class Statement(NamedTuple):
    """What stands under a key.

    Attributes:
        day: Its date's ordinal, unless it is of a whole period.
        stamp: The latest time before which some report of this key and revision was surely not made.
        of_case: 1 for a named case of an export, 0 for a count of one, and None for a report.
        replaced_by: The key of a report that took its place, or empty if that had none. Then this one counts nothing,
            and only keeps its key from counting again.
    """

    revision: int
    period: int
    area: str
    stratum: str
    cases: int
    controls: int
    expected_millionths: int
    source: str
    received: float
    day: int | None = None
    stamp: float | None = None
    of_case: int | None = None
    replaced_by: bytes | None = None

    @classmethod
    def replaced(cls, period: int, now: float, by: bytes) -> "Statement":
        """What is left of a report that another has replaced. It is kept as long as the counts of `period`."""
        return cls(0, period, "", "", 0, 0, 0, "", now, replaced_by=by)

    @classmethod
    def retracted(cls, period: int, revision: int, received: float) -> "Statement":
        """What is left of a row that no longer counts. It has no area, and only keeps an older state from returning."""
        return cls(revision, period, "", "", 0, 0, 0, "", received)

    @property
    def counts(self) -> bool:
        """Whether no other report has taken its place."""
        return self.replaced_by is None

    @property
    def stated(self) -> _Stated:
        """What it adds to the sums, and where."""
        return self.period, self.area, self.stratum, self.cases, self.controls, self.expected_millionths, self.source


class _Changes:
    """What a batch adds to the stored sums."""

    def __init__(self, named_from: int | None) -> None:
        self._named_from = named_from
        # By period, period of arrival and stratum, and then by area: cases, controls, expected and reports.
        self._sums: dict[tuple[int, int, str], dict[str, tuple[int, int, int, int]]] = defaultdict(dict)
        self.by_source: dict[tuple[int, str], int] = defaultdict(int)
        self._named: dict[tuple[int, str, str], tuple[int, int]] = {}  # by period, area and source: cases and reports

    def enter(self, stated: _Stated, sign: int, reported: int) -> None:
        """Add what a report stated, or with a sign of -1 take it away."""
        period, area, stratum, cases, controls, expected, source = stated
        by_area = self._sums[period, reported if reported > period else period, stratum]
        had = by_area.get(area, (0, 0, 0, 0))
        by_area[area] = had[0] + sign * cases, had[1] + sign * controls, had[2] + sign * expected, had[3] + sign
        self.by_source[period, source] += sign * cases
        if source and (self._named_from is None or period >= self._named_from):
            named = self._named.get((period, area, source), (0, 0))
            self._named[period, area, source] = named[0] + sign * cases, named[1] + sign

    def write(self, connection: sa.Connection, stream: str, version: int, now: float) -> bool:
        """Stamp the changed cells with `version`. False when there are none."""
        by_cell: list[tuple[Any, ...]] = []
        by_arrival: list[tuple[Any, ...]] = []
        named = [(stream, *key, *sums) for key, sums in sorted(self._named.items()) if any(sums)]
        # Cases can pass from one source to another, and leave a cell's sums alone.
        stamped = {row[1:3] for row in named}
        # Rows go nearly in the order of their keys, which is a third quicker. Two rows for one key both add.
        for (period, reported, stratum), by_area in sorted(self._sums.items()):
            for area in sorted(by_area):
                if any(sums := by_area[area]) or (period, area) in stamped:
                    by_cell.append((stream, version, period, area, stratum, *sums))
                if sums[0]:
                    by_arrival.append((stream, period, area, reported, sums[0]))
        summed = ("cases", "controls", "expected_millionths", "reports")
        names: tuple[str, ...] = ("stream", "version", "period", "area", "stratum", *summed)
        upsert_tuples(connection, cells, names, by_cell, add=summed, replace=["version"])
        upsert_tuples(connection, arrivals, ("stream", "period", "area", "reported", "cases"), by_arrival, ["cases"])
        upsert_tuples(connection, source_cells, source_cells.columns.keys(), named, add=["cases", "reports"])
        rows = [(stream, *source, cases, now) for source, cases in self.by_source.items()]
        names = ("stream", "period", "source", "cases", "received")
        upsert_tuples(connection, sources, names, rows, add=["cases"], replace=["received"])
        return bool(by_cell)


@lru_cache(maxsize=8192)
def stratum_text(stratum: Stratum) -> str:
    """A stratum as it is stored."""
    return json.dumps(stratum, ensure_ascii=False) if stratum else ""


class Ledger:
    """One stream's counts within one transaction. Nothing is stored until `write`."""

    def __init__(self, connection: sa.Connection, stream: str, max_strata: int) -> None:
        self._connection, self._stream, self._max_strata = connection, stream, max_strata
        # This lock comes first: it makes instances take turns, so no statement can change under this transaction.
        self._row = connection.execute(sa.select(streams).where(streams.c.name == stream).with_for_update()).one()
        self._labels = set(json.loads(self._row.labels))
        self._changes = _Changes(self._row.named_from)
        self._restated: dict[bytes, Statement | None] = {}
        self._covered: tuple[int | None, int | None] = self._row.covered_from, self._row.covered_to
        self.enter = self._changes.enter
        self.note = self._restated.__setitem__
        """Stores, under a key, a statement whose sums are already entered."""

    def admits(self, stratum: str) -> bool:
        """Whether the stream has this stratum, or room for it."""
        if stratum not in self._labels and len(self._labels) < self._max_strata:
            self._labels.add(stratum)
        return stratum in self._labels

    def restate(self, key: bytes, old: Statement | None, new: Statement | None, reported: int) -> None:
        """Put one statement in the place of another. `reported` is the period in which that became known."""
        if old and old.area:
            self.enter(old.stated, -1, reported)
        if new and new.area:
            self.enter(new.stated, 1, reported)
        self._restated[key] = new

    def cover(self, period: int) -> None:
        """Note that a period is known, though it may have no report."""
        known = [period, *(each for each in self._covered if each is not None)]
        self._covered = min(known), max(known)

    def write(self, accepted: int, now: float, *, heard: bool = True) -> None:
        """Store the changes, which came of `accepted` reports. Unless it was `heard` from, the stream stays quiet."""
        connection, stream, row = self._connection, self._stream, self._row
        changed = self._changes.write(connection, stream, row.version + 1, now)
        changed |= self._covered != (row.covered_from, row.covered_to)
        restated, width = self._restated, len(Statement._fields)
        ordered, kept = sorted(restated), list(filter(None, restated.values()))
        # A column that is left out is null, and sqlite3 takes several times longer to bind None than a value.
        while kept and set(map(itemgetter(width - 1), kept)) == {None}:
            width -= 1
        rows = [(stream, key, *statement[:width]) for key in ordered if (statement := restated[key])]
        names = ["stream", "key", *Statement._fields[:width]]
        upsert_tuples(connection, statements, names, rows, replace=Statement._fields)
        for keys in _batches([key for key in ordered if restated[key] is None] if len(kept) < len(ordered) else []):
            connection.execute(statements.delete().where(_under_keys(stream)), keys)
        connection.execute(
            streams.update()
            .where(streams.c.name == stream)
            .values(
                version=row.version + changed,
                covered_from=self._covered[0],
                covered_to=self._covered[1],
                labels=json.dumps(sorted(self._labels)),
                total_cases=row.total_cases + sum(self._changes.by_source.values()),
                accepted=row.accepted + accepted,
                received=now if heard or changed else row.received,
            )
        )


def too_many_strata(stream: str, most: int) -> Rejection:
    """For a report in a stratum that the ledger does not admit."""
    detail = f"the stream already has {most} combinations of strata; check the labels, or raise max_strata"
    return Rejection("too_many_strata", detail, stream)


def apply_reports(
    connection: sa.Connection,
    stream: str,
    reports: Sequence[Report | Retraction],
    now: float,
    max_strata: int,
    arrived: Sequence[float],
    *,
    held_back: bool = False,
    awaited: bool = False,
) -> dict[int, Rejection]:
    """Apply one stream's reports in order, by the rules of `files.corrections`. Gives those refused, by index.

    `arrived` gives each one's time. Reports that were `held_back` do not replace what came after them. While such are
    `awaited`, even a message that changes no count leaves its time of arrival.
    """
    ledger, refused, retractions = Ledger(connection, stream, max_strata), {}, 0
    keys = [each.key for each in reports if each.key]
    keys += [each.replaces for each in reports if isinstance(each, Report) and each.replaces]
    current: dict[bytes, Statement | None] = dict(in_force(connection, stream, keys))
    enter, note = ledger.enter, ledger.note
    admitted: dict[Stratum, str] = {}

    def chain_end(key: bytes) -> bytes:
        while (found := current.get(key) or in_force(connection, stream, [key]).get(key)) and found.replaced_by:
            key = found.replaced_by
        return key

    for index, report in enumerate(reports):
        if isinstance(report, Retraction):
            retractions += 1
            old = current.get(report.key)
            if (new := _remains(old, report, arrived[index], held_back, awaited)) is not old:
                ledger.restate(report.key, old, new, report.reported)
                current[report.key] = new
            continue
        if (stratum := admitted.get(report.stratum)) is None:
            if not ledger.admits(stratum := stratum_text(report.stratum)):
                refused[index] = too_many_strata(stream, max_strata)
                continue
            admitted[report.stratum] = stratum
        if report.replaces and ((old := current.get(report.replaces)) is None or old.counts):
            if (end := chain_end(report.key) if report.key in current else report.key) == report.replaces:
                refused[index] = Rejection("invalid", _LOOP, stream)
                continue
            period = max(report.period, old.period) if old else report.period
            current[report.replaces] = Statement.replaced(period, now, end or b"")
            ledger.restate(report.replaces, old, current[report.replaces], report.reported)
        expected = round(report.expected * MILLION) if report.expected else 0
        stated = report.period, report.area, stratum, report.cases, report.controls, expected, report.source
        if (key := report.key) is None:
            enter(stated, 1, report.reported)
            continue
        stamp = None if report.stamp is ANY_TIME else report.stamp[0]
        own = _statement((report.revision, *stated, arrived[index], report.day, stamp, None, None))
        if (old := current.get(key)) is None:
            enter(stated, 1, report.reported)
            note(key, own)
            current[key] = own
        elif new := _successor(old, own, report.stamp, held_back):
            if (old.revision, old.stated, old.day, old.stamp) != (new.revision, stated, new.day, new.stamp):
                ledger.restate(key, old, new, report.reported)
            elif awaited:
                note(key, new)
            current[key] = new
    ledger.write(len(reports) - retractions - len(refused), now, heard=retractions < len(reports))
    return refused


_statement = partial(tuple.__new__, Statement)  # three times as quick as its constructor


def _successor(old: Statement, new: Statement, made: Stamp, held_back: bool) -> Statement | None:
    """What takes the place of `old` when `new` arrives, if anything."""
    overtaken = held_back and old.received > new.received
    if not old.counts or old.revision > new.revision or (overtaken and not (old.area or old.revision)):
        return None
    if old.revision == new.revision:
        earliest, latest = made
        newer = old.stamp is not None and earliest > old.stamp
        stale = old.stamp is not None and latest < old.stamp
        if stale or (overtaken and not newer):
            return None
        if old.stamp is not None and not newer:
            new = new._replace(stamp=old.stamp)
    return new


def _remains(
    old: Statement | None, retraction: Retraction, arrived: float, held_back: bool, awaited: bool
) -> Statement | None:
    """What stands after it. Most retractions are of other streams' rows, so a trace stays only where it can matter."""
    revision = retraction.revision
    if old:
        overtaken = held_back and old.received > arrived and revision in (None, old.revision)
        if not old.counts or overtaken or (revision is not None and old.revision > revision):
            return old
    if awaited or revision:
        return Statement.retracted(old.period if old else retraction.today, revision or 0, arrived)
    return None


def _under_keys(stream: str) -> sa.ColumnElement[bool]:
    return (statements.c.stream == stream) & statements.c.key.in_(sa.bindparam("keys", expanding=True))


def _batches(keys: Sequence[bytes]) -> Iterator[dict[str, Sequence[bytes]]]:
    return ({"keys": keys[first : first + _KEYS_AT_ONCE]} for first in range(0, len(keys), _KEYS_AT_ONCE))


def in_force(connection: sa.Connection, stream: str, keys: Sequence[bytes]) -> dict[bytes, Statement]:
    """The stored statement of each of these keys that has one."""
    names, ordered = ("key", *Statement._fields), sorted(keys)  # neighbours share the pages that are read
    if connection.dialect.name != "sqlite":
        query = sa.select(*(statements.c[name] for name in names)).where(_under_keys(stream))
        rows = [row for some in _batches(ordered) for row in connection.execute(query, some).all()]
    else:
        # Straight to the driver, as SQLAlchemy's work on each key would cost more than the look-up.
        select, rows = f"SELECT {', '.join(names)} FROM {statements.name} WHERE stream = ? AND key IN", []
        for some in (each["keys"] for each in _batches(ordered)):
            rows += connection.exec_driver_sql(f"{select} ({','.join('?' * len(some))})", (stream, *some)).all()
    return {row[0]: _statement(row[1:]) for row in rows}
