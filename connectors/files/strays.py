"""Dates that lie far from all the others, and so stretch the history."""

from datetime import date

import numpy as np

from episcan.connectors.checks.far_dates import core, period_numbers
from episcan.connectors.files.rows import Rows
from episcan.engine.arrays import Ints
from episcan.engine.errors import plural

_FAR = 60  # periods: a gap that is doubted whatever lies beyond it, if it is also half of the history


def stray_dates(rows: Rows, start: date | None = None, end: date | None = None) -> list[str]:
    """A warning for each end of the rows' span that a few of them stretch, unless `start` or `end` cuts those off."""
    period, lowest = rows.period, int(rows.day.min())
    per_day = np.bincount(rows.day - lowest)
    days = np.flatnonzero(per_day)
    numbers, sizes = period_numbers(days + lowest, period), per_day[days]
    inside = (numbers >= (period.number(start) if start else numbers[0])) & (
        numbers <= (period.number(end) if end else numbers[-1])
    )
    numbers, sizes = numbers[inside], sizes[inside]
    if len(numbers) < 2:
        return []
    first, last = _undoubted(numbers, sizes)
    begins, ends = period.first_day(first), period.last_day(last)
    warnings = []
    for strays, edge, side, flag in (
        (numbers[numbers < first], first, "before", f"--start {begins}"),
        (numbers[numbers > last], last, "after", f"--end {ends}"),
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
        apart = plural(abs(period.number(day) - edge), period.noun)
        more = f" ({plural(int(among.sum()) - 1, 'more row')} like it)" if among.sum() > 1 else ""
        warnings.append(
            f"{rows.name} line {rows.line[row]}: {day} is {apart} {side} most other dates{more}, which run from "
            f"{begins} to {ends}; if it is mistyped, the history is wrong. "
            f"Correct it, or leave it out with {flag}"
        )
    return warnings


def _undoubted(numbers: Ints, sizes: Ints) -> tuple[int, int]:
    """The `core`, or its larger side where one gap is most of the history."""
    first, last = core(numbers, sizes)
    widest = int(np.diff(numbers).argmax())
    before, after = int(numbers[widest]), int(numbers[widest + 1])
    if first <= before < last and after - before > max(_FAR, (numbers[-1] - numbers[0]) // 2):
        return (after, last) if sizes[: widest + 1].sum() < sizes.sum() / 2 else (first, before)
    return first, last
