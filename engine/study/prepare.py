"""Counts made ready for a model: checked, and in an order that no file or stream can change."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from episcan.engine.arrays import Ints
from episcan.engine.data import MAX_CASES, Counts, Map
from episcan.engine.errors import InputError, plural
from episcan.engine.feeds import Feeds, survey
from episcan.engine.settings import Settings
from episcan.engine.study.batch import EARLIER
from episcan.engine.study.timeline import Timeline, timeline

WEEKDAYS = 7


@dataclass(frozen=True, eq=False)
class Study:
    """One analysis's data. Areas follow `Map.order`, strata are sorted by label, and no cell is negative."""

    map: Map
    counts: Counts
    settings: Settings
    timeline: Timeline
    warnings: tuple[str, ...]

    @cached_property
    def feeds(self) -> Feeds:
        """The survey of the feeds, made once. A model that learns its baseline multiplies in its coverage."""
        return survey(self.map, self.counts, int(np.count_nonzero(self.timeline.slot == EARLIER)))

    @cached_property
    def weekday(self) -> Ints:
        """`[period]`: the day of the week when adjusting for it, and 0 otherwise."""
        return (self.counts.first + np.arange(self.counts.periods)) % self.weekdays

    @property
    def weekdays(self) -> int:
        """How many values `weekday` takes."""
        return WEEKDAYS if self.settings.adjust == "weekday" else 1


def prepare(map: Map, counts: Counts, settings: Settings) -> Study:
    """Check the counts against the map and settings, and put them in order."""
    settings.check_period(counts.period)
    counts = counts.on(map)
    census = counts.census
    for name, cube in (("counts", counts.cases), ("census", census and census.population)):
        if isinstance(cube, np.ndarray) and cube.shape[2] != len(map):
            raise InputError(f"the map has {len(map)} areas, but the last axis of the {name} has {cube.shape[2]}")

    # A stream remembers strata that have left its history, and a file does not, so empty ones must not count.
    layers = [layer for layer in (counts.cases, counts.controls, counts.expected) if layer is not None]
    used = [i for i in range(len(counts.strata)) if any((layer[i] > 0).any() for layer in layers)]
    strata = sorted(used, key=counts.strata.__getitem__) or [0]
    warnings = list(counts.warnings)

    def ordered(name: str) -> Any:
        if (cube := getattr(counts, name)) is None:
            return None
        if cube.min() < 0:
            negative = cube[cube < 0]
            warnings.append(
                f"corrections leave negative {name} in {plural(len(negative), 'cell')}, {negative.sum():,} in all; "
                "each is scanned as zero"
            )
            cube = np.maximum(cube, 0)
        return (cube if strata == [*range(len(cube))] else cube[strata]).take(map.order, axis=2)

    if census is not None:
        rows = sorted(range(len(census.strata)), key=census.strata.__getitem__)
        population = census.population[:, rows].take(map.order, axis=2)
        census = replace(census, population=population, strata=[census.strata[row] for row in rows])
    counts = replace(
        counts,
        cases=ordered("cases"),
        controls=ordered("controls"),
        expected=ordered("expected"),
        strata=[counts.strata[i] for i in strata],
        census=census,
        warnings=(),
        reported=None if counts.reported is None else counts.reported[:, map.order],
        sources=counts.sources and replace(counts.sources, area=np.argsort(map.order)[counts.sources.area]),
    )
    if (total := counts.cases.sum(dtype=np.float64)) > MAX_CASES:
        raise InputError(f"the history holds {total:,.0f} cases; one analysis takes at most {MAX_CASES:,}")
    return Study(map.ordered, counts, settings, timeline(counts, settings), tuple(warnings))
