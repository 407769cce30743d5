"""How a window's cells are set against a baseline: after the whole map's usual swing, and by their own noise.

A cell that varies φ times as much as a Poisson count carries 1/φ of its evidence, so both its cases and its expected
cases are divided by φ. This is the quasi-likelihood of Wedderburn (1974). The whole map also runs over or under its
forecast. As far as that is usual it says nothing about any zone, so the expected counts follow it that far.
"""

from dataclasses import dataclass

import numpy as np

from episcan.engine.arrays import Floats, Ints
from episcan.engine.baseline.forecast import Baseline
from episcan.engine.study import margins
from episcan.engine.study.batch import Batch, tail_sums

_USUAL_SWING = 2.0  # standard deviations of the map's forecast; a rise beyond that is left for the scan to find
_MOST_DOUBT = 1 / 3  # noise under three of its standard errors weighs nothing, which leaves the plain LLR


@dataclass(frozen=True, eq=False)
class Weights:
    """φ is `1 + linear + quadratic × mean`.

    Attributes:
        lasting: The variance of a map-wide factor on all slots.
        passing: `[slot]`: that of a further one on each. Both are 0 for the user's own baseline.
    """

    linear: float
    quadratic: float
    lasting: float
    passing: Floats

    @classmethod
    def of(cls, baseline: Baseline) -> "Weights":
        """From the baseline's own account of its errors."""
        noise, loadings = baseline.noise, baseline.loadings
        linear, quadratic = (noise.linear, noise.quadratic) if noise.doubt < _MOST_DOUBT else (0.0, 0.0)
        if baseline.prior_cases is None:
            return cls(linear, quadratic, 0.0, np.zeros(len(loadings)))
        common = np.median(loadings, axis=0)
        lasting = baseline.level_error + float((common**2).sum())
        return cls(linear, quadratic, lasting, noise.shared + ((loadings - common) ** 2).sum(axis=1))

    def swing(self, cases: Ints, expected: Floats) -> Floats:
        """`[data set, slot]`: the factor on each slot's expected counts."""
        from episcan.engine.kernels.weighing import swings

        swing = np.empty((len(cases), len(self.passing)))
        swings(cases, expected, self.linear, self.quadratic, self.lasting, self.passing, swing)
        most = np.exp(_USUAL_SWING * np.sqrt(np.log1p(self.lasting + self.passing)))
        return np.clip(swing, 1 / most, most)

    def batch(self, cases: Ints, expected: Floats) -> Batch:
        """From cells: `cases[data set, slot + 1, area]`, which are used up, and `expected[data set, slot, area]`.

        The last row of `cases` is spare. `expected` may have one data set for all.
        """
        from episcan.engine.kernels.weighing import weigh

        total, noisy = np.full(len(cases), np.inf), self.linear or self.quadratic
        if not (noisy or self.lasting):
            return Batch(margins.accumulate(cases), tail_sums(expected), total)
        means, weighted = np.empty(cases.shape), np.empty(cases.shape if noisy else (0, 0, 0))
        weigh(cases, expected, self.swing(cases, expected), self.linear, self.quadratic, weighted, means)
        return Batch(margins.accumulate(cases), means, total, weighted=weighted if noisy else None)
