"""What models hand to zone families: a batch of data sets, and the windows to scan them over."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from episcan.engine.arrays import Floats, Ints
from episcan.engine.kernels.records import Arrays

EARLIER = -1
"""The slot of a period that no window reaches."""


class Windows(NamedTuple):
    """Runs of slots, each from `begin` up to but not including `end`. An earlier window wins a tie."""

    begin: Ints
    end: Ints


@dataclass(frozen=True, eq=False)
class Batch:
    """Data sets over the slots: the periods that some window reaches, oldest first.

    The cubes hold tail sums. Row t is the sum of slots t and later, and a last row of zeros follows,
    so a window's cells are row `begin` minus row `end`.

    Attributes:
        cases: `[data set, slot + 1, area]`, 32-bit.
        expected: As `cases`, or with one data set when all share it.
        total: `[data set]`: the C of the likelihood. Infinite when nothing is conditioned on it.
            None when C is each window's own total.
        people: Bernoulli only: `[slot + 1, area]` cases plus controls.
        everyone: Bernoulli only: cases plus controls over the whole history.
        odds: Bernoulli only: `[data set]`, the fewest controls per case in any stratum.
        weighted: As `cases`, where cells differ in weight. The LLR then takes these, and `expected` is weighted too.
    """

    cases: Ints
    expected: Floats
    total: Floats | None
    people: Floats | None = None
    everyone: float = np.inf
    odds: Floats | None = None
    weighted: Floats | None = None

    def __len__(self) -> int:
        return len(self.cases)

    @property
    def scored(self) -> Floats | Ints:
        """The cases as the LLR takes them."""
        return self.cases if self.weighted is None else self.weighted

    def totals(self, windows: Windows) -> Floats:
        """`[data set, window]`: the C of each window's likelihood."""
        if self.total is not None:
            return np.repeat(self.total.astype(np.float64)[:, None], len(windows.begin), axis=1)
        tails = self.cases.sum(axis=2, dtype=np.float64)
        return np.ascontiguousarray(tails[:, windows.begin] - tails[:, windows.end])

    def arrays(self, windows: Windows) -> Arrays:
        """The form that kernels take."""
        return Arrays(
            self.cases,
            np.zeros((0, 0, 0)) if self.weighted is None else self.weighted,
            self.expected,
            np.zeros((0, 0)) if self.people is None else self.people,
            float(self.everyone),
            np.full(len(self), np.inf) if self.odds is None else self.odds,
            self.totals(windows),
            windows.begin,
            windows.end,
        )


def tail_sums(cells: Floats) -> Floats:
    """`[..., slot, area]` to `[..., slot + 1, area]`, as `Batch` holds them."""
    slots = cells.shape[-2]
    tails = np.zeros((*cells.shape[:-2], slots + 1, cells.shape[-1]))
    for slot in reversed(range(slots)):
        np.add(tails[..., slot + 1, :], cells[..., slot, :], out=tails[..., slot, :])
    return tails
