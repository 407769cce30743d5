"""Silences, and the backlogs that repay them, for feeds that are sources or areas."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from episcan.engine.arrays import Bools, Floats, Ints
from episcan.engine.feeds._spell import BACKLOG, QUIET, Pace, Spell

# Evidence is a log likelihood ratio. Thresholds grow by the log of the number of feeds, so that a large map has no
# more false faults than a small one.
_SILENCE = 7.0
_RISE = 1.5  # for an area to share in a neighbour's backlog
_SEED = 4.0  # the least spike whose past is searched for a deficit
_CHOSEN = 2.7  # the mean evidence of a rise that passed `_RISE` by chance
_SPIKE = 4.5  # three standard deviations: enough for a backlog right after a silence
_HINT = 0.5  # a feed's own deficit, under which its neighbours' are not looked at
_DEFICIT, _DEFICIT_AND_SPIKE = 4.5, 12.0  # for a backlog after less than a silence
_REPAID = 0.25  # a backlog is at least this share of the debt, and a deficit as much of the spike
_LEAST = 6  # periods, in fewer of which a fall cannot be told from a level
_LATEST = 3  # a backlog comes within this many periods of a feed's return
_DATES = 2  # and is spread over at most this many


@dataclass(frozen=True, eq=False)
class Habits:
    """`[feed, period]`: the cases, and what earlier periods made usual. See `kernels.habits.follow`."""

    cases: Floats
    level: Floats
    factor: Floats
    dispersion: Floats
    quiet: Bools

    def usual(self, feeds: int | Ints, begin: int, end: int) -> Floats:
        """The cases due in these periods, at the level that held when they began."""
        return self.level[feeds, begin, None] * self.factor[feeds, begin:end]

    @property
    def arrays(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The form that kernels take."""
        return self.cases, self.level, self.factor, self.dispersion


def follow(cases: Floats, exposure: Floats, trend: Floats, begin: Ints, pace: Pace, *, forgets: bool) -> Habits:
    """Learn each feed's habit, and mark its silences."""
    from episcan.engine.kernels import habits

    threshold = _SILENCE + math.log(max(len(cases), 1))
    spans = pace.cycle, pace.memory, max(pace.habit, _LEAST)
    return Habits(cases, *habits.follow(cases, exposure, trend, begin, *spans, threshold, forgets))


def runs(marked: Bools) -> Iterator[tuple[int, int, int]]:
    """The feed, start and end of each run in `[feed, period]`."""
    feeds = np.flatnonzero(marked.any(axis=1))
    rows, edges = np.nonzero(np.diff(marked[feeds], axis=1, prepend=False, append=False))
    return zip(feeds[rows[::2]].tolist(), edges[::2].tolist(), edges[1::2].tolist(), strict=True)


def outages(habits: Habits, pace: Pace, near: Callable[[int], Ints] | None) -> tuple[Floats, list[Spell]]:
    """`[feed, period]`: the share of its usual cases to expect of each feed; and its silences and backlogs.

    Args:
        near: The feeds that may have shared a partial outage with this one, itself among them. With None, only a
            silence can lead to a backlog.
    """
    from episcan.engine.kernels import habits as kernels

    active = (~habits.quiet).astype(np.float64)
    rise = kernels.spikes(*habits.arrays, _RISE)
    spells = []
    for feed, begin, end in runs(habits.quiet):
        silence = _spell(QUIET, habits, feed, begin, end)
        spells.append(silence)
        owed = silence.usual - silence.cases
        for t in range(end, min(end + _LATEST, active.shape[1])):
            usual = habits.usual(feed, t, t + 1)[0]
            if rise[feed, t] >= _SPIKE and habits.cases[feed, t] - usual >= min(_REPAID * owed, usual):
                spells.append(_repay(habits, active, rise, feed, t, owed, habits.level[feed, begin]))
                break
    if near is None:
        return active, spells

    needed = _DEFICIT_AND_SPIKE + math.log(max(len(active), 1))
    seeds = np.flatnonzero(rise >= _SEED)
    for cell in seeds[np.argsort(-rise.ravel()[seeds], kind="stable")].tolist():
        feed, t = divmod(cell, active.shape[1])
        if active[feed, t] != 1 or kernels.deficit(*habits.arrays, np.array([feed]), t, pace.memory)[1] < _HINT:
            continue
        # Feeds are chosen by their spike alone, which leaves their earlier deficit a fair test.
        feeds = near(feed)
        feeds = feeds[(rise[feeds, t] > 0) & (active[feeds, t] == 1)]
        begin, evidence = kernels.deficit(*habits.arrays, feeds, t, pace.memory)
        spike = rise[feeds, t].sum() - _CHOSEN * (len(feeds) - 1)
        if evidence >= max(_DEFICIT, needed - spike) and (active[feeds, begin:t] <= 1).all():
            spells += _after_deficit(habits, active, rise, feeds, begin, t)
    return active, spells


def _after_deficit(habits: Habits, active: Floats, rise: Floats, feeds: Ints, begin: int, t: int) -> Iterator[Spell]:
    usual = habits.usual(feeds, begin, t + 1)
    due = usual[:, :-1].sum(axis=1)
    excess = np.maximum(habits.cases[feeds, t] - usual[:, -1], 0)
    owed = due.sum() - habits.cases[feeds, begin:t].sum()
    if owed < _REPAID * excess.sum() or excess.sum() < _REPAID * owed:
        return
    # One area's deficit is mostly noise, so the debt is shared as the spike is.
    for feed, debt, whole in zip(feeds.tolist(), np.minimum(owed * excess / excess.sum(), due), due, strict=True):
        if debt > 0:
            gap = active[feed, begin:t]
            np.minimum(gap, max(1 - debt / whole, habits.cases[feed, begin:t].sum() / whole), out=gap)
            yield _repay(habits, active, rise, feed, t, debt, habits.level[feed, begin])


def _repay(habits: Habits, active: Floats, rise: Floats, feed: int, begin: int, owed: float, level: float) -> Spell:
    """Expect the cases above the usual, as far as they are owed. Any beyond that still count."""
    end = begin
    while end < min(begin + _DATES, active.shape[1]) and owed > 0 and (end == begin or rise[feed, end] >= _SPIKE):
        usual = level * habits.factor[feed, end]
        paid = min(max(habits.cases[feed, end] - usual, 0), owed)
        active[feed, end] = 1 + paid / usual
        owed -= paid
        end += 1
    usual = level * habits.factor[feed, begin:end].sum()
    return Spell(BACKLOG, feed, begin, end, habits.cases[feed, begin:end].sum(), usual)


def _spell(kind: str, habits: Habits, feed: int, begin: int, end: int) -> Spell:
    return Spell(kind, feed, begin, end, habits.cases[feed, begin:end].sum(), habits.usual(feed, begin, end).sum())
