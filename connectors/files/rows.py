"""The rows of a table of counts: checked and matched to a map, but not yet summed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from episcan.connectors.checks.entries import Entries
from episcan.connectors.checks.hidden import worded
from episcan.connectors.files.corrections import Corrections, Reported, refuse_loops
from episcan.connectors.files.reach import Reach
from episcan.connectors.tables.headers import missing
from episcan.connectors.tables.table import OFF_MAP, Column, Table, Zone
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
        reported_as: `reported` as it was stated, which orders corrections.
        hidden: The rows that were left out because their count is unknown, each with a count of 0.
        summed_over: The file's columns whose values are added together, as no stratum keeps them apart.
        reach: Where rows were chosen, the days that the whole file speaks for.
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
    reported_as: Reported | None = None
    id: Column | None = None
    case_id: Column | None = None
    revision: Ints | None = None
    replaces: Column | None = None
    source: Column | None = None
    warnings: tuple[str, ...] = ()
    hidden: "Rows | None" = None
    summed_over: tuple[str, ...] = ()
    reach: Reach | None = None

    def __len__(self) -> int:
        return len(self.line)

    def take(self, rows: Ints | Bools) -> "Rows":
        """Some of the rows."""
        taken: dict[str, Any] = {}
        for key in fields(self):
            if isinstance(column := getattr(self, key.name), np.ndarray | Column):
                taken[key.name] = column.take(rows) if isinstance(column, Column) else column[rows]
        return replace(self, **taken)

    @property
    def corrections(self) -> Corrections:
        """The columns by which rows correct each other."""
        return Corrections(self.id, self.revision, self.reported_as, self.replaces)

    def current(self) -> "Rows":
        """Without the rows that others correct."""
        kept = self.corrections.standing()
        return self if kept is None else self.take(kept)


def build_rows(table: Table, map: Map, period: Period, strata: Sequence[str] = ()) -> Rows:
    """The rows of a table that has a `date` column, each as it is written. Warnings go to the table's `warn`."""
    table.numbers("count", "whole")  # none may be hidden
    entries, period = read_entries(table, map, period, None, strata)
    return to_rows(on_map(entries), period)


def read_entries(
    table: Table, map: Map, period: Period | None, timezone: Zone, strata: Sequence[str], fractional: bool = False
) -> tuple[Entries, Period]:
    """The place, day and count of each row of a table that has a `date` column, and the period, if none was given."""
    period = Period(period) if period else table.own_period(timezone)
    day = table.days("date", period, timezone)
    area = table.positions("area", map, unknown=True)
    if (off := area == OFF_MAP).any():
        area[off] = len(map) + table.columns["area"].codes[off]
    if "count" not in table:
        return Entries(table, map, strata, area, day, _ones(table), np.zeros(len(table), dtype=bool)), period
    blanked, hidden = worded(table, off)
    return Entries(table, map, strata, area, day, _people(blanked, "count", fractional, blanks=True), hidden), period


def on_map(entries: Entries, unplaced: Mapping[str, str] | None = None) -> Entries:
    """Without the areas that have no place, if the user allows that."""
    if (off := entries.off_map).any() or unplaced:
        _account_for(entries.table, off, np.nan_to_num(entries.count), entries.map, unplaced or {})
    return entries.take(~off)


def to_rows(entries: Entries, period: Period, timezone: Zone = None, fractional: bool = False) -> Rows:
    """Entries that are all on the map, with their other columns. The hidden ones are set apart."""
    table, day, count = _with_ids(entries.table), entries.day, np.nan_to_num(entries.count)
    stratum, labels = table.strata(entries.strata)
    _note_spellings(table, entries.strata)
    refuse_loops(table)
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
        dated = replace(table, others={}).take(known)
        extra["reported"] = day.copy()
        spans = dated.spans("reported", period, timezone)
        extra["reported"][known] = dated.columns["reported"].spread([span.first.toordinal() for span in spans], int)
        extra["reported_as"] = Reported.of(table.columns["reported"], spans, timezone)
    rows = Rows(
        name=table.name,
        period=period,
        strata=labels,
        line=table.lines,
        area=entries.area,
        day=day,
        count=count if fractional else count.astype(np.int64),
        stratum=stratum,
        **extra,
    )
    if entries.hidden.all():
        raise InputError(f"{table.name}: every count is hidden; give each a value, as with --hidden 2")
    return replace(rows.take(~entries.hidden), hidden=rows.take(entries.hidden)) if entries.hidden.any() else rows


def _with_ids(table: Table) -> Table:
    """`replaces` needs ids to name, and a case's will do."""
    if "replaces" not in table or "id" in table:
        return table
    if "case_id" in table:
        return replace(table, columns={**table.columns, "id": table.columns["case_id"]})
    if any(table.columns["replaces"].values):
        table.warn(
            f'{table.name} has no id column, so "{table.titles["replaces"]}" matches no row of this file; '
            "name the ids with --columns id=NAME"
        )
    return table


def _people(table: Table, name: str, fractional: bool, *, blanks: bool = False) -> Floats:
    values = table.numbers(name, "people" if fractional else "whole", blanks=blanks)
    table.refuse(np.abs(values) > MAX_CASES, name, f"is more than {MAX_CASES:,}")
    return values


def _ones(table: Table) -> Floats:
    if table.dialect.cumulative or "controls" in table or "expected" in table:
        raise missing(table.name, "count", [*table.titles.values(), *table.unread])
    if (numeric := table.unread_numbers()) and table.dialect.columns.get("count") != "":
        table.warn(
            f"{table.name} has no count column, so each row is one case; "
            f"if {listing(numeric)} holds counts, name it with --columns count=NAME"
        )
    return np.ones(len(table))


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
        raise InputError(
            f"{where}: {loss}: {listed}{_hint(column, map)}; "
            "correct the files, or go on without them with --skip-unknown"
        )
    table.warn(f"{table.name}: left out {loss}: {listed}")


def _hint(column: Column, map: Map) -> str:
    """What the first unknown area may have been meant for."""
    try:
        AreaMatcher(map).find(column[0] if len(column) else map.areas[0])
    except InputError as error:
        return f" ({error})" if ";" in str(error) else ""
    return ""


def _note_spellings(table: Table, strata: Sequence[str]) -> None:
    for name in strata:
        seen: dict[str, str] = {}
        for text in table.columns[name].values:
            if (other := seen.setdefault(text.casefold(), text)) != text:
                table.warn(f'{table.name}: {name} "{other}" and "{text}" are counted as different strata')
                break
