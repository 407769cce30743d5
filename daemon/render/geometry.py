"""Where a map falls on a page, and its areas as SVG paths: polygons where it has them, or else Voronoi cells."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import shapely
from scipy.spatial import KDTree

from episcan.engine.arrays import Floats
from episcan.engine.data import EARTH_RADIUS, Map
from episcan.engine.data.plane import Plane

SIZE = 200_000  # units along the longer side: whole numbers keep a city block's shape on a continent
_DOT = SIZE / 400  # the radius of an area with no polygon or cell
MOST_CELLS = 20_000  # past this, a cell is a few pixels, and a dot shows as much
_NEIGHBOURS = 4  # whose mean distance is a site's spacing, the unit of the next three
_LONGEST_SIDE, _WIDEST_SPACING, _MARGIN = 3.0, 4.0, 0.6
_WIDEST = 0.2  # the cosine of 78°: a map that reaches farther from its middle is drawn in plain degrees


@dataclass(frozen=True, eq=False)
class Frame:
    """A part of a map's plane, on a page whose y runs down. Its longer side is `SIZE` units.

    Attributes:
        project: From the form of `Map.coordinates` to the plane, whose north is up where most areas are.
        low: The south-west corner on the plane, and the page's origin. `high` is the north-east one.
    """

    project: Callable[[Floats], Floats]
    low: Floats
    high: Floats

    @classmethod
    def around(cls, map: Map, *more: Floats) -> "Frame":
        """The frame that holds the areas' centres, and any further coordinates."""
        project = _projection(map)
        flat = project(np.concatenate([map.coordinates, *more]))
        return cls(project, flat.min(axis=0), flat.max(axis=0))

    @property
    def scale(self) -> float:
        """Units to a km, or to the map's own unit."""
        return float(SIZE / ((self.high - self.low).max() or 1.0))

    def place(self, coordinates: Floats) -> Floats:
        """`[point, 2]` on the page."""
        return (self.project(coordinates) - self.low) * [self.scale, -self.scale]


@dataclass(frozen=True, eq=False)
class Sheet:
    """A whole map's shapes, in the units of its frame.

    Attributes:
        kind: `polygons`, `cells` or `dots`.
        shapes: `[area]` of shapely geometries.
        km: The length of one unit at the map's middle. None where the map's own unit is unknown.
    """

    kind: str
    shapes: Any
    centres: Floats
    km: float | None

    @cached_property
    def paths(self) -> list[str]:
        """One for each area."""
        return paths(self.shapes)

    @cached_property
    def boxes(self) -> list[list[int]]:
        """Each area's left, top, right and bottom."""
        boxes: list[list[int]] = np.rint(shapely.bounds(self.shapes)).astype(int).tolist()
        return boxes

    @cached_property
    def land(self) -> str:
        """The whole map's edge, coarse enough for a thumbnail."""
        return self.outline(range(len(self.shapes)), SIZE / 1000)

    def outline(self, areas: Sequence[int], tolerance: float = 0) -> str:
        """The edge around some areas. Gaps that are far narrower than an area are closed."""
        if not len(areas):
            return ""
        shapes = self.shapes[list(areas)]
        if self.kind == "dots":
            hull = shapely.concave_hull(shapely.multipoints(self.centres[list(areas)]), 0.1)
            return paths(np.array([hull.buffer(_DOT, quad_segs=2)]))[0]
        gap = max(float(np.sqrt(np.median(shapely.area(shapes)))) / 30, 2)
        whole = shapely.union_all(shapes).buffer(gap, join_style="bevel").buffer(-gap, join_style="mitre")
        return paths(np.array([whole.simplify(max(tolerance, gap / 4))]))[0]


_SHEETS: WeakKeyDictionary[Map, Sheet] = WeakKeyDictionary()


def sheet_of(map: Map) -> Sheet:
    """Built once for each map."""
    if map not in _SHEETS:
        _SHEETS[map] = _lay_out(map)
    return _SHEETS[map]


def _lay_out(map: Map) -> Sheet:
    given = np.array([shape and shapely.geometry.shape(shape) for shape in map.shapes or [None] * len(map)], object)
    drawn = np.isin(shapely.get_dimensions(given), 2) & ~shapely.is_empty(given)
    axes = [1, 0] if map.geographic else [0, 1]  # GeoJSON has the longitude first
    frame = Frame.around(map, shapely.get_coordinates(given[drawn])[:, axes])
    centres, km = frame.place(map.coordinates), 1 / frame.scale if map.geographic else None
    if not drawn.any() and len(map) <= MOST_CELLS:
        return Sheet("cells", cells(centres), centres, km)
    shapes = shapely.buffer(shapely.points(centres), _DOT, quad_segs=3 if drawn.any() else 1)
    polygons = shapely.transform(given[drawn], lambda corners: frame.place(corners[:, axes]))
    polygons = shapely.make_valid(polygons, method="structure")
    shapes[drawn] = shapely.simplify(polygons, np.minimum(np.sqrt(shapely.area(polygons)) / 100, SIZE / 2000))
    return Sheet("polygons" if drawn.any() else "dots", shapes, centres, km)


def _projection(map: Map) -> Callable[[Floats], Floats]:
    if not map.geographic:
        return lambda coordinates: coordinates
    plane = Plane.under(np.median(map.points, axis=0))
    if (map.points @ plane.origin).min() < _WIDEST * EARTH_RADIUS**2:
        return lambda coordinates: np.radians(coordinates[:, ::-1]) * EARTH_RADIUS
    return plane.project_degrees


def cells(centres: Floats, land: Any = None) -> Any:
    """Each centre's Voronoi cell, cut off at the edge of the land. That follows the centres, unless it is given."""
    sites, site, sharing = np.unique(np.rint(centres / 4) * 4, axis=0, return_inverse=True, return_counts=True)
    land = _land(sites) if land is None else land
    if len(centres) == 1:
        return np.array([land])

    # Areas at one place are set on a tiny ring, so that each gets a wedge of its cell.
    turn = np.empty(len(centres))
    turn[np.argsort(site, kind="stable")] = np.arange(len(centres)) - np.repeat(np.cumsum(sharing) - sharing, sharing)
    angle = 2 * np.pi * turn / sharing[site]
    points = sites[site] + (sharing[site] > 1)[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    diagram = shapely.voronoi_polygons(shapely.multipoints(points), extend_to=land.envelope, ordered=True)
    shapes = shapely.make_valid(shapely.get_parts(diagram))
    shapely.prepare(land)
    coastal = ~shapely.contains(land, shapes)
    shapes[coastal] = shapely.intersection(shapes[coastal], land)
    return shapes


def _land(sites: Floats) -> Any:
    """The triangles between neighbouring sites, with a margin and no holes. No data speak for what lies beyond."""
    if len(sites) == 1:
        return shapely.points(sites[0]).buffer(SIZE / 10)
    tree = KDTree(sites)
    spacing = tree.query(sites, range(2, min(_NEIGHBOURS + 1, len(sites)) + 1))[0].mean(axis=1)
    usual = float(np.median(spacing))
    triangles = shapely.get_parts(shapely.delaunay_triangles(shapely.multipoints(sites)))
    corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)
    longest = np.linalg.norm(np.diff(corners, axis=1), axis=2).max(axis=1)
    local = np.minimum(spacing[tree.query(corners[:, :3])[1]].mean(axis=1), _WIDEST_SPACING * usual)
    joined = shapely.coverage_union_all(triangles[longest <= _LONGEST_SIDE * local])
    margin = min(_MARGIN * usual, SIZE / 8)
    parts = [
        joined.buffer(margin, quad_segs=4),
        shapely.multipoints(sites).difference(joined).buffer(margin, quad_segs=4),
    ]
    return shapely.union_all(shapely.polygons(shapely.get_exterior_ring(shapely.get_parts(shapely.union_all(parts)))))


def paths(shapes: Any) -> list[str]:
    """Holes wind against their shells, so that paths can be joined and filled as one."""
    parts, owners = shapely.get_parts(shapely.orient_polygons(shapes), return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    points = np.rint(shapely.get_coordinates(rings)).astype(int)
    steps, ends = np.diff(points, axis=0).ravel().tolist(), np.cumsum(shapely.get_num_coordinates(rings)).tolist()
    written: list[list[str]] = [[] for _ in shapes]
    for owner, begin, end in zip(owners[part].tolist(), [0, *ends], ends, strict=False):
        moves = " ".join(map(str, steps[2 * begin : 2 * end - 4]))
        written[owner].append(f"M{points[begin, 0]} {points[begin, 1]}l{moves}z")
    return ["".join(each) for each in written]
