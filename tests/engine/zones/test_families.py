"""The enumerated families against naive versions, and what every irregular family owes its user."""

import json
import math
import pickle
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from episcan.engine import Counts, InputError, Map, Result, Settings, scan
from episcan.engine.irregular import selective
from episcan.engine.search import layers
from episcan.engine.search.scanner import Scanner
from episcan.engine.zones import elliptic
from tests.naive import irregular as naive

MAP = naive.patchwork(21, 1)
BARE = Settings(max_window=2, replicates=0, intensity_replicates=0)
FAMILIES = {
    "genetic": {"zones": "genetic"},
    "attainment": {"zones": "genetic", "pareto_test": "attainment"},
    "penalized": {"zones": "genetic", "objective": "penalized", "regularity": "compactness"},
    "multiselective": {"zones": "multiselective"},
    "disaggregated": {"zones": "disaggregated"},
    "elliptic": {"zones": "elliptic", "ellipse_penalty": 0.5},
    "flexible": {"zones": "flexible", "max_areas": 6},
}
each_family = pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)


def untimed(result):
    return {key: value for key, value in result.to_dict().items() if key != "timings"}


def best_llr(counts, zone):
    return max(naive.llr(MAP, counts.cases[0], zone, length) for length in (1, 2))


@pytest.mark.parametrize("seed", range(3))
def test_multiselective_gives_the_naive_pareto_set(seed, monkeypatch):
    monkeypatch.setattr(selective, "_FIRST_ROOM", 1)
    counts = naive.uneven(MAP, seed, 4)
    points = [
        (naive.llr(MAP, counts.cases[0], zone, length), naive.regularity(MAP, zone, "occupation"))
        for length in (1, 2)
        for zone in naive.selective(MAP, counts.cases[0], length)
    ]
    found = scan(MAP, counts, replace(BARE, zones="multiselective")).pareto
    assert len(found) > 1
    assert np.allclose(sorted(((each.llr, each.regularity) for each in found), reverse=True), naive.pareto(points))


@pytest.mark.parametrize("limits", [{}, {"max_areas": 3}, {"max_radius": 25}, {"model": "permutation"}])
def test_multiselective_with_all_areas_is_the_circular_scan(limits, monkeypatch):
    monkeypatch.setattr(selective, "selections", lambda areas: [areas])
    shared_points = replace(MAP, coordinates=MAP.coordinates[[0, 0, 2, 2, 2, *range(5, len(MAP))]])
    for seed in range(5):
        counts, settings = naive.uneven(MAP, seed, 4), replace(BARE, replicates=19, **limits)
        circular = scan(shared_points, counts, settings)
        result = scan(shared_points, counts, replace(settings, zones="multiselective"))
        [only], first = result.pareto, circular.clusters[0]
        assert (set(only.areas), only.start, only.regularity) == (set(first.areas), first.start, 1)
        assert (only.llr, result.null.mean) == pytest.approx((first.llr, circular.null.mean))


@pytest.mark.parametrize("seed", range(3))
def test_disaggregated_gives_the_naive_layers_and_the_circular_clusters(seed, monkeypatch):
    monkeypatch.setattr(layers, "_CELLS_AT_ONCE", 40)
    counts, settings = naive.uneven(MAP, seed, 4), replace(BARE, replicates=19)
    result = scan(MAP, counts, replace(settings, zones="disaggregated"))
    assert result.clusters == scan(MAP, counts, settings).clusters
    assert replace(result.pareto[0], layer=None) == result.clusters[0]
    circles = [naive.nearest(MAP, centre)[:size] for centre in range(len(MAP)) for size in range(1, len(MAP))]
    sums = [naive.counted(MAP, counts.cases[0], zone, n) for zone in circles if naive.fits(MAP, zone) for n in (1, 2)]
    left = {(seen, round(seen / expected, 7)) for seen, expected in sums if seen > expected}
    for number in (1, 2, 3):
        found = [(each.observed, each.observed / each.expected) for each in result.pareto if each.layer == number]
        assert np.allclose(sorted(found, reverse=True), naive.pareto(left))
        left -= set(naive.pareto(left))
    total = result.total_cases
    assert result.curves[-1].level == pytest.approx(result.clusters[0].llr)
    for curve in result.curves:
        x, y = np.array(curve.x), np.array(curve.y)
        assert x * np.log(y) + (total - x) * np.log((total - x) / (total - x / y)) == pytest.approx(curve.level)


def test_a_long_layer_is_thinned_with_a_warning_and_keeps_the_strongest(monkeypatch):
    monkeypatch.setattr(layers, "MOST_POINTS", 2)
    result = scan(MAP, naive.uneven(MAP, 1, 4), replace(BARE, zones="disaggregated", pareto_layers=1))
    assert len(result.pareto) <= 3 and result.pareto[0].areas == result.clusters[0].areas
    assert "about 2 are shown" in result.warnings[0]


@pytest.mark.parametrize("seed", range(3))
def test_flexible_clusters_are_the_best_connected_subsets_in_turn(seed):
    counts = naive.uneven(MAP, seed, 4)
    lists = [naive.nearest(MAP, centre)[:6] for centre in range(len(MAP))]
    zones = {frozenset([near[0], *rest]) for near in lists for n in range(6) for rest in combinations(near[1:], n)}
    zones = {zone: best_llr(counts, zone) for zone in zones if naive.connected(MAP, zone) and naive.fits(MAP, zone)}
    for cluster in scan(MAP, counts, replace(BARE, zones="flexible", max_areas=6)).clusters:
        best = max(zones, key=zones.get)
        assert {MAP.position[area] for area in cluster.areas} == best
        assert (cluster.llr, cluster.regularity) == pytest.approx(
            (zones[best], naive.regularity(MAP, best, "connectivity"))
        )
        zones = {zone: value for zone, value in zones.items() if not zone & best}
    assert not any(zones.values())


@pytest.mark.slow
@pytest.mark.parametrize(("penalty", "radius"), [(0, math.inf), (1, math.inf), (0.5, 45)])
def test_the_elliptic_cluster_is_the_best_ellipse(penalty, radius, monkeypatch):
    monkeypatch.setattr(elliptic, "_SMALL_MAP", 0)
    monkeypatch.setattr(elliptic, "_FIRST_DEPTH", -6)  # so the lists must deepen
    counts, best = naive.uneven(MAP, 2, 4), 0
    for shape, angle in elliptic.ELLIPSES:
        for centre in MAP.coordinates:
            turned = (MAP.coordinates - centre) @ [1, 1j] * np.exp(-1j * angle)
            reach = np.hypot(turned.real, turned.imag * shape)
            zones = (np.flatnonzero(reach <= limit) for limit in reach[reach <= radius])
            top = max(best_llr(counts, zone) for zone in zones if naive.fits(MAP, zone))
            best = max(best, top * (4 * shape / (shape + 1) ** 2) ** penalty)
    settings = replace(BARE, zones="elliptic", ellipse_penalty=penalty, max_radius=None if radius > 99 else radius)
    found = scan(MAP, counts, settings).clusters[0]
    assert found.llr * found.regularity**penalty == pytest.approx(best)


def outbreak():
    cases = np.tile(np.round(MAP.population / 150).astype(int), (6, 1))
    zone = naive.nearest(MAP, 3)[:3]
    cases[-2:, zone] *= 4
    return Counts(cases, naive.START), {MAP.areas[area] for area in zone}


@each_family
def test_an_outbreak_is_found_tested_and_outlined_whatever_the_order_and_threads(family):
    (counts, true), settings = outbreak(), replace(BARE, replicates=29, intensity_replicates=10, **family)
    scanner = Scanner(MAP, settings)
    assert scanner.rescore(counts).clusters[0].p_value is None
    result = scanner.settle(counts)
    first, lit = result.clusters[0], np.array(MAP.areas)[result.intensity.f[-1] > 0.5]
    assert set(first.areas) == true == set(lit)
    assert first.p_value < 1e-4 and first.p_monte_carlo == 1 / 30 and (first.end - first.start).days == 1
    assert [each.p_value for each in result.clusters] == sorted(each.p_value for each in result.clusters)
    assert scanner.rescore(counts).clusters == result.clusters
    assert not scanner.intensity(counts, true).f[:, [MAP.position[area] for area in true]].any()
    assert untimed(Result.from_dict(json.loads(json.dumps(result.to_dict(), allow_nan=False)))) == untimed(result)

    last = len(MAP) - 1
    turned = Map(
        MAP.areas[::-1],
        MAP.coordinates[::-1],
        False,
        (),
        MAP.population[::-1],
        last - MAP.adjacency[::-1],
        MAP.shapes[::-1],
    )
    again = Scanner(turned, settings, one_by_one).settle(replace(counts, cases=counts.cases[:, :, ::-1]))
    assert (again.clusters, again.pareto, again.null) == (result.clusters, result.pareto, result.null)
    assert np.array_equal(again.intensity.f[:, ::-1], result.intensity.f)


@contextmanager
def one_by_one(job, blocks):
    """As remote workers would, with each replicate on its own."""
    job, futures = pickle.loads(pickle.dumps(job)), [Future() for _ in blocks]
    for future, block in zip(futures, blocks, strict=True):
        future.set_result([job(range(number, number + 1))[0] for number in block])
    yield futures


@each_family
@pytest.mark.parametrize(
    "analysis",
    [
        {"model": "permutation", "search": "retrospective"},
        {"model": "bernoulli"},
        {"model": "expectation"},
        {"adjust": "time", "since": naive.START.replace(day=5)},
    ],
    ids=["permutation", "bernoulli", "expectation", "time"],
)
def test_every_model_finds_the_outbreak_with_the_circular_scans_llr(family, analysis):
    counts, true = outbreak()
    people = np.broadcast_to(MAP.population, counts.cases.shape)
    counts = replace(counts, controls=(people // 10).astype(int), expected=people / 150)
    settings = replace(BARE, replicates=5, intensity_replicates=2, max_clusters=1, **analysis)
    [circle], [found] = scan(MAP, counts, settings).clusters, scan(MAP, counts, replace(settings, **family)).clusters
    assert set(found.areas) == set(circle.areas) == true
    assert found.llr == pytest.approx(circle.llr)


@each_family
@pytest.mark.parametrize("cases", [0, 1])
def test_too_few_cases_give_no_cluster(family, cases):
    counts = np.zeros((4, len(MAP)), dtype=int)
    counts[-1, 0] = cases
    result = scan(MAP, Counts(counts, naive.START), replace(BARE, replicates=5, intensity_replicates=2, **family))
    assert result.clusters == () and not result.pareto and result.null.mean == 0


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"regularity": "compactness"}, 'regularity is for zones "genetic" or "multiselective"'),
        ({"zones": "genetic", "ellipse_penalty": 1}, 'ellipse_penalty is for zones "elliptic"'),
        ({"zones": "genetic", "regularity": "occupation"}, 'is for zones "multiselective"'),
        ({"zones": "genetic", "max_radius": 5}, "max_radius needs a centre"),
        ({"zones": "genetic", "objective": "penalized", "pareto_test": "gumbel"}, 'is for objective "pareto"'),
        ({"zones": "multiselective", "objective": "penalized"}, "always gives a Pareto set"),
        ({"zones": "multiselective", "regularity": "connectivity"}, "may have gaps"),
        ({"zones": "flexible", "max_areas": 21}, "use at most 20"),
    ],
)
def test_senseless_settings_are_refused_with_the_reason(keys, reason):
    with pytest.raises(InputError, match=reason):
        Settings(**keys)


@pytest.mark.parametrize(
    ("keys", "lacking", "reason"),
    [
        ({"zones": "genetic"}, {"adjacency": None}, "give the map adjacency or shapes"),
        ({"zones": "flexible"}, {"adjacency": None}, "give the map adjacency or shapes"),
        (FAMILIES["penalized"], {"shapes": None}, "give the map shapes"),
        (FAMILIES["penalized"], {"shapes": [None, *MAP.shapes[1:]]}, 'needs a polygon for area "a0"'),
    ],
)
def test_a_map_that_lacks_what_the_zones_need_is_refused(keys, lacking, reason):
    with pytest.raises(InputError, match=reason):
        scan(replace(MAP, **lacking), naive.uneven(MAP, 0, 4), replace(BARE, **keys))


def test_a_result_states_the_defaults_of_its_own_family_only():
    assert Settings(zones="genetic").to_dict()["regularity"] == "weighted-connectivity"
    assert Settings(zones="flexible").to_dict()["max_areas"] == 10
    assert "pareto_test" not in Settings(zones="genetic", objective="penalized").to_dict()
    assert "regularity" not in Settings().to_dict()
