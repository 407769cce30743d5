"""`episcan investigate points`, `focused` and `generic`."""

import json
import math
import re
import subprocess
import sys

import pytest

from episcan.daemon.cli.investigate import app
from episcan.engine.errors import InputError
from tests import town
from tests.invented import REGIONS, read_table, write_points


@pytest.fixture
def investigate(capsys):
    """Run the command in this process, which spares each test from loading the kernels again."""

    def run(*arguments):
        app(args=list(map(str, arguments)), standalone_mode=False)
        out = capsys.readouterr().out
        return json.loads(out) if "--json" in arguments else out

    return run


@pytest.fixture
def new_york(data):
    return "--areas", data / "ny-leukemia/areas.csv", "--counts", data / "ny-leukemia/counts.csv"


@pytest.fixture
def sites(tmp_path):
    (tmp_path / "sites.csv").write_text("name,x,y\nWorks,0.5,0.5\nFarm,3,2.5\n")
    return tmp_path / "sites.csv"


@pytest.fixture
def village(invented):
    return "--areas", invented("village") / "areas.csv", "--counts", invented("village") / "counts.csv"


@pytest.fixture
def mill(tmp_path):
    """Two harmless sites, and between them one at the centre of the village's main outbreak."""
    outbreak = REGIONS["village"].outbreaks[0]
    (tmp_path / "sites.csv").write_text(f"name,x,y\nQuarry,10,90\nMill,{outbreak.x},{outbreak.y}\nDump,90,10\n")
    return tmp_path / "sites.csv"


def total(path, column):
    return sum(int(row[column]) for row in read_table(path))


def test_the_installed_command_tests_each_site_in_order(episcan, village, mill):
    done = episcan("investigate", "focused", *village, "--sites", mill, "--json")
    result = json.loads(done.stdout)
    found = [(site["name"], site["p_value"] < 0.01) for site in result["sites"]]
    assert found == [("Quarry", False), ("Mill", True), ("Dump", False)]
    assert result["total_cases"] == total(village[3], "count")
    assert "picked after seeing the cluster" in done.stderr
    assert "picked after seeing the cluster" in result["warnings"][0]


def test_the_new_york_sites_have_their_published_scores(episcan, new_york, data):
    done = episcan("investigate", "focused", *new_york, "--sites", data / "ny-leukemia/sites.csv", "--json")
    result = json.loads(done.stdout)
    assert [site["name"] for site in result["sites"]][:3] == ["Monarch Chemicals", "IBM Endicott", "Singer"]
    assert round(result["sites"][2]["p_value"], 3) == 0.007
    assert result["combined"]["p_value"] < 0.001
    assert result["total_cases"] == 592
    assert "picked after seeing the cluster" in done.stderr
    assert "picked after seeing the cluster" in result["warnings"][0]


@pytest.mark.slow
def test_help_does_not_start_numba():
    code = "import sys, episcan.daemon.cli.investigate; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_generic_flags_the_published_circles_of_new_york(investigate, new_york):
    assert "31 of 790 circles flagged at 0.05" in investigate("generic", *new_york, "--test", "besag-newell")


def test_generic_says_that_circles_are_exploratory(investigate, village):
    text = investigate("generic", *village, "--test", "besag-newell")
    result = investigate("generic", *village, "--test", "besag-newell", "--json")
    assert f"{len(result['circles'])} of {result['tested']} circles flagged at 0.05" in text
    assert "Single circles are exploratory" in text
    result = investigate("generic", *village, "--test", "gam", "--radii", "5,10", "--replicates", 0, "--json")
    assert {circle["radius"] for circle in result["circles"]} == {5, 10}
    assert result["p_value"] is None
    assert "exploratory" in result["warnings"][0]


def check_points(investigate, path, method, points, cases):
    quick = ("--replicates", 49, "--intensity-replicates", 50)
    result = investigate("points", path, "--method", method, *quick, "--json")
    assert (result["total_points"], result["total_cases"]) == (points, cases)
    assert len(result["intensity"]["q"]) == points
    assert sum(result["intensity"]["probability"]) == pytest.approx(cases)
    assert result["clusters"][0]["observed"] > result["clusters"][0]["expected"]


@pytest.mark.parametrize("method", ["circular", "vbscan"])
def test_invented_points_run_as_they_are(investigate, invented, tmp_path, method):
    cases, controls = (total(invented("village") / "counts.csv", column) for column in ("count", "controls"))
    check_points(investigate, write_points(invented("village"), tmp_path), method, cases + controls, cases)


@pytest.mark.parametrize(("name", "points", "cases"), [("humberside", 203, 62), ("chorley", 1036, 58)])
@pytest.mark.parametrize("method", ["circular", "vbscan"])
def test_public_points_run_as_they_are(investigate, data, name, points, cases, method):
    check_points(investigate, data / name / "points.csv", method, points, cases)


def test_the_village_cluster_lies_by_the_mill(investigate, invented, tmp_path, mill):
    points = ("--points", write_points(invented("village"), tmp_path))
    outbreak = REGIONS["village"].outbreaks[0]
    x, y = map(float, re.search(r"([\d.]+), ([\d.]+)", investigate("points", *points).splitlines()[5]).groups())
    assert math.dist((x, y), (outbreak.x, outbreak.y)) < outbreak.reach * outbreak.stretch
    site = investigate("focused", *points, "--sites", mill, "--json")["sites"][1]
    assert site["p_value"] == site["p_monte_carlo"] < 0.05


def test_the_chorley_cluster_lies_by_the_incinerator(investigate, data):
    points = ("--points", data / "chorley/points.csv")
    assert "355.6, 414.1" in investigate("points", *points).splitlines()[5]
    [site] = investigate("focused", *points, "--sites", data / "chorley/sites.csv", "--json")["sites"]
    assert site["p_value"] == site["p_monte_carlo"] < 0.05


def test_fractions_keep_their_dates_and_strata(investigate, tmp_path, sites):
    rows = ["00,2024-01-01,F,0.4", "00,2024-01-02,M,2.3", "01,2024-01-03,M,0.3", "15,2024-01-03,X,0.4"]
    (tmp_path / "counts.csv").write_text("\n".join(["area,date,sex,count", *rows]))
    files = ("--areas", town.write_map(tmp_path), "--counts", tmp_path / "counts.csv", "--strata", "sex")
    result = investigate("focused", *files, "--sites", sites, "--start", "2024-01-02", "--test", "stone", "--json")
    assert (result["start"], result["total_cases"], result["sites"][0]["observed"]) == ("2024-01-02", 3, 2.6)
    assert "left out 1 row with 0.4 cases" in result["warnings"][0]


def test_stored_counts_give_what_the_same_files_give(investigate, daemon, tmp_path, sites):
    service, reports = daemon(town.tables(tmp_path, analysis={"replicates": 0})), town.baseline() + town.outbreak()
    service.post("reports", reports)
    service.until(lambda: service.get("streams/fever")["total_cases"] == 840)
    stored = ("--config", service.settings, "--stream", "fever")
    files = ("--areas", tmp_path / "areas.csv", "--counts", town.write_counts(tmp_path, reports))

    focused = ("focused", "--sites", sites)
    for command in (focused, (*focused, "--baseline", 14), ("generic", "--test", "gam", "--radii", 1)):
        command += ("--start", town.day(18), "--end", town.day(19), "--json")
        found, wanted = investigate(*command, *stored), investigate(*command, *files)
        assert found | {"warnings": []} == wanted | {"warnings": []}
        assert (found["start"], found["total_cases"]) == (town.day(18), 120)
        assert any("void if its source was picked after" in each for each in found["warnings"])
        assert found.get("sites", [found])[0]["p_value"] < 0.01
    with pytest.raises(InputError, match='did you mean "fever"'):
        investigate("generic", "--config", service.settings, "--stream", "fevre")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["points"], "give one file of points"),
        (["points", "p.csv", "--report", "p.csv"], "one of the input files"),
        (["generic"], "give the cases with"),
        (["generic", "--stream", "fever"], "both --config and --stream"),
        (["generic", "--points", "p.csv", "--start", "2024"], "--start has no use with --points"),
        (["generic", "--counts", "c.csv", "--baseline", "3"], "before --start"),
        (["generic", "--test", "gum"], 'did you mean "gam"'),
    ],
)
def test_mistakes_are_explained(investigate, arguments, message):
    with pytest.raises(InputError, match=message):
        investigate(*arguments)
