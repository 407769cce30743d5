"""What every format's parser hands to the table reader, and the way there from rows of cells."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from episcan.connectors.tables.column import Column, Encoder
from episcan.connectors.tables.header_rows import Row as Row
from episcan.connectors.tables.headers import HEAD_ROWS, Header
from episcan.engine.arrays import Ints

_BATCH = 500  # under the 700 allocations that start a garbage collection


@dataclass(frozen=True, eq=False)
class Grid:
    """The used columns by position, without blank rows. `head` and `tail` hold the first and last rows in full.

    `notes` are the last lines of a text file that could not be read as rows, with their numbers.
    """

    header: Header
    lines: Ints
    columns: Mapping[int, Column]
    head: Sequence[Sequence[str]]
    tail: Sequence[Sequence[str]] = ()
    separator: str = ""
    line_word: str = "line"
    notes: Sequence[tuple[int, str]] = ()


def gather(header: Header, rows: Iterable[Row], separator: str = "", line_word: str = "line") -> Grid:
    """Encode rows that are no narrower than the header."""
    encoders = {position: Encoder() for position in header.used}
    lines: list[int] = []
    head: list[Sequence[str]] = []
    tail: list[Sequence[str]] = []
    filled = (row for row in rows if "".join(row[1]).strip())
    while batch := list(islice(filled, _BATCH)):
        numbers, cells = zip(*batch, strict=True)
        lines.extend(numbers)
        head, tail = head or list(cells), [*tail, *cells][-HEAD_ROWS:]
        columns = list(zip(*cells, strict=False))
        for position, encoder in encoders.items():
            encoder.add(columns[position])
    encoded = {position: encoder.column() for position, encoder in encoders.items()}
    return Grid(header, np.array(lines, dtype=np.int32), encoded, head, tail, separator, line_word)
