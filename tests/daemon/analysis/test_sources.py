"""A file, its replay and the service agree on who reported what."""

import json
import random

from episcan.connectors.files.dataset import Files
from episcan.daemon.analysis.replay import Past
from tests import town
from tests.naive import ledger
from tests.servers import untimed

COLUMNS = ["area", "date", "count", "source", "id", "revision", "reported"]


def feed(days, most=3):
    """Three hospitals, of which one joins late and one stops, with unnamed cases, corrections and withdrawals."""
    draw, reports = random.Random(1), []
    for number in range(days):
        for n, area in enumerate(town.AREAS):
            sources = ["north", *(["south"] * (n >= 8 and number < days - 4)), *(["new"] * (number >= days - 3)), None]
            for source in sources:
                first = town.report(area, number, draw.randint(0, most), source=source, id=f"{number} {area} {source}")
                reports.append(first | {"revision": 0, "reported": town.day(number + draw.randrange(2))})
                if draw.random() < 0.1:
                    change = draw.choice([{"count": 0}, {"source": "north"}, {"source": None}, {"area": "00"}])
                    reports.append(first | change | {"revision": 1, "reported": town.day(number + draw.randrange(4))})
    draw.shuffle(reports)
    return reports


def write(folder, reports, columns=COLUMNS):
    return Files(areas=town.write_map(folder), counts=town.write_rows(folder / "counts.csv", reports, columns))


def test_a_file_gives_the_sources_in_force_within_its_history(tmp_path):
    reports = feed(8)
    counts, _ = write(tmp_path, reports).read().counts(history=4, lag=1)
    inside = [each for each in reports if town.day(3) <= each["date"] <= town.day(6)]
    assert ledger.listed(counts, town.AREAS) == ledger.by_source(inside)
    assert write(tmp_path, [each | {"source": None} for each in reports]).read().counts()[0].sources is None


def test_a_replay_sees_the_sources_as_they_were_known(tmp_path):
    reports = feed(8)
    for timed in (True, False):
        dataset = write(tmp_path, reports, COLUMNS if timed else COLUMNS[:-1]).read()
        final, _ = dataset.counts()
        past = Past(dataset.rows, final)
        for last in range(2, 8):
            counts = past.snapshot(final.first + last, final.first + last - 2, final.first + last).counts
            inside = [each for each in reports if town.day(last - 2) <= each["date"] <= town.day(last)]
            known = [each for each in inside if each["reported"] <= town.day(last) or not timed]
            assert ledger.listed(counts, town.AREAS) == ledger.by_source(known)
            assert counts.sources.names == tuple(sorted({source for *_, source in ledger.by_source(known)}))


def test_the_service_a_scan_and_a_replay_give_one_result(daemon, episcan, tmp_path, store_url):
    days = 40
    scan = {"model": "expectation", "history": 35, "max_window": 3, "replicates": 99, "intensity_replicates": 20}
    last = town.day(days - 1)
    holidays = ["DE-BY", town.day(20), last]
    reports = [each | {"reported": min(each["reported"], last)} for each in feed(days, most=8)]
    service = daemon(town.tables(tmp_path, analysis=scan | {"holidays": holidays}, store={"url": store_url}))
    for first in range(0, len(reports), 900):
        service.post("reports", reports[first : first + 900])
        before = service.settled("fever")
    faults = {(each["kind"], each["source"]) for each in before["faults"]}
    assert faults == {("source_joined", "new"), ("source_quiet", "south")}

    # Cases pass to another source, which leaves every cell as it was.
    handed = [each for each in ledger.in_force(reports) if each["source"] == "new"]
    handed = [each | {"source": "north", "revision": 2, "reported": last} for each in handed]
    service.post("reports", handed)
    served = untimed(service.settled("fever"))
    assert [each["source"] for each in served["faults"]] == ["south"]
    assert served["settings"]["holidays"] == sorted(holidays)

    files = write(tmp_path, reports + handed)
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in scan.items()]
    flags += ["--areas", files.areas, "--counts", files.counts, "--holidays", ",".join(holidays), "--json"]
    scanned = json.loads(episcan("scan", *flags).stdout)
    replayed = json.loads(episcan("replay", *flags, "--from", last).stdout)
    for result in (scanned, replayed):
        assert {key: result[key] for key in served} | {"warnings": served["warnings"]} == served
        assert set(served["warnings"]) <= set(result["warnings"])  # a file adds its own
