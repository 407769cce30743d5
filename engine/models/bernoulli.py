"""The Bernoulli model: cases among cases and controls.

Kulldorff (1997), "A spatial scan statistic". With strata, a cylinder's expected cases are summed over them, and the
LLR is that of its 2×2 table against those expected counts. With one stratum that is the usual binomial ratio.
Controls arrive with their cases, so the reporting delay needs no adjustment here.
"""

import numpy as np

from episcan.engine import sampling
from episcan.engine.arrays import Floats, Ints, ratio
from episcan.engine.errors import InputError
from episcan.engine.models import Model
from episcan.engine.settings import Settings
from episcan.engine.study import margins
from episcan.engine.study.batch import Batch, tail_sums
from episcan.engine.study.cells import cells
from episcan.engine.study.prepare import Study


class Bernoulli(Model):
    """A replicate shuffles the case labels among each stratum's individuals."""

    needs = "controls"

    @classmethod
    def check(cls, settings: Settings) -> None:
        """Refuse what is defined only for Poisson counts."""
        if settings.adjust == "time":
            raise InputError(
                'adjust "time" is for model "poisson"; with model "bernoulli" the controls follow the trend'
            )
        if settings.resample == "multinomial":
            raise InputError(
                'resample "multinomial" could give a cell more cases than people; leave it out with controls'
            )

    def __init__(self, study: Study) -> None:
        counts, slot = study.counts, study.timeline.slot
        if counts.controls is None:
            raise InputError('model "bernoulli" needs controls: add a controls column to the counts')
        people = counts.cases + counts.controls
        self.cells = cells(study, people)
        self.weight = people.sum(axis=(0, 1), dtype=np.float64)
        self._stratum = self.cells.stratum * study.weekdays + self.cells.weekday

        # The last row gathers the earlier periods, whose slot is -1.
        table = np.zeros((len(people), study.weekdays, *self.cells.shape), dtype=np.int64)
        for period in range(counts.periods):
            table[:, study.weekday[period], slot[period]] += people[:, period]
        by_stratum = table.reshape(-1, *self.cells.shape)
        self._everyone = by_stratum.sum(axis=(1, 2))
        self._people = by_stratum[:, :-1].astype(np.float64)
        self._people_tails = tail_sums(self._people.sum(axis=0))

        self.observed = self.fit(self.cells.observed)
        self._cases = margins.tally(self.cells.observed, self._everyone.shape, self._stratum)[0]
        self.null_inputs = (self._people, self._everyone, self._cases)

    def _batch(self, cases: Ints, expected: Floats, by_stratum: Ints) -> Batch:
        odds = np.where(by_stratum > 0, ratio(self._everyone - by_stratum, by_stratum), np.inf).min(axis=1)
        total = by_stratum.sum(axis=1, dtype=np.float64)
        return Batch(cases, expected, total, self._people_tails, float(self._everyone.sum()), odds)

    def fit(self, counts: Ints) -> Batch:
        by_stratum = margins.tally(counts, self._everyone.shape, self._stratum)
        share = np.repeat(ratio(by_stratum, self._everyone)[:, :, None], self._people.shape[1], axis=2)
        return self._batch(self.cells.cases(counts), margins.blend(share, self._people[None]), by_stratum)

    def null(self, seed: int, replicates: range) -> Batch:
        cases = np.zeros((len(replicates), *self.cells.shape), dtype=np.int32)
        one_hand = cases.reshape(len(replicates), 1, -1)
        for stratum, people in enumerate(self._people):
            urn = people.ravel().astype(np.int64)
            key, unseen = sampling.key(seed, "null", stratum), self._everyone[stratum] - urn.sum()
            sampling.deal(urn, self._cases[stratum, None], key, replicates, unseen=unseen, into=one_hand)
        by_stratum = np.tile(self._cases, (len(replicates), 1))
        return self._batch(margins.accumulate(cases), self.observed.expected, by_stratum)


MODEL = Bernoulli
