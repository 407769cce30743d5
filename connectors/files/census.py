"""A census from a table of population by area, date and stratum."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np

from episcan.connectors.checks.sums import note_totals
from episcan.connectors.geography.maps import note_strangers
from episcan.connectors.tables.dated import DATE_COLUMNS, with_dates
from episcan.connectors.tables.dialect import PLAIN, Dialect
from episcan.connectors.tables.headers import missing
from episcan.connectors.tables.reader import read_table
from episcan.connectors.tables.table import LOG, OFF_MAP, Table, Warn
from episcan.connectors.tables.text import FilePath
from episcan.connectors.values.dates import Span
from episcan.engine.data import Census, Map, Period
from episcan.engine.errors import listing

_ANY_DAY = date(2000, 1, 1)  # a census with one date holds at all times


def read_census(
    path: FilePath, map: Map, strata: Sequence[str] = (), *, dialect: Dialect = PLAIN, warn: Warn = LOG
) -> Census:
    """The population. A bare year is 1 July and a bare month the 15th. With no dates it is constant."""
    optional = [*strata, "population", *DATE_COLUMNS]
    table = read_table(path, ["area"], optional, kind="population", dialect=dialect, wide=True, warn=warn)
    if table.periods or any(name in table for name in DATE_COLUMNS):
        table = with_dates(table, "population")
    for name in ("population", *strata):
        if name not in table:
            raise missing(table.name, name, [*table.titles.values(), *table.unread])
    if "date" not in table:
        _note_years(table)
    if table.was_wide:
        cells = table.columns["population"]
        table = table.take(cells.spread([bool(text) for text in cells.values], bool))
    return build_census(table, map, strata)


def _note_years(table: Table) -> None:
    """Rows for one area add up, which is wrong if an unread column tells censuses apart."""
    if len(table.columns["area"].values) == len(table):
        return
    for name, cells in table.unread.items():
        if len(set(cells)) > 1 and all(re.fullmatch(r"(19|20)\d\d(-\d\d-\d\d)?", cell) for cell in cells):
            table.warn(
                f'{table.name} has no date column, so each area\'s rows were added up; if "{name}" dates them, '
                "name it with --columns population.date=NAME"
            )


def build_census(table: Table, map: Map, strata: Sequence[str]) -> Census:
    """The census that a table with one row for each date describes."""
    area = table.positions("area", map, unknown=True)
    note_strangers(table, "area", area)
    table, area = table.take(area != OFF_MAP), area[area != OFF_MAP]
    population = table.numbers("population", "people")
    table.refuse(population < 0, "population", "is negative")
    note_totals(table, strata)
    if absent := [map.areas[position] for position in np.setdiff1d(np.arange(len(map)), area)]:
        table.warn(f"{table.name} has no population for area {listing(absent)}")
    day = np.full(len(table), _ANY_DAY.toordinal())
    if "date" in table:
        day = table.columns["date"].spread([census_day(span).toordinal() for span in table.spans("date")], int)
    stratum, labels = table.strata(strata)
    return Census.from_rows(day, stratum, area, population, strata=labels, areas=len(map))


def census_day(span: Span) -> date:
    """The day that stands for a year, month or week."""
    if span.unit is Period.YEAR:
        return span.first.replace(month=7)
    return span.first.replace(day=15) if span.unit is Period.MONTH else span.first + (span.last - span.first) // 2
