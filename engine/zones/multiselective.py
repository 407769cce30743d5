"""Multiselective zones: circles that keep only their strongest areas, so a cluster may have gaps."""

from __future__ import annotations

from typing import TYPE_CHECKING

from episcan.engine.errors import InputError

if TYPE_CHECKING:
    from episcan.engine.data.maps import Map
    from episcan.engine.irregular.selective import Selective
    from episcan.engine.settings import Settings

KEYS = {"regularity": "occupation", "objective": "pareto", "pareto_test": "gumbel"}
MOST_AREAS = 6000  # it keeps 12 bytes for each pair of areas, and needs 16 more to build them


def check(settings: Settings) -> None:
    """The method has one objective and one regularity."""
    if settings.own("regularity") != "occupation":
        raise InputError(
            f'regularity "{settings.regularity}" is for zones "genetic"; "multiselective" zones may have gaps, '
            'and are measured by "occupation"'
        )
    if settings.own("objective") != "pareto":
        raise InputError('objective "penalized" is for zones "genetic"; "multiselective" always gives a Pareto set')


def check_map(map: Map, settings: Settings) -> None:
    """Occupation needs the population between every pair of areas."""
    if len(map) > MOST_AREAS:
        raise InputError(f'zones "multiselective" suits maps of up to {MOST_AREAS:,} areas, not {len(map):,}')


def build(map: Map, settings: Settings) -> Selective:
    from episcan.engine.irregular.selective import Selective

    return Selective(map, settings)
