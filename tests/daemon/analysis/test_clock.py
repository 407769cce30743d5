"""The wall clock, with the service in this process so that the test can move time and fire its jobs."""

import json
import time
from datetime import UTC, datetime, timedelta

import pytest

from episcan.connectors.store.counts import stream_states
from episcan.daemon.analysis import cubes
from episcan.daemon.service import Service
from episcan.daemon.signals.quality import is_overdue, quality_warnings
from tests import town
from tests.servers import toml, until, untimed

DAY = 86_400


@pytest.fixture
def service(tmp_path):
    tables = town.tables(
        tmp_path, {"clock": "wall"}, {"lag": 1, "schedule": "0 6 * * *"}, http={"listen": "127.0.0.1:0"}
    )
    (tmp_path / "settings.toml").write_text(toml(tables))
    with Service(tmp_path / "settings.toml") as running:
        today = datetime.now(UTC).date()
        days = {town.day(number): str(today - timedelta(19 - number)) for number in range(town.DAYS)}
        running.ingest.from_http([json.dumps(each | {"date": days[each["date"]]}).encode() for each in town.baseline()])
        until(lambda: running.view.analyses()[0].status == "settled")
        yield running


def fire(service, job):
    [found] = [each for each in service._scheduler.part._clock.get_jobs() if each.name.endswith(job)]
    found.modify(next_run_time=datetime.now(UTC))


def test_a_new_day_slides_the_history_with_no_report(service, monkeypatch):
    before = service.view.latest("fever")
    assert before["total_cases"] == 19 * 40  # today is left out

    class Tomorrow:
        monotonic = time.monotonic

        @staticmethod
        def time():
            return time.time() + DAY

    monkeypatch.setattr(cubes, "time", Tomorrow)
    fire(service, "roll_over")
    after = until(lambda: (now := service.view.latest("fever", settled=True))["end"] > before["end"] and now)
    assert (after["start"], after["total_cases"]) == (before["start"], 20 * 40)


def test_a_report_in_the_lag_settles_nothing_but_a_scheduled_run_does(service):
    before = service.view.latest("fever")
    service.ingest.from_http([json.dumps(town.report("00", 0) | {"date": str(datetime.now(UTC).date())}).encode()])
    assert until(lambda: not (now := service.view.latest("fever"))["provisional"] and now) == before

    fire(service, "run_in_full")
    again = until(lambda: (now := service.view.latest("fever"))["timings"] != before["timings"] and now)
    assert untimed(again) == untimed(before)


def test_a_stream_goes_quiet_after_two_periods(service):
    with service.view.database.reading() as connection:
        stream, state = service.setup.streams["fever"], stream_states(connection)["fever"]
        kinds = [
            [each.kind for each in quality_warnings(connection, stream, state, time.time() + days * DAY)]
            for days in (1.9, 2.1)
        ]
    assert kinds == [[], ["stream_quiet"]]


def test_a_weekend_off_is_no_silence_and_an_occasional_source_is_never_overdue():
    weekdays = {day: (1, 0.0) for day in range(26) if day % 7 < 5}
    assert [is_overdue(weekdays, silent, 2) for silent in (2.9, 3.1)] == [False, True]
    assert not is_overdue(dict.fromkeys(range(0, 26, 4), (1, 0.0)), 20, 2)
