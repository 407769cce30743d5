"""Expected counts from the periods before a window, with the noise and the error that go with them.

An area's expected count is the map's course, times its own level, weekday and season factors. Each factor has a gamma
prior whose spread is estimated across the areas, so a sparse area follows the map and a busy one follows itself.
"""

from dataclasses import dataclass, replace

import numpy as np

from episcan.engine.arrays import Floats, Ints, ratio
from episcan.engine.baseline.season import UNSEEN_CASES, fit_course
from episcan.engine.data import Census, Counts, Map, Period
from episcan.engine.errors import InputError, listing, plural

_LEVEL_VARIANCE = (0.1, 4.0)  # so the map's rate counts for 10 of an area's own cases at most
# Standard errors by which a factor may lie under the area's own ratio. Without this limit, one area that is unlike all
# others would be shrunk into a cluster for ever.
_LEVEL_REACH, _PATTERN_REACH = 1.0, 2.5
_REACH_ABOVE = 4.0  # wider, as a factor that is too high raises no false alarm
_SEASONS = 6  # parts of the year in which an area may differ from the map
_EMPTY_AREA = 1e-3  # of the mean population: an area with none can still have cases
_LEAST_FREEDOM = 0.05  # a cell that all but fixes its own fit says nothing about noise


@dataclass(frozen=True)
class Noise:
    """A cell's variance is `mean + linear × mean + quadratic × mean²`, given a factor that its period's cells share.

    Attributes:
        shared: The variance of that factor, whose mean is 1.
        doubt: The relative standard error of the cells' variance beyond the mean.
    """

    linear: float = 0.0
    quadratic: float = 0.0
    shared: float = 0.0
    doubt: float = 0.0

    def excess(self, mean: Floats) -> Floats:
        """The cells' variance beyond the mean."""
        return mean * (self.linear + self.quadratic * mean)


@dataclass(frozen=True, eq=False)
class Baseline:
    """What the periods ahead should hold if there is no outbreak. Errors are factors on `expected`.

    Attributes:
        expected: `[period ahead, area]`, once every report is in.
        errors: `[group, area]`: the variance of each area's own error in each group of periods.
        groups: `[period ahead, factor]`: the groups that a period belongs to.
        loadings: The map-wide error of each period, as in `Course`.
        level_error: The variance of an error that every cell shares.
        prior_cases: `[area]`: what the prior on each level is worth. None for the user's own baseline.
    """

    expected: Floats
    noise: Noise
    errors: Floats
    groups: Ints
    loadings: Floats
    level_error: float = 0.0
    prior_cases: Floats | None = None

    def scaled(self, share: Floats) -> "Baseline":
        """The baseline of the `share[period ahead, area]` of the cases that has been reported."""
        return replace(self, expected=self.expected * share)

    @property
    def arrays(self) -> tuple[Floats, Floats, Ints, Floats, Floats]:
        """All that `draw` depends on."""
        noise = self.noise
        numbers = np.array([noise.linear, noise.quadratic, noise.shared, noise.doubt, self.level_error])
        return np.ascontiguousarray(self.expected), self.errors, self.groups, self.loadings, numbers

    def draw(self, key: np.uint64, replicates: range) -> Ints:
        """`[replicate, period ahead + 1, area]` counts with no outbreak. The last row is spare, for tail sums."""
        from episcan.engine.kernels import predictive

        periods, areas = self.expected.shape
        out = np.zeros((len(replicates), periods + 1, areas), dtype=np.int32)
        predictive.draw(*self.arrays, key, replicates.start, out)
        return out


def person_days(map: Map, census: Census | None, period: Period, first: int, periods: int) -> Floats:
    """`[period, area]`, over all strata. On a map with no population, each area counts as one person."""
    if census is not None:
        total: Floats = census.person_days(period, first, periods).sum(axis=0)
        return total
    days = np.diff([period.first_day(first + i).toordinal() for i in range(periods + 1)])
    return np.outer(days, np.ones(len(map)) if map.population is None else map.population)


def fit_baseline(map: Map, counts: Counts, past: int, ahead: int) -> Baseline:
    """Learn from the first `past` periods of `counts`, summed over strata, and forecast the `ahead` after them.

    Where the counts hold the user's expected counts, those are the forecast, and only the noise is learned.
    """
    cases = counts.cases[:, :past].sum(axis=0, dtype=np.float64)
    share = 1.0 if counts.reported is None else counts.reported[:past]
    if counts.expected is not None:
        expected = counts.expected.sum(axis=0)
        mean = expected[:past] * share
        noise = _noise(cases * (mean > 0), mean, np.ones(mean.shape), np.zeros(past))
        nothing = np.zeros((ahead, 0))
        return Baseline(expected[past : past + ahead], noise, np.zeros((0, len(map))), nothing.astype(int), nothing)
    if past < 1:
        raise InputError(
            "the baseline is fitted on the periods before the window, and there are none; "
            "use a prospective search with a shorter max_window, or add an expected column to the counts"
        )

    time = person_days(map, counts.census, counts.period, counts.first, past + ahead)
    time = np.maximum(time, _EMPTY_AREA * time.mean() or 1.0)
    time[:past] *= share
    crude = (cases.sum(axis=0) + UNSEEN_CASES / len(map)) / time[:past].sum(axis=0)
    course = fit_course(cases.sum(axis=1), (time[:past] * crude).sum(axis=1), counts.period, counts.first, ahead)
    mean = time * course.rate[:, None]
    mean *= (cases.sum() + UNSEEN_CASES) / mean[:past].sum()

    # How far to shrink depends on the noise, which is measured around the fit. So begin with unshrunk levels.
    own = mean[:past] * (cases.sum(axis=0) / mean[:past].sum(axis=0))
    rough = _noise(cases, own, 1 - ratio(own, own.sum(axis=0)), course.leverage)
    spread = 1 + ratio(rough.excess(own).sum(axis=0), own.sum(axis=0))

    free = np.ones(cases.shape)
    errors: list[Floats] = []
    groups = []
    for group in _groupings(counts.period, counts.first, past, ahead):
        observed, expected = (_by_group(cells, group) for cells in (cases, mean[:past]))
        if not errors:
            variance, reach = float(np.clip(_between_areas(observed, expected, spread), *_LEVEL_VARIANCE)), _LEVEL_REACH
            prior_cases = spread / variance
            borrowed = float((expected * prior_cases / (expected + prior_cases)).sum() / expected.sum())
        else:
            variance, reach = _within_areas(observed, expected, spread), _PATTERN_REACH
        factor, error = _shrink(observed, expected, spread, variance, reach)
        free *= 1 - mean[:past] * (variance / (spread + variance * expected))[group[:past]]
        mean *= factor[group]
        groups.append(group[past:] + sum(len(each) for each in errors))
        errors.append(error)

    noise = _noise(cases, mean[:past], free, course.leverage)
    # The areas' errors hold the error of the map's level, but for the part of each that was borrowed from the map.
    level_error = borrowed * float(spread.mean()) / (cases.sum() + UNSEEN_CASES) + noise.shared / past
    return Baseline(
        mean[past:], noise, np.concatenate(errors), np.column_stack(groups), course.loadings, level_error, prior_cases
    )


def thin_baseline(counts: Counts, past: int, ahead: int) -> tuple[str, ...]:
    """A warning when the baseline is fitted on fewer periods than it forecasts."""
    if counts.expected is not None or past >= ahead:
        return ()
    return (
        f"the baseline has only {plural(past, 'period')}, fewer than the window, so only a large outbreak can stand "
        "out; lengthen the history or lower max_window",
    )


def refuse_unexpected(map: Map, cases: Ints | Floats, expected: Floats) -> None:
    """Cases in a cell that expects none would have an infinite likelihood ratio."""
    if (unexpected := ((cases > 0) & (expected <= 0)).any(axis=0)).any():
        areas = listing(map.areas[area] for area in np.flatnonzero(unexpected).tolist())
        raise InputError(
            f"area {areas} has cases in a period whose expected count is zero or missing; "
            "give every cell an expected count above zero, or leave the column out to have a baseline fitted"
        )


def _groupings(period: Period, first: int, past: int, ahead: int) -> list[Ints]:
    """Each period's group for the level, the weekday and the season. One season is centred on the periods ahead."""
    position = np.arange(past + ahead)
    groupings: list[Ints] = [np.zeros_like(position)]
    if period is Period.DAY:
        groupings.append((first + position) % 7)
    if period is not Period.YEAR:
        years = (position - (past + (ahead - 1) / 2)) / period.per_year
        groupings.append(np.floor(years * _SEASONS + 0.5).astype(np.int64) % _SEASONS)
    return groupings


def _by_group(cells: Floats, group: Ints) -> Floats:
    return np.stack([cells[group[: len(cells)] == each].sum(axis=0) for each in range(group.max() + 1)])


def _between_areas(observed: Floats, expected: Floats, spread: Floats) -> float:
    """The variance of the areas' true ratios, by moments: Pearson's statistic beyond its degrees of freedom."""
    pearson = ((observed - expected) ** 2 / (expected * spread)).sum()
    return float((pearson - (observed.size - 1)) / (expected / spread).sum())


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


def _shrink(observed: Floats, expected: Floats, spread: Floats, variance: float, reach: float) -> tuple[Floats, Floats]:
    """The posterior mean of each ratio, and its relative variance. `spread` cases carry the evidence of one."""
    factor = (spread + variance * observed) / (spread + variance * expected)
    error = variance * spread / (spread + variance * observed)
    least = ratio(observed - reach * np.sqrt(spread * observed), expected)
    most = ratio(observed + _REACH_ABOVE * np.sqrt(spread * (observed + spread)), expected)
    limited = np.where(expected > 0, np.clip(factor, least, most), factor)
    return limited, np.where(limited == factor, error, spread / np.maximum(observed, spread))


def _noise(cases: Floats, mean: Floats, free: Floats, leverage: Floats) -> Noise:
    """Moment estimates. `free` is the share of a cell's variance that the area's factors leave in its residual.

    Cells are compared with their share of the period's own total, so that a swing of the whole map is not taken for
    noise of the cells. What the totals vary beyond that noise is the shared factor.
    """
    totals, whole = cases.sum(axis=1), mean.sum(axis=1)
    if not totals.any():
        return Noise()
    share = ratio(mean, whole[:, None])
    free = free * (1 - share)
    used = (mean > 0) & (free > _LEAST_FREEDOM)
    beyond = (cases - totals[:, None] * share)[used] ** 2 / free[used] - cases[used]
    noise = _cell_noise(beyond, mean[used]) if used.any() else Noise()

    known = whole + noise.excess(mean).sum(axis=1)
    shared = 0.0
    for _ in range(3 if (1 - leverage).sum() > 1 else 0):
        trust = ratio(whole, known + shared * whole**2) ** 2 * np.minimum(whole, 1)
        over = (totals - whole) ** 2 - (1 - leverage) * (known - whole + totals)
        shared = max(float((trust * over).sum() / (trust * (1 - leverage) * whole**2).sum()), 0.0)
    return replace(noise, quadratic=noise.quadratic / (1 + shared), shared=shared)


def _cell_noise(beyond: Floats, mean: Floats) -> Noise:
    """Weighted least squares of `beyond` on the mean and its square, with neither coefficient negative."""
    noise = Noise()
    for _ in range(3):
        variance = mean + noise.excess(mean)
        weight = mean / (variance * (variance + 1))
        squared = weight * mean
        m2, m3, m4 = squared.sum(), (squared * mean).sum(), (squared * mean * mean).sum()
        s1, s2 = (weight * beyond).sum(), (squared * beyond).sum()
        determinant = m2 * m4 - m3 * m3
        if min(linear := s1 * m4 - s2 * m3, quadratic := s2 * m2 - s1 * m3) > 0 and determinant > 1e-9 * m2 * m4:
            noise = Noise(float(linear / determinant), float(quadratic / determinant))
        elif max(s1, s2) <= 0:
            return Noise()
        elif s1 / np.sqrt(m2) >= s2 / np.sqrt(m4):
            noise = Noise(linear=float(s1 / m2))
        else:
            noise = Noise(quadratic=float(s2 / m4))
    fitted = noise.excess(mean)
    weight = fitted / (variance * (variance + 1))
    error = np.sqrt(((weight * (beyond - fitted)) ** 2).sum()) / (weight * fitted).sum()
    return replace(noise, doubt=min(float(error), 1.0))
