"""The distinct zones of a set of chains, laid end to end so that one pass gives every zone's sum."""

from typing import NamedTuple

import numpy as np

from episcan.engine.arrays import Bools, Floats, Ints
from episcan.engine.cylinders.chains import Chains


class Zoning(NamedTuple):
    """Parallel arrays with one entry a step. Zones are numbered in the order that they end.

    Attributes:
        area: The area that the step adds.
        fresh: Whether the step begins a chain.
        kept: Whether a zone ends with the step. One that an earlier chain holds too is not kept.
    """

    area: Ints
    fresh: Bools
    kept: Bools

    @property
    def zones(self) -> int:
        """How many zones there are."""
        return int(np.count_nonzero(self.kept))

    def sums(self, values: Floats) -> Floats:
        """`[zone]` from `values[area]`."""
        from episcan.engine.kernels.sequential import zone_sums

        out = np.empty(self.zones)
        zone_sums(self, np.ascontiguousarray(values, dtype=np.float64), out)
        return out

    def areas(self, zone: int) -> Ints:
        """A zone's areas, centre first."""
        end = int(np.flatnonzero(self.kept)[zone]) + 1
        return self.area[np.flatnonzero(self.fresh[:end])[-1] : end]


def lay_out(chains: Chains) -> Zoning:
    """Zones are told apart by the sum of a random 64-bit number for each area."""
    place = np.arange(chains.members.shape[1])
    inside = place < chains.length[:, None]
    area, fresh = chains.members[inside], np.broadcast_to(place == 0, inside.shape)[inside]
    whole = np.append(fresh[1:] | ~chains.joined[area[1:]], True)[: len(area)]

    marks = np.random.default_rng(0).integers(2**64, size=len(chains.joined), dtype=np.uint64)[area]
    running = np.cumsum(marks)
    identity = running - (running - marks)[fresh][np.cumsum(fresh) - 1]
    kept = np.zeros(len(area), dtype=bool)
    kept[np.flatnonzero(whole)[np.unique(identity[whole], return_index=True)[1]]] = True
    return Zoning(area, fresh, kept)
