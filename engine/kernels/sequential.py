"""The sequential alarm functions over every zone. Each kernel walks the chains as a `Zoning` lays them out."""

import math

import numpy as np

from episcan.engine.arrays import Floats
from episcan.engine.kernels.elementary import exp, log1p
from episcan.engine.kernels.jit import inlined, kernel, leaf
from episcan.engine.kernels.records import Zoning

_FIRST_GUESS = 2.0  # standard deviations of one period's count
_POISSON = 1e-9  # a variance this little beyond the mean is none


@kernel
def zone_sums(zoning: Zoning, values: Floats, out: Floats) -> None:
    """Sum `values[area]` into `out[zone]`."""
    zone, total = 0, 0.0
    for step in range(len(zoning.area)):
        total = values[zoning.area[step]] + (0.0 if zoning.fresh[step] else total)
        if zoning.kept[step]:
            out[zone] = total
            zone += 1


@kernel
def cusum_runs(zoning: Zoning, gains: Floats, psi: Floats) -> None:
    """Raise `psi[period, run]` to any zone's highest S. `gains` is `[area, period, run]`."""
    _, periods, runs = gains.shape
    sums, cusum = np.zeros((periods, runs)), np.zeros(runs)
    for step in range(len(zoning.area)):
        if zoning.fresh[step]:
            sums[:] = 0.0
        cusum[:] = 0.0
        for period in range(periods):
            row, more = sums[period], gains[zoning.area[step], period]
            for run in range(runs):
                row[run] += more[run]
                cusum[run] = max(cusum[run] + row[run], 0.0)
            if zoning.kept[step]:
                highest = psi[period]
                for run in range(runs):
                    highest[run] = max(highest[run], cusum[run])


@inlined
def _first_guess(expected: float, excess: float, design_risk: float) -> tuple[float, float]:
    """The risk to assume before any case is seen, and the expected cases that this guess is worth."""
    guess = min(design_risk, 1 + _FIRST_GUESS * math.sqrt(expected + excess) / expected) if expected else 1.0
    return guess, max(expected, 1.0)


@inlined
def _log_ratio(cases: float, expected: float, excess: float, risk: float) -> float:
    """Of two negative binomials with one shape, whose means are `risk × expected` and `expected`."""
    if excess < _POISSON * expected:
        return cases * math.log(risk) - (risk - 1) * expected
    shape = expected * expected / excess
    return cases * math.log(risk) - (cases + shape) * math.log1p((risk - 1) * expected / (shape + expected))


@kernel
def adaptive_step(
    zoning: Zoning, earlier: Floats, now: Floats, shared: float, design_risk: float, before: Floats, after: Floats
) -> None:
    """Add one period to each zone's log likelihood ratios, and begin one more.

    Args:
        earlier: `[area, 2, start]`: cases and expected cases from each start up to this period, which is left out.
        now: `[area, 3]`: this period's cases, expected cases, and variance beyond the mean.
        shared: The variance of a factor that all areas share.
        before: `[zone, start]`, with one start fewer than `after`.
    """
    starts = after.shape[1]
    sums, zone = np.zeros((2, starts)), 0
    cases = expected = own = 0.0
    for step in range(len(zoning.area)):
        area = zoning.area[step]
        if zoning.fresh[step]:
            sums[:] = 0.0
            cases = expected = own = 0.0
        cases, expected, own = cases + now[area, 0], expected + now[area, 1], own + now[area, 2]
        for start in range(starts):
            sums[0, start] += earlier[area, 0, start]
            sums[1, start] += earlier[area, 1, start]
        if not zoning.kept[step]:
            continue
        excess = own + shared * expected * expected
        guess, weight = _first_guess(expected, excess, design_risk)
        for start in range(starts):
            risk = (sums[0, start] + weight * guess) / (sums[1, start] + weight)
            gain = _log_ratio(cases, expected, excess, risk) if risk > 1 and expected > 0 else 0.0
            after[zone, start] = gain + (before[zone, start] if start < starts - 1 else 0.0)
        zone += 1


@leaf
def _advance(cases: Floats, earlier: Floats, terms: tuple[float, float, float, float], logs: Floats) -> None:
    """One period more for one start of one zone: `_log_ratio` for each run, with the risk less 1 as `rise`."""
    slope, offset, shape, share = terms
    for run in range(len(logs)):
        rise = max(earlier[run] * slope + offset, 0.0)
        logs[run] += cases[run] * log1p(rise) - (cases[run] + shape) * log1p(rise * share)
        earlier[run] += cases[run]


@leaf
def _add_ratios(logs: Floats, total: Floats) -> None:
    for run in range(len(logs)):
        total[run] += exp(logs[run])


@kernel
def adaptive_runs(
    zoning: Zoning, cases: Floats, cells: Floats, shared: Floats, design_risk: float, weights: Floats, psi: Floats
) -> None:
    """As `adaptive_step`, for every period of many runs: take each zone's sum over starts into `psi[period, run]`.

    Args:
        cases: `[area, period, run]`.
        cells: `[area, 2, period]`: expected cases, and variance beyond the mean.
        shared: `[period]`.
        weights: `[zone]`, for a weighted total of the sums. With none, `psi` keeps the highest.
    """
    _, periods, runs = cases.shape
    sums, moments, zone = np.zeros((periods, runs)), np.zeros((2, periods)), 0
    logs, earlier, awaited, total = np.zeros_like(sums), np.zeros_like(sums), np.zeros(periods), np.zeros(runs)
    for step in range(len(zoning.area)):
        if zoning.fresh[step]:
            sums[:] = 0.0
            moments[:] = 0.0
        sums += cases[zoning.area[step]]
        moments += cells[zoning.area[step]]
        if not zoning.kept[step]:
            continue
        logs[:] = 0.0
        earlier[:] = 0.0
        awaited[:] = 0.0
        for period in range(periods):
            expected = moments[0, period]
            excess = max(moments[1, period] + shared[period] * expected * expected, _POISSON * expected)
            guess, weight = _first_guess(expected, excess, design_risk)
            total[:] = 0.0
            for start in range(period + 1):
                if expected > 0:
                    slope, shape = 1 / (awaited[start] + weight), expected * (expected / excess)
                    terms = slope, weight * guess * slope - 1, shape, expected / (shape + expected)
                    _advance(sums[period], earlier[start], terms, logs[start])
                    awaited[start] += expected
                _add_ratios(logs[start], total)
            row = psi[period]
            for run in range(runs):
                row[run] = row[run] + weights[zone] * total[run] if len(weights) else max(row[run], total[run])
        zone += 1
