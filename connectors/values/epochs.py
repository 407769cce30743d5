"""Dates that programs write as a count of days, or of parts of a second, since 1970."""

import re
from datetime import date, datetime, timedelta
from functools import lru_cache

from episcan.engine.errors import InputError

DAYS = 0
"""In place of the parts of a second."""

_ZERO = datetime(1970, 1, 1)
_NUMBER = re.compile(r"\s*(-?\d{1,19})(?:[.,]\d+)?\s*")
_MOST_DAYS = 100_000  # the year 2243
_LEAST_SECONDS = 10**8  # 1973; between the two lie labels such as 202503 and 20250318
_SERIALS_FROM = 10_000  # as in `dates`
_AHEAD = timedelta(366)


def iso_text(number: int, per_second: int, *, local: bool) -> str:
    """The date or time in ISO 8601. A `local` one is what a wall clock showed, counted as if that were UTC.

    >>> iso_text(20165, DAYS, local=False), iso_text(1742340600000, 1000, local=False)
    ('2025-03-18', '2025-03-18T23:30:00Z')
    """
    try:
        if per_second == DAYS:
            return _day_text(number)
        moment = _ZERO + timedelta(0, 0, number * 1_000_000 // per_second)
    except (OverflowError, ValueError):
        raise InputError(f'date "{number}" is not on the calendar') from None
    return moment.isoformat() if local else moment.isoformat() + "Z"


def from_epoch(text: str, *, local: bool) -> str:
    """A number in ISO 8601, and other text as it is. From 1973 to 2243, no two units give numbers of one size."""
    if (number := _whole(text)) is None or _MOST_DAYS <= abs(number) < _LEAST_SECONDS:
        return text
    sizes = ((DAYS, _MOST_DAYS), (1, 10**11), (10**3, 10**14), (10**6, 10**17))
    return iso_text(number, next((unit for unit, most in sizes if abs(number) < most), 10**9), local=local)


def doubt(text: str, today: date) -> str | None:
    """What else a bare number may be, if it would be a likely date when counted from 1970."""
    if (number := _whole(text)) is None:
        return None
    if _SERIALS_FROM <= number <= (today + _AHEAD - _ZERO.date()).days:
        serial = date(1899, 12, 30) + timedelta(number)
        return f"could be {iso_text(number, DAYS, local=True)}, in days since 1970, or a spreadsheet's {serial}"
    return "seems to count the time since 1970" if number >= _LEAST_SECONDS else None


@lru_cache(maxsize=4096)
def _day_text(days: int) -> str:
    return date.fromordinal(_ZERO.toordinal() + days).isoformat()


def _whole(text: str) -> int | None:
    return int(found[1]) if (found := _NUMBER.fullmatch(text)) else None
