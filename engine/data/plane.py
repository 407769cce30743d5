"""A flat view of a map, for Voronoi cells, grids and drawing."""

from dataclasses import dataclass

import numpy as np

from episcan.engine.arrays import Floats
from episcan.engine.data.maps import EARTH_RADIUS, Map
from episcan.engine.errors import InputError

_FARTHEST = -0.5  # the cosine of 120°, where the projection has stretched lengths fourfold


def _upward(lat: Floats, lon: Floats) -> Floats:
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


@dataclass(frozen=True, eq=False)
class Plane:
    """East and north of a map's middle, in km or the map's own unit.

    Degrees are projected stereographically, which keeps circles round and works across the 180th meridian.
    Lengths grow by 0.1% at 400 km from the middle.

    Attributes:
        origin: The middle, in the space of `Map.points`.
        axes: Unit vectors east, north and up there. None for a planar map.
    """

    origin: Floats
    axes: Floats | None

    @classmethod
    def of(cls, map: Map) -> "Plane":
        """The plane through the middle of a map's bounds."""
        middle = (map.points.min(axis=0) + map.points.max(axis=0)) / 2
        return cls.under(middle) if map.geographic else cls(middle, None)

    @classmethod
    def under(cls, point: Floats) -> "Plane":
        """The plane that touches the globe on the line from its centre through a point."""
        lat, lon = np.arctan2(point[2], np.hypot(*point[:2])), np.arctan2(point[1], point[0])
        east, up = np.array([-np.sin(lon), np.cos(lon), 0]), _upward(lat, lon)
        return cls(EARTH_RADIUS * up, np.array([east, np.cross(up, east), up]))

    def project_degrees(self, coordinates: Floats) -> Floats:
        """`[point, 2]` from latitudes and longitudes."""
        return self.project(EARTH_RADIUS * _upward(*np.radians(coordinates).T))

    def project(self, points: Floats) -> Floats:
        """`[point, 2]` from the `[point, 3]` of `Map.points`."""
        if self.axes is None:
            return (points - self.origin)[:, :2]
        local = (points[:, None] * self.axes).sum(axis=2)
        height = local[:, 2:] / EARTH_RADIUS
        if (height < _FARTHEST).any():
            raise InputError("the coordinates are spread over most of the globe; are some of them mistyped?")
        flat: Floats = 2 * local[:, :2] / (1 + height)
        return flat

    def stretch(self, flat: Floats) -> Floats:
        """`[point]`: a short length on the plane over the same length on the ground."""
        if self.axes is None:
            return np.ones(len(flat))
        factor: Floats = 1 + (flat**2).sum(axis=1) / (2 * EARTH_RADIUS) ** 2
        return factor

    def coordinates(self, flat: Floats) -> Floats:
        """`[point, 2]` on the plane, back in the form of `Map.coordinates`."""
        if self.axes is None:
            return flat + self.origin[:2]
        local = np.column_stack([flat, EARTH_RADIUS * (2 - self.stretch(flat))])
        x, y, z = (local[:, :, None] * self.axes).sum(axis=1).T
        return np.column_stack([np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))])
