"""One data set's search: its clusters, and the blocks of replicates that test and outline them."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from episcan.engine.cylinders import EARLIER_DATA, Cylinder, Zones
from episcan.engine.data import Map
from episcan.engine.models import Model
from episcan.engine.result import Cluster, Curve, Null
from episcan.engine.search.inference import NullDistribution
from episcan.engine.search.precedent import Look, Seen
from episcan.engine.study.batch import Batch
from episcan.engine.study.cells import Resampler
from episcan.engine.study.timeline import Timeline


@dataclass(frozen=True, eq=False)
class Findings:
    """The real data's part of a result, and the cylinder of its first cluster."""

    strongest: Cylinder | None
    clusters: tuple[Cluster, ...]
    null: Null
    pareto: tuple[Cluster, ...] | None = None
    curves: tuple[Curve, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Search:
    """A fitted model with its zones and windows: all that a worker needs. `null` is what `distribution` gave."""

    model: Model
    zones: Zones
    timeline: Timeline
    seed: int
    null: Any = None

    def cylinders(self, most: int) -> list[Cylinder]:
        """The real data's strongest cylinders, each kept if it shares no area with a stronger one."""
        taken = np.zeros(len(self.model.weight), dtype=bool)
        kept: list[Cylinder] = []
        for cylinder in self.zones.candidates(self.model.observed, self.timeline.windows):
            if not taken[cylinder.center] and not taken[cylinder.areas].any():
                taken[cylinder.areas] = True
                kept.append(cylinder)
                if len(kept) == most:
                    break
        return kept

    def null_outcomes(self, replicates: range) -> Sequence[Any]:
        """What `distribution` needs of each null replicate: here, its highest score."""
        batch = self.model.null(self.seed, replicates)
        winners = self.zones.strongest(batch, self.timeline.null_windows, replicates, None)
        return [winner.score if winner else 0.0 for winner in winners]

    def looked_back(self, looks: Sequence[Look], block: range) -> list[Seen | None]:
        """For a block of the looks, the strongest cluster that each has not found yet."""
        looks = looks[block.start : block.stop]
        batch = self.model.earlier(np.array([look.ago for look in looks]))
        for lane, look in enumerate(looks):
            for each in look.found:
                batch.cases[lane][:, each.areas] = batch.scored[lane][:, each.areas] = 0
        return self._strongest_seen(batch, range(EARLIER_DATA + block.start, EARLIER_DATA + block.stop))

    def _strongest_seen(self, batch: Batch, replicates: range) -> list[Seen | None]:
        winners = self.zones.strongest(batch, self.timeline.windows, replicates, None)
        return [
            Seen(1 / self.null.test(each.score).recurrence_interval, each.areas) if each else None for each in winners
        ]

    def distribution(self, outcomes: Sequence[Any]) -> Any:
        """What clusters are tested against. It is kept from one search to the next."""
        return NullDistribution(np.array(outcomes), self.timeline.analyses)

    def against(self, null: Any) -> "Search":
        """The same search, with a null distribution to test against."""
        return replace(self, null=null)

    def findings(self, most: int, map: Map) -> Findings:
        """The real data's clusters, tested. `map` is the ordered one."""
        cylinders = self.cylinders(most)
        clusters = tuple(self.describe(each, rank, map, self.null) for rank, each in enumerate(cylinders, 1))
        return Findings(next(iter(cylinders), None), clusters, self.null.summary)

    def hint(self) -> Cylinder | None:
        """A cylinder that is likely to be strong in F-function replicates."""
        return next(iter(self.cylinders(1)), None)

    def resampled(self, resampler: Resampler, hint: Cylinder | None, replicates: range) -> list[Cylinder | None]:
        """Each F-function replicate's strongest cylinder."""
        batch = self.model.fit(resampler.draw(self.model.cells, replicates))
        return self.zones.strongest(batch, self.timeline.windows, replicates, hint)

    def describe(self, cylinder: Cylinder, rank: int, map: Map, null: NullDistribution | None = None) -> Cluster:
        """A cylinder of the real data in the user's terms. `map` is the ordered one."""
        windows, areas = self.timeline.windows, cylinder.areas
        return Cluster(
            rank=rank,
            center=map.areas[cylinder.center],
            areas=tuple(map.areas[area] for area in areas),
            start=self.timeline.starts[windows.begin[cylinder.window]],
            end=self.timeline.ends[windows.end[cylinder.window] - 1],
            **vars(self.model.measure(areas, windows, cylinder.window)),
            radius=float(map.distances(cylinder.center)[areas].max()),
            regularity=cylinder.regularity,
            **(asdict(null.test(cylinder.score)) if null and len(null.maxima) else {}),
        )
