"""SaTScan's elliptic and FleXScan's flexible clusters of leukemia in upstate New York."""

import csv
from dataclasses import replace

import pytest

from episcan.connectors.files import Files
from episcan.engine import Settings, scan

TENTH = {"zones": "elliptic", "max_population": 0.1}
RUNS = {
    "scan_test_ny_poisson_ellipse_a=0.txt": {"zones": "elliptic"},
    "scan_test_ny_poisson_ellipse_a=0.5.txt": {"zones": "elliptic", "ellipse_penalty": 0.5},
    "scan_test_ny_poisson_ellipse_a=1.txt": {"zones": "elliptic", "ellipse_penalty": 1},
    "scan_test_ny_poisson_elliptical_ubpop_10percent_penalty_none.txt": TENTH,
    "scan_test_ny_poisson_elliptical_ubpop_10percent_penalty_medium.txt": TENTH | {"ellipse_penalty": 0.5},
    "scan_test_ny_poisson_elliptical_ubpop_10percent_penalty_strong.txt": TENTH | {"ellipse_penalty": 1},
    "flex_test_ny_poisson_10nn_cartesian.out": {"zones": "flexible"},
    "flex_test_ny_binomial_10nn_cartesian.out": {"zones": "flexible", "model": "bernoulli"},
}


WITH_GINI = "scan_test_ny_poisson_ellipse_a=1.txt"
"""This run also listed SaTScan's Gini clusters, which come from a lower limit on size. Its last two need one."""


@pytest.mark.parametrize(
    ("run", "keys", "count"),
    [
        *((run, keys, 5 if run == WITH_GINI else None) for run, keys in RUNS.items()),
        (WITH_GINI, RUNS[WITH_GINI] | {"max_population": 0.12}, None),
    ],
)
def test_the_same_members_and_llr(data, run, keys, count):
    folder = data / "ny-leukemia-tracts"
    with (folder / "published_clusters.csv").open() as file:
        published = [row for row in csv.DictReader(file) if row["file"] == f"tests/{run}"][:count]
    names = {"areas": "areas_latlon.csv", "counts": "counts_floor.csv", "adjacency": "adjacency.csv"}
    dataset = Files(**{key: folder / name for key, name in names.items()}).read()
    map, counts = replace(dataset.map, geographic=False), dataset.counts()[0]  # those runs read lat,lon as x,y
    counts = replace(counts, controls=map.population.astype(int) - counts.cases)
    found = scan(map, counts, Settings(search="spatial", replicates=0, intensity_replicates=0, **keys)).clusters

    assert published
    assert [set(each.areas) for each in found[: len(published)]] == [set(row["members"].split()) for row in published]
    for cluster, row in zip(found, published, strict=False):
        assert cluster.llr == pytest.approx(float(row["llr"]), abs=1e-6 if row["test_statistic"] else 1e-4)
        if row["test_statistic"]:
            penalty = cluster.regularity ** keys.get("ellipse_penalty", 0)
            assert cluster.llr * penalty == pytest.approx(float(row["test_statistic"]), abs=1e-6)
