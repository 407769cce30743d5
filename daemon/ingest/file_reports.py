"""A file's rows as the reports that a producer would send, each checked as the service will check it."""

import hashlib
import time
from collections.abc import Iterable, Iterator
from datetime import date
from typing import Literal

import msgspec

from episcan.config.connections import Store
from episcan.connectors.files import Rows
from episcan.connectors.messages.formats import Message
from episcan.connectors.messages.reports import Rejection, Report, ReportReader
from episcan.daemon.ingest.resends import repeated_cells
from episcan.daemon.ingest.shares import Share
from episcan.daemon.runtime.setup import StreamSetup
from episcan.engine.errors import InputError

RowMode = Literal["once", "add", "total"]
Lines = Iterator[tuple[int, Message]]


class FileReports:
    """The reports of one stream's rows. With no `mode`, they count once, unless they repeat what is stored."""

    def __init__(self, share: Share, rows: Rows, mode: RowMode | None, source: str | None) -> None:
        self.stream, self.rows, self._mode, self._source = share.stream, rows, mode, source
        dialect = share.file.table.dialect
        choice = (sorted(dialect.where),) if dialect.where else ()  # each choice of rows is a file of its own
        with share.path.open("rb") as file:
            digest = hashlib.file_digest(file, lambda: hashlib.blake2b(digest_size=10))
        digest.update(repr((source, dialect.sheet, *choice)).encode())
        self._name = digest.hexdigest()

    def __iter__(self) -> Lines:
        """Each report, with the line that it comes from."""
        if self._mode == "total":
            return _totals(list(messages(self.rows.current(), self.stream, self._source)), self.stream)
        return messages(self.rows, self.stream, self._source, None if self._mode == "add" else self._name)

    def checked(self, store: Store) -> Iterator[tuple[int, Report]]:
        """Each as the service will read it. The first that it would reject is an error."""
        first_key = None
        for line, report in check(self, self.rows, self.stream):
            first_key = first_key or report.key
            yield line, report
        if (
            self._mode is None
            and self.rows.id is None
            and (same := repeated_cells(store, self.stream, self.rows, first_key))
        ):
            raise InputError(
                f'{self.rows.name} repeats the counts that stream "{self.stream.name}" already holds in {same:,} '
                "cells, and they would count twice. Send only the new rows; or use --mode sync, if this file replaces "
                "the earlier one; or --mode once, if these are all new cases"
            )


def check(lines: Iterable[tuple[int, Message]], rows: Rows, stream: StreamSetup) -> Iterator[tuple[int, Report]]:
    """Read messages as the service does."""
    reader = ReportReader({stream.name: stream.rules}, time.time())
    for line, message in lines:
        if isinstance(outcome := reader.read(msgspec.json.encode(message)), Rejection):
            raise InputError(f"{rows.name} line {line}: {outcome.detail}")
        yield line, outcome


def messages(rows: Rows, stream: StreamSetup, source: str | None, name: str | None = None) -> Lines:
    """Each row's line and report. `name` gives an id to each row that has none."""
    optional = (rows.controls, rows.expected, rows.reported_as, rows.id, rows.revision, rows.replaces, rows.source)
    columns = [
        [0] * len(rows) if column is None else column.tolist()
        for column in (rows.line, rows.area, rows.day, rows.count, rows.stratum, *optional)
    ]
    strata = [dict(zip(stream.settings.strata, labels, strict=True)) or None for labels in rows.strata]
    for index, row in enumerate(zip(*columns, strict=True)):
        line, area, day, count, stratum, controls, expected, reported, id, revision, replaces, own_source = row
        text = date.fromordinal(day).isoformat()
        message = Message(
            stream=stream.name,
            area=stream.map.areas[area],
            date=text,
            count=count,
            controls=controls,
            expected=float(expected),
            id=id or (name and f"{name}-{index}"),
            revision=revision,
            replaces=replaces or None,
            source=own_source or source,
            reported=None if rows.reported is None else reported or text,
            current=reported == "",  # it counts as on time, but that must not make a correction stale
            strata=strata[stratum],
        )
        yield line, message


def _totals(lines: list[tuple[int, Message]], stream: StreamSetup) -> Lines:
    """One statement for each source and cell, as rows for one cell add up."""
    cells: dict[tuple[object, ...], tuple[int, Message]] = {}
    of_cases = all(message.count == 1 for _, message in lines)
    for line, message in lines:
        period = stream.settings.period.number(date.fromisoformat(str(message.date)))
        _, total = cells.setdefault((message.source, period, message.area, str(message.strata)), (line, message))
        if total is not message:
            total.count += message.count
            total.controls += message.controls
            total.expected += message.expected
    for line, total in cells.values():
        total.mode, total.id, total.replaces = "total", None, None
        # Where rows are summed, `reported` is that of one case, and says nothing of how new the total is.
        total.current |= total.reported is not None and (of_cases or len(cells) < len(lines))
        yield line, total
