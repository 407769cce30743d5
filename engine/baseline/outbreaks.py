"""Finding the outbreaks in a stream's past, so that the baseline does not learn from them.

Noufaily and others (2013), "An improved algorithm for outbreak detection in multiple surveillance systems", weight down
single periods of one series. An outbreak can be slight in each of its cells, so here whole cylinders are tried.
"""

import numpy as np

from episcan.engine.arrays import Bools, Floats
from episcan.engine.baseline.regions import circles
from episcan.engine.data import Map

_LENGTHS = (1, 3, 9, 27)  # periods
_LEAST_DEVIANCE = 16.0  # four standard deviations
_MOST_QUADRATIC = 0.25  # more comes from the outbreaks themselves, and would hide them
_GROSS, _BENDING = 1.5, 0.125  # times the expected cases, and the share of all cases that bends a fit
_BENT = 0.05  # a fit that is bent so far shows a quadratic term of more than this
_MOSTLY = 0.75  # of a run's cells, for it to count as unbroken


def find_outbreaks(map: Map, cases: Floats, mean: Floats, quadratic: float, lasting: int, *, first: bool) -> Bools:
    """`[period, area]`: the cells of cylinders that lie far over `mean`, for noise with that `quadratic` term.

    Short cylinders go first and are then left out, so that a spike marks no quiet weeks around it. A rise that has
    held for the last `lasting` periods is not marked: it is the area's new level.

    A huge outbreak bends the `first` fit so far that nothing stands out from the misfit. There, gross excesses are
    marked on trial, and the next fit judges them again.
    """
    weight = 1 / (1 + min(quadratic, _MOST_QUADRATIC) * mean)
    marked = _marked(map, cases * weight, mean * weight, np.inf)
    if first and quadratic > _BENT:
        gross = _marked(map, cases * weight, mean * weight, _GROSS)
        if cases.T[gross & ~marked].sum() > _BENDING * cases.sum():
            marked = gross

    touched = np.flatnonzero(marked[:, -lasting:].mean(axis=1) >= _MOSTLY / 2)
    held = np.cumsum(marked[touched, ::-1], axis=1) >= _MOSTLY * np.arange(1, len(cases) + 1)
    held[:, : lasting - 1] = False
    marked[touched] &= ~np.logical_or.accumulate(held[:, ::-1], axis=1)
    return np.ascontiguousarray(marked.T)


def _marked(map: Map, cases: Floats, mean: Floats, gross: float) -> Bools:
    """`[area, period]`, from weighted cells."""
    from episcan.engine.kernels.history import mark

    cases, mean = cases.T.copy(), mean.T.copy()
    marked = np.zeros(cases.shape, dtype=bool)
    for length in (each for each in _LENGTHS if each <= cases.shape[1] / 4):
        for zones in (*circles(map), np.arange(len(map), dtype=np.int32)[None]):
            mark(cases, mean, zones, length, _LEAST_DEVIANCE, gross, marked)
            cases[marked] = mean[marked] = 0
    return marked
