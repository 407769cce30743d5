"""P-values and recurrence intervals from the null replicates' maxima."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from episcan.engine.arrays import Floats
from episcan.engine.kernels.records import TIE
from episcan.engine.result import Null

GUMBEL_RANK = 10
"""A Monte Carlo p-value rests on too few replicates below this rank, so the Gumbel one takes over."""

_TAIL = 30  # the highest maxima, which show whether the Gumbel tail is heavy enough
_FEWEST_FOR_TAIL = 10

SMALLEST_P = 1e-300
"""Keeps a p-value above zero and its recurrence interval finite."""


@dataclass(frozen=True)
class Significance:
    """How unusual a score is. `p_gumbel` is None when the maxima do not vary."""

    p_value: float
    p_monte_carlo: float
    p_gumbel: float | None
    recurrence_interval: float


@dataclass(frozen=True, eq=False)
class NullDistribution:
    """Each null replicate's highest score, over `analyses` successive analyses."""

    maxima: Floats
    analyses: int = 1

    @cached_property
    def summary(self) -> Null:
        """The number of replicates and their moments."""
        count = len(self.maxima)
        return Null(
            count, float(self.maxima.mean()) if count else None, float(self.maxima.std(ddof=1)) if count > 1 else None
        )

    def gumbel(self, score: float) -> float | None:
        """The tail of a Gumbel distribution with the maxima's mean and variance.

        Abrams, Kleinman and Kulldorff (2010), "Gumbel based p-value approximations for spatial scan statistics".
        """
        mean, sd = self.summary.mean, self.summary.sd
        if mean is None or sd is None or sd <= TIE:
            return None
        scale = sd * math.sqrt(6) / math.pi
        reduced = (score - mean) / scale + np.euler_gamma
        return max(-math.expm1(-math.exp(min(-reduced, 700))), SMALLEST_P)

    @cached_property
    def _heavy_tail(self) -> tuple[float, int, float] | None:
        """Where the highest maxima start, their number and their mean excess; None unless they outrun the Gumbel fit.

        They do when an exponential through them puts the highest of all further out than the fit does.
        """
        count = len(self.maxima)
        if (kept := min(_TAIL, count // 5)) < _FEWEST_FOR_TAIL:
            return None
        start = float(np.partition(self.maxima, -kept - 1)[-kept - 1])
        beyond = self.maxima[self.maxima > start + TIE] - start
        if not len(beyond):
            return None
        fitted = self.gumbel(start + float(beyond.mean()) * math.log(len(beyond) + 1))
        return (start, len(beyond), float(beyond.mean())) if fitted and fitted * (count + 1) < 1 else None

    def _far_tail(self, score: float, rank: int, gumbel: float) -> float:
        """The Gumbel value, raised where the replicates themselves show it to be too small.

        That happens with very few cases, where the LLR takes few values, and with overdispersed counts. The formula is
        the chance that one more exponential excess passes the score, allowing for the error of their mean.
        """
        if self._heavy_tail is None:
            return gumbel
        start, count, excess = self._heavy_tail
        beyond = (count + 1) * (1 + max(score - start, 0) / (count * excess)) ** -count
        return max(gumbel, max(beyond, rank - 1) / (len(self.maxima) + 1))

    def test(self, score: float) -> Significance:
        """Rank a score among the maxima."""
        rank = 1 + int(np.count_nonzero(self.maxima >= score - TIE))
        monte_carlo, gumbel = rank / (len(self.maxima) + 1), self.gumbel(score)
        p = self._far_tail(score, rank, gumbel) if gumbel is not None and rank < GUMBEL_RANK else monte_carlo
        each = -math.expm1(math.log1p(-p) / self.analyses) if p < 1 and self.analyses > 1 else p
        return Significance(p, monte_carlo, gumbel, 1 / max(each, SMALLEST_P))
