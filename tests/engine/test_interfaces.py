"""What every model and zone family owes the scan. A new one comes under these tests by being there."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from episcan.engine import Counts, InputError, Map, Settings, models, scan
from episcan.engine.plugins import Plugins
from episcan.engine.study.prepare import prepare

MODELS, FAMILIES = (list(Plugins(f"episcan.engine.{kind}")) for kind in ("models", "zones"))
ROW = [0, 1, 2]
PAIRS = [(a, b) for a in range(16) for b in range(16) if b - a == 4 or (b - a == 1 and b % 4)]
GRID = Map(
    [f"{n:02d}" for n in range(16)], [(n % 4, n // 4) for n in range(16)], population=[100] * 16, adjacency=PAIRS
)
BARE = Settings(max_window=3, replicates=0, intensity_replicates=0)


def counts():
    random = np.random.default_rng(1)
    cases = random.poisson(3, (28, 16))
    cases[-2:, ROW] += 15
    return Counts(cases, date(2025, 1, 1), controls=random.poisson(20, cases.shape))


@pytest.mark.parametrize("model", MODELS)
def test_a_model_finds_a_plain_outbreak(model):
    settings = replace(BARE, model=model, replicates=99, intensity_replicates=20)
    result = scan(GRID, counts(), settings)
    assert (result.clusters[0].start, result.clusters[0].p_monte_carlo) == (date(2025, 1, 27), 0.01)
    assert (result.intensity.f[-1, ROW] > 0.5).all()


@pytest.mark.parametrize("model", MODELS)
def test_a_replicate_does_not_depend_on_its_block(model):
    fitted = models.build(prepare(GRID, counts(), replace(BARE, model=model)))
    together = fitted.null(1, range(8)).cases
    assert np.array_equal(together[5:], fitted.null(1, range(5, 8)).cases)
    assert not np.array_equal(together[0], together[1])


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("limit", [{"max_areas": 2}, {"max_population": 2 / 16}, {"max_radius": 0.5}], ids=str)
def test_a_family_keeps_each_limit_or_refuses_it(family, limit):
    try:
        clusters = scan(GRID, counts(), replace(BARE, zones=family, **limit)).clusters
    except InputError as error:
        assert next(iter(limit)) in str(error)
    else:
        assert max(len(each.areas) for each in clusters) == (1 if "max_radius" in limit else 2)
