"""Which stored cases an export speaks for. Only those can be withdrawn, so a doubt leaves a case in, and is told."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import date, timedelta

from episcan.connectors.messages.exports import Entry, Export
from episcan.connectors.store.ledger import Statement
from episcan.engine.data import Period
from episcan.engine.errors import plural

LARGE_LOSS = 0.25  # of the stored cases
_DAY = 86_400
_UNIX_ZERO = date(1970, 1, 1).toordinal()
_FEWEST_MISSING = 3  # stored cases that a file's first days lack; fewer may well have been deleted
_STRAGGLERS = 0.1  # of an export's cases, the most that can be dated before its window
_REPORT_DAYS = 3  # fewer distinct dates of report are those of exports, and not of their cases

Cell = tuple[str, int, str, str]
"""A source, period, area and stratum."""


@dataclass(frozen=True)
class Coverage:
    """The days that an export states in full, and the stored statements that it replaces.

    Attributes:
        older: Whether cases are stored for days before the export's.
        later: The cases that are stored for days after `last`.
        dated: Whether the export tells when its cases were reported.
        partial: The keys of cells of which it may have only some cases, as others were reported before its own.
        shadows: Cells before `first` that keep cases with no name, each with their day, or None for the whole period.
            What the export has there may be among them.
    """

    first: int
    last: int
    replaced: Mapping[bytes, Statement]
    older: bool
    later: int
    dated: bool
    partial: Collection[bytes]
    shadows: Collection[tuple[Cell, int | None]]
    warnings: list[str]

    def stamp(self, entry: Entry) -> float | None:
        """What to store, so that a later export can tell whether it reaches back to this entry's report."""
        return _unix(entry.reported) if self.dated and entry.reported else None


def cell_of(statement: Statement) -> Cell:
    """Where it counts."""
    return statement.source, statement.period, statement.area, statement.stratum


def span(export: Export, period: Period) -> tuple[int, int]:
    """The export's first and last day. Counts of whole weeks or months cover them whole, whichever day labels them."""
    if not _of_whole_periods(export.entries, period):
        return export.first, export.last
    first, last = (period.number(date.fromordinal(day)) for day in (export.first, export.last))
    return period.first_day(first).toordinal(), period.last_day(last).toordinal()


def cover(
    export: Export, days: tuple[int, int], held: Mapping[bytes, Statement], period: Period, *, older: bool
) -> Coverage:
    """Which of the `days`, from first to last, the export states in full.

    Args:
        held: What its sources have stated since the period of the first day.
        older: Whether they have cases in earlier periods too.
    """
    (first, last), stated = days, {entry.key: entry.cases for entry in export.entries}
    reports = {entry.reported for entry in export.entries if entry.reported}
    dated = len(reports) >= _REPORT_DAYS
    # A file of the cases reported in the last weeks holds only some of those that fell ill in the weeks before.
    since = _unix(min(reports)) if dated and min(reports) <= last and not export.first_given else 0
    whole = _of_whole_periods([each for each in held.values() if each.day], period)
    starts = {number: max(period.first_day(number).toordinal(), first) for number in {s.period for s in held.values()}}

    inside: dict[bytes, int] = {}
    stored: Counter[int] = Counter()
    partial, later, earlier, warnings = set(), 0, 0, []
    for key, statement in held.items():
        day = statement.day if statement.day and (statement.of_case or not whole) else starts[statement.period]
        if day > last:
            later += 0 if key in stated else statement.cases
        elif day < first:
            older = True
        elif (
            statement.of_case is not None
            and (statement.stamp or since) < since
            and stated.get(key, 0) < statement.cases
        ):
            earlier += statement.cases - stated.get(key, 0)
            partial.add(key)
        else:
            inside[key] = day
            stored[day] += statement.cases
    if earlier:
        warnings.append(
            f"kept {plural(earlier, 'stored case')} reported before {_iso(min(reports))}, the export's first "
            f"report; if it has all cases from {_iso(first)} on, give --start {_iso(first)}"
        )

    given: Counter[int] = Counter()
    for entry in export.entries:
        given[entry.day] += entry.cases
    by_day = not _of_whole_periods(export.entries, period)
    opening = [held[key] for key, day in inside.items() if day == first]
    if any(whole or each.day is None for each in opening) and (full := _next_period(first, given, stored, period)):
        warnings.append(
            f"the export begins within a {period.noun} that is stored as one count, so that {period.noun} keeps its "
            f"count; begin exports on the first day of a {period.noun}"
        )
    elif by_day and not export.first_given and (full := _full_from(export, first, given, stored, older)) > first:
        warnings.append(
            f"the export lacks many of the stored cases from {_iso(first)} to {_iso(full - 1)}, so those days keep "
            f"theirs; if it has all cases of those days, give --start {_iso(first)}"
        )
    else:
        full = first
    if later and not export.last_given:
        warnings.append(
            f"the export ends on {_iso(last)}, so it leaves {plural(later, 'stored case')} of later days. If it is "
            "an old one, send the newest again; if it covers those days too, give its last day with --end"
        )
    kept = (held[key] for key, day in inside.items() if day < full and key not in stated)
    shadows = {(cell_of(each), None if whole else each.day) for each in kept if each.cases and not each.of_case}
    replaced = {key: held[key] for key, day in inside.items() if day >= full}
    return Coverage(full, last, replaced, older, later, dated, partial, shadows, warnings)


def _of_whole_periods(counts: Collection[Entry] | Collection[Statement], period: Period) -> bool:
    """Whether they are counts, and no cases, that are dated by one and the same day of several periods."""
    if period is Period.DAY or all(each.cases == 1 or each.of_case for each in counts):
        return False
    days = [date.fromordinal(day) for day in {each.day for each in counts if each.day}]
    from_start = {day - period.first_day(period.number(day)) for day in days}
    from_end = {period.last_day(period.number(day)) - day for day in days}
    return len(days) > 1 and 1 in (len(from_start), len(from_end))


def _next_period(first: int, given: Counter[int], stored: Counter[int], period: Period) -> int:
    """The next period's first day, if the export begins within this one and has fewer of its cases. Otherwise 0."""
    number = period.number(date.fromordinal(first))
    following = (period.last_day(number) + timedelta(1)).toordinal()
    fewer = sum(given[day] - stored[day] for day in range(first, following)) < 0
    return following if fewer and first > period.first_day(number).toordinal() else 0


def _full_from(export: Export, first: int, given: Counter[int], stored: Counter[int], older: bool) -> int:
    """The first day that the export seems to have in full.

    It may open with stragglers: a few cases dated long before the rest, with the days between missing from the file.
    And a window that has slid on from `older` days may open partway through one, as may a file cut short.
    """
    few, filed = max(1, _STRAGGLERS * given.total()), set(export.days)
    full, best, cases, missing, gap = first, 0, 0, 0, False
    for day in sorted(each for each in given.keys() | stored.keys() if first <= each <= export.last):
        cases += given[day]
        if cases > few:
            break
        missing += max(stored[day] - given[day], 0)
        gap |= day not in filed and stored[day] > 0
        if gap and missing >= max(_FEWEST_MISSING, 2 * cases + 1) and missing - cases > best:
            full, best = day + 1, missing - cases
    missing = stored[full] - given[full]
    opens_late = (older or full > first) and missing >= _FEWEST_MISSING and missing > LARGE_LOSS * stored[full]
    return full + (opens_late and full < export.last)


def _unix(day: int) -> float:
    return float((day - _UNIX_ZERO) * _DAY)


def _iso(day: int) -> str:
    return date.fromordinal(day).isoformat()
