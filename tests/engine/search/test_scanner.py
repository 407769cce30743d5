"""What a scan promises beyond its statistics: exact repeatability, reuse, limits and clear errors."""

import json
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from episcan.engine import Census, Counts, InputError, Map, Monitor, Period, Result, Settings, replicates, scan
from episcan.engine.search.scanner import Scanner
from tests.servers import untimed

START = date(2024, 1, 1)
QUICK = Settings(model="permutation", max_window=4, replicates=199, intensity_replicates=150)
RANDOM = np.random.default_rng(8)
TOWN = Map([f"a{n}" for n in range(30)], RANDOM.integers(0, 9, (30, 2)), population=RANDOM.integers(50, 500, 30))
CASES = RANDOM.poisson(0.6, (2, 20, 30))
COUNTS = Counts(CASES, START, strata=[("F",), ("M",)], controls=RANDOM.poisson(2, CASES.shape))
MODELS = pytest.mark.parametrize("model", ["poisson", "permutation", "bernoulli"])


def same(one, other):
    return untimed(one.to_dict()) == untimed(other.to_dict())


@MODELS
def test_threads_and_block_size_change_nothing(model, monkeypatch):
    settings = replace(QUICK, model=model)
    whole = scan(TOWN, COUNTS, replace(settings, threads=1))
    assert not same(whole, replace(scan(TOWN, COUNTS, replace(settings, seed=2)), settings=whole.settings))
    monkeypatch.setattr(replicates, "LANES", 37)
    assert same(whole, scan(TOWN, COUNTS, replace(settings, threads=3)))


@MODELS
def test_the_order_of_areas_and_strata_changes_nothing(model):
    order, settings = np.random.default_rng(1).permutation(30), replace(QUICK, model=model)
    map = Map([TOWN.areas[n] for n in order], TOWN.coordinates[order], population=TOWN.population[order])
    cubes = [np.concatenate([cube[::-1], 0 * cube[:1]])[:, :, order] for cube in (CASES, COUNTS.controls)]
    shuffled = scan(map, Counts(cubes[0], START, strata=[("M",), ("F",), ("",)], controls=cubes[1]), settings)
    result = scan(TOWN, COUNTS, settings)
    assert (shuffled.clusters, shuffled.null) == (result.clusters, result.null)
    assert (shuffled.intensity.f == result.intensity.f[:, order]).all()


@MODELS
def test_a_monitor_equals_a_scan_after_any_updates(model):
    random, settings = np.random.default_rng(3), replace(QUICK, model=model)
    monitor = Monitor(TOWN, settings, start=START, history=12)
    cubes = np.zeros((2, *CASES.shape), dtype=int)
    for present in (9, 9, 10, 19, 19):
        for _ in range(random.choice([1, 400]) if cubes.any() else 400):
            stratum, day, area = random.integers((2, present + 1, 30))
            count, controls = random.choice([-1, 1, 1, 2]), random.integers(1, 4)
            label = COUNTS.strata[stratum]
            monitor.update(TOWN.areas[area], START + timedelta(int(day)), count, controls=controls, stratum=label)
            cubes[:, stratum, day, area] += count, controls
        monitor.advance(START + timedelta(present))
        counts = Counts(cubes[0], START, strata=COUNTS.strata, controls=cubes[1])
        batch = scan(TOWN, counts.between(max(present - 11, 0), present + 1), settings)
        provisional = monitor.rescore()
        assert provisional.provisional
        assert [each.llr for each in provisional.clusters] == [each.llr for each in batch.clusters]
        assert same(monitor.settle(), batch)
    assert not monitor.update("a1", START)
    with pytest.raises(InputError, match='area "A1" is not on the map'):
        monitor.update("A1", START)


def test_the_null_is_kept_only_while_its_inputs_are():
    scanner, stages = Scanner(TOWN, QUICK), []

    def settle(counts):
        stages.clear()
        result = scanner.settle(counts, lambda stage, *_: stages.append(stage))
        assert same(result, scan(TOWN, counts, QUICK))
        return "null replicates" in stages

    swapped = CASES + 1
    assert settle(replace(COUNTS, cases=swapped.copy()))
    swapped[0, -2:, :2] += [[1, -1], [-1, 1]]  # both margins stay
    assert not settle(replace(COUNTS, cases=swapped.copy()))
    swapped[0, 0, 0] += 1
    assert settle(replace(COUNTS, cases=swapped))


def test_a_secondary_cluster_is_outlined_without_the_stronger_areas():
    line = Map(range(20), [[n, 0] for n in range(20)], population=np.ones(20))
    cases = np.full((10, 20), 5)
    cases[-2:, 1:3], cases[-1:, 15:17] = 60, 40
    scanner, counts = Scanner(line, replace(QUICK, model="poisson")), Counts(cases, START)
    result = scanner.settle(counts)
    second = scanner.intensity(counts, without=result.clusters[0].areas)
    assert np.flatnonzero(result.intensity.f[-1] > 0.5).tolist() == [1, 2]
    assert np.flatnonzero(second.f[-1] > 0.5).tolist() == [15, 16]
    assert not second.f[:, 1:3].any()
    assert second.periods[second.alarm[:, 15].argmax()] == result.clusters[1].start


def test_an_overwhelming_cluster_stays_finite_in_json():
    cases = np.zeros((4, 30), dtype=int)
    cases[-1, 0] = 500_000
    result = scan(TOWN, Counts(cases, START), replace(QUICK, model="poisson", max_window=1))
    top = result.clusters[0]
    assert (top.p_monte_carlo, top.relative_risk) == (1 / 200, None)
    assert 0 < top.p_value < 1e-100
    assert same(Result.from_dict(json.loads(json.dumps(result.to_dict(), allow_nan=False))), result)


def test_adjusting_for_earlier_analyses_raises_the_null_and_rescales_the_interval():
    plain, adjusted = (scan(TOWN, COUNTS, replace(QUICK, since=day)) for day in (None, START + timedelta(10)))
    assert adjusted.null.mean > plain.null.mean + 0.5
    assert adjusted.clusters[0].llr == plain.clusters[0].llr
    top = adjusted.clusters[0]
    assert top.recurrence_interval == pytest.approx(1 / (1 - (1 - top.p_value) ** (1 / 10)))


def test_a_negative_cell_is_scanned_as_zero_with_a_warning():
    cases = CASES.copy()
    cases[CASES == 0] = -2
    result = scan(TOWN, replace(COUNTS, cases=cases), QUICK)
    assert "scanned as zero" in result.warnings[0]
    assert same(replace(result, warnings=()), scan(TOWN, COUNTS, QUICK))


def test_progress_can_stop_a_scan():
    def stop(stage, done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        scan(TOWN, COUNTS, replace(QUICK, replicates=1_000_000), progress=stop)


def test_person_time_is_the_integral_of_the_interpolated_census():
    days = [date(2020, 2, 10), date(2020, 2, 20), date(2020, 7, 1)]
    census = Census(days, np.array([100.0, 400, 250]).reshape(3, 1, 1))
    middays = np.arange(date(2020, 1, 1).toordinal(), date(2020, 9, 1).toordinal()) + 0.5
    daily = np.interp(middays, [day.toordinal() for day in days], [100, 400, 250])
    months = np.add.reduceat(daily, np.cumsum([0, 31, 29, 31, 30, 31, 30, 31]))
    assert census.person_days(Period.MONTH, Period.MONTH.number(date(2020, 1, 1)), 8)[0, :, 0] == pytest.approx(months)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: Settings(model="poison"), 'model "poison" is unknown; did you mean "poisson"'),
        (lambda: Settings(max_population=50), "max_population is 50; it must be from"),
        (lambda: Settings(replicates=9.5), "replicates must be a whole number"),
        (lambda: Settings(min_window=5, max_window=2), "min_window .5. is more than max_window"),
        (lambda: Settings(model="permutation", search="spatial"), "compares periods"),
        (lambda: Map("aab", np.zeros((3, 2))), 'area "a" more than once'),
        (lambda: Map("a", [[-100, 40]], geographic=True), "swapped"),
        (lambda: Counts([[0.5]], START), "whole numbers"),
        (lambda: scan(TOWN, Counts([[1]], START)), "the map has 30 areas"),
        (lambda: scan(TOWN, COUNTS, Settings(max_window=21)), "has only 20 period"),
        (lambda: scan(TOWN, replace(COUNTS, period="week"), Settings(adjust="weekday")), "needs daily counts"),
        (lambda: scan(replace(TOWN, population=None), COUNTS), "needs a population"),
        (lambda: scan(replace(TOWN, population=np.arange(30)), COUNTS), 'area "a0" has cases but no population'),
        (lambda: scan(TOWN, replace(COUNTS, controls=None), Settings(model="bernoulli")), "needs controls"),
        (lambda: scan(TOWN, replace(COUNTS, cases=CASES * 10**7)), "takes at most 1,000,000,000"),
    ],
)
def test_a_mistake_names_its_cause(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()
