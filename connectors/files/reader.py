"""The one reader for every table. A file's content, not its name, tells its format."""

import re
from collections.abc import Sequence

import numpy as np

from episcan.connectors.files.delimited import read_delimited
from episcan.connectors.files.dialect import PLAIN, Dialect
from episcan.connectors.files.grid import Grid
from episcan.connectors.files.headers import Wanted, check_roles, period_label
from episcan.connectors.files.table import LOG, Table, Warn
from episcan.connectors.files.text import FilePath, read_bytes, to_utf8
from episcan.connectors.files.typed import read_json, read_workbook
from episcan.connectors.values.areas import tidy
from episcan.engine.errors import InputError

TOTAL = re.compile(r"(?i)(grand |sub-?)?(totals?|totale|sum|summe|gesamt|insgesamt):?")
_NOTE = re.compile(r"(?i)```|#.*|\*.*|(source|notes?|fonte|fuente|quelle)\b.*|\(\d+ rows?( affected)?\)")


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
    name, wanted = str(path), Wanted(required, optional, dialect.columns, kind, wide, others)
    data = read_bytes(path)
    if data.startswith(b"PAR1"):
        from episcan.connectors.files.frames import read_parquet

        grid = read_parquet(data, name, wanted)
    elif data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        grid = read_workbook(data, name, wanted, dialect.sheet)
    else:
        data = to_utf8(data, name, dialect.encoding)
        is_json = re.match(rb"\s*(\[\s*)?\{", data)
        grid = read_json(data.decode(), name, wanted) if is_json else read_delimited(data, name, wanted)
    table = _without_footer(to_table(grid, name, dialect, warn), grid)
    if not len(table):
        raise InputError(f"{name} has a header, but no rows")
    return table


def to_table(grid: Grid, name: str, dialect: Dialect, warn: Warn) -> Table:
    """Give a grid's columns our names."""
    names, found = grid.header.names, grid.header.found
    taken = {*found.values(), *grid.header.periods}
    unread = (position for position in range(len(names)) if position not in taken and names[position])
    return Table(
        name,
        grid.lines,
        columns={role: grid.columns[position] for role, position in found.items()},
        titles={role: names[position] for role, position in found.items()},
        periods=[(period_label(names[position]), grid.columns[position]) for position in grid.header.periods],
        unread={names[position]: [tidy(row[position]) for row in grid.head] for position in unread},
        others={names[position]: grid.columns[position] for position in grid.header.others},
        dialect=dialect,
        separator=grid.separator,
        line_word=grid.line_word,
        warn=warn,
    )


def _without_footer(table: Table, grid: Grid) -> Table:
    """Drop a row of totals and notes from the end. Anything else there is data, and fails as data if it is not."""
    rows = len(table)
    for row in reversed(grid.tail):
        cells = [cell for cell in map(tidy, row) if cell]
        if cells and TOTAL.fullmatch(cells[0]):
            table.warn(f"{table.where(rows - 1)}: the row of totals was left out")
        elif len(cells) > 1 or (cells and not _NOTE.fullmatch(cells[0])):
            break
        rows -= 1
    return table if rows == len(table) else table.take(np.arange(rows))
