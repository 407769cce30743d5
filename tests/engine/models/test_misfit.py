"""The warning of the Poisson and permutation models that the history is too dispersed for them."""

import re
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from scipy import stats

from episcan.connectors.files import Files
from episcan.engine import Counts, Map, Settings, models, scan
from episcan.engine.data import Census, Period
from episcan.engine.evaluate.simulation import Background, synthetic_map
from episcan.engine.models import _misfit
from episcan.engine.study.prepare import prepare

TOWN, START = synthetic_map(30), date(2024, 1, 1)
CORNER = np.argsort(TOWN.distances(0))[:4]
BOTH = pytest.mark.parametrize("model", ["poisson", "permutation"])


def means(cases, periods=365, **swings):
    return Background(cases, **swings).means(TOWN, START, periods, Period.DAY)


def drawn(mean, variance=1.0, seed=1, **more):
    """Counts whose variance is that many times their mean."""
    random = np.random.default_rng(seed)
    if variance > 1:
        mean = random.gamma(mean / (variance - 1), variance - 1)
    return Counts(random.poisson(mean), START, **more)


def size(counts, model, map=TOWN, **keys):
    """The figure in the warning, or None."""
    warnings = models.build(prepare(map, counts, Settings(**{"model": model, "max_window": 7} | keys))).warnings
    found = re.search(r"counts vary (\S+) times", " ".join(warnings))
    return found and float(found[1].replace(",", ""))


@BOTH
def test_the_result_gives_the_size_and_what_to_use_and_keeps_its_numbers(model, monkeypatch):
    counts, settings = drawn(means(60), 2.4), Settings(model=model, max_window=7, replicates=19, intensity_replicates=0)
    result = scan(TOWN, counts, settings)
    [warning] = result.warnings
    assert re.fullmatch(
        rf'counts vary 2\.\d times as much as model "{model}" allows, .*; use model "expectation"', warning
    )
    monkeypatch.setattr(_misfit, "_MATTERS", np.inf)
    silent = scan(TOWN, counts, settings)
    assert (silent.warnings, silent.clusters, silent.null) == ((), result.clusters, result.null)


def test_for_large_counts_the_size_is_pearsons_statistic_of_the_calm_periods():
    cases = drawn(means(3000, 21), 3).cases[0]
    cases[[4, 11], 0] *= 3
    pearson = stats.chi2_contingency(np.delete(cases[:-1], [4, 11], axis=0))
    found = size(Counts(cases, START), "permutation", max_window=1, max_areas=1)
    assert found == pytest.approx(pearson.statistic / pearson.dof, abs=0.06)


@BOTH
@pytest.mark.parametrize("cases", [3, 300, 1e5])
def test_the_size_is_the_variance_over_the_mean(model, cases):
    assert size(drawn(means(cases), 3), model) == pytest.approx(3, rel=0.2)


@BOTH
@pytest.mark.parametrize("search", ["prospective", "retrospective"])
@pytest.mark.parametrize(("cases", "periods"), [(0, 60), (0.05, 365), (2, 365), (1e6, 60), (3, 20), (50, 11), (50, 7)])
def test_counts_that_fit_raise_none(model, search, cases, periods):
    assert not any(size(drawn(means(cases, periods), seed=seed), model, search=search) for seed in range(10))


@BOTH
def test_a_misfit_that_is_certain_but_slight_raises_none(model):
    assert size(drawn(means(3000), 1.1), model, max_window=1, max_areas=1) is None
    assert size(drawn(means(3000), 1.4), model, max_window=1, max_areas=1) == 1.4


@BOTH
@pytest.mark.parametrize(("periods", "risk"), [(slice(-7, None), 50), (slice(-12, None), 4), (slice(40, 48), 3)])
def test_one_outbreak_is_no_misfit(model, periods, risk):
    mean = means(100, 120)
    mean[periods, CORNER] *= risk
    assert size(drawn(mean), model) is None


def test_a_course_of_the_whole_map_fits_only_a_model_that_removes_it():
    weekly, seasonal = drawn(means(300, weekday=0.3)), drawn(means(10, season=0.4))
    assert size(weekly, "poisson") > 2 and size(seasonal, "poisson") > 2
    assert size(seasonal, "poisson", adjust="weekday") > 2
    assert size(weekly, "poisson", adjust="weekday") is None
    for counts in (weekly, seasonal):
        assert size(counts, "poisson", adjust="time") is size(counts, "permutation") is None


@pytest.mark.parametrize("small", [{"max_areas": 1}, {"max_radius": 0.1}, {"max_population": 0.04}])
def test_a_drift_counts_as_far_as_the_cylinders_add_it_up(small):
    mean = means(15)
    mean[:, TOWN.coordinates[:, 0] < 0] *= np.linspace(0.3, 1.7, 365)[:, None]
    assert size(drawn(mean), "permutation") > 1.5
    assert size(drawn(mean), "permutation", max_window=1, **small) is None


def test_each_areas_own_week_fits_only_with_the_weekday_as_a_stratum():
    mean = means(600)
    mean[::7, ::2] *= 1.6
    assert size(drawn(mean), "permutation") > 1.25
    assert size(drawn(mean), "permutation", adjust="weekday") is None


def test_strata_explain_what_their_sum_does_not():
    people = np.stack([TOWN.population, TOWN.population[::-1]])
    course = np.stack([np.linspace(0.1, 2, 120), np.linspace(2, 0.1, 120)])
    strata = [("old",), ("young",)]
    counts = drawn(course[:, :, None] * people[:, None] / 1000, strata=strata)
    assert size(counts, "permutation") is None
    assert size(Counts(counts.cases.sum(axis=0), START), "permutation") > 2

    census = Census([START], people[None], strata)
    counts = drawn(np.array([5.0, 1.0])[:, None, None] * np.ones((120, 1)) * people[:, None] / 1000, strata=strata)
    assert size(replace(counts, census=census), "poisson") is None
    assert size(counts, "poisson") > 2


@BOTH
def test_a_known_reporting_delay_fits(model):
    reported = 1 - np.linspace(0.5, 0.97, len(TOWN)) ** np.arange(60, 0, -1)[:, None]
    counts = drawn(means(3000, 60) * reported)
    assert size(counts, model) > 2
    assert size(replace(counts, reported=reported), model) is None
    assert size(drawn(means(3000, 60) * reported, 3, reported=reported), model) > 2


@BOTH
@pytest.mark.parametrize("period", [Period.WEEK, Period.MONTH, Period.YEAR])
def test_any_period(model, period):
    mean = Background(1e5).means(TOWN, START, 40, period)
    assert size(drawn(mean, period=period), model, max_window=3) is None
    assert size(drawn(mean, 3, period=period), model, max_window=3) > 2


@pytest.mark.parametrize(
    ("model", "search"), [("poisson", "spatial"), ("poisson", "retrospective"), ("permutation", "retrospective")]
)
def test_over_the_whole_history_a_cluster_is_a_finding_and_only_noise_is_a_misfit(model, search):
    mean = means(300, 100, weekday=0.3 * (search == "spatial"))
    mean[21:65, CORNER] *= 4
    assert size(drawn(mean), model, search=search, max_window=None) is None
    assert size(drawn(mean, 3), model, search=search, max_window=None) == pytest.approx(3, rel=0.2)


@BOTH
def test_the_order_of_the_areas_changes_nothing_and_one_area_is_enough(model):
    counts, order = drawn(means(60), 3), np.random.default_rng(1).permutation(len(TOWN))
    shuffled = Map([TOWN.areas[i] for i in order], TOWN.coordinates[order], population=TOWN.population[order])
    assert size(Counts(counts.cases[:, :, order], START), model, shuffled) == size(counts, model)
    alone = size(Counts(counts.cases[:, :, :1], START), model, Map(["a"], [[0, 0]], population=[9]), max_population=1)
    assert (alone is not None) == (model == "poisson")


@pytest.mark.parametrize(
    ("name", "period", "warned"),
    [("bench-city", "day", False), ("bench-state", "day", False), ("noro-berlin", "week", True)],
)
def test_public_data(data, name, period, warned):
    dataset = Files(areas=data / name / "areas.csv", counts=next((data / name).glob("counts.*")), period=period).read()
    assert (size(dataset.counts()[0], "permutation", dataset.map) is not None) == warned
