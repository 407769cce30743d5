"""Zone families: the shapes that a cluster may take.

A family is the module of its name in this package, whose `FAMILY` is a subclass of `Family`. Importing it must not
start numba.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

from episcan.engine.arrays import Floats
from episcan.engine.cylinders import ParetoZones, Zones
from episcan.engine.data import Map
from episcan.engine.plugins import Plugins
from episcan.engine.settings import Settings


class Family(ABC):
    """What is worth building once for a map, which is the ordered one."""

    keys: ClassVar[Mapping[str, Any]] = {}
    """Its defaults for the settings that only some families take, or that it needs."""
    follows_adjacency: ClassVar[bool] = False
    """Whether its zones change with the areas that count as neighbours."""
    quick: ClassVar[bool] = False
    """Whether an analysis that has not yet run may queue with the quick ones."""

    warnings: tuple[str, ...] = ()

    @abstractmethod
    def __init__(self, map: Map, settings: Settings) -> None:
        """Both checks below have passed."""

    @abstractmethod
    def zones(self, weight: Floats) -> Zones | ParetoZones:
        """The zones within `max_population` of the weight, `max_areas` and `max_radius`, unless `check` refuses one.

        `ChainZones` scores any zones that grow area by area. With `objective = "pareto"`, give `ParetoZones`.
        """

    @classmethod
    def check(cls, settings: Settings) -> None:
        """Raise `InputError` for settings that do not suit it."""

    @classmethod
    def check_map(cls, map: Map, settings: Settings) -> None:
        """Raise `InputError` for a map that lacks what it needs, or is too large."""


def load(name: str) -> type[Family]:
    """The family of that name."""
    family: type[Family] = Plugins(__name__)[name].FAMILY
    return family
