"""The expectation model and its baseline."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest
from scipy import stats

from episcan.engine import Counts, InputError, Map, Period, Settings, sampling, scan
from episcan.engine.baseline.forecast import Baseline, fit_baseline
from episcan.engine.baseline.noise import Noise
from episcan.engine.evaluate.simulation import Background, Outbreak, nearest_areas, simulate, synthetic_map
from tests.naive.scan import poisson_llr
from tests.naive.sequential import circles

TOWN, START = synthetic_map(12), date(2022, 1, 3)
SETTINGS = Settings(model="expectation", max_window=5, replicates=199, intensity_replicates=0, threads=1)


def forecast(cases, ahead=7, map=TOWN, **more):
    return fit_baseline(map, Counts(cases, START, **more), len(cases), ahead)


def test_the_strongest_cylinder_against_given_expected_counts_is_the_naive_one():
    for seed in range(5):
        random = np.random.default_rng(seed)
        expected = random.uniform(0.1, 5, (9, len(TOWN)))
        cases = random.poisson(expected)
        top = scan(TOWN, Counts(cases, START, expected=expected), replace(SETTINGS, replicates=0)).clusters[0]
        cylinders = [
            (cases[-length:, zone].sum(), expected[-length:, zone].sum())
            for zone in circles(TOWN.coordinates, expected[-5:].sum(axis=0), 0.5)
            for length in range(1, 6)
        ]
        c, e = max((each for each in cylinders if each[0] >= 2), key=lambda each: poisson_llr(*each, np.inf))
        assert (top.observed, top.expected, top.relative_risk) == pytest.approx((c, e, c / e))
        assert top.llr == pytest.approx(poisson_llr(c, e, np.inf))


def test_it_sees_a_map_wide_rise_that_the_permutation_model_cannot():
    counts = simulate(TOWN, START, 90, Background(60), Outbreak(TOWN.areas, START + timedelta(86), 2))
    top = scan(TOWN, counts, SETTINGS).clusters[0]
    assert top.p_value < 0.001 and top.start == START + timedelta(86)
    assert scan(TOWN, counts, replace(SETTINGS, model="permutation")).clusters[0].p_value > 0.05


def test_the_f_function_outlines_the_zone_from_its_start():
    zone = nearest_areas(TOWN, "003", 3)
    counts = simulate(TOWN, START, 60, Background(100), Outbreak(zone, START + timedelta(57), 4))
    found = scan(TOWN, counts, replace(SETTINGS, intensity_replicates=200)).intensity
    assert {area for area, f in zip(found.areas, found.f[-1], strict=True) if f > 0.5} == set(zone)
    assert found.periods[found.alarm.sum(axis=1).argmax()] == START + timedelta(57)


def test_the_baseline_learns_level_weekday_season_and_overdispersion():
    background, random = Background(300, weekday=0.4, season=0.5, dispersion=0.2), np.random.default_rng(1)
    means = background.means(TOWN, START, 814, Period.DAY) * random.lognormal(0, 0.5, len(TOWN))
    fitted = forecast(background.draw(means[:800], random), 14)
    assert fitted.expected == pytest.approx(means[800:], rel=0.12)
    assert fitted.noise.excess(means).sum() == pytest.approx(0.2 * (means**2).sum(), rel=0.1)


def test_an_area_that_closes_on_sundays_gets_its_own_week():
    means = np.full((147, len(TOWN)), 20.0)
    means[6::7, 0] = 0
    expected = forecast(np.random.default_rng(2).poisson(means[:140]), map=replace(TOWN, population=None)).expected
    assert expected[6, 0] < 2 and expected[:6, 0] == pytest.approx(20, rel=0.2)


def test_a_sparse_area_is_shrunk_to_the_map_but_an_outlier_is_not():
    cases = simulate(TOWN, START, 100, Background(0.5)).cases[0]
    cases[:, 0] = 0
    share = TOWN.population[0] / TOWN.population.sum()
    assert 0.3 < forecast(cases).expected[:, 0].mean() / (0.5 * share) < 1

    hospital = replace(TOWN, population=np.append(0, TOWN.population[1:]))
    cases[:, 0] = 3
    assert forecast(cases, map=hospital).expected[:, 0].mean() == pytest.approx(3, rel=0.1)


def test_swings_of_the_whole_map_are_told_from_noise_of_the_cells():
    random = np.random.default_rng(4)
    noise = forecast(random.poisson(20 * random.gamma(10, 0.1, (400, 1)) * np.ones(len(TOWN)))).noise
    assert noise.shared == pytest.approx(0.1, rel=0.25) and noise.excess(np.array(20.0)) < 2


@pytest.mark.parametrize("period", Period)
@pytest.mark.parametrize("past", [1, 2, 9])
@pytest.mark.parametrize("kind", ["empty", "one case", "spike", "huge"])
def test_awkward_baselines_give_finite_positive_forecasts(period, past, kind):
    cases = np.full((past, len(TOWN)), 5_000_000 * (kind == "huge"))
    cases[-1, 0] += {"one case": 1, "spike": 100_000}.get(kind, 0)
    with np.errstate(all="raise", under="ignore"):
        fitted = forecast(cases, 3, period=period)
    assert (fitted.expected > 0).all() and all(np.isfinite(each).all() for each in fitted.arrays)
    assert fitted.draw(sampling.key(1), range(20)).min() >= 0


def test_a_map_of_one_area_takes_its_overdispersion_from_the_totals():
    cases = np.random.default_rng(1).negative_binomial(5, 5 / 35, (300, 1))
    assert forecast(cases, map=Map(["all"], [[0, 0]])).noise.shared == pytest.approx(0.2, rel=0.3)


@pytest.mark.parametrize(("mean", "extra"), [(0.05, 0), (3, 0), (15, 2), (17, 0), (400, 0), (40, 0.5), (2, 30)])
def test_draws_follow_the_negative_binomial(mean, extra):
    none = np.zeros((1, 0))
    baseline = Baseline(np.full((1, 400), float(mean)), Noise(extra), np.zeros((0, 400)), none.astype(int), none)
    drawn = baseline.draw(sampling.key(7), range(100))[:, 0].ravel()
    truth = stats.nbinom(mean / extra, 1 / (1 + extra)) if extra else stats.poisson(mean)
    edges = np.unique(truth.ppf(np.linspace(0.001, 0.999, 30)))
    observed = np.bincount(np.searchsorted(edges, drawn), minlength=len(edges) + 1)
    assert stats.chisquare(observed, len(drawn) * np.diff([0, *truth.cdf(edges), 1])).pvalue > 0.001


def test_draws_carry_the_baselines_errors_and_do_not_depend_on_the_block():
    errors, groups, loadings = np.array([[0.09, 0.0]]), np.zeros((2, 1), dtype=int), np.array([[0.0], [0.1]])
    baseline = Baseline(np.full((2, 2), 1e5), Noise(shared=0.04), errors, groups, loadings, 0.01)
    drawn = baseline.draw(sampling.key(1), range(20_000))
    assert (baseline.draw(sampling.key(1), range(130, 140)) == drawn[130:140]).all()
    ratio = drawn[:, :2].reshape(-1, 4) / 1e5  # period 0's two areas, then period 1's
    product = (ratio[:, :, None] * ratio[:, None]).mean(axis=0)
    assert product[0, 0] == pytest.approx(1.09 * 1.04 * 1.01, rel=0.02)
    assert product[0, 1] == pytest.approx(1.04 * 1.01, rel=0.015)
    assert product[0, 2] == pytest.approx(1.09 * 1.01, rel=0.02)
    assert np.log(ratio[:, 3]).var() - np.log(ratio[:, 1]).var() == pytest.approx(0.01, rel=0.2)


@pytest.mark.slow
def test_p_values_are_uniform_on_overdispersed_seasonal_counts():
    background, settings = Background(100, 0.3, 0.5, 0.2), replace(SETTINGS, replicates=99)
    sets = (simulate(TOWN, START + timedelta(3 * seed), 120, background, seed=seed) for seed in range(120))
    values = [scan(TOWN, counts, replace(settings, seed=i)).clusters[0].p_value for i, counts in enumerate(sets)]
    assert stats.kstest(values, "uniform").pvalue > 0.01


@pytest.mark.parametrize("search", ["spatial", "retrospective"])
def test_a_search_of_the_whole_history_needs_given_expected_counts(search):
    counts, settings = simulate(TOWN, START, 8, Background(30)), replace(SETTINGS, search=search)
    with pytest.raises(InputError, match="add an expected column"):
        scan(TOWN, counts, settings)
    expected = Background(30).means(TOWN, START, 8, Period.DAY)
    expected[:, 3] /= 5
    top = scan(TOWN, replace(counts, expected=expected), replace(settings, intensity_replicates=20)).clusters[0]
    assert top.areas == (TOWN.areas[3],) and top.p_value < 0.01


def test_cases_that_the_users_baseline_rules_out_are_refused_not_missed():
    expected = np.ones((8, len(TOWN)))
    expected[-1, 4] = 0
    with pytest.raises(InputError, match='area "005" has cases in a period whose expected count is zero'):
        scan(TOWN, Counts(np.ones((8, len(TOWN))), START, expected=expected), SETTINGS)


def test_a_baseline_shorter_than_the_window_is_flagged():
    [warning] = scan(TOWN, simulate(TOWN, START, 8, Background(30)), SETTINGS).warnings
    assert "baseline has only 3 periods" in warning


def test_so_is_a_window_of_months_on_a_baseline_no_longer():
    counts, settings = simulate(TOWN, START, 365, Background(30)), replace(SETTINGS, replicates=0, max_window=None)
    [warning] = scan(TOWN, counts, settings).warnings
    assert "183 periods, for a window of 182, so a season or a trend can pass for an outbreak" in warning
    assert not scan(TOWN, counts, replace(settings, max_window=60)).warnings


def test_noisy_cells_weigh_less_in_the_llr_and_the_other_figures_stay_plain():
    random = np.random.default_rng(6)
    expected = np.tile(np.geomspace(0.5, 200, len(TOWN)), (300, 1))
    cases = random.poisson(expected * random.gamma(10, 0.1, expected.shape))
    cases[-2:, 2] += 12
    cases[-1, -1] = 380  # by far the highest plain LLR, and under three of its own standard deviations
    counts = Counts(cases, START, expected=expected)
    top = scan(TOWN, counts, replace(SETTINGS, max_population=1)).clusters[0]

    noise = fit_baseline(TOWN, counts, 295, 5).noise
    weight = 1 / (1 + noise.linear + noise.quadratic * expected)
    cylinders = [np.s_[-length:, zone] for zone in circles(TOWN.coordinates, expected[0], 1) for length in range(1, 6)]
    scores = [poisson_llr((cases * weight)[each].sum(), (expected * weight)[each].sum(), np.inf) for each in cylinders]
    best = cylinders[np.argmax(scores)]
    assert top.llr == pytest.approx(max(scores))
    assert (top.observed, top.expected) == pytest.approx((cases[best].sum(), expected[best].sum()))
    assert top.areas == (TOWN.areas[2],)


@pytest.mark.parametrize("zones", ["circular", "elliptic", "flexible", "genetic", "multiselective"])
def test_every_zone_family_finds_an_outbreak_in_noisy_counts(zones):
    zone = nearest_areas(TOWN, "003", 2)
    counts = simulate(TOWN, START, 60, Background(200, dispersion=0.1), Outbreak(zone, START + timedelta(57), 5))
    top = scan(TOWN, counts, replace(SETTINGS, zones=zones, replicates=99, max_areas=4)).clusters[0]
    assert set(top.areas) == set(zone) and top.p_value <= 0.01
