"""Reading one message."""

import json
from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from episcan.connectors.messages.formats import Message
from episcan.connectors.messages.reports import REASONS, Rejection, Report, ReportReader, StreamRules
from episcan.connectors.values.stamps import ANY_TIME
from episcan.engine import Map, Period

NOW = datetime(2024, 3, 10, 3, tzinfo=UTC).timestamp()  # still 9 March in New York
MAP = Map(["01001", "01003"], [[0, 0], [1, 0]])
GOOD = {"stream": "fever", "area": "01001", "date": "2024-03-08"}


def read(message, period=Period.DAY, strata=("sex",), numeric_dates=None):
    rules = StreamRules(MAP, period, ZoneInfo("America/New_York"), strata, True, frozenset([1]), numeric_dates)
    return ReportReader({"fever": rules}, NOW).read(
        message if isinstance(message, bytes) else json.dumps(message).encode()
    )


def test_the_defaults():
    day = date(2024, 3, 8).toordinal()
    assert read(GOOD) == Report(
        "fever", None, 0, day, "01001", ("unknown",), 1, 0, 0.0, "", day + 1, day, ANY_TIME, None
    )


@pytest.mark.parametrize(
    "change", [{"area": 1001}, {"area": "1001.0"}, {"count": "1"}, {"count": 1.0}, {"strata": {"sex": " "}}]
)
def test_other_spellings_are_the_same_report(change):
    assert read(GOOD | change) == read(GOOD)


@pytest.mark.parametrize(
    ("text", "period", "first_day"),
    [
        ("2024-03-09T04:59:59Z", Period.DAY, date(2024, 3, 8)),
        ("2024-03-09T05:00:00Z", Period.DAY, date(2024, 3, 9)),
        ("2023-11-05T04:30:00Z", Period.DAY, date(2023, 11, 5)),
        ("2020-W53", Period.WEEK, date(2020, 12, 28)),
        ("2020-W53", Period.MMWR_WEEK, date(2020, 12, 27)),
        (2024, Period.YEAR, date(2024, 1, 1)),
    ],
)
def test_dates_fall_in_the_local_period(text, period, first_day):
    assert period.first_day(read(GOOD | {"date": text}, period).period) == first_day


@pytest.mark.parametrize("number", [19790, "19790", "19790.0", 1_709_900_000, "1709900000000", 1_709_900_000 * 10**6])
def test_a_count_since_1970_needs_declaring(number):
    for change in ({"date": number}, {"reported": str(number)}):
        rejection = read(GOOD | change)
        assert rejection.reason == "bad_date"
        assert "since 1970" in rejection.detail
        assert "streams.fever.numeric_dates" in rejection.detail
    assert read(GOOD | {"date": number}, numeric_dates="epoch") == read(GOOD)


@pytest.mark.parametrize(
    ("number", "numeric_dates", "day"),
    [
        (45359, None, date(2024, 3, 8)),
        (25000, None, date(1968, 6, 11)),
        (20240308, None, date(2024, 3, 8)),
        (20240308, "epoch", date(2024, 3, 8)),
        (20165, "spreadsheet", date(1955, 3, 17)),
        (1_709_860_000, "epoch", date(2024, 3, 7)),
        (1_709_860_000, "local-epoch", date(2024, 3, 8)),
    ],
)
def test_other_numbers_are_dates(number, numeric_dates, day):
    assert read(GOOD | {"date": number}, numeric_dates=numeric_dates).day == day.toordinal()


def test_what_a_report_replaces():
    def key(**more):
        return read(GOOD | more, strata=()).key

    assert key(id=7) == key(id="7", date="2024-01-01", source="lab") != key(id="8")
    assert key(mode="total", count=2) == key(mode="total", id="7") != key(mode="total", source="lab")
    assert key(mode="total", strata={"sex": "F"}) != key(mode="total", strata={"sex": "M"})
    assert (
        key(id="lab7-0042").hex() == "c5e23f383fb43c6259269dadbc34699a"
    )  # stored keys must match those of every later release


@pytest.mark.parametrize(
    ("message", "reason", "detail"),
    [
        (b"{oops", "malformed", "not UTF-8 JSON"),
        (b'"' + b"x" * 20_000 + b'"', "too_large", "the most is 16,384"),
        (GOOD | {"counts": 5}, "invalid", 'did you mean "count"?'),
        (GOOD | {"count": 2.5}, "invalid", "$.count"),
        (GOOD | {"count": True}, "invalid", "$.count"),
        (GOOD | {"count": None}, "invalid", "$.count"),
        (GOOD | {"count": 10**8}, "invalid", "<= 10000000"),
        (GOOD | {"count": -1, "mode": "total"}, "invalid", "cannot be negative"),
        (GOOD | {"strata": {"sex": {"deep": []}}}, "invalid", "$.strata"),
        (GOOD | {"source": "a\0"}, "invalid", "control characters"),
        (GOOD | {"stream": "fevr"}, "unknown_stream", 'did you mean "fever"?'),
        (GOOD | {"area": "99"}, "unknown_area", 'area "99" is not on the map'),
        (GOOD | {"area": "01003"}, "no_population", 'area "01003" has no population'),
        (GOOD | {"date": "2024-03-10"}, "future_date", "today is 2024-03-09 in America/New_York"),
        (GOOD | {"date": "01/02/2024"}, "bad_date", "01/02/2024"),
        (GOOD | {"date": "2024-W09"}, "bad_date", "ISO week"),
        (GOOD | {"date": "2021-W53"}, "bad_date", "53"),
        (GOOD | {"date": "0024-03-08"}, "bad_date", "0024"),
    ],
)
def test_a_rejection_names_its_cause(message, reason, detail):
    rejection = read(message)
    assert rejection.reason == reason
    assert detail in rejection.detail


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters(), max_size=12),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["sex", "\0"]), inner, max_size=2),
)


@given(
    st.binary(max_size=40)
    | st.dictionaries(st.sampled_from(Message.__struct_fields__), VALUES, max_size=2).map(GOOD.__or__)
)
def test_anything_is_a_report_or_a_rejection_that_can_be_stored(message):
    outcome = read(message)
    texts = [outcome.detail] if isinstance(outcome, Rejection) else [outcome.source, *outcome.stratum]
    assert isinstance(outcome, Report) or outcome.reason in REASONS
    assert b"\0" not in "".join(texts).encode()
