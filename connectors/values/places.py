"""Placing points in the polygons of a map."""

import threading
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from episcan.connectors.values.areas import UnknownArea
from episcan.connectors.values.systems import DEGREES, convert, cut_at_meridian, fit_degrees, is_projected
from episcan.engine.arrays import Floats, Ints
from episcan.engine.data import Map
from episcan.engine.errors import InputError

NOWHERE = -1
CAUSES = {
    "blank": "a coordinate is blank, or is not a number",
    "zero": "the coordinates are 0, 0, which stands for a place that was not found",
    "swapped": "{0} and {1} are swapped: the other way round, the point is on the map",
    "impossible": "lat is outside ±90, or lon is outside ±180",
    "sign": "the point is in no area, but would be with the other sign on lat or lon",
    "outside": "the point is in no area of the map",
}
"""Why a point has no area. The first that holds is given. None quotes the point, which may be someone's home."""

_BATCH = 100_000
_TOUCH = 1e-8  # of the map's width: a point on a border is still there after rounding, or a change of system
_PREPARED = threading.Lock()  # GEOS builds a prepared polygon's index on first use, with no lock of its own


@dataclass(frozen=True, eq=False)
class _Index:
    """The map's polygons, in the order in which they claim a point, with each one's area."""

    polygons: Any
    owner: Ints
    tree: Any
    reach: float
    degrees: bool


class Places:
    """Finds the area that holds a point.

    A point on a border, or where shapes overlap, goes to the smaller area, and among equals to the first code. So it
    counts once, and the order of the map's file does not matter.
    """

    def __init__(self, map: Map) -> None:
        self._map = map

    def find(self, lat: float, lon: float) -> int:
        """The position of the area that holds one point. The error's text gives the cause."""
        point = np.array([[lat, lon]], dtype=np.float64)
        if (position := int(self.locate(point)[0])) != NOWHERE:
            return position
        cause = list(CAUSES)[self.causes(point)[0]]
        raise (UnknownArea if cause == "outside" else InputError)(CAUSES[cause].format("lat", "lon"))

    def locate(self, coordinates: Floats, geographic: bool = True, crs: str | None = None) -> Ints:
        """Each point's position on the map, or `NOWHERE`.

        Args:
            coordinates: `[point, 2]`: latitude and longitude, or x and y.
            crs: The system of x and y. Left out, it is the one that the shapes were drawn in.
        """
        source = DEGREES if geographic else crs or self._map.crs
        target = self._target(source)
        xy = coordinates[:, ::-1] if geographic else coordinates
        usable = np.isfinite(xy).all(axis=1)
        if geographic:
            usable &= xy.any(axis=1) & (np.abs(xy) <= (180, 90)).all(axis=1)
        positions = np.full(len(xy), NOWHERE, dtype=np.int32)
        rows = np.flatnonzero(usable)
        for start in range(0, len(rows), _BATCH):
            batch = rows[start : start + _BATCH]
            positions[batch] = self._search(convert(xy[batch], source, target) if source and target else xy[batch])
        return positions

    def causes(self, coordinates: Floats, geographic: bool = True, crs: str | None = None) -> Ints:
        """For points that `locate` did not place, each one's position in `CAUSES`."""

        def placed(changed: Floats) -> Any:
            return self.locate(changed, geographic, crs) != NOWHERE

        holds = [
            np.isnan(coordinates).any(axis=1),
            ~coordinates.any(axis=1),
            placed(coordinates[:, ::-1]),
            geographic & (np.abs(coordinates) > (90, 180)).any(axis=1),
            geographic and placed(coordinates * (1, -1)) | placed(coordinates * (-1, 1)),
        ]
        return np.select([np.broadcast_to(each, len(coordinates)) for each in holds], range(len(holds)), len(holds))

    @property
    def in_degrees(self) -> bool:
        """Whether the shapes are held in degrees."""
        return self._index.degrees

    def _target(self, source: str | None) -> str | None:
        """The system that the polygons are in. None where it is not known, and the points are taken to share it."""
        crs = self._map.crs
        if self._index.degrees:
            return crs if crs and not is_projected(crs) else DEGREES
        if crs is None and source is not None:
            raise InputError(
                "the map's shapes are not in degrees, and do not name their coordinate system; "
                "give it with --crs, or as crs in the map's settings, such as EPSG:27700"
            )
        return crs

    @cached_property
    def _index(self) -> _Index:
        import shapely
        from shapely.geometry import shape

        map = self._map
        drawn = [position for position, each in enumerate(map.shapes or ()) if each and "Polygon" in each["type"]]
        solids = np.array([shape(each) for each in map.shapes or () if each and "Polygon" in each["type"]], object)
        if shapely.is_empty(solids).all():
            raise InputError(
                "the map has no polygons to place coordinates in; give them with --shapes, or as shapes in the "
                "map's settings, or else give each case its area"
            )
        bounds = shapely.total_bounds(solids).reshape(2, 2)
        degrees = fit_degrees(bounds) and (map.geographic or not is_projected(map.crs))
        solids = shapely.make_valid(cut_at_meridian(solids) if degrees else solids, method="structure")
        surface = shapely.area(solids).astype(np.float32)  # so that equal areas tie
        order = np.lexsort((np.array(map.areas)[drawn], surface))
        polygons, of = shapely.get_parts(solids[order], return_index=True)
        shapely.prepare(polygons)
        reach = _TOUCH * float(np.ptp(bounds, axis=0).max())
        boxes = shapely.box(*(shapely.bounds(polygons) + np.array([-reach, -reach, reach, reach])).T)
        return _Index(polygons, np.array(drawn)[order][of], shapely.STRtree(boxes), reach, degrees)

    def _search(self, xy: Floats) -> Ints:
        import shapely

        index = self._index
        points = shapely.points(xy)
        none = len(index.polygons)
        first = np.full(len(xy), none)
        with _PREPARED:
            point, polygon = index.tree.query(points)
            inside = shapely.intersects_xy(index.polygons[polygon], *xy[point].T)
            np.minimum.at(first, point[inside], polygon[inside])
            missed = first[point] == none
            point, polygon = point[missed], polygon[missed]
            near = shapely.dwithin(index.polygons[polygon], points[point], index.reach)
            np.minimum.at(first, point[near], polygon[near])
        positions: Ints = np.append(index.owner, NOWHERE)[first]
        return positions
