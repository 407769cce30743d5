"""What a zone may hold, and what counts as its population."""

import numpy as np

from episcan.engine.arrays import Floats
from episcan.engine.data import Map
from episcan.engine.kernels.records import Limits, summable
from episcan.engine.settings import Settings

INCLUSIVE = 1 + 1e-12  # a zone of exactly `max_population` must not be lost to rounding


def population(map: Map, weight: Floats) -> Floats:
    """What regularity counts: the map's population, or else the model's weight. No area has none at all."""
    people = weight if map.population is None else map.population
    total = float(people.sum()) or 1.0
    return summable(np.maximum(people, total * 1e-15), total, bits=42)


def limits_on(weight: Floats, settings: Settings) -> Limits:
    """The limits that the settings put on a model's weight."""
    weight = summable(weight, weight.sum())
    most = float(settings.max_population * weight.sum() * INCLUSIVE)
    return Limits(weight, most, min(settings.max_areas or len(weight), len(weight)), settings.min_cases)
