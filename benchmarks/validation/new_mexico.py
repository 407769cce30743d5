"""The simulation design of the thesis that extends the F function to space and time, beside its published figures.

Chaves, Eddy, Lea and Otero counties have a raised risk from year 11 of 20. It reads the population at ../shared.
"""

import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from benchmarks.validation.study import shown, size, table
from episcan.connectors.files import read_census, read_map
from episcan.engine import Cluster, Counts, Map, Period, Settings, scan
from episcan.engine.arrays import Bools, Floats
from episcan.engine.baseline.forecast import person_days
from episcan.engine.evaluate.evaluation import Watch
from episcan.engine.evaluate.measures import Scores, read_f
from episcan.engine.evaluate.simulation import Outbreak, ideal_risk
from episcan.engine.settings import DetectorSettings

DATA = Path(__file__).resolve().parents[3] / "shared" / "data" / "nm-lung"
ZONE, FIRST, YEARS, ONSET = ("Chaves", "Eddy", "Lea", "Otero"), 1973, 20, 10
RATE, RECURRENCE = 2.4e-5, 20  # cases a person-year; and 1 / 0.05
PATTERNS = {str(risk): (risk, "constant") for risk in (1.25, 1.5, 1.75, 2.0)} | {"1.3^(t-10)": (1.3, "growing")}
DETECTORS = {
    "Scan": DetectorSettings(),
    "`cusum`": DetectorSettings(detector="cusum"),
    **{
        f"`adaptive`, `{how}`": DetectorSettings(detector="adaptive", combine=how)
        for how in ("max", "mean", "weighted")
    },
}
# SSC, VPP and TMA for each pattern, from Tables 3 and 5. The adaptive rows are GMAX-ALR, GMIX-ALR and GW-ALR.
PUBLISHED = {
    "Scan": "0.684 0.578 5.945, 0.763 0.726 3.451, 0.765 0.799 1.743, 0.785 0.851 1.011, 0.777 0.821 1.991",
    "`adaptive`, `max`": (
        "0.674 0.445 3.248, 0.799 0.514 0.955, 0.857 0.540 0.591, 0.882 0.497 0.118, 0.827 0.516 0.976"
    ),
    "`adaptive`, `mean`": (
        "0.714 0.432 2.611, 0.803 0.497 0.794, 0.837 0.510 0.264, 0.881 0.497 0.092, 0.836 0.511 0.898"
    ),
    "`adaptive`, `weighted`": (
        "0.702 0.417 2.403, 0.780 0.498 0.774, 0.834 0.518 0.363, 0.870 0.493 0.187, 0.795 0.516 0.881"
    ),
    "F": "0.530 0.721 4.510, 0.653 0.765 2.910, 0.791 0.972 1.720, 0.883 0.929 0.880, 0.879 0.974 0.979",
    "Weighted F": "0.537 0.687 4.434, 0.652 0.761 2.887, 0.780 0.973 1.631, 0.907 0.893 0.708, 0.887 0.973 0.960",
}
PUBLISHED_SPATIAL = {"F": "0.683 0.937", "Weighted F": "0.753 0.963"}  # Table 4
SCAN = Settings(adjust="time", threads=1)


def watcher(map: Map, detection: DetectorSettings, years: int) -> Callable[[Counts], Cluster | None]:
    """The scan compares each year's areas with each other. The sequential detectors are told the true base rate."""
    settings = (
        replace(SCAN, max_window=years) if detection.detector == "scan" else Settings(max_window=YEARS, threads=1)
    )
    watch = Watch(map, settings, detection, RECURRENCE, YEARS)
    return lambda counts: watch.alarm(counts.between(0, years))


def detect(map: Map, detection: DetectorSettings, data: dict[str, list[Counts]], true: Bools) -> dict[str, Scores]:
    """Run r has the same first ten years in every pattern, so those are watched once."""
    watchers = [watcher(map, detection, years) for years in range(1, YEARS + 1)]
    runs = next(iter(data.values()))
    quiet = [run for run, counts in enumerate(runs) if not any(alarm(counts) for alarm in watchers[:ONSET])]
    scores = {pattern: Scores() for pattern in data}
    for pattern, score in scores.items():
        for run in quiet:
            alarms = ((delay, alarm(data[pattern][run])) for delay, alarm in enumerate(watchers[ONSET:]))
            delay, cluster = next((found for found in alarms if found[1]), (0, None))
            score.add("power", cluster is not None)
            if cluster:
                score.add("delay", delay)
                score.add_zone("", np.isin(map.areas, cluster.areas), true, np.ones(len(map)))
    return scores


def outline(map: Map, runs: list[Counts], settings: Settings, true: Bools, people: Floats) -> dict[str, Scores]:
    scores = {"F": Scores(), "Weighted F": Scores()}
    for seed, counts in enumerate(runs):
        found = scan(map, counts, replace(settings, replicates=0, seed=seed)).intensity
        assert found is not None
        for name, f, alarm in (("F", found.f, found.alarm), ("Weighted F", found.f_weighted, found.alarm_weighted)):
            zone, delay = read_f(f, alarm, 0 if settings.search == "spatial" else ONSET)
            scores[name].add_zone("", zone, true, people)
            scores[name].add("power", delay is not None)
            scores[name].add("delay", delay or 0, delay is not None)
    return scores


def main() -> int:
    runs = size(__doc__, 200, "simulations of each pattern")
    if not DATA.is_dir():
        print("skipped: the public data sets are not at ../shared")
        return 0
    map = replace(read_map(DATA / "areas.csv"), population=None)  # the scan's person-time is then `expected`
    census, true = read_census(DATA / "population.csv", map, ()), np.isin(map.areas, ZONE)
    people = person_days(map, census, Period.YEAR, FIRST, YEARS) / 365.25
    means, random, start = RATE * people, np.random.default_rng(1), date(FIRST, 1, 1)
    quiet = random.poisson(means, (runs, *means.shape))
    data = {}
    for name, (risk, pattern) in PATTERNS.items():
        outbreak = Outbreak(ZONE, date(FIRST + ONSET, 1, 1), risk, pattern)
        extra = means * (outbreak.multiplier(np.arange(YEARS) - ONSET, outbreak.reached(map, random)) - 1)
        data[name] = [Counts(each + random.poisson(extra), start, Period.YEAR, expected=means) for each in quiet]

    def rows() -> Iterator[list[object]]:
        scores = {method: detect(map, detection, data, true) for method, detection in DETECTORS.items()}
        for pattern, counts in data.items():
            for method, score in outline(map, counts, replace(SCAN, max_window=YEARS), true, people[ONSET]).items():
                scores.setdefault(method, {})[pattern] = score
        for method, by_pattern in scores.items():
            published = PUBLISHED.get(method, ", ".join("-" * len(PATTERNS))).split(", ")
            for (pattern, score), theirs in zip(by_pattern.items(), published, strict=True):
                ours = [shown(score[name]) for name in ("sensitivity", "ppv", "delay")]
                alarms = f"{score['delay'].runs} of {score['power'].runs}"
                yield [method, pattern, alarms, *ours, theirs.replace(" ", " / ")]

    table(["Method", "Risk", "Alarms", "SSC", "VPP", "TMA", "Published SSC / VPP / TMA"], rows())

    weights = people[ONSET] * np.where(
        true, ideal_risk(people[ONSET, true].sum() / people[ONSET].sum(), 1000, 0.999), 1
    )
    drawn = random.multinomial(1000, weights / weights.sum(), (2 * runs, 1))
    spatial = [Counts(cases, start, Period.YEAR, expected=people[ONSET][None]) for cases in drawn]
    table(
        ["Method", "Sensitivity", "PPV", "Published"],
        (
            [name, shown(each["sensitivity_population"]), shown(each["ppv_population"]), theirs.replace(" ", " / ")]
            for (name, each), theirs in zip(
                outline(map, spatial, Settings(search="spatial", threads=1), true, people[ONSET]).items(),
                PUBLISHED_SPATIAL.values(),
                strict=True,
            )
        ),
    )
    return 0


if __name__ == "__main__":
    sys.exit(main())
