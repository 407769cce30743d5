"""Levels that wander around a fit: how far they do, and where they stood before each period.

A log level is the sum of three parts. A quick one and a slow one fade toward the fit, and each has only as much
variance as the stream's past shows. The third takes up a step that has lasted.
"""

from dataclasses import dataclass, replace

import numpy as np

from episcan.engine.arrays import Floats, Ints, ratio
from episcan.engine.baseline.noise import Noise

_QUICK = 2.0  # the quick part's half-life, in periods
_SLOW = 1 / 8  # the slow part's, as a share of the past: the fit's own level holds what is slower
# A column's fitted level takes up some of its slow part. With P the matrix that removes the mean, and K the part's
# autocorrelations, the products of residuals keep sum(PKP × K) / sum(K × K) of it, summed under the diagonal.
# As the half-life is a fixed share of the past, that hardly changes with the past's length.
_SLOW_KEPT = 0.44
_LEAST_SCORE = 2.0  # standard errors of autocorrelation, below which the levels are taken to stand still


@dataclass(frozen=True, eq=False)
class Drift:
    """Of some columns: the areas, or the whole map as one.

    Attributes:
        decays: `[part]`: the share of each that is left after a period.
        variances: `[part]`, in the long run.
        states: `[column, past period + 1, part]`: as foreseen from the periods before.
        covariances: `[column, part, part]`: the errors of the last of those.
        noise: What is left of the columns' noise around their levels.
    """

    decays: Floats
    variances: Floats
    states: Floats
    covariances: Floats
    noise: Noise

    def factors(self, starts: Ints, ahead: int) -> Floats:
        """`[start, period ahead, column]`: the forecast from each start, as a factor on the fit."""
        states = self.states[:, starts]
        moved = np.flatnonzero(states.any(axis=(1, 2)))
        factors = np.ones((len(starts), ahead, len(states)))
        factors[:, :, moved] = np.exp(np.einsum("hk,csk->shc", self._left(ahead), states[moved]))
        return factors

    def errors(self, ahead: int) -> tuple[Floats, Floats]:
        """`[column]`: the last forecast's variance, split into what lasts over all periods ahead and what passes.

        The split gives the right variance both to a single period and to the sum of them all.
        """
        left, lags = self._left(ahead), np.arange(ahead)
        known, mean = self.covariances - np.diag(self.variances), left.mean(axis=0)
        pairs = np.where(lags, 2 * (ahead - lags), ahead) / ahead**2
        together = np.einsum("k,ckl,l->c", mean, known, mean) + np.einsum("h,hk,k->", pairs, left, self.variances)
        each = np.einsum("kl,ckl->c", np.einsum("hk,hl->kl", left, left), known) / ahead + self.variances.sum()
        passing = np.maximum(each - together, 0) * ahead / max(ahead - 1, 1)
        return np.maximum(each - passing, 0), passing

    @property
    def decay(self) -> float:
        """That of the part with the most variance."""
        return float(self.decays[self.variances.argmax()])

    def _left(self, ahead: int) -> Floats:
        left: Floats = self.decays ** np.arange(ahead)[:, None]
        return left


def fit_drift(cases: Floats, mean: Floats, noise: Noise, lasting: int, *, levelled: bool = False) -> Drift:
    """Follow `cases[period, column]` around `mean`, from which they differ by `noise` with the drift still in it.

    A cell whose mean is 0 is unknown. A step becomes the level once it has held for `lasting` periods. `levelled`
    says that each column's `mean` has a constant level, fitted to these same cases.
    """
    from episcan.engine.kernels.history import follow

    periods, columns = cases.shape
    decays = 0.5 ** (1 / np.array([_QUICK, max(_SLOW * periods, 4 * _QUICK), np.inf]))
    variances = np.append(_variances(cases, mean, noise, *decays[:2]), 0.0)
    # Drift adds to the quadratic term. Where the fit chose the linear one for it, it comes off that.
    beyond = max(variances.sum() - noise.quadratic, 0.0) * float(ratio((mean**2).sum(), mean.sum()))
    noise = replace(
        noise, linear=max(noise.linear - beyond, 0.0), quadratic=max(noise.quadratic - variances.sum(), 0.0)
    )
    if levelled:
        variances[1] /= _SLOW_KEPT

    states, covariances = np.zeros((columns, periods + 1, 3)), np.zeros((columns, 3, 3))
    cases, mean = np.ascontiguousarray(cases.T), np.ascontiguousarray(mean.T)
    scratch = np.zeros((3, 4))
    follow(cases, mean, noise.linear, noise.quadratic, decays, variances, lasting, scratch, states, covariances)
    return Drift(decays, variances, states, covariances, noise)


def weighted(cases: Floats, mean: Floats, noise: Noise) -> tuple[Floats, Floats]:
    """Each cell's residual and its mean, over its ratio of variance to mean."""
    weight = 1 / (1 + noise.linear + noise.quadratic * mean)
    return weight * (cases - mean), weight * mean


def _variances(cases: Floats, mean: Floats, noise: Noise, quick: float, slow: float) -> Floats:
    """Of the two parts, by least squares on the products of residuals at every lag, with neither negative."""
    from episcan.engine.kernels.history import echoes

    residual, evidence = weighted(cases, mean, noise)
    scores = np.array([echoes(residual, quick), echoes(residual, slow)])
    own = np.array([echoes(evidence, quick * quick), echoes(evidence, slow * slow)])
    strength = ratio(scores, np.sqrt(own))
    if strength.max() <= _LEAST_SCORE:
        return np.zeros(2)
    cross = echoes(evidence, quick * slow)
    determinant, both = own.prod() - cross**2, scores * own[::-1] - scores[::-1] * cross
    if determinant > 1e-6 * own.prod() and both.min() > 0:
        relative = both / determinant
    else:
        relative = np.where(np.arange(2) == strength.argmax(), ratio(scores, own), 0.0)
    variances: Floats = np.log1p(relative)
    return variances
