"""`episcan investigate points`, `focused` and `generic`."""

import json
import subprocess
import sys

import pytest

from episcan.daemon.cli.investigate import app
from episcan.engine.errors import InputError
from tests import town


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


def test_the_installed_command_tests_each_site_in_order(episcan, new_york, data):
    done = episcan("investigate", "focused", *new_york, "--sites", data / "ny-leukemia/sites.csv", "--json")
    result = json.loads(done.stdout)
    assert [site["name"] for site in result["sites"]][:3] == ["Monarch Chemicals", "IBM Endicott", "Singer"]
    assert round(result["sites"][2]["p_value"], 3) == 0.007
    assert result["combined"]["p_value"] < 0.001
    assert result["total_cases"] == 592
    assert "picked after seeing the cluster" in done.stderr
    assert "picked after seeing the cluster" in result["warnings"][0]


def test_help_does_not_start_numba():
    code = "import sys, episcan.daemon.cli.investigate; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_generic_says_that_circles_are_exploratory(investigate, new_york):
    text = investigate("generic", *new_york, "--test", "besag-newell")
    assert "31 of 790 circles flagged at 0.05" in text
    assert "Single circles are exploratory" in text
    result = investigate("generic", *new_york, "--test", "gam", "--radii", "1,2", "--replicates", 0, "--json")
    assert {circle["radius"] for circle in result["circles"]} == {1, 2}
    assert result["p_value"] is None
    assert "exploratory" in result["warnings"][0]


@pytest.mark.parametrize(("name", "points", "cases"), [("humberside", 203, 62), ("chorley", 1036, 58)])
@pytest.mark.parametrize("method", ["circular", "vbscan"])
def test_public_points_run_as_they_are(investigate, data, name, points, cases, method):
    quick = ("--replicates", 49, "--intensity-replicates", 50)
    result = investigate("points", data / name / "points.csv", "--method", method, *quick, "--json")
    assert (result["total_points"], result["total_cases"]) == (points, cases)
    assert len(result["intensity"]["q"]) == points
    assert sum(result["intensity"]["probability"]) == pytest.approx(cases)
    assert result["clusters"][0]["observed"] > result["clusters"][0]["expected"]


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
