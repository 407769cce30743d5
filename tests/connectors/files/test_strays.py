"""Dates and places that are none, and cases that came late."""

import numpy as np
import pytest

from tests.cubes import day, drawn, long

HEADER = "area,date,count"
CUBE = drawn(10, 6)


@pytest.mark.parametrize("strays", [[25], [-40], [400, 400], [-3000, 60], [30, 90]])
def test_a_stray_date_is_named_with_a_way_to_leave_it_out(scan, strays):
    rows = long(CUBE) + [[f"D{n + 1}", day(stray), 1] for n, stray in enumerate(strays)]
    found = scan(HEADER, rows)
    assert f"line 62: {day(strays[0])} is" in found.said
    cut = scan(HEADER, rows, *found.advice)
    assert (cut.cases, cut.result["start"], cut.result["end"]) == (CUBE.sum(), str(day(0)), str(day(9)))
    assert "mistyped" not in cut.said


def test_a_stray_date_is_named_where_it_would_be_the_whole_history(scan):
    assert "line 62" in scan(HEADER, [*long(CUBE), ["D1", day(200), 1]], "--history 5").said


@pytest.mark.parametrize(
    "days", [[0, 3, 20, 41, 45, 70], [0, 14, 15, 15, 16, 17, 18, 19, 19, 20], [0, 1, 2, 2, 3, 4, 4, 8]]
)
def test_a_quiet_spell_is_no_stray(scan, days):
    assert scan("area,date", [[f"D{n % 6 + 1}", day(each)] for n, each in enumerate(days)]).said == ""


@pytest.mark.parametrize("faulty", ["", "unknown", "2023-02-31"])
def test_a_faulty_date_stops_nothing_in_an_area_that_is_skipped(scan, faulty):
    found = scan(HEADER, [["Abroad", faulty, 4], *long(CUBE)], "--skip-unknown")
    assert (found.cases, '"Abroad" (4 cases)' in found.said) == (CUBE.sum(), True)
    stopped = scan(HEADER, [["Abroad", faulty, 4], ["D1", faulty, 4], *long(CUBE)], "--skip-unknown")
    assert (stopped.cases, "line 3" in stopped.said) == (None, True)


def test_a_stray_of_another_disease_is_the_one_that_the_whole_file_has(scan):
    for last, is_stray in ((12, False), (400, True)):
        rows = [["D1", day(3), "mumps", 2], *long(CUBE[:, :, None], ["flu"]), ["D1", day(last), "flu", 1]]
        assert ("mistyped" in scan("area,date,disease,count", rows).said) == is_stray
        chosen = scan("area,date,disease,count", rows, "--where disease=mumps")
        assert chosen.result["end"] == str(day(9 if is_stray else last))


def _places(last):
    return "area,name,x,y,population\n" + "".join(f"D{n},Town {n},{n},{n % 2},900\n" for n in range(1, 6)) + last


@pytest.mark.parametrize(
    "place",
    [
        "D6,Município ignorado - SP,2,2,",
        "D6,Unbekannt,2,2,900",
        "D6,Ohio (unknown county),2,2,900",
        "D6,Out of state,2,2,0",
        "99999,,2,2,",
        "UNKNOWN,,2,2,1",
    ],
)
def test_cases_of_unknown_place_make_no_cluster(scan, place):
    cube = CUBE.copy()
    cube[:, 5] = [0] * 8 + [30, 30]
    rows = long(cube, areas=["D1", "D2", "D3", "D4", "D5", place.split(",")[0]])
    found = scan(HEADER, rows, "--model permutation", areas=_places(place))
    assert (found.cases, found.is_quiet) == (cube.sum() - 60, True)
    assert "60 cases of unknown place" in found.said
    assert scan(HEADER, rows, "--model permutation", *found.advice, areas=_places(place)).cases == cube.sum()


@pytest.mark.parametrize(
    ("place", "warned"),
    [
        ("99999,Ketch,2,2,900", False),
        ("99999,,2,2,900", True),
        ("D6,Docks,2,2,0", True),
        ("D6,Unknown Creek,2,2,900", False),
        ("D6,Bayern unbekannt,2,2,900", True),
        ("D6,Unassigned Ohio,2,2,1", True),
    ],
)
def test_a_place_that_may_be_real_is_kept(scan, place, warned):
    rows = long(CUBE, areas=["D1", "D2", "D3", "D4", "D5", place.split(",")[0]])
    found = scan(HEADER, rows, "--model permutation", areas=_places(place))
    assert (found.cases, "unknown place" in found.said) == (CUBE.sum(), warned)
    assert scan(HEADER, rows, "--model permutation --skip-unknown", areas=_places("")).cases == CUBE[:, :5].sum()


@pytest.mark.parametrize(("last", "warned"), [([0, 0, 0, 32], True), ([8, 8, 8, 32], False), ([8, 8, 0, 70], False)])
def test_a_cluster_that_repays_empty_days_has_a_caution(scan, last, warned):
    cube = np.full((7, 6), 8)
    cube[3:, 1] = last
    found = scan(HEADER, long(cube), "--model permutation --max-window 2")
    assert not found.is_quiet
    assert ("D2 (Town 2) has 32 cases on 2023-03-07 after 3 empty days, against 8.0 a day" in found.said) == warned
    assert ("backlog" in found.said) == warned


def test_a_spatial_search_needs_no_dates(scan):
    rows = [[f"D{n + 1}", count] for n, count in enumerate([5, 7, 40, 6, 4, 10])]
    found = scan("area,count", rows, scan("area,count", rows).advice[-1], "--end 2021")
    top = found.result["clusters"][0]
    assert (top["areas"], top["observed"], top["expected"], top["end"]) == (["D3"], 40, pytest.approx(12), "2021-12-31")
