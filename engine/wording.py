"""How numbers, dates and places are written for people: one rule for each kind, in alerts, mails, tables and pages."""

import math
from collections.abc import Callable
from datetime import date, datetime
from zoneinfo import ZoneInfo

from episcan.engine.data import Map, Period
from episcan.engine.errors import plural
from episcan.engine.result import Cluster

MISSING = "–"
NO_CLUSTER = "No zone has enough cases, and more than expected."

_SMALLEST_AMOUNT = 0.01
_SMALLEST_P = 1e-6  # below this, the digits come from a fitted tail alone
_NEAR_SIGNIFICANCE = (0.045, 0.055)  # p-values that two digits could round to the other side of 0.05
_RAREST_YEARS = 1000  # past this, the Gumbel tail's digits mean little
_AGES = (("day", 86_400, 2), ("hour", 3600, 2), ("minute", 60, 1))  # a unit, its seconds, and the fewest to use it for


def decimals(value: float | None, places: int) -> str:
    """`1,240.50`: for a column whose points line up."""
    return MISSING if value is None else f"{value:,.{places}f}"


def count(value: float | None) -> str:
    """`1,240`, or `2.60` where cases are shared between areas."""
    return decimals(value, 2).removesuffix(".00")


def expected(value: float) -> str:
    """Expected cases in a sentence: `0.67`, `4.5` or `31`."""
    return decimals(value, 0 if value >= 20 else 1 if value >= 1 else 2)


def amount(value: float | None) -> str:
    """As `expected`, for a value that may be unknown, or too small to tell from 0."""
    if value is None or math.isnan(value):
        return MISSING
    if value < _SMALLEST_AMOUNT:
        return f"<{_SMALLEST_AMOUNT}" if value else "0"
    return expected(value)


def ratio(value: float | None) -> str:
    """`1.04`, `12.5` or `310`."""
    return MISSING if value is None else decimals(value, 0 if value >= 100 else 1 if value >= 10 else 2)


def statistic(value: float | None) -> str:
    """An LLR, a regularity or another test's statistic: `12.302`."""
    return MISSING if value is None else f"{value:.3f}"


def distance(value: float | None) -> str:
    """`0.3162` or `12,400`: four digits, or all those before the point."""
    return decimals(value, 0) if value is None or value >= 1000 else f"{value:,.4g}"


def share(value: float | None) -> str:
    """F or q. It is rounded down, so that an area never shows the core's F without being in it."""
    return MISSING if value is None else f"{math.floor(value * 100 + 1e-9) / 100:.2f}"


def p_value(value: float | None) -> str:
    """`0.22`, `0.00031` or `3.0e-23`. Near 0.05 it has a third digit, to show the side."""
    if value is None:
        return MISSING
    if value < _SMALLEST_P:
        return f"{value:.1e}"
    digits = 3 if _NEAR_SIGNIFICANCE[0] < value < _NEAR_SIGNIFICANCE[1] else 2
    leading_zeros = -1 - math.floor(math.log10(value))
    return decimals(value, leading_zeros + digits)


def bounded_p_value(value: float | None) -> str:
    """As `p_value`, for a reader who has no tests to rank: the smallest are all `< 0.000001`."""
    return f"< {_SMALLEST_P:f}" if value is not None and value < _SMALLEST_P else p_value(value)


def two_digits(value: float) -> float:
    """As much of a recurrence interval as its replicates support."""
    return float(f"{value:.2g}")


def beyond_telling(interval: float, period: Period) -> bool:
    """Whether a recurrence interval is so long that only a bound is given."""
    return interval / period.per_year > _RAREST_YEARS


def recurrence(interval: float | None, period: Period) -> str:
    """`120 days`, `27 years` or `over 1,000 years`."""
    if not interval:
        return MISSING
    if beyond_telling(interval, period):
        return f"over {_RAREST_YEARS:,} years"
    years = interval / period.per_year
    length, unit = (years, "year") if years >= 2 else (interval, period.noun)
    return f"{decimals(two_digits(length), 0 if length >= 2 else 1)} {unit}s"


def rarity(interval: float, period: Period) -> str:
    """How often chance alone gives a cluster with this recurrence interval: `about once in 27 years`."""
    if beyond_telling(interval, period):
        return f"less than once in {_RAREST_YEARS:,} years"
    return f"about once in {recurrence(interval, period)}"


def recurrence_in_periods(interval: float | None) -> str:
    """`4.5`, `2,410` or `3.1e+08`: for a column that is read against `alert_recurrence`."""
    if not interval:
        return MISSING
    return f"{interval:.1e}" if interval >= 1e7 else decimals(interval, 0 if interval >= 100 else 1)


def day(value: date) -> str:
    """`22 Nov 2001`."""
    return f"{value.day} {value:%b %Y}"


def weekday(value: date) -> str:
    """`Thu 22 Nov 2001`."""
    return f"{value:%a} {day(value)}"


def when(start: date, end: date, write: Callable[[date], str] = day) -> str:
    """Days in a sentence: `on 22 Nov 2001`, or `from 22 Nov 2001 to 24 Nov 2001`."""
    return f"from {write(start)} to {write(end)}" if start < end else f"on {write(end)}"


def span(start: date, end: date) -> str:
    """Days as a label, with nothing said twice: `22 to 24 Nov 2001`."""
    if start == end:
        return day(end)
    words = 3 if start.year != end.year else 2 if start.month != end.month else 1
    return f"{' '.join(day(start).split()[:words])} to {day(end)}"


def period_name(first_day: date, period: Period) -> str:
    """`22 Nov 2001`, `week of 19 Nov 2001`, `Nov 2001` or `2001`."""
    names = {"day": day(first_day), "week": f"week of {day(first_day)}", "month": f"{first_day:%b %Y}"}
    return names.get(period.noun, str(first_day.year))


def period_range(earliest: date, latest: date, period: Period) -> str:
    """From one period to another: `weeks of 8 to 29 Jan 2007`. Empty where they are the same."""
    if earliest == latest:
        return ""
    if period.noun in ("day", "week"):
        return "weeks of " * (period.noun == "week") + span(earliest, latest)
    return f"{period_name(earliest, period)} to {period_name(latest, period)}"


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


def area_name(map: Map, area: str) -> str:
    """The code stands in for an area that has left the map."""
    return map.names[map.position[area]] if area in map.position else area


def place(cluster: Cluster, center_name: str) -> str:
    """`9 areas around Richmond Hill`."""
    return center_name if len(cluster.areas) == 1 else f"{len(cluster.areas):,} areas around {center_name}"


def sentence(text: str) -> str:
    """With a capital and a full stop."""
    return text[:1].upper() + text[1:] + ("" if text.endswith((".", "?")) else ".")
