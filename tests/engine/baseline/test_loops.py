"""The baseline's compiled loops, against naive versions."""

import numpy as np
import pytest

from episcan.engine.baseline.weights import Weights
from episcan.engine.kernels import history
from episcan.engine.study.batch import tail_sums
from tests.naive import baseline as naive


@pytest.mark.parametrize("length", [1, 3, 9])
@pytest.mark.parametrize(("clumping", "gross"), [(0.001, np.inf), (0.5, np.inf), (0.2, 1.5)])
def test_the_marked_cells_are_the_naive_ones(length, clumping, gross):
    random = np.random.default_rng(length)
    mean = random.uniform(0.5, 9, (12, 70))
    cases = random.poisson(mean * random.gamma(1 / clumping, clumping, mean.shape)).astype(float)
    cases[3:5, 40:50] += 25
    zones = np.array([random.choice(12, 3, replace=False) for _ in range(12)], dtype=np.int32)
    out = np.zeros(mean.shape, dtype=bool)
    history.mark(cases, mean, zones, length, 16.0, gross, out)
    assert np.array_equal(out, naive.marked(cases, mean, zones, length, 16, gross))
    assert 0 < out.mean() < 0.5


def test_echoes_sum_every_pair_of_periods():
    values = np.random.default_rng(1).normal(size=(30, 4))
    pairs = [values[late] @ values[early] * 0.8 ** (late - early) for late in range(30) for early in range(late)]
    assert history.echoes(values, 0.8) == pytest.approx(sum(pairs))


def test_on_large_counts_the_filter_gives_the_gaussian_forecast():
    random, mean = np.random.default_rng(2), np.full((1, 40), 4000.0)
    decays, variances = np.array([0.7, 0.97, 1.0]), np.array([2e-4, 4e-4, 0.0])
    cases = random.poisson(mean * np.exp(0.03 * np.sin(np.arange(40) / 8))).astype(float)
    states, covariances = np.zeros((1, 41, 3)), np.zeros((1, 3, 3))
    history.follow(cases, mean, 0.0, 0.0, decays, variances, 99, np.zeros((3, 4)), states, covariances)
    for known in (10, 25, 40):
        level, variance = naive.foreseen(np.log(cases / mean)[0, :known], 1 / 4000, decays, variances)
        assert states[0, known].sum() == pytest.approx(level, abs=5e-4)
    assert covariances.sum() == pytest.approx(variance, rel=0.02)


def test_a_batch_holds_each_cell_over_its_variance_to_mean_ratio():
    random = np.random.default_rng(3)
    expected = random.uniform(0.1, 30, (1, 4, 6))
    cases = random.poisson(expected * 1.1, (5, 4, 6))
    spare = np.pad(cases, ((0, 0), (0, 1), (0, 0))).astype(np.int32)
    weights = Weights(0.5, 0.1, 0.01, np.full(4, 0.02))
    mean = expected * weights.swing(spare, expected)[:, :, None]
    batch = weights.batch(spare, expected)
    assert np.array_equal(batch.cases, tail_sums(cases))
    assert batch.weighted == pytest.approx(tail_sums(cases / (1.5 + 0.1 * mean)))
    assert batch.expected == pytest.approx(tail_sums(mean / (1.5 + 0.1 * mean)))


def test_expected_counts_follow_the_whole_map_as_far_as_it_usually_swings():
    expected, cases = np.full((1, 3, 10), 1000.0), np.zeros((1, 4, 10), dtype=np.int32)
    cases[0, :3] = [[1100], [900], [3000]]
    swing = Weights(0.0, 0.0, 0.0, np.full(3, 0.01)).swing(cases, expected)[0]
    assert swing == pytest.approx([1.1, 0.9, np.exp(0.2)], abs=0.002)
