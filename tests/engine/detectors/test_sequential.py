"""The CUSUM and adaptive detectors: their formulas, their thresholds, and their state."""

import json
import math
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from episcan.engine import Counts, InputError, Map, Settings, detectors
from episcan.engine.baseline.forecast import Baseline, Noise
from episcan.engine.detectors import _sequential, adaptive, cusum
from episcan.engine.detectors._calibration import Calibration
from episcan.engine.detectors._span import Seen, span
from episcan.engine.evaluate.simulation import Background, Outbreak, nearest_areas, simulate, synthetic_map
from episcan.engine.kernels.records import Zoning
from episcan.engine.settings import DetectorSettings
from episcan.engine.zones.circular import Circles
from tests.naive import sequential as naive

TOWN = synthetic_map(10)
START, HISTORY = date(2024, 1, 1), 50
ZONE = nearest_areas(TOWN, "004", 3)
ONSET = START + timedelta(70)
COUNTS = simulate(TOWN, START, 76, Background(40, 0.2), Outbreak(ZONE, ONSET, 4))
ALL = pytest.mark.parametrize("name", ["cusum", "adaptive", "simulated"])
COMBINED = pytest.mark.parametrize("combine", ["mean", "weighted", "max"])


def build(name, state=None, arl0=100, map=TOWN, combine="mean", **scan):
    settings = Settings(**{"max_window": 12, "replicates": 199, "intensity_replicates": 0, "threads": 1} | scan)
    keys = {"detector": "adaptive", "calibration": name} if name == "simulated" else {"detector": name}
    chosen = DetectorSettings(**keys, combine=combine)
    return detectors.build(detectors.Task(map, settings, chosen, arl0=arl0, history=HISTORY, state=state))


def upto(end, counts=COUNTS):
    return counts.between(max(end - HISTORY, 0), end)


def untimed(result):
    return result.to_dict() | {"timings": None}


@pytest.fixture
def known():
    """Eight periods with the user's own expected counts, and each zone's series."""
    random = np.random.default_rng(3)
    expected = np.tile(random.uniform(0.2, 4, len(TOWN)), (8, 1))
    cases = random.poisson(expected * np.where(np.arange(8)[:, None] > 4, 1.8, 1))
    zones = naive.circles(TOWN.coordinates, expected[0], 0.5)
    series = [(cases[:, zone].sum(axis=1), expected[:, zone].sum(axis=1)) for zone in zones]
    return Counts(cases, START, expected=expected), zones, series


def test_cusum_is_the_highest_of_the_zones_recursions(known):
    counts, zones, series = known
    each = np.array([naive.cusum(*zone, 2.0) for zone in series])
    result = build("cusum").settle(counts)
    assert result.sequential.psi == pytest.approx(each.max(axis=0))
    best, top = each[:, -1].argmax(), result.clusters[0]
    assert sorted(TOWN.position[area] for area in top.areas) == zones[best]
    began = max([t + 1 for t in range(8) if each[best, t] == 0], default=0)
    assert (top.start, top.observed) == (START + timedelta(began), series[best][0][began:].sum())


@COMBINED
def test_adaptive_combines_the_zones_sums(known, combine):
    counts, zones, series = known
    each = np.array([naive.shiryaev_roberts(*zone, 2.0) for zone in series])
    weights = [1 / len(zone) if combine == "weighted" else 1 for zone in zones]
    trace = build("adaptive", combine=combine).settle(counts).sequential
    assert trace.psi == pytest.approx(each.max(axis=0) if combine == "max" else np.average(each, 0, weights))
    assert trace.threshold == 100 * (len(zones) if combine == "max" else 1)


def test_adaptive_uses_the_negative_binomial_ratio_for_overdispersed_counts():
    cases, expected = np.array([[3.0], [9], [14], [2]]), np.array([[4.0], [5], [3], [4]])
    baseline = Baseline(expected, Noise(0.5, 0.1), np.zeros((0, 1)), np.zeros((4, 0), dtype=int), np.zeros((4, 0)))
    one = Zoning(np.zeros(1, dtype=np.int32), np.ones(1, dtype=bool), np.ones(1, dtype=bool))
    function = adaptive.Adaptive(one, baseline, 2.0, "mean")
    state, psi = function.start(), []
    for period in range(4):
        state = function.step(state, Seen(cases, expected), period)
        psi.append(function.psi(function.evidence(state)))
    mean = expected[:, 0]
    assert psi == pytest.approx(naive.shiryaev_roberts(cases[:, 0], mean, 2.0, 0.5 * mean + 0.1 * mean**2))


def first_alarms(over):
    """Of the runs that are quiet for 4 periods of `over[period, run]`, the share that alarm in the next 4."""
    return over[4:].any(axis=0)[~over[:4].any(axis=0)].mean()


def test_the_cusum_threshold_is_passed_as_often_as_its_arl0_allows(known):
    counts, zones, _ = known
    threshold = build("cusum", arl0=40, max_window=8, replicates=3999).settle(counts).sequential.threshold
    cases = np.random.default_rng(5).poisson(counts.expected[0], (4000, 8, len(TOWN)))
    member = np.array([np.isin(range(len(TOWN)), zone) for zone in zones]).T
    value, over = 0, []
    for period in range(8):
        value = np.maximum(value + (cases[:, period] * math.log(2) - counts.expected[0, period]) @ member, 0)
        over.append(value.max(axis=1) > threshold)
    assert first_alarms(np.array(over)) == pytest.approx(1 - math.exp(-4 / 40), abs=0.02)


@COMBINED
def test_so_is_the_simulated_threshold_of_adaptive(known, combine):
    counts = known[0]
    detector = build("simulated", arl0=40, combine=combine, max_window=8, replicates=3999)
    threshold = detector.settle(counts).sequential.threshold
    function = adaptive.Adaptive(detector._fit.zoning, detector._fit.baseline, 2.0, combine)
    expected = counts.expected[0][:, TOWN.order]
    cases = np.random.default_rng(5).poisson(expected.T[:, :, None], (len(TOWN), 8, 4000)).astype(float)
    over = function.scores(cases, expected) > math.log(threshold)
    assert first_alarms(over) == pytest.approx(1 - math.exp(-4 / 40), abs=0.02)


@pytest.mark.parametrize("scale", [0.01, 1, 1e4])
@pytest.mark.parametrize("noise", [Noise(), Noise(0.5, 0.1, 0.02)], ids=["Poisson", "noisy"])
@pytest.mark.parametrize("combine", [None, "mean", "weighted", "max"])
def test_a_simulated_run_is_scored_as_real_counts_are(combine, noise, scale, monkeypatch):
    monkeypatch.setattr(adaptive, "_STEPS_A_CALL", 7)
    random = np.random.default_rng(2)
    expected = scale * random.uniform(0.2, 4, (6, len(TOWN)))
    expected[2], expected[:, 3] = 0, 0
    baseline = Baseline(expected, noise, np.zeros((0, len(TOWN))), np.zeros((6, 0), dtype=int), np.zeros((6, 0)))
    zoning = Zoning.of(Circles(TOWN.ordered, Settings()).zones(TOWN.population).chains)
    function = adaptive.Adaptive(zoning, baseline, 2.0, combine) if combine else cusum.Cusum(zoning, 2.0, None)
    runs = random.poisson(expected + np.sqrt(expected), (9, *expected.shape)).astype(float)
    for cases, scores in zip(runs, function.scores(np.ascontiguousarray(runs.T), expected).T, strict=True):
        state = function.start()
        for period, score in enumerate(scores):
            state = function.step(state, Seen(cases, expected), period)
            psi = function.psi(function.evidence(state))
            assert score == pytest.approx(math.log(psi) if combine else psi, abs=1e-7)


def test_an_alarm_that_goes_on_sounding_counts_once():
    served, apart = np.random.default_rng(1).gumbel(size=(2, 20_000))
    lasting = np.where(np.arange(len(served)) % 2, served, -np.inf)
    alone = Calibration(served, 7, 1).recurrence(3)  # as an earlier release stored it
    assert alone == pytest.approx(7 * math.exp(3), rel=0.05)
    assert Calibration(np.stack([apart, served]), 7, 1).recurrence(3) == pytest.approx(alone, rel=0.05)
    assert Calibration(np.stack([lasting, served]), 7, 1).recurrence(3) == pytest.approx(1.9 * alone, rel=0.05)


@ALL
def test_an_outbreak_sounds_the_alarm_exactly_when_psi_passes_the_threshold(name):
    watching, sounded = build(name, intensity_replicates=50), []
    for end in range(64, 77):
        result = watching.settle(upto(end))
        over = result.sequential.psi[-1] > result.sequential.threshold
        assert over == any(cluster.recurrence_interval >= 100 for cluster in result.clusters)
        assert over == (result.intensity is not None)
        sounded.append(over)
    assert not any(sounded[:7]) and all(sounded[9:])
    assert (set(result.clusters[0].areas), result.clusters[0].start) == (set(ZONE), ONSET)
    assert all(set(ZONE).isdisjoint(cluster.areas) for cluster in result.clusters[1:])


@ALL
def test_stored_state_costs_one_step_a_period_and_changes_no_result(name, monkeypatch):
    kind, steps, calibrations = cusum.Cusum if name == "cusum" else adaptive.Adaptive, [], []
    step, peaks = kind.step, _sequential.null_peaks
    monkeypatch.setattr(kind, "step", lambda *given: steps.append(1) or step(*given))
    monkeypatch.setattr(_sequential, "null_peaks", lambda *given: calibrations.append(1) or peaks(*given))
    state, anchor, carried = None, None, 0
    for end in range(45, 62):  # the history fills, and then slides
        fresh = build(name).settle(upto(end))
        restarted = build(name, state)
        steps.clear(), calibrations.clear()
        assert untimed(restarted.settle(upto(end))) == untimed(fresh)
        if fresh.sequential.periods[0] == anchor:
            assert (len(steps), calibrations) == (2, [])  # it closes one period and opens the next
            carried += 1
        state, anchor = restarted.state(), fresh.sequential.periods[0]
    assert carried >= 13


@ALL
@pytest.mark.parametrize("back", [1, 3, 20], ids=["latest", "followed", "baseline"])
def test_a_corrected_period_is_recomputed(name, back):
    running, counts = build(name), upto(76)
    before = running.settle(counts)
    cases = counts.cases.copy()
    cases[0, -back, TOWN.position[ZONE[0]]] += 9
    after = running.settle(replace(counts, cases=cases))
    assert after.sequential.psi[-1] != before.sequential.psi[-1]
    assert untimed(after) == untimed(build(name).settle(replace(counts, cases=cases)))


@ALL
def test_state_that_is_damaged_or_from_other_settings_is_not_used(name):
    other = build(name, max_areas=2)
    other.settle(upto(75))
    for state in (other.state(), other.state()[:100], b"junk"):
        assert untimed(build(name, state).settle(upto(76))) == untimed(build(name).settle(upto(76)))


def test_a_state_of_the_other_calibration_is_not_used():
    for name, other in (("adaptive", build("simulated")), ("simulated", build("adaptive"))):
        other.settle(upto(75))
        assert untimed(build(name, other.state()).settle(upto(76))) == untimed(build(name).settle(upto(76)))


@pytest.mark.parametrize("name", ["cusum", "simulated"])
def test_a_provisional_result_draws_nothing_and_leaves_the_state(name):
    running = build(name)
    first = running.rescore(upto(75))
    assert (first.provisional, first.sequential, first.clusters[0].recurrence_interval) == (True, None, None)
    threshold, state = running.settle(upto(75)).sequential.threshold, running._state
    assert running.rescore(upto(76)).sequential.threshold == threshold
    assert running._state is state


@ALL
def test_the_order_of_the_areas_changes_nothing(name):
    order = np.random.default_rng(1).permutation(len(TOWN))
    shuffled = Map([TOWN.areas[i] for i in order], TOWN.coordinates[order], population=TOWN.population[order])
    counts = replace(upto(76), cases=upto(76).cases[:, :, order])
    assert untimed(build(name, map=shuffled).settle(counts)) == untimed(build(name).settle(upto(76)))


@ALL
def test_no_cases_then_a_flood(name):
    cases = np.zeros((HISTORY, len(TOWN)), dtype=int)
    assert build(name, arl0=2).settle(Counts(cases, START)).clusters == ()
    cases[-3:, 2] = 10_000_000
    result = build(name, arl0=1e4).settle(Counts(cases, START))
    assert result.clusters[0].recurrence_interval > 1e4
    json.dumps(result.to_dict(), allow_nan=False)


@ALL
def test_a_map_with_no_zone_small_enough_has_no_cluster(name):
    assert build(name, max_population=0.001).settle(upto(76)).clusters == ()


def test_the_span_keeps_over_half_the_window_and_never_more_than_it():
    for window in (1, 2, 7, 12):
        for end in range(HISTORY, 76):
            followed = span(upto(end), window, HISTORY)
            assert window / 2 < HISTORY - followed.anchor <= window
            assert followed.anchor - followed.begin == HISTORY - window


@pytest.mark.parametrize(
    ("scan", "message"),
    [
        ({"model": "permutation"}, 'baseline of model "expectation"'),
        ({"search": "retrospective"}, "leave out search"),
        ({"adjust": "time"}, "map-wide rise"),
        ({"replicates": 0}, "needs 99 or more"),
        ({"max_window": HISTORY}, "none for the baseline"),
    ],
)
@pytest.mark.parametrize("name", ["cusum", "simulated"])
def test_settings_that_cannot_work_are_refused(name, scan, message):
    with pytest.raises(InputError, match=message):
        build(name, **scan).settle(upto(76))
