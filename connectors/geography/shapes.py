"""Areas' outlines in their coordinate system, and the centroids and neighbours that they give."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from episcan.connectors.geography.features import Features, Geometry
from episcan.connectors.tables.table import Warn
from episcan.connectors.values import systems
from episcan.connectors.values.systems import DEGREES, RANGE, fit_degrees, is_projected
from episcan.engine.arrays import Floats, Ints
from episcan.engine.errors import InputError

_TOUCH = 1e-7  # of the map's width: borders that were rounded apart still meet
_TRUE_ENOUGH = 1.1  # a projection that stretches lengths more is for drawing, and not for measuring
_LONGEST_EDGE = 2000  # metres. An edge bends in degrees, and one this long by under half a metre
_MOST_ADDED = 500_000  # corners, in dividing long edges
_KM = 1000
_SMALL_GRID = 30  # a map in its own small units starts near 0, and one with longitudes for y does not
_STRAY = 3  # times the width of the rest of the map
_PLAIN_DEGREES = (DEGREES, "urn:ogc:def:crs:OGC:1.3:CRS84", "urn:ogc:def:crs:EPSG::4326")  # known without pyproj


@dataclass(frozen=True, eq=False)
class Shapes:
    """One geometry for each area, or None.

    Attributes:
        name: The file, for messages.
        crs: The system that they were drawn in, if it is known.
        degrees: Whether they are now longitudes and latitudes.
    """

    name: str
    geometries: Sequence[Geometry | None]
    crs: str | None = None
    degrees: bool = False

    @classmethod
    def of(cls, features: Features, geometries: Sequence[Geometry | None]) -> "Shapes":
        """In the system that the file names, or else the user does, unless the coordinates belie it.

        Files often lack their system, or keep a stale one, and a projected map is far wider than 360 of its units.
        """
        table = features.table
        shapes = cls(table.name, geometries)
        corners = shapes.bounds.reshape(-1, 2)
        own, given = _stated(features), table.dialect.crs
        if fit_degrees(corners):
            crs = own or given
            if not crs or not is_projected(crs):
                return replace(shapes, crs=crs, degrees=True)
            if systems.system(crs).is_geographic or systems.unit(crs) >= _KM:
                return replace(shapes, crs=crs)
            if own:
                table.warn(f'{table.name} names "{systems.system(own).name}", but holds degrees, and is read in those')
            return replace(shapes, degrees=True)
        if crs := next((each for each in (own, given) if each and is_projected(each)), None):
            return replace(shapes, crs=crs)
        return _beyond_degrees(shapes, own or given, features)

    @cached_property
    def drawn(self) -> Any:
        """The geometries as shapely's."""
        from shapely.geometry import shape

        return np.array([geometry and shape(geometry) for geometry in self.geometries], dtype=object)

    @cached_property
    def bounds(self) -> Floats:
        """`[area, 4]`: west, south, east and north, with NaN for no shape."""
        import shapely

        return np.asarray(shapely.bounds(self.drawn))

    def in_degrees(self) -> "Shapes":
        """As longitudes and latitudes, if their system is known."""
        if self.degrees or (crs := self.crs) is None:
            return self
        import shapely

        def convert(xy: Floats) -> Floats:
            moved = systems.convert(xy, crs, DEGREES)
            if np.isnan(moved).any() or not fit_degrees(moved):
                x, y = xy[int((~(np.abs(moved) <= RANGE).all(axis=1)).argmax())]
                raise InputError(
                    f'{self.name}: x {x:.10g}, y {y:.10g} is no place on Earth in "{systems.system(crs).name}"; '
                    "correct the coordinate system in the file, or in --crs"
                )
            return moved

        drawn = self.drawn
        if systems.system(crs).is_projected:
            borders = shapely.length(drawn[shapely.is_geometry(drawn)]).sum()
            drawn = shapely.segmentize(drawn, max(_LONGEST_EDGE / systems.unit(crs), borders / _MOST_ADDED))
        return _from_degrees(self, shapely.transform(drawn, convert))

    def for_measuring(self, asked: str | None, warn: Warn) -> "Shapes":
        """Projected shapes keep their unit, which is that of `max_radius`, unless the user has `asked` for degrees."""
        if self.degrees or self.crs is None:
            return self
        system = systems.system(self.crs)
        if not system.is_projected or (asked and not is_projected(asked)):
            return self.in_degrees()
        centres = self.centroids()
        if (factor := systems.stretch(centres[~np.isnan(centres[:, 0])], self.crs)) > _TRUE_ENOUGH:
            warn(
                f'{self.name}: "{system.name}" distorts lengths here by {factor - 1:.0%}; '
                f"for distances and max_radius in km on the ground, give --crs {DEGREES}"
            )
        return self

    def centroids(self) -> Floats:
        """`[area, 2]` as a map holds them, with NaN for no shape."""
        import shapely

        solids = shapely.make_valid(self.drawn)
        if self.degrees:
            across = self.bounds[:, 2] - self.bounds[:, 0] > 180  # an area on both sides of the 180th meridian
            solids[across] = shapely.transform(solids[across], lambda xy: np.column_stack([xy[:, 0] % 360, xy[:, 1]]))
        x, y = shapely.bounds(shapely.centroid(solids)).T[:2]
        return np.column_stack([y, np.where(x > 180, x - 360, x)] if self.degrees else [x, y])


def _stated(features: Features) -> str | None:
    """The file's own system, if it is one that lies on the Earth."""
    if features.crs is None or features.crs in _PLAIN_DEGREES:
        return features.crs and DEGREES
    try:
        system = systems.system(features.crs)
    except InputError:
        if not features.table.dialect.crs:
            features.table.warn(
                f'{features.table.name}: its coordinate system "{features.crs[:80]}" is unknown; give it with --crs'
            )
        return None
    return features.crs if system.is_projected or system.is_geographic else None


def _beyond_degrees(shapes: Shapes, crs: str | None, features: Features) -> Shapes:
    """Shapes out of the range of degrees, which are said to be in degrees or have no system."""
    warn, corners = features.table.warn, shapes.bounds.reshape(-1, 2)
    if fit_degrees(corners * (0.5, 1)):
        if crs:
            return _from_degrees(replace(shapes, crs=crs), shapes.drawn)
        warn(f"{shapes.name} reaches past 180, so it is read in map units; if it is in degrees, give --crs {DEGREES}")
        return shapes
    number, (x, y) = _first_beyond(features)
    said = f"{shapes.name} feature {number}: longitude {x:.10g}, latitude {y:.10g} is impossible"
    swapped = f"{said}; are the two swapped? Save the shapes with the longitude first"
    beyond = corners[(np.abs(corners) > RANGE).any(axis=1)]
    if fit_degrees(beyond[:, ::-1]) and not (np.abs(corners[:, 1]) < _SMALL_GRID).any():
        if crs:
            raise InputError(swapped)
        warn(f"{swapped}. They are read in map units")
    elif crs or _mostly_degrees(shapes.bounds):
        advice = "are the two swapped?" if fit_degrees(beyond[:, ::-1]) else "correct it, or give the system with --crs"
        warn(f"{said}, so the shapes are read in map units; {advice}")
    return shapes


def _first_beyond(features: Features) -> tuple[int, Floats]:
    """The first feature with a corner out of the range of degrees, and that corner."""
    import shapely

    corners, feature = shapely.get_coordinates(Shapes("", features.geometries).drawn, return_index=True)
    corner = int((np.abs(corners) > RANGE).any(axis=1).argmax())
    return int(features.table.lines[feature[corner]]), corners[corner]


def _mostly_degrees(bounds: Floats) -> bool:
    """Whether a few areas reach far out from a map that would be in degrees without them."""
    beyond = (np.abs(bounds) > RANGE * 2).any(axis=1)
    rest = bounds[~beyond & ~np.isnan(bounds[:, 0])].reshape(-1, 2)
    if len(rest) < 4 * beyond.sum():
        return False
    gap = np.abs(bounds[beyond].reshape(-1, 2) - rest.mean(axis=0)).max(axis=1).reshape(-1, 2).max(axis=1).min()
    return bool(gap > _STRAY * np.ptp(rest, axis=0).max())


def _from_degrees(shapes: Shapes, drawn: Any) -> Shapes:
    import shapely

    texts = shapely.to_geojson(systems.cut_at_meridian(drawn))
    return replace(shapes, geometries=[text and json.loads(text) for text in texts], degrees=True)


def merge(parts: Sequence[Geometry]) -> Geometry | None:
    """One geometry for an area that has several features, such as islands."""
    parts = [part for part in parts if part["coordinates"]]
    if len(parts) < 2:
        return next(iter(parts), None)
    kind = "Polygon" if any("Polygon" in part["type"] for part in parts) else "Point"
    nested = (
        [part["coordinates"]] if part["type"] == kind else part["coordinates"] for part in parts if kind in part["type"]
    )
    return {"type": f"Multi{kind}", "coordinates": [piece for pieces in nested for piece in pieces]}


def neighbors(geometries: Sequence[Geometry | None]) -> Ints:
    """`[pair, 2]` positions of shapes that share a border or a corner."""
    import shapely

    solids = shapely.make_valid(Shapes("", geometries).drawn)
    west, south, east, north = shapely.total_bounds(solids)
    reach = _TOUCH * max(east - west, north - south)
    pairs: Ints = shapely.STRtree(solids).query(solids, predicate="dwithin", distance=reach).T
    pairs = pairs[pairs[:, 0] < pairs[:, 1]]
    return pairs[np.lexsort(pairs.T[::-1])]
