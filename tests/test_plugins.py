"""A model, zone family, detector, message format or notifier is one new file, and nothing else changes.

The files are those of `tests/toys`. They are laid over a tree of links to the source, which the installed command runs.
"""

import ast
import json
import math
import os
import re

import pytest

from episcan.engine.plugins import Plugins
from tests import town
from tests.checkout import PACKAGES, ROOT
from tests.servers import toml, untimed

KINDS = ("engine.models", "engine.zones", "engine.detectors", "connectors.notifiers", "connectors.messages.formats")
TOYS = town.SCAN | {"model": "flat", "zones": "streets"}
STREET = ["04", "05", "06", "07"]  # no circle holds these alone
REPORTS = town.baseline() + town.outbreak(areas=STREET)


def overlay(source, extra, target):
    """Links to all that `source` holds, and to what `extra` adds."""
    if not (source.is_dir() and extra.is_dir()):
        return target.symlink_to(source if source.exists() else extra)
    target.mkdir()
    for name in {each.name for folder in (source, extra) for each in folder.iterdir()} - {"__pycache__"}:
        overlay(source / name, extra / name, target / name)


@pytest.fixture(scope="module")
def with_toys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("toys") / "episcan"
    folder.mkdir()
    for package in PACKAGES:
        overlay(ROOT / package, ROOT / "tests" / "toys" / package, folder / package)
    return os.environ | {"PYTHONPATH": str(folder.parent)}


@pytest.fixture
def run(episcan, with_toys, tmp_path):
    """A command on the town's files, with keys as flags."""
    files = {"areas": town.write_map(tmp_path), "counts": town.write_counts(tmp_path, REPORTS)}

    def command(name, keys, *more, code=0):
        flags = (f"--{key.replace('_', '-')}={value}" for key, value in (files | keys).items())
        return episcan(name, *flags, *more, code=code, env=with_toys)

    return command


def test_scan(run, tmp_path):
    result = json.loads(run("scan", TOYS, "--json", "--report", tmp_path / "page.html").stdout)
    top, total = result["clusters"][0], sum(each["count"] for each in REPORTS)
    assert (top["areas"], top["start"], top["observed"]) == (STREET, town.day(19), 50)
    expected = total * len(STREET) / (len(town.AREAS) * town.DAYS)
    assert top["expected"] == pytest.approx(expected)
    llr = 50 * math.log(50 / expected) + (total - 50) * math.log((total - 50) / (total - expected))
    assert top["llr"] == pytest.approx(llr)
    assert top["p_monte_carlo"] == 1 / 200
    assert "Ward 07" in (tmp_path / "page.html").read_text()


def test_a_toy_refuses_what_does_not_suit_it(run):
    assert 'model "flat" takes a plain search' in run("scan", TOYS | {"adjust": "time"}, code=2).stderr


@pytest.mark.parametrize("keys", [TOYS, {"detector": "spike", "max_window": 3, "intensity_replicates": 50}])
def test_replay(run, keys):
    looks = map(json.loads, run("replay", keys | {"from": town.day(16)}, "--json").stdout.splitlines())
    [alert] = [alert for look in looks for alert in look["alerts"]]
    assert (alert["event"], alert["cluster"]["end"]) == ("opened", town.day(19))
    assert set(STREET[1:3]) <= set(alert["cluster"]["areas"])


def test_the_service(run, daemon, topics, with_toys, tmp_path):
    notifier = {"notifiers.desk": {"type": "folder", "path": tmp_path}}
    service = daemon(town.tables(tmp_path, analysis=TOYS, kafka=topics.settings, **notifier), env=with_toys)
    service.post("reports", town.baseline())
    service.settled("fever")
    assert service.get("signals") == []

    bars = ["|{stream}|{area}|{date}|{count}".format(**each).encode() for each in town.outbreak(areas=STREET)]
    topics.produce([b"|fever|04", *bars], partition=0)
    result = service.settled("fever", accepted=len(REPORTS))
    assert untimed(result) == untimed(json.loads(run("scan", TOYS, "--json").stdout))
    assert [each["detail"] for each in service.get("rejected")] == ["a message of bars has four fields"]

    [signal] = service.get("signals")
    assert signal["cluster"]["areas"] == STREET
    service.until((tmp_path / "1.alert").exists)
    assert json.loads((tmp_path / "1.alert").read_text())["signal"] == signal["id"]
    assert "Ward 07" in service.http.get(f"/signals/{signal['id']}").raise_for_status().text


def test_a_toy_notifiers_keys_are_checked(episcan, with_toys, tmp_path):
    settings = tmp_path / "episcan.toml"
    settings.write_text(toml(town.tables(tmp_path) | {"notifiers.desk": {"type": "folder", "paht": "."}}))
    assert 'did you mean "path"?' in episcan("check", settings, code=2, env=with_toys).stderr


def test_no_code_tests_a_plugins_name():
    names = {name for kind in KINDS for name in Plugins(f"episcan.{kind}")}
    found = []
    for path in (path for package in PACKAGES for path in (ROOT / package).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Compare | ast.MatchValue):
                parts = [each.value for each in ast.walk(node) if isinstance(each, ast.Constant)]
                # Two other settings share a word with a plugin: the `method` of a scan of points, and `log_format`.
                if names.intersection(parts) and not re.search("method|log_format", ast.unparse(node)):
                    found.append(f"{path.relative_to(ROOT)}:{node.lineno}: {ast.unparse(node)}")
    assert found == []
