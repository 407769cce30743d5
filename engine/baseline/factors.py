"""How each area differs from the map's course: in its level, its week, its holidays and its season.

Each factor has a gamma prior whose spread is estimated across the areas, so a sparse area follows the map and a busy
one follows itself.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from episcan.engine.arrays import Bools, Floats, Ints, ratio
from episcan.engine.baseline.noise import Noise
from episcan.engine.data import Period

_LEVEL_VARIANCE = (0.1, 4.0)  # so the map's rate counts for 10 of an area's own cases at most
# Standard errors by which a factor may lie under the area's own ratio. Without this limit, one area that is unlike all
# others would be shrunk into a cluster for ever.
_LEVEL_REACH, _PATTERN_REACH = 1.0, 2.5
_REACH_ABOVE = 4.0  # wider, as a factor that is too high raises no false alarm
_SEASONS = 6  # parts of the year in which an area may differ from the map
_YEARS_FOR_SEASON = 1.25  # with less, an area's own season cannot be told from its drift
_LEAST_REPEAT = 1.0  # standard errors by which alternate years must agree; one area alone can give little more


class Pattern(NamedTuple):
    """Each period's group. With `half`, it counts only as far as the marked past periods repeat it in the others."""

    group: Ints
    half: Bools | None = None


@dataclass(frozen=True, eq=False)
class Factors:
    """The areas' factors, applied. `errors`, `groups` and `prior_cases` are those of a `Baseline`.

    Attributes:
        mean: `[period, area]`, past and ahead.
        free: `[past period, area]`: the share of a cell's variance that the factors leave in its residual.
        borrowed: The cases of evidence for one, times the share of the areas' levels that comes from the map's.
    """

    mean: Floats
    free: Floats
    errors: Floats
    groups: Ints
    prior_cases: Floats
    borrowed: float


def fit_factors(cases: Floats, mean: Floats, seen: Floats, noise: Noise, patterns: list[Pattern]) -> Factors:
    """Fit `cases[past period, area]`, of which the share `seen` is known, around the map's `mean[period, area]`."""
    past = len(cases)
    known = mean[:past] * seen
    own = known * ratio(cases.sum(axis=0), known.sum(axis=0))
    spread = 1 + ratio(noise.excess(own).sum(axis=0), own.sum(axis=0))
    free = np.ones(cases.shape)
    errors: list[Floats] = []
    groups = []
    for group, half in patterns:
        known = mean[:past] * seen
        observed, expected = (_by_group(cells, group) for cells in (cases, known))
        if not errors:
            variance, reach = float(np.clip(_between_areas(observed, expected, spread), *_LEVEL_VARIANCE)), _LEVEL_REACH
            prior_cases = spread / variance
            borrowed = float(ratio((expected * prior_cases / (expected + prior_cases)).sum(), expected.sum()))
        else:
            variance, reach = _within_areas(observed, expected, spread), _PATTERN_REACH
        if half is not None:
            some_observed, some_expected = (_by_group(cells * half[:, None], group) for cells in (cases, known))
            variance = min(variance, _repeated(some_observed, some_expected, observed, expected, spread))
            if not variance:
                continue
        factor, error = _shrink(observed, expected, spread, variance, reach)
        free *= 1 - known * (variance / (spread + variance * expected))[group[:past]]
        mean = mean * factor[group]
        groups.append(group[past:] + sum(len(each) for each in errors))
        errors.append(error)
    return Factors(mean, free, np.concatenate(errors), np.column_stack(groups), prior_cases, borrowed * spread.mean())


def patterns_of(period: Period, first: int, past: int, ahead: int, holidays: Mapping[int, str]) -> list[Pattern]:
    """The level, the weekday, the holidays and the season. One season is centred on the periods ahead."""
    position = np.arange(past + ahead)
    patterns = [Pattern(np.zeros_like(position))]
    if period is Period.DAY:
        patterns.append(Pattern((first + position) % 7))
    if holidays:
        patterns.append(Pattern(np.isin(position, list(holidays)).astype(np.int64)))
    if period is not Period.YEAR and past >= _YEARS_FOR_SEASON * period.per_year:
        years = (position - (past + (ahead - 1) / 2)) / period.per_year
        season = np.floor(years * _SEASONS + 0.5).astype(np.int64)
        patterns.append(Pattern(season % _SEASONS, season[:past] // _SEASONS % 2 == 0))
    return patterns


def _by_group(cells: Floats, group: Ints) -> Floats:
    return np.stack([cells[group[: len(cells)] == each].sum(axis=0) for each in range(group.max() + 1)])


def _between_areas(observed: Floats, expected: Floats, spread: Floats) -> float:
    """The variance of the areas' true ratios, by moments: Pearson's statistic beyond its degrees of freedom."""
    pearson = ratio((observed - expected) ** 2, expected * spread).sum()
    return float((pearson - (np.count_nonzero(expected) - 1)) / (expected / spread).sum())


def _within_areas(observed: Floats, expected: Floats, spread: Floats) -> float:
    """As `_between_areas`, for the ratios of an area's groups to its own level and the map's pattern."""
    expected = expected * ratio(observed.sum(axis=1), expected.sum(axis=1))[:, None]
    expected *= ratio(observed.sum(axis=0), expected.sum(axis=0))
    groups, areas = np.count_nonzero(expected.any(axis=1)), np.count_nonzero(expected.any(axis=0))
    if groups < 2 or areas < 2:
        return 0.0
    pearson = ratio((observed - expected) ** 2, expected * spread).sum()
    # An area's first case fixes its level, and only the others can show a pattern.
    evidence = (np.maximum(expected.sum(axis=0) - 1, 0) / spread).sum() * (groups - 1) / groups
    return float(np.clip((pearson - (groups - 1) * (areas - 1)) / max(evidence, 1.0), 0, _LEVEL_VARIANCE[1]))


def _repeated(
    some_observed: Floats, some_expected: Floats, observed: Floats, expected: Floats, spread: Floats
) -> float:
    """The variance of the groups' ratios that some periods share with the rest. Drift does not repeat."""
    residuals, evidence = [], []
    for cases, mean in ((some_observed, some_expected), (observed - some_observed, expected - some_expected)):
        mean = mean * ratio(cases.sum(axis=1), mean.sum(axis=1))[:, None]
        residuals.append((cases - mean) / spread)
        evidence.append(mean / spread)
    products = residuals[0] * residuals[1]
    if products.sum() <= _LEAST_REPEAT * np.sqrt((products**2).sum()):
        return 0.0
    return float(ratio(products.sum(), (evidence[0] * evidence[1]).sum()))


def _shrink(observed: Floats, expected: Floats, spread: Floats, variance: float, reach: float) -> tuple[Floats, Floats]:
    """The posterior mean of each ratio, and its relative variance. `spread` cases carry the evidence of one."""
    factor = (spread + variance * observed) / (spread + variance * expected)
    error = variance * spread / (spread + variance * observed)
    least = ratio(observed - reach * np.sqrt(spread * observed), expected)
    most = ratio(observed + _REACH_ABOVE * np.sqrt(spread * (observed + spread)), expected)
    limited = np.where(expected > 0, np.clip(factor, least, most), factor)
    return limited, np.where(limited == factor, error, spread / np.maximum(observed, spread))
