"""The Poisson model: cases in proportion to person-time.

Kulldorff (2001), "Prospective time periodic geographical disease surveillance using a scan statistic".
"""

from functools import partial

import numpy as np

from episcan.engine import sampling
from episcan.engine.arrays import Floats, Ints, ratio
from episcan.engine.errors import InputError, listing
from episcan.engine.models import Model
from episcan.engine.models._misfit import misfit
from episcan.engine.settings import Settings
from episcan.engine.study import margins
from episcan.engine.study.batch import Batch
from episcan.engine.study.cells import cells
from episcan.engine.study.prepare import Study


class Poisson(Model):
    """Each stratum's overall rate times its person-time, then the adjustment's map-wide factor for each period."""

    needs = "population"

    @classmethod
    def check(cls, settings: Settings) -> None:
        """A spatial search has no time to adjust for."""
        if settings.search == "spatial" and settings.adjust != "none":
            raise InputError(f'adjust "{settings.adjust}" needs a search in time; leave it out with search "spatial"')

    @classmethod
    def follows_periods(cls, adjust: str) -> bool:
        return adjust == "time"

    def __init__(self, study: Study) -> None:
        time, self.warnings = person_time(study)
        _refuse_cases_without_people(study, time)
        follows = self.follows_periods(study.settings.adjust)
        self.warnings += misfit(study, partial(_expected, study, time), by_area=False, by_period=follows)
        self.cells = cells(study)
        self._adjust = study.settings.adjust
        slot, slots = study.timeline.slot, study.timeline.slots
        self._time = time.sum(axis=1, keepdims=True) if study.settings.search == "spatial" else time[:, slot >= 0]
        self._stratum_time = time.sum(axis=(1, 2))

        # The adjustment has one factor for each level: a slot, a weekday, or the whole history.
        # Time adjustment leaves the earlier periods out (-1), as no window's likelihood sees them.
        level = slot if self._adjust == "time" else study.weekday
        self._levels = slots if self._adjust == "time" else study.weekdays
        self._slot_level = level[-slots:]
        self._cell_level = self.cells.slot if self._adjust == "time" else self.cells.weekday
        by_period = time.sum(axis=2)
        self._level_time = np.stack([by_period[:, level == each].sum(axis=1) for each in range(self._levels)], 1)

        self.observed = self.fit(self.cells.observed)
        rate, factor = self._rates(self.cells.observed)
        expected = (rate[0, :, None, None] * time).sum(axis=0)
        if self._adjust == "time":
            expected *= ratio(study.counts.cases.sum(axis=(0, 2)), expected.sum(axis=1))[:, None]
        else:
            expected *= factor[0, level, None]
        self.weight = expected.sum(axis=0)

        # One row a slot, and a last row whose first cell stands for all the earlier periods.
        self._null_cells = np.zeros(self.cells.shape)
        self._null_cells[:-1] = self.weight if study.settings.search == "spatial" else expected[slot >= 0]
        self._null_cells[-1, 0] = expected[slot < 0].sum()
        self._slot_cases = margins.tally(self.cells.observed, (slots,), self.cells.slot)[0]
        self._total = int(self.cells.count.sum())
        fixed = self._slot_cases if self._adjust == "time" else np.array([self._total])
        self.null_inputs = (self._null_cells, fixed)

    def _rates(self, counts: Ints) -> tuple[Floats, Floats]:
        """`[data set, stratum]` rates and `[data set, level]` factors."""
        rate = ratio(margins.tally(counts, self._stratum_time.shape, self.cells.stratum), self._stratum_time)
        if self._adjust == "none":
            return rate, np.ones((len(counts), 1))
        unadjusted = (rate[:, :, None] * self._level_time).sum(axis=1)
        return rate, ratio(margins.tally(counts, (self._levels,), self._cell_level), unadjusted)

    def fit(self, counts: Ints) -> Batch:
        rate, factor = self._rates(counts)
        expected = margins.blend(rate[:, :, None] * factor[:, None, self._slot_level], self._time[None])
        total = None if self._adjust == "time" else counts.sum(axis=1, dtype=np.float64)
        return Batch(self.cells.cases(counts), expected, total)

    def null(self, seed: int, replicates: range) -> Batch:
        shape = (len(replicates), *self.cells.shape)
        if self._adjust != "time":
            cases = sampling.multinomial(self._null_cells.ravel(), self._total, sampling.key(seed, "null"), replicates)
            total = np.full(len(replicates), float(self._total))
            return Batch(margins.accumulate(cases.reshape(shape)), self.observed.expected, total)
        cases = np.empty(shape, dtype=np.int32)
        for slot, fixed in enumerate(self._slot_cases):
            key = sampling.key(seed, "null", slot)
            cases[:, slot] = sampling.multinomial(self._null_cells[slot], fixed, key, replicates)
        return Batch(margins.accumulate(cases), self.observed.expected, None)


def person_time(study: Study) -> tuple[Floats, tuple[str, ...]]:
    """`[stratum, period, area]`, from the census, the map's population or the user's expected counts; and warnings."""
    counts, census = study.counts, study.counts.census
    warnings: tuple[str, ...] = ()
    if census is not None:
        by_stratum = census.person_days(counts.period, counts.first, counts.periods)
        known = {label: rows for label, rows in zip(census.strata, by_stratum, strict=True) if rows.any()}
        everyone = by_stratum.sum(axis=0)
        time = np.stack([known.get(label, everyone) for label in counts.strata])
        lacking = [
            "/".join(label)
            for label, cases in zip(counts.strata, counts.cases, strict=True)
            if label and label not in known and cases.any()
        ]
        if lacking:
            warnings = (f"stratum {listing(lacking)} has no population; its cases are expected in proportion to all",)
    elif study.map.population is not None:
        edges = [counts.period.first_day(counts.first + i).toordinal() for i in range(counts.periods + 1)]
        time = np.broadcast_to(np.diff(edges)[:, None] * study.map.population, counts.cases.shape)
        if len(counts.strata) > 1:
            warnings = ("the population has no strata, so the strata of the cases adjust nothing",)
    elif counts.expected is not None:
        time = counts.expected
    else:
        raise InputError(
            'model "poisson" needs a population: add a population column to the areas, or a population file, '
            'or use model "permutation"'
        )
    return time if counts.reported is None else time * counts.reported, warnings


def _expected(study: Study, time: Floats, periods: int) -> Floats:
    """`[period, area]`: the model, fitted to that many first periods alone."""
    cases, time = study.counts.cases[:, :periods].sum(axis=2), time[:, :periods]
    expected: Floats = np.einsum("s,sta->ta", ratio(cases.sum(axis=1), time.sum(axis=(1, 2))), time)
    level = np.arange(periods) if study.settings.adjust == "time" else study.weekday[:periods]
    expected *= ratio(np.bincount(level, cases.sum(axis=0)), np.bincount(level, expected.sum(axis=1)))[level, None]
    return expected


def _refuse_cases_without_people(study: Study, time: Floats) -> None:
    """Such a cell would have an infinite LLR. One stratum of an area may be empty if others are not."""
    cases = study.counts.cases
    present = cases.any(axis=(1, 2))
    orphaned = cases.any(axis=0) & ~time[present].any(axis=0)
    if orphaned.any():
        areas = listing(study.map.areas[area] for area in np.flatnonzero(orphaned.any(axis=0)).tolist())
        raise InputError(f"area {areas} has cases but no population; give it one, or merge it with a neighbour")
    if (unmeasured := present & ~time.any(axis=(1, 2))).any():
        labels = listing("/".join(study.counts.strata[stratum]) for stratum in np.flatnonzero(unmeasured).tolist())
        raise InputError(f"stratum {labels} has cases, but its expected counts are all zero")


MODEL = Poisson
