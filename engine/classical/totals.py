"""The data of a classical test: each area's cases over one span of time, and how chance would spread them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np

from episcan.engine import sampling
from episcan.engine.arrays import Bools, Floats, Ints, ratio
from episcan.engine.data import MAX_CASES, Counts, Map
from episcan.engine.data.frames import is_labelled
from episcan.engine.data.labels import Finder
from episcan.engine.data.per_area import in_strata, on_map, read_table
from episcan.engine.errors import InputError, listing, plural
from episcan.engine.models.poisson import person_time
from episcan.engine.points import Points
from episcan.engine.replicates import Progress, on_threads, run_blocks
from episcan.engine.search.inference import NullDistribution
from episcan.engine.settings import Settings
from episcan.engine.study.prepare import prepare

SLACK = 1e-9
"""Sums of fractional counts, and distances in proportion, are equal when they are this close."""


@dataclass(frozen=True, eq=False)
class Totals:
    """Cases by area. Each array is `[area]` or `[stratum, area]`, and may hold fractions.

    A Series or frame is matched to the map by its labels.

    A stratum's cases are expected in proportion to its population, so the expected total is the observed one.

    Attributes:
        population: Person-time or expected cases, on any scale. The map's population when left out.
        controls: In place of a population. Replicates then shuffle the case labels among cases and controls.
        start: The first day covered, where that is known.
        warnings: Passed on to results.
    """

    map: Map
    cases: Floats
    population: Floats | None = None
    controls: Floats | None = None
    start: date | None = None
    end: date | None = None
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.population is not None and self.controls is not None:
            raise InputError("give a population or controls, not both")
        self._match_labels()
        if self.population is None and self.controls is None:
            if self.map.population is None:
                raise InputError("these tests need a population for each area, or controls")
            object.__setattr__(self, "population", np.broadcast_to(self.map.population, self._table("cases").shape))
        for name in ("cases", "population", "controls"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, self._table(name))
                if getattr(self, name).shape != self.cases.shape:
                    raise InputError(f"{name} and cases must have the same strata")
        if self.cases.sum() > MAX_CASES:
            raise InputError(f"there are {self.cases.sum():,.0f} cases; one test takes at most {MAX_CASES:,}")
        if (orphaned := (self.observed > 0) & (self.expected == 0)).any():
            areas = listing(self.map.areas[area] for area in np.flatnonzero(orphaned).tolist())
            raise InputError(f"area {areas} has cases but no population; give it one, or merge it with a neighbour")
        if (self.cases.any(axis=1) & ~self._at_risk.any(axis=1)).any():
            raise InputError("a stratum has cases but no population; give it one, or merge it with another")

    def _match_labels(self) -> None:
        finder, warnings = Finder(self.map.areas, self.map.names), list(self.warnings)
        strata: tuple[Any, ...] = ()
        for name in ("cases", "population", "controls"):
            if is_labelled(given := getattr(self, name)):
                tables = []
                for each in given if isinstance(given, list | tuple) else [given]:
                    table, rows, areas = read_table(each, name, finder)
                    table = in_strata(table, rows, strata := strata or rows.labels)
                    tables.append(
                        on_map(table, areas, finder, f"the {name}", warnings.append, of_cases=name == "cases")
                    )
                object.__setattr__(self, name, np.concatenate(tables))
        object.__setattr__(self, "warnings", tuple(warnings))

    def _table(self, name: str) -> Floats:
        values = np.atleast_2d(np.asarray(getattr(self, name), dtype=np.float64))
        if values.ndim != 2 or values.shape[1] != len(self.map):
            raise InputError(f"the map has {len(self.map)} areas, but {name} has shape {np.shape(getattr(self, name))}")
        if not (np.isfinite(values) & (values >= 0)).all():
            raise InputError(f"{name} must be numbers of 0 or more, with none missing")
        return values

    @classmethod
    def from_counts(cls, map: Map, counts: Counts, *, baseline: int = 0, cases: Floats | None = None) -> "Totals":
        """Sum the periods. Expected cases come from the population, or else the expected counts, or else controls.

        Args:
            baseline: Take so many of the first periods as the comparison, and test only the rest. Their cases
                serve as controls, as in the permutation model, so no population is needed.
            cases: Fractional cases, `[stratum, period, area]`, in place of the whole ones in `counts`.
        """
        counts = counts.on(map)
        if not 0 <= baseline < counts.periods:
            raise InputError(f"a baseline of {baseline:,} leaves none of {plural(counts.periods, 'period')} to test")
        cube = counts.cases if cases is None else cases
        tested, warnings = counts.between(baseline, counts.periods), list(counts.warnings)

        def summed(part: Any) -> Floats:
            total = part.sum(axis=1, dtype=np.float64)
            if (negative := total < -SLACK).any():
                warnings.append(f"corrections leave {plural(negative.sum(), 'negative total')}; each is taken as zero")
            return np.asarray(np.maximum(total, 0))

        observed = summed(cube[:, baseline:])
        population = controls = None
        if baseline:
            controls = summed(cube[:, :baseline])
            if not controls.any():
                raise InputError(f"the baseline, from {counts.start}, has no cases to compare with; make it longer")
        elif counts.census is not None or map.population is not None or counts.expected is not None:
            present = np.broadcast_to((observed > 0)[:, None], counts.cases.shape).astype(np.int64)
            study = prepare(map, replace(counts, cases=present), Settings(search="spatial"))
            time, notes = person_time(study)
            warnings += notes
            population = np.zeros(observed.shape)
            rows = np.array([counts.strata.index(label) for label in study.counts.strata])
            population[np.ix_(rows, map.order)] = time.sum(axis=1)
        elif counts.controls is not None:
            controls = summed(counts.controls)
        else:
            raise InputError(
                "these tests need something to compare the cases with: a population, expected counts, controls, "
                "or a baseline of earlier periods (--baseline N)"
            )
        return cls(map, observed, population, controls, tested.start, tested.end, tuple(warnings))

    @classmethod
    def from_points(cls, points: Points) -> "Totals":
        """Each address as an area, with its cases and controls."""
        at = points.addresses
        return cls(at.map, at.cases.astype(np.float64), controls=(at.people - at.cases).astype(np.float64))

    @property
    def _at_risk(self) -> Floats:
        return self.cases + self.controls if self.controls is not None else np.asarray(self.population)

    @cached_property
    def observed(self) -> Floats:
        """`[area]`."""
        return np.asarray(self.cases.sum(axis=0))

    @cached_property
    def expected(self) -> Floats:
        """`[area]`."""
        rate = ratio(self.cases.sum(axis=1), self._at_risk.sum(axis=1))
        return np.asarray((rate[:, None] * self._at_risk).sum(axis=0))

    @cached_property
    def total(self) -> float:
        """All the cases."""
        return round(float(self.observed.sum()), 9)

    @cached_property
    def fractional(self) -> bool:
        """Whether some count is not whole."""
        counts = self.cases if self.controls is None else np.concatenate([self.cases, self.controls])
        return bool((np.abs(counts - np.rint(counts)) > SLACK).any())

    @property
    def usual_k(self) -> int:
        """A circle's size in cases: three typical areas' worth, and at least the 8 of the New York leukemia study.

        It does not look at where the cases are, so choosing it spoils no test.
        """
        rising = np.sort(self.expected)
        typical = rising[np.searchsorted(np.cumsum(rising), self.total / 2)]
        return max(round(min(3 * float(typical), self.total / 2)), 8)

    @property
    def shuffled(self) -> bool:
        """Whether replicates shuffle labels among individuals, so that Poisson formulas are only approximate."""
        return self.controls is not None and not self.fractional

    def ordered(self) -> "Totals":
        """The same data in `Map.order`, so that no draw depends on a file's order. Refuses data with no case."""
        if round(self.total) < 1:
            span = f" from {self.start} to {self.end}" if self.start else ""
            raise InputError(f"there are no cases{span}, so there is nothing to test")
        order = self.map.order
        return self._with(self.map.ordered, lambda table: table[:, order])

    def within(self, region: Bools) -> "Totals":
        """With nobody outside the region, so that expected cases follow the region's own rate."""
        return self if region.all() else self._with(self.map, lambda table: table * region)

    def _with(self, map: Map, change: Callable[[Floats], Floats]) -> "Totals":
        population, controls = (None if each is None else change(each) for each in (self.population, self.controls))
        return replace(self, map=map, cases=change(self.cases), population=population, controls=controls)

    def draw(self, seed: int, replicates: range) -> Ints:
        """`[replicate, area]` cases with no cluster. A fractional total is rounded."""
        if not self.shuffled:
            return sampling.multinomial(self.expected, round(self.total), sampling.key(seed, "null"), replicates)
        out = np.zeros((len(replicates), 1, len(self.map)), dtype=np.int32)
        for stratum, (people, cases) in enumerate(zip(self._at_risk, self.cases, strict=True)):
            urn, hand = np.rint(people).astype(np.int64), np.array([round(cases.sum())])
            sampling.deal(urn, hand, sampling.key(seed, "null", stratum), replicates, into=out)
        return out[:, 0]

    def null(
        self, statistic: Callable[[Floats], Floats], settings: Any, progress: Progress | None, width: int = 0
    ) -> NullDistribution:
        """A statistic of `[replicate, area]` cases, over the `replicates` of some settings.

        `width` is how many values the statistic works on for each replicate, where that is more than the areas.
        """

        def job(replicates: range) -> list[float]:
            return list(statistic(self.draw(settings.seed, replicates).astype(np.float64)))

        size, executor = 100 * max(width, len(self.map)), on_threads(settings.threads)
        values = run_blocks(
            job, settings.replicates, executor, stage="null replicates", progress=progress, bytes_each=size
        )
        return NullDistribution(np.array(values))
