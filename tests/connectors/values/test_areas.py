"""Matching codes to a map."""

import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from episcan.connectors.values.areas import AreaMatcher, stratum_label
from episcan.engine import InputError, Map

AREAS = ["01001", "007", "07", "São José", "36007000000", "12"]
MAP = Map(AREAS, np.zeros((len(AREAS), 2)), names=["Autauga", *AREAS[1:]])


@pytest.mark.parametrize("code", ["1001", "1001.0", 1001, 1001.0, "001001", "1,001", "1.001E+03", "１００１"])
def test_a_code_that_lost_its_zero_is_matched_with_one_warning(code):
    warnings = []
    matcher = AreaMatcher(MAP, warnings.append)
    assert [matcher.find(code), matcher.find(code), matcher.find("012")] == [0, 0, 5]
    assert len(warnings) == 1
    assert '"01001"' in warnings[0]


def test_the_same_code_in_another_form_needs_no_warning():
    matcher = AreaMatcher(MAP, pytest.fail)
    assert [matcher.find(code) for code in (" 01001\t", "07", "Sa\u0303o\u00a0Jose\u0301", 12)] == [0, 2, 3, 5]


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("7", 'could be "007", "07"'),
        (7, 'could be "007", "07"'),
        ("1001.5", "not on the map"),
        ("autauga", 'name of area "01001"'),
        ("3.6007E+10", "rounded"),
        (" ", "blank"),
        ("01001\0", "NUL"),
        (True, "must be text"),
    ],
)
def test_a_doubtful_code_is_refused(code, cause):
    with pytest.raises(InputError, match=cause):
        AreaMatcher(MAP).find(code)


@pytest.mark.slow
@settings(max_examples=300)
@given(st.text() | st.text("0179.,e+ ") | st.floats() | st.integers() | st.none() | st.lists(st.none()))
def test_junk_gives_a_position_or_an_input_error(junk):
    with suppress(InputError):
        assert AreaMatcher(MAP).find(junk) in range(len(AREAS))


def test_strata_labels():
    assert [stratum_label(value) for value in (None, " ", 5.0, "5.0", " F", "05")] == [
        "unknown", "unknown", "5", "5", "F", "05",
    ]  # fmt: skip


@pytest.mark.slow
def test_the_readers_load_no_large_library_until_a_file_needs_it():
    program = "import sys, episcan.connectors.files; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout.split()
    assert {"episcan.connectors.values.areas", "episcan.connectors.values.dates"} <= set(loaded)
    assert not {"polars", "shapely", "numba", "pydantic", "scipy"} & set(loaded)
