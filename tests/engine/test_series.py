"""Cases over time agree with the textbook formulas, and add up to each cluster's own figures."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from episcan.engine import Counts, Map, Settings
from episcan.engine.detectors import Task, build
from episcan.engine.series import series
from episcan.engine.settings import DetectorSettings

RANDOM = np.random.default_rng(4)
MAP = Map([str(n) for n in range(12)], RANDOM.random((12, 2)), population=RANDOM.integers(500, 2000, 12))
CASES = RANDOM.poisson(3, (2, 45, 12))
CASES[0, -3:, 4] += 12
CASES[1, 40, 2] = -5
COUNTS = Counts(CASES, date(2024, 1, 1), strata=[("b",), ("a",)], controls=RANDOM.poisson(20, CASES.shape))
LATE = replace(COUNTS, reported=np.vstack([np.ones((43, 12)), RANDOM.uniform(0.4, 1, (2, 12))]))
GIVEN = replace(COUNTS, expected=RANDOM.uniform(2, 4, CASES.shape))


def analysed(counts, detector="scan", **keys):
    settings = Settings(
        **{"max_window": 6, "replicates": 0 if detector == "scan" else 99, "intensity_replicates": 0} | keys
    )
    return build(Task(MAP, settings, DetectorSettings(detector=detector), arl0=100, history=45)).rescore(counts)


@pytest.mark.parametrize(
    ("counts", "keys"),
    [
        *((COUNTS, {"model": model}) for model in ("poisson", "permutation", "bernoulli", "expectation")),
        *((COUNTS, {"model": model, "adjust": "weekday"}) for model in ("poisson", "permutation", "bernoulli")),
        *((LATE, {"model": model}) for model in ("poisson", "permutation", "expectation")),
        (COUNTS, {"adjust": "time"}),
        (COUNTS, {"search": "retrospective"}),
        (COUNTS, {"search": "spatial"}),
        (COUNTS, {"model": "expectation", "since": date(2024, 2, 10)}),
        (GIVEN, {"model": "expectation", "search": "retrospective"}),
        *((counts, {"detector": "cusum"}) for counts in (COUNTS, LATE, GIVEN)),
    ],
)
def test_cells_add_up_to_each_cluster(counts, keys):
    result = analysed(counts, **keys)
    assert result.clusters
    for cluster in result.clusters:
        found = series(MAP, counts, result.settings, begin=(cluster.start - counts.start).days // 2)
        areas = [MAP.position[area] for area in cluster.areas]
        observed, expected = (each[areas].sum() for each in found.by_area(cluster.start, cluster.end))
        assert (observed, expected) == (cluster.observed, pytest.approx(cluster.expected, rel=1e-6))


def test_every_period_follows_the_models_formula():
    cases = np.maximum(CASES, 0)
    by_margins = sum(np.outer(each.sum(axis=1), each.sum(axis=0)) / each.sum() for each in cases)
    by_population = np.tile(cases.sum() / 45 * MAP.population / MAP.population.sum(), (45, 1))
    for model, expected in (("permutation", by_margins), ("poisson", by_population)):
        found = series(MAP, COUNTS, analysed(COUNTS, model=model).settings)
        assert (found.observed == cases.sum(axis=0)).all()
        assert found.expected == pytest.approx(expected)


def test_a_learnt_baseline_says_nothing_of_the_periods_that_it_learnt_from():
    found = series(MAP, COUNTS, analysed(COUNTS, model="expectation").settings)
    assert np.isnan(found.over_time(np.ones(12, bool))[1]).tolist() == [True] * 39 + [False] * 6
