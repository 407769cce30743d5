"""Screening never changes a result: full batches on maps large enough to prune, against scoring every cylinder."""

import math
import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import xlogy

from episcan.engine import Map, Settings
from episcan.engine.cylinders import chains
from episcan.engine.kernels.likelihood import llr
from episcan.engine.kernels.limits import least_excess
from episcan.engine.kernels.records import LANES
from episcan.engine.study.batch import Batch, Windows, tail_sums
from episcan.engine.zones.circular import Circles

SLOTS = 4
WINDOWS = Windows(np.array([3, 2, 1, 0, 0, 1]), np.array([4, 4, 4, 4, 2, 2]))


def every_cylinder(batch, chains, min_cases):
    """Each data set's highest LLR."""
    best = np.zeros(len(batch))
    for (begin, end), total in zip(zip(*WINDOWS, strict=True), batch.totals(WINDOWS).T[:, :, None], strict=True):
        for members, length in zip(chains.members, chains.length, strict=True):

            def along(tails, zone=members[:length], begin=begin, end=end):
                return np.cumsum(tails[..., begin, zone] - tails[..., end, zone], axis=-1, dtype=float)

            c, e = along(batch.scored), along(batch.expected)
            with np.errstate(all="ignore"):
                value = xlogy(c, c / e) + (
                    e - c if np.isinf(total).all() else xlogy(total - c, (total - c) / (total - e))
                )
                if batch.people is not None:
                    n, rest = along(batch.people), batch.everyone - total - along(batch.people)
                    value += xlogy(n - c, (n - c) / (n - e)) + xlogy(rest + c, (rest + c) / (rest + e))
            best = np.maximum(
                best, np.where((c > e + 1e-9) & (along(batch.cases) >= min_cases), value, 0).max(axis=1, initial=0)
            )
    return best


def random_batch(random, areas, lanes, mean, likelihood, spread, risk):
    """`spread` is how far each data set's expected counts stray from the others'."""
    means = mean * random.lognormal(0, 1.5, areas) * (random.random(areas) > 0.1) * random.uniform(0.3, 2, (SLOTS, 1))
    raised = means * np.where(random.random(areas) < 0.15, risk, 1)
    if likelihood == "bernoulli":
        people = np.ceil(raised * random.choice([1.5, 20]))
        cases = random.binomial(people.astype(int), raised / np.maximum(people, 1), (lanes, SLOTS, areas))
        total, everyone = cases.sum(axis=(1, 2)) + 1.0, people.sum() + 2
        tails = tail_sums(cases).astype(np.int32), tail_sums(people * (total / everyone)[:, None, None])
        return Batch(*tails, total, tail_sums(people), everyone, (everyone - total) / total)
    cases = random.poisson(raised, (lanes, SLOTS, areas))
    expected = means * random.lognormal(0, spread, (lanes, 1, areas)) if spread else means[None]
    total = np.full(lanes, np.inf)
    if likelihood == "weighted":
        weight = 1 / (1.5 + random.choice([0.01, 5]) * expected)
        return Batch(
            tail_sums(cases).astype(np.int32), tail_sums(expected * weight), total, weighted=tail_sums(cases * weight)
        )
    if likelihood == "window":
        expected = expected * cases.sum(2, keepdims=True) / np.maximum(expected.sum(2, keepdims=True), 1e-300)
        total = None
    elif likelihood == "history":
        total = np.maximum(cases.sum(axis=(1, 2)), expected.sum(axis=(1, 2))) * random.choice([1.001, 10])
    return Batch(tail_sums(cases).astype(np.int32), tail_sums(expected), total)


@pytest.mark.slow
@settings(max_examples=150)
@given(
    seed=st.integers(0, 2**32),
    lanes=st.sampled_from([LANES, LANES, 65, 1]),
    mean=st.sampled_from([0.003, 0.05, 1, 30, 20_000]),
    likelihood=st.sampled_from(["history", "window", "unconditional", "bernoulli", "weighted"]),
    spread=st.sampled_from([0, 0, 0.01, 0.3, 2]),
    risk=st.sampled_from([1, 1, 1.5, 30]),
    max_population=st.sampled_from([0.5, 1]),
    min_cases=st.sampled_from([1, 2, 10]),
)
def test_every_lane_finds_its_highest_llr(seed, lanes, mean, likelihood, spread, risk, max_population, min_cases):
    random, areas = np.random.default_rng(seed), 40
    batch = random_batch(random, areas, lanes, mean, likelihood, spread, risk)
    map = Map(range(areas), random.random((areas, 2))).ordered
    zones = Circles(map, Settings(max_population=max_population, min_cases=min_cases)).zones(np.ones(areas))
    found = [each.score if each else 0 for each in zones.strongest(batch, WINDOWS, range(lanes), None)]
    np.testing.assert_allclose(found, every_cylinder(batch, zones.chains, min_cases), rtol=1e-9, atol=1e-6)


@pytest.mark.parametrize("spread", [0, 0.3])
def test_earlier_winners_change_nothing_though_the_data_zones_and_windows_have(spread):
    random, areas, settings = np.random.default_rng(3), 60, Settings(min_cases=3)
    map = Map(range(areas), random.random((areas, 2))).ordered
    remembering, batch = Circles(map, settings), None
    for step in range(12):
        batch = batch if step % 3 else random_batch(random, areas, LANES, 0.5, "history", spread, 3)
        weight, windows = random.lognormal(0, 2, areas), Windows(*(each[step % 4 :] for each in WINDOWS))
        warm, cold = (
            [
                each and (each.score, each.window, each.areas.tolist())
                for each in circles.zones(weight).strongest(batch, windows, range(LANES), None)
            ]
            for circles in (remembering, Circles(map, settings))
        )
        assert warm == cold
    assert remembering.zones(weight).winners


def test_threads_change_neither_the_neighbours_nor_the_real_datas_cylinders(monkeypatch):
    monkeypatch.setattr(chains, "_SWEEP_STEPS", 20_000)
    random, areas = np.random.default_rng(4), 400
    map = Map(range(areas), random.random((areas, 2))).ordered
    batch = random_batch(random, areas, 1, 1, "history", 0, 2)
    one, three = (Circles(map, Settings(threads=threads)).zones(np.ones(areas)) for threads in (1, 3))
    found = [[(each.score, each.areas.tolist()) for each in zones.candidates(batch, WINDOWS)] for zones in (one, three)]
    assert np.array_equal(one.chains.members, three.chains.members)
    assert found[0] == found[1]
    assert found[0][0][0] == pytest.approx(every_cylinder(batch, one.chains, 2)[0])


@pytest.mark.slow
@settings(max_examples=300)
@given(
    expected=st.floats(-6, 7).map(lambda power: 10**power),
    best=st.floats(-1, 5).map(lambda power: 10**power),
    share=st.sampled_from([0, 1e-4, 0.1, 0.5, 0.9]),
    odds=st.sampled_from([math.inf, 0.1, 1, 50]),
)
def test_the_least_excess_is_a_close_lower_bound(expected, best, share, odds):
    total, odds = (expected / share, odds) if share else (math.inf, math.inf)

    def gap(excess):
        return llr(expected + excess, expected, total, expected * (1 + odds), total * (1 + odds)) - best

    most = min(total - expected, odds * expected, 1e9)
    exact = brentq(gap, 0, most, xtol=1e-15) if gap(most) > 0 else most
    assert 0.75 * exact <= least_excess(expected, best, total, odds) <= exact * (1 + 1e-7)


@pytest.mark.slow
def test_the_compiled_kernel_equals_its_python_source():
    program = """
import json, datetime, numpy as np
from episcan.engine import *
np.seterr(all="ignore")
random = np.random.default_rng(5)
town, cases = Map(range(9), random.random((9, 2))), random.poisson(0.8, (6, 9))
settings = Settings(model="permutation", max_window=2, replicates=9, intensity_replicates=9)
result = scan(town, Counts(cases, datetime.date(2024, 1, 1)), settings)
print(json.dumps([result.clusters[0].llr, result.null.mean, *result.intensity.f_weighted.ravel()]))
"""

    def run(**env):
        output = subprocess.check_output([sys.executable, "-W", "ignore", "-c", program], env=os.environ | env)
        return np.array(output.strip(b"[]\n").split(b","), dtype=float)

    compiled = run()
    assert compiled[2:].any()
    assert run(NUMBA_DISABLE_JIT="1") == pytest.approx(compiled, abs=1e-12)
