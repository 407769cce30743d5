"""Which of a file's first and last dates lie so far from the rest that they are likelier mistyped than true."""

from datetime import date

import numpy as np

from episcan.engine.arrays import Ints
from episcan.engine.data import Period

_LEAST = 6  # periods; in a shorter gap a quiet spell is likelier than a slip
_APART = 5  # times the longest gap among the other dates
_FEW = 0.02  # of the rows


def period_numbers(days: Ints, period: Period) -> Ints:
    """The period of each date ordinal."""
    distinct, which = np.unique(days, return_inverse=True)
    return np.array([period.number(date.fromordinal(day)) for day in distinct.tolist()], dtype=np.int64)[which]


def core(numbers: Ints, rows: Ints) -> tuple[int, int]:
    """The first and last period that is no stray, from the periods of some days in order, and each day's rows."""
    numbers, which = np.unique(numbers, return_inverse=True)
    sizes = np.bincount(which, rows)
    gaps, before, total = np.diff(numbers), np.cumsum(sizes)[:-1], sizes.sum()
    few, place = min(max(3, _FEW * total), total / 4), np.arange(len(gaps))
    # One period may be a stray however many rows it has, as when every area has a week 53.
    early = (before <= few) | ((place == 0) & (before <= total / 4))
    late = (total - before <= few) | ((place == len(gaps) - 1) & (total - before <= total / 4))
    first, last = numbers[0], numbers[-1]
    usual = gaps[~(early | late)]
    wide = gaps >= max(_LEAST, _APART * usual.max()) if len(usual) else np.zeros(len(gaps), dtype=bool)
    if (wide & late).any():
        last = numbers[(wide & late).argmax()]
    # An outbreak's first case often comes well ahead, and an early date does harm only if it adds much to the history.
    wide &= early & (gaps >= (last - numbers[1:]) / 2) & (gaps >= 4 * _LEAST)
    if wide.any():
        first = numbers[1:][wide][-1]
    return int(first), int(last)
