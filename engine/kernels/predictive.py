"""Counts whose means differ from one replicate to the next, on the generator of `draws`."""

import math

import numpy as np

from episcan.engine.arrays import Floats, Ints
from episcan.engine.kernels.draws import State, branch, multinomial, uniform
from episcan.engine.kernels.jit import inlined, kernel, leaf

_BY_INVERSION = 16.0  # the largest mean, and variance over mean, at which summing probabilities is the quicker way
_NO_VARIANCE = 1e-12
_NEGLIGIBLE = 0.005  # of the Poisson variance of a group's cells: an error that adds less is not drawn
_MOST_LOG_ERROR = 8.0
_MOST_CASES = 2**31 - 1


@leaf
def normal(state: State) -> tuple[float, State]:
    """A standard normal, by Marsaglia's polar method."""
    while True:
        u, state = uniform(state)
        v, state = uniform(state)
        squared = (2 * u - 1) ** 2 + (2 * v - 1) ** 2
        if 0 < squared < 1:
            return (2 * u - 1) * math.sqrt(-2 * math.log(squared) / squared), state


@leaf
def gamma(variance: float, state: State) -> tuple[float, State]:
    """A gamma factor with mean 1. Marsaglia and Tsang (2000), "A simple method for generating gamma variables"."""
    if variance < _NO_VARIANCE:
        return 1.0, state
    shape, scale = 1 / variance, variance
    if shape < 1:
        u, state = uniform(state)
        shape, scale = shape + 1, scale * u**variance
    d = shape - 1 / 3
    c = 1 / math.sqrt(9 * d)
    while True:
        x, state = normal(state)
        u, state = uniform(state)
        v = (1 + c * x) ** 3
        if v > 0 and (u < 1 - 0.0331 * x**4 or math.log(u) < x * x / 2 + d * (1 - v + math.log(v))):
            return d * v * scale, state


@leaf
def _large_poisson(mean: float, state: State) -> tuple[int, State]:
    """Hörmann (1993), "The transformed rejection method for generating Poisson random variables". For means from 10."""
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        u, state = uniform(state)
        v, state = uniform(state)
        edge = 0.5 - abs(u - 0.5)
        if edge < 0.013 and v >= edge:
            continue
        value = math.floor((2 * a / edge + b) * (u - 0.5) + mean + 0.43)
        if edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return value, state
        hat = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / edge**2 + b)
        if value >= 0 and math.log(hat) <= value * math.log(mean) - mean - math.lgamma(value + 1.0):
            return value, state


@inlined
def count(mean: float, extra: float, state: State) -> tuple[int, State]:
    """A negative binomial with variance `mean × (1 + extra)`: Poisson when `extra` is 0."""
    if mean > _BY_INVERSION or extra > _BY_INVERSION:
        factor, state = gamma(extra / mean if mean > 0 else 0.0, state)
        mean, extra = min(mean * factor, _MOST_CASES), 0.0
        if mean > _BY_INVERSION:
            return _large_poisson(mean, state)
    u, state = uniform(state)
    if u < 1 - mean:  # Markov's inequality puts the chance of zero above this
        return 0, state
    chance = math.exp(-mean * (math.log1p(extra) / extra if extra > _NO_VARIANCE else 1.0))
    value = 0
    while u >= chance > 1e-18:
        u -= chance
        chance *= (mean + extra * value) / ((1 + extra) * (value + 1))
        value += 1
    return value, state


@leaf
def _fill(row: Ints, means: Floats, linear: float, quadratic: float, most: int, key: State, listed: Ints) -> None:
    """Draw a period's counts. Most are 0 by `count`'s first test, so the others are listed without a branch."""
    size = 0
    for area in range(len(row)):
        mean, row[area], listed[size] = means[area], 0, area
        size += (uniform(branch(key, area))[0] >= 1 - mean) | (linear + quadratic * mean > _BY_INVERSION)
    for area in listed[:size]:
        row[area] = min(count(means[area], linear + quadratic * means[area], branch(key, area))[0], most)


@leaf
def _share(members: Ints, variances: Floats, state: State, shocks: Floats, factors: Floats) -> None:
    """Multiply `factors[area]` by the errors of `Regions`, each with mean 1."""
    for area in range(len(members)):
        shocks[area], state = normal(state)
    for area in range(len(members)):
        total = 0.0
        for place in range(members.shape[1]):
            total += shocks[members[area, place]]
        log_error = total * math.sqrt(variances[area] / members.shape[1]) - variances[area] / 2
        factors[area] *= math.exp(min(log_error, _MOST_LOG_ERROR))


@kernel
def draw(
    expected: Floats,
    errors: Floats,
    groups: Ints,
    loadings: Floats,
    numbers: Floats,
    members: Ints,
    regional: Floats,
    key: State,
    first: int,
    out: Ints,
) -> None:
    """Fill `out[replicate, period, area]` from `Baseline.arrays`: first the baseline's errors, then the counts."""
    periods, areas = expected.shape
    linear, quadratic, shared, doubt, level_error = numbers[0], numbers[1], numbers[2], numbers[3], numbers[4]
    factors, normals = np.empty(errors.shape), np.empty(loadings.shape[1])
    means, listed, reach = np.empty(areas), np.empty(areas, dtype=np.int32), np.zeros(errors.shape)
    most = _MOST_CASES // periods  # so that tail sums fit
    for period in range(periods):
        for group in groups[period]:
            for area in range(areas):
                reach[group, area] += expected[period, area]
    for lane in range(len(out)):
        own = branch(key, first + lane)
        state, cells = branch(own, 0), branch(own, 1)
        level, state = gamma(level_error, state)
        noisiness, state = gamma(doubt**2, state)
        for term in range(len(normals)):
            normals[term], state = normal(state)
        for group in range(len(errors)):
            for area in range(areas):
                factors[group, area] = 1.0
                if errors[group, area] * reach[group, area] > _NEGLIGIBLE:
                    factors[group, area], state = gamma(errors[group, area], state)
        if len(members):  # the first group holds every period
            _share(members, regional, branch(own, 2), means, factors[0])
        for period in range(periods):
            log_error = 0.0
            for term in range(len(normals)):
                log_error += loadings[period, term] * normals[term]
            swing, state = gamma(shared, state)
            swing *= level * math.exp(min(log_error, _MOST_LOG_ERROR))
            foreseen = expected[period]
            for area in range(areas):
                means[area] = foreseen[area] * swing
            for group in groups[period]:
                for area in range(areas):
                    means[area] *= factors[group, area]
            _fill(
                out[lane, period], means, noisiness * linear, noisiness * quadratic, most, branch(cells, period), listed
            )


@kernel
def scatter(weights: Floats, totals: Ints, key: State, first: int, out: Ints) -> None:
    """Fill `out[replicate, row, area]` with each area's total, spread over the rows by `weights[area, row]`."""
    column = np.empty(out.shape[:2], dtype=np.int32)
    for area in range(len(totals)):
        if totals[area]:
            multinomial(weights[area], totals[area], branch(key, area), first, column)
            for lane in range(len(out)):
                for row in range(out.shape[1]):
                    out[lane, row, area] = column[lane, row]
