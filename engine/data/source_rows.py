"""What each named source has reported in a cube's periods. It is sparse, so memory follows the reports."""

import numpy as np

from episcan.engine.arrays import Ints
from episcan.engine.data.sources import Sources

_MOST_EDITS = 50_000  # that wait in dictionaries, where a row takes ten times the room
_NO_ROWS = np.zeros((2, 0), dtype=np.int64)


class SourceRows:
    """A row's key is its source's code times the number of areas, plus its area."""

    def __init__(self, areas: int) -> None:
        self._areas = areas
        self._codes: dict[str, int] = {}
        self._packed: dict[int, Ints] = {}  # by period: the keys, in order, over their cases
        self._edits: dict[tuple[int, int], int | None] = {}  # by period and key

    def put(self, number: int, area: int, source: str, cases: int | None) -> None:
        """Replace a row's cases, or with None remove the row."""
        self._edits[number, self._key(area, source)] = cases
        if len(self._edits) > _MOST_EDITS:
            self._pack()

    def add(self, number: int, area: int, source: str, cases: int) -> None:
        """Add to a row, which then exists even if it holds no cases."""
        key = self._key(area, source)
        keys, packed = self._packed.get(number, _NO_ROWS)
        at = int(keys.searchsorted(key))
        before = int(packed[at]) if at < len(keys) and keys[at] == key else 0
        self.put(number, area, source, (self._edits.get((number, key), before) or 0) + cases)

    def forget_before(self, first: int) -> None:
        """Drop the earlier periods, and the names that only they held."""
        if not self._codes:
            return
        self._pack()
        self._packed = {number: rows for number, rows in self._packed.items() if number >= first}
        used = np.zeros(len(self._codes), dtype=bool)
        for keys, _ in self._packed.values():
            used[keys // self._areas] = True
        if not used.all():
            dropped = np.cumsum(~used)
            for keys, _ in self._packed.values():
                keys -= dropped[keys // self._areas] * self._areas
            kept = (name for name, code in self._codes.items() if used[code])
            self._codes = {name: code for code, name in enumerate(kept)}

    def between(self, first: int, last: int) -> Sources | None:
        """A copy of the rows of periods `first` to `last`, both included."""
        self._pack()
        if not (numbers := sorted(number for number in self._packed if first <= number <= last)):
            return None
        parts = [self._packed[number] for number in numbers]
        keys, cases = np.concatenate(parts, axis=1)
        source, area = np.divmod(keys, self._areas)
        return Sources(tuple(self._codes), source, np.repeat(numbers, [each.shape[1] for each in parts]), area, cases)

    def _key(self, area: int, source: str) -> int:
        return self._codes.setdefault(source, len(self._codes)) * self._areas + area

    def _pack(self) -> None:
        by_period: dict[int, dict[int, int | None]] = {}
        for (number, key), cases in self._edits.items():
            by_period.setdefault(number, {})[key] = cases
        for number, edits in by_period.items():
            old = self._packed.get(number, _NO_ROWS)
            new = np.array([row for row in edits.items() if row[1] is not None], dtype=np.int64).reshape(-1, 2).T
            rows = np.concatenate([old[:, ~np.isin(old[0], list(edits))], new], axis=1)
            self._packed[number] = rows[:, rows[0].argsort(kind="stable")]
        self._edits = {}
