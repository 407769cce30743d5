"""Notices about an inbox: a file that failed, or one that is overdue. Each ends when a file is next counted."""

import hashlib
from collections.abc import Iterator

import sqlalchemy as sa
from msgspec.structs import replace

from episcan.config.schema import Config
from episcan.connectors.messages.notices import FILE_KINDS, Notice, Outcome
from episcan.connectors.store import faults
from episcan.daemon.notices.commit import raise_notice
from episcan.daemon.notices.compose import ending, opening
from episcan.daemon.runtime.setup import StreamSetup


def open_fault(
    connection: sa.Connection,
    config: Config,
    stream: StreamSetup,
    kind: str,
    identity: object,
    subject: str,
    summary: str,
    since: float,
    now: float,
) -> Iterator[Notice]:
    """Raise a notice, unless one was raised for this `identity`. Neither text may quote what a file holds."""
    digest = hashlib.blake2b(repr(identity).encode(errors="replace"), digest_size=4).hexdigest()
    notice = opening(stream, kind, digest, subject, summary, since, now, config.http.public_url)
    if not faults.is_known(connection, notice.fault):
        yield _store(connection, config, stream, replace(notice, source=stream.settings.inbox_source), now)


def end_faults(connection: sa.Connection, config: Config, stream: StreamSetup, now: float) -> Iterator[Notice]:
    """End all that are open: a file has been counted, or the stream no longer has an inbox."""
    outcome: Outcome = "passed" if stream.settings.inbox else "withdrawn"
    for opened in reversed(faults.read_notices(connection, [stream.name], "open")):
        if opened.kind in FILE_KINDS:
            yield _store(connection, config, stream, ending(opened, outcome, stream.rules.today(now), now), now)


def _store(connection: sa.Connection, config: Config, stream: StreamSetup, notice: Notice, now: float) -> Notice:
    status, last = "open" if notice.event == "opened" else "ended", stream.settings.period.number(notice.end)
    faults.write_fault(connection, notice.fault, stream.name, notice.kind, status, last, b"")
    raise_notice(connection, config, notice, now)
    return notice
