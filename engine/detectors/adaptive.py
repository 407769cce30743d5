"""A Shiryaev-Roberts sum for each zone, with the risk estimated as the periods come.

For a start k, period t multiplies the likelihood ratio by that of a risk estimated from periods k to t - 1 alone. With
no outbreak that factor has mean 1, so each zone's sum over starts grows by at most 1 a period on average, and the mean
time to pass B is at least B. That bound is loose, as zones overlap and the sum holds only a window's starts, so B may
be simulated instead. The idea is from Lima and Duczmal (2014), as reported; the formulas are this project's.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from episcan.engine.arrays import Bools, Floats
from episcan.engine.baseline.forecast import Baseline
from episcan.engine.detectors._calibration import Calibration
from episcan.engine.detectors._sequential import Fit, Sequential
from episcan.engine.detectors._span import Seen, Span
from episcan.engine.errors import InputError
from episcan.engine.kernels.records import Zoning
from episcan.engine.replicates import checkpoint
from episcan.engine.search.inference import SMALLEST_P
from episcan.engine.settings import DetectorSettings
from episcan.engine.study.batch import tail_sums

_MOST_LOG = -math.log(SMALLEST_P)  # Ψ must stay finite in JSON
_MOST_RATIOS = 50_000_000  # zones × periods in its state: 400 MB, twice
_STEPS_A_CALL = 2000  # a tenth of a second or so of simulation, after which it can be stopped


@dataclass(frozen=True, eq=False)
class Adaptive:
    """Its state is the log likelihood ratio of each `[zone, start]`. No `calibration` means the bound."""

    zoning: Zoning
    baseline: Baseline
    risk: float
    combine: str
    calibration: Calibration | None = None

    @property
    def calibrated(self) -> bool:
        return self.calibration is None or self.calibration.ready

    def start(self) -> Floats:
        return np.zeros((self.zoning.zones, 0))

    def step(self, state: Floats, seen: Seen, period: int) -> Floats:
        from episcan.engine.kernels.sequential import adaptive_step

        expected = seen.expected[period]
        own, shared = self._variances(expected, period)
        earlier = tail_sums(np.stack([seen.cases[:period], seen.expected[:period]])).transpose(2, 0, 1)
        now = np.column_stack([seen.cases[period], expected, own])
        after = np.empty((len(state), period + 1))
        adaptive_step(self.zoning, np.ascontiguousarray(earlier), now, shared, self.risk, state, after)
        return after

    def _variances(self, expected: Floats, period: int) -> tuple[Floats, float]:
        """Each area's own, beyond the mean, and that of a factor which all areas share."""
        # An error of the baseline lasts, so over a window of w periods it adds up like noise of w times its variance.
        baseline, window = self.baseline, len(self.baseline.expected)
        own = baseline.noise.excess(expected) + window * baseline.errors[baseline.groups[period]].sum(0) * expected**2
        shared = baseline.noise.shared + window * (baseline.level_error + (baseline.loadings[period] ** 2).sum())
        return own, float(shared)

    def scores(self, cases: Floats, expected: Floats) -> Floats:
        """Log Ψ."""
        from episcan.engine.kernels.sequential import adaptive_runs

        own, shared = zip(*(self._variances(row, period) for period, row in enumerate(expected)), strict=True)
        cells = np.ascontiguousarray(np.array([expected, own]).transpose(2, 0, 1))
        weights = np.zeros(0) if self.combine == "max" else np.exp(self._log_weights)
        psi = np.zeros(cases.shape[1:])
        for part in _parts(self.zoning):
            checkpoint()
            adaptive_runs(part, cases, cells, np.array(shared), self.risk, weights, psi)
            weights = weights[part.zones :]
        return np.log(np.maximum(psi, SMALLEST_P))

    @cached_property
    def _log_weights(self) -> Floats:
        if self.combine == "max":
            return np.zeros(self.zoning.zones)
        sizes = self.zoning.sums(np.ones(self.baseline.expected.shape[1]))
        weights = 1 / sizes if self.combine == "weighted" else np.ones(len(sizes))
        logs: Floats = np.log(weights / weights.sum())
        return logs

    def evidence(self, state: Floats) -> Floats:
        """The log of each zone's weighted sum."""
        return _log_sum(state) + self._log_weights

    def psi(self, evidence: Floats, zones: Bools | None = None) -> float:
        if not len(logs := evidence if zones is None else evidence[zones]):
            return 0.0
        return math.exp(min(float(logs.max() if self.combine == "max" else _log_sum(logs)), _MOST_LOG))

    def by_start(self, state: Floats, zone: int, cases: Floats, expected: Floats) -> Floats:
        ratios: Floats = state[zone]
        return ratios

    def threshold(self, arl0: float) -> float:
        if self.calibration is None:
            return arl0 * _zones_counted(self.zoning, self.combine)
        return math.exp(min(self.calibration.threshold(arl0), _MOST_LOG))

    def recurrence(self, psi: float) -> float:
        if self.calibration is None:
            return max(psi / _zones_counted(self.zoning, self.combine), 1.0)
        return self.calibration.recurrence(math.log(max(psi, SMALLEST_P)))


class AdaptiveDetector(Sequential):
    """Its threshold follows from the ARL0 alone, or is simulated."""

    multiplies = True

    @classmethod
    def simulates(cls, detection: DetectorSettings) -> bool:
        return detection.calibration == "simulated"

    def _check_size(self, zones: int, followed: Span) -> None:
        if zones * followed.window > _MOST_RATIOS:
            raise InputError(
                f'detector "adaptive" cannot follow {zones:,} zones over {followed.window} periods; '
                "set max_areas or max_radius, or lower max_window"
            )

    def _function(self, fit: Fit, followed: Span, peaks: Floats) -> Adaptive:
        chosen = self.task.detection
        zones = _zones_counted(fit.zoning, chosen.combine)
        calibration = Calibration(peaks, followed.stride, zones) if self.simulates(chosen) else None
        return Adaptive(fit.zoning, fit.baseline, chosen.design_risk, chosen.combine, calibration)


def _zones_counted(zoning: Zoning, combine: str) -> int:
    """The highest of the zones' sums is at most their total."""
    return max(zoning.zones, 1) if combine == "max" else 1


def _parts(zoning: Zoning) -> Iterator[Zoning]:
    """Whole chains, in parts of about `_STEPS_A_CALL`."""
    starts = np.flatnonzero(zoning.fresh)
    cuts = starts[1:][np.diff(starts // _STEPS_A_CALL) > 0]
    for arrays in zip(*(np.split(each, cuts) for each in zoning), strict=True):
        yield Zoning(*arrays)


def _log_sum(logs: Floats) -> Floats:
    top = logs.max(axis=-1)
    total: Floats = top + np.log(np.exp(logs - top[..., None]).sum(axis=-1))
    return total


DETECTOR = AdaptiveDetector
