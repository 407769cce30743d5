"""`episcan send`: publish a table of counts to the service."""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from episcan.connectors.files import Dialect, Files
from episcan.daemon.cli.command import SettingsFile, application
from episcan.daemon.cli.options import grouped, print_warnings
from episcan.engine.errors import InputError, listing, plural

if TYPE_CHECKING:
    from episcan.connectors.messages.exports import Balance, Export
    from episcan.connectors.sender import Sender
    from episcan.daemon.ingest.file_reports import RowMode
    from episcan.daemon.ingest.shares import Share
    from episcan.daemon.runtime.setup import Setup

app = application()

Mode = Literal["once", "add", "total", "sync"]
_MODES = (
    "once: rows add, but sending the same file again changes nothing. add: rows add every time. "
    "total: the file states each cell's whole count, and replaces its source's last statement. "
    "sync: the file replaces all that its source has said of its dates, so cases add, move and are withdrawn. "
    "Left out, it is once, and a file that repeats stored counts is refused."
)
_UNSEEN = "neither the store nor http.public_url can be reached from here"


@app.command()
@grouped
def send(
    config: SettingsFile,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table of counts, or a line list.")],
    dialect: Dialect,
    stream: Annotated[
        str | None, typer.Option(metavar="NAME", help="The stream that the counts belong to, where there are several.")
    ] = None,
    stream_column: Annotated[
        str | None, typer.Option(metavar="NAME", help="Send each row to the stream for its value in this column.")
    ] = None,
    mode: Annotated[Mode | None, typer.Option(help=_MODES)] = None,
    source: Annotated[str | None, typer.Option(help="The sender's name, for rows that have none.")] = None,
    url: Annotated[str | None, typer.Option(help="Send to the service at this address, not through Kafka.")] = None,
    start: Annotated[
        str | None, typer.Option(metavar="DATE", help="The first day that a sync covers. The file's when left out.")
    ] = None,
    end: Annotated[
        str | None, typer.Option(metavar="DATE", help="The last day that a sync covers. The file's when left out.")
    ] = None,
    confirm: Annotated[
        bool, typer.Option("--confirm", help="Let a sync withdraw over a quarter of the cases.")
    ] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Say what would be sent, and change nothing.")] = False,
    no_reading: Annotated[
        bool, typer.Option("--no-reading", help="Read the file by these flags alone, without the stream's `reading`.")
    ] = False,
) -> None:
    """Publish a table of counts. Every row is checked before the first is sent."""
    from episcan.connectors.sender import Sender
    from episcan.daemon.ingest.file_export import to_export
    from episcan.daemon.runtime.setup import load_setup

    if mode != "sync" and (start or end or confirm):
        raise InputError("--start, --end and --confirm are for --mode sync")
    setup = load_setup(config)
    if no_reading:
        setup = replace(setup, streams={name: replace(each, reading=Dialect()) for name, each in setup.streams.items()})
    shares = _shares(setup, config, file, dialect, stream, stream_column)
    print_warnings(dict.fromkeys(text for each in shares if each.rows for text in each.rows.warnings))
    with closing(Sender(setup.config, url)) as sender:
        if mode != "sync":
            _send_rows(setup, sender, shares, mode, source, dry_run=dry_run)
            return
        exports = {}
        for share in shares:
            days = _day(share, "--start", start), _day(share, "--end", end)
            exports[share] = to_export(share, source, lambda text: print_warnings([text]), *days)
            exports[share].confirmed = confirm
        _sync(setup, sender, exports, dry_run=dry_run)


def _shares(
    setup: "Setup", config: Path, file: Path, dialect: Dialect, stream: str | None, column: str | None
) -> list["Share"]:
    from episcan.daemon.ingest.shares import Sharing
    from episcan.daemon.queries.counts import find_stream

    if column is not None:
        if stream is not None:
            raise InputError("give --stream or --stream-column, not both")
        return Sharing(file, dialect).by_column(column, list(setup.streams.values()))
    if stream is None and len(setup.streams) != 1:
        raise InputError(
            f"name the stream with --stream; {config} has {listing(setup.streams) or 'none'}. "
            "For a file of several, give --stream-column"
        )
    return [Sharing(file, dialect).share(find_stream(setup, next(iter(setup.streams)) if stream is None else stream))]


def _day(share: "Share", flag: str, text: str | None) -> date | None:
    settings = share.stream.settings
    files = Files(timezone=settings.timezone, dialect=share.file.table.dialect)
    return files.day(flag, text, settings.period, last=flag == "--end") if text else None


def _send_rows(
    setup: "Setup",
    sender: "Sender",
    shares: Sequence["Share"],
    mode: "RowMode | None",
    source: str | None,
    *,
    dry_run: bool,
) -> None:
    from episcan.daemon.ingest.file_reports import FileReports

    batches = [FileReports(each, each.rows, mode, source) for each in shares if each.rows]
    try:
        checked = [[line for line, _ in each.checked(setup.config.store)] for each in batches]
    except InputError as error:
        raise InputError(f"{error}. Nothing was sent") from None
    print_warnings(f'{each.path} has no row for stream "{each.stream.name}"' for each in shares if not each.rows)
    problems = []
    for reports, lines in zip(batches, checked, strict=True):
        try:
            rejected = {} if dry_run else sender.send(message for _, message in reports)
        except InputError as error:
            again = "some would count twice if sent again" if mode == "add" else "it is safe to send the file again"
            raise InputError(
                f"{error}\n{sender.sent:,} of {sum(map(len, checked)):,} reports were sent; {again}"
            ) from None
        what = f"{len(lines):,} reports of {int(reports.rows.current().count.sum()):,} cases"
        whose = f' for stream "{reports.stream.name}"' if len(shares) > 1 else ""
        print(f"{'Would send' if dry_run else 'Sent'} {what}{whose} to {sender.destination}.")
        if rejected:
            index, detail = next(iter(rejected.items()))
            first = f"{reports.rows.name} line {lines[index]}"
            problems.append(f"the service rejected {len(rejected):,} of them, first {first}: {detail}")
    if problems:
        raise InputError("\n".join(problems))


def _sync(setup: "Setup", sender: "Sender", exports: dict["Share", "Export"], *, dry_run: bool) -> None:
    """A file that is refused for one stream may be cut short for all, so each is tried before any is sent."""
    from episcan.daemon.ingest.syncing import Syncing

    with ExitStack() as stack:
        syncing, expected = Syncing(setup.config, sender, stack), {}
        for share, export in exports.items() if dry_run or len(exports) > 1 or not syncing.answers else ():
            expected[share] = balance = syncing.preview(share.stream, export)
            if dry_run and not balance:
                raise InputError(f"--dry-run needs the stored cases, but {_UNSEEN}; give the service's --url")
            if balance and (dry_run or balance.refusal):
                _tell(share, export, balance, "Dry run: nothing was changed.")
        for share, export in () if dry_run else exports.items():
            try:
                balance = syncing.send(share.stream, export)
            except InputError as error:
                raise InputError(
                    f"{error}\nAn export counts whole or not at all; it is safe to send it again"
                ) from None
            if balance:
                _tell(share, export, balance, "Applied.")
            elif foreseen := expected[share] if share in expected else syncing.preview(share.stream, export):
                _tell(share, export, foreseen, f"Not yet applied: it waits in {sender.destination}.")
            else:
                print(
                    f'Stream "{share.stream.name}": sent {plural(len(export.entries), "row")} to {sender.destination}.'
                )
                print_warnings([f"what they change is not known, as {_UNSEEN}. A refusal goes to the rejected topic"])


def _tell(share: "Share", export: "Export", balance: "Balance", state: str) -> None:
    from episcan.daemon.ingest.sync import describe

    print_warnings(f'stream "{share.stream.name}": {text}' for text in balance.warnings)
    if balance.refusal:
        raise InputError(
            f'{share.path} is refused for stream "{share.stream.name}", and changed nothing: {balance.refusal}'
        )
    print(describe(share.stream.name, export, balance), state)
