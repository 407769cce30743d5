"""The morning's question: is there anything to act on, and can a quiet page be believed?"""

import time
from collections.abc import Mapping
from dataclasses import dataclass

from episcan.connectors.messages.notices import Notice
from episcan.connectors.store.outbox import PERMANENT_ADVICE
from episcan.connectors.store.signals import SignalRow
from episcan.daemon.queries.status import AnalysisStatus, StreamStatus, View
from episcan.engine import wording
from episcan.engine.data import Period
from episcan.engine.errors import plural
from episcan.engine.result import Cluster

_RECENT = 5  # closed signals
_NOTICES = 20  # open ones; the rest are on their own page
_STUCK_SECONDS = 300  # an alert that waits longer than this is worth a line
_LABELS = {"settled": "Up to date", "warming_up": "Warming up", "error": "Failed"}


@dataclass(frozen=True)
class SignalCard:
    """A signal with what its headings need.

    Attributes:
        zone: Its stream's time zone.
        updated_since: It has raised an alert since it was acknowledged.
        fading: It is still open, but the latest period did not put it over the threshold.
    """

    row: SignalRow
    zone: str
    updated_since: bool
    fading: bool

    @property
    def period(self) -> Period:
        """Its stream's period."""
        return Period(self.row.view.period)

    @property
    def cluster(self) -> Cluster:
        """The last that was over the threshold."""
        return Cluster.from_dict(self.row.view.cluster)

    @property
    def title(self) -> str:
        """`Fever in 9 areas around Richmond Hill`."""
        stream = self.row.view.stream
        return f"{stream[0].upper()}{stream[1:]} in {wording.place(self.cluster, self.row.view.center_name)}"

    @property
    def needs_attention(self) -> bool:
        """Open, and seen by nobody."""
        return self.row.status == "open" and self.row.acknowledged_at is None

    @property
    def silenced_until(self) -> float | None:
        """The end of a silence in force."""
        until = self.row.silenced_until
        return until if until is not None and until > time.time() else None


@dataclass(frozen=True)
class AnalysisCard:
    """An analysis and the stream that it reads."""

    analysis: AnalysisStatus
    stream: StreamStatus

    @property
    def period(self) -> Period:
        """The stream's period."""
        return Period(self.stream.period)

    @property
    def stopped(self) -> bool:
        """No instance runs it, so its last result may be old whatever its status."""
        return self.analysis.owner is None and self.analysis.status != "starting"

    @property
    def watching(self) -> bool:
        """Whether an outbreak would raise a signal now."""
        analysis = self.analysis
        running = analysis.status in ("settled", "updating") and not self.stopped
        return running and analysis.result_age_seconds is not None

    @property
    def label(self) -> str:
        """The status in a word or two."""
        status = self.analysis.status
        return "Not running" if self.stopped else _LABELS.get(status, status.capitalize())


@dataclass(frozen=True)
class Overview:
    """`doubts` are a subject and a sentence each. `notices` are the newest of the `faults` in force."""

    open: list[SignalCard]
    closed: list[SignalCard]
    analyses: list[AnalysisCard]
    doubts: list[tuple[str, str]]
    notices: list[Notice]
    faults: int

    @property
    def unseen(self) -> int:
        """Open signals that nobody has acknowledged."""
        return sum(each.needs_attention for each in self.open)

    @property
    def mood(self) -> str:
        """`alarm`, `seen`, `doubt` or `calm`. It is calm only if every analysis runs and nothing casts doubt."""
        if self.open:
            return "alarm" if self.unseen else "seen"
        watched = self.analyses and all(each.watching for each in self.analyses)
        return "calm" if watched and not (self.doubts or self.faults) else "doubt"

    @property
    def headline(self) -> str:
        """The answer."""
        return {
            "alarm": f"{plural(self.unseen, 'signal')} {'needs' if self.unseen == 1 else 'need'} attention",
            "seen": f"{plural(len(self.open), 'open signal')}, acknowledged",
            "doubt": "No signal, but the picture is incomplete",
            "calm": "Nothing unusual",
        }[self.mood]

    @property
    def detail(self) -> str:
        """What the answer rests on."""
        count, blind = len(self.analyses), sum(not each.watching for each in self.analyses)
        parts = []
        if self.mood == "calm":
            parts.append("No cluster is over its alert threshold.")
        if self.mood == "alarm" and (seen := len(self.open) - self.unseen):
            parts.append(f"{seen:,} more {'is' if seen == 1 else 'are'} open and acknowledged.")
        if not count:
            parts.append("The settings have no analysis.")
        elif count == 1:
            parts.append(f"The analysis {'cannot raise a signal now' if blind else 'is running'}.")
        else:
            parts.append(
                f"{blind} of {count} analyses cannot raise a signal now."
                if blind
                else f"All {count} analyses are running."
            )
        below = ((self.faults, "feed notice"), (len(self.doubts), "warning"))
        if listed := " and ".join(plural(*each) for each in below if each[0]):
            parts.append(f"See {listed} below.")
        return " ".join(parts)


def analysis_cards(view: View) -> dict[str, AnalysisCard]:
    """By name."""
    streams = {each.name: each for each in view.streams()}
    return {each.name: AnalysisCard(each, streams[each.stream]) for each in view.analyses() if each.stream in streams}


def signal_card(view: View, row: SignalRow, analyses: Mapping[str, AnalysisCard]) -> SignalCard:
    """Its history is read only if it is open and acknowledged."""
    config, card = view.setup.config, analyses.get(row.analysis)
    stream, settings = config.streams.get(row.view.stream), config.analyses.get(row.analysis)
    updated = fading = False
    if row.status == "open" and (seen := row.acknowledged_at) is not None:
        updated = any(alert.created.timestamp() > seen for alert in view.history(row.id)[0])
    if row.status == "open" and settings and card and card.stream.present and card.analysis.status == "settled":
        end, present = map(card.period.number, (Cluster.from_dict(row.view.cluster).end, card.stream.present))
        fading = card.watching and settings.scan.search != "retrospective" and end < present - settings.lag
    return SignalCard(row, stream.timezone if stream else "UTC", updated, fading)


def overview(view: View) -> Overview:
    """Signals that nobody has seen come first, the strongest on top."""
    analyses = analysis_cards(view)
    streams = {each.stream.name: each.stream for each in analyses.values()}
    notices = view.notices(status="open", limit=_NOTICES)
    told = {(each.stream, each.kind, source) for each in notices for source in (each.source, *each.other_sources)}
    doubts = [
        (name, warning.text)
        for name, stream in streams.items()
        for warning in stream.warnings
        if (name, warning.kind, warning.source) not in told
    ]
    for each in view.recipients():
        if each.waiting and (each.error or each.oldest_seconds > _STUCK_SECONDS):
            due = wording.age(each.oldest_seconds)
            text = f"{plural(each.waiting, 'message')} not delivered; the oldest was due {due}."
            why = f"{each.error}; {PERMANENT_ADVICE}" if each.permanent else each.error
            doubts.append((each.name, f"{text} {wording.sentence(why)}" if each.error else text))
    opened = sum(each.analysis.open_signals for each in analyses.values())
    cards = [signal_card(view, row, analyses) for row in view.signals(limit=opened + _RECENT)]
    return Overview(
        open=sorted(
            (each for each in cards if each.row.status == "open"),
            key=lambda each: (not each.needs_attention, -each.row.view.peak_recurrence / each.period.per_year),
        ),
        closed=[each for each in cards if each.row.status != "open"][:_RECENT],
        analyses=list(analyses.values()),
        doubts=doubts,
        notices=notices,
        faults=sum(count for (stream, _), count in view.open_faults().items() if stream in view.setup.streams),
    )
