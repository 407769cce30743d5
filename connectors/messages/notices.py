"""The notice message, as it goes to the notices topic and to notifiers. It is about the data, not about disease."""

from datetime import date, datetime
from typing import Literal

from episcan.connectors.messages.alerts import Document

_NEWS = {
    "source_quiet": "went quiet",
    "source_joined": "joined",
    "source_doubled": "rose sharply",
    "backlog_dump": "may have sent a backlog",
    "file_failed": "failed",
    "file_overdue": "was overdue",
    "stalled": "stalled",
}
KINDS = tuple(_NEWS)
FILE_FAILED, FILE_OVERDUE = FILE_KINDS = KINDS[4:6]
STALLED = KINDS[6]
FEED_KINDS = KINDS[:4]
"""Those that show in the counts. The others are an inbox's, or the service's own."""
EVENTS = ("opened", "ended")

Outcome = Literal["returned", "filled", "lapsed", "passed", "withdrawn"]


class Notice(Document, frozen=True, kw_only=True):
    """The start or the end of a fault.

    Attributes:
        id: The same however often the notice is delivered.
        fault: What a fault's two notices share.
        kind: One of `KINDS`.
        outcome: How it ended. A silence has `returned`, was `filled` by late reports, or `lapsed` with no report.
            Another fault has `passed`, or was `withdrawn` as the counts no longer show it.
        subject: Who it is about, in words.
        source: None where no source is named, so that the areas stand for one.
        other_sources: Those that share the notice, when many had the same fault at once.
        start: The first day of its first period.
        end: The last day that it has covered so far.
        url: The page of notices, when the service has a `public_url`.
    """

    schema: int = 1
    id: str
    fault: str
    event: Literal["opened", "ended"]
    kind: str
    outcome: Outcome | None = None
    stream: str
    period: str
    created: datetime
    summary: str
    subject: str
    source: str | None
    other_sources: list[str]
    areas: list[str]
    start: date
    end: date
    url: str | None = None

    @property
    def sequence(self) -> int:
        """Its place among its fault's notices, from 1."""
        return EVENTS.index(self.event) + 1

    @property
    def news(self) -> str:
        """What the subject did, with no figure."""
        return _NEWS[self.kind]
