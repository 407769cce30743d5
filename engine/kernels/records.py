"""The records and constants that kernels share with the code above them. Importing them does not start numba."""

from typing import NamedTuple

import numpy as np

from episcan.engine.arrays import Bools, Floats, Ints

TIE = 1e-9
"""LLRs this close are equal, and a cylinder needs more than this to be a cluster."""

LANES = 128
"""The most data sets in a batch. Each takes one lane of the kernel's vectors."""

CASES, EXPECTED, PEOPLE = range(3)


class Arrays(NamedTuple):
    """A batch and its windows with nothing optional. Without controls, `everyone` and `odds` are infinite.

    `weighted` and `people` are empty where the batch has none.
    """

    cases: Ints
    weighted: Floats
    expected: Floats
    people: Floats
    everyone: float
    odds: Floats
    totals: Floats
    begin: Ints
    end: Ints


class Chains(NamedTuple):
    """Chain i's zones are the first 1, 2, ... `length[i]` areas of `members[i]`.

    Attributes:
        members: `[chain, place]`, 32-bit. The first is the centre.
        joined: `[area]`: true for an area at the same point as the one before it, so no zone ends between them.
        penalty: `[chain]`: a factor of at most 1 on the LLR.
    """

    members: Ints
    length: Ints
    joined: Bools
    penalty: Floats

    def limited(self, weight: Floats, most: float) -> "Chains":
        """The zones whose weight is at most `most`."""
        from episcan.engine.kernels import nearest

        return self._replace(length=nearest.fitting(self.members, self.length, self.joined, weight, most))


class Limits(NamedTuple):
    """What a cluster may hold. An area that no zone may hold weighs more than `most_weight`."""

    weight: Floats
    most_weight: float
    most_areas: int
    least_cases: int

    def without(self, areas: Bools) -> "Limits":
        """The same, with the marked areas barred."""
        return self._replace(weight=np.where(areas, np.inf, self.weight))


class DataSet(NamedTuple):
    """`tails[area, CASES | EXPECTED | PEOPLE, slot + 1]` holds tail sums, as a batch does. `totals` is `[window]`.

    CASES are weighted where the batch's are. Without controls, PEOPLE are the plain cases.
    """

    tails: Floats
    totals: Floats
    everyone: float
    begin: Ints
    end: Ints

    @classmethod
    def of(cls, data: Arrays, lane: int) -> "DataSet":
        """One data set of a batch."""
        expected = data.expected[min(lane, len(data.expected) - 1)]
        tails = np.zeros((expected.shape[1], 3, len(expected)))
        cases = summable(data.weighted[lane], data.weighted[lane, 0].sum()) if data.weighted.size else data.cases[lane]
        tails[:, CASES], tails[:, EXPECTED] = cases.T, summable(expected, expected[0].sum()).T
        tails[:, PEOPLE] = (data.people if data.people.size else data.cases[lane]).T
        return cls(tails, data.totals[lane], data.everyone, data.begin, data.end)


class Zoning(NamedTuple):
    """The distinct zones of some chains, laid end to end so that one pass gives every zone's sum.

    The arrays have one entry a step. Zones are numbered in the order that they end.

    Attributes:
        area: The area that the step adds.
        fresh: Whether the step begins a chain.
        kept: Whether a zone ends with the step. One that an earlier chain holds too is not kept.
    """

    area: Ints
    fresh: Bools
    kept: Bools

    @classmethod
    def of(cls, chains: Chains) -> "Zoning":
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
        return cls(area, fresh, kept)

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


def summable(values: Floats, total: float, bits: int = 51) -> Floats:
    """Rounded up to a multiple of about `total / 2**bits`.

    Sums within `total × 2**(53 - bits)` are then exact, so a zone has one value in whatever order it was put together.
    """
    step = 2.0 ** (int(np.frexp(total)[1]) - bits)
    rounded: Floats = np.ceil(values / step) * step
    return rounded
