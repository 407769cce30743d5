"""Zones that grow from a centre one area at a time, as circles and ellipses do, and their search."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from episcan.engine.arrays import Bools, Floats, Ints
from episcan.engine.cylinders import Cylinder
from episcan.engine.kernels.records import TIE, Chains
from episcan.engine.replicates import checkpoint, share_out
from episcan.engine.study.batch import Batch, Windows

_STEPS_BETWEEN_CHECKPOINTS = 20_000_000  # about a tenth of a second
_SWEEP_WINDOWS = 64
_SWEEP_STEPS = 1_000_000  # in one thread's part of a sweep


@dataclass(frozen=True, eq=False)
class ChainZones:
    """The `Zones` of some chains.

    Attributes:
        order: The chains, so that neighbours follow each other, for the cache.
        threads: Those that may search the real data.
        winners: The ranks of the cylinders that last won each block, with a hint and without. A few more reports leave
            most of them winners, so they are tried first. Like a hint, they change only the speed.
    """

    chains: Chains
    order: Ints
    min_cases: int
    threads: int | None = 1
    winners: dict[tuple[range, bool], Ints] = field(default_factory=dict)

    def cylinder(self, score: float, rank: int, windows: int) -> Cylinder:
        """Kernels rank a cylinder as `(place × windows + window) × chains + chain`.

        So among equal scores, the fewest areas win, then the earliest window, then the first chain.
        """
        rest, chain = divmod(int(rank), len(self.chains.length))
        place, window = divmod(rest, windows)
        areas = self.chains.members[chain, : place + 1]
        return Cylinder(int(areas[0]), areas, window, float(score))

    def candidates(self, observed: Batch, windows: Windows) -> Iterator[Cylinder]:
        """Each chain's strongest cylinder, strongest first."""
        from episcan.engine.kernels.sweep import sweep

        data, count = observed.arrays(windows), len(windows.begin)
        people = observed.cases[0] if observed.people is None else observed.people
        tails = np.stack([observed.scored[0].T, data.expected[0].T, people.T])
        score, rank = np.zeros(len(self.chains.length)), np.full(len(self.chains.length), -1)
        steps = int(self.chains.length.sum()) * min(count, _SWEEP_WINDOWS)
        parts = np.array_split(self.order, 1 + steps // _SWEEP_STEPS)

        def sweep_part(cells: Floats, first: int, some: Ints) -> None:
            sweep(data, self.chains, some, cells, first, self.min_cases, np.empty((4, cells.shape[2])), score, rank)

        for first in range(0, count, _SWEEP_WINDOWS):
            part = slice(first, first + _SWEEP_WINDOWS)
            width = len(windows.begin[part])
            # Empty windows fill the last vectors, or a scalar loop would take most of the time.
            cells = np.zeros((*tails.shape[:2], width + -width % 16 if width > 2 else width))
            np.subtract(tails[:, :, windows.begin[part]], tails[:, :, windows.end[part]], out=cells[:, :, :width])
            share_out(partial(sweep_part, cells, first), parts, self.threads)
        falling = np.argsort(-score)[: np.count_nonzero(rank >= 0)]
        tied = np.cumsum(np.diff(score[falling], prepend=np.inf) < -TIE)
        for chain in falling[np.lexsort((rank[falling], tied))]:
            yield self.cylinder(score[chain], rank[chain], count)

    def strongest(
        self, batch: Batch, windows: Windows, replicates: range, hint: Cylinder | None
    ) -> list[Cylinder | None]:
        """Each data set's strongest cylinder."""
        from episcan.engine.kernels import screen, screen_tables

        data = batch.arrays(windows)
        work = screen_tables.start(data, self.chains, self.min_cases)
        # The sooner a lane finds a strong cylinder, the fewer it scores. So the likeliest come first.
        block = replicates, hint is None
        if len(last := self.winners.get(block, ())) == len(batch):
            screen.seed(data, self.chains, work, np.asarray(last))
        by_length = np.argsort(windows.begin - windows.end, kind="stable")
        if hint is not None:
            near = np.flatnonzero(self.chains.members[:, 0] == hint.center)
            screen.scan(data, self.chains, work, np.array([hint.window]), near)
        order = np.concatenate([self.order[::32], np.delete(self.order, np.s_[::32])])
        at_once = max(1, _STEPS_BETWEEN_CHECKPOINTS // (int(self.chains.length.sum()) + 64 * batch.cases.shape[2]))
        for first in range(0, len(by_length), at_once):
            checkpoint()
            screen.scan(data, self.chains, work, by_length[first : first + at_once], order)
        self.winners[block] = work.rank
        return [
            self.cylinder(score, rank, len(by_length)) if rank >= 0 else None
            for score, rank in zip(work.score.tolist(), work.rank.tolist(), strict=True)
        ]

    def without(self, areas: Bools) -> "ChainZones":
        """Each chain, cut before its first marked area."""
        return replace(self, chains=self.chains.limited(areas.astype(np.float64), 0.0), winners={})
