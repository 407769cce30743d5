"""Invented regions and their cases, for tests that need data of a realistic shape.

SaTScan's figures for these files are recorded in `tests/reference`, so the files must never change by accident. They
owe nothing to numpy or to the product's simulator: every draw comes from `random.Random.random`, whose sequence Python
promises to keep. A new need gets a new region.
"""

import csv
import hashlib
import math
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import product
from random import Random

_SIDE = 100  # of the square that holds the areas
_WEEKDAYS = ((1.3, 1.1, 1, 1, 1, 0.8, 0.8), (0.8, 0.8, 0.9, 0.9, 1, 1.3, 1.3))  # in the west, and in the east
_RISK_BY_AGE = {"young": 0.4, "adult": 0.8, "old": 2.2}
_RISK_BY_SEX = {"F": 0.85, "M": 1.15}


@dataclass(frozen=True)
class Outbreak:
    """`risk` times the cases in `periods`, within `reach` of a point and `stretch` times as far along the diagonal."""

    x: float
    y: float
    reach: float
    periods: range
    risk: float
    stretch: float = 1

    def covers(self, area, period):
        east, north = area.x - self.x, area.y - self.y
        along, across = (east + north) / self.stretch, north - east
        return period in self.periods and along * along + across * across <= 2 * self.reach * self.reach


@dataclass(frozen=True)
class Area:
    """`people` is its population at the start, by stratum. It has grown by the share `growth` at the end."""

    code: str
    x: float
    y: float
    people: dict[tuple[str, ...], int]
    growth: float


@dataclass(frozen=True, kw_only=True)
class Region:
    """The recipe for `areas.csv`, `counts.csv` and, with censuses, `population.csv`.

    Attributes:
        people: An area's population, on average.
        rate: Cases per person and period, outside seasons and outbreaks.
        corner: The latitude and longitude of the south-west corner. Without it the map is a plane.
        season: Factors on the rate of the whole map, one a period, that repeat.
        weekly: Whether there is a weekly pattern, which differs between west and east.
        censuses: The years in which people are counted by age and sex. Cases then have those strata too.
        controls: Controls per person and period.
    """

    seed: int
    areas: int
    period: str
    start: date
    periods: int
    people: int
    rate: float
    outbreaks: tuple[Outbreak, ...] = ()
    corner: tuple[float, float] | None = None
    season: tuple[float, ...] = (1,)
    weekly: bool = False
    censuses: tuple[int, ...] = ()
    controls: float = 0

    @property
    def end(self):
        return self.first_day(self.periods) - timedelta(1)

    @property
    def strata(self):
        return ("age", "sex") if self.censuses else ()

    def first_day(self, period):
        if self.period in ("day", "week"):
            return self.start + timedelta(period * (7 if self.period == "week" else 1))
        years, month = divmod(self.start.month - 1 + period * (12 if self.period == "year" else 1), 12)
        return date(self.start.year + years, month + 1, 1)

    def write(self, folder):
        chance = Random(self.seed)
        areas = [self._area(number, chance) for number in range(self.areas)]
        tables = {"areas": self._map(areas), "counts": self._counts(areas, chance)}
        if self.censuses:
            tables["population"] = self._population(areas)
        for name, rows in tables.items():
            (folder / f"{name}.csv").write_bytes("".join(",".join(map(str, row)) + "\n" for row in rows).encode())
        return folder

    def _area(self, number, chance):
        x, y = (round(_SIDE * chance.random(), 3) for _ in "xy")
        size = self.people * (0.25 + 3 * chance.random() * chance.random())
        strata = list(product(_RISK_BY_AGE, _RISK_BY_SEX)) if self.censuses else [()]
        people = {stratum: math.ceil(size * (0.5 + chance.random()) / len(strata)) for stratum in strata}
        return Area(f"{number + 1:04d}", x, y, people, growth=chance.random() - 0.3 if self.censuses else 0)

    def _map(self, areas):
        yield "area", *(("lat", "lon") if self.corner else ("x", "y")), "population"
        for area in areas:
            place = (
                (self.corner[0] + area.y / _SIDE, self.corner[1] + area.x / _SIDE) if self.corner else (area.x, area.y)
            )
            yield area.code, *(f"{value:.5f}" for value in place), sum(area.people.values())

    def _population(self, areas):
        yield "area", "date", "population", *self.strata
        for area, year in product(areas, self.censuses):
            elapsed = (year - self.start.year) / (self.end.year - self.start.year)
            for stratum, people in area.people.items():
                yield area.code, year, round(people * (1 + area.growth * elapsed)), *stratum

    def _counts(self, areas, chance):
        yield "area", "date", "count", *self.strata, *(["controls"] if self.controls else [])
        for period, area in product(range(self.periods), areas):
            day, rate = self.first_day(period), self._rate(area, period)
            for stratum, people in area.people.items():
                risk = _RISK_BY_AGE[stratum[0]] * _RISK_BY_SEX[stratum[1]] if stratum else 1
                cases = _poisson(people * rate * risk, chance)
                controls = [_poisson(people * self.controls, chance)] if self.controls else []
                if cases or any(controls) or area is areas[0]:  # one area's zeros show that no period is missing
                    yield area.code, day.year if self.period == "year" else day, cases, *stratum, *controls

    def _rate(self, area, period):
        rate = self.rate * self.season[period % len(self.season)] * (1 + area.growth * period / self.periods)
        if self.weekly:
            rate *= _WEEKDAYS[area.x > _SIDE / 2][self.first_day(period).weekday()]
        return rate * math.prod(each.risk for each in self.outbreaks if each.covers(area, period))


def _poisson(mean, chance):
    """By inversion, so that each draw takes one random number. `exp` underflows for means above 700."""
    left, count, probability = chance.random(), 0, math.exp(-mean)
    assert probability > 0
    while (left := left - probability) > 0:
        count += 1
        probability *= mean / count
    return count


def read_table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def write_points(source, folder):
    """A plane region's cases and controls as one row a person, at their areas' coordinates."""
    places = {row["area"]: f"{row['x']},{row['y']}" for row in read_table(source / "areas.csv")}
    lines = (
        f"{places[row['area']]},{case}\n" * int(row[column])
        for row in read_table(source / "counts.csv")
        for case, column in ((1, "count"), (0, "controls"))
    )
    (folder / "points.csv").write_text("x,y,case\n" + "".join(lines))
    return folder / "points.csv"


def digest(folder):
    """Of the tables that a region wrote there."""
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(folder.glob("*.csv")))).hexdigest()[:16]


_WINTER = (*[1] * 14, 2, 4, 8, 16, 28, 40, 50, 55, 50, 40, 28, 16, 8, 4, 2, *[1] * 23)

REGIONS = {
    # Few cases a day, a weekly pattern, an outbreak that is over, and one that goes on.
    "city": Region(
        seed=1,
        areas=90,
        period="day",
        start=date(2024, 1, 1),
        periods=70,
        people=20_000,
        rate=1.5e-5,
        corner=(59, 10),
        weekly=True,
        outbreaks=(Outbreak(70, 30, 14, range(66, 70), 2.5), Outbreak(25, 70, 15, range(30, 36), 2.5)),
    ),
    # Three weeks in which nothing happens.
    "suburb": Region(
        seed=2, areas=120, period="day", start=date(2024, 5, 1), periods=24, people=10_000, rate=7e-6, corner=(-34, -59)
    ),
    # A rare disease of the old, in a population that shifts. The first and last years lie outside the censuses.
    "province": Region(
        seed=3,
        areas=32,
        period="year",
        start=date(2005, 1, 1),
        periods=16,
        people=40_000,
        rate=7e-5,
        corner=(-20, 130),
        censuses=(2007, 2012, 2018),
        outbreaks=(Outbreak(30, 40, 20, range(11, 16), 1.5), Outbreak(80, 75, 18, range(3, 6), 1.9)),
    ),
    # A season that rises over the whole map, and faster along a valley.
    "valley": Region(
        seed=4,
        areas=110,
        period="week",
        start=date(2023, 10, 2),
        periods=19,
        people=30_000,
        rate=1e-5,
        season=_WINTER,
        outbreaks=(Outbreak(45, 50, 8, range(15, 19), 1.7, stretch=4), Outbreak(85, 15, 12, range(17, 19), 1.6)),
    ),
    # Cases and controls by month.
    "clinics": Region(
        seed=5,
        areas=50,
        period="month",
        start=date(2022, 1, 1),
        periods=18,
        people=1000,
        rate=8e-4,
        controls=3e-3,
        outbreaks=(Outbreak(30, 30, 18, range(14, 18), 2.2), Outbreak(75, 70, 18, range(4, 8), 2.2)),
    ),
    # Cases and controls of one year, a few at each address.
    "village": Region(
        seed=6,
        areas=150,
        period="year",
        start=date(2020, 1, 1),
        periods=1,
        people=100,
        rate=5e-3,
        controls=2e-2,
        outbreaks=(Outbreak(60, 60, 7, range(1), 4, stretch=3), Outbreak(20, 25, 10, range(1), 3.5)),
    ),
    # Many areas and cases, and an outbreak far beyond doubt.
    "nation": Region(
        seed=7,
        areas=800,
        period="day",
        start=date(2024, 6, 1),
        periods=45,
        people=50_000,
        rate=2e-5,
        corner=(35, -100),
        outbreaks=(Outbreak(20, 25, 12, range(36, 45), 2), Outbreak(70, 60, 5, range(42, 45), 1.5)),
    ),
    # Three winters of an epidemic.
    "winters": Region(
        seed=8, areas=60, period="week", start=date(2005, 10, 3), periods=144, people=30_000, rate=3e-6, season=_WINTER
    ),
}
