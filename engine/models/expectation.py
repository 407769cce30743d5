"""The expectation model: cases against a baseline from before the window, or against the user's own.

Neill, Moore, Sabhnani and Daniel (2005), "Detection of emerging space-time clusters". The window's total moves the
expected counts only within its usual swing, so it sees a rise that covers the whole map.
"""

import math
from dataclasses import replace
from typing import cast

import numpy as np

from episcan.engine import sampling
from episcan.engine.arrays import Floats, Ints
from episcan.engine.baseline.forecast import Track, covered, fit_baseline, refuse_unexpected, thin_baseline
from episcan.engine.baseline.weights import Weights
from episcan.engine.errors import InputError
from episcan.engine.models import Measure, Model
from episcan.engine.settings import Settings
from episcan.engine.study import margins
from episcan.engine.study.batch import EARLIER, Batch, Windows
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
        feeds = study.feeds
        counts = covered(study.counts, feeds)
        past = int(np.count_nonzero(study.timeline.slot == EARLIER))
        baseline = fit_baseline(study.map, counts, past, counts.periods - past, study.settings.holidays, feeds)
        self.weight = baseline.expected.sum(axis=0)
        self._baseline = baseline if counts.reported is None else baseline.scaled(counts.reported[past:])
        self._pooled = study.settings.search == "spatial"
        self._weights = Weights.of(baseline)
        cases = counts.cases.sum(axis=0)
        self._past, self._share = cases[:past], counts.reported
        expected, cases = self._baseline.expected, cases[past:]
        if self._pooled:
            expected, cases = expected.sum(axis=0, keepdims=True), cases.sum(axis=0, keepdims=True)
            self._weights = Weights(0.0, 0.0, 0.0, np.zeros(1))
        refuse_unexpected(study.map, cases, expected)

        self.cells = cells(study)
        self._forecast = np.ascontiguousarray(expected[None])
        self._earlier_area = np.where(self.cells.slot == EARLIER, self.cells.area, -1)
        window = self.cells.by_slot(self.cells.observed)
        self._expected = expected * self._weights.swing(window, self._forecast)[0, :, None]
        self.observed = self._weights.batch(window, self._forecast)
        self.null_inputs = (*self._baseline.arrays, self._past, np.ones(0) if self._share is None else self._share)
        self.looks_back = max(past - len(expected) + 1, 0)
        self.warnings = thin_baseline(counts, past, counts.periods - past)

    @property
    def expected(self) -> Floats:
        return self._expected

    def measure(self, areas: Ints, windows: Windows, window: int) -> Measure:
        """The LLR is that of the weighted cells, and the other figures are plain."""
        from episcan.engine.kernels.likelihood import llr

        begin, end, data = windows.begin[window], windows.end[window], self.observed
        cases, weighted, mean = (
            math.fsum((tails[0, begin, areas] - tails[0, end, areas]).tolist())
            for tails in (data.cases, data.scored, data.expected)
        )
        expected = math.fsum(self._expected[begin:end, areas].ravel().tolist())
        return Measure(int(cases), expected, cases / expected, llr(weighted, mean, math.inf, 0.0, math.inf))

    def fit(self, counts: Ints) -> Batch:
        """Each area's level follows its resampled total before the window. The rest of the baseline stays as fitted."""
        prior, expected = self._baseline.prior_cases, self._forecast
        if prior is not None:
            earlier = margins.tally(counts, prior.shape, self._earlier_area)
            expected = expected * ((earlier + prior) / (self._past.sum(axis=0) + prior))[:, None, :]
        return self._weights.batch(self.cells.by_slot(counts), expected)

    def null(self, seed: int, replicates: range) -> Batch:
        key = sampling.key(seed, "null")
        if self._pooled:  # no period is left to learn noise from, so the cells are Poisson and their sums are too
            cases = np.zeros((len(replicates), *self.cells.shape), dtype=np.int32)
            cases[:, 0] = sampling.independent(self._forecast[0, 0], key, replicates)
        else:
            cases = self._baseline.draw(key, replicates)
        return self._weights.batch(cases, self._forecast)

    def earlier(self, looks: Ints) -> Batch:
        """The levels are those known before each window. The course and the areas' factors are today's."""
        slots = self._forecast.shape[1]
        starts = len(self._past) - slots - looks
        rows = starts[:, None] + np.arange(slots)
        expected = cast(Track, self._baseline.track).forecast(starts, slots)
        if self._share is not None:
            expected *= self._share[rows]
        cases = np.zeros((len(looks), *self.cells.shape), dtype=np.int32)
        np.multiply(self._past[rows], expected > 0, out=cases[:, :-1], casting="unsafe")
        passing = np.full(slots, np.median(self._weights.passing))  # a holiday ahead fell elsewhere in those windows
        return replace(self._weights, passing=passing).batch(cases, expected)


MODEL = Expectation
