"""Dates, period labels and timestamps as people write them, in files and messages alike."""

import re
import unicodedata
from dataclasses import dataclass
from datetime import date, datetime, timedelta, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

from episcan.connectors.values.calendar_words import ENGLISH_MONTHS, WEEK_WORD, month_number
from episcan.engine.data import Period
from episcan.engine.errors import InputError

DATE_ORDERS = ("dmy", "mdy")
YEARS = range(1700, 2200)  # outside lie placeholders, such as 0001-01-01 and 9999-12-31, and slips of the hand
_LONGEST = 64  # no date is longer, and the limit bounds the cache's memory
_SERIAL_ZERO = date(1899, 12, 30)
_SERIALS = range(10_000, 73_051)  # 1927 to 2099; a smaller number is a year, or no date
_CENTURY_PIVOT = 69  # POSIX: 69 is 1969, and 68 is 2068

_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_TIME = re.compile(
    r"(?P<day>.+?)(?:t|,? |:)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)? ?(?P<half>[ap]m)?"
    r" ?(?P<offset>z|utc|gmt|(?:utc|gmt)?[+-]\d\d(?::?\d\d)?)?"
)
_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d\d?)\2(\d\d?)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_SYSTEM = r"(?P<kind>mmwr|cdc|iso|sun|mon)[-_ ]?(?:w|wk|week)?"
_WEEK = rf"(?:{WEEK_WORD}|(?:s|sem)(?=[-_. ]*\d\d(?!\d))|{_SYSTEM})[-_. ]*(?P<week>\d\d?)"  # S1 is a semester
_WEEKS = [
    re.compile(rf"y?(?P<year>\d{{4}})[-/_.,: ]*{_WEEK}(?:-(?P<weekday>[1-7]))?"),
    re.compile(rf"{_WEEK}(?:[-/_., ]+| (?:of|de) )(?P<year>\d{{4}})"),
    re.compile(r"(?P<week>\d\d?)\.? ?kw[-/ ]?(?P<year>\d{4})"),
]
_SYSTEMS = dict.fromkeys(("mmwr", "cdc", "sun"), Period.MMWR_WEEK) | dict.fromkeys(("iso", "mon"), Period.WEEK)
_OPEN_PAIR = re.compile(r"(\d{4})[_ ](\d\d?)")  # no custom makes it a month or a week
_PAIRS = [re.compile(r"(?P<year>\d{4})[-/]?(?P<part>\d\d)"), re.compile(r"(?P<year>\d{4})[-/](?P<part>\d)")]
_PAIRS.append(re.compile(r"(?P<part>\d\d?)[-/](?P<year>\d{4})"))
_NAMED = [
    re.compile(r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?(?P<month>[^\W\d]+)\.?,?[-/ ]?(?P<year>\d{4}|\d\d)"),
    re.compile(r"(?P<month>[^\W\d]+)\.?[-/ ](?P<day>\d\d?)(?:st|nd|rd|th)?,?[-/ ](?P<year>\d{4}|\d\d)"),
    re.compile(r"(?P<year>\d{4})[-/ ](?P<month>[^\W\d]+)(?:[-/ ](?P<day>\d\d?))?"),
    re.compile(r"(?P<month>[^\W\d]+)\.?,?[-/ ]?(?P<year>\d{4})"),
]


@dataclass(frozen=True, slots=True)
class Span:
    """The day, week, month or year that a text names. `zoned` marks a timestamp that states its offset."""

    first: date
    unit: Period = Period.DAY
    zoned: bool = False

    @property
    def last(self) -> date:
        """The last day covered."""
        return self.unit.last_day(self.unit.number(self.first))

    def fits(self, period: Period) -> bool:
        """Whether it lies within one such period."""
        return self.unit in (Period.DAY, period) or (self.unit, period) == (Period.MONTH, Period.YEAR)

    def misfit(self, text: object, period: Period) -> str:
        """What to tell the user when it does not."""
        kind = {Period.WEEK: "an ISO week", Period.MMWR_WEEK: "an MMWR week"}.get(self.unit, f"a whole {self.unit}")
        return f'date "{text}" is {kind}, but the period is "{period}"; it needs period "{self.unit}"'


def parse_day(
    text: object, period: Period, timezone: str | tzinfo | None = None, *, date_order: str | None = None
) -> date:
    """The day that a date or timestamp falls on, or the first day of a labelled week, month or year.

    A timestamp with an offset is moved to `timezone`; one without is local already. A week label is an MMWR week
    where that is the period, and else an ISO week. A label that is longer than the period is refused.

    >>> parse_day("2001-11-23T03:30:00Z", Period.DAY, "America/New_York")
    datetime.date(2001, 11, 22)
    """
    span = parse_span(text, period, timezone, date_order=date_order)
    if not span.fits(period):
        raise InputError(span.misfit(text, period))
    return span.first


def parse_span(
    text: object, period: Period | None = None, timezone: str | tzinfo | None = None, *, date_order: str | None = None
) -> Span:
    """As `parse_day`, for a label of any length. The period only tells weeks from months, and ISO from MMWR."""
    if isinstance(text, date):
        text = text.isoformat()
    elif isinstance(text, int | float) and abs(text) < 1e15:
        text = str(text)
    if not isinstance(text, str):
        raise InputError("a date must be text, such as 2001-11-22")
    if len(text) > _LONGEST:
        raise InputError(f'date "{text[:_LONGEST]}…" is too long to be one; write it as 2001-11-22')
    return _span(text, period, timezone, date_order)


def order_shown(text: str) -> str | None:
    """`dmy` or `mdy` where a date such as 22/11/2001 can be read in one order only."""
    if (found := _YEAR_LAST.match(text)) and not _year_unclear(found):
        first, second = int(found[1]), int(found[3])
        if min(first, second) <= 12 < max(first, second) <= 31:
            return "dmy" if first > 12 else "mdy"
    return None


def week_shown(text: str) -> bool:
    """Whether a text is like 2001-47, which can only be a week."""
    return len(text) <= 7 and (parts := _parts(_PAIRS, text)) is not None and int(parts["part"]) > 12


def short_month(text: str) -> bool:
    """Whether a text is like Nov-01, which is how a spreadsheet saves both November 2001 and 1 November."""
    found = re.fullmatch(r"([a-z]+)\.?[-/ ]\d\d?|\d\d?[-/ ]([a-z]+)", text.lower())
    return found is not None and (found[1] or found[2]) in ENGLISH_MONTHS


def is_pair(text: str) -> bool:
    """Whether a text is like 200111 or 2001-11: a year, and a number that does not say what it counts."""
    return _parts(_PAIRS, text.removesuffix(".0")) is not None


def as_week(text: str, system: str = "W") -> str:
    """2001-11 as 2001-W11, and any other text as it is. With `system` MMWR, a label that names none takes that."""
    if parts := _parts(_PAIRS, text.removesuffix(".0")):
        return f"{parts['year']}-{system}{parts['part']}"
    if system != "W" and (parts := _parts(_WEEKS, text.lower())) and not (parts.get("kind") or parts.get("weekday")):
        return f"{parts['year']}-{system}{parts['week']}"
    return text


@lru_cache(maxsize=64)
def time_zone(name: str) -> ZoneInfo:
    """The zone of an IANA name."""
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f'time zone "{name}" is unknown; use an IANA name, such as America/New_York') from None


@lru_cache(maxsize=8192)
def _span(text: str, period: Period | None, timezone: str | tzinfo | None, order: str | None) -> Span:
    zone = time_zone(timezone) if isinstance(timezone, str) else timezone
    try:
        span = _iso(text, zone) or _spelled(
            " ".join(unicodedata.normalize("NFKC", text).lower().split()), period, zone, order
        )
    except InputError as error:
        raise InputError(f'date "{text}" {error}' if text.strip() else "the date is blank") from None
    except (ValueError, OverflowError):
        raise InputError(f'date "{text}" is not on the calendar') from None
    if span.first.year not in YEARS:
        raise InputError(f'date "{text}" is outside the years {YEARS[0]} to {YEARS[-1]}')
    return span


def _iso(text: str, zone: tzinfo | None) -> Span | None:
    """The usual case, without a regular expression."""
    if text[4:5] == text[7:8] == "-" and text[10:11] in ("", "T", " "):
        try:
            return _placed(datetime.fromisoformat(text), zone)
        except ValueError:
            return None
    return None


def _placed(moment: datetime, zone: tzinfo | None) -> Span:
    zoned = moment.tzinfo is not None
    return Span((moment.astimezone(zone) if zoned and zone else moment).date(), zoned=zoned)


def _spelled(text: str, period: Period | None, zone: tzinfo | None, order: str | None) -> Span:
    text = _WEEKDAY.sub("", text)
    if re.fullmatch(r"\d{8}t\d{4,6}(z|[+-]\d{4})?", text):
        return _placed(datetime.fromisoformat(text.upper()), zone)
    if not (time := _TIME.fullmatch(text)):
        return _label(text, period, order)
    day = _label(time["day"], period, order)
    if day.unit is not Period.DAY:
        raise InputError("has a time, but no day")
    hour = int(time["hour"])
    if time["half"]:
        hour = hour % 12 + 12 * (time["half"] == "pm")
    elif hour == 24 and not int(time["minute"]) + int(time["second"] or 0):
        hour, day = 0, Span(day.first + timedelta(days=1))
    offset = "" if time["offset"] is None else time["offset"].lstrip("zutcgm") or "Z"
    return _placed(datetime.fromisoformat(f"{day.first}T{hour:02}:{time['minute']}{offset}"), zone)


def _label(text: str, period: Period | None, order: str | None) -> Span:
    if found := _YEAR_FIRST.fullmatch(text):
        return Span(date(int(found[1]), int(found[3]), int(found[4])))
    if found := _YEAR_LAST.fullmatch(text):
        return _year_last(found, order)
    if found := re.fullmatch(r"(\d{5})(?:[.,]\d+)?", text):
        if int(found[1]) not in _SERIALS:
            raise InputError("is no spreadsheet date from 1927 to 2099; write it as 2001-11-22")
        return Span(_SERIAL_ZERO + timedelta(days=int(found[1])))
    text = re.sub(r"^(\d+)[.,]0+$", r"\1", text)  # a column of whole numbers, saved as floats
    if re.fullmatch(r"\d{4}", text):
        return Span(date(int(text), 1, 1), Period.YEAR)
    if re.fullmatch(r"\d{8}", text):
        return Span(date(int(text[:4]), int(text[4:6]), int(text[6:])))
    if parts := _parts(_WEEKS, text):
        stated = _SYSTEMS.get(parts.get("kind") or "")
        week = _week(int(parts["year"]), int(parts["week"]), stated or period, fixed=stated is not None)
        return Span(week.first + timedelta(int(parts["weekday"]) - 1)) if parts.get("weekday") else week
    if parts := _parts(_PAIRS, text):
        return _pair(int(parts["year"]), int(parts["part"]), period, weekly=text.isdigit())
    if found := _OPEN_PAIR.fullmatch(text):
        if period in (None, Period.DAY) and int(found[2]) <= 12:
            raise InputError('could be a week or a month; it needs period "week", "mmwr-week" or "month"')
        return _pair(int(found[1]), int(found[2]), period, weekly=True)
    if found := re.fullmatch(r"(\d{4})[-_ ]?m(\d\d?)", text):
        return Span(date(int(found[1]), int(found[2]), 1), Period.MONTH)
    if (parts := _parts(_NAMED, text.replace(" de ", " "))) and (month := month_number(parts["month"])):
        first = date(_year(parts["year"]), month, int(parts.get("day") or 1))
        return Span(first, Period.DAY if parts.get("day") else Period.MONTH)
    if re.fullmatch(_WEEK, text):
        raise InputError("is a week with no year; write it as 2001-W47")
    if short_month(text):
        raise InputError("could be a month or a day; write its year in full, as in Nov 2001 or 22 Nov 2001")
    raise InputError("is not understood; write it as 2001-11-22, 2001-W47, 2001-11 or 2001")


def _pair(year: int, part: int, period: Period | None, weekly: bool) -> Span:
    """`weekly` lets a weekly period make a week of a number that could be a month."""
    if period in (Period.WEEK, Period.MMWR_WEEK) and (part > 12 or weekly):
        return _week(year, part, period)
    if 12 < part <= 53:
        raise InputError('is no month; if it is a week, it needs period "week" or "mmwr-week"')
    return Span(date(year, part, 1), Period.MONTH)


def _parts(patterns: list[re.Pattern[str]], text: str) -> dict[str, str] | None:
    return next((found.groupdict() for pattern in patterns if (found := pattern.fullmatch(text))), None)


def _year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) > 2 else year + (1900 if year >= _CENTURY_PIVOT else 2000)


def _year_unclear(found: re.Match[str]) -> bool:
    return found[2] == "-" and len(found[4]) == 2


def _year_last(found: re.Match[str], order: str | None) -> Span:
    first, second = int(found[1]), int(found[3])
    if order is None and _year_unclear(found):
        raise InputError("could start or end with its year; write it as 2001-11-22, or give --date-order dmy or mdy")
    order = order or order_shown(found[0])
    if order is None and first != second and max(first, second) <= 12:
        raise InputError("could be day first or month first; write it as 2001-11-22, or give --date-order dmy or mdy")
    day, month = (first, second) if order == "dmy" else (second, first)
    if order and day <= 12 < month:
        raise InputError(f"does not follow the date order {order}")
    return Span(date(_year(found[4]), month, day))


def _week(year: int, week: int, period: Period | None, fixed: bool = False) -> Span:
    """In both systems, week 1 is the week that holds 4 January. `fixed` says that the label names its system."""
    unit, other = (Period.MMWR_WEEK, Period.WEEK) if period is Period.MMWR_WEEK else (Period.WEEK, Period.MMWR_WEEK)
    if 1 <= week <= _weeks_in(year, unit):
        return Span(unit.first_day(unit.number(date(year, 1, 4)) + week - 1), unit)
    names = {Period.WEEK: ("ISO", "Monday"), Period.MMWR_WEEK: ("MMWR", "Sunday")}
    problem = f"is week {week}, but {year} has {_weeks_in(year, unit)} {names[unit][0]} weeks"
    if week == _weeks_in(year, other) and not fixed:
        system, start = names[other]
        raise InputError(f'{problem}; it has {week} {system} weeks, which start on {start} and need period "{other}"')
    raise InputError(f"{problem}; correct the week or the year")


def _weeks_in(year: int, unit: Period) -> int:
    return unit.number(date(year + 1, 1, 4)) - unit.number(date(year, 1, 4))
