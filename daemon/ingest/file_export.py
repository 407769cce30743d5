"""A file's rows as an export: one entry for each case, or else for each source's count of a day, area and stratum."""

from collections import deque
from datetime import date

import numpy as np

from episcan.connectors.files import Rows
from episcan.connectors.files.choose import conditions
from episcan.connectors.files.reach import file_reach, row_days
from episcan.connectors.messages.exports import MAX_ENTRIES, MAX_SOURCES, Entry, Export, case_key, cell_key
from episcan.connectors.messages.formats import MAX_COUNT
from episcan.connectors.messages.reports import EARLIEST, id_key
from episcan.connectors.store.ledger import MILLION
from episcan.connectors.tables.table import Column, Warn
from episcan.daemon.ingest.file_reports import check, messages
from episcan.daemon.ingest.shares import Share
from episcan.daemon.runtime.setup import StreamSetup
from episcan.engine.errors import InputError, plural


def to_export(
    share: Share, source: str | None, warn: Warn, start: date | None = None, end: date | None = None
) -> Export:
    """It covers the days from `start` to `end`, which are the file's own unless given."""
    stream, rows = share.stream, share.rows.current() if share.rows else None
    first, last = _days(share, start, end)
    running = bool(rows and share.file.table.dialect.cumulative and first <= rows.day.min())
    export = Export(
        period=stream.settings.period.value,
        columns=stream.settings.strata,
        first=int(rows.day.min()) if rows and running else first,
        last=last,
        first_given=start is not None,
        last_given=end is not None,
        running=running,
        days=_filed_days(share),
        sources=_sources(share, source),
        areas=[],
        strata=[],
        entries=[],
    )
    if len(export.sources) > MAX_SOURCES:
        raise InputError(f"{share.path} has over {MAX_SOURCES:,} sources; if they are none, give --columns source=")
    if not rows or not share.rows:
        return export
    _check_samples(rows, stream, source)
    lists = _Lists(export, stream, source)
    named = np.zeros(len(rows), dtype=bool)
    if ids := rows.case_id or rows.id:
        named = np.array([bool(text) for text in ids.tolist()])
        cases = named & np.any(
            [each != 0 for each in (rows.count, rows.controls, rows.expected) if each is not None], 0
        )
        export.entries += _cases(rows.take(cases), ids.take(cases), lists)
    export.replaced = sorted(_replaced(share, share.rows, source) - {each.key for each in export.entries})
    covered = (rows.day >= export.first) & (rows.day <= last)
    if (outside := ~named & ~covered).any():
        span = f"{date.fromordinal(export.first)} to {date.fromordinal(last)}"
        warn(f"{rows.name}: left out {plural(int(outside.sum()), 'row')} outside {span}")
    export.entries += _cells(rows.take(~named & covered), lists)
    export.hidden = _cells(rows.hidden, lists) if rows.hidden else []
    if len(export.entries) > MAX_ENTRIES:
        raise InputError(
            f"{rows.name} has {len(export.entries):,} cases or cells, and one export may have {MAX_ENTRIES:,}; "
            "export fewer days at a time, or match by cell with --columns case_id="
        )
    return export


def _days(share: Share, start: date | None, end: date | None) -> tuple[int, int]:
    """A rare disease has no row on most days, so those of the whole file count."""
    rows, file, settings = share.rows, share.file, share.stream.settings
    reach = rows.reach if rows else file_reach(file.whole, file.table.dialect.where, settings.period, settings.timezone)
    days = [reach.first.toordinal(), reach.last.toordinal()] if reach else []
    for some in (rows, rows and rows.hidden):
        days += [int(some.day.min()), int(some.day.max())] if some else []
    if not days and not (start and end):
        raise InputError(
            f'{share.path} has no row for stream "{share.stream.name}"; '
            "give the days that it covers with --start and --end"
        )
    first, last = start.toordinal() if start else min(days), end.toordinal() if end else max(days)
    if first > last:
        raise InputError(f"{share.path}: no day is left from {date.fromordinal(first)} to {date.fromordinal(last)}")
    return first, last


def _filed_days(share: Share) -> list[int]:
    rows, settings = share.rows, share.stream.settings
    days = [each.day for each in (rows, rows and rows.hidden) if each]
    if share.file.table.dialect.where:
        days.append(row_days(share.file.whole, settings.period, settings.timezone))
    return [day for day in np.unique(np.concatenate(days)).tolist() if day >= EARLIEST.toordinal()]


def _replaced(share: Share, rows: Rows, source: str | None) -> set[bytes]:
    """The keys that `replaces` names. Those cases may be older than the export."""
    if rows.replaces is None or rows.id is None:
        return set()
    sources = rows.source.tolist() if rows.source else [""] * len(rows)
    links = zip(rows.replaces.tolist(), rows.id.tolist(), sources, strict=True)
    named = [(own or source or "", text) for text, id, own in links if text not in ("", id)]
    return {id_key(text) if "id" in share.file.table else case_key(own, text) for own, text in named}


def _sources(share: Share, source: str | None) -> list[str]:
    """Those that the file speaks for. One with rows only for other diseases says that it has none of this."""
    table, whole = share.file.table, share.file.whole
    if "source" not in whole:
        return [source or ""]
    names, every = set(table.columns["source"].values), whole.columns["source"]
    by_source = every.spread([name in names for name in every.values], bool).sum() == len(table)
    asked = any(each.title == whole.titles["source"] for each in conditions(whole, table.dialect.where))
    return sorted({name or source or "" for name in (names if asked or (names and by_source) else every.values)})


def _check_samples(rows: Rows, stream: StreamSetup, source: str | None) -> None:
    """The rows with each label, and with each extreme, stand for all."""
    labels = [rows.stratum, np.where(rows.count > 0, rows.area, -1), *([rows.source.codes] if rows.source else [])]
    sizes = [each for each in (rows.day, rows.reported, rows.count, rows.controls, rows.expected) if each is not None]
    samples = [np.unique(each, return_index=True)[1] for each in labels]
    samples += [np.array([each.argmin(), each.argmax()]) for each in sizes]
    deque(check(messages(rows.take(np.unique(np.concatenate(samples))), stream, source), rows, stream), 0)


class _Lists:
    """Gives rows their places in an export's lists, which it fills."""

    def __init__(self, export: Export, stream: StreamSetup, source: str | None) -> None:
        self.export, self._map, self._source = export, stream.map, source or ""
        self._areas: dict[int, int] = {}

    def entries(self, rows: Rows) -> list[Entry]:
        """One for each row, with no key yet."""
        if not len(rows):
            return []
        export, none = self.export, np.zeros(len(rows), dtype=np.int64)
        for position in sorted(set(np.unique(rows.area).tolist()) - self._areas.keys()):
            self._areas[position] = len(export.areas)
            export.areas.append(self._map.areas[position])
        export.strata += [labels for labels in rows.strata if labels not in export.strata]
        names = rows.source or Column([""], none)
        reported = none
        if rows.reported_as and rows.reported is not None:
            reported = rows.reported * rows.reported_as.spread([bool(text) for text in rows.reported_as.values], bool)
        columns = (
            (none if rows.revision is None else rows.revision).tolist(),
            rows.day.tolist(),
            np.nan_to_num(rows.count).astype(np.int64).tolist(),
            (none if rows.controls is None else rows.controls).tolist(),
            (none if rows.expected is None else np.rint(rows.expected * MILLION).astype(np.int64)).tolist(),
            [day or None for day in reported.tolist()],
            names.spread([export.sources.index(name or self._source) for name in names.values], int).tolist(),
            [self._areas[position] for position in rows.area.tolist()],
            np.array([export.strata.index(labels) for labels in rows.strata])[rows.stratum].tolist(),
        )
        return [Entry(b"", 0, *row) for row in zip(*columns, strict=True)]


def _cases(rows: Rows, ids: Column, lists: _Lists) -> list[Entry]:
    entries = lists.entries(rows)
    lines: dict[bytes, int] = {}
    for entry, id, line in zip(entries, ids.tolist(), rows.line.tolist(), strict=True):
        entry.key = case_key(lists.export.sources[entry.source], id) if rows.case_id else id_key(id)
        entry.of_case = 1
        if entry.key in lines:
            raise InputError(
                f"{rows.name} line {line}: its case_id is also on line {lines[entry.key]}, so the cases cannot be "
                "matched. To count each case once, by its last row, give --columns id=NAME with that column's name; "
                "to count every row, give --columns case_id="
            )
        lines[entry.key] = line
    return entries


def _cells(rows: Rows, lists: _Lists) -> list[Entry]:
    cells: dict[tuple[int, int, int, int], Entry] = {}
    for entry in lists.entries(rows):
        cell = cells.setdefault((entry.source, entry.day, entry.area, entry.stratum), entry)
        if cell is not entry:
            cell.cases += entry.cases
            cell.controls += entry.controls
            cell.expected_millionths += entry.expected_millionths
            cell.reported = min(filter(None, (cell.reported, entry.reported)), default=None)
    export = lists.export
    for (source, day, area, stratum), cell in cells.items():
        cell.revision = 0
        cell.key = cell_key(export.sources[source], day, export.areas[area], export.strata[stratum])
        if max(abs(cell.cases), cell.controls, cell.expected_millionths // MILLION) > MAX_COUNT:
            raise InputError(
                f'{rows.name}: area "{export.areas[area]}" has more than {MAX_COUNT:,} on {date.fromordinal(day)}'
            )
    return list(cells.values())
