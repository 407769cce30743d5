"""Writing a decision up as an alert."""

import hashlib
from collections.abc import Sequence
from datetime import UTC, datetime

from episcan.connectors.messages.alerts import Alert, AreaShare, FeedFault
from episcan.daemon.signals.decide import recurrence
from episcan.daemon.signals.signal import Decision
from episcan.engine import wording
from episcan.engine.data import Map, Period
from episcan.engine.errors import plural
from episcan.engine.result import Intensity
from episcan.engine.search.outline import Onset, outline

Shape = tuple[list[AreaShare], list[AreaShare], Onset | None]

_FAULTS = {
    "backlog_dump": "a possible backlog",
    "source_joined": "first reports",
    "source_doubled": "a lone rise",
    "source_quiet": "a gap in reports",
}
_MOST_FAULTS = 3  # in a summary; those that can pass for an outbreak come first


def shape(decision: Decision, intensity: Intensity | None, map: Map) -> Shape:
    """The core areas, border areas and onset. With no F function, the core is the cluster."""
    cluster = decision.signal.cluster

    def named(area: str, f: float | None) -> AreaShare:
        return AreaShare(area, wording.area_name(map, area), f)

    if intensity is None:
        return [named(area, None) for area in cluster.areas], [], None
    found = outline(cluster, intensity)
    return [named(*each) for each in found.core], [named(*each) for each in found.border], found.onset


def claim(sequence: int, stream: str, where: str) -> str:
    """How the summary of an open signal begins."""
    return f"{'Possible' if sequence == 1 else 'Ongoing possible'} {stream} outbreak in {where}"


def remarks(parent: str | None, faults: Sequence[FeedFault]) -> str:
    """How the summary of an open signal ends. It holds no count, so masking keeps it."""
    text = f" It spread from signal {parent}." if parent else ""
    if faults:
        named = [_FAULTS[each.kind] + (f' from "{each.source}"' if each.source else "") for each in faults]
        if len(named) > _MOST_FAULTS:
            named[_MOST_FAULTS:] = ["more"]
        text += f" A feed notice touches it ({'; '.join(named)}): check the counts, but do not rule out an outbreak."
    return text


def _faults(decision: Decision) -> list[FeedFault]:
    distinct = dict.fromkeys(FeedFault(each.kind, each.source) for each in decision.faults)
    return sorted(distinct, key=lambda each: list(_FAULTS).index(each.kind))


def summary(decision: Decision, stream: str, center_name: str, period: Period) -> str:
    """One sentence that an official can act on, and any remarks."""
    signal = decision.signal
    cluster, where = signal.cluster, wording.place(signal.cluster, center_name)
    if signal.status != "open":
        return f"The {stream} signal in {where} is {signal.status}: {decision.reason}."
    return (
        f"{claim(signal.alerts, stream, where)}: {plural(cluster.observed, 'case')} "
        f"{wording.when(cluster.start, cluster.end)} where {wording.expected(cluster.expected)} were expected, "
        f"which chance alone gives {wording.rarity(recurrence(cluster), period)}."
        f"{remarks(signal.parent, _faults(decision))}"
    )


def compose(
    decision: Decision,
    outlined: Shape,
    *,
    analysis: str,
    stream: str,
    map: Map,
    period: Period,
    warnings: Sequence[str],
    now: float,
    public_url: str | None = None,
) -> Alert:
    """The decision's alert. For a decision with no event, the signal as it stands, under its last alert's event."""
    signal = decision.signal
    cluster, event = signal.cluster, decision.event or ("opened" if signal.alerts == 1 else "updated")
    # After a restore, a sequence number can be used again for other news, which a recipient must not take for a repeat.
    news = hashlib.blake2b(f"{event}/{cluster.end}/{cluster.observed}".encode(), digest_size=3).hexdigest()
    center_name = wording.area_name(map, cluster.center)
    return Alert(
        id=f"{signal.id}-{signal.alerts}-{news}",
        signal=signal.id,
        sequence=signal.alerts,
        event=event,
        analysis=analysis,
        stream=stream,
        period=period.value,
        created=datetime.fromtimestamp(now, UTC),
        summary=summary(decision, stream, center_name, period),
        cluster=cluster.to_dict(),
        other_clusters=[other.to_dict() for other in decision.others],
        center_name=center_name,
        core=outlined[0],
        border=outlined[1],
        onset=outlined[2],
        peak_recurrence=recurrence(signal.peak),
        warnings=list(dict.fromkeys(warnings)),
        url=public_url and f"{public_url.rstrip('/')}/signals/{signal.id}",
        parent=signal.parent,
        faults=_faults(decision),
    )
