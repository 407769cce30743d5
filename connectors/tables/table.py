"""A table in memory, and its columns as numbers, days and areas. Each error names its line."""

import logging
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import Literal, TypeVar

import numpy as np

from episcan.connectors.tables.column import Column as Column
from episcan.connectors.tables.column import Encoder as Encoder
from episcan.connectors.tables.dialect import DECIMALS, PLAIN, Dialect
from episcan.connectors.values.areas import AreaMatcher, UnknownArea, stratum_label
from episcan.connectors.values.calendar_words import unit_named
from episcan.connectors.values.dates import Span, as_week, is_pair, order_shown, parse_span, time_zone, week_shown
from episcan.connectors.values.numbers import (
    OTHER_MARK,
    doubtful_mark,
    is_missing,
    mark_shown,
    mostly_numbers,
    to_number,
)
from episcan.engine.arrays import Bools, Floats, Ints
from episcan.engine.data import Map, Period, Stratum
from episcan.engine.errors import InputError, plural

T = TypeVar("T")
Warn = Callable[[str], None]
Zone = str | tzinfo | None
LOG: Warn = logging.getLogger("episcan.files").warning
OFF_MAP = -1
_MEASURES = ("lat", "lon", "x", "y", "population", "count", "controls", "expected")


@dataclass(frozen=True, eq=False)
class Table:
    """The wanted columns of a file, under our names for them.

    Attributes:
        lines: Each row's line in the file, from 1.
        titles: The file's own name for each of `columns`.
        periods: The columns that are named for a period, with their names, where a wide table was allowed.
        was_wide: Those columns have been stacked into one, in which a blank stands for a missing row.
        unread: The first cells of every other column, by its name.
        others: Those columns in full, where they were asked for.
        separator: Between the fields of a text file. It hints at the decimal mark.
        header_at: The file and line of the header, to open a message with.
        areas_read: The distinct areas of the whole file. They show how its codes are written, whatever rows are taken.
    """

    name: str
    lines: Ints
    columns: Mapping[str, Column]
    titles: Mapping[str, str] = field(default_factory=dict)
    periods: Sequence[tuple[str, Column]] = ()
    was_wide: bool = False
    unread: Mapping[str, Sequence[str]] = field(default_factory=dict)
    others: Mapping[str, Column] = field(default_factory=dict)
    dialect: Dialect = PLAIN
    separator: str = ""
    line_word: str = "line"
    warn: Warn = LOG
    header_at: str = ""
    areas_read: Sequence[str] = ()

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def where(self, row: int) -> str:
        """The file and line of a row, to open a message with."""
        return f"{self.name} {self.line_word} {self.lines[row]}"

    def error(self, row: int, problem: str) -> InputError:
        """An error to raise about a row."""
        return InputError(f"{self.where(row)}: {problem}")

    def refuse(self, faulty: Bools, name: str, problem: str) -> None:
        """Raise for the first faulty row, quoting its cell in one column."""
        if faulty.any():
            row, more = int(faulty.argmax()), int(faulty.sum()) - 1
            cell = self.columns[name][row]
            said = f'{name} "{cell[:60]}" {problem}' if cell else f"{name} is blank"
            raise self.error(row, said + (f" ({plural(more, 'more row')} like it)" if more else ""))

    def take(self, rows: Ints | Bools) -> "Table":
        """Some of the rows."""
        columns = {name: column.take(rows) for name, column in self.columns.items()}
        periods = [(name, column.take(rows)) for name, column in self.periods]
        others = {name: column.take(rows) for name, column in self.others.items()}
        return replace(self, lines=self.lines[rows], columns=columns, periods=periods, others=others)

    def text(self, name: str) -> list[str]:
        """A column's cells, trimmed."""
        return self.columns[name].tolist()

    def unread_numbers(self) -> list[str]:
        """The names of the unread columns that hold mostly numbers."""
        return [name for name, cells in self.unread.items() if mostly_numbers(cells)]

    def parse(self, name: str, parser: Callable[[str], T]) -> list[T]:
        """One result for each of a column's `values`. The parser's `InputError` gains the file and line."""
        column, parsed = self.columns[name], []
        for code, value in enumerate(column.values):
            try:
                parsed.append(parser(value))
            except InputError as error:
                raise self.error(column.first(code), str(error)) from None
        return parsed

    def numbers(self, name: str, kind: Literal["real", "people", "whole"] = "real", *, blanks: bool = False) -> Floats:
        """Finite numbers. `people` are likelier to have thousands than decimals. With `blanks`, a blank is NaN."""
        column = self.columns[name]
        decimal = self._decimal(name, kind != "real")
        values = np.array([to_number(value, decimal) for value in column.values])
        faulty = np.isnan(values)
        if blanks:
            faulty &= ~np.array([is_missing(value) for value in column.values], dtype=bool)
        if faulty.any():
            mixed = mark_shown(column[int(faulty[column.codes].argmax())])
            self.refuse(faulty[column.codes], name, f"is not a number{f' with {decimal!r} for decimals' * bool(mixed)}")
        if kind == "whole" and (faulty := np.abs(values - np.rint(values)) > 0).any():
            self.refuse(faulty[column.codes], name, "is not a whole number")
        return values[column.codes]

    def _decimal(self, name: str, people: bool) -> str:
        """The user's word, then the column's own evidence, then the other columns', then the custom of such files."""
        values = self.columns[name].values
        shown = next(filter(None, map(mark_shown, values)), None)
        if self.dialect.decimal and (self.separator or not shown):  # a typed number has no use for the user's word
            return DECIMALS[self.dialect.decimal]
        if shown:
            return shown
        doubtful = [value for value in values if doubtful_mark(value)]
        if not doubtful:
            return "."
        mark = doubtful_mark(doubtful[0]) or "."
        others = (value for other in _MEASURES if other in self for value in self.columns[other].values)
        if shown := next(filter(None, map(mark_shown, others)), None):
            return shown
        custom = "," if self.separator == ";" else "."
        padded = all(value.endswith("000") for value in values if value)  # 3.000 and 12.000 may well be 3 and 12
        if all(doubtful_mark(value) == mark for value in doubtful):
            if name in ("lat", "lon") or (mark == custom and (padded or not people)):
                return mark
            if mark != custom and not padded and (people or self.separator == ","):
                return OTHER_MARK[mark]
        row = self.columns[name].first(values.index(doubtful[0]))
        raise self.error(
            row, f'{name} "{doubtful[0]}" could have decimals or thousands; give --decimal point or --decimal comma'
        )

    def spans(self, name: str, period: Period | None = None, timezone: Zone = None) -> list[Span]:
        """What each of a column's `values` names. One date such as 22/11/2001 settles the order of all."""
        order, zone = self._order(name), time_zone(timezone) if isinstance(timezone, str) else timezone
        weeks = period is not None and period.noun == "week" and self._holds_weeks(name)
        system = "MMWR" if self._unit_named(name) is Period.MMWR_WEEK else "W"

        def span(text: str) -> Span:
            try:
                return parse_span(as_week(text, system) if weeks else text, period, zone, date_order=order)
            except InputError as error:
                column = "" if name == "date" else f'in column "{self.titles.get(name, name)}", '
                raise InputError(column + _with_flags(str(error))) from None

        spans = self.parse(name, span)
        if zone is None and any(span.zoned for span in spans):
            self.warn(f"{self.name}: timestamps keep the day that they are written with; --timezone gives local days")
        return spans

    def own_period(self, timezone: Zone = None) -> Period:
        """The unit that all the dates share. Where that is in doubt it is days, and `days` then says why."""
        if re.match(r"\d{4}-\d\d-\d\d", self.columns["date"].values[0]):
            return Period.DAY  # without parsing a long column twice
        named = self._unit_named("date")
        if named is Period.WEEK and "week" not in self.titles["date"].lower():
            if self._doubtful_week("date") is not None:
                return Period.DAY
            named = None
        units = {span.unit for span in self.spans("date", named, timezone)}
        return units.pop() if len(units) == 1 else Period.DAY

    def days(self, name: str, period: Period = Period.DAY, timezone: Zone = None) -> Ints:
        """Each row's day, as an ordinal. A week, month or year gives its first day, and must fit the period."""
        column = self.columns[name]
        if period is Period.DAY and (code := self._doubtful_week(name)) is not None:
            raise self.error(
                column.first(code),
                f'"{column.values[code]}" in column "{self.titles[name]}" seems to be a week; give --period mmwr-week '
                "if weeks start on Sunday, or --period week if on Monday"
                + ("" if any(map(week_shown, column.values)) else ", or --period month if it is a month"),
            )
        spans = self.spans(name, period, timezone)
        for code, span in enumerate(spans):
            if not span.fits(period):
                raise self.error(column.first(code), self._misfit(column, spans, code, period))
        days: Ints = column.spread([span.first.toordinal() for span in spans], np.int32)
        return days

    def _misfit(self, column: Column, spans: Sequence[Span], code: int, period: Period) -> str:
        span, text = spans[code], column.values[code]
        for other, each in enumerate(spans):
            if not each.fits(span.unit) and not span.fits(each.unit):
                return (
                    f'date "{text}" and "{column.values[other]}" on {self.line_word} {self.lines[column.first(other)]} '
                    "are different kinds of period; write them all one way"
                )
        advice = _with_flags(span.misfit(text, period))
        finer = [name for name in self.unread if (unit := unit_named(name)) and unit.noun == period.noun]
        if span.unit is Period.YEAR and finer:
            advice += f', or --columns "{period.noun}={finer[0]}" if that column has the {period.noun}s'
        return advice

    def _unit_named(self, name: str) -> Period | None:
        return unit_named(self.titles.get(name, ""))

    def _doubtful_week(self, name: str) -> int | None:
        """The first value like 202401 in a column that is named for weeks."""
        if self._unit_named(name) in (None, Period.MONTH):
            return None
        return next((code for code, text in enumerate(self.columns[name].values) if is_pair(text)), None)

    def _holds_weeks(self, name: str) -> bool:
        """Whether 2001-11 is a week here: the column's name says so, or it also has the like of 2001-47."""
        return self._unit_named(name) not in (None, Period.MONTH) or any(map(week_shown, self.columns[name].values))

    def _order(self, name: str) -> str | None:
        if self.dialect.date_order:
            return self.dialect.date_order
        column = self.columns[name]
        shown: dict[str, int] = {}
        for code, value in enumerate(column.values):
            if order := order_shown(value):
                shown.setdefault(order, code)
        if len(shown) > 1:
            day, month = column.first(shown["dmy"]), column.first(shown["mdy"])
            raise self.error(
                day,
                f'date "{column[day]}" is day first, but "{column[month]}" on {self.line_word} {self.lines[month]} '
                "is month first; write them all one way",
            )
        return next(iter(shown), None)

    def positions(self, name: str, map: Map, *, unknown: bool = False) -> Ints:
        """Each row's place on a map. With `unknown`, an area that is not on it gives `OFF_MAP` and no error."""
        among = dict.fromkeys([*self.columns[name].values, *(self.areas_read if name == "area" else ())])
        matcher = AreaMatcher(map, lambda message: self.warn(f"{self.name}: {message}"), among)

        def find(code: str) -> int:
            try:
                return matcher.find(code)
            except UnknownArea:
                if unknown:
                    return OFF_MAP
                raise

        positions: Ints = self.columns[name].spread(self.parse(name, find), np.int32)
        return positions

    def strata(self, names: Sequence[str]) -> tuple[Ints, tuple[Stratum, ...]]:
        """Each row's stratum, and the strata's labels in sorted order. A blank is `unknown`."""
        stratum: Ints = np.zeros(len(self), dtype=np.int32)
        labels: list[Stratum] = [()]
        for name in names:
            cleaned = [stratum_label(value) for value in self.columns[name].values]
            rank = {label: place for place, label in enumerate(sorted(set(cleaned)))}
            pairs = stratum.astype(np.int64) * len(rank) + self.columns[name].spread([rank[c] for c in cleaned], int)
            held = np.flatnonzero(np.bincount(pairs)) if len(labels) * len(rank) < len(self) else np.unique(pairs)
            stratum, ranked = np.searchsorted(held, pairs).astype(np.int32), list(rank)
            labels = [(*labels[pair // len(rank)], ranked[pair % len(rank)]) for pair in held.tolist()]
        return stratum, tuple(labels)


def _with_flags(message: str) -> str:
    """A message that asks for a period, with the flag that gives it."""
    if not (asked := re.search(r'needs? period ((?:"[\w-]+"(?:, | or )?)+)$', message)):
        return message
    flags = (f"--period {period}" for period in re.findall(r"[\w-]{3,}", asked[1]))
    return f"{message} ({' or '.join(flags)})"
