"""The course of the whole map's cases: weekday, holidays, season and drift, with the error of carrying them forward.

The log rate is linear in those terms, and each term has a normal prior. How strong the season and the drift are is
not known, so the fit averages over a grid of both by marginal likelihood. A baseline too short to show the season
then gives a flat course with a wide error, not a confident wrong one.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from episcan.engine.arrays import Floats
from episcan.engine.data import Period

UNSEEN_CASES = 0.5
"""Jeffreys' prior: a baseline with no case still expects a few."""

_HARMONICS = {"day": 4, "week": 4, "month": 3, "year": 0}
_KNOTS, _KNOTS_AHEAD = 12, 4  # the drift is a random walk, straight between knots
_LEVEL_SD, _WEEKDAY_SD = 10.0, 0.4
_HOLIDAY_SD, _AFTER_HOLIDAY_SD, _ONE_HOLIDAY_SD = 0.5, 0.2, 0.2  # the last is how far one differs from the others
# Rows of (standard deviation, prior probability): of the first harmonic, and of a year's drift.
_SEASONS = np.array([(0, 0.4), (0.1, 0.25), (0.3, 0.2), (1, 0.12), (3, 0.03)])
_DRIFTS = np.array([(0, 0.55), (0.03, 0.15), (0.1, 0.15), (0.3, 0.1), (1, 0.04), (3, 0.01)])
_MOST_STEPS, _SETTLED = 40, 0.02
_MOST_LOG = 15.0
_NO_EXPOSURE = 1e-9  # of the largest


@dataclass(frozen=True, eq=False)
class Course:
    """A fit to the past periods, carried over those ahead.

    Attributes:
        rate: `[period]`, past and ahead: cases for each unit of exposure.
        loadings: `[period ahead, term]`: times independent standard normals, the error of the log rate, measured from
            the past's mean level.
        leverage: `[past period]`: how far each period's own count moves its fit.
    """

    rate: Floats
    loadings: Floats
    leverage: Floats


def fit_course(
    cases: Floats, exposure: Floats, period: Period, first: int, ahead: int, holidays: Mapping[int, str]
) -> Course:
    """Fit `cases[period]`, which start at period number `first`, and forecast `ahead` periods more.

    A period with no exposure is unknown. `holidays` names those at some positions.
    """
    past = len(cases)
    exposure = np.maximum(exposure, _NO_EXPOSURE * exposure.max() or 1.0)
    terms, scales, prior = _terms(period, first, past, ahead, holidays)
    cases = cases + UNSEEN_CASES * exposure / exposure.sum()
    flat = exposure * (cases.sum() / exposure.sum())
    x = terms[:past]

    def solve(coefficients: Floats, scale: Floats, dispersion: float) -> tuple[Floats, Floats, Floats, Floats]:
        """One Newton step for each row of `scale`: means, covariances, log evidence; and the periods' weights."""
        log_rate = np.einsum("tp,p->t", x, coefficients)
        mean = flat * np.exp(log_rate)
        weight = mean / (1 + dispersion * mean)
        # einsum, since BLAS rounds by the number of threads.
        information = np.einsum("tp,tq->pq", x * weight[:, None], x)
        score = scale * np.einsum("tp,t->p", x, weight * (log_rate + cases / mean - 1))
        outer = scale[:, :, None] * scale[:, None, :]
        precision = outer * information + np.eye(x.shape[1])
        covariance = np.linalg.inv(precision)
        means = np.einsum("gpq,gq->gp", covariance, score)
        evidence = ((means * score).sum(axis=1) - np.linalg.slogdet(precision)[1]) / 2
        return means * scale, covariance * outer, evidence, weight

    def towards(coefficients: Floats, target: Floats) -> tuple[Floats, float]:
        """A step that changes no period's log rate by more than 1, so that a spike cannot throw the fit."""
        change = float(np.abs(np.einsum("tp,p->t", x, target - coefficients)).max())
        return coefficients + (target - coefficients) / max(change, 1.0), change

    # The loosest prior goes first. What it leaves over is noise under any prior.
    coefficients, dispersion = np.zeros(x.shape[1]), 0.0
    for _ in range(_MOST_STEPS):
        means, covariances, _, weight = solve(coefficients, scales[-1:], dispersion)
        coefficients, change = towards(coefficients, means[0])
        mean = flat * np.exp(np.einsum("tp,p->t", x, coefficients))
        free = 1 - _leverage(x, covariances[0], weight)
        trust = 1 / (1 + dispersion * mean) ** 2
        excess = (trust * ((cases - mean) ** 2 - free * mean)).sum() / (trust * free * mean**2).sum()
        before, dispersion = dispersion, max(float(excess), 0.0) if free.sum() > 1 else 0.0
        if change < _SETTLED and abs(dispersion - before) <= 0.1 * dispersion:
            break

    for _ in range(_MOST_STEPS):
        means, covariances, evidence, weight = solve(coefficients, scales, dispersion)
        chance = prior * np.exp(evidence - evidence.max())
        chance /= chance.sum()
        coefficients, change = towards(coefficients, np.einsum("g,gp->p", chance, means))
        if change < 10 * _SETTLED:
            break
    within = np.einsum("g,gpq->pq", chance, covariances)
    apart = means - coefficients
    covariance = within + np.einsum("gp,gq->pq", apart * chance[:, None], apart)

    log_rate = np.clip(np.einsum("tp,p->t", terms, coefficients), -_MOST_LOG, _MOST_LOG)
    mean = flat * np.exp(log_rate[:past])
    centred = terms[past:] - np.einsum("tp,t->p", x, mean / mean.sum())
    root = np.linalg.cholesky(covariance + 1e-12 * np.eye(len(covariance)))
    rate = np.exp(log_rate) * (cases.sum() / (exposure * np.exp(log_rate[:past])).sum())
    return Course(rate, np.einsum("tp,pq->tq", centred, root), _leverage(x, within, weight))


def _leverage(x: Floats, covariance: Floats, weight: Floats) -> Floats:
    leverage: Floats = weight * (np.einsum("tp,pq->tq", x, covariance) * x).sum(axis=1)
    return np.minimum(leverage, 1 - 1e-6)


def _terms(
    period: Period, first: int, past: int, ahead: int, holidays: Mapping[int, str]
) -> tuple[Floats, Floats, Floats]:
    """The design `[period, term]`, each prior's standard deviations `[prior, term]`, and the priors' probabilities."""
    position = np.arange(past + ahead)
    years = (position - (past - 1)) / period.per_year
    fixed, fixed_sd = np.ones((len(position), 1)), [_LEVEL_SD]
    if period is Period.DAY:
        fixed = np.column_stack([fixed, np.eye(7)[(first + position) % 7]])
        fixed_sd += [_WEEKDAY_SD] * 7
    if holidays:
        name = np.array([holidays.get(each, "") for each in position.tolist()])
        off = name != ""
        coming = dict.fromkeys(name[past:][off[past:]].tolist())
        fixed = np.column_stack([fixed, off, ~off & np.append(False, off[:-1]), *(name == each for each in coming)])
        fixed_sd += [_HOLIDAY_SD, _AFTER_HOLIDAY_SD] + [_ONE_HOLIDAY_SD] * len(coming)

    harmonic = np.arange(1, _HARMONICS[period.noun] + 1)
    angle = 2 * np.pi * years[:, None] * harmonic
    season = np.column_stack([np.cos(angle), np.sin(angle)]) / np.tile(harmonic, 2) ** 2

    knots = np.unique(
        [*np.linspace(years[0], 0, min(_KNOTS, past // 4) + 1), *np.linspace(0, years[-1], _KNOTS_AHEAD + 1)]
    )
    ramps = np.clip((years[:, None] - knots[:-1]) / np.diff(knots), 0, 1) * np.sqrt(np.diff(knots))
    drift = np.column_stack([years, ramps])

    scales = [
        fixed_sd + [season_sd] * season.shape[1] + [drift_sd] * drift.shape[1]
        for season_sd in _SEASONS[:, 0]
        for drift_sd in _DRIFTS[:, 0]
    ]
    return np.column_stack([fixed, season, drift]), np.array(scales), np.outer(_SEASONS[:, 1], _DRIFTS[:, 1]).ravel()
