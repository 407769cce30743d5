"""A file of counts, from its bytes to checked rows. The steps stand here in their order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from episcan.connectors.files.choose import chosen, split
from episcan.connectors.files.dated import DATE_COLUMNS, with_dates
from episcan.connectors.files.dialect import PLAIN, Dialect
from episcan.connectors.files.reader import read_table
from episcan.connectors.files.rows import Rows, build_rows
from episcan.connectors.files.table import Table, Zone
from episcan.connectors.files.text import FilePath
from episcan.engine.data import Map, Period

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
        optional = [*DATE_COLUMNS, *_OPTIONAL]
        whole = read_table(
            path,
            ["area", *strata],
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
    ) -> Rows:
        """Check the rows, and match them to a map.

        Args:
            period: Left out, it is what the dates are: days, weeks, months or years.
            unplaced: The areas that `read_map` left out for want of coordinates.
        """
        warnings = list(self.warnings)
        table = with_dates(replace(self.table, warn=warnings.append), "count")
        rows = build_rows(table, map, period, timezone, self.strata, fractional, unplaced)
        return replace(rows, warnings=tuple(dict.fromkeys(warnings)))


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
