"""Cylinders, and what a search asks of the zones that it runs over. The modules here serve several families."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from episcan.engine.arrays import Bools, Floats, Ints
from episcan.engine.kernels.records import TIE
from episcan.engine.study.batch import Batch, Windows

REAL_DATA = range(-1, 0)
"""The replicate number that keys the draws of a search of the real data."""
EARLIER_DATA = 2**21
"""The first such number for searches of earlier analyses, which is past those of all replicates."""


@dataclass(frozen=True, eq=False)
class Cylinder:
    """A zone over a window. `score` is what the search maximises: the LLR, times any penalty for its shape."""

    center: int
    areas: Ints
    window: int
    score: float
    regularity: float | None = None


class Zones(Protocol):
    """The zones of one analysis. They are pickled for remote workers, and shared between threads."""

    def candidates(self, observed: Batch, windows: Windows) -> Iterator[Cylinder]:
        """The real data's possible clusters, strongest first. They may overlap."""

    def strongest(
        self, batch: Batch, windows: Windows, replicates: range, hint: Cylinder | None
    ) -> list[Cylinder | None]:
        """Each data set's strongest cylinder. `hint` is likely to be strong, and may change only the speed."""

    def without(self, areas: Bools) -> "Zones":
        """The zones that hold none of the marked areas."""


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
