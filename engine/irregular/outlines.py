"""Areas' surfaces and convex hulls on a plane, and the compactness of zones.

Duczmal, Kulldorff and Huang (2006), "Evaluation of spatial scan statistics for irregularly shaped clusters".
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from episcan.engine.arrays import Bools, Floats, Ints
from episcan.engine.data import Map
from episcan.engine.data.plane import Plane
from episcan.engine.errors import InputError, listing
from episcan.engine.kernels.pool import DIRECTIONS
from episcan.engine.kernels.records import summable

SEARCH_ERROR = 1.01
"""Compactness is at most this many times the search's, whose polygon is within 1 / cos(π / DIRECTIONS) of the hull."""

_SPAN = 2**29  # the map is scaled to this half-width, so that supports are whole numbers of 32 bits


@dataclass(frozen=True, eq=False)
class Outlines:
    """Each area's surface and support; and the corners of all areas' hulls, by x then y, with the area of each."""

    surface: Floats
    corners: Floats
    owner: Ints
    support: Ints

    @classmethod
    def of(cls, map: Map) -> "Outlines":
        """An area of several polygons has the surface of all, and one hull around them."""
        import shapely

        solids = shapely.make_valid(_flat(polygons(map), map))
        points, owner = shapely.get_coordinates(shapely.convex_hull(solids), return_index=True)
        middle, scale = (points.min(axis=0) + points.max(axis=0)) / 2, 2 * _SPAN / np.ptp(points, axis=0).max()
        x, y = ((points - middle) * scale).T
        angles = np.arange(DIRECTIONS) * (2 * np.pi / DIRECTIONS)
        reach = x[:, None] * np.cos(angles) + y[:, None] * np.sin(angles)
        support = np.ceil(np.maximum.reduceat(reach, np.searchsorted(owner, np.arange(len(map))))).astype(np.int32)
        surface, order = shapely.area(solids) * scale**2, np.lexsort((y, x))
        return cls(summable(surface, surface.sum()), np.column_stack([x, y])[order], owner[order], support)

    def compactness(self, zones: Bools) -> Floats:
        """`4π × surface / (hull's perimeter)²` of each `zones[zone, area]`, rounded so that zones of one shape tie."""
        from episcan.engine.kernels.support import perimeters

        length = np.empty(len(zones))
        perimeters(self.corners, self.owner, zones, np.empty_like(self.corners), length)
        values: Floats = np.round(4 * np.pi * (zones * self.surface).sum(axis=1) / length**2, 10)
        return values


def polygons(map: Map) -> Any:
    """Each area's shape, as an array of shapely's. It refuses a map on which an area has no surface."""
    import shapely
    from shapely.geometry import shape

    advice = 'or use regularity "weighted-connectivity"'
    if map.shapes is None:
        raise InputError(f'regularity "compactness" needs the outlines of the areas; give the map shapes, {advice}')
    solids = np.array([each and shape(each) for each in map.shapes], dtype=object)
    if (flat := np.flatnonzero(~(shapely.area(shapely.make_valid(solids)) > 0))).size:
        areas = listing(map.areas[area] for area in flat.tolist())
        raise InputError(f'regularity "compactness" needs a polygon for area {areas}; add it to the shapes, {advice}')
    return solids


def _flat(solids: Any, map: Map) -> Any:
    """Shapes in degrees are projected, with angles kept. Those that hold a planar map's points are not degrees."""
    import shapely

    bounds = shapely.bounds(solids)
    own_units = ((bounds[:, :2] <= map.coordinates) & (map.coordinates <= bounds[:, 2:])).all(axis=1).mean() > 0.5
    if (own_units and not map.geographic) or (np.abs(bounds) > (180.001, 90.001) * 2).any():
        return solids

    def on_globe(lon_lat: Floats) -> Map:
        lat_lon = np.clip(lon_lat[:, ::-1], (-90, -180), (90, 180))
        return Map([str(number) for number in range(len(lat_lon))], lat_lon, geographic=True)

    plane = Plane.of(on_globe(bounds.reshape(-1, 2)))
    return shapely.transform(solids, lambda lon_lat: plane.project(on_globe(lon_lat).points))
