"""Focused and generic tests against their naive versions, and on awkward data."""

import json
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from scipy import stats

from episcan.engine import Census, Counts, InputError, Map
from episcan.engine.classical import FocusedSettings, GenericSettings, Totals, focused_test, generic_test, stone
from tests.naive import classical as naive

FOCUSED = ("score", "stone", "besag-newell")
GENERIC = ("gam", "besag-newell", "cuzick-edwards")


def places(xy, **more):
    return Map([f"a{i}" for i in range(len(xy))], xy, **more)


def county(seed=1, grid=False):
    """Risk is five times as high near (2, 2). On a grid, many distances tie."""
    random = np.random.default_rng(seed)
    xy = np.argwhere(np.ones((8, 8))) * 1.0 if grid else random.random((64, 2)) * 7
    population = random.integers(100, 1000, 64)
    cases = random.poisson(population / 500 * np.where(np.hypot(*(xy - 2).T) < 1.5, 5, 1))
    return Totals(places(xy, population=population), cases)


def away(totals, xy):
    return np.hypot(*(totals.map.coordinates - xy).T)


@pytest.mark.parametrize("grid", [False, True])
def test_focused_statistics_are_the_naive_ones(grid):
    totals, xy = county(grid=grid), [(2.5, 2.5), (6, 0.5)]
    observed, expected = totals.observed, totals.map.population * totals.total / totals.map.population.sum()
    distances = [away(totals, xy[0]), away(totals, xy[1]), np.minimum(away(totals, xy[0]), away(totals, xy[1]))]

    def run(**settings):
        result = focused_test(totals, places(xy), FocusedSettings(replicates=0, **settings))
        assert result.p_fisher == pytest.approx(stats.combine_pvalues([site.p_value for site in result.sites]).pvalue)
        return zip([*result.sites, result.combined], distances, strict=True)

    for decay in (None, 1.5):
        for site, distance in run(decay=decay):
            exposure = np.exp(-distance / decay) if decay else 1 / distance
            z = exposure @ (observed - expected) / (exposure**2 @ expected) ** 0.5
            assert (site.statistic, site.p_value) == pytest.approx((z, stats.norm.sf(z)))
    for site, distance in run(test="stone"):
        assert site.statistic == pytest.approx(naive.stone(distance, observed, expected))
    for site, distance in run(test="besag-newell", k=20):
        assert site.p_value == pytest.approx(naive.besag_newell(distance, observed, expected, 20))


@pytest.mark.parametrize("ratio", [1.0, 1.25, 2.0, 4.0])
def test_stones_recursion_sums_every_outcome(ratio):
    expected = np.array([0.5, 0.3, 1.2, 2.0])
    assert stone.tails(expected, ratio) == pytest.approx(naive.stone_tails(expected, ratio, 16), abs=1e-9)


def test_stones_recursion_keeps_a_small_tail_with_many_cases():
    assert stone.tails(np.array([4000.0, 96000.0]), 1.1)[0] == pytest.approx(stats.binom.sf(4399, 100_000, 0.04), 1e-6)


def test_stone_falls_back_on_simulation_with_very_many_cases():
    totals = county()
    totals = replace(totals, cases=totals.cases * 1e6)
    [site] = focused_test(totals, places([(2, 2)]), FocusedSettings(test="stone", replicates=99)).sites
    assert (site.p_formula, site.p_value) == (None, 0.01)
    with pytest.raises(InputError, match="set replicates"):
        focused_test(totals, places([(2, 2)]), FocusedSettings(test="stone", replicates=0))


@pytest.mark.parametrize("grid", [False, True])
def test_generic_statistics_are_the_naive_ones(grid):
    totals = county(grid=grid)
    observed, expected, xy = totals.observed, totals.expected, totals.map.coordinates
    distances = np.array([away(totals, each) for each in xy])

    result = generic_test(totals, GenericSettings(test="besag-newell", k=12, replicates=0))
    tails = {f"a{i}": naive.besag_newell(row, observed, expected, 12) for i, row in enumerate(distances)}
    assert result.circles
    assert {each.center: each.p_nominal for each in result.circles} == pytest.approx(
        {area: p for area, p in tails.items() if p <= 0.05}
    )

    result = generic_test(totals, GenericSettings(test="cuzick-edwards", k=6, replicates=0))
    assert result.statistic == naive.cuzick_edwards(distances, observed, expected, 6)

    result = generic_test(totals, GenericSettings(test="gam", radii=(1.13,), replicates=0))
    assert result.circles
    wanted = naive.gam(xy, observed, expected, 1.13, 0.002)
    assert np.array(sorted(each.location for each in result.circles)) == pytest.approx(wanted)


@pytest.mark.parametrize("test", GENERIC)
def test_a_generic_test_sees_the_outbreak_whatever_the_order_and_coordinates(test):
    totals, settings = county(), GenericSettings(test=test, replicates=199)
    result, map = generic_test(totals, settings), totals.map
    assert result.p_value <= 0.01
    assert np.hypot(*np.subtract(result.circles[0].location, 2)) < 2

    backward = Map(map.areas[::-1], map.coordinates[::-1], population=map.population[::-1])
    assert generic_test(Totals(backward, totals.observed[::-1]), settings).to_dict() == result.to_dict()

    degrees = np.degrees(map.coordinates[:, ::-1] / 6367) / [1, 0.5] + [60, 179.95]
    degrees[:, 1] = (degrees[:, 1] + 180) % 360 - 180
    globe = generic_test(replace(totals, map=replace(map, coordinates=degrees, geographic=True)), settings)
    assert globe.statistic == pytest.approx(result.statistic, rel=0.1)
    assert globe.circles[0].radius == pytest.approx(result.circles[0].radius, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("controls", [False, True])
def test_p_values_hold_their_level_with_no_cluster(controls):
    map, random, found = county().map, np.random.default_rng(7), []
    for seed in range(100):
        cases = random.binomial(map.population.astype(int), 0.3 if controls else 0.004)
        totals = Totals(map, cases, controls=map.population - cases) if controls else Totals(map, cases)
        common = {"replicates": 39, "seed": seed, "threads": 1}
        stones = focused_test(totals, places([(2, 2)]), FocusedSettings(test="stone", **common))
        found.append(
            [stones.combined.p_value, generic_test(totals, GenericSettings(test="cuzick-edwards", **common)).p_value]
        )
    assert np.mean(found, axis=0) == pytest.approx(0.52, abs=0.09)
    assert (np.array(found) <= 0.05).mean() <= 0.1


def test_a_test_that_cannot_see_a_cluster_says_so():
    common = replace(county(), cases=county().cases * 100)
    assert "rare diseases" in generic_test(common, GenericSettings(test="cuzick-edwards", replicates=0)).warnings[-1]
    assert "raise k" in generic_test(common, GenericSettings(k=8, replicates=0)).warnings[-1]
    assert generic_test(common, GenericSettings(replicates=0)).circles


def test_a_study_region_has_its_own_rate():
    totals, sites = county(), places([(2, 2), (50, 50)])
    near = away(totals, (2, 2)) <= 3
    part = Totals(places(totals.map.coordinates[near], population=totals.map.population[near]), totals.observed[near])
    result = focused_test(totals, sites, FocusedSettings(max_radius=3, replicates=0))
    assert result.sites[0].statistic == pytest.approx(focused_test(part, sites).sites[0].statistic)
    assert (result.sites[1].p_value, result.sites[1].statistic) == (1, None)
    assert any('"a1" is' in each and "check its coordinates" in each for each in result.warnings)


@pytest.mark.parametrize("test", FOCUSED)
def test_a_site_on_a_centroid_or_on_empty_land_gives_a_result(test):
    totals = Totals(places([(0, 0), (1, 0), (2, 0), (3, 0)], population=[0, 100, 100, 800]), [0, 9, 2, 9])
    result = focused_test(totals, places([(0, 0), (1, 0)]), FocusedSettings(test=test))
    assert all(site.p_value < 0.05 for site in result.sites)
    assert any("distance 0" in each for each in result.warnings) == (test == "score")
    json.dumps(result.to_dict(), allow_nan=False)


def test_a_score_that_rests_on_few_expected_cases_is_doubted():
    totals = Totals(places([(0, 0), (50, 0), (60, 0)], population=[1, 500, 500]), [1, 25, 25])
    result = focused_test(totals, places([(0.1, 0)]))
    assert result.sites[0].p_value < 0.001 < 0.02 < result.sites[0].p_monte_carlo
    assert any("normal p-value is too small" in each for each in result.warnings)


def test_counts_are_standardised_by_stratum():
    map, day = places([(1, 0), (0, 0)]), date(2020, 1, 1)
    census = Census([day], [[[300, 100], [100, 900]]], [("old",), ("young",)])
    cases = np.array([[[1, 4], [0, 5]], [[20, 5], [10, 5]]])
    totals = Totals.from_counts(map, Counts(cases, day, strata=[("young",), ("old",)], census=census))
    assert totals.observed.tolist() == [31, 19]
    assert totals.expected == pytest.approx([40 * 0.75 + 10 * 0.1, 40 * 0.25 + 10 * 0.9])


def test_a_baseline_stands_in_for_the_population():
    counts = Counts(np.array([[5, 10], [5, 10], [11, 2], [-1, -2]]), date(2020, 1, 1))
    totals = Totals.from_counts(places([(0, 0), (1, 0)]), counts, baseline=2)
    assert (totals.start, totals.observed.tolist(), totals.expected.tolist()) == (date(2020, 1, 3), [10, 0], [5, 5])
    [site] = focused_test(totals, places([(-1, 0)]), FocusedSettings(replicates=9999)).sites
    assert site.p_value == pytest.approx(stats.hypergeom.sf(9, 40, 20, 10), abs=4e-4)


PAIR = places([(0, 0), (1, 0)], population=[10, 0])


@pytest.mark.parametrize(
    ("run", "message"),
    [
        (lambda: Totals(PAIR, [1, 1]), '"a1" has cases but no population'),
        (lambda: Totals(PAIR, [1, -1]), "0 or more"),
        (lambda: Totals(PAIR, [1, 0, 0]), "has 2 areas"),
        (lambda: Totals.from_counts(places([(0, 0)]), Counts([[1]], date(2020, 1, 1))), "--baseline"),
        (lambda: generic_test(Totals(PAIR, [0, 0])), "no cases"),
        (lambda: generic_test(Totals(PAIR, [3, 0])), "only 3 case"),
        (lambda: focused_test(Totals(PAIR, [3, 0]), places([(0, 0)], geographic=True)), "sites have lat,lon"),
        (lambda: FocusedSettings(test="stone", k=5), "k is for test besag-newell"),
        (lambda: GenericSettings(test="gam", radii=(0, 1)), "above 0"),
    ],
)
def test_unusable_input_is_refused(run, message):
    with pytest.raises(InputError, match=message):
        run()
