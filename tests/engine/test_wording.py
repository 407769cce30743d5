"""Each rule for writing a number, at the values where it changes."""

from datetime import date

import pytest

from episcan.engine import Period, wording
from episcan.engine.errors import first_few, plural


@pytest.mark.parametrize(
    ("rule", "texts"),
    [
        (wording.count, {None: "–", 100: "100", 1240: "1,240", 2.6: "2.60"}),
        (wording.expected, {0.004: "0.00", 0.666: "0.67", 1: "1.0", 19.94: "19.9", 20: "20", 1240.4: "1,240"}),
        (wording.amount, {None: "–", float("nan"): "–", 0: "0", 0.004: "<0.01", 0.01: "0.01", 23.4: "23"}),
        (wording.ratio, {None: "–", 1.044: "1.04", 12.46: "12.5", 1310.2: "1,310"}),
        (wording.distance, {None: "–", 0: "0", 0.31623: "0.3162", 12400.2: "12,400"}),
        (wording.share, {None: "–", 0.499: "0.49", 0.29: "0.29", 1: "1.00"}),
        (wording.p_value, {None: "–", 1: "1.0", 0.223: "0.22", 0.0504: "0.0504", 3.1e-4: "0.00031", 3e-23: "3.0e-23"}),
        (wording.bounded_p_value, {None: "–", 1e-6: "0.0000010", 9e-7: "< 0.000001", 0: "< 0.000001"}),
        (wording.recurrence_in_periods, {None: "–", 0: "–", 4.52: "4.5", 2410.2: "2,410", 3.1e8: "3.1e+08"}),
        (
            lambda days: wording.recurrence(days, Period.DAY),
            {None: "–", 1.5: "1.5 days", 123.4: "120 days", 3000: "8 years", 365_251: "over 1,000 years"},
        ),
        (lambda number: plural(number, "address"), {1: "1 address", 1200: "1,200 addresses"}),
        (lambda most: first_few("abc", most), {2: "a, b and 1 more", 3: "a, b, c"}),
    ],
)
def test_numbers(rule, texts):
    assert {value: rule(value) for value in texts} == texts


@pytest.mark.parametrize(
    ("start", "label", "in_a_sentence"),
    [
        (date(2002, 2, 3), "3 Feb 2002", "on 3 Feb 2002"),
        (date(2002, 2, 1), "1 to 3 Feb 2002", "from 1 Feb 2002 to 3 Feb 2002"),
        (date(2002, 1, 9), "9 Jan to 3 Feb 2002", "from 9 Jan 2002 to 3 Feb 2002"),
        (date(2001, 2, 9), "9 Feb 2001 to 3 Feb 2002", "from 9 Feb 2001 to 3 Feb 2002"),
    ],
)
def test_spans_of_days(start, label, in_a_sentence):
    assert wording.span(start, date(2002, 2, 3)) == label
    assert wording.when(start, date(2002, 2, 3)) == in_a_sentence
