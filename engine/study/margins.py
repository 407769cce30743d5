"""The arithmetic that models share: margins of resampled cells, and a batch's cubes."""

import math

import numpy as np

from episcan.engine.arrays import Floats, Ints


def tally(counts: Ints, shape: tuple[int, ...], *index: Ints) -> Ints:
    """Sum `counts[data set, cell]` into `[data set, *shape]` at each cell's index. A negative index skips it."""
    from episcan.engine.kernels import sums

    bins = np.ravel_multi_index(index, shape, mode="clip") if len(index[0]) else np.zeros(0, dtype=np.int64)
    bins[np.minimum.reduce(index) < 0] = -1
    out = np.zeros((len(counts), math.prod(shape)), dtype=np.int32)
    sums.tally(counts, bins, out)
    return out.reshape(len(counts), *shape)


def accumulate(cases: Ints) -> Ints:
    """Turn `[data set, slot + 1, area]` cells into `Batch.cases`, in place. The last row is cleared."""
    from episcan.engine.kernels import sums

    sums.accumulate(cases)
    return cases


def blend(by_slot: Floats, by_area: Floats) -> Floats:
    """`Batch.expected` from `Σ by_slot[data set, stratum, slot] × by_area[data set, stratum, slot, area]`.

    The sum is over strata. `by_area` may have length 1 on its first axis or its slot axis.
    """
    from episcan.engine.kernels import sums

    out = np.empty((len(by_slot), by_slot.shape[2] + 1, by_area.shape[3]))
    sums.blend(np.ascontiguousarray(by_slot, np.float64), np.ascontiguousarray(by_area, np.float64), out)
    return out
