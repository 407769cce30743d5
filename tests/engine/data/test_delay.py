"""Learning the reporting delay, and what each model does with it."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from scipy import stats

from episcan.engine import Counts, Settings, scan
from episcan.engine.data.delay import Arrivals, learn_delay
from episcan.engine.evaluate.simulation import nearest_areas, synthetic_map
from tests.naive.sequential import chain_ladder

TOWN, START = synthetic_map(10), date(2024, 1, 1)
FAST = np.isin(TOWN.areas, nearest_areas(TOWN, "002", 3))
SETTINGS = Settings(model="permutation", max_window=4, replicates=99, intensity_replicates=0, threads=1)


def arrivals(chance, rate, days, seed=1):
    """Geometric delays, as known at the end of the last day."""
    random = np.random.default_rng(seed)
    period, area = np.divmod(np.repeat(np.arange(days * len(chance)), random.poisson(np.tile(rate, days))), len(chance))
    arrived = period + random.geometric(np.asarray(chance)[area]) - 1
    known = arrived < days
    return Arrivals(period[known], arrived[known], area[known], np.ones(known.sum(), dtype=int))


def test_one_area_gets_the_chain_ladder_estimate():
    seen = arrivals([0.4], [20], 15)
    within = learn_delay(seen, 1, 14).within[:, 0]
    reports = [(p, a - p) for p, a in zip(seen.period, seen.arrived, strict=True) if a < 14]
    assert within == pytest.approx(chain_ladder(reports, 14, len(within) - 1))


def test_recent_periods_do_not_make_reporting_look_faster():
    within = learn_delay(arrivals([0.25], [3000], 20), 1, 20).within[:5, 0]
    assert within == pytest.approx(1 - 0.75 ** np.arange(1, 6), abs=0.01)


def test_busy_areas_keep_their_own_delay_and_a_silent_one_takes_the_maps():
    delay = learn_delay(arrivals([0.9, 0.3, 0.3, 0.9], [40, 40, 40, 0], 60), 4, 60)
    assert delay.within[0, :3] == pytest.approx([0.9, 0.3, 0.3], abs=0.04)
    assert delay.within[0, 3] == pytest.approx(0.5, abs=0.04)
    reported = delay.reported(0, 60)  # a lag of one period
    assert (reported[-1] == delay.within[1]).all() and (reported[0] == 1).all()


def test_a_bulk_load_of_history_is_no_delay():
    loaded = Arrivals(np.arange(40), np.maximum(np.arange(40), 30), np.zeros(40, dtype=int), np.full(40, 9))
    for now in (30, 31, 40):
        assert (learn_delay(loaded, 2, now).reported(0, 40) == 1).all()


def test_corrections_leave_every_share_positive_and_rising():
    random = np.random.default_rng(2)
    period = random.integers(20, size=200)
    mixed = Arrivals(period, period + random.integers(4, size=200), period % 3, random.integers(-5, 5, 200))
    within = learn_delay(mixed, 3, 25).within
    assert (within > 0).all() and (np.diff(within, axis=0) >= 0).all() and (within[-1] == 1).all()


def as_reported(seed, rate=12, progress=1.0, so_far=True):
    """The counts when that share of the last day's reports is in."""
    seen, cases = arrivals(np.where(FAST, 0.9, 0.2), np.full(10, rate), 50, seed), np.zeros((50, 10), dtype=int)
    seen.cases[(seen.arrived == 49) & (np.random.default_rng(seed).random(len(seen.cases)) > progress)] = 0
    np.add.at(cases, (seen.period, seen.area), seen.cases)
    return Counts(cases, START, reported=learn_delay(seen, 10, 49).reported(0, 50, so_far=so_far))


@pytest.mark.slow
def test_areas_that_merely_report_faster_are_no_cluster():
    assert scan(TOWN, replace(as_reported(0), reported=None), SETTINGS).clusters[0].p_value < 0.001
    values = [scan(TOWN, as_reported(seed), replace(SETTINGS, seed=seed)).clusters[0].p_value for seed in range(60)]
    assert stats.kstest(values, "uniform").pvalue > 0.01


@pytest.mark.parametrize("progress", [0, 0.3])
def test_nor_are_they_in_the_morning_when_the_days_reports_are_still_to_come(progress):
    assert scan(TOWN, as_reported(0, 300, progress, so_far=False), SETTINGS).clusters[0].p_value < 0.001
    values = [scan(TOWN, as_reported(seed, 300, progress), SETTINGS).clusters[0].p_value for seed in range(8)]
    assert np.median(values) > 0.15


@pytest.mark.parametrize(
    ("model", "adjust"), [("permutation", "weekday"), ("expectation", "none"), ("poisson", "none")]
)
def test_an_outbreak_in_a_slow_area_shows_through_the_delay(model, adjust):
    counts, slow = as_reported(1, 40, so_far=model == "permutation"), int(np.flatnonzero(~FAST)[0])
    counts.cases[0, -2:, slow] *= 3
    town = replace(TOWN, population=np.ones(10))
    settings = replace(SETTINGS, model=model, adjust=adjust, intensity_replicates=50)
    result = scan(town, counts, settings)
    assert result.clusters[0].areas == (TOWN.areas[slow],) and result.clusters[0].p_value < 0.02
    assert result.intensity.f[-1].argmax() == slow
    assert TOWN.areas[slow] not in [
        each.center for each in scan(town, replace(counts, reported=None), settings).clusters if each.p_value < 0.05
    ]


def test_a_delay_that_all_areas_share_leaves_the_permutation_scan_as_it_is():
    counts = as_reported(2)
    shared = replace(counts, reported=np.repeat(counts.reported[:, :1], 10, axis=1))
    assert scan(TOWN, shared, SETTINGS).clusters == scan(TOWN, replace(counts, reported=None), SETTINGS).clusters


def test_delayed_expected_counts_keep_both_margins():
    counts = as_reported(3)
    share, cases = counts.reported, counts.cases[0]
    expected = share.copy()
    for _ in range(200):
        expected *= cases.sum(axis=0) / expected.sum(axis=0)
        expected *= (cases.sum(axis=1) / expected.sum(axis=1))[:, None]
    top = scan(TOWN, counts, replace(SETTINGS, replicates=0)).clusters[0]
    inside = expected[(top.start - START).days :, np.isin(TOWN.areas, top.areas)]
    assert top.expected == pytest.approx(inside.sum(), rel=0.002)
