"""Sets of circles on a map, and the cases that they hold."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from episcan.engine.arrays import Floats, Ints
from episcan.engine.classical.totals import SLACK
from episcan.engine.cylinders.neighbours import neighbours
from episcan.engine.data import Map, chord_of
from episcan.engine.data.plane import Plane
from episcan.engine.errors import InputError

GRID_STEPS = 5
"""GAM's centres lie a fifth of the radius apart, so that its circles overlap closely."""

_MOST_MEMBERS = 60_000_000  # over all circles: about 1 GB while they are built
_TOO_LARGE = "the circles hold too many areas to keep in memory; make them smaller with k or radii"
_AT_ONCE = 2048


@dataclass(frozen=True, eq=False)
class CircleSet:
    """Each circle holds every area up to its radius, that distance included.

    Attributes:
        centres: `[circle, 3]`, as in `Map.points`.
        chord: `[circle]`: the radius as a straight line. A negative one holds nothing.
    """

    map: Map
    centres: Floats
    chord: Floats

    def __len__(self) -> int:
        return len(self.chord)

    @cached_property
    def holds(self) -> "scipy.sparse.csr_array":
        """`[circle, area]`: 1 for each member."""
        tree, reach = scipy.spatial.KDTree(self.map.points), np.maximum(self.chord, 0) * (1 + SLACK)
        sizes = tree.query_ball_point(self.centres, reach, return_length=True) * (self.chord >= 0)
        if sizes.sum() > _MOST_MEMBERS:
            raise InputError(_TOO_LARGE)
        filled, members = np.flatnonzero(sizes), [np.zeros(0, dtype=np.int32)]
        for first in range(0, len(filled), _AT_ONCE):
            part = filled[first : first + _AT_ONCE]
            members.append(np.concatenate(tree.query_ball_point(self.centres[part], reach[part])).astype(np.int32))
        parts = (np.ones(sizes.sum()), np.concatenate(members), np.concatenate([[0], np.cumsum(sizes)]))
        return scipy.sparse.csr_array(parts, shape=(len(self), len(self.map)))

    def sums(self, values: Floats) -> Floats:
        """`[..., circle]` from `[area]` or `[data set, area]`."""
        return np.asarray((self.holds @ values.T).T)

    def members(self, circle: int) -> tuple[Ints, Floats]:
        """A circle's areas, nearest first, and their chords from its centre."""
        areas = self.holds.indices[self.holds.indptr[circle] : self.holds.indptr[circle + 1]]
        chords = np.linalg.norm(self.map.points[areas] - self.centres[circle], axis=1)
        order = np.argsort(chords, kind="stable")
        return areas[order], chords[order]


def reaching(map: Map, weight: Floats, target: float) -> Floats:
    """`[area]`: the chord of the smallest circle there whose weight reaches the target. Infinite if none does."""
    chord = np.full(len(map), np.inf)
    depth = int(2 * len(map) * target / weight.sum()) + 16
    while weight.sum() > target - SLACK and len(pending := np.flatnonzero(np.isinf(chord))):
        if len(map) * min(depth, len(map)) > 4 * _MOST_MEMBERS:
            raise InputError(_TOO_LARGE)
        near = neighbours(map.points, depth).members
        for first in range(0, len(pending), _AT_ONCE):
            centres = pending[first : first + _AT_ONCE]
            enough = np.cumsum(weight[near[centres]], axis=1) >= target - SLACK
            enough[:, -1] |= depth >= len(map)
            centres, place = centres[enough[:, -1]], enough[enough[:, -1]].argmax(axis=1)
            chord[centres] = np.linalg.norm(map.points[near[centres, place]] - map.points[centres], axis=1)
        depth *= 2
    return chord


def usual_gap(map: Map) -> float:
    """The median distance from an area to the nearest other place, to one significant figure."""
    places = np.unique(map.points, axis=0)
    if len(places) < 2:
        return 1.0
    return float(f"{np.median(scipy.spatial.KDTree(places).query(places, [2])[0]):.0e}")


def grid(map: Map, radius: float) -> tuple[Floats, Floats]:
    """The nodes of a square grid that lie within `radius` of some area, as coordinates and as `Map.points`."""
    plane, step = Plane.of(map), radius / GRID_STEPS
    flat = plane.project(map.points)
    if np.abs(flat).max() / step > 2**29:
        raise InputError(f"a radius of {radius:g} is too small for this map; radii are in km or the map's own unit")
    # Each node is one integer, so that those near several areas are easily merged.
    span = int(GRID_STEPS * plane.stretch(flat).max() * 1.05) + 2
    nodes: Ints = np.unique(np.rint(flat / step).astype(np.int64) @ [2**31, 1])
    for stride in (2**31, 1):
        nodes = np.unique(nodes[:, None] + stride * np.arange(-span, span + 1))
    column = (nodes + 2**30) >> 31
    coordinates = plane.coordinates(np.column_stack([column, nodes - (column << 31)]) * step)
    points = Map([str(node) for node in range(len(nodes))], coordinates, map.geographic).points
    near = scipy.spatial.KDTree(map.points).query(points)[0] <= chord_of(map, radius) * (1 + SLACK)
    return coordinates[near], points[near]
