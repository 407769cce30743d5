"""Flexible zones: every connected subset, centre included, of a centre's `max_areas` nearest areas.

Tango and Takahashi (2005), "A flexibly shaped spatial scan statistic for detecting clusters".
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from episcan.engine.arrays import Floats
from episcan.engine.cylinders import Cylinder
from episcan.engine.cylinders.chains import ChainZones
from episcan.engine.cylinders.limits import limits_on
from episcan.engine.cylinders.neighbours import near_order, neighbours
from episcan.engine.data import Map
from episcan.engine.errors import InputError
from episcan.engine.irregular.graph import Graph
from episcan.engine.kernels.records import Chains
from episcan.engine.settings import Settings
from episcan.engine.study.batch import Batch, Windows
from episcan.engine.zones import Family

_MOST_AREAS = 20
_MOST_ENTRIES = 200_000_000  # 0.8 GB of chains, and as much again while they are gathered


class Subsets(Family):
    """A map's connected subsets, as chains."""

    keys = {"max_areas": 10}
    follows_adjacency = True

    @classmethod
    def check(cls, settings: Settings) -> None:
        """Each further area doubles the zones."""
        if settings.own("max_areas") > _MOST_AREAS:
            raise InputError(
                f'max_areas is {settings.max_areas}, and each area doubles the work of zones "flexible"; '
                f'use at most {_MOST_AREAS}, or zones "genetic"'
            )

    @classmethod
    def check_map(cls, map: Map, settings: Settings) -> None:
        """Connected means by adjacency."""
        Graph.of(map, 'zones "flexible"')

    def __init__(self, map: Map, settings: Settings) -> None:
        from episcan.engine.kernels.subsets import cover

        self._settings, self._graph = settings, Graph.of(map, 'zones "flexible"')
        self.warnings = self._graph.warnings(map)
        most = min(settings.own("max_areas"), len(map))
        near = neighbours(map.points, most + 64, math.inf if settings.max_radius is None else settings.max_radius)
        state, places = np.zeros(1 << most, dtype=np.int8), np.zeros((1 << most - 1, most), dtype=np.int8)
        length, entries = np.zeros(len(places), dtype=np.int64), 0
        members, lengths = [], []
        for centre in near_order(map.points).tolist():
            others = near.members[centre, : near.length[centre]].tolist()
            listed = [centre, *(area for area in others if area != centre)][:most]
            around = (self._graph.around([area], 1) for area in listed)
            touches = [sum(1 << place for place, other in enumerate(listed) if other in each) for each in around]
            count = cover(np.array(touches), state, places, length)
            if (entries := entries + count * most) > _MOST_ENTRIES:
                raise InputError(f'zones "flexible" of up to {most} areas need too much memory here; lower max_areas')
            members.append(np.array(listed, dtype=np.int32).take(places[:count], mode="clip"))
            lengths.append(length[:count].copy())
        table = np.concatenate(members)
        self._chains = Chains(table, np.concatenate(lengths), np.zeros(len(map), dtype=bool), np.ones(len(table)))

    def zones(self, weight: Floats) -> "FlexibleZones":
        limits = limits_on(weight, self._settings)
        chains = self._chains.limited(limits.weight, limits.most_weight)
        order = np.arange(len(chains.length))
        return FlexibleZones(chains, order, limits.least_cases, self._settings.threads, graph=self._graph)


@dataclass(frozen=True, eq=False)
class FlexibleZones(ChainZones):
    """Their regularity is their connectivity, which is reported and not penalised."""

    graph: Graph = field(kw_only=True)

    def candidates(self, observed: Batch, windows: Windows) -> Iterator[Cylinder]:
        """The strongest cylinder, then the strongest without its areas, and so on."""
        zones: ChainZones = self
        while best := next(ChainZones.candidates(zones, observed, windows), None):
            yield replace(best, regularity=self.graph.connectivity(best.areas))
            zones = zones.without(np.isin(np.arange(len(self.chains.joined)), best.areas))


FAMILY = Subsets
