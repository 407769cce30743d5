"""Each area's neighbours, nearest first."""

from dataclasses import dataclass

import numpy as np

from episcan.engine.arrays import Bools, Floats, Ints
from episcan.engine.errors import InputError
from episcan.engine.replicates import share_out

MOST_ENTRIES = 900_000_000
"""The largest table of neighbours: 3.6 GB. It also keeps a chain under the 16-bit kernel's 32,767 areas."""

_ROWS_AT_ONCE = 128


@dataclass(frozen=True, eq=False)
class Neighbours:
    """Lists in order of distance, and of position among equals.

    Attributes:
        members: `[centre, place]`.
        length: `[centre]`: how many members are within the radius and sure of their place.
        cut_short: `[centre]`: whether a deeper table could give a longer list.
    """

    members: Ints
    length: Ints
    cut_short: Bools


def neighbours(points: Floats, depth: int, radius: float = np.inf, threads: int | None = 1) -> Neighbours:
    """The `depth` nearest of `points[area, 3]` to each. Short lists on a large map need no all-pairs table."""
    from episcan.engine.kernels import nearest

    areas = len(points)
    depth = min(depth, areas)
    if areas * depth > MOST_ENTRIES:
        raise InputError(
            f"zones of up to {depth:,} areas around {areas:,} centres need too much memory; set max_areas or max_radius"
        )
    near = Neighbours(np.empty((areas, depth), np.int32), np.empty(areas, np.int64), np.empty(areas, bool))
    tree = None
    if depth < areas:
        from scipy.spatial import KDTree

        tree = KDTree(points)

    def fill(first: int) -> None:
        rows = slice(first, first + _ROWS_AT_ONCE)
        members = near.members[rows]
        members[:] = tree.query(points[rows], range(1, depth + 1))[1] if tree else _sorted(points, first, len(members))
        nearest.finish(points, first, members, radius, near.length[rows], near.cut_short[rows])

    share_out(fill, range(0, areas, _ROWS_AT_ONCE), threads)
    return near


def _sorted(points: Floats, first: int, centres: int) -> Ints:
    """All areas by their distance from some centres, nearly in order.

    numpy sorts plain integers several times faster than it sorts indices, so each distance carries its area in its
    lowest bits. `finish` mends the order where that loses a difference.
    """
    from episcan.engine.kernels import nearest

    low_bits, squared = (1 << len(points).bit_length()) - 1, np.empty((centres, len(points)))
    nearest.squared_distances(points, first, squared)
    keys = squared.view(np.int64)
    keys &= ~low_bits
    keys |= np.arange(len(points))
    keys.sort(axis=1)
    keys &= low_bits
    return keys


def joined(points: Floats) -> Bools:
    """`[area]`: true for one at the same point as the area before it, as `Chains.joined` takes it."""
    return np.concatenate([[False], (points[1:] == points[:-1]).all(axis=1)])


def near_order(points: Floats) -> Ints:
    """Positions along a path that mostly steps between near points: the leaves of a k-d tree."""
    order = np.arange(len(points))
    parts = [order]
    while parts:
        if len(part := parts.pop()) > 16:
            spread = points[part]
            part[:] = part[np.argsort(spread[:, np.ptp(spread, axis=0).argmax()], kind="stable")]
            parts += [part[: len(part) // 2], part[len(part) // 2 :]]
    return order
