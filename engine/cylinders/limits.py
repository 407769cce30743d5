"""One data set and the limits on its zones, in the form that the irregular kernels take."""

from typing import NamedTuple

import numpy as np

from episcan.engine.arrays import Bools, Floats, Ints
from episcan.engine.data.maps import Map
from episcan.engine.settings import Settings
from episcan.engine.study.batch import Arrays

CASES, EXPECTED, PEOPLE = range(3)
_INCLUSIVE = 1 + 1e-12  # a zone of exactly `max_population` must not be lost to rounding


def summable(values: Floats, total: float, bits: int = 51) -> Floats:
    """Rounded up to a multiple of about `total / 2**bits`.

    Sums within `total × 2**(53 - bits)` are then exact, so a zone has one value in whatever order it was put together.
    """
    step = 2.0 ** (int(np.frexp(total)[1]) - bits)
    rounded: Floats = np.ceil(values / step) * step
    return rounded


def population(map: Map, weight: Floats) -> Floats:
    """What regularity counts: the map's population, or else the model's weight. No area has none at all."""
    people = weight if map.population is None else map.population
    total = float(people.sum()) or 1.0
    return summable(np.maximum(people, total * 1e-15), total, bits=42)


class Limits(NamedTuple):
    """What a cluster may hold. An area that no zone may hold weighs more than `most_weight`."""

    weight: Floats
    most_weight: float
    most_areas: int
    least_cases: int

    @classmethod
    def of(cls, weight: Floats, settings: Settings) -> "Limits":
        """The limits that the settings put on a model's weight."""
        weight = summable(weight, weight.sum())
        most = float(settings.max_population * weight.sum() * _INCLUSIVE)
        return cls(weight, most, min(settings.max_areas or len(weight), len(weight)), settings.min_cases)

    def without(self, areas: Bools) -> "Limits":
        """The same, with the marked areas barred."""
        return self._replace(weight=np.where(areas, np.inf, self.weight))


class DataSet(NamedTuple):
    """`tails[area, CASES | EXPECTED | PEOPLE, slot + 1]` holds tail sums, as a batch does. `totals` is `[window]`."""

    tails: Floats
    totals: Floats
    everyone: float
    begin: Ints
    end: Ints

    @classmethod
    def of(cls, data: Arrays, lane: int) -> "DataSet":
        """One data set of a batch."""
        expected = data.expected[min(lane, len(data.expected) - 1)]
        tails = np.zeros((expected.shape[1], 3, len(expected)))
        tails[:, CASES], tails[:, EXPECTED] = data.cases[lane].T, summable(expected, expected[0].sum()).T
        if data.people.size:
            tails[:, PEOPLE] = data.people.T
        return cls(tails, data.totals[lane], data.everyone, data.begin, data.end)
