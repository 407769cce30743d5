"""The arrays that the genetic kernels work on."""

from typing import Any, NamedTuple

import numpy as np

from episcan.engine.arrays import Floats, Ints

DIRECTIONS = 32
"""During the search a convex hull is the polygon of its supporting lines in this many directions."""

BANDS = 256
"""Steps of regularity in the bar that a new zone must clear."""

# Columns of `Pool.values`, after a data set's three. Those up to LINKS are sums over the zone, as in `Pool.sums`.
WEIGHT, AREAS, MASS, LINKS, LLR, REGULARITY, FIRST, SECOND = range(3, 11)
MARK, WINDOW, LAYER, TRIED = range(4)  # columns of `Pool.labels`
COUNT, SIZE = 1, 2  # after MARK in `Pool.tally`

_SMALLEST = 128  # individuals on a small map, where one for each area could not hold the Pareto set and its rivals


class Terrain(NamedTuple):
    """What a search needs of the map and the settings.

    Attributes:
        first: With `neighbour`, the graph, in unsigned 32 bits.
        link: For each entry of `neighbour`, the mean mass of the edge's ends.
        mass: `[area]`: 1 for connectivity, population for weighted connectivity, and surface for compactness.
        support: `[area, direction]`: how far the area reaches that way. It has no rows unless for compactness.
        mark: `[area]`: random bits. Their exclusive or tells zones apart.
    """

    first: Any
    neighbour: Any
    link: Floats
    mass: Floats
    support: Ints
    mark: Ints
    pareto: bool
    weight: Floats
    most_weight: float
    most_areas: int
    least_cases: int


class Pool(NamedTuple):
    """The survivors, then those admitted since; the zone in hand; and scratch.

    Attributes:
        size: The most survivors.
        bits: `[individual, word]`: one bit an area.
        tally: The mark of the zone in hand, the number of individuals, and the number of survivors.
        bar: `[band]`: a zone whose first objective is no higher cannot survive.
        seen: Marks of zones that were admitted, each at the place that its low bits give.
        inside: `[area]`: 1 in the zone in hand.
    """

    size: int
    bits: Ints
    values: Floats
    labels: Ints
    tally: Ints
    bar: Floats
    seen: Ints
    zone: Ints
    inside: Floats
    sums: Floats
    flags: Any
    lists: Any
    listed: Any
    reaches: Ints
    tails: Floats
    order: Ints
    spare: Ints
    top: Floats

    @classmethod
    def sized(cls, areas: int, slots: int) -> "Pool":
        """Room for one search at a time.

        A selection falls due at three times `size`, one operator adds at most `areas`, and a selection copies `size`.
        """
        size, words = max(areas, _SMALLEST), -(-areas // 64)
        room = 4 * size + areas + 1
        return cls(
            size=size,
            bits=np.zeros((room, words), dtype=np.int64),
            values=np.zeros((room, SECOND + 1)),
            labels=np.zeros((room, TRIED + 1), dtype=np.int64),
            tally=np.zeros(SIZE + 1, dtype=np.int64),
            bar=np.zeros(BANDS + 1),
            seen=np.zeros(1 << (64 * size).bit_length(), dtype=np.int64),
            zone=np.zeros(words, dtype=np.int64),
            inside=np.zeros(areas),
            sums=np.zeros(LINKS + 1),
            flags=np.zeros(areas, dtype=np.uint8),
            lists=np.zeros((5, areas + 1), dtype=np.uint32),
            listed=np.zeros(areas + 1, dtype=np.uint32),
            reaches=np.zeros((areas + 2, DIRECTIONS), dtype=np.int32),
            tails=np.zeros((3, slots + 1)),
            order=np.zeros(room, dtype=np.int64),
            spare=np.zeros(room, dtype=np.int64),
            top=np.zeros(room),
        )
