"""Which rows of a file stand, where some correct others. The service's ledger comes to the same, report by report.

1. Of the rows with one `id`, those of the highest `revision` compete. The last wins, unless it is stale: surely
   `reported` before another of them.
2. Once any row `replaces` an id, no row of that id stands.
"""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, tzinfo

import numpy as np

from episcan.connectors.tables.table import Column, Table, Zone
from episcan.connectors.values.dates import Span, time_zone
from episcan.connectors.values.stamps import ANY_TIME, stamp, timestamp
from episcan.engine.arrays import Bools, Floats, Ints

_NONE = -1


@dataclass(frozen=True, eq=False)
class Reported(Column):
    """Each row's `reported` as ISO text, with its time of day if it has one. It may be blank."""

    zone: tzinfo | None = None

    @classmethod
    def of(cls, column: Column, spans: Sequence[Span], timezone: Zone) -> "Reported":
        """`spans` has one item for each of the column's values that is not blank."""
        days = (span.first.isoformat() for span in spans)
        texts = [text and _closest(text, next(days)) for text in column.values]
        return cls(texts, column.codes, time_zone(timezone) if isinstance(timezone, str) else timezone)

    def take(self, rows: Ints | Bools) -> "Reported":
        return Reported(self.values, self.codes[rows], self.zone)

    def stamps(self, rows: Ints) -> Floats:
        """The earliest and the latest time of each of these rows, as two columns."""
        codes, which = np.unique(self.codes[rows], return_inverse=True)
        texts = (self.values[code] for code in codes.tolist())
        stamps = [stamp(text, date.fromisoformat(text[:10]), self.zone) if text else ANY_TIME for text in texts]
        return np.array(stamps).reshape(-1, 2)[which]


def _closest(text: str, day: str) -> str:
    return moment.isoformat() if (moment := timestamp(text)) else day


@dataclass(frozen=True, eq=False)
class Corrections:
    """The columns by which rows correct each other. Any may be absent."""

    id: Column | None
    revision: Ints | None
    reported: Reported | None
    replaces: Column | None

    def standing(self) -> Bools | None:
        """The rows in force, or None if all are."""
        if self.id is None:
            return None
        kept = np.ones(len(self.id), dtype=bool)
        if len(rivals := self._rivals(self.id)):
            code, revision, (earliest, latest) = self.id.codes[rivals], *self._ranks(rivals)
            top = revision == _greatest(code, revision)
            fresh = top & (latest >= _greatest(code, np.where(top, earliest, -np.inf)))
            kept[rivals] = rivals == _greatest(code, np.where(fresh, rivals, _NONE))
        if self.replaces is not None:
            kept &= ~np.isin(self.id.codes, replaced_codes(self.id, self.replaces))
        return None if kept.all() else kept

    def terms(self, known: Ints) -> tuple[Ints, Floats, Floats]:
        """The spells in which rows stood, as a row, its first day and the day on which it fell, which may be infinite.

        On each day, what stands is what `standing` says of the rows that were `known` by then.
        """
        row, since, until = np.arange(len(known)), known.astype(float), np.full(len(known), np.inf)
        if self.id is None:
            return row, since, until
        if len(rivals := self._rivals(self.id)):
            spells = np.array(self._spells(self.id, rivals, known))
            alone = np.setdiff1d(row, rivals, assume_unique=True)
            row = np.concatenate([alone, spells[:, 0].astype(np.int64)])
            since, until = np.concatenate([since[alone], spells[:, 1]]), np.concatenate([until[alone], spells[:, 2]])
        if self.replaces is not None:
            targets, fell = replaced_codes(self.id, self.replaces), np.full(len(self.id.values), np.inf)
            np.minimum.at(fell, targets[targets != _NONE], known[targets != _NONE])
            until = np.minimum(until, fell[self.id.codes[row]])
        stood = since < until
        return row[stood], since[stood], until[stood]

    def _spells(self, id: Column, rivals: Ints, known: Ints) -> list[list[float]]:
        revision, (earliest, latest) = self._ranks(rivals)
        columns = (rivals, id.codes[rivals], known[rivals], revision, earliest, latest)
        order = np.argsort(known[rivals], kind="stable")
        contests: dict[int, _Contest] = {}
        last: dict[int, list[float]] = {}
        spells = []
        for row, code, day, *rank in zip(*(column[order].tolist() for column in columns), strict=True):
            winner = contests.setdefault(code, _Contest()).enter(row, *rank)
            if code in last:
                if last[code][0] == winner:
                    continue
                last[code][2] = day
            last[code] = [winner, day, math.inf]
            spells.append(last[code])
        return spells

    @staticmethod
    def _rivals(id: Column) -> Ints:
        """The rows whose id another has too."""
        if len(id.values) == len(id):
            return np.zeros(0, dtype=np.int64)
        repeated = np.bincount(id.codes, minlength=len(id.values)) > 1
        for code in np.flatnonzero(repeated).tolist():
            repeated[code] = bool(id.values[code])
        return np.flatnonzero(repeated[id.codes])

    def _ranks(self, rows: Ints) -> tuple[Ints, Floats]:
        revision = np.zeros(len(rows), dtype=np.int64) if self.revision is None else self.revision[rows]
        stamps = np.tile(ANY_TIME, (len(rows), 1)) if self.reported is None else self.reported.stamps(rows)
        return revision, stamps.T


@dataclass
class _Contest:
    """The rows of one id, as they become known. `rivals` is a heap, with the last row on top."""

    revision: float = -math.inf
    newest: float = -math.inf
    rivals: list[tuple[int, float]] = field(default_factory=list)

    def enter(self, row: int, revision: int, earliest: float, latest: float) -> int:
        """Gives the row that now stands."""
        if revision > self.revision:
            self.revision, self.newest, self.rivals = revision, -math.inf, []
        if revision == self.revision:
            self.newest = max(self.newest, earliest)
            heapq.heappush(self.rivals, (-row, latest))
            while self.rivals[0][1] < self.newest:
                heapq.heappop(self.rivals)
        return -self.rivals[0][0]


def _greatest(group: Ints, values: Ints | Floats) -> Ints | Floats:
    """For each item, the greatest value in its group."""
    most = np.full(group.max() + 1, values.min())
    np.maximum.at(most, group, values)
    return most[group]


def replaced_codes(id: Column, replaces: Column) -> Ints:
    """The code of the id that each row replaces. A row does not replace its own."""
    wanted = {text for text in replaces.values if text}
    code = {text: code for code, text in enumerate(id.values) if text in wanted} if wanted else {}
    targets: Ints = replaces.spread([code.get(text, _NONE) for text in replaces.values], np.int32)
    return np.where(targets == id.codes, _NONE, targets)


def refuse_loops(table: Table) -> None:
    """Rows that replace each other in a circle would all vanish."""
    if "id" not in table or "replaces" not in table:
        return
    id = table.columns["id"]
    targets = replaced_codes(id, table.columns["replaces"])
    links = np.flatnonzero((targets != _NONE) & np.isin(id.codes, targets))  # they replace, and are replaced
    follower: dict[int, int] = {}
    for row, own, target in zip(links.tolist(), id.codes[links].tolist(), targets[links].tolist(), strict=True):
        if target in follower:
            continue
        end = own
        while end in follower:
            end = follower[end]
        if end == target:
            raise table.error(
                row,
                f'"{id[row]}" replaces "{id.values[target]}", which replaced it, so neither would count; '
                "give this row a new id",
            )
        follower[target] = end
