"""Neighbour lists by a k-d tree, which large maps use, equal those by sorting all pairs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from episcan.engine import Map, Settings
from episcan.engine.zones import circular
from tests.naive import scan as naive


@pytest.mark.slow
@given(
    seed=st.integers(0, 2**32),
    side=st.sampled_from([3, 12, 10**6]),
    tree=st.booleans(),
    max_population=st.sampled_from([0.05, 0.3, 1]),
    max_radius=st.sampled_from([None, 0, 0.3]),
    max_areas=st.sampled_from([None, 1, 9]),
)
def test_zones_equal_the_naive_ones(seed, side, tree, max_population, max_radius, max_areas):
    random = np.random.default_rng(seed)
    map, weight = Map(range(50), random.integers(0, side, (50, 2)) / side).ordered, random.poisson(2, 50).astype(float)
    settings = Settings(max_population=max_population, max_radius=max_radius, max_areas=max_areas)
    with pytest.MonkeyPatch.context() as patch:
        if tree:
            patch.setattr(circular, "_SMALL_MAP", 0)
            patch.setattr(circular, "_FIRST_DEPTH", 1)
        chains = circular.Circles(map, settings).zones(weight).chains
    found = {
        tuple(members[:size])
        for members, length in zip(chains.members.tolist(), chains.length, strict=True)
        for size in range(1, length + 1)
        if size == length or not chains.joined[members[size]]
    }
    assert found == {tuple(zone) for around in naive.circles(map.coordinates, weight, settings) for zone in around}


def test_distance_on_the_earth_is_the_arc():
    map = Map("abc", [[0, 179.5], [0, -179.5], [90, 0]], geographic=True)
    assert map.distances(0) == pytest.approx([0, 6367 * np.pi / 180, 6367 * np.pi / 2])
