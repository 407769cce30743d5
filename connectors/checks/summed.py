"""The columns whose values are added together, and a warning for those that hardly should be."""

from itertools import pairwise

import numpy as np

from episcan.connectors.checks import words
from episcan.connectors.checks.arithmetic import MOST, STRONG, evidence
from episcan.connectors.checks.categories import MANY, are_crossed, by_size, categories
from episcan.connectors.checks.entries import Entries, follows, numbered, where_flags
from episcan.connectors.tables.table import Column
from episcan.engine.errors import first_few, plural

_LEVELS = "levels or versions"
_SWAMPS = 10  # times the cases of the next value
_KINDS = 12  # values, beyond which a column that nothing else marks is taken for a grouping


def summed_over(entries: Entries) -> tuple[str, ...]:
    """The columns' names, in the file's order. Strata and sources are kept apart, and so are not among them."""
    every = categories(entries)
    named = []
    for title, column in entries.columns.items():
        if title in entries.strata_titles:
            continue
        if title not in every:
            if len(column.values) > MANY and words.DISEASE.within(title):  # such as the codes of diagnoses
                named.append(title)
                entries.warn(
                    f'column "{title}" has {len(column.values):,} values, which were all added together; '
                    f"to analyse one, give {where_flags(title, '=', [column[0]])}"
                )
            continue
        if _is_a_note(entries, title, column):
            continue
        if title != entries.table.titles.get("source"):
            named.append(title)
        beside = [each for each in every.values() if each is not column]
        if doubt := _doubt(entries, title, column, beside):
            entries.warn(doubt)
    return tuple(named)


def _is_a_note(entries: Entries, title: str, column: Column) -> bool:
    """An id, a name or a time of day tells one row from the next, and groups nothing."""
    if any(each.within(title) for each in (words.AGE, words.SEX, words.DISEASE, words.STATUS, words.MEASURE)):
        return False
    is_id = words.ID.within(title) and len(column.values) > len(column) / 2
    return is_id or len(column.values) > max(0.8 * len(column), 4)


def _doubt(entries: Entries, title: str, column: Column, beside: list[Column]) -> str | None:
    labels = [text for text in column.values if text and not words.UNKNOWN.within(text)]
    if len({text.casefold() for text in labels}) < 2 or _is_of_people(title, labels):
        return None
    kind = _kind(title, labels, entries.is_line_list)
    is_source = title == entries.table.titles.get("source")
    if entries.is_line_list or is_source:
        twice = False
    else:
        twice = kind in (None, _LEVELS) and (_has_twins(entries, column, beside) or _has_equal_sums(entries, column))
    plain = entries.is_line_list or is_source or words.GROUPING.within(title) or len(labels) > _KINDS
    if not kind and not twice and plain:
        return None
    sizes = by_size(entries, column)
    named = [each for each in sizes if each[0] in labels]
    if not kind and not twice:
        if named[0][1] < _SWAMPS * max(named[1][1], 5) or follows(column.codes, entries.cell):
            return None
        if not _is_in_every_cell(entries, column):
            return None
        kind = "things of very different size"
    values = first_few([f'"{text[:40]}" ({plural(cases, "case")})' for text, cases in sizes], 6)
    if twice or kind == _LEVELS:
        return None if follows(column.codes, entries.cell) else _stated_twice(entries, title, values)
    unwanted = (words.NO_CASE, words.MEASURES, words.TOTAL)
    wanted = min((text for text, _ in named), key=lambda text: any(each.within(text) for each in unwanted))
    return (
        f'column "{title}" has {len(sizes):,} values, which look like {kind} and were added together: {values}. '
        f'Choose one, as with {where_flags(title, "=", [wanted])}, or analyse each with --stream-column "{title}"'
    )


def _is_of_people(title: str, labels: list[str]) -> bool:
    if (
        words.AGE.within(title)
        or words.SEX.within(title)
        or all(map(words.SEXES.spell, labels))
        or all(map(words.STAGES.spell, labels))
    ):
        return True
    return sum(words.age_range(text) is not None for text in labels) > len(labels) / 2


def _kind(title: str, labels: list[str], is_line_list: bool) -> str | None:
    """What the column seems to hold. In a line list, an outcome or a status only describes a case."""
    if words.GROUPING.within(title) and not any(map(words.DISEASES.within, labels)):
        return None
    if words.DISEASE.within(title):
        return "diseases"
    if is_line_list and words.NOTES.within(title):
        return None
    diseases = [text for text in labels if words.DISEASES.within(text)]
    measures = any(map(words.MEASURES.within, labels)) and not is_line_list
    if not measures and (len(diseases) > 1 or (diseases and len(labels) <= 3)):
        return "diseases"
    is_status = words.STATUS.within(title) or any(map(words.STATUSES.within, labels))
    if is_status and (not is_line_list or any(map(words.NO_CASE.within, labels))):
        return "statuses of a case"
    if is_line_list:
        return None
    if words.MEASURE.within(title) or measures or any(map(words.NO_CASE.within, labels)):
        return "different measures"
    return _LEVELS if words.LEVEL.within(title) else None


def _has_twins(entries: Entries, column: Column, beside: list[Column]) -> bool:
    """Whether rows that differ in this column alone nearly always have the same count, and not for being small."""
    rows = entries.sample
    key = numbered([entries.cell[rows], *(each.codes[rows] for each in beside if are_crossed(column, each, entries))])
    order = rows[np.argsort(key, kind="stable")]
    count = entries.count[order]
    pairs = (np.diff(np.sort(key)) == 0) & (np.diff(column.codes[order]) != 0) & (count[1:] + count[:-1] > 0)
    equal = pairs & (count[1:] == count[:-1])
    return bool(
        equal.sum() >= max(MOST * pairs.sum(), 2)
        and (count[1:][equal] > 1).mean() >= 0.25
        and count[1:][equal].sum() >= 6
        and np.nanmin(count) < np.nanmax(count)
    )


def _has_equal_sums(entries: Entries, column: Column) -> bool:
    """Whether two values have the same cases in each area, on other dates: by day and by week, or onset and report."""
    if len(column.values) > _KINDS:
        return False
    sums = entries.tabulate(np.arange(len(entries)), entries.area, column.codes, len(column.values))
    ranked = np.argsort(np.nansum(sums, axis=0)).tolist()
    return any(evidence(sums[:, one], sums[:, [other]]) >= STRONG for one, other in pairwise(ranked))


def _is_in_every_cell(entries: Entries, column: Column) -> bool:
    """Whether the commonest value is the largest nearly everywhere, which a few large counts would not make it."""
    rows = entries.sample
    cell = np.unique(entries.cell[rows], return_inverse=True)[1]
    count, codes = np.nan_to_num(entries.count[rows]), column.codes[rows]
    top = codes == np.bincount(codes, count).argmax()
    return bool((np.bincount(cell, count * top) >= np.bincount(cell, count * ~top)).mean() >= MOST)


def _stated_twice(entries: Entries, title: str, values: str) -> str:
    column, table = entries.columns[title], entries.table
    one = np.zeros(int(entries.cell.max()) + 1, dtype=column.codes.dtype)
    one[entries.cell] = column.codes
    row = int((one[entries.cell] != column.codes).argmax())
    # Among equals, the latest version.
    commonest = where_flags(title, "=", [max(zip(np.bincount(column.codes), column.values, strict=True))[1]])
    return (
        f'for one date, rows of area "{entries.area_text(row)}" differ only in column "{title}", as on '
        f"{table.line_word} {table.lines[row]}, and were added together: {values}. "
        f"If they hold the same cases, choose one value, as with {commonest}"
    )
