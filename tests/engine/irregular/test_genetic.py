"""The genetic search against every connected zone of small maps."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from episcan.engine import Counts, Map, Settings, scan
from episcan.engine.kernels.ceiling import may_reach
from tests.naive import irregular as naive
from tests.naive.scan import poisson_llr

REGULARITIES = ("compactness", "connectivity", "weighted-connectivity")
BARE = Settings(search="spatial", zones="genetic", replicates=0, intensity_replicates=0, max_clusters=1)


@cache
def small_map(number, kind):
    map = naive.patchwork(13, number)
    return map, {zone: naive.regularity(map, zone, kind) for zone in naive.connected_zones(map)}


@pytest.mark.slow
@pytest.mark.parametrize("periods", [1, 3], ids=["spatial", "prospective"])
@pytest.mark.parametrize("kind", REGULARITIES)
def test_it_finds_the_optimum_and_the_pareto_set_in_95_percent_of_seeds(kind, periods):
    optima, fronts = [], []
    for number in range(2):
        map, zones = small_map(number, kind)
        counts = naive.uneven(map, number, 2 * periods - 1)
        lengths = range(1, periods + 1)
        points = [(max(naive.llr(map, counts.cases[0], zone, n) for n in lengths), k) for zone, k in zones.items()]
        true_front, true_best = naive.pareto(points), max(a * b for a, b in points)
        settings = replace(BARE, regularity=kind)
        if periods > 1:
            settings = replace(settings, search="prospective", max_window=periods)
        for seed in range(20):
            found = naive.pareto((c.llr, c.regularity) for c in scan(map, counts, replace(settings, seed=seed)).pareto)
            fronts.append(len(found) == len(true_front) and np.allclose(found, true_front))
            [best] = scan(map, counts, replace(settings, seed=seed, objective="penalized")).clusters
            optima.append(math.isclose(best.llr * best.regularity, true_best))
    assert np.mean(optima) >= 0.95
    assert np.mean(fronts) >= 0.95


@pytest.mark.parametrize("objective", ["pareto", "penalized"])
@pytest.mark.parametrize("kind", REGULARITIES)
def test_every_zone_is_connected_within_limits_and_rightly_measured(kind, objective):
    map = naive.patchwork(90, 5)
    limits = {"max_areas": 25, "max_population": 0.3, "min_cases": 30, "max_clusters": 6}
    settings = replace(BARE, search="prospective", regularity=kind, objective=objective, **limits)
    counts = naive.uneven(map, 5, periods=6)
    result = scan(map, counts, settings)
    assert len(result.clusters) == 6
    members = [area for cluster in result.clusters for area in cluster.areas]
    assert len(members) == len(set(members))
    for cluster in result.clusters + (result.pareto or ()):
        zone = {map.position[area] for area in cluster.areas}
        assert naive.connected(map, zone)
        assert naive.fits(map, zone, 0.3) and len(zone) <= 25 and cluster.observed >= 30
        assert cluster.center == cluster.areas[0]
        assert cluster.regularity == pytest.approx(naive.regularity(map, zone, kind))
        assert cluster.llr == pytest.approx(max(naive.llr(map, counts.cases[0], zone, n, 30) for n in (1, 2, 3)))


@pytest.mark.parametrize(
    ("kind", "people", "regularity"),
    [("connectivity", 1, 5 / 6), ("weighted-connectivity", 1, 5 / 6), ("weighted-connectivity", 2, 8 / 9)],
)
def test_four_areas_with_five_edges(kind, people, regularity):
    pairs = [(0, 1), (0, 2), (1, 2), (1, 3), (2, 3), (2, 1), (3, 3)]
    points, population = [[n, n % 2] for n in range(5)], [1, people, people, 1, 50]
    map = Map(list("abcde"), points, population=population, adjacency=pairs)
    result = scan(map, Counts([[9, 9 * people, 9 * people, 9, 50]], naive.START), replace(BARE, regularity=kind))
    widest = max(result.pareto, key=lambda each: each.llr)
    assert (sorted(widest.areas), widest.regularity) == (list("abcd"), pytest.approx(regularity))
    assert result.warnings == ('area "e" has no neighbour, so it can be a cluster only by itself',)


def square(west, south, width, height):
    east, north = west + width, south + height
    return [[[west, south], [east, south], [east, north], [west, north], [west, south]]]


@pytest.mark.parametrize(
    ("west", "south", "width", "geographic"),
    [(0, 0, 0.1, False), (20, 60, 0.2, True), (179.7, 60, 0.2, True)],
    ids=["planar", "degrees", "across the 180th meridian"],
)
def test_a_square_is_a_quarter_of_pi_and_islands_share_one_hull(west, south, width, geographic):
    far = (west + 2 * width + 180) % 360 - 180
    shapes = [
        {"type": "Polygon", "coordinates": square(west, south - 0.2, width, 0.1)},
        {"type": "MultiPolygon", "coordinates": [square(west, south, width, 0.1), square(far, south, width, 0.1)]},
        {"type": "Polygon", "coordinates": square(west, south + 0.2, width, 0.1)},
    ]
    points = np.array([[west + width / 2, south + 0.05 + step] for step in (-0.2, 0, 0.2)])
    map = Map("abc", points[:, ::-1] if geographic else points, geographic, (), [1, 1, 9], [], shapes)
    settings = replace(BARE, regularity="compactness", max_clusters=2)
    found = {each.areas: each.regularity for each in scan(map, Counts([[30, 20, 9]], naive.START), settings).clusters}
    assert found == pytest.approx(
        {("a",): math.pi / 4, ("b",): 4 * math.pi * 2 / 8**2}, rel=1e-3 if geographic else 1e-9
    )


@pytest.mark.parametrize("total", [50.0, 1e4, math.inf])
def test_the_bound_that_spares_logarithms_never_rejects_a_zone_that_reaches_it(total):
    for cases in range(1, 51):
        for expected in cases * np.geomspace(1e-6, 0.999, 30):
            value = poisson_llr(cases, expected, total)
            assert may_reach(float(cases), expected, total, math.inf, value * (1 - 1e-8))
    assert not may_reach(20.0, 10.0, total, math.inf, 1.3 * poisson_llr(20, 10, total))


def test_a_penalty_with_no_limit_on_areas_is_warned_of():
    map, settings = naive.patchwork(51, 1), replace(BARE, objective="penalized")
    assert "without max_areas" in scan(map, naive.uneven(map, 1), settings).warnings[0]
    assert not scan(map, naive.uneven(map, 1), replace(settings, max_areas=10)).warnings
