"""Scans of points: circles, VBScan and the intensities."""

import json
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from episcan.connectors.points import read_points
from episcan.engine.errors import InputError
from episcan.engine.points import Points, PointSettings, scan, scan_points
from tests.invented import write_points
from tests.naive import points as naive
from tests.reference.agreement import assert_same_null, assert_same_p_value
from tests.reference.cases import recorded

BARE = PointSettings(replicates=0, intensity_replicates=0)
METHODS = ("circular", "vbscan")


def rows(cluster):
    return frozenset(int(name) - 1 for name in cluster.areas)


def town(seed=1, size=300):
    """Cases are ten times as common in one corner."""
    random = np.random.default_rng(seed)
    xy = random.random((size, 2))
    corner = np.hypot(*(xy - 0.25).T) < 0.18
    return xy, random.random(size) < np.where(corner, 0.6, 0.06), corner


@pytest.mark.parametrize("seed", range(3))
def test_the_strongest_circle_is_the_naive_one(seed):
    xy, case, _ = town(seed, 70)
    xy[60:] = xy[:10]
    first, *others = scan_points(Points(xy, case), BARE).clusters
    llr, members = naive.best_circle(xy, case)
    assert first.llr == pytest.approx(llr)
    assert (len(rows(first)), first.observed) == (len(members), case[list(members)].sum())
    assert all(not rows(first) & rows(other) for other in others)


def test_an_invented_village_has_the_clusters_that_satscan_finds(invented, tmp_path):
    wanted = recorded("bernoulli-spatial")
    result = scan_points(
        read_points(write_points(invented("village"), tmp_path)), PointSettings(intensity_replicates=0)
    )
    for cluster, theirs in zip(result.clusters[: len(wanted["clusters"])], wanted["clusters"], strict=True):
        assert (cluster.observed, round(cluster.llr, 6)) == (theirs["observed"], theirs["llr"])
        assert_same_p_value(cluster.p_monte_carlo, theirs["p_monte_carlo"])
    assert_same_null(result.to_dict(), wanted)


def test_humberside_has_the_clusters_that_satscan_finds(shared, data):
    reference = json.loads((shared / "reference/satscan.json").read_text())
    wanted = reference.get("cases", reference)["humberside-bernoulli"]["satscan"]
    result = scan_points(read_points(data / "humberside/points.csv"), PointSettings(intensity_replicates=0))
    for cluster, theirs in zip(result.clusters, wanted["clusters"], strict=False):
        assert (cluster.observed, round(cluster.llr, 6)) == (theirs["observed"], theirs["llr"])
        assert cluster.p_value == pytest.approx(theirs["p_monte_carlo"], abs=0.07)
    assert result.null.mean == pytest.approx(wanted["null_mean"], abs=0.2)


@pytest.mark.parametrize("seed", range(3))
def test_vbscan_finds_the_naive_subtrees(seed):
    random = np.random.default_rng(seed)
    xy = random.integers(0, 10**6, (50, 2))
    case = np.arange(50) < 9
    xy[:4] //= 3
    wanted = naive.vbscan(xy, case)
    clusters = scan_points(Points(xy, case), replace(BARE, method="vbscan")).clusters
    assert clusters[0].llr == pytest.approx(max(wanted.values()))
    assert [each.llr for each in clusters] == pytest.approx([wanted[rows(each)] for each in clusters])


def test_vbscan_counts_everyone_at_a_crowded_address():
    xy, case, _ = town()
    xy, case = np.concatenate([xy, np.full((40, 2), 3.0)]), np.concatenate([case, np.arange(40) < 12])
    result = scan_points(Points(xy, case), replace(BARE, method="vbscan", max_clusters=100))
    [block] = (each for each in result.clusters if 300 in rows(each))
    assert result.population(block) >= 40


@pytest.mark.parametrize("method", METHODS)
def test_the_null_is_that_of_every_way_to_place_the_cases(method):
    xy, settings = np.random.default_rng(4).random((9, 2)), replace(BARE, method=method)
    found = [scan_points(Points(xy, np.isin(range(9), each)), settings) for each in combinations(range(9), 4)]
    maxima = np.array([each.clusters[0].llr if each.clusters else 0 for each in found])
    null = scan_points(Points(xy, np.arange(9) < 4), replace(settings, replicates=1000)).null
    assert null.mean == pytest.approx(maxima.mean(), abs=4 * maxima.std() / 1000**0.5)


def test_f_is_the_chance_of_being_in_a_replicates_cluster():
    xy = np.random.default_rng(6).random((9, 2))
    result = scan_points(Points(xy, np.arange(9) < 3), PointSettings(replicates=0, intensity_replicates=4000))
    chance, wanted = result.probability, np.zeros(9)
    assert ((chance > 0) & (chance < 1)).sum() > 3
    for outcome in np.ndindex(*[2] * 9):
        weight = np.where(outcome, chance, 1 - chance).prod()
        if weight and 0 < sum(outcome) < 9:
            for cluster in scan_points(Points(xy, outcome), BARE).clusters[:1]:
                wanted[list(rows(cluster))] += weight
    assert result.intensity.f[0] == pytest.approx(wanted, abs=0.03)


@pytest.mark.parametrize("method", METHODS)
def test_an_outbreak_is_found_and_outlined_whatever_the_order_and_threads(method):
    xy, case, corner = town()
    settings = PointSettings(method=method, replicates=199, intensity_replicates=200)
    result = scan_points(Points(xy, case), settings)
    assert result.clusters[0].p_value < 0.02
    assert corner[list(rows(result.clusters[0]))].mean() > 0.5
    assert result.intensity.f[0, corner].mean() > 10 * result.intensity.f[0, ~corner].mean()

    names = result.points.names[::-1]
    other = scan_points(Points(xy[::-1], case[::-1], names=names), replace(settings, threads=1))
    assert other.clusters == result.clusters
    assert other.intensity.q.tolist() == result.intensity.q[::-1].tolist()


def test_degrees_give_what_kilometres_give():
    xy, case, _ = town()
    settings = PointSettings(replicates=0, intensity_replicates=1, tree="voronoi")
    degrees = np.degrees(xy[:, ::-1] / 6367) / [1, np.cos(np.radians(60))] + [60, 10]
    flat, round_ = (scan_points(each, settings) for each in (Points(xy, case), Points(degrees, case, True)))
    assert rows(flat.clusters[0]) == rows(round_.clusters[0])
    assert round_.clusters[0].radius == pytest.approx(flat.clusters[0].radius, rel=1e-3)
    assert round_.probability == pytest.approx(flat.probability, abs=1e-2)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("xy", "case", "strongest"),
    [
        ([(i, 2 * i) for i in range(30)], [i in (10, 11, 12, 13, 20, 23, 26, 29) for i in range(30)], {10, 11, 12, 13}),
        ([(5, 5)] * 6, [1, 1, 0, 0, 0, 0], None),
        ([(0, 0), (1, 1)], [1, 0], None),
        ([(0, 0), (0, 0), (1, 0), (2, 2), (3, 1)], [1, 1, 0, 0, 0], {0, 1}),
    ],
    ids=["on a line", "one address", "one case", "cases at one address"],
)
def test_degenerate_layouts_give_a_result(xy, case, strongest, method):
    settings = PointSettings(method=method, tree="voronoi", replicates=19, intensity_replicates=50)
    result = scan_points(Points(xy, case), settings)
    assert (rows(result.clusters[0]) if result.clusters else None) == strongest
    json.dumps(result.to_dict(), allow_nan=False)


def test_a_large_map_gets_a_size_limit_and_says_so(monkeypatch):
    monkeypatch.setattr(scan, "_SMALL_MAP", 100)
    monkeypatch.setattr(scan, "MOST_CIRCLES", 1000)
    xy, case, _ = town(size=1000)
    result = scan_points(Points(xy, case), BARE)
    assert result.settings["max_areas"] == 50
    assert max(len(each.areas) for each in result.clusters) <= 50
    assert "at most 50" in result.warnings[0]
    assert "may be part of a larger one" in result.warnings[1]
    assert not scan_points(Points(xy, case), replace(BARE, max_radius=0.3)).warnings


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Points([(0, 0), (1, 1)], [1, 1]), "all 2 points are cases"),
        (lambda: Points([(0, 0), (1, 1)], [0, 0]), "none of the 2 points is a case"),
        (lambda: Points([(0, 0), (1, 1)], [2, 0]), "1 for a case"),
        (lambda: Points([(0, 0), (1, np.nan)], [1, 0]), 'point "2" has no coordinates'),
        (lambda: Points([(0, 0), (1, 1)], [1, 0], names=["a", "a"]), 'named "a"'),
        (lambda: PointSettings(method="vbscan", max_radius=2), "max_radius limits circles"),
        (lambda: PointSettings(radius_rule="half-long"), 'did you mean "half-longest"'),
    ],
)
def test_unusable_input_is_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()
