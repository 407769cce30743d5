"""People as points, and the addresses that they share."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from episcan.engine.arrays import Bools, Floats, Ints
from episcan.engine.data import Map
from episcan.engine.data.per_area import beside, coordinates_of
from episcan.engine.data.plane import Plane
from episcan.engine.errors import InputError, listing


@dataclass(frozen=True, eq=False)
class Addresses:
    """The distinct places, in an order that does not depend on the file's.

    Attributes:
        map: One area an address, under the name of its first point.
        of_point: `[point]`: each point's address.
        cases: `[address]`.
        people: `[address]`: cases plus controls.
    """

    map: Map
    of_point: Ints
    cases: Ints
    people: Ints

    @cached_property
    def flat(self) -> Floats:
        """`[address, 2]` on the map's plane."""
        return Plane.of(self.map).project(self.map.points)


@dataclass(frozen=True, eq=False)
class Points:
    """One point a person. Any number may share an address.

    Attributes:
        coordinates: `[point, 2]`: x and y, or latitude and longitude in degrees when `geographic`.
        case: `[point]`: true or 1 for a case, false or 0 for a control.
        names: What results call the points. They default to "1", "2" and so on.
    """

    coordinates: Floats
    case: Bools
    geographic: bool = False
    names: Sequence[str] = ()

    def __post_init__(self) -> None:
        for name in ("case", "names"):
            if (rows := beside(getattr(self, name), self.coordinates, name)) is not None:
                object.__setattr__(self, name, rows)
        object.__setattr__(self, "coordinates", coordinates_of(self.coordinates, self.geographic))
        case, coordinates = np.asarray(self.case), np.asarray(self.coordinates, dtype=np.float64)
        if case.ndim != 1 or not np.isin(case, (0, 1)).all():
            raise InputError("case must hold one value a point: 1 for a case, or 0 for a control")
        if coordinates.shape != (len(case), 2):
            raise InputError(f"coordinates have shape {coordinates.shape}; {len(case)} points need ({len(case)}, 2)")
        names = tuple(map(str, self.names if len(self.names) else range(1, len(case) + 1)))
        if len(names) != len(case):
            raise InputError(f"there are {len(case)} points, but names for {len(names)}")
        if repeated := [name for name, times in Counter(names).items() if times > 1]:
            raise InputError(f"more than one point is named {listing(repeated)}")
        if len(lost := np.flatnonzero(~np.isfinite(coordinates).all(axis=1))):
            raise InputError(f"point {listing(names[i] for i in lost.tolist())} has no coordinates")
        if not case.any():
            raise InputError(f"none of the {len(case):,} points is a case, so there is no cluster to look for")
        if case.all():
            raise InputError(
                f"all {len(case):,} points are cases; add controls (case = 0), which show where the people at risk live"
            )
        for name, value in (("coordinates", coordinates), ("case", case.astype(bool)), ("names", names)):
            object.__setattr__(self, name, value)

    def __len__(self) -> int:
        return len(self.case)

    @cached_property
    def addresses(self) -> Addresses:
        """The points, grouped by their exact coordinates."""
        places, first, place = np.unique(self.coordinates + 0.0, axis=0, return_index=True, return_inverse=True)
        unordered = Map([self.names[i] for i in first.tolist()], places, self.geographic)
        address = np.argsort(unordered.order)[place.ravel()]
        cases = np.bincount(address[self.case], minlength=len(places))
        return Addresses(unordered.ordered, address, cases, np.bincount(address))
