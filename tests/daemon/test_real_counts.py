"""Public and invented data through a real broker: shuffled, with repeats, corrections and junk."""

import csv
import json
import random
from collections import Counter, defaultdict

import pytest

from tests.servers import EPISCAN, untimed

JUNK = [b"", b"\xff\xfe{", b"[1, 2]", b'{"stream": "cases"}', b"[" * 9000, b"x" * 20_000]


def read(path, first="", last="9999"):
    with path.open() as file:
        return [row for row in csv.DictReader(file) if first <= row["date"] <= last]


def untidy(rows, seed):
    """Reports of all three kinds that sum to the rows in any order, and how many more cannot be used."""
    chance, reports = random.Random(seed), []
    for number, row in enumerate(rows):
        cell, count = {"stream": "cases", "area": row["area"], "date": row["date"]}, int(row["count"])
        other = chance.choice(rows)
        elsewhere = {"stream": "cases", "area": other["area"], "date": other["date"]}
        named = {"id": f"{seed}-{number}"}
        total = {"mode": "total", "source": f"lab-{seed}-{number}"}
        reports += chance.choice(
            [
                [cell | {"count": count}],
                [cell | {"count": count + 3}, cell | {"count": -3}],
                [cell | named | {"count": count}] * 2,
                [elsewhere | named | {"count": 7}, cell | named | {"count": count, "revision": 1}],
                [cell | total | {"count": count + 5}, *[cell | total | {"count": count, "revision": 2}] * 2],
                [
                    cell | {"count": count},
                    elsewhere | named | {"count": 4},
                    elsewhere | named | {"count": 0, "revision": 1},
                ],
            ]
        )
    bad = [*JUNK, cell | {"area": "Atlantis"}, cell | {"date": "2099-01-01"}, cell | {"count": 1.5}]
    mixed = reports + bad
    chance.shuffle(mixed)
    return mixed, len(reports), len(bad)


def flags(keys):
    return [part for key, value in keys.items() for part in (f"--{key.replace('_', '-')}", value)]


@pytest.fixture
def folder(request):
    """Of a public data set, such as `public/nyc-fever`, or of an invented one."""
    kind, name = request.param.split("/")
    return request.getfixturevalue("data") / name if kind == "public" else request.getfixturevalue("invented")(name)


@pytest.mark.parametrize(
    ("folder", "radius", "cases"), [("invented/suburb", 12, 206), ("public/nyc-fever", 3, 194)], indirect=["folder"]
)
def test_quiet_weeks_settle_to_the_batch_result(daemon, topics, episcan, folder, radius, cases):
    keys = {"model": "permutation", "max_window": 7, "max_radius": radius}
    reports, good, bad = untidy(read(folder / "counts.csv"), seed=1)
    service = daemon(
        {
            "kafka": topics.settings,
            "maps.city": {"areas": folder / "areas.csv"},
            "streams.cases": {"map": "city", "clock": "data"},
            "analyses.fever": {"stream": "cases"} | keys,
        },
        command=[EPISCAN],
    )
    topics.produce(reports)
    result = service.settled("fever", accepted=good)

    batch = episcan("scan", "--areas", folder / "areas.csv", "--counts", folder / "counts.csv", *flags(keys), "--json")
    assert untimed(result) == untimed(json.loads(batch.stdout))
    assert service.get("streams/cases")["total_cases"] == cases
    assert topics.read(topics.alerts) == []

    rejected = service.until(lambda: len(found := topics.read(topics.rejected)) >= bad and found)
    reasons = {"malformed": 2, "invalid": 4, "too_large": 1, "unknown_area": 1, "future_date": 1}
    assert Counter(each["reason"] for each in rejected) == reasons
    assert service.metric("episcan_rejections_total") == bad
    assert service.metric("episcan_reports_total") == good
    assert service.metric("episcan_consumer_lag") == 0


@pytest.mark.parametrize(
    ("folder", "ticking"), [("invented/winters", "0001"), ("public/flu-bybw", "08336")], indirect=["folder"]
)
def test_two_flu_seasons_are_followed_as_waves(daemon, topics, episcan, folder, ticking):
    keys = {"model": "poisson", "history": 52, "max_window": 4, "replicates": 199, "intensity_replicates": 100}
    first, live, last = "2005-10-03", "2006-10-02", "2008-06-30"
    weeks = defaultdict(list)
    for row in read(folder / "counts.csv", first, last):
        if row["count"] != "0" or row["area"] == ticking:  # one area's zeros keep the clock going
            weeks[row["date"] if row["date"] >= live else ""].append(row)
    service = daemon(
        {
            "kafka": topics.settings,
            "maps.south": {"areas": folder / "areas.csv"},
            "streams.cases": {
                "map": "south",
                "period": "week",
                "clock": "data",
                "settle_pause": 0.1,
                "bulk_pause": 0.2,
            },
            "analyses.flu": {"stream": "cases", "alert_recurrence": 200} | keys,
        }
    )
    sent, batch = 0, []
    for number, (week, rows) in enumerate(sorted(weeks.items())):
        reports, good, _ = untidy(rows, seed=number)
        sent, batch = sent + good, batch + reports
        if week[5:7] in ("", "12", "01", "02", "03", "04", "05") or number % 8 == 0 or week == last:
            topics.produce(batch, partition=number % 3)  # whole, as half a batch of these would be a true cluster
            result, batch = service.settled("flu", accepted=sent), []

    files = [
        "--areas",
        folder / "areas.csv",
        "--counts",
        folder / "counts.csv",
        "--period",
        "week",
        "--end",
        "2008-07-06",
    ]
    expected = json.loads(episcan("scan", *files, *flags(keys), "--json").stdout)
    [misfit] = [each for each in expected["warnings"] if "counts.csv" not in each]  # influenza comes in waves
    assert misfit.startswith("counts vary")
    assert untimed(result) == untimed(expected) | {"warnings": [misfit]}

    service.until(lambda: service.metric("episcan_outbox_depth") == 0)
    stories = defaultdict(list)
    for alert in topics.read(topics.alerts):
        stories[alert["signal"]].append(alert)
    for story in stories.values():
        assert [each["event"] for each in story] == ["opened", *["updated"] * (len(story) - 2), "resolved"]
        assert all(set(each["cluster"]["areas"]) & set(story[0]["cluster"]["areas"]) for each in story)
    for year in (2007, 2008):
        # Early foci in separate places open signals of their own. Through the wave itself, one is updated each week.
        # As the wave breaks up, a part that lies away from where it opened becomes its child.
        wave = [
            each
            for story in stories.values()
            for each in story
            if f"{year}-02-04" < each["cluster"]["end"] < f"{year}-04"
        ]
        updates = [each for each in wave if each["event"] == "updated"]
        [main] = {each["signal"] for each in updates}
        assert len({each["cluster"]["end"] for each in updates}) >= 7
        assert all(main in (each["signal"], each["parent"]) for each in wave)
    assert sum(story[0]["parent"] is None for story in stories.values()) <= 8
    assert service.metric("episcan_report_to_alert_seconds_count") == sum(map(len, stories.values()))
