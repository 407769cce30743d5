"""Added outbreaks have the stated size, and look like the stream's own cases."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from episcan.engine import Counts, Map
from episcan.engine.data import Sources
from episcan.engine.evaluate.injection import Ramp, draw_series

STREET = Map(list("abcdefgh"), [(x, 0) for x in range(8)])
START = date(2024, 1, 1)
FIRST = START.toordinal()
RAMP = Ramp(areas=2, length=4, gap=20)


def noise(mean, *shape):
    return np.random.default_rng(1).poisson(mean, (*shape, 160, len(STREET)))


def outbreaks(counts, series=30):
    within = range(FIRST + 60, FIRST + 160)
    return [each for number in range(series) for each in draw_series(STREET, counts, RAMP, within, 1, number)]


@pytest.mark.parametrize(("mean", "peak"), [(50, 5 * 100**0.5), (0.01, 3)])
def test_an_outbreak_rises_in_a_line_to_five_deviations_or_three_cases(mean, peak):
    added = np.mean([each.cases.sum(axis=(0, 2)) for each in outbreaks(Counts(noise(mean), START), 100)], axis=0)
    assert added == pytest.approx(peak * np.arange(1, 5) / 4, rel=0.12)


def test_a_series_keeps_its_gap_and_its_bounds_and_repeats_itself():
    counts, within = Counts(noise(5), START), range(FIRST + 60, FIRST + 160)
    series, again = (draw_series(STREET, counts, RAMP, within, 1, 0) for _ in range(2))
    assert set(np.diff([each.periods.start for each in series])) == {20}
    assert all(each.periods[0] in within and each.periods[-1] in within for each in outbreaks(counts))
    assert all(np.ptp(each.zone) == 1 for each in series)
    assert [each.cases.tolist() for each in series] == [each.cases.tolist() for each in again]


def test_a_history_gets_only_the_cases_of_its_own_periods_in_its_own_strata():
    cases = noise(5, 2)
    cases[0] = 0
    counts = Counts(cases, START, strata=[("old",), ("young",)])
    outbreak = outbreaks(counts, 1)[0]
    begin = outbreak.periods.start - FIRST
    history = replace(counts, cases=cases[::-1], strata=counts.strata[::-1]).between(10, begin + 2)
    added = outbreak.added_to(history).cases - history.cases
    assert np.array_equal(added[0, -2:][:, outbreak.zone], outbreak.cases[1, :2])
    assert added.sum() == outbreak.cases[:, :2].sum() > 0
    assert outbreak.added_to(before := counts.between(0, begin)) is before


def test_no_case_is_added_where_the_user_expects_none():
    expected = np.ones((160, 8)) * (np.arange(160) % 2)[:, None]
    counts = Counts(noise(5 * expected), START, expected=expected)
    added = sum(each.added_to(counts).cases[0] - counts.cases[0] for each in outbreaks(counts, 3))
    assert added[1::2].sum() == added.sum() > 0


def test_added_cases_come_from_the_sources_that_are_reporting():
    by_source = noise(5, 2)
    by_source[1, 100:] = 0
    source, day, area = cells = np.nonzero(by_source)
    sources = Sources(["constant", "leaving"], source, FIRST + day, area, by_source[cells])
    counts = Counts(by_source.sum(axis=0), START, sources=sources)
    for outbreak in outbreaks(counts, 3):
        counts = outbreak.added_to(counts)
    rows, accounted = counts.sources, np.zeros_like(by_source)
    np.add.at(accounted, (rows.source, rows.period - FIRST, rows.area), rows.cases)
    assert np.array_equal(accounted.sum(axis=0), counts.cases[0])
    added = accounted - by_source
    assert added[1, :100].sum() > 0
    assert added[0, 100:].sum() > 0
    assert added[1, 100:].sum() == 0
