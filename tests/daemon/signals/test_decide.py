"""Signals, read as timelines: each test feeds days of counts to the real scan and checks the alerts."""

from dataclasses import replace
from datetime import date, timedelta
from functools import partial

import numpy as np
import pytest
from msgspec import structs

from episcan.daemon.delivery.masking import mask
from episcan.daemon.signals.compose import compose, shape, summary
from episcan.daemon.signals.decide import Rules, decide
from episcan.daemon.signals.signal import Signal
from episcan.engine import Counts, Map, Period, Settings, scan
from episcan.engine.result import Fault
from episcan.engine.wording import rarity

ROAD = Map(range(30), [[n, 0] for n in range(30)], population=np.ones(30))
SETTINGS = Settings(max_window=4, max_population=0.4, replicates=199, intensity_replicates=0)
HOUR = 3600


class Watch:
    """Starts after 40 days of one case in each area."""

    def __init__(self, **rules):
        self.cases, self.rules = np.ones((40, 30), dtype=int), Rules("fever", **rules)
        self.signals, self.opened, self.now = [], 0, 0

    def next_day(self, everywhere=1):
        self.cases = np.vstack([self.cases, np.full(30, everywhere)])
        return self

    def add(self, areas, cases, days_ago=0):
        self.cases[-1 - days_ago, areas] += cases
        return self

    def events(self, after=HOUR):
        """Settle, and give each alert's event and its signal's number. Signals go through their stored form."""
        self.now += after
        counts = Counts(self.cases, date(2024, 1, 1))
        result = scan(ROAD, counts, SETTINGS)
        self.decisions = decide(self.signals, self.opened, result, ROAD, counts, self.rules, self.now)
        self.opened += sum(each.event == "opened" for each in self.decisions)
        self.signals = [
            Signal.from_json(each.signal.to_json()) for each in self.decisions if each.signal.status == "open"
        ]
        return [(each.event, each.signal.number) for each in self.decisions if each.event]


def test_an_outbreak_opens_grows_and_resolves():
    watch = Watch()
    assert watch.events() == []
    assert watch.add([3, 4], 12).events() == [("opened", 1)]
    assert watch.events() == []
    assert watch.next_day().add([3, 4, 5], 12).events() == [("updated", 1)]
    quiet = [watch.next_day(everywhere=0).events() for _ in range(7)]
    # It stays in the 4-day window for three more days, and is then under the threshold for three.
    assert quiet == [[], [], [], [], [], [("resolved", 1)], []]


def test_a_passing_day_or_cases_elsewhere_update_nothing():
    watch = Watch()
    watch.add([3], 30).events()
    assert watch.next_day(everywhere=0).events() == []
    assert watch.add([25], 1).events() == []
    assert watch.decisions[0].reason == "it gained no cases or areas"
    assert watch.add([3], 1, days_ago=1).events() == [("updated", 1)]


def test_a_rate_limited_update_is_held_and_not_lost():
    watch = Watch()
    watch.add([3], 30).events()
    assert watch.add([3], 5).events(after=60) == []
    assert watch.decisions[0].held_until == 2 * HOUR
    assert watch.events(after=HOUR) == [("updated", 1)]
    assert watch.next_day().add([3], 5).events(after=1) == [("updated", 1)]  # a new period is never held


def test_reaching_a_further_recipient_is_told_at_once():
    watch = Watch(escalations=(1e30,))
    watch.add([3], 12).events()
    assert watch.add([3], 1).events(after=1) == []
    assert watch.add([3], 90).events(after=1) == [("updated", 1)]


def test_distant_outbreaks_are_two_signals_and_stay_open_when_they_join():
    watch = Watch()
    assert watch.add([10], 30).add([20], 15).events() == [("opened", 1), ("opened", 2)]
    for _ in range(5):
        assert set(watch.next_day().add(range(10, 21), 60).events()) == {("updated", 1)}
    assert len(watch.signals) == 2


def test_an_outbreak_that_travels_opens_signals_that_name_where_it_came_from():
    watch, opened = Watch(), {}
    for front in range(2, 22):
        watch.next_day().add([front, front + 1], 15).events()
        for each in watch.decisions:
            first = opened.setdefault(each.signal.id, each.signal).cluster
            assert all(set(cluster.areas) & set(first.areas) for cluster in (each.signal.cluster, *each.others))
    assert 3 <= len(opened) <= 6
    assert [each.parent for each in opened.values()] == [None, *list(opened)[:-1]]


def spread_along_the_road():
    watch = Watch()
    assert watch.add([3], 20).events() == [("opened", 1)]
    for _ in range(5):
        assert watch.next_day().add(range(3, 9), 8).events() == [("updated", 1)]
    return watch


def test_a_new_outbreak_where_a_signal_has_spread_is_not_swallowed():
    watch = spread_along_the_road()
    assert ("opened", 2) in watch.next_day().add([8], 400).events()
    older, newer = watch.decisions
    assert summary(newer, "fever", "Mill Lane", Period.DAY).endswith(f" It spread from signal {older.signal.id}.")


def test_a_border_that_wobbles_breeds_no_signals():
    watch = spread_along_the_road()
    for turn in range(16):
        watch.next_day().add(range(3, 9), 4).add([7, 8] if turn % 5 == 0 else [], 150).events()
    assert watch.opened == 2


def test_the_tail_of_what_was_told_opens_nothing():
    watch = Watch()
    watch.add([3], 40).events()
    watch.next_day().add([4, 5], 25).events()
    assert watch.signals[0].cluster.areas != ("3",)
    assert [each for _ in range(8) for each in watch.next_day().events() if each[0] != "updated"] == [("resolved", 1)]


def test_an_alert_tells_of_the_faults_that_touch_it_and_of_no_others():
    watch = Watch()
    watch.cases *= 10
    watch.cases[-6:, 3] = [0, 0, 0, 0, 0, 60]
    assert watch.add([20], 40).events() == [("opened", 1), ("opened", 2)]
    result = scan(ROAD, Counts(watch.cases, date(2024, 1, 1)), SETTINGS)
    write_up = partial(compose, analysis="fever", stream="fever", map=ROAD, period=Period.DAY, now=0)
    backlog, outbreak = (
        write_up(each, shape(each, None, ROAD), warnings=result.warnings_for(each.signal.cluster))
        for each in watch.decisions
    )
    remark = " A feed notice touches it (a possible backlog): check the counts, but do not rule out an outbreak."
    assert backlog.summary.endswith(remark)
    assert mask(backlog, 100, 100).summary.endswith(f"explains.{remark}")
    assert backlog.warnings == [result.faults[-1].text]
    assert ("notice" not in outbreak.summary, outbreak.faults, outbreak.warnings) == (True, [], [])


@pytest.mark.parametrize(("days", "touches"), [(27, True), (28, False)])
def test_a_source_that_has_left_for_good_touches_no_alert(days, touches):
    cases = np.ones((40, 30), dtype=int)
    cases[-1, 3] = 30
    counts = Counts(cases, date(2024, 1, 1))
    start = counts.end - timedelta(days - 1)
    quiet = Fault(kind="source_quiet", source="A", areas=("3",), start=start, end=counts.end, ongoing=True, text="")
    result = replace(scan(ROAD, counts, SETTINGS), faults=(quiet,))
    [decision] = decide([], 0, result, ROAD, counts, Rules("fever"), 0)
    assert ("feed notice" in summary(decision, "fever", "Mill Lane", Period.DAY)) == touches


def test_a_lull_continues_a_signal_but_a_return_after_its_end_opens_another():
    watch = Watch()
    watch.add([3], 30).events()
    for _ in range(5):
        watch.next_day(everywhere=0).events()
    assert watch.next_day().add([3], 30).events() == [("updated", 1)]
    assert [each for _ in range(7) for each in watch.next_day(everywhere=0).events()] == [("resolved", 1)]
    assert watch.next_day().add([3], 30).events() == [("opened", 2)]


@pytest.mark.parametrize("days", [0, 2])
def test_withdrawing_the_cases_retracts(days):
    watch = Watch()
    watch.add([3], 30).events()
    for _ in range(days):
        watch.next_day().events()
    assert watch.add([3], -30, days_ago=days).events() == [("retracted", 1)]


def test_a_small_correction_to_a_faded_outbreak_is_no_retraction():
    watch = Watch()
    watch.add([3], 30).events()
    for _ in range(4):
        watch.next_day(everywhere=0).events()
    assert watch.add([3], -2, days_ago=4).events() == []
    assert watch.signals


def test_the_summary_is_one_plain_sentence():
    watch = Watch()
    watch.add([3], 30).events()
    assert summary(watch.decisions[0], "fever", "Mill Lane", Period.DAY) == (
        "Possible fever outbreak in Mill Lane: 31 cases on 9 Feb 2024 where 1.0 were expected, "
        "which chance alone gives less than once in 1,000 years."
    )


def test_a_single_case_is_not_written_as_several():
    watch = Watch()
    watch.add([3], 30).events()
    [decision] = watch.decisions
    single = structs.replace(decision.signal, cluster=replace(decision.signal.cluster, observed=1))
    assert ": 1 case on 9 Feb" in summary(replace(decision, signal=single), "fever", "Mill Lane", Period.DAY)


@pytest.mark.parametrize(
    ("interval", "period", "words"),
    [(123.4, Period.DAY, "120 days"), (3000, Period.DAY, "8 years"), (100, Period.WEEK, "100 weeks")],
)
def test_rarity_is_rounded(interval, period, words):
    assert rarity(interval, period) == f"about once in {words}"
