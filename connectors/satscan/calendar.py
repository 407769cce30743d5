"""SaTScan's dates, and its study period cut into intervals."""

import re
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from episcan.connectors.satscan.parameters import Parameters
from episcan.connectors.values.dates import Span, parse_span
from episcan.engine.arrays import Ints
from episcan.engine.data import Period
from episcan.engine.errors import InputError

_UNITS = {1: Period.YEAR, 2: Period.MONTH, 3: Period.DAY, 4: Period.DAY}
_GENERIC = 4
_GENERIC_START = date(1900, 1, 1)  # generic time is counted in days from here, so that one code path serves both
_UNIT_WORDS = "0 (none), 1 (year), 2 (month), 3 (day) and 4 (generic)"


@dataclass(frozen=True)
class Dates:
    """How a job writes time. `origin` is the study's first unit under generic time, and else None."""

    century: int
    origin: int | None = None

    def read(self, text: str) -> Span:
        """Year first; or month first, if the year has four digits. A two-digit year is in the study's century."""
        if self.origin is not None:
            if not re.fullmatch(r"-?\d{1,9}", text) or not -70_000 < int(text) - self.origin < 100_000:
                raise InputError(f'time "{text}" must be a whole number, within 70,000 of StartDate')
            return Span(_GENERIC_START + timedelta(days=int(text) - self.origin))
        parts = re.split(r"[-/.*]", text)
        if len(parts) > 3 or not all(re.fullmatch(r"\d{1,4}", part) for part in parts):
            return parse_span(text, date_order="mdy")
        year, *rest = [parts[-1], *parts[:-1]] if len(parts[-1]) == 4 else parts
        try:
            return parse_span("-".join([str(int(year) + self.century * (len(year) <= 2)), *rest]))
        except InputError:
            raise InputError(f'date "{text}" is not on the calendar; SaTScan reads 2001/11/22 or 11/22/2001') from None

    def write(self, day: date) -> str:
        """As SaTScan's results have it."""
        if self.origin is not None:
            return str((day - _GENERIC_START).days + self.origin)
        return f"{day.year}/{day.month}/{day.day}"


@dataclass(frozen=True, eq=False)
class Calendar:
    """The study period's intervals.

    Attributes:
        edges: The ordinal of each interval's first day, and of the day after the last.
        precision: The coarsest date that a case may have, or None where cases have no dates.
        unit: An interval is `length` of these. The first also takes what is left over.
    """

    dates: Dates
    edges: Ints
    precision: Period | None
    unit: Period = Period.DAY
    length: int = 1

    @property
    def start(self) -> date:
        """The study's first day."""
        return self.first_day(0)

    @property
    def end(self) -> date:
        """The study's last day."""
        return self.last_day(len(self) - 1)

    def __len__(self) -> int:
        return len(self.edges) - 1

    def first_day(self, interval: int) -> date:
        """Of one interval."""
        return date.fromordinal(int(self.edges[interval]))

    def last_day(self, interval: int) -> date:
        """Of one interval."""
        return date.fromordinal(int(self.edges[interval + 1]) - 1)

    def interval(self, days: Ints) -> Ints:
        """The interval of each ordinal: -1 before the study, and `len(self)` after it."""
        return np.searchsorted(self.edges, days, side="right") - 1

    @property
    def units(self) -> int:
        """The study's length in `unit`."""
        return self.unit.number(self.end) - self.unit.number(self.start) + 1

    @property
    def period(self) -> Period | None:
        """The period of ours that has the intervals' length, if there is one. An MMWR week ends on a Saturday."""
        if (self.unit, self.length) == (Period.DAY, 7):
            return Period.MMWR_WEEK if self.end.weekday() == 5 else Period.WEEK
        if (self.unit, self.length) == (Period.MONTH, 12):
            return Period.YEAR
        return self.unit if self.length == 1 else None

    def aligned(self, period: Period) -> bool:
        """Whether each interval is exactly one such period."""
        first = period.number(self.start)
        return all(period.first_day(first + i).toordinal() == edge for i, edge in enumerate(self.edges))


def read_calendar(parameters: Parameters, spatial: bool) -> Calendar:
    """Intervals are counted back from the study's end. A purely spatial analysis has one."""
    precision = parameters.code("PrecisionCaseTimes", 1, range(5), _UNIT_WORDS)
    dates = Dates(0, parameters.whole("StartDate", 0, -(10**9)) if precision == _GENERIC else None)
    start = read_date(parameters, "StartDate", dates, "2000/1/1").first
    dates = Dates(start.year // 100 * 100, dates.origin)
    end = read_date(parameters, "EndDate", dates, "2000/12/31").last
    if end < start:
        raise parameters.error("EndDate", "is before StartDate")
    if spatial:
        return Calendar(dates, np.array([start.toordinal(), end.toordinal() + 1]), _UNITS.get(precision))
    if not precision:
        raise parameters.error("PrecisionCaseTimes", "gives cases no dates, which a space-time analysis needs")
    code = parameters.code("TimeAggregationUnits", 0, _UNITS, _UNIT_WORDS.partition(", ")[2])
    if code > precision or (precision == _GENERIC) != (code == _GENERIC):
        raise parameters.error("TimeAggregationUnits", "does not suit PrecisionCaseTimes")
    unit, length = _UNITS[code], parameters.whole("TimeAggregationLength", 1, 1, 10**6)
    after = end + timedelta(days=1)
    if unit is Period.DAY:
        edges = list(range(after.toordinal(), start.toordinal() - 1, -length))
    elif after.day != 1:
        raise parameters.error("EndDate", f"must be the last day of a month, when time is in {unit}s")
    else:
        step = length * (12 if unit is Period.YEAR else 1)
        months = range(Period.MONTH.number(after), Period.MONTH.number(start) - (start.day == 1), -step)
        edges = [Period.MONTH.first_day(month).toordinal() for month in months]
    edges = [start.toordinal(), *reversed(edges[:-1])]
    if len(edges) <= 2:
        raise parameters.error("TimeAggregationLength", "leaves fewer than two intervals in the study period")
    return Calendar(dates, np.array(edges), _UNITS[precision], unit, length)


def read_date(parameters: Parameters, name: str, dates: Dates, default: str) -> Span:
    """A date among the options."""
    try:
        return dates.read(parameters.text(name, default))
    except InputError as error:
        raise parameters.error(name, f"cannot be used: {error}") from None
