"""The searches whose result holds a Pareto set."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, cast

import numpy as np

from episcan.engine.arrays import Floats
from episcan.engine.cylinders import REAL_DATA, Cylinder, ParetoZones
from episcan.engine.data import Map
from episcan.engine.result import Cluster
from episcan.engine.search.pareto_null import ParetoNull
from episcan.engine.search.precedent import Seen
from episcan.engine.search.search import Findings, Search
from episcan.engine.study.batch import Batch
from episcan.engine.study.cells import Resampler


def _points(front: Sequence[Cylinder]) -> Floats:
    return np.array([(each.score, each.regularity) for each in front], dtype=np.float64).reshape(-1, 2)


@dataclass(frozen=True, eq=False)
class ParetoSearch(Search):
    """A data set's cluster is the most significant point of its Pareto set, so choosing it takes the null."""

    by_attainment: bool = False

    @property
    def _zones(self) -> ParetoZones:
        return cast(ParetoZones, self.zones)

    def null_outcomes(self, replicates: range) -> list[Floats]:
        """Each null replicate's Pareto set, as `[point, 2]` of LLR and regularity."""
        batch = self.model.null(self.seed, replicates)
        return [_points(front) for front in self._zones.fronts(batch, self.timeline.null_windows, replicates)]

    def distribution(self, outcomes: Sequence[Any]) -> ParetoNull:
        return ParetoNull.of(outcomes, self.by_attainment, self.timeline.analyses)

    def _ranked(self, front: Sequence[Cylinder]) -> list[Cylinder]:
        return [front[place] for place in self.null.ranking(*_points(front).T)]

    def _strongest_seen(self, batch: Batch, replicates: range) -> list[Seen | None]:
        best = (self._ranked(front)[:1] for front in self._zones.fronts(batch, self.timeline.windows, replicates))
        return [
            Seen(1 / self.null.test(*_points(each)[0]).recurrence_interval, each[0].areas) if each else None
            for each in best
        ]

    def findings(self, most: int, map: Map) -> Findings:
        """A secondary cluster is the best point of a new search without the stronger clusters' areas."""
        zones, first = self._zones, list[Cylinder]()
        clusters: list[Cluster] = []
        while len(clusters) < most:
            front = self._ranked(zones.fronts(self.model.observed, self.timeline.windows, REAL_DATA)[0])
            if not front:
                break
            first, cluster = first or front, self._tested(front[0], len(clusters) + 1, map)
            clusters.append(_no_stronger(cluster, clusters[-1]) if clusters else cluster)
            zones = zones.without(np.isin(np.arange(len(map)), front[0].areas))
        pareto = tuple(self._tested(each, rank, map) for rank, each in enumerate(first, 1))
        return Findings(next(iter(first), None), tuple(clusters), self.null.summary, pareto, self.null.isolines)

    def _tested(self, cylinder: Cylinder, rank: int, map: Map) -> Cluster:
        cluster = self.describe(cylinder, rank, map)
        if not self.null.replicates:
            return cluster
        point = _points([cylinder])[0]
        return replace(cluster, p_pointwise=self.null.pointwise(*point), **asdict(self.null.test(*point)))

    def hint(self) -> None:
        """No Pareto search can use one."""

    def resampled(self, resampler: Resampler, hint: Cylinder | None, replicates: range) -> list[Cylinder | None]:
        """Each F-function replicate's most significant cylinder, with a positive score that rises with significance."""
        batch = self.model.fit(resampler.draw(self.model.cells, replicates))
        winners: list[Cylinder | None] = []
        for front in self._zones.fronts(batch, self.timeline.windows, replicates):
            best = self._ranked(front)[:1]
            scores = np.logaddexp(0, self.null.reduced(*_points(best).T))
            winners.append(replace(best[0], score=float(scores[0])) if best else None)
        return winners


def _no_stronger(cluster: Cluster, earlier: Cluster) -> Cluster:
    """A null replicate gets one search, so a later search that is luckier is held to the earlier one's p-value."""
    if cluster.p_value is None or earlier.p_value is None or cluster.p_value >= earlier.p_value:
        return cluster
    names = ("p_value", "p_monte_carlo", "p_gumbel", "recurrence_interval")
    return replace(cluster, **{name: getattr(earlier, name) for name in names})
