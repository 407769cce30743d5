"""Irregular zones through the installed command and the service."""

import json
import os

from episcan.connectors.files import Files
from episcan.engine import Settings, scan
from tests import town
from tests.servers import untimed


def test_each_other_family_opens_a_signal_and_settles_to_the_scan(daemon, tmp_path):
    keys = town.SCAN | {"replicates": 49, "intensity_replicates": 20, "max_areas": 6}
    families, tables = ("multiselective", "disaggregated", "elliptic", "flexible"), town.tables(tmp_path)
    common, files = tables.pop("analyses.fever") | keys, town.river_map(tmp_path)
    tables |= {"maps.town": files} | {f"analyses.{zones}": common | {"zones": zones} for zones in families}
    service = daemon(tables)
    before, after = town.baseline(), town.baseline([20]) + town.outbreak(20, count=20)
    service.post("reports", before)
    for zones in families:
        service.settled(zones)
    assert service.get("signals") == []

    service.post("reports", after)  # a new period, so that each scanner has to drop what it kept
    dataset = Files(**files, counts=town.write_counts(tmp_path, before + after)).read()
    for zones in families:
        result = service.settled(zones)
        wanted = scan(dataset.map, dataset.counts(town.DAYS)[0], Settings(**keys, zones=zones))
        assert untimed(result) == untimed(wanted.to_dict()), zones
        assert result["settings"]["search"] == "prospective" and result["clusters"][0]["p_value"] < 0.01, zones
        [signal] = [each for each in service.get("signals") if each["analysis"] == zones]
        assert (signal["status"], signal["cluster"]) == ("open", result["clusters"][0]), zones
        assert sorted(each["area"] for each in signal["core"] if each["f"] >= 0.5) == town.CORNER, zones
        assert signal["onset"]["likely"] == town.day(20), zones


def test_reports_along_a_reinforced_river_open_one_signal(daemon, tmp_path):
    tables = town.tables(tmp_path, analysis={"zones": "genetic", "replicates": 49, "intensity_replicates": 20})
    tables["maps.town"] = town.river_map(tmp_path) | {"scenario": tmp_path / "scenarios.toml", "scenario_name": "river"}
    service = daemon(tables)
    service.post("reports", town.baseline())
    service.settled("fever")
    assert service.get("signals") == []

    service.post("reports", town.outbreak(count=20, areas=town.BANKS))
    result = service.settled("fever")
    assert sorted(result["clusters"][0]["areas"]) == sorted(result["pareto"][0]["areas"]) == town.BANKS
    assert result["curves"][0]["level"] == 0.05
    [signal] = service.get("signals")
    assert sorted(each["area"] for each in signal["core"]) == town.BANKS
    assert signal["onset"]["likely"] == town.day(19)


def test_check_refuses_genetic_zones_without_adjacency_and_starts_no_numba(episcan, tmp_path):
    settings, areas = tmp_path / "episcan.toml", town.write_map(tmp_path).name
    text = '[streams.fever]\nmap = "town"\n[analyses.fever]\nstream = "fever"\nzones = "genetic"\n'
    settings.write_text(f'{text}[maps.town]\nareas = "{areas}"\n')
    assert 'analyses.fever: zones "genetic" needs to know which' in episcan("check", settings, code=2).stderr

    town.river_map(tmp_path)
    more = 'adjacency = "adjacency.csv"\nscenario = "scenarios.toml"\nscenario_name = "road"\n'
    settings.write_text(settings.read_text() + more)
    imports = episcan("check", settings, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}).stderr
    assert "engine.scenarios.compare" in imports and "numba" not in imports


def test_investigate_scenarios(episcan, tmp_path):
    counts = town.write_counts(tmp_path, town.baseline() + town.outbreak(count=20, areas=town.BANKS))
    files = town.river_map(tmp_path) | {"counts": counts, "scenarios": tmp_path / "scenarios.toml"}
    command = [
        "investigate",
        "scenarios",
        *(f"--{key}={path}" for key, path in files.items()),
        "--max-window=2",
        "--replicates=49",
    ]
    ranked = json.loads(episcan(*command, "--json").stdout)["scenarios"]
    assert ranked[0]["name"] == "river" and {each["name"] for each in ranked[1:]} == {"road", "unmodified"}
    assert set(ranked[0]["result"]["clusters"][0]["areas"]) >= set(town.BANKS)
    assert ranked[0]["mantel"]["r"] > 0.9 and ranked[0]["added"] > ranked[0]["removed"] == 0
    first = next(line.split() for line in episcan(*command).stdout.splitlines() if line.split()[:1] == ["1"])
    assert first[1] == "river"
