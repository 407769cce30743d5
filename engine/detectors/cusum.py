"""Page's CUSUM for each zone: `S = max(0, S + c ln ρ - (ρ - 1) E)`. Ψ is the highest S."""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from episcan.engine import sampling
from episcan.engine.arrays import Bools, Floats, Ints
from episcan.engine.baseline.forecast import Baseline
from episcan.engine.detectors._sequential import Fit, Sequential
from episcan.engine.detectors._span import Seen, Span
from episcan.engine.errors import InputError
from episcan.engine.kernels.records import Zoning
from episcan.engine.replicates import Progress, run_blocks
from episcan.engine.search.inference import GUMBEL_RANK, SMALLEST_P, NullDistribution
from episcan.engine.settings import DetectorSettings, Settings

_FEWEST_RUNS = 99


def gains(cases: Floats | Ints, expected: Floats, risk: float) -> Floats:
    """The log likelihood ratio of each cell, for a rate `risk` times the expected one."""
    return cases * math.log(risk) - (risk - 1) * expected


def null_peaks(
    zoning: Zoning, baseline: Baseline, span: Span, risk: float, key: np.uint64, replicates: range
) -> list[float]:
    """For runs with no outbreak, the highest Ψ in the periods for which one anchor serves."""
    from episcan.engine.kernels.sequential import cusum_peaks

    cells = gains(baseline.draw(key, replicates)[:, :-1], baseline.expected, risk)
    peaks = np.zeros(len(replicates))
    cusum_peaks(zoning, np.ascontiguousarray(cells.T), span.window - span.stride, peaks)
    return list(peaks)


@dataclass(frozen=True, eq=False)
class Cusum:
    """Its state is each zone's S. `peaks` are from `null_peaks`, for an anchor that serves `stride` periods."""

    zoning: Zoning
    risk: float
    peaks: Floats
    stride: int
    arl0: float

    @property
    def calibrated(self) -> bool:
        return len(self.peaks) > 0

    def start(self) -> Floats:
        return np.zeros(self.zoning.zones)

    def step(self, state: Floats, seen: Seen, period: int) -> Floats:
        return np.maximum(state + self.zoning.sums(gains(seen.cases[period], seen.expected[period], self.risk)), 0)

    def evidence(self, state: Floats) -> Floats:
        return state

    def psi(self, evidence: Floats, zones: Bools | None = None) -> float:
        return float(evidence.max(initial=0, where=True if zones is None else zones))

    def by_start(self, state: Floats, zone: int, cases: Floats, expected: Floats) -> Floats:
        return gains(cases, expected, self.risk)

    @cached_property
    def _null(self) -> NullDistribution:
        return NullDistribution(self.peaks)

    def recurrence(self, psi: float) -> float:
        """False alarms at a steady rate of 1 in ARL0 periods come within a stride with chance 1 - exp(-stride/ARL0)."""
        tested = self._null.test(psi)
        chance = min(tested.p_value, max(tested.p_monte_carlo, GUMBEL_RANK / (len(self.peaks) + 1)))  # so it only falls
        if tested.p_gumbel is None and psi > self.peaks.max():
            # Hardly any run had a case. Each zone's own ARL0 is at least exp(S): Lorden (1971).
            chance = max(min(chance, self.stride * self.zoning.zones * math.exp(-psi)), SMALLEST_P)
        return max(-self.stride / math.log1p(-chance), 1.0) if chance < 1 else 1.0

    @cached_property
    def threshold(self) -> float:
        """By bisection: the highest Ψ whose recurrence is under ARL0."""
        low, high = 0.0, 1.0
        while self.recurrence(high) < self.arl0 and high < 1e12:
            low, high = high, 2 * high
        for _ in range(40):
            middle = (low + high) / 2
            low, high = (middle, high) if self.recurrence(middle) < self.arl0 else (low, middle)
        return low


class CusumDetector(Sequential):
    """Its threshold comes from `replicates` runs with no outbreak, drawn once for each anchor."""

    @classmethod
    def check(cls, settings: Settings, detection: DetectorSettings) -> None:
        super().check(settings, detection)
        if settings.replicates < _FEWEST_RUNS:
            raise InputError(
                f'detector "cusum" sets its threshold from the replicates, so it needs {_FEWEST_RUNS} or more'
            )

    def _calibrate(self, fit: Fit, followed: Span, anchor: int, progress: Progress | None) -> Floats:
        key = sampling.key(self.settings.seed, "cusum", anchor)  # so that the thresholds' sampling errors even out
        job = partial(null_peaks, fit.zoning, fit.baseline, followed, self.task.detection.design_risk, key)
        runs, size = self.settings.replicates, 3 * fit.baseline.expected.nbytes
        return np.array(run_blocks(job, runs, self._executor, stage="threshold", progress=progress, bytes_each=size))

    def _function(self, fit: Fit, followed: Span, peaks: Floats) -> Cusum:
        return Cusum(fit.zoning, self.task.detection.design_risk, peaks, followed.stride, self.task.arl0)


DETECTOR = CusumDetector
