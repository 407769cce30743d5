"""Notices about the service itself. All instances share one for each job, which lasts while any finds it stalled."""

import logging
import secrets
import time
from collections.abc import Collection, Sequence
from datetime import datetime

import msgspec
import sqlalchemy as sa
from msgspec.structs import replace

from episcan.connectors.messages.notices import STALLED, Notice
from episcan.connectors.messages.reports import printable
from episcan.connectors.store import faults, leases
from episcan.connectors.store.database import Database, clock
from episcan.connectors.store.leases import LeaseLostError
from episcan.daemon.notices.commit import raise_notice
from episcan.daemon.notices.compose import ending, opening
from episcan.daemon.runtime.parts import Progress
from episcan.daemon.runtime.setup import Setup
from episcan.engine.data import Period

_LEASE = "stalls"
_LONGEST_SILENCE = 15.0  # seconds: an instance that still has the stall says so three times as often

log = logging.getLogger(__name__)


class _Open(msgspec.Struct, frozen=True):
    """A stall's document in the store. `seen` is when an instance last found it in force, on the store's clock."""

    job: str
    streams: list[str]
    seen: float
    notice: Notice


def tell(
    database: Database, setup: Setup, stalled: Sequence[Progress], doubted: Collection[str], now: float
) -> list[Notice]:
    """Raise a notice for each new stall, and end those that no instance has, unless their job is `doubted` here."""
    silence = min(setup.config.watchdog.stall_after, _LONGEST_SILENCE)
    with database.reading() as connection:
        if not (stalled or _open(connection)):
            return []
    raised = []
    with database.writing() as connection:
        if not leases.renew(connection, secrets.token_hex(8), [_LEASE], 0):
            raise LeaseLostError(_LEASE)  # instances take turns here, and another has this one
        known, seen = _open(connection), clock(connection)
        for progress in stalled:
            if (stall := known.pop(progress.name, None)) is None:
                stall = _opened(setup, progress, now)
                raised.append(stall)
            _write(connection, replace(stall, seen=seen))
        for stall in known.values():
            if stall.job in doubted:
                _write(connection, replace(stall, seen=seen))
            elif seen - stall.seen > silence:
                raised.append(_ended(setup, stall, now))
                _write(connection, raised[-1])
        for stall in raised:
            raise_notice(connection, setup.config, stall.notice, now, stall.streams)
    for stall in raised:
        log.info("notice raised", extra={"part": stall.job, "notice": stall.notice.id, "event": stall.notice.event})
    return [stall.notice for stall in raised]


def _open(connection: sa.Connection) -> dict[str, _Open]:
    stalls = (msgspec.json.decode(each, type=_Open) for each in faults.open_documents(connection, STALLED))
    return {stall.job: stall for stall in stalls}


def _opened(setup: Setup, progress: Progress, now: float) -> _Open:
    """One notice, under the first of its streams, goes to the recipients of them all."""
    streams = sorted(setup.streams.keys() & set(progress.streams or ()) or setup.streams)
    stream, subject = setup.streams[streams[0]], progress.name[0].upper() + progress.name[1:]
    since = now - (time.monotonic() - (progress.since or time.monotonic()))
    began = datetime.fromtimestamp(since, stream.rules.timezone)
    cause = f": {printable(progress.cause).rstrip('.')}" if progress.cause else ""
    summary = f"{subject} has made no progress since {began:%Y-%m-%d %H:%M %Z}{cause}. An outbreak can be missed."
    notice = opening(stream, STALLED, secrets.token_hex(4), subject, summary, since, now, setup.config.http.public_url)
    return _Open(progress.name, streams, now, notice)


def _ended(setup: Setup, stall: _Open, now: float) -> _Open:
    stream = setup.streams.get(stall.notice.stream)
    end = stream.rules.today(now) if stream else stall.notice.end
    return replace(stall, notice=ending(stall.notice, "passed", end, now))


def _write(connection: sa.Connection, stall: _Open) -> None:
    notice = stall.notice
    status, last = "open" if notice.event == "opened" else "ended", Period(notice.period).number(notice.end)
    faults.write_fault(connection, notice.fault, notice.stream, STALLED, status, last, msgspec.json.encode(stall))
