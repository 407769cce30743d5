"""Which source reported which cases."""

from collections.abc import Sequence
from dataclasses import dataclass

from episcan.engine.arrays import Bools, Ints


@dataclass(frozen=True, eq=False)
class Sources:
    """Parallel columns: `names[source]` has reported `cases` for `area` in period number `period`, over all strata.

    Rows come in any order, and those of one cell add up. A row of no cases shows that its source was reporting. Cases
    that no row accounts for come from no named source.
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
