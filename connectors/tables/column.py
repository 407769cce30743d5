"""A column of a table, and building one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from episcan.connectors.values.areas import tidy
from episcan.connectors.values.numbers import rough_number
from episcan.engine.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Column:
    """A column of text as its distinct values and each row's choice of them, so that each value is parsed once."""

    values: Sequence[str]
    codes: Ints

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, row: int) -> str:
        return self.values[int(self.codes[row])]

    def tolist(self) -> list[str]:
        """One text a row."""
        values = list(self.values)
        return [values[code] for code in self.codes.tolist()]

    def take(self, rows: Ints | Bools) -> "Column":
        """Some rows, with only the values that they hold."""
        codes = self.codes[rows]
        held = np.zeros(len(self.values), dtype=bool)
        held[codes] = True
        if held.all():
            return replace(self, codes=codes)
        return type(self)(self._values_at(np.flatnonzero(held)), (np.cumsum(held, dtype=np.int32) - 1)[codes])

    def _values_at(self, positions: Ints) -> Sequence[str]:
        return [self.values[position] for position in positions]

    def spread(self, per_value: Sequence[Any], dtype: Any) -> Any:
        """One item a row, from one item a value."""
        return np.array(per_value, dtype=dtype)[self.codes]

    def rough(self) -> Floats:
        """Each row's number, or NaN, for sums that only serve a check."""
        numbers: Floats = self.spread([rough_number(value) for value in self.values], float)
        return numbers

    def first(self, code: int) -> int:
        """The first row that holds a value."""
        return int(np.argmax(self.codes == code))


class Encoder:
    """Builds a column from batches of cells, and tidies each distinct text once."""

    def __init__(self) -> None:
        self._codes: dict[str, int] = {}
        self._batches: list[Ints] = [np.zeros(0, dtype=np.int32)]

    def add(self, cells: Sequence[str], codes: Ints | None = None) -> None:
        """Append `cells`, or `cells[codes]`."""
        known = self._codes
        local = {cell: known.setdefault(tidy(cell), len(known)) for cell in dict.fromkeys(cells)}
        batch = np.fromiter(map(local.__getitem__, cells), dtype=np.int32, count=len(cells))
        self._batches.append(batch if codes is None else batch[codes])

    def column(self) -> Column:
        """All that was added."""
        return Column(list(self._codes), np.concatenate(self._batches))
