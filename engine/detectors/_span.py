"""The periods that a sequential detector follows, and the baseline that it compares them with.

A span starts at an anchor, which moves on by half of `max_window` at a time, at fixed period numbers. The baseline is
fitted before the anchor. So a result depends on the counts alone, and not on when the detector was started.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from episcan.engine.arrays import Floats, Ints
from episcan.engine.baseline.forecast import Baseline, covered, fit_baseline
from episcan.engine.data import Counts, Map, Period
from episcan.engine.errors import InputError, plural
from episcan.engine.feeds import Feeds, survey

_USUAL_WINDOW = 28


@dataclass(frozen=True)
class Span:
    """Positions in the counts: the baseline is learned from `begin` up to `anchor`, and the rest is followed.

    Attributes:
        window: The most periods that it will follow.
        stride: The periods for which one anchor serves: the last ones of the window.
    """

    begin: int
    anchor: int
    window: int
    stride: int

    def surveyed(self, map: Map, counts: Counts) -> tuple[Counts, Feeds]:
        """The counts as `covered` by their feeds, which are surveyed from `begin` to hold as the history slides."""
        if counts.expected is not None:
            return counts, Feeds()
        feeds = survey(map, counts.between(self.begin, counts.periods), self.anchor - self.begin)
        if feeds.coverage is not None:
            feeds = replace(feeds, coverage=np.pad(feeds.coverage, ((self.begin, 0), (0, 0)), constant_values=1))
        return covered(counts, feeds), feeds

    def basis(self, counts: Counts, feeds: Feeds) -> tuple[Floats | Ints | None, ...]:
        """All that `baseline` reads of them."""
        past = slice(self.begin, self.anchor)
        given = None if counts.expected is None else counts.expected[:, self._given(counts)]
        where = np.array([counts.first + self.anchor, self.window])
        reported = None if counts.reported is None else counts.reported[past]
        return where, counts.cases[:, past], reported, given, feeds.error, feeds.usual

    def baseline(self, map: Map, counts: Counts, feeds: Feeds, holidays: Sequence[str]) -> Baseline:
        """The forecast for the whole window."""
        past, counts_from = self.anchor - self.begin, counts.between(self.begin, counts.periods)
        if counts.expected is not None:
            rows = self._given(counts)
            reported = None if counts.reported is None else counts.reported[rows]
            counts_from = replace(
                counts_from,
                cases=counts.cases[:, rows],
                expected=counts.expected[:, rows],
                controls=None,
                reported=reported,
            )
        return fit_baseline(map, counts_from, past, self.window, holidays, feeds)

    def _given(self, counts: Counts) -> Ints:
        """Rows of the user's expected counts, up to the window's end.

        Those from the latest period on may not have come yet, so the week or period before stands in for them.
        """
        rows, known = np.arange(self.begin, self.anchor + self.window), max(counts.periods - 1, 1)
        cycle = min(7 if counts.period is Period.DAY else 1, known)
        return np.where(rows < known, rows, known - cycle + (rows - known) % cycle)


def span(counts: Counts, max_window: int | None, history: int) -> Span:
    """The span that ends with the counts. `history` is the length that they have once it has filled."""
    window = max_window or min(max(counts.periods // 2, 1), _USUAL_WINDOW)
    stride = max(window // 2, 1)
    if min(counts.periods, history) <= window:
        if counts.expected is None:
            raise InputError(
                f"the history has {plural(min(counts.periods, history), 'period')} and the window takes {window}, "
                "which leaves none for the baseline; lengthen the history or lower max_window"
            )
        start = max(counts.periods - window, 0)
        return Span(start, start, window, stride)
    earliest = counts.first + counts.periods - window
    anchor = earliest + -earliest % stride - counts.first
    return Span(max(anchor - (history - window), 0), anchor, window, stride)


@dataclass(frozen=True, eq=False)
class Seen:
    """The followed periods so far, as `[period, area]`. `expected` allows for the reporting delay and the feeds."""

    cases: Floats
    expected: Floats

    def __len__(self) -> int:
        return len(self.cases)
