"""Bringing the store level with an export: what that changes, whether it may, and doing so in one transaction."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import sqlalchemy as sa
from msgspec import structs

from episcan.connectors.messages.exports import Balance, Entry, Export, is_case
from episcan.connectors.store import exports
from episcan.connectors.store.counts import stream_states
from episcan.connectors.store.database import keep_alive
from episcan.connectors.store.ledger import Ledger, Statement, in_force, stratum_text, too_many_strata
from episcan.daemon.ingest.coverage import Coverage, cover
from episcan.daemon.runtime.setup import StreamSetup
from episcan.engine.errors import listing, plural

LARGE_LOSS = 0.25  # of a source's stored cases on the days covered
_FEWEST_LOST = 2  # one case can be all of a rare disease's
_CONFIRM = "send it with --mode sync --confirm"

_Cell = tuple[str, int, str, str]  # source, period, area and stratum


@dataclass(frozen=True, slots=True)
class _Change:
    key: bytes
    old: Statement | None
    new: Statement | None
    reported: int | None = None  # an ordinal


def preview(connection: sa.Connection, stream: StreamSetup, export: Export, now: float) -> Balance:
    """What `apply` would do. It only reads."""
    return _plan(connection, stream, export, now)[0]


def apply(connection: sa.Connection, stream: StreamSetup, export: Export, now: float) -> Balance:
    """All of the export, or with a refusal none of it."""
    ledger = Ledger(connection, stream.name, stream.max_strata)
    balance, changes = _plan(connection, stream, export, now)
    if not all(ledger.admits(stratum) for stratum in {each.new.stratum for each in changes if each.new}):
        return Balance(refusal=too_many_strata(stream.name, stream.max_strata).detail)
    if balance.refusal or export.dry_run:
        return balance
    period, rules = stream.settings.period, stream.rules
    numbers = {day: period.number(date.fromordinal(day)) for day in {each.reported for each in changes} if day}
    arrival = period.number(rules.today(now)) if rules.wall_clock else 0  # the ledger takes the later of it and its own
    for each in keep_alive(connection, changes):
        # A case's own date of report says nothing of when it was changed.
        first_known = each.reported and not (each.old and is_case(each.key))
        ledger.restate(each.key, each.old, each.new, numbers[each.reported or 0] if first_known else arrival)
    # A rare disease has no case on most days. An end that has one needs no note, which would outlast its correction.
    for day in {export.first, min(export.last, rules.today(now).toordinal())} - {each.day for each in export.entries}:
        if export.first <= day <= rules.today(now).toordinal():
            ledger.cover(period.number(date.fromordinal(day)))
    ledger.write(len(export.entries), now)
    return balance


def describe(stream: str, export: Export, balance: Balance) -> str:
    """The three numbers, which are of cases, in a sentence."""
    span = f"{date.fromordinal(export.first)} to {date.fromordinal(export.last)}"
    numbers = f"{balance.new:,} new, {balance.changed:,} changed, {balance.withdrawn:,} withdrawn"
    return f'{numbers} in stream "{stream}", {span}.'


def _plan(
    connection: sa.Connection, stream: StreamSetup, export: Export, now: float
) -> tuple[Balance, Sequence[_Change]]:
    if misfit := _misfit(export, stream, now):
        return Balance(refusal=misfit), []
    period, name = stream.settings.period, stream.name
    first, last = (period.number(date.fromordinal(day)) for day in (export.first, export.last))
    start = export.first
    if export.running and exports.cases_from(connection, name, export.sources, range(first + 1)):
        start += 1
    state = stream_states(connection).get(name)
    if state and state.pruned_before is not None:
        kept_from = period.first_day(state.pruned_before).toordinal()
        export = structs.replace(export, entries=[each for each in export.entries if each.day >= kept_from])

    held = exports.stated_by(connection, name, export.sources, first)
    coverage = cover(export, start, held, period)
    unseen = [each.key for each in keep_alive(connection, export.entries) if each.key not in held and is_case(each.key)]
    known = held | in_force(connection, name, unseen)
    changes = list(_changes(connection, export, start, known, coverage, stream, now))
    balance, lost = _balance(connection, changes)

    warnings = coverage.warnings
    stated = sum(each.cases for each in held.values() if each.period <= last)
    if loose := exports.cases_from(connection, name, export.sources, range(first, last + 1)) - stated:
        warnings.append(
            f"on these days, {plural(loose, 'case')} came from the same source in reports that simply add. An export "
            "cannot replace those, so any that it also holds count twice; take them back with negative counts"
        )
    refusal = None if export.confirmed else _doubt(export, coverage, lost, last)
    return structs.replace(balance, warnings=tuple(warnings), refusal=refusal), changes


def _misfit(export: Export, stream: StreamSetup, now: float) -> str | None:
    """The sender has checked each row, but perhaps under other settings."""
    settings, rules = stream.settings, stream.rules
    if (export.period, export.columns) != (settings.period.value, settings.strata):
        return f'the service has period "{settings.period}" and strata {list(settings.strata)}; send with its settings'
    if unknown := [area for area in export.areas if area not in rules.map.position]:
        return f"the service's map has no area {listing(unknown)}; reload it, or send with its settings"
    if any(len(stratum) != len(export.columns) for stratum in export.strata):
        return "the export is damaged; send it again"
    if (latest := max((each.day for each in export.entries), default=0)) > rules.today(now).toordinal():
        return f"{date.fromordinal(latest)} is in the future; today is {rules.today(now)} in {rules.timezone}"
    empty = {at for at, area in enumerate(export.areas) if rules.map.position[area] in rules.unpopulated}
    if empty and (
        areas := {export.areas[each.area] for each in export.entries if each.area in empty and each.cases > 0}
    ):
        return f"area {listing(sorted(areas))} has no population, so it cannot have cases"
    return None


def _changes(
    connection: sa.Connection,
    export: Export,
    start: int,
    known: Mapping[bytes, Statement],
    coverage: Coverage,
    stream: StreamSetup,
    now: float,
) -> Iterator[_Change]:
    days = {each.day for each in (*export.entries, *export.hidden)}
    numbers = {day: stream.settings.period.number(date.fromordinal(day)) for day in days}
    sources, areas, strata = export.sources, export.areas, list(map(stratum_text, export.strata))

    def cell(entry: Entry) -> _Cell:
        return sources[entry.source], numbers[entry.day], areas[entry.area], strata[entry.stratum]

    vanished = dict(coverage.replaced)
    for entry in keep_alive(connection, export.entries):
        key, old, stamp = entry.key, known.get(entry.key), coverage.stamp(entry)
        vanished.pop(key, None)
        source, *place = cell(entry)
        stated = (*place, entry.cases, entry.controls, entry.expected_millionths, source)
        if old and (old.stated, old.day, old.stamp) == (stated, entry.day, stamp):
            continue
        # On a day that is not stated in full, a cell's count is only a part of the true one.
        partial = entry.day < coverage.first and not is_case(key)
        if partial and (entry.day < start or (old and old.cases >= entry.cases)):
            continue
        yield _Change(key, old, Statement._make((0, *stated, now, entry.day, stamp, None)), entry.reported)

    withheld, unsaid = {each.key for each in export.hidden}, set(map(cell, export.hidden))
    unsaid -= set(map(cell, export.entries)) if unsaid else set()
    for key, old in vanished.items():
        if key not in withheld and _cell(old) not in unsaid:
            yield _Change(key, old, None)


def _cell(statement: Statement) -> _Cell:
    return statement.source, statement.period, statement.area, statement.stratum


def _balance(connection: sa.Connection, changes: Sequence[_Change]) -> tuple[Balance, Counter[_Cell]]:
    """The three numbers, and each cell's loss of cases that have not moved elsewhere."""
    gains: Counter[_Cell] = Counter()
    losses: Counter[_Cell] = Counter()
    unnamed: Counter[_Cell] = Counter()
    changed = 0
    for each in keep_alive(connection, changes):
        old, new = each.old, each.new
        step = (new.cases if new else 0) - (old.cases if old else 0)
        if old and new and (old.day, *_cell(old)) != (new.day, *_cell(new)):
            changed += max(min(old.cases, new.cases), 0)
        if step and (statement := (new or old) if step > 0 else (old or new)):
            (gains if step > 0 else losses)[_cell(statement)] += abs(step)
            if not is_case(each.key):
                unnamed[_cell(statement)] += abs(step)
    # A case that had no name, or has none now, is the same one if its cell is: only its key is new.
    same = sum(min(gains[cell], losses[cell], cases) for cell, cases in unnamed.items())
    return Balance(gains.total() - same, changed, losses.total() - same), losses - gains


def _doubt(export: Export, coverage: Coverage, lost: Counter[_Cell], last: int) -> str | None:
    """Why the export looks cut short, if it does. Each source is judged alone, as a file can be joined from several."""
    held: Counter[str] = Counter()
    for statement in coverage.replaced.values():
        held[statement.source] += max(statement.cases, 0)
    by_source: Counter[str] = Counter()
    for (source, *_), cases in lost.items():
        by_source[source] += cases
    span = f"{date.fromordinal(min(coverage.first, coverage.last))} to {date.fromordinal(coverage.last)}"
    for source, cases in by_source.most_common():
        if cases >= _FEWEST_LOST and cases > LARGE_LOSS * held[source]:
            whose = f' from source "{source}"' if source else ""
            return (
                f"it would withdraw {cases:,} of the {plural(held[source], 'case')} stored{whose} for {span}, so it "
                f"may be cut short. Export it again; or, if the loss is right, {_CONFIRM}"
            )
    at_the_end = sum(cases for (_, period, *_), cases in lost.items() if period == last)
    if coverage.later and at_the_end >= _FEWEST_LOST and not export.last_given:
        end = date.fromordinal(coverage.last)
        return (
            f"it stops partway through {end}, and {plural(coverage.later, 'case')} of later days are stored, so it may "
            f"be cut short. Export it again; or, if it is meant to end there, send it with --mode sync --end {end}"
        )
    return None
