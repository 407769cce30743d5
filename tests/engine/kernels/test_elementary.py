"""The logarithm and exponential that vectorise."""

import math

import numpy as np
import pytest

from episcan.engine.kernels.elementary import FARTHEST, exp, log1p


def test_log1p_keeps_its_relative_precision_everywhere():
    points = [0.0, math.sqrt(2) - 1, *np.geomspace(1e-30, 1e30, 999), *np.linspace(0, 8, 999)]
    assert [log1p(x) for x in points] == pytest.approx(np.log1p(points), rel=1e-11, abs=0)


def test_exp_is_as_precise_and_stays_finite():
    points = np.linspace(-FARTHEST, FARTHEST, 2001)
    assert [exp(x) for x in points] == pytest.approx(np.exp(points), rel=1e-11, abs=0)
    assert (exp(-1e9), exp(1e9)) == (exp(-FARTHEST), exp(FARTHEST))
