"""Scoring what a detector found against the outbreak that was injected, with standard errors over the runs."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from episcan.engine.arrays import Bools, Floats

F_BANDS = (0.0, 0.1, 0.3, 0.5, 0.7, 0.9)
"""The lower ends of the bands of F for which `f_bands` counts true areas."""


@dataclass(frozen=True)
class Estimate:
    """`mean` is None when no run counted, and `standard_error` when only one did."""

    mean: float | None
    standard_error: float | None
    runs: int


class Scores:
    """Gathers named ratios, one for each run. The runs are independent, and the items within a run need not be."""

    def __init__(self) -> None:
        self._ratios: dict[str, list[tuple[float, float]]] = defaultdict(list)

    def add(self, name: str, value: float, out_of: float = 1.0) -> None:
        """Count one run's `value` out of `out_of`. A run with nothing to count is left out."""
        if out_of:
            self._ratios[name].append((float(value), float(out_of)))

    def add_zone(self, prefix: str, found: Bools, true: Bools, population: Floats) -> None:
        """Sensitivity and positive predictive value, by area (SSC and VPP, given an alarm) and by population."""
        for suffix, weight in (("", np.ones(len(found))), ("_population", population)):
            for name, whole in (("sensitivity", true), ("ppv", found)):
                if total := weight[whole].sum():
                    self.add(prefix + name + suffix, weight[found & true].sum() / total)

    def add_f_bands(self, f: Floats, true: Bools) -> None:
        """For each band of `f[area]`, the share of its areas that are in the true zone."""
        band = np.searchsorted(F_BANDS, f, side="right") - 1
        for number, low in enumerate(F_BANDS):
            self.add(f"f_from_{low}", (true & (band == number)).sum(), (band == number).sum())

    def __getitem__(self, name: str) -> Estimate:
        if not (runs := len(self._ratios[name])):
            return Estimate(None, None, 0)
        values, out_of = np.array(self._ratios[name]).T
        mean = float(values.sum() / out_of.sum())
        spread = float(((values - mean * out_of) ** 2).sum())
        return Estimate(mean, math.sqrt(spread * runs / (runs - 1)) / float(out_of.sum()) if runs > 1 else None, runs)


def highest(values: Floats, share: float) -> Bools:
    """The cells among the highest `share` of all. Ties are kept, and zeros are not."""
    least = np.sort(values, axis=None)[-math.ceil(share * values.size - 1e-9)]
    chosen: Bools = (values >= least) & (values > 0)
    return chosen


def read_f(f: Floats, alarm: Floats, start: int, share: float = 0.05) -> tuple[Bools, int | None]:
    """The F function as a detector, for `[period, area]` matrices and an outbreak from row `start` on.

    The zone is the areas whose F is among the highest at some period from the start on. The delay is that of the first
    such period in which one of them has an alarm function among the highest; None if there is none.
    """
    zone: Bools = np.asarray(highest(f, share)[start:].any(axis=0))
    sounded = np.flatnonzero(highest(alarm, share)[start:, zone].any(axis=1))
    return zone, int(sounded[0]) if len(sounded) else None
