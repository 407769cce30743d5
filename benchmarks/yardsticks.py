"""Two yardsticks for the vector kernel: a scalar scan of our own above it, and bare loads and adds below it."""

import numba
import numpy as np

from episcan.engine.kernels import lanes
from episcan.engine.kernels.likelihood import llr


@numba.njit
def _maximum(cases, expected, total, members, length, begin, end):
    """For each number of cases, only the least expected count can give the highest LLR."""
    least = np.full(cases[0].sum() + 1, np.inf)
    for window in range(len(begin)):
        own, usual = cases[begin[window]] - cases[end[window]], expected[begin[window]] - expected[end[window]]
        for chain in range(len(length)):
            c, e = 0, 0.0
            for area in members[chain, : length[chain]]:
                c += own[np.uint32(area)]
                e += usual[np.uint32(area)]
                if e < least[np.uint64(c)]:
                    least[np.uint64(c)] = e
    best = 0.0
    for c in range(2, len(least)):
        best = max(best, llr(float(c), least[c], total, 0.0, np.inf))
    return best


def null_maxima(search, replicates: range) -> list[float]:
    """As `Search.null_outcomes`, for the Poisson and permutation models on a map whose areas lie apart."""
    batch, chains = search.model.null(search.seed, replicates), search.zones.chains
    rest = (chains.members, chains.length, *search.timeline.null_windows)
    return [
        _maximum(cases, batch.expected[0], total, *rest) for cases, total in zip(batch.cases, batch.total, strict=True)
    ]


@numba.njit
def _add_only(table, members, length, order):
    hits = 0
    for chain in order:
        total = lanes.filled(0)
        for area in members[chain, : length[chain]]:
            total = lanes.add(total, lanes.load(table, np.uint64(np.uint32(area))))
        hits += lanes.at_least(total, lanes.filled(1))[0] + lanes.at_least(total, lanes.filled(1))[1]
    return hits


def load_and_add(zones) -> None:
    """The floor under the vector kernel: the loads and adds of one window and 128 replicates, and nothing else."""
    table = lanes.table(len(zones.chains.length))
    table[:] = 1  # untouched pages would all be one page, and always in the cache
    _add_only(table, zones.chains.members, zones.chains.length, zones.order)
