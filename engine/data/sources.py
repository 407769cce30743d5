"""Which source reported which cases."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from episcan.engine.arrays import Bools, Ints
from episcan.engine.errors import InputError

_COLUMNS = ("source", "period", "area", "cases")


@dataclass(frozen=True, eq=False)
class Sources:
    """Parallel columns: `names[source]` has reported `cases` for `area` in period number `period`, over all strata.

    Rows come in any order, and those of one cell add up. A row of no cases shows that its source was reporting. Cases
    that no row accounts for come from no named source. `Counts` keeps its own copy `summed`.
    """

    names: Sequence[str]
    source: Ints
    period: Ints
    area: Ints
    cases: Ints

    def take(self, rows: Bools | Ints) -> "Sources":
        """Some of the rows."""
        return Sources(self.names, self.source[rows], self.period[rows], self.area[rows], self.cases[rows])

    def between(self, first: int, last: int) -> "Sources":
        """The rows of periods `first` to `last`, both included."""
        return self.take((self.period >= first) & (self.period <= last))

    def summed(self) -> "Sources":
        """The one form that equal reports share: only the names in use, sorted, and one row for each cell of a source.

        Rows are in order of period, then source, then area.
        """
        if not len(self.source):
            return self
        used = np.bincount(self.source, minlength=len(self.names)) > 0
        names, source = tuple(sorted({self.names[code] for code in np.flatnonzero(used).tolist()})), self.source
        if names != tuple(self.names):
            rank = {name: code for code, name in enumerate(names)}
            source = np.array([rank.get(name, -1) for name in self.names], dtype=np.int64)[source]
        key = ((self.period - self.period.min()) * len(names) + source) * (int(self.area.max()) + 1) + self.area
        if (key[1:] > key[:-1]).all():
            return Sources(names, source, self.period, self.area, self.cases)
        order = key.argsort(kind="stable")
        starts = np.flatnonzero(np.diff(key[order], prepend=-1))
        rows = order[starts]
        cases = np.add.reduceat(self.cases[order], starts)
        return Sources(names, source[rows], self.period[rows], self.area[rows], cases)


def checked(sources: Sources, periods: range, areas: int) -> Sources | None:
    """The `summed` rows of counts over these period numbers and areas, or None if there are no rows."""
    if not isinstance(sources, Sources):
        raise InputError(f"sources must be a Sources, not a {type(sources).__name__}")
    if isinstance(sources.names, str) or not all(isinstance(name, str) and name for name in sources.names):
        raise InputError("sources.names must be a list of texts, none blank; give no row for cases with no source")
    columns = {name: np.asarray(getattr(sources, name)) for name in _COLUMNS}
    if len({each.shape for each in columns.values()}) > 1 or columns["cases"].ndim != 1:
        shapes = ", ".join(f"{name} {each.shape}" for name, each in columns.items())
        raise InputError(f"the columns of sources must each have one item a row; their shapes are {shapes}")
    if not len(columns["cases"]):
        return None
    for name, values in columns.items():
        exact = values.dtype.kind == "f" and ((values == np.rint(values)) & (np.abs(values) <= 2**53)).all()
        if values.dtype.kind not in "iu" and not exact:
            raise InputError(f"sources.{name} must be whole numbers, with none missing")
    for name, allowed, meaning in (
        ("source", range(len(sources.names)), "positions in names"),
        ("period", periods, "the counts' periods, as Period.number gives them"),
        ("area", range(areas), "positions on the map"),
    ):
        for value in (int(columns[name].min()), int(columns[name].max())):
            if value not in allowed:
                raise InputError(
                    f"sources.{name} holds {value}; it takes {allowed.start} to {allowed.stop - 1}: {meaning}"
                )
    whole = (each.astype(np.int64, copy=False) for each in columns.values())
    return Sources(tuple(map(str, sources.names)), *whole).summed()
