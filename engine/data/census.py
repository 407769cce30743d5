"""Population counts at census dates, and the person-time that they give each period."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from itertools import pairwise

import numpy as np

from episcan.engine.arrays import Floats, Ints
from episcan.engine.data.periods import Period
from episcan.engine.errors import InputError

Stratum = tuple[str, ...]
"""One value for each of a stream's strata columns, such as `("40-44", "F")`. With no strata it is `()`."""


@dataclass(frozen=True, eq=False)
class Census:
    """A population that is linear between census dates and constant outside them.

    Attributes:
        dates: The census dates, rising.
        population: `[date, stratum, area]`.
        strata: The label of each stratum.
    """

    dates: Sequence[date]
    population: Floats
    strata: Sequence[Stratum] = ((),)

    def __post_init__(self) -> None:
        object.__setattr__(self, "population", np.asarray(self.population, dtype=np.float64))
        if self.population.ndim != 3 or self.population.shape[:2] != (len(self.dates), len(self.strata)):
            raise InputError(f"a census is [date, stratum, area], but its shape is {self.population.shape}")
        if not self.dates or any(later <= earlier for earlier, later in pairwise(self.dates)):
            raise InputError("a census needs one date or more, in rising order")
        if not (np.isfinite(self.population) & (self.population >= 0)).all():
            raise InputError("the census has a missing or negative population")

    @classmethod
    def from_rows(
        cls, day: Ints, stratum: Ints, area: Ints, population: Floats, *, strata: Sequence[Stratum], areas: int
    ) -> "Census":
        """Build from parallel columns: date ordinals, positions in `strata`, and positions on a map of `areas`.

        Rows for one cell add up. A stratum with no row at one of its area's dates is empty then. An area with no
        row at all on a date is interpolated from its own dates.
        """
        days, when = np.unique(day, return_inverse=True)
        table = np.zeros((len(days), len(strata), areas))
        np.add.at(table, (when, stratum, area), population)
        counted = np.zeros((len(days), areas), dtype=bool)
        counted[when, area] = True
        for gappy in np.flatnonzero(counted.any(axis=0) & ~counted.all(axis=0)):
            own = counted[:, gappy]
            for series in table[:, :, gappy].T:
                series[:] = np.interp(days, days[own], series[own])
        return cls([date.fromordinal(int(ordinal)) for ordinal in days], table, strata)

    def person_days(self, period: Period, first: int, periods: int) -> Floats:
        """`[stratum, period, area]` for `periods` periods from number `first` on. A census is at its day's start."""
        edges = np.array([period.first_day(first + i).toordinal() for i in range(periods + 1)], dtype=np.float64)
        days = np.array([day.toordinal() for day in self.dates], dtype=np.float64)
        # The population is linear between these points, so the trapezoid rule is exact.
        points = np.union1d(edges, days[(days > edges[0]) & (days < edges[-1])])
        total = np.zeros((len(self.strata), periods, self.population.shape[2]))
        for census, unit in zip(self.population, np.eye(len(days)), strict=True):
            share = np.interp(points, days, unit)
            pieces = (share[1:] + share[:-1]) / 2 * np.diff(points)
            weights = np.add.reduceat(pieces, np.searchsorted(points, edges[:-1]))
            if len(touched := np.flatnonzero(weights)):
                span = slice(touched[0], touched[-1] + 1)
                total[:, span] += weights[None, span, None] * census[:, None, :]
        return total
