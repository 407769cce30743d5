"""Recurrence intervals that yield to the stream's own past."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from episcan.engine import Counts, Settings, scan
from episcan.engine.evaluate.simulation import synthetic_map
from episcan.engine.search.precedent import Precedent, Seen, look_back
from episcan.engine.search.scanner import Scanner
from tests.servers import untimed

TOWN, START = synthetic_map(12), date(2022, 1, 3)
SETTINGS = Settings(model="expectation", max_window=3, replicates=199, intensity_replicates=0, threads=1)


def bursts(every):
    """Counts that end in a burst. It is usual for the stream if there was one `every` so many days."""
    random = np.random.default_rng(1)
    cases = random.poisson(2, (400, len(TOWN)))
    for day in range(10, 390, every) if every else ():
        cases[day, random.integers(len(TOWN))] = 20
    cases[-1, 0] = 17
    return Counts(cases, START)


def test_a_burst_is_as_rare_as_the_streams_own_past_shows():
    fresh, usual = (scan(TOWN, bursts(every), SETTINGS) for every in (0, 8))
    assert fresh.clusters[0].recurrence_interval > 10_000 and not fresh.warnings
    assert usual.clusters[0].recurrence_interval == pytest.approx(8, rel=0.3)
    assert usual.clusters[0].p_value == pytest.approx(1 / usual.clusters[0].recurrence_interval)
    assert usual.clusters[0].p_monte_carlo == 1 / 200
    assert "more strong clusters than the model predicts" in usual.warnings[0]


def test_a_far_stronger_one_still_stands_out():
    counts = bursts(8)
    counts.cases[0, -1, 0] = 90
    assert scan(TOWN, counts, SETTINGS).clusters[0].recurrence_interval > 100


def test_a_scanner_that_keeps_its_past_equals_a_fresh_scan():
    scanner, late = Scanner(TOWN, SETTINGS), bursts(8)
    late.cases[0, -2, 0] += 3
    for counts in (bursts(0), bursts(8), late, bursts(30)):
        assert untimed(scanner.settle(counts).to_dict()) == untimed(scan(TOWN, counts, SETTINGS).to_dict())


def test_pareto_zones_yield_too():
    settings = replace(SETTINGS, zones="genetic", objective="pareto", max_areas=3, replicates=99, max_window=1)
    assert scan(TOWN, bursts(8), settings).clusters[0].recurrence_interval < 20


@pytest.mark.parametrize("past", [[], [1e-200], (np.arange(1, 61) / 300).tolist()])
def test_one_outbreak_or_a_past_as_modelled_changes_nothing(past):
    precedent = Precedent(np.array(past), 300)
    assert [precedent.chance(each) for each in (0.1, 1e-3, 1e-30)] == [0.1, 1e-3, 1e-30]


def test_a_few_strong_clusters_get_the_benefit_of_the_doubt_and_many_do_not():
    assert Precedent(np.full(9, 1e-8), 300).chance(1e-6) == pytest.approx((3 - 1) ** 2 / 300)
    assert Precedent(np.full(36, 1e-8), 300).chance(1e-6) == pytest.approx(36 / 300)
    assert Precedent(np.full(36, 1e-8), 300).chance(1e-16) == pytest.approx(9 / 300)


def counted(outbreak, other=()):
    """The distinct clusters of 100 analyses, where one zone is strong in some of them and another in others."""

    def strongest(look):
        held = [Seen(1e-9, np.array([1, 2]))] * (look.ago in outbreak)
        held += [Seen(1e-5, np.array([7]))] * (look.ago in other)
        return held[len(look.found)] if len(look.found) < len(held) else None

    precedent = look_back(lambda looks: [*map(strongest, looks)], 100, 4)
    assert precedent.periods == 100
    return precedent.chances.tolist()


def test_an_outbreak_counts_once_and_two_at_a_time_count_twice():
    assert counted(range(20, 60)) == [1e-9]
    assert counted(range(20, 60), [22]) == [1e-9, 1e-5]
    assert counted([*range(20, 30), *range(40, 60)]) == [1e-9] * 2


def test_a_cluster_that_has_never_gone_away_counts_for_each_window():
    assert counted(range(20)) == [1e-9] * 4
