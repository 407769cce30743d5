"""A map as SVG paths: its own polygons where it has them, and Voronoi cells where it has none."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import shapely
from scipy.spatial import KDTree

from episcan.engine.arrays import Floats
from episcan.engine.data.maps import EARTH_RADIUS, Map
from episcan.engine.data.plane import Plane

SIZE = 200_000  # units along the longer side: whole numbers keep a city block's shape on a continent
_DOT = SIZE / 400  # the radius of an area with no polygon or cell
_MOST_CELLS = 20_000  # past this, a cell is a few pixels, and a dot shows as much
_NEIGHBOURS = 4  # whose mean distance is a site's spacing, the unit of the next three
_LONGEST_SIDE, _WIDEST_SPACING, _MARGIN = 3.0, 4.0, 0.6
_WIDEST = 0.2  # the cosine of 78°: a map that reaches farther from its middle is drawn in plain degrees

Projection = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Sheet:
    """Shapes on a page whose y runs down.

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
        return _paths(self.shapes)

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
            return _paths(np.array([hull.buffer(_DOT, quad_segs=2)]))[0]
        gap = max(float(np.sqrt(np.median(shapely.area(shapes)))) / 30, 2)
        whole = shapely.union_all(shapes).buffer(gap, join_style="bevel").buffer(-gap, join_style="mitre")
        return _paths(np.array([whole.simplify(max(tolerance, gap / 4))]))[0]


_SHEETS: WeakKeyDictionary[Map, Sheet] = WeakKeyDictionary()


def sheet_of(map: Map) -> Sheet:
    """Built once for each map."""
    if map not in _SHEETS:
        _SHEETS[map] = _lay_out(map)
    return _SHEETS[map]


def _lay_out(map: Map) -> Sheet:
    project = _projection(map)
    centres = project(map.coordinates[:, ::-1] if map.geographic else map.coordinates)
    given = np.array([shape and shapely.geometry.shape(shape) for shape in map.shapes or [None] * len(map)], object)
    drawn = np.isin(shapely.get_dimensions(given), 2) & ~shapely.is_empty(given)
    given[drawn] = shapely.transform(given[drawn], project)

    corners = np.concatenate([centres, shapely.bounds(given[drawn]).reshape(-1, 2)])
    low, scale = corners.min(axis=0), SIZE / (np.ptp(corners, axis=0).max() or 1.0)

    def place(flat: Floats) -> Floats:
        placed: Floats = (flat - low) * [scale, -scale]
        return placed

    centres, km = place(centres), float(1 / scale) if map.geographic else None
    if not drawn.any() and len(map) <= _MOST_CELLS:
        return Sheet("cells", _cells(centres), centres, km)
    shapes = shapely.buffer(shapely.points(centres), _DOT, quad_segs=3 if drawn.any() else 1)
    polygons = shapely.make_valid(shapely.transform(given[drawn], place), method="structure")
    shapes[drawn] = shapely.simplify(polygons, np.minimum(np.sqrt(shapely.area(polygons)) / 100, SIZE / 2000))
    return Sheet("polygons" if drawn.any() else "dots", shapes, centres, km)


def _projection(map: Map) -> Projection:
    """From x and y, or longitude and latitude, to a plane whose north is up where most areas are."""
    if not map.geographic:
        return lambda points: points
    middle = np.median(map.points, axis=0)
    lat, lon = np.degrees([np.arctan2(middle[2], np.hypot(*middle[:2])), np.arctan2(middle[1], middle[0])])
    plane = Plane.of(Map([""], np.array([[lat, lon]]), geographic=True))
    if (map.points @ plane.origin).min() < _WIDEST * EARTH_RADIUS**2:
        return lambda points: np.radians(points) * EARTH_RADIUS

    def project(points: Floats) -> Floats:
        lon, lat = np.radians(points).T
        unit = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        return plane.project(EARTH_RADIUS * unit)

    return project


def _cells(centres: Floats) -> Any:
    """Each centre's Voronoi cell, cut off at the edge of the land."""
    sites, site, sharing = np.unique(np.rint(centres / 4) * 4, axis=0, return_inverse=True, return_counts=True)
    land = _land(sites)
    if len(centres) == 1:
        return np.array([land])

    # Areas at one place are set on a tiny ring, so that each gets a wedge of its cell.
    turn = np.empty(len(centres))
    turn[np.argsort(site, kind="stable")] = np.arange(len(centres)) - np.repeat(np.cumsum(sharing) - sharing, sharing)
    angle = 2 * np.pi * turn / sharing[site]
    points = sites[site] + (sharing[site] > 1)[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    diagram = shapely.voronoi_polygons(shapely.multipoints(points), extend_to=land.envelope, ordered=True)
    cells = shapely.make_valid(shapely.get_parts(diagram))
    shapely.prepare(land)
    coastal = ~shapely.contains(land, cells)
    cells[coastal] = shapely.intersection(cells[coastal], land)
    return cells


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


def _paths(shapes: Any) -> list[str]:
    """Holes wind against their shells, so that paths can be joined and filled as one."""
    parts, owners = shapely.get_parts(shapely.orient_polygons(shapes), return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    points = np.rint(shapely.get_coordinates(rings)).astype(int)
    steps, ends = np.diff(points, axis=0).ravel().tolist(), np.cumsum(shapely.get_num_coordinates(rings)).tolist()
    paths: list[list[str]] = [[] for _ in shapes]
    for owner, begin, end in zip(owners[part].tolist(), [0, *ends], ends, strict=False):
        paths[owner].append(
            f"M{points[begin, 0]} {points[begin, 1]}l{' '.join(map(str, steps[2 * begin : 2 * end - 4]))}z"
        )
    return ["".join(each) for each in paths]
