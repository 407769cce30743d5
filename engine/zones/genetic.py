"""Genetic zones: connected areas of any shape, held in check by a measure of regularity."""

import numpy as np

from episcan.engine import sampling
from episcan.engine.arrays import Floats
from episcan.engine.cylinders.limits import limits_on, population
from episcan.engine.data import Map
from episcan.engine.errors import InputError
from episcan.engine.irregular.genetic import GeneticZones
from episcan.engine.irregular.graph import Graph
from episcan.engine.irregular.outlines import Outlines, polygons
from episcan.engine.kernels.pool import DIRECTIONS, Terrain
from episcan.engine.settings import Settings
from episcan.engine.zones import Family

_ROOMY = 50  # on a map of more areas, half the population is too loose a limit for a penalty
MOST_AREAS = 10_000  # the population takes 5/8 of a byte for each pair of areas, on each thread


class Genetic(Family):
    """A map's graph, and its outlines where regularity is compactness."""

    keys = {"regularity": "weighted-connectivity", "objective": "pareto", "pareto_test": "gumbel"}
    follows_adjacency = True

    @classmethod
    def check(cls, settings: Settings) -> None:
        """Refuse what is defined only for zones around a centre."""
        if settings.regularity == "occupation":
            raise InputError(
                'regularity "occupation" is for zones "multiselective"; '
                'with "genetic" use compactness, connectivity or weighted-connectivity'
            )
        if settings.max_radius is not None:
            raise InputError('max_radius needs a centre, which zones "genetic" lack; use max_areas or max_population')
        if settings.objective == "penalized" and settings.pareto_test is not None:
            raise InputError('pareto_test is for objective "pareto"; leave it out with "penalized"')

    @classmethod
    def check_map(cls, map: Map, settings: Settings) -> None:
        """The search follows adjacency, and compactness needs a polygon for every area."""
        Graph.of(map, 'zones "genetic"')
        if len(map) > MOST_AREAS:
            raise InputError(
                f'zones "genetic" suits maps of up to {MOST_AREAS:,} areas, not {len(map):,}; use "flexible"'
            )
        if settings.regularity == "compactness":
            polygons(map)

    def __init__(self, map: Map, settings: Settings) -> None:
        self._map, self._settings = map, settings
        self._graph = Graph.of(map, 'zones "genetic"')
        self._outlines = Outlines.of(map) if settings.own("regularity") == "compactness" else None
        self.warnings = self._graph.warnings(map)
        if settings.objective == "penalized" and settings.max_areas is None and len(map) > _ROOMY:
            self.warnings += (
                'objective "penalized" misses many outbreaks without max_areas, as chance alone builds large zones; '
                "set it to the size of the largest cluster that is plausible",
            )

    def zones(self, weight: Floats) -> GeneticZones:
        settings, graph, outlines = self._settings, self._graph, self._outlines
        weighted = settings.own("regularity") == "weighted-connectivity"
        mass = outlines.surface if outlines else population(self._map, weight) if weighted else np.ones(len(weight))
        terrain = Terrain(
            graph.first.astype(np.uint32),
            graph.neighbour.astype(np.uint32),
            (mass[graph.owner] + mass[graph.neighbour]) / 2,
            mass,
            outlines.support if outlines else np.zeros((0, DIRECTIONS), dtype=np.int32),
            np.array([sampling.key(0, "mark", area) for area in range(len(weight))]).view(np.int64),
            settings.own("objective") == "pareto",
            *limits_on(weight, settings),
        )
        return GeneticZones(terrain, outlines, self._map.points, settings.seed)


FAMILY = Genetic
