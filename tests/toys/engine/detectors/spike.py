"""A toy detector with no memory: each zone's log likelihood ratio in the latest period alone."""

import math

from episcan.engine.detectors._sequential import Sequential
from episcan.engine.detectors.cusum import Cusum


class Forgetful(Cusum):
    calibrated = True

    def step(self, state, series, period):
        return super().step(self.start(), series, period)

    def recurrence(self, psi):
        return max(math.exp(psi) / self.zoning.zones, 1.0)


class Spike(Sequential):
    def _function(self, fit, followed, peaks):
        return Forgetful(fit.zoning, self.task.detection.design_risk, peaks, followed.stride, self.task.arl0)


DETECTOR = Spike
