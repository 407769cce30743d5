"""The one reader for every table. A file's content, not its name, tells its format."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from episcan.connectors.tables.delimited import read_delimited
from episcan.connectors.tables.dialect import PLAIN, Dialect
from episcan.connectors.tables.footers import without_footer
from episcan.connectors.tables.grid import Grid
from episcan.connectors.tables.headers import Header, Wanted, check_roles, period_label
from episcan.connectors.tables.limits import within_memory
from episcan.connectors.tables.table import LOG, Table, Warn
from episcan.connectors.tables.text import FilePath, to_utf8
from episcan.connectors.tables.typed import read_json, read_workbook
from episcan.connectors.tables.zipped import open_table
from episcan.connectors.values.areas import tidy
from episcan.connectors.values.numbers import mostly_numbers
from episcan.engine.errors import InputError


def read_table(
    path: FilePath,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    kind: str = "",
    dialect: Dialect = PLAIN,
    wide: bool = False,
    others: bool = False,
    warn: Warn = LOG,
) -> Table:
    """The named columns of a CSV, workbook, Parquet or JSON Lines file, which has one row or more.

    Args:
        kind: The file's flag, such as `sites`, for `--columns sites.x=Easting`.
        wide: Where there is no date column, also read those that are named for a period.
        others: Also read every other column in full.
        warn: Takes each warning, now and when the table's columns are parsed.
    """
    check_roles(dialect.columns, [*required, *optional])
    wanted = Wanted(required, optional, dialect.columns, kind, wide, others)
    with within_memory(path):
        grid, name = _read_grid(path, wanted, dialect, warn)
        grid = replace(grid, header=_confirmed(grid))
        table = without_footer(to_table(grid, name, dialect, warn), grid)
    if not len(table):
        raise InputError(f"{name} has a header, but no rows")
    return table


def _read_grid(path: FilePath, wanted: Wanted, dialect: Dialect, warn: Warn) -> tuple[Grid, str]:
    data, name, sheet = open_table(path, wanted, dialect, warn)
    if data.startswith(b"PAR1"):
        from episcan.connectors.tables.frames import read_parquet

        return read_parquet(data, name, wanted), name
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return read_workbook(data, name, wanted, sheet), name
    data = to_utf8(data, name, dialect.encoding, crlf=True)
    is_json = re.match(rb"\s*(\[\s*)?\{", data)
    return read_json(data.decode(), name, wanted) if is_json else read_delimited(data, name, wanted), name


def _confirmed(grid: Grid) -> Header:
    """Without a count column that only a further synonym gave, where it numbers the rows or holds words."""
    header = grid.header
    if "count" not in header.guessed:
        return header
    cells = [tidy(row[header.found["count"]]) for row in grid.head]
    numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 20]
    serial = len(numbers) > 2 and all(before < after for before, after in pairwise(numbers))
    if mostly_numbers(cells) and not (serial and (len(numbers) > 20 or numbers[-1] - numbers[0] < len(numbers))):
        return header
    found = {role: position for role, position in header.found.items() if role != "count"}
    return replace(header, found=found, others=sorted([*header.others, header.found["count"]]))


def to_table(grid: Grid, name: str, dialect: Dialect, warn: Warn) -> Table:
    """Give a grid's columns our names. A name that comes again with no role is numbered, as in `sex (2)`."""
    header = grid.header
    taken = {*header.found.values(), *header.periods}
    unread: dict[int, str] = {}
    times = Counter(header.names[position] for position in header.found.values())
    for position, title in enumerate(header.names):
        if title and position not in taken:
            times[title] += 1
            unread[position] = title if times[title] == 1 else f"{title} ({times[title]})"
    columns = {role: grid.columns[position] for role, position in header.found.items()}
    return Table(
        name,
        grid.lines,
        columns=columns,
        titles={role: header.names[position] or role for role, position in header.found.items()},
        periods=[(period_label(header.names[position]), grid.columns[position]) for position in header.periods],
        unread={title: [tidy(row[position]) for row in grid.head] for position, title in unread.items()},
        others={unread[position]: grid.columns[position] for position in header.others},
        dialect=dialect,
        separator=grid.separator,
        line_word=grid.line_word,
        warn=warn,
        header_at=header.where or name,
        areas_read=columns["area"].values if "area" in columns else (),
    )
