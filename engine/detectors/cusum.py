"""Page's CUSUM for each zone: `S = max(0, S + c ln ρ - (ρ - 1) E)`. Ψ is the highest S."""

import math
from dataclasses import dataclass

import numpy as np

from episcan.engine.arrays import Bools, Floats
from episcan.engine.detectors._calibration import Calibration
from episcan.engine.detectors._sequential import Fit, Sequential
from episcan.engine.detectors._span import Seen, Span
from episcan.engine.kernels.records import Zoning
from episcan.engine.settings import DetectorSettings


def gains(cases: Floats, expected: Floats, risk: float) -> Floats:
    """The log likelihood ratio of each cell, for a rate `risk` times the expected one."""
    return cases * math.log(risk) - (risk - 1) * expected


@dataclass(frozen=True, eq=False)
class Cusum:
    """Its state is each zone's S."""

    zoning: Zoning
    risk: float
    calibration: Calibration

    @property
    def calibrated(self) -> bool:
        return self.calibration.ready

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

    def scores(self, cases: Floats, expected: Floats) -> Floats:
        from episcan.engine.kernels.sequential import cusum_runs

        psi = np.zeros(cases.shape[1:])
        cusum_runs(self.zoning, np.ascontiguousarray(gains(cases, expected.T[:, :, None], self.risk)), psi)
        return psi

    def recurrence(self, psi: float) -> float:
        return self.calibration.recurrence(psi)

    def threshold(self, arl0: float) -> float:
        return self.calibration.threshold(arl0)


class CusumDetector(Sequential):
    """Its threshold is always simulated."""

    @classmethod
    def simulates(cls, detection: DetectorSettings) -> bool:
        return True

    def _function(self, fit: Fit, followed: Span, peaks: Floats) -> Cusum:
        calibration = Calibration(peaks, followed.stride, fit.zoning.zones)
        return Cusum(fit.zoning, self.task.detection.design_risk, calibration)


DETECTOR = CusumDetector
