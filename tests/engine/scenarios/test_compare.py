"""Modified adjacency, the comparison of scenarios, and the partial Mantel test."""

from itertools import combinations

import numpy as np
import pytest

from benchmarks.irregular_scenarios import corridor
from episcan.engine import Counts, InputError, Map, Settings
from episcan.engine.scenarios.compare import Scenario, compare, holm
from episcan.engine.scenarios.mantel import partial_mantel
from tests.naive import irregular as naive

LINE = Map("abcdef", [[n, 0] for n in range(6)], adjacency=[(n, n + 1) for n in range(5)])


@pytest.mark.parametrize(
    ("changes", "links", "marked"),
    [
        ({"reinforce": ["c"]}, "ab ac bc cd ce de ef", "c"),
        ({"clique": ["b"]}, "ab ac bc cd de ef", "abc"),
        ({"clique": ["e"], "clique_order": 2}, "ab bc cd ce cf de df ef", "cdef"),
        ({"barrier": ["a", "b"]}, "ab cd de ef", "ab"),
        ({"cut": [["f", "e"]]}, "ab bc cd de", ""),
        ({"reinforce": ["c"], "barrier": ["e", "f"]}, "ab ac bc cd ef", "cef"),
    ],
)
def test_each_kind_of_change(changes, links, marked):
    scenario = Scenario("test", **changes)
    assert ["abcdef"[a] + "abcdef"[b] for a, b in scenario.apply(LINE).adjacency] == links.split()
    assert "".join(np.array(LINE.areas)[scenario.marked(LINE)]) == marked


def test_holm():
    assert holm([0.01, 0.04, 0.03, 0.005, 0.9]) == pytest.approx([0.04, 0.09, 0.09, 0.025, 0.9])


@pytest.mark.parametrize("count", [3, 6])
def test_the_partial_mantel_test_against_every_permutation(count):
    map = naive.patchwork(10, 3)
    rates, marked = np.random.default_rng(count).gamma(4, size=10), np.arange(10) < count
    rates[:count] += 2
    rates[9] = np.nan
    one, other = np.triu_indices(9, 1)

    def partial(marks):
        apart = np.hypot(*(map.coordinates[one] - map.coordinates[other]).T)
        r = np.corrcoef([marks[one] != marks[other], abs(rates[one] - rates[other]), apart])
        return (r[0, 1] - r[0, 2] * r[1, 2]) / np.sqrt((1 - r[0, 2] ** 2) * (1 - r[1, 2] ** 2))

    exact = np.mean(
        [partial(np.isin(range(9), some)) >= partial(marked) - 1e-9 for some in combinations(range(9), count)]
    )
    found = partial_mantel(map, marked, rates, 3999, seed=1)
    assert found.r == pytest.approx(partial(marked))
    assert found.p_value == pytest.approx(exact, abs=4 * np.sqrt(exact * (1 - exact) / 4000))
    assert partial_mantel(map, marked, np.ones(10), 9, seed=1) is None


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_cluster_along_a_reinforced_corridor_ranks_that_scenario_first(seed):
    map, counts, scenarios = corridor(seed)
    settings = Settings(
        search="spatial", zones="genetic", max_areas=12, replicates=49, intensity_replicates=0, max_clusters=1
    )
    first, *rest = compare(map, counts, scenarios, settings).scenarios
    assert first.name == "river" and len(rest) == 3
    assert len(set(first.result.clusters[0].areas) & set(scenarios[1].reinforce[::2])) > 1  # it leaps a quiet area
    assert first.p_adjusted == pytest.approx(4 * first.p_value) and first.p_adjusted < 0.01
    assert first.mantel.p_value < 0.05 and first.mantel.p_adjusted == pytest.approx(3 * first.mantel.p_value)
    assert len({each.result.null for each in (first, *rest)}) == 4  # each has its own null


def test_zones_that_ignore_adjacency_are_refused():
    with pytest.raises(InputError, match="ignore adjacency"):
        compare(LINE, Counts([[1] * 6], naive.START), [], Settings())
