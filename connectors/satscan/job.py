"""A SaTScan job, read into the engine's terms.

An interval can be any number of days, months or years, so the engine is given each as one period of a day, and the
person-time as `expected`. `Job.dated` puts the real dates back on a result.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np

from episcan.connectors.files.census import build_census, census_day
from episcan.connectors.files.counts import MAX_CELLS
from episcan.connectors.files.rows import Rows, build_rows
from episcan.connectors.geography.maps import build_map
from episcan.connectors.satscan.analysis import read_search, read_settings
from episcan.connectors.satscan.calendar import Calendar, read_calendar
from episcan.connectors.satscan.parameters import Parameters, read_parameters
from episcan.connectors.satscan.records import UNDATED, covariates, read_records
from episcan.connectors.tables.table import OFF_MAP, Column, Table, Warn
from episcan.connectors.values.dates import Span
from episcan.engine import models
from episcan.engine.arrays import Floats, Ints
from episcan.engine.data import Census, Counts, Map, Period, Stratum
from episcan.engine.errors import InputError, listing, plural
from episcan.engine.result import Cluster, Result
from episcan.engine.settings import Settings

_DATA_FILES = ("CaseFile", "ControlFile", "PopulationFile", "CoordinatesFile")
_COARSENESS = [Period.DAY, Period.MONTH, Period.YEAR]
_ALMOST_A_DAY = 1 - 1e-6


@dataclass(frozen=True, eq=False)
class Job:
    """`cases` and `controls` are the records within the study period, and `counts` their sums by interval."""

    parameters: Parameters
    calendar: Calendar
    settings: Settings
    map: Map
    counts: Counts
    cases: Rows
    controls: Rows | None
    census: Census | None
    warnings: tuple[str, ...]

    @property
    def denominator(self) -> str | None:
        """What the model takes beside cases. With nothing, SaTScan gives no population and no relative risk."""
        return models.load(self.settings.model).needs

    @property
    def has_ellipses(self) -> bool:
        """Whether zones have two axes in place of a radius."""
        return self.settings.own("ellipse_penalty") is not None

    @property
    def inputs(self) -> list[Path]:
        """The files that a result must never replace."""
        named = [name for name in _DATA_FILES if self.parameters.text(name)]
        return [self.parameters.path, *(self.parameters.file(name, lambda _: None) for name in named)]

    def interval(self, day: date) -> int:
        """The interval that one of the engine's days stands for."""
        return (day - self.calendar.start).days

    def dated(self, result: Result) -> Result:
        """The engine's result with the study's dates, and the clusters that SaTScan would report."""
        calendar = self.calendar

        def dated(cluster: Cluster) -> Cluster:
            start, end = self.interval(cluster.start), self.interval(cluster.end)
            return replace(cluster, start=calendar.first_day(start), end=calendar.last_day(end))

        # After the first: those that beat at least one replicate, or the top ten where there are no replicates.
        kept = [each for each in result.clusters if each.rank == 1 or (each.p_monte_carlo or each.rank / 11) < 1]
        intensity = result.intensity
        if intensity is not None:
            periods = tuple(calendar.first_day(self.interval(day)) for day in intensity.periods)
            intensity = replace(intensity, periods=periods)
        since = self.settings.since and calendar.first_day(self.interval(self.settings.since)).isoformat()
        period = calendar.period or f"{calendar.length} {calendar.unit}s"
        of_faults = {fault.text for fault in result.faults}
        return replace(
            result,
            end=calendar.end,
            settings={**result.settings, "period": str(period), "since": since},
            clusters=tuple(map(dated, kept)),
            intensity=intensity,
            # The faults' dates are those of the engine's intervals, and not of the job's calendar.
            warnings=(*self.warnings, *(text for text in result.warnings if text not in of_faults)),
            faults=(),
        )


def read_job(path: Path, *, skip_unknown: bool = False) -> Job:
    """Read a parameter file and the data files that it names."""
    warnings: list[str] = []
    warn = warnings.append
    parameters = read_parameters(path)
    search = read_search(parameters)
    parameters.check(warn)
    calendar = read_calendar(parameters, search == "spatial")
    settings = read_settings(parameters, calendar, warn)
    skip_unknown |= parameters.on("GeographicalCoordinatesCheckType")
    map, needs = _read_map(parameters, warn), models.load(settings.model).needs

    def rows(option: str) -> Rows:
        # SaTScan's Bernoulli model takes no covariates, and passes over any that are there.
        names = ["area", "count", *(["date"] if calendar.precision else [])]
        table = read_records(parameters, option, names, warn, covariates=needs != "controls")
        table = replace(table, dialect=replace(table.dialect, skip_unknown=skip_unknown))
        table = _within(_with_days(table, calendar), calendar, relaxed=parameters.on("StudyPeriodCheckType"))
        return build_rows(table, map, Period.DAY, strata=covariates(table))

    cases = rows("CaseFile")
    controls = rows("ControlFile") if needs == "controls" else None
    census, time, strata = None, None, cases.strata
    if needs == "population":
        census, time = _read_population(parameters, calendar, map, warn)
        strata = tuple(census.strata)
        if strangers := ["/".join(label) or "(none)" for label in cases.strata if label not in strata]:
            raise InputError(f"{cases.name}: covariates {listing(strangers)} are not in the population file")
    others = None if controls is None else _cube(controls, calendar, strata, len(map))
    counts = Counts(_cube(cases, calendar, strata, len(map)), calendar.start, Period.DAY, strata, others, time)
    return Job(parameters, calendar, settings, map, counts, cases, controls, census, tuple(dict.fromkeys(warnings)))


def _read_map(parameters: Parameters, warn: Warn) -> Map:
    degrees = parameters.code("CoordinatesType", 1, [0, 1], "0 (Cartesian) and 1 (latitude and longitude)")
    names = ["area", "lat", "lon"] if degrees else ["area", "x", "y"]
    table = read_records(parameters, "CoordinatesFile", names, warn)
    if covariates(table):
        raise table.error(0, "the record has more than two coordinates, which episcan lacks")
    _, first = np.unique([table.columns[name].codes for name in names], axis=1, return_index=True)
    return build_map(table.take(np.sort(first)))  # SaTScan lets a record repeat


def _with_days(table: Table, calendar: Calendar) -> Table:
    """The table with ISO days for dates. Cases with no dates are on the study's first day."""
    if (precision := calendar.precision) is None:
        days = Column([calendar.start.isoformat()], np.zeros(len(table), dtype=np.int32))
        return replace(table, columns={**table.columns, "date": days})

    def day(text: str) -> str:
        span = calendar.dates.read(text)
        if span.unit not in _COARSENESS[: _COARSENESS.index(precision) + 1]:
            raise InputError(f'date "{text}" is a whole {span.unit.noun}, but PrecisionCaseTimes is {precision}')
        return span.first.isoformat()

    return _redated(table, table.parse("date", day))


def _redated(table: Table, values: Sequence[str]) -> Table:
    return replace(table, columns={**table.columns, "date": Column(values, table.columns["date"].codes)})


def _within(table: Table, calendar: Calendar, relaxed: bool) -> Table:
    days = table.days("date")
    if not (outside := (days < calendar.edges[0]) | (days >= calendar.edges[-1])).any():
        return table
    study = f"the study period, {calendar.dates.write(calendar.start)} to {calendar.dates.write(calendar.end)}"
    records = plural(int(outside.sum()), "record")
    if not relaxed or outside.all():
        advice = "" if outside.all() else "; StudyPeriodCheckType=1 leaves such records out"
        raise table.error(int(outside.argmax()), f"the date is outside {study} ({records} in all){advice}")
    table.warn(f"{table.name}: left out {records} outside {study}")
    return table.take(~outside)


def _cube(rows: Rows, calendar: Calendar, strata: Sequence[Stratum], areas: int) -> Ints:
    _check_size(rows.name, len(strata), len(calendar), areas)
    cube = np.zeros((len(strata), len(calendar), areas), dtype=np.int64)
    place = {label: position for position, label in enumerate(strata)}
    stratum = np.array([place[label] for label in rows.strata])[rows.stratum]
    np.add.at(cube, (stratum, calendar.interval(rows.day), rows.area), rows.count)
    return cube


def _check_size(name: str, strata: int, intervals: int, areas: int) -> None:
    if strata * intervals * areas > MAX_CELLS:
        raise InputError(f"{name}: {strata:,} strata, {intervals:,} intervals and {areas:,} areas are too many to hold")


def _read_population(parameters: Parameters, calendar: Calendar, map: Map, warn: Warn) -> tuple[Census, Floats]:
    """The census, and `[stratum, interval, area]` person-days. A census that names a day holds for all of that day."""
    table = read_records(parameters, "PopulationFile", ["area", "date", "population"], warn)
    spans = table.parse("date", lambda text: Span(calendar.start) if text == UNDATED else calendar.dates.read(text))
    table = _redated(table, [census_day(span).isoformat() for span in spans])
    census = _emptied(build_census(table, map, covariates(table)), table, map)
    _check_size(table.name, len(census.strata), len(calendar), len(map))
    exact = {span.first for span in spans if span.unit is Period.DAY and calendar.dates.origin is None}
    knots, owners = zip(
        *(
            (day.toordinal() + shift, position)
            for position, day in enumerate(census.dates)
            for shift in ((0, _ALMOST_A_DAY) if day in exact else (0,))
        ),
        strict=True,
    )
    # The population is linear within each day, so its value at noon is the day's mean.
    noons = np.arange(calendar.edges[0], calendar.edges[-1]) + 0.5
    shares = (np.interp(noons, knots, np.equal(owners, position)) for position in range(len(census.dates)))
    weights = np.array([np.add.reduceat(share, calendar.edges[:-1] - calendar.edges[0]) for share in shares])
    return census, np.einsum("dt,dsa->sta", weights, census.population, optimize=True)


def _emptied(census: Census, table: Table, map: Map) -> Census:
    """SaTScan takes a location with no record on a census date to be empty then, where we would interpolate."""
    area = table.positions("area", map, unknown=True)
    when = np.searchsorted([day.toordinal() for day in census.dates], table.days("date"))
    counted = np.zeros((len(census.dates), len(map)), dtype=bool)
    counted[when[area != OFF_MAP], area[area != OFF_MAP]] = True
    if gappy := np.array(map.areas)[counted.any(axis=0) & ~counted.all(axis=0)].tolist():
        table.warn(f"{table.name}: area {listing(gappy)} has no record on some census dates, so is empty on them")
    return replace(census, population=census.population * counted[:, None, :])
