"""What a result says about one cluster, made ready for a page, its figures and its downloads."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from episcan.engine import wording
from episcan.engine.arrays import Bools
from episcan.engine.data import Counts, Map, Period
from episcan.engine.errors import InputError, plural
from episcan.engine.result import Cluster, Result
from episcan.engine.search.outline import Outline, outline
from episcan.engine.series import Series, series

MEASURES = ("f", "alarm", "f_weighted", "alarm_weighted")
"""The matrices of an `Intensity`."""

_FEWEST_SHOWN = {"day": 42, "week": 26, "month": 24, "year": 20}  # periods of a chart, where the history has them
_SAME_EXPECTED = 0.02  # relative: a fit that allows for the reporting delay is iterative


@dataclass(frozen=True)
class Verdict:
    """Whether chance explains the cluster. Only a `strong` one is drawn in colour."""

    level: Literal["strong", "weak"]
    label: str
    reason: str = ""


@dataclass(frozen=True)
class AreaRow:
    """A core or border area. Cases are those of the cluster's periods, and F values the highest of any period."""

    area: str
    name: str
    part: str
    in_cluster: bool
    f: float | None
    f_weighted: float | None
    q: float | None
    observed: int | None
    expected: float | None

    @property
    def ratio(self) -> float | None:
        """Observed over expected."""
        return self.observed / self.expected if self.observed is not None and self.expected else None


@dataclass(frozen=True, eq=False)
class Evidence:
    """`result.intensity` is that of `cluster`, which is None when the scan found none.

    Attributes:
        marked: The ranks of the other clusters to outline on the map.
        history: The length of a sequential detector's full history.
    """

    map: Map
    counts: Counts
    result: Result
    cluster: Cluster | None
    verdict: Verdict
    marked: frozenset[int] = field(default_factory=frozenset)
    history: int | None = None

    @property
    def period(self) -> Period:
        """The length of a period."""
        return Period(self.result.settings["period"])

    @property
    def timed(self) -> bool:
        """Whether clusters have a start of their own."""
        return bool(self.result.settings["search"] != "spatial")

    @property
    def prospective(self) -> bool:
        """Only then does a recurrence interval mean anything."""
        return bool(self.result.settings["search"] == "prospective")

    def positions(self, cluster: Cluster) -> list[int]:
        """Of the cluster's areas that are still on the map."""
        return [self.map.position[area] for area in cluster.areas if area in self.map.position]

    def place(self, cluster: Cluster) -> str:
        """`9 areas around Richmond Hill`."""
        return wording.place(cluster, wording.area_name(self.map, cluster.center))

    @cached_property
    def inside(self) -> Bools:
        """`[area]`: in the cluster. With no cluster, the whole map."""
        inside = np.full(len(self.map), self.cluster is None)
        inside[self.positions(self.cluster) if self.cluster else []] = True
        return inside

    @cached_property
    def outline(self) -> Outline | None:
        """The core, border and onset, if the F function was computed."""
        return outline(self.cluster, self.result.intensity) if self.cluster and self.result.intensity else None

    @cached_property
    def _series(self) -> Series | InputError:
        counts, number = self.counts, self.counts.period.number
        start, end = (self.cluster.start, self.cluster.end) if self.cluster else (counts.end, counts.end)
        first, last = (min(max(number(day) - counts.first, 0), counts.periods - 1) for day in (start, end))
        around = max(3 * (last - first + 1), _FEWEST_SHOWN[counts.period.noun] - (last - first + 1))
        stop = min(last + 1 + around // 2, counts.periods)
        begin = max(first - around + (stop - last - 1), 0)
        try:
            whole = series(self.map, counts, self.result.settings, begin=begin, history=self.history)
        except InputError as error:
            return error
        shown = slice(stop - begin)
        return Series(whole.periods[shown], whole.observed[shown], whole.expected[shown])

    @property
    def series(self) -> Series | None:
        """Cases around the cluster's periods. None if the model cannot be fitted to the counts as they now are."""
        return self._series if isinstance(self._series, Series) else None

    @cached_property
    def cautions(self) -> list[str]:
        """Where the map or the counts are no longer those that the result came from."""
        found, cluster = [], self.cluster
        if cluster and (gone := len(cluster.areas) - len(self.positions(cluster))):
            found.append(f"The map no longer has {gone:,} of the cluster's {plural(len(cluster.areas), 'area')}.")
        if not isinstance(self._series, Series):
            found.append(f"Cases over time cannot be shown: {self._series}.")
        elif cluster:
            observed, expected = (each[self.inside].sum() for each in self._series.by_area(cluster.start, cluster.end))
            if observed != cluster.observed or abs(expected - cluster.expected) > _SAME_EXPECTED * cluster.expected:
                found.append(
                    f"The counts have changed since this result. The cluster now has {plural(observed, 'case')} where "
                    f"{wording.amount(expected)} were expected, and the chart and table of cases show it so."
                )
        return found

    @cached_property
    def rows(self) -> list[AreaRow]:
        """Highest F first, then most cases. With no F function, the cluster's own areas."""
        if (cluster := self.cluster) is None:
            return []
        cases = self.series and self.series.by_area(cluster.start, cluster.end)
        members, values = set(cluster.areas), {}
        listed: list[tuple[str, str, float | None]] = [(area, "cluster", None) for area in cluster.areas]
        if self.outline and (intensity := self.result.intensity):
            listed = [(area, part, f) for part in ("core", "border") for area, f in getattr(self.outline, part)]
            pairs = zip(intensity.f_weighted.max(axis=0).tolist(), intensity.q.tolist(), strict=True)
            values = dict(zip(intensity.areas, pairs, strict=True))

        def row(area: str, part: str, f: float | None) -> AreaRow:
            observed, expected, at = None, None, self.map.position.get(area)
            if cases and at is not None:
                observed, expected = int(cases[0][at]), None if np.isnan(cases[1][at]) else float(cases[1][at])
            weighted, q = values.get(area, (None, None))
            name = wording.area_name(self.map, area)
            return AreaRow(area, name, part, area in members, f, weighted, q, observed, expected)

        return sorted((row(*each) for each in listed), key=lambda each: (-(each.f or 0), -(each.observed or 0)))

    @property
    def headline(self) -> str:
        """The cluster in a sentence."""
        if (cluster := self.cluster) is None:
            return wording.NO_CLUSTER
        return (
            f"{plural(cluster.observed, 'case')} in {self.place(cluster)} {wording.when(cluster.start, cluster.end)}, "
            f"where {wording.amount(cluster.expected)} were expected."
        )
