"""The cells that hold cases, and their resampling for the F function."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from episcan.engine import sampling
from episcan.engine.arrays import Ints
from episcan.engine.study import margins
from episcan.engine.study.batch import EARLIER

if TYPE_CHECKING:
    from episcan.engine.study.prepare import Study


KEPT_DRAWS = 16_000_000
"""The most F-function draws that an analysis keeps between runs: 64 MB."""


@dataclass(frozen=True, eq=False)
class Cells:
    """Parallel arrays with one entry a cell. Empty cells are left out, since they resample to zero.

    Attributes:
        number: Names the cell, and so keys its draws. It rises along the array.
        trials: Cases plus controls for a binomial draw, or 0 for a Poisson one.
        shape: That of one data set in `Batch.cases`.
    """

    number: Ints
    stratum: Ints
    weekday: Ints
    slot: Ints
    area: Ints
    count: Ints
    trials: Ints
    shape: tuple[int, int]

    @property
    def observed(self) -> Ints:
        """The real counts, as a batch of one."""
        return self.count[None].astype(np.int32)

    def by_slot(self, counts: Ints) -> Ints:
        """`[data set, slot + 1, area]` from `counts[data set, cell]`. The last row is spare."""
        return margins.tally(counts, self.shape, self.slot, self.area)

    def cases(self, counts: Ints) -> Ints:
        """`Batch.cases` from `counts[data set, cell]`."""
        return margins.accumulate(self.by_slot(counts))


def cells(study: Study, people: Ints | None = None) -> Cells:
    """The study's cells: binomial out of `people` where that is given, and Poisson otherwise.

    Poisson cells that no model tells apart are pooled, which is exact: those before the slots, for one.
    A sum of binomials is not binomial, so those stay apart.
    """
    cube, slot, weekday = study.counts.cases, study.timeline.slot, study.weekday
    if people is None:
        kinds, kind = np.unique((slot - EARLIER) * study.weekdays + weekday, return_inverse=True)
        cube = np.stack([cube[:, kind == each].sum(axis=1) for each in range(len(kinds))], axis=1)
        slot, weekday = kinds // study.weekdays + EARLIER, kinds % study.weekdays
    number = np.flatnonzero(cube)
    stratum, row, area = np.unravel_index(number, cube.shape)
    trials = np.zeros_like(number) if people is None else people.ravel()[number]
    shape = (study.timeline.slots + 1, len(study.map))
    return Cells(number, stratum, weekday[row], slot[row], area, cube.ravel()[number], trials, shape)


@dataclass(eq=False)
class Resampler:
    """Draws F-function replicates of the cells, and redraws only the cells that changed since its last use."""

    seed: int
    fixed_total: bool
    replicates: int
    _kept: dict[range, tuple[Cells, Ints]] = field(default_factory=dict)

    def __reduce__(self) -> tuple[type[Resampler], tuple[int, bool, int]]:
        return Resampler, (self.seed, self.fixed_total, self.replicates)  # a remote worker draws afresh

    def draw(self, cells: Cells, replicates: range) -> Ints:
        """`[replicate, cell]`."""
        key = sampling.key(self.seed, "intensity")
        if self.fixed_total:
            return sampling.multinomial(cells.count.astype(np.float64), int(cells.count.sum()), key, replicates)

        def fresh(which: Ints | slice) -> Ints:
            means = cells.count[which].astype(np.float64)
            return sampling.independent(means, key, replicates, trials=cells.trials[which], cells=cells.number[which])

        before, kept = self._kept.pop(replicates, (None, None))
        if before is None or kept is None:
            counts = fresh(slice(None))
        else:
            source = np.minimum(np.searchsorted(before.number, cells.number), len(before.number) - 1)
            changed = np.flatnonzero(
                (before.number[source] != cells.number)
                | (before.count[source] != cells.count)
                | (before.trials[source] != cells.trials)
            )
            counts = kept if np.array_equal(before.number, cells.number) else kept.take(source, axis=1)
            counts[:, changed] = fresh(changed)
        if 0 < len(cells.number) * self.replicates <= KEPT_DRAWS:
            self._kept[replicates] = cells, counts
        return counts
