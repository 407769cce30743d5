"""Genetic zones: connected areas of any shape, held in check by a measure of regularity."""

from __future__ import annotations

from typing import TYPE_CHECKING

from episcan.engine.errors import InputError
from episcan.engine.irregular.graph import Graph

if TYPE_CHECKING:
    from episcan.engine.data.maps import Map
    from episcan.engine.irregular.genetic import Genetic
    from episcan.engine.settings import Settings

KEYS = {"regularity": "weighted-connectivity", "objective": "pareto", "pareto_test": "gumbel"}
MOST_AREAS = 10_000  # the population takes 5/8 of a byte for each pair of areas, on each thread


def check(settings: Settings) -> None:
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


def check_map(map: Map, settings: Settings) -> None:
    """The search follows adjacency, and compactness needs a polygon for every area."""
    Graph.of(map, 'zones "genetic"')
    if len(map) > MOST_AREAS:
        raise InputError(f'zones "genetic" suits maps of up to {MOST_AREAS:,} areas, not {len(map):,}; use "flexible"')
    if settings.regularity == "compactness":
        from episcan.engine.irregular.outlines import polygons

        polygons(map)


def build(map: Map, settings: Settings) -> Genetic:
    from episcan.engine.irregular.genetic import Genetic

    return Genetic(map, settings)
