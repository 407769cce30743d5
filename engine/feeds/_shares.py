"""Each faulty source's share of each area, and the coverage that follows from it."""

from dataclasses import dataclass

import numpy as np

from episcan.engine.arrays import Floats, Ints, ratio
from episcan.engine.feeds._by_source import Activity
from episcan.engine.feeds._table import Table

_ROUNDS = 3  # of fitting sizes and the course in turn; more change a share by under 1%
_PRIOR = 0.5  # cases in each area, spread over the sources by their size, so that no share is quite 0 or 1
_CLUMPING = 2.0  # real counts vary about twice as much as Poisson ones
_LEAST_EXPECTED = 0.1  # coverage leaves this much to a cell with cases, so that a lone one proves little
_SERVES = 0.05  # of an area's cases, or of its own, for a source's fault to touch the area


@dataclass(frozen=True, eq=False)
class Shares:
    """The faulty feeds' rates, in cases a period.

    Attributes:
        feeds: In rising order.
        rate: `[feed, area]`.
        variance: `[feed, area]`: that of the rate.
        whole: `[area]`: the rate with every feed reporting.
        whole_variance: `[area]`.
    """

    feeds: Ints
    rate: Floats
    variance: Floats
    whole: Floats
    whole_variance: Floats

    @property
    def share(self) -> Floats:
        """`[feed, area]`. A retired feed is no part of the whole, and could pass it."""
        return np.minimum(ratio(self.rate, self.whole), 1)

    def served(self) -> dict[int, Ints]:
        """The areas that each feed matters to, or that matter to it."""
        much = self.rate >= _SERVES * np.minimum(self.whole, self.rate.sum(axis=1, keepdims=True))
        much |= self.rate == self.rate.max(axis=1, keepdims=True)
        return dict(zip(self.feeds.tolist(), map(np.flatnonzero, much), strict=True))


def learn(table: Table, activity: Activity, reported: Floats | None, past: int) -> Shares:
    """From the periods before `past`, so that an outbreak in the window cannot move them, and a new feed's first."""
    periods = np.arange(len(table.cells))
    used = activity.typical & (periods < np.maximum(activity.settled, past)[:, None])
    unseen = ~(table.series * used).any(axis=1)
    used[unseen] = activity.typical[unseen]
    faulty = (activity.active != 1).any(axis=1)
    faulty[[spell.feed for spell in activity.spells]] = True

    course = _course(table.series, activity)
    exposure = (used * course).sum(axis=1)
    live = np.flatnonzero(faulty | ((table.series * used).any(axis=1) & ~activity.retired))
    cases, exposure = table.by_area(live, used[live]), exposure[live, None]
    if reported is not None and (late := np.flatnonzero((reported < 1).any(axis=1))).size:
        # The course holds the delay of the whole map already. What is left is each area's own.
        own = ratio(reported[late], reported[late].mean(axis=1, keepdims=True)) - 1
        exposure = exposure + sum((used[live, t] * course[t])[:, None] * row for t, row in zip(late, own, strict=True))
    size = ratio(cases, exposure).sum(axis=1, keepdims=True)
    # One prior rate for all, since a newcomer's few periods would give a prior count far too much weight.
    prior = _PRIOR * ratio(size, size.sum(keepdims=True)) / max(course.sum(), 1)
    rate = ratio(cases, exposure) + prior
    variance = _CLUMPING * ratio(cases + _PRIOR * ratio(size, size.max(keepdims=True)), exposure**2)
    counted, chosen = ~activity.retired[live], faulty[live]
    return Shares(
        live[chosen], rate[chosen], variance[chosen], rate[counted].sum(axis=0), variance[counted].sum(axis=0)
    )


def _course(series: Floats, activity: Activity) -> Floats:
    """`[period]`: the stream's rise and fall with a mean of 1, so that feeds seen in different seasons compare."""
    cases, course = series * activity.typical, np.ones(series.shape[1])
    by_feed, by_period = cases.sum(axis=1), cases.sum(axis=0)
    for _ in range(_ROUNDS):
        size = ratio(by_feed, (activity.typical * course).sum(axis=1))
        course = (by_period + 1) / ((activity.typical * size[:, None]).sum(axis=0) + 1)
    return ratio(course, course.mean(keepdims=True))


def coverage(table: Table, activity: Activity, shares: Shares, past: int) -> tuple[Floats, Floats | None]:
    """`[period, area]` coverage, and its `[area]` relative variance in the window."""
    covered, active = np.ones(table.cells.shape), activity.active[shares.feeds]
    for change, share in zip(active - 1, shares.share, strict=True):
        periods = np.flatnonzero(change)
        covered[periods] += change[periods, None] * share
    np.maximum(covered, 0, out=covered)
    # A silent source's stray cases are expected, up to the area's usual count.
    strays = table.by_cell(activity.active == 0)
    floor = np.minimum(table.cells, _LEAST_EXPECTED)
    whole = np.maximum(shares.whole, np.finfo(np.float64).eps)
    covered = np.maximum(covered, np.minimum(np.maximum(covered + strays / whole, floor / whole), 1))
    return covered, _error(active, shares, past) if 0 < past < len(covered) else None


def _error(active: Floats, shares: Shares, past: int) -> Floats | None:
    """By the delta method, for the window's mean coverage over the past's: only that moves an expected count."""
    now, before = active[:, past:].mean(axis=1)[:, None], active[:, :past].mean(axis=1)[:, None]
    if (now == before).all():
        return None
    least = _SERVES * shares.whole
    rate_now = np.maximum(shares.whole + ((now - 1) * shares.rate).sum(axis=0), least)
    rate_before = np.maximum(shares.whole + ((before - 1) * shares.rate).sum(axis=0), least)
    faulty = (ratio(now, rate_now) - ratio(before, rate_before)) ** 2 * shares.variance
    rest = np.maximum(shares.whole_variance - shares.variance.sum(axis=0), 0)
    error: Floats = faulty.sum(axis=0) + ratio(rate_before - rate_now, rate_before * rate_now) ** 2 * rest
    return np.minimum(error, 1)
