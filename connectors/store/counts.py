"""Registering streams, and reading their stored counts."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from typing import Any

import msgspec
import numpy as np
import sqlalchemy as sa

from episcan.config.surveillance import Stream
from episcan.connectors.store.database import upsert
from episcan.connectors.store.ledger import MILLION
from episcan.connectors.store.tables import arrivals, cells, source_cells, stream_areas, streams
from episcan.engine.data import Map, Stratum
from episcan.engine.data.cube import Cube
from episcan.engine.data.delay import Arrivals
from episcan.engine.errors import InputError

_MOST_TABLES = 1000


@dataclass(frozen=True)
class StreamState:
    """A stream's totals. `received` is when its last usable report arrived. `pruned_before` is a period's number."""

    version: int
    total_cases: int
    accepted: int
    received: float | None
    pruned_before: int | None


@dataclass(frozen=True)
class Change:
    """What a refresh did to a cube: cells read, cases that came or went, and the periods touched."""

    cells: int
    cases: float
    periods: frozenset[int]


def check_stream(connection: sa.Connection, name: str, settings: Stream) -> None:
    """Refuse settings under which the stored cells would be misread. The store may be of any format."""
    row = stream_row(connection, name)
    if row.get("version") and (row["period"], *json.loads(row["strata"])) != (settings.period.value, *settings.strata):
        raise InputError(
            f'stream "{name}" is stored with period "{row["period"]}" and strata {row["strata"]}. '
            "Keep those, or give the stream a new name and send its data again"
        )
    if settings.piped and (stored := row.get("id_columns")) not in (None, _id_columns(settings)):
        under = "no fields.id" if stored == "[]" else f"fields.id = {stored}"
        raise InputError(
            f'stream "{name}" has counted rows with {under}, and under another id would count them twice. '
            "Keep that, or give the stream a new name and take a new snapshot"
        )


def _id_columns(settings: Stream) -> str:
    return json.dumps(settings.fields.id if settings.fields else (), ensure_ascii=False)


def note_naming(connection: sa.Connection, name: str, settings: Stream, *, unkeyed: bool) -> None:
    """Rows have counted under these settings. With `unkeyed`, the Kafka key of one was not its id."""
    update = streams.update().where(streams.c.name == name)
    if settings.piped:
        connection.execute(update.where(streams.c.id_columns.is_(None)).values(id_columns=_id_columns(settings)))
    if unkeyed:
        connection.execute(update.where(streams.c.unkeyed.is_(None)).values(unkeyed=1))


def note_tables(connection: sa.Connection, name: str, seen: set[str]) -> set[str]:
    """Add to the tables that feed a stream, and give them all. None are given if there are too many to keep."""
    own = streams.c.name == name
    stored = set(json.loads(connection.scalar(sa.select(streams.c.fed_by).where(own).with_for_update()) or "[]"))
    known = stored | seen
    if len(stored) < _MOST_TABLES and known != stored:
        connection.execute(streams.update().where(own).values(fed_by=json.dumps(sorted(known)[:_MOST_TABLES])))
    return known if len(known) < _MOST_TABLES else set()


def register_stream(connection: sa.Connection, name: str, settings: Stream, map: Map) -> None:
    """Make sure that the stream has its row, and remember the areas that it accepts."""
    check_stream(connection, name, settings)
    row = {"name": name, "period": settings.period.value, "strata": json.dumps(settings.strata), "labels": "[]"}
    upsert(connection, streams, [row | {"version": 0, "total_cases": 0, "accepted": 0}], replace=["period", "strata"])
    upsert(connection, stream_areas, [{"stream": name, "area": area} for area in sorted(map.areas)])


def stream_states(connection: sa.Connection) -> dict[str, StreamState]:
    """Every stream's totals."""
    query = sa.select(streams.c.name, *(streams.c[name] for name in StreamState.__dataclass_fields__))
    return {name: StreamState(*values) for name, *values in connection.execute(query)}


def stream_row(connection: sa.Connection, stream: str) -> dict[str, Any]:
    """Whichever columns it has, as the store may be of any format."""
    every_column: sa.Select[Any] = sa.select(sa.text("*")).select_from(streams)
    return dict(connection.execute(every_column.where(streams.c.name == stream)).mappings().first() or {})


def reported_span(connection: sa.Connection, stream: str) -> tuple[int, int] | None:
    """The first and last periods that a report or an export speaks for. After pruning, the first is the first kept.

    A late report for a pruned period does not make that period known again: the rest of its counts are gone.
    """
    periods = sa.select(cells.c.period).where(cells.c.stream == stream, cells.c.reports > 0).limit(1)
    ends = [connection.scalar(periods.order_by(order)) for order in (cells.c.period, cells.c.period.desc())]
    row = stream_row(connection, stream)
    known = [each for each in (*ends, row.get("covered_from"), row.get("covered_to")) if each is not None]
    if (pruned := row.get("pruned_before")) is not None:
        return pruned, max([pruned, *known])
    return (min(known), max(known)) if known else None


@lru_cache(maxsize=8192)
def _stratum(text: str) -> Stratum:
    return tuple(json.loads(text)) if text else ()


def packed_rows(connection: sa.Connection, query: sa.Select[Any], *, in_order: bool) -> Iterator[Sequence[Any]]:
    """A query's cells. SQLite gives each period's as one text, as sqlite3 would give up the GIL for every row."""
    if connection.dialect.name != "sqlite":
        return iter(connection.execute(query).all())
    packed = query.with_only_columns(sa.func.json_group_array(sa.func.json_array(*query.selected_columns)))
    # Grouping by the bare column would have the planner walk the whole key, and not the index of versions.
    period = query.selected_columns.period
    texts = connection.scalars(packed.group_by(period if in_order else period + 0))
    return chain.from_iterable(msgspec.json.decode(text) for text in texts)


def refresh_cube(connection: sa.Connection, stream: str, map: Map, cube: Cube, since: int | None = None) -> Change:
    """Copy the stored cells into the cube: all that it spans, or those that changed after version `since`."""
    columns = ("period", "area", "stratum", "cases", "controls", "expected_millionths")
    query = sa.select(*(cells.c[name] for name in columns)).where(
        cells.c.stream == stream,
        cells.c.period.between(cube.first, cube.last) if since is None else cells.c.version > since,
    )
    position, moved, periods, read = map.position, 0.0, set(), 0
    first, last, layered = cube.first, cube.last, cube.holds("controls") or cube.holds("expected")
    for period, area, text, cases, controls, expected in packed_rows(connection, query, in_order=since is None):
        read += 1
        if area in position and first <= period <= last:
            stratum, at = _stratum(text), position[area]
            periods.add(period)
            moved += abs(cases - cube.put(period, at, cases, stratum))
            if not (layered := layered or controls or expected):
                continue
            if controls or cube.holds("controls"):
                cube.put(period, at, controls, stratum, "controls")
            if expected or cube.holds("expected"):
                cube.put(period, at, expected / MILLION, stratum, "expected")
    return Change(read, moved, frozenset(periods))


def refresh_sources(connection: sa.Connection, stream: str, map: Map, cube: Cube, since: int | None = None) -> None:
    """As `refresh_cube`, for who reported the cases."""
    named = source_cells.c
    if not connection.scalar(sa.select(sa.exists().where(named.stream == stream))):
        return
    query = sa.select(named.period, named.area, named.source, named.cases, named.reports).where(named.stream == stream)
    first, last, position = cube.first, cube.last, map.position
    if since is None:
        query = query.where(named.period.between(first, last))
    else:
        changed = sa.select(cells.c.period, cells.c.area).where(cells.c.stream == stream, cells.c.version > since)
        query = query.where(sa.tuple_(named.period, named.area).in_(changed))
    for period, area, source, cases, reports in packed_rows(connection, query, in_order=since is None):
        if area in position and first <= period <= last:
            cube.sources.put(period, position[area], source, cases if reports > 0 else None)


def cases_off_map(connection: sa.Connection, stream: str, map: Map, after: int) -> dict[str, int]:
    """Stored cases in periods after `after`, by area, that the map has no place for. Only a changed map leaves any."""
    seen = connection.scalars(sa.select(stream_areas.c.area).where(stream_areas.c.stream == stream))
    if not (gone := [area for area in seen if area not in map.position]):
        return {}
    query = sa.select(cells.c.area, sa.func.sum(cells.c.cases)).where(cells.c.stream == stream, cells.c.period > after)
    totals = {row[0]: row[1] for row in connection.execute(query.group_by(cells.c.area))}
    return {area: int(totals[area]) for area in sorted(gone) if totals.get(area)}


def read_arrivals(connection: sa.Connection, stream: str, map: Map, first: int, last: int) -> Arrivals:
    """The changes in the cases of periods `first` to `last`, in a fixed order."""
    query = sa.select(arrivals.c.period, arrivals.c.area, arrivals.c.reported, arrivals.c.cases).where(
        arrivals.c.stream == stream, arrivals.c.period.between(first, last), arrivals.c.cases != 0
    )
    rows = [
        (period, map.position[area], reported, cases)
        for period, area, reported, cases in connection.execute(query).all()
        if area in map.position
    ]
    period, area, arrived, cases = np.array(sorted(rows), dtype=np.int64).reshape(-1, 4).T
    return Arrivals(period, arrived, area, cases)
