"""Any text is a date or a number, or is refused."""

# ruff: noqa: SIM905

import math
from datetime import UTC, date

from hypothesis import given, note
from hypothesis import strategies as st

from episcan.connectors.values import dates, numbers
from episcan.connectors.values.stamps import stamp
from episcan.engine.data import Period
from tests.fuzz.noise import DATES, NUMBERS, attempt, examples, few, fuzzed, mutated_text

PIECES = {
    "Y": ["2024", "2020", "1700", "2199", "0000", "0001", "9999", "24", "69", "\u0662\u0660\u0662\u0664"],
    "M": ["02", "Mar", "12", "1", "00", "13", "sept", "März", "décembre", "\u0130yul"],
    "D": ["01", "29", "13", "1", "31", "00", "32", "1st", "\u0663"],
    "W": ["01", "53", "12", "52", "0", "54", "99"],
    "K": ["W", "-W", " week ", "KW", "SE", "S", "-MMWR", " iso ", "cdcweek", "m"],
    "-": ["-", "/", ".", " ", "", ", ", "_", " de "],
    "T": ["T00:00", " 23:59:59", "T24:00", " 12:00 am", "T25:61", "T1:02:03.123456789", "T0000", " 99:00 pm"],
    "Z": ["", "+14:00", "Z", " UTC", "-1200", "+99", "+23:59", " GMT-3", "+00:00:01"],
}
FORMS = "Y-M-D D-M-Y M-D-Y Y-M-DTZ D-M-YTZ YMDTZ YKW YKW-D KW-Y W-KY Y-W M-Y M-D YKWTZ Y".split()
ZONES = [None, "UTC", "Pacific/Kiritimati", "America/Sao_Paulo"]


def read_date(text, period, zone, order):
    if span := attempt(dates.parse_span, text, period, zone, date_order=order):
        assert span.first.year in dates.YEARS
        assert span.first <= span.last
        earliest, latest = stamp(text, span.first, dates.time_zone(zone) if zone else UTC)
        assert earliest <= latest
    assert dates.order_shown(text) in (None, *dates.DATE_ORDERS)
    assert dates.is_pair(text) or not dates.week_shown(text)
    attempt(dates.parse_day, dates.as_week(text, "MMWR"), Period.MMWR_WEEK)
    return span


def read_number(text):
    for mark in ".,":
        assert not math.isinf(numbers.to_number(text, mark))
    assert not math.isinf(numbers.rough_number(text))
    assert {numbers.mark_shown(text), numbers.doubtful_mark(text)} <= {None, ".", ","}


@fuzzed(300)
def test_dates(random):
    chosen = {piece: random.choice(each[: random.choice([2, 3, None])]) for piece, each in PIECES.items()}
    text = "".join(chosen[piece] for piece in random.choice(FORMS))
    if random.random() < 0.3:
        text = mutated_text(random, random.choice([text, *DATES]))
    note(repr(text))
    read_date(text, random.choice([None, *Period]), random.choice(ZONES), random.choice([None, *dates.DATE_ORDERS]))


@fuzzed(100)
def test_numbers(random):
    text = random.choice(NUMBERS)
    for _ in few(random):
        text = mutated_text(random, text)
    note(repr(text))
    read_number(text)


@examples(100)
@given(st.text() | st.text("0123456789-/.:,' TWZe+", max_size=24), st.sampled_from(Period))
def test_any_text(text, period):
    read_date(text, period, "UTC", None)
    read_number(text)


@examples(50)
@given(st.dates(date(1700, 1, 1), date(2199, 12, 31)), st.sampled_from(["%F", "%d/%m/%Y", "%d %b %Y", "%G-W%V-%u"]))
def test_a_written_date_is_read_back(day, form):
    assert dates.parse_day(day.strftime(form), Period.DAY, date_order="dmy") == day
