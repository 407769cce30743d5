"""Bringing the store level with an export: what that changes, and doing so in one transaction."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import sqlalchemy as sa
from msgspec import structs

from episcan.connectors.messages.exports import Balance, Entry, Export
from episcan.connectors.store import exports
from episcan.connectors.store.counts import stream_states
from episcan.connectors.store.database import keep_alive
from episcan.connectors.store.ledger import Ledger, Statement, in_force, stratum_text, too_many_strata
from episcan.daemon.ingest import refusals
from episcan.daemon.ingest.coverage import Cell, Coverage, cell_of, cover, span
from episcan.daemon.runtime.setup import StreamSetup
from episcan.engine.errors import listing, plural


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
    if not all(
        ledger.admits(stratum) for stratum in {each.new.stratum for each in changes if each.new and each.new.counts}
    ):
        return Balance(refusal=too_many_strata(stream.name, stream.max_strata).detail)
    if balance.refusal or export.dry_run:
        return balance
    period, rules = stream.settings.period, stream.rules
    numbers = {day: period.number(date.fromordinal(day)) for day in {each.reported for each in changes} if day}
    arrival = period.number(rules.today(now)) if rules.wall_clock else 0  # the ledger takes the later of it and its own
    for each in keep_alive(connection, changes):
        # A case's own date of report says nothing of when it was changed.
        ledger.restate(
            each.key, each.old, each.new, numbers[each.reported] if each.reported and not each.old else arrival
        )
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
    if misfit := refusals.misfit(export, stream, now):
        return Balance(refusal=misfit), []
    period, name = stream.settings.period, stream.name
    first, last = (period.number(date.fromordinal(day)) for day in (export.first, export.last))
    start, end = span(export, period)
    older = bool(exports.cases_from(connection, name, export.sources, range(first)))
    held = exports.stated_by(connection, name, export.sources, first)
    skipped = 0  # the day before which entries are passed over
    if export.running and (older or any(each.period == first for each in held.values())):
        whole_periods = (start, end) != (export.first, export.last)
        start = skipped = (period.last_day(first).toordinal() if whole_periods else export.first) + 1
    if (state := stream_states(connection).get(name)) and state.pruned_before is not None:
        skipped = max(skipped, period.first_day(state.pruned_before).toordinal())
    export = structs.replace(export, entries=[each for each in export.entries if each.day >= skipped])

    coverage = cover(export, (start, end), held, period, older=older)
    unseen = [each.key for each in keep_alive(connection, export.entries) if each.of_case and each.key not in held]
    known = held | in_force(connection, name, [*unseen, *export.replaced])
    changes = list(_changes(connection, export, known, coverage, stream, now))
    balance, lost = _balance(connection, changes)

    warnings = coverage.warnings
    stated = sum(each.cases for each in held.values() if each.period <= last)
    if loose := exports.cases_from(connection, name, export.sources, range(first, last + 1)) - stated:
        warnings.append(
            f"on these days, {plural(loose, 'case')} came from the same source in reports that simply add. An export "
            "cannot replace those, so any that it also holds count twice; take them back with negative counts"
        )
    taken = [each.old for each in changes if each.old and each.new and each.old.counts and each.key not in held]
    if strangers := sorted({each.source for each in taken} - set(export.sources)):
        warnings.append(
            f"some of its ids were those of source {listing(strangers)}, and those cases have moved. If each source "
            "numbers its own, give --columns case_id=NAME, and send the other's export again"
        )

    refusal = None
    if not export.confirmed:
        refusal = refusals.cut_short(export, coverage, lost, last)
        refusal = refusal or refusals.renumbered(export, balance.changed, len(taken))
        if not (refusal or held or older or taken):
            others = exports.stated_by(connection, name, None, first).values()
            twin = refusals.repeated_source((each.new for each in changes if each.new), others)
            if twin is not None and not (refusal := refusals.renamed(export, twin)):
                warnings.append(
                    f'it repeats the counts of source "{twin}". If that is its old name, they now count twice: sync '
                    "one row with a count of 0 under that name, with --start, --end and --confirm"
                )
    return structs.replace(balance, warnings=tuple(warnings), refusal=refusal), changes


def _changes(
    connection: sa.Connection,
    export: Export,
    known: Mapping[bytes, Statement],
    coverage: Coverage,
    stream: StreamSetup,
    now: float,
) -> Iterator[_Change]:
    period, days = stream.settings.period, {each.day for each in (*export.entries, *export.hidden)}
    numbers = {day: period.number(date.fromordinal(day)) for day in days}
    sources, areas, strata = export.sources, export.areas, list(map(stratum_text, export.strata))

    def cell(entry: Entry) -> Cell:
        return sources[entry.source], numbers[entry.day], areas[entry.area], strata[entry.stratum]

    vanished = dict(coverage.replaced)
    for entry in keep_alive(connection, export.entries):
        key, old, stamp, place = entry.key, known.get(entry.key), coverage.stamp(entry), cell(entry)
        vanished.pop(key, None)
        stated = (*place[1:], entry.cases, entry.controls, entry.expected_millionths, place[0])
        if old and (old.stated, old.day, old.of_case) == (stated, entry.day, entry.of_case):
            if old.revision >= entry.revision and (old.stamp == stamp or not entry.of_case):
                continue
        elif old and not entry.of_case:
            # Where a day is not stated in full, a cell's count is only a part of the true one.
            if key in coverage.partial or (entry.day < coverage.first and entry.cases < old.cases):
                continue
        elif not old and ((place, entry.day) in coverage.shadows or (place, None) in coverage.shadows):
            continue
        revision = max(entry.revision, old.revision if old else 0)
        new = Statement._make((revision, *stated, now, entry.day, stamp, entry.of_case, None))
        yield _Change(key, old, new, entry.reported)

    for key in export.replaced:
        vanished.pop(key, None)
        if (old := known.get(key)) is None or old.counts:
            yield _Change(key, old, Statement.replaced(period.number(date.fromordinal(export.last)), now, b""))

    withheld, unsaid = {each.key for each in export.hidden}, set(map(cell, export.hidden))
    unsaid -= set(map(cell, export.entries)) if unsaid else set()
    for key, old in vanished.items():
        if key not in withheld and cell_of(old) not in unsaid:
            yield _Change(key, old, None)


def _balance(connection: sa.Connection, changes: Sequence[_Change]) -> tuple[Balance, Counter[Cell]]:
    """The three numbers, and the loss of cases that have not gone elsewhere."""
    gains: Counter[Cell] = Counter()
    losses: Counter[Cell] = Counter()
    unnamed: Counter[Cell] = Counter()
    changed, by_case = 0, False
    for each in keep_alive(connection, changes):
        old, new = (statement if statement and statement.counts else None for statement in (each.old, each.new))
        step = (new.cases if new else 0) - (old.cases if old else 0)
        if old and new and (old.day, *cell_of(old)) != (new.day, *cell_of(new)):
            changed += max(min(old.cases, new.cases), 0)
        if step and (statement := (new or old) if step > 0 else (old or new)):
            (gains if step > 0 else losses)[cell_of(statement)] += abs(step)
            by_case |= bool(statement.of_case)
            if not statement.of_case:
                unnamed[cell_of(statement)] += abs(step)
    # A case that had no name, or has none now, is the same one if its cell is: only its key is new.
    same = sum(min(gains[cell], losses[cell], cases) for cell, cases in unnamed.items())
    balance = Balance(gains.total() - same, changed, losses.total() - same)
    return balance, losses - gains if by_case else _by_period(losses) - _by_period(gains)


def _by_period(cases: Counter[Cell]) -> Counter[Cell]:
    """With no names, a fall in one area and a rise in another may be one case that has moved."""
    sums: Counter[Cell] = Counter()
    for (source, period, _, _), count in cases.items():
        sums[source, period, "", ""] += count
    return sums
