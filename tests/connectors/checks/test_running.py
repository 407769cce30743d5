"""Running totals that dip, leap, restart or start late."""

import numpy as np
import pytest

from episcan.connectors.files import Dialect, read_rows
from tests.cubes import day, drawn, long

HEADER, FLAGS = "area,date,count", "--cumulative --model permutation --max-window 3"
DAILY = drawn(12, 6, mean=20)


@pytest.fixture
def added(write, town):
    def added(totals, **options):
        path = write(HEADER + "\n" + "".join(f"01001,{day(n)},{total}\n" for n, total in enumerate(totals)))
        return read_rows(path, town, dialect=Dialect(cumulative=True, **options)).count.tolist()

    return added


@pytest.mark.parametrize(
    ("totals", "counts"),
    [
        ([8, 16, 24, 0, 40], [8, 8, 8, 8, 8]),
        ([8, 16, 24, 3, 0, 0, 56, 64], [8] * 8),
        ([8, 16, 24, 20, 40], [8] * 5),
        ([8, 16, 240, 32, 40], [8] * 5),
        ([8, 16, 0, 32, 0, 48, 56], [8] * 7),
        ([8, 0, 24], [8] * 3),
        ([8, 16, 24, 0, 0], [8, 8, 8, 0, 0]),
        ([8, 16, 24, 19, 27, 35], [8, 8, 8, -5, 8, 8]),
        ([50, 58, 66, 20, 28, 36], [50, 8, 8, -46, 8, 8]),
        ([8, 16, 24, 21], [8, 8, 8, -3]),
    ],
)
def test_a_slip_is_bridged_and_a_revision_stands(added, totals, counts):
    assert added(totals) == counts
    assert added(totals, keep=("dips",)) == np.diff(totals, prepend=0).tolist()


@pytest.mark.parametrize("areas", [slice(2, 3), slice(None)], ids=["one", "all"])
@pytest.mark.parametrize("length", [1, 5])
def test_a_dip_makes_no_cluster(scan, length, areas):
    totals = DAILY.cumsum(0)
    totals[-1 - length : -1, areas] = 0
    found = scan(HEADER, long(totals), FLAGS)
    assert (found.cases, found.is_quiet) == (DAILY.sum(), True)
    assert f"to 0 on {day(11 - length)}" in found.said
    assert scan(HEADER, long(totals), FLAGS, *found.advice).cases > DAILY.sum()


@pytest.mark.parametrize("blank", [False, True])
@pytest.mark.parametrize("first", [3, 8, 11])
def test_a_late_start_makes_no_cluster(scan, first, blank):
    rows = [[*row[:2], "" if row[0] == "D3" and row[1] < day(first) else row[2]] for row in long(DAILY.cumsum(0))]
    rows = [row for row in rows if blank or row[2] != ""]
    found = scan(HEADER, rows, FLAGS)
    assert (found.cases, found.is_quiet) == (DAILY.sum(), True)
    assert f'starts late: area "D3" with {DAILY[: first + 1, 2].sum()} on {day(first)}' in found.said
    assert scan(HEADER, rows, FLAGS, *found.advice).is_quiet == (first < 11)


def test_a_late_start_may_hold_cases_from_before_the_file(scan):
    totals = DAILY.cumsum(0)
    totals[:, 2] += 5000
    found = scan(HEADER, [row for row in long(totals) if row[0] != "D3" or row[1] >= day(9)], FLAGS)
    assert found.is_quiet
    assert found.cases == pytest.approx(DAILY.sum(), rel=0.05)
    assert "older than the file" in found.said


@pytest.mark.parametrize("first", [8, 11])
def test_an_outbreak_in_an_area_with_no_earlier_case_is_no_late_start(scan, first):
    daily = np.zeros((12, 6), dtype=int)
    daily[[0, 3, 5, 9], [0, 1, 0, 4]] = 1
    daily[first, 2] = 15
    found = scan(HEADER, long(daily.cumsum(0), zeros=False), "--cumulative --max-window 4")
    assert (found.cases, found.said, found.result["clusters"][0]["observed"]) == (19, "", 15)


def test_a_last_total_far_above_the_others_counts_on_its_date_with_a_warning(scan):
    rows = [row for row in long(DAILY.cumsum(0)) if row[0] != "D3"] + [["D3", day(11), 800]]
    found = scan(HEADER, rows, FLAGS)
    assert (found.is_quiet, "was counted on that date" in found.said) == (False, True)
    assert "starts late" not in scan(HEADER, rows, FLAGS, *found.advice).said


def test_rows_may_begin_with_an_areas_first_case(scan):
    daily = np.triu(np.ones((6, 6), dtype=int)).T * 2
    found = scan(HEADER, long(daily.cumsum(0), zeros=False), FLAGS)
    assert (found.cases, found.said) == (daily.sum(), "")


def test_totals_may_start_again(scan):
    found = scan(HEADER, long(np.concatenate([DAILY[:7].cumsum(0), DAILY[7:].cumsum(0)])), FLAGS)
    assert found.cases == DAILY.sum()
    assert f"start again on {day(7)}" in found.said


def test_areas_that_are_skipped_may_share_a_code(scan):
    rows = long(DAILY.cumsum(0)) + [["none", day(n), total] for n in range(12) for total in (n, 2)]
    found = scan(HEADER, rows, FLAGS, "--skip-unknown")
    assert found.cases == DAILY.sum()
    assert "left out 13 cases" in found.said


def test_two_totals_for_one_day_name_what_tells_them_apart(scan):
    daily = drawn(4, 6, 2)
    rows = long(daily.cumsum(0), "FM")
    stop = scan("area,date,sex,count", rows, FLAGS)
    assert [scan("area,date,sex,count", rows, FLAGS, flag).cases for flag in stop.advice] == [
        daily.sum(),
        daily[:, :, 0].sum(),
    ]


def test_a_past_that_follows_stated_zeros_is_doubted(scan):
    totals = DAILY.cumsum(0)
    totals[:8, 2] = 0
    found = scan(HEADER, long(totals), FLAGS, "--search retrospective")
    assert ('area "D3" may start late' in found.said, found.is_quiet) == (True, False)
    mended = scan(HEADER, long(totals), FLAGS, "--search retrospective --hidden-codes=0 --hidden skip")
    assert (mended.cases, mended.is_quiet) == (DAILY.sum(), True)
    assert "start late" not in scan(HEADER, long(totals), FLAGS, "--keep late-starts").said
    totals[8:, 2] = [60, 63, 64, 64]  # an outbreak that dies down
    assert "start late" not in scan(HEADER, long(totals), FLAGS).said
