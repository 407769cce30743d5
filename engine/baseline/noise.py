"""How much counts vary around their baseline."""

from dataclasses import dataclass, replace

import numpy as np

from episcan.engine.arrays import Floats, ratio

_LEAST_FREEDOM = 0.05  # a cell that all but fixes its own fit says nothing about noise


@dataclass(frozen=True)
class Noise:
    """A cell's variance is `mean + linear × mean + quadratic × mean²`, given a factor that its period's cells share.

    Attributes:
        shared: The variance of that factor, whose mean is 1.
        doubt: The relative standard error of the cells' variance beyond the mean.
    """

    linear: float = 0.0
    quadratic: float = 0.0
    shared: float = 0.0
    doubt: float = 0.0

    def excess(self, mean: Floats) -> Floats:
        """The cells' variance beyond the mean."""
        return mean * (self.linear + self.quadratic * mean)


def fit_noise(cases: Floats, mean: Floats, free: Floats, leverage: Floats) -> Noise:
    """Moment estimates. `free` is the share of a cell's variance that the area's factors leave in its residual.

    Cells are compared with their share of the period's own total, so that a swing of the whole map is not taken for
    noise of the cells. What the totals vary beyond that noise is the shared factor.
    """
    totals, whole = cases.sum(axis=1), mean.sum(axis=1)
    if not totals.any():
        return Noise()
    share = ratio(mean, whole[:, None])
    free = free * (1 - share)
    used = (mean > 0) & (free > _LEAST_FREEDOM)
    beyond = (cases - totals[:, None] * share)[used] ** 2 / free[used] - cases[used]
    noise = _cell_noise(beyond, mean[used]) if used.any() else Noise()

    known = whole + noise.excess(mean).sum(axis=1)
    shared = 0.0
    for _ in range(3 if (1 - leverage).sum() > 1 else 0):
        trust = ratio(whole, known + shared * whole**2) ** 2 * np.minimum(whole, 1)
        over = (totals - whole) ** 2 - (1 - leverage) * (known - whole + totals)
        shared = max(float((trust * over).sum() / (trust * (1 - leverage) * whole**2).sum()), 0.0)
    return replace(noise, quadratic=noise.quadratic / (1 + shared), shared=shared)


def _cell_noise(beyond: Floats, mean: Floats) -> Noise:
    """Weighted least squares of `beyond` on the mean and its square, with neither coefficient negative."""
    noise = Noise()
    for _ in range(3):
        variance = mean + noise.excess(mean)
        weight = mean / (variance * (variance + 1))
        squared = weight * mean
        m2, m3, m4 = squared.sum(), (squared * mean).sum(), (squared * mean * mean).sum()
        s1, s2 = (weight * beyond).sum(), (squared * beyond).sum()
        determinant = m2 * m4 - m3 * m3
        if min(linear := s1 * m4 - s2 * m3, quadratic := s2 * m2 - s1 * m3) > 0 and determinant > 1e-9 * m2 * m4:
            noise = Noise(float(linear / determinant), float(quadratic / determinant))
        elif max(s1, s2) <= 0:
            return Noise()
        elif s1 / np.sqrt(m2) >= s2 / np.sqrt(m4):
            noise = Noise(linear=float(s1 / m2))
        else:
            noise = Noise(quadratic=float(s2 / m4))
    fitted = noise.excess(mean)
    weight = fitted / (variance * (variance + 1))
    error = np.sqrt(((weight * (beyond - fitted)) ** 2).sum()) / (weight * fitted).sum()
    return replace(noise, doubt=min(float(error), 1.0))
