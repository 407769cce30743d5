"""The simulator, the measures, and trials of a detector."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest
import shapely
from shapely.geometry import shape

from episcan.engine import InputError, Period, Settings, scan
from episcan.engine.evaluate.evaluation import Design, Trial, Watch, background_for
from episcan.engine.evaluate.measures import Scores, highest, read_f
from episcan.engine.evaluate.simulation import Background, Outbreak, ideal_risk, simulate, synthetic_map
from episcan.engine.settings import DetectorSettings

TOWN, START = synthetic_map(12), date(2024, 1, 1)


@pytest.mark.parametrize(
    ("share", "cases", "power", "risk"),
    [(64 / 500, 35, 0.999, 6.34), (64 / 500, 35, 0.7, 2.39), (1_057_407 / 29_535_210, 600, 0.999, 2.44)],
)
def test_the_ideal_risk_is_the_published_one(share, cases, power, risk):
    assert ideal_risk(share, cases, power) == pytest.approx(risk, abs=0.005)


def test_a_made_up_map_is_tiled_by_its_areas():
    town = synthetic_map(40, seed=2)
    cells = [shape(each) for each in town.shapes]
    assert sum(cell.area for cell in cells) == pytest.approx(shapely.union_all(cells).area, rel=1e-3)
    assert shapely.contains_xy(cells, *town.coordinates.T).all()
    assert len(set(town.names)) == 40 and set(town.adjacency.ravel()) == set(range(40))
    assert all(cells[a].distance(cells[b]) < 0.01 for a, b in town.adjacency)


@pytest.mark.parametrize(("pattern", "factors"), [("constant", [1, 1.3, 1.3, 1.3]), ("growing", [1, 1.3, 1.69, 2.197])])
def test_an_outbreak_multiplies_its_zones_rate_from_its_start(pattern, factors):
    counts = simulate(TOWN, START, 4, Background(1e7), Outbreak(("003",), START + timedelta(1), 1.3, pattern))
    ratio = counts.cases[0] / Background(1e7).means(TOWN, START, 4, Period.DAY)
    assert ratio[:, 2] == pytest.approx(factors, rel=0.01)
    assert np.delete(ratio, 2, axis=1) == pytest.approx(1, rel=0.01)


def test_a_diffusion_jumps_over_adjacent_areas_and_fades():
    town, outbreak = synthetic_map(), Outbreak(("007",), START, 3, "diffusion")
    reached = outbreak.reached(town, np.random.default_rng(1))
    assert [(reached == wave).sum() for wave in range(4)] == [1, 3, 5, 0]
    assert not (reached[town.adjacency[(town.adjacency == 6).any(axis=1)]] == 1).any()
    assert outbreak.multiplier(np.arange(-1, 3), reached)[:, 6] == pytest.approx([1, 2, 3, 2.4])


def test_scores_by_area_and_by_population():
    scores, true = Scores(), np.array([True, True, False, False])
    scores.add_zone("", np.array([False, True, True, True]), true, np.array([10.0, 30, 20, 50]))
    found = [scores[name].mean for name in ("sensitivity", "ppv", "sensitivity_population", "ppv_population")]
    assert found == pytest.approx([1 / 2, 1 / 3, 3 / 4, 3 / 10])
    for value in (1, 2, 6):
        scores.add("delay", value)
    assert (scores["delay"].mean, scores["delay"].standard_error) == pytest.approx((3, np.sqrt(7 / 3)))
    assert scores["nothing"].mean is None


def test_the_f_function_is_scored_by_its_highest_values():
    alarm = np.zeros((4, 5))
    alarm[0, 4], alarm[2, 1], alarm[3, 2] = 0.1, 0.6, 0.3
    zone, delay = read_f(alarm.cumsum(axis=0), alarm, 1, share=0.1)
    assert (np.flatnonzero(zone).tolist(), delay) == ([1], 1)
    assert not highest(np.zeros(20), 0.05).any()


def test_stopping_after_one_block_changes_no_alarm():
    settings = Settings(max_window=3, replicates=399, intensity_replicates=0, threads=1)
    watch, alarms = Watch(TOWN, settings, DetectorSettings(), 10, 20), 0
    for seed in range(40):
        counts = simulate(TOWN, START, 20, Background(20), seed=seed)
        top = scan(TOWN, counts, settings).clusters[0]
        assert watch.alarm(counts) == (top if top.recurrence_interval >= 10 else None)
        alarms += top.recurrence_interval >= 10
    assert 0 < alarms < 40


def trial(recurrence=100, model="poisson", **design):
    settings = Settings(model=model, max_window=1, replicates=99, intensity_replicates=30, threads=1)
    return Trial(TOWN, settings, DetectorSettings(), Design(**design), Background(100), 20, recurrence).evaluate()


@pytest.mark.slow
def test_independent_looks_raise_false_alarms_at_the_stated_rate():
    found = trial(5, runs=0, quiet_periods=400)
    assert abs(found.false_alarms - 80) < 3 * 8  # binomial
    assert found.arl0.mean == 400 / found.false_alarms


@pytest.mark.parametrize("model", ["poisson", "bernoulli"])
def test_a_huge_outbreak_is_found_at_once_and_no_outbreak_is_not(model):
    huge = trial(1e4, model, runs=5, quiet_periods=0, risk=30, outbreak=("003",)).measures
    assert [huge[name].mean for name in ("power", "delay", "sensitivity", "ppv", "onset_covered")] == [1, 0, 1, 1, 1]
    none = trial(1e4, model, runs=5, quiet_periods=0, risk=1, duration=2).measures
    assert (none["power"].mean, none["delay"].mean) == (0, None)


def test_real_counts_set_the_levels_and_the_dispersion():
    levels = tuple(range(1, 13))
    counts = simulate(replace(TOWN, population=None), START, 400, Background(78, dispersion=0.3, levels=levels))
    found = background_for(Design(), TOWN, counts)
    assert (found.cases, found.dispersion, *found.levels) == pytest.approx((78, 0.3, *levels), rel=0.15)


def test_an_outbreak_too_large_to_count_is_refused():
    with pytest.raises(InputError, match="lower the rate, risk or duration"):
        trial(runs=1, pattern="growing", duration=5000)
