"""A map: the areas under surveillance and where they lie."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from episcan.engine.arrays import Floats, Ints
from episcan.engine.data.per_area import map_fields, read_areas
from episcan.engine.errors import InputError, listing

EARTH_RADIUS = 6367.0  # km, as in SaTScan


@dataclass(frozen=True, eq=False)
class Map:
    """Areas in a fixed order. Every array with an area axis follows that order.

    A frame or Series that is labelled by area may come in any order.

    Attributes:
        areas: The area codes, as text.
        coordinates: `[area, 2]`: x and y, or latitude and longitude in degrees when `geographic`.
        names: Names to show. They default to the codes.
        population: `[area]`, for a population that is constant and has no strata.
        adjacency: `[pair, 2]` positions of neighbouring areas, in either direction or both.
        shapes: A GeoJSON geometry for each area, or None for an area that has none.
        crs: The coordinate system that the shapes were drawn in, as pyproj reads it. On a geographic map, shapes
            from a projected system are held in degrees.
    """

    areas: Sequence[str]
    coordinates: Floats
    geographic: bool = False
    names: Sequence[str] = ()
    population: Floats | None = None
    adjacency: Ints | None = None
    shapes: Sequence[Mapping[str, Any] | None] | None = None
    crs: str | None = None

    def __post_init__(self) -> None:
        for name, arranged in map_fields(self).items():
            object.__setattr__(self, name, arranged)
        object.__setattr__(self, "areas", tuple(map(str, self.areas)))
        object.__setattr__(self, "names", tuple(self.names) or self.areas)
        object.__setattr__(self, "coordinates", np.asarray(self.coordinates, dtype=np.float64))
        if not self.areas:
            raise InputError("the map has no areas")
        if repeated := [area for area, times in Counter(self.areas).items() if times > 1]:
            raise InputError(f"the map lists area {listing(repeated)} more than once")
        if self.coordinates.shape != (len(self), 2):
            raise InputError(f"coordinates have shape {self.coordinates.shape}; the map needs ({len(self)}, 2)")
        for label, values in (("names", self.names), ("population", self.population), ("shapes", self.shapes)):
            if values is not None and len(values) != len(self):
                raise InputError(f"the map has {len(self)} areas, but {label} for {len(values)}")
        self._refuse(~np.isfinite(self.coordinates).all(axis=1), "has no coordinates")
        if self.geographic:
            outside = (np.abs(self.coordinates) > (90, 180)).any(axis=1)
            self._refuse(outside, "lies outside latitude ±90 or longitude ±180; are the two swapped?")
        if self.population is not None:
            population = np.asarray(self.population, dtype=np.float64)
            object.__setattr__(self, "population", population)
            self._refuse(~(np.isfinite(population) & (population >= 0)), "has a missing or negative population")
        if self.adjacency is not None:
            pairs = np.asarray(self.adjacency, dtype=np.int64).reshape(-1, 2)
            object.__setattr__(self, "adjacency", pairs)
            if ((pairs < 0) | (pairs >= len(self))).any():
                raise InputError(f"adjacency must hold positions of areas, from 0 to {len(self) - 1}")

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        *,
        area: str | None = None,
        x: str | None = None,
        y: str | None = None,
        lat: str | None = None,
        lon: str | None = None,
        name: str | None = None,
        population: str | None = None,
    ) -> "Map":
        """From a pandas or polars table with one row an area, and `lat` and `lon` or else `x` and `y`.

        The keywords name columns. Each defaults to the column of its own name, and `""` ignores it.
        """
        given = {"area": area, "x": x, "y": y, "lat": lat, "lon": lon, "name": name, "population": population}
        return cls(**read_areas(frame, given))

    def _refuse(self, faulty: Any, problem: str) -> None:
        if faulty.any():
            raise InputError(f"area {listing(self.areas[i] for i in np.flatnonzero(faulty).tolist())} {problem}")

    def __len__(self) -> int:
        return len(self.areas)

    @cached_property
    def position(self) -> Mapping[str, int]:
        """Each area code's place on the area axis."""
        return {area: position for position, area in enumerate(self.areas)}

    @cached_property
    def points(self) -> Floats:
        """Cartesian points, `[area, 3]`, between which distance is Euclidean. A planar map has z = 0."""
        if not self.geographic:
            return np.column_stack([self.coordinates, np.zeros(len(self))])
        lat, lon = (self.coordinates * np.pi / 180).T
        x, y = EARTH_RADIUS * np.cos(lon) * np.cos(lat), EARTH_RADIUS * np.sin(lon) * np.cos(lat)
        return np.column_stack([x, y, EARTH_RADIUS * np.sin(lat)])

    @cached_property
    def order(self) -> Ints:
        """Positions by Cartesian coordinates, then code. Ties and random draws follow it, not the file's order."""
        return np.lexsort((np.array(self.areas), *self.points.T[::-1]))

    def distances(self, origin: int) -> Floats:
        """From one area to all: km along the Earth's surface, or the map's own unit."""
        return np.asarray(on_the_ground(self, np.sqrt(((self.points - self.points[origin]) ** 2).sum(axis=1))))

    @cached_property
    def ordered(self) -> "Map":
        """The same map with its areas in `order`."""
        return Map(
            [self.areas[i] for i in self.order],
            self.coordinates[self.order],
            self.geographic,
            [self.names[i] for i in self.order],
            None if self.population is None else self.population[self.order],
            None if self.adjacency is None else np.argsort(self.order)[self.adjacency],
            None if self.shapes is None else [self.shapes[i] for i in self.order],
            self.crs,
        )


def on_the_ground(map: Map, chord: Floats | float) -> Any:
    """Straight distances between `Map.points` in km along the surface, or in the map's own unit."""
    return 2 * EARTH_RADIUS * np.arcsin(np.minimum(chord / (2 * EARTH_RADIUS), 1)) if map.geographic else chord


def chord_of(map: Map, radius: float) -> float:
    """The inverse of `on_the_ground`."""
    return float(2 * EARTH_RADIUS * np.sin(min(radius / (2 * EARTH_RADIUS), np.pi / 2)) if map.geographic else radius)
