"""Applying reports to a stream's stored counts, so that each counts exactly once."""

import json
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import sqlalchemy as sa

from episcan.connectors.messages.reports import Report
from episcan.connectors.store.database import upsert_tuples
from episcan.connectors.store.tables import arrivals, cells, source_cells, sources, statements, streams
from episcan.engine.data import Stratum

MILLION = 1_000_000
"""Expected counts are stored in millionths, as sums of integers do not depend on the order of arrival."""

_KEYS_AT_ONCE = 2000
_Stated = tuple[int, str, str, int, int, int, str]  # a plain tuple, as one is made for every report


class _Statement(NamedTuple):
    revision: int
    period: int
    area: str
    stratum: str
    cases: int
    controls: int
    expected_millionths: int
    source: str
    received: float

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
        stamped = {
            row[1:3] for row in named
        }  # cases can pass from one source to another, and leave a cell's sums alone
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


def apply_reports(
    connection: sa.Connection,
    stream: str,
    reports: Sequence[Report],
    now: float,
    max_strata: int,
    arrived: Sequence[float],
    *,
    held_back: bool = False,
) -> list[int]:
    """Apply one stream's reports in order. Gives the indices of those refused for a stratum beyond `max_strata`.

    `arrived` gives each one's time. Reports that were `held_back` do not replace what came after them.
    """
    # This lock comes first: it makes instances take turns, so `current` cannot change under this transaction.
    row = connection.execute(sa.select(streams).where(streams.c.name == stream).with_for_update()).one()
    labels = set(json.loads(row.labels))
    current = in_force(connection, stream, [report.key for report in reports if report.key is not None])

    changes, refused = _Changes(row.named_from), []
    restated: dict[bytes, _Statement] = {}
    for index, report in enumerate(reports):
        stratum = stratum_text(report.stratum) if report.stratum else ""
        if stratum not in labels:
            if len(labels) >= max_strata:
                refused.append(index)
                continue
            labels.add(stratum)
        expected = round(report.expected * MILLION) if report.expected else 0
        stated = report.period, report.area, stratum, report.cases, report.controls, expected, report.source
        if report.key is not None:
            old, new = current.get(report.key), _Statement(report.revision, *stated, arrived[index])
            if old is not None:
                overtaken = held_back and old.revision == new.revision and old.received > new.received
                repeated = old.revision == new.revision and old.stated == stated
                if old.revision > new.revision or overtaken or repeated:
                    continue
                changes.enter(old.stated, -1, report.reported)
            current[report.key] = restated[report.key] = new
        changes.enter(stated, 1, report.reported)

    changed = changes.write(connection, stream, row.version + 1, now)
    rows = [(stream, key, *restated[key]) for key in sorted(restated)]
    upsert_tuples(connection, statements, ("stream", "key", *_Statement._fields), rows, replace=_Statement._fields)
    connection.execute(
        streams.update()
        .where(streams.c.name == stream)
        .values(
            version=row.version + changed,
            labels=json.dumps(sorted(labels)),
            total_cases=row.total_cases + sum(changes.by_source.values()),
            accepted=row.accepted + len(reports) - len(refused),
            received=now,
        )
    )
    return refused


def in_force(connection: sa.Connection, stream: str, keys: Sequence[bytes]) -> dict[bytes, _Statement]:
    """The stored statement of each of these keys that has one."""
    query = sa.select(statements.c.key, *(statements.c[name] for name in _Statement._fields)).where(
        statements.c.stream == stream, statements.c.key.in_(sa.bindparam("keys", expanding=True))
    )
    found = {}
    for first in range(0, len(keys), _KEYS_AT_ONCE):
        for key, *values in connection.execute(query, {"keys": keys[first : first + _KEYS_AT_ONCE]}).all():
            found[key] = _Statement(*values)
    return found
