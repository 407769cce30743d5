"""Three years of daily visits to an invented town's hospitals, as even or as rough as real feeds are."""

import csv
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from episcan.engine import Map, Period
from episcan.engine.arrays import Floats, Ints
from episcan.engine.evaluate.simulation import Background

AREAS, HOSPITALS, DAYS = 48, 8, 1095
SIDE = 20.0  # km
CALENDAR = [date(2021, 1, 4) + timedelta(day) for day in range(DAYS)]
CATCHMENT = 2.5  # km over which a hospital's share of the visits falls by a factor of e

DISPERSION = 1 / 15
LEVEL_SPREAD = 0.3  # this and the effects below are on the log of an area's rate
SEASON_SWING, SEASON_PEAK = 0.35, (15, 10)  # pairs are the mean and standard deviation over the areas
WEEKEND, HOLIDAY = (-0.2, 0.15), (-0.4, 0.2)
HOLIDAYS = {(1, 1), (7, 4), (12, 25)}
DRIFT_MEMORY, DRIFT_STEP, DRIFT_REACH = 0.98, 0.02, 3.0  # the reach is in km

OUTAGE_STARTS = range(200, DAYS - 10, 45)
OUTAGE_DAYS = range(3, 8)


@dataclass(frozen=True)
class Town:
    """`cases` a day. A `rough` town has seasons, weekends, holidays, local drift and clumps.

    With `faults`, one hospital joins, one leaves, and the others have outages. Its visits are otherwise the same.
    """

    cases: float
    rough: bool = False
    faults: bool = False

    def write(self, folder: Path, seed: int) -> None:
        """`areas.csv`, and `counts.csv` with each hospital as a source."""
        random = np.random.default_rng([seed, self.rough])
        people = np.rint(random.lognormal(10, 0.6, AREAS))
        map = Map([f"{area:03d}" for area in range(AREAS)], SIDE * random.random((AREAS, 2)), population=people)
        background = Background(self.cases, dispersion=DISPERSION if self.rough else 0.0)
        means = background.means(map, CALENDAR[0], DAYS, Period.DAY)
        if self.rough:
            means = means * np.exp(_calendar_effects(random) + _drift(map, random))
        visits = random.multinomial(background.draw(means, random), _catchments(map, random))
        if self.faults:
            _break_feeds(visits, random)

        places = zip(map.areas, *map.coordinates.T, people, strict=True)
        rows = ((map.areas[a], CALENDAR[d], visits[d, a, h], f"hospital-{h}") for d, a, h in np.argwhere(visits))
        with (folder / "areas.csv").open("w") as areas, (folder / "counts.csv").open("w") as counts:
            csv.writer(areas).writerows([("area", "x", "y", "population"), *places])
            csv.writer(counts).writerows([("area", "date", "count", "source"), *rows])


def _calendar_effects(random: np.random.Generator) -> Floats:
    """`[day, area]`. Each area has its own level, peak of the season, and dip on days off."""
    effects = np.zeros((DAYS, AREAS)) + random.normal(0, LEVEL_SPREAD, AREAS)
    since_peak = np.subtract.outer(np.arange(DAYS), random.normal(*SEASON_PEAK, AREAS))
    effects += SEASON_SWING * np.cos(since_peak / Period.DAY.per_year * 2 * np.pi)
    effects[[day.isoweekday() > 5 for day in CALENDAR]] += random.normal(*WEEKEND, AREAS)
    effects[[(day.month, day.day) in HOLIDAYS for day in CALENDAR]] += random.normal(*HOLIDAY, AREAS)
    return effects


def _drift(map: Map, random: np.random.Generator) -> Floats:
    """`[day, area]`: an autoregression whose steps are alike in areas near each other."""
    likeness = np.exp([-map.distances(area) / DRIFT_REACH for area in range(AREAS)])
    drift = DRIFT_STEP * random.multivariate_normal(np.zeros(AREAS), likeness, DAYS, method="cholesky")
    for day in range(1, DAYS):
        drift[day] += DRIFT_MEMORY * drift[day - 1]
    return drift


def _catchments(map: Map, random: np.random.Generator) -> Floats:
    """`[area, hospital]`: where an area's patients go."""
    sites = SIDE * random.random((HOSPITALS, 2))
    appeal = np.column_stack([np.exp(-np.hypot(*(map.coordinates - site).T) / CATCHMENT) for site in sites])
    return appeal / appeal.sum(axis=1)[:, None]


def _break_feeds(visits: Ints, random: np.random.Generator) -> None:
    """Every second outage's visits arrive late, all dated on the day of the return. The others' are lost."""
    joiner, leaver, *steady = visits.transpose(2, 0, 1)
    joiner[: DAYS // 2] = 0
    leaver[DAYS - DAYS // 5 :] = 0
    for number, start in enumerate(OUTAGE_STARTS, 1):
        feed, back = steady[random.integers(len(steady))], start + random.choice(OUTAGE_DAYS)
        held = feed[start:back].sum(axis=0)
        feed[start:back] = 0
        if number % 2 == 0:
            feed[back] += held
