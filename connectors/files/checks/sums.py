"""Rows that are sums of other rows of their area and day, such as all ages or both sexes.

Arithmetic decides, and labels lower or raise the evidence that it needs. Where a sum and its parts differ, because a
part is hidden or some cases are in no part, the sum is the better count, unless the parts are needed as strata.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from episcan.connectors.files.checks import words
from episcan.connectors.files.checks.arithmetic import (
    MOST,
    STRONG,
    evidence,
    is_near,
    is_suggestive,
    rival_sets,
    subsets,
)
from episcan.connectors.files.checks.categories import are_crossed, categories
from episcan.connectors.files.checks.entries import Entries, follows, numbered, where_flags
from episcan.connectors.files.table import Column, Table
from episcan.engine.arrays import Bools, Floats, Ints
from episcan.engine.errors import listing, plural

_VALUES = 300  # a column with more is not searched
_CELLS = 1_000_000  # the most numbers in a matrix
_OVERWHELMING = 40.0  # the evidence that outweighs labels which say that groups do not overlap


@dataclass(frozen=True)
class _Sum:
    """Values of one column. Only a `sure` sum is left out."""

    whole: list[int]
    parts: list[int]
    sure: bool


def without_sums(entries: Entries) -> Entries:
    """Each case once, with a warning for what was left out and for what may still count twice."""
    if "sums" in entries.table.dialect.keep:
        return entries
    titles = [] if entries.is_line_list else list(categories(entries))
    titles.sort(key=entries.strata_titles.__contains__)
    doubts: dict[str, str] = {}
    settled: set[str] = set()
    # Rows are first compared where all their other categories agree. A table that is divided by age and then, apart,
    # by sex still has each case twice after that, which shows once the other categories are added up.
    for finely in (True, False):
        for title in titles:
            column = entries.columns.get(title)
            if column is None or len(column.values) > _VALUES:
                continue
            beside = [each for each in titles if each != title and each in entries.columns]
            beside = [each for each in beside if are_crossed(column, entries.columns[each], entries)]
            added_up = [] if finely else [each for each in beside if each not in entries.strata_titles]
            margins = any(words.names_all(text) for each in added_up for text in entries.columns[each].values)
            if not finely and (not added_up or (title in settled and not margins)):
                continue
            keys = [entries.cell, *(entries.columns[each].codes for each in beside if each not in added_up)]
            sums = list(_Search(entries, title, keys, overlapping=finely).sums())
            for each in sums:
                if not each.sure:
                    doubts.setdefault(title, _doubt(title, column, each))
            if sure := [each for each in sums if each.sure]:
                entries = _resolved(entries, title, numbered(keys), sure)
                settled.add(title)
    for doubt in doubts.values():
        entries.warn(doubt)
    unsettled = {title: column for title, column in entries.columns.items() if title not in {*settled, *doubts}}
    for title, column in unsettled.items():
        if len(column.values) <= _VALUES:
            _note_labels(entries, title, column)
    return entries


class _Search:
    """The sums in one column, from a sample of the groups of rows that differ in it alone.

    With `overlapping`, a total's parts may hold each case more than once.
    """

    def __init__(self, entries: Entries, title: str, keys: Sequence[Ints], overlapping: bool) -> None:
        column, rows = entries.columns[title], entries.sample
        group = np.unique(numbered([key[rows] for key in keys]), return_inverse=True)[1]
        width = len(column.values)
        step = int(group.max()) * width // _CELLS + 1
        rows, group = rows[group % step == 0], group[group % step == 0] // step
        codes = column.codes[rows]
        self.matrix = entries.tabulate(rows, group, codes, width)
        self.present = np.zeros(self.matrix.shape, dtype=bool)
        self.present[group, codes] = True
        self.area = np.zeros(len(self.matrix), dtype=np.int64)
        self.area[group] = entries.area[rows]
        if entries.table.dialect.cumulative:  # totals that agree once go on agreeing
            fresh = np.unique(np.column_stack([self.area, np.nan_to_num(self.matrix)]), axis=0, return_index=True)[1]
            self.matrix, self.present, self.area = self.matrix[fresh], self.present[fresh], self.area[fresh]
        self.labels = list(column.values)
        self.ages = [words.age_range(text) for text in self.labels]
        self.of_people = words.AGE.within(title) or words.SEX.within(title)
        self.overlapping = overlapping

    def sums(self) -> Iterator[_Sum]:
        """Smaller sums first, each in terms of values that are no sums themselves."""
        sizes = np.nansum(self.matrix, axis=0)
        claims = [words.names_all(text) for text in self.labels]
        inside = [len(self._inside(value)) for value in range(len(sizes))]
        plain: list[int] = []
        for value in sorted(range(len(sizes)), key=lambda value: (claims[value], inside[value], sizes[value])):
            parts = plain if claims[value] else [each for each in self._inside(value) if each in plain]
            found = self._by_label(value, list(parts)) if parts else None
            if found is None and sizes[value] > 0:
                found = self._by_arithmetic(value, [each for each in plain if sizes[each] > 0])
            if found:
                yield found
            if not found or not found.sure:
                plain.append(value)
        if rivals := rival_sets(self.matrix, [each for each in plain if sizes[each] > 0]):
            sexes = [all(words.SEXES.spell(self.labels[each]) for each in side) for side in rivals]
            if not self._are_apart([*rivals[0], *rivals[1]]):
                yield _Sum(*rivals, sure=sexes[0] != sexes[1])

    def _inside(self, value: int) -> list[int]:
        """The ages that lie within this one's range."""
        if not (outer := self.ages[value]):
            return []
        years = [ages or ((int(text),) * 2 if text.isdecimal() else None) for ages, text in zip(self.ages, self.labels)]  # noqa: B905
        return [
            i for i, ages in enumerate(years) if ages and ages != outer and outer[0] <= ages[0] <= ages[1] <= outer[1]
        ]

    def _are_apart(self, values: list[int]) -> bool:
        """Whether the labels say that no case is in two of these."""
        named = [each for each in values if not words.UNKNOWN.within(self.labels[each])]
        if any(all(kind.spell(self.labels[each]) for each in named) for kind in (words.SEXES, words.STAGES)):
            return True
        ranges = sorted(ages for each in named if (ages := self.ages[each]))
        return len(ranges) == len(named) and all(one[1] <= other[0] for one, other in pairwise(ranges))

    def _by_label(self, value: int, parts: list[int]) -> _Sum | None:
        """A label that claims these parts is believed unless the counts say otherwise."""
        both = self.present[:, value] & self.present[:, parts].any(axis=1) & ~np.isnan(self.matrix[:, value])
        whole, cells = self.matrix[both, value], self.matrix[np.ix_(both, parts)]
        known, label = np.nansum(cells, axis=1), self.labels[value]
        if not whole.any():
            return None
        plainly = words.TOTAL.within(label) or self.of_people or bool(self.ages[value])
        if (whole >= MOST * known).mean() >= MOST:
            if plainly or (len(parts) > 1 and is_near(whole, cells)) or (whole == known).all():
                return _Sum([value], parts, sure=True)
        elif self.overlapping and len(parts) > 2 and (whole >= np.nan_to_num(cells).max(axis=1)).all():
            times = known.sum() / whole.sum()
            if words.TOTAL.within(label) or (times > 1.5 and abs(times - round(times)) < 0.2):
                return _Sum([value], parts, sure=True)
        return None

    def _by_arithmetic(self, value: int, among: list[int]) -> _Sum | None:
        if len(among) < 2:
            return None
        has_parts = self.present[:, among].any(axis=1)
        cells = np.isin(self.area, np.intersect1d(self.area[self.present[:, value]], self.area[has_parts]))
        matrix, doubt = self.matrix if cells.all() else self.matrix[cells], None
        whole, label = matrix[:, value], self.labels[value]
        hinted = words.names_all(label) or words.SUBTOTAL.within(label)
        for parts, choices in subsets(matrix, value, among):
            found = evidence(whole, matrix[:, parts])
            net = found - choices - math.log(len(self.labels))
            if self._are_apart([value, *parts]) and net < _OVERWHELMING:
                continue
            if net >= STRONG or (found and hinted):
                return _Sum([value], parts, sure=True)
            if net >= 0.75 * STRONG or (len(parts) == len(among) and is_suggestive(whole, matrix[:, parts])):
                doubt = doubt or _Sum([value], parts, sure=False)
        return doubt


def _resolved(entries: Entries, title: str, group: Ints, sums: Sequence[_Sum]) -> Entries:
    """In each group of rows, either a sum or its parts."""
    column, is_stratum = entries.columns[title], title in entries.strata_titles
    kept = np.ones(len(entries), dtype=bool)
    dropped, preferred, unsorted = [], [], 0.0
    for number, each in enumerate(sums):
        nested = [value for lower in sums[:number] if {*lower.parts} <= {*each.parts} for value in lower.whole]
        role = np.zeros(len(column.values), dtype=np.int8)
        role[[*each.parts, *nested]], role[each.whole] = 1, 2
        roles = role[column.codes] * kept
        sides = [np.flatnonzero(roles == side) for side in (1, 2)]
        (has_parts, parts, hidden_part), (has_whole, whole, hidden_whole) = (
            _tally(entries, group, rows) for rows in sides
        )
        better = (whole != parts) | hidden_part | entries.table.dialect.cumulative
        better &= ~hidden_whole | (hidden_part & (whole >= parts))
        both = has_parts & has_whole
        if is_stratum:
            unsorted += np.maximum(whole - parts, 0)[both & better].sum()
            better[:] = False
        for rows, loses, told in zip(sides, (both & better, both & ~better), (preferred, dropped), strict=True):
            kept[rows[loses[group[rows]]]] = False
            told += each.whole if loses.any() else []
    _tell(entries, title, sums, kept, dropped, preferred, unsorted)
    return entries.take(kept)


def _tally(entries: Entries, group: Ints, rows: Ints) -> tuple[Bools, Floats, Bools]:
    """For each group: whether it has any of these rows, their known cases, and whether one is hidden."""
    size, own = int(group.max()) + 1, group[rows]
    has, hidden = np.zeros(size, dtype=bool), np.zeros(size, dtype=bool)
    has[own] = True
    hidden[own[entries.hidden[rows]]] = True
    return has, np.bincount(own, np.nan_to_num(entries.count[rows], copy=False), size).astype(np.float64), hidden


def _tell(
    entries: Entries,
    title: str,
    sums: Sequence[_Sum],
    kept: Bools,
    dropped: list[int],
    preferred: list[int],
    unsorted: float,
) -> None:
    if kept.all():
        return
    labels = entries.columns[title].values
    wholes = listing(labels[value] for each in sums for value in each.whole)
    parts = listing(dict.fromkeys(labels[value] for each in sums for value in each.parts))
    text = f'in column "{title}", the rows of {wholes} are sums of those of {parts}; left out '
    text += (
        f"{plural(int((~kept).sum()), 'row')}, from {entries.table.line_word} {entries.table.lines[kept.argmin()]}, "
    )
    text += "so that no case counts twice"
    if preferred:
        text += (
            ". Where the two differ or a part is hidden, the sum is counted" if dropped else ". The sums are counted"
        )
    if hidden := int(entries.hidden[~kept].sum()):
        text += f"; {plural(hidden, 'hidden count')} went with those rows"
    if unsorted and not entries.table.dialect.cumulative:
        text += f". The sums hold {plural(unsorted, 'case')} more, in no known stratum, which count without --strata {title}"
    entries.warn(f"{text}. To count every row, give --keep sums")


def _doubt(title: str, column: Column, found: _Sum) -> str:
    wholes = [column.values[value] for value in found.whole]
    return (
        f'in column "{title}", the rows of {listing(wholes)} may be sums of those of '
        f"{listing(column.values[value] for value in found.parts)}, and then count twice; if so, leave them out with "
        f"{where_flags(title, '!=', wholes)}, and if not, give --keep sums"
    )


def _note_labels(entries: Entries, title: str, column: Column) -> None:
    """Labels that claim a sum which the counts do not bear out, or cannot, as in a line list."""
    labels = list(column.values)
    sums = [text for text in labels if _is_plain_total(text)]
    if not entries.is_line_list and not follows(column.codes, entries.cell):
        ranges = {text: ages for text in labels if words.AGE.within(title) and (ages := words.age_range(text))}
        sums += [
            text
            for text, ages in ranges.items()
            if any(ages[0] <= low and high <= ages[1] and (low, high) != ages for low, high in ranges.values())
        ]
        sums += [text for text in labels if words.TOTAL.within(text) or words.SUBTOTAL.within(text)]
    if (sums := list(dict.fromkeys(sums))) and len(sums) < len(labels):
        entries.warn(f"{_may_sum(title, sums[0])}, so leave them out with {where_flags(title, '!=', sums[:8])}")


def note_totals(table: Table, strata: Sequence[str]) -> None:
    """Warn of rows of a census that seem to sum others, such as sex `Total` beside `F` and `M`."""
    for name, cells in {**table.unread, **{name: table.columns[name].values for name in strata}}.items():
        sums = sorted(filter(_is_plain_total, set(cells)))
        if sums and len(set(cells)) > len(sums):
            table.warn(f"{table.name}: {_may_sum(name, sums[0])}")


def _is_plain_total(text: str) -> bool:
    bare = words.folded(text).removeprefix("grand ")
    return words.TOTAL.spell(bare) or words.SUBTOTAL.spell(bare) or bare in ("all", "all ages", "both")


def _may_sum(title: str, label: str) -> str:
    return f'column "{title}" has "{label}" rows; if they sum others, those count twice'
