"""Finding the outbreaks in a stream's past, so that the baseline does not learn from them.

Noufaily and others (2013), "An improved algorithm for outbreak detection in multiple surveillance systems", weight down
single periods of one series. An outbreak can be slight in each of its cells, so here whole cylinders are tried.
"""

from functools import lru_cache

import numpy as np

from episcan.engine.arrays import Bools, Floats, Ints
from episcan.engine.cylinders.neighbours import neighbours
from episcan.engine.data import Map

_SIZES = (1, 3, 9)  # areas in a zone; the whole map is one more
_LENGTHS = (1, 3, 9, 27)  # periods
_LEAST_DEVIANCE = 16.0  # four standard deviations
_MOST_QUADRATIC = 0.25  # more comes from the outbreaks themselves, and would hide them
_SMALL_MAP = 2048  # up to this many areas, sorting all pairs is quicker than loading a tree's library
_MOSTLY = 0.75  # of a run's cells, for it to count as unbroken


@lru_cache(maxsize=64)
def _zones(map: Map) -> list[Ints]:
    """`[zone, place]` for each size."""
    members = neighbours(map.points, len(map) if len(map) <= _SMALL_MAP else max(_SIZES)).members
    circles = [members[:, :size].copy() for size in _SIZES if size <= len(map) / 2]
    return [*circles, np.arange(len(map), dtype=np.int32)[None]]


def find_outbreaks(map: Map, cases: Floats, mean: Floats, quadratic: float, lasting: int) -> Bools:
    """`[period, area]`: the cells of cylinders that lie far over `mean`, for noise with that `quadratic` term.

    Short cylinders go first and are then left out, so that a spike marks no quiet weeks around it. A rise that has
    held for the last `lasting` periods is not marked: it is the area's new level.
    """
    from episcan.engine.kernels.history import mark

    weight = 1 / (1 + min(quadratic, _MOST_QUADRATIC) * mean)
    cases, mean = (np.ascontiguousarray((cells * weight).T) for cells in (cases, mean))
    periods, marked = cases.shape[1], np.zeros(cases.shape, dtype=bool)
    for length in (each for each in _LENGTHS if each <= periods / 4):
        for zones in _zones(map):
            mark(cases, mean, zones, length, _LEAST_DEVIANCE, marked)
            cases[marked] = mean[marked] = 0

    touched = np.flatnonzero(marked[:, -lasting:].mean(axis=1) >= _MOSTLY / 2)
    held = np.cumsum(marked[touched, ::-1], axis=1) >= _MOSTLY * np.arange(1, periods + 1)
    held[:, : lasting - 1] = False
    marked[touched] &= ~np.logical_or.accumulate(held[:, ::-1], axis=1)
    return np.ascontiguousarray(marked.T)
