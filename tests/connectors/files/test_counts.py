"""The faults that surveillance data are known for, and the bounds of the history."""

import gzip
from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from episcan.connectors.files import Dialect, Files, read_census, read_rows
from episcan.connectors.tables import delimited
from episcan.engine import InputError, Period
from tests.invented import read_table

HEADER = "area,date,count\n"
TEN_DAYS = HEADER + "".join(f"01001,2024-01-{day:02},{day}\n" for day in range(1, 11))


def test_codes_that_lost_their_zeros_give_one_warning(read):
    counts, warnings = read(HEADER + "1001,2024-01-01,1\n1003.0,2024-01-01,2\n01001,2024-01-01,4\n")
    assert counts.cases.tolist() == [[[5, 2, 0]]]
    assert len(warnings) == 1
    assert '"1001" was read as "01001"' in warnings[0]


@pytest.mark.parametrize(
    "content",
    [
        HEADER
        + "01001,2024-01-01,1\nX,2024-01-01,2\nY,2024-01-01,30\nX,2024-01-02,3\n,2024-01-01,1\n01001,2024-01-02,0",
        "area,2024-01-01,2024-01-02\n01001,1,\nX,2,3\nY,30,\n,1,\n",
    ],
)
def test_areas_off_the_map_are_listed_with_their_cases(read, content):
    listed = '"Y" (30 cases), "X" (5 cases), a blank area (1 case)'
    with pytest.raises(InputError, match=r"line 3: 36 cases in 3 areas .*--skip-unknown") as error:
        read(content)
    assert listed in str(error.value)
    counts, warnings = read(content, skip_unknown=True)
    assert (counts.cases.sum(), counts.periods) == (1, 2)
    assert any("left out 36 cases" in warning and listed in warning for warning in warnings)


def test_areas_with_no_coordinates_are_listed_with_their_cases(write):
    areas = write("area,lat,lon\n01,40,-73\n02,,\n03,0,0\n", "areas.csv")
    counts = write(HEADER + "01,2024,1\n2,2024,7\n")
    with pytest.raises(InputError, match=r'"02" \(7 cases; no coordinates in .*areas.csv line 3\), "03" \(0 cases'):
        Files(areas=areas, counts=counts).read()
    dataset = Files(areas=areas, counts=counts, dialect=Dialect(skip_unknown=True)).read()
    assert dataset.map.areas == ("01",)
    assert "left out 7 cases" in dataset.warnings[0]


def test_a_week_53_with_no_rows_is_a_period_of_zeros(read):
    counts, _ = read(HEADER + "01001,2020-W52,1\n01001,2021-W01,2\n")
    assert (counts.period, counts.cases[0, :, 0].tolist()) == (Period.WEEK, [1, 0, 2])
    with pytest.raises(InputError, match=r"line 3: .* 2021 has 52 ISO weeks"):
        read(HEADER + "01001,2021-W52,1\n01001,2021-W53,2\n")


@pytest.mark.parametrize(
    ("content", "period", "start"),
    [
        ("area,MMWR Year,MMWR Week\n01001,2014,53\n01001,2015,2\n", None, date(2014, 12, 28)),
        ("area,year,week\n01001,2015,53\n01001,2016,2\n", None, date(2015, 12, 28)),
        ("area,year,wk\n01001,2015,W53\n01001,2016,Week 2\n", None, date(2015, 12, 28)),
        ("area,date\n01001,2015-53\n01001,2016-02\n", "week", date(2015, 12, 28)),
        ("area,year_week\n01001,2016-01\n01001,2016-03\n", None, date(2016, 1, 4)),
        ("area,year,month\n01001,2016,Jan\n01001,2016,March\n", None, date(2016, 1, 1)),
    ],
)
def test_weeks_and_months_in_their_own_columns(read, content, period, start):
    counts, _ = read(content, period=period)
    assert (counts.start, counts.cases[0, :, 0].tolist()) == (start, [1, 0, 1])


def test_a_line_list_with_blank_onsets_says_how_many_and_what_else_dates_it(read):
    content = "zip,Symptom Onset,Report Date\n01001,2024-01-01,2024-01-03\n01001,,2024-01-04\n01003,,2024-01-04\n"
    with pytest.raises(InputError, match=r'line 3: the date is blank \(1 more row .* --columns "date=Report Date"'):
        read(content)
    counts, _ = read(content, columns={"date": "Report Date"})
    assert (counts.start, counts.cases[0].tolist()) == (date(2024, 1, 3), [[1, 0, 0], [1, 1, 0]])


def test_months_are_never_read_as_weeks(read):
    with pytest.raises(InputError, match=r"line 2: .* whole month"):
        read("area,date\n01001,2016-01\n01001,2016-03\n", period="week")


def test_a_blank_stratum_is_counted_as_unknown(read):
    counts, _ = read("area,date,age,sex\n01001,2024,5.0,F\n01001,2024,5,F\n01003,2024,,M\n", strata=["sex", "age"])
    assert counts.strata == (("F", "5"), ("M", "unknown"))
    assert counts.cases[:, 0].tolist() == [[2, 0, 0], [0, 1, 0]]


def test_negative_counts_keep_their_true_sum(invented, write):
    rows = read_table(invented("nation") / "counts.csv")
    corrected = [int(row["count"]) * (-1 if number % 25 == 0 else 1) for number, row in enumerate(rows)]
    lines = (f"{row['area']},{row['date']},{count}\n" for row, count in zip(rows, corrected, strict=True))
    path = write(gzip.compress((HEADER + "".join(lines)).encode()), "counts.csv.gz")
    counts, warnings = Files(areas=invented("nation") / "areas.csv", counts=path).read().counts()
    assert (counts.cases.sum(), warnings) == (sum(corrected), [])
    assert (counts.cases < 0).sum() == sum(count < 0 for count in corrected) > 500


def test_the_us_covid_counts_keep_their_corrections(data):
    counts, warnings = Files(areas=data / "us-covid/areas.csv", counts=data / "us-covid/counts.csv.gz").read().counts()
    assert (counts.cases.sum(), (counts.cases < 0).sum(), warnings) == (3_232_231, 4_646, [])


@given(st.lists(st.lists(st.integers(-2, 9), min_size=2, max_size=2), min_size=1, max_size=6), st.randoms())
def test_running_totals_give_the_counts_in_any_row_order(read, daily, random):
    totals = np.cumsum(daily, axis=0)
    rows = [
        f"{area},{date(2024, 1, 1) + timedelta(day)},{totals[day, i]}\n"
        for day in range(len(daily))
        for i, area in enumerate(["01001", "01003"])
        if daily[day][i] or day in (0, len(daily) - 1)
    ]
    random.shuffle(rows)
    assert read(HEADER + "".join(rows), cumulative=True)[0].cases[0, :, :2].tolist() == daily


def test_running_totals_are_differenced_before_the_history_is_cut(read):
    wide = "area,2024-01-01,2024-01-02,2024-01-03,2024-01-04\n01001,500,,503,504\n"
    counts, warnings = read(wide, cumulative=True, start=date(2024, 1, 2))
    assert counts.cases[0, :, 0].tolist() == [0, 3, 1]
    assert "500 cases on the first date" in warnings[0]
    with pytest.raises(InputError, match="line 3: line 2 already has a running total"):
        read(HEADER + "01001,2024-01-01,5\n01001,2024-01-01,6\n", cumulative=True)


@pytest.mark.parametrize("large", [0, 10**9])
def test_a_row_replaces_another_of_its_id_as_a_report_would(read, monkeypatch, large):
    monkeypatch.setattr(delimited, "LARGE", large)
    rows = ["01001,2024,1,a,2", "01003,2024,2,a,1", "01001,2024,4,b,", "01003,2024,8,b,", *["Añasco,2024,16,,"] * 2]
    content = "area,date,count,id,revision\n" + "\n".join(rows)
    counts, warnings = read(content)
    assert counts.cases.tolist() == [[[1, 8, 32]]]
    assert "left out 2 rows" in warnings[0]
    assert read(content, columns={"id": ""})[0].cases.sum() == 47


def test_rows_keep_their_lines_and_extra_columns(write, town):
    path = write(
        "area,date,count,reported,source,expected\n\n01003,2024-01-01,0.25,2024-01-05,lab,1.5\n01001,2024-01-02,2,,,1"
    )
    rows = read_rows(path, town, fractional=True)
    assert (rows.line.tolist(), rows.area.tolist(), rows.count.tolist()) == ([3, 4], [1, 0], [0.25, 2])
    assert ((rows.reported - rows.day).tolist(), rows.source.tolist(), rows.expected.tolist()) == (
        [4, 0], ["lab", ""], [1.5, 1],
    )  # fmt: skip


def test_the_history_is_bounded_and_says_what_it_left_out(write):
    files = Files(areas=write("area,x,y\n01001,0,0", "areas.csv"), counts=write(TEN_DAYS), end="2024-01-09")
    counts, warnings = files.read().counts(history=3, lag=1)
    assert counts.cases.ravel().tolist() == [6, 7, 8]
    assert "left out 7 rows with 34 cases, outside 2024-01-06 to 2024-01-08" in warnings[0]
    with pytest.raises(InputError, match="no period is left by --end and --lag"):
        files.read().counts(lag=9)


def test_an_end_that_is_a_label_covers_all_of_it(write):
    files = Files(areas=write("area,x,y\n01001,0,0", "areas.csv"), counts=write(TEN_DAYS), end="2024-W01")
    assert files.read().counts()[0].end == date(2024, 1, 7)


@pytest.mark.parametrize(
    ("content", "options", "warning"),
    [
        (TEN_DAYS.replace("count", "Zahl"), {}, 'each row is one case; if "Zahl" holds counts'),
        ("area,date,Zahl\n01001,2024,40\n01003,2024,<5\nAñasco,2024,NA\n", {}, 'if "Zahl" holds counts'),
        ("area,date,Zahl\n01001,2024,40\n01003,2024,withheld\n", {}, 'if "Zahl" holds counts'),
        ("area;date;Zahl\n01001;2024;40,0\n", {}, 'if "Zahl" holds counts'),
        (
            "area,Lat,Pop,Feb 2024,Late 2024,Grand Total\n01001,40,900,1,2,1\n",
            {},
            'column "Late 2024" holds numbers but',
        ),
        (TEN_DAYS + "01001,2042-01-05,1\n", {}, "line 12: 2042-01-05 is"),
        (TEN_DAYS + "Total,,56\n", {}, "line 12: the row of totals was left out"),
        (TEN_DAYS, {"end": date(2024, 1, 12)}, "the 2 days after its last row"),
        (TEN_DAYS, {"period": "week", "end": date(2024, 1, 9)}, "widened to whole weeks"),
        (HEADER + "".join(f"01001,2024-01-{day:02},1\n" for day in range(1, 31, 7)), {}, "--period week"),
        (HEADER + "".join(f"01001,2023-01-{d:02},1\n" for d in range(1, 31, 7)), {"period": "week"}, "mmwr-week"),
        (HEADER + "".join(f"01001,2024-01-{day:02},{day}\n" for day in range(1, 31)), {}, "--cumulative"),
        ("area,date,sex\n01001,2024,F\n01001,2024,Total\n", {}, "count twice"),
        ("area,date,sex\n01001,2024,F\n01001,2024,f\n", {"strata": ["sex"]}, "different strata"),
        (HEADER + "01001,2024-01-01T03:00:00Z,1\n", {}, "--timezone"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_likely_mistake_is_pointed_out(read, content, options, warning):
    _, warnings = read(content, **options)
    assert len(warnings) == 1
    assert warning in warnings[0]


@pytest.mark.parametrize(
    "content",
    [
        "area,date,population\n01001,2020,10\n01001,2021-03,20\n01003,2020,5\nX,2020,1\n",
        "area,2020,2021-03\n01001,10,20\n01003,5,\nX,1,\n",
    ],
)
def test_a_census_dates_a_year_on_1_july_and_a_month_on_the_15th(write, town, content):
    warnings = []
    census = read_census(write(content), town, warn=warnings.append)
    assert list(census.dates) == [date(2020, 7, 1), date(2021, 3, 15)]
    assert census.population[:, 0].tolist() == [[10, 5, 0], [20, 5, 0]]
    assert ['"X" is not on the map' in warnings[0], 'no population for area "Añasco"' in warnings[1]] == [True, True]


def test_censuses_that_would_add_up_for_want_of_a_date_column_are_pointed_out(write, town):
    rows = "".join(f"{area},{year},{year - 2000}\n" for area in town.areas for year in (2010, 2020))
    path, warnings = write("area,Census,population\n" + rows), []
    read_census(path, town, warn=warnings.append)
    census = read_census(path, town, dialect=Dialect(columns={"population.date": "Census"}), warn=warnings.append)
    assert census.population[:, 0, 0].tolist() == [10, 20]
    assert len(warnings) == 1
    assert 'if "Census" dates them' in warnings[0]
