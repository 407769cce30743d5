"""Loops over a stream's past, for its baseline: finding its outbreaks, and following its levels."""

import math

import numpy as np

from episcan.engine.arrays import Bools, Floats, Ints
from episcan.engine.kernels.jit import inlined, kernel, leaf

_MOST_SURPRISE = 3.0  # standard deviations; one period beyond that moves a level no further
_STEP_RISK, _STEP_EVIDENCE = 1.3, 8.0  # the step that a CUSUM looks for, and the log likelihood ratio that confirms it
_LOG_STEP_RISK = math.log(_STEP_RISK)
_EVIDENCE, _PERIODS, _OBSERVED, _EXPECTED = range(4)


@kernel
def mark(cases: Floats, mean: Floats, zones: Ints, length: int, least: float, gross: float, out: Bools) -> None:
    """Mark `out[area, period]` in the cylinders of `zones[zone, place]` and `length` periods that hold an outbreak.

    Such a cylinder's deviance is `least` times the usual or more. Outbreaks only add cases, so the usual one is taken
    from the cylinders that have too few. It is 1 for Poisson counts, and never less. With `gross` times its
    expected cases, a cylinder needs only `least`.
    """
    periods, stride = cases.shape[1], max(length // 3, 1)
    ends = np.arange(periods, length - 1, -stride)
    sums, high = np.empty((2, periods + 1)), np.zeros((len(zones), len(ends)))
    low, lows = 0.0, 0.0
    for zone in range(len(zones)):
        sums[:] = 0.0
        for area in zones[zone]:
            for period in range(periods):
                sums[0, period + 1] += cases[area, period]
                sums[1, period + 1] += mean[area, period]
        for period in range(periods):
            sums[0, period + 1] += sums[0, period]
            sums[1, period + 1] += sums[1, period]
        for at in range(len(ends)):
            observed = sums[0, ends[at]] - sums[0, ends[at] - length]
            expected = sums[1, ends[at]] - sums[1, ends[at] - length]
            excess = observed - expected
            if excess < 0:
                low += 3 * excess * excess / (2 * expected + observed)  # nearly the deviance, with no logarithm
                lows += 1
            elif excess * excess > least * expected > 0 and observed > 1:
                deviance = 2 * (observed * math.log(observed / expected) - excess)
                high[zone, at] = np.inf if deviance > least and observed > gross * expected else deviance
    needed = least * max(low / max(lows, 1.0), 1.0)
    for zone in range(len(zones)):
        for at in range(len(ends)):
            if high[zone, at] > needed:
                for area in zones[zone]:
                    out[area, ends[at] - length : ends[at]] = True


@kernel
def echoes(values: Floats, decay: float) -> float:
    """The sum, over each pair of periods in a column of `values[period, column]`, of their product × `decay ** lag`."""
    memory, total = np.zeros(values.shape[1]), np.zeros(values.shape[1])
    for row in values:
        for column in range(len(row)):
            total[column] += row[column] * memory[column]
            memory[column] = decay * (memory[column] + row[column])
    return float(total.sum())


@inlined
def _learn(state: Floats, covariance: Floats, shares: Floats, observed: float, expected: float) -> None:
    """A Kalman update of the parts, with the gamma posterior of their sum in place of the normal one."""
    doubt = 0.0
    for part in range(len(state)):
        shares[part] = 0.0
        for other in range(len(state)):
            shares[part] += covariance[part, other]
        doubt += shares[part]
    if doubt <= 0:
        return
    reach = _MOST_SURPRISE * math.sqrt((expected + 1) * (1 + doubt * (expected + 1)))
    observed = min(max(observed, expected - reach), expected + reach)
    move = math.log((1 + doubt * observed) / (1 + doubt * expected)) / doubt
    learnt = observed / (1 + doubt * observed)
    for part in range(len(state)):
        state[part] += shares[part] * move
        for other in range(len(state)):
            covariance[part, other] -= shares[part] * shares[other] * learnt


@inlined
def _step(state: Floats, covariance: Floats, runs: Floats, observed: float, expected: float, lasting: int) -> None:
    """Carry a CUSUM upward and one downward. The last part takes up a step that one of them has seen for long."""
    for side in range(2):
        run, risk = runs[side], 1 / _STEP_RISK if side else _STEP_RISK
        run[_EVIDENCE] += observed * (-_LOG_STEP_RISK if side else _LOG_STEP_RISK) - (risk - 1) * expected
        run[_PERIODS] += 1
        run[_OBSERVED] += observed
        run[_EXPECTED] += expected
        stepped = run[_EVIDENCE] > _STEP_EVIDENCE and run[_PERIODS] >= lasting
        if stepped:
            state[-1] += math.log((run[_OBSERVED] + 1) / (run[_EXPECTED] + 1))
            covariance[-1, -1] += 1 / (run[_OBSERVED] + 1)
        if stepped or run[_EVIDENCE] <= 0:
            run[_EVIDENCE] = run[_PERIODS] = run[_OBSERVED] = run[_EXPECTED] = 0.0


@leaf
def follow(
    cases: Floats,
    mean: Floats,
    linear: float,
    quadratic: float,
    decays: Floats,
    variances: Floats,
    lasting: int,
    scratch: Floats,
    states: Floats,
    covariances: Floats,
) -> None:
    """Filter the log ratio of `cases[column, period]` to `mean`, as a sum of autoregressive parts. The last stays put.

    It fills `states[column, period + 1, part]` with the parts as foreseen before each period, and
    `covariances[column, part, part]` with their errors after the last. Both start as zeros. `scratch` is `[3, 4]`.
    """
    parts, wanders = len(decays), variances[0] + variances[1] > 0
    shares, runs = scratch[0], scratch[1:]
    for column in range(len(cases)):
        covariance, scratch[:] = covariances[column], 0.0
        for part in range(parts):
            covariance[part, part] = variances[part]
        for period in range(cases.shape[1]):
            state, level = states[column, period + 1], 0.0
            for part in range(parts):
                state[part] = states[column, period, part]
                level += state[part]
            if mean[column, period] > 0:
                expected = mean[column, period] * (math.exp(level) if level else 1.0)
                weight = 1 / (1 + linear + quadratic * expected)
                if wanders or level:
                    _learn(state, covariance, shares, weight * cases[column, period], weight * expected)
                _step(state, covariance, runs, weight * cases[column, period], weight * expected, lasting)
            for part in range(parts if wanders else 0):
                state[part] *= decays[part]
                for other in range(parts):
                    covariance[part, other] *= decays[part] * decays[other]
                covariance[part, part] += variances[part] * (1 - decays[part] ** 2)
