"""P-values of Pareto points, on made-up Pareto sets."""

import numpy as np
import pytest

from episcan.engine.search.pareto_null import ParetoNull
from tests.naive import irregular as naive

both_ways = pytest.mark.parametrize("by_attainment", [False, True], ids=["gumbel", "attainment"])


def fronts(count, seed):
    """Sets with ties in both values, whose LLRs are higher where regularity is lower."""
    random = np.random.default_rng(seed)
    regularity = random.integers(30, 101, (count, 25)) / 100
    llr = np.round(random.gumbel(14 - 10 * regularity, 2.2 - regularity), 1)
    return [np.array(naive.pareto(zip(*pair, strict=True))) for pair in zip(llr, regularity, strict=True)]


@both_ways
def test_a_point_is_ranked_among_the_choices_that_the_null_sets_would_make(by_attainment):
    null = [*fronts(39, 1), np.zeros((0, 2))]
    tested = ParetoNull.of(null, by_attainment)

    def strength(others, point):
        return -naive.attaining(others, point) * by_attainment, naive.reduced(others, point)

    choices = [max(strength(null[:n] + null[n + 1 :], point) for point in null[n]) for n in range(39)]
    for front in fronts(8, 2):
        strengths = [strength(null, point) for point in front]
        assert strengths[tested.ranking(*front.T)[0]] == max(strengths)
        for point, own in zip(front, strengths, strict=True):
            assert tested.test(*point).p_monte_carlo == (1 + sum(each >= own for each in choices)) / 41
            pointwise = (1 - own[0]) / 41 if by_attainment else 1 - np.exp(-np.exp(-own[1]))
            assert tested.pointwise(*point) == pytest.approx(pointwise)


@pytest.mark.slow
@both_ways
def test_the_correction_holds_the_level_that_the_best_points_own_p_value_breaks(by_attainment):
    corrected, own = [], []
    for seed in range(10):
        sets = fronts(199 + 100, seed)
        null = ParetoNull.of(sets[:199], by_attainment)
        for front in sets[199:]:
            best = front[null.ranking(*front.T)[0]]
            corrected.append(null.test(*best).p_value)
            own.append(null.pointwise(*best))
    assert 0.02 < np.mean(np.array(corrected) <= 0.05) < 0.05 + 2.5 * np.sqrt(0.05 * 0.95 * (1 / 1000 + 1 / 1990))
    assert np.mean(np.array(own) <= 0.05) > 0.1


@both_ways
def test_an_isoline_parts_the_points_under_its_level_from_the_rest(by_attainment):
    null = ParetoNull.of(fronts(499, 3), by_attainment)
    assert [curve.level for curve in null.isolines][:3] == [0.05, 0.01, 0.001]
    for curve in null.isolines:
        for llr, regularity in zip(curve.x[::6], curve.y[::6], strict=True):
            assert null.test(llr + 1e-3, regularity).p_value <= curve.level < null.test(llr - 1e-3, regularity).p_value


def test_a_band_that_no_replicate_reaches_does_not_make_a_weak_point_significant():
    null = ParetoNull.of([front[front[:, 1] < 0.9] for front in fronts(99, 4)], by_attainment=False)
    assert null.test(1.0, 0.99).p_value > 0.2
