"""Data-quality warnings: reasons to doubt a quiet map, or an alert.

Those about a source are fixed rules, read off the store at once. So they reach an alert that comes before the feeds'
next survey, and cover a source that is too small for a notice.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from itertools import pairwise
from statistics import median

import sqlalchemy as sa

from episcan.connectors.store import positions, rejections
from episcan.connectors.store.counts import StreamState, cases_off_map
from episcan.connectors.store.strays import span_and_strays
from episcan.daemon.runtime.setup import StreamSetup
from episcan.engine.errors import listing, plural

KINDS = (
    "stream_quiet",
    "source_quiet",
    "backlog_dump",
    "rejection_surge",
    "topic_changed",
    "off_map",
    "open_transaction",
    "stray_dates",
    "truncated",
)

_YEAR = 365.25 * 86_400
_LOOK_BACK = 60  # periods of each source's history that are read
_HABIT = 14  # periods from which a source's habit is learnt; it needs half as many to have one
_REGULAR = 0.7  # a source that reports in this share of periods is regular; five days a week is
_DUMP_CASES, _DUMP_FACTOR, _GAP_SHARE = 10, 2.5, 0.2
_SURGE_SECONDS, _SURGE_LEAST, _SURGE_SHARE = 3600, 10, 0.05
_NOTICE_SECONDS = 7 * 86_400
_TRANSACTION_SECONDS = 10  # a producer's transactions are usually far shorter
_MOST_OF_A_KIND = 10

History = Mapping[int, tuple[int, float]]  # by period: a source's cases, and when the last of them arrived


@dataclass(frozen=True)
class QualityWarning:
    """`kind` is one of `KINDS`. A warning with a `day` touches only the clusters that cover it."""

    kind: str
    text: str
    day: date | None = None
    source: str | None = None

    def touches(self, start: date, end: date) -> bool:
        """Whether it bears on a cluster over these days."""
        return self.day is None or start <= self.day <= end


@dataclass(frozen=True)
class Traffic:
    """What the warnings of all streams share at one moment: the last hour's tallies, and the notices in force."""

    now: float
    activity: Mapping[str, tuple[int, int]]
    notices: Sequence[tuple[str, str, str | None]]

    @classmethod
    def read(cls, connection: sa.Connection, now: float) -> "Traffic":
        """From the store."""
        activity = rejections.recent_activity(connection, now - _SURGE_SECONDS)
        return cls(now, activity, rejections.recent_notices(connection, now - _NOTICE_SECONDS))


def quality_warnings(
    connection: sa.Connection, stream: StreamSetup, state: StreamState, now: float
) -> list[QualityWarning]:
    """The warnings in force for one stream."""
    span, strays = span_and_strays(connection, stream.name, stream.settings, now)
    return warnings_amid(Traffic.read(connection, now), connection, stream, state, stream.present(now, span), strays)


def warnings_amid(
    traffic: Traffic,
    connection: sa.Connection,
    stream: StreamSetup,
    state: StreamState,
    present: int | None,
    strays: Sequence[int],
) -> list[QualityWarning]:
    """The same, for a caller that goes through every stream."""
    now, activity, period, settings = traffic.now, traffic.activity, stream.settings.period, stream.settings
    seconds = _YEAR / period.per_year
    found = []
    quiet = state.received is not None and now - state.received > settings.quiet_after * seconds
    if quiet and state.received is not None:
        found.append(
            QualityWarning("stream_quiet", f"No report has arrived since {stream.rules.today(state.received)}.")
        )

    if present is not None:
        for source, history in sorted(rejections.source_history(connection, stream.name, present - _LOOK_BACK).items()):
            who = f'Source "{source}"' if source else "The stream"
            last = max(history)
            arrived = max(received for _, received in history.values())
            silent = (now - arrived) / seconds if stream.rules.wall_clock else present - last
            if source and not quiet and is_overdue(history, silent, settings.quiet_after):
                text = f"{who} reports regularly, but has sent nothing for periods after {period.first_day(last)}."
                found.append(QualityWarning("source_quiet", text, source=source))
            for number, usual in dumps(history, present - _HABIT):
                text = (
                    f"{who} has {history[number][0]:,} cases dated {period.first_day(number)}, after a gap and against "
                    f"about {usual:,.0f} a {period.noun}. A backlog may have been given one date."
                )
                found.append(QualityWarning("backlog_dump", text, period.first_day(number), source or None))

    accepted, refused = activity.get(stream.name, (0, 0))
    if len(stream.topics) < 2:  # unreadable messages may have been meant for any stream with no topic of its own
        refused += activity.get("", (0, 0))[1]
    if refused >= max(_SURGE_LEAST, _SURGE_SHARE * (accepted + refused)):
        text = f"{refused:,} of the last hour's {accepted + refused:,} messages were rejected, so cases may be missing."
        found.append(QualityWarning("rejection_surge", text))
    found += [QualityWarning(kind, f"Kafka {text}.") for kind, text, of in traffic.notices if of in (None, stream.name)]
    found += _open_transactions(connection, stream, now)
    if present is not None and (off_map := cases_off_map(connection, stream.name, stream.map, present - stream.depth)):
        text = (
            f"{sum(off_map.values()):,} stored cases are left out, as area {listing(off_map)} is no longer on the map."
        )
        found.append(QualityWarning("off_map", text))
    if days := [period.first_day(each) for each in strays]:
        text = (
            f"Reports dated {listing(map(str, days))} lie far back, so they are stored but left out of the history. "
            "Correct them, or set the stream's start if they are right."
        )
        found.append(QualityWarning("stray_dates", text, days[0]))
    # Hundreds of sources can go quiet together, and an alert must stay readable.
    kinds = [[each for each in found if each.kind == kind] for kind in KINDS]
    return [each for same in kinds for each in _shortened(same)]


def _open_transactions(connection: sa.Connection, stream: StreamSetup, now: float) -> Iterator[QualityWarning]:
    for each in positions.lags(connection, stream.topics) if stream.topics else ():
        if each.held_since is not None and now - each.held_since >= _TRANSACTION_SECONDS:
            since = datetime.fromtimestamp(each.held_since, stream.rules.timezone)
            text = (
                f"A producer's open transaction has held back {plural(each.held, 'message')} in Kafka topic "
                f'"{each.topic}" partition {each.partition} since {since:%Y-%m-%d %H:%M %Z}, so cases may be missing.'
            )
            yield QualityWarning("open_transaction", text)


def _shortened(same: list[QualityWarning]) -> list[QualityWarning]:
    if len(same) <= _MOST_OF_A_KIND:
        return same
    shown = same[: _MOST_OF_A_KIND - 1]
    return [*shown, QualityWarning(same[0].kind, f"There are {len(same) - len(shown):,} more warnings of this kind.")]


def is_overdue(history: History, silent: float, quiet_after: int) -> bool:
    """Whether a regular source has been silent for more periods than both `quiet_after` and its own longest gap."""
    active = sorted(number for number in history if number > max(history) - _HABIT)
    span = min(max(history) - min(history) + 1, _HABIT)
    if span < _HABIT / 2 or len(active) < _REGULAR * span:
        return False
    return silent > max(quiet_after, *(later - earlier for earlier, later in pairwise(active)))


def dumps(history: History, since: int) -> Iterator[tuple[int, float]]:
    """Periods after `since` with several times the usual cases, right after two nearly empty ones; and the usual."""
    cases = {number: each[0] for number, each in history.items()}
    for number in sorted(cases):
        before = [cases.get(each, 0) for each in range(max(number - 2 * _HABIT, min(cases)), number)]
        if number > since and len(before) >= _HABIT / 2 and (usual := median(before)) >= 1:
            after_gap = max(before[-2:]) <= _GAP_SHARE * usual
            if after_gap and cases[number] >= max(_DUMP_CASES, _DUMP_FACTOR * usual):
                yield number, usual
