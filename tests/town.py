"""A small town on a grid, with steady counts and an outbreak in one corner, for tests of the service."""

import csv
import json
from datetime import date, timedelta

AREAS = [f"{number:02d}" for number in range(16)]
CORNER = ["00", "01", "04", "05"]
BANKS = ["00", "02", "10"]  # no two touch, and a river joins them
START = date(2024, 3, 1)
DAYS = 20
SCAN = {"model": "permutation", "max_window": 3, "replicates": 199, "intensity_replicates": 100}


def day(number):
    return (START + timedelta(number)).isoformat()


def write_map(folder, areas=AREAS):
    with (folder / "areas.csv").open("w", newline="") as file:
        rows = [(area, f"Ward {area}", n % 4, n // 4, 1000) for n, area in enumerate(areas)]
        csv.writer(file).writerows([("area", "name", "x", "y", "population"), *rows])
    return folder / "areas.csv"


def river_map(folder):
    """The map's files, with adjacency. `scenarios.toml` beside them holds a road and the river."""
    pairs = [(a, b) for n, a in enumerate(AREAS) for m, b in enumerate(AREAS) if m - n == 4 or (m - n == 1 and m % 4)]
    (folder / "adjacency.csv").write_text("area,neighbor\n" + "".join(f"{a},{b}\n" for a, b in pairs))
    (folder / "scenarios.toml").write_text(
        f'[scenarios.road]\nclique = ["13"]\n[scenarios.river]\nreinforce = {json.dumps(BANKS)}\n'
    )
    return {"areas": write_map(folder), "adjacency": folder / "adjacency.csv"}


def write_counts(folder, reports):
    lines = ("{area},{date},{count}\n".format(**each) for each in reports)
    (folder / "counts.csv").write_text("area,date,count\n" + "".join(lines))
    return folder / "counts.csv"


def write_rows(path, rows, columns=None):
    """Dicts as a table, with the columns of the first unless they are given."""
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, columns or list(rows[0]), extrasaction="ignore")
        writer.writeheader()
        writer.writerows(rows)
    return path


def line_list(days, each=4, **more):
    """Some cases a day, each with its own id, spread over the areas."""
    return [
        {"case_id": f"K{number}-{n}", "area": AREAS[(5 * number + 3 * n) % len(AREAS)], "date": day(number), **more}
        for number in days
        for n in range(each)
    ]


def tables(folder, stream=None, analysis=None, **more):
    """Settings that settle without delay. `more` adds whole tables, such as `kafka`."""
    quick = {"settle_pause": 0.1, "bulk_pause": 0.3}
    return {
        "maps.town": {"areas": write_map(folder)},
        "streams.fever": {"map": "town", "clock": "data"} | quick | (stream or {}),
        "analyses.fever": {"stream": "fever", "history": DAYS, "update_interval": 0} | SCAN | (analysis or {}),
    } | more


def report(area, number, count=1, **more):
    return {"stream": "fever", "area": area, "date": day(number), "count": count, **more}


def baseline(days=range(DAYS)):
    """Two or three cases a day in every area."""
    return [report(area, number, 2 + (n + number) % 2) for number in days for n, area in enumerate(AREAS)]


def outbreak(number=DAYS - 1, count=10, areas=CORNER):
    """Extra cases on one day, each area's under an id."""
    return [report(area, number, count, id=f"extra-{number}-{area}") for area in areas]


def spreading(first):
    """Three days' reports: an outbreak in one area, then in its neighbour too, and then far larger there alone."""
    days = ({"00": 20}, {"00": 20, "01": 30}, {"01": 300})
    return [[report(area, first + n, count) for area, count in each.items()] for n, each in enumerate(days)]


def hospitals(days, without=(), names=("north", "south")):
    """The baseline, as two hospitals report it: each has eight areas."""
    named = (each | {"source": names[int(each["area"]) // 8]} for each in baseline(days))
    return [each for each in named if each["source"] not in without]
