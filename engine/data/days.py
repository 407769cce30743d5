"""The dates of a frame, typed or as ISO text, and the periods that they fall in."""

import re
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from episcan.engine.arrays import Ints
from episcan.engine.data.frames import is_missing
from episcan.engine.data.labels import Warn, label_of
from episcan.engine.data.periods import Period
from episcan.engine.errors import InputError, plural

CONVERT = "convert the dates with pandas.to_datetime or polars' str.to_date"

_MOST_CELLS = 250_000_000  # 2 GB of counts
_YEARS = range(1900, 2200)  # another whole number is no year
_EVIDENCE = 3  # dates that it takes to see a pattern
_SATURDAY, _SUNDAY = 5, 6


class Days(NamedTuple):
    """What one label covers."""

    first: date
    last: date

    def fits(self, period: Period) -> bool:
        """Whether they lie within one such period."""
        return period.number(self.first) == period.number(self.last)

    @property
    def unit(self) -> Period | None:
        """The length of period that they are exactly one of."""
        if self.first == self.last:
            return Period.DAY
        return next((each for each in Period if self == _whole(each, self.first)), None)


def _whole(period: Period, day: date) -> Days:
    return Days(period.first_day(period.number(day)), period.last_day(period.number(day)))


def days_of(label: Any, period: Period | None = None) -> Days | None:
    """None for what is no date. A timestamp falls on the day of its own time zone, and a year needs yearly periods."""
    if is_missing(label):
        return None
    if hasattr(label, "end_time"):  # a pandas Period
        first, last = label.start_time.date(), label.end_time.date()
        odd_week = (last - first).days == 6 and Days(first, last).unit is None
        return Days(first, first if odd_week else last)
    if isinstance(label, np.datetime64):
        label = label.astype("datetime64[D]").item()
    if isinstance(label, date):
        day = label.date() if isinstance(label, datetime) else label
        return Days(day, day)
    text = str(label_of(label)).strip()
    try:
        if re.match(r"\d{4}-\d\d-\d\d", text):
            return days_of(datetime.fromisoformat(text))
        if re.fullmatch(r"\d{4}-W\d\d", text) and period is not Period.MMWR_WEEK:
            return Days(monday := date.fromisoformat(text), monday + timedelta(days=6))
        if re.fullmatch(r"(19|20)\d\d-\d\d", text) and period not in (Period.WEEK, Period.MMWR_WEEK):
            return _whole(Period.MONTH, date.fromisoformat(f"{text}-01"))
    except ValueError:
        return None
    if period is Period.YEAR and text.isdecimal() and int(text) in _YEARS:
        return _whole(period, date(int(text), 1, 1))
    return None


def day_of(value: Any, what: str) -> date:
    """An argument that names a day."""
    if type(value) is date:
        return value
    if (days := days_of(value)) is None:
        raise InputError(f"{what} must be a date, such as date(2025, 1, 31), not {value!r}")
    return days.first


def own_period(dates: Sequence[Days], warn: Warn) -> Period:
    """The unit of labels such as a PeriodIndex's, or else that which the steps between the days show."""
    units = {each.unit for each in dates}
    if units != {Period.DAY}:
        return (units.pop() if len(units) == 1 else None) or Period.DAY
    days = sorted({each.first for each in dates})
    if len(days) < _EVIDENCE:
        return Period.DAY
    weekday, other = days[0].weekday(), ""
    if weekday == _SUNDAY:
        other = ', each ending on its Sunday; if yours start on it, give period="mmwr-week"'
    monthly = len({day.day for day in days}) == 1 or all(day == _whole(Period.MONTH, day).last for day in days)
    for period, regular in (
        (Period.YEAR, monthly and len({day.month for day in days}) == 1),
        (Period.MONTH, monthly),
        (Period.MMWR_WEEK if weekday == _SATURDAY else Period.WEEK, len({day.weekday() for day in days}) == 1),
    ):
        steps = [period.number(later) - period.number(earlier) for earlier, later in pairwise(days)]
        if regular and 2 * steps.count(1) >= len(steps):
            way_on = other if other and period is Period.WEEK else '; for days, use Counts.from_frame(period="day")'
            warn(f'the dates are a {period.noun} apart, so they were read with period="{period}"{way_on}')
            return period
    return Period.DAY


def period_numbers(dates: Sequence[Days], period: Period) -> Ints:
    """Refuses a label that is longer than the period."""
    for each in dates:
        if not each.fits(period):
            fitting = each.unit or next((unit for unit in Period if each.fits(unit)), None)
            advice = f'give period="{fitting}"' if fitting else "give each row one day"
            raise InputError(f"the frame's {each.first} to {each.last} is not within one {period}; {advice}")
    return np.array([period.number(each.first) for each in dates], dtype=np.int64)


def bounds(numbers: Ints, period: Period, start: Any, end: Any) -> tuple[int, int]:
    """The numbers of the history's first and last period, which default to those of the frame."""
    lowest, highest = int(numbers.min()), int(numbers.max())
    first = lowest if start is None else period.number(day_of(start, "start"))
    last = highest if end is None else period.number(day_of(end, "end"))
    if not ((numbers >= first) & (numbers <= last)).any():
        span = f"{period.first_day(lowest)} to {period.last_day(highest)}"
        raise InputError(f"start and end leave no row of the frame, whose dates run from {span}")
    return first, last


def check_size(period: Period, first: int, last: int, cells_each: int) -> None:
    """Refuse a history that memory cannot hold."""
    if (last - first + 1) * cells_each > _MOST_CELLS:
        raise InputError(
            f"{plural(last - first + 1, period.noun)} from {period.first_day(first)} to {period.first_day(last)}, of "
            f"{cells_each:,} counts each, are too many to hold; look for a mistyped date, or use a longer period"
        )
