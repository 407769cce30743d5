"""Columns with millions of distinct texts, such as ids, names and notes, which would not fit as Python strings."""

import io
from collections.abc import Iterator, Sequence
from typing import cast, overload

import numpy as np
import polars as pl

from episcan.connectors.tables.column import Column
from episcan.connectors.values.areas import INVISIBLE
from episcan.engine.arrays import Ints

PLAIN_UP_TO = 100_000  # distinct texts
_UNTIDY = r"^ | $|  |[[\p{C}\p{M}\p{Z}]&&[^ ]]"


class Packer:
    """Holds a column's text compressed, piece by piece."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []
        self._hashes = [np.zeros(0, dtype=np.uint64)]
        self._starts = [0]
        self._open: tuple[int, pl.Series] | None = None

    def add(self, series: pl.Series) -> None:
        """Append texts, and tidy them as `tidy` would."""
        series = series.fill_null("")
        if series.str.contains(_UNTIDY).any():
            series = series.str.normalize("NFC").str.replace_all(INVISIBLE.pattern, "")
            series = series.str.replace_all(r"\s+", " ").str.strip_chars()
        self._hashes.append(series.hash().to_numpy())
        packed = io.BytesIO()
        series.to_frame("text").write_ipc_stream(packed, compression="lz4", compat_level=pl.CompatLevel.oldest())
        self._pieces.append(packed.getvalue())
        self._starts.append(self._starts[-1] + len(series))

    def column(self) -> Column:
        """Texts are told apart by 64 bits of hash, which two of ten million share in one file of 400,000."""
        hashes, self._hashes = np.concatenate(self._hashes), []
        firsts, codes = _factorized(hashes)
        texts = _Texts(self, firsts)
        return _PackedColumn(texts, codes) if len(firsts) > PLAIN_UP_TO else Column(list(texts), codes)

    def text(self, row: int) -> str:
        """One row's text."""
        number = int(np.searchsorted(self._starts, row, "right")) - 1
        return cast(str, self._piece(number)[row - self._starts[number]])

    def texts(self, rows: Ints) -> Iterator[str]:
        """The texts of some rows, which are in ascending order."""
        bounds = np.searchsorted(rows, np.array(self._starts, dtype=rows.dtype))
        for number in np.flatnonzero(np.diff(bounds)).tolist():
            yield from self._piece(number).gather(rows[bounds[number] : bounds[number + 1]] - self._starts[number])

    def _piece(self, number: int) -> pl.Series:
        opened = self._open
        if opened is None or opened[0] != number:
            opened = self._open = number, pl.read_ipc_stream(self._pieces[number]).to_series()
        return opened[1]


class _Texts(Sequence[str]):
    """A column's distinct texts, each fetched from its first row when it is asked for."""

    def __init__(self, packer: Packer, rows: Ints) -> None:
        self._packer = packer
        self._rows = rows

    def __len__(self) -> int:
        return len(self._rows)

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> list[str]: ...
    def __getitem__(self, index: int | slice) -> str | list[str]:
        if isinstance(index, slice):
            return [self._packer.text(row) for row in self._rows[index].tolist()]
        return self._packer.text(int(self._rows[index]))

    def __iter__(self) -> Iterator[str]:
        return self._packer.texts(self._rows)

    def index(self, value: str, start: int = 0, stop: int | None = None) -> int:
        for position, text in enumerate(self._packer.texts(self._rows[start:stop]), start):
            if text == value:
                return position
        raise ValueError(value)

    def at(self, positions: Ints) -> Sequence[str]:
        """Some of the texts, in their order."""
        texts = _Texts(self._packer, self._rows[positions])
        return texts if len(texts) > PLAIN_UP_TO else list(texts)


class _PackedColumn(Column):
    def _values_at(self, positions: Ints) -> Sequence[str]:
        return self.values.at(positions) if isinstance(self.values, _Texts) else super()._values_at(positions)


def _factorized(hashes: np.ndarray) -> tuple[Ints, Ints]:
    """The first row of each value, ascending, and each row's place among those."""
    order = _grouped(hashes)
    ordered = hashes[order]
    opens = np.concatenate([[True], ordered[1:] != ordered[:-1]])[: len(hashes)]
    del ordered
    if opens.all():
        rows = np.arange(len(hashes), dtype=np.int32)
        return rows, rows
    firsts = order[opens]
    is_first = np.zeros(len(hashes), dtype=bool)
    is_first[firsts] = True
    place = (np.cumsum(is_first, dtype=np.int32) - 1)[firsts]
    codes = np.empty(len(hashes), dtype=np.int32)
    codes[order] = place[np.cumsum(opens, dtype=np.int32) - 1]
    return np.flatnonzero(is_first).astype(np.int32), codes


def _grouped(hashes: np.ndarray) -> Ints:
    """The rows, with those of one hash together and ascending.

    A sort is several times quicker than an argsort, so each row's number rides in the low bits of its hash.
    """
    low = np.uint64((1 << len(hashes).bit_length()) - 1)
    keys = hashes & ~low
    keys |= np.arange(len(hashes), dtype=np.uint32)
    keys.sort()
    order: Ints = (keys & low).astype(np.int32)
    keys &= ~low
    tied = np.flatnonzero(keys[1:] == keys[:-1])
    for key in np.unique(keys[tied[hashes[order[tied]] != hashes[order[tied + 1]]]]):  # differ in the low bits only
        run = order[np.searchsorted(keys, key) : np.searchsorted(keys, key, "right")]
        run[:] = run[np.argsort(hashes[run], kind="stable")]
    return order
