"""P-values beyond the reach of the replicates."""

import numpy as np
import pytest
from scipy import stats

from episcan.engine.search.inference import NullDistribution

QUANTILES = (np.arange(999) + 0.5) / 999


def test_a_tail_no_heavier_than_gumbels_keeps_the_gumbel_value():
    null = NullDistribution(stats.norm(5, 1).ppf(QUANTILES))
    for score in (7.5, 9, 40):
        assert null.test(score).p_value == null.test(score).p_gumbel


@pytest.mark.parametrize("truth", [stats.expon(), stats.gamma(2)], ids=["exponential", "gamma"])
def test_a_heavier_tail_raises_the_p_value_to_its_true_size(truth):
    random = np.random.default_rng(1)
    nulls = [NullDistribution(truth.rvs(999, random_state=random)) for _ in range(200)]
    tail = truth.isf((np.arange(50) + 0.5) / 5000)  # the highest 1%
    tested = [null.test(score) for null in nulls for score in tail]
    assert np.mean([each.p_gumbel <= 0.001 for each in tested]) / 100 > 0.0012
    assert np.mean([each.p_value <= 0.001 for each in tested]) / 100 < 0.0012


def test_a_score_that_five_replicates_beat_is_not_called_rare_because_the_rest_are_zero():
    tested = NullDistribution(np.array([0.0] * 994 + [8.0, 8.5, 9, 9.5, 10])).test(7.9)
    assert tested.p_gumbel < 1e-6 and tested.p_value >= 0.005
