"""The expectation model: cases against a baseline from before the window, or against the user's own.

Neill, Moore, Sabhnani and Daniel (2005), "Detection of emerging space-time clusters". Nothing is conditioned on the
window's cases, so it sees a rise that covers the whole map.
"""

import numpy as np

from episcan.engine import sampling
from episcan.engine.arrays import Floats, Ints
from episcan.engine.baseline.forecast import fit_baseline, refuse_unexpected, thin_baseline
from episcan.engine.errors import InputError
from episcan.engine.models import Model
from episcan.engine.settings import Settings
from episcan.engine.study import margins
from episcan.engine.study.batch import EARLIER, Batch, tail_sums
from episcan.engine.study.cells import cells
from episcan.engine.study.prepare import Study


class Expectation(Model):
    """A replicate draws the baseline's own error, and then each cell's count around it."""

    conditions_on_total = False
    learns_baseline = True

    @classmethod
    def check(cls, settings: Settings) -> None:
        """The weekday is always in the baseline, and a map-wide rise is what this model is for."""
        if settings.adjust == "time":
            raise InputError(
                'adjust "time" would hide the map-wide rise that model "expectation" looks for; leave it out'
            )

    @classmethod
    def follows_periods(cls, adjust: str) -> bool:
        return False

    def __init__(self, study: Study) -> None:
        counts = study.counts
        past = int(np.count_nonzero(study.timeline.slot == EARLIER))
        baseline = fit_baseline(study.map, counts, past, counts.periods - past)
        self.weight = baseline.expected.sum(axis=0)
        self._baseline = baseline if counts.reported is None else baseline.scaled(counts.reported[past:])
        self._pooled = study.settings.search == "spatial"
        expected, cases = self._baseline.expected, counts.cases[:, past:].sum(axis=0)
        if self._pooled:
            expected, cases = expected.sum(axis=0, keepdims=True), cases.sum(axis=0, keepdims=True)
        refuse_unexpected(study.map, cases, expected)

        self.cells = cells(study)
        self._expected = tail_sums(expected)[None]
        self._earlier_area = np.where(self.cells.slot == EARLIER, self.cells.area, -1)
        self._earlier = counts.cases[:, :past].sum(axis=(0, 1))
        self.observed = self._batch(self.cells.cases(self.cells.observed), self._expected)
        self.null_inputs = self._baseline.arrays
        self.warnings = thin_baseline(counts, past, counts.periods - past)

    @staticmethod
    def _batch(cases: Ints, expected: Floats) -> Batch:
        return Batch(cases, expected, np.full(len(cases), np.inf))

    def fit(self, counts: Ints) -> Batch:
        """Each area's level follows its resampled total before the window. Weekday and season stay as fitted."""
        prior, expected = self._baseline.prior_cases, self._expected
        if prior is not None:
            earlier = margins.tally(counts, self._earlier.shape, self._earlier_area)
            expected = expected * ((earlier + prior) / (self._earlier + prior))[:, None, :]
        return self._batch(self.cells.cases(counts), expected)

    def null(self, seed: int, replicates: range) -> Batch:
        key = sampling.key(seed, "null")
        if self._pooled:  # no period is left to learn noise from, so the cells are Poisson and their sums are too
            cases = np.zeros((len(replicates), *self.cells.shape), dtype=np.int32)
            cases[:, 0] = sampling.independent(self._expected[0, 0], key, replicates)
        else:
            cases = self._baseline.draw(key, replicates)
        return self._batch(margins.accumulate(cases), self._expected)


MODEL = Expectation
