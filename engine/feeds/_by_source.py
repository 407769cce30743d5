"""What each source was doing in each period."""

from dataclasses import dataclass, replace

import numpy as np

from episcan.engine.arrays import Bools, Floats, ratio
from episcan.engine.feeds._arrivals import Handover, Newcomer, arrivals
from episcan.engine.feeds._doubling import doublings
from episcan.engine.feeds._outages import follow, outages, runs
from episcan.engine.feeds._spell import BACKLOG, JOINED, QUIET, Pace, Spell
from episcan.engine.feeds._table import Table

_BUSY_CASES, _BUSY_RATE = 20, 0.3  # in all, and a period while it reported; under either, it has no habit to break
_STATEMENT = 5.0  # the cases that a report of none is worth, so that about three missed ones make a silence
_MAIN = 0.9  # a feed with this share of the cases is the stream itself


@dataclass(frozen=True, eq=False)
class Activity:
    """The sources' faults.

    Attributes:
        active: `[feed, period]`: the share of its usual cases to expect.
        typical: `[feed, period]`: whether its cases show its usual share of each area.
        retired: `[feed]`: whether its cases now come under other names.
        settled: `[feed]`: the position at which its first periods end, if it is new, and otherwise 0.
    """

    active: Floats
    typical: Bools
    retired: Bools
    settled: Floats
    spells: list[Spell]


def main_feed(table: Table) -> int | None:
    """The feed that has nearly all the cases, if one does. Its areas then say more than its total."""
    totals = table.series.sum(axis=1)
    return int(totals.argmax()) if totals.max() >= _MAIN * totals.sum() else None


def trend(table: Table, reported: Floats | None, pace: Pace) -> Floats:
    """`[period]`: the share of its usual cases that the whole stream has, at most 1."""
    total, ones = table.series.sum(axis=0, keepdims=True), np.ones(len(table.cells))
    exposure = ones if reported is None else _mean(reported, table.cells.sum(axis=0))
    whole = follow(total, exposure[None], ones, np.zeros(1, dtype=np.int64), pace, forgets=True)
    return ratio(total[0] + 1, whole.level[0] * whole.factor[0] + 1).clip(None, 1)


def _mean(reported: Floats, weights: Floats) -> Floats:
    return ratio((reported * weights).sum(axis=1), weights.sum(keepdims=True))


def by_source(table: Table, reported: Floats | None, trend: Floats, pace: Pace) -> Activity:
    """Arrivals first, since they say where each feed's habit begins."""
    series, periods = table.series, len(table.cells)
    newcomers, handovers = arrivals(table, pace)
    begin = np.zeros(len(series), dtype=np.int64)
    for newcomer in newcomers:
        begin[newcomer.feed] = newcomer.begin + newcomer.dumped
    for handover in handovers:
        begin[list(handover.heirs)] = handover.begin + 1  # the first period may be split between the names

    main, by_area = main_feed(table), table.cells.sum(axis=0)
    lifetime = periods - table.stated.argmax(axis=1) - table.stated[:, ::-1].argmax(axis=1)
    watched = series.sum(axis=1) >= np.maximum(_BUSY_CASES, _BUSY_RATE * lifetime)
    if main is not None and 2 * by_area.max() > by_area.sum():
        watched[main] = False  # its total would take that one area's faults for everyone's
    busy = np.flatnonzero(watched)
    exposure = np.ones((1, periods))
    if reported is not None and len(busy):
        weights = table.by_area(busy, np.ones((len(busy), periods), dtype=np.bool_))
        exposure = np.array([_mean(reported, each) for each in weights])
    # A fall that all sources share is still their outage, unless the period is the latest and may be filling.
    filling = np.append(np.ones(periods - 1), trend[-1])
    habits = follow(series[busy], exposure, filling, begin[busy], pace, forgets=False)
    shares, found = outages(habits, pace, (lambda feed: np.array([feed])) if main is None else None)
    found += doublings(habits, shares == 1, pace)

    active = np.ones(series.shape)
    active[busy] = shares
    spells = [replace(spell, feed=int(busy[spell.feed])) for spell in found]
    typical = np.arange(periods) >= begin[:, None]
    activity = Activity(active, typical, np.zeros(len(series), dtype=np.bool_), np.zeros(len(series)), spells)
    _add_lapses(activity, table, reported, filling, pace)
    for newcomer in newcomers:
        _add_newcomer(activity, series[newcomer.feed], newcomer, pace)
    for handover in handovers:
        _hand_over(activity, table, handover, pace)
    np.logical_and(typical, active == 1, out=typical)
    return activity


def _add_lapses(activity: Activity, table: Table, reported: Floats | None, filling: Floats, pace: Pace) -> None:
    """A source that states its zeros is quiet when it stops, however few its cases."""
    feeds = np.flatnonzero((table.stated & (table.series == 0)).sum(axis=1) >= pace.habit)
    if not len(feeds):
        return
    stated = table.stated[feeds]
    exposure = np.ones((1, len(filling))) if reported is None else reported.mean(axis=1)[None]
    habits = follow(np.where(stated, _STATEMENT, 0.0), exposure, filling, stated.argmax(axis=1), pace, forgets=False)
    for row, begin, end in runs(habits.quiet):
        feed = int(feeds[row])
        if activity.active[feed, begin:end].all():
            activity.active[feed, begin:end] = 0
            activity.spells.append(Spell(QUIET, feed, begin, end, 0, 0))


def _add_newcomer(activity: Activity, cases: Floats, newcomer: Newcomer, pace: Pace) -> None:
    feed, begin = newcomer.feed, newcomer.begin
    activity.active[feed, :begin] = 0
    activity.settled[feed] = end = min(begin + newcomer.dumped + pace.habit, len(cases))
    activity.spells.append(Spell(JOINED, feed, begin, end, cases[begin:end].sum(), 0))
    if newcomer.dumped:
        usual = cases[begin + 1 : end].mean()
        activity.active[feed, begin] = cases[begin] / usual
        activity.spells.append(Spell(BACKLOG, feed, begin, begin + 1, cases[begin], usual))


def _hand_over(activity: Activity, table: Table, handover: Handover, pace: Pace) -> None:
    """The cases go on as before, so the givers' fall is no silence, and the heirs were active all along."""
    begin = handover.begin
    for spell in activity.spells[:]:
        spans_it = spell.begin < begin + pace.habit and spell.end > begin
        if spell.kind == QUIET and spell.feed in handover.givers and spans_it:
            activity.spells.remove(spell)
            activity.active[spell.feed, max(begin, spell.begin) : spell.end] = 1
    for feed in handover.givers:
        if table.series[feed, begin + pace.habit :].any():
            activity.typical[feed, : begin + 1] = False
            activity.settled[feed] = begin + pace.habit
        else:
            activity.typical[feed, begin:] = False
            activity.retired[feed] = True
    activity.settled[list(handover.heirs)] = begin + pace.habit
