"""Notices about an inbox: a file that failed, or one that is overdue. Each ends when a file is next counted."""

import hashlib
from collections.abc import Iterator
from datetime import UTC, datetime

import sqlalchemy as sa
from msgspec.structs import replace

from episcan.config.schema import Config
from episcan.connectors.messages.notices import FILE_KINDS, Notice, Outcome
from episcan.connectors.store import faults
from episcan.daemon.notices.commit import raise_notice
from episcan.daemon.notices.compose import notices_url, plain_summary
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
    start, today = stream.rules.today(since), stream.rules.today(now)
    digest = hashlib.blake2b(repr(identity).encode(errors="replace"), digest_size=4).hexdigest()
    fault = f"{stream.name}-{kind}-{start:%Y%m%d}-{digest}"
    if faults.is_known(connection, fault):
        return
    notice = Notice(
        id=f"{fault}-1",
        fault=fault,
        event="opened",
        kind=kind,
        stream=stream.name,
        period=stream.settings.period.value,
        created=datetime.fromtimestamp(now, UTC),
        summary=summary,
        subject=subject,
        source=stream.settings.inbox_source,
        other_sources=[],
        areas=[],
        start=start,
        end=today,
        url=notices_url(config.http.public_url),
    )
    yield _store(connection, config, stream, notice, now)


def end_faults(connection: sa.Connection, config: Config, stream: StreamSetup, now: float) -> Iterator[Notice]:
    """End all that are open: a file has been counted, or the stream no longer has an inbox."""
    outcome: Outcome = "passed" if stream.settings.inbox else "withdrawn"
    for opened in reversed(faults.read_notices(connection, [stream.name], "open")):
        if opened.kind in FILE_KINDS:
            created, end = datetime.fromtimestamp(now, UTC), stream.rules.today(now)
            ended = replace(opened, id=f"{opened.fault}-2", event="ended", outcome=outcome, created=created, end=end)
            yield _store(connection, config, stream, replace(ended, summary=plain_summary(ended)), now)


def _store(connection: sa.Connection, config: Config, stream: StreamSetup, notice: Notice, now: float) -> Notice:
    status, last = "open" if notice.event == "opened" else "ended", stream.settings.period.number(notice.end)
    faults.write_fault(connection, notice.fault, stream.name, notice.kind, status, last, b"")
    raise_notice(connection, config, notice, now)
    return notice
