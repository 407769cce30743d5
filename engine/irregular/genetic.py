"""The genetic search for connected zones, with one objective or two.

Duczmal, Cançado and Takahashi (2008), "Delineation of irregularly shaped disease clusters through multiobjective
optimization"; Duarte and others (2017), "A non-connectivity weighted penalty function for irregular-shaped cluster
detection".
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from episcan.engine import sampling
from episcan.engine.arrays import Bools, Floats
from episcan.engine.cylinders import REAL_DATA, Cylinder, front
from episcan.engine.irregular.outlines import SEARCH_ERROR, Outlines
from episcan.engine.kernels.pool import LAYER, LLR, REGULARITY, SIZE, WINDOW, Pool, Terrain
from episcan.engine.kernels.records import DataSet
from episcan.engine.replicates import checkpoint
from episcan.engine.study.batch import Batch, Windows

GENERATIONS = 40
_AREAS_AT_ONCE = 12_000  # areas × generations between checkpoints


@dataclass(frozen=True, eq=False)
class GeneticZones:
    """`Zones` with one objective, and `ParetoZones` with two."""

    terrain: Terrain
    outlines: Outlines | None
    points: Floats
    seed: int

    def fronts(self, batch: Batch, windows: Windows, replicates: range) -> list[list[Cylinder]]:
        """Each data set's Pareto set, or with one objective its best cylinder alone."""
        from episcan.engine.kernels import genetic

        data, key, areas = batch.arrays(windows), sampling.key(self.seed, "genetic"), len(self.points)
        pool, found = Pool.sized(areas, batch.cases.shape[1] - 1), []
        at_once = max(1, _AREAS_AT_ONCE // areas)
        for lane, replicate in enumerate(replicates):
            one = DataSet.of(data, lane)
            for first in range(0, GENERATIONS + 1, at_once):
                checkpoint()
                genetic.evolve(pool, one, self.terrain, key, replicate, first, min(first + at_once - 1, GENERATIONS))
            best = self._best(pool)
            found.append([self._centred(each) for each in best] if replicates == REAL_DATA else best)
        return found

    def _best(self, pool: Pool) -> list[Cylinder]:
        llr, regularity = pool.values[: pool.tally[SIZE], [LLR, REGULARITY]].T
        if not len(llr):
            return []
        chosen = np.flatnonzero(pool.labels[: len(llr), LAYER] == 0)
        if self.outlines:
            # Whichever could be best by its exact compactness is measured again.
            if self.terrain.pareto:
                chosen = np.flatnonzero(regularity * SEARCH_ERROR >= np.maximum.accumulate(regularity))
            else:
                chosen = np.flatnonzero(llr * regularity * SEARCH_ERROR >= llr[0] * regularity[0])
        bits = np.unpackbits(pool.bits[chosen].astype("<i8").view(np.uint8), axis=1, bitorder="little")
        zones = bits[:, : len(self.points)].astype(bool)
        regularity = self.outlines.compactness(zones) if self.outlines else np.round(regularity[chosen], 10)
        score = llr[chosen] if self.terrain.pareto else llr[chosen] * regularity
        windows = pool.labels[chosen, WINDOW]
        return [
            Cylinder(
                int((areas := zones[i].nonzero()[0])[0]), areas, int(windows[i]), float(score[i]), float(regularity[i])
            )
            for i in front(score, regularity if self.terrain.pareto else np.ones(len(score)))
        ]

    def _centred(self, cylinder: Cylinder) -> Cylinder:
        """With its areas by distance from the one that is nearest to their mean position."""
        points = self.points[cylinder.areas]
        middle = points[((points - points.mean(axis=0)) ** 2).sum(axis=1).argmin()]
        areas = cylinder.areas[np.argsort(((points - middle) ** 2).sum(axis=1), kind="stable")]
        return replace(cylinder, center=int(areas[0]), areas=areas)

    def candidates(self, observed: Batch, windows: Windows) -> Iterator[Cylinder]:
        """The best cylinder, then the best of a new search without its areas, and so on.

        A null replicate gets one search. So a later search that is luckier than the first is held to the first's score.
        """
        zones, most = self, np.inf
        while found := zones.fronts(observed, windows, REAL_DATA)[0]:
            most = min(most, found[0].score)
            yield replace(found[0], score=most)
            zones = zones.without(np.isin(np.arange(len(self.points)), found[0].areas))

    def strongest(
        self, batch: Batch, windows: Windows, replicates: range, hint: Cylinder | None
    ) -> list[Cylinder | None]:
        """Each data set's best cylinder."""
        return [next(iter(found), None) for found in self.fronts(batch, windows, replicates)]

    def without(self, areas: Bools) -> "GeneticZones":
        """The zones that hold none of the marked areas."""
        return replace(self, terrain=self.terrain._replace(weight=np.where(areas, np.inf, self.terrain.weight)))
