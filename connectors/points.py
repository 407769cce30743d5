"""Files of points, one row a case or control, and files of suspected sources."""

import numpy as np

from episcan.connectors.files import Dialect, read_table
from episcan.connectors.files.choose import chosen, note_spellings
from episcan.connectors.geography.coordinates import read_coordinates
from episcan.connectors.tables.dialect import PLAIN
from episcan.connectors.tables.headers import COORDINATES
from episcan.connectors.tables.table import LOG, Table, Warn
from episcan.connectors.tables.text import FilePath
from episcan.engine.data import Map
from episcan.engine.errors import InputError, plural
from episcan.engine.points import Points

_CASE = {"1", "true", "t", "yes", "y", "case"}
_CONTROL = {"0", "false", "f", "no", "n", "control"}


def read_points(path: FilePath, *, dialect: Dialect = PLAIN, warn: Warn = LOG) -> Points:
    """`x,y` or `lat,lon`, and `case`. A point is named by its `id`, or else by its row, counting from 1.

    A row with no coordinates is an error, or a warning under `skip_unknown`.
    """
    optional, others = [*COORDINATES, "id", "count"], bool(dialect.where)
    whole = read_table(path, ["case"], optional, kind="points", dialect=dialect, others=others, warn=warn)
    table = chosen(whole)
    note_spellings(table, whole)
    case = table.columns["case"].spread(table.parse("case", _is_case), bool)
    if "count" in table and set(table.columns["count"].values) != {"1"}:
        warn(f'{table.name}: each row is one person, so column "{table.titles["count"]}" is not used')
    coordinates, geographic = read_coordinates(table, blanks=True)
    names = _names(table, whole)
    placed = np.isfinite(coordinates).all(axis=1)
    if not placed.all():
        lost = f"{plural(int(case[~placed].sum()), 'case')} and {plural(int((~case)[~placed].sum()), 'control')}"
        said = f"{table.where(int(placed.argmin()))}: {lost} have no coordinates"
        if not dialect.skip_unknown:
            raise InputError(f"{said}; add them, or go on without those rows with --skip-unknown")
        warn(f"{said}, and were left out")
    try:
        return Points(coordinates[placed], case[placed], geographic, [names[row] for row in np.flatnonzero(placed)])
    except InputError as error:
        raise InputError(f"{table.name}: {error}") from None


def read_sites(path: FilePath, *, dialect: Dialect = PLAIN, warn: Warn = LOG) -> Map:
    """`x,y` or `lat,lon`, in the file's order. A site is called by its `name`, or else its `site` code or its row."""
    table = read_table(path, [], [*COORDINATES, "name", "site"], kind="sites", dialect=dialect, warn=warn)
    coordinates, geographic = read_coordinates(table, blanks=True)
    if (lost := ~np.isfinite(coordinates).all(axis=1)).any():
        raise table.error(int(lost.argmax()), "the site has no coordinates; add them, or leave it out")
    rows = [str(row) for row in range(1, len(table) + 1)]
    labels = [table.text(column) for column in ("name", "site") if column in table]
    return Map(rows, coordinates, geographic, [next(filter(None, each)) for each in zip(*labels, rows, strict=True)])


def _is_case(text: str) -> bool:
    word = text.casefold()
    if word[1:2] in (".", ",") and word[:1].isdigit() and not word[2:].strip("0"):
        word = word[0]
    if word not in _CASE | _CONTROL:
        found = f'case "{text[:60]}" is unknown' if text else "case is blank"
        raise InputError(f"{found}; write 1 for a case and 0 for a control, with one row a person")
    return word in _CASE


def _names(table: Table, whole: Table) -> list[str]:
    if "id" in table:
        ids = table.columns["id"]
        if len(ids.values) == len(table) and all(ids.values):
            return ids.tolist()
        table.warn(f"{table.name}: some ids are blank or repeated, so points are named by their rows; each row counts")
    return [str(row) for row in np.searchsorted(whole.lines, table.lines) + 1]
