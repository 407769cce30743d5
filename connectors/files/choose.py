"""Choosing a table's rows by the values in its columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property

import numpy as np

from episcan.connectors.tables.headers import HEAD_ROWS, column_key
from episcan.connectors.tables.table import Column, Table
from episcan.connectors.values.areas import tidy
from episcan.connectors.values.calendar_words import unit_named
from episcan.connectors.values.choices import MANY, Spellings, value_key
from episcan.connectors.values.dates import as_week, is_pair, order_shown, week_shown
from episcan.engine.arrays import Bools, Ints
from episcan.engine.errors import InputError, listing, suggestion

MAX_STREAMS = 500
_LISTED = 12
_SEARCHED = 2000  # of a column's commonest values, for a suggestion


class NoRowsChosen(InputError):
    """The conditions are sound, but no row meets them, as when a rare disease is absent from an export."""


@dataclass(frozen=True, eq=False)
class Condition:
    """One `column=value` or `column!=value`, on the table of a `file`."""

    text: str
    file: str
    title: str
    column: Column
    negated: bool
    value: str

    @cached_property
    def codes(self) -> list[int]:
        """The column's for the value."""
        try:
            return Spellings(self.column.values).find(self.value)
        except InputError as error:
            raise InputError(f'{self.file}: in column "{self.title}", {error} in --where') from None


def chosen(table: Table, where: Sequence[str] | None = None, *, strict: bool = True) -> Table:
    """The rows that meet the conditions, which are the dialect's unless given. Two values for one column mean either.

    Args:
        strict: A value that no row has is an error. Leave it off for conditions that serve one export after another.

    Raises:
        NoRowsChosen: No row is left.
    """
    where = table.dialect.where if where is None else tuple(where)
    if not where:
        return table
    every = conditions(table, where)
    kept, absent = meeting(table, every), [each for each in every if not each.codes]
    if not kept.any():
        if needed := [each for each in absent if not each.negated]:
            raise NoRowsChosen(_absence(table, needed[0]))
        raise NoRowsChosen(
            f"{table.name}: no row is left by --where {listing(where)}; a row must meet the conditions on every column"
        )
    if strict and absent:
        raise InputError(f"{_absence(table, absent[0])} Correct that --where, or leave it out")
    return _part(with_date_order(table), np.flatnonzero(kept), where)


def split(table: Table, name: str) -> dict[str, Table]:
    """For each value of a column, in order, the table that `chosen` gives for it. Blank cells are the value `""`."""
    title, column = _named(table, name, "--stream-column")
    if len(column.values) > 10 * MAX_STREAMS or len(values := _values(column)) > MAX_STREAMS:
        raise InputError(
            f'{table.name}: column "{title}" has {len(column.values):,} values, and the most streams is {MAX_STREAMS}; '
            "give --stream-column the column of the disease, or choose fewer rows with --where"
        )
    group = np.zeros(len(column.values), dtype=np.int16)
    for number, codes in enumerate(values.values()):
        group[codes] = number
    group = group[column.codes]
    rows = np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])
    others = [text for text in table.dialect.where if _parsed(table, text).title != title]
    table = with_date_order(table)
    return {value: _part(table, own, (*others, f"{title}={value}")) for value, own in zip(values, rows, strict=True)}


def values_named(table: Table, where: Sequence[str], name: str) -> set[str]:
    """Those keys of `split` that some conditions ask for."""
    title, column = _named(table, name, "--stream-column")
    named = {
        code for each in conditions(table, where) if each.title == title and not each.negated for code in each.codes
    }
    return {value for value, codes in _values(column).items() if named.intersection(codes)}


def conditions(table: Table, where: Sequence[str]) -> list[Condition]:
    """Each condition, matched to the table."""
    return [_parsed(table, text) for text in where]


def meeting(table: Table, conditions: Sequence[Condition]) -> Bools:
    """The rows that have one of the values asked for in each column, and none of those refused."""
    kept = np.ones(len(table), dtype=bool)
    for title, column in {each.title: each.column for each in conditions}.items():
        own = [each for each in conditions if each.title == title]
        passes = np.full(len(column.values), all(each.negated for each in own))
        for each in sorted(own, key=lambda each: each.negated):
            passes[list(each.codes)] = not each.negated
        kept &= passes[column.codes]
    return kept


def note_spellings(table: Table, whole: Table) -> None:
    """Warn through the chosen `table` of spellings that were read as one, and of those that perhaps should be."""
    every = [each for each in conditions(whole, table.dialect.where) if len(each.column.values) <= MANY]
    for each in every:
        texts, said = each.column.values, f'{table.name}: in column "{each.title}",'
        if len(each.codes) > 1:
            table.warn(f"{said} {listing(texts[code] for code in each.codes)} were read as one value")
        named = {code for other in every if other.title == each.title for code in other.codes}
        if alike := [texts[code] for code in Spellings(texts).alike(each.value) if code not in named]:
            condition = f"{each.title}{'!=' if each.negated else '='}{alike[0]}"
            table.warn(
                f'{said} {listing(alike)} is not "{each.value}"; if it means the same, add --where "{condition}"'
            )


def _parsed(table: Table, text: str) -> Condition:
    """A condition divides at the first `=` that follows a column's name."""
    titles = _columns(table)
    signs = [place for place, letter in enumerate(text) if letter == "="]
    sign = next((place for place in signs if tidy(text[:place].removesuffix("!")) in titles), signs[0] if signs else 0)
    name = tidy(text[:sign])
    negated = name.endswith("!") and name not in titles
    name = name[:-1].strip() if negated else name
    if not name:
        raise InputError(f'--where "{text}" needs the form column=value or column!=value, such as disease=measles')
    if name[-1] in "<>~^*$" and name not in titles:  # loosely matched, age>=5 would be age=5
        raise InputError(
            f'--where "{text}": the only comparisons are = and !=; give one --where for each value, '
            "and limit dates with --start and --end"
        )
    return Condition(text, table.name, *_named(table, name, "--where"), negated, tidy(text[sign + 1 :]))


def _columns(table: Table) -> dict[str, Column]:
    return {**{title: table.columns[role] for role, title in table.titles.items()}, **table.others}


def _named(table: Table, name: str, flag: str) -> tuple[str, Column]:
    """A column and its title, by that title or else by our name for it."""
    columns, name = _columns(table), tidy(name)
    key = column_key(name)
    fits = [name] if name in columns else [title for title in columns if column_key(title) == key]
    fits = fits or [title for role, title in table.titles.items() if column_key(role) == key]
    if len(fits) > 1:
        raise InputError(f'{table.name}: {listing(fits)} could each be the "{name}" of {flag}; write it as one of them')
    if not fits:
        raise InputError(
            f'{table.name}: there is no column "{name}", which {flag} names; '
            f"it has {listing(columns, _LISTED)}{suggestion(name, columns)}"
        )
    return fits[0], columns[fits[0]]


def _values(column: Column) -> Mapping[str, list[int]]:
    """The codes of each value, under its commonest spelling."""
    rows, groups = np.bincount(column.codes, minlength=len(column.values)), Spellings(column.values).groups
    return {
        min((-rows[code], column.values[code]) for code in codes)[1]: codes
        for _, codes in sorted(groups.items(), key=lambda group: (group[0].casefold(), group[0]))
    }


def _absence(table: Table, condition: Condition) -> str:
    """That no row has a condition's value, with the values that there are, the commonest first."""
    column, value = condition.column, condition.value
    common = np.argsort(-np.bincount(column.codes), kind="stable")[:_SEARCHED]
    texts = [column.values[code] for code in common.tolist()]
    more = f" and {len(column.values) - _LISTED:,} more" if len(column.values) > _LISTED else ""
    known = {value_key(text): text for text in reversed(texts)}
    if "," in value and value_key(value.partition(",")[0].strip()) in known:
        advice = "; give one --where for each value."
    elif near := get_close_matches(value_key(value), known, n=1):
        advice = f'; did you mean "{known[near[0]]}"?'
    else:
        advice = "."
    wanted = f'"{value}"' if value else "a blank"
    listed = listing((text[:60] for text in texts[:_LISTED]), _LISTED)
    return f'{table.name}: no row has {wanted} in column "{condition.title}", which holds {listed}{more}{advice}'


def with_date_order(table: Table) -> Table:
    """The table with the order that its dates show, which a few of its rows may not."""
    dated = [table.columns[role] for role in ("date", "reported") if role in table]
    orders = {order_shown(text) for column in dated for text in column.values} - {None}
    if table.dialect.date_order or len(orders) != 1:
        return table
    return replace(table, dialect=replace(table.dialect, date_order=orders.pop()))


def with_weeks(part: Table, whole: Table) -> Table:
    """Some rows, with 2024-11 written as a week where only the like of 2024-47 shows that it is one."""
    if (
        "date" not in part
        or unit_named(part.titles["date"])
        or not any(map(is_pair, part.columns["date"].values[:HEAD_ROWS]))
    ):
        return part
    if sum(map(week_shown, whole.columns["date"].values)) < 2:  # one could be a slip
        return part
    dates = part.columns["date"]
    return replace(
        part, columns={**part.columns, "date": Column([as_week(text) for text in dates.values], dates.codes)}
    )


def _part(table: Table, rows: Ints, where: Sequence[str]) -> Table:
    """Some rows, with no trace of the others to raise a doubt."""
    part = table.take(rows)
    if "date" in part and not any(map(week_shown, part.columns["date"].values)):
        part = with_weeks(part, table)
    used = {_parsed(table, text).title for text in where}
    first = range(min(len(part), HEAD_ROWS))
    unread = {
        title: [] if title in used else [part.others[title][row] for row in first]
        for title in table.unread
        if title in part.others
    }
    return replace(part, unread=unread, dialect=replace(table.dialect, where=tuple(where)))
