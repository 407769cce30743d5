"""The counts by feed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from episcan.engine.arrays import Bools, Floats, Ints
from episcan.engine.data import Counts

UNNAMED = 0
"""The feed of the cases that no named source accounts for."""


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of whole numbers, whose sums are exact in any order. Feeds follow their sorted names, after `UNNAMED`.

    Attributes:
        cells: `[period, area]`: every case.
        unnamed: `[period, area]`: those of `UNNAMED`, which has no rows.
        period: Each row's position in the history.
    """

    names: tuple[str, ...]
    cells: Floats
    unnamed: Floats
    feed: Ints
    period: Ints
    area: Ints
    cases: Floats

    @cached_property
    def _slot(self) -> Ints:
        return self.feed * len(self.cells) + self.period

    @cached_property
    def series(self) -> Floats:
        """`[feed, period]`: the cases."""
        series = _sums(self._slot, self.cases, len(self.names), len(self.cells))
        series[UNNAMED] = self.unnamed.sum(axis=1)
        return series

    @cached_property
    def stated(self) -> Bools:
        """`[feed, period]`: whether it reported, if only that it had no cases."""
        stated = self.series > 0
        stated.ravel()[self._slot] = True
        return stated

    def by_area(self, feeds: Ints, periods: Bools) -> Floats:
        """`[feed, area]`: the cases of these feeds in their `[feed, period]`. Feeds are in rising order."""
        place = np.full(self.series.shape, len(feeds))
        place[feeds] = np.where(periods, np.arange(len(feeds))[:, None], len(feeds))
        areas = self.cells.shape[1]
        sums = _sums(place.ravel()[self._slot] * areas + self.area, self.cases, len(feeds) + 1, areas)[:-1]
        if len(feeds) and feeds[0] == UNNAMED:
            sums[0] = self.unnamed.sum(axis=0, where=periods[0][:, None])
        return sums

    def by_cell(self, chosen: Bools) -> Floats:
        """`[period, area]`: the cases of the chosen `[feed, period]`."""
        rows = np.flatnonzero(chosen.ravel()[self._slot])
        named = _sums(self.period[rows] * self.cells.shape[1] + self.area[rows], self.cases[rows], *self.cells.shape)
        return named + np.where(chosen[UNNAMED][:, None], self.unnamed, 0.0)


def _sums(slots: Ints, cases: Floats, *shape: int) -> Floats:
    """Corrections can leave a sum negative, which counts as none."""
    sums: Floats = np.bincount(slots, cases, shape[0] * shape[1]).astype(np.float64, copy=False).reshape(shape)
    sums[sums < 0] = 0
    return sums


def tabulate(counts: Counts) -> Table:
    """`Counts` keeps its sources' names sorted."""
    cells = np.maximum(counts.cases[0], 0.0)
    for stratum in counts.cases[1:]:
        cells += np.maximum(stratum, 0)
    sources = counts.sources
    if sources is None:
        none = np.zeros(0, dtype=np.int64)
        return Table(("",), cells, cells, none, none, none, np.zeros(0))
    period, cases = sources.period - counts.first, sources.cases.astype(np.float64)
    unnamed = np.maximum(cells - _sums(period * cells.shape[1] + sources.area, cases, *cells.shape), 0)
    return Table(("", *sources.names), cells, unnamed, sources.source + 1, period, sources.area, cases)
