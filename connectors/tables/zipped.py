"""Finding the table in a zip file, among read-me files, documents and other tables."""

import csv
import io
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import PurePosixPath

from episcan.connectors.tables.archives import ZIP, Archive, named
from episcan.connectors.tables.dialect import Dialect
from episcan.connectors.tables.headers import HEAD_ROWS, Wanted
from episcan.connectors.tables.table import Warn
from episcan.connectors.tables.text import PIECE, FilePath, gunzipped, read_bytes, to_utf8
from episcan.connectors.tables.typed import cell_text
from episcan.connectors.tables.workbook import Workbook, check_parts
from episcan.engine.errors import InputError, listing

_TABLES = (".csv", ".tsv", ".psv", ".tab", ".txt", ".dat", ".json", ".jsonl", ".ndjson", ".parquet", "")
_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_NOTES = re.compile(r"(?i)read.?me|l[ei]+[as].?m[eo]|lisez|liesmich|licen[cs]|copying|citation|terms")
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_MOST_TRIED = 20  # tables whose headers are compared; among more, the user chooses
_DATED = ("date", "reported", "year", "week", "month", "count")


def open_table(path: FilePath, wanted: Wanted, dialect: Dialect, warn: Warn) -> tuple[bytes, str, str | None]:
    """A table's unpacked content, its name for messages, and the sheet to read if it is a workbook."""
    data, name, sheet = read_bytes(path), str(path), dialect.sheet
    if not data.startswith(ZIP):
        return data, name, sheet
    archive = Archive(data, name)
    if archive.is_workbook:
        check_parts(archive)
        return data, name, sheet
    member, sheet = _choose(archive, wanted, dialect, warn)
    return _content(archive, member), f"{name}/{member}", sheet


def _content(archive: Archive, member: str) -> bytes:
    name = f"{archive.name}/{member}"
    data = gunzipped(archive.read(member), name)
    if data.startswith(ZIP):
        inner = Archive(data, name)
        if not inner.is_workbook:
            raise InputError(f'{archive.name} holds another archive, "{member}"; unpack it, and give that')
        check_parts(inner)
    return data


def _choose(archive: Archive, wanted: Wanted, dialect: Dialect, warn: Warn) -> tuple[str, str | None]:
    """One `--sheet` serves all of a command's files, so it binds only the counts, or a member that would do."""
    choice, sheet = named(archive.members, dialect.sheet), None
    if not choice:
        book, _, sheet = (dialect.sheet or "").rpartition("/")
        choice = named(archive.ending(_WORKBOOKS), book)
    if len(choice) == 1 and wanted.kind == "counts":
        return choice[0], sheet
    best = tables = _tables(archive)
    if 1 < len(tables) <= _MOST_TRIED:
        fits = {path: _fit(archive, path, wanted, dialect) for path in tables}
        best = [path for path in tables if fits[path] == max(fits.values())]
    if len(choice) == 1 and choice[0] in best:
        return choice[0], sheet
    if len(best) > 1:
        raise InputError(f"{archive.name}: {listing(best, 12)} could each be the table; choose with --sheet")
    if wanted.kind == "counts":
        if dialect.sheet and len(tables) > 1 and best[0] not in archive.ending(_WORKBOOKS):
            raise InputError(f'{archive.name} has no table "{dialect.sheet}"; it has {listing(tables, 12)}')
        if left := [path for path in tables + archive.nested if path not in best and _is_like(path, best[0], archive)]:
            warn(f'{archive.name}: "{best[0]}" was read, and {listing(left)} was not; --sheet chooses a table')
    return best[0], dialect.sheet


def _tables(archive: Archive) -> list[str]:
    """The members that are named like tables, or else a lone one of text."""
    tables = archive.ending(_TABLES + _WORKBOOKS)
    tables = [path for path in tables if not _is_note(path)] or ([] if archive.nested else tables)
    if not tables and len(archive.members) == 1 and not archive.nested and _is_text(archive.head(archive.members[0])):
        tables = archive.members
    if not tables:
        raise archive.lacks("table")
    return tables


def _is_note(path: str) -> bool:
    file = PurePosixPath(path.lower())
    return file.suffix in (".txt", "") and bool(_NOTES.search(file.stem))


def _is_text(head: bytes) -> bool:
    return b"\0" not in head and not head.lstrip().startswith((b"%PDF", b"<"))


def _is_like(path: str, chosen: str, archive: Archive) -> bool:
    """Whether a member that was passed over may hold more cases: an archive, or the same name with other digits."""
    return path in archive.nested or re.sub(r"\d", "", path) == re.sub(r"\d", "", chosen)


def _fit(archive: Archive, member: str, wanted: Wanted, dialect: Dialect) -> int:
    """0 for a member without the columns, 1 for one with those required, 2 for one that is also of the kind."""
    rows = _first_rows(archive, member, dialect)
    return max((_row_fit(row, wanted) for row in rows if sum(map(bool, row)) > 1), default=0)


def _row_fit(row: Sequence[str], wanted: Wanted) -> int:
    def has(*roles: str) -> bool:
        return Wanted([], roles, wanted.named, wanted.kind).score(row)[1] > 0

    if not all(map(has, wanted.required)):
        return 0
    if wanted.kind != "counts":
        return 1 + (has("population") if wanted.kind == "population" else has("lat", "x"))
    dated = has(*_DATED) or any(re.match(r"X?(19|20)\d\d|\d+[-/.]\d+[-/.]\d+$", cell) for cell in row)
    if not has("area", "lat", "x"):
        return int(has(*_DATED))
    return 1 + (dated and (has("count") or not has("population")))


def _first_rows(archive: Archive, member: str, dialect: Dialect) -> list[list[str]]:
    """Each row that could be a member's header, however its cells are separated."""
    data, name = archive.head(member), f"{archive.name}/{member}"
    if data.startswith((*ZIP, _OLD_WORKBOOK, b"PAR1", b"\x1f\x8b")):
        data = _content(archive, member)
    if data.startswith((*ZIP, _OLD_WORKBOOK)):
        with Workbook(data, name) as book:
            return [list(map(cell_text, row)) for rows in book.heads(dialect.sheet).values() for _, row in rows]
    if data.startswith(b"PAR1"):
        import polars as pl

        try:
            return [list(pl.read_parquet_schema(io.BytesIO(data)))]
        except (pl.exceptions.PolarsError, OSError):
            raise InputError(f"{name} cannot be read as Parquet; choose another table with --sheet") from None
    data = data[:PIECE]
    try:
        text = to_utf8(data, name, dialect.encoding).decode()
    except InputError:  # cut within a letter, or in a code page that the reader will ask for
        text = data.decode("utf-16" if b"\0" in data else "utf-8", errors="replace")
    if re.match(r"\s*(\[\s*)?\{", text):
        return [list(set(re.findall(r'"([^"]*)"\s*:', text)))]
    rows = []
    for line in text.split("\n", HEAD_ROWS)[:HEAD_ROWS]:
        for separator in (mark for mark in ",;\t|" if mark in line):
            with suppress(csv.Error):
                rows.append(next(csv.reader([line], delimiter=separator, skipinitialspace=True)))
    return rows
