"""Deciding which faults are news and which have ended, from a survey and what was told before."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, count

from msgspec.structs import replace

from episcan.connectors.messages.alerts import Document
from episcan.connectors.messages.notices import FEED_KINDS, Outcome
from episcan.daemon.notices.survey import QUIET, Sighting, Survey
from episcan.engine.data import Period

_MOST_AT_ONCE = 5  # sources with one kind of fault that get a notice each; more share one
_BACK = 3  # times its trickle, which a feed that has lapsed must send to be missed again


class Spell(Document, frozen=True):
    """One feed's part in a fault, over period numbers. It is in force until it has an `outcome`.

    `heard` is what had trickled in for the periods of a silence, so that late reports show as more.
    """

    source: str | None
    areas: tuple[str, ...]
    first: int
    last: int
    heard: float = 0.0
    outcome: Outcome | None = None

    def shares_feed(self, seen: Sighting) -> bool:
        """Whether it is of the same source, or with none, of some of the same areas."""
        fault = seen.fault
        return self.source == fault.source and (self.source is not None or not {*self.areas}.isdisjoint(fault.areas))

    def meets(self, seen: Sighting) -> bool:
        """Whether they are one fault. Its start is no guide, as late reports and a sliding history move that."""
        return seen.first <= self.last + 1 and self.first <= seen.last + 1 and self.shares_feed(seen)


class Followed(Document, frozen=True):
    """A fault that a notice has told of. It is open while any of its spells is in force."""

    id: str
    kind: str
    spells: tuple[Spell, ...]

    @property
    def open(self) -> bool:
        """Whether its last notice is still to come."""
        return any(spell.outcome is None for spell in self.spells)

    @property
    def last(self) -> int:
        """The number of the last period that it has covered."""
        return max(spell.last for spell in self.spells)


@dataclass(frozen=True)
class Step:
    """A fault as it now stands. If it is new, `opening` holds what was seen of it, and it may have ended already."""

    followed: Followed
    opening: Sequence[Sighting] = ()


def follow(known: Sequence[Followed], survey: Survey, stream: str, quiet_after: int) -> Iterator[Step]:
    """The faults that are new or have changed. `known` comes oldest first."""
    for kind in FEED_KINDS:
        same = [each for each in known if each.kind == kind]
        sightings = [each for each in survey.seen if each.fault.kind == kind]
        advance = partial(_advance_silence if kind == QUIET else _advance, sightings=sightings, survey=survey)
        fresh = _fresh(sightings, same, survey, quiet_after)
        for before in (each for each in same if each.open):
            joining = [each for each in fresh if _belongs(each, before)]
            fresh = [each for each in fresh if each not in joining]
            spells = (*before.spells, *map(_spell, joining))
            after = replace(before, spells=tuple(each if each.outcome else advance(each) for each in spells))
            if after != before:
                yield Step(after)
        taken = {each.id for each in same}
        for group in _groups(fresh):
            id = next(each for each in _ids(stream, kind, group, survey.counts.period) if each not in taken)
            taken.add(id)
            yield Step(Followed(id, kind, tuple(advance(_spell(each)) for each in group)), group)


def _fresh(
    sightings: Sequence[Sighting], known: Sequence[Followed], survey: Survey, quiet_after: int
) -> list[Sighting]:
    """The sightings of one kind that are news, each from where it is."""
    told: dict[str | None, list[Spell]] = {}
    for spell in chain.from_iterable(each.spells for each in known):
        told.setdefault(spell.source, []).append(spell)
    fresh = []
    for seen in sightings:
        own = told.setdefault(seen.fault.source, [])
        if (first := _news_from(seen, own, survey, quiet_after)) is not None:
            fresh.append(Sighting(seen.fault, first, seen.last))
            if seen.fault.source is not None:  # a backlog can be sighted both with and without the filling periods
                own.append(_spell(fresh[-1]))
    return fresh


def _spell(seen: Sighting) -> Spell:
    return Spell(seen.fault.source, seen.fault.areas, seen.first, seen.last)


def _news_from(seen: Sighting, told: Sequence[Spell], survey: Survey, quiet_after: int) -> int | None:
    """The period from which a sighting is news, if it is. `told` are the spells of its kind and source."""
    if seen.lapsed or seen.last <= survey.complete - survey.recent:
        return None
    met = [spell for spell in told if spell.meets(seen)]
    if seen.fault.kind != QUIET:
        return None if met else seen.first

    first, least = seen.first, quiet_after
    if met:  # a feed that seemed to be back, and has stayed silent since
        if any(spell.outcome in (None, "lapsed") for spell in met) or not _still_silent(_spell(seen), survey):
            return None
        first, least = max(first, *(spell.last + 1 for spell in met)), max(least, 2)
    latest = [spell for spell in told if spell.shares_feed(seen)][-2:]
    if latest and latest[-1].outcome == "lapsed" and not _was_back(latest[-1], first, survey):
        return None  # once its old level has slid out of the history, a trickle looks like many short silences
    if [spell.outcome for spell in latest] == ["filled", "filled"]:  # it is late by habit, so only more is news
        least = max(least, min(spell.last - spell.first + 1 for spell in latest) + 1)
    return first if seen.last - first + 1 >= least else None


def _was_back(silence: Spell, before: int, survey: Survey) -> bool:
    """Whether the feed sent clearly more in the periods just before `before` than it did during the silence."""
    trickle = silence.heard / (silence.last - silence.first + 1)
    lately = survey.heard(silence.source, silence.areas, before - survey.recent, before - 1) / survey.recent
    return lately > _BACK * trickle


def _belongs(seen: Sighting, followed: Followed) -> bool:
    """Small feeds take longer to be missed. One that failed along with a group is no news of its own."""
    if (followed.spells[0].source is None) != (seen.fault.source is None):
        return False
    shared = seen.fault.source is None or len(followed.spells) > 1
    return shared and seen.first <= max(spell.first for spell in followed.spells) <= seen.last


def _groups(fresh: Sequence[Sighting]) -> list[list[Sighting]]:
    """The sightings that share a notice."""
    named = [each for each in fresh if each.fault.source is not None]
    unnamed = [each for each in fresh if each.fault.source is None]
    by_source = [named] if len(named) > _MOST_AT_ONCE else [[each] for each in named]
    return [*by_source, unnamed] if unnamed else by_source


def _ids(stream: str, kind: str, group: Sequence[Sighting], period: Period) -> Iterator[str]:
    """They follow from the fault alone, so a notice that is raised again after a restore can be known for a repeat."""
    start = period.first_day(min(each.first for each in group))
    sources = {each.fault.source for each in group}
    feed = sources.pop() if len(sources) == 1 else ""
    for attempt in count():
        digest = hashlib.blake2b(repr((feed, attempt)).encode(), digest_size=4).hexdigest()
        yield f"{stream}-{kind}-{start:%Y%m%d}-{digest}"


def _still_silent(spell: Spell, survey: Survey) -> bool:
    """Whether a silence reaches the last complete period, and the periods that are filling show no return."""
    if spell.last < survey.complete:
        return False
    return any(map(spell.meets, survey.silent)) or not survey.heard(spell.source, spell.areas, survey.complete + 1)


def _stretched(spell: Spell, met: Sequence[Sighting]) -> Spell:
    """As far as it is now seen to go. It keeps its start, as the engine's moves when the history slides."""
    areas = sorted({area for each in met for area in each.fault.areas})
    last = max(each.last for each in met)
    return replace(spell, areas=tuple(areas), first=min(spell.first, last), last=last)


def _advance(spell: Spell, sightings: Sequence[Sighting], survey: Survey) -> Spell:
    """A spell in force as it now stands, with its outcome if it has ended."""
    if not (met := list(filter(spell.meets, sightings))):
        return replace(spell, outcome="withdrawn")
    spell = _stretched(spell, met)
    return spell if spell.last >= survey.complete else replace(spell, outcome="passed")


def _advance_silence(spell: Spell, sightings: Sequence[Sighting], survey: Survey) -> Spell:
    """The same for a silence, whose outcome rests on what the feed has sent."""
    heard = partial(survey.heard, spell.source, spell.areas)
    if met := list(filter(spell.meets, sightings)):
        first = min(each.first for each in met)
        if heard(spell.first, first - 1):  # late reports have filled its start
            spell = replace(spell, first=first)
        spell = _stretched(spell, met)
        spell = replace(spell, heard=survey.heard(spell.source, spell.areas, spell.first, spell.last))
        if _still_silent(spell, survey):
            return replace(spell, outcome="lapsed") if any(each.lapsed for each in met) else spell
    elif within := heard(spell.first, spell.last):
        return replace(spell, outcome="filled" if within > spell.heard else "withdrawn")
    if heard(spell.last + 1):
        return replace(spell, outcome="returned")
    # The silence has become the habit, or the cases come under another name. Neither is a return.
    return replace(spell, outcome="lapsed") if spell.last <= survey.complete - survey.recent else spell
