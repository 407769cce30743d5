"""A job as settings for the service, with its data as our tables."""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

from episcan.connectors.files.starter import Starter, usable_name
from episcan.connectors.satscan.job import Job
from episcan.connectors.tables.table import Warn
from episcan.engine.data import Period
from episcan.engine.settings import Settings


def convert(job: Job, path: Path, warn: Warn) -> tuple[Starter, dict[Path, str]]:
    """The settings to write at `path`, and the text of each table beside it. The last table holds the counts."""
    parameters, calendar, settings = job.parameters, job.calendar, job.settings
    if calendar.dates.origin is not None:
        raise parameters.error("PrecisionCaseTimes", "is generic time, but the service needs dates")
    period = calendar.period
    if settings.search == "spatial":
        period = calendar.precision or Period.YEAR
    elif period is None:
        raise parameters.error("TimeAggregationLength", "is no day, week, month or year, which the service needs")
    elif not calendar.aligned(period):
        warn(f'the job\'s intervals do not all match the calendar; the service uses whole periods of "{period}"')

    strata = [f"covariate{number + 1}" for number in range(len(job.cases.strata[0]))]
    paths = {kind: path.with_name(f"{path.stem}-{kind}.csv") for kind in ("areas", "population", "counts")}
    axes = ["lat", "lon"] if job.map.geographic else ["x", "y"]
    places = ([area, *point] for area, point in zip(job.map.areas, job.map.coordinates.tolist(), strict=True))
    tables = {paths["areas"]: _csv(["area", *axes], places)}
    if (census := job.census) is None:
        del paths["population"]
    else:
        people = (
            [area, day, _number(value), *label]
            for day, by_stratum in zip(census.dates, census.population.tolist(), strict=True)
            for label, values in zip(census.strata, by_stratum, strict=True)
            for area, value in zip(job.map.areas, values, strict=True)
        )
        tables[paths["population"]] = _csv(["area", "date", "population", *strata], people)
    tables[counts := paths.pop("counts")] = _counts(job, strata)

    since = settings.since and calendar.first_day(job.interval(settings.since))
    starter = Starter(
        name=usable_name(parameters.path.stem),
        map=paths,
        period=period,
        strata=strata,
        start=calendar.start,
        end=calendar.end,
        history=period.number(calendar.end) - period.number(calendar.start) + 1,
        settings=replace(settings, since=since, max_clusters=min(settings.max_clusters, Settings.max_clusters)),
        counts=counts,
    )
    return starter, tables


def _counts(job: Job, strata: Sequence[str]) -> str:
    records: list[list[Any]] = []
    for rows in (job.cases, job.controls):
        if rows is not None:
            for area, day, count, stratum in zip(rows.area, rows.day, rows.count.tolist(), rows.stratum, strict=True):
                people = [count] if job.controls is None else [count, 0] if rows is job.cases else [0, count]
                records.append([job.map.areas[area], date.fromordinal(day), *people, *rows.strata[stratum]])
    return _csv(["area", "date", "count", *([] if job.controls is None else ["controls"]), *strata], records)


def _number(value: float) -> str:
    """Four decimals or more, so that 1.234 is never taken for thousands."""
    return str(int(value)) if value == int(value) else f"{value:#.15g}"


def _csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    return text.getvalue()
