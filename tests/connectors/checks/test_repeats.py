"""Repeated ids and rows, and the columns that are summed over."""

import numpy as np
import pytest

from episcan.daemon.cli import scan as command
from tests.cubes import day, drawn, long

CASES = [[f"D{n % 6 + 1}", day(n // 6)] for n in range(30)]
CUBE = drawn(4, 6, 2)


@pytest.mark.parametrize(
    ("title", "form"),
    [
        ("case_id", "{}"),
        ("NU_NOTIFIC", "70{:03}"),
        ("Patient No", "{}"),
        ("Vorgang", "BY-23-{:04}"),
        ("lab_no", "q{}x"),
    ],
)
@pytest.mark.parametrize("copies", [[7], [7] * 9, [*range(30)] * 2])
def test_an_id_that_repeats_is_named(scan, title, form, copies):
    rows = [[*CASES[n], form.format(n + 1)] for n in [*range(30), *copies]]
    found = scan(f"area,date,{title}", rows)
    assert found.cases == len(rows)
    assert f'column "{title}" looks like the id of a case' in found.said
    assert scan(f"area,date,{title}", rows, f'--columns "id={title}"').cases == 30
    assert f'--columns "id={title}"' in found.advice


@pytest.mark.parametrize(
    ("title", "values"),
    [
        ("case_id", [f"c{n}" if n % 5 else "" for n in range(60)]),
        ("household_id", [f"h{n // 2}" for n in range(60)]),
        ("sex", ["F"] * 60),
        ("status", ["confirmed", "probable"] * 30),
        ("outcome", ["died", "recovered", "recovered"] * 20),
    ],
)
def test_cases_may_be_alike(scan, title, values):
    found = scan(f"area,date,{title}", [[*CASES[n // 2], value] for n, value in enumerate(values)])
    assert (found.cases, found.said) == (60, "")


@pytest.mark.parametrize(
    ("header", "rows", "extra", "cases"),
    [("area,date,sex,count", long(CUBE, "FM"), 5, CUBE.sum()), ("area,date", CASES, 30, 30)],
)
def test_rows_that_were_pasted_twice(scan, header, rows, extra, cases):
    found = scan(header, rows + rows[:extra])
    assert found.cases > cases
    assert f"first line {len(rows) + 2}" in found.said
    assert scan(header, rows + rows[:extra], *found.advice).cases == cases


def test_rows_of_one_cell_still_add_up(scan):
    rows = [[*row[:2], row[3]] for row in long(CUBE, "FM")] + [[*case, 1] for case in CASES * 2]
    found = scan("area,date,count", rows)
    assert (found.cases, found.said) == (CUBE.sum() + 60, "")


@pytest.mark.parametrize("title", ["geo_level", "xyz"])
def test_an_area_at_two_levels(scan, title):
    rows = long(CUBE[:, :, :1], ["low"])
    rows += [[*row[:2], "high", row[3]] for row in rows if row[0] == "D4"]
    found = scan(f"area,date,{title},count", rows)
    assert f'area "D4" differ only in column "{title}"' in found.said
    assert scan(f"area,date,{title},count", rows, *found.advice).cases == CUBE[:, :, 0].sum()


@pytest.mark.parametrize(
    ("title", "values", "scale"),
    [
        ("Meldekrankheit", ["A", "B"], 3),
        ("agravo", ["101", "102"], 3),
        ("kind", ["sarampión", "dengue"], 3),
        ("what", ["cases", "deaths"], 3),
        ("CaseStatus", ["confirmed", "discarded"], 3),
        ("qq", ["u", "v"], 40),
    ],
)
def test_a_column_that_should_not_be_summed(scan, title, values, scale):
    rows, header = long(CUBE * [scale, 1], values), f"area,date,{title},count"
    found = scan(header, rows)
    assert found.result["summed_over"] == [title]
    assert all(f'"{text}"' in found.said for text in (title, *values))
    chosen = scan(header, rows, found.advice[0])
    assert (chosen.cases, chosen.said, chosen.result["summed_over"]) == (scale * CUBE[:, :, 0].sum(), "", [])


def test_diseases_that_never_share_a_cell_are_still_merged(scan):
    found = scan("area,date,disease", [[*case, "polio" if case[0] == "D2" else "mumps"] for case in CASES])
    assert '"polio" (5 cases)' in found.said


def test_groups_are_named_and_other_columns_are_not(scan, capsys, tmp_path):
    random = np.random.default_rng(0)
    rows = [
        [*row, f"{row[0]} town", random.integers(3), random.random()] for row in long(drawn(3, 6, 3, 2), "123", "FM")
    ]
    header = "area,date,band,sex,count,place,deaths,rate"
    found = scan(header, rows)
    assert (found.result["summed_over"], found.said) == (["band", "sex"], "")
    assert scan(header, rows, "--strata sex --model permutation").result["summed_over"] == ["band"]
    words = "--areas areas.csv --counts counts.csv --replicates 9 --report page.html"
    command.parser(args=words.split(), standalone_mode=False)
    assert "\nSummed over: band, sex\n" in capsys.readouterr().out
    assert "summed over band, sex" in (tmp_path / "page.html").read_text()


def test_short_serial_numbers_are_ids_whatever_their_name(scan):
    rows = [[n + 1, *case] for n, case in enumerate(CASES)]
    rows += [[number, area, day(5)] for number, area, _ in rows[:4]]
    found = scan("pacjent,area,date", rows, "--columns count=")
    assert scan("pacjent,area,date", rows, *found.advice).cases == len(CASES)


def test_cases_that_repeat_are_told_from_cases_that_are_alike(scan):
    rows = [[*case, day(-97 * n), "FM"[n % 2]] for n, case in enumerate(CASES + CASES[:12])]
    found = scan("area,date,born,sex", rows + rows[5:20:3])
    assert scan("area,date,born,sex", rows + rows[5:20:3], *found.advice).cases == len(rows)
    assert scan("area,date,sex", [[*row[:2], row[3]] for row in rows + rows[5:20:3]]).said == ""


def test_a_day_of_zeros_and_ones_that_was_sent_twice_is_doubted(scan):
    rows = long(np.eye(3, 6, dtype=int))
    found = scan("area,date,count", rows + rows[-6:])
    assert scan("area,date,count", rows + rows[-6:], *found.advice).cases == 3


def test_the_same_cases_by_day_and_by_week_are_doubted(scan):
    days = drawn(7, 6, 1)
    rows = long(days, "D") + long(days.sum(0, keepdims=True), "W")
    assert scan("area,date,step,count", rows, *scan("area,date,step,count", rows).advice).cases == days.sum()


@pytest.mark.parametrize("labels", [["of which severe", "flu"], ["kumuliert", "neu"]])
def test_the_advice_chooses_the_measure_that_is_cases(scan, labels):
    rows = long(CUBE, labels)
    found = scan("area,date,typ,count", rows)
    assert "different measures" in found.said
    assert scan("area,date,typ,count", rows, found.advice[0]).cases == CUBE[:, :, 1].sum()


def test_notes_that_mention_diseases_and_groups_of_one_size_draw_no_warning(scan):
    notes = ["flu-like", "rash", "measles contact?"]
    assert scan("area,date,comments", [[*case, notes[n % 5 % 3]] for n, case in enumerate(CASES)]).said == ""
    assert scan("area,date,kind,count", long(np.full((4, 6, 2), 5), "xy")).said == ""


def test_a_doubled_list_keeps_the_cases_that_were_alike(scan):
    rows = CASES + CASES[:3]
    assert scan("area,date", rows * 2, *scan("area,date", rows * 2).advice).cases == len(rows)


def test_the_advice_chooses_the_latest_version(scan):
    rows = long(CUBE, ["2023-04-01", "2023-04-08"])
    assert scan("area,date,as_of,count", rows, *scan("area,date,as_of,count", rows).advice).cases == CUBE[..., 1].sum()
