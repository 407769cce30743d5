"""The sequential detectors, the reporting delay and the count of looks, in the running service."""

import json
import sqlite3
from contextlib import closing

from tests import town
from tests.servers import untimed


def test_sequential_analyses_alert_survive_a_restart_and_follow_corrections(daemon, tmp_path):
    keys = {"stream": "fever", "history": town.DAYS, "max_window": 6, "replicates": 199, "intensity_replicates": 50}
    analyses = {f"analyses.{name}": keys | {"detector": name} for name in ("cusum", "adaptive")}
    tables = town.tables(tmp_path, **analyses)
    del tables["analyses.fever"]
    service = daemon(tables)

    def results():
        return [untimed(service.settled(name)) for name in ("cusum", "adaptive")]

    service.post("reports", town.baseline())
    quiet = results()
    assert service.get("signals") == []

    service.post("reports", town.outbreak(18, 12) + town.outbreak(19, 12))
    for result in results():
        assert result["sequential"]["psi"][-1] > result["sequential"]["threshold"]
    signals = service.get("signals")
    assert sorted(each["analysis"] for each in signals) == ["adaptive", "cusum"]
    for signal in signals:
        assert sorted(each["area"] for each in signal["core"]) == town.CORNER
        assert signal["onset"]["likely"] == town.day(18)

    assert service.stop() == 0
    service.start()
    service.post("reports", town.outbreak(18, 0) + town.outbreak(19, 0))
    assert results() == quiet
    assert [each["status"] for each in service.get("signals")] == ["retracted"] * 2


def test_a_corner_that_reports_faster_alerts_only_the_analysis_that_ignores_delay(daemon, tmp_path):
    tables = town.tables(tmp_path)
    tables["analyses.adjusted"] = tables["analyses.fever"] | {"adjust_delay": True}
    service = daemon(tables)
    reports = [
        town.report(area, day, count, reported=town.day(day + delay))
        for day in range(town.DAYS)
        for area in town.AREAS
        for delay, count in enumerate((9, 1) if area in town.CORNER else (1, 9))
        if day + delay < town.DAYS
    ]
    service.post("reports", reports)
    assert sorted(service.settled("fever")["clusters"][0]["areas"]) == town.CORNER
    assert all(each["p_value"] > 0.5 for each in service.settled("adjusted")["clusters"])
    assert [each["analysis"] for each in service.get("signals")] == ["fever"]


def test_the_count_of_looks_survives_a_restart_which_is_no_look(daemon, tmp_path):
    service = daemon(town.tables(tmp_path))

    def looks():
        service.settled("fever")
        with closing(sqlite3.connect(tmp_path / "episcan.db")) as store:
            return json.loads(store.execute("select looks from analyses").fetchone()[0])["count"]

    service.post("reports", town.baseline())
    first = looks()
    service.post("reports", [town.report("03", town.DAYS - 1)])
    assert looks() == first + 1
    service.stop()
    service.start()
    service.post("reports", [town.report("07", town.DAYS - 1)])
    assert looks() == first + 2
