"""Faults of the feed: sources that go quiet, join, double or send a backlog, and what that does to expected counts.

A feed is a named source, the cases that name none, or an area where sources cannot be told apart. No case is ever
removed. Importing this does not start numba.
"""

from dataclasses import dataclass, replace

import numpy as np

from episcan.engine.arrays import Floats
from episcan.engine.data import Counts, Map
from episcan.engine.feeds import _shares, _telling
from episcan.engine.feeds._by_area import by_area
from episcan.engine.feeds._by_source import by_source, main_feed, trend
from episcan.engine.feeds._spell import Pace
from episcan.engine.feeds._table import tabulate
from episcan.engine.result import Fault

__all__ = ["Feeds", "faults", "survey"]


@dataclass(frozen=True, eq=False)
class Feeds:
    """What the feeds did over a history.

    Attributes:
        coverage: `[period, area]`: the factor on each cell's expected count, in the past and the window alike. It is
            1 with every source reporting as usual, above 0 where there are cases, and None when it is all 1.
            It leaves out `Counts.reported`.
        error: `[area]`: the relative variance of the window's coverage, or None when it has none.
        faults: All those of the history, by their start.
        usual: `[area]`: cases a period with every source reporting, where sources move the coverage.
    """

    coverage: Floats | None = None
    error: Floats | None = None
    faults: tuple[Fault, ...] = ()
    usual: Floats | None = None


def survey(map: Map, counts: Counts, past: int) -> Feeds:
    """The feeds of a study's ordered map and counts, of which `past` periods lie before the scan's windows."""
    pace = Pace.of(counts.period)
    if counts.periods <= pace.habit:
        return Feeds()
    table = tabulate(counts)
    shared = trend(table, counts.reported, pace)
    activity = by_source(table, counts.reported, shared, pace)
    coverage = error = usual = None
    found: list[Fault] = []
    if activity.spells:
        shares = _shares.learn(table, activity, counts.reported, past)
        if (activity.active != 1).any():
            coverage, error = _shares.coverage(table, activity, shares, past)
            usual = shares.whole
        served, alone = shares.served(), len(table.names) == 1
        for spell in activity.spells:
            if _telling.is_told(spell, counts.periods):
                areas = [map.areas[area] for area in served[spell.feed].tolist()]
                found.append(_telling.of_source(spell, table.names[spell.feed], areas, counts, alone))

    if (main := main_feed(table)) is not None:
        exposure = activity.active[main][:, None]
        if counts.reported is not None:
            exposure = exposure * counts.reported
        local, spells = by_area(map, table.cells, exposure, shared, pace)
        if local is not None:
            coverage = local if coverage is None else coverage * local
        found += _telling.of_areas((each for each in spells if _telling.is_told(each, counts.periods)), map, counts)
    return Feeds(
        coverage, error, tuple(sorted(found, key=lambda fault: (fault.start, fault.kind, fault.source or ""))), usual
    )


def faults(map: Map, counts: Counts) -> tuple[Fault, ...]:
    """The faults of any map and counts, by their start. Each keeps its kind, source and start as time passes."""
    ordered = replace(
        counts,
        cases=counts.cases.take(map.order, axis=2),
        controls=None,
        expected=None,
        reported=None if counts.reported is None else counts.reported[:, map.order],
        sources=counts.sources and replace(counts.sources, area=np.argsort(map.order)[counts.sources.area]),
    )
    return survey(map.ordered, ordered, counts.periods).faults
