"""Allowing for the reporting delay, in the same way for an analysis and for the pages that show its result."""

from dataclasses import replace

from episcan.engine import models
from episcan.engine.arrays import Ints
from episcan.engine.data import Counts
from episcan.engine.data.delay import Arrivals, Delay, learn_delay
from episcan.engine.settings import Settings


def delay_of(arrivals: Ints, areas: int, present: int) -> Delay:
    """From `[row, 4]`: period, area position, period of arrival, and the change in cases then."""
    period, area, arrived, cases = arrivals.T
    return learn_delay(Arrivals(period, arrived, area, cases), areas, present)


def allowing_for(delay: Delay, counts: Counts, scan: Settings) -> Counts:
    """The counts with the share of each cell that should have arrived, unless all should have."""
    reported = delay.reported(counts.first, counts.periods, so_far=models.load(scan.model).follows_periods(scan.adjust))
    return replace(counts, reported=reported) if (reported < 1).any() else counts
