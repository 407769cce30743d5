"""Outbreaks to add to real counts, each sized by the noise of the zone that it falls in."""

import math
from dataclasses import dataclass, replace

import numpy as np

from episcan.engine import sampling
from episcan.engine.arrays import Floats, Ints, ratio
from episcan.engine.data import Counts, Map, Period, Sources, Stratum
from episcan.engine.evaluate.simulation import nearest_areas

_PEAK_DEVIATIONS = 5.0  # of the zone's noise: plain to the eye at the end, and lost in the noise at the start
_LEAST_PEAK = 3.0  # cases a period, for a zone that has next to none
_RECENT = 52  # periods before an outbreak, which give its zone's noise and its mix of areas, strata and sources
_MISSED = 5.0  # cases a period: by chance, a source that sends as many has none less than once in 100 periods


@dataclass(frozen=True)
class Ramp:
    """Outbreaks in `areas` neighbouring areas that rise in a line for `length` periods, and start `gap` apart."""

    areas: int
    length: int
    gap: int

    @classmethod
    def usual(cls, period: Period) -> "Ramp":
        """The gap lets one outbreak leave the windows before the next begins."""
        return cls(4, 10, 60) if period is Period.DAY else cls(2, 4, 40)


@dataclass(frozen=True, eq=False)
class Injection:
    """The cases of one added outbreak, over the periods with those numbers.

    Attributes:
        zone: Positions on the map.
        cases: `[stratum, period, area of the zone]`.
        sources: Who reports them, where the counts name sources.
    """

    periods: range
    zone: Ints
    strata: tuple[Stratum, ...]
    cases: Ints
    sources: Sources | None

    def added_to(self, counts: Counts) -> Counts:
        """The counts with those of its cases that fall in their periods.

        Where the user gives expected counts, none goes into a cell that has none as yet: a model would refuse it.
        """
        first, stop = max(self.periods.start, counts.first), min(self.periods.stop, counts.first + counts.periods)
        if first >= stop:
            return counts
        numbers, cases = np.arange(first, stop), counts.cases.copy()
        usable = np.ones(cases.shape[1:], dtype=bool) if counts.expected is None else counts.expected.sum(axis=0) > 0
        strata = np.array([counts.strata.index(label) for label in self.strata])
        cells = np.ix_(strata, numbers - counts.first, self.zone)
        cases[cells] += self.cases[:, numbers - self.periods.start] * usable[cells[1:]]
        if self.sources is None or counts.sources is None:
            return replace(counts, cases=cases)
        sent = self.sources.between(first, stop - 1)
        sent = sent.take(usable[sent.period - counts.first, sent.area])
        return replace(counts, cases=cases, sources=_joined(counts.sources, sent))


def draw_series(map: Map, counts: Counts, ramp: Ramp, within: range, seed: int, number: int) -> list[Injection]:
    """Outbreaks to add together, inside the periods numbered `within`. Each `number` gives other places and dates.

    The counts must hold a case, and `within` must start after their first period and be as long as one outbreak.
    """
    random = np.random.default_rng(sampling.key(seed, "injection", number))
    counts = replace(counts, cases=np.maximum(counts.cases, 0))
    centers = sorted(map.areas[area] for area in np.flatnonzero(counts.cases.any(axis=(0, 1))).tolist())
    size = max(min(ramp.areas, len(map) // 2), 1)
    starts = range(within.start, within.stop - ramp.length + 1)
    series = []
    for start in starts[int(random.integers(min(ramp.gap, len(starts)))) :: ramp.gap]:
        center = centers[int(random.integers(len(centers)))]
        areas = dict.fromkeys([center, *nearest_areas(map, center, size)])  # others may lie at the same point
        zone = np.array([map.position[area] for area in areas][:size])
        series.append(_draw(counts, zone, range(start, start + ramp.length), random))
    return series


def _draw(counts: Counts, zone: Ints, periods: range, random: np.random.Generator) -> Injection:
    """Its cases resemble the zone's own around that time, or at any time if it had none then."""
    begin = periods.start - counts.first
    like = counts.between(max(begin - _RECENT, 0), begin + len(periods))
    peak = _peak(like.cases[:, : -len(periods), zone].sum(axis=(0, 2)))
    if not like.cases[:, :, zone].any():
        like = counts
    by_stratum = like.cases[:, :, zone].sum(axis=1)
    by_source = _by_source(like, zone)

    cases = np.zeros((len(by_stratum), len(periods), len(zone)), dtype=np.int64)
    sent = np.zeros((len(by_source), len(periods), len(zone)), dtype=np.int64)
    for step, period in enumerate(periods):
        weight = by_source.copy()
        if like.sources is not None:
            weight[_silent(like.sources, period)] = 0
        sent[:, step] = random.poisson(ratio(weight, weight.sum()) * peak * (step + 1) / len(periods))
        cases[:, step] = random.multinomial(sent[:, step].sum(axis=0), ratio(by_stratum, by_stratum.sum(axis=0)).T).T

    source, when, area = cells = np.nonzero(sent[:-1])
    sources = like.sources and Sources(like.sources.names, source, periods.start + when, zone[area], sent[cells])
    return Injection(periods, zone, tuple(counts.strata), cases, sources)


def _peak(before: Ints) -> float:
    """Changes from one period to the next measure the noise and leave out the season. Each holds it twice."""
    noise = float(np.diff(before).std(ddof=1)) / math.sqrt(2) if len(before) > 2 else 0.0
    return max(_PEAK_DEVIATIONS * noise, _LEAST_PEAK)


def _by_source(counts: Counts, zone: Ints) -> Floats:
    """`[source, area of the zone]` cases. The last row has those of no named source."""
    sources, total = counts.sources, counts.cases[:, :, zone].sum(axis=(0, 1), dtype=np.float64)
    if sources is None:
        return np.atleast_2d(total)
    own = [sources.take(sources.area == area) for area in zone]
    named = np.column_stack([np.bincount(rows.source, rows.cases, len(sources.names)) for rows in own]).clip(0)
    return np.vstack([named * (total > 0), (total - named.sum(axis=0)).clip(0)])


def _silent(sources: Sources, period: int) -> Ints:
    """The sources that are not reporting in a period. A small one that has no row may just have had no case."""
    first = int(sources.period.min(initial=period))
    present = np.zeros((len(sources.names), int(sources.period.max(initial=period)) - first + 1), dtype=bool)
    present[sources.source, sources.period - first] = True
    usual = ratio(np.bincount(sources.source, sources.cases, len(sources.names)), present.sum(axis=1))
    return np.flatnonzero(~present[:, period - first] & (usual >= _MISSED))


def _joined(sources: Sources, more: Sources) -> Sources:
    """`Counts` merges the names that both have."""
    return Sources(
        (*sources.names, *more.names),
        np.concatenate([sources.source, more.source + len(sources.names)]),
        np.concatenate([sources.period, more.period]),
        np.concatenate([sources.area, more.area]),
        np.concatenate([sources.cases, more.cases]),
    )
