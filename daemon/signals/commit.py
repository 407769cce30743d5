"""The second commit: a settled result, its signals and their alerts, in one transaction under a lease."""

import logging
import time
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass, replace

import sqlalchemy as sa
from msgspec import structs

from episcan.connectors.messages.alerts import Alert
from episcan.connectors.store import leases, outbox, results, signals
from episcan.connectors.store.counts import stream_states
from episcan.connectors.store.database import Database
from episcan.connectors.store.leases import Lease
from episcan.daemon.runtime.setup import Setup
from episcan.daemon.signals.compose import compose, shape
from episcan.daemon.signals.decide import Rules, decide, recurrence
from episcan.daemon.signals.looks import Looks, count_look
from episcan.daemon.signals.quality import quality_warnings
from episcan.daemon.signals.signal import Decision, Signal
from episcan.engine.data import Counts
from episcan.engine.result import Intensity, Result

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Draft:
    """A decision written up. `evidence` is None when the stored evidence stands."""

    decision: Decision
    view: Alert
    evidence: bytes | None


@dataclass(frozen=True)
class Conclusion:
    """All that the second commit writes, made ready beforehand so that the transaction is short.

    `follows` is when the last result was stored, as of reading the signals on which the drafts build.
    """

    result: bytes
    top_recurrence: float
    drafts: Sequence[Draft]
    looks: Looks | None
    follows: float | None


def rules_of(setup: Setup, name: str) -> Rules:
    """An analysis's terms for alerting."""
    analysis = setup.config.analyses[name]
    levels = tuple(each.min_recurrence for each in setup.config.notifiers.values() if each.follows(name))
    return Rules(
        name, analysis.alert_recurrence, analysis.resolve_after, analysis.update_interval, levels, analysis.lag
    )


def open_signals(connection: sa.Connection, name: str) -> list[Signal]:
    """An analysis's open signals."""
    return [_with_origin(connection, Signal.from_json(each)) for each in signals.open_documents(connection, name)]


def _with_origin(connection: sa.Connection, signal: Signal) -> Signal:
    """An earlier release kept the opening cluster only in the first alert."""
    if signal.origin:
        return signal
    first = [each for each in signals.read_alerts(connection, signal.id) if each.sequence == 1]
    return structs.replace(signal, origin=tuple(first[0].cluster["areas"])) if first else signal


def _last_number(connection: sa.Connection, name: str, known: Sequence[Signal]) -> int:
    """A number is part of a signal's id, so none may come again. The count alone falls when old signals are pruned."""
    newest = map(Signal.from_json, signals.newest_documents(connection, name))
    return max([signals.count_signals(connection).get(name, 0), *(signal.number for signal in (*known, *newest))])


def conclude(
    database: Database,
    setup: Setup,
    name: str,
    counts: Counts,
    result: Result,
    intensity_without: Callable[[list[str]], Intensity | None],
    caveats: Sequence[str] = (),
) -> Conclusion:
    """Decide what the result means, and write up each signal that it touches."""
    stream, now = setup.stream_of(name), time.time()
    with database.reading() as connection:
        known = open_signals(connection, name)
        opened = _last_number(connection, name, known)
        views = {row.id: row.view for row in signals.read_signals(connection, analyses=[name], status="open")}
        doubts = quality_warnings(connection, stream, stream_states(connection)[stream.name], now)
        stored, follows = results.stored(connection, name, "looks"), results.stored(connection, name, "settled_at")

    looks = count_look(Looks.from_json(stored) if stored else None, result, counts)
    packed, drafts = results.pack(result), []
    for decision in decide(known, opened, result, stream.map, counts, rules_of(setup, name), now, looks):
        cluster, evidence = decision.signal.cluster, None
        if not decision.significant:
            last = views[decision.signal.id]
            outlined = last.core, last.border, last.onset
        elif cluster.rank == 1:
            outlined, evidence = shape(decision, result.intensity, stream.map), packed
        else:
            own = intensity_without([area for each in result.clusters[: cluster.rank - 1] for area in each.areas])
            outlined, evidence = shape(decision, own, stream.map), results.pack(replace(result, intensity=own))
        view = compose(
            decision,
            outlined,
            analysis=name,
            stream=stream.name,
            map=stream.map,
            period=stream.settings.period,
            warnings=[
                *(each.text for each in doubts if each.touches(cluster.start, cluster.end)),
                *caveats,
                *result.warnings_for(cluster),
            ],
            now=now,
            public_url=setup.config.http.public_url,
        )
        drafts.append(Draft(decision, view, evidence))
    return Conclusion(packed, max(map(recurrence, result.clusters), default=0.0), drafts, looks, follows)


def commit(
    database: Database,
    setup: Setup,
    name: str,
    lease: Lease,
    conclusion: Conclusion,
    *,
    version: int,
    state: bytes | None,
    caused: float,
) -> None:
    """Store a conclusion, unless the lease has passed to another instance, or another conclusion has come between."""
    now = time.time()
    with database.writing() as connection:
        # 1. Check the lease, and keep it until the end. Check that no other result was stored meanwhile.
        leases.hold(connection, lease)
        if results.stored(connection, name, "settled_at") != conclusion.follows:
            raise CancelledError  # an outage or a reload restarts an analysis under a lease that its old work still has
        # 2. Store the result.
        results.write_analysis(
            connection,
            name,
            "settled",
            version=version,
            provisional=None,
            state=state,
            settled=conclusion.result,
            settled_at=now,
            top_recurrence=conclusion.top_recurrence,
            looks=conclusion.looks.to_json() if conclusion.looks else None,
        )
        for draft in conclusion.drafts:
            # 3. Store each signal. 4. Add its alert to its history, and to the outbox of each recipient. 5. Commit.
            signal = draft.decision.signal
            signals.write_signal(connection, signal.status, signal.to_json(), draft.view, draft.evidence, now)
            if draft.decision.event:
                signals.add_alert(connection, draft.view)
                for recipient in _recipients(connection, setup, draft.view, now):
                    outbox.enqueue(connection, recipient, [(signal.id, draft.view.to_json())], caused)
    for draft in conclusion.drafts:
        if draft.decision.event:
            fields = {"analysis": name, "alert": draft.view.id, "event": draft.decision.event}
            log.info("alert raised, as %s", draft.decision.reason, extra=fields)


def _recipients(connection: sa.Connection, setup: Setup, alert: Alert, now: float) -> list[str]:
    """The alerts topic gets every alert. A silence keeps updates only from notifiers that have heard of the signal."""
    told = -1.0
    silenced_until = signals.read_signals(connection, id=alert.signal)[0].silenced_until
    if alert.event == "updated" and silenced_until is not None and now < silenced_until:
        history = signals.read_alerts(connection, alert.signal)
        told = max(each.peak_recurrence for each in history if each.sequence < alert.sequence)
    return ([outbox.ALERTS_TOPIC] if setup.config.kafka else []) + [
        name
        for name, notifier in setup.config.notifiers.items()
        if notifier.follows(alert.analysis) and told < notifier.min_recurrence <= alert.peak_recurrence
    ]
