"""Spells as faults, each with its sentence."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from itertools import groupby

from episcan.engine import wording
from episcan.engine.data import Counts, Map
from episcan.engine.errors import plural
from episcan.engine.feeds._spell import BACKLOG, DOUBLED, JOINED, QUIET, Spell
from episcan.engine.result import Fault

_NAMED = 3  # areas that a sentence names


def is_told(spell: Spell, periods: int) -> bool:
    """A feed that lacks only the latest period may just be the last to send it."""
    return spell.kind != QUIET or spell.begin < periods - 1


def of_source(spell: Spell, name: str, areas: Sequence[str], counts: Counts, alone: bool) -> Fault:
    """`alone` says that the stream has no other feed."""
    who = f'Source "{name}"' if name else "The stream" if alone else "The feed with no source name"
    return _fault(spell, name or None, who, areas, counts)


def of_areas(spells: Iterable[Spell], map: Map, counts: Counts) -> Iterator[Fault]:
    """Areas whose faults start together share one, as they probably share a cause."""
    ordered = sorted(spells, key=lambda spell: (spell.kind, spell.begin, spell.feed))
    for (kind, begin), group in groupby(ordered, key=lambda spell: (spell.kind, spell.begin)):
        same = list(group)
        names = [map.names[spell.feed] for spell in sorted(same, key=lambda spell: -spell.usual)]
        who = ", ".join(names[:_NAMED])
        if len(names) > _NAMED:
            who += f" and {plural(len(names) - _NAMED, 'other area')}"
        cases, usual = sum(spell.cases for spell in same), sum(spell.usual for spell in same)
        joint = Spell(kind, same[0].feed, begin, max(spell.end for spell in same), cases, usual)
        yield _fault(joint, None, f"The feed for {who}", [map.areas[spell.feed] for spell in same], counts)


def _fault(spell: Spell, source: str | None, who: str, areas: Sequence[str], counts: Counts) -> Fault:
    start = counts.period.first_day(counts.first + spell.begin)
    end = counts.period.last_day(counts.first + spell.end - 1)
    ongoing = spell.end == counts.periods
    text = f"{who} {_deed(spell, start, end, ongoing)}."
    return Fault(kind=spell.kind, source=source, areas=tuple(areas), start=start, end=end, ongoing=ongoing, text=text)


def _deed(spell: Spell, start: date, end: date, ongoing: bool) -> str:
    """Dates are written as in other warnings, where masking can tell them from counts."""
    when = f"on {start}" if start == end else f"from {start} to {end}"
    cases = f"{plural(round(spell.cases), 'case')} {when}"
    against = f"{cases} where about {wording.expected(spell.usual)} are usual"
    if spell.kind == JOINED:
        return f"is new, with {cases}"
    if spell.kind == DOUBLED:
        return f"rose alone, with {against}: either an outbreak, or reports sent twice"
    if spell.kind == BACKLOG:
        return f"may have sent a backlog, with {against}"
    if ongoing:  # it may last for good, so its sentence does not change
        return f"has been quiet since {start}, so cases may be missing"
    return f"was quiet, with {against}" if spell.usual else f"was quiet, with no report {when}"
