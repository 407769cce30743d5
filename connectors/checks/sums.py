"""Rows that are sums of other rows of their area and day, such as all ages or both sexes.

Where a sum and its parts differ, because a part is hidden or some cases are in no part, the sum is the better count,
unless the parts are needed as strata.
"""

from collections.abc import Sequence

import numpy as np

from episcan.connectors.checks import words
from episcan.connectors.checks.categories import are_crossed, categories
from episcan.connectors.checks.entries import Entries, follows, numbered, where_flags
from episcan.connectors.checks.sum_search import Sum, SumSearch
from episcan.connectors.tables.table import Column, Table
from episcan.engine.arrays import Bools, Floats, Ints
from episcan.engine.errors import listing, plural

_VALUES = 300  # a column with more is not searched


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
            sums = list(SumSearch(entries, title, keys, overlapping=finely).sums())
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


def _resolved(entries: Entries, title: str, group: Ints, sums: Sequence[Sum]) -> Entries:
    """In each group of rows, either a sum or its parts."""
    column, is_stratum = entries.columns[title], title in entries.strata_titles
    kept = np.ones(len(entries), dtype=bool)
    dropped = preferred = False
    unsorted = 0.0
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
        for rows, loses in zip(sides, (both & better, both & ~better), strict=True):
            kept[rows[loses[group[rows]]]] = False
        preferred |= bool((both & better).any())
        dropped |= bool((both & ~better).any())
    if kept.all():
        return entries
    text = _told(entries, title, sums, kept)
    if preferred:
        text += (
            ". Where the two differ or a part is hidden, the sum is counted" if dropped else ". The sums are counted"
        )
    if unsorted and not entries.table.dialect.cumulative:
        text += f". The sums hold {plural(unsorted, 'case')} more, of no known stratum; they count without --strata"
    entries.warn(f"{text}. To count every row, give --keep sums")
    return entries.take(kept)


def _tally(entries: Entries, group: Ints, rows: Ints) -> tuple[Bools, Floats, Bools]:
    """For each group: whether it has any of these rows, their known cases, and whether one is hidden."""
    size, own = int(group.max()) + 1, group[rows]
    has, hidden = np.zeros(size, dtype=bool), np.zeros(size, dtype=bool)
    has[own] = True
    hidden[own[entries.hidden[rows]]] = True
    return has, np.bincount(own, np.nan_to_num(entries.count[rows], copy=False), size).astype(np.float64), hidden


def _told(entries: Entries, title: str, sums: Sequence[Sum], kept: Bools) -> str:
    table, labels = entries.table, entries.columns[title].values
    wholes = listing(labels[value] for each in sums for value in each.whole)
    parts = listing(labels[value] for value in sorted({value for each in sums for value in each.parts}))
    rows = plural(int((~kept).sum()), "row")
    if hidden := int(entries.hidden[~kept].sum()):
        rows += f" with {plural(hidden, 'hidden count')}"
    return (
        f'in column "{title}", the rows of {wholes} are sums of those of {parts}; left out {rows}, '
        f"first {table.line_word} {table.lines[~kept].min()}, so that no case counts twice"
    )


def _doubt(title: str, column: Column, found: Sum) -> str:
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
        sums += [text for text, ages in ranges.items() if any(words.lies_in(each, ages) for each in ranges.values())]
        sums += [text for text in labels if words.TOTAL.within(text) or words.SUBTOTAL.within(text)]
        sexes = [text for text in labels if words.SEXES.spell(text)]
        if len(sexes) > 1 and sum(words.age_range(text) is not None for text in labels) > 1:
            sums += sexes  # the same cases by age, and then by sex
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
