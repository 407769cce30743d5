"""Periods of time, numbered so that consecutive periods have consecutive numbers."""

from datetime import date, timedelta
from enum import StrEnum

from episcan.engine.errors import InputError


class Period(StrEnum):
    """The length of a stream's periods. An ISO week starts on Monday, and an MMWR week on Sunday.

    >>> Period.WEEK.first_day(Period.WEEK.number(date(2001, 11, 22)))
    datetime.date(2001, 11, 19)
    """

    DAY = "day"
    WEEK = "week"
    MMWR_WEEK = "mmwr-week"
    MONTH = "month"
    YEAR = "year"

    @classmethod
    def _missing_(cls, value: object) -> "Period":
        raise InputError(f'period "{value}" is unknown; use one of {", ".join(cls)}')

    def number(self, day: date) -> int:
        """The number of the period that holds `day`."""
        match self:
            case Period.DAY:
                return day.toordinal()
            case Period.WEEK:
                return (day.toordinal() - 1) // 7  # ordinal 1 is a Monday
            case Period.MMWR_WEEK:
                return day.toordinal() // 7
            case Period.MONTH:
                return day.year * 12 + day.month - 1
            case Period.YEAR:
                return day.year

    def first_day(self, number: int) -> date:
        """The first day of a period, which is also its name."""
        match self:
            case Period.DAY:
                return date.fromordinal(number)
            case Period.WEEK:
                return date.fromordinal(number * 7 + 1)
            case Period.MMWR_WEEK:
                return date.fromordinal(number * 7)
            case Period.MONTH:
                return date(number // 12, number % 12 + 1, 1)
            case Period.YEAR:
                return date(number, 1, 1)

    def last_day(self, number: int) -> date:
        """The last day that a period covers."""
        return self.first_day(number + 1) - timedelta(days=1)

    @property
    def noun(self) -> str:
        """The word for one period in a sentence."""
        return "week" if self is Period.MMWR_WEEK else self.value

    @property
    def per_year(self) -> float:
        """The mean number of periods in a year."""
        return {"day": 365.25, "week": 365.25 / 7, "month": 12.0, "year": 1.0}[self.noun]
