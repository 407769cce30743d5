"""Writing up the start and the end of a fault as notices."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime

from msgspec.structs import replace

from episcan.connectors.messages.notices import Notice, Outcome
from episcan.daemon.notices.follow import Followed, Step
from episcan.daemon.runtime.setup import StreamSetup
from episcan.engine import wording
from episcan.engine.data import Map
from episcan.engine.errors import first_few

_NAMED = 3  # sources or areas in a sentence
_ENDS = {
    "returned": "{subject} {has} returned, after a silence {when}.",
    "filled": "{subject} {has} returned, with late reports for the silence {when}.",
    "lapsed": "{subject} {has} not returned since {start}, and {is} no longer expected to report.",
    "withdrawn": "{subject} no longer {seems} to have had a fault {when}.",
    "source_joined": "{subject} {has} reported since {start}, and {is} no longer new.",
    "source_doubled": "{subject} {has} settled, at the old level or a new one, after a rise {when}.",
    "backlog_dump": "{subject} {has} sent no further backlog since the one {when}.",
    "file_failed": "{subject} failed on {start}. A file has been counted since.",
    "file_overdue": "{subject} was overdue from {start}, and has now been counted.",
    "stalled": "{subject} is making progress again, after a stall {when}.",
}
_ONE, _MANY = {"has": "has", "is": "is", "seems": "seems"}, {"has": "have", "is": "are", "seems": "seem"}


def notices(step: Step, stream: StreamSetup, now: float, public_url: str | None) -> Iterator[Notice]:
    """None for a fault that only goes on, and both for one that was over when it was first seen."""
    followed, period = step.followed, stream.settings.period
    sources = _sources(followed)
    areas = sorted({area for spell in followed.spells for area in spell.areas})
    notice = Notice(
        id=f"{followed.id}-1",
        fault=followed.id,
        event="opened",
        kind=followed.kind,
        stream=stream.name,
        period=period.value,
        created=datetime.fromtimestamp(now, UTC),
        summary="",
        subject=_subject(sources, areas, stream.map),
        source=sources[0] if sources else None,
        other_sources=sources[1:],
        areas=areas,
        start=period.first_day(min(spell.first for spell in followed.spells)),
        end=period.last_day(followed.last),
        url=notices_url(public_url),
    )
    if step.opening:
        yield replace(notice, summary=step.opening[0].fault.text if len(step.opening) == 1 else plain_summary(notice))
    if not followed.open:
        outcomes = Counter[Outcome](spell.outcome for spell in followed.spells if spell.outcome)
        ended = replace(notice, id=f"{followed.id}-2", event="ended", outcome=outcomes.most_common(1)[0][0])
        summary = plain_summary(ended)
        if ended.outcome != "lapsed" and outcomes["lapsed"]:
            gone = [spell for spell in followed.spells if spell.outcome == "lapsed"]
            who = _subject(_sources(replace(followed, spells=tuple(gone))), gone[0].areas, stream.map)
            summary += f" {who} did not."
        yield replace(ended, summary=summary)


def opening(
    stream: StreamSetup,
    kind: str,
    tag: str,
    subject: str,
    summary: str,
    since: float,
    now: float,
    public_url: str | None,
) -> Notice:
    """The first notice of a fault that is in no area. `tag` tells it from others of its kind and day."""
    fault = f"{stream.name}-{kind}-{stream.rules.today(since):%Y%m%d}-{tag}"
    return Notice(
        id=f"{fault}-1",
        fault=fault,
        event="opened",
        kind=kind,
        stream=stream.name,
        period=stream.settings.period.value,
        created=datetime.fromtimestamp(now, UTC),
        summary=summary,
        subject=subject,
        source=None,
        other_sources=[],
        areas=[],
        start=stream.rules.today(since),
        end=stream.rules.today(now),
        url=notices_url(public_url),
    )


def ending(opened: Notice, outcome: Outcome, end: date, now: float) -> Notice:
    """The second notice of such a fault."""
    created = datetime.fromtimestamp(now, UTC)
    ended = replace(opened, id=f"{opened.fault}-2", event="ended", outcome=outcome, created=created, end=end)
    return replace(ended, summary=plain_summary(ended))


def notices_url(public_url: str | None) -> str | None:
    """The page of notices."""
    return public_url and f"{public_url.rstrip('/')}/notices"


def plain_summary(notice: Notice) -> str:
    """A sentence that holds no count of cases."""
    when = wording.when(notice.start, notice.end)
    if notice.outcome is None:
        return f"{notice.subject} {notice.news} {when}."
    words = {"subject": notice.subject, "when": when, "start": wording.day(notice.start)}
    sentence = _ENDS[notice.kind if notice.outcome == "passed" else notice.outcome]
    return sentence.format_map(words | (_MANY if notice.other_sources else _ONE))


def _sources(followed: Followed) -> list[str]:
    return sorted({spell.source for spell in followed.spells if spell.source is not None})


def _subject(sources: Sequence[str], areas: Sequence[str], map: Map) -> str:
    if sources:
        return f"Source{'s' * (len(sources) > 1)} " + first_few([f'"{name}"' for name in sources], _NAMED)
    if len(areas) == len(map):
        return "The feed for every area"
    names = [wording.area_name(map, area) if area in map.position else area for area in areas]
    return f"The feed for {first_few(names, _NAMED)}"
