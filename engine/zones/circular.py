"""Circular zones: a centre and its nearest areas."""

import math

import numpy as np

from episcan.engine.arrays import Floats, Ints
from episcan.engine.cylinders.chains import ChainZones
from episcan.engine.cylinders.limits import INCLUSIVE
from episcan.engine.cylinders.neighbours import Neighbours, joined, near_order, neighbours
from episcan.engine.data import Map
from episcan.engine.kernels.records import Chains
from episcan.engine.settings import Settings
from episcan.engine.zones import Family

_SMALL_MAP = 4096  # up to this many areas, sorting all pairs beats a tree
_FIRST_DEPTH = 128


class Circles(Family):
    """A map's neighbour lists. On a large map they are as deep as the weights have needed so far."""

    quick = True

    def __init__(self, map: Map, settings: Settings) -> None:
        self._points, self._settings = map.points, settings
        self._joined = joined(map.points)
        self._radius = math.inf if settings.max_radius is None else settings.max_radius
        self._most_areas = settings.max_areas or len(map)
        centres = near_order(map.points)
        self._order = centres[~self._joined[centres]]  # areas at one point have the same circles
        self._winners: dict[tuple[range, bool], Ints] = {}
        self._near = self._list(len(map) if len(map) <= _SMALL_MAP else (settings.max_areas or _FIRST_DEPTH) + 8)

    def _list(self, depth: int) -> Neighbours:
        return neighbours(self._points, depth, self._radius, self._settings.threads)

    def zones(self, weight: Floats) -> ChainZones:
        most = self._settings.max_population * weight.sum() * INCLUSIVE
        while True:
            near = self._near
            chains = Chains(near.members, np.where(self._joined, 0, near.length), self._joined, np.ones(len(weight)))
            if self._settings.max_areas:
                chains = chains.limited(np.ones(len(weight)), float(self._settings.max_areas))
            chains = chains.limited(weight, most)
            could_grow = near.cut_short & ~self._joined & (near.length < self._most_areas)
            if not (could_grow & (chains.length == near.length)).any():
                return ChainZones(chains, self._order, self._settings.min_cases, self._settings.threads, self._winners)
            self._near = self._list(2 * near.members.shape[1])


FAMILY = Circles
