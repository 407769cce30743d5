"""Searches for circles of raised risk anywhere on a map, each with a test of the whole (Assunção 2003, section 2)."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from episcan.engine.arrays import Floats, Ints
from episcan.engine.classical.circles import CircleSet, grid, reaching, usual_gap
from episcan.engine.classical.result import Circle, GenericResult
from episcan.engine.classical.settings import GenericSettings
from episcan.engine.classical.totals import SLACK, Totals
from episcan.engine.data import chord_of, on_the_ground
from episcan.engine.errors import InputError, plural
from episcan.engine.fields import shown
from episcan.engine.replicates import Progress
from episcan.engine.search.inference import SMALLEST_P

EXPLORATORY = (
    "single circles are exploratory: many overlapping ones were tried, so some are flagged by chance alone; "
    "only the test of the whole map is a significance test"
)
PICKED_AFTERWARDS = "a focused test is void if its source was picked after seeing these circles"

_COMMON = 0.75  # the share of areas with a case, past which having one says little
_GAM_LEAST = 2  # cases in a flagged circle


@dataclass(frozen=True)
class _Fit:
    """A search of the real data. `statistic` takes `[data set, area]` cases."""

    statistic: Callable[[Floats], Floats]
    tested: int
    flagged: list[Circle]
    expected: float | None = None
    warnings: tuple[str, ...] = ()


def generic_test(
    totals: Totals, settings: GenericSettings | None = None, *, progress: Progress | None = None
) -> GenericResult:
    """Flag circles with an excess, and test by Monte Carlo whether the map as a whole is clustered.

    `gam` fixes the circles' radii, `besag-newell` their cases, and `cuzick-edwards` their expected cases. None says
    which circles are real: `scan` does that.
    """
    settings, data = settings or GenericSettings(), totals.ordered()
    alpha = settings.alpha or (0.002 if settings.test == "gam" else 0.05)
    if settings.test == "gam":
        radii = settings.radii or tuple(usual_gap(data.map) * times for times in (1, 2, 4))
        settings = replace(settings, radii=radii, alpha=alpha)
        fit = _gam(data, radii, alpha)
    else:
        k = settings.k or data.usual_k
        if k > data.total + SLACK:
            raise InputError(f"k is {k:,}, but the data hold only {plural(data.total, 'case')}; lower k")
        settings = replace(settings, k=k, alpha=alpha)
        fit = (_besag_newell if settings.test == "besag-newell" else _cuzick_edwards)(data, k, alpha)
    statistic = round(float(fit.statistic(data.observed[None])[0]), 9)
    null = data.null(fit.statistic, settings, progress, width=fit.tested)
    return GenericResult(
        totals=totals,
        settings=shown(settings),
        tested=fit.tested,
        circles=tuple(sorted(fit.flagged, key=lambda circle: circle.p_nominal)),
        statistic=statistic,
        expected=fit.expected,
        null=null.summary,
        p_value=null.test(statistic).p_monte_carlo if settings.replicates else None,
        warnings=(*totals.warnings, EXPLORATORY, PICKED_AFTERWARDS, *fit.warnings),
    )


def _gam(totals: Totals, radii: tuple[float, ...], alpha: float) -> _Fit:
    """Openshaw's Geographical Analysis Machine. Counting its flagged circles in replicates is our addition."""
    map, grids = totals.map, [grid(totals.map, radius) for radius in radii]
    coordinates, centres = (np.concatenate(parts) for parts in zip(*grids, strict=True))
    nodes = [len(points) for _, points in grids]
    radius = np.repeat(radii, nodes)
    circles = CircleSet(map, centres, np.repeat([chord_of(map, each) for each in radii], nodes))
    expected = circles.sums(totals.expected)
    needed = np.maximum(_least_unusual(expected, alpha), _GAM_LEAST) - SLACK
    observed = circles.sums(totals.observed)
    flagged = [
        _circle(totals, circles.members(each)[0], None, coordinates[each], radius[each])
        for each in np.flatnonzero(observed >= needed).tolist()
    ]
    return _Fit(lambda cases: (circles.sums(cases) >= needed).sum(axis=1), len(circles), flagged)


def _besag_newell(totals: Totals, k: int, alpha: float) -> _Fit:
    """Each area's smallest circle with k cases is flagged if it expects so few that k is unusual.

    That is so exactly when the largest circle that expects so few holds k cases, and those are fixed.
    """
    map = totals.map
    too_many = scipy.special.gammaincinv(k, alpha) + 2 * SLACK
    beyond = reaching(map, totals.expected, too_many)
    critical = CircleSet(map, map.points, np.where(beyond > 0, np.minimum(beyond, 1e100) * (1 - 3 * SLACK), -1))
    flagged = []
    for area in np.flatnonzero(critical.sums(totals.observed) >= k - SLACK).tolist():
        areas, chords = critical.members(area)
        chord = chords[(np.cumsum(totals.observed[areas]) >= k - 2 * SLACK).argmax()]
        flagged.append(_around(totals, area, areas[chords <= chord * (1 + SLACK)], chord, k))
    blind = totals.expected[beyond == 0].sum() / totals.total
    advice = f"areas with {blind:.0%} of the expected cases are too large to be flagged at k = {k}; raise k"
    return _Fit(
        lambda cases: (critical.sums(cases) >= k - SLACK).sum(axis=1),
        len(map),
        flagged,
        float(scipy.special.gammainc(k, critical.sums(totals.expected)).sum()),
        (advice,) if blind > 0.5 else (),
    )


def _cuzick_edwards(totals: Totals, k: int, alpha: float) -> _Fit:
    """Σ (O - k) over the areas with a case, where O is the cases in the smallest circle there that expects k."""
    map = totals.map
    circles = CircleSet(map, map.points, reaching(map, totals.expected, k))
    unusual = circles.sums(totals.observed) >= _least_unusual(circles.sums(totals.expected), alpha) - SLACK
    centres = totals.observed >= 1 - SLACK
    flagged = [
        _around(totals, area, circles.members(area)[0], circles.chord[area])
        for area in np.flatnonzero(unusual & centres).tolist()
    ]
    warnings = []
    if totals.fractional:
        warnings.append(
            "an area with under one case is no centre, and replicates are whole, so the test is approximate"
        )
    if -np.expm1(-totals.expected).mean() > _COMMON:
        warnings.append("most areas would have a case anyway, so this test for rare diseases can miss strong clusters")
    elif (large := totals.expected[totals.expected > k].sum() / totals.total) > 0.5:
        warnings.append(f"areas with {large:.0%} of the expected cases expect more than k = {k} alone; raise k")
    return _Fit(
        lambda cases: ((circles.sums(cases) - k) * (cases >= 1 - SLACK)).sum(axis=1),
        int(centres.sum()),
        flagged,
        warnings=tuple(warnings),
    )


def _least_unusual(expected: Floats, alpha: float) -> Floats:
    """The least whole count whose Poisson tail is at most `alpha`."""
    means, which = np.unique(expected, return_inverse=True)
    low, high = np.zeros(len(means)), np.ceil(means + 8 * np.sqrt(means) + 30)
    while (high - low > 1).any():
        middle = np.ceil((low + high) / 2)
        unusual = scipy.special.gammainc(middle, means) <= alpha
        low, high = np.where(unusual, low, middle), np.where(unusual, middle, high)
    return np.asarray(high[which])


def _around(totals: Totals, area: int, areas: Ints, chord: float, k: int | None = None) -> Circle:
    map = totals.map
    return _circle(totals, areas, map.areas[area], map.coordinates[area], float(on_the_ground(map, chord)), k)


def _circle(
    totals: Totals, areas: Ints, center: str | None, location: Floats, radius: float, k: int | None = None
) -> Circle:
    """The p-value is that of k cases where k is given, and else of the whole cases observed."""
    observed, expected = float(totals.observed[areas].sum()), float(totals.expected[areas].sum())
    return Circle(
        center=center,
        location=(float(location[0]), float(location[1])),
        radius=float(radius),
        areas=tuple(totals.map.areas[area] for area in areas.tolist()),
        observed=round(observed, 9),
        expected=expected,
        p_nominal=max(float(scipy.special.gammainc(k or int(observed + 2 * SLACK), expected)), SMALLEST_P),
    )
