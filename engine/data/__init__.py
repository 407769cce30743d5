"""What an analysis is given: maps, periods, populations and counts."""

from episcan.engine.data.census import Census, Stratum
from episcan.engine.data.counts import MAX_CASES, Counts
from episcan.engine.data.maps import EARTH_RADIUS, Map, chord_of, on_the_ground
from episcan.engine.data.periods import Period
from episcan.engine.data.sources import Sources

__all__ = [
    "EARTH_RADIUS",
    "MAX_CASES",
    "Census",
    "Counts",
    "Map",
    "Period",
    "Sources",
    "Stratum",
    "chord_of",
    "on_the_ground",
]
