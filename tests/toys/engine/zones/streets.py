"""A toy zone family: runs of areas that have the same y, from west to east."""

import numpy as np

from episcan.engine.cylinders.chains import ChainZones
from episcan.engine.cylinders.limits import limits_on
from episcan.engine.errors import InputError
from episcan.engine.kernels.records import Chains
from episcan.engine.zones import Family


class Streets(Family):
    @classmethod
    def check_map(cls, map, settings):
        if map.geographic:
            raise InputError('zones "streets" need x and y')

    def __init__(self, map, settings):
        (x, y), areas = map.coordinates.T, len(map)
        ahead = (y == y[:, None]) & (x >= x[:, None])
        members = np.argsort(np.where(ahead, x, np.inf), axis=1).astype(np.int32)
        self._chains = Chains(members, ahead.sum(axis=1), np.zeros(areas, dtype=bool), np.ones(areas))
        self._settings = settings

    def zones(self, weight):
        limits = limits_on(weight, self._settings)
        chains = self._chains.limited(limits.weight, limits.most_weight)
        return ChainZones(chains, np.arange(len(weight)), limits.least_cases)


FAMILY = Streets
