"""Who reported the cases: the checks in `Counts`, and following them one report at a time."""

import tracemalloc
from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from episcan.engine import Counts, InputError, Map, Monitor, Period, Settings, Sources
from tests.naive import ledger

START = date(2025, 1, 1)
FIRST = Period.DAY.number(START)
TOWN = Map(["a", "b", "c"], [[0, 0], [1, 0], [2, 0]], population=[100] * 3)
GOOD = {"names": ["south", "idle", "north"], "source": [0, 2, 0], "period": [FIRST + 1, FIRST, FIRST + 1]}
GOOD |= {"area": [2, 0, 2], "cases": [1, 0, 4]}


def counts_with(**changes):
    return Counts(np.ones((3, 3)), START, sources=Sources(**GOOD | changes))


def test_counts_keep_their_sources_in_one_form():
    counts = counts_with()
    rows = counts.sources
    assert (rows.names, rows.source.tolist(), rows.cases.tolist()) == (("north", "south"), [0, 1], [0, 5])
    assert counts.between(1, 3).sources.names == ("south",)
    assert counts.between(2, 3).sources is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"period": [1, 0, 1]}, "sources.period holds 0; it takes .* as Period.number"),
        ({"area": [3, 0, 0]}, "sources.area holds 3; it takes 0 to 2"),
        ({"source": [0, -1, 0]}, "sources.source holds -1"),
        ({"source": ["south", "north", "south"]}, "sources.source must be whole numbers"),
        ({"cases": [1, np.nan, 1]}, "sources.cases must be whole numbers"),
        ({"cases": [1, 2]}, r"one item a row.*cases \(2,\)"),
        ({"names": ["south", "", "north"]}, "none blank"),
    ],
)
def test_sources_that_do_not_suit_the_counts_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        counts_with(**changes)


UPDATE = st.tuples(
    st.sampled_from(TOWN.areas),
    st.integers(0, 7),
    st.integers(-2, 3),
    st.sampled_from([None, "", *"wxyz"]),
    st.booleans(),
)


@given(st.lists(UPDATE, min_size=1, max_size=40))
def test_a_monitor_holds_the_sources_of_its_history_whatever_the_order(updates):
    monitor, reports = Monitor(TOWN, Settings(), start=START, history=3), []
    for area, number, count, source, look in [*updates, ("a", 0, 0, None, True)]:
        day = START + timedelta(number)
        monitor.update(area, day, count, source=source)
        reports.append({"area": area, "date": day.isoformat(), "count": count, "source": source})
        if look:
            counts = monitor.counts
            held = [each for each in reports if each["date"] >= counts.start.isoformat()]
            assert ledger.listed(counts, TOWN.areas) == ledger.by_source(held)


def test_names_that_leave_the_history_leave_memory():
    monitor, held = Monitor(TOWN, Settings(), start=START, history=2), []
    tracemalloc.start()
    try:
        for number in range(30):
            for each in range(200):
                monitor.update("a", START + timedelta(number), source=f"clinic {number} {each}")
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert len(monitor.counts.sources.names) == 400
    assert held[-1] < 2 * held[4]
