"""Long frames and line lists give what the command gives for the same rows."""

import json
from datetime import date, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest

from episcan.daemon.cli.scan import app
from episcan.engine import Census, Counts, InputError, Map, Settings, scan

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TOWN = Map(["01", "02", "03"], [[0, 0], [1, 0], [5, 0]], population=[10, 10, 10])
ROWS = pd.DataFrame(
    {"area": ["03", "01", "01"], "date": ["2025-03-04", "2025-03-03", "2025-03-04"], "count": [4, 1, 2]}
)
CUBE = [[[1, 0, 0], [2, 0, 4]]]
MODELS = ("poisson", "permutation", "bernoulli", "expectation", "poisson", "poisson")


def invent(random, model, line_list, step):
    codes = [f"{code:05}" for code in random.choice(3000, 7, replace=False)]
    areas = pd.DataFrame({"area": codes, "x": random.random(7), "y": random.random(7)})
    size = 500
    days = [date(2024, 12, 16) + timedelta(step * int(each)) for each in random.integers(0, 20, size)]
    rows = pd.DataFrame({"area": random.choice(codes[1:], size), "date": days, "sex": random.choice(["f", "m"], size)})
    rows["source"] = random.choice(["clinic", "lab"], size)
    if not line_list:
        rows["count"] = random.poisson(np.where(rows["area"] == codes[2], 4, 2))
    if model == "bernoulli":
        rows["controls"] = random.poisson(5, size)
    if model == "expectation":
        rows["expected"] = random.integers(4, 12, size) / 4
    census = pd.DataFrame(
        [(code, year, sex, random.integers(50, 900)) for code in codes for year in (2020, 2026) for sex in "fm"],
        columns=["area", "year", "sex", "population"],
    )
    return areas, rows, census


@pytest.mark.parametrize("seed", range(12))
def test_shuffled_frames_scan_as_their_csv_files(seed, tmp_path, capsys):
    random, model = np.random.default_rng(seed), MODELS[seed % 6]
    period, step = ("week", 3) if seed % 4 == 3 else ("day", 1)
    tables = invent(random, model, seed % 6 == 4, step)
    flags = ["--model", model, "--period", period, "--strata", "sex", "--max-window", "3", "--json"]
    for flag, table in zip(("areas", "counts", "population"), tables, strict=True):
        table.to_csv(tmp_path / f"{flag}.csv", index=False)
        flags += [f"--{flag}", str(tmp_path / f"{flag}.csv")]
    app(args=[*flags, "--replicates", "19", "--intensity-replicates", "20"], prog_name="episcan scan")
    printed = json.loads(capsys.readouterr().out)

    def shuffled(table):
        table = table.iloc[random.permutation(len(table)), random.permutation(table.shape[1])]
        table = table.astype({"area": [int, "category", str][random.integers(3)]})
        return pl.DataFrame(table.to_dict("list")) if seed >= 6 else table

    areas, rows, census = tables
    counts = Counts.from_frame(
        shuffled(rows), strata="sex", period=period, census=Census.from_frame(shuffled(census), strata="sex")
    )
    settings = Settings(model=model, max_window=3, replicates=19, intensity_replicates=20)
    ours = scan(areas, counts, settings).to_dict()
    assert printed["clusters"]
    for key in ("start", "end", "total_cases", "settings", "clusters", "null", "intensity", "faults", "summed_over"):
        assert ours.get(key) == printed.get(key), key


def placed(frame, **options):
    return Counts.from_frame(frame, **options).on(TOWN)


def test_columns_are_found_by_name_by_type_or_in_the_index():
    renamed = ROWS.set_axis(["zone", "onset", "total"], axis=1)
    for counts in (
        placed(ROWS.set_axis(["Area", "DATE", "cases"], axis=1)),
        placed(renamed, area="zone", count="total"),
        placed(ROWS.groupby(["date", "area"])["count"].sum()),
        placed(ROWS.assign(area=[3, "01", 1.0])),
    ):
        assert (counts.cases.tolist(), counts.start, counts.warnings) == (CUBE, date(2025, 3, 3), ())


def test_a_timestamp_falls_on_the_day_of_its_own_zone():
    late = (pd.to_datetime(ROWS["date"]) + pd.Timedelta("23h")).dt.tz_localize("America/Lima")
    polars = pl.DataFrame(ROWS.to_dict("list")).with_columns(
        (pl.col("date").str.to_datetime() + timedelta(hours=23)).dt.replace_time_zone("America/Lima"),
        pl.col("area").cast(pl.Categorical),
    )
    for frame in (ROWS.assign(date=late), ROWS.assign(date=late.astype("category")), polars):
        assert (placed(frame).start, placed(frame).cases.tolist()) == (date(2025, 3, 3), CUBE)


def test_sources_follow_their_areas_onto_the_map():
    rows = pd.concat([ROWS, ROWS.iloc[:1].assign(area="99")]).assign(source=["lab", None, "ward", "lab"])
    sources = placed(rows, skip_unknown=True).sources
    assert (sources.names, sources.area.tolist(), sources.cases.tolist()) == (("lab", "ward"), [2, 0], [4, 2])


def test_a_full_grid_with_its_counts_under_another_name_is_refused():
    grid = pd.DataFrame(2, pd.date_range("2025-03-03", periods=4, name="date"), pd.Index(TOWN.areas, name="area"))
    sick = grid.stack().rename("sick")
    with pytest.raises(InputError, match='if "sick" holds counts'):
        placed(sick.reset_index())
    totals = [placed(sick.reset_index(), count=name).cases.sum() for name in ("sick", "")]
    assert (*totals, placed(sick).cases.sum()) == (24, 12, 24)


def test_rows_with_no_date_take_that_of_start():
    assert placed(ROWS.iloc[:2].drop(columns="date"), start="2025-03-04").cases.tolist() == [[[1, 0, 4]]]
    assert placed(ROWS, date="", start="2025-03-04").cases.tolist() == [[[3, 0, 4]]]


def test_start_and_end_cut_and_lengthen_the_history():
    counts = placed(ROWS, start="2025-03-04", end=date(2025, 3, 5))
    assert counts.cases.tolist() == [[[2, 0, 4], [0, 0, 0]]]
    assert "left out 1 row of the frame with 1 case" in counts.warnings[0]
    assert "in the 1 day after its last row" in counts.warnings[1]


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (ROWS.assign(area=["03", "1x", "01"]), {}, r'1 case in 1 area not on the map: "1x" \(1\)'),
        (ROWS.assign(area=["03", None, "01"]), {}, "1 case in 1 area not on the map"),
        (ROWS.assign(area=["7", "8", "9"]), {"skip_unknown": True}, 'the map has codes such as "01"'),
        (ROWS.assign(count=[4, None, 2]), {}, 'no value in row 1, column "count"'),
        (ROWS.assign(count=[4, 1.5, 2]), {}, "1.5 in row 1.*whole"),
        (ROWS.assign(count=["4", "<5", "2"]), {}, 'column "count" holds "<5"'),
        (ROWS.assign(controls=[4, -1, 2]), {}, "-1 in row 1"),
        (ROWS.assign(date=["2025-03-04", None, None]), {}, r"row 1 of the frame \(1 more row like it\).*has no date"),
        (ROWS.assign(date=["2025-03-04", "03/04/2025", "2025-03-04"]), {}, '"03/04/2025".*to_datetime'),
        (ROWS.drop(columns="area"), {}, 'no "area" column'),
        (ROWS.drop(columns="date"), {}, 'no "date" column'),
        (ROWS, {"count": "cuont"}, 'did you mean "count"'),
        (ROWS, {"strata": "sex"}, 'no column "sex"'),
        (ROWS, {"start": "2026-01-01"}, "leave no row"),
        ([[1]], {}, "DataFrame is needed"),
    ],
)
def test_faulty_rows_are_refused(frame, options, message):
    with pytest.raises(InputError, match=message):
        placed(frame, **options)


def ages(**counts):
    return pd.concat([ROWS.assign(age=age, count=ROWS["count"] * times) for age, times in counts.items()])


@pytest.mark.parametrize(
    ("frame", "doubt"),
    [
        (ROWS.rename(columns={"count": "sick"}), 'if "sick" holds counts'),
        (pd.concat([ROWS, ROWS]), "3 rows with the area and date of an earlier one"),
        (ROWS.assign(disease=["mumps", "flu", "flu"]), 'disease "mumps", "flu", which were added'),
        (ages(young=1, old=2, everyone=3), 'age "everyone" seem to sum the others'),
        (ROWS.drop(columns="count").assign(case_id=["a", "b", "a"]), 'repeats case_id "a"'),
        (ROWS.assign(id=["a", "b", "c"], replaces=[None, None, "a"]), '"replaces" was not read'),
        (ROWS.assign(count=[4, -99, 2]), "such as -99"),
        (ROWS.assign(date=["2025-03-04", "2015-03-03", "2025-03-04"]), "no row between 2015-03-03 and 2025-03-04"),
    ],
)
def test_doubtful_rows_are_told(frame, doubt):
    [warning] = placed(frame).warnings
    assert doubt in warning


def test_a_result_names_the_columns_that_were_summed_over():
    result = scan(TOWN, ages(young=1, old=2).assign(state="X"), Settings(replicates=0, intensity_replicates=0))
    assert (result.total_cases, result.summed_over, result.warnings) == (21, ("age",), ())
