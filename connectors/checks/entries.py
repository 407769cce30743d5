"""A table's rows as places, days and numbers: what each check takes, and gives back."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from episcan.connectors.tables.table import Column, Table
from episcan.engine.arrays import Bools, Floats, Ints
from episcan.engine.data import Map

_SAMPLE = 200_000  # rows


@dataclass(frozen=True, eq=False)
class Entries:
    """Parallel to the rows of `table`.

    Attributes:
        area: Positions on the map. Areas that are not on it are numbered after its last.
        day: Date ordinals.
        count: NaN where the file states none.
        hidden: The rows whose count is withheld, which a blank in a wide table is not.
    """

    table: Table
    map: Map
    strata: Sequence[str]
    area: Ints
    day: Ints
    count: Floats
    hidden: Bools

    def __len__(self) -> int:
        return len(self.area)

    def take(self, rows: Ints | Bools) -> "Entries":
        """Some of the rows."""
        if rows.dtype == bool and rows.all():
            return self
        arrays = {name: getattr(self, name)[rows] for name in ("area", "day", "count", "hidden")}
        return replace(self, table=self.table.take(rows), **arrays)

    @property
    def is_line_list(self) -> bool:
        """Whether each row is one case, for want of a count column."""
        return "count" not in self.table

    @property
    def off_map(self) -> Bools:
        """The rows whose area is not on the map."""
        return self.area >= len(self.map)

    @cached_property
    def columns(self) -> dict[str, Column]:
        """By their names in the file: the strata, the source and the columns with no role, where they vary."""
        table = self.table
        roles = {
            table.titles.get(role, role): table.columns[role] for role in (*self.strata, "source") if role in table
        }
        return {title: column for title, column in {**table.others, **roles}.items() if len(column.values) > 1}

    @property
    def strata_titles(self) -> list[str]:
        """The file's names for `strata`."""
        return [self.table.titles.get(name, name) for name in self.strata]

    @cached_property
    def cell(self) -> Ints:
        """A number for each row's area and day."""
        return numbered([self.area, self.date])

    @cached_property
    def date(self) -> Ints:
        """Each row's place among the days that the file has."""
        offset = self.day - self.day.min()
        places: Ints = (np.cumsum(np.bincount(offset) > 0, dtype=np.int32) - 1)[offset]
        return places

    @cached_property
    def sample(self) -> Ints:
        """The rows of some whole cells: every area on a few days, the last among them, or else fewer areas too."""
        dates = int(self.date.max()) + 1
        wanted = max(dates * _SAMPLE // len(self), min(dates, 8))
        chosen = np.zeros(dates, dtype=bool)
        chosen[np.linspace(dates - 1, 0, min(wanted, dates)).astype(int)] = True
        rows = np.flatnonzero(chosen[self.date])
        kept: Bools = self.area[rows] % max(len(rows) // _SAMPLE, 1) == 0
        return rows[kept] if kept.any() else rows

    def tabulate(self, rows: Ints, down: Ints, across: Ints, width: int) -> Floats:
        """The counts of some rows summed at `[down, across]`, with NaN where one is hidden."""
        count = np.where(self.hidden[rows], np.nan, np.nan_to_num(self.count[rows]))
        sums = np.bincount(down.astype(np.int64) * width + across, count, (int(down.max()) + 1) * width)
        return sums.astype(np.float64, copy=False).reshape(-1, width)

    def area_text(self, row: int) -> str:
        """A row's area as the file writes it."""
        return self.table.columns["area"][row]

    def warn(self, text: str) -> None:
        """Warn of something in the file as a whole."""
        self.table.warn(f"{self.table.name}: {text}")


def numbered(keys: Sequence[Ints]) -> Ints:
    """One number for each combination of keys, none of them much above the number of rows."""
    number = keys[0]
    for key in keys[1:]:
        width = int(key.max()) + 1
        if (int(number.max()) + 1) * width <= min(len(key) + 100_000, 2**31):
            number = number.astype(np.int32, copy=False) * np.int32(width) + key
        else:
            number = np.unique(number.astype(np.int64) * width + key, return_inverse=True)[1].astype(np.int32)
    return number


def follows(codes: Ints, key: Ints) -> bool:
    """Whether rows with the same key always have the same code."""
    if len(key) > _SAMPLE and not follows(codes[:_SAMPLE], key[:_SAMPLE]):
        return False
    one = np.zeros(int(key.max()) + 1, dtype=codes.dtype)
    one[key] = codes
    return bool((one[key] == codes).all())


def where_flags(title: str, sign: str, values: Iterable[str]) -> str:
    """The flags that choose rows, such as `--where "sex!=Total"`."""
    return " ".join(f'--where "{title}{sign}{value}"' for value in values)
