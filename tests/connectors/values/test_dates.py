"""Dates, labels and timestamps, one value at a time."""

from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from episcan.connectors.values.dates import parse_day, parse_span
from episcan.engine import InputError, Period

DAYS = st.dates(date(1930, 1, 1), date(2098, 12, 31))
UNAMBIGUOUS = [
    "%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%d %b %Y", "%d-%b-%Y", "%d%b%Y", "%d%b%Y:00:00:00", "%B %d, %Y",
    "%A, %d %B %Y", "%Y-%m-%d 23:59", "%Y-%m-%dT00:00:00.000", "%Y%m%dT235959", "%Y/%m/%d 11:59 PM", "%G-W%V-%u",
]  # fmt: skip


@given(DAYS)
def test_usual_spellings_give_the_same_day(day):
    texts = [day.strftime(form) for form in UNAMBIGUOUS]
    serial = (day - date(1899, 12, 30)).days
    for text in [*texts, *map(str.upper, texts), f" {day} ", serial, f"{serial}.75", day]:
        assert parse_day(text, Period.DAY) == day


@given(DAYS, st.sampled_from("/.-"))
def test_day_and_month_are_never_guessed(day, mark):
    for order, text in (("dmy", f"{day:%d}{mark}{day:%m}{mark}{day:%Y}"), ("mdy", f"{day.month}/{day.day}/{day.year}")):
        assert parse_day(text, Period.DAY, date_order=order) == day
        if day.day > 12 or day.day == day.month:
            assert parse_day(text, Period.DAY) == day
        else:
            with pytest.raises(InputError, match="--date-order"):
                parse_day(text, Period.DAY)


@given(DAYS)
def test_iso_week_labels_agree_with_the_standard_library(day):
    for form in ("%G-W%V", "%GW%V", "%G%V", "week %V, %G"):
        assert parse_day(day.strftime(form), Period.WEEK) == day - timedelta(days=day.weekday())


@given(st.integers(1950, 2090))
def test_mmwr_week_one_is_the_first_with_four_days_in_the_year(year):
    sunday = parse_day(f"{year}-W01", Period.MMWR_WEEK)
    assert sunday.weekday() == 6
    assert date(year - 1, 12, 29) <= sunday <= date(year, 1, 4)


def test_week_53_exists_only_in_some_years_and_the_two_systems_differ():
    assert parse_day("2014-W53", Period.MMWR_WEEK) == date(2014, 12, 28)
    assert parse_day("2015-W53", Period.WEEK) == date(2015, 12, 28)
    for text, period in (("2014-W53", Period.WEEK), ("2015-W53", Period.MMWR_WEEK), ("2015-W00", Period.WEEK)):
        with pytest.raises(InputError, match=r"has 5[23] (ISO|MMWR) weeks"):
            parse_day(text, period)


@pytest.mark.parametrize(
    ("text", "day"),
    [
        ("2024-03-10T04:59:59Z", "2024-03-09"),
        ("2024-03-10T05:00:00Z", "2024-03-10"),
        ("2024-03-11T03:59:59Z", "2024-03-10"),  # that day had 23 hours
        ("2024-03-11T04:00:00Z", "2024-03-11"),
        ("2024-11-04T04:59:59Z", "2024-11-03"),  # and this one 25
        ("2024-11-04 05:00:00 UTC", "2024-11-04"),
        ("2024-11-04T09:00:00+05:30", "2024-11-03"),
        ("2024-03-10 02:30", "2024-03-10"),  # a local time that the clocks skipped
        ("2024-03-10T24:00:00", "2024-03-11"),
        ("13/03/2024 12:10 AM -0400", "2024-03-13"),
    ],
)
def test_timestamps_near_midnight_or_a_clock_change(text, day):
    assert parse_day(text, Period.DAY, "America/New_York").isoformat() == day


@given(
    st.datetimes(datetime(1980, 1, 1), datetime(2037, 1, 1)), st.sampled_from(["Asia/Kathmandu", "America/Sao_Paulo"])
)
def test_a_timestamp_falls_on_its_local_day(moment, zone):
    moment = moment.replace(tzinfo=UTC)
    for text in (moment.isoformat(), moment.strftime("%a, %d %b %Y %H:%M:%S GMT")):
        assert parse_day(text, Period.DAY, zone) == moment.astimezone(ZoneInfo(zone)).date()


def test_a_label_covers_its_whole_period():
    assert [parse_span(text).last.isoformat() for text in ("2000", "2000-02", "Feb 2000", "2000-W01")] == [
        "2000-12-31", "2000-02-29", "2000-02-29", "2000-01-09",
    ]  # fmt: skip
    assert parse_day("2000-02", Period.YEAR) == date(2000, 2, 1)


@pytest.mark.parametrize(
    ("text", "period", "cause"),
    [
        ("2001", "day", "whole year"),
        ("2001-11", "week", "whole month"),
        ("2001-W47", "month", "ISO week"),
        ("2001-MMWR47", "week", "MMWR week"),
        ("2001-02-29", "day", "not on the calendar"),
        ("9999-12-31", "day", "outside the years"),
        ("20-01-22", "day", "start or end with its year"),
        ("Nov-01", "month", "a month or a day"),
        ("22-Nov", "day", "a month or a day"),
        ("1006387200", "day", "not understood"),
        ("", "day", "blank"),
    ],
)
def test_refusals_name_the_cause(text, period, cause):
    with pytest.raises(InputError, match=cause):
        parse_day(text, Period(period))


PIECES = st.sampled_from([*"0123456789-/.:TWZ+ ", "2001", "0001", "9999", "12", "31", "53", "24:00", "jan", "pm", "²"])


@settings(max_examples=500)
@given(
    st.lists(PIECES, max_size=12).map("".join) | st.text() | st.floats() | st.integers() | st.none() | st.binary(),
    st.sampled_from(Period),
)
def test_junk_gives_a_plausible_day_or_an_input_error(junk, period):
    with suppress(InputError):
        assert 1700 <= parse_day(junk, period, "Pacific/Kiritimati").year < 2200


@pytest.mark.parametrize(
    "text",
    ["2024MonW2", "2024_W02", "2024.w2", "wk_02_2024", "Week 2 of 2024", "Semana 2 de 2024", "2024-S02", "2. KW 2024"],
)
def test_other_labels_of_a_week(text):
    assert parse_day(text, Period.WEEK) == date(2024, 1, 8)


def test_a_label_may_name_its_system_or_be_in_another_language():
    assert parse_span("2024-SunW02") == parse_span("2024 CDC week 2") == parse_span("2024_02", Period.MMWR_WEEK)
    months = ("2024M03", "März 2024", "2024/Mar", "marzo de 2024", "mrt 2024")
    assert {parse_span(text) for text in months} == {parse_span("2024-03")}
    for text, cause in (("2024-S1", "not understood"), ("2024SatW1", "not understood"), ("wk_05", "no year")):
        with pytest.raises(InputError, match=cause):
            parse_span(text)
