"""Counts from a frame with one row for each report or case."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from episcan.engine.arrays import Ints
from episcan.engine.data.days import CONVERT, Days, bounds, check_size, day_of, days_of, own_period, period_numbers
from episcan.engine.data.frames import Column, Frame, checked, is_frame, library_of
from episcan.engine.data.labels import Axis, Warn, label_of
from episcan.engine.data.overcounts import summed_over
from episcan.engine.data.periods import Period
from episcan.engine.data.sources import Sources
from episcan.engine.data.wide import Edges, Labels, read_wide
from episcan.engine.errors import InputError, listing, plural

_CALL = "Counts.from_frame"
_GRID_ROWS = 12  # with fewer, cases may fall in different cells by chance
_FAR = 60  # periods with no row at all; with fewer, a quiet spell is likelier than a mistyped year


@dataclass(frozen=True)
class Roles:
    """The columns that the user names. None looks for the usual name, and a blank for none."""

    area: str | None
    date: str | None
    count: str | None
    controls: str | None
    expected: str | None
    source: str | None
    strata: Sequence[str]


def read_frame(native: Any, roles: Roles, period: Period | None, start: Any, end: Any) -> dict[str, Any]:
    """The fields of `Counts`. A frame is wide when it has no column of counts, and no area and date in each row."""
    frame, warnings = Frame(native, indexed=True), list[str]()
    area, day = frame.find("area", roles.area), frame.find("date", roles.date) or _only_dates(frame, roles)
    count = native.name if roles.count is None and not is_frame(native) else roles.count  # a Series is its counts
    layers = {
        "cases": frame.find("count", count, ("counts", "cases", "n", "len")),
        "controls": frame.find("controls", roles.controls),
        "expected": frame.find("expected", roles.expected),
    }
    if not any(layers.values()) and not roles.strata and (not area or (not day and _dated_names(frame, period))):
        cubes, start, period, labels = read_wide({"cases": native}, start, period, warnings.append, (start, end))
        return dict(cubes, start=start, period=period, warnings=tuple(warnings), _labels=labels)
    if area is None:
        raise frame.lacks("area", _CALL)
    if day is None:
        if start is None or (roles.date is None and any(days_of(each.values[0]) for each in frame.columns())):
            raise InputError(f'{frame.lacks("date", _CALL)}, or put every row on one day with date="" and start')
        day = Column(None, np.full(len(area.values), day_of(start, "start"), dtype="datetime64[D]"))
    source = frame.find("source", roles.source)
    strata = [each for name in roles.strata if (each := frame.find("strata", name))]
    others = frame.columns(without=[each.name for each in (area, day, source, *layers.values(), *strata) if each])
    values = {name: _numbers(name, column) for name, column in layers.items() if column}
    if "cases" not in values:
        if values:
            raise frame.lacks("count", _CALL)
        values["cases"] = np.ones(len(area.values))
        if roles.count != "":
            _doubt_cases([str(each.name) for each in others if each.numeric], area, day, warnings.append)

    dates, when = dates_in(day, period)
    period = period or own_period(dates, warnings.append)
    numbers = period_numbers(dates, period)[when]
    first, last = bounds(numbers, period, start, end)
    kept = (numbers >= first) & (numbers <= last)
    _note_history(numbers, values["cases"][~kept], first, last, period, warnings.append)

    def inside(column: Column) -> Column:
        return replace(column, values=column.values[kept])

    values = {name: each[kept] for name, each in values.items()}
    axis, place = areas_in(area, kept)
    names, stratum = strata_in([inside(each) for each in strata], len(place))
    check_size(period, first, last, len(names) * len(axis))
    shape = (len(names), last - first + 1, len(axis))
    cell = np.ravel_multi_index((stratum, numbers[kept] - first, place), shape)
    sources = source and _sources(inside(source), numbers[kept], place, values["cases"])
    report = (stratum * len(dates) + when[kept]) * len(axis) + place
    if source:
        report = report * len(place) + inside(source).distinct()[1]
    counted = values["cases"] if layers["cases"] else None
    summed = summed_over([inside(each) for each in others], report, counted, warnings.append)
    return {
        **{name: np.bincount(cell, each, np.prod(shape)).reshape(shape) for name, each in values.items()},
        "start": period.first_day(first),
        "period": period,
        "strata": names,
        "sources": sources,
        "warnings": tuple(warnings),
        "summed_over": summed,
        "_labels": Labels(
            {name: [Edges(axis, len(axis))] * len(names) for name in layers if name in values},
            library_of(native),
            long=True,
        ),
    }


def _dated_names(frame: Frame, period: Period | None) -> bool:
    return any(days_of(name, period) for name in frame.names)


def _doubt_cases(numeric: Sequence[str], area: Column, day: Column, warn: Warn) -> None:
    """Cases do not come one to each area and date, so such a table has its counts under another name."""
    if not numeric:
        return
    advice = f'if {listing(numeric)} holds counts, name it with count="NAME", and if not, say count=""'
    (areas, place), (days, when) = area.distinct(), day.distinct()
    rows = len(place)
    if rows >= _GRID_ROWS and len(areas) * len(days) <= 2 * rows and len(np.unique(place * len(days) + when)) == rows:
        raise InputError(f"the frame has one row for each area and date, but no count column; {advice}")
    warn(f"the frame has no count column, so each row is one case; {advice}")


def _only_dates(frame: Frame, roles: Roles) -> Column | None:
    """With no column named `date`, the one that holds dates."""
    dated = [each for each in frame.columns() if not each.numeric and days_of(each.values[0])]
    return dated[0] if len(dated) == 1 and roles.date is None else None


def _numbers(layer: str, column: Column) -> Any:
    values = checked(
        column.numbers(), layer, lambda row: f'in row {row}, column "{column.name}"', whole=layer != "expected"
    )
    if layer != "cases" and (values < 0).any():
        row = (values < 0).argmax()
        raise InputError(f'the frame has {values[row]:g} in row {row}, column "{column.name}"; {layer} are 0 or more')
    return values


def _refuse(column: Column, rows: Any, problem: str) -> InputError:
    """Rows are counted from 0, as by `iloc`."""
    more = f" ({plural(int(rows.sum()) - 1, 'more row')} like it)" if rows.sum() > 1 else ""
    return InputError(f'row {rows.argmax()} of the frame{more}: column "{column.name}" {problem}')


def dates_in(column: Column, period: Period | None) -> tuple[list[Days], Ints]:
    """The different dates, and each row's position among them."""
    values, codes = column.distinct()
    found = [days_of(value, period) or days_of(value, period or Period.YEAR) for value in values]
    for code, (value, days) in enumerate(zip(values, found, strict=True)):
        if label_of(value) == "":
            raise _refuse(column, codes == code, "has no date; fill it in, or drop the row")
        if days is None:
            raise _refuse(column, codes == code, f'has "{value}", which is no date such as 2025-01-31; {CONVERT}')
    return [days for days in found if days], codes


def areas_in(column: Column, rows: Any = slice(None)) -> tuple[Axis, Ints]:
    """The different areas of some rows, and each row's position among them."""
    values, codes = replace(column, values=column.values[rows]).distinct()
    return Axis(tuple(map(label_of, values)), by_position=False), codes


def strata_in(columns: Sequence[Column], rows: int) -> tuple[list[tuple[str, ...]], Ints]:
    """The strata's labels, and each row's position among them. As in a file, a blank is `unknown`, and 5.0 is 5."""
    labels: list[tuple[str, ...]] = [()]
    codes: Ints = np.zeros(rows, dtype=np.int64)
    for column in columns:
        values, own = column.distinct()
        texts, merged = np.unique([str(label_of(each)).strip() or "unknown" for each in values], return_inverse=True)
        pairs, codes = np.unique(codes * len(texts) + merged[own], return_inverse=True)
        labels = [(*labels[pair // len(texts)], str(texts[pair % len(texts)])) for pair in pairs.tolist()]
    return labels, codes


def _sources(column: Column, numbers: Ints, place: Ints, cases: Any) -> Sources:
    values, codes = column.distinct()
    names = [str(label_of(value)).strip() for value in values]
    named = np.array(list(map(bool, names)))
    every = Sources(list(filter(None, names)), (np.cumsum(named) - 1)[codes], numbers, place, cases)
    return every.take(named[codes])


def _note_history(numbers: Ints, lost: Any, first: int, last: int, period: Period, warn: Warn) -> None:
    if len(lost):
        span = f"{period.first_day(first)} to {period.last_day(last)}"
        warn(f"left out {plural(len(lost), 'row')} of the frame with {plural(lost.sum(), 'case')}, outside {span}")
    for empty, side in ((numbers.min() - first, "before its first"), (last - numbers.max(), "after its last")):
        if empty > 0:
            warn(f"the frame: no cases are assumed in the {plural(empty, period.noun)} {side} row")
    held = np.unique(numbers[(numbers >= first) & (numbers <= last)])
    if len(held) > 1 and (steps := np.diff(held)).max() > max(_FAR, (last - first) // 2):
        before, after = (period.first_day(int(held[steps.argmax() + side])) for side in (0, 1))
        warn(f"the frame has no row between {before} and {after}; if one is mistyped, leave it out with start or end")
