"""Fitting a trial into about a minute. The work is reckoned from the data's size, so no clock changes a choice."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from episcan.config.surveillance import Analysis
from episcan.connectors.files import Dataset
from episcan.daemon.analysis.replay import Past
from episcan.daemon.trial.score import Course
from episcan.engine import zones
from episcan.engine.data import Counts, Map
from episcan.engine.errors import plural
from episcan.engine.evaluate.injection import Injection, Ramp, draw_series
from episcan.engine.kernels.records import LANES
from episcan.engine.settings import Settings

_FEWEST_PERIODS = 100  # half to learn from, and half to watch
_FEWEST_WATCHED = 40  # enough to tell a model that is always in alarm
_MOST_WATCHED = 730
_FEWEST_OUTBREAKS, _MOST_OUTBREAKS = 10, 40
_PERIODS_AN_OUTBREAK = 3  # more outbreaks than that would meet the same few periods again and again
_OUTBREAK_SHARE = 0.35  # of the work
_FOUND_AFTER = 0.7  # of an outbreak's periods, on average; the rest are not replayed
_MOST_AREAS = 250  # beyond these, the zones' cost grows with the square of the areas

# Seconds of one core, fitted to timings of three models together. A first run also compiles for half a minute.
_BUDGET = 55.0
_A_LOOK, _A_HISTORY_CELL, _A_WINDOW_CELL = 0.025, 7e-7, 1.4e-5
_A_WINDOW_CASE = 8e-7
_DEAREST_CELL = 60  # cases; larger counts are drawn no more slowly


@dataclass(frozen=True, eq=False)
class Plan:
    """A course, the analysis to run it with under each model, and a phrase for each thing that was left out."""

    course: Course
    analysis: Analysis
    left_out: tuple[str, ...]


def obstacle(counts: Counts, analysis: Analysis) -> str | None:
    """Why there can be no trial, if there cannot."""
    needed = max(_FEWEST_PERIODS, analysis.least_periods(counts.period) + _FEWEST_WATCHED) + analysis.lag
    if analysis.scan.search != "prospective":
        return f'a trial needs search "prospective", not "{analysis.scan.search}"'
    if not analysis.scan.replicates:
        return "a trial needs replicates, or no signal can open"
    if counts.periods < needed:
        noun = counts.period.noun
        return f"too little history: a trial needs {plural(needed, noun)}, and the data have {counts.periods:,}"
    if not (counts.cases > 0).any():
        return "a trial needs cases, and the data have none"
    return None


def plan(dataset: Dataset, counts: Counts, analysis: Analysis) -> Plan:
    """For the dataset's counts, which meet no `obstacle`."""
    left_out = []
    if len(dataset.map) > _MOST_AREAS:
        busiest = int(counts.cases.sum(axis=(0, 1)).argmax())
        name = dataset.map.names[busiest]
        left_out.append(f"all but the {_MOST_AREAS} areas nearest to {name}, of {len(dataset.map):,}")
        dataset = _around(replace(dataset, start=counts.start, end=counts.end), busiest)
        counts, _ = dataset.counts()
    settings = _quick(analysis.scan)
    if settings.zones != analysis.scan.zones:
        left_out.append(f"{analysis.scan.zones} zones, for which {settings.zones} ones stand in")

    period, ramp = counts.period, Ramp.usual(counts.period)
    complete = counts.periods - analysis.lag
    possible = complete - max(analysis.least_periods(period), min(analysis.periods(period), complete // 2))
    looks, looks_each = _BUDGET / _cost(counts, analysis), _FOUND_AFTER * ramp.length
    outbreaks = min(_OUTBREAK_SHARE * looks / looks_each, possible / _PERIODS_AN_OUTBREAK)
    outbreaks = int(np.clip(outbreaks, _FEWEST_OUTBREAKS, _MOST_OUTBREAKS))
    affordable = int(np.clip(looks - outbreaks * looks_each, _FEWEST_WATCHED, _MOST_WATCHED))
    if affordable < possible:
        left_out.append(f"{plural(possible - affordable, 'earlier ' + period.noun)} that could have been replayed")

    end = counts.first + counts.periods
    watched = range(end - min(affordable, possible), end)
    seen = range(watched.start - analysis.lag, end - analysis.lag)
    series: list[list[Injection]] = []
    while wanted := outbreaks - sum(map(len, series)):
        series.append(draw_series(dataset.map, counts, ramp, seen, settings.seed, len(series))[:wanted])
    course = Course(dataset.map, Past(dataset.rows, counts), watched, series)
    return Plan(course, analysis.model_copy(update={"scan": settings}), tuple(left_out))


def _quick(settings: Settings) -> Settings:
    """One batch of replicates, no F function, and zones that are quick to search."""
    settings = replace(settings, replicates=min(settings.replicates, LANES), intensity_replicates=0, since=None)
    family = zones.load(settings.zones)
    if family.quick:
        return settings
    keys: dict[str, Any] = dict.fromkeys(family.keys) | {"max_areas": settings.own("max_areas")}
    return replace(settings, zones=Settings.zones, **keys)


def _cost(counts: Counts, analysis: Analysis) -> float:
    """Of one period's decisions under every model."""
    strata, periods, areas = map(int, counts.cases.shape)
    history = min(analysis.periods(counts.period), periods)
    window = analysis.scan.max_window or history // 2
    cases = float(counts.cases[:, -history:].clip(0, _DEAREST_CELL).sum()) * window / history
    return _A_LOOK + areas * (strata * history * _A_HISTORY_CELL + window * _A_WINDOW_CELL) + cases * _A_WINDOW_CASE


def _around(dataset: Dataset, center: int) -> Dataset:
    """The part of the map that is nearest to one area. Neighbours stay together, as they vary together."""
    map, census = dataset.map, dataset.census
    distances = map.distances(center)
    distances[center] = -1  # before any others at its point
    kept = np.sort(np.argsort(distances, kind="stable")[:_MOST_AREAS])
    population = None if map.population is None else map.population[kept]
    part = Map([map.areas[area] for area in kept], map.coordinates[kept], map.geographic, population=population)
    rows = dataset.rows.take(np.isin(dataset.rows.area, kept))
    return replace(
        dataset,
        map=part,
        census=census and replace(census, population=census.population[:, :, kept]),
        rows=replace(rows, area=np.searchsorted(kept, rows.area)),
    )
