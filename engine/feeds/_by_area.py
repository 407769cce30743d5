"""Outages as the areas show them, where the reports do not tell sources apart."""

from dataclasses import replace

import numpy as np

from episcan.engine.arrays import Floats, Ints, ratio
from episcan.engine.data import Map
from episcan.engine.feeds._outages import follow, outages
from episcan.engine.feeds._spell import Pace, Spell

_BUSY = 0.5  # cases a period, under which an area has no habit to break
_CATCHMENT = 16  # the nearest areas, which one hospital may serve


def by_area(map: Map, cells: Floats, exposure: Floats, trend: Floats, pace: Pace) -> tuple[Floats | None, list[Spell]]:
    """`[period, area]` coverage, or None if it is all 1; and the spells, whose feeds are areas.

    Args:
        exposure: `[period, area]`, or `[period, 1]`: the share of each cell that is expected already.
    """
    busy = np.flatnonzero(cells.sum(axis=0) >= _BUSY * len(cells))
    places = map.coordinates[busy]

    def near(feed: int) -> Ints:
        apart = places - places[feed]
        if map.geographic:
            apart[:, 1] *= np.cos(np.radians(places[feed, 0]))
        distance = (apart**2).sum(axis=1)
        distance[feed] = -1
        return np.argsort(distance, kind="stable")[:_CATCHMENT]

    cases = np.ascontiguousarray(cells.T[busy])
    exposure = np.ascontiguousarray(exposure.T if exposure.shape[1] == 1 else exposure.T[busy])
    habits = follow(cases, exposure, trend, np.zeros(len(busy), dtype=np.int64), pace, forgets=True)
    active, spells = outages(habits, pace, near)
    if not spells:
        return None, []
    coverage = np.ones(cells.shape)
    for feed in {spell.feed for spell in spells}:
        trickle = np.minimum(ratio(cases[feed], habits.level[feed] * habits.factor[feed]), 1)
        coverage[:, busy[feed]] = np.where(habits.quiet[feed], trickle, active[feed])
    return coverage, [replace(spell, feed=int(busy[spell.feed])) for spell in spells]
