"""What a sequential detector's score is worth, from simulated runs with no outbreak.

A score is Ψ on the scale of a log likelihood ratio. The run length is the periods until the first alarm, so an alarm
that goes on sounding counts once.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from episcan.engine.arrays import Floats
from episcan.engine.baseline.forecast import Baseline
from episcan.engine.search.inference import GUMBEL_RANK, SMALLEST_P, NullDistribution

FEWEST_RUNS = 99
_ALARMING = 0.1  # of the runs: near the share that a usual threshold stops, and enough to count among
_HIGHEST_SCORE = 1e12
_BISECTIONS = 50


def null_peaks(
    scores: Callable[[Floats, Floats], Floats], baseline: Baseline, stride: int, key: np.uint64, replicates: range
) -> list[tuple[float, float]]:
    """Each run's highest score before the periods for which an anchor serves, and in them."""
    cases = np.ascontiguousarray(baseline.draw(key, replicates)[:, :-1].T, dtype=np.float64)
    courses = scores(cases, baseline.expected)
    return list(zip(courses[:-stride].max(axis=0, initial=-np.inf), courses[-stride:].max(axis=0), strict=True))


@dataclass(frozen=True, eq=False)
class Calibration:
    """The recurrence interval of each score, for an anchor that serves `stride` periods.

    Attributes:
        peaks: `[2, run]`, from `null_peaks`. An earlier release stored the second row alone.
        zones: How many statistics the score is the highest of.
    """

    peaks: Floats
    stride: int
    zones: int

    @property
    def ready(self) -> bool:
        """Whether there are runs yet."""
        return self.peaks.size > 0

    @cached_property
    def _null(self) -> NullDistribution:
        return NullDistribution(np.atleast_2d(self.peaks)[-1])

    @cached_property
    def _new(self) -> float:
        """The share of a stride's alarms that are new. The others had sounded before it, under the last anchor."""
        served, before = self._null.maxima, np.atleast_2d(self.peaks)[:-1].max(axis=0, initial=-np.inf)
        level = np.quantile(served, 1 - _ALARMING)
        alarms, quiet = served > level, before <= level
        # One more run, which alarms, keeps both chances above zero.
        chance, after_quiet = ((np.count_nonzero(runs) + 1) / (len(runs) + 1) for runs in (alarms, alarms[quiet]))
        return min(float(after_quiet / chance), 1.0)

    def recurrence(self, score: float) -> float:
        """Alarms at a steady rate of 1 in ARL0 periods come within a stride with chance 1 - exp(-stride/ARL0)."""
        peaks, tested = self._null.maxima, self._null.test(score)
        chance = min(tested.p_value, max(tested.p_monte_carlo, GUMBEL_RANK / (len(peaks) + 1)))  # so it only falls
        if tested.p_gumbel is None and score > peaks.max():
            # Hardly any run had a case. Each statistic's own ARL0 is at least exp(score): Lorden (1971).
            chance = max(min(chance, self.stride * self.zones * math.exp(-score)), SMALLEST_P)
        return max(-self.stride / (self._new * math.log1p(-chance)), 1.0) if chance < 1 else 1.0

    def threshold(self, arl0: float) -> float:
        """By bisection: the highest score whose recurrence is under ARL0."""
        low = float(self._null.maxima.min()) - 1
        reach = 1.0
        while self.recurrence(low + reach) < arl0 and reach < _HIGHEST_SCORE:
            reach *= 2
        high = low + reach
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if self.recurrence(middle) < arl0 else (low, middle)
        return low
