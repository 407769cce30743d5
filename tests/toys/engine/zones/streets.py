"""A toy zone family: runs of areas that have the same y, from west to east."""

import numpy as np

from episcan.engine.arrays import Floats
from episcan.engine.cylinders.chains import ChainZones
from episcan.engine.cylinders.limits import limits_on
from episcan.engine.data import Map
from episcan.engine.errors import InputError
from episcan.engine.kernels.records import Chains
from episcan.engine.settings import Settings
from episcan.engine.zones import Family


class Streets(Family):
    @classmethod
    def check_map(cls, map: Map, settings: Settings) -> None:
        if map.geographic:
            raise InputError('zones "streets" need x and y')

    def __init__(self, map: Map, settings: Settings) -> None:
        (x, y), areas = map.coordinates.T, len(map)
        radius = np.inf if settings.max_radius is None else settings.max_radius
        ahead = (y == y[:, None]) & (x >= x[:, None]) & (x <= x[:, None] + radius)
        members = np.argsort(np.where(ahead, x, np.inf), axis=1).astype(np.int32)
        length = np.minimum(ahead.sum(axis=1), settings.max_areas or areas)
        self._chains = Chains(members, length, np.zeros(areas, dtype=bool), np.ones(areas))
        self._settings = settings

    def zones(self, weight: Floats) -> ChainZones:
        limits = limits_on(weight, self._settings)
        chains = self._chains.limited(limits.weight, limits.most_weight)
        return ChainZones(chains, np.arange(len(weight)), limits.least_cases)


FAMILY = Streets
