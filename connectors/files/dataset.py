"""The files of one analysis, as a command's flags name them, and reading them together."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path

from episcan.connectors.files.census import read_census
from episcan.connectors.files.counts import sum_rows
from episcan.connectors.files.counts_file import CountsFile
from episcan.connectors.files.rows import Rows
from episcan.connectors.geography.maps import read_map
from episcan.connectors.tables.dialect import PLAIN, Dialect
from episcan.connectors.values.dates import parse_span, time_zone
from episcan.engine.data import Census, Counts, Map, Period
from episcan.engine.errors import InputError
from episcan.engine.fields import key

_ANY_DAY = date(2000, 1, 1)  # for counts that have no dates


@dataclass(frozen=True, eq=False)
class Dataset:
    """What the files hold. `rows` are all of them, whatever `start` and `end` are. `warnings` include theirs."""

    map: Map
    census: Census | None
    rows: Rows
    start: date | None
    end: date | None
    warnings: tuple[str, ...]

    @property
    def summed_over(self) -> tuple[str, ...]:
        """The columns of the counts whose values are added together."""
        return self.rows.summed_over

    def counts(self, history: int | None = None, lag: int = 0) -> tuple[Counts, list[str]]:
        """The counts from `start` to `end`, and every warning so far."""
        counts, warnings = sum_rows(
            self.rows, len(self.map), start=self.start, end=self.end, history=history, lag=lag, census=self.census
        )
        return counts, list(dict.fromkeys([*self.warnings, *warnings]))


@dataclass(frozen=True, eq=False)
class Part:
    """The rows with one `value` of a column, which `where` chooses. `read` may raise for this part alone."""

    value: str
    where: tuple[str, ...]
    read: Callable[[], Dataset]


@dataclass(frozen=True, kw_only=True)
class Files:
    """Each field is a flag of `episcan scan`, and of the other commands that analyse files."""

    areas: Path | None = key(None, "Area codes with lat,lon or x,y, and perhaps name and population.")
    counts: Path | None = key(None, "Cases: area, date and count, or one row a case, or one column a period.")
    population: Path | None = key(None, "Population by area, date and strata.")
    adjacency: Path | None = key(None, "Pairs of neighbouring areas: area,neighbor.")
    shapes: Path | None = key(None, "GeoJSON, a shapefile or a GeoPackage. It can stand in for areas and adjacency.")
    scenario: Path | None = key(None, "A TOML file of changes to the adjacency.", needs="adjacency")
    scenario_name: str | None = key(None, "Which of the file's scenarios to use.", needs="adjacency")
    period: str | None = key(
        None, "The unit of time. When left out, what the dates are.", choices=tuple(period.value for period in Period)
    )
    timezone: str | None = key(None, "Places timestamps on local days, such as America/New_York.")
    strata: tuple[str, ...] = key((), "Columns to adjust for, such as age_group,sex.")
    start: str | None = key(None, "The first date of the history. The data's first when left out.")
    end: str | None = key(None, "The last date of the history. The data's last when left out.")
    dialect: Dialect = PLAIN

    @property
    def paths(self) -> list[Path | None]:
        """The files that no output may replace."""
        return [self.areas, self.counts, self.population, self.adjacency, self.shapes, self.scenario]

    def read_map(self, warnings: list[str], unplaced: dict[str, str] | None = None) -> tuple[Map, Census | None]:
        """The map and population alone, for a command that needs no counts. It adds to `warnings`."""
        if self.areas is None and self.shapes is None:
            raise InputError("give the map with --areas or --shapes")
        if self.scenario_name and self.scenario is None:
            raise InputError("--scenario-name needs the file that --scenario gives")
        dialect, warn = self.dialect, warnings.append
        map = read_map(
            self.areas, adjacency=self.adjacency, shapes=self.shapes, dialect=dialect, warn=warn, unplaced=unplaced
        )
        if self.scenario is not None:
            from episcan.connectors.geography.scenarios import apply_scenario

            map = apply_scenario(map, self.scenario, self.scenario_name)
        if self.population is None:
            return map, None
        return map, read_census(self.population, map, self.strata, dialect=dialect, warn=warn)

    def read(self, *, fractional: bool = False, undated: bool = False) -> Dataset:
        """Read every file. With `undated`, as for a spatial search, the counts need no dates."""
        file, dataset = self._opened(fractional, undated)
        return dataset(file)

    def read_each(self, column: str, *, undated: bool = False) -> list[Part]:
        """One part for each value of a column of the counts. The files are read once for all."""
        file, dataset = self._opened(False, undated)
        parts = file.split(column).items()
        return [Part(value, part.table.dialect.where, partial(dataset, part)) for value, part in parts]

    def _opened(self, fractional: bool, undated: bool) -> tuple[CountsFile, Callable[[CountsFile], Dataset]]:
        """The file of counts, and the way from it, or from a part of it, to a dataset."""
        if self.counts is None:
            raise InputError("give the cases with --counts")
        warnings: list[str] = []
        unplaced: dict[str, str] = {}
        map, census = self.read_map(warnings, unplaced)
        file = CountsFile.read(self.counts, self.strata, self.dialect)

        def dataset(file: CountsFile) -> Dataset:
            rows = file.rows(
                map,
                period=Period(self.period) if self.period else None,
                timezone=time_zone(self.timezone) if self.timezone else None,
                fractional=fractional,
                unplaced=unplaced,
                undated=self._any_day(census) if undated else None,
            )
            return self._bounded(map, census, rows, warnings)

        return file, dataset

    def _any_day(self, census: Census | None) -> date:
        period = Period(self.period or Period.WEEK)  # so that any label is understood
        if self.end:
            return self.day("--end", self.end, period, last=True)
        if self.start:
            return self.day("--start", self.start, period)
        return census.dates[-1] if census else _ANY_DAY

    def _bounded(self, map: Map, census: Census | None, rows: Rows, warnings: list[str]) -> Dataset:
        start = self.day("--start", self.start, rows.period) if self.start else None
        end = self.day("--end", self.end, rows.period, last=True) if self.end else None
        return Dataset(map, census, rows, start, end, tuple(dict.fromkeys([*warnings, *rows.warnings])))

    def day(self, flag: str, text: str, period: Period, *, last: bool = False) -> date:
        """The first or last day of a date or period label that was given with a flag."""
        try:
            span = parse_span(text, period, self.timezone, date_order=self.dialect.date_order)
        except InputError as error:
            raise InputError(f"{flag}: {error}") from None
        return span.last if last else span.first
