"""Dates that lie far from all the others, and so stretch the history."""

from datetime import date

import numpy as np

from episcan.connectors.files.rows import Rows
from episcan.engine.arrays import Ints
from episcan.engine.errors import plural

_FAR = 60  # periods: a gap that is doubted whatever lies beyond it, if it is also half of the history
_LEAST = 6  # periods; in a shorter gap a quiet spell is likelier than a slip
_APART = 5  # times the longest gap among the other dates
_FEW = 0.02  # of the rows


def stray_dates(rows: Rows, start: date | None = None, end: date | None = None) -> list[str]:
    """A warning for each end of the rows' span that a few of them stretch, unless `start` or `end` cuts those off."""
    period, lowest = rows.period, int(rows.day.min())
    per_day = np.bincount(rows.day - lowest)
    days = np.flatnonzero(per_day)
    numbers, which = np.unique(
        [period.number(date.fromordinal(lowest + day)) for day in days.tolist()], return_inverse=True
    )
    sizes = np.bincount(which, per_day[days]).astype(np.int64)
    inside = (numbers >= (period.number(start) if start else numbers[0])) & (
        numbers <= (period.number(end) if end else numbers[-1])
    )
    numbers, sizes = numbers[inside], sizes[inside]
    if len(numbers) < 2:
        return []
    first, last = _core(numbers, sizes)
    begins, ends = period.first_day(int(numbers[first])), period.last_day(int(numbers[last]))
    warnings = []
    for strays, edge, side, flag in (
        (numbers[:first], numbers[first], "before", f"--start {begins}"),
        (numbers[last + 1 :], numbers[last], "after", f"--end {ends}"),
    ):
        reach = rows.reach  # a rare disease's rows are far apart, on dates that the rest of the file confirms
        if not len(strays) or (
            reach and period.number(reach.first) <= strays[0] <= strays[-1] <= period.number(reach.last)
        ):
            continue
        among = (rows.day >= period.first_day(int(strays[0])).toordinal()) & (
            rows.day <= period.last_day(int(strays[-1])).toordinal()
        )
        row = int(among.argmax())
        day = date.fromordinal(int(rows.day[row]))
        apart = plural(abs(period.number(day) - int(edge)), period.noun)
        more = f" ({plural(int(among.sum()) - 1, 'more row')} like it)" if among.sum() > 1 else ""
        warnings.append(
            f"{rows.name} line {rows.line[row]}: {day} is {apart} {side} most other dates{more}, which run from "
            f"{begins} to {ends}; if it is mistyped, the history is wrong. "
            f"Correct it, or leave it out with {flag}"
        )
    return warnings


def _core(numbers: Ints, sizes: Ints) -> tuple[int, int]:
    """The places of the first and last period that are no strays. `sizes` are the periods' rows."""
    gaps, before = np.diff(numbers), np.cumsum(sizes)[:-1]
    total, count = int(sizes.sum()), len(numbers)
    few = min(max(3, _FEW * total), total / 4)
    # One period may be a stray however many rows it has, as when every area has a week 53.
    early = (before <= few) | ((np.arange(count - 1) == 0) & (before <= total / 4))
    late = (total - before <= few) | ((np.arange(count - 1) == count - 2) & (total - before <= total / 4))
    first, last = 0, count - 1
    usual = gaps[~(early | late)]
    wide = gaps >= max(_LEAST, _APART * usual.max()) if len(usual) else np.zeros(len(gaps), dtype=bool)
    if (wide & late).any():
        last = int((wide & late).argmax())
    # An outbreak's first case often comes well ahead, and an early date does harm only if it adds much to the history.
    wide &= early & (gaps >= (numbers[last] - numbers[1:]) / 2) & (gaps >= 4 * _LEAST)
    if wide.any():
        first = int(np.flatnonzero(wide)[-1]) + 1
    widest = int(gaps.argmax())
    if first <= widest < last and gaps[widest] > max(_FAR, (numbers[-1] - numbers[0]) // 2):
        return (widest + 1, last) if before[widest] < total / 2 else (first, widest)
    return first, last
