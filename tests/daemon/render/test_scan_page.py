"""`episcan scan --report`, opened in a browser."""

import csv
import io
import json
import struct
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from benchmarks.pages import PAGES, scan_flags
from episcan.daemon.render.scan_page import write_scan
from episcan.engine import Counts, Map, Settings, scan
from episcan.engine.result import Curve
from tests.browser import DESKTOP, PHONE, drawn

GRID = Map([f"{n:02d}" for n in range(25)], [(n % 5, n // 5) for n in range(25)], population=[1000] * 25)
QUICK = {"replicates": 99, "intensity_replicates": 100}

# Text that is too small or lies off its figure, and controls with no name.
FLAWS = """() => {
  const flaws = [];
  for (const text of document.querySelectorAll(".plot text")) {
    const box = text.getBoundingClientRect(), frame = text.closest(".plot").getBoundingClientRect();
    const outside = box.left < frame.left - 2 || box.right > frame.right + 2 || box.bottom > frame.bottom + 2;
    if (box.height < 11 || outside || /NaN|undefined/.test(text.textContent)) flaws.push(text.textContent);
  }
  for (const control of document.querySelectorAll("button, a, input, [tabindex='0']")) {
    if (!(control.ariaLabel || control.textContent.trim() || control.labels?.length)) flaws.push(control.outerHTML);
  }
  if (document.documentElement.scrollWidth > innerWidth) flaws.push("the page scrolls sideways");
  return flaws;
}"""


def outbreak(periods=12, **more):
    cases = np.full((periods, 25), 4)
    cases[-3:, [0, 1, 5, 6]] += 8
    return Counts(cases, date(2024, 1, 1), **more)


@pytest.fixture
def show(page, tmp_path):
    def opened(map, counts, result):
        write_scan(tmp_path / "report.html", map, counts, result)
        page.goto((tmp_path / "report.html").as_uri())
        drawn(page)
        assert page.evaluate(FLAWS) == []

    return opened


def shaded(page, figure):
    """How many shapes have each colour."""
    paths = page.locator(f"[data-figure={figure}] [data-shade]")
    return paths.evaluate_all("all => all.map(each => each.getAttribute('d').split('M').length - 1)")


def table(data):
    return list(csv.DictReader(io.StringIO(data.decode("utf-8-sig"))))


@pytest.mark.parametrize("name", [*PAGES, "suburb", "nation"])
def test_real_sizes_fit_a_desktop_and_a_phone(episcan, request, invented, page, download, tmp_path, name):
    if name in PAGES:
        flags = scan_flags(request.getfixturevalue("data"), name, replicates=99, intensity_replicates=30)
    else:
        flags = [f"--{kind}={invented(name) / kind}.csv" for kind in ("areas", "counts")]
        flags += ["--max-window=7", "--max-population=0.1", "--replicates=99", "--intensity-replicates=30"]
    cluster = json.loads(episcan("scan", *flags, "--json", "--report", tmp_path / "out.html").stdout)["clusters"][0]
    for size in (PHONE, DESKTOP):
        page.set_viewport_size(size)
        page.goto((tmp_path / "out.html").as_uri())
        drawn(page)
        assert page.evaluate(FLAWS) == []
    assert page.locator(".badge").inner_text() == (
        "Not significant" if name in ("nyc-fever", "suburb") else "Significant"
    )
    assert sum(shaded(page, "map")) >= len(cluster["areas"])

    rows = [row for row in table(download(page.get_by_role("link", name="Areas, CSV"))) if row["in_cluster"] == "true"]
    assert {row["area"] for row in rows} == set(cluster["areas"])
    assert sum(int(row["observed"]) for row in rows) == cluster["observed"]
    assert sum(float(row["expected"]) for row in rows) == pytest.approx(cluster["expected"])


def test_the_keyboard_alone_works_every_view(page, show):
    counts = outbreak()
    result = scan(GRID, counts, Settings(max_window=6, **QUICK))
    show(GRID, counts, result)

    def tab_to(selector):
        for _ in range(40):
            page.keyboard.press("Tab")
            if page.evaluate("selector => document.activeElement.matches(selector)", selector):
                return
        pytest.fail(f"Tab does not reach {selector}")

    def classes(values, top=1):
        return np.bincount(
            np.searchsorted(np.array([0.01, 0.1, 0.25, 0.5, 0.75]) * top, values, "right").ravel(), minlength=6
        ).tolist()

    tab_to("[data-figure=map] .plot")
    page.keyboard.press("+")
    assert page.locator("[data-figure=map] .tip").inner_text().startswith("12\n")
    for key in ["ArrowLeft", "ArrowDown"] * 20:
        page.keyboard.press(key)
    (
        page.keyboard.press("ArrowUp"),
        page.keyboard.press("ArrowRight"),
        page.keyboard.press("ArrowUp"),
        page.keyboard.press("ArrowRight"),
    )
    assert page.locator("[data-figure=map] .tip").inner_text().startswith("00\n")  # north is up

    tab_to("#period")
    for period in reversed(range(6)):
        assert shaded(page, "map") == classes(result.intensity.f[period])[1:]
        assert page.locator("#period-name").inner_text() == f"{7 + period} Jan 2024"
        page.keyboard.press("ArrowLeft")

    tab_to("[data-figure=series] .plot")
    page.keyboard.press("End")
    assert (
        page.locator("[data-figure=series] .tip").inner_text().splitlines()[1]
        == "Inside the cluster: 48, expected 17.3"
    )

    listed = [GRID.position[area] for area in page.locator("#areas tbody th").all_inner_texts()]
    assert shaded(page, "alarm") == classes(result.intensity.alarm[:, listed])
    tab_to("[name=weighting]")
    page.keyboard.press("ArrowRight")
    assert shaded(page, "f") == classes(result.intensity.f_weighted[:, listed], 0.5)
    assert shaded(page, "alarm") == classes(result.intensity.alarm_weighted[:, listed], 0.5)

    tab_to("#areas [data-sort]")
    for falling in (False, True):
        page.keyboard.press("Enter")
        assert page.locator("#areas tbody th").all_inner_texts() == sorted(
            (GRID.areas[n] for n in listed), reverse=falling
        )


def test_downloads_hold_the_results_own_numbers(page, show, download):
    counts = outbreak()
    result = scan(GRID, counts, Settings(max_window=6, **QUICK))
    show(GRID, counts, result)

    f = np.zeros_like(result.intensity.f)
    for row in table(download(page.get_by_role("link", name="F and alarm functions"))):
        f[result.intensity.periods.index(date.fromisoformat(row["period"])), GRID.position[row["area"]]] = row["f"]
    assert f == pytest.approx(result.intensity.f)
    rows = table(download(page.get_by_role("link", name="Cases over time")))
    assert [int(row["observed_inside"]) for row in rows] == [16] * 9 + [48] * 3
    features = json.loads(download(page.get_by_role("link", name="GeoJSON")))["features"]
    assert {each["properties"]["area"]: each["geometry"]["coordinates"] for each in features}["05"] == [0, 1]

    image = download(page.locator("[data-figure=map] [data-png]"))
    assert struct.unpack(">I", image[16:20])[0] > 2 * page.locator("[data-figure=map] .plot").bounding_box()["width"]
    darkest = """async (bytes) => {
      const image = await createImageBitmap(new Blob([new Uint8Array(bytes)]));
      const pen = new OffscreenCanvas(image.width, image.height).getContext("2d");
      pen.drawImage(image, 0, 0);
      const pixels = new Uint32Array(pen.getImageData(0, 0, image.width, image.height).data.buffer);
      return pixels.filter((each) => each === 0xff27119c).length / pixels.length;
    }"""
    assert 0.03 < page.evaluate(darkest, list(image)) < 4 / 25


@pytest.mark.parametrize(
    ("p_value", "label"), [(0.05, "Significant"), (0.051, "Not significant"), (None, "Not tested")]
)
def test_a_cluster_is_in_colour_only_if_significant_however_high_its_f(page, show, p_value, label):
    counts = outbreak()
    result = scan(GRID, counts, Settings(max_window=6, max_clusters=1, **QUICK))
    assert result.intensity.f.max() > 0.9
    show(GRID, counts, replace(result, clusters=(replace(result.clusters[0], p_value=p_value),)))
    assert page.locator(".badge").inner_text() == label
    fills = page.locator(".plot [fill^='#']").evaluate_all("all => all.map(each => each.getAttribute('fill'))")
    colourful = max(np.ptp(list(bytes.fromhex(fill[1:]))) for fill in fills if len(fill) == 7) > 40
    assert colourful == (label == "Significant")

    for figure in ("f", "alarm"):  # each step is darker than the last, so no reader needs hue
        steps = page.locator(f"[data-figure={figure}] [data-shade]").evaluate_all(
            "all => all.map(each => each.getAttribute('fill'))"
        )
        light = [(np.array(list(bytes.fromhex(fill[1:]))) / 255) ** 2.2 @ [0.2126, 0.7152, 0.0722] for fill in steps]
        assert (np.diff(light) < -0.03).all()


def test_choosing_a_pareto_point_shows_its_zone(page, show):
    counts = outbreak()
    result = scan(GRID, counts, Settings(max_window=6, **QUICK))
    best = replace(result.clusters[0], regularity=0.6)
    zones = (best, replace(best, center="24", areas=("24",), llr=best.llr / 3, regularity=1.0))
    curves = (Curve("p_value", 0.05, (9.0, 7.0, 6.0), (0.1, 0.5, 1.0)),)
    show(GRID, counts, replace(result, pareto=zones, curves=curves))
    assert page.locator("[data-curve]").get_attribute("data-curve") == "p 0.05"

    def box(name):
        return page.locator(f"[data-outline={name}]").bounding_box()

    page.locator("[data-point='1']").click()
    assert page.locator("#chosen span").inner_text().startswith("24: ")
    assert box("chosen")["x"] > box("main")["x"] + box("main")["width"]
    page.keyboard.press("ArrowRight")
    assert box("chosen") == pytest.approx(box("main"), abs=5)
    page.get_by_role("button", name="Clear").click()
    assert page.locator("[data-outline=chosen]").count() == 0


@pytest.mark.parametrize(
    ("counts", "settings", "figures"),
    [
        (outbreak(), {"search": "spatial"}, "map series"),
        (outbreak(), {"zones": "disaggregated", "max_window": 4}, "map front onset series f alarm"),
        (outbreak(1), {"search": "spatial"}, "map"),
        (outbreak(60, period="week"), {"search": "retrospective", "max_window": 4}, "map series onset f alarm"),
        (outbreak(period="year"), {"max_window": 1}, "map series onset f alarm"),
        (outbreak(40), {"model": "expectation", "max_window": 5}, "map series onset f alarm"),
        (outbreak(period="month"), {"replicates": 0, "intensity_replicates": 0}, "map series"),
        (Counts(np.zeros((5, 25)), date(2024, 1, 1)), {}, "map series"),
    ],
)
def test_each_kind_of_analysis_gets_the_views_that_mean_something(page, show, counts, settings, figures):
    page.set_viewport_size(PHONE)
    show(GRID, counts, scan(GRID, counts, Settings(**QUICK | settings)))
    assert page.locator("[data-figure]").evaluate_all("all => all.map(each => each.dataset.figure)") == figures.split()
    assert "counts have changed" not in page.locator("main").inner_text()
