"""The pages of `episcan investigate`, in a browser."""

import numpy as np
import pytest

from episcan.daemon.cli.investigate import app
from episcan.daemon.render import investigation_pages as investigation
from episcan.daemon.render.geometry import Frame
from episcan.engine.errors import InputError
from episcan.engine.points import Points, PointSettings, scan_points
from tests import town
from tests.town import BANKS, river_map, write_counts

HOSTILE = "<script>alert(1)</script> & Sons"
QUICK = PointSettings(replicates=19, intensity_replicates=100)


@pytest.fixture
def show(page):
    """Open a file, and check that it fetches nothing else."""
    requests = []
    page.on("request", lambda request: requests.append(request.url))

    def visit(path):
        requests.clear()
        page.goto(path.as_uri())
        assert requests == [path.as_uri()]
        assert page.locator("script").count() == 0
        return page

    return visit


def test_each_address_lies_in_a_cell_of_its_own_intensity(show, tmp_path):
    random = np.random.default_rng(1)
    xy = random.integers(0, 30, (300, 2))
    case = random.random(300) < np.where(xy.max(axis=1) < 9, 0.6, 0.06)
    result = scan_points(Points(xy, case, names=[f"{HOSTILE} {i}" for i in range(300)]), QUICK)
    investigation.write_points(tmp_path / "page.html", result)
    page, at = show(tmp_path / "page.html"), result.points.addresses

    styles = page.locator("figure").first.evaluate(
        """(figure, spots) => spots.map(([x, y]) => [...figure.querySelectorAll(".cell")]
            .filter(cell => cell.isPointInFill(new DOMPoint(x, y))).map(cell => cell.classList[1]))""",
        Frame.around(at.map).place(at.map.coordinates[at.of_point]).tolist(),
    )
    levels = (result.intensity.f[0, :, None] >= [0.01, 0.1, 0.25, 0.5, 0.75]).sum(axis=1)
    assert styles == [[f"level-{level}"] for level in levels]
    assert len(set(levels)) > 3
    fills = (
        page.locator(".key")
        .first.locator("[class^=level]")
        .evaluate_all("all => all.map(e => getComputedStyle(e).fill)")
    )
    assert len(set(fills)) == 6
    assert page.locator("tbody td").nth(1).inner_text() == result.clusters[0].center


@pytest.mark.parametrize("xy", [[(5, 5)] * 4, [(0, 0), (0, 1), (0, 2), (0, 5)]], ids=["one address", "on a line"])
@pytest.mark.parametrize("settings", [QUICK, PointSettings(method="vbscan", replicates=0, intensity_replicates=0)])
def test_degenerate_points_still_have_a_map(show, tmp_path, xy, settings):
    investigation.write_points(tmp_path / "page.html", scan_points(Points(xy, [1, 1, 0, 0], geographic=True), settings))
    assert show(tmp_path / "page.html").locator("figure .cell").first.is_visible()


def test_the_classical_pages_draw_every_site_and_circle(show, tmp_path, capsys):
    (tmp_path / "sites.csv").write_text(f"name,x,y\n{HOSTILE},0.5,0.5\nFarm,3,2.5\n")
    rows = [f"{area},2024,{9 if area in town.CORNER else 1}" for area in town.AREAS]
    (tmp_path / "counts.csv").write_text("\n".join(["area,date,count", *rows]))
    files = ["--areas", town.write_map(tmp_path), "--counts", tmp_path / "counts.csv", "--report", tmp_path / "p.html"]

    app(list(map(str, ["focused", "--sites", tmp_path / "sites.csv", *files])), standalone_mode=False)
    page = show(tmp_path / "p.html")
    assert page.locator("tbody td").first.inner_text() == HOSTILE
    assert page.locator("figure > svg .site").count() == 2
    assert "picked after seeing the cluster" in page.locator(".notice").inner_text()

    app(list(map(str, ["generic", *files])), standalone_mode=False)
    page = show(tmp_path / "p.html")
    assert (flagged := page.locator("figure > svg .flagged").count()) > 0
    assert f"{flagged} of 16 circles flagged" in capsys.readouterr().out
    assert "exploratory" in page.locator("figcaption").inner_text()


def test_the_scenarios_page_ranks_them_and_draws_the_best(show, tmp_path):
    files = river_map(tmp_path) | {"scenarios": tmp_path / "scenarios.toml", "report": tmp_path / "p.html"}
    files["scenarios"].write_text(files["scenarios"].read_text() + 'cut = [["14", "15"]]\n')

    def report(reports, **more):
        flags = files | {"counts": write_counts(tmp_path, reports), "max-window": 2, "replicates": 49} | more
        app(["scenarios", *(f"--{key}={value}" for key, value in flags.items())], standalone_mode=False)
        return show(files["report"])

    page = report(town.baseline() + town.outbreak(count=20, areas=BANKS))
    assert page.locator("tbody tr").count() == 3
    name, links = page.locator("tbody td").all_inner_texts()[1:3]
    added, cut = (page.locator(f"figure > svg .{each}").get_attribute("d").count("M") for each in ("added", "cut"))
    assert (name, links, cut) == ("river", f"+{added} -1", 1)
    assert sorted(page.locator("figure > svg .member").all_text_contents()) == [f"Ward {each}" for each in BANKS]
    assert "show chance" not in page.locator(".heading").inner_text()

    page = report([each | {"count": 2} for each in town.baseline()])
    assert page.locator("figure h2").inner_text() == 'No cluster under scenario "unmodified"'
    assert "show chance" in page.locator(".heading").inner_text()
    with pytest.raises(InputError, match="one of the input files"):
        report(town.baseline(), report=files["scenarios"])
