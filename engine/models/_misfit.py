"""Whether a history varies more than a model allows that takes its cases to be independent.

A scan adds cells up, so a slight misfit that lasts or spreads matters as much as a large one in single cells. The
counts are therefore summed over blocks of periods and groups of areas, of the sizes that cylinders take, and each set
of sums is compared with the model. An outbreak is no misfit, so the window and the history's worst stretches are left
out.

Where the windows reach the whole history, whatever lasts is what the search is to find. Only the noise from one period
to the next is then measured.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from episcan.engine.arrays import Floats, Ints, ratio
from episcan.engine.study.batch import EARLIER
from episcan.engine.study.prepare import Study

_MATTERS = 1.25  # times the model's variance: from about here, false alarms are several times those stated
_DEVIATE = 3.7  # of the normal distribution at 1 in 10,000, for each of up to six sets of sums
_STRETCHES = 2  # are left out: an outbreak may straddle two blocks, and a cluster has two ends
_STRETCH = 0.05  # of the blocks, in each
_FEWEST_ROWS = _STRETCHES + 2  # so that two are left to compare
_FEWEST_BLOCKS = 8  # a longer window is judged by shorter blocks
_CENTRES = 5  # sampled, to see how many areas lie within `max_radius`
_ENOUGH_SUMS, _ENOUGH_ROWS = 16_000, 24  # in one set: they fix the variance to about 1%, so more would only take time
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class _Sums:
    """`[block of periods, group of areas]`, and the totals to which the model is fitted."""

    cases: Ints
    expected: Floats
    by_area: bool
    by_period: bool

    def freedom(self) -> Floats:
        """The share of each sum's variance that the fit leaves in its residual."""
        expected = self.expected
        free = np.ones(expected.shape)
        if self.by_area:
            free *= 1 - ratio(expected, expected.sum(axis=0))
        if self.by_period:
            free *= 1 - ratio(expected, expected.sum(axis=1, keepdims=True))
        return free

    def refitted(self, rows: Ints) -> "_Sums":
        """Those rows alone, since an outbreak in the others has distorted every expected count."""
        cases, expected = self.cases[rows], self.expected[rows]
        expected = _matched(expected, cases, 0 if self.by_area else None)
        return replace(self, cases=cases, expected=_matched(expected, cases, 1) if self.by_period else expected)


@dataclass(frozen=True)
class _Excess:
    """`[row]`: the variance beyond the model's, the model's own, and the first's variance and third cumulant."""

    beyond: Floats
    allowed: Floats
    variance: Floats
    third: Floats

    @classmethod
    def of(cls, cases: Ints, expected: Floats, free: Floats) -> "_Excess":
        """This is Pearson's statistic for large counts. For small ones it counts pairs, so a lone case adds nothing."""
        weight = 1 / np.maximum(expected, 1)
        scaled = weight * expected
        allowed = scaled * free
        beyond = weight * ((cases - expected) ** 2 - cases * free)
        third = allowed * scaled * (8 * scaled + 4 * weight)
        return cls(*(each.sum(axis=1) for each in (beyond, allowed, 2 * allowed * scaled, third)))

    def dispersion(self) -> float:
        """The variance over the model's, or 0 unless that is both large enough to matter and beyond chance."""
        beyond, allowed, variance = self.beyond.sum(), self.allowed.sum(), self.variance.sum()
        if variance <= 0 or beyond < (_MATTERS - 1) * allowed:
            return 0.0
        skew = (_DEVIATE**2 - 1) * self.third.sum() / (6 * variance)  # the Cornish-Fisher term
        return float(1 + beyond / allowed) if beyond > _DEVIATE * math.sqrt(variance) + skew else 0.0

    def calm_rows(self) -> Ints:
        """All but the worst stretches."""
        rows = np.arange(len(self.beyond))
        length = max(round(_STRETCH * len(rows)), 1)
        for _ in range(_STRETCHES):
            running = np.append(0, self.beyond[rows].cumsum())
            worst = int((running[length:] - running[:-length]).argmax())
            rows = np.delete(rows, slice(worst, worst + length))
        return rows


def misfit(study: Study, fit: Callable[[int], Floats], *, by_area: bool, by_period: bool) -> tuple[str, ...]:
    """A warning if the history is too dispersed for the model.

    Args:
        fit: Gives the expected counts `[period, area]` of that many first periods, fitted to them alone.
        by_area: Whether that fit keeps each area's total.
        by_period: Whether it keeps each period's total.
    """
    past = int(np.count_nonzero(study.timeline.slot == EARLIER))
    advice = 'use model "expectation"'
    if past >= _FEWEST_ROWS:
        whole = _Sums(_cases(study, past), fit(past), by_area, by_period)
        dispersion = max(map(_lasting, _scales(study, whole)), default=0.0)
    else:
        periods = study.counts.periods
        cases, expected = _cases(study, periods), fit(periods)
        if study.settings.search == "spatial":  # no course of the whole map can mislead it
            expected, by_period = _matched(expected, cases, 1), True
        dispersion = _between_neighbours(cases, expected, by_period)
        advice += ", in a prospective search with a history well beyond the window"
    if not dispersion:
        return ()
    return (
        f'counts vary {dispersion:,.1f} times as much as model "{study.settings.model}" allows, '
        f"so chance alone gives clusters more often than their p-values say; {advice}",
    )


def _cases(study: Study, periods: int) -> Ints:
    """Over all strata. One stratum is not copied, which would take longer than the test."""
    cube = study.counts.cases[:, :periods]
    cases: Ints = cube[0] if len(cube) == 1 else cube.sum(axis=0)
    return cases


def _matched(expected: Floats, cases: Ints, axis: int | None) -> Floats:
    """Scaled to the cases' totals along an axis."""
    return expected * ratio(cases.sum(axis, keepdims=True), expected.sum(axis, keepdims=True))


def _lasting(sums: _Sums) -> float:
    excess = _Excess.of(sums.cases, sums.expected, sums.freedom())
    if not excess.dispersion():
        return 0.0
    calm = sums.refitted(excess.calm_rows())
    return _Excess.of(calm.cases, calm.expected, calm.freedom()).dispersion()


def _between_neighbours(cases: Ints, expected: Floats, by_period: bool) -> float:
    """The dispersion of how each area's cases in two successive periods split between the two."""
    periods, areas = cases.shape
    pairs = _sample(periods // 2, 2 * areas)
    if len(pairs) < _FEWEST_ROWS:
        return 0.0
    cases, expected = _blocks(cases, 2)[pairs], _blocks(expected, 2)[pairs]
    free = 1 - ratio(expected, expected.sum(axis=1, keepdims=True))
    if by_period:
        free *= 1 - ratio(expected, expected.sum(axis=2, keepdims=True))
    expected, flat = _matched(expected, cases, 1), (len(pairs), -1)
    excess = _Excess.of(cases.reshape(flat), expected.reshape(flat), free.reshape(flat))
    calm = excess.calm_rows()
    return _Excess(*(each[calm] for each in astuple(excess))).dispersion()


def _scales(study: Study, whole: _Sums) -> Iterator[_Sums]:
    """Over the shortest and the longest window; and over single areas, middling zones and the largest."""
    settings, (periods, areas) = study.settings, whole.cases.shape
    windows = study.timeline.windows
    longest = min(int((windows.end - windows.begin).max()), max(periods // _FEWEST_BLOCKS, 1))
    order, groupings = _groupings(study)
    for length in sorted({min(settings.min_window, longest), longest}):
        rows = _sample(periods // length, areas)
        cases, expected = (_block_sums(each, length, rows).take(order, 1) for each in (whole.cases, whole.expected))
        yield replace(whole, cases=cases, expected=expected)
        for starts in groupings:
            yield replace(whole, cases=np.add.reduceat(cases, starts, 1), expected=np.add.reduceat(expected, starts, 1))


def _blocks(cells: NDArray[Any], length: int) -> NDArray[Any]:
    """`[block, period, area]`, up to the last period."""
    return cells[len(cells) % length :].reshape(-1, length, cells.shape[1])


def _block_sums(cells: NDArray[Any], length: int, rows: Ints) -> NDArray[Any]:
    sums: NDArray[Any] = cells if length == 1 else _blocks(cells, length).sum(axis=1)
    return sums[rows]


def _sample(rows: int, width: int) -> Ints:
    """Enough of the rows. Steps of the golden ratio spread them evenly, and keep time with no weekday or season."""
    enough = max(_ENOUGH_SUMS // width, _ENOUGH_ROWS)
    return np.arange(rows) if rows <= enough else np.unique((np.arange(enough) * _GOLDEN % 1 * rows).astype(int))


def _groupings(study: Study) -> tuple[Ints, list[Ints]]:
    """An order of the areas, and for each size of group, where in that order its groups start.

    The map is halved, and each half again, along its two widest axes in turn. So a group is compact.
    """
    map, settings, areas = study.map, study.settings, len(study.map)
    largest = min(settings.max_population * areas, settings.max_areas or areas)
    if settings.max_radius is not None:
        centres = np.linspace(0, areas - 1, _CENTRES).astype(int).tolist()
        largest = min(largest, np.mean([(map.distances(each) <= settings.max_radius).sum() for each in centres]))
    halvings = {round(math.log2(areas / size)) for size in (largest, math.sqrt(largest)) if size >= 2}

    def starts(level: int) -> Ints:
        return np.arange(1 << level) * areas >> level

    axes = map.points.T[np.argsort(-map.points.std(axis=0), kind="stable")]
    order = np.arange(areas)
    for level in range(max(halvings, default=0)):
        group = np.searchsorted(starts(level), np.arange(areas), side="right")
        order = order[np.lexsort((axes[level % 2, order], group))]
    return order, [starts(level) for level in sorted(halvings)]
