"""Tests of raised risk around sources that were named before the cases were seen (Assunção 2003, section 3)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from episcan.engine.arrays import Floats, Ints, ratio
from episcan.engine.classical import stone
from episcan.engine.classical.result import FocusedResult, SiteTest
from episcan.engine.classical.settings import FocusedSettings
from episcan.engine.classical.totals import SLACK, Totals
from episcan.engine.data import Map
from episcan.engine.errors import InputError, plural
from episcan.engine.fields import shown
from episcan.engine.replicates import Progress
from episcan.engine.search.inference import SMALLEST_P

NAMED_BEFOREHAND = (
    "a focused test is void if its source was picked after seeing the cluster; "
    "these p-values hold only for sites that were named beforehand"
)
ALL_SITES = "All sites"

_SKEWED = 1.0  # past this skewness, the normal tail of the score is several times too small at 0.01

Warn = Callable[[str], None]


@dataclass(frozen=True, eq=False)
class _Rings:
    """The areas around a site, in rings of one distance."""

    totals: Totals
    distance: Floats
    areas: Ints  # those studied, nearest first

    @cached_property
    def ends(self) -> Ints:
        """`[ring]`: the place in `areas` of its last."""
        away = self.distance[self.areas]
        return np.flatnonzero(np.diff(away, append=np.inf) > SLACK * away)

    def within(self, values: Floats) -> Floats:
        """`[..., ring]` running sums of `[..., area]`."""
        return np.cumsum(values[..., self.areas], axis=-1)[..., self.ends]


@dataclass(frozen=True)
class _Fit:
    """A test of the real data. `strength` takes `[data set, area]` cases, and rises with the evidence."""

    strength: Callable[[Floats], Floats]
    statistic: float
    ring: int
    p_formula: float | None
    p_unconditional: float | None = None


def focused_test(
    totals: Totals, sites: Map, settings: FocusedSettings | None = None, *, progress: Progress | None = None
) -> FocusedResult:
    """Test each site, all of them together by the distance to the nearest, and Fisher's combination.

    The score test is the most powerful when risk falls off as its exposure says. Stone's test assumes only that risk
    does not rise with distance. Besag and Newell's asks whether the nearest k cases are too near.
    None is valid for a site that was chosen because cases lie near it.

    Args:
        sites: The sources, as the areas of a map with the same kind of coordinates. Results use their `names`.
    """
    settings, data = settings or FocusedSettings(), totals.ordered()
    if settings.test == "besag-newell":
        settings = replace(settings, k=settings.k or data.usual_k)
    if sites.geographic != data.map.geographic:
        kinds = ["x,y", "lat,lon"]
        raise InputError(
            f"the sites have {kinds[sites.geographic]}, but the map has {kinds[data.map.geographic]}; give both alike"
        )
    warnings = [*totals.warnings, NAMED_BEFOREHAND]
    coordinates = np.concatenate([data.map.coordinates, sites.coordinates])
    both = Map([str(place) for place in range(len(coordinates))], coordinates, sites.geographic)
    width = float(np.linalg.norm(np.ptp(data.map.points, axis=0)))
    nearest, tests = np.full(len(data.map), np.inf), []
    for number, name in enumerate(sites.names):
        if progress:
            progress("sites", number, len(sites))
        distance = both.distances(len(data.map) + number)[: len(data.map)]
        if distance.min() > width:
            warnings.append(f'site "{name}" is {distance.min():,.4g} from the nearest area; check its coordinates')
        nearest = np.minimum(nearest, distance)
        tests.append(_test(name, data, distance, settings, warnings))
    combined = _test(ALL_SITES, data, nearest, settings, warnings) if len(tests) > 1 else tests[0]
    fisher = scipy.special.chdtrc(2 * len(tests), -2 * np.log([test.p_value for test in tests]).sum())
    return FocusedResult(
        totals=totals,
        settings=shown(settings),
        sites=tuple(replace(test, p_bonferroni=min(test.p_value * len(tests), 1.0)) for test in tests),
        combined=replace(combined, name=ALL_SITES),
        p_fisher=max(float(fisher), SMALLEST_P),
        warnings=tuple(dict.fromkeys(warnings)),
    )


def _test(name: str, totals: Totals, distance: Floats, settings: FocusedSettings, warnings: list[str]) -> SiteTest:
    def warn(text: str) -> None:
        warnings.append(f'"{name}": {text}')

    region = distance <= (settings.max_radius or np.inf) * (1 + SLACK)
    totals = totals.within(region)
    if totals.total < (settings.k or 1) - SLACK:
        warn(f"the areas studied hold {plural(totals.total, 'case')}, too few to test; its p-value is given as 1")
        return SiteTest(name=name, p_value=1.0)
    rings = _Rings(totals, distance, np.argsort(distance, kind="stable")[: region.sum()])
    fit = _TESTS[settings.test](rings, settings, warn)
    simulated = None
    if settings.replicates:
        strength = float(fit.strength(totals.observed[None])[0])
        simulated = totals.null(fit.strength, settings, None).test(strength).p_monte_carlo
    p_value = simulated if fit.p_formula is None or (totals.shuffled and simulated) else fit.p_formula
    if p_value is None:
        raise InputError("there are too many cases for Stone's exact recursion; set replicates above 0")
    last = rings.ends[fit.ring]
    return SiteTest(
        name=name,
        p_value=p_value,
        statistic=fit.statistic,
        radius=float(distance[rings.areas[last]]),
        areas=int(last) + 1,
        observed=round(float(rings.within(totals.observed)[fit.ring]), 9),
        expected=float(rings.within(totals.expected)[fit.ring]),
        p_formula=fit.p_formula,
        p_monte_carlo=simulated,
        p_unconditional=fit.p_unconditional,
    )


def _score(rings: _Rings, settings: FocusedSettings, warn: Warn) -> _Fit:
    """Σ g(O - E) over the root of Σ g²E, for exposures g. Waller and others (1992), and Lawson (1993)."""
    expected = rings.totals.expected
    lived = expected > 0
    distance = rings.distance[lived]
    if settings.decay:
        exposure = np.exp((distance.min() - distance) / settings.decay)  # z is the same at any scale
    else:
        apart = distance[distance > SLACK * distance.max()]
        least = apart.min() / 2 if len(apart) else 1.0
        if len(apart) < len(distance):
            warn(f"an area is at distance 0, where 1/d is infinite; it is taken as {least:.4g}, half way to the next")
        exposure = least / np.maximum(distance, least)
    expected = expected[lived]
    spread = np.sqrt((exposure**2 * expected).sum())

    def z(cases: Floats) -> Floats:
        scaled = cases.sum(axis=1, keepdims=True) / rings.totals.total  # 1, unless a fractional total was rounded
        return np.asarray((exposure * (cases[:, lived] - scaled * expected)).sum(axis=1) / spread)

    statistic = float(z(rings.totals.observed[None])[0])
    p_formula = max(float(scipy.special.ndtr(-statistic)), SMALLEST_P)
    skewed = (exposure**3 * expected).sum() / spread**3 > _SKEWED
    if skewed and p_formula < 0.1 and not (rings.totals.shuffled and settings.replicates):
        warn("the score rests on very few expected cases, so its normal p-value is too small; use the Monte Carlo one")
    return _Fit(z, statistic, -1, p_formula)


def _stone(rings: _Rings, settings: FocusedSettings, warn: Warn) -> _Fit:
    """The highest ratio of observed to expected cases in any circle around the site."""
    totals = rings.totals
    share = rings.within(totals.expected) / totals.total

    def ratios(cases: Floats) -> Floats:
        within = rings.within(cases)
        return ratio(within, share * within[:, -1:])

    observed = ratios(totals.observed[None])[0]
    ring = int((observed >= observed.max() - SLACK).argmax())
    means = np.diff(share, prepend=0) * round(totals.total)
    exact: tuple[float | None, float | None] = (None, None)
    if stone.affordable(means) and not (totals.shuffled and settings.replicates):
        exact = stone.tails(means, observed.max())
    return _Fit(lambda cases: ratios(cases).max(axis=1), float(observed.max()), ring, *exact)


def _besag_newell(rings: _Rings, settings: FocusedSettings, warn: Warn) -> _Fit:
    """The cases expected in the smallest circle that holds k. The fewer, the stronger."""
    k, expected = settings.k or 1, rings.within(rings.totals.expected)

    def needed(cases: Floats) -> Ints:
        return np.asarray((rings.within(cases) >= k - SLACK).argmax(axis=1))

    if expected[0] >= k:
        warn(f"the nearest area alone expects {expected[0]:,.1f} cases, so k = {k} can show nothing; raise k")
    ring = int(needed(rings.totals.observed[None])[0])
    tail = max(float(scipy.special.gammainc(k, expected[ring])), SMALLEST_P)
    return _Fit(lambda cases: -expected[needed(cases)], float(expected[ring]), ring, tail)


_TESTS = {"score": _score, "stone": _stone, "besag-newell": _besag_newell}
