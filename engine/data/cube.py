"""A stream's recent counts in memory: a report changes one cell, and a new period slides the cube."""

from datetime import date

import numpy as np

from episcan.engine.arrays import Floats
from episcan.engine.data.census import Census, Stratum
from episcan.engine.data.counts import Counts
from episcan.engine.data.periods import Period
from episcan.engine.data.source_rows import SourceRows


class Cube:
    """The last `periods` periods up to period number `last`. It takes no lock: its owner does.

    Periods sit in a ring, so sliding clears one period and moves nothing.
    """

    def __init__(self, areas: int, periods: int, period: Period, last: int) -> None:
        self.period = period
        self.last = last
        self.sources = SourceRows(areas)
        self._shape = (periods, areas)
        self._layers: dict[str, dict[Stratum, Floats]] = {"cases": {}, "controls": {}, "expected": {}}

    @property
    def first(self) -> int:
        """The number of the oldest period held."""
        return self.last - self._shape[0] + 1

    def add(self, number: int, area: int, amount: float, stratum: Stratum = (), layer: str = "cases") -> bool:
        """Add to one cell of `cases`, `controls` or `expected`. False when its period is not held."""
        if not self.first <= number <= self.last:
            return False
        self._cells(layer, stratum)[number % self._shape[0], area] += amount
        return True

    def put(self, number: int, area: int, value: float, stratum: Stratum = (), layer: str = "cases") -> float:
        """Replace the value of a cell whose period is held, and give the old one."""
        cells, row = self._cells(layer, stratum), number % self._shape[0]
        old: float = cells.item(row, area)
        cells[row, area] = value
        return old

    def holds(self, layer: str) -> bool:
        """Whether any cell of the layer was ever set."""
        return bool(self._layers[layer])

    def total_cases(self, periods: int) -> float:
        """The cases in the latest `periods` of those held."""
        rows = np.arange(self.last - periods + 1, self.last + 1) % self._shape[0]
        return float(sum(cells.sum(axis=1)[rows].sum() for cells in self._layers["cases"].values()))

    def _cells(self, layer: str, stratum: Stratum) -> Floats:
        strata = self._layers[layer]
        if stratum not in strata:
            strata[stratum] = np.zeros(self._shape)  # whole numbers are exact in a float up to 2**53
        return strata[stratum]

    def slide(self, last: int) -> None:
        """Move on to period number `last`, forgetting the oldest periods. It never moves back."""
        if last <= self.last:
            return
        fresh = np.arange(max(self.last, last - self._shape[0]) + 1, last + 1) % self._shape[0]
        for strata in self._layers.values():
            for cells in strata.values():
                cells[fresh] = 0
        self.last = last
        self.sources.forget_before(self.first)

    def counts(self, first: int, last: int, census: Census | None = None) -> Counts:
        """A copy of periods `first` to `last`, both included, that later reports do not change."""
        if not self.first <= first <= last <= self.last:
            raise ValueError(f"the cube holds periods {self.first} to {self.last}, not {first} to {last}")
        rows = np.arange(first, last + 1) % self._shape[0]
        labels = sorted({stratum for strata in self._layers.values() for stratum in strata}) or [()]

        def stack(layer: str) -> Floats:
            cells = np.zeros((len(labels), len(rows), self._shape[1]))
            for target, label in zip(cells, labels, strict=True):
                if label in self._layers[layer]:
                    target[:] = self._layers[layer][label][rows]
            return cells

        start: date = self.period.first_day(first)
        controls = stack("controls").astype(np.int64) if self._layers["controls"] else None
        expected = stack("expected") if self._layers["expected"] else None
        cases, sources = stack("cases").astype(np.int64), self.sources.between(first, last)
        return Counts(cases, start, self.period, labels, controls, expected, census, sources=sources)
