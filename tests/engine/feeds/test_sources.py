"""Faults of named sources, and what they do to expected counts."""

from dataclasses import replace

import numpy as np
import pytest

from episcan.engine.data import Counts, Map, Period, Sources
from episcan.engine.feeds import Feeds, faults, survey
from tests.engine.feeds.towns import (
    DAYS,
    MAP,
    NAMES,
    SHARES,
    START,
    WINDOW,
    counted,
    excess,
    hold_back,
    surveyed,
    told,
    visits,
)

EAST = np.flatnonzero(SHARES[:, 0] > 0.5)
LAST = DAYS - 1


def is_plain(feeds):
    return vars(feeds) == vars(Feeds())


@pytest.mark.parametrize("rate", [0.02, 0.3, 10, 300])
def test_sound_feeds_change_nothing(rate):
    assert all(is_plain(surveyed(visits(rate, seed))) for seed in range(10))


def test_coverage_is_the_share_of_the_sources_that_report():
    cube = hold_back(hold_back(visits(100), 0, 130, 135), 1, 133, DAYS)
    feeds = surveyed(cube)
    assert told(feeds) == [("source_quiet", "East", 130, 134), ("source_quiet", "North", 133, LAST)]
    assert [each.ongoing for each in feeds.faults] == [False, True]
    assert "A00" in feeds.faults[0].areas
    assert "A15" not in feeds.faults[0].areas
    shares = cube[:-WINDOW].sum(axis=0) / cube[:-WINDOW].sum(axis=(0, 2))[:, None]
    naive = (shares * cube.any(axis=1)[:, None, :]).sum(axis=2)
    assert feeds.coverage == pytest.approx(naive, abs=0.011)


def test_a_silence_counts_from_its_first_day_and_is_told_from_its_second():
    cube = hold_back(visits(), 0, LAST - 1, DAYS)
    first = surveyed(cube[:-1])
    assert first.coverage[-1, 0] < 0.2
    assert not first.faults
    assert told(surveyed(cube)) == [("source_quiet", "East", LAST - 1, LAST)]


def test_a_source_that_left_stays_out_and_its_stray_case_is_expected():
    cube = visits()
    cube[:, 0, 1:] = 0
    hold_back(cube, 0, 40, DAYS)[LAST, 0, 0] = 1
    feeds = surveyed(cube)
    assert told(feeds) == [("source_quiet", "East", 40, LAST)]
    assert feeds.coverage[LAST - 1, 0] < 0.01
    assert excess(cube, feeds, LAST, 0) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("dates", [(135,), (135, 136), (136,)])
def test_a_backlog_is_expected(dates):
    cube = hold_back(visits(), 0, 130, 135, dates)
    feeds = surveyed(cube)
    assert told(feeds) == [("source_quiet", "East", 130, 134), ("backlog_dump", "East", dates[0], dates[-1])]
    assert excess(cube, feeds, list(dates), EAST) == pytest.approx(1, abs=0.15)


def test_cases_beyond_the_debt_still_count():
    cube = hold_back(visits(100), 0, 132, 135, [135])
    cube[135, :, 0] *= 2
    assert excess(cube, surveyed(cube), 135, EAST) > 1.7


def test_a_backlog_may_repay_less_than_a_silence():
    cube = visits()
    late = np.random.default_rng(0).binomial(cube[130:135, :, 0], 0.6)
    cube[130:135, :, 0] -= late
    cube[135, :, 0] += late.sum(axis=0)
    feeds = surveyed(cube)
    assert told(feeds) == [("backlog_dump", "East", 135, 135)]
    assert excess(cube, feeds, slice(130, 136), EAST) == pytest.approx(1, abs=0.15)


def test_an_outbreak_that_one_hospital_sees_is_told_of_but_not_expected():
    cube = visits()
    cube[130:, :, 0] += visits(seed=1)[130:, :, 0]
    feeds = surveyed(cube)
    assert told(feeds) == [("source_doubled", "East", 130, LAST)]
    assert "outbreak" in feeds.faults[0].text
    assert feeds.coverage is None


def test_a_doubling_ends_when_it_falls_back_or_has_become_the_level():
    cube = visits(100)
    cube[30:45, :, 0] *= 2
    cube[70:, :, 1] *= 2
    assert told(surveyed(cube)) == [("source_doubled", "East", 30, 44), ("source_doubled", "North", 70, 97)]


def test_a_rise_of_every_source_is_no_fault():
    assert is_plain(surveyed(visits(np.where(np.arange(DAYS) < 125, 10, 25))))


@pytest.mark.parametrize("age", [1, 2, 5, 12, 60])
def test_a_newcomer_is_no_outbreak(age):
    cube = hold_back(visits(100), 0, 0, DAYS - age)
    feeds = surveyed(cube)
    assert told(feeds) == [("source_joined", "East", DAYS - age, min(DAYS - age + 6, LAST))]
    assert excess(cube, feeds, slice(-min(age, WINDOW), None), EAST) == pytest.approx(1, abs=0.15)


def test_a_newcomers_error_falls_as_its_shares_are_learnt():
    errors = [surveyed(hold_back(visits(), 0, 0, DAYS - age)).error for age in (1, 7, 60)]
    assert errors[0][0] > errors[1][0] > errors[2][0] > 0
    assert errors[0][0] > 10 * errors[0][-1]


def test_an_outbreak_at_a_newcomer_is_found_after_its_first_week():
    cube = hold_back(visits(), 0, 0, 128)
    cube[136:, :, 0] *= 2
    assert excess(cube, surveyed(cube), slice(136, None), EAST) > 1.6


@pytest.mark.parametrize("age", [1, 2, 10])
def test_a_newcomer_may_bring_its_history(age):
    cube = hold_back(visits(), 0, 0, DAYS - age, [DAYS - age])
    feeds = surveyed(cube)
    assert excess(cube, feeds, DAYS - age, EAST) == pytest.approx(1, abs=0.15)
    assert excess(cube, feeds, LAST, EAST) == pytest.approx(1, abs=0.3)
    assert {each.kind for each in feeds.faults} == {"source_joined"} | ({"backlog_dump"} if age > 1 else set())


def outbreak_under_a_new_name(cube):
    new = np.zeros((*cube.shape[:2], 1), dtype=np.int64)
    new[-3:, 5] = 6
    return np.concatenate([cube, new], axis=2), [f"Clinic {i}" for i in range(cube.shape[2] + 1)]


@pytest.mark.parametrize("rate", [0, 0.02])
def test_a_new_name_is_ordinary_for_a_rare_disease(rate):
    assert is_plain(surveyed(*outbreak_under_a_new_name(visits(rate))))


def test_a_new_name_is_ordinary_among_thousands():
    random = np.random.default_rng(0)
    when, area, source = (random.integers(each, size=6000) for each in (DAYS, len(MAP), 3000))
    when[:20], area[:20], source[:20] = LAST, 5, 3000
    cases = np.zeros((DAYS, len(MAP)), dtype=np.int64)
    np.add.at(cases, (when, area), 1)
    rows = Sources([*map(str, range(3001))], source, START.toordinal() + when, area, np.ones_like(when))
    assert is_plain(survey(MAP, Counts(cases, START, sources=rows), DAYS - WINDOW))


def test_a_source_that_states_zeros_is_no_newcomer_and_is_quiet_when_it_stops():
    cube, names = outbreak_under_a_new_name(visits())
    stated = np.zeros(cube.shape, dtype=bool)
    stated[:, 5, -1] = True
    assert is_plain(surveyed(cube, names, stated))
    stated[100:110] = False
    assert told(surveyed(cube, names, stated)) == [("source_quiet", "Clinic 4", 100, 109)]


@pytest.mark.parametrize("rate", [0.3, 10])
@pytest.mark.parametrize("age", [1, 3, 10, 60])
@pytest.mark.parametrize("old", [("Old East",), ("",), ("", "", "", "")])
def test_a_handover_neither_alarms_nor_blinds(rate, age, old):
    cube = visits(rate)
    earlier = cube[:, :, : len(old)].copy()
    earlier[-age:], cube[:-age, :, : len(old)] = 0, 0
    assert is_plain(surveyed(np.concatenate([cube, earlier], axis=2), NAMES + old))


def test_an_upgrade_in_the_middle_of_the_latest_day_is_a_handover():
    named, unnamed = hold_back(visits(5), slice(None), 0, LAST), visits()
    unnamed[-1] = visits(5, seed=1)[-1]
    assert is_plain(surveyed(np.concatenate([named, unnamed], axis=2), NAMES + ("",) * 4))


def test_sources_may_take_their_names_one_at_a_time():
    named, unnamed = visits(30), visits(30)
    for hospital, day in enumerate((60, 75, 100, 132)):
        named[:day, :, hospital] = unnamed[day:, :, hospital] = 0
    cube = np.concatenate([named, unnamed], axis=2)
    assert all(is_plain(surveyed(cube[:end], NAMES + ("",) * 4)) for end in range(60, DAYS))


def test_a_fall_of_the_whole_map_on_a_newcomers_first_day_is_no_handover():
    cube = hold_back(visits(np.append(np.full(LAST, 100), 70)), 0, 0, LAST)
    for names in (NAMES, ("East", "", "", "")):
        assert told(surveyed(cube, names)) == [("source_joined", "East", LAST, LAST)]


def test_a_renamed_source_is_still_watched():
    cube = visits()
    cube = np.concatenate([cube, cube[:, :, :1]], axis=2)
    cube[:60, :, 0], cube[60:, :, 4] = 0, 0
    feeds = surveyed(hold_back(cube, 0, 130, 135), (*NAMES, "Old East"))
    assert told(feeds) == [("source_quiet", "East", 130, 134)]
    assert feeds.coverage[132] == pytest.approx(1 - SHARES[:, 0], abs=0.06)


def test_one_leaving_as_another_joins_elsewhere_is_no_handover():
    cube = hold_back(hold_back(visits(), 0, 0, 130), 3, 130, DAYS)
    assert told(surveyed(cube)) == [("source_joined", "East", 130, 136), ("source_quiet", "West", 130, LAST)]


def test_weekend_closing_and_weekly_batches_are_habits():
    cube = visits()
    for monday in range(0, DAYS, 7):
        hold_back(cube, 0, monday + 5, monday + 7)
        hold_back(cube, 1, monday, monday + 4, [monday + 4])
        hold_back(cube, 1, monday + 5, monday + 7)
        hold_back(cube, 2, monday, monday + 2, [monday + 2])
    for end in range(1, DAYS):
        assert is_plain(surveyed(cube[:end])), end
        assert is_plain(surveyed(cube[:end], None)), end


@pytest.mark.parametrize("filled", [0, 0.02, 0.3])
def test_a_latest_period_that_is_still_filling_is_no_fault(filled):
    for seed in range(5):
        cube = visits(np.append(np.full(LAST, 10), 10 * filled), seed)
        assert not surveyed(cube).faults
        assert not surveyed(cube, None).faults


def test_a_known_delay_is_no_fault():
    share = np.append(np.ones(DAYS - 4), [0.6, 0.15, 0.05, 0])
    reported = np.tile(share[:, None], len(MAP))
    assert surveyed(visits(10 * share)).faults
    assert is_plain(surveyed(visits(10 * share), reported=reported))
    assert is_plain(surveyed(visits(10 * share), None, reported=reported))


def troubled():
    cube = hold_back(hold_back(visits(), 0, 0, 70), 1, 100, 105, [105])
    cube[115:, :, 2] *= 2
    return cube


def test_a_fault_keeps_its_start_as_the_history_slides():
    counts = counted(troubled())
    seen = {
        (each.kind, each.source, each.start)
        for end in range(71, DAYS)
        for each in faults(MAP, counts.between(end - 70, end))
        if each.ongoing
    }
    assert seen == {(each.kind, each.source, each.start) for each in faults(MAP, counts)}
    assert len(seen) == 4


def test_the_order_of_rows_names_and_areas_changes_nothing():
    cube, random = troubled(), np.random.default_rng(0)
    counts = counted(cube[:, :, ::-1], NAMES[::-1])
    counts = replace(counts, sources=counts.sources.take(random.permutation(len(counts.sources.area))))
    plain, shuffled = surveyed(cube), survey(MAP, counts, DAYS - WINDOW)
    assert np.array_equal(plain.coverage, shuffled.coverage)
    assert np.array_equal(plain.error, shuffled.error)
    order = random.permutation(len(MAP))
    other = Map([MAP.areas[each] for each in order], MAP.coordinates[order])
    assert faults(other, counted(cube[:, order])) == faults(MAP, counted(cube))


@pytest.mark.parametrize("period", Period)
def test_any_counts_give_a_usable_survey(period):
    random = np.random.default_rng(0)
    for periods in (1, 2, 3, 8, 30, 60) * 12:
        cube = visits(random.choice([0, 0.01, 1, 1000]), random.integers(99), periods)
        for _ in range(random.integers(6)):
            begin, end = np.sort(random.integers(periods + 1, size=2))
            cube[begin:end, random.integers(len(MAP)) :, random.integers(4)] *= random.choice([-1, 0, 0, 0, 9])
        reported = random.choice([0, 0.5, 1], cube.shape[:2], p=[0.05, 0.05, 0.9]) if random.random() < 0.3 else None
        names = [NAMES, None, ("One",) * 4, ("", "", "A", "B")][random.integers(4)]
        stated = np.full(cube.shape, random.random() < 0.3)
        feeds = survey(MAP, counted(cube, names, stated, period, reported=reported), random.integers(periods + 1))
        if feeds.coverage is not None:
            assert np.isfinite(feeds.coverage).all()
            assert (feeds.coverage >= 0).all()
            assert (feeds.coverage[cube.sum(axis=2) > 0] > 0).all()
        assert feeds.error is None or ((feeds.error >= 0) & (feeds.error <= 1)).all()
        assert all(each.areas and each.start <= each.end for each in feeds.faults)
