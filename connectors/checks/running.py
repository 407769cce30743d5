"""Running totals as counts: what each adds to the last of its area, stratum and source.

A total that falls and stays down is a correction. One that falls and leaps back, or leaps and falls back, is a slip of
that day's table: it is unknown, and the rise across it is shared evenly among its dates.
"""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from episcan.connectors.checks.entries import Entries, numbered, where_flags
from episcan.connectors.checks.late_starts import without_late_starts
from episcan.engine.arrays import Bools, Floats, Ints, ratio
from episcan.engine.errors import InputError, first_few, plural

_SLIGHT = 2  # cases; so small a fall is an ordinary correction, and its rebound makes no cluster
_LONGEST = 120  # dates that a dip may last


@dataclass(frozen=True, eq=False)
class _Series:
    """The stated totals by series, then date. `rows` are their places in the entries."""

    rows: Ints
    total: Floats
    date: Ints
    first: Bools
    number: Ints

    @property
    def steps(self) -> Floats:
        """What each total adds."""
        return np.where(self.first, self.total, np.diff(self.total, prepend=0))

    def pace(self) -> Floats:
        """`[series]`: the usual rise from one date to the next, or NaN with one total only."""
        starts = np.flatnonzero(self.first)
        span = self.date[np.append(starts[1:], len(self.rows)) - 1] - self.date[starts]
        rise = np.maximum.reduceat(self.total, starts) - self.total[starts]
        return np.where(span > 0, ratio(rise, span), np.nan)


def differenced(entries: Entries) -> Entries:
    """Counts in place of the totals. A missing total adds nothing."""
    keep = entries.table.dialect.keep
    series, off = _ordered(entries), entries.off_map
    added = np.zeros(len(entries))
    heads, pace = series.rows[:0], np.zeros(0)
    if len(series.rows):
        unknown, restarts = entries.hidden[series.rows], _restarts(entries, series)
        if "dips" not in keep:
            series = replace(series, first=series.first | restarts, number=np.cumsum(series.first | restarts) - 1)
            unknown = unknown | _slips(entries, series, unknown)
        added[series.rows] = _bridged(series, unknown).steps
        places, pace = _first_totals(series, unknown, restarts)
        heads = series.rows[places]
        if "late-starts" not in keep:
            _note_false_zeros(entries, series, added[series.rows])
    per_day = np.bincount(entries.date, added)
    if per_day[0] > 2 * max(per_day[1:].max(initial=0), 10) and np.ptp(entries.day) > 1:
        entries.warn(
            f"the first running totals put {plural(per_day[0], 'case')} on the first date; "
            "if they hold earlier cases too, leave that date out with --start"
        )
    if off.any():  # only their sum is wanted, and several places may share a code
        last = np.zeros(entries.area.max() + 1, dtype=entries.day.dtype)
        stated = off & ~np.isnan(entries.count)
        np.maximum.at(last, entries.area[stated], entries.day[stated])
        latest = stated & (entries.day == last[entries.area])
        added[latest] = entries.count[latest]
    # A hidden total's row stays if it took a share of the rise across it.
    entries = replace(entries, count=added, hidden=entries.hidden & (added == 0))
    return entries if "late-starts" in keep else without_late_starts(entries, heads, pace)


def _ordered(entries: Entries) -> _Series:
    table = entries.table
    group, _ = table.strata([*entries.strata, *(["source"] if "source" in table else [])])
    key = numbered([entries.area, group])
    stated = np.flatnonzero((~np.isnan(entries.count) | entries.hidden) & ~entries.off_map).astype(np.int32)
    rows = stated[
        np.argsort(key[stated].astype(np.int64) * (entries.date.max() + 1) + entries.date[stated], kind="stable")
    ]
    first, dates = np.diff(key[rows], prepend=-1) != 0, entries.date[rows]
    if (twice := ~first[1:] & (np.diff(dates) == 0)).any():
        raise _stated_twice(entries, *rows[int(twice.argmax()) :][:2].tolist())
    return _Series(rows, np.nan_to_num(entries.count[rows]), dates, first, np.cumsum(first, dtype=np.int32) - 1)


def _stated_twice(entries: Entries, earlier: int, later: int) -> InputError:
    table = entries.table
    advice = "keep one, or name the column that tells them apart with --strata or --columns source=NAME"
    if apart := [title for title, column in entries.columns.items() if column[earlier] != column[later]]:
        chosen = where_flags(apart[0], "=", [entries.columns[apart[0]][earlier]])
        advice = (
            f'they differ in "{apart[0]}", so add its values up with --strata "{apart[0]}", or choose one with {chosen}'
        )
    elif entries.count[earlier] == entries.count[later]:
        advice += "; --skip-repeats leaves out rows that repeat"
    return table.error(
        later, f"{table.line_word} {table.lines[earlier]} already has a running total for this area and day; {advice}"
    )


def _restarts(entries: Entries, series: _Series) -> Bools:
    """Totals that begin again, as with each year: most series fall by half on one date, and climb from there."""
    total, going = series.total, ~series.first & ~entries.hidden[series.rows]
    before = np.roll(total, 1)
    fell = np.flatnonzero(going & (before > _SLIGHT) & (total <= before / 2))
    if not len(fell):
        return np.zeros(len(total), dtype=bool)
    days = np.flatnonzero(np.bincount(entries.day))
    after = np.where(going[(fell + 1) % len(total)], total[(fell + 1) % len(total)], np.nan)

    def most(which: Bools) -> Bools:
        return np.bincount(series.date[fell], which, len(days)) > falls / 2

    falls = np.bincount(series.date[fell], minlength=len(days))
    climbs = most((total[fell] < after) & (after < before[fell])) & (falls > 2)
    # A year's first week may begin in December.
    years = np.array([[date.fromordinal(day + ahead).year for day in days.tolist()] for ahead in (0, 6)])
    new_year = (np.diff(years, prepend=0) > 0).any(axis=0) & ~most(after >= before[fell])
    anew = (falls > 0.75 * np.bincount(series.date, going & (before > _SLIGHT), len(days))) & (climbs | new_year)
    if anew.any() and "dips" not in entries.table.dialect.keep:
        when = first_few([str(date.fromordinal(day)) for day in days[np.flatnonzero(anew)].tolist()], 3)
        entries.warn(f"the running totals start again on {when}; to take those falls for corrections, give --keep dips")
    return anew[series.date] & ~series.first & (total < before)


def _slips(entries: Entries, series: _Series, hidden: Bools) -> Bools:
    """The totals that the ones around them contradict."""
    places = np.flatnonzero(~hidden)
    total, dates, number = series.total[places], series.date[places], series.number[places]
    slips = np.zeros(len(series.rows), dtype=bool)
    falls = np.flatnonzero((total[:-1] - total[1:] > _SLIGHT) & (number[:-1] == number[1:])) + 1
    starts, ends = (np.searchsorted(number, number[falls], side) for side in ("left", "right"))
    found, reached = [], 0
    for fall, start, end in zip(falls.tolist(), starts.tolist(), ends.tolist(), strict=True):
        near = slice(max(start, fall - _LONGEST), min(end, fall + _LONGEST))
        if fall >= reached and (span := _slip(total[near], dates[near], fall - near.start, near.stop == end)):
            reached = near.start + span.stop
            slips[places[near.start + span.start : reached]] = True
            found.append((total[fall - 1] - total[fall], fall))
    if found:
        fall = max(found)[1]
        row, more = int(series.rows[places[fall]]), len(found) - 1
        others = f" ({plural(more, 'more dip')} like it)" if more else ""
        entries.table.warn(
            f'{entries.table.where(row)}: the running total of area "{entries.area_text(row)}" dips from '
            f"{total[fall - 1]:,.10g} to {total[fall]:,.10g} on {date.fromordinal(int(entries.day[row]))}"
            f"{others}; {plural(int(slips.sum()), 'total')} out of step "
            "with the rest went unused, and the rise across each gap was shared among its dates. To take each fall for "
            "a correction, give --keep dips"
        )
    return slips


def _slip(total: Floats, dates: Ints, fall: int, is_last: bool) -> slice | None:
    """The totals at fault in the fall at this place of one series, or None for a correction."""
    peak, low = total[fall - 1], total[fall]
    steps, gaps = np.diff(total), np.diff(dates)
    around = np.concatenate([(steps / gaps)[max(fall - 8, 0) : fall - 1], (steps / gaps)[fall : fall + 7]])
    others = np.sort(np.abs(around))[:-1]  # without the leap that undoes the fall, or that the fall undoes
    excess = steps - gaps * (np.median(others) if len(others) else 0)
    half = (peak - low) / 2
    back = fall + int(np.argmax(total[fall:] >= peak))  # `fall` itself, where it never is
    since = fall - int(np.argmax(total[:fall][::-1] <= low))  # the first total above `low`, or else `fall`
    dipped = back > fall and excess[fall:back].max() >= half
    leapt = since < fall and excess[since - 1 : fall - 1].max() >= half and excess[since - 1] > 0
    if dipped and not (leapt and fall - since < back - fall):
        return slice(fall, back)
    if leapt and low > 0:
        return slice(since, fall)
    return slice(fall, len(total)) if is_last and not total[fall:].any() else None


def _bridged(series: _Series, unknown: Bools) -> _Series:
    """With each unknown total on the line between its neighbours, level with the last, or 0 before the first."""
    if not unknown.any():
        return series
    gaps, known = np.flatnonzero(unknown), np.flatnonzero(~unknown)
    total = np.where(unknown, 0.0, series.total)
    if len(known):
        at = np.searchsorted(known, gaps)
        before, after = known[np.maximum(at - 1, 0)], known[np.minimum(at, len(known) - 1)]
        has_before = (before < gaps) & (series.number[before] == series.number[gaps])
        has_after = (after > gaps) & (series.number[after] == series.number[gaps])
        share = ratio(series.date[gaps] - series.date[before], series.date[after] - series.date[before]) * has_after
        total[gaps] = (total[before] + np.floor(share * (total[after] - total[before]))) * has_before
    return replace(series, total=total)


def _note_false_zeros(entries: Entries, series: _Series, steps: Floats) -> None:
    """A total that leaps from its zeros to where its later pace would have brought it. An outbreak may do so too."""
    starts = np.flatnonzero(series.first)
    ends = np.append(starts[1:], len(steps)) - 1
    heads = np.minimum.reduceat(np.where(steps != 0, np.arange(len(steps)), len(steps) - 1), starts)
    zeros, later = series.date[heads] - series.date[starts], series.date[ends] - series.date[heads]
    leap, pace = steps[heads], ratio(series.total[ends] - series.total[heads], later)
    doubted = (series.total[starts] == 0) & ~entries.hidden[series.rows[starts]] & (later > 2)
    doubted &= (leap >= 10) & (leap >= 4 * pace) & (leap <= 1.5 * pace * (zeros + 1))
    if doubted.any():
        row = int(series.rows[heads[np.where(doubted, leap, 0).argmax()]])
        more = f" ({plural(int(doubted.sum()) - 1, 'more total')} like it)" if doubted.sum() > 1 else ""
        entries.table.warn(
            f'{entries.table.where(row)}: the running total of area "{entries.area_text(row)}" may start late, as it '
            f"leaps from 0 to {entries.count[row]:,.10g} on {date.fromordinal(int(entries.day[row]))}{more}; if those "
            "are earlier cases, give --hidden-codes=0 --hidden skip, and if they are new, --keep late-starts"
        )


def _first_totals(series: _Series, unknown: Bools, restarts: Bools) -> tuple[Ints, Floats]:
    """The places of the first known totals that come after the file's first date, and their series' pace."""
    places = np.flatnonzero(~unknown)
    if not len(places):
        return places, np.zeros(0)
    first = np.diff(series.number[places], prepend=-1) != 0
    known = _Series(places, series.total[places], series.date[places], first, np.cumsum(first) - 1)
    heads, pace = places[first], known.pace()
    late = (series.date[heads] > known.date.min()) & ~restarts[heads]
    return heads[late], pace[late]
