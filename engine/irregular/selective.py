"""The multiselective scan: circles over the areas with the highest LLR of their own, judged by LLR and occupation."""

from dataclasses import dataclass, replace

import numpy as np

from episcan.engine.arrays import Bools, Floats, Ints
from episcan.engine.cylinders import Cylinder
from episcan.engine.kernels import selective
from episcan.engine.kernels.records import DataSet, Limits
from episcan.engine.kernels.selective import CENTRE, LLR, OCCUPATION, PLACE, SELECTED, WINDOW, Circles
from episcan.engine.replicates import checkpoint
from episcan.engine.study.batch import Batch, Windows

_FIRST_ROOM = 64  # points of a Pareto set; it doubles as needed


def selections(areas: int) -> list[int]:
    """The sizes of the selective sets: all areas, then half as many, rounded up, and so on to 1."""
    return [-(-areas // 2**halved) for halved in range((areas - 1).bit_length() + 1)]


@dataclass(frozen=True, eq=False)
class SelectiveZones:
    """The `ParetoZones` of the multiselective scan. Each window has its own order of areas."""

    circles: Circles
    limits: Limits

    def fronts(self, batch: Batch, windows: Windows, replicates: range) -> list[list[Cylinder]]:
        """Each data set's Pareto set."""
        data = batch.arrays(windows)
        return [self._front(DataSet.of(data, lane)) for lane in range(len(batch))]

    def _ranked(self, data: DataSet, window: int) -> tuple[Floats, Ints]:
        """The window's cells, and each area's place by its own LLR. A barred area is never selected."""
        cells = data.tails[:, :, data.begin[window]] - data.tails[:, :, data.end[window]]
        own, place = np.empty(len(cells)), np.empty(len(cells), dtype=np.int64)
        selective.own_llr(cells, data.totals[window], data.everyone, own)
        barred = np.isinf(self.limits.weight)
        place[np.lexsort((-own.round(9), barred))] = np.arange(len(cells))
        place[barred] = len(cells)
        return cells, place

    def _front(self, data: DataSet) -> list[Cylinder]:
        areas, front, count = len(data.tails), np.zeros((_FIRST_ROOM, PLACE + 1)), 0
        scratch = np.zeros((2, areas), dtype=np.int64), np.zeros(areas)
        for window in range(len(data.begin)):
            checkpoint()
            cells, place = self._ranked(data, window)
            given = self.circles, self.limits, cells, data.totals[window], data.everyone, window, place
            for selected in selections(areas):
                before = front[:count].copy()
                while (count := selective.sift(*given, selected, front, len(before), *scratch)) < 0:
                    front = np.vstack([before, np.zeros((2 * len(front) - len(before), PLACE + 1))])
        places = {window: self._ranked(data, window)[1] for window in set(front[:count, WINDOW].astype(int).tolist())}
        found = []
        for point in front[:count].tolist():
            centre, window = int(point[CENTRE]), int(point[WINDOW])
            circle = self.circles.members[centre, : int(point[PLACE]) + 1]
            zone = circle[places[window][circle] < point[SELECTED]]
            found.append(Cylinder(int(zone[0]), zone, window, point[LLR], point[OCCUPATION]))
        return found

    def without(self, areas: Bools) -> "SelectiveZones":
        """The zones that hold none of the marked areas. Those still count in a circle's population."""
        return replace(self, limits=self.limits.without(areas))
