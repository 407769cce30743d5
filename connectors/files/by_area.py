"""Giving an `area` column to a table of counts that has none."""

import re
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from episcan.connectors.geography.located import has_coordinates, located
from episcan.connectors.tables.column import Column
from episcan.connectors.tables.footers import without_last_sum
from episcan.connectors.tables.headers import missing, period_label
from episcan.connectors.tables.stacking import RowSums, numeric_others, stacked
from episcan.connectors.tables.synonyms import is_name_for, is_total
from episcan.connectors.tables.table import Table
from episcan.connectors.values.areas import AreaMatcher, UnknownArea
from episcan.engine.data import Map
from episcan.engine.errors import InputError, listing

_SAMPLE = 200  # distinct values, that show what a column holds


def with_areas(table: Table, map: Map) -> Table:
    """The table with an `area` column: its own, one from coordinates, or one from columns that are named for areas."""
    if "area" in table:
        return located(without_last_sum(table, map), map)
    # Idaho's column is not the row's id, nor is Sergipe's its week.
    claimed = {title: role for role, title in table.titles.items() if title in map.position and title != role}
    columns = {**table.others, **{title: table.columns[role] for title, role in claimed.items()}}
    places = {} if table.periods else _places(table, list(columns), map)
    if len(places) <= 1 and has_coordinates(table):
        return located(table, map)
    if len(places) <= ("count" in table):
        raise _no_areas(table, map)
    parts = [(map.areas[position], columns[name]) for name, position in places.items()]
    rest = {name: column for name, column in numeric_others(table).items() if name not in places}
    if "count" in table and table.titles["count"] not in places:
        rest[table.titles["count"]] = table.columns["count"]
    strangers = _strangers(table, rest, [column for _, column in parts])
    return stacked(table, [*parts, *strangers.items()], "area", "count", {*places, *rest})


def _places(table: Table, names: list[str], map: Map) -> dict[str, int]:
    """The position of each column that is named for an area, by its code, its name or both."""
    matcher = AreaMatcher(map, lambda message: table.warn(f"{table.name}: {message}"), names)
    places: dict[str, int] = {}
    columns: dict[int, str] = {}
    for name in names:
        twin = re.sub(r" \(\d+\)$", "", name)  # the reader numbers a name that comes again
        position = places[twin] if twin in places else _place(table, name, matcher, map)
        if position is None:
            continue
        if position in columns:
            raise InputError(
                f'{table.header_at}: columns "{columns[position]}" and "{name}" are both area '
                f'"{map.areas[position]}"; keep one, or add them up'
            )
        places[name], columns[position] = position, name
    return places


def _place(table: Table, name: str, matcher: AreaMatcher, map: Map) -> int | None:
    for text in dict.fromkeys([name, period_label(name)]):
        try:
            with suppress(UnknownArea):
                return matcher.find(text)
        except InputError as error:
            raise InputError(f"{table.header_at}: {error}") from None
    if len(named := matcher.named(name)) > 1:
        codes = listing(map.areas[position] for position in named)
        raise InputError(f'{table.header_at}: column "{name}" has the name of areas {codes}; name it by its code')
    return named[0] if named else None


def _strangers(table: Table, rest: Mapping[str, Column], areas: list[Column]) -> dict[str, Column]:
    """The columns off the map that may hold cases of their own. They go on as areas, to be named with their cases."""
    strangers = {}
    for name, column in rest.items():
        values = np.nan_to_num(column.rough())
        if is_name_for(name, "population") or (values != np.rint(values)).any():
            table.warn(f'{table.name}: column "{name}" holds numbers but is named for no area, and was left out')
        elif not (re.fullmatch(r"column 1|Unnamed: 0", name) and (np.diff(values) > 0).all()):  # row numbers
            strangers[name] = column
    totals = {name: strangers.pop(name) for name in list(strangers) if is_total(name)}
    sums = RowSums(areas)
    for name, column in list(strangers.items()):
        if sums.equal(column):
            totals[name] = strangers.pop(name)
    whole = RowSums([*areas, *strangers.values()]) if strangers else sums
    if strangers:  # a total of the other strangers too is the largest of them
        name = max(strangers, key=lambda name: np.nansum(strangers[name].rough()))
        if (others := RowSums([*areas, *(strangers[each] for each in strangers if each != name)])).equal(
            strangers[name]
        ):
            totals[name], whole = strangers.pop(name), others
    for name, column in totals.items():
        if sums.misfit(column) is None or whole.misfit(column) is None:
            table.warn(f'{table.name}: column "{name}" is the sum of the areas\' columns, and was left out')
        else:
            whole.note_misfit(table, name, column, "areas")
    return strangers


def _holding_areas(table: Table, map: Map) -> str | None:
    """The column with no role most of whose values are codes on the map. Small numbers may be anything."""
    matcher = AreaMatcher(map)
    for name, column in table.others.items():
        texts = [text for text in column.values[:_SAMPLE] if len(text) > 3 or (text and not text.isdigit())]
        fits = 0
        for text in texts:
            with suppress(InputError):
                matcher.find(text)
                fits += 1
        if 2 * fits > len(column.values[:_SAMPLE]):
            return name
    return None


def _no_areas(table: Table, map: Map) -> InputError:
    names = [*table.titles.values(), *table.unread, *(label for label, _ in table.periods)]
    error = str(missing(table.header_at, "area", names))
    if name := _holding_areas(table, map):
        return InputError(f'{error}, as in --columns "counts.area={name}"')
    if len(table.unread_numbers()) > 1 and "count" not in table and not table.periods:
        error += f'. If each column is an area, name it by its code or name on the map, such as "{map.areas[0]}"'
    return InputError(error)
