"""`episcan replay` and `episcan evaluate`."""

import csv
import json
from itertools import chain

import pytest

from episcan.connectors.files import Files
from episcan.connectors.files.counts import sum_rows
from episcan.daemon.analysis.replay import Past
from tests import town

FLAGS = ("--model", "permutation", "--max-window", 3, "--replicates", 199, "--intensity-replicates", 50)


def files(folder, reports):
    columns = list(dict.fromkeys(key for report in reports for key in report if key != "stream"))
    with (folder / "counts.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, columns, extrasaction="ignore")
        writer.writeheader()
        writer.writerows(reports)
    return "--areas", town.write_map(folder), "--counts", folder / "counts.csv"


def lines(done):
    return [json.loads(line) for line in done.stdout.splitlines()]


def events(results):
    return [(result["end"], alert["event"]) for result in results for alert in result["alerts"]]


def test_each_line_is_the_scan_of_its_period_and_the_table_tells_the_same_story(episcan, tmp_path):
    given = (*files(tmp_path, town.baseline(range(30)) + town.outbreak(21)), *FLAGS, "--history", 20)
    results = lines(episcan("replay", *given, "--from", town.day(19), "--json"))
    assert [result["end"] for result in results] == [town.day(day) for day in range(19, 30)]
    scanned = json.loads(episcan("scan", *given, "--end", town.day(22), "--json").stdout)
    assert all(results[3][key] == scanned[key] for key in scanned if key not in ("timings", "warnings"))
    assert events(results)[0] == (town.day(21), "opened") and events(results)[-1] == (town.day(26), "resolved")
    assert sorted(each["area"] for each in results[2]["alerts"][0]["core"]) == town.CORNER

    table = episcan("replay", *given, "--from", town.day(19), "--thresholds", "1e200").stdout
    rows = [line.split() for line in table.splitlines()]
    [signal] = [row for row in rows if row[:2] == ["1", town.day(21)]]
    assert signal[-3:] == [town.day(21), str(len(events(results))), town.day(26)]
    assert ["100", "1", "33.2"] in [row[:3] for row in rows] and ["1e+200", "0"] in [row[:2] for row in rows]


def test_a_reported_column_delays_the_signal_and_a_later_revision_retracts_it(episcan, tmp_path):
    late = [each | {"reported": town.day(21)} for each in town.outbreak(20)]
    withdrawn = [each | {"reported": town.day(22)} for each in town.outbreak(20, 0)]
    given = files(tmp_path, withdrawn + town.baseline(range(24)) + late)
    done = episcan("replay", *given, "--detector", "cusum", "--max-window", 6, "--from", town.day(1), "--json")
    assert events(lines(done)) == [(town.day(21), "opened"), (town.day(22), "retracted")]
    assert f"warming up until {town.day(11)}" in done.stderr


def test_a_warning_whose_figure_changes_is_printed_once_and_is_in_each_result_and_alert(episcan, tmp_path):
    clumps = [town.report(area, day, 12) for n, area in enumerate(town.AREAS) for day in range(30) if n * day % 7 == 3]
    given = files(tmp_path, town.baseline(range(30)) + clumps)
    done = episcan("replay", *given, *FLAGS, "--history", 20, "--from", town.day(19), "--json")
    told = [each["warnings"] for result in lines(done) for each in (result, *result["alerts"])]
    assert events(lines(done)) and all(warning.startswith("counts vary") for [warning] in told)
    assert len({warning for [warning] in told}) > 1
    assert done.stderr.count("counts vary") == 1


def test_a_doubling_that_goes_on_is_printed_once(episcan, tmp_path):
    given = files(tmp_path, town.hospitals(range(40)) + town.hospitals(range(30, 40), without=["north"]))
    done = episcan("replay", *given, *FLAGS, "--from", town.day(30), "--json")
    assert len({text for each in lines(done) for text in each["warnings"] if "rose alone" in text}) > 1
    assert done.stderr.count("rose alone") == 1


def test_the_past_is_the_rows_known_by_then(tmp_path):
    reports = [
        town.report(
            town.AREAS[n * 7 % 16], n * 3 % 10, n % 4, reported=town.day(n * 3 % 10 + n % 5), revision=n * 5 % 3
        )
        | {"id": f"case-{n % 11}" if n % 3 else "", "sex": "FM"[n % 7 % 2]}
        for n in range(90)
    ]
    _, areas, _, counts = files(tmp_path, reports)
    dataset = Files(areas=areas, counts=counts, strata=("sex",)).read()
    final, rows = dataset.counts()[0], dataset.rows
    past = Past(rows, final)
    for present in range(final.first + 4, final.first + 10):
        snapshot = past.snapshot(present, final.first + 1, present - 1)
        start, end = snapshot.counts.start, snapshot.counts.end
        known = sum_rows(rows.take(rows.reported <= present), 16, start=start, end=end)[0]
        by_stratum = dict(zip(known.strata, known.cases, strict=True))
        for label, cases in zip(snapshot.counts.strata, snapshot.counts.cases, strict=True):
            assert (cases == by_stratum.get(label, 0)).all()
        assert snapshot.arrivals().cases.sum() == known.cases.sum()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--from", "2030-01-01"), "--from is after the data's end"),
        (("--adjust-delay",), "has none"),
        (("--alert-recurrence", "1"), "--alert-recurrence: it should be greater than 1"),
        (("--max-window", 15), "needs 30 days to warm up"),
    ],
)
def test_replay_names_a_mistake(episcan, tmp_path, flags, message):
    assert message in episcan("replay", *files(tmp_path, town.baseline()), *flags, code=2).stderr


def test_evaluate_measures_a_detector_on_the_users_own_counts(episcan, tmp_path):
    given = (*files(tmp_path, town.baseline()), *FLAGS, "--history", 20, "--runs", 4, "--quiet-periods", 10)
    given += ("--outbreak", ",".join(town.CORNER), "--risk", 20, "--alert-recurrence", 1000)
    found = json.loads(episcan("evaluate", *given, "--json").stdout)
    assert found["design"]["cases"] == 40 and found["false_alarms"] == 0
    assert found["measures"]["power"] == {"mean": 1, "standard_error": 0, "runs": 4}
    table = episcan("evaluate", *given).stdout
    assert "Outbreaks: constant, risk 20, 4 areas, 14 days" in table and "0 false alarms in 10 days" in table


def test_evaluate_names_an_area_that_is_not_on_the_map(episcan):
    assert 'outbreak area "0001" is not on the map' in episcan("evaluate", "--outbreak", "0001", code=2).stderr


def test_a_signal_names_the_one_from_which_it_spread(episcan, tmp_path):
    given = (*files(tmp_path, [*chain(town.baseline(range(24)), *town.spreading(21))]), *FLAGS, "--from", town.day(20))
    alerts = [alert for result in lines(episcan("replay", *given, "--json")) for alert in result["alerts"]]
    first, second = (each for each in alerts if each["event"] == "opened")
    assert (first["parent"], second["parent"]) == (None, first["signal"])
    rows = [line.split() for line in episcan("replay", *given).stdout.splitlines()]
    assert [row[-1] for row in rows if row[:2] == ["2", town.day(23)]] == ["1"]


@pytest.mark.parametrize("flags", ["--model expectation", "--detector adaptive --calibration simulated"])
def test_emdens_measles_is_signalled_by_its_first_week_of_ten_cases(episcan, data, flags):
    folder = data / "measles-weser-ems"
    files = ["--areas", folder / "areas.csv", "--counts", folder / "counts.csv", "--period", "week"]
    terms = ["--history", 26, "--max-window", 4, "--end", "2001-05-06"]
    results = map(json.loads, episcan("replay", *files, *terms, *flags.split(), "--json").stdout.splitlines())
    opened = [alert for result in results for alert in result["alerts"] if alert["event"] == "opened"]
    assert "03402" in opened[0]["cluster"]["areas"]
