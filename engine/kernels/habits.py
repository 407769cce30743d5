"""Following each feed's habit through time, to find its silences and the spikes that may repay them.

Arrays are `[feed, period]`. Evidence is a log likelihood ratio. A period is judged by earlier ones alone, and a run
by the habit at its start.
"""

import math

import numpy as np

from episcan.engine.arrays import Bools, Floats, Ints
from episcan.engine.kernels.jit import inner, inner_inlined, kernel, leaf

_TRICKLE = 0.2  # up to this share of its usual cases, a feed has as good as sent none
_OUTLIER = 4.0  # standard deviations; a period teaches no more than this, so that a dump does not become the level
_PATTERN_MEMORY = 12  # weeks
_PATTERN_PRIOR = 1.0  # cases added to each weekday's mean, so that a sparse feed's pattern stays flat
_NOISE_MEMORY = 4  # times the level's memory: a variance needs more periods than a mean
_NOISE_PRIOR, _NOISE_WEIGHT = 2.0, 4.0  # a dispersion, and the periods that it is worth
_DRIFT = 10.0  # a level is never known better than this many cases would tell it
_RECENT = 3  # periods that show whether a feed was already fading
_OPEN = 0.5  # under this share of its level, a feed is closed that weekday, and a silence does not start on it


@inner_inlined
def _evidence(cases: float, usual: float, dispersion: float) -> float:
    """Half the Poisson deviance, scaled so that it is exact for a negative binomial count of none."""
    deviance = usual - cases + (cases * math.log(cases / usual) if cases > 0 else 0.0)
    return deviance * math.log(dispersion) / (dispersion - 1) if dispersion > 1 else deviance


@inner
def _fading(cases: Floats, level: Floats, factor: Floats, quiet: Bools, start: int, periods: int) -> float:
    """The share of its level that a feed kept in the periods before `start`."""
    seen = usual = 0.0
    for t in range(max(start - periods, 0), start):
        if not quiet[t]:
            seen += cases[t]
            usual += level[t] * factor[t]
    return min((seen + 1) / (usual + 1), 1.0)


@inner
def _ordinary(cases: float, factor: float, level: Floats, now: int) -> bool:
    """Whether so many cases were more than a trickle for most of the feed's past, as they are when an outbreak ends."""
    lead = 0
    for t in range(now):
        if level[t] > 0:
            lead += 1 if cases > _TRICKLE * level[t] * factor else -1
    return lead > 0


@kernel
def follow(
    cases: Floats,
    exposure: Floats,
    trend: Floats,
    begin: Ints,
    cycle: int,
    memory: int,
    least: int,
    threshold: float,
    forgets: bool,
) -> tuple[Floats, Floats, Floats, Bools]:
    """Each feed's level, its factor for weekday and exposure, its dispersion, and whether it is quiet.

    Args:
        exposure: The share of each cell that should have arrived. One row serves every feed.
        trend: `[period]`: the share of its usual cases that the whole stream has, which excuses as much of a fall.
        begin: `[feed]`: the first period to learn from.
        cycle: The periods in a week, or 1.
        memory: The periods over which a level is learnt. A silence must prove itself within as many.
        least: The periods that make a habit. Until then the level is given as 0.
        threshold: The evidence that makes a run of low periods a silence.
        forgets: Whether a silence that outlasts the habit before it becomes the new habit.
    """
    feeds, periods = cases.shape
    levels, factors, dispersions = np.zeros(cases.shape), np.ones(cases.shape), np.ones(cases.shape)
    quiets = np.zeros(cases.shape, dtype=np.bool_)
    pattern, visits, blanks = np.empty(cycle), np.empty(cycle), np.empty(cycle)
    keep, keep_noise = 1 - 1 / memory, 1 - 1 / (_NOISE_MEMORY * memory)
    for feed in range(feeds):
        row, share, quiet = cases[feed], exposure[min(feed, len(exposure) - 1)], quiets[feed]
        for day in range(cycle):
            pattern[day], visits[day], blanks[day] = _PATTERN_PRIOR, 0.0, 0.0
        whole = _PATTERN_PRIOR * cycle
        total = weight = 0.0
        squares, terms = _NOISE_PRIOR * _NOISE_WEIGHT, _NOISE_WEIGHT
        learnt = judged = 0
        day = (begin[feed] - 1) % cycle
        for t in range(begin[feed], periods):
            day = day + 1 if day + 1 < cycle else 0
            known = learnt >= least and weight > 0
            level = total / weight if known else 0.0
            scale = cycle / whole
            factor = pattern[day] * scale * share[t] if known else share[t]
            usual, dispersion = level * factor, max(squares / terms, 1.0)
            levels[feed, t], factors[feed, t], dispersions[feed, t] = level, factor, dispersion

            low = (
                t >= judged and level * memory > threshold and row[t] <= _TRICKLE * usual and factor > _OPEN * share[t]
            )
            # An epidemic tails off, and an outage does not: it starts with a trickle even against the period before.
            if low and row[t] <= _TRICKLE * usual * _fading(row, levels[feed], factors[feed], quiet, t, 1):
                kept = level * _fading(row, levels[feed], factors[feed], quiet, t, _RECENT)
                evidence, judged = 0.0, t
                while judged < periods and not (forgets and judged - t >= learnt):
                    then = judged % cycle
                    due = pattern[then] * scale * share[judged]
                    if row[judged] > _TRICKLE * level * due:
                        break
                    if row[judged] and _ordinary(row[judged], due, levels[feed], t):
                        break
                    due *= kept * trend[judged]
                    if judged - t < memory and due > row[judged]:
                        gain = _evidence(row[judged], due, dispersion)
                        # No model outweighs the feed's own record of empty periods.
                        evidence += min(gain, math.log(visits[then] / blanks[then])) if blanks[then] else gain
                    judged += 1
                certainty = min(total / dispersion, _DRIFT)
                if certainty * math.log1p(evidence / certainty) >= threshold:
                    for later in range(t, judged):
                        quiet[later] = True
                    if forgets and judged - t >= learnt:
                        judged += memory  # time to learn the new level
            if quiet[t] or not _TRICKLE < share[t] < 1 / _TRICKLE:
                continue

            seen = row[t]
            if known:
                variance = dispersion * (usual + 1)
                if seen > usual and (seen - usual) ** 2 > _OUTLIER**2 * variance:
                    seen = usual + _OUTLIER * math.sqrt(variance)
                if usual > 0:
                    squares = squares * keep_noise + (seen - usual) ** 2 / max(usual, 1.0)
                    terms = terms * keep_noise + min(usual, 1.0)
            total, weight = total * keep + seen, weight * keep + factor
            visits[day] += 1
            blanks[day] += seen == 0
            step = (seen / share[t] + _PATTERN_PRIOR - pattern[day]) / min(visits[day], _PATTERN_MEMORY)
            pattern[day] += step
            whole += step
            learnt += 1
    return levels, factors, dispersions, quiets


@leaf
def deficit(
    cases: Floats, level: Floats, factor: Floats, dispersion: Floats, feeds: Ints, end: int, longest: int
) -> tuple[int, float]:
    """The start of the run before `end` in which these feeds together fell shortest, and the evidence that they did."""
    start, best = end, 0.0
    for begin in range(end - 1, max(end - longest, 0) - 1, -1):
        seen = usual = variance = 0.0
        for feed in feeds:
            for t in range(begin, end):
                due = level[feed, begin] * factor[feed, t]
                seen += cases[feed, t]
                usual += due
                variance += due * dispersion[feed, begin]
        if seen < usual:
            evidence = _evidence(seen, usual, 1.0) * usual / variance
            evidence = _DRIFT * math.log1p(evidence / _DRIFT)
            if evidence > best:
                start, best = begin, evidence
    return start, best


@kernel
def spikes(cases: Floats, level: Floats, factor: Floats, dispersion: Floats, least: float) -> Floats:
    """The evidence that each cell is above its usual count, where that is at least `least`, and 0 elsewhere."""
    found = np.zeros(cases.shape)
    for feed in range(len(cases)):
        for t in range(cases.shape[1]):
            seen, usual = cases[feed, t], level[feed, t] * factor[feed, t]
            # Half the squared score bounds the deviance above the mean, and spares most cells a logarithm.
            if max(seen - usual, 0.0) ** 2 > 2 * least * usual * dispersion[feed, t] > 0:
                evidence = _evidence(seen, usual, 1.0) / dispersion[feed, t]
                found[feed, t] = evidence if evidence >= least else 0.0
    return found
