"""The alert message, as it goes to the alerts topic and to notifiers."""

from datetime import datetime
from typing import Any, Literal, Self

import msgspec

from episcan.engine.search.outline import Onset

Event = Literal["opened", "updated", "resolved", "retracted"]


class Document(msgspec.Struct, frozen=True):
    """A record that is stored or sent as JSON. So a new field needs a default, and none may be renamed."""

    def to_json(self) -> bytes:
        return msgspec.json.encode(self)

    @classmethod
    def from_json(cls, payload: bytes) -> Self:
        return msgspec.json.decode(payload, type=cls)


class AreaShare(msgspec.Struct, frozen=True):
    """An area and its F value: the share of replicates whose cluster held it. None when F was skipped."""

    area: str
    name: str
    f: float | None


class FeedFault(msgspec.Struct, frozen=True):
    """A fault of the feed, by its kind and its source. The alert's warnings say more."""

    kind: str
    source: str | None


class Alert(Document, frozen=True, kw_only=True):
    """One event of a signal.

    Attributes:
        id: The same however often the alert is delivered.
        sequence: Counts a signal's alerts from 1.
        period: The stream's period, which is the unit of the recurrence interval.
        cluster: As in a result. For `resolved` and `retracted`, the last that was over the threshold.
        other_clusters: Weaker clusters of the same result that belong to the same signal.
        peak_recurrence: The signal's highest recurrence interval so far, which routes it to recipients.
        url: The signal's page, when the service has a `public_url`.
        parent: The signal from which this one spread.
        faults: Those that touch the cluster.
    """

    schema: int = 1
    id: str
    signal: str
    sequence: int
    event: Event
    analysis: str
    stream: str
    period: str
    created: datetime
    summary: str
    cluster: dict[str, Any]
    other_clusters: list[dict[str, Any]]
    center_name: str
    core: list[AreaShare]
    border: list[AreaShare]
    onset: Onset | None
    peak_recurrence: float
    warnings: list[str]
    url: str | None = None
    parent: str | None = None
    faults: list[FeedFault] = []
