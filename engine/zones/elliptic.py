"""Elliptic zones: a centre and its nearest areas, with distance stretched along one axis.

Kulldorff, Huang, Pickle and Duczmal (2006), "An elliptic spatial scan statistic".
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from episcan.engine.arrays import Bools, Floats
from episcan.engine.cylinders import Cylinder
from episcan.engine.cylinders.chains import ChainZones
from episcan.engine.cylinders.limits import limits_on
from episcan.engine.cylinders.neighbours import joined, near_order, neighbours
from episcan.engine.data import Map
from episcan.engine.data.plane import Plane
from episcan.engine.errors import InputError
from episcan.engine.kernels.records import Chains
from episcan.engine.settings import Settings
from episcan.engine.study.batch import Batch, Windows
from episcan.engine.zones import Family

SHAPES = {1: 1, 1.5: 4, 2: 6, 3: 9, 4: 12, 5: 15}
"""The long axis over the short one, and the number of angles at which it is tried."""

ELLIPSES = [(shape, math.pi * turn / turns) for shape, turns in SHAPES.items() for turn in range(turns)]
"""The long axis over the short one, and the long axis's angle from east."""

_MOST_ENTRIES = 400_000_000  # 1.6 GB of neighbour lists
_SMALL_MAP = 512  # up to this many areas, the lists are whole from the start
_FIRST_DEPTH = 64


def roundness(shape: float) -> float:
    """1 for a circle, and less for a longer ellipse. The penalty on the LLR is a power of it."""
    return 4 * shape / (shape + 1) ** 2


_ROUNDNESS = np.array([roundness(shape) for shape, _ in ELLIPSES])


def _refuse_too_deep(areas: int, depth: int) -> None:
    if len(ELLIPSES) * areas * depth > _MOST_ENTRIES:
        raise InputError(
            f"ellipses of up to {depth:,} areas around {areas:,} centres need too much memory; "
            "set max_areas or max_radius"
        )


class Ellipses(Family):
    """Neighbour lists for each ellipse in turn, as deep as the weights have needed so far."""

    keys = {"ellipse_penalty": 0.0}

    @classmethod
    def check_map(cls, map: Map, settings: Settings) -> None:
        """Without a radius, the lists' depth can be told beforehand."""
        if settings.max_radius is None:
            _refuse_too_deep(len(map), min(settings.max_areas or len(map), int(settings.max_population * len(map))))

    def __init__(self, map: Map, settings: Settings) -> None:
        self._settings = settings
        self._flat = Plane.of(map).project(map.points) if map.geographic else map.coordinates
        self._joined = joined(map.points)
        centres = near_order(map.points)
        self._order = (centres[~self._joined[centres], None] + len(map) * np.arange(len(ELLIPSES))).ravel()
        self._lists = self._list(len(map) if len(map) <= _SMALL_MAP else (settings.max_areas or _FIRST_DEPTH) + 8)

    def _list(self, depth: int) -> tuple[Chains, Bools]:
        """The chains, and which of them a deeper table could lengthen."""
        settings, (x, y), areas = self._settings, self._flat.T, len(self._flat)
        depth, radius = min(depth, areas), math.inf if settings.max_radius is None else settings.max_radius
        members = np.empty((len(ELLIPSES), areas, depth), dtype=np.int32)
        length, cut_short = np.empty(members.shape[:2], dtype=np.int64), np.empty(members.shape[:2], dtype=bool)
        for number, (shape, angle) in enumerate(ELLIPSES):
            cos, sin = math.cos(angle), math.sin(angle)
            # The short axis is stretched, so `max_radius` bounds the long one.
            points = np.column_stack([x * cos + y * sin, (y * cos - x * sin) * shape, np.zeros(areas)])
            near = neighbours(points, depth, radius, settings.threads)
            members[number], length[number] = near.members, np.where(self._joined, 0, near.length)
            cut_short[number] = near.cut_short & ~self._joined & (near.length < (settings.max_areas or areas))
        penalty = np.repeat(_ROUNDNESS ** settings.own("ellipse_penalty"), areas)
        return Chains(members.reshape(-1, depth), length.ravel(), self._joined, penalty), cut_short.ravel()

    def zones(self, weight: Floats) -> "EllipticZones":
        limits = limits_on(weight, self._settings)
        while True:
            listed, cut_short = self._lists
            chains = listed.limited(np.ones(len(weight)), float(limits.most_areas))
            chains = chains.limited(limits.weight, limits.most_weight)
            if not (cut_short & (chains.length == listed.length)).any():
                return EllipticZones(chains, self._order, limits.least_cases, self._settings.threads)
            depth = listed.members.shape[1]
            _refuse_too_deep(len(weight), depth + 1)
            self._lists = self._list(min(2 * depth, _MOST_ENTRIES // len(listed.length)))


@dataclass(frozen=True, eq=False)
class EllipticZones(ChainZones):
    """Chain `ellipse × areas + centre` is one ellipse around one centre."""

    def candidates(self, observed: Batch, windows: Windows) -> Iterator[Cylinder]:
        """Each centre's strongest cylinder that overlaps no stronger one, with the roundest ellipse that gives it."""
        taken, tried = np.zeros((2, len(self.chains.joined)), dtype=bool)
        for cylinder in super().candidates(observed, windows):
            first, tried[cylinder.center] = not tried[cylinder.center], True
            if first and not taken[cylinder.areas].any():
                taken[cylinder.areas] = True
                yield replace(cylinder, regularity=self._roundness(cylinder))

    def _roundness(self, cylinder: Cylinder) -> float:
        members, size = self.chains.members, len(cylinder.areas)
        rows = np.flatnonzero((members[:, 0] == cylinder.center) & (self.chains.length >= size))
        same = np.isin(members[rows, :size], cylinder.areas).all(axis=1)
        return float(_ROUNDNESS[rows[same] // len(self.chains.joined)].max())


FAMILY = Ellipses
