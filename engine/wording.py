"""Numbers, periods and times as the pages write them."""

import math
from datetime import date, datetime
from zoneinfo import ZoneInfo

from episcan.daemon.signals.wording import day
from episcan.engine.data.periods import Period
from episcan.engine.errors import plural

MISSING = "–"
_SMALLEST_P = 1e-6  # below this, the digits come from a fitted tail alone
_AGES = (("day", 86_400, 2), ("hour", 3600, 2), ("minute", 60, 1))


def amount(value: float | None) -> str:
    """`0.67`, `4.5` or `1,240`."""
    if value is None or math.isnan(value):
        return MISSING
    return (
        f"{value:,.{0 if value >= 100 or not value else 1 if value >= 1 else 2}f}" if not 0 < value < 0.01 else "<0.01"
    )


def ratio(value: float | None) -> str:
    """`1.04` or `12.5`."""
    return f"{value:.2f}" if value is not None and value < 10 else amount(value)


def period_range(earliest: date, latest: date, period: Period) -> str:
    """From one period to another: `weeks of 8 to 29 Jan 2007`. Empty where they are the same."""
    if earliest == latest:
        return ""
    if period.noun in ("day", "week"):
        return "weeks of " * (period.noun == "week") + span(earliest, latest)
    return f"{period_name(earliest, period)} to {period_name(latest, period)}"


def share(value: float | None) -> str:
    """Rounded down, so that an area never shows the core's F without being in it."""
    return MISSING if value is None else f"{math.floor(value * 100 + 1e-9) / 100:.2f}"


def p_value(value: float | None) -> str:
    """`0.22`, `0.00031` or `< 0.000001`. Near 0.05 it has a third digit, to show the side."""
    if value is None:
        return MISSING
    if value < _SMALLEST_P:
        return f"< {_SMALLEST_P:f}"
    return f"{value:.{1 - math.floor(math.log10(value)) + (0.045 < value < 0.055)}f}"


def recurrence(periods: float | None, period: Period) -> str:
    """`4.5 days`, `27 years` or `over 1,000 years`."""
    if not periods:
        return MISSING
    years = periods / period.per_year
    if years > 1000:
        return "over 1,000 years"
    length, unit = (years, "year") if years >= 2 else (periods, period.noun)
    return plural(round(length, 0 if length >= 10 else 1), unit)


def period_name(first_day: date, period: Period) -> str:
    """`22 Nov 2001`, `week of 19 Nov 2001`, `Nov 2001` or `2001`."""
    names = {"day": day(first_day), "week": f"week of {day(first_day)}", "month": f"{first_day:%b %Y}"}
    return names.get(period.noun, str(first_day.year))


def span(start: date, end: date) -> str:
    """`22 to 24 Nov 2001`, with nothing said twice."""
    if start == end:
        return day(end)
    words = 3 if start.year != end.year else 2 if start.month != end.month else 1
    return f"{' '.join(day(start).split()[:words])} to {day(end)}"


def age(seconds: float | None) -> str:
    """`5 minutes ago`."""
    if seconds is None:
        return "never"
    for unit, length, fewest in _AGES:
        if seconds >= fewest * length:
            return f"{plural(seconds // length, unit)} ago"
    return "just now"


def clock(seconds: float, zone: str) -> str:
    """`22 Nov 2001, 06:00 EST`."""
    moment = datetime.fromtimestamp(seconds, ZoneInfo(zone))
    return f"{day(moment.date())}, {moment:%H:%M %Z}"


def sentence(text: str) -> str:
    """With a capital and a full stop."""
    return text[:1].upper() + text[1:] + ("" if text.endswith((".", "?")) else ".")
