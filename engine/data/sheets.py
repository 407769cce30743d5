"""One wide frame as a matrix, with its dates down the side, whichever way round it came."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from episcan.engine.arrays import Floats
from episcan.engine.data.days import CONVERT, Days, days_of
from episcan.engine.data.frames import Column, Frame, checked, index_of
from episcan.engine.data.labels import Axis
from episcan.engine.data.periods import Period
from episcan.engine.errors import InputError, listing

LONG = 'for one row an area and date, or one a case, use Counts.from_frame(frame, area="NAME", date="NAME")'


@dataclass(frozen=True, eq=False)
class Sheet:
    """`values` are `[row, column]`. An array has no labels.

    Attributes:
        dates: Those of the rows, where their labels are dates.
        turned: The frame had its dates across the top.
    """

    values: Floats
    rows: Axis | None = None
    columns: Axis | None = None
    dates: Sequence[Days] | None = None
    turned: bool = False


def read_sheet(frame: Any, what: str, period: Period | None = None, *, whole: bool = False) -> Sheet:
    """The rows' labels are a pandas index, or else the one column that holds no counts."""
    columns, index = Frame(frame).columns(), index_of(frame)
    top: Any = [each.name for each in columns] if index is None else _one_level(frame.columns)
    side: Any = range(len(columns[0].values)) if index is None else _one_level(index)
    labelling = [i for i, each in enumerate(columns) if not each.numeric] or _numeric_labels(columns, top, period)
    if len(labelling) > 1 or len(labelling) == len(columns) or (labelling and _dated(side, period)):
        names = listing(str(columns[i].name) for i in labelling)
        raise InputError(f"{what} must be numbers, but column {names} holds others; convert or drop it, or {LONG}")
    by_area = bool(labelling) and top[labelling[0]] == "area"
    if labelling:
        side = columns.pop(labelling[0]).values.tolist()
        top = [label for i, label in enumerate(top) if i != labelling[0]]

    def where(row: int, column: int) -> str:
        return f'in row "{side[row]}", column "{top[column]}"'

    values = checked(np.column_stack([each.numbers() for each in columns]), what, where, whole=whole)
    rows, across = (replace(Axis.of(labels), by_position=not labelling) for labels in (side, top))
    if _dated(side, period):
        return Sheet(values, rows, across, _dates(side, period, what))
    if _dated(top, period) and not (rows.automatic and all(str(label).isdecimal() for label in top)):
        return Sheet(values.T, across, rows, _dates(top, period, what), turned=True)
    if labelling and not by_area:
        raise InputError(f'{what} has no dates: "{side[0]}" and "{top[0]}" are none; {CONVERT}, or {LONG}')
    return Sheet(values, rows, across)


def _one_level(index: Any) -> Any:
    """`pivot_table` leaves levels that never change, and a state may stand above its counties."""
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    if len(levels) == 1:
        return index
    varying = [level for level in levels if level.nunique() > 1] or levels
    if len(varying) > 1 and any(days_of(level[0]) for level in varying):
        raise InputError(f"the frame's dates are one of several levels; give one frame for each stratum, or {LONG}")
    return varying[-1] if len(varying) == 1 or varying[-1].is_unique else index


def _numeric_labels(columns: Sequence[Column], top: Sequence[Any], period: Period | None) -> list[int]:
    """A column of years, or one of numeric area codes among columns that are named for dates."""
    if period is Period.YEAR and (years := [i for i, name in enumerate(top) if str(name).lower() in ("year", "date")]):
        return years
    undated = [i for i, name in enumerate(top) if not days_of(name, period)]
    return undated if undated == [0] and isinstance(top[0], str) and len(columns) > 1 else []


def _dated(labels: Sequence[Any], period: Period | None) -> bool:
    """Whether at least half are dates. Weeks written as 2025-11 to 2025-14 are no months."""
    found = [days_of(label, period) for label in labels]
    if not all(found) and all(isinstance(label, str) and len(label) == 7 and label[4] == "-" for label in labels):
        return False
    return 2 * sum(map(bool, found)) >= len(found)


def _dates(labels: Sequence[Any], period: Period | None, what: str) -> list[Days]:
    found = [days_of(label, period) for label in labels]
    if others := [str(label) for label, days in zip(labels, found, strict=True) if not days]:
        raise InputError(f"{what} has {listing(others)} among its dates; drop or correct what is no date")
    if repeated := [str(label) for label, times in Counter(labels).items() if times > 1]:
        raise InputError(f"{what} has date {listing(repeated)} more than once; keep one, or add them up, or {LONG}")
    return [days for days in found if days]
