"""The service as a process, over HTTP, on both kinds of store."""

import json
import signal
from datetime import datetime

from tests import town
from tests.servers import EPISCAN, untimed


def events(service):
    return [
        alert["event"] for each in service.get("signals") for alert in service.get(f"signals/{each['id']}")["alerts"]
    ]


def test_an_outbreak_from_warming_up_to_resolved(daemon, tmp_path, store_url):
    service = daemon(town.tables(tmp_path, store={"url": store_url}), command=[EPISCAN])

    service.post("reports", town.baseline(range(2)))
    service.until(lambda: service.status("fever")["detail"].startswith("2 of the 6 days"))
    assert service.status("fever")["status"] == "warming_up"
    assert "warming up" in service.http.get("/api/v1/analyses/fever/latest").json()["detail"]

    service.post("reports", town.baseline(range(2, town.DAYS)))
    quiet = service.settled("fever")
    assert (quiet["start"], quiet["end"], quiet["total_cases"]) == (town.day(0), town.day(19), 800)
    assert service.get("signals") == []

    service.post("reports", town.outbreak())
    assert sorted(service.settled("fever")["clusters"][0]["areas"]) == town.CORNER
    [opened] = service.get("signals")
    assert sorted(each["area"] for each in opened["core"]) == town.CORNER
    assert opened["onset"]["likely"] == town.day(19)
    assert opened["summary"].startswith("Possible fever outbreak in 4 areas around Ward 0")
    assert service.metric("episcan_open_signals", analysis="fever") == 1
    assert service.metric("episcan_top_recurrence_interval", analysis="fever") > 100

    service.post("reports", town.outbreak())  # a repeat
    service.settled("fever")
    assert events(service) == ["opened"]

    service.post("reports", town.baseline([20]) + town.outbreak(20))
    service.settled("fever")
    assert events(service) == ["opened", "updated"]

    assert service.stop() == 0
    service.start()
    service.post("reports", town.baseline(range(21, 30)))
    assert service.settled("fever")["start"] == town.day(10)
    assert events(service) == ["opened", "updated", "resolved"]
    assert service.get("streams/fever")["total_cases"] == 30 * 40 + 80
    assert service.stop(signal.SIGINT) == 0
    assert {json.loads(line)["level"] for line in service.log.splitlines()} == {"info"}


def test_corrections_retract_a_signal_and_restore_the_result(daemon, tmp_path):
    service = daemon(town.tables(tmp_path))
    service.post("reports", town.baseline())
    before = service.settled("fever")
    service.post("reports", town.outbreak())
    service.settled("fever")
    service.post("reports", town.outbreak(count=0))
    assert untimed(service.settled("fever")) == untimed(before)
    assert events(service) == ["opened", "retracted"]


def test_a_half_loaded_history_raises_no_alert(daemon, tmp_path):
    service = daemon(town.tables(tmp_path, stream={"bulk_pause": 600}))
    late = [each for each in town.baseline() if each["date"] == town.day(19) and each["area"] not in town.CORNER]
    service.post("reports", [each | {"count": 20 * each["count"]} for each in town.baseline() if each not in late])
    service.until(lambda: service.status("fever")["status"] == "loading")
    half = service.get("analyses/fever/latest")
    assert half["provisional"]
    assert half["clusters"][0]["llr"] > 50
    assert service.metric("episcan_analysis_status", status="loading") == 1
    assert service.get("signals") == []

    # The wait is bounded, and an alert that ends it says so.
    service.configure(town.tables(tmp_path, stream={"bulk_pause": 600, "max_hold": 0.2}))
    assert service.reload()
    [opened] = service.until(lambda: service.get("signals"))
    assert "may be incomplete" in opened["warnings"][0]


def test_a_rate_limited_update_goes_out_without_further_reports(daemon, tmp_path):
    service = daemon(town.tables(tmp_path, analysis={"update_interval": 2}))
    service.post("reports", town.baseline() + town.outbreak())
    service.settled("fever")
    service.post("reports", [town.report("00", 19)])
    service.until(lambda: events(service) == ["opened", "updated"])
    alerts = service.get(f"signals/{service.get('signals')[0]['id']}")["alerts"]
    first, second = (datetime.fromisoformat(each["created"]) for each in alerts)
    assert (second - first).total_seconds() >= 2


def test_a_secondary_signal_has_its_own_outline(daemon, tmp_path):
    service = daemon(town.tables(tmp_path, analysis={"max_population": 0.3}))
    service.post(
        "reports", town.baseline() + town.outbreak(count=90, areas=["00"]) + town.outbreak(count=60, areas=["15"])
    )
    service.settled("fever")
    assert sorted([area["area"] for area in each["core"]] for each in service.get("signals")) == [["00"], ["15"]]


def test_a_reload_keeps_the_old_settings_unless_the_new_are_right(daemon, tmp_path):
    service = daemon(town.tables(tmp_path))
    service.post("reports", [*town.baseline(), town.report("16", 19, 5)])
    before = service.settled("fever")

    for change in (
        {"analysis": {"max_windw": 2}},
        {"stream": {"period": "week"}},
        {"store": {"url": "sqlite:///b.db"}},
    ):
        service.configure(town.tables(tmp_path, **change))
        assert not service.reload()
    assert service.metric("episcan_settings_reload_ok") == 0
    assert service.settled("fever") == before

    service.configure(town.tables(tmp_path, analysis={"max_window": 2}))
    town.write_map(tmp_path, [*town.AREAS, "16"])
    assert service.reload()
    assert service.post("rejected/reprocess") == {"accepted": 1, "still_rejected": 0}
    after = service.settled("fever")
    assert (after["settings"]["max_window"], after["total_cases"]) == (2, before["total_cases"] + 5)

    town.write_map(tmp_path, town.AREAS)
    assert service.reload()
    [warning] = service.get("streams/fever")["warnings"]
    assert warning["text"] == '5 stored cases are left out, as area "16" is no longer on the map.'


def test_warnings_reach_the_metrics_and_the_alerts_that_they_touch(daemon, tmp_path):
    service = daemon(town.tables(tmp_path))
    steady = [town.report("00", day, 10, source="north lab") for day in range(16)]
    stopped = [town.report("15", day, 1, source="south lab") for day in range(15)]
    dumped = town.report("00", 19, 90, source="north lab")
    service.post("reports", [*town.baseline(), *steady, *stopped, dumped, *[{"stream": "fever"}] * 30])
    service.settled("fever")
    for kind, count in {"backlog_dump": 1, "source_quiet": 1, "rejection_surge": 1, "stream_quiet": 0}.items():
        assert service.metric("episcan_data_quality_warnings", kind=kind) == count
    warnings = " ".join(service.get("signals")[0]["warnings"])
    assert 'Source "north lab" has 90 cases dated 2024-03-20, after a gap' in warnings
    assert 'Source "south lab" reports regularly' in warnings
