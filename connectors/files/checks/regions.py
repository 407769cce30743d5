"""Areas whose counts are sums of other areas': a region or a nation among its districts, on the map or not."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from episcan.connectors.files.checks import words
from episcan.connectors.files.checks.arithmetic import STRONG, evidence, is_near, subsets
from episcan.connectors.files.checks.entries import Entries, follows, where_flags
from episcan.engine.arrays import Floats, Ints
from episcan.engine.errors import listing, plural

_DAYS = 200  # that are compared, at most
_CELLS = 2_000_000
_LARGEST = 60  # areas on the map, and as many off it, for which parts are searched with no hint from the codes
_SEARCHED = 400  # areas, beyond which parts are found only through codes, columns and the order of rows
_LEVELS = 4
_REGION = words.Words("region* regiao state estado province provincia nation* nacional country pais bundes* land")

_Guess = tuple[int, list[int], float]
"""A whole, its parts, and the log of the number of guesses that were as likely."""


def without_regions(entries: Entries) -> Entries:
    """The districts alone, with a warning for what was left out and for what may still count twice."""
    if entries.is_line_list or "sums" in entries.table.dialect.keep:
        return entries
    areas = _Areas(entries)
    sure: dict[int, list[int]] = {}
    doubtful: dict[int, list[int]] = {}
    for _ in range(_LEVELS):
        before = len(sure)
        for whole, parts, choices in areas.guesses([each for each in areas.busy if each not in sure], bool(sure)):
            if whole not in sure and not (len(parts) == 1 and parts[0] in sure):
                weight = areas.weigh(whole, parts, choices)
                if weight >= STRONG / 2:
                    (sure if weight >= STRONG else doubtful).setdefault(whole, parts)
        if len(sure) == before:
            break
    title = entries.table.titles.get("area")
    if doubts := [each for each in doubtful if each not in sure and areas.on_map[each]]:
        way = where_flags(title, "!=", (areas.codes[each] for each in doubts[:8])) if title else "--columns"
        entries.warn(
            f"{areas.told(doubts, doubtful, 'may be')}, and then count twice; if so, "
            f"{f'leave them out with {way}' if title else 'delete them'}, and if not, give --keep sums"
        )
    if not sure:
        return entries
    summed = np.isin(np.arange(entries.area.max() + 1), areas.number[list(sure)])[entries.area]
    text = f"{areas.told(list(sure), sure, 'are')}; left out {plural(int(summed.sum()), 'row')}, so that no case counts twice"
    if any(areas.on_map[each] and areas.population[each] for each in sure):
        text += ". Take such areas off the map too, or their people count twice"
    entries.warn(f"{text}. To count every row, give --keep sums")
    return entries.take(~summed)


class _Areas:
    """The file's areas in its own order, with `matrix[day, area]` for some of its days."""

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
        if map.population is not None:
            self.population[self.on_map] = map.population[self.number[self.on_map]]
        self.matrix = _by_day(entries, len(first))[:, self.number]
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

    def guesses(self, areas: list[int], nested: bool) -> Iterator[_Guess]:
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
        yield from self._from_order(areas, largest)
        if len(areas) <= _SEARCHED:
            for whole in largest:
                smaller = [each for each in areas if self.sizes[each] < self.sizes[whole]]
                for parts, choices in subsets(self.matrix, whole, smaller):
                    yield whole, parts, choices + math.log(len(areas))
        for twins in marked.values() if nested else ():
            if len(twins) == 2:  # a region of one district
                whole, part = sorted(twins, key=lambda each: (self.on_map[each], len(self.codes[each].rstrip("0"))))
                yield whole, [part], math.log(len(areas))

    def _from_groups(self, ranked: list[int], labels: list[str], marked: dict[int, list[int]]) -> Iterator[_Guess]:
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

    def _from_order(self, areas: list[int], wholes: list[int]) -> Iterator[_Guess]:
        """Areas that follow each other in the file."""
        running = np.concatenate([[0], np.cumsum(self.marks[areas])])
        for whole in wholes:
            ends = np.minimum(np.searchsorted(running, running + self.marks[whole]), len(areas))
            for begin in np.flatnonzero(running[ends] == running + self.marks[whole])[:3].tolist():
                if len(parts := areas[begin : ends[begin]]) > 1 and whole not in parts:
                    yield whole, parts, 2 * math.log(len(areas))

    def weigh(self, whole: int, parts: list[int], choices: float) -> float:
        """The evidence from the counts, and from what else is known of the areas."""
        name, counts, cells = self.names[whole], self.matrix[:, whole], self.matrix[:, parts]
        if words.UNKNOWN.within(name):
            return 0.0
        exact, near = evidence(counts, cells), len(parts) > 1 and is_near(counts, cells)
        if not exact and not near:
            return 0.0
        is_all = len(parts) > 2 and not choices
        people = self.population[parts].sum()
        if words.TOTAL.within(name) or words.ALL.spell(name) or words.TOTAL.spell(self.codes[whole]):
            return STRONG
        stem = self.codes[whole].rstrip("0")
        hints = [
            _REGION.within(name) and not any(_REGION.within(self.names[each]) for each in parts),
            bool(stem) and all(self.codes[each].startswith(stem) and self.codes[each] != stem for each in parts),
            not self.on_map[whole],
        ]
        # Counts that follow the population add up wherever populations happen to, so those alone prove little.
        if people and abs(self.population[whole] - people) <= 0.005 * people:
            varied = np.linalg.matrix_rank(np.nan_to_num(cells)) > 1
            hints += [True] * (2 if is_all or (exact and varied) else int(any(hints) or (exact > 0 and len(parts) > 2)))
        days = np.count_nonzero(counts)
        least = STRONG / 2 if is_all and days > (1 if exact else 3) else 0.0
        if exact:
            return max(exact - choices + STRONG / 2 * sum(hints), least)
        return max(STRONG / 2 * sum(hints) * (days > 1 and sum(hints) > 1 or days > 3), least)

    def told(self, wholes: list[int], parts: dict[int, list[int]], verb: str) -> str:
        """Such as `the counts of area "North" are sums of those of "A", "B"`."""
        first = listing(self.codes[each] for each in sorted(parts[wholes[0]]))
        named = listing((self.codes[each] for each in wholes), 10)
        if len(wholes) == 1:
            return f"the counts of area {named} {verb} sums of those of {first}"
        return f'the counts of areas {named} {verb} sums of other areas\', as "{self.codes[wholes[0]]}" of {first}'


def _by_day(entries: Entries, areas: int) -> Floats:
    dates = int(entries.date.max()) + 1
    chosen = np.linspace(dates - 1, 0, min(dates, _DAYS, _CELLS // areas + 1)).astype(int)
    place = np.full(dates, -1, dtype=np.int32)
    place[chosen] = np.arange(len(chosen))
    rows = np.flatnonzero((place >= 0)[entries.date])
    count = np.where(entries.hidden[rows], np.nan, np.nan_to_num(entries.count[rows]))
    slot = place[entries.date[rows]].astype(np.int64) * areas + entries.area[rows]
    return np.bincount(slot, count, len(chosen) * areas).astype(np.float64).reshape(-1, areas)
