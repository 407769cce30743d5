"""The space-time permutation model: expected counts from the cases' own margins, with no population.

Kulldorff, Heffernan, Hartman, Assunção and Mostashari (2005), "A space-time permutation scan statistic for disease
outbreak detection". It cannot see a rise that covers the whole map.
"""

from functools import partial

import numpy as np

from episcan.engine import sampling
from episcan.engine.arrays import Floats, Ints, ratio
from episcan.engine.errors import InputError
from episcan.engine.models import Model
from episcan.engine.models._misfit import misfit
from episcan.engine.settings import Settings
from episcan.engine.study import margins
from episcan.engine.study.batch import EARLIER, Batch, tail_sums
from episcan.engine.study.cells import cells
from episcan.engine.study.prepare import Study

_RAKINGS = 12  # fixed, so that a data set's fit does not depend on the others in its batch
_ROUGH_RAKINGS = 4  # enough to judge the fit of the earlier periods, whose reports are mostly in


class Permutation(Model):
    """Per stratum: area total × period total / stratum total. A replicate shuffles dates within each stratum."""

    @classmethod
    def check(cls, settings: Settings) -> None:
        """The margins already remove all that is purely spatial or purely temporal."""
        if settings.search == "spatial":
            raise InputError('model "permutation" compares periods, so it cannot run search "spatial"; use "poisson"')
        if settings.adjust == "time":
            raise InputError('model "permutation" already removes map-wide trends; leave out adjust "time"')

    @classmethod
    def build(cls, study: Study) -> Model:
        """A delay that all areas share is purely temporal, so the period totals already hold it."""
        reported = study.counts.reported
        if reported is None or (reported == reported[:, :1]).all():
            return cls(study)
        return DelayedPermutation(study, reported)

    def __init__(self, study: Study) -> None:
        self.cells = cells(study)
        self._strata = len(study.counts.strata) * study.weekdays
        self._stratum = self.cells.stratum * study.weekdays + self.cells.weekday
        self.observed = self.fit(self.cells.observed)
        self._by_slot, self._by_area = (margin[0] for margin in self._margins(self.cells.observed))
        self.weight = self._by_area.sum(axis=0, dtype=np.float64)
        self.null_inputs = (self._by_slot, self._by_area)
        self.warnings = misfit(study, partial(_expected, study, None), by_area=True, by_period=True)

    def _margins(self, counts: Ints) -> tuple[Ints, Ints]:
        rows, areas = self.cells.shape
        return (
            margins.tally(counts, (self._strata, rows - 1), self._stratum, self.cells.slot),
            margins.tally(counts, (self._strata, areas), self._stratum, self.cells.area),
        )

    def fit(self, counts: Ints) -> Batch:
        by_slot, by_area = self._margins(counts)
        by_stratum = by_area.sum(axis=2, keepdims=True)
        expected = margins.blend(ratio(by_slot, by_stratum), by_area[:, :, None, :].astype(np.float64))
        return Batch(self.cells.cases(counts), expected, by_stratum.sum(axis=(1, 2), dtype=np.float64))

    def null(self, seed: int, replicates: range) -> Batch:
        cases = np.zeros((len(replicates), *self.cells.shape), dtype=np.int32)
        for stratum, (hands, urn) in enumerate(zip(self._by_slot, self._by_area, strict=True)):
            sampling.deal(urn, hands, sampling.key(seed, "null", stratum), replicates, into=cases)
        total = np.full(len(replicates), self.weight.sum())
        return Batch(margins.accumulate(cases), self.observed.expected, total)


class DelayedPermutation(Model):
    """For areas that report at different speeds: area level × period level × share reported, raked to both margins.

    Dates can no longer be shuffled freely. A replicate keeps each area's total, draws its dates from the fit, and is
    then fitted like real data.
    """

    def __init__(self, study: Study, reported: Floats) -> None:
        self.cells = cells(study)
        rows, areas = self.cells.shape
        strata, slot = len(study.counts.strata) * study.weekdays, study.timeline.slot
        self._stratum = self.cells.stratum * study.weekdays + self.cells.weekday
        self._row = np.where(self.cells.slot == EARLIER, rows - 1, self.cells.slot)

        # The last row pools the earlier periods, each in proportion to its cases.
        self._share = np.ones((strata, rows, areas))
        self._share[:, :-1] = reported[slot != EARLIER]
        for stratum, by_period in enumerate(study.counts.cases.sum(axis=2)):
            for weekday in range(study.weekdays):
                weight = by_period * ((slot == EARLIER) & (study.weekday == weekday))
                if weight.any():
                    self._share[stratum * study.weekdays + weekday, -1] = np.average(reported, 0, weight)

        self.observed = self.fit(self.cells.observed)
        by_row, self._by_area = self._margins(self.cells.observed)
        self._chance = self._rake(by_row, self._by_area)[0][0, :, :, None] * self._share
        self.weight = self._by_area.sum(axis=(0, 1), dtype=np.float64)
        self.null_inputs = (self._chance, self._by_area)
        self.warnings = misfit(study, partial(_expected, study, reported), by_area=True, by_period=True)

    def _margins(self, counts: Ints) -> tuple[Ints, Ints]:
        strata, rows, areas = self._share.shape
        return (
            margins.tally(counts, (strata, rows), self._stratum, self._row),
            margins.tally(counts, (strata, areas), self._stratum, self.cells.area),
        )

    def _rake(self, by_row: Ints, by_area: Ints) -> tuple[Floats, Floats]:
        """Each data set's and stratum's period levels and area levels, by iterative proportional fitting."""
        area = by_area.astype(np.float64)
        row = ratio(by_row, np.einsum("dsa,sra->dsr", area, self._share))
        for _ in range(_RAKINGS):
            area = ratio(by_area, np.einsum("dsr,sra->dsa", row, self._share))
            row = ratio(by_row, np.einsum("dsa,sra->dsr", area, self._share))
        return row, area

    def _batch(self, cases: Ints, by_row: Ints, by_area: Ints) -> Batch:
        row, area = self._rake(by_row, by_area)
        expected = np.einsum("dsr,dsa->dra", row[:, :, :-1], area) * self._share[0, :-1]
        return Batch(cases, tail_sums(expected), by_row.sum(axis=(1, 2), dtype=np.float64))

    def fit(self, counts: Ints) -> Batch:
        return self._batch(self.cells.cases(counts), *self._margins(counts))

    def null(self, seed: int, replicates: range) -> Batch:
        from episcan.engine.kernels.predictive import scatter

        cases = np.zeros((len(replicates), *self.cells.shape), dtype=np.int32)
        by_row = []
        for stratum, (chance, totals) in enumerate(zip(self._chance, self._by_area[0], strict=True)):
            drawn, key = np.zeros_like(cases), sampling.key(seed, "null", stratum)
            scatter(np.ascontiguousarray(chance.T), totals.astype(np.int64), key, replicates.start, drawn)
            cases += drawn
            by_row.append(drawn.sum(axis=2))
        by_area = np.repeat(self._by_area, len(replicates), axis=0)
        return self._batch(margins.accumulate(cases), np.stack(by_row, axis=1), by_area)


def _expected(study: Study, reported: Floats | None, periods: int) -> Floats:
    """`[period, area]`: the model, fitted to that many first periods alone."""
    expected = np.empty((periods, len(study.map)))
    for weekday in range(study.weekdays):
        rows = slice(weekday, periods, study.weekdays)
        by_period, by_area = (study.counts.cases[:, rows].sum(axis=axis).astype(float) for axis in (2, 1))
        period, area = ratio(by_period, by_period.sum(axis=1, keepdims=True)), by_area
        if reported is not None:
            for _ in range(_ROUGH_RAKINGS):
                area = ratio(by_area, np.einsum("st,ta->sa", period, reported[rows]))
                period = ratio(by_period, np.einsum("sa,ta->st", area, reported[rows]))
        np.einsum("st,sa->ta", period, area, out=expected[rows])
    return expected if reported is None else expected * reported[:periods]


MODEL = Permutation
