"""Modified adjacency: hypotheses about where a disease can pass, compared by the clusters that they give."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from episcan.engine import models, zones
from episcan.engine.arrays import Bools, Floats
from episcan.engine.data import Counts, Map
from episcan.engine.errors import InputError, suggestion
from episcan.engine.irregular.graph import Graph
from episcan.engine.replicates import Progress
from episcan.engine.result import SCHEMA, Result
from episcan.engine.scenarios.mantel import Mantel, partial_mantel
from episcan.engine.search.scanner import scan
from episcan.engine.settings import Settings
from episcan.engine.study.prepare import prepare

UNMODIFIED = "unmodified"


@dataclass(frozen=True)
class Scenario:
    """Changes to a map's adjacency. Additions start from the map's own borders, and cuts are made last.

    Attributes:
        reinforce: Areas that gain their neighbours' neighbours.
        clique: Populous areas. All areas within `clique_order` borders of one become neighbours of each other.
        barrier: The areas on one side of a barrier. They lose their neighbours on the other.
        cut: Pairs that stop being neighbours.
    """

    name: str
    reinforce: Sequence[str] = ()
    clique: Sequence[str] = ()
    clique_order: int = 1
    barrier: Sequence[str] = ()
    cut: Sequence[Sequence[str]] = ()

    def _positions(self, map: Map, areas: Sequence[str]) -> list[int]:
        for area in areas:
            if area not in map.position:
                raise InputError(
                    f'scenario "{self.name}": area "{area}" is not on the map{suggestion(area, map.areas)}'
                )
        return [map.position[area] for area in areas]

    def apply(self, map: Map) -> Map:
        """The map with this scenario's adjacency."""
        graph = Graph.of(map, "a scenario")
        edges = _edges(map)
        for area in self._positions(map, self.reinforce):
            edges |= {frozenset((area, other)) for other in graph.around([area], 2) - {area}}
        for area in self._positions(map, self.clique):
            edges |= {frozenset(pair) for pair in combinations(graph.around([area], self.clique_order), 2)}
        cuts = [frozenset(self._positions(map, pair)) for pair in self.cut]
        for pair, edge in zip(self.cut, cuts, strict=True):
            if edge not in edges:
                raise InputError(
                    f'scenario "{self.name}" cuts "{pair[0]}" from "{pair[1]}", but they are not neighbours'
                )
        side = set(self._positions(map, self.barrier))
        kept = sorted(sorted(edge) for edge in edges.difference(cuts) if len(edge & side) != 1)
        return replace(map, adjacency=np.array(kept, dtype=np.int64))

    def marked(self, map: Map) -> Bools:
        """The areas that share the scenario's feature: reinforced, in a clique, or behind the barrier."""
        cliques = Graph.of(map, "a scenario").around(self._positions(map, self.clique), self.clique_order)
        return np.isin(np.arange(len(map)), [*cliques, *self._positions(map, [*self.reinforce, *self.barrier])])


def _edges(map: Map) -> set[frozenset[int]]:
    graph = Graph.of(map, "a scenario")
    return {frozenset(pair) for pair in zip(graph.owner.tolist(), graph.neighbour.tolist(), strict=True)}


@dataclass(frozen=True, eq=False)
class Outcome:
    """One scenario's scan, against its own null.

    Attributes:
        added: With `removed`, the pairs of neighbours that differ from the map's.
        p_value: Of its first cluster, or 1 with none.
        p_adjusted: Allowing for the number of scenarios, by Holm's method. So is the Mantel test's.
        mantel: None where the scenario marks no area or all, or the rates do not vary.
    """

    name: str
    added: int
    removed: int
    p_value: float
    p_adjusted: float
    mantel: Mantel | None
    result: Result

    def to_dict(self) -> dict[str, Any]:
        """JSON values."""
        return vars(self) | {"mantel": self.mantel and asdict(self.mantel), "result": self.result.to_dict()}


@dataclass(frozen=True, eq=False)
class Comparison:
    """The scenarios and the unmodified map, most significant first."""

    scenarios: tuple[Outcome, ...]

    def to_dict(self) -> dict[str, Any]:
        """The object that `episcan investigate scenarios --json` prints."""
        ranked = [{"rank": rank, **each.to_dict()} for rank, each in enumerate(self.scenarios, 1)]
        return {"schema": SCHEMA, "scenarios": ranked}


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's (1979) adjusted p-values, in the same order. They hold whatever the dependence between the tests."""
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(np.sort(p_values) * np.arange(len(order), 0, -1))
    return list(np.minimum(adjusted, 1).tolist())


def compare(
    map: Map, counts: Counts, scenarios: Sequence[Scenario], settings: Settings, *, progress: Progress | None = None
) -> Comparison:
    """Scan the map as it is and under each scenario. On a tie, the unmodified map ranks first."""
    if not zones.load(settings.zones).follows_adjacency:
        raise InputError(f'zones "{settings.zones}" ignore adjacency, so no scenario could differ; use "genetic"')
    if not settings.replicates:
        raise InputError("scenarios are compared by their p-values, so replicates cannot be 0")
    scenarios = [Scenario(UNMODIFIED), *scenarios]
    maps = [each.apply(map) for each in scenarios]
    results = [
        scan(each, counts, settings, progress=_named(progress, one.name))
        for each, one in zip(maps, scenarios, strict=True)
    ]
    p_values = [(each.clusters[0].p_value or 1.0) if each.clusters else 1.0 for each in results]

    rates, ordered = _rates(map, counts, settings), map.ordered
    mantels = [
        partial_mantel(ordered, each.marked(ordered), rates, settings.replicates, settings.seed) for each in scenarios
    ]
    adjusted = iter(holm([each.p_value for each in mantels if each]))
    mantels = [each and replace(each, p_adjusted=next(adjusted)) for each in mantels]

    before = _edges(map)
    outcomes = [
        Outcome(scenario.name, len(edges - before), len(before - edges), *found)
        for scenario, edges, *found in zip(
            scenarios, (_edges(each) for each in maps), p_values, holm(p_values), mantels, results, strict=True
        )
    ]
    return Comparison(tuple(sorted(outcomes, key=lambda each: each.p_value)))


def _named(progress: Progress | None, name: str) -> Progress | None:
    return progress and (lambda stage, done, total: progress(f"{name}: {stage}", done, total))


def _rates(map: Map, counts: Counts, settings: Settings) -> Floats:
    """Observed over expected in all the periods that a cluster may cover, in `Map.order`. NaN with none expected."""
    study = prepare(map, counts, settings)
    observed, first = models.build(study).observed, study.timeline.windows.begin.min()
    expected = observed.expected[0, first]
    rates: Floats = observed.scored[0, first] / np.where(expected > 0, expected, np.nan)
    return rates
