"""A workbook's sheets, read in a process of their own.

The library lays a sheet out in full, and aborts where memory runs out. One far cell, a repeated row or a shared text
lets a tiny file ask for terabytes, in each format in its own way. A process with a cap on its memory bounds them all.
"""

import pickle
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from episcan.connectors.tables import limits
from episcan.connectors.tables.archives import Archive
from episcan.connectors.tables.headers import HEAD_ROWS
from episcan.engine.errors import InputError

Record = tuple[int, list[Any]]
"""A row's number and its typed values."""

_SMALLER = "delete any stray value far from the table (Ctrl+End goes to the last), or save the table as CSV"


class Workbook:
    """An xlsx, xlsb, xls or ods file, open for the length of a `with` block."""

    def __init__(self, data: bytes, name: str) -> None:
        self._data = data
        self._name = name

    def __enter__(self) -> Self:
        program = [sys.executable, "-P", str(Path(__file__).with_name("_sheets.py"))]
        self._process = subprocess.Popen(
            program, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        )
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError), self._process:
            self._process.kill()

    def heads(self, chosen: str | None) -> dict[str, list[Record]]:
        """The first rows of the chosen sheet, or else of each that is not empty. It is called once, before `rest`."""
        self._send((self._data, limits.MAX_WORKBOOK_MEMORY))
        titles = self._receive(self._name)
        titles = [chosen] if chosen in titles else titles
        heads = {title: list(self._rows(title, 0, HEAD_ROWS)) for title in titles}
        return {title: rows for title, rows in heads.items() if rows}

    def rest(self, title: str) -> Iterator[Record]:
        """The rows below a sheet's head that are not blank."""
        return self._rows(title, HEAD_ROWS, None)

    def _rows(self, title: str, first: int, last: int | None) -> Iterator[Record]:
        where = f'{self._name} sheet "{title}"'
        self._send((title, first, last))
        height, width = self._receive(where)
        limits.check_shape(0, width, where)
        if height * width > limits.MAX_SHEET_CELLS:
            raise _too_many(where)
        while batch := self._receive(where):
            yield from batch

    def _send(self, message: object) -> None:
        assert self._process.stdin
        with suppress(OSError):  # the process has ended, which the next answer shows
            pickle.dump(message, self._process.stdin)
            self._process.stdin.flush()

    def _receive(self, where: str) -> Any:
        assert self._process.stdout
        try:
            answer = pickle.load(self._process.stdout)
        except (EOFError, pickle.UnpicklingError):
            raise InputError(
                f"{where} has too many cells, or too much text, to open within the limit of "
                f"{limits.MAX_WORKBOOK_MEMORY / 10**9:g} GB of memory; {_SMALLER}"
            ) from None
        if not isinstance(answer, str):
            return answer
        if "limit exceeded" in answer:  # the library's own, which is above ours
            raise _too_many(where)
        if b"content.xml" in self._data:  # of an ods file, the library does not say which it is
            raise InputError(
                f"{self._name} cannot be read as a workbook: it is damaged or encrypted, or a sheet is past the limit "
                f"of {limits.MAX_SHEET_CELLS:,} cells; {_SMALLER}"
            )
        raise InputError(f"{self._name} cannot be read as a workbook ({answer}); save it as xlsx or CSV")


def check_parts(archive: Archive) -> None:
    """Refuse a zipped workbook that is past a limit, sooner than parsing it would."""
    archive.check_stated(archive.members)
    for member in archive.members:
        cells = 0
        for piece in archive.pieces(member):
            cells += piece.count(b"</si>" if "sharedStrings" in member else b"</c>")
            if cells > limits.MAX_SHEET_CELLS:
                raise _too_many(archive.name)


def _too_many(where: str) -> InputError:
    return InputError(f"{where} has more than the limit of {limits.MAX_SHEET_CELLS:,} cells; {_SMALLER}")
