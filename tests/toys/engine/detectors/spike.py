"""A toy detector with no memory: each zone's log likelihood ratio in the latest period alone."""

import math

from episcan.engine.arrays import Floats
from episcan.engine.detectors._calibration import Calibration
from episcan.engine.detectors._sequential import Fit, Sequential
from episcan.engine.detectors._span import Seen, Span
from episcan.engine.detectors.cusum import Cusum


class Forgetful(Cusum):
    calibrated = True

    def step(self, state: Floats, seen: Seen, period: int) -> Floats:
        return super().step(self.start(), seen, period)

    def recurrence(self, psi: float) -> float:
        return max(math.exp(psi) / self.zoning.zones, 1.0)

    def threshold(self, arl0: float) -> float:
        return math.log(arl0 * self.zoning.zones)


class Spike(Sequential):
    def _function(self, fit: Fit, followed: Span, peaks: Floats) -> Forgetful:
        return Forgetful(fit.zoning, self.task.detection.design_risk, Calibration(peaks, followed.stride, 1))


DETECTOR = Spike
