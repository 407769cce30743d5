"""The rows of a table of counts: checked and matched to a map, but not yet summed."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from episcan.connectors.files.corrections import standing
from episcan.connectors.files.headers import missing
from episcan.connectors.files.reader import TOTAL
from episcan.connectors.files.table import OFF_MAP, Column, Table, Zone
from episcan.connectors.values.areas import AreaMatcher
from episcan.engine.arrays import Bools, Floats, Ints
from episcan.engine.data import MAX_CASES, Map, Period, Stratum
from episcan.engine.errors import InputError, first_few, listing, plural

_LISTED = 10


@dataclass(frozen=True, eq=False, kw_only=True)
class Rows:
    """Parallel columns, with one item a row. A column that the file lacks is None.

    Attributes:
        name: The file, for messages.
        area: Positions on the map.
        day: Date ordinals. A week, month or year label gives its first day.
        count: Integers, or floats where fractions were allowed. Running totals are already differenced.
        stratum: Positions in `strata`.
        reported: The ordinal of the day when the row became known. Where that is blank, the row's own day.
        id: Blank for a row that has none, as are `case_id`, `replaces` and `source`. A blank `revision` is 0.
        replaces: The id of a row that this one corrects.
    """

    name: str
    period: Period
    strata: tuple[Stratum, ...]
    line: Ints
    area: Ints
    day: Ints
    count: Ints | Floats
    stratum: Ints
    controls: Ints | Floats | None = None
    expected: Floats | None = None
    reported: Ints | None = None
    id: Column | None = None
    case_id: Column | None = None
    revision: Ints | None = None
    replaces: Column | None = None
    source: Column | None = None
    warnings: tuple[str, ...] = ()
    hidden: "Rows | None" = None
    summed_over: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.line)

    def take(self, rows: Ints | Bools) -> "Rows":
        """Some of the rows."""
        taken: dict[str, Any] = {}
        for key in fields(self):
            if isinstance(column := getattr(self, key.name), np.ndarray | Column):
                taken[key.name] = column.take(rows) if isinstance(column, Column) else column[rows]
        return replace(self, **taken)

    def current(self) -> "Rows":
        """Without the rows that others correct."""
        kept = standing(self.id, self.revision, self.reported, self.replaces)
        return self if kept is None else self.take(kept)


def build_rows(
    table: Table,
    map: Map,
    period: Period | None,
    timezone: Zone = None,
    strata: Sequence[str] = (),
    fractional: bool = False,
    unplaced: Mapping[str, str] | None = None,
) -> Rows:
    """The rows of a table that has a `date` column. Warnings go to the table's `warn`."""
    period = Period(period) if period else _own_period(table, timezone)
    day = table.days("date", period, timezone)
    count = _cases(table, fractional)
    note_totals(table, strata)
    if table.dialect.cumulative:
        count = _differences(table, count, day, strata, map)
    if table.was_wide:
        count = np.nan_to_num(count)
    area = table.positions("area", map, unknown=True)
    if (off := area == OFF_MAP).any() or unplaced:
        _account_for(table, off, count, map, unplaced or {})
        table, area, day, count = table.take(~off), area[~off], day[~off], count[~off]
    stratum, labels = table.strata(strata)
    _note_spellings(table, strata)
    extra: dict[str, Any] = {
        name: table.columns[name] for name in ("id", "case_id", "replaces", "source") if name in table
    }
    if "controls" in table:
        controls = _people(table, "controls", fractional)
        table.refuse(controls < 0, "controls", "is negative")
        extra["controls"] = controls if fractional else controls.astype(np.int64)
    if "expected" in table:
        extra["expected"] = table.numbers("expected")
        table.refuse(extra["expected"] < 0, "expected", "is negative")
    if "revision" in table:
        revision = np.nan_to_num(table.numbers("revision", "whole", blanks=True))
        table.refuse((revision < 0) | (revision > 2**53), "revision", "is negative or too large")
        extra["revision"] = revision.astype(np.int64)
    if "reported" in table:
        known = table.columns["reported"].spread([bool(text) for text in table.columns["reported"].values], bool)
        dated = table.take(known)
        extra["reported"] = day.copy()
        spans = dated.spans("reported", period, timezone)
        extra["reported"][known] = dated.columns["reported"].spread([span.first.toordinal() for span in spans], int)
    return Rows(
        name=table.name,
        period=period,
        strata=labels,
        line=table.lines,
        area=area,
        day=day,
        count=count if fractional else count.astype(np.int64),
        stratum=stratum,
        **extra,
    )


def _own_period(table: Table, timezone: Zone) -> Period:
    """The unit that all the dates share. A mix is read as days, and so fails on its first label."""
    if re.match(r"\d{4}-\d\d-\d\d", table.columns["date"].values[0]):
        return Period.DAY  # without parsing a long column twice
    weekly = "week" in table.titles.get("date", "").lower()
    units = {span.unit for span in table.spans("date", Period.WEEK if weekly else None, timezone)}
    return units.pop() if len(units) == 1 else Period.DAY


def _people(table: Table, name: str, fractional: bool) -> Floats:
    """A blank in a wide table is NaN: it is that table's way to leave a row out."""
    values = table.numbers(name, "people" if fractional else "whole", blanks=table.was_wide)
    if table.was_wide:
        worded = table.columns[name].spread([text not in ("", "-", ".") for text in table.columns[name].values], bool)
        table.refuse(np.isnan(values) & worded, name, "is not a number; write 0 or leave it blank for no cases")
    table.refuse(np.abs(values) > MAX_CASES, name, f"is more than {MAX_CASES:,}")
    return values


def _cases(table: Table, fractional: bool) -> Floats:
    if "count" in table:
        return _people(table, "count", fractional)
    if table.dialect.cumulative or "controls" in table or "expected" in table:
        raise missing(table.name, "count", [*table.titles.values(), *table.unread])
    if (numeric := table.unread_numbers()) and table.dialect.columns.get("count") != "":
        table.warn(
            f"{table.name} has no count column, so each row is one case; "
            f"if {listing(numeric)} holds counts, name it with --columns count=NAME"
        )
    return np.ones(len(table))


def _differences(table: Table, totals: Floats, day: Ints, strata: Sequence[str], map: Map) -> Floats:
    """What each running total adds to the last of its area, stratum and source. A missing total adds nothing."""
    area = table.positions("area", map, unknown=True)
    area = np.where(area == OFF_MAP, len(map) + table.columns["area"].codes, area)
    group, labels = table.strata([*strata, *(["source"] if "source" in table else [])])
    series = area.astype(np.int64) * len(labels) + group
    stated = np.flatnonzero(~np.isnan(totals))
    order = stated[np.lexsort((day[stated], series[stated]))]
    follows = np.diff(series[order]) == 0
    if (twice := follows & (np.diff(day[order]) == 0)).any():
        earlier, later = order[int(twice.argmax()) :][:2]
        raise table.error(
            later,
            f"{table.line_word} {table.lines[earlier]} already has a running total for this area and day; keep one, "
            "or name the column that tells them apart with --strata or --columns source=NAME",
        )
    added = np.zeros(len(totals))
    added[order] = totals[order]
    added[order[1:][follows]] -= totals[order[:-1][follows]]
    per_day = np.bincount(day - day.min(), added)
    if len(per_day) > 2 and per_day[0] > 2 * max(per_day[1:].max(), 10):
        table.warn(
            f"{table.name}: the first running totals put {plural(per_day[0], 'case')} on the first date; "
            "if they hold earlier cases too, leave that date out with --start"
        )
    return added


def _account_for(table: Table, off: Bools, count: Floats, map: Map, unplaced: Mapping[str, str]) -> None:
    """Name the areas that have no place, most cases first, as an error or under `skip_unknown` as a warning."""
    column = table.columns["area"].take(off)
    totals = np.bincount(column.codes, count[off], len(column.values))
    cases = dict.fromkeys(unplaced, 0.0)
    bare = AreaMatcher(Map(list(unplaced), np.zeros((len(unplaced), 2)))) if unplaced else None
    for code, total in zip(column.values, totals, strict=True):
        try:
            code = list(unplaced)[bare.find(code)] if bare else code
        except InputError:
            cases[code] = total
        else:
            cases[code] = cases.get(code, 0) + total
    items = [
        (f'"{code[:40]}"' if code else "a blank area")
        + f" ({plural(cases[code], 'case')}{f'; no coordinates in {unplaced[code]}' if code in unplaced else ''})"
        for code in sorted(cases, key=lambda code: -cases[code])
    ]
    listed = first_few(items, _LISTED)
    loss = f"{plural(sum(cases.values()), 'case')} in {plural(len(cases), 'area')} with no place on the map"
    where = table.where(int(off.argmax())) if off.any() else table.name
    if off.all():
        try:
            AreaMatcher(map).find(column[0])
        except InputError as error:
            raise InputError(
                f'{where}: {error}; the map has codes such as "{map.areas[0]}". {loss}: {listed}'
            ) from None
    if not table.dialect.skip_unknown:
        raise InputError(f"{where}: {loss}: {listed}; correct the files, or go on without them with --skip-unknown")
    table.warn(f"{table.name}: left out {loss}: {listed}")


def note_totals(table: Table, strata: Sequence[str]) -> None:
    """Warn of rows that seem to sum others, such as sex `Total` beside `F` and `M`."""
    for name, cells in {**table.unread, **{name: table.columns[name].values for name in strata}}.items():
        values = set(cells)
        sums = sorted(text for text in values if TOTAL.fullmatch(text) or text.lower() in ("all", "all ages", "both"))
        if sums and len(values) > len(sums):
            table.warn(f'{table.name}: column "{name}" has "{sums[0]}" rows; if they sum others, those count twice')


def _note_spellings(table: Table, strata: Sequence[str]) -> None:
    for name in strata:
        seen: dict[str, str] = {}
        for text in table.columns[name].values:
            if (other := seen.setdefault(text.casefold(), text)) != text:
                table.warn(f'{table.name}: {name} "{other}" and "{text}" are counted as different strata')
                break
