"""Drift that neighbouring areas share. It adds up over a zone, where drift of each area's own would even out."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from episcan.engine.arrays import Floats, Ints
from episcan.engine.cylinders.neighbours import neighbours
from episcan.engine.data import Map

_SIZES = (1, 3, 9)  # areas in a circle
_SMALL_MAP = 2048  # up to this many areas, sorting all pairs is quicker than loading a tree's library


@lru_cache(maxsize=64)
def circles(map: Map) -> list[Ints]:
    """`[area, place]` for each size that is at most half the map: each area and its nearest."""
    members = neighbours(map.points, len(map) if len(map) <= _SMALL_MAP else max(_SIZES)).members
    return [members[:, :size].copy() for size in _SIZES if size <= len(map) / 2]


@dataclass(frozen=True, eq=False)
class Regions:
    """Each area's log error is the sum of a normal shock for each of its `members[area, place]`.

    So two areas' errors are correlated by the share of members that they have in common.

    Attributes:
        variances: `[area]`: of that sum.
    """

    members: Ints
    variances: Floats


NO_REGIONS = Regions(np.zeros((0, 0), dtype=np.int32), np.zeros(0))


def split_errors(map: Map, errors: Floats, residual: Floats, evidence: Floats, decay: float) -> tuple[Floats, Regions]:
    """Split the variances `errors[area]` into what is each area's own and what it shares with its neighbours.

    The share is set so that neighbours are as alike as their drift has been. That shows in the products of one's
    residuals with the other's at later periods, beside those with its own.

    Args:
        residual: `[period, area]`, weighted.
        evidence: `[period, area]`: the residual that a doubled level would give.
        decay: The share of the drift that is left after a period.
    """
    from episcan.engine.kernels.history import echoes

    def across(values: Floats, decay: float) -> float:
        """`echoes` between each area and the rest of its circle."""
        others = sum((values[:, each] for each in members.T[1:]), np.zeros(values.shape))
        return (echoes(values + others, decay) - echoes(values - others, decay)) / 4

    members = [NO_REGIONS.members, *circles(map)][-1]
    if members.shape[1] < 2:
        return errors, NO_REGIONS
    own, shared = echoes(residual, decay), across(residual, decay)
    if own <= 0 or shared <= 0:
        return errors, NO_REGIONS
    correlation = (shared / across(evidence, decay**2)) / (own / echoes(evidence, decay**2))
    in_common = (members[members[:, 1:], :, None] == members[:, None, None, :]).any(axis=3).mean()
    share = min(correlation / float(in_common), 1.0)
    return errors * (1 - share), Regions(members, errors * share)
