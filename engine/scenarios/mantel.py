"""The partial Mantel test: whether areas that share a feature have more alike rates, at any given distance.

Smouse, Long and Sokal (1986), "Multiple regression and correlation extensions of the Mantel test of matrix
correspondence".
"""

import math
from dataclasses import dataclass

import numpy as np

from episcan.engine import sampling
from episcan.engine.arrays import Bools, Floats
from episcan.engine.data import Map
from episcan.engine.kernels.records import LANES, TIE


@dataclass(frozen=True)
class Mantel:
    """The partial correlation `r`, and its one-sided p-value before and after allowing for the other scenarios."""

    r: float
    p_value: float
    p_adjusted: float


def _standard(pairs: Floats) -> Floats | None:
    """A symmetric matrix, changed in place to mean 0 and length 1 over the pairs. None when they are all equal."""
    size = np.abs(pairs).max()
    pairs -= pairs.sum() / (len(pairs) * (len(pairs) - 1))
    np.fill_diagonal(pairs, 0)
    if np.abs(pairs).max() <= TIE * size:
        return None
    pairs /= math.sqrt(np.einsum("ij,ij", pairs, pairs) / 2)
    return pairs


def partial_mantel(map: Map, marked: Bools, rates: Floats, replicates: int, seed: int) -> Mantel | None:
    """Correlate "one of the pair is marked" with the difference in rates, given distance, and shuffle the marks.

    Areas whose rate is NaN are left out. None when the correlation is undefined.
    """
    used = np.flatnonzero(np.isfinite(rates))
    marked, rates, areas = marked[used], rates[used], len(used)
    marked = ~marked if 2 * marked.sum() > areas else marked  # the same pairs, from fewer rows
    count, pairs = int(marked.sum()), areas * (areas - 1) / 2
    if not count or areas < 4:
        return None
    unlike = _standard(np.abs(rates[:, None] - rates))
    apart = _standard(np.array([map.distances(area)[used] for area in used.tolist()]))
    if unlike is None or apart is None or abs(shared := float(np.einsum("ij,ij", unlike, apart)) / 2) > 1 - TIE:
        return None
    mixed = count * (areas - count)
    spread, matrices = math.sqrt(mixed * (1 - mixed / pairs)), [(each, each.sum(axis=1)) for each in (unlike, apart)]

    def partial(marks: Bools) -> float:
        block = np.ix_(marks, marks)
        with_rates, with_distance = ((rows[marks].sum() - each[block].sum()) / spread for each, rows in matrices)
        return float(with_rates - with_distance * shared) / math.sqrt(max(1 - with_distance**2, TIE) * (1 - shared**2))

    r, key, reached = partial(marked), sampling.key(seed, "mantel"), 0
    for first in range(0, replicates, LANES):
        block = range(first, min(first + LANES, replicates))
        shuffles = sampling.deal(np.ones(areas, dtype=np.int64), np.array([count]), key, block)[:, 0] > 0
        reached += sum(partial(marks) >= r - TIE for marks in shuffles)
    p = (1 + reached) / (replicates + 1)
    return Mantel(r, p, p)
