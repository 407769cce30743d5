"""Counts that a publisher withheld, and wrote as `<5`, `*` or `-99`. They are unknown: not zero, and no correction."""

import re
from dataclasses import replace

import numpy as np

from episcan.connectors.checks.categories import categories
from episcan.connectors.checks.entries import Entries, numbered
from episcan.connectors.tables.dialect import SKIP
from episcan.connectors.tables.table import Column, Table
from episcan.connectors.values.numbers import to_number
from episcan.engine.arrays import Bools
from episcan.engine.errors import InputError, first_few, plural

_NO_ROW = ("", "-", ".")  # how a wide table leaves a row out
_BOUNDED = re.compile(
    r"""(?ix) [(\[]? (?:
        (?: [<>≤≥⩽]=? | =< | &lt; | l[te] | (?:less|fewer)\ than | under | below | up\ to | menos\ de
            | menor\ (?:que|de|a) | moins\ de | weniger\ als | unter | meno\ di | minder\ dan ) \ ? [0-9]+
        | (?: [0-9]+ \ ? [<≤] \ ? )? [a-z]* \ ? [<≤]=? \ ? [0-9]+ (?: \ [a-z]+ )?
        | [0-9]+ \ ? (?: [-–—~] | \.\. | to | a | à | bis | tot ) \ ? <? [0-9]+
        | [0-9]+ \ (?: or\ (?:less|fewer) | o\ menos | ou\ menos | ou\ moins | oder\ weniger )
    ) [)\]]? \ ? \**"""
)
_CODE = re.compile(r"-(9+[789]|88+|77+|666+|555+|([1-4])\2{3,})")
_HIGH_CODE = re.compile(r"9{2,}[789]|8888+|7777+")
_OFTEN = 3  # rows


def worded(table: Table, off_map: Bools) -> tuple[Table, Bools]:
    """The table with a blank for each count that is hidden in words or by the user's codes, and those rows.

    In an area that is going to be skipped, whatever is no number is hidden too.
    """
    column, dialect = table.columns["count"], table.dialect
    absent = _NO_ROW if table.was_wide else ("",) if dialect.cumulative else ()
    codes = {*dialect.hidden_codes, *(to_number(code, ".") for code in dialect.hidden_codes)}

    def hides(text: str) -> bool:
        if codes and (text in codes or to_number(text, ".") in codes):
            return True
        return (
            not text.isdigit() and text not in absent and (not re.search(r"\d", text) or bool(_BOUNDED.fullmatch(text)))
        )

    hidden: Bools = column.spread([hides(text) for text in column.values], bool)
    if dialect.skip_unknown and off_map.any():
        faulty = [
            text not in absent and all(np.isnan(to_number(text, mark)) for mark in ".,") for text in column.values
        ]
        hidden |= off_map & column.spread(faulty, bool)
    if not hidden.any():
        return table, hidden
    blanked = Column([*column.values, ""], np.where(hidden, len(column.values), column.codes))
    blanked = blanked.take(np.ones(len(column), dtype=bool))  # which drops the words from its values
    return replace(table, columns={**table.columns, "count": blanked}), hidden


def with_codes(entries: Entries) -> Entries:
    """With the numbers hidden that can only be codes, and a warning for those that may be."""
    if entries.is_line_list or entries.table.dialect.hidden_codes:
        return entries
    _note_high_code(entries)
    values, times = np.unique(entries.count[entries.count < 0], return_counts=True)
    negatives = dict(zip(values.tolist(), times.tolist(), strict=True))
    codes = [value for value in negatives if _stands_out(value, negatives)]
    rest = [value for value in negatives if value not in codes]
    if len(rest) == 1 and _is_lone_code(entries, rest[0], negatives[rest[0]]):
        codes += rest
    if not codes:
        return entries
    coded = np.isin(entries.count, codes)
    return replace(entries, count=np.where(coded, np.nan, entries.count), hidden=entries.hidden | coded)


def _stands_out(value: float, negatives: dict[float, int]) -> bool:
    """A code such as -99, unless the file has corrections of that size, and about as often."""
    if not _CODE.fullmatch(f"{value:.15g}"):
        return False
    plain = {each: times for each, times in negatives.items() if not _CODE.fullmatch(f"{each:.15g}")}
    alike = [times for each, times in plain.items() if 4 * value <= each <= value / 4]
    if len(alike) < 2 and len(plain) < 20:
        return True
    near = [times for each, times in plain.items() if 1.2 * value <= each <= value / 1.2]
    return negatives[value] >= _OFTEN + 2 * max(near, default=0)


def _is_lone_code(entries: Entries, value: float, times: int) -> bool:
    """Whether a file's only negative number, such as -1 or -9, takes back cases that were never there."""
    count, rows = entries.count, entries.count == value
    if entries.table.dialect.cumulative:
        return times >= _OFTEN and count[count > 0].min(initial=np.inf) > 2 and bool((count > 0).any())
    if times >= (count >= 0).sum() or "id" in entries.table:  # a file of corrections
        return False
    series = numbered([entries.area, *(column.codes for column in categories(entries).values())])
    overdrawn = (np.bincount(series, np.nan_to_num(count)) < 0)[series[rows]].mean() > 0.5
    cell = numbered([series, entries.date])
    if (np.bincount(cell)[cell[rows]] > 1).mean() >= 0.5:  # each stands beside the row that it corrects
        return False
    gap = not ((count == 1) | (count == 2)).any()  # small counts are the ones that get hidden
    if (value == -9 and (overdrawn or times > 1)) or (times >= _OFTEN and overdrawn) or (times >= 10 and gap):
        return True
    if times >= _OFTEN and (gap or value <= -5):
        entries.table.warn(
            f"{entries.table.where(int(rows.argmax()))}: {value:g} is the only negative count, in "
            f"{plural(times, 'row')}, and is taken for a correction; {_either_way(value)}"
        )
    return False


def _note_high_code(entries: Entries) -> None:
    top = np.fmax.reduce(entries.count)
    if _HIGH_CODE.fullmatch(f"{top:.15g}") and top > 10 * entries.count[entries.count < top].max(initial=0) > 0:
        entries.table.warn(
            f"{entries.table.where(int((entries.count == top).argmax()))}: count {top:.15g} is far above all others; "
            + _either_way(top)
        )


def _either_way(value: float) -> str:
    hides = f"--hidden-codes={value:.15g} --hidden {SKIP}"
    return f"if it stands for a hidden count, give {hides}, and if not, --hidden-codes none"


def settled(entries: Entries, fractional: bool) -> Entries:
    """Do as the user says with the hidden counts, or stop. Those that stay `hidden` are to be left out."""
    table, choice = entries.table, entries.table.dialect.hidden
    hidden = entries.hidden & ~entries.off_map
    if not hidden.any():
        return entries
    column = table.columns["count"].take(hidden)
    times = np.bincount(column.codes)
    shown = [f'"{text[:40]}"' if text else "a blank" for text in column.values]
    each = [f"{shown[code]} in {plural(int(times[code]), 'cell')}" for code in np.argsort(-times, kind="stable")]
    found = f"{plural(len(column), 'hidden count')} ({first_few(each, 6)})"
    if choice is None:
        raise _stop(entries, hidden, found)
    if choice == SKIP:
        entries.warn(f"left out {found}; they are unknown, so totals and clusters there may be too small")
        return entries
    if not fractional and not float(choice).is_integer():
        raise InputError(f"--hidden {choice} is not a whole number of cases; give one, or --hidden {SKIP}")
    entries.warn(f"took {found} to be {plural(float(choice), 'case')} each")
    return replace(entries, count=np.where(hidden, float(choice), entries.count), hidden=entries.hidden & ~hidden)


def _stop(entries: Entries, hidden: Bools, found: str) -> InputError:
    table = entries.table
    row = int(np.flatnonzero(hidden)[table.lines[hidden].argmin()])
    text = table.columns["count"][row]
    is_code = not np.isnan(to_number(text, "."))
    said = f'count "{text[:60]}" {"looks like a code" if is_code else "is not a number"}' if text else "count is blank"
    advice = f"Leave them out as unknown with --hidden {SKIP}, or give each a value, as with --hidden 2"
    if is_code and not table.dialect.hidden_codes:
        advice += f". If {text} is a real correction, give --hidden-codes none"
    return table.error(row, f"{said}; the file has {found}. {advice}")
