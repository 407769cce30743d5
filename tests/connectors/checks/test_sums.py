"""Rows that sum other rows: by category, and by area."""

import numpy as np
import pytest

from tests.cubes import day, drawn, long, with_total

BY_AGE, BY_BOTH = "area,date,age,count", "area,date,age,sex,count"
AGES, SEXES = ["0-19", "20-59", "60+"], ["F", "M"]
CUBE, CROSSED = drawn(4, 6, 3), drawn(4, 6, 3, 2)


@pytest.mark.parametrize("strata", ["", "--strata age --model permutation"])
@pytest.mark.parametrize(
    "labels", [[*AGES, "Insgesamt"], [*AGES, "0+"], ["1", "2", "3", "9"], ["甲", "乙", "丙", "丁"]]
)
def test_a_sum_is_found_whatever_its_label(scan, labels, strata):
    rows = long(with_total(CUBE, 2), labels)
    found = scan(BY_AGE, rows, strata)
    assert (found.cases, found.advice) == (CUBE.sum(), ["--keep sums"])
    assert f'column "age", the rows of "{labels[-1]}"' in found.said
    assert scan(BY_AGE, rows, strata, *found.advice).cases == 2 * CUBE.sum()


@pytest.mark.parametrize("strata", ["", "--strata sex --model permutation", "--strata age,sex --model permutation"])
@pytest.mark.parametrize("totals", [("Total", "Total"), ("q", "z")])
def test_two_columns_have_sums_at_once(scan, totals, strata):
    rows = long(with_total(with_total(CROSSED, 2), 3), [*AGES, totals[0]], [*SEXES, totals[1]], zeros=False)
    assert scan(BY_BOTH, rows, strata).cases == CROSSED.sum()


@pytest.mark.parametrize("strata", ["", "--strata sex --model permutation", "--strata age --model permutation"])
@pytest.mark.parametrize("grand", [True, False])
def test_a_table_by_age_and_then_by_sex_counts_once(scan, grand, strata):
    rows = long(with_total(with_total(CROSSED, 2), 3), [*AGES, "all"], [*SEXES, "all"])
    margins = [row for row in rows if row.count("all") == 1 or (grand and "all" in row)]
    assert scan(BY_BOTH, margins, strata).cases == CROSSED.sum()


@pytest.mark.parametrize("total", [[], ["All"], ["Total"]])
def test_two_divisions_in_one_column_count_once(scan, total):
    cube = np.concatenate([CROSSED.sum(3), with_total(CROSSED.sum(2), 2)[:, :, : 2 + len(total)]], axis=2)
    assert scan("area,date,group,count", long(cube, [*AGES, *SEXES, *total])).cases == CROSSED.sum()


@pytest.mark.parametrize(
    "labels", [list("abcdexyz"), ["0-4", "5-14", "15-39", "40-64", "65+", "0-14", "15+", "All ages"]]
)
def test_subtotals_nest(scan, labels):
    cube = drawn(4, 6, 5)
    sums = np.stack([cube[:, :, :2].sum(2), cube[:, :, 2:].sum(2), cube.sum(2)], axis=2)
    assert scan(BY_AGE, long(np.concatenate([cube, sums], 2), labels)).cases == cube.sum()


@pytest.mark.parametrize("label", ["Total", "zz"])
def test_a_sum_stands_in_for_hidden_parts_and_unknown_ages(scan, label):
    cube = with_total(CUBE, 2)
    cube[0, :3, 3] += 1
    rows = [[*row[:3], "<4" if row[3] < 4 else row[3]] for row in long(cube, [*AGES, label])]
    assert scan(BY_AGE, rows).cases == CUBE.sum() + 3
    apart = scan(BY_AGE, rows, "--strata age --model permutation --hidden skip")
    assert apart.cases == CUBE[CUBE >= 4].sum()
    assert f"{CUBE[CUBE < 4].sum() + 3} cases more" in apart.said


def test_an_area_that_has_only_the_sum_keeps_it(scan):
    rows = [row for row in long(with_total(CUBE, 2), [*AGES, "k"]) if row[0] != "D2" or row[2] == "k"]
    assert scan(BY_AGE, rows).cases == CUBE.sum()


def test_a_sum_for_one_disease_leaves_the_other_alone(scan):
    cube = drawn(4, 6, 2, 2)
    rows = long(with_total(cube, 3), ["mumps", "measles"], [*SEXES, "Total"])
    rows = [row for row in rows if row[2:4] != ["measles", "Total"]]
    assert scan("area,date,disease,sex,count", rows).cases == cube.sum()


def test_running_totals_of_all_ages_are_taken_for_their_parts(scan):
    rows = long(with_total(CUBE, 2).cumsum(0), [*AGES, "All"])
    assert scan(BY_AGE, rows, "--cumulative").cases == CUBE.sum()


def test_weak_evidence_drops_nothing_and_says_how_to(scan):
    rows = long(np.tile([2, 3, 5], (2, 6, 1)), list("abc"))
    doubt = scan(BY_AGE, rows)
    assert (doubt.cases, doubt.advice) == (120, ['--where "age!=c"', "--keep sums"])
    assert [(each.cases, each.said) for each in (scan(BY_AGE, rows, flag) for flag in doubt.advice)] == [
        (60, ""),
        (120, ""),
    ]


def test_ages_that_overlap_are_pointed_out(scan):
    cube = np.stack([CUBE[:, :, 0], CUBE[:, :, 1] * 9, CUBE[:, :, 2] * 30], axis=2)
    found = scan(BY_AGE, long(cube, ["0-17", "18+", "65+"]))
    assert (found.cases, found.advice) == (cube.sum(), ['--where "age!=18+"'])


@pytest.mark.parametrize(
    ("cube", "labels"),
    [
        (np.tile([2, 3, 5], (4, 6, 1)), AGES),
        (np.tile([4, 4], (4, 6, 1)), SEXES),
        (np.array([[[1, 0, 1], [0, 1, 1], [0, 0, 0]]]), list("abc")),
        (np.arange(1, 7)[None, :, None] * np.arange(1, 5)[:, None, None], ["a"]),
        *((drawn(5, 6, 3, mean=mean, seed=seed), list("abc")) for seed, mean in enumerate([0.1, 0.3, 1, 3, 50])),
    ],
)
def test_a_coincidence_is_no_sum(scan, cube, labels):
    found = scan(BY_AGE, long(cube, labels))
    assert (found.cases, found.said) == (cube.sum(), "")


def _map(codes, people=None):
    return "area,x,y,population\n" + "".join(
        f"{code},{n},{n * n % 7},{(people or {}).get(code, 900)}\n" for n, code in enumerate(codes)
    )


@pytest.mark.parametrize("mapped", [True, False])
@pytest.mark.parametrize("upper", [["N"], ["R1"], ["R1", "R2"], ["R1", "R2", "N"]])
def test_regions_and_the_nation_among_their_districts(scan, upper, mapped):
    cube, districts = drawn(12, 6), [f"D{n}" for n in range(1, 7)]
    sums = {"R1": cube[:, ::2].sum(1), "R2": cube[:, 1::2].sum(1), "N": cube.sum(1)}
    rows = long(np.column_stack([cube, *(sums[code] for code in upper)]), areas=districts + upper)
    found = scan("area,date,count", rows, areas=_map(districts + upper * mapped))
    assert (found.cases, found.advice) == (cube.sum(), ["--keep sums"])
    assert all(f'"{code}"' in found.said for code in upper)


def test_states_are_found_by_their_codes_on_a_large_map(scan):
    cube = drawn(5, 25, 20)
    codes = [f"{state + 10}{county:03}" for state in range(25) for county in (*range(1, 21), 0)]
    rows = long(with_total(cube, 2).reshape(5, -1), areas=codes)
    np.random.default_rng(0).shuffle(rows)
    assert (
        scan(
            "area,date,count", rows, "--model permutation", areas=_map(sorted(codes, key=lambda code: code[::-1]))
        ).cases
        == cube.sum()
    )


def test_a_nation_with_cases_of_no_district_is_known_by_its_population(scan):
    cube, codes = drawn(3, 4), ["D1", "D2", "D3", "D4", "Ruria"]
    rows = long(np.column_stack([cube, cube.sum(1) + 2]), areas=codes)
    assert scan("area,date,count", rows, areas=_map(codes, {"Ruria": 3600})).cases == cube.sum()


def test_one_date_is_too_little_to_drop_an_area(scan):
    rows = [[f"D{n}", day(0), count] for n, count in enumerate([11, 7, 20, 38], 1)]
    doubt = scan("area,date,count", rows)
    assert (doubt.cases, scan("area,date,count", rows, doubt.advice[0]).cases) == (76, 38)


def test_a_column_that_names_levels_is_pointed_out(scan):
    cube = drawn(3, 6)
    rows = [[*row, "Region" if row[0] == "D6" else "District"] for row in long(cube)]
    found = scan("area,date,count,kind", rows)
    assert (found.cases, scan("area,date,count,kind", rows, *found.advice).cases) == (cube.sum(), cube[:, :5].sum())


@pytest.mark.parametrize("labels", [["A", "B"], ["new_cases", "total_cases"]])
def test_a_label_that_only_sounds_like_a_sum_drops_nothing(scan, labels):
    cube = CUBE[:, :, :2].cumsum(2)
    assert scan("area,date,type,count", long(cube, labels)).cases == cube.sum()


def test_a_region_of_one_district_goes_with_the_other_regions(scan):
    cube, codes = drawn(12, 4), ["N11", "N12", "N13", "N21", "N1", "N2"]
    rows = long(np.column_stack([cube, cube[:, :3].sum(1), cube[:, 3]]), areas=codes)
    assert scan("area,date,count", rows, areas=_map(codes)).cases == cube.sum()


def test_a_sum_of_very_few_cases_is_doubted(scan):
    cube = np.zeros((3, 4, 2), dtype=int)
    cube[0, 0], cube[1, 3] = [1, 1], [0, 1]
    rows = long(with_total(cube, 2), ["1", "2", "0"])
    assert scan(BY_AGE, rows, scan(BY_AGE, rows).advice[0]).cases == 3


def test_a_sum_of_rounded_counts_is_doubted(scan):
    cube = drawn(4, 6, 3, mean=40)
    rows = long(np.rint(with_total(cube, 2) / 5).astype(int) * 5, "abcz")
    assert scan(BY_AGE, rows, scan(BY_AGE, rows).advice[0]).cases == np.rint(cube / 5).sum() * 5
    half = np.concatenate([cube, drawn(4, 6, 1, mean=120, seed=1)], axis=2)
    assert scan(BY_AGE, long(half, "abcz")).said == ""


@pytest.mark.parametrize(
    "total", [["Total", "D2", ""], ["", "D2", "Gesamt"], ["Total", "", day(1)]], ids=["blank", "word", "areas"]
)
def test_totals_over_dates_or_areas_are_left_out(scan, total):
    rows = [["", *row] for row in long(CUBE[:, :, 0])]
    found = scan("notes,area,date,count", [*rows[:6], [*total, 30], *rows[6:]])
    assert (found.cases, "line 8: left out 1 row of totals" in found.said) == (CUBE[:, :, 0].sum(), True)


def test_undated_cases_of_all_ages_are_no_total_over_dates(scan):
    rows = long(CUBE[:, :, :1], ["Total"])
    assert "line 8: the date is blank" in scan(BY_AGE, [*rows[:6], ["D2", "", "Total", 3], *rows[6:]]).said


def _towns(people, last="Town"):
    names = [*["Town"] * (len(people) - 1), last]
    return "area,name,x,y,population\n" + "".join(
        f"D{n + 1},{names[n]},{n},0,{each}\n" for n, each in enumerate(people)
    )


@pytest.mark.parametrize(("people", "name"), [([200, 100, 100, 300], "Town"), ([200, 150, 120, 130], "Total Falls")])
def test_a_town_whose_few_cases_add_up_by_chance_is_kept(scan, people, name):
    cube = np.array([[2, 1, 0, 2], [0, 0, 1, 1], [1, 1, 0, 1]])
    assert scan("area,date,count", long(cube), areas=_towns(people, name)).cases == cube.sum()


def test_a_nation_is_known_by_its_people_though_some_have_no_case(scan):
    rows = long(np.array([[2, 0, 1, 3, 6]]))
    assert scan("area,date,count", rows, "--search spatial", areas=_towns([210, 130, 170, 390, 900])).cases == 6


def test_ages_and_sexes_in_one_column_are_doubted_however_few(scan):
    rows, header = long(np.array([[[1, 0, 1, 2, 0], [0, 1, 0, 0, 1]]]), [*AGES, *SEXES]), "area,date,group,count"
    assert scan(header, rows, "--search spatial", *scan(header, rows, "--search spatial").advice).cases == 3


def test_a_district_is_not_taken_for_a_region_off_the_map_with_as_long_a_name(scan):
    cube, codes = np.array([[0, 2, 1, 1], [0, 2, 1, 0], [1, 0, 1, 2]]), ["Ashby", "Brill", "Linton", "Corve"]
    sums = np.column_stack([cube, cube[:, :2].sum(1), cube[:, 2:].sum(1), cube.sum(1)])
    rows = [[*row[:2], row[2] or ""] for row in long(sums, areas=[*codes, "The North", "Fenway", "Total"])]
    areas = "area,x,y\n" + "".join(f"{code},{n},0\n" for n, code in enumerate(codes))
    assert scan("area,date,count", rows, "--hidden 0 --skip-unknown --model permutation", areas=areas).cases == 11
