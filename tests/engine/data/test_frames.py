"""Frames count by their labels, in the calls that take arrays."""

import subprocess
import sys
from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pytest

from episcan.engine import Census, Counts, InputError, Map, Monitor, Settings, Sources, scan
from episcan.engine.classical import Totals
from episcan.engine.points import Points

pytestmark = pytest.mark.filterwarnings("error")

CODES = ["01001", "01003", "01005", "02010", "02020"]
NAMES = ["Ash", "Birch", "Cedar", "Elm", "Fir"]
XY = np.array([[0, 0], [1, 0], [2, 1], [3, 5], [9, 2]], dtype=float)
PEOPLE = [100.0, 200, 300, 400, 500]
TOWN = Map(CODES, XY, names=NAMES, population=PEOPLE)
START = date(2025, 3, 3)
CASES = np.arange(40).reshape(8, 5) * 7 % 11 + 1
WIDE = pd.DataFrame(CASES, pd.date_range(START, periods=8), CODES)
MIXED = WIDE.iloc[[5, 0, 7, 2, 1, 6, 3, 4], [3, 0, 4, 2, 1]]
QUICK = Settings(replicates=19, intensity_replicates=0, max_window=2)


def matched(*arguments, map=TOWN, **options):
    return Counts(*arguments, **options).on(map)


def polars_of(frame):
    return pl.DataFrame({"day": list(frame.index.date), **{code: frame[code].to_numpy() for code in frame}})


FORMS = {
    "shuffled": MIXED,
    "transposed": MIXED.T,
    "integer codes": MIXED.rename(columns=int),
    "float codes": MIXED.rename(columns=float),
    "names": MIXED.rename(columns=dict(zip(CODES, NAMES, strict=True))),
    "categorical": MIXED.set_axis(pd.CategoricalIndex(MIXED.columns), axis=1),
    "two levels": pd.concat({"count": MIXED}, axis=1),
    "nullable": MIXED.astype("Int64"),
    "objects": MIXED.astype(object),
    "late evenings": MIXED.set_axis((MIXED.index + pd.Timedelta("23h")).tz_localize("America/Lima")),
    "periods": MIXED.to_period("D"),
    "text": MIXED.set_axis(MIXED.index.strftime("%Y-%m-%d")),
    "date column": MIXED.reset_index(),
    "polars": polars_of(MIXED),
    "lazy": polars_of(MIXED).lazy(),
    "polars transposed": pl.DataFrame(
        {"fips": list(map(int, MIXED.columns)), **{str(day.date()): row.to_numpy() for day, row in MIXED.iterrows()}}
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_wide_frame_counts_by_its_labels(form):
    for counts in (matched(FORMS[form], START), matched(FORMS[form]), Counts.from_frame(FORMS[form]).on(TOWN)):
        assert (counts.cases[0].tolist(), counts.start, counts.warnings) == (CASES.tolist(), START, ())


def test_a_scan_of_frames_equals_that_of_arrays():
    expected = scan(TOWN, Counts(CASES, START), QUICK).clusters
    assert expected
    assert scan(TOWN, Counts(MIXED, START), QUICK).clusters == scan(TOWN, MIXED.T, QUICK).clusters == expected


@pytest.mark.parametrize("frame", [MIXED.sort_index().reset_index(drop=True), MIXED.sort_index().set_axis(range(1, 9))])
def test_a_frame_with_no_dates_goes_either_way_round(frame):
    for each in (frame, frame.T):
        counts = matched(each, START)
        assert (counts.cases[0].tolist(), counts.warnings) == (CASES.tolist(), ())
    polars = pl.DataFrame({"area": list(frame.columns), **{f"d{i}": row.to_numpy() for i, row in frame.iterrows()}})
    assert matched(polars, START).cases[0].tolist() == CASES.tolist()
    with pytest.raises(InputError, match="no dates; give start"):
        Counts(frame)


@pytest.mark.parametrize(
    ("frame", "doubt"),
    [
        (pd.DataFrame(CASES), None),
        (pl.DataFrame(CASES), None),
        (pd.DataFrame(CASES, columns=list("vwxyz")), '"v", "w", "x" and 2 more, are not the map\'s areas'),
        (pd.DataFrame(CASES, columns=["n"] * 5), "are not the map's areas"),
        (pd.DataFrame(CASES, index=[f"0{day}/03/25" for day in range(1, 9)]), "are not dates"),
    ],
)
def test_labels_that_are_no_areas_or_dates_are_read_by_position(frame, doubt):
    counts = matched(frame, START)
    assert counts.cases[0].tolist() == CASES.tolist()
    assert [doubt in text for text in counts.warnings] == [True] * bool(doubt)


def test_pandas_own_numbers_are_no_codes():
    assert matched(pd.DataFrame(CASES), START, map=Map(list("12345"), XY)).warnings == ()
    backwards = Map(list("43210"), XY)
    counts = matched(pd.DataFrame(CASES), START, map=backwards)
    assert counts.cases[0].tolist() == CASES.tolist()
    assert "make them text" in counts.warnings[0]
    followed = matched(pd.DataFrame(CASES).rename(columns=str), START, map=backwards)
    assert followed.cases[0].tolist() == CASES[:, ::-1].tolist()


def test_absent_areas_and_days_are_empty_and_told():
    result = scan(TOWN, counts := Counts(MIXED.drop(index="2025-03-05", columns="01003"), START), QUICK)
    expected = CASES.copy()
    expected[2] = expected[:, 1] = 0
    assert counts.on(TOWN).cases[0].tolist() == expected.tolist()
    assert "lacks 1 day (2025-03-05)" in result.warnings[0]
    assert 'lacks area "01003"' in result.warnings[1]


def test_the_dates_overrule_start_and_the_advice_cuts_the_history():
    counts = matched(MIXED, date(2025, 3, 5))
    assert (counts.start, counts.periods) == (START, 8)
    assert "start is 2025-03-05, but the frame's dates begin on 2025-03-03" in counts.warnings[0]
    assert Counts.from_frame(MIXED, start="2025-03-05").on(TOWN).cases[0].tolist() == CASES[2:].tolist()


def test_an_unknown_area_is_refused_until_it_is_skipped():
    frame = MIXED.assign(Total=MIXED.sum(axis=1))
    with pytest.raises(InputError, match=rf'"Total" \({CASES.sum()}\).*skip_unknown=True'):
        matched(frame, START)
    counts = Counts.from_frame(frame, skip_unknown=True).on(TOWN)
    assert counts.cases[0].tolist() == CASES.tolist()
    assert counts.warnings[0].startswith(f"left out {CASES.sum()} cases in 1 area")


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (WIDE.rename(columns={"01003": "09999"}), '"09999"'),
        (WIDE.rename(columns={"01003": "01001"}), 'area "01001" more than once'),
        (WIDE.rename(columns={"01003": 1001}), 'area "01001" more than once'),
        (WIDE.iloc[[0, 1, 1, 2]], "2025-03-04 00:00:00. more than once"),
        (WIDE.rename(index={WIDE.index[-1]: "All"}), '"All" among its dates'),
        (WIDE.rename(index={WIDE.index[-1]: pd.NaT}), '"NaT" among its dates'),
        (WIDE.where(WIDE != 8), 'no value in row "2025-03-03 00:00:00", column "01003".*fillna'),
        (polars_of(WIDE).with_columns(pl.col("01005").shift()), 'no value in row "2025-03-03", column "01005"'),
        (WIDE / 2, "0.5 in row .* must be whole"),
        (WIDE.astype({"01003": str}), 'column "01003" holds others'),
        (WIDE.stack().reset_index(), "Counts.from_frame"),
        (WIDE.stack(), "Counts.from_frame"),
        (pd.concat({"f": WIDE, "m": WIDE}), "one frame for each stratum"),
        (WIDE.iloc[:0], "empty"),
    ],
)
def test_faulty_frames_are_refused(frame, message):
    with pytest.raises(InputError, match=message):
        matched(frame, START)


def test_a_number_that_fits_two_codes_is_refused():
    with pytest.raises(InputError, match='could be "07", "007"'):
        matched(pd.DataFrame({7: [1]}), START, map=Map(["07", "007"], XY[:2]))


@pytest.mark.parametrize(
    ("index", "period", "start", "told"),
    [
        (pd.date_range(START, periods=8, freq="7D"), "week", START, True),
        (pd.date_range(START, periods=8, freq="W"), "week", START, True),
        (pd.date_range(START, periods=8, freq="W-SAT"), "mmwr-week", date(2025, 3, 2), True),
        (pd.period_range(START, periods=8, freq="W"), "week", START, False),
        (pd.period_range(START, periods=8, freq="W-SAT"), "mmwr-week", date(2025, 3, 2), False),
        ([f"2025-W{week}" for week in range(10, 18)], "week", START, False),
        (pd.date_range(START, periods=8, freq="ME"), "month", date(2025, 3, 1), True),
        (pd.period_range(START, periods=8, freq="M"), "month", date(2025, 3, 1), False),
        (pd.date_range("2011", periods=8, freq="YS"), "year", date(2011, 1, 1), True),
    ],
)
def test_longer_periods_are_found_or_given(index, period, start, told):
    frame = WIDE.set_axis(index).iloc[::-1]
    for counts, warnings in ((matched(frame), told), (matched(frame, start, period), 0)):
        assert (counts.period, counts.start, len(counts.warnings)) == (period, start, warnings)
        assert counts.cases[0].tolist() == CASES.tolist()


def test_days_add_up_to_weeks_but_months_do_not_split():
    assert matched(MIXED, START, "week").cases[0].tolist() == [CASES[:7].sum(axis=0).tolist(), CASES[7].tolist()]
    with pytest.raises(InputError, match='give period="month"'):
        Counts(WIDE.set_axis(pd.period_range(START, periods=8, freq="M")), START, "week")


def test_each_layer_and_stratum_has_its_own_order():
    counts = matched(
        [MIXED, WIDE.T * 2],
        strata=[["f"], ["m"]],
        controls=[WIDE * 3, polars_of(MIXED * 4)],
        expected=[MIXED.T / 2, WIDE.iloc[::-1, ::-1] / 4],
    )
    for cube, times in ((counts.cases, [1, 2]), (counts.controls, [3, 4]), (counts.expected, [0.5, 0.25])):
        assert cube.tolist() == np.multiply.outer(times, CASES).tolist()
    assert matched(CASES, START, expected=MIXED).expected[0].tolist() == CASES.tolist()
    assert matched([row for _, row in MIXED.sort_index().iterrows()], START).cases[0].tolist() == CASES.tolist()
    for lacking, message in ((WIDE.iloc[1:], "lacks 1 day"), (WIDE.iloc[:, 1:], 'lacks area "01001"')):
        with pytest.raises(InputError, match=message):
            matched(MIXED, expected=lacking)


def test_an_array_beside_a_frame_is_taken_only_where_its_order_is_plain():
    assert matched(WIDE, controls=CASES).controls[0].tolist() == CASES.tolist()
    assert matched(MIXED, expected=np.full((8, 5), 2.5)).expected.sum() == 100
    for frame in (WIDE.iloc[::-1], WIDE.iloc[:, ::-1]):
        with pytest.raises(InputError, match="controls has no labels"):
            matched(frame, controls=CASES)
    sources = Sources(["lab"], [0], [START.toordinal()], [4], [1])
    assert matched(MIXED.iloc[:, :3], sources=sources).sources.area.tolist() == [4]


AREAS = pd.DataFrame({"area": CODES, "name": NAMES, "y": XY[:, 1], "x": XY[:, 0], "population": PEOPLE})
BY_CODE = AREAS.set_index("area").iloc[[2, 4, 0, 3, 1]]


def assert_is_town(map):
    assert (map.areas, map.names, map.geographic) == (TOWN.areas, TOWN.names, False)
    assert (map.coordinates.tolist(), map.population.tolist()) == (XY.tolist(), PEOPLE)


def test_a_map_takes_labelled_values_in_any_order():
    more = pd.concat([BY_CODE, BY_CODE.iloc[:1].set_axis(["77777"])])
    for table in (BY_CODE, BY_CODE.rename(index=int), more, AREAS):
        assert_is_town(Map(CODES, table[["y", "x"]], names=table["name"], population=table["population"]))
    polars = pl.DataFrame(BY_CODE.reset_index().to_dict("list"))
    assert_is_town(Map(CODES, polars["area", "x", "y"], names=NAMES, population=polars["area", "population"]))
    degrees = BY_CODE.rename(columns={"x": "Latitude", "y": "lon"})[["lon", "Latitude"]]
    assert Map(CODES, degrees, geographic=True).coordinates.tolist() == XY.tolist()
    with pytest.warns(UserWarning, match="give geographic=True"):
        Map(CODES, degrees)
    with pytest.raises(InputError, match='population lacks area "01005", and has "77777"'):
        Map(CODES, XY, population=more["population"].iloc[1:])


def test_row_numbers_are_not_taken_for_codes():
    table = AREAS.assign(area=[3, 0, 4, 1, 2]).sort_values("y")
    map = Map(table["area"], table[["x", "y"]], population=table["population"])
    assert dict(zip(map.areas, map.population, strict=True)) == {"3": 100, "0": 200, "4": 300, "1": 400, "2": 500}
    from_one = Map(table["area"] + 1, table[["x", "y"]].astype(str), population=table["population"])
    totals = Totals(from_one, table["population"].iloc[::-1])
    assert totals.observed.tolist() == table["population"].tolist()[::-1]
    assert "read in the map's order" in totals.warnings[0]


def test_a_map_from_a_table():
    for table in (AREAS, AREAS.set_index("area"), pl.DataFrame(AREAS.to_dict("list"))):
        assert_is_town(Map.from_frame(table))
    other = AREAS.rename(columns={"area": "fips", "x": "LAT", "y": "lng"})
    with pytest.raises(InputError, match=r'Map.from_frame\(frame, area="NAME"\)'):
        Map.from_frame(other)
    map = Map.from_frame(other, area="fips", population="")
    assert (map.geographic, map.coordinates.tolist(), map.population) == (True, XY.tolist(), None)


def test_a_census_counts_by_its_labels():
    days, people = [date(2020, 7, 1), date(2024, 7, 1)], BY_CODE["population"]
    by_year = pd.DataFrame({2024: people * 2, 2020: people})
    long = by_year.rename_axis(columns="year").stack().rename("population")
    for census in (
        Census(days, by_year.T),
        Census(days, by_year),
        Census(pd.to_datetime(days), [[people], [people.sort_index() * 2]]),
        Census.from_frame(long.reset_index()),
    ):
        placed = matched(CASES, START, census=census).census
        assert (placed.dates, placed.population[:, 0].tolist()) == (days, [PEOPLE, [2 * each for each in PEOPLE]])
    by_sex = pd.DataFrame({"m": people * 3, "f": people})
    for frame in (by_sex, by_sex.T):
        placed = matched(CASES, START, census=Census(days[:1], [frame], [("f",), ("m",)])).census
        assert placed.population[0, :, 0].tolist() == [100, 300]
    with pytest.raises(InputError, match=r"Census\.from_frame"):
        Counts(WIDE, census=long.reset_index())
    with pytest.raises(InputError, match="several rows for one area"):
        Census.from_frame(long.reset_index().rename(columns={"year": "when"}))


def test_a_monitor_takes_a_frames_rows_and_census():
    monitor = Monitor(Map(CODES, XY), QUICK, start=START, history=8, census=Census([START], BY_CODE["population"]))
    for (day, area), count in MIXED.rename(columns=int).stack().items():
        monitor.update(area, day, count)
    assert monitor.settle().clusters == scan(TOWN, Counts(CASES, START), QUICK).clusters
    with pytest.raises(InputError, match="whole numbers"):
        monitor.update(1001, START, np.nan)


def test_totals_and_points_count_by_their_labels():
    for totals in (
        Totals(TOWN, MIXED.sum(), BY_CODE["population"]),
        Totals(TOWN, MIXED.sum().to_frame("all")),
        Totals.from_counts(TOWN, Counts(MIXED.T)),
    ):
        assert totals.observed.tolist() == CASES.sum(axis=0).tolist()
        assert totals.expected == pytest.approx(np.array(PEOPLE) * CASES.sum() / 1500)
    with pytest.raises(InputError, match='area "01005" of the cases is not on the map'):
        Totals(Map(CODES[:2], XY[:2], population=[1, 1]), MIXED.sum()[["01001", "01005"]])
    points = Points(BY_CODE[["y", "x"]].sort_index(), BY_CODE["population"] > 250)
    assert (points.coordinates.tolist(), points.case.tolist()) == (XY.tolist(), [False, False, True, True, True])


@pytest.mark.slow
def test_arrays_load_no_library_of_frames_or_figures():
    program = (
        "import sys, datetime, episcan.engine.classical, episcan.engine.points; from episcan.engine import *;"
        "Counts([[1]], datetime.date(2025, 1, 1)).on(Map(['a'], [[0, 0]]));"
        "print({'narwhals', 'pandas', 'polars', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"
