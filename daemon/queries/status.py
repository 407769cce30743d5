"""What the routes, pages and metrics show. Every instance gives the same."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import Any

import msgspec
import sqlalchemy as sa

from episcan.connectors.messages.alerts import Alert
from episcan.connectors.messages.exports import Balance
from episcan.connectors.messages.notices import Notice
from episcan.connectors.store import exports, faults, leases, outbox, positions, rejections, results, signals
from episcan.connectors.store.counts import StreamState, stream_states
from episcan.connectors.store.database import Database
from episcan.connectors.store.results import AnalysisState
from episcan.connectors.store.signals import Action, SignalRow
from episcan.connectors.store.strays import span_and_strays
from episcan.daemon.queries.counts import read_stream
from episcan.daemon.runtime.ownership import analysis_lease, recipients
from episcan.daemon.runtime.setup import Setup, StreamSetup
from episcan.daemon.signals.quality import QualityWarning, Traffic, warnings_amid
from episcan.engine.data import Counts

STATUSES = ("starting", "warming_up", "loading", "updating", "settled", "error")


class NotFoundError(LookupError):
    """The message names what is missing."""


@dataclass(frozen=True)
class StreamStatus:
    """`total_cases` is the true sum of what is stored. `present` names the current period."""

    name: str
    period: str
    clock: str
    total_cases: int
    accepted: int
    rejected: int
    rejected_by_reason: dict[str, int]
    first_period: date | None
    last_period: date | None
    present: date | None
    data_age_seconds: float | None
    warnings: list[QualityWarning]


@dataclass(frozen=True)
class AnalysisStatus:
    """`status` is one of `STATUSES`, and `detail` says more. `owner` is the instance that runs it."""

    name: str
    stream: str
    status: str
    detail: str
    alert_recurrence: float
    top_recurrence: float | None
    open_signals: int
    result_age_seconds: float | None
    owner: str | None


@dataclass(frozen=True)
class RecipientStatus:
    """What waits in the outbox for one recipient. It is `permanent` if the recipient refused a message for good."""

    name: str
    waiting: int
    oldest_seconds: float
    error: str
    permanent: bool


@dataclass(frozen=True)
class View:
    """Each call reads the store, and may raise `StoreUnavailableError` or `NotFoundError`."""

    database: Database
    current: Callable[[], Setup]

    @property
    def setup(self) -> Setup:
        """The settings and maps in force."""
        return self.current()

    def lags(self) -> list[positions.Lag]:
        """What is not yet read from each partition of the topics of reports."""
        with self.database.reading() as connection:
            return positions.lags(connection, self.setup.config.read_topics)

    def streams(self) -> list[StreamStatus]:
        """Every stream."""
        with self.database.reading() as connection:
            return _stream_statuses(connection, self.setup.streams.values())

    def stream(self, name: str) -> StreamStatus:
        """One stream."""
        if (stream := self.setup.streams.get(name)) is None:
            raise NotFoundError(f'there is no stream "{name}"')
        with self.database.reading() as connection:
            return _stream_statuses(connection, [stream])[0]

    def analyses(self) -> list[AnalysisStatus]:
        """Every analysis."""
        with self.database.reading() as connection:
            states, streams = results.analysis_states(connection), stream_states(connection)
            open_signals, owners = signals.count_signals(connection, "open"), leases.owners(connection)
        found = []
        for name, analysis in self.setup.config.analyses.items():
            state = states.get(name, AnalysisState())
            behind = state.status == "settled" and state.version != streams[analysis.stream].version
            status = AnalysisStatus(
                name=name,
                stream=analysis.stream,
                status="updating" if behind else state.status,
                detail=state.detail,
                alert_recurrence=analysis.alert_recurrence,
                top_recurrence=state.top_recurrence,
                open_signals=open_signals.get(name, 0),
                result_age_seconds=_age(state.settled_at),
                owner=owners.get(analysis_lease(name)),
            )
            found.append(status)
        return found

    def latest(self, name: str, *, settled: bool = False) -> dict[str, Any]:
        """The newest result, marked provisional whenever later reports are stored. With `settled`, the last settled."""
        if (analysis := self.setup.config.analyses.get(name)) is None:
            raise NotFoundError(f'there is no analysis "{name}"')
        with self.database.reading() as connection:
            stored = results.latest(connection, name, settled=settled)
            state = results.analysis_states(connection).get(name, AnalysisState())
            version = stream_states(connection)[analysis.stream].version
        if stored is None:
            status = state.status.replace("_", " ") + (f" ({state.detail})" if state.detail else "")
            raise NotFoundError(f'analysis "{name}" has no result yet: {status}')
        result = results.unpack(stored)
        result["provisional"] |= not settled and (state.version != version or state.status != "settled")
        return result

    def counts(self, analysis: str, start: date, end: date) -> Counts:
        """The stored counts of an analysis's stream, as they are now."""
        stream = self.setup.stream_of(analysis)
        with self.database.reading() as connection:
            return read_stream(connection, stream, *map(stream.settings.period.number, (start, end)), sources=True)

    def signals(self, status: str | None = None, limit: int = 100, offset: int = 0) -> list[SignalRow]:
        """Signals of the analyses in the settings: open ones first, then the newest first."""
        with self.database.reading() as connection:
            analyses = list(self.setup.config.analyses)
            return signals.read_signals(connection, analyses=analyses, status=status, limit=limit, offset=offset)

    def signal(self, id: str) -> SignalRow:
        """One signal."""
        with self.database.reading() as connection:
            found = signals.read_signals(connection, id=id) if id.isprintable() else []
        if not found:
            raise NotFoundError(f'there is no signal "{id}"')
        return found[0]

    def history(self, id: str) -> tuple[list[Alert], list[Action]]:
        """A signal's alerts and audit trail, oldest first."""
        with self.database.reading() as connection:
            alerts = sorted(signals.read_alerts(connection, id), key=lambda alert: alert.sequence)
            return alerts, signals.read_actions(connection, id)

    def alerts(self, limit: int = 100) -> list[Alert]:
        """The latest alerts of all signals, newest first."""
        with self.database.reading() as connection:
            return signals.read_alerts(connection, limit=limit)

    def notices(
        self, stream: str | None = None, status: str | None = None, limit: int = 100, offset: int = 0
    ) -> list[Notice]:
        """Notices of one stream, or of all in the settings, newest first. `status` is that of their fault."""
        if stream is not None and stream not in self.setup.streams:
            raise NotFoundError(f'there is no stream "{stream}"')
        with self.database.reading() as connection:
            return faults.read_notices(
                connection, [stream] if stream else list(self.setup.streams), status, limit, offset
            )

    def open_faults(self) -> dict[tuple[str, str], int]:
        """How many are in force, by stream and kind."""
        with self.database.reading() as connection:
            return faults.count_open(connection)

    def evidence(self, id: str) -> dict[str, Any]:
        """The last result in which the signal was over the threshold, with the signal's own intensity."""
        self.signal(id)
        with self.database.reading() as connection:
            return results.unpack(signals.evidence(connection, id) or b"")

    def recipients(self) -> list[RecipientStatus]:
        """Those in the settings, and any other for which messages still wait."""
        with self.database.reading() as connection:
            waiting = outbox.backlogs(connection)
        idle = outbox.Backlog(0, float("inf"), "")
        backlogs = dict.fromkeys(recipients(self.setup.config), idle) | waiting
        return [
            RecipientStatus(name, each.depth, _age(each.oldest) or 0, each.error, each.permanent)
            for name, each in backlogs.items()
        ]

    def balance(self, export: str) -> Balance:
        """What came of an export, once its last part has."""
        with self.database.reading() as connection:
            if (balance := exports.read_balance(connection, export)) is None:
                raise NotFoundError("no export with this id has arrived whole")
            return balance

    def rejected(self, after: int = 0, limit: int = 100) -> list[dict[str, Any]]:
        """Rejected messages with ids after `after`, oldest first."""
        with self.database.reading() as connection:
            return [
                {"id": id, **each.to_dict()} for id, each in rejections.read_rejected(connection, after, limit).items()
            ]


def _age(moment: float | None) -> float | None:
    return None if moment is None else max(time.time() - moment, 0.0)


def _stream_statuses(connection: sa.Connection, streams: Iterable[StreamSetup]) -> list[StreamStatus]:
    states, traffic = stream_states(connection), Traffic.read(connection, time.time())
    return [_stream_status(connection, stream, states[stream.name], traffic) for stream in streams]


def _stream_status(
    connection: sa.Connection, stream: StreamSetup, state: StreamState, traffic: Traffic
) -> StreamStatus:
    span, strays = span_and_strays(connection, stream.name, stream.settings, traffic.now)
    refused, period = rejections.totals(connection, stream.name), stream.settings.period
    present = stream.present(traffic.now, span)
    return StreamStatus(
        name=stream.name,
        period=period.value,
        clock=stream.settings.clock,
        total_cases=state.total_cases,
        accepted=state.accepted,
        rejected=sum(refused.values()),
        rejected_by_reason=refused,
        first_period=span and period.first_day(span[0]),
        last_period=span and period.first_day(span[1]),
        present=None if present is None else period.first_day(present),
        data_age_seconds=_age(state.received),
        warnings=warnings_amid(traffic, connection, stream, state, present, strays),
    )


def moment(seconds: float | None) -> datetime | None:
    """A stored time, for JSON."""
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC)


def signal_json(row: SignalRow) -> dict[str, Any]:
    """A signal as the API gives it: its state, and what an alert would say of it now."""
    described = msgspec.to_builtins(row.view)
    for key in ("id", "signal", "event", "created"):
        del described[key]
    silenced = row.silenced_until is not None and row.silenced_until > time.time()
    return {
        "id": row.id,
        "status": row.status,
        "opened_at": moment(row.opened_at),
        "changed_at": moment(row.changed_at),
        "acknowledged_at": moment(row.acknowledged_at),
        "acknowledged_by": row.acknowledged_by,
        "silenced_until": moment(row.silenced_until) if silenced else None,
        **described,
    }
