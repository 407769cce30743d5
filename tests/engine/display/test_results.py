"""Results as frames, figures and a notebook's cells."""

import copy
import pickle
import sys
from dataclasses import asdict, replace
from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pytest

from episcan.engine import Counts, InputError, Map, Result, Settings, scan
from episcan.engine.classical import FocusedSettings, GenericSettings, Totals, focused_test, generic_test
from episcan.engine.points import Points, PointSettings, scan_points

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NAMES = ["<script>alert(1)</script>", "東区 $x^$", "C", "D", "E"]
TOWN = Map(list("abcde"), [[x, 0] for x in range(5)], names=NAMES, population=[100] * 5)
CASES = np.full((10, 5), 2)
CASES[-2:, :2] = 20
START = date(2025, 1, 1)
QUICK = Settings(max_window=4, replicates=99, intensity_replicates=50)


@pytest.fixture(scope="module")
def result():
    return scan(TOWN, Counts(CASES, START, warnings=("<b>late</b>",)), QUICK)


def records(frame):
    if isinstance(frame, pl.DataFrame):
        return frame.to_dicts()
    days = {name: frame[name].dt.date for name in frame.select_dtypes("datetime")}
    return frame.assign(**days).astype(object).where(frame.notna(), None).to_dict("records")


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_the_tables_hold_the_results_values(result, library):
    top, f = result.clusters[0], result.intensity.f
    first = records(result.to_frame(library=library))[0]
    assert first == top.to_dict() | {"start": date(2025, 1, 9), "end": date(2025, 1, 10)}
    areas = records(result.to_frame("areas", library=library))
    assert [(each["area"], each["name"], each["cluster"]) for each in areas][1:3] == [
        ("b", NAMES[1], 1),
        ("c", "C", None),
    ]
    assert [each["p_value"] for each in areas] == [top.p_value] * 2 + [None] * 3
    assert [each["f"] for each in areas] == f.max(axis=0).tolist()
    cells = {(each["period"], each["area"]): each for each in records(result.to_frame("intensity", library=library))}
    assert len(cells) == 20
    assert cells[date(2025, 1, 9), "b"]["alarm"] == result.intensity.alarm[2, 1] > 0.9
    assert cells[date(2025, 1, 10), "a"]["f"] == f[3, 0] > 0.9


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_a_result_with_nothing_in_it_gives_the_same_columns(result, library):
    flat = scan(TOWN, Counts(np.full((10, 5), 2), START), replace(QUICK, replicates=0, intensity_replicates=0))
    empty, full = flat.to_frame(library=library), result.to_frame(library=library)
    assert (len(empty), list(empty.columns)) == (0, list(full.columns))
    assert library == "pandas" or empty.schema == full.schema
    assert {(each["cluster"], each["f"]) for each in records(flat.to_frame("areas", library=library))} == {(None, None)}
    assert "No zone has enough cases" in flat._repr_html_()
    with pytest.raises(InputError, match="intensity_replicates"):
        flat.to_frame("intensity")


def test_the_library_defaults_to_that_of_the_counts(result, monkeypatch):
    of_polars = scan(TOWN, Counts(pl.DataFrame(CASES), START), QUICK)
    assert isinstance(of_polars.to_frame(), pl.DataFrame)
    assert isinstance(result.to_frame(), pd.DataFrame)
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert isinstance(result.to_frame(), pl.DataFrame)
    for options, message in (({"library": "pandas"}, "not installed"), ({"table": "zones"}, '"clusters", "areas"')):
        with pytest.raises(InputError, match=message):
            result.to_frame(**options)


@pytest.mark.slow
def test_a_cell_has_the_figure_and_escapes_the_users_text(result):
    html = result._repr_html_()
    assert "data:image/png;base64,iVBOR" in html
    assert "&lt;script&gt;" in html
    assert "&lt;b&gt;late" in html
    assert "<script" not in html
    assert "Likely onset: 9 Jan 2025" in html


def test_without_matplotlib_a_cell_keeps_its_table(result, monkeypatch):
    monkeypatch.delitem(sys.modules, "episcan.engine.display.figure", raising=False)
    monkeypatch.setitem(sys.modules, "matplotlib.axes", None)
    html = result._repr_html_()
    assert "<img" not in html
    assert "<td>80</td>" in html
    assert "episcan[plot]" in html


@pytest.mark.slow
def test_the_figure_shows_f_on_polygons_and_the_alarm_function(result):
    def square(lon):
        return {"type": "Polygon", "coordinates": [[[lon, 0], [lon + 1, 0], [lon + 1, 1], [lon, 1], [lon, 0]]]}

    backwards = Map(list("edcba"), [[0.5, x + 0.5] for x in range(5)], True, shapes=[None, *map(square, range(1, 5))])
    where, *others = result.plot(backwards).axes
    darkness = 3 - where.collections[0].get_facecolors()[:, :3].sum(axis=1)
    assert (darkness > 1).tolist() == [False, False, True, True]
    bars = {bar.get_center()[0]: bar.get_height() for bar in others[-1].patches}
    assert [bars[slot] for slot in sorted(bars)] == result.intensity.alarm[:, :2].mean(axis=1).tolist()
    with pytest.raises(InputError, match="not on this map"):
        result.plot(Map(["z"], [[0, 0]]))


def test_a_saved_result_holds_no_map_and_still_gives_tables(result):
    assert set(vars(copy.copy(result))) == set(asdict(result))
    for saved in (pickle.loads(pickle.dumps(result)), Result.from_dict(result.to_dict())):
        assert saved.to_dict() == result.to_dict()
        assert saved.to_frame("areas")["cluster"].count() == 2
        assert "plot(map)" in saved._repr_html_()


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_investigations_give_tables(library):
    totals = Totals(TOWN, CASES.sum(axis=0))
    focused = focused_test(totals, Map(["Works"], [[0, 1]]), FocusedSettings(test="stone", replicates=19))
    assert records(focused.to_frame(library=library)) == focused.to_dict()["sites"]
    generic = generic_test(totals, GenericSettings(test="besag-newell", k=50, replicates=19))
    circle = records(generic.to_frame(library=library))[0]
    assert (circle["areas"], (circle["x"], circle["y"])) == (
        list(generic.circles[0].areas),
        generic.circles[0].location,
    )
    people = Points([(0, 0), (0, 1), (5, 5), (6, 5), (9, 1)], case=[1, 1, 0, 0, 0])
    points = scan_points(people, PointSettings(replicates=19, intensity_replicates=20))
    assert [each["cluster"] for each in records(points.to_frame("points", library=library))] == [1, 1, None, None, None]
    assert records(points.to_frame(library=library))[0]["areas"] == ["1", "2"]
