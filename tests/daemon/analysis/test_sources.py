"""A file, its replay and the service agree on who reported what."""

import csv
import random

from episcan.connectors.files.dataset import Files
from episcan.daemon.analysis.replay import Past
from tests import town
from tests.naive import ledger

COLUMNS = ["area", "date", "count", "source", "id", "revision", "reported"]


def feed(days):
    """Three hospitals, of which one joins late and one stops, with unnamed cases, corrections and withdrawals."""
    draw, reports = random.Random(1), []
    for number in range(days):
        for n, area in enumerate(town.AREAS):
            sources = ["north", *(["south"] * (n >= 8 and number < days - 4)), *(["new"] * (number >= days - 3)), None]
            for source in sources:
                first = town.report(area, number, draw.randrange(4), source=source, id=f"{number} {area} {source}")
                reports.append(first | {"revision": 0, "reported": town.day(number + draw.randrange(2))})
                if draw.random() < 0.1:
                    change = draw.choice([{"count": 0}, {"source": "north"}, {"source": None}, {"area": "00"}])
                    reports.append(first | change | {"revision": 1, "reported": town.day(number + draw.randrange(4))})
    draw.shuffle(reports)
    return reports


def write(folder, reports, columns=COLUMNS):
    with (folder / "counts.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, columns, extrasaction="ignore")
        writer.writeheader()
        writer.writerows(reports)
    return Files(areas=town.write_map(folder), counts=folder / "counts.csv")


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
