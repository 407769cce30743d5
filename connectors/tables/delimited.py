"""Text with commas, semicolons, tabs or bars between its fields.

The `csv` module defines the reading. The regular parts of a large file go through polars, for the same result.
"""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from episcan.connectors.tables.footers import is_note
from episcan.connectors.tables.grid import Grid, gather
from episcan.connectors.tables.header_rows import Row, find_header
from episcan.connectors.tables.headers import HEAD_ROWS, Header, Wanted
from episcan.connectors.tables.limits import MAX_CELLS, MAX_LINE, check_line, check_shape
from episcan.engine.arrays import Ints
from episcan.engine.errors import InputError

if TYPE_CHECKING:
    import polars as pl

SEPARATORS = ",;\t|"
LARGE = 4 << 20  # bytes; a smaller file is read before polars would have loaded
CHUNK = 8 << 20
_HEAD_BYTES = 1 << 20
_TEXT_FORMULA = re.compile(r'^="([^"]*)"$')  # how exports keep a spreadsheet from dropping a code's zeros
_REST_OF_ROW = re.compile(rb'[^"]*+"(?:[^"\n]++|"[^"]*+")*+\n')


def read_delimited(data: bytes, name: str, wanted: Wanted) -> Grid:
    """Parse UTF-8 whose lines end in a line feed. The separator is the one that gives the best header."""
    _check_lines(data, name)
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE))
    head = _head(data)
    # Each line is split alone, so that a stray quote in a title cannot swallow the header.
    splits = {
        separator: [(number, _split(line, separator)) for number, line in enumerate(head, 1) if line.strip()]
        for separator in SEPARATORS
        if separator == "," or any(separator in line for line in head)
    }
    if not splits[","]:
        raise InputError(f"{name} is empty" + f" in its first {HEAD_ROWS} lines" * bool(re.search(rb"\S", data)))
    candidates = ((separator, top) for separator, rows in splits.items() for top in range(len(rows)))
    separator, top = max(candidates, key=lambda each: wanted.score(splits[each[0]][each[1]][1]))
    header, last = find_header(splits[separator], top, wanted, f"{name} line")
    check_shape(_count(data, "\n", 0, len(data)), len(header.names), name)
    if len(data) > MAX_CELLS:  # rows may run on past the header, in blank fields
        check_shape(_count(data, separator, 0, len(data)), 1, name)
    text = _Text(data, name, separator, len(header.names), splits[separator][last][0])
    notes = text.cut_notes()
    grid = _read_large(text, header) if len(data) > LARGE else gather(header, text.rows(text.end), separator)
    return replace(grid, notes=notes)


def _check_lines(data: bytes, name: str) -> None:
    start = 0
    while len(data) - start > MAX_LINE:
        if not (following := data.rfind(b"\n", start, start + MAX_LINE + 1) + 1):
            line = data.count(b"\n", 0, start) + 1
            check_line(len(data) - start, f"{name} line {line}")
        start = following


def _count(data: bytes, character: str, start: int, stop: int) -> int:
    """Several times quicker than `bytes.count`."""
    text, step = np.frombuffer(data, dtype=np.uint8)[start:stop], 1 << 18
    return sum(int(np.count_nonzero(text[at : at + step] == ord(character))) for at in range(0, len(text), step))


def _head(data: bytes) -> list[str]:
    """The first lines. Of very long ones, enough for a header of two rows under a title."""
    source = io.BytesIO(data)
    lines: list[str] = []
    while len(lines) < HEAD_ROWS and (source.tell() < _HEAD_BYTES or len(lines) < 3) and (line := source.readline()):
        lines.append(line.decode().rstrip("\r\n"))
    return lines


def _split(line: str, separator: str) -> list[str]:
    with suppress(csv.Error):
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return []


class _Text:
    """The lines under a header, from `start`, which follows line `before`, to `end`."""

    def __init__(self, data: bytes, name: str, separator: str, width: int, before: int) -> None:
        self.data, self.name, self.separator, self.width = data, name, separator, width
        self.start, self.end, self.before = 0, len(data), before
        for _ in range(before):
            self.start = data.find(b"\n", self.start) + 1 or len(data)
        self._padding = re.compile(rb'" +(?=[%b\r\n]|\Z)' % separator.encode())

    def cut_notes(self) -> list[tuple[int, str]]:
        """End before the last notes if they are no rows: their sentences hold separators or stray quotes."""
        end = cut = self.end
        for _ in range(HEAD_ROWS):
            start = max(self.data.rfind(b"\n", self.start, max(end - 1, 0)) + 1, self.start)
            line = self.data[start:end].decode().strip()
            if start >= end or (line.strip(self.separator) and not is_note(line.split(self.separator))):
                break
            end = start
            cut = cut if self._is_row(line) else start
        if cut == self.end or _count(self.data, '"', self.start, cut) % 2:  # odd within a quoted value
            return []
        lines = self.data[cut:].decode().split("\n")
        self.end = cut
        return [(n, line.strip()) for n, line in enumerate(lines, self.data.count(b"\n", 0, cut) + 1) if line.strip()]

    def _is_row(self, line: str) -> bool:
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True, strict=True))
            return not "".join(cells[self.width :]).strip()
        return False

    def rows(self, stop: int) -> Iterator[Row]:
        """The rows that start before `stop`, as `csv` reads them."""
        source = io.BytesIO(self.data)
        source.seek(self.start)

        def lines() -> Iterator[str]:
            while source.tell() < self.end:
                line = source.readline()
                yield (self._padding.sub(b'"', line) if b'" ' in line else line).decode()

        reader = csv.reader(lines(), delimiter=self.separator, skipinitialspace=True, strict=True)
        before, width, formulas = self.before, self.width, self._holds(b'="', stop)
        try:
            while self.start < stop:
                cells, line = next(reader), self.before + 1
                if formulas:
                    cells = [_TEXT_FORMULA.sub(r"\1", cell) for cell in cells]
                if len(cells) != width:
                    check_shape(0, len(cells), f"{self.name} line {line}")
                    if "".join(cells[width:]).strip():
                        raise InputError(
                            f"{self.name} line {line}: the row has {len(cells)} fields, but the header has {width}; "
                            f"put quotes around a value that holds {self.separator!r}"
                        )
                    cells = (cells + [""] * width)[:width]
                self.start, self.before = source.tell(), before + reader.line_num
                yield line, cells
        except csv.Error:
            raise InputError(
                f"{self.name} line {self.before + 1}: a quote is not closed, or has text after it"
            ) from None

    def frame(self) -> tuple["pl.DataFrame", Ints]:
        """The next rows, and their lines."""
        import polars as pl

        stop = self.data.find(b"\n", self.start + CHUNK, self.end) + 1 or self.end
        if _count(self.data, '"', self.start, stop) % 2:  # within a value, or a stray quote
            rest = _REST_OF_ROW.match(self.data, stop, min(stop + _HEAD_BYTES, self.end))
            stop = rest.end() if rest else stop
        if regular := self._regular(stop):
            return regular
        lines, cells = zip(*self.rows(stop), strict=True)
        schema = {str(position): pl.String for position in range(self.width)}
        return pl.DataFrame(list(zip(*cells, strict=True)), schema, orient="col"), np.array(lines, dtype=np.int32)

    def _holds(self, part: bytes, stop: int) -> bool:
        return self.data.find(part, self.start, stop) >= 0

    def _regular(self, stop: int) -> tuple["pl.DataFrame", Ints] | None:
        """None where polars could read the rows otherwise than `csv` does, or could not name the faulty line."""
        import polars as pl

        from episcan.connectors.tables.frames import filled

        chunk = memoryview(self.data)[self.start : stop]
        text = np.frombuffer(chunk, dtype=np.uint8)
        quotes = np.flatnonzero(text == ord('"')) if self._holds(b'"', stop) else np.zeros(0, dtype=int)
        if _odd_quotes(text, quotes, self.separator):
            return None
        schema = {str(position): pl.String for position in range(self.width + 1)}  # one more, to catch an overflow
        try:
            titled = b"\n".join([self.separator.join(schema).encode(), chunk])
            frame = pl.read_csv(titled, separator=self.separator, schema=schema)
        except pl.exceptions.PolarsError:
            return None
        feeds = _count(self.data, "\n", self.start, stop - 1)
        skipped = np.arange(feeds + 1, dtype=np.int32)  # the lines before each row
        if frame.height != len(skipped):
            between = np.searchsorted(quotes, np.flatnonzero(text[:-1] == ord("\n"))) % 2 == 0
            skipped = skipped[np.concatenate([[True], between])]
        if frame.height != len(skipped) or filled(frame.select(str(self.width))).any():
            return None
        lines = skipped + (self.before + 1)
        self.start, self.before = stop, self.before + feeds + 1
        return frame.drop(str(self.width)), lines


def _read_large(text: _Text, header: Header) -> Grid:
    from episcan.connectors.tables.frames import gather_frames

    def frames() -> Iterator[tuple["pl.DataFrame", Ints]]:
        while text.start < text.end:
            yield text.frame()

    return gather_frames(header, frames(), text.separator)


def _odd_quotes(text: np.ndarray, quotes: Ints, separator: str) -> bool:
    """Whether any quote does other than open a field or close it, or belongs to a formula."""
    edge = np.isin(np.arange(256), [ord(separator), ord("\n"), ord("\r"), ord('"')])
    before, after = text.take(quotes - 1, mode="clip"), text.take(quotes[1::2] + 1, mode="clip")
    return bool(len(quotes) % 2 or (before == ord("=")).any()) or not (edge[before[::2]].all() and edge[after].all())
