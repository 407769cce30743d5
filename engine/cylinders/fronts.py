"""Pareto sets: the points that no other beats on both of two values."""

from typing import Protocol

import numpy as np

from episcan.engine.arrays import Bools, Floats, Ints
from episcan.engine.cylinders.cylinder import Cylinder
from episcan.engine.kernels.records import TIE
from episcan.engine.study.batch import Batch, Windows

REAL_DATA = range(-1, 0)
"""The replicate number that keys the draws of a search of the real data."""


class ParetoZones(Protocol):
    """Zones that are judged by LLR and regularity at once. They are pickled, and shared between threads."""

    def fronts(self, batch: Batch, windows: Windows, replicates: range) -> list[list[Cylinder]]:
        """Each data set's Pareto set, by falling LLR and so rising regularity. Each score is the LLR."""

    def without(self, areas: Bools) -> "ParetoZones":
        """The zones that hold none of the marked areas."""


def front(first: Floats, second: Floats) -> Ints:
    """Positions of the Pareto set, by falling `first`. Of equal points it holds the earliest."""
    order = np.lexsort((-second, -first))
    highest = np.maximum.accumulate(second[order])
    kept = order[np.diff(highest, prepend=-np.inf) > 0]
    return kept[np.diff(first[kept], append=-np.inf) < -TIE]
