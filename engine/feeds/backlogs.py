"""A caution for a cluster that may be nothing but late reports.

The survey of the feeds needs a habit and strong evidence, as it watches every area at once. Here a cluster has already
singled out the area, so a short history and a short silence are enough.
"""

from collections.abc import Iterator

import numpy as np

from episcan.engine import wording
from episcan.engine.data import Counts, Map
from episcan.engine.errors import plural
from episcan.engine.result import Cluster, Result

_LEVEL = 0.05  # a weaker cluster claims nothing
_HABIT = 2  # periods before the silence, at least
_MEMORY = 14  # and at most
_OWED = 5.0  # cases; a silence that misses fewer is common
_EXPLAINED = 0.5  # of the cluster's excess
_NAMED = 3  # areas of one cluster


def backlog_cautions(map: Map, counts: Counts, result: Result) -> list[str]:
    """A sentence for each area of a significant cluster whose cases about make up for empty periods before them."""
    strong = [each for each in result.clusters if each.p_value is not None and each.p_value <= _LEVEL]
    return list(dict.fromkeys(text for cluster in strong for text in _cautions(map, counts, result, cluster)))


def _cautions(map: Map, counts: Counts, result: Result, cluster: Cluster) -> Iterator[str]:
    period, areas = counts.period, [map.position[area] for area in cluster.areas]
    begin, end = (period.number(day) - counts.first for day in (cluster.start, cluster.end))
    cases = np.maximum(counts.cases[:, :, areas], 0).sum(axis=0)
    found = []
    for column, area in enumerate(areas):
        series = cases[:, column]
        spike = begin + int(series[begin : end + 1].argmax())
        heard = np.flatnonzero(series[:spike])
        if len(heard) < _HABIT:
            continue
        silence = heard[-1] + 1
        usual = series[max(silence - _MEMORY, 0) : silence].mean()
        owed, excess = usual * (spike - silence), series[spike] - usual
        if owed >= _OWED and owed / 4 <= excess <= 2 * owed + 2 * np.sqrt(owed):
            found.append((min(owed, excess), area, spike, int(spike - silence), series[spike], usual))
    if sum(each[0] for each in found) < _EXPLAINED * (cluster.observed - cluster.expected):
        return
    told = {
        area
        for fault in result.faults
        if fault.text in result.warnings and fault.kind == "backlog_dump"
        for area in fault.areas
    }
    for _, area, spike, empty, count, usual in sorted(found, reverse=True)[:_NAMED]:
        code, name = map.areas[area], map.names[area]
        meaning = "" if code in told else ": it may have sent a backlog"
        yield (
            f"Area {code if name == code else f'{code} ({name})'} has {plural(count, 'case')} on "
            f"{period.first_day(counts.first + spike)} after {plural(empty, f'empty {period.noun}')}, against "
            f"{wording.expected(usual)} a {period.noun} before{meaning}. Ask whether they were reported late."
        )
