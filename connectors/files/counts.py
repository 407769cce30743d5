"""Summing rows into the counts of one analysis, over the history that the user asks for."""

from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from episcan.connectors.checks.far_dates import period_numbers
from episcan.connectors.files.rows import Rows
from episcan.connectors.files.strays import stray_dates
from episcan.engine.arrays import Ints
from episcan.engine.data import Census, Counts, Period, Sources
from episcan.engine.errors import InputError, plural

MAX_CELLS = 250_000_000  # 2 GB of counts
_LATEST = 60  # periods in which to look for running totals
_EVIDENCE = 5  # dates that it takes to see a pattern


def sum_rows(
    rows: Rows,
    areas: int,
    *,
    start: date | None = None,
    end: date | None = None,
    history: int | None = None,
    lag: int = 0,
    census: Census | None = None,
) -> tuple[Counts, list[str]]:
    """Counts over the whole periods from `start` to `end`, and all warnings, the rows' own first.

    The bounds default to the rows' span. `lag` then drops the latest periods, and `history` keeps that many at most.
    """
    period, warnings = rows.period, list(rows.warnings)
    current = rows.current()
    if replaced := len(rows) - len(current):
        warnings.append(
            f"{rows.name}: left out {plural(replaced, 'row')} that a later row of the same id replaces, or that "
            "another names as replaced; "
            "if the ids are not those of reports, ignore them with --columns id="
        )
    rows = current
    lowest = int(rows.day.min())
    days = np.flatnonzero(np.bincount(rows.day - lowest)) + lowest
    numbers = period_numbers(days, period)
    strays = stray_dates(rows, start, end)
    warnings += strays
    first, last = _bounds(rows, numbers, start, end, history, lag, warnings)
    periods = last - first + 1
    lookup = np.zeros(days[-1] - lowest + 1, dtype=np.int32)
    lookup[days - lowest] = numbers - first
    when = lookup[rows.day - lowest]

    span = f"{period.first_day(first)} to {period.last_day(last)}"
    held = np.bincount(rows.stratum, minlength=len(rows.strata)) > 0
    if not (inside := (when >= 0) & (when < periods)).all():
        reach = rows.reach
        if inside.any():
            held = np.bincount(rows.stratum[inside], minlength=len(rows.strata)) > 0
        elif not (reach and period.number(reach.first) <= last and first <= period.number(reach.last)):
            raise InputError(f"{rows.name} has no row from {span}; its dates run from {_span(days)}")
        lost = f"{plural(int((~inside).sum()), 'row')} with {plural(rows.count[~inside].sum(), 'case')}"
        warnings.append(f"{rows.name}: left out {lost}, outside {span}")
        rows, when = rows.take(inside), when[inside]
    early = start and _daily(days) and (rows.day < start.toordinal()).any()
    if early or (end and (rows.day > end.toordinal()).any()):
        warnings.append(f"{rows.name}: the history was widened to whole {period.noun}s, {span}")

    shape = (int(held.sum()), periods, areas)
    if shape[0] * periods * areas > MAX_CELLS:
        raise InputError(
            f"{rows.name}: {shape[0]:,} strata, {plural(periods, period.noun)} ({span}) and {areas:,} areas are too "
            "many to hold; look for a mistyped date, or use --start, --end, a longer --period or fewer --strata"
            + "".join(f"\n{text}" for text in strays)
        )
    cell = (np.cumsum(held) - 1)[rows.stratum] * periods
    cell += when
    cell *= areas
    cell += rows.area

    def cube(values: Any) -> Any:
        if values is None:
            return None
        total = np.zeros(shape, dtype=values.dtype)
        np.add.at(total.reshape(-1), cell, values)
        return total

    strata = [label for label, kept in zip(rows.strata, held, strict=True) if kept]
    cases = cube(rows.count)
    layers, sources = (cube(rows.controls), cube(rows.expected)), sum_sources(rows, when + first)
    counts = Counts(cases, period.first_day(first), period, strata, *layers, census, sources=sources)
    doubts = [None if rows.reach and rows.reach.daily else _doubt_period(days, period), _doubt_totals(cases)]
    return counts, warnings + [f"{rows.name}: {doubt}" for doubt in doubts if doubt]


def sum_sources(rows: Rows, period: Ints, sign: Ints | None = None) -> Sources | None:
    """What each named source has in force. `period` numbers each row's, and a `sign` of -1 takes a row back."""
    if rows.source is None:
        return None
    names = [name for name in rows.source.values if name]
    blank = np.array([not name for name in rows.source.values], dtype=bool)
    source = (np.cumsum(~blank) - 1)[rows.source.codes]
    named = ~blank[rows.source.codes]
    cases = np.rint(rows.count).astype(np.int64)
    every = Sources(names, source, period.astype(np.int64), rows.area, cases)
    if sign is None:
        return every.take(named)
    reports = replace(every, cases=sign).take(named).summed()
    return replace(every, cases=sign * cases).take(named).summed().take(reports.cases > 0)


def _bounds(
    rows: Rows, numbers: Ints, start: date | None, end: date | None, history: int | None, lag: int, warnings: list[str]
) -> tuple[int, int]:
    """The first and last period's numbers."""
    period = rows.period
    if start and end and start > end:
        raise InputError(f"--start {start} is after --end {end}")
    if lag < 0 or (history is not None and history < 1):
        raise InputError("--history must be 1 or more, and --lag 0 or more")
    lowest, highest = int(numbers[0]), int(numbers[-1])
    if reach := rows.reach:
        lowest, highest = min(lowest, period.number(reach.first)), max(highest, period.number(reach.last))
    first = period.number(start) if start else lowest
    last = (period.number(end) if end else highest) - lag
    if last < first:
        given = " and ".join(name for name, value in (("--start", start), ("--end", end), ("--lag", lag)) if value)
        raise InputError(f"no period is left by {given}; the dates of {rows.name} run from {_span(rows.day)}")
    if history is not None:
        if last - first + 1 < history:
            warnings.append(f"--history is {history:,}, but there are only {plural(last - first + 1, period.noun)}")
        first = max(first, last - history + 1)

    if reach and reach.doubt_first and not start and first < numbers[0]:
        warnings.append(reach.doubt_first)
    if reach and reach.doubt_last and not end:
        warnings.append(reach.doubt_last)
    for empty, side in ((lowest - first, "before its first"), (last - highest, "after its last")):
        if empty > 0 and ((numbers >= first) & (numbers <= last)).any():
            warnings.append(f"{rows.name}: no cases are assumed in the {plural(empty, period.noun)} {side} row")
    return first, last


def _span(days: Ints) -> str:
    return f"{date.fromordinal(int(days.min()))} to {date.fromordinal(int(days.max()))}"


def _daily(days: Ints) -> bool:
    return bool((np.diff(days) == 1).any())


def _doubt_period(days: Ints, period: Period) -> str | None:
    """Dates that stand for weeks or months, read with another period."""
    if len(days) < _EVIDENCE:
        return None
    weekdays = set((days % 7).tolist())
    if period is Period.DAY and len(weekdays) == 1:
        return "every date is on the same weekday; for weekly counts, give --period week or mmwr-week"
    if period.noun in ("day", "week") and all(date.fromordinal(day).day == 1 for day in days.tolist()):
        return "every date is the first of a month; for monthly or yearly counts, give --period month or year"
    if period is Period.WEEK and weekdays == {0}:
        return "every date is a Sunday, which ends an ISO week; if your weeks start on it, give --period mmwr-week"
    if period is Period.MONTH and len(weekdays) == 1:
        return "every date is on the same weekday, so some months hold four weeks' counts and others five"
    return None


def _doubt_totals(cases: Ints) -> str | None:
    """Counts that hardly ever fall, in any area."""
    steps = np.diff(cases[:, -_LATEST:].sum(axis=0), axis=0)
    rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
    if len(steps) >= _EVIDENCE and rises >= 20 and falls <= rises / 20:
        return "the counts almost never fall from one period to the next; if they are running totals, give --cumulative"
    return None
