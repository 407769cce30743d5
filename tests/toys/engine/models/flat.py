"""A toy model: every cell expects the same share of the cases."""

import numpy as np

from episcan.engine import sampling
from episcan.engine.arrays import Ints
from episcan.engine.errors import InputError
from episcan.engine.models import Model
from episcan.engine.settings import Settings
from episcan.engine.study import margins
from episcan.engine.study.batch import Batch, tail_sums
from episcan.engine.study.cells import cells
from episcan.engine.study.prepare import Study


class Flat(Model):
    @classmethod
    def check(cls, settings: Settings) -> None:
        if settings.adjust != "none" or settings.search == "spatial":
            raise InputError('model "flat" takes a plain search in time')

    @classmethod
    def follows_periods(cls, adjust: str) -> bool:
        return False

    def __init__(self, study: Study) -> None:
        counts, slots = study.counts, study.timeline.slots
        self.cells, self.weight = cells(study), np.ones(len(study.map))
        share = np.ones(counts.cases.shape[1:]) if counts.reported is None else counts.reported
        # One row a slot, and a last row for all the earlier periods.
        self._share = np.vstack([share[-slots:], share[:-slots].sum(axis=0)]) / share.sum()
        self._total = int(counts.cases.sum())
        self.observed = self.fit(self.cells.observed)
        self.null_inputs = (self._share, np.array([self._total]))

    def fit(self, counts: Ints) -> Batch:
        total = counts.sum(axis=1, dtype=np.float64)
        return Batch(self.cells.cases(counts), total[:, None, None] * tail_sums(self._share[:-1]), total)

    def null(self, seed: int, replicates: range) -> Batch:
        drawn = sampling.multinomial(self._share.ravel(), self._total, sampling.key(seed, "null"), replicates)
        cases = margins.accumulate(drawn.reshape(len(replicates), *self.cells.shape))
        return Batch(cases, self.observed.expected, np.full(len(replicates), float(self._total)))


MODEL = Flat
