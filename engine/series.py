"""Observed and expected cases over time, from the model of the analysis that gave a result."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from episcan.engine import detectors
from episcan.engine.arrays import Bools, Floats, Ints
from episcan.engine.data import Counts, Map


@dataclass(frozen=True, eq=False)
class Series:
    """`[period, area]` in the map's own order, summed over strata. A negative cell counts as zero, as in a scan.

    Attributes:
        periods: The first day of each.
        expected: NaN in the periods from which a baseline was learnt, since it forecasts only those after them.
    """

    periods: tuple[date, ...]
    observed: Ints
    expected: Floats

    def over_time(self, areas: Bools) -> tuple[Ints, Floats]:
        """`[period]`: observed and expected cases in the marked areas."""
        return self.observed[:, areas].sum(axis=1), self.expected[:, areas].sum(axis=1)

    def by_area(self, start: date, end: date) -> tuple[Ints, Floats]:
        """`[area]`: observed and expected cases in the periods that begin from `start` to `end`."""
        rows = [start <= day <= end for day in self.periods]
        return self.observed[rows].sum(axis=0), self.expected[rows].sum(axis=0)


def series(
    map: Map, counts: Counts, settings: Mapping[str, Any], *, begin: int = 0, history: int | None = None
) -> Series:
    """The periods from position `begin` on. A cluster's cells add up to its own observed and expected cases.

    Args:
        settings: Those of a result.
        history: For a sequential detector: the periods that the counts hold once the history has filled.
    """
    counts = counts.on(map)
    detector = detectors.load(settings.get("detector"))
    expected = detector.expected(map, counts, settings, begin, history or counts.periods)
    padded = np.full(counts.cases.shape[1:], np.nan)
    padded[counts.periods - len(expected) :] = expected
    return Series(
        tuple(counts.period.first_day(counts.first + i) for i in range(begin, counts.periods)),
        np.maximum(counts.cases[:, begin:], 0).sum(axis=0),
        padded[begin:, np.argsort(map.order)],
    )
