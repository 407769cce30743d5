"""The circular scan taken apart: Pareto layers of its cylinders in cases and observed over expected.

The LLR rises with both, so the strongest cylinder is on the first layer, and each point is tested by its LLR.
"""

import math
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from episcan.engine.arrays import Bools, Floats, Ints
from episcan.engine.cylinders import Cylinder, front
from episcan.engine.cylinders.chains import ChainZones
from episcan.engine.data import Map
from episcan.engine.kernels.records import CASES, EXPECTED, PEOPLE, TIE, Chains, DataSet
from episcan.engine.result import Curve
from episcan.engine.search.search import Findings, Search

MOST_POINTS = 200
"""In one layer of a result. Each lists its areas, and a large map has thousands."""

_CELLS_AT_ONCE = 500_000
_CURVE_POINTS = 40
_CURVES = (0.25, 0.5, 0.75, 1.0)  # as shares of the highest LLR
_RATIO, _RANK = 1, 2  # columns of a table of points, after CASES


@dataclass(frozen=True, eq=False)
class LayeredSearch(Search):
    """The clusters are those of the circular scan."""

    layers: int = 1

    def findings(self, most: int, map: Map) -> Findings:
        found, zones = super().findings(most, map), cast(ChainZones, self.zones)
        if found.strongest is None:
            return replace(found, pareto=())
        data = DataSet.of(self.model.observed.arrays(self.timeline.windows), 0)
        layers, windows = _layers(zones, data, self.layers), len(data.begin)
        points = []
        for number, layer in enumerate(layers, 1):
            cylinders = [zones.cylinder(0.0, rank, windows) for rank in layer[:, _RANK]]
            if len(cylinders) > MOST_POINTS:
                cylinders = [cylinders[i] for i in np.linspace(0, len(cylinders) - 1, MOST_POINTS).round().astype(int)]
            if number == 1:
                cylinders = _holding(cylinders, found.strongest, data)
            for cylinder in cylinders:
                scored = replace(cylinder, score=self.describe(cylinder, 0, map).llr)
                points.append(replace(self.describe(scored, 0, map, self.null), layer=number))
        points.sort(key=lambda each: -each.llr)
        thinned = f"a Pareto layer has {max(len(each) for each in layers):,} points; about {MOST_POINTS} are shown"
        return replace(
            found,
            pareto=tuple(replace(each, rank=rank) for rank, each in enumerate(points, 1)),
            curves=_level_curves(found.strongest, data, layers[0]),
            warnings=(thinned,) * any(len(each) > MOST_POINTS for each in layers),
        )


def _holding(cylinders: list[Cylinder], strongest: Cylinder, data: DataSet) -> list[Cylinder]:
    """The strongest cylinder, and the others that are not at its point."""

    def point(cylinder: Cylinder) -> list[float]:
        tails = data.tails[cylinder.areas].sum(axis=0)
        return list(tails[:, data.begin[cylinder.window]] - tails[:, data.end[cylinder.window]])

    best = point(strongest)
    return [strongest, *(each for each in cylinders if not np.allclose(point(each), best, rtol=TIE, atol=0))]


def _layers(zones: ChainZones, data: DataSet, count: int) -> list[Floats]:
    """Tables of cases, ratio and the rank for `ChainZones.cylinder`, by falling cases. Equal points count once."""
    chains, windows = zones.chains, len(data.begin)
    depth, layers = int(chains.length.max()), list[Floats]()
    at_once = max(1, _CELLS_AT_ONCE // depth)
    for first in range(0, len(chains.length), at_once):
        members, whole = _zone_ends(chains, slice(first, first + at_once), depth)
        for window in range(windows):
            cells = data.tails[:, :, data.begin[window]] - data.tails[:, :, data.end[window]]
            cases, expected = (cells[:, kind][members].cumsum(axis=1) for kind in (CASES, EXPECTED))
            counted = cases if data.everyone < math.inf else cells[:, PEOPLE][members].cumsum(axis=1)
            chain, place = np.nonzero(whole & (counted >= zones.min_cases) & (cases > expected * (1 + TIE)))
            cases, expected = cases[chain, place], expected[chain, place]
            rank = (place * windows + window) * len(chains.length) + first + chain
            # Rounding makes one point of ratios that differ only by the error of their sums.
            ratio = np.round(cases / np.where(expected > 0, expected, np.inf), 9)
            table = np.column_stack([cases, ratio, rank])
            if len(layers) == count:  # whatever the last layer so far dominates is out for good
                last = layers[-1][::-1]
                table = table[ratio >= np.append(last[:, _RATIO], 0)[np.searchsorted(last[:, CASES], cases)]]
            layers = _peel(np.vstack([table[table[:, _RATIO] > 0], *layers]), count)
    return layers


def _zone_ends(chains: Chains, rows: slice, depth: int) -> tuple[Ints, Bools]:
    """Some chains' members, and whether a zone ends with each."""
    members = chains.members[rows, :depth]
    inside = np.arange(depth) < chains.length[rows, None]
    inside[:, :-1] &= ~(inside[:, 1:] & chains.joined[members[:, 1:]])
    return members, inside


def _peel(table: Floats, count: int) -> list[Floats]:
    table = table[np.lexsort((table[:, _RANK], table[:, _RATIO], table[:, CASES]))]
    table = table[np.diff(table[:, :_RANK], axis=0, prepend=-1.0).any(axis=1)]
    layers: list[Floats] = []
    while len(table) and len(layers) < count:
        best = front(table[:, CASES], table[:, _RATIO])
        layers.append(table[best])
        table = np.delete(table, best, axis=0)
    return layers


def _level_curves(strongest: Cylinder, data: DataSet, layer: Floats) -> tuple[Curve, ...]:
    """With the total of the strongest cylinder's window, and with controls as if there were one stratum."""
    from episcan.engine.kernels.likelihood import llr

    total, most_ratio = float(data.totals[strongest.window]), 1.5 * float(layer[:, _RATIO].max())
    most_ratio = min(most_ratio, data.everyone / total) if data.everyone < math.inf else most_ratio

    def value(cases: float, ratio: float) -> float:
        people = cases / ratio * data.everyone / total if data.everyone < math.inf else 0.0
        return llr(cases, cases / ratio, total, people, data.everyone)

    curves = []
    for level in (strongest.score * share for share in _CURVES):
        line = []
        for cases in np.geomspace(1, min(1.1 * layer[0, CASES], total), _CURVE_POINTS).tolist():
            if value(cases, most_ratio) >= level:
                low, high = 1.0, most_ratio
                while high - low > 1e-9 * high:
                    middle = (low + high) / 2
                    low, high = (middle, high) if value(cases, middle) < level else (low, middle)
                line.append((cases, high))
        if len(line) > 1:
            curves.append(Curve("llr", level, *zip(*line, strict=True)))
    return tuple(curves)
