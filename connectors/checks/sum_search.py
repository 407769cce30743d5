"""Which values of one column are sums of others. Arithmetic decides, and labels change the evidence that it needs."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from episcan.connectors.checks import words
from episcan.connectors.checks.arithmetic import (
    MOST,
    STRONG,
    evidence,
    is_near,
    is_suggestive,
    rival_sets,
    subsets,
)
from episcan.connectors.checks.entries import Entries, numbered
from episcan.engine.arrays import Ints

_CELLS = 1_000_000  # the most numbers in a matrix
_OVERWHELMING = 40.0  # the evidence that outweighs labels which say that groups do not overlap


@dataclass(frozen=True)
class Sum:
    """Values of one column. Only a `sure` sum is left out."""

    whole: list[int]
    parts: list[int]
    sure: bool


class SumSearch:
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
        self.stated = np.zeros((width, self.area.max() + 1), dtype=bool)  # [value, area]
        self.stated[codes, entries.area[rows]] = True
        if entries.table.dialect.cumulative:  # totals that agree once go on agreeing
            fresh = np.unique(np.column_stack([self.area, np.nan_to_num(self.matrix)]), axis=0, return_index=True)[1]
            self.matrix, self.present, self.area = self.matrix[fresh], self.present[fresh], self.area[fresh]
        self.labels = list(column.values)
        self.ages = [words.age_range(text) for text in self.labels]
        self.of_people = words.AGE.within(title) or words.SEX.within(title)
        self.of_people |= sum(map(words.SEXES.spell, self.labels)) > 1
        self.of_diseases = words.DISEASE.within(title)
        self.overlapping = overlapping

    def sums(self) -> Iterator[Sum]:
        """Smaller sums first, each in terms of values that are no sums themselves."""
        sizes = np.nansum(self.matrix, axis=0)
        claims = [self._claims_all(value) for value in range(len(sizes))]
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
                yield Sum(*rivals, sure=sexes[0] != sexes[1])

    def _claims_all(self, value: int) -> bool:
        """A label such as `T` or `B` is a sum among sexes, and a type among viruses."""
        label = self.labels[value]
        among_sexes = sum(map(words.SEXES.spell, self.labels)) > 1
        if not words.names_all(label) or (len(label) == 1 and words.ALL_IN_SHORT.spell(label) and not among_sexes):
            return False
        cells = np.nan_to_num(self.matrix[self.present[:, value] & ~np.isnan(self.matrix[:, value])])
        return not len(cells) or bool((cells[:, value] >= cells.max(axis=1)).mean() >= 0.5)

    def _inside(self, value: int) -> list[int]:
        """The ages that lie within this one's range."""
        if not (outer := self.ages[value]):
            return []
        by_year = sum(text.isdecimal() for text in self.labels) > 2  # a lone 99 is a code
        single = [(float(text), float(text)) if by_year and text.isdecimal() else None for text in self.labels]
        years = [ages or one for ages, one in zip(self.ages, single, strict=True)]
        return [inner for inner, ages in enumerate(years) if ages and words.lies_in(ages, outer)]

    def _are_apart(self, values: list[int]) -> bool:
        """Whether the labels say that no case is in two of these."""
        named = [each for each in values if not words.UNKNOWN.within(self.labels[each])]
        if any(all(kind.spell(self.labels[each]) for each in named) for kind in (words.SEXES, words.STAGES)):
            return True
        ranges = sorted(ages for each in named if (ages := self.ages[each]))
        return len(ranges) == len(named) and all(one[1] <= other[0] for one, other in pairwise(ranges))

    def _by_label(self, value: int, parts: list[int]) -> Sum | None:
        """A label that claims these parts is believed unless the counts say otherwise."""
        both = self.present[:, value] & self.present[:, parts].any(axis=1) & ~np.isnan(self.matrix[:, value])
        whole, cells = self.matrix[both, value], self.matrix[both][:, parts]
        known, label = np.nansum(cells, axis=1), self.labels[value]
        if not whole.any():
            return None
        is_total = words.TOTAL.spell(words.folded(label).removeprefix("grand "))  # and not the like of "Total tests"
        plainly = is_total or self.ages[value] or (label.lower() == "all" and not self.of_diseases)
        plainly = plainly or (self.of_people and not words.ALL_IN_SHORT.spell(label))
        if (whole >= MOST * known).mean() >= MOST:
            if plainly or (len(parts) > 1 and is_near(whole, cells)) or (whole == known).all():
                return Sum([value], parts, sure=True)
        elif self.overlapping and len(parts) > 2 and (whole >= np.nan_to_num(cells).max(axis=1)).all():
            times = known.sum() / whole.sum()
            if is_total or (times > 1.5 and abs(times - round(times)) < 0.2):
                return Sum([value], parts, sure=True)
        return None

    def _by_arithmetic(self, value: int, among: list[int]) -> Sum | None:
        if len(among) < 2:
            return None
        cells = (self.stated[value] & self.stated[among].any(axis=0))[self.area]
        matrix, doubt = self.matrix if cells.all() else self.matrix[cells], None
        whole, label = matrix[:, value], self.labels[value]
        hinted = self._claims_all(value) or words.SUBTOTAL.within(label)
        for parts, choices in subsets(matrix, value, among):
            found = evidence(whole, matrix[:, parts])
            net = found - choices - math.log(len(self.labels))
            if self._are_apart([value, *parts]) and net < _OVERWHELMING:
                continue
            if net >= STRONG or (found and hinted):
                return Sum([value], parts, sure=True)
            if net >= 0.75 * STRONG or (len(parts) == len(among) and is_suggestive(whole, matrix[:, parts])):
                doubt = doubt or Sum([value], parts, sure=False)
        return doubt
