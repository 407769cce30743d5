"""A signal: one outbreak followed through time."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

import msgspec

from episcan.connectors.messages.alerts import Document, Event
from episcan.engine.result import Cluster, Fault

Status = Literal["open", "resolved", "retracted"]


class Told(msgspec.Struct, frozen=True):
    """What a signal's last alert said, against which growth is judged.

    Attributes:
        at: When, in Unix seconds.
        end: The last day of the history then.
        cases: Each area's cases then, from day `since` on. Areas with none are left out.
    """

    at: float
    end: date
    recurrence: float
    areas: frozenset[str]
    since: date
    cases: dict[str, int]


class Signal(Document, frozen=True, kw_only=True):
    """What the deciding code knows of it.

    Attributes:
        number: Its place among the analysis's signals. A lower one is older.
        cluster: Its strongest cluster in the last result that had one over the threshold.
        seen: The last day of that result's history.
        peak: The cluster with its highest recurrence interval.
        critical: About the least LLR that would have put `peak` over the threshold.
        footprint: For each area that it has held, the last day that it did.
        grown: It has gained cases or areas that no alert has told of yet.
        alerts: How many it has raised.
        origin: The areas of the cluster that opened it. Empty in a record from before they were kept.
        parent: The signal from which it spread.
    """

    id: str
    number: int
    status: Status = "open"
    cluster: Cluster
    seen: date
    peak: Cluster
    critical: float
    footprint: dict[str, date]
    told: Told
    grown: bool = False
    alerts: int = 1
    origin: tuple[str, ...] = ()
    parent: str | None = None


@dataclass(frozen=True)
class Decision:
    """A signal's new state, the alert to raise if any, and why.

    Attributes:
        others: Weaker clusters of the result that belong to the same signal.
        significant: Whether `signal.cluster` is from this result.
        held_until: When an update that the rate limit holds back may go out.
        faults: The result's faults of the feed that touch `signal.cluster`.
    """

    signal: Signal
    event: Event | None
    reason: str
    others: tuple[Cluster, ...] = ()
    significant: bool = False
    held_until: float | None = None
    faults: tuple[Fault, ...] = ()
