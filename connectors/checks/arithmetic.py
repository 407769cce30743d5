"""Whether one series of counts is the sum of others, and how unlikely that is by chance.

A matrix is `[cell, series]`, with 0 for a missing row and NaN for a hidden count. Evidence is -log(chance).
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from episcan.engine.arrays import Floats

STRONG = 8.0
"""The evidence on which rows are left out: one chance in 3,000, after allowing for the other sums that were tried."""

MOST = 0.9  # of the cells: a published table has a few that were revised on one side only
_CLOSE = 0.8  # the share of a whole that its parts reach, though some cases are in no part
_SOME = 7  # cases; fewer add up by chance in many a table
_ORDERS = 20  # ways to put a series' counts in its cells, of which one that fits is worth a warning
_PATTERNS = 2_000  # cells; more add nothing to evidence that is overwhelming already
_TRY_ALL = 14  # series, up to which every subset is tried


def evidence(whole: Floats, parts: Floats) -> float:
    """That `whole` is the sum of `parts[cell, part]`. It is 0 where the counts say otherwise.

    Two independent counts near n are equal about once in √(4πn) times. Cells that repeat a pattern, or a multiple of
    it, may come from one formula, and so count for little, or for nothing if the table has no other patterns.
    """
    excess = whole - parts.sum(axis=1)
    telling = ~np.isnan(excess) & ((whole != 0) | (excess != 0))
    equal = telling & (np.abs(excess) < 1e-6)
    if not equal.any():
        return 0.0
    share = equal.sum() / telling.sum()
    if share < (0.5 if is_near(whole, parts) else MOST):
        return 0.0
    cells = np.abs(np.rint(parts[equal][:_PATTERNS])).astype(np.int64)
    shapes = cells if parts.shape[1] == 1 else cells // np.maximum(np.gcd.reduce(cells, axis=1), 1)[:, None]
    _, first, times = np.unique(shapes, axis=0, return_index=True, return_counts=True)
    size = np.maximum(cells[first].sum(axis=1), 1)
    # Small counts have few patterns, and must repeat them.
    weight = np.where(size <= 2, np.sqrt(times), 1 + np.log(times) / 4) if len(first) > 2 else 1
    return float(share * (weight * np.log(4 * math.pi * size) / 2).sum())


def is_suggestive(whole: Floats, parts: Floats) -> bool:
    """Whether a series that may be the sum of all the others is worth a warning, though the evidence is weak."""
    if evidence(whole, parts):
        return has_some(whole) or _orders(whole[~np.isnan(whole)]) >= math.log(_ORDERS)
    if _is_rounded(whole, parts):
        return True
    known = np.nansum(parts, axis=1)
    if np.isnan(parts).any() and np.count_nonzero(whole) > 3:
        return is_near(whole, parts)
    return is_near(whole, parts) and len(set(known.tolist())) > 3


def has_some(whole: Floats) -> bool:
    """Whether a series has more cases than add up by chance in many a table."""
    return bool(np.nansum(whole) >= (_SOME if np.count_nonzero(whole) > 1 else 3 * _SOME))


def _orders(counts: Floats) -> float:
    """The log of the number of their distinct orders. One case in one of few cells has too few to tell."""
    times = np.unique(counts, return_counts=True)[1]
    return math.lgamma(len(counts) + 1) - sum(math.lgamma(each + 1) for each in times.tolist())


def _is_rounded(whole: Floats, parts: Floats) -> bool:
    """Whether parts that vary as counts do keep far closer to `whole` than chance allows, as rounded figures would.

    Independent counts differ by about the root of their sum. Chernoff's bound gives the chance of a smaller spread.
    """
    known = parts.sum(axis=1)
    cells = (known > 0) & (whole >= 0) & (parts >= 0).all(axis=1)
    whole, known, parts = whole[cells], known[cells], parts[cells][:, parts[cells].any(axis=0)]
    if min(parts.shape) < 2:
        return False
    spread = max(float(np.mean((whole - known) ** 2 / (whole + known))), 0.01)
    shares = np.outer(known, parts.sum(axis=0)) / known.sum()
    noise = ((parts - shares) ** 2 / shares).sum() / (len(parts) - 1) / (parts.shape[1] - 1)
    return bool(spread < min(noise, 1) / 3 and len(parts) / 2 * (spread - 1 - math.log(spread)) >= 0.75 * STRONG)


def is_near(whole: Floats, parts: Floats) -> bool:
    """Whether `whole` could be the sum of `parts` and a few cases more: never less, and not much more."""
    stated = ~np.isnan(whole)
    known = np.nansum(parts, axis=1)
    if not whole[stated].any() or (whole[stated] < known[stated] - 1e-6).any():
        return False
    complete = stated & ~np.isnan(parts).any(axis=1)
    if whole[complete].any():
        return bool(known[complete].sum() >= _CLOSE * whole[complete].sum())
    return bool(known[stated].sum() >= whole[stated].sum() / 2)


def subsets(matrix: Floats, whole: int, among: Sequence[int]) -> Iterator[tuple[list[int], float]]:
    """The sets of series that may add up to `whole`, each with the log of the number of sets that were as likely."""
    target = matrix[:, whole]
    slack = (1 - MOST) * np.count_nonzero(target)
    fits = (matrix[:, among] > target[:, None]).sum(axis=0) <= slack
    smaller = [series for series, fit in zip(among, fits, strict=True) if fit]
    if len(smaller) < 2:
        return
    choices = math.log(len(among))
    yield smaller, 0.0 if len(smaller) == len(among) else choices
    cells = matrix[:, [*smaller, whole]]
    cells = cells[~np.isnan(cells).any(axis=1) & (target != 0)][:_PATTERNS]
    if len(smaller) < 3 or not len(cells) or (cells[:, :-1].sum(axis=1) < cells[:, -1]).mean() > 1 - MOST:
        return
    picks = []
    if len(cells) >= len(smaller):
        picks.append(np.rint(np.linalg.lstsq(cells[:, :-1], cells[:, -1])[0]) == 1)
    if len(smaller) <= _TRY_ALL:
        totals = cells.sum(axis=0)
        sums = np.zeros(1)
        for total in totals[:-1]:
            sums = np.concatenate([sums, sums + total])
        found = (np.flatnonzero(sums == totals[-1])[:, None] >> np.arange(len(smaller))) & 1
        picks += list(found[(found @ cells[:20, :-1].T == cells[:20, -1]).all(axis=1)][:3] == 1)
    for pick in picks:
        if 1 < (size := int(pick.sum())) < len(smaller):
            yield np.array(smaller)[pick].tolist(), math.log(math.comb(len(among), size))


def rival_sets(matrix: Floats, among: Sequence[int]) -> tuple[list[int], list[int]] | None:
    """Two sets of series that have the same sum, as two divisions of the same cases do. The smaller is first."""
    cells = matrix[:, among]
    cells = cells[~np.isnan(cells).any(axis=1) & cells.any(axis=1)][:_PATTERNS]
    if not 4 <= len(among) < len(cells) or np.linalg.matrix_rank(cells) != len(among) - 1:
        return None
    null = np.linalg.svd(cells, full_matrices=False)[2][-1]
    signs = np.rint(null / np.abs(null).max())
    one, other = sorted((np.array(among)[signs == sign].tolist() for sign in (1, -1)), key=len)
    if len(one) < 2 or evidence(matrix[:, one].sum(axis=1), matrix[:, other]) < STRONG + len(among):
        return None
    return one, other
