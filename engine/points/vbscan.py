"""VBScan's zones: the subtrees that remain as the Voronoi-distance tree's heaviest edges are cut in turn.

Duczmal and others (2011), as Silva (2012, section 4.3.2) gives it. The zones follow the cases, so every replicate
builds a tree of its own.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from episcan.engine.arrays import Bools, Floats, Ints
from episcan.engine.cylinders import Cylinder
from episcan.engine.cylinders.limits import INCLUSIVE
from episcan.engine.kernels.records import TIE
from episcan.engine.points.trees import Mesh
from episcan.engine.replicates import checkpoint
from episcan.engine.study.batch import Batch, Windows

_NODES, _CASES, _HOUSED, _AROUND, _BARRED = range(5)


@dataclass(frozen=True, eq=False, kw_only=True)
class Subtree(Cylinder):
    """The addresses of a subtree's cases, and an estimate of the people among whom they live."""

    people: float


@dataclass(frozen=True, eq=False)
class Subtrees:
    """The `Zones` of VBScan over the addresses of a mesh.

    A case whose lightest edge weighs ω stands for πω²/4 cells, each with the mean number of people at an address.
    A subtree has no fewer people than live at its own addresses.

    `max_population` limits a subtree's share of the cases as well as of the people. The circles leave most of the map
    uncovered, so without that the strongest subtree would be nearly the whole tree, cluster or no cluster.
    """

    mesh: Mesh
    people: Ints
    max_population: float
    min_cases: int
    barred: Bools | None = None

    def candidates(self, observed: Batch, windows: Windows) -> Iterator[Cylinder]:
        """Every subtree with more cases than expected, strongest first."""
        return self._ranked(observed.cases[0, 0])

    def strongest(
        self, batch: Batch, windows: Windows, replicates: range, hint: Cylinder | None
    ) -> list[Cylinder | None]:
        """Each data set's strongest subtree."""
        return [next(self._ranked(cases[0]), None) for cases in batch.cases]

    def without(self, areas: Bools) -> "Subtrees":
        """The subtrees that hold none of the marked addresses."""
        return replace(self, barred=areas if self.barred is None else areas | self.barred)

    def most_cases(self, total: int) -> int:
        """The largest subtree, out of so many cases."""
        return max(int(self.max_population * total * INCLUSIVE), self.min_cases)

    def _ranked(self, cases: Ints) -> Iterator[Cylinder]:
        from episcan.engine.kernels import voronoi

        checkpoint()
        homes = np.flatnonzero(cases)
        if not len(homes):
            return
        cells, node = np.unique(self.mesh.cell[homes], return_inverse=True)
        tree, nodes, everyone = self.mesh.voronoi_tree(cells), len(cells), float(self.people.sum())
        # An edge is cut before any lighter one, so a case keeps its lightest edge until it stands alone.
        lightest = np.full(nodes, tree.weight.max(initial=0))
        np.minimum.at(lightest, tree.ends, tree.weight[:, None])
        sums = np.zeros((nodes + len(tree.ends), 5))
        sums[:nodes, _NODES] = 1
        sums[:nodes, _CASES] = np.bincount(node, cases[homes])
        sums[:nodes, _HOUSED] = np.bincount(node, self.people[homes])
        sums[:nodes, _AROUND] = np.pi / 4 * lightest**2 * (everyone / len(self.people))
        if self.barred is not None:
            sums[:nodes, _BARRED] = np.bincount(node, self.barred[homes])
        head, following = np.empty(len(sums), dtype=np.int64), np.full(nodes, -1)
        voronoi.subtrees(np.ascontiguousarray(tree.ends), sums, head, following)
        sums[:nodes, _AROUND] = 0  # a lone address has no edge left

        people: Floats = np.maximum(sums[:, _AROUND], sums[:, _HOUSED])
        scores = np.empty(len(sums))
        voronoi.score(sums[:, _CASES].copy(), people, float(cases.sum()), everyone, scores)
        most_cases = self.most_cases(int(cases.sum()))
        allowed = (sums[:, _CASES] >= self.min_cases) & (sums[:, _CASES] <= most_cases)
        allowed &= people <= self.max_population * everyone * INCLUSIVE
        found = np.flatnonzero(allowed & (scores > TIE) & (sums[:, _BARRED] == 0))
        for subtree in found[np.argsort(-scores[found].round(9), kind="stable")]:
            inside, member = np.zeros(nodes, dtype=bool), head[subtree]
            for _ in range(int(sums[subtree, _NODES])):
                inside[member], member = True, following[member]
            areas = homes[inside[node]]
            flat = self.mesh.graph.flat[areas]
            middle = areas[((flat - flat.mean(axis=0)) ** 2).sum(axis=1).argmin()]
            yield Subtree(int(middle), areas, 0, float(scores[subtree]), people=float(people[subtree]))
