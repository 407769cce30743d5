"""Made-up maps, counts and outbreaks, for the demo and for measuring detectors. `Design` checks a user's values."""

import math
from dataclasses import dataclass
from datetime import date
from statistics import NormalDist

import numpy as np

from episcan.engine.arrays import Floats, Ints
from episcan.engine.baseline.forecast import person_days
from episcan.engine.data import MAX_CASES, Census, Counts, Map, Period
from episcan.engine.errors import InputError, suggestion

PATTERNS = ("constant", "growing", "diffusion")

_WEEK = np.array([1.0, 0.4, 0.2, 0.1, 0.1, -0.8, -1.0])  # Monday first; it sums to zero
_WAVES = (3, 5)  # areas that a diffusion reaches in its second and third periods
_NEAR = 6  # a diffusion jumps to one of this many nearest areas that are free and not adjacent
_FADE = 0.7  # of a diffusion's excess, each period after its peak
_STEMS = "Alder Ash Birch Bramble Cedar Clover Elm Fern Hazel Heath Holly Larch Maple Oak Reed Rowan Thorn Willow"
_ENDINGS = "bridge brook bury dale field ford gate ham hill mere stead ton wick wood"
_AREA_WIDTH = 2.0  # km


def synthetic_map(areas: int = 60, seed: int = 1) -> Map:
    """A made-up town in km, with names, populations, polygons and adjacency. Its middle is the most populous."""
    import shapely

    names = [stem + ending for stem in _STEMS.split() for ending in _ENDINGS.split()]
    if not 2 <= areas <= len(names):
        raise InputError(f"a made-up map has from 2 to {len(names)} areas, not {areas}")
    random = np.random.default_rng(seed)
    radius = _AREA_WIDTH * math.sqrt(areas / math.pi)
    angle = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    edge = radius * (1 + sum(0.12 / k * np.sin(k * angle + random.uniform(0, 2 * np.pi)) for k in (2, 3, 5)))
    town = shapely.Polygon(np.column_stack([1.15 * edge * np.cos(angle), edge * np.sin(angle) / 1.15]))

    far, turn = 0.7 * radius * np.sqrt(random.random(areas)), random.uniform(0, 2 * np.pi, areas)
    points = np.column_stack([far * np.cos(turn), far * np.sin(turn)])
    for _ in range(12):  # Lloyd's relaxation evens the cells out
        whole = shapely.voronoi_polygons(shapely.multipoints(points), extend_to=town, ordered=True)
        cells = shapely.intersection(shapely.get_parts(whole), town)
        points = shapely.get_coordinates(shapely.centroid(cells))
    pairs = shapely.STRtree(cells).query(cells, "dwithin", 1e-6).T
    crowding = np.exp(-((points / radius) ** 2).sum(axis=1)) * random.lognormal(0, 0.3, areas)
    return Map(
        [f"{number:03d}" for number in range(1, areas + 1)],
        points.round(3),
        names=[names[each] for each in random.permutation(len(names))[:areas]],
        population=np.round(12_000 * crowding / crowding.mean(), -1),
        adjacency=pairs[pairs[:, 0] < pairs[:, 1]],
        shapes=[cell.__geo_interface__ for cell in shapely.transform(cells, lambda corners: corners.round(3))],
    )


def nearest_areas(map: Map, center: str, size: int) -> tuple[str, ...]:
    """A circular zone: `center` and the areas nearest to it, `size` in all."""
    return tuple(map.areas[i] for i in np.argsort(map.distances(_position(map, center)), kind="stable")[:size])


def _position(map: Map, area: str) -> int:
    if area not in map.position:
        raise InputError(f'outbreak area "{area}" is not on the map{suggestion(area, map.areas)}')
    return map.position[area]


@dataclass(frozen=True)
class Outbreak:
    """A rise of the rate in `areas`, from the period that holds `start` on.

    `pattern` says what multiplies the rate, j periods after the start:

    - `constant`: `risk`.
    - `growing`: `risk ** (j + 1)`.
    - `diffusion`: it jumps to three areas that are near but not adjacent, then to five more, a period apart. Each area
      peaks at `risk` one period after it is reached, and then fades.
    """

    areas: tuple[str, ...]
    start: date
    risk: float = 2.0
    pattern: str = "constant"

    def positions(self, map: Map) -> list[int]:
        """Its first areas on the map."""
        return sorted({_position(map, area) for area in self.areas})

    def reached(self, map: Map, random: np.random.Generator) -> Floats:
        """`[area]`: the periods from the start until it is reached; infinite for an area that never is."""
        reached = np.full(len(map), np.inf)
        reached[self.positions(map)] = 0
        if self.pattern == "diffusion":
            _spread(map, reached, random)
        return reached

    def multiplier(self, since: Ints, reached: Floats) -> Floats:
        """`[period, area]` factors on the rate, for periods that lie `since` the start (negative before it)."""
        age = since[:, None] - reached
        factor = np.ones(age.shape)
        active = age[age >= 0]
        if self.pattern == "diffusion":
            factor[age >= 0] += (self.risk - 1) * np.where(active == 0, 0.5, _FADE ** (active - 1))
        else:
            steps = np.minimum(active + 1, 100 / math.log(self.risk + 1e-9))  # `draw` refuses far less than this
            factor[age >= 0] = self.risk**steps if self.pattern == "growing" else self.risk
        return factor


def _spread(map: Map, reached: Floats, random: np.random.Generator) -> None:
    """Mark the areas of each wave. Without adjacency, an area's four nearest count as adjacent."""
    for wave, size in enumerate(_WAVES, 1):
        sources = np.flatnonzero(reached == wave - 1)
        for source in random.choice(sources, size) if len(sources) else ():
            near = np.argsort(map.distances(source), kind="stable")
            adjacent = near[:5] if map.adjacency is None else map.adjacency[(map.adjacency == source).any(axis=1)]
            free = near[np.isinf(reached[near]) & ~np.isin(near, adjacent)][:_NEAR]
            if len(free):
                reached[random.choice(free)] = wave


@dataclass(frozen=True)
class Background:
    """Counts with no outbreak.

    Attributes:
        cases: The mean cases a period over the whole map.
        weekday: How far Mondays lie over the mean and Sundays under it, as a share. For daily counts.
        season: How far mid-January lies over the mean and mid-July under it, as a share.
        dispersion: A cell's variance is `mean + dispersion × mean²`. 0 gives Poisson counts.
        levels: Each area's cases relative to the others'. Without them, cases follow the population.
    """

    cases: float
    weekday: float = 0.0
    season: float = 0.0
    dispersion: float = 0.0
    levels: tuple[float, ...] | None = None

    def means(self, map: Map, start: date, periods: int, period: Period, census: Census | None = None) -> Floats:
        """`[period, area]`, in proportion to person-time. Areas are alike on a map with no population."""
        first = period.number(start)
        edges = np.array([period.first_day(first + i).toordinal() for i in range(periods + 1)])
        time = person_days(map, census, period, first, periods)
        if self.levels is not None:
            time = np.outer(np.diff(edges), self.levels)
        if not time.any():
            raise InputError("the map's population is zero")
        middle = (edges[1:] + edges[:-1]) / 2 - date(2001, 1, 15).toordinal()
        swing = 1 + (period is not Period.YEAR) * self.season * np.cos(2 * np.pi * middle / 365.25)
        if period is Period.DAY:
            swing *= 1 + self.weekday * _WEEK[(edges[:-1] - 1) % 7]
        means: Floats = time * (self.cases * periods / time.sum()) * swing[:, None]
        return means

    def draw(self, means: Floats, random: np.random.Generator) -> Ints:
        """Independent counts with those means."""
        if not means.sum() <= MAX_CASES / 2:
            raise InputError(f"the simulated cases would pass {MAX_CASES // 2:,}; lower the rate, risk or duration")
        if self.dispersion:
            means = means * random.gamma(1 / self.dispersion, self.dispersion, means.shape)
        return random.poisson(means)


def simulate(
    map: Map,
    start: date,
    periods: int,
    background: Background,
    outbreak: Outbreak | None = None,
    *,
    period: Period = Period.DAY,
    seed: int = 1,
) -> Counts:
    """Counts over `periods` periods from `start` on.

    >>> town = synthetic_map()
    >>> outbreak = Outbreak(nearest_areas(town, "007", 5), date(2025, 3, 25), risk=3)
    >>> simulate(town, date(2025, 1, 1), 90, Background(cases=60, weekday=0.2), outbreak).cases.shape
    (1, 90, 60)
    """
    random = np.random.default_rng(seed)
    means = background.means(map, start, periods, period)
    if outbreak is not None:
        since = period.number(start) + np.arange(periods) - period.number(outbreak.start)
        means = means * outbreak.multiplier(since, outbreak.reached(map, random))
    return Counts(background.draw(means, random), start, period)


def ideal_risk(share: float, cases: float, power: float, level: float = 0.05) -> float:
    """The relative risk at which a one-sided binomial test that knows the zone has that power.

    The zone holds `share` of the population, and the map `cases`. This is the normal approximation of Kulldorff, Tango
    and Park (2003), "Power comparisons for disease clustering tests".

    >>> round(ideal_risk(64 / 500, 35, 0.999), 2)
    6.34
    """
    if not (0 < share < 1 and level < power < 1):
        raise InputError(f"the zone must hold part of the population, and the power must be over {level} and under 1")
    normal = NormalDist()
    critical = share + normal.inv_cdf(1 - level) * math.sqrt(share * (1 - share) / cases)
    if critical >= 1:
        raise InputError(f"with only {cases:g} cases, no risk gives an ideal test any power in this zone")
    # The zone's share p of the cases solves p - critical = z √(p (1 - p) / cases), as in Wilson's interval.
    z = normal.inv_cdf(power) / math.sqrt(cases)
    p = (critical + z * z / 2 + z * math.sqrt(critical * (1 - critical) + z * z / 4)) / (1 + z * z)
    return p / (1 - p) * (1 - share) / share
