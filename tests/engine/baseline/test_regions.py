"""Drift that neighbours share: how much of it is learnt, and how the null draws it."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from episcan.engine import Counts
from episcan.engine.baseline.forecast import fit_baseline
from episcan.engine.baseline.noise import Noise
from episcan.engine.baseline.regions import Regions, circles
from episcan.engine.evaluate.simulation import synthetic_map

TOWN = replace(synthetic_map(64), population=None)
MEMBERS = circles(TOWN)[-1]
IN_COMMON = np.array([[len(set(one) & set(other)) / len(one) for one in MEMBERS] for other in MEMBERS])


def fitted(correlation, days=365):
    random, logs = np.random.default_rng(1), np.zeros((days, len(TOWN)))
    shocks = random.multivariate_normal(np.zeros(len(TOWN)), 0.04**2 * correlation, days)
    for day in range(1, days):
        logs[day] = 0.95 * logs[day - 1] + shocks[day]
    return fit_baseline(TOWN, Counts(random.poisson(20 * np.exp(logs)), date(2022, 1, 3)), days, 7, ())


@pytest.mark.parametrize(("shared", "low", "high"), [(0, 0, 0.1), (0.5, 0.2, 0.6), (1, 0.6, 1)])
def test_the_shared_part_of_the_error_follows_how_alike_neighbours_drift(shared, low, high):
    baseline = fitted(shared * IN_COMMON + (1 - shared) * np.eye(len(TOWN)))
    regional = baseline.regions.variances.sum()
    assert low <= regional / (regional + baseline.errors[0].sum()) <= high


def test_drawn_errors_have_mean_one_and_are_as_alike_as_their_circles():
    plain, variances = fitted(np.eye(len(TOWN))), np.linspace(0.02, 0.1, len(TOWN))
    baseline = replace(
        plain,
        expected=np.full_like(plain.expected, 1e5),
        noise=Noise(),
        errors=0 * plain.errors,
        loadings=0 * plain.loadings,
        level_error=0.0,
        regions=Regions(MEMBERS, variances),
    )
    errors = baseline.draw(np.uint64(1), range(4000))[:, :-1] / 1e5
    assert errors[:, 0] == pytest.approx(errors[:, -1], rel=0.05)  # an error lasts through the window
    assert errors[:, 0].mean(axis=0) == pytest.approx(1, abs=0.02)
    assert np.log(errors[:, 0]).var(axis=0) == pytest.approx(variances, rel=0.1)
    assert np.corrcoef(np.log(errors[:, 0]).T) == pytest.approx(IN_COMMON, abs=0.07)
