"""A map's adjacency as a graph."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from episcan.engine.arrays import Ints
from episcan.engine.data import Map
from episcan.engine.errors import InputError, listing


@dataclass(frozen=True, eq=False)
class Graph:
    """Area i's neighbours are `neighbour[first[i] : first[i + 1]]`, in rising order."""

    first: Ints
    neighbour: Ints

    @classmethod
    def of(cls, map: Map, who: str) -> "Graph":
        """The graph of a map, whatever the order, direction and repeats of its pairs. `who` needs it, in the error."""
        if map.adjacency is None:
            raise InputError(f"{who} needs to know which areas are neighbours; give the map adjacency or shapes")
        edges = map.adjacency[map.adjacency[:, 0] != map.adjacency[:, 1]]
        area, neighbour = np.unique(np.concatenate([edges, edges[:, ::-1]]), axis=0).T
        return cls(np.searchsorted(area, np.arange(len(map) + 1)), np.ascontiguousarray(neighbour))

    @property
    def owner(self) -> Ints:
        """The area whose list each entry of `neighbour` is in."""
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))

    def around(self, areas: Iterable[int], steps: int) -> set[int]:
        """The areas, and those within `steps` borders of one."""
        reached = set(areas)
        for _ in range(steps):
            reached.update(*[self.neighbour[self.first[area] : self.first[area + 1]].tolist() for area in reached])
        return reached

    def connectivity(self, areas: Ints) -> float:
        """The zone's edges over the most that a planar graph of its size can have."""
        edges = np.count_nonzero(np.isin(self.owner, areas) & np.isin(self.neighbour, areas)) // 2
        return min(int(edges) / (3 * (len(areas) - 2)), 1.0) if len(areas) > 2 else 1.0

    def warnings(self, map: Map) -> tuple[str, ...]:
        """Names the islands, which are as often a gap in the file."""
        islands = [map.areas[area] for area in np.flatnonzero(np.diff(self.first) == 0).tolist()]
        if not islands:
            return ()
        return (f"area {listing(sorted(islands))} has no neighbour, so it can be a cluster only by itself",)
