"""What a stream's counts show of its feeds now. Only a backlog is believed of a period that is still filling."""

from dataclasses import dataclass, replace

import numpy as np

from episcan.engine.data import Counts, Map, Period
from episcan.engine.feeds import faults
from episcan.engine.feeds.lapse import has_lapsed
from episcan.engine.result import Fault

QUIET, JOINED, BACKLOG = "source_quiet", "source_joined", "backlog_dump"
_RECENT_DAYS, _RECENT_PERIODS = 7, 2


@dataclass(frozen=True)
class Sighting:
    """A fault over the periods numbered `first` to `last`. A silence has `lapsed` once its feed is not expected."""

    fault: Fault
    first: int
    last: int
    lapsed: bool = False


@dataclass(frozen=True, eq=False)
class Survey:
    """One look at a stream.

    Attributes:
        counts: Up to the present period.
        complete: The number of the last period that is no longer filling.
        recent: The periods for which a fault that has ended is still news, and a silence that is unseen stays open.
        seen: The faults to believe.
        silent: The silences that go on in the present period.
    """

    map: Map
    counts: Counts
    complete: int
    recent: int
    seen: list[Sighting]
    silent: list[Sighting]

    def heard(self, source: str | None, areas: tuple[str, ...], first: int, last: int | None = None) -> float:
        """A source's cases from period `first` on, and one for each report of none. With no source, the areas'."""
        counts = self.counts
        last = counts.first + counts.periods - 1 if last is None else last
        if source is None:
            positions = [self.map.position[area] for area in areas if area in self.map.position]
            periods = slice(max(first - counts.first, 0), max(last + 1 - counts.first, 0))
            return float(counts.cases[:, periods][:, :, positions].clip(0).sum())
        if (rows := counts.sources) is None or source not in rows.names:
            return 0.0
        within = slice(*np.searchsorted(rows.period, [first, last + 1]))
        return float(rows.cases[within][rows.source[within] == rows.names.index(source)].clip(1).sum())


def survey(map: Map, counts: Counts, filling: int, quiet_after: int) -> Survey:
    """Look at counts whose last `filling` periods are incomplete."""
    period, whole = counts.period, counts.periods - filling
    complete = counts.first + whole - 1
    recent = _RECENT_DAYS if period is Period.DAY else _RECENT_PERIODS

    def sighting(fault: Fault) -> Sighting:
        first, last = period.number(fault.start), period.number(fault.end)
        return Sighting(fault, first, last, has_lapsed(fault, period) and last - first >= 2 * quiet_after)

    seen = [sighting(each) for each in faults(map, counts.between(0, whole))] if whole > 0 else []
    so_far = [sighting(each) for each in faults(map, counts)]
    # An earlier period is not judged against one that is filling, or every newcomer's first would pass for a backlog.
    seen += [each for each in so_far if each.fault.kind == BACKLOG and each.last > complete]
    seen += [
        _comeback(each, min(each.last + recent, complete))
        for each in seen
        if each.lapsed and each.fault.source and not each.fault.ongoing
    ]
    silent = [each for each in so_far if each.fault.kind == QUIET and each.fault.ongoing]
    if quiet_after == 1:  # the engine never names a silence of the latest period alone
        seen += [replace(each, last=complete) for each in silent if each.first == complete]
    return Survey(map, counts, complete, recent, seen, silent)


def _comeback(silence: Sighting, last: int) -> Sighting:
    """A source that was no longer expected joins anew."""
    fault = silence.fault
    text = f'Source "{fault.source}" is back, after a silence from {fault.start} to {fault.end}.'
    return Sighting(replace(fault, kind=JOINED, text=text), silence.last + 1, last)
