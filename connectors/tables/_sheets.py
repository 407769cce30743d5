"""The program that opens a workbook for `workbook.py`. It imports nothing of ours, so that it starts at once.

Each side sends pickles. It is sent the file and the limits, and answers with the sheets' titles. Then it is sent a
title and a range of rows, any number of times, and answers with the sheet's size and batches of rows, ending in None.
"""

import io
import pickle
import sys
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

_BATCH_CELLS = 20_000


def _send(message: object) -> None:
    pickle.dump(message, sys.stdout.buffer)
    sys.stdout.buffer.flush()


def _cap(memory: int) -> None:
    with suppress(ImportError, ValueError, OSError):  # Windows has no such limit, and a lower one may be in force
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        soft, hard = resource.getrlimit(resource.RLIMIT_AS)
        if soft == resource.RLIM_INFINITY or soft > memory:
            resource.setrlimit(resource.RLIMIT_AS, (memory, hard))


def _rows(sheet: Any, width: int, first: int, last: int | None) -> Iterator[tuple[int, list[Any]]]:
    """Numbered from row 1 and padded from column A. Only the head keeps its blank rows."""
    for number, cells in islice(enumerate(sheet.iter_rows(), 1), first, last):
        if last is not None or cells.count("") < len(cells):
            yield number, [""] * (width - len(cells)) + cells


def _serve() -> None:
    data, memory = pickle.load(sys.stdin.buffer)
    from python_calamine import CalamineWorkbook

    _cap(memory)
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    del data
    _send(book.sheet_names)
    sheet = None
    while True:
        title, first, last = pickle.load(sys.stdin.buffer)
        if sheet is None or sheet.name != title:
            sheet = None  # to hold one sheet at a time
            sheet = book.get_sheet_by_name(title)
        height, width = (sheet.end[0] + 1, sheet.end[1] + 1) if sheet.end else (0, 0)
        _send((height, width))
        rows = _rows(sheet, width, first, last)
        while height and (batch := list(islice(rows, _BATCH_CELLS // width + 1))):
            _send(batch)
        _send(None)


if __name__ == "__main__":
    try:
        _serve()
    except MemoryError:
        sys.exit(1)
    except BaseException as error:  # a panic in the library is no `Exception`
        _send(str(error))
