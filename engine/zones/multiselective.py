"""Multiselective zones: circles that keep only their strongest areas, so a cluster may have gaps."""

import math

import numpy as np

from episcan.engine.arrays import Floats
from episcan.engine.cylinders import ParetoZones
from episcan.engine.cylinders.limits import limits_on, population
from episcan.engine.cylinders.neighbours import joined, neighbours
from episcan.engine.data import Map
from episcan.engine.errors import InputError
from episcan.engine.settings import Settings
from episcan.engine.zones import Family

MOST_AREAS = 6000  # it keeps 12 bytes for each pair of areas, and needs 16 more to build them


class Selective(Family):
    """A map's neighbour lists."""

    keys = {"regularity": "occupation", "objective": "pareto", "pareto_test": "gumbel"}

    @classmethod
    def check(cls, settings: Settings) -> None:
        """The method has one objective and one regularity."""
        if settings.own("regularity") != "occupation":
            raise InputError(
                f'regularity "{settings.regularity}" is for zones "genetic"; "multiselective" zones may have gaps, '
                'and are measured by "occupation"'
            )
        if settings.own("objective") != "pareto":
            raise InputError('objective "penalized" is for zones "genetic"; "multiselective" always gives a Pareto set')

    @classmethod
    def check_map(cls, map: Map, settings: Settings) -> None:
        """Occupation needs the population between every pair of areas."""
        if len(map) > MOST_AREAS:
            raise InputError(f'zones "multiselective" suits maps of up to {MOST_AREAS:,} areas, not {len(map):,}')

    def __init__(self, map: Map, settings: Settings) -> None:
        self._map, self._settings = map, settings
        self._joined = joined(map.points)
        self._near = neighbours(map.points, len(map), math.inf if settings.max_radius is None else settings.max_radius)

    def zones(self, weight: Floats) -> ParetoZones:
        from episcan.engine.irregular.selective import SelectiveZones
        from episcan.engine.kernels.selective import Circles

        members, people = self._near.members, population(self._map, weight)
        enclosing = np.empty(members.shape)
        np.put_along_axis(enclosing, members, people[members].cumsum(axis=1), axis=1)
        for area in np.flatnonzero(self._joined)[::-1]:  # a circle takes all the areas at one point
            enclosing[:, area - 1] = enclosing[:, area]
        circles = Circles(members, self._near.length, self._joined, people, enclosing)
        return SelectiveZones(circles, limits_on(weight, self._settings))


FAMILY = Selective
