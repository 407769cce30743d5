"""Sources that first report within the history: a newcomer, an old feed under a new name, or nothing unusual."""

import math
from dataclasses import dataclass

import numpy as np

from episcan.engine.arrays import Floats, Ints, ratio
from episcan.engine.feeds._spell import Pace
from episcan.engine.feeds._table import UNNAMED, Table

_FEW = 3  # cases in its first periods, under which a new name is a sparse source and no news
_KNOWN_CASES = 100  # earlier cases for each sparse new name, and one more, before the names count as known
_ORDINARY = 3  # this many sparse new names in the later half of the history make another one ordinary
_OVERLAP = 2  # periods by which an old name's end and a new one's start may miss each other
_MATCH = 0.5  # new names take over when they bring between this share of the cases lost and its inverse
_BUMP = 4.0  # standard deviations of a chi-square, by which the heirs' cases may spoil the map's usual pattern
_FALL = 3.0  # Poisson standard deviations, for a fall of a feed that has not stopped
_DUMP = 3.0  # times its later periods, for a newcomer's first to hold its history


@dataclass(frozen=True)
class Newcomer:
    """A feed that adds cases from position `begin`. With `dumped`, that period holds earlier cases too."""

    feed: int
    begin: int
    dumped: bool


@dataclass(frozen=True)
class Handover:
    """From position `begin`, the `heirs` report what the `givers` did."""

    begin: int
    givers: tuple[int, ...]
    heirs: tuple[int, ...]


def arrivals(table: Table, pace: Pace) -> tuple[list[Newcomer], list[Handover]]:
    """Each is judged by its first `pace.habit` periods, so that the verdict then stands."""
    series, periods = table.series, len(table.cells)
    first = table.stated.argmax(axis=1)
    if not first.any():
        return [], []
    feeds = np.arange(len(series))
    early = np.minimum(first[:, None] + np.arange(pace.habit), periods)
    brought = (series[feeds[:, None], np.minimum(early, periods - 1)] * (early < periods)).sum(axis=1)
    with_cases = series[feeds, first] > 0  # one that began by stating zeros was there before its cases
    sparse = np.sort(first[with_cases & (brought < _FEW)])
    before = np.concatenate([[0], series.sum(axis=0).cumsum()])
    known_from = int((before > 0).argmax()) - 1

    newcomers, handovers = [], []
    waiting = with_cases.copy()
    for begin in np.unique(first[with_cases & (brought >= _FEW)]).tolist():
        if begin - known_from < pace.habit or not (waiting & (first == begin)).any():
            continue
        lately = np.searchsorted(sparse, begin) - np.searchsorted(sparse, (known_from + begin) / 2)
        if lately >= _ORDINARY:
            continue
        heirs = np.flatnonzero(waiting & (first >= begin) & (first <= begin + _OVERLAP))
        if givers := _givers(table, heirs, first, begin, pace):
            handovers.append(Handover(begin, givers, tuple(heirs.tolist())))
            waiting[heirs] = False
            if UNNAMED in givers and not series[UNNAMED, begin + _OVERLAP :].any():
                known_from = begin  # only now do the names begin to show
        elif before[begin] - before[known_from] >= _KNOWN_CASES * (lately + 1):
            for feed in np.flatnonzero(waiting & (first == begin) & (brought >= _FEW)).tolist():
                later = series[feed, begin + 1 : begin + 1 + pace.habit]
                dumped = later.any() and series[feed, begin] > _DUMP * (later.max() + 1)
                newcomers.append(Newcomer(feed, begin, bool(dumped)))
    return newcomers, handovers


def _givers(table: Table, heirs: Ints, first: Ints, begin: int, pace: Pace) -> tuple[int, ...]:
    """The feeds that lost about as many cases as the heirs brought, and in the same areas."""
    series, periods = table.series, len(table.cells)
    earlier, after = slice(max(begin - 2 * pace.memory, 0), begin), slice(begin, min(begin + pace.habit, periods))
    usual = series[:, earlier].mean(axis=1) * (after.stop - begin)
    seen = series[:, after].sum(axis=1)
    lost, brought = usual - seen, seen[heirs].sum()
    ended = ~table.stated[:, begin + _OVERLAP : begin + pace.memory].any(axis=1)
    ended |= np.arange(len(series)) == UNNAMED  # sources may take names one at a time
    fell = (seen == 0) | (lost > _FALL * np.sqrt(usual))
    recent = table.stated[:, max(begin - pace.habit, 0) : begin].any(axis=1)
    givers = np.flatnonzero(ended & fell & recent & (first < begin) & (lost > 0))
    if not len(givers) or abs(math.log(brought / lost[givers].sum())) > -math.log(_MATCH):
        return ()

    position = np.arange(periods)
    given = table.by_area(givers, np.tile(position < begin, (len(givers), 1))).sum(axis=0)
    taken = table.by_area(heirs, np.tile(position < after.stop, (len(heirs), 1))).sum(axis=0)
    everyone = table.cells[:begin].sum(axis=0)
    if seen[givers].any():  # a weekend or a period that is still filling makes such a fall too, but on the whole map
        now = table.cells[after].sum(axis=0)
        if _misfit(now, everyone) - _misfit(np.maximum(now - taken, 0), everyone) > _BUMP * math.sqrt(2 * len(now)):
            return ()
    served = given * everyone.sum() >= _MATCH * given.sum() * everyone
    served &= (given > 0) | (given.sum() == everyone.sum())
    return tuple(givers.tolist()) if taken[served].sum() >= _MATCH * taken.sum() else ()


def _misfit(cases: Floats, pattern: Floats) -> float:
    """Pearson's chi-square of the areas' cases against their earlier pattern, whatever their total."""
    expected = (pattern + 1) * cases.sum() / (pattern + 1).sum()
    return float(ratio((cases - expected) ** 2, expected).sum())
