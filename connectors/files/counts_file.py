"""A file of counts, from its bytes to checked rows. The steps stand here in their order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from episcan.connectors.checks import hidden
from episcan.connectors.checks.placeholders import without_placeholders
from episcan.connectors.checks.regions import without_regions
from episcan.connectors.checks.repeats import note_repeated_ids, without_repeats
from episcan.connectors.checks.running import differenced
from episcan.connectors.checks.summed import summed_over
from episcan.connectors.checks.sums import without_sums
from episcan.connectors.checks.undated import without_undated_totals
from episcan.connectors.files.by_area import with_areas
from episcan.connectors.files.choose import chosen, split
from episcan.connectors.files.reach import row_days
from episcan.connectors.files.rows import Rows, on_map, read_entries, to_rows
from episcan.connectors.files.unchosen import with_unchosen
from episcan.connectors.tables.dated import DATE_COLUMNS, with_dates
from episcan.connectors.tables.dialect import PLAIN, Dialect
from episcan.connectors.tables.headers import COORDINATES, missing
from episcan.connectors.tables.reader import read_table
from episcan.connectors.tables.table import OFF_MAP, Column, Table, Zone
from episcan.connectors.tables.text import FilePath
from episcan.engine.data import Map, Period
from episcan.engine.errors import InputError

_OPTIONAL = ("count", "controls", "expected", "reported", "id", "case_id", "revision", "replaces", "source")


@dataclass(frozen=True, eq=False)
class CountsFile:
    """The chosen rows of a table of counts, a line list or a wide table, before they are matched to a map.

    `whole` also has the rows that were not chosen.
    """

    table: Table
    whole: Table
    strata: Sequence[str]
    warnings: tuple[str, ...]

    @classmethod
    def read(cls, path: FilePath, strata: Sequence[str] = (), dialect: Dialect = PLAIN) -> "CountsFile":
        """Read the file, and keep the rows that the dialect's `where` chooses."""
        warnings: list[str] = []
        optional = ["area", *DATE_COLUMNS, *_OPTIONAL, *COORDINATES]
        whole = read_table(
            path,
            strata,
            optional,
            kind="counts",
            dialect=dialect,
            wide=True,
            others=True,
            warn=warnings.append,
        )
        return cls(chosen(whole), whole, strata, tuple(warnings))

    def split(self, column: str) -> dict[str, "CountsFile"]:
        """One part for each value of a column."""
        return {value: replace(self, table=table) for value, table in split(self.table, column).items()}

    def rows(
        self,
        map: Map,
        *,
        period: Period | None = None,
        timezone: Zone = None,
        fractional: bool = False,
        unplaced: Mapping[str, str] | None = None,
        undated: date | None = None,
    ) -> Rows:
        """Check the rows, and match them to a map.

        Args:
            period: Left out, it is what the dates are: days, weeks, months or years.
            unplaced: The areas that `read_map` left out for want of coordinates.
            undated: The day of every row, if the file has no dates. Left out, it needs them.
        """
        warnings = list(self.warnings)
        written = replace(self.table, warn=warnings.append)
        table = without_undated_totals(with_areas(written, map))
        try:
            entries, period = read_entries(_dated(table, undated), map, period, timezone, self.strata, fractional)
        except InputError:
            if not table.dialect.skip_unknown:
                raise
            table = _dated(_with_skipped_dates(table, map, period, timezone, undated), undated)
            entries, period = read_entries(table, map, period, timezone, self.strata, fractional)
        entries = hidden.with_codes(entries)
        entries = without_repeats(entries)
        entries = without_sums(entries)  # before hidden counts stop the reading, as a sum may stand in for them
        entries = without_regions(entries)
        entries = hidden.settled(entries, fractional)
        if table.dialect.cumulative:
            entries = differenced(entries)
        entries = without_placeholders(on_map(entries, unplaced))
        note_repeated_ids(entries)
        columns = summed_over(entries)
        rows = with_unchosen(to_rows(entries, period, timezone, fractional), written, self.whole, timezone)
        return replace(rows, warnings=tuple(dict.fromkeys(warnings)), summed_over=columns)


def _dated(table: Table, day: date | None) -> Table:
    if table.periods or any(name in table for name in (*DATE_COLUMNS, "reported")):
        return with_dates(table, "count")
    if day is None:
        error = missing(table.name, "date", [*table.titles.values(), *table.unread])
        raise InputError(f"{error}, or scan a table that has no dates with --search spatial")
    table.warn(f"{table.name} has no date column, so its cases are put on {day}; --end gives another date")
    return replace(table, columns={**table.columns, "date": Column([str(day)], np.zeros(len(table), dtype=np.int32))})


def _with_skipped_dates(table: Table, map: Map, period: Period | None, timezone: Zone, undated: date | None) -> Table:
    """A faulty date in an area that will be skipped borrows a sound one, so that its cases still count in the loss."""
    off = table.positions("area", map, unknown=True) == OFF_MAP
    if off.all() or table.periods:
        return table
    kept = _dated(table.take(~off), undated)
    period = Period(period) if period else kept.own_period(timezone)
    kept.days("date", period, timezone)  # a fault among these is named on its own line
    faulty = off & (row_days(table, period, timezone) == 0)
    lender = np.where(faulty, off.argmin(), np.arange(len(table)))
    dates = {role: table.columns[role].take(lender) for role in (*DATE_COLUMNS, "reported") if role in table}
    return replace(table, columns={**table.columns, **dates})


def read_rows(
    path: FilePath,
    map: Map,
    *,
    period: Period | None = None,
    timezone: Zone = None,
    strata: Sequence[str] = (),
    dialect: Dialect = PLAIN,
    fractional: bool = False,
    unplaced: Mapping[str, str] | None = None,
) -> Rows:
    """`CountsFile.read`, and then its `rows`."""
    file = CountsFile.read(path, strata, dialect)
    return file.rows(map, period=period, timezone=timezone, fractional=fractional, unplaced=unplaced)
