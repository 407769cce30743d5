"""`episcan send`: publish a table of counts to the service."""

import hashlib
import time
from collections.abc import Iterator
from contextlib import closing
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import msgspec
import typer

from episcan.connectors.files import Dialect, Rows, read_rows
from episcan.connectors.messages.formats import Message
from episcan.connectors.messages.reports import Rejection, ReportReader
from episcan.daemon.cli.command import SettingsFile, application
from episcan.daemon.cli.options import grouped, print_warnings
from episcan.engine.errors import InputError, listing

if TYPE_CHECKING:
    from episcan.daemon.runtime.setup import StreamSetup

app = application()

Mode = Literal["once", "add", "total"]
_MODES = (
    "once: rows add, but sending the same file again changes nothing. add: rows add every time. "
    "total: the file states each cell's whole count, and replaces its source's last statement. "
    "Left out, it is once, and a file that repeats stored counts is refused."
)


@app.command()
@grouped
def send(
    config: SettingsFile,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table of counts, or a line list.")],
    dialect: Dialect,
    stream: Annotated[
        str | None, typer.Option(metavar="NAME", help="The stream that the counts belong to, where there are several.")
    ] = None,
    mode: Annotated[Mode | None, typer.Option(help=_MODES)] = None,
    source: Annotated[str | None, typer.Option(help="The sender's name, for rows that have none.")] = None,
    url: Annotated[str | None, typer.Option(help="Send to the service at this address, not through Kafka.")] = None,
) -> None:
    """Publish a table of counts. Every row is checked before the first is sent."""
    from episcan.connectors.sender import Sender
    from episcan.daemon.ingest.resends import repeated_cells
    from episcan.daemon.queries.counts import find_stream
    from episcan.daemon.runtime.setup import load_setup

    setup = load_setup(config)
    if stream is None and len(setup.streams) != 1:
        raise InputError(f"name the stream with --stream; {config} has {listing(setup.streams) or 'none'}")
    target = find_stream(setup, next(iter(setup.streams)) if stream is None else stream)
    settings = target.settings
    rows = read_rows(
        file, target.map, period=settings.period, timezone=settings.timezone, strata=settings.strata, dialect=dialect
    )
    print_warnings(rows.warnings)
    name = hashlib.blake2b(file.read_bytes() + repr((source, dialect.sheet)).encode(), digest_size=10).hexdigest()

    def messages() -> Iterator[tuple[int, Message]]:
        if mode == "total":
            return _totals(_messages(rows.current(), target, source, None), target)
        return _messages(rows, target, source, None if mode == "add" else name)

    reader, lines, first_key = ReportReader({target.name: target.rules}, time.time()), [], None
    for line, message in messages():
        if isinstance(outcome := reader.read(msgspec.json.encode(message)), Rejection):
            raise InputError(f"{file} line {line}: {outcome.detail}. Nothing was sent")
        lines.append(line)
        first_key = first_key or outcome.key
    if mode is None and rows.id is None and (same := repeated_cells(setup.config.store, target, rows, first_key)):
        raise InputError(
            f'{file} repeats the counts that stream "{target.name}" already holds in {same:,} cells, and they would '
            "count twice. Send only the new rows; or use --mode total, if the earlier file was sent so; "
            "or --mode once, if these are all new cases. Nothing was sent"
        )

    with closing(Sender(setup.config, url)) as sender:
        try:
            rejected = sender.send(message for _, message in messages())
        except InputError as error:
            again = "some would count twice if sent again" if mode == "add" else "it is safe to send the file again"
            raise InputError(f"{error}\n{sender.sent:,} of {len(lines):,} reports were sent; {again}") from None
    print(f"Sent {len(lines):,} reports of {int(rows.current().count.sum()):,} cases to {sender.destination}.")
    if rejected:
        index, detail = next(iter(rejected.items()))
        raise InputError(f"the service rejected {len(rejected):,} of them, first {file} line {lines[index]}: {detail}")


def _messages(rows: Rows, stream: "StreamSetup", source: str | None, name: str | None) -> Iterator[tuple[int, Message]]:
    """Each row's line and report. `name` gives an id to each row that has none."""
    optional = (rows.controls, rows.expected, rows.reported, rows.id, rows.revision, rows.source)
    columns = [
        [0] * len(rows) if column is None else column.tolist()
        for column in (rows.line, rows.area, rows.day, rows.count, rows.stratum, *optional)
    ]
    strata = [dict(zip(stream.settings.strata, labels, strict=True)) or None for labels in rows.strata]
    for index, row in enumerate(zip(*columns, strict=True)):
        line, area, day, count, stratum, controls, expected, reported, id, revision, own_source = row
        message = Message(
            stream=stream.name,
            area=stream.map.areas[area],
            date=date.fromordinal(day).isoformat(),
            count=count,
            controls=controls,
            expected=float(expected),
            id=id or (name and f"{name}-{index}"),
            revision=revision,
            source=own_source or source,
            reported=date.fromordinal(reported).isoformat() if reported else None,
            strata=strata[stratum],
        )
        yield line, message


def _totals(messages: Iterator[tuple[int, Message]], stream: "StreamSetup") -> Iterator[tuple[int, Message]]:
    """One statement for each source and cell, as rows for one cell add up."""
    cells: dict[tuple[object, ...], tuple[int, Message]] = {}
    for line, message in messages:
        period = stream.settings.period.number(date.fromisoformat(str(message.date)))
        _, total = cells.setdefault((message.source, period, message.area, str(message.strata)), (line, message))
        if total is not message:
            total.count += message.count
            total.controls += message.controls
            total.expected += message.expected
        total.mode, total.id = "total", None
    yield from cells.values()
