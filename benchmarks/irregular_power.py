"""Power and false alarms of the irregular scans in the Northeastern US: `python -m benchmarks.irregular_power`.

Each of clusters A to F has 1,000 published data sets of 600 cases (Duczmal, Kulldorff and Huang 2006). Each scan is
calibrated once, with 999 null replicates. The last column is 1,000 more data sets with no outbreak. It takes about ten
minutes on two cores; `--runs` and `--scans` shorten it. It exits 1 if a scan alarms too often.
"""

import argparse
import csv
import gzip
import math
import sys
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from episcan.connectors.files import Files
from episcan.engine import Counts, Map, Settings, sampling
from episcan.engine.evaluate.measures import Scores
from episcan.engine.irregular.graph import Graph
from episcan.engine.replicates import on_threads, run_blocks
from episcan.engine.search.pareto import ParetoSearch
from episcan.engine.search.scanner import Scanner

NEAST = Path(__file__).resolve().parents[2] / "shared/data/neast"
CLUSTERS, CASES, LEVEL, REPLICATES = "ABCDEF", 600, 0.05, 999
LEVELS = np.arange(1, 101) / 100
GENETIC = {
    objective[0] + short: {"zones": "genetic", "objective": name, "regularity": regularity}
    for objective, name in (("Single", "penalized"), ("Multiple", "pareto"))
    for short, regularity in (("GC", "compactness"), ("NC", "connectivity"), ("WN", "weighted-connectivity"))
}
SCANS = {
    "circular": {},
    **GENETIC,
    **{zones: {"zones": zones} for zones in ("elliptic", "flexible", "multiselective")},
}
# Power, sensitivity and PPV for A to F, from Tables 1 and 2 of Duarte and others (2017), "A non-connectivity weighted
# penalty function for irregular-shaped cluster detection", in thousandths.
PAPER = {
    "SGC": ((822, 843, 814, 840, 778, 433), (551, 598, 360, 506, 414, 170), (578, 691, 344, 616, 633, 314)),
    "SNC": ((881, 926, 826, 922, 885, 585), (792, 784, 796, 713, 544, 523), (665, 786, 659, 771, 762, 650)),
    "SWN": ((900, 915, 864, 937, 893, 583), (818, 768, 819, 752, 562, 535), (629, 792, 685, 788, 768, 624)),
    "MGC": ((950, 954, 933, 962, 947, 746), (732, 702, 735, 629, 514, 519), (803, 781, 716, 751, 760, 710)),
    "MNC": ((942, 969, 915, 965, 946, 743), (748, 767, 749, 656, 507, 524), (711, 821, 734, 803, 785, 729)),
    "MWN": ((957, 959, 935, 971, 958, 841), (806, 728, 800, 730, 548, 562), (663, 824, 745, 809, 787, 717)),
}
MEASURES = {"power": "Power", "sensitivity_population": "Sensitivity", "ppv_population": "PPV"}


def neast() -> tuple[Map, Counts]:
    """The map, and 600 cases with no outbreak."""
    if not NEAST.is_dir():
        sys.exit("the public data sets are not at ../shared")
    names = {"areas": "areas.csv", "counts": "counts.csv", "adjacency": "adjacency.csv", "shapes": "areas.geojson"}
    dataset = Files(**{key: NEAST / name for key, name in names.items()}).read()
    cases = sampling.multinomial(dataset.map.population, CASES, sampling.key(1, "neast"), range(1))
    return dataset.map, replace(dataset.counts()[0], cases=cases)


def benchmark(map: Map, runs: int, clusters: str) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For each cluster, and "none", which areas it holds and its `[run, area]` cases."""
    with (NEAST / "clusters.csv").open() as file:
        members = list(csv.DictReader(file))
    with gzip.open(NEAST / "benchmark_replicates.csv.gz", "rt") as file:
        rows = list(csv.DictReader(file))
    quiet = sampling.multinomial(map.population, CASES, sampling.key(1, "no outbreak"), range(runs))
    return {
        name: (
            np.isin(map.areas, [row["area"] for row in members if row["cluster"] == name]),
            np.array([[int(row[area]) for area in map.areas] for row in rows if row["cluster"] == name][:runs]),
        )
        for name in clusters
    } | {"none": (np.zeros(len(map), dtype=bool), quiet)}


def bridged(map: Map, sets: dict) -> Map:
    """The map with one more link for each cluster that its adjacency leaves in two parts: their nearest areas."""
    graph, links = Graph.of(map, "the benchmark"), []
    for true, _ in sets.values():
        inside = set(np.flatnonzero(true).tolist())
        part = set(sorted(inside)[:1])
        while (grown := graph.around(part, 1) & inside) != part:
            part = grown
        if pairs := list(product(part, inside - part)):
            links.append(min(pairs, key=lambda pair: map.distances(pair[0])[pair[1]]))
    return replace(map, adjacency=np.vstack([map.adjacency, *links]))


def study(map: Map, counts: Counts, settings: Settings, sets: dict) -> dict[str, dict[str, Scores]]:
    """Scores for each way to test, and each cluster. The two ways to test a Pareto set share their searches."""
    scanner = Scanner(map, settings)
    search = scanner._with_null(scanner._search(counts)[1], None)
    pareto, windows = isinstance(search, ParetoSearch), search.timeline.windows
    nulls = {"": search.null}
    if pareto:
        nulls[", attainment"] = replace(search.null, by_attainment=True)
    scores = {way: {name: Scores() for name in sets} for way in nulls}

    def fronts(cases: np.ndarray, block: range) -> list:
        tails = np.stack([cases[block], np.zeros_like(cases[block])], axis=1).astype(np.int32)
        batch = replace(search.model.observed, cases=tails, total=np.full(len(block), float(CASES)))
        numbers = range(REPLICATES + block.start, REPLICATES + block.stop)
        if pareto:
            return search.zones.fronts(batch, windows, numbers)
        return [[each] for each in search.zones.strongest(batch, windows, numbers, None)]

    for name, (true, cases) in sets.items():
        for front in run_blocks(partial(fronts, cases), len(cases), on_threads(settings.threads), stage=name):
            points = np.array([(each.score, each.regularity or 1.0) for each in front])
            for way, null in nulls.items():
                best, tally = null.ranking(*points.T)[0] if pareto else 0, scores[way][name]
                p_value = null.test(*points[best, : 1 + pareto]).p_value
                tally.add("power", p_value <= LEVEL)
                if pareto:
                    tally.add("uncorrected", null.pointwise(*points[best]) <= LEVEL)
                    for level in LEVELS:
                        tally.add(f"at {level}", p_value <= level)
                tally.add_zone("", np.isin(np.arange(len(map)), front[best].areas), true, map.population)
    return scores


def price(scores: dict[str, Scores], scan: str, cluster: str) -> float:
    """The share of quiet maps that alarm, at the lowest level that gives the paper's power."""
    power = PAPER[scan][0][CLUSTERS.index(cluster)] / 1000
    level = next(level for level in LEVELS if scores[cluster][f"at {level}"].mean >= power)
    return scores["none"][f"at {level}"].mean


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--scans", nargs="+", choices=SCANS, default=list(SCANS))
    parser.add_argument("--max-areas", type=int, help="for the genetic scans")
    parser.add_argument("--clusters", default=CLUSTERS, help="of A to K")
    parser.add_argument("--bridge", action="store_true", help="join the two parts of B and of F")
    parser.add_argument("--replicates", type=int, default=REPLICATES)
    parser.add_argument("--threads", type=int)
    options = parser.parse_args()
    map, counts = neast()
    map, counts = map.ordered, replace(counts, cases=counts.cases[:, :, map.order])
    sets = benchmark(map, options.runs, options.clusters)
    map, results = bridged(map, sets) if options.bridge else map, {}
    for scan in options.scans:
        keys = SCANS[scan] | ({"max_areas": options.max_areas} if scan in GENETIC else {})
        settings = Settings(search="spatial", replicates=options.replicates, threads=options.threads, **keys)
        results |= {scan + way: scores for way, scores in study(map, counts, settings, sets).items()}
        print(f"{scan} is done", file=sys.stderr)

    for number, (measure, title) in enumerate([*MEASURES.items(), ("uncorrected", "Power by p_pointwise")]):
        columns = list(sets) if title.startswith("Power") else list(sets)[:-1]
        print(f"\n| {title} | {' | '.join(columns)} |\n|---|{'---|' * len(columns)}")
        for scan, scores in results.items():
            if scores[columns[0]][measure].runs:
                published = PAPER.get(scan.removesuffix(", attainment") if measure == "uncorrected" else scan)
                paper = dict(zip(CLUSTERS, published[number % 3], strict=True)) if published else {}
                cells = [
                    f"{scores[name][measure].mean:.3f}" + (f" ({paper[name] / 1000:.3f})" if name in paper else "")
                    for name in columns
                ]
                print(f"| {scan} | {' | '.join(cells)} |")
    columns = [name for name in sets if name in CLUSTERS]
    print(f"\n| False alarms at the paper's power | {' | '.join(columns)} |\n|---|{'---|' * len(columns)}")
    for scan in (scan for scan in results if scan in PAPER and scan.startswith("M")):
        print(f"| {scan} | {' | '.join(f'{price(results[scan], scan, name):.2f}' for name in columns)} |")
    # The replicates' own error counts too, as one calibration serves every run.
    most = LEVEL + 2.5 * math.sqrt(LEVEL * (1 - LEVEL) * (1 / options.runs + 1 / options.replicates))
    if loud := [scan for scan, scores in results.items() if scores["none"]["power"].mean > most]:
        sys.exit(f"over {most:.3f} with no outbreak: {', '.join(loud)}")


if __name__ == "__main__":
    main()
