"""Population counts at census dates, and the person-time that they give each period."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise
from typing import Any

import numpy as np

from episcan.engine.arrays import Floats, Ints
from episcan.engine.data.census_frames import census_day, long_census, wide_census
from episcan.engine.data.frames import is_labelled
from episcan.engine.data.labels import Axis, Finder, Warn
from episcan.engine.data.maps import Map
from episcan.engine.data.per_area import on_map
from episcan.engine.data.periods import Period
from episcan.engine.errors import InputError

Stratum = tuple[str, ...]
"""One value for each of a stream's strata columns, such as `("40-44", "F")`. With no strata it is `()`."""


@dataclass(frozen=True, eq=False)
class Census:
    """A population that is linear between census dates and constant outside them.

    Attributes:
        dates: The census dates, rising.
        population: `[date, stratum, area]`. Or a frame of dates and areas, a Series for one date, or a list with a
            frame of strata and areas for each date. Their areas count by their labels.
        strata: The label of each stratum.
    """

    dates: Sequence[date]
    population: Floats
    strata: Sequence[Stratum] = ((),)
    _areas: Axis | None = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "dates", [census_day(day) for day in self.dates])
        if is_labelled(self.population):
            population, areas = wide_census(self.population, self.dates, self.strata)
            object.__setattr__(self, "population", population)
            object.__setattr__(self, "_areas", areas)
        object.__setattr__(self, "population", np.asarray(self.population, dtype=np.float64))
        if self.population.ndim != 3 or self.population.shape[:2] != (len(self.dates), len(self.strata)):
            raise InputError(f"a census is [date, stratum, area], but its shape is {self.population.shape}")
        if not self.dates or any(later <= earlier for earlier, later in pairwise(self.dates)):
            raise InputError("a census needs one date or more, in rising order")
        if not (np.isfinite(self.population) & (self.population >= 0)).all():
            raise InputError("the census has a missing or negative population")

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        *,
        area: str | None = None,
        date: str | None = None,
        population: str | None = None,
        strata: str | Sequence[str] = (),
    ) -> "Census":
        """From a long pandas or polars table, whose columns the keywords name. With no dates it is constant."""
        columns, labels, areas = long_census(frame, area, date, population, strata)
        census = cls.from_rows(*columns, strata=labels, areas=len(areas))
        return cls(census.dates, census.population, census.strata, _areas=areas)

    def on(self, map: Map, warn: Warn) -> "Census":
        """With the labels of a frame matched to a map."""
        if self._areas is None:
            return self
        population = on_map(self.population, self._areas, Finder(map.areas, map.names), "the census", warn)
        return Census(self.dates, population, self.strata)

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
