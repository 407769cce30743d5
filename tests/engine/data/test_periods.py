"""Periods tile the calendar."""

from datetime import date, timedelta

from hypothesis import given
from hypothesis import strategies as st

from episcan.engine import Period


@given(st.dates(date(1800, 1, 1), date(2200, 1, 1)), st.sampled_from(Period))
def test_each_day_lies_in_its_period_and_the_next_period_follows(day, period):
    number = period.number(day)
    assert period.first_day(number) <= day <= period.last_day(number)
    assert period.number(period.first_day(number)) == period.number(period.last_day(number)) == number
    assert period.number(period.last_day(number) + timedelta(1)) == number + 1


def test_weeks_start_on_their_own_day():
    thursday = date(2001, 11, 22)
    starts = [period.first_day(period.number(thursday)) for period in (Period.WEEK, Period.MMWR_WEEK)]
    assert [f"{day:%A %d}" for day in starts] == ["Monday 19", "Sunday 18"]
