"""Telling a table's categories, such as age or disease, from its other numbers and notes."""

import re

import numpy as np

from episcan.connectors.checks import words
from episcan.connectors.checks.entries import Entries, follows, numbered
from episcan.connectors.tables.headers import describes_area
from episcan.connectors.tables.table import Column
from episcan.connectors.values.numbers import mostly_numbers

MANY = 2_000
"""Values, beyond which a column's texts are not all looked at."""

_CODES = 130  # the most numbers that stand for groups: single years of age
_LISTS = (words.AGE, words.SEX, words.GROUPING, words.DISEASE, words.MEASURE, words.STATUS, words.LEVEL)


def categories(entries: Entries) -> dict[str, Column]:
    """The columns that put rows in groups, in the file's order. One that describes the area or the date is none."""
    found, numeric = {}, {}
    for title, column in entries.columns.items():
        named = any(each.within(title) for each in _LISTS) and not words.MEASURES.within(title)
        if title in entries.strata_titles or (words.DISEASE.within(title) and len(column.values) <= MANY):
            found[title] = column
        elif len(column.values) > MANY or follows(column.codes, entries.area) or follows(column.codes, entries.day):
            continue
        elif named or not mostly_numbers(column.values):
            found[title] = column
        elif _could_be_codes(title, column):
            numeric[title] = column
    rows = entries.sample
    key = numbered([entries.cell[rows], *(column.codes[rows] for column in found.values())])
    for title, column in sorted(numeric.items(), key=lambda item: len(item[1].values)):
        if not follows(column.codes[rows], key):  # it tells rows apart that nothing else does
            found[title] = column
            key = numbered([key, column.codes[rows]])
    return {title: column for title, column in entries.columns.items() if title in found}


def _could_be_codes(title: str, column: Column) -> bool:
    if len(column.values) > _CODES or words.MEASURES.within(title) or describes_area(title):
        return False
    return not any(re.search(r"\d[.,]\d*[1-9]", text) for text in column.values)


def are_crossed(one: Column, other: Column, entries: Entries) -> bool:
    """Whether neither column settles the other, as a code settles its label."""
    first, second = one.codes[entries.sample], other.codes[entries.sample]
    return not follows(first, second) and not follows(second, first)


def by_size(entries: Entries, column: Column) -> list[tuple[str, float]]:
    """Each value with its cases, most first."""
    cases = np.bincount(column.codes, np.nan_to_num(entries.count), len(column.values))
    return [(column.values[code], float(cases[code])) for code in np.argsort(-cases, kind="stable").tolist()]
