"""A watched folder: each finished file is counted whole or not at all, and then put away.

A file is moved only after its commit. If the service dies in between, it is read again, which in every mode of an
inbox changes nothing.
"""

import logging
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

import sqlalchemy as sa

from episcan.connectors.files.folder import DONE, FAILED, Dropped, Folder
from episcan.connectors.messages.notices import FILE_FAILED, FILE_OVERDUE, Notice
from episcan.connectors.store import exports, leases
from episcan.connectors.store.database import StoreUnavailableError
from episcan.connectors.store.leases import Lease, LeaseLostError
from episcan.connectors.store.ledger import apply_reports
from episcan.connectors.store.rejections import tally
from episcan.daemon.ingest import sync
from episcan.daemon.ingest.commit import Ingest
from episcan.daemon.ingest.file_export import to_export
from episcan.daemon.ingest.file_reports import FileReports
from episcan.daemon.ingest.shares import Share, Sharing
from episcan.daemon.notices.files import end_faults, open_fault
from episcan.daemon.runtime.ownership import feeds_lease
from episcan.daemon.runtime.setup import Setup, StreamSetup
from episcan.daemon.runtime.workers import Worker, release_memory
from episcan.engine.errors import InputError

_LOOK_SECONDS = 1.0
_STUCK_SECONDS = 30.0  # between tries of a folder that cannot be used
_REPORTS_AT_ONCE = 20_000
_YEAR = 365.25 * 86_400

_Counting = Callable[[sa.Connection, float], int]
"""Applies one stream's share, and gives the number of its reports."""

log = logging.getLogger(__name__)


def inboxes(
    setup: Setup, ingest: Ingest, held: Callable[[], Mapping[str, Lease]], noticed: Callable[[], None]
) -> list[Worker]:
    """A worker for each folder. Streams that name the same one each take their share of its files."""
    folders: dict[Path, list[StreamSetup]] = {}
    for _, stream in sorted(setup.streams.items()):
        if stream.settings.inbox:
            folders.setdefault(stream.settings.inbox.resolve(), []).append(stream)
    return [
        Worker(f"reading the inbox of {streams[0].name}", Inbox(folder, streams, setup, ingest, held, noticed).step)
        for folder, streams in folders.items()
    ]


class Inbox:
    """It works under the lease on the feeds of the first of its `streams`, which come in order of name."""

    def __init__(
        self,
        folder: Path,
        streams: Sequence[StreamSetup],
        setup: Setup,
        ingest: Ingest,
        held: Callable[[], Mapping[str, Lease]],
        noticed: Callable[[], None],
    ) -> None:
        self._folder = Folder(folder, max(each.settings.inbox_pause for each in streams))
        self._streams, self._config, self._ingest, self._held, self._noticed = (
            streams,
            setup.config,
            ingest,
            held,
            noticed,
        )
        self._told_overdue: dict[str, float] = {}

    def step(self) -> float:
        """Take one file, or else see whether one is overdue. Gives the seconds to rest."""
        if not (lease := self._held().get(feeds_lease(self._streams[0].name))):
            return _LOOK_SECONDS
        try:
            try:
                if file := self._folder.finished(time.monotonic()):
                    self._take(file, lease)
                    release_memory()
                    return 0
            except OSError as error:
                log.error("the inbox %s cannot be used: %s", self._folder.path, error.strerror)
                summary = f"The inbox cannot be used ({error.strerror}), so its files wait."
                self._tell_failure(lease, error.strerror, "The inbox", summary)
                self._mind_the_clock(lease)
                return _STUCK_SECONDS
            self._mind_the_clock(lease)
        except LeaseLostError:
            log.warning("another instance took the inbox", extra={"stream": self._streams[0].name})
        return min(_LOOK_SECONDS, *(max(each.settings.inbox_pause, 0.1) for each in self._streams))

    def _take(self, file: Dropped, lease: Lease) -> None:
        said: list[str] = []
        try:
            sharing = Sharing(file.path)
            countings = [self._prepare(sharing.share(stream), said) for stream in self._streams]
            if not file.unchanged:
                return
            with self._writing(lease) as (connection, now, notices):
                counted = {
                    each.name: count(connection, now) for each, count in zip(self._streams, countings, strict=True)
                }
                tally(connection, counted, {}, now)
                for stream in self._streams:
                    exports.note_filed(connection, stream.name, now)
                    notices += end_faults(connection, self._config, stream, now)
        except (StoreUnavailableError, LeaseLostError):
            raise
        except Exception as error:  # or one file could stop the inbox for ever
            if file.unchanged:
                self._fail(file, lease, error, said)
            return
        for name, reports in counted.items():
            self._ingest.metrics.reports.labels(name).inc(reports)
        self._ingest.committed()
        if file.unchanged:  # else another has taken its name, and is still to be read
            self._folder.put_away(file, DONE, "\n".join(dict.fromkeys(said)))
        doubts = sum(line.startswith("warning") for line in set(said))
        log.log(
            logging.WARNING if doubts else logging.INFO, "file counted", extra={"file": file.name, "warnings": doubts}
        )

    def _prepare(self, share: Share, said: list[str]) -> _Counting:
        """Check a share outside the transaction. Its warnings, and later its outcome, are added to what is `said`."""
        stream, rows = share.stream, share.rows
        mode, source = stream.settings.inbox_mode, stream.settings.inbox_source
        said += [f"warning: {text}" for text in (rows.warnings if rows else ())]
        if mode == "sync":
            export = to_export(share, source, lambda text: said.append(f"warning: {text}"))

            def synchronise(connection: sa.Connection, now: float) -> int:
                balance = sync.apply(connection, stream, export, now)
                said.extend(f'warning: stream "{stream.name}": {text}' for text in balance.warnings)
                if balance.refusal:
                    raise InputError(f'the export is refused for stream "{stream.name}": {balance.refusal}')
                said.append(sync.describe(stream.name, export, balance))
                return len(export.entries)

            return synchronise

        checked = list(FileReports(share, rows, mode, source).checked(self._config.store)) if rows else []

        def add(connection: sa.Connection, now: float) -> int:
            for first in range(0, len(checked), _REPORTS_AT_ONCE):
                lines, reports = zip(*checked[first : first + _REPORTS_AT_ONCE], strict=True)
                refused = apply_reports(connection, stream.name, reports, now, stream.max_strata, [now] * len(reports))
                for index, rejection in refused.items():
                    raise InputError(f"{share.path} line {lines[index]}: {rejection.detail}")
            said.append(f'Read {len(checked):,} reports for stream "{stream.name}".')
            return len(checked)

        return add

    def _fail(self, file: Dropped, lease: Lease, error: Exception, said: Sequence[str]) -> None:
        """The message may quote a case, so it goes beside the file, and into no log or notice."""
        if isinstance(error, InputError):
            problem = str(error)
        elif isinstance(error, MemoryError):
            problem = "there is not enough memory to read the file; split it, or give the service more"
        else:
            problem = f"an unexpected {type(error).__name__} stopped the reading: {error}"
        advice = (
            "Nothing of it was counted. Put a mended file in the inbox, or give this one to `episcan send`. "
            "A flag for tables can also go in the stream's `reading`, for every file."
        )
        subject = f'File "{file.name}"'
        self._tell_failure(
            lease, file, subject, f"{subject} could not be counted. It is in {FAILED}/, beside the reason."
        )
        warnings = dict.fromkeys(line for line in said if line.startswith("warning"))
        self._folder.put_away(file, FAILED, "\n".join([problem, advice, *warnings]))
        log.error("a file failed; the reason is beside it in %s/", FAILED, extra={"file": file.name})

    def _tell_failure(self, lease: Lease, identity: object, subject: str, summary: str) -> None:
        with self._writing(lease) as (connection, now, notices):
            for stream in self._streams:
                notices += open_fault(
                    connection, self._config, stream, FILE_FAILED, identity, subject, summary, now, now
                )

    def _mind_the_clock(self, lease: Lease) -> None:
        with self._ingest.database.reading() as connection:
            filed = {stream: exports.last_filed(connection, stream.name) for stream in self._streams}
        for stream, since in filed.items():
            settings = stream.settings
            allowed = settings.inbox_overdue or settings.quiet_after * _YEAR / settings.period.per_year
            if since is None:
                with self._writing(lease) as (connection, now, _):
                    exports.note_filed(connection, stream.name, now)
            elif time.time() > since + allowed and self._told_overdue.get(stream.name) != since:
                when = f"{datetime.fromtimestamp(since, stream.rules.timezone):%Y-%m-%d %H:%M %Z}"
                summary = f"The next file is overdue: none has been counted since {when}."
                with self._writing(lease) as (connection, now, notices):
                    notices += open_fault(
                        connection,
                        self._config,
                        stream,
                        FILE_OVERDUE,
                        since,
                        "The next file",
                        summary,
                        since + allowed,
                        now,
                    )
                self._told_overdue[stream.name] = since

    @contextmanager
    def _writing(self, lease: Lease) -> Iterator[tuple[sa.Connection, float, list[Notice]]]:
        """A transaction under the lease, its time, and a list for the notices that it raises."""
        notices: list[Notice] = []
        with self._ingest.database.writing() as connection:
            leases.hold(connection, lease)
            yield connection, time.time(), notices
        for notice in notices:
            self._ingest.metrics.notices.labels(notice.stream, notice.kind, notice.event).inc()
            log.info("notice raised", extra={"stream": notice.stream, "notice": notice.id, "event": notice.event})
            self._noticed()
