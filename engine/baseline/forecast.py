"""Expected counts from the periods before a window, with the noise and the error that go with them.

An area's expected count is the map's course, times its own factors, times the drift of the map and of the area. All are
learnt with the past's outbreaks left out.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from episcan.engine.arrays import Floats, Ints, ratio
from episcan.engine.baseline.drift import Drift, fit_drift, weighted
from episcan.engine.baseline.factors import Factors, fit_factors, patterns_of
from episcan.engine.baseline.noise import Noise, fit_noise
from episcan.engine.baseline.outbreaks import find_outbreaks
from episcan.engine.baseline.regions import NO_REGIONS, Regions, split_errors
from episcan.engine.baseline.season import UNSEEN_CASES, Course, fit_course
from episcan.engine.data import Census, Counts, Map, Period
from episcan.engine.data.holidays import holidays_by_period
from episcan.engine.errors import InputError, listing, plural
from episcan.engine.feeds import Feeds

_EMPTY_AREA = 1e-3  # of the mean population: an area with none can still have cases
_MOST_REFITS = 3  # a large outbreak hides smaller ones until the fit is rid of it
_SETTLED = 0.002  # of the cases: when the outbreaks change by less, the next fit is the last
_LASTING_YEARS, _LASTING_PERIODS = 0.25, 6  # a change that has held for both is a new level
_HARDLY_COVERED = 0.5
_PAST_FOR_LONG_WINDOW = 3  # times the window


@dataclass(frozen=True, eq=False)
class Track:
    """A baseline through time: a fit `[period, area]`, past and ahead, and the drifts around it."""

    mean: Floats
    drifts: tuple[Drift, ...] = ()

    def forecast(self, starts: Ints, ahead: int) -> Floats:
        """`[start, period ahead, area]`, with the levels as they stood before each start."""
        expected: Floats = self.mean[starts[:, None] + np.arange(ahead)]
        for drift in self.drifts:
            expected *= drift.factors(starts, ahead)
        return expected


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
        track: What it would have expected of earlier windows.
        regions: The errors that neighbours share.
    """

    expected: Floats
    noise: Noise
    errors: Floats
    groups: Ints
    loadings: Floats
    level_error: float = 0.0
    prior_cases: Floats | None = None
    track: Track | None = None
    regions: Regions = NO_REGIONS

    def scaled(self, share: Floats) -> "Baseline":
        """The baseline of the `share[period ahead, area]` of the cases that has been reported."""
        return replace(self, expected=self.expected * share)

    @property
    def arrays(self) -> tuple[Floats, Floats, Ints, Floats, Floats, Ints, Floats]:
        """All that `draw` depends on."""
        noise = self.noise
        numbers = np.array([noise.linear, noise.quadratic, noise.shared, noise.doubt, self.level_error])
        regions = self.regions.members, self.regions.variances
        return np.ascontiguousarray(self.expected), self.errors, self.groups, self.loadings, numbers, *regions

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


def covered(counts: Counts, feeds: Feeds) -> Counts:
    """The counts, with the sources that were reporting in `reported`. The user's own expected counts stay as given."""
    if feeds.coverage is None or counts.expected is not None:
        return counts
    return replace(counts, reported=feeds.coverage if counts.reported is None else feeds.coverage * counts.reported)


def fit_baseline(
    map: Map, counts: Counts, past: int, ahead: int, holidays: Sequence[str] = (), feeds: Feeds | None = None
) -> Baseline:
    """Learn from the first `past` periods of `counts`, summed over strata, and forecast the `ahead` after them.

    Where the counts hold the user's expected counts, those are the forecast, and only the noise is learned.

    Args:
        holidays: The setting of that name.
        feeds: Those that the counts are `covered` by.
    """
    cases = counts.cases[:, :past].sum(axis=0, dtype=np.float64)
    share = np.ones(cases.shape) if counts.reported is None else counts.reported[:past]
    if counts.expected is not None:
        expected = counts.expected.sum(axis=0)
        mean = expected[:past] * share
        noise = fit_noise(cases * (mean > 0), mean, np.ones(mean.shape), np.zeros(past))
        nothing, no_errors = np.zeros((ahead, 0)), np.zeros((0, len(map)))
        return Baseline(
            expected[past : past + ahead], noise, no_errors, nothing.astype(int), nothing, track=Track(expected)
        )
    if past < 1:
        raise InputError(
            "the baseline is fitted on the periods before the window, and there are none; "
            "use a prospective search with a shorter max_window, or add an expected column to the counts"
        )

    time = _prior_rates(map, counts, share, ahead, feeds)
    days_off = holidays_by_period(holidays, counts.period, counts.first, past + ahead)
    lasting = _lasting(counts.period)
    fit = _fit(cases, share, time, counts, days_off)
    for turn in range(_MOST_REFITS):
        usual = ~find_outbreaks(
            map, cases, fit.factors.mean[:past] * share, fit.rough.quadratic, lasting, first=not turn
        )
        if not (changed := np.abs(cases * usual - fit.cases).sum()):
            break
        fit = _fit(cases * usual, share * usual, time, counts, days_off)
        if changed < _SETTLED * cases.sum():
            break
    baseline = _forecast(map, fit, ahead, lasting)
    if feeds and feeds.error is not None:
        baseline.errors[0] += feeds.error
    return baseline


@dataclass(frozen=True, eq=False)
class _Fit:
    """The course and factors of `cases[past period, area]`, of which the share `seen` counts."""

    cases: Floats
    seen: Floats
    course: Course
    rough: Noise  # around unshrunk levels
    factors: Factors

    @property
    def known(self) -> Floats:
        return self.factors.mean[: len(self.cases)] * self.seen

    @property
    def noise(self) -> Noise:
        return fit_noise(self.cases, self.known, self.factors.free, self.course.leverage)


def whole_noise(map: Map, counts: Counts) -> Noise:
    """All that the counts vary around their course and the areas' factors, with drift and outbreaks left in."""
    cases = counts.cases.sum(axis=0, dtype=np.float64)
    share = np.ones(cases.shape) if counts.reported is None else counts.reported
    return _fit(cases, share, _prior_rates(map, counts, share, 1, None), counts, {}).noise


def _prior_rates(map: Map, counts: Counts, share: Floats, ahead: int, feeds: Feeds | None) -> Floats:
    """`[period, area]`: what levels are shrunk toward, but for a factor. It is person-time, as a rule.

    An area that was hardly covered until a new source came has little past, so that source's first reports serve.
    """
    time = person_days(map, counts.census, counts.period, counts.first, len(share) + ahead)
    time = np.maximum(time, _EMPTY_AREA * time.mean() or 1.0)
    if feeds and feeds.usual is not None:
        people = time.mean(axis=0)
        relative = ratio(feeds.usual * people.sum(), people * feeds.usual.sum())
        time *= np.where(share.mean(axis=0) < _HARDLY_COVERED, np.maximum(relative, _EMPTY_AREA), 1.0)
    return time


def _fit(cases: Floats, seen: Floats, time: Floats, counts: Counts, holidays: Mapping[int, str]) -> _Fit:
    past, ahead = len(cases), len(time) - len(cases)
    exposure, by_area = time[:past] * seen, cases.sum(axis=0)
    crude = ratio(by_area + UNSEEN_CASES / len(by_area), exposure.sum(axis=0))
    course = fit_course(cases.sum(axis=1), (exposure * crude).sum(axis=1), counts.period, counts.first, ahead, holidays)
    known = exposure * course.rate[:past, None]
    mean = time * course.rate[:, None] * ((by_area.sum() + UNSEEN_CASES) / (known.sum() or 1.0))

    # How far to shrink depends on the noise, which is measured around the fit. So begin with unshrunk levels.
    own = known * ratio(by_area, known.sum(axis=0))
    rough = fit_noise(cases, own, 1 - ratio(own, by_area), course.leverage)
    patterns = patterns_of(counts.period, counts.first, past, ahead, holidays)
    return _Fit(cases, seen, course, rough, fit_factors(cases, mean, seen, rough, patterns))


def _forecast(map: Map, fit: _Fit, ahead: int, lasting: int) -> Baseline:
    """Split what the fit leaves into drift and noise, for the areas within each period and for the map's totals."""
    cases, factors, past = fit.cases, fit.factors, len(fit.cases)
    known, noise = fit.known, fit.noise
    totals, whole = cases.sum(axis=1, keepdims=True), known.sum(axis=1, keepdims=True)
    within = known * ratio(totals, whole)
    local = fit_drift(cases, within, noise, lasting, levelled=True)
    wide = fit_drift(totals, whole, Noise(float(ratio(noise.excess(known).sum(), whole.sum())), noise.shared), lasting)

    local_lasting, local_passing = local.errors(ahead)
    wide_lasting, wide_passing = (float(each[0]) for each in wide.errors(ahead))
    quadratic = local.noise.quadratic + float(local_passing.mean())
    noise = replace(local.noise, quadratic=quadratic, shared=wide.noise.quadratic + wide_passing)
    regions = NO_REGIONS
    if local.variances.any():
        local_lasting, regions = split_errors(map, local_lasting, *weighted(cases, within, local.noise), local.decay)
    errors = np.vstack([factors.errors[0] + local_lasting, factors.errors[1:]])
    # The areas' errors hold the error of the map's level, but for the part of each that was borrowed from the map.
    level_error = factors.borrowed / (cases.sum() + UNSEEN_CASES) + noise.shared / past + wide_lasting
    track = Track(factors.mean, (local, wide))
    expected = track.forecast(np.array([past]), ahead)[0]
    return Baseline(
        expected, noise, errors, factors.groups, fit.course.loadings, level_error, factors.prior_cases, track, regions
    )


def thin_baseline(counts: Counts, past: int, ahead: int) -> tuple[str, ...]:
    """A warning when the baseline is fitted on too few periods for those that it forecasts."""
    if counts.expected is not None:
        return ()
    if past < ahead:
        harm = "fewer than the window, so only a large outbreak can stand out"
    elif ahead > _lasting(counts.period) and past < _PAST_FOR_LONG_WINDOW * ahead:
        harm = f"for a window of {ahead}, so a season or a trend can pass for an outbreak"
    else:
        return ()
    return (f"the baseline has only {plural(past, 'period')}, {harm}; lengthen the history or lower max_window",)


def _lasting(period: Period) -> int:
    return max(round(_LASTING_YEARS * period.per_year), _LASTING_PERIODS)


def refuse_unexpected(map: Map, cases: Ints | Floats, expected: Floats) -> None:
    """Cases in a cell that expects none would have an infinite likelihood ratio."""
    if (unexpected := ((cases > 0) & (expected <= 0)).any(axis=0)).any():
        areas = listing(map.areas[area] for area in np.flatnonzero(unexpected).tolist())
        raise InputError(
            f"area {areas} has cases in a period whose expected count is zero or missing; "
            "give every cell an expected count above zero, or leave the column out to have a baseline fitted"
        )
