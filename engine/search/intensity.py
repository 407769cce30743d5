"""The F and alarm functions, from the strongest cylinder of each resampled data set.

They extend to space and time the intensity of Oliveira and others (2011), "Nonparametric intensity bounds
for the delineation of spatial clusters". They outline a cluster and its start, and are no significance test.
"""

from collections.abc import Sequence

import numpy as np

from episcan.engine.arrays import Floats, Ints
from episcan.engine.cylinders import Cylinder
from episcan.engine.data import Map
from episcan.engine.kernels.records import TIE
from episcan.engine.result import Intensity
from episcan.engine.study.timeline import Timeline


def mean_ranks(scores: Floats) -> Floats:
    """Ranks from 1 for the lowest score. Tied scores share their mean rank."""
    rising = np.argsort(scores, kind="stable")
    group = np.cumsum(np.diff(scores[rising], prepend=-np.inf) > TIE) - 1
    ranks = np.empty(len(scores))
    ranks[rising] = (np.bincount(group, np.arange(1, len(scores) + 1)) / np.bincount(group))[group]
    return ranks


def intensity(winners: Sequence[Cylinder | None], timeline: Timeline, map: Map) -> Intensity:
    """Tally the winners, whose areas are positions in `map.ordered`, onto the map's own order."""
    count, windows = len(winners), timeline.windows
    ranks = mean_ranks(np.array([winner.score if winner else 0.0 for winner in winners]))
    # One entry for each area of each winner.
    sizes = [len(winner.areas) if winner else 0 for winner in winners]
    area = map.order[np.concatenate([np.zeros(0, dtype=np.int32), *(winner.areas for winner in winners if winner)])]
    window, rank = np.repeat([winner.window if winner else 0 for winner in winners], sizes), np.repeat(ranks, sizes)

    def tally(slot: Ints) -> Floats:
        """Counts and half-integer ranks add exactly, so `f` is the running sum of `alarm` before the one division."""
        cell, cells = slot[window] * len(map) + area, (timeline.slots + 1) * len(map)
        return np.array([np.bincount(cell, weight, cells) for weight in (None, rank)], float).reshape(2, -1, len(map))

    began, ended, q = tally(windows.begin), tally(windows.end), np.zeros(len(map))
    np.maximum.at(q, area, rank)
    shown = slice(int(windows.begin.min()), timeline.slots)
    f, alarm = np.cumsum(began - ended, axis=1)[:, shown], began[:, shown]
    return Intensity(
        periods=timeline.starts[shown],
        areas=tuple(map.areas),
        f=f[0] / count,
        alarm=alarm[0] / count,
        f_weighted=f[1] / count**2,
        alarm_weighted=alarm[1] / count**2,
        q=q / count,
    )
