"""Zone families: the shapes that a cluster may take.

A family is the module of its name in this package. It has `check(settings)`, which refuses settings that do not suit
it, and `build(map, settings) -> Family`. Importing it must not start numba.

It may also have `KEYS`, the defaults of the settings that only some families take, and `check_map(map, settings)`.
Its `Family` may have `warnings`. With `objective = "pareto"`, its zones are `irregular.fronts.ParetoZones`.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from episcan.engine.arrays import Bools, Floats, Ints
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

    def without(self, areas: Bools) -> Zones:
        """The zones that hold none of the marked areas."""


class Family(Protocol):
    """What is worth building once for a map."""

    def zones(self, weight: Floats) -> Zones:
        """The zones that hold at most `max_population` of the weight."""
