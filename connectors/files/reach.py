"""The days that a file speaks for, where only some of its rows are chosen.

A rare disease has no row on most days. Its history must still run to the file's end, as a scan that ends on the last
case always finds that case recent.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from weakref import WeakKeyDictionary

import numpy as np

from episcan.connectors.checks.far_dates import core, period_numbers
from episcan.connectors.files.choose import conditions, meeting, with_date_order, with_weeks
from episcan.connectors.tables.dated import DATE_COLUMNS, with_dates
from episcan.connectors.tables.table import Table, Zone
from episcan.engine.arrays import Ints
from episcan.engine.data import Period
from episcan.engine.errors import InputError

_TIMES = (*DATE_COLUMNS, "reported")
_UNREAD = 0  # the ordinal of no day
_EVIDENCE = 5  # dates
_ALONE = 20  # chosen rows for each other one among them, which show a choice of time, such as a season

_known: WeakKeyDictionary[Table, tuple[tuple[Period, Zone], Ints]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Reach:
    """The first and last day, whether any two dates are a day apart, and a warning for each end that is in doubt."""

    first: date
    last: date
    daily: bool = False
    doubt_first: str | None = None
    doubt_last: str | None = None


def file_reach(whole: Table, where: Sequence[str], period: Period, timezone: Zone = None) -> Reach | None:
    """That of all the rows but strays, within any conditions on dates. None where no date can be read."""
    days, rows = _dates(whole, where, period, timezone)
    if not len(days):
        return None
    days = _without_strays(days, rows, period)
    return Reach(date.fromordinal(days[0]), date.fromordinal(days[-1]), _daily(days))


def chosen_reach(table: Table, whole: Table, day: Ints, *, zeros: bool, period: Period, timezone: Zone) -> Reach:
    """That of the chosen `table`, whose rows fall on `day`. Strays among them may lie outside it.

    Args:
        zeros: The chosen rows state their zeros, so a period with no row is unknown.
    """
    own = np.flatnonzero(np.bincount(day - day.min())) + day.min()
    days, rows = _dates(whole, table.dialect.where, period, timezone)
    among = (days >= own[0]) & (days <= own[-1])
    alone = len(table) >= _ALONE * max(rows[among].sum() - len(table), 1)
    days = _without_strays(days, rows, period) if len(days) else own
    first, last = date.fromordinal(own[0]), date.fromordinal(own[-1])
    start, end = date.fromordinal(days[0]), date.fromordinal(days[-1])
    begins = f"{table.name}: the chosen rows begin on {first}, and the file on {start}"
    ends = f"{table.name}: the chosen rows end on {last}, and the file on {end}"
    earlier, later = period.number(start) < period.number(first), period.number(end) > period.number(last)
    if zeros or alone:
        doubt = f"{ends}; the history ends with them, so give --end {end} if there was no case since"
        return Reach(
            min(max(first, start), last), max(min(last, end), first), _daily(days), doubt_last=doubt if later else None
        )

    def surprising(empty: Ints) -> bool:
        """Whether the chosen rows are so regular that several of those dates should have had one."""
        return bool(len(own) >= _EVIDENCE and len(empty) * len(own) >= _EVIDENCE * among.sum())

    assumed = "no cases are assumed in between, so give {} if none were recorded then"
    return Reach(
        start,
        end,
        _daily(days),
        f"{begins}; {assumed.format(f'--start {first}')}" if earlier and surprising(days[days < own[0]]) else None,
        f"{ends}; {assumed.format(f'--end {last}')}" if later and surprising(days[days > own[-1]]) else None,
    )


def row_days(whole: Table, period: Period, timezone: Zone) -> Ints:
    """Each row's day as an ordinal, or 0 where it cannot be read. It is kept, as every stream of a file asks."""
    if whole not in _known or _known[whole][0] != (period, timezone):
        _known[whole] = (period, timezone), _read_days(with_date_order(whole), period, timezone)
    return _known[whole][1]


def _dates(whole: Table, where: Sequence[str], period: Period, timezone: Zone) -> tuple[Ints, Ints]:
    """The distinct days, and each one's number of rows. With `year=2023`, the file says nothing of other years."""
    times = {whole.titles[role] for role in _TIMES if role in whole.titles}
    day = row_days(whole, period, timezone)
    if timed := [each for each in conditions(whole, where) if each.title in times]:
        day = day[meeting(whole, timed)]
    rows = np.bincount(day, minlength=1)
    rows[_UNREAD] = 0
    return np.flatnonzero(rows), rows[rows > 0]


def _read_days(whole: Table, period: Period, timezone: Zone) -> Ints:
    roles = ["date"] if "date" in whole else [role for role in _TIMES if role in whole]
    if not roles or whole.periods:
        return np.full(len(whole), _UNREAD, dtype=np.int32)
    dated = replace(whole, columns={role: whole.columns[role] for role in roles}, others={}, warn=lambda _: None)
    kind = dated.columns["date"].codes if "date" in whole else dated.strata(roles)[0]
    example = np.zeros(kind.max() + 1, dtype=np.int64)
    example[kind] = np.arange(len(whole))
    distinct = dated.take(example)
    return _leniently(with_weeks(distinct, whole) if period.noun == "week" else distinct, period, timezone)[kind]


def _leniently(table: Table, period: Period, timezone: Zone) -> Ints:
    """The faulty dates are found by halving, so that this needs to know none of the forms that dates take."""
    try:
        return with_dates(table, "count").days("date", period, timezone)
    except InputError:
        if len(table) == 1:
            return np.full(1, _UNREAD, dtype=np.int32)
    halves = np.array_split(np.arange(len(table)), 2)
    return np.concatenate([_leniently(table.take(half), period, timezone) for half in halves])


def _without_strays(days: Ints, rows: Ints, period: Period) -> Ints:
    """A mistyped year in a row of another disease must not stretch this one's history."""
    numbers = period_numbers(days, period)
    first, last = core(numbers, rows)
    return days[(numbers >= first) & (numbers <= last)]


def _daily(days: Ints) -> bool:
    return bool((np.diff(days) == 1).any())
