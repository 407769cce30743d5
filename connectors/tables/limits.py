"""How large a file may be. The limits lie well above real use, and keep a small packed file from filling the memory."""

from collections.abc import Iterator
from contextlib import contextmanager

from episcan.engine.errors import InputError

MAX_UNPACKED = 1_500_000_000
"""Bytes that a gzip or zip file may unpack to."""
MAX_LINE = 10_000_000
"""Bytes in one line of a table."""
MAX_COLUMNS = 50_000
MAX_CELLS = 250_000_000
"""Rows × columns of delimited text, Parquet or JSON Lines."""
MAX_SHEET_CELLS = 30_000_000
"""Rows × columns of a workbook's sheet, from A1 to its last value, or of a map's attributes."""
MAX_WORKBOOK_MEMORY = 3_000_000_000
"""Bytes that opening a workbook may take."""
MAX_JSON_VALUES = 100_000_000
"""Values in one JSON document, which is parsed whole. A corner of a shape is three."""

SPLIT = "split it into smaller files, or leave out the rows and columns that are not needed"


def check_line(size: int, where: str) -> None:
    """Refuse a line of more than `MAX_LINE` bytes. `where` names the file and line."""
    if size > MAX_LINE:
        raise InputError(
            f"{where} is longer than the limit of {MAX_LINE // 10**6} MB; check that the file is a table, "
            "with one row a line"
        )


def check_shape(rows: int, columns: int, where: str, most: int | None = None) -> None:
    """Refuse a table with too many columns, or with more than `most` cells. `rows` may be those counted so far."""
    most = most or MAX_CELLS
    if columns > MAX_COLUMNS:
        raise InputError(
            f"{where} has {columns:,} columns, and the limit is {MAX_COLUMNS:,}; write one row for each area and date"
        )
    if rows * columns > most:
        raise InputError(f"{where} has more than the limit of {most:,} cells (rows × columns); {SPLIT}")


def check_unpacked(size: int, name: str) -> None:
    """Refuse a packed file that has given, or says that it will give, more than `MAX_UNPACKED` bytes."""
    if size > MAX_UNPACKED:
        raise InputError(f"{name} unpacks to more than the limit of {MAX_UNPACKED / 10**9:g} GB; {SPLIT}")


@contextmanager
def within_memory(name: object) -> Iterator[None]:
    """A file within the limits may still be too large for a small machine."""
    try:
        yield
    except MemoryError:
        raise InputError(f"{name} needs more memory than there is; {SPLIT}") from None
