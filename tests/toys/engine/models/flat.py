"""A toy model: every cell expects the same share of the cases."""

import numpy as np

from episcan.engine import sampling
from episcan.engine.errors import InputError
from episcan.engine.models import Model
from episcan.engine.study import margins
from episcan.engine.study.batch import Batch, tail_sums
from episcan.engine.study.cells import cells


class Flat(Model):
    @classmethod
    def check(cls, settings):
        if settings.adjust != "none" or settings.search == "spatial":
            raise InputError('model "flat" takes a plain search in time')

    @classmethod
    def follows_periods(cls, adjust):
        return False

    def __init__(self, study):
        self.cells, self.weight = cells(study), np.ones(len(study.map))
        # One row a slot, and a last row for all the earlier periods.
        self._share = np.full(self.cells.shape, 1 / (study.counts.periods * len(study.map)))
        self._share[-1] *= study.counts.periods - study.timeline.slots
        self.observed = self.fit(self.cells.observed)
        self.null_inputs = (self._share, self.observed.total)

    def fit(self, counts):
        total = counts.sum(axis=1, dtype=np.float64)
        return Batch(self.cells.cases(counts), total[:, None, None] * tail_sums(self._share[:-1]), total)

    def null(self, seed, replicates):
        total = self.observed.total[0]
        drawn = sampling.multinomial(self._share.ravel(), int(total), sampling.key(seed, "null"), replicates)
        cases = margins.accumulate(drawn.reshape(len(replicates), *self.cells.shape))
        return Batch(cases, self.observed.expected, np.full(len(replicates), total))


MODEL = Flat
