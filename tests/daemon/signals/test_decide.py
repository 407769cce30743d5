"""Signals, read as timelines: each test feeds days of counts to the real scan and checks the alerts."""

from datetime import date

import numpy as np
import pytest

from episcan.daemon.signals.compose import summary
from episcan.daemon.signals.decide import Rules, decide
from episcan.daemon.signals.signal import Signal
from episcan.engine import Counts, Map, Period, Settings, scan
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


@pytest.mark.parametrize(
    ("interval", "period", "words"),
    [(123.4, Period.DAY, "120 days"), (3000, Period.DAY, "8 years"), (100, Period.WEEK, "100 weeks")],
)
def test_rarity_is_rounded(interval, period, words):
    assert rarity(interval, period) == f"about once in {words}"
