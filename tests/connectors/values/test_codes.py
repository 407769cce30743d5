"""Codes that are joined to names, or that lack a check digit, match only on sound evidence."""

import numpy as np
import pytest

from episcan.connectors.values.areas import AreaMatcher, UnknownArea
from episcan.engine import Map

CODES = ["7100015", "7100028", "7100031", "7100044", "7100057"]
NAMES = ["Elm", "São Brás", "Oak Hill", "Yew", "Fir"]


def matched(texts, codes=CODES, names=NAMES, alone=False):
    matcher = AreaMatcher(Map(codes, np.zeros((len(codes), 2)), names=names), among=() if alone else texts)

    def find(text):
        try:
            return matcher.find(text)
        except UnknownArea:
            return None

    return [find(text) for text in texts]


@pytest.mark.parametrize("form", ["{} {}", "{} - {}", "{}-{}", "{}: {}", "{}_{}", "[{}] {}", "{1} ({0})", "{1}, {0}"])
@pytest.mark.parametrize("code", ["7100028", "710002"])
def test_the_maps_own_name_bears_out_a_lone_code(form, code):
    assert matched([form.format(code, "SAO BRAS")], alone=True) == [1]


@pytest.mark.parametrize(
    "text",
    ["710002", "71000281", "7100028 Yew", "710002 Ash", "7100028 Ash", "7100028 total", "7100015 and 7100028", "Yew"],
)
def test_a_lone_doubtful_code_is_refused(text):
    assert matched([text], alone=True) == [None]
    assert matched([*CODES, text])[-1] is None


def test_a_refusal_says_what_may_be_meant():
    with pytest.raises(UnknownArea, match='if it is "7100028" without a check digit'):
        AreaMatcher(Map(CODES, np.zeros((5, 2)))).find("710002")


def test_a_column_bears_out_its_codes():
    assert matched(["710001", "710003", "710009"]) == [0, 2, None]
    assert matched(["710001 Ulme", "710003 Eichberg", "710004 Fir"]) == [0, 2, None]
    assert matched(CODES[:3], [code[:-1] for code in CODES]) == [0, 1, 2]
    assert matched(["01001 - Autauga", "1003 - Baldwin"], ["01001", "01003"], ()) == [0, 1]
    assert matched(["Elm (51000)", "Yew (52000)"], ["Elm", "Yew"], ()) == [0, 1]
    assert matched(["DE-BY Bayern"], ["DE-BY", "DE"], ["Bayern", "Deutschland"]) == [0]


def test_a_last_digit_that_tells_areas_apart_is_no_check_digit():
    assert matched(["1001", "1002", "1003"], ["10011", "10012", "10021", "10031"], ()) == [None] * 3
    assert matched(["710001", "7100015", "7100016", "7100028", "7100031"], ["710001", "710002", "710003"], ()) == [
        0, None, None, None, None,
    ]  # fmt: skip


def test_codes_of_another_system_do_not_match():
    assert matched(["1 North", "2 South"], ["1", "2"], ["Elm", "Yew"]) == [None, None]
    assert matched(["West Virginia", "New York"], ["Virginia", "York"], ()) == [None, None]
    assert matched(["SW1A 1AA", "SW1B 2BB"], ["SW1A", "SW1B"], ()) == [None, None]
    assert matched([*CODES, *(str(n) for n in range(710000, 710020))])[5:] == [None] * 20
