"""A cylinder, and what a search asks of the zones that it runs over."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

from episcan.engine.arrays import Bools, Ints
from episcan.engine.study.batch import Batch, Windows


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
