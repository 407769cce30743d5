"""Hidden counts, against real corrections."""

import pytest

from episcan.connectors.files import Dialect, read_rows
from tests.cubes import day, drawn, long

HEADER = "area,date,count"
CUBE = drawn(5, 6) + 5
KNOWN = CUBE.sum() - CUBE[1:4, 2].sum()
WIDE = "area," + ",".join(str(day(n)) for n in range(5))


def hiding(text, cube=CUBE):
    cube = cube.astype(object)
    cube[1:4, 2] = text
    return cube


def wide(cube):
    return [[f"D{n + 1}", *column] for n, column in enumerate(cube.T)]


@pytest.mark.parametrize(
    "text", ["-99", "-999", "-9", "-88", "<5", "≤ 4", "n<5", "0<n<5", "1-9", "1 to 4", "*", "X", "NA", "[c]", "geheim"]
)
@pytest.mark.parametrize(("header", "shaped"), [(HEADER, long), (WIDE, wide)], ids=["long", "wide"])
def test_hidden_counts_stop_until_the_user_says_what_to_do(scan, text, header, shaped):
    rows = shaped(hiding(text))
    stop = scan(header, rows)
    assert stop.cases is None
    assert f'3 hidden counts ("{text}" in 3 cells)' in stop.said
    skipped, valued = (scan(header, rows, flag) for flag in stop.advice[:2])
    assert (skipped.cases, valued.cases) == (KNOWN, KNOWN + 6)
    assert "3 hidden counts" in skipped.said
    assert "3 hidden counts" in valued.said


def test_a_small_code_shows_by_taking_back_what_was_never_there(scan):
    cube = drawn(5, 6, 2) + 3
    cube[:, 1, 1] = -1
    rows = long(cube, "FM")
    stop = scan("area,date,sex,count", rows)
    assert stop.cases is None
    assert [scan("area,date,sex,count", rows, flag).cases for flag in stop.advice[::2]] == [
        cube[cube > 0].sum(),
        cube.sum(),
    ]


@pytest.mark.parametrize("code", [-2, 9999])
def test_a_code_that_could_be_a_count_is_for_the_user_to_name(scan, code):
    rows = long(hiding(code))
    doubt = scan(HEADER, rows)
    assert f"{code} is" in doubt.said
    assert scan(HEADER, rows, *doubt.advice[:2]).cases == KNOWN
    assert scan(HEADER, rows, doubt.advice[2]).said == ""


@pytest.mark.parametrize("corrections", [[-1], [-1, -1, -1], [-2, -3, -12], [-99, -60, -140, -3]])
def test_corrections_still_take_cases_back(scan, corrections):
    rows = long(CUBE * 30) + [["D1", day(n), count] for n, count in enumerate(corrections)]
    found = scan(HEADER, rows)
    assert (found.cases, found.said) == (30 * CUBE.sum() + sum(corrections), "")


def test_a_code_stands_out_among_corrections(scan):
    rows = [*long(hiding(-99)), ["D1", day(0), -2], ["D2", day(1), -1]]
    assert scan(HEADER, rows, "--hidden skip").cases == KNOWN - 3


@pytest.mark.parametrize("text", ["-99", "*"])
def test_hidden_running_totals_lose_no_case(scan, text):
    rows = long(hiding(text, CUBE.cumsum(0)))
    assert scan(HEADER, rows, "--cumulative").cases is None
    found = scan(HEADER, rows, "--cumulative --hidden skip --model permutation")
    assert (found.cases, found.is_quiet) == (CUBE.sum(), True)


def test_an_area_that_is_skipped_may_hold_anything(scan):
    rows = [*long(CUBE), ["far", day(0), "<5"], ["far", day(1), "3 or 4x"], ["far", day(2), 7]]
    found = scan(HEADER, rows, "--skip-unknown")
    assert found.cases == CUBE.sum()
    assert "left out 7 cases" in found.said


@pytest.mark.parametrize(
    ("text", "flag", "said"),
    [
        ("12x", "skip", '"12x" is not a number'),
        ("*", "few", 'hidden "few" is unknown'),
        ("*", "2.5", "not a whole number"),
    ],
)
def test_mistakes_are_not_hidden(scan, text, flag, said):
    assert said in scan(HEADER, long(hiding(text)), f"--hidden {flag}").said


def test_rows_say_which_cells_are_unknown(write, town):
    path = write("area,date,sex,count\n01001,2024-01-01,F,6\n01003,2024-01-02,M,<5\n")
    rows = read_rows(path, town, strata=["sex"], dialect=Dialect(hidden="skip"))
    hidden = rows.hidden
    assert (rows.line.tolist(), hidden.line.tolist(), hidden.area.tolist(), hidden.count.tolist()) == (
        [2],
        [3],
        [1],
        [0],
    )
    assert rows.strata[hidden.stratum[0]] == ("M",)
