"""Faults where the reports name no source, or only one."""

import numpy as np
import pytest

from episcan.engine.data import Counts, Map, Period
from episcan.engine.feeds import faults
from tests.engine.feeds.towns import DAYS, NAMES, SHARES, START, excess, hold_back, surveyed, told, visits

NAMELESS = pytest.mark.parametrize("names", [None, ("Registry",) * 4])


def test_one_areas_backlog_is_seen_in_two_weeks_of_history():
    cases = np.full((14, 3), 6)
    cases[8:, 2] = [0, 0, 0, 0, 0, 36]
    quiet, backlog = faults(Map("ABC", np.eye(3, 2), names=["Ash", "Birch", "Cedar"]), Counts(cases, START))
    assert (quiet.kind, quiet.areas, quiet.source, quiet.ongoing) == ("source_quiet", ("C",), None, False)
    assert (
        backlog.text
        == "The feed for Cedar may have sent a backlog, with 36 cases on 2024-01-14 where about 6.0 are usual."
    )


@NAMELESS
def test_a_hospitals_backlog_is_seen_through_its_areas(names):
    cube = hold_back(visits(), 0, 130, 135, [135])
    feeds, east = surveyed(cube, names), np.flatnonzero(SHARES[:, 0] > 0.4)
    assert told(feeds)[-1] == ("backlog_dump", None, 135, 135)
    assert excess(cube, feeds, 135, east) == pytest.approx(1, abs=0.2)
    assert excess(cube, feeds, slice(130, 136), east) == pytest.approx(1, abs=0.2)


@NAMELESS
def test_an_outage_of_the_whole_stream_is_one_silence_and_one_backlog(names):
    cube = hold_back(visits(1), slice(None), 130, 135, [135])
    feeds, source = surveyed(cube, names), names and names[0]
    assert told(feeds) == [("source_quiet", source, 130, 134), ("backlog_dump", source, 135, 135)]
    assert excess(cube, feeds, 135) == pytest.approx(1, abs=0.2)


@NAMELESS
def test_a_rise_with_no_gap_before_it_is_left_to_the_scan(names):
    cube = hold_back(visits(), 0, 0, 100)
    cube[130:, :, 1] *= 3
    feeds = surveyed(cube, names)
    assert (feeds.coverage, feeds.faults) == (None, ())


def test_the_end_of_an_epidemic_is_no_silence():
    weeks = np.arange(DAYS)
    for seed in range(5):
        rate = 60 * np.exp(-(((weeks + 10 * seed) % 52 - 12) ** 2) / 18)
        for names in (None, NAMES):
            feeds = surveyed(visits(rate, seed), names, period=Period.WEEK)
            assert feeds.faults == ()
            assert feeds.coverage is None


@pytest.mark.parametrize("names", [(), NAMES])
def test_nor_is_an_outbreak_that_ends_at_once(names):
    cube = visits()
    cube[-50:-20, :2] *= 20
    assert not [fault for fault in surveyed(cube, names).faults if fault.kind == "source_quiet"]


def test_an_area_that_stays_empty_is_watched_again():
    cube = visits()
    cube[30:, 0] = 0
    feeds = surveyed(cube, None)
    assert told(feeds) == [("source_quiet", None, 30, 59)]
    assert (feeds.coverage[60:] == 1).all()
