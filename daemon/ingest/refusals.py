"""Why an export is refused: it does not fit the stream, or it looks like a mistake that the user must confirm."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from datetime import date

from episcan.connectors.messages.exports import Export
from episcan.connectors.store.ledger import Statement
from episcan.daemon.ingest.coverage import LARGE_LOSS, Cell, Coverage
from episcan.daemon.ingest.resends import repeats
from episcan.daemon.runtime.setup import StreamSetup
from episcan.engine.errors import listing, plural

_FEWEST_LOST = 2  # one case can be all of a rare disease's
_FEWEST_RENUMBERED = 10
_CONFIRM = "send it with --mode sync --confirm"


def misfit(export: Export, stream: StreamSetup, now: float) -> str | None:
    """The sender has checked each row, but perhaps under other settings."""
    settings, rules = stream.settings, stream.rules
    if (export.period, export.columns) != (settings.period.value, settings.strata):
        return f'the service has period "{settings.period}" and strata {list(settings.strata)}; send with its settings'
    if unknown := [area for area in export.areas if area not in rules.map.position]:
        return f"the service's map has no area {listing(unknown)}; reload it, or send with its settings"
    if (latest := max((each.day for each in export.entries), default=0)) > rules.today(now).toordinal():
        return f"{date.fromordinal(latest)} is in the future; today is {rules.today(now)} in {rules.timezone}"
    empty = {at for at, area in enumerate(export.areas) if rules.map.position[area] in rules.unpopulated}
    if areas := {export.areas[each.area] for each in export.entries if each.area in empty and each.cases > 0}:
        return f"area {listing(sorted(areas))} has no population, so it cannot have cases"
    return None


def cut_short(export: Export, coverage: Coverage, lost: Mapping[Cell, int], last: int) -> str | None:
    """Each source is judged alone, as a file can be joined from several. `last` numbers the last period."""
    held: Counter[str] = Counter()
    for statement in coverage.replaced.values():
        held[statement.source] += max(statement.cases, 0)
    by_source: Counter[str] = Counter()
    for (source, *_), cases in lost.items():
        by_source[source] += cases
    start, end = (date.fromordinal(day) for day in (min(coverage.first, coverage.last), coverage.last))
    for source, cases in by_source.most_common():
        if cases >= _FEWEST_LOST and cases > LARGE_LOSS * held[source]:
            whose = f' from source "{source}"' if source else ""
            return (
                f"it would withdraw {cases:,} of the {plural(held[source], 'case')} stored{whose} for {start} to "
                f"{end}, so it may be cut short. Export it again; or, if the loss is right, {_CONFIRM}"
            )
    at_the_end = sum(cases for (_, period, *_), cases in lost.items() if period == last)
    # A short export amid the stored days may be a correction of those. One that is their head is likelier cut.
    short = coverage.later > max(LARGE_LOSS * (held.total() + coverage.later), _FEWEST_LOST - 1)
    head = held.total() and not coverage.older
    if coverage.later and not export.last_given and (at_the_end >= _FEWEST_LOST or (short and (at_the_end or head))):
        return (
            f"it stops at {end}, and {plural(coverage.later, 'case')} of later days are stored, so it may "
            f"be cut short. Export it again; or, if it is meant to end there, send it with --mode sync --end {end}"
        )
    return None


def renumbered(export: Export, changed: int, taken: int) -> str | None:
    """Row numbers in place of ids would move nearly every case, and so take some from other days or sources."""
    if taken < _FEWEST_LOST or changed < max(_FEWEST_RENUMBERED, LARGE_LOSS * len(export.entries)):
        return None
    return (
        f"it would move {changed:,} cases, {taken:,} of them from earlier days or other sources, so its ids may be "
        f"mere row numbers. Match by cell with --columns id=,case_id=; or, if the cases did move, {_CONFIRM}"
    )


def repeated_source(stated: Iterable[Statement], others: Iterable[Statement]) -> str | None:
    """The source whose stored counts a new source's first export mostly repeats, if there is one."""
    own: Counter[tuple[int, str]] = Counter()
    for each in stated:
        own[each.period, each.area] += each.cases
    sums: dict[str, Counter[tuple[int, str]]] = defaultdict(Counter)
    for each in others:
        sums[each.source][each.period, each.area] += each.cases
    for source, stored in sorted(sums.items()):
        last = max(period for period, _ in stored)
        cells = [cell for cell, cases in own.items() if cases > 0 and cell[0] <= last]
        if repeats(sum(own[cell] == stored[cell] for cell in cells), len(cells)):
            return source
    return None


def renamed(export: Export, source: str) -> str | None:
    """Two named sources may be alike. But a history that was sent with no name, or the reverse, is this one's."""
    if source and all(export.sources):
        return None
    whose, advice = (f'source "{source}"', f'with --source "{source}"') if source else ("no source", "without a source")
    return (
        f"it repeats the counts that are stored from {whose}, and they would count twice. "
        f"Send it {advice}; or, if these are other cases, {_CONFIRM}"
    )
