"""A census from frames, long or wide."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np

from episcan.engine.arrays import Floats, Ints
from episcan.engine.data.days import Days, day_of, days_of
from episcan.engine.data.frames import Frame, checked, framed, index_of, is_frame
from episcan.engine.data.labels import Axis
from episcan.engine.data.long import areas_in, dates_in, strata_in
from episcan.engine.data.per_area import in_strata, read_table
from episcan.engine.data.periods import Period
from episcan.engine.data.sheets import read_sheet
from episcan.engine.errors import InputError, listing

_ANY_DAY = date(2000, 1, 1)  # a census with one date holds at all times


def _middle(days: Days) -> date:
    """As in a file: a year is 1 July, and a month the 15th."""
    if days.unit is Period.YEAR:
        return days.first.replace(month=7)
    return days.first.replace(day=15) if days.unit is Period.MONTH else days.first + (days.last - days.first) // 2


def census_day(value: Any) -> date:
    """The day that a date, a timestamp, a month or a year stands for."""
    return _middle(days) if (days := days_of(value, Period.YEAR)) else day_of(value, "a census's date")


def wide_census(given: Any, dates: Sequence[date], strata: Sequence[Sequence[str]]) -> tuple[Floats, Axis | None]:
    """`[date, stratum, area]`, and the labels of the areas."""
    if is_frame(given):
        sheet = read_sheet(given, "the population", Period.YEAR)
        if not sheet.dates:
            return sheet.values[:, None], sheet.columns
        rows = [[i for i, days in enumerate(sheet.dates) if days.first <= day <= days.last] for day in dates]
        if lacking := [str(day) for day, fits in zip(dates, rows, strict=True) if len(fits) != 1]:
            has = listing(str(days.first) for days in sheet.dates)
            raise InputError(f"the census needs one row for {listing(lacking)}, but its frame has {has}")
        return sheet.values[[fits[0] for fits in rows], None], sheet.columns

    wanted = tuple(label[0] if len(label) == 1 else tuple(label) for label in strata)
    tables, areas = [], None
    for each in [given] if index_of(given) is not None else map(framed, given):
        if not is_frame(each) and index_of(each) is None:
            raise InputError("give the population as frames for all of its dates, or as arrays for all")
        table, rows_of, own = read_table(each, "the population")
        if sorted(map(str, own.labels)) == sorted(map(str, wanted)):
            table, rows_of, own = table.T, own, rows_of
        areas = areas or own
        if sorted(map(str, own.labels)) != sorted(map(str, areas.labels)):
            raise InputError("the frames of a census must have the same areas; or use Census.from_frame on a long one")
        tables.append(in_strata(in_strata(table, rows_of, wanted).T, own, areas.labels).T)
    if len({each.shape for each in tables}) > 1:
        raise InputError("the frames of a census must have the same strata")
    return np.stack(tables), areas


def long_census(
    native: Any, area: str | None, day: str | None, population: str | None, strata: str | Sequence[str]
) -> tuple[tuple[Ints, Ints, Ints, Floats], list[tuple[str, ...]], Axis]:
    """The columns that `Census.from_rows` takes, the strata's labels, and those of the areas."""
    frame = Frame(native, indexed=True)
    codes, people = frame.find("area", area), frame.find("population", population, ("pop",))
    if codes is None or people is None:
        raise frame.lacks("population" if codes else "area", "Census.from_frame")
    values = checked(people.numbers(), "the population", lambda row: f"in row {row}", whole=False)
    days = np.full(len(values), _ANY_DAY.toordinal())
    if dated := frame.find("date", day, ("year",)):
        dates, when = dates_in(dated, None)
        days = np.array([_middle(each).toordinal() for each in dates])[when]
    names = [strata] if isinstance(strata, str) else strata
    labels, stratum = strata_in([each for name in names if (each := frame.find("strata", name))], len(values))
    areas, place = areas_in(codes)
    if not dated and day is None and len(np.unique(place * len(labels) + stratum)) < len(values):
        raise InputError(
            'the census has several rows for one area; name what tells them apart with date="NAME" or strata="NAME", '
            'or add them up with date=""'
        )
    return (days, stratum, place, values), labels, areas
