"""The areas of a table of counts, and guesses at which of them hold which others."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import permutations

import numpy as np

from episcan.connectors.checks.arithmetic import subsets
from episcan.connectors.checks.categories import categories
from episcan.connectors.checks.entries import Entries, follows, numbered
from episcan.engine.arrays import Floats, Ints

_DAYS = 200  # that are compared, at most
_FEW_DAYS = 10  # under which each age or sex of a day is compared too
_CELLS = 2_000_000
_LARGEST = 60  # areas on the map, and as many off it, for which parts are searched with no hint from the codes
_SEARCHED = 400  # areas, beyond which parts are found only through codes, columns and the order of rows
_TIERS = 6  # the most values of a column that could name each area's level

Guess = tuple[int, list[int], float]
"""A whole, its parts, and the log of the number of guesses that were as likely."""


class Areas:
    """The file's areas in its own order, with `matrix[day, area]` for some of its days.

    `matrices` has that, and where the days are few, one with a row for each of their groups.
    """

    def __init__(self, entries: Entries) -> None:
        first = np.full(entries.area.max() + 1, -1)
        first[entries.area[::-1]] = np.arange(len(entries) - 1, -1, -1, dtype=np.int32)
        rows = np.sort(first[first >= 0])
        self.number: Ints = entries.area[rows]
        self.codes = [entries.area_text(row) for row in rows.tolist()]
        map = entries.map
        self.on_map = self.number < len(map)
        self.names = [
            map.names[at] if at < len(map) else code for at, code in zip(self.number.tolist(), self.codes, strict=True)
        ]
        self.population = np.zeros(len(rows))
        self.people = 0.0 if map.population is None else float(map.population.sum())
        if map.population is not None:
            self.population[self.on_map] = map.population[self.number[self.on_map]]
        self.matrix = _by_day(entries, len(first))[:, self.number]
        finer = _by_group(entries, len(first))
        self.matrices = [self.matrix] if finer is None else [self.matrix, finer[:, self.number]]
        known = np.nan_to_num(self.matrix)
        self.sizes = known.sum(axis=0)
        self.busy: list[int] = np.flatnonzero(self.sizes > 0).tolist()
        # A sum of areas has the sum of their marks, and two that differ on some day hardly ever share one.
        self.marks = np.random.default_rng(0).integers(1, 2**20, len(known)) @ np.rint(known).astype(np.int64)
        sample = entries.sample
        self.groupings = [
            [column[row] for row in rows.tolist()]
            for column in entries.columns.values()
            if len(column.values) < len(rows) and follows(column.codes[sample], entries.area[sample])
        ]
        lengths = range(1, min(max(len(code) for code in self.codes), 12))
        self.groupings += [[code[:length] for code in self.codes] for length in lengths]

    def guesses(self, areas: list[int], nested: bool) -> Iterator[Guess]:
        """Which of these may be sums of others among them. `nested` says that the table is known to have levels."""
        if len(areas) < 3:
            return
        ranked = sorted(areas, key=lambda each: -self.sizes[each])
        yield ranked[0], ranked[1:], 0.0
        marked = defaultdict(list)
        for each in areas:
            marked[int(self.marks[each])].append(each)
        for labels in self.groupings:
            yield from self._from_groups(ranked, labels, marked)
        largest = [each for on in (True, False) for each in [a for a in ranked if self.on_map[a] == on][:_LARGEST]]
        by_map = sorted(areas, key=lambda each: self.number[each])
        for order in (areas,) if by_map == areas else (areas, by_map):
            yield from self._from_order(order, largest)
        if len(areas) <= _SEARCHED:
            for whole in largest:
                smaller = [each for each in areas if self.sizes[each] < self.sizes[whole]]
                for parts, choices in subsets(self.matrix, whole, smaller):
                    yield whole, parts, choices + math.log(len(areas))
        for twins in marked.values() if nested else ():
            if len(twins) == 2:  # a region of one district
                whole, part = sorted(twins, key=lambda each: (self.on_map[each], len(self.codes[each].rstrip("0"))))
                yield whole, [part], 2 * math.log(len(areas))

    def _from_groups(self, ranked: list[int], labels: list[str], marked: dict[int, list[int]]) -> Iterator[Guess]:
        """Areas that share the start of their code, or a value such as their state."""
        groups = defaultdict(list)
        for each in ranked:
            groups[labels[each]].append(each)
        coded = {self.codes[each]: each for each in ranked} | {self.names[each]: each for each in ranked}
        choices = math.log(len(groups))
        for label, members in groups.items():
            if len(members) < 2:
                continue
            if len(members) > 2 and 1.5 <= self.sizes[members].sum() / self.sizes[members[0]] <= 2.05:
                yield members[0], members[1:], choices
            if label in coded and coded[label] not in members:
                yield coded[label], members, 0.0
            for whole in marked.get(int(self.marks[members].sum()), [])[:1]:
                yield whole, members, choices + math.log(len(ranked))

    def _from_order(self, areas: list[int], wholes: list[int]) -> Iterator[Guess]:
        """Areas that follow each other in this order."""
        running = np.concatenate([[0], np.cumsum(np.maximum(self.marks[areas], 0))])
        for whole in wholes:
            ends = np.minimum(np.searchsorted(running, running + self.marks[whole]), len(areas))
            for begin in np.flatnonzero(running[ends] == running + self.marks[whole])[:3].tolist():
                if len(parts := areas[begin : ends[begin]]) > 1 and whole not in parts:
                    yield whole, parts, 2 * math.log(len(areas))

    def levels(self, areas: list[int]) -> Iterator[tuple[list[int], list[int]]]:
        """Few areas and many that have the same sum, and differ in a column, in their codes' length or on the map."""
        marks = [self.on_map.tolist(), [len(code) for code in self.codes], [code.endswith("00") for code in self.codes]]
        for labels in (*self.groupings, *marks):
            tiers = defaultdict(list)
            for each in areas:
                tiers[labels[each]].append(each)
            for few, many in permutations(tiers.values(), 2) if len(tiers) <= _TIERS else ():
                if 1 < len(few) <= len(many) / 1.5 and self.sizes[few].sum() >= self.sizes[many].sum():
                    yield few, many


def _by_day(entries: Entries, areas: int) -> Floats:
    dates = int(entries.date.max()) + 1
    chosen = np.linspace(dates - 1, 0, min(dates, _DAYS, _CELLS // areas + 1)).astype(int)
    place = np.full(dates, -1, dtype=np.int32)
    place[chosen] = np.arange(len(chosen))
    rows = np.flatnonzero((place >= 0)[entries.date])
    matrix = entries.tabulate(rows, place[entries.date[rows]], entries.area[rows], areas)
    # Running totals that agree once go on agreeing, so only what they add is evidence.
    return -np.diff(matrix, axis=0, append=0) if entries.table.dialect.cumulative else matrix


def _by_group(entries: Entries, areas: int) -> Floats | None:
    if entries.date.max() >= _FEW_DAYS or entries.table.dialect.cumulative or len(entries.sample) < len(entries):
        return None
    group = numbered([entries.date, *(column.codes for column in categories(entries).values())])
    return entries.tabulate(entries.sample, group, entries.area, areas) if group.max() * areas < _CELLS else None
