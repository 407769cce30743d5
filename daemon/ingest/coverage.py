"""Which stored cases an export speaks for. Only those can be withdrawn, so a doubt leaves a case in, and is told."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

from episcan.connectors.messages.exports import Entry, Export, is_case
from episcan.connectors.store.ledger import Statement
from episcan.engine.data import Period
from episcan.engine.errors import plural

_DAY = 86_400
_UNIX_ZERO = date(1970, 1, 1).toordinal()
_FEWEST_PASSED = 3  # stored cases missing between a file's first dates; fewer may well have been deleted
_STRAGGLERS = 0.1  # of an export's cases, the most that can be dated before its window


@dataclass(frozen=True)
class Coverage:
    """The days that an export states in full, and the stored statements that it replaces.

    Attributes:
        later: The cases that are stored for days after `last`.
        reported_from: The earliest report in a list of cases that gives them, as an ordinal.
    """

    first: int
    last: int
    replaced: Mapping[bytes, Statement]
    later: int
    reported_from: int | None
    warnings: list[str]

    def stamp(self, entry: Entry) -> float | None:
        """What to store, so that a later export can tell whether it reaches back to this case's report."""
        dated = self.reported_from and entry.reported and is_case(entry.key)
        return _unix(entry.reported or 0) if dated else None


def cover(export: Export, first: int, held: Mapping[bytes, Statement], period: Period) -> Coverage:
    """`held` has what the export's sources have stated since the period of day `first`."""
    keys, warnings = {entry.key for entry in export.entries}, []
    reports = {entry.reported for entry in export.entries if entry.reported and is_case(entry.key)}
    reported_from = min(reports) if len(reports) > 1 else None  # one day for all is that of the export itself
    # A file of the cases reported in the last weeks holds only some of those that fell ill in the weeks before.
    since = _unix(reported_from) if reported_from and not export.first_given else 0
    starts = {number: max(period.first_day(number).toordinal(), first) for number in {s.period for s in held.values()}}

    days: dict[bytes, int] = {}
    stored: Counter[int] = Counter()
    later = earlier = 0
    for key, statement in held.items():
        day = statement.day or starts[statement.period]
        if day > export.last:
            later += 0 if key in keys else statement.cases
        elif day < first:
            continue
        elif statement.stamp is not None and statement.stamp < since and is_case(key) and key not in keys:
            earlier += statement.cases
        else:
            days[key] = day
            stored[day] += statement.cases

    if earlier:
        warnings.append(
            f"kept {plural(earlier, 'stored case')} reported before {_iso(reported_from or 0)}, the export's first "
            f"report; if it has all cases from {_iso(first)} on, give --start {_iso(first)}"
        )
    if not export.first_given and (whole := _whole_from(export, first, stored)) > first:
        warnings.append(
            f"the export has few of the stored cases from {_iso(first)} to {_iso(whole - 1)}, so those days keep "
            f"theirs; if it has all cases of those days, give --start {_iso(first)}"
        )
        first = whole
    if later and not export.last_given:
        warnings.append(
            f"the export ends on {_iso(export.last)}, so it leaves {plural(later, 'stored case')} of later days; "
            "if it covers those days too, give its last day with --end"
        )
    replaced = {key: held[key] for key, day in days.items() if day >= first}
    return Coverage(first, export.last, replaced, later, reported_from, warnings)


def _whole_from(export: Export, first: int, stored: Counter[int]) -> int:
    """The day after the stragglers: a few cases that are dated long before the rest, with the days between missing."""
    stated: Counter[int] = Counter()
    for entry in export.entries:
        stated[entry.day] += entry.cases
    few = max(1, _STRAGGLERS * stated.total())
    whole, best, given, missing, gap = first, 0, 0, 0, False
    for day in sorted(each for each in stated.keys() | stored.keys() if first <= each <= export.last):
        given += stated[day]
        if given > few:
            break
        missing += max(stored[day] - stated[day], 0)
        gap |= day not in stated and stored[day] > 0
        if gap and missing >= max(_FEWEST_PASSED, 2 * given + 1) and missing - given > best:
            whole, best = day + 1, missing - given
    return whole


def _unix(day: int) -> float:
    return float((day - _UNIX_ZERO) * _DAY)


def _iso(day: int) -> str:
    return date.fromordinal(day).isoformat()
