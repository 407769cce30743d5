"""P-values for the points of a Pareto set, from the Pareto sets of the null replicates.

A point's own p-value comes from a Gumbel fit for its band of regularity (Duczmal, Cançado and Takahashi 2008), or from
the attainment function (Fonseca, da Fonseca and Paquete 2005). The best point has the lowest, which for that reason is
too small. So the same choice is made in each null set, and `p_value` ranks a point among those choices.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from episcan.engine.arrays import Floats, Ints
from episcan.engine.kernels.records import TIE
from episcan.engine.result import Curve, Null
from episcan.engine.search.inference import GUMBEL_RANK, SMALLEST_P, NullDistribution, Significance

BANDS = 50
"""Regularity falls into this many bands of equal width, and one more for exactly 1."""

ISOLINES = (0.05, 0.01, 1e-3, 1e-4, 1e-6, 1e-9)

_EDGES = np.arange(BANDS + 1) / BANDS
# The chance that one zone's LLR passes x falls about as exp(-x). A band that few replicates reach would otherwise be
# given a scale near 0, and any point in it a vanishing p-value.
_LEAST_SCALE = 1.0


def _band(regularity: Floats) -> Ints:
    return np.searchsorted(_EDGES, regularity, side="right") - 1


def _gumbel(mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Location and scale."""
    scale = np.maximum(np.sqrt(6 * np.maximum(variance, 0)) / math.pi, _LEAST_SCALE)
    return mean - np.euler_gamma * scale, scale


@dataclass(frozen=True, eq=False)
class ParetoNull:
    """The null replicates' Pareto sets.

    Attributes:
        llr: With `regularity` and `owner`, every point of every set, and the replicate that it is from.
        attained: `[replicate, band]`: the highest LLR with a regularity in that band or above, or 0.
        by_attainment: Whether points are compared by the attainment function, with the Gumbel fit settling ties.
    """

    llr: Floats
    regularity: Floats
    owner: Ints
    attained: Floats
    by_attainment: bool
    analyses: int = 1

    @classmethod
    def of(cls, fronts: Sequence[Floats], by_attainment: bool, analyses: int = 1) -> "ParetoNull":
        """From each replicate's `[point, 2]` of LLR and regularity."""
        llr, regularity = np.concatenate([np.zeros((0, 2)), *fronts]).T
        owner = np.repeat(np.arange(len(fronts)), np.array([len(each) for each in fronts], dtype=np.int64))
        in_band = np.zeros((len(fronts), BANDS + 1))
        np.maximum.at(in_band, (owner, _band(regularity)), llr)
        attained = np.maximum.accumulate(in_band[:, ::-1], axis=1)[:, ::-1]
        return cls(llr, regularity, owner, attained, by_attainment, analyses)

    @property
    def replicates(self) -> int:
        """How many null sets there are."""
        return len(self.attained)

    @property
    def summary(self) -> Null:
        """Of each set's highest LLR."""
        return NullDistribution(self.attained[:, 0]).summary

    @cached_property
    def _fit(self) -> tuple[Floats, Floats]:
        if self.replicates < 3:  # too few to leave one out, so every band gets one fixed curve
            return np.zeros(BANDS + 1), np.ones(BANDS + 1)
        return _gumbel(self.attained.mean(axis=0), self.attained.var(axis=0, ddof=1))

    def reduced(self, llr: Floats, regularity: Floats) -> Floats:
        """Each LLR on the scale of the standard Gumbel distribution, by its band's fit."""
        location, scale = self._fit
        return (llr - location[_band(regularity)]) / scale[_band(regularity)]

    @cached_property
    def _null_reduced(self) -> Floats:
        """For each null point. The real data have no part in the fit that judges them, so neither has a replicate."""
        count, band = self.replicates, _band(self.regularity)
        if count < 3:
            return self.llr
        mean, variance = self.attained.mean(axis=0)[band], self.attained.var(axis=0)[band]
        own = self.attained[self.owner, band] - mean
        location, scale = _gumbel(mean - own / (count - 1), (variance - own**2 / (count - 1)) * count / (count - 2))
        return (self.llr - location) / scale

    @cached_property
    def _by_gumbel(self) -> NullDistribution:
        """A replicate with no cluster stands below any point."""
        best = np.full(self.replicates, self.reduced(np.zeros(BANDS + 1), _EDGES).min())
        np.maximum.at(best, self.owner, self._null_reduced)
        return NullDistribution(best, self.analyses)

    @cached_property
    def _choices(self) -> tuple[Ints, Floats]:
        """Each null set's least attained point: how many of the other sets attain it, and its reduced LLR."""
        from episcan.engine.kernels import attainment

        order, falling = np.argsort(-self.regularity, kind="stable"), np.sort(-self.llr)
        rank, tied = (np.searchsorted(falling, slack - self.llr[order], side="right") for slack in (0.0, TIE))
        ends = np.flatnonzero(np.diff(self.regularity[order], append=-1.0)) + 1
        best, tree, sets = (np.zeros(size, dtype=np.int64) for size in (self.replicates, len(order) + 1, len(order)))
        owner = self.owner[order]
        attainment.count(rank, tied, owner, ends, best, tree, sets)
        fewest, reduced = np.full(self.replicates, self.replicates + 1), np.full(self.replicates, -np.inf)
        np.minimum.at(fewest, owner, sets - 1)
        least = sets - 1 == fewest[owner]
        np.maximum.at(reduced, owner[least], self._null_reduced[order][least])
        return fewest, reduced

    @cached_property
    def _keys(self) -> tuple[Floats, Floats, Ints]:
        """Keys that rise through all the points, set after set; each set's key for regularity 0; and where it ends."""
        keys, base = 2.0 * self.owner + self.regularity, np.arange(0, 2 * self.replicates, 2, dtype=np.float64)
        return keys, base, np.searchsorted(keys, base + 1.5)

    def _highest(self, regularity: float) -> Floats:
        """`[replicate]`: the highest LLR at this regularity or above, or 0. It is that of the first such point."""
        keys, base, ends = self._keys
        first = np.searchsorted(keys, base + regularity)
        inside = first < ends
        highest = np.zeros(self.replicates)
        highest[inside] = self.llr[first[inside]]
        return highest

    def attaining(self, llr: float, regularity: float) -> int:
        """How many null sets hold a point at least as good on both values."""
        return int(np.count_nonzero(self._highest(regularity) >= max(llr - TIE, TIE)))

    def ranking(self, llr: Floats, regularity: Floats) -> Ints:
        """Positions of a set's points, most significant first. With no replicates, by LLR times regularity."""
        if not self.replicates:
            return np.argsort(-llr * regularity, kind="stable")
        sets = [self.attaining(*point) if self.by_attainment else 0 for point in zip(llr, regularity, strict=True)]
        return np.lexsort((-self.reduced(llr, regularity), np.array(sets)))

    def pointwise(self, llr: float, regularity: float) -> float:
        """The p-value that a point would have, had its regularity been chosen before the data were seen."""
        if self.by_attainment:
            return (1 + self.attaining(llr, regularity)) / (self.replicates + 1)
        reduced = float(self.reduced(np.array(llr), np.array(regularity)))
        return max(-math.expm1(-math.exp(min(-reduced, 700))), SMALLEST_P)

    def test(self, llr: float, regularity: float) -> Significance:
        """Rank a point among the best points of the null sets."""
        reduced = float(self.reduced(np.array(llr), np.array(regularity)))
        by_gumbel = self._by_gumbel.test(reduced)
        if not self.by_attainment:
            return by_gumbel
        sets, (fewest, chosen) = self.attaining(llr, regularity), self._choices
        rank = 1 + int(np.count_nonzero((fewest < sets) | ((fewest == sets) & (chosen >= reduced - TIE))))
        p = monte_carlo = rank / (self.replicates + 1)
        if rank < GUMBEL_RANK:  # the attainment function ends with the replicates, so the fit gives the far tail
            p = min(by_gumbel.p_value, GUMBEL_RANK / (self.replicates + 1))
        each = -math.expm1(math.log1p(-p) / self.analyses) if p < 1 and self.analyses > 1 else p
        return replace(by_gumbel, p_value=p, p_monte_carlo=monte_carlo, recurrence_interval=1 / max(each, SMALLEST_P))

    @cached_property
    def isolines(self) -> tuple[Curve, ...]:
        """The LLR at which `p_value` falls to each level, in steps from band to band.

        By attainment, the line is exact at each band's lower edge.
        """
        if self.replicates < 3 or not len(self.llr):
            return ()
        lowest = int(_band(self.regularity).min())
        y = np.repeat(_EDGES[lowest:], 2)[1:]
        curves = []
        for level in ISOLINES:
            if (critical := self._critical(level)) is not None:
                x = np.repeat(np.maximum(critical[lowest:], 0), 2)[:-1]
                curves.append(Curve("p_value", level, tuple(x.round(4).tolist()), tuple(y.tolist())))
        return tuple(curves)

    def _critical(self, level: float) -> Floats | None:
        """`[band]`: the LLR past which `p_value` is at most `level`. None when no LLR gets there."""
        (location, scale), low, high = self._fit, -100.0, 1000.0
        if self._by_gumbel.test(high).p_value > level:
            return None
        while high - low > 1e-6:
            middle = (low + high) / 2
            low, high = (middle, high) if self._by_gumbel.test(middle).p_value > level else (low, middle)
        if not self.by_attainment:
            return location + scale * high
        # To reach a rank, a point must beat the null choice at that rank: with fewer sets, or as many and a higher LLR.
        rank, (fewest, chosen) = int(level * (self.replicates + 1) + TIE), self._choices
        rival = np.lexsort((-chosen, fewest))[min(max(rank, GUMBEL_RANK - 1), self.replicates) - 1]
        falling = np.vstack([np.full(BANDS + 1, np.inf), -np.sort(-self.attained, axis=0), np.zeros((2, BANDS + 1))])
        critical: Floats = np.clip(location + scale * chosen[rival], falling[fewest[rival] + 1], falling[fewest[rival]])
        return critical if rank >= GUMBEL_RANK else np.maximum(critical, location + scale * high)
