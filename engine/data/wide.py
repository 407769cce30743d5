"""Counts from wide frames. Their dates are placed at once, and their areas when they meet a map."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from episcan.engine.arrays import Ints
from episcan.engine.data.days import CONVERT, bounds, check_size, day_of, own_period, period_numbers
from episcan.engine.data.frames import framed, index_of, is_frame, is_labelled, library_of
from episcan.engine.data.labels import OFF_MAP, Axis, Finder, Warn, absent, placed
from episcan.engine.data.periods import Period
from episcan.engine.data.sheets import LONG, Sheet, read_sheet
from episcan.engine.errors import InputError, first_few, listing, plural

LAYERS = ("cases", "controls", "expected")

_AMBIGUOUS = "has no labels, so it could follow the frame of cases or {}; give it as a frame with the same labels"


@dataclass(frozen=True)
class Edges:
    """The labels of one stratum of a layer.

    Attributes:
        areas: None for an array.
        width: The columns in use. A layer is as wide as its widest stratum.
        undated: The rows' labels, where they are no dates. They may yet prove to be the areas.
    """

    areas: Axis | None
    width: int
    undated: Axis | None = None


@dataclass(frozen=True)
class Labels:
    """What is left to do when counts from frames meet a map.

    Attributes:
        layers: For each layer, the labels of each stratum.
        long: The frame had a row for each report, so an area may be absent or spelt in two ways. The areas of
            `Counts.sources` are then positions among the labels.
    """

    layers: Mapping[str, Sequence[Edges]]
    library: str
    long: bool = False
    skip_unknown: bool = False

    def arrange(self, cubes: Mapping[str, Any], finder: Finder, warn: Warn) -> tuple[dict[str, Any], Ints]:
        """The layers in the map's order, and the position of each label of the cases."""
        arranged: dict[str, Any] = {}
        places: dict[tuple[str, int], Ints] = {}
        for name, strata in self.layers.items():
            sheets = []
            for stratum, edges in enumerate(strata):
                values, axis = _upright(cubes[name][stratum, :, : edges.width], edges, finder, name, warn)
                own = places.get(("cases", stratum))
                places[name, stratum] = self._positions(values, axis, finder, name, own, warn)
                sheets.append(placed(values, places[name, stratum], len(finder.areas)))
            if len({each.shape for each in sheets}) > 1:
                raise InputError(f"the strata of {name} have different numbers of periods; label them by date")
            arranged[name] = np.stack(sheets)
        return arranged, places["cases", 0]

    def _positions(
        self, values: Any, axis: Axis | None, finder: Finder, name: str, of_cases: Ints | None, warn: Warn
    ) -> Ints:
        what, areas = f"the frame of {name}", len(finder.areas)
        if axis is None or axis.automatic:
            moved = of_cases is not None and len(of_cases) == areas and (of_cases != np.arange(areas)).any()
            if moved and (values != values[:, :1]).any():
                raise InputError(f"{name} {_AMBIGUOUS.format('the map')}")
        if axis is None:
            if values.shape[1] != areas:
                raise InputError(f"the map has {areas} areas, but the last axis of the {name} has {values.shape[1]}")
            return np.arange(areas)
        positions = axis.positions(finder, what, warn)
        if self.long and name != "cases":
            return positions
        if strangers := axis.strangers(positions):
            if name == "expected" and len(strangers) < len(axis):
                warn(f"left out area {listing(strangers)} of {what}, which is not on the map")
            else:
                self._account_for(strangers, values[:, positions == OFF_MAP].sum(axis=0), finder, name, len(axis), warn)
        if self.long:
            return positions
        axis.refuse_repeats(positions, finder, what)
        if name == "expected":
            needed = np.arange(0) if of_cases is None else of_cases[of_cases != OFF_MAP]
            if lacking := [finder.areas[i] for i in np.setdiff1d(needed, positions).tolist()]:
                raise InputError(f"{what} lacks area {listing(lacking)}, which the cases have; add it")
        elif lacking := absent(positions, finder):
            warn(f"{what} lacks area {listing(lacking)}, so no {name} are assumed there")
        return positions

    def _account_for(
        self, strangers: list[str], totals: Any, finder: Finder, name: str, labels: int, warn: Warn
    ) -> None:
        listed = first_few([f'"{strangers[i]}" ({totals[i]:,.10g})' for i in np.argsort(-totals, kind="stable")], 5)
        lost = plural(totals.sum(), name.removesuffix("s"))
        loss = f"{lost} in {plural(len(strangers), 'area')} not on the map: {listed}"
        if len(strangers) == labels:
            raise InputError(
                f"the frame has {loss}{'' if self.long else f'; relabel them, or {LONG}'}{finder.hint(strangers[0])}"
            )
        if not self.skip_unknown:
            way_on = "use Counts.from_frame(frame, skip_unknown=True)" if name == "cases" else "drop them"
            raise InputError(f"the frame has {loss}; correct them, or {way_on}{finder.hint(strangers[0])}")
        warn(f"left out {loss}")


def _upright(values: Any, edges: Edges, finder: Finder, name: str, warn: Warn) -> tuple[Any, Axis | None]:
    """A frame with no dates has its areas along the side whose labels fit the map better."""
    areas, rows = edges.areas, edges.undated
    if areas is None or rows is None:
        return values, areas
    fits_as_it_is = len(areas) == len(finder.areas) and all(isinstance(label, int) for label in rows.labels)
    if not rows.automatic and not (fits_as_it_is and (rows.counting or len(rows) != len(areas))):
        across = 0 if areas.counting else areas.share_known(finder)
        if rows.share_known(finder) > across and len(rows) == len(values):
            values, areas, rows = values.T, rows, areas
    if not rows.counting:
        warn(
            f"the labels {listing(map(str, rows.labels), 3)} of the frame of {name} are not dates, so they were read "
            f"as one period after another from start; to match them by label, {CONVERT}"
        )
    return values, areas


def read_wide(
    given: Mapping[str, Any], start: Any, period: Period | None, warn: Warn, within: tuple[Any, Any] | None = None
) -> tuple[dict[str, Any], date, Period, Labels]:
    """Cubes whose periods are in order, their start and period, and their labels. Any layer may be an array.

    `start` dates rows that have no dates. `within` has the first and last day to keep, either of which may be None.
    """
    sheets = {name: _sheets(name, values, period) for name, values in given.items()}
    cases = sheets["cases"]
    for name, strata in sheets.items():
        if len(strata) != len(cases):
            raise InputError(f"{name} have {len(strata)} strata, but cases have {len(cases)}")
    if dated := [days for sheet in cases for days in sheet.dates or ()]:
        period = period or own_period(dated, warn)
        numbers = period_numbers(dated, period)
        first, last = bounds(numbers, period, *(within or (None, None)))
        if within is None and start is not None and period.number(day := day_of(start, "start")) != first:
            warn(
                f"start is {day}, but the frame's dates begin on {min(dated).first}, and those were used; "
                "to cut or lengthen the history, use Counts.from_frame(frame, start=…)"
            )
    else:
        if start is None:
            raise InputError(f"the cases have no dates; give start, a day of the first period, or {CONVERT}")
        period = period or Period.DAY
        first = period.number(day_of(start, "start"))
        last = first + len(cases[0].values) - 1

    cubes, layers = {}, {}
    for name, strata in sheets.items():
        width = max(sheet.values.shape[1] for sheet in strata)
        check_size(period, first, last, len(strata) * width)
        cubes[name] = np.zeros((len(strata), last - first + 1, width))
        for cells, sheet, own in zip(cubes[name], strata, cases, strict=True):
            rows = _rows(sheet, own, name, period, range(first, last + 1), warn)
            inside = (rows >= 0) & (rows < len(cells))
            np.add.at(cells[:, : sheet.values.shape[1]], rows[inside], sheet.values[inside])
        layers[name] = [Edges(s.columns, s.values.shape[1], None if s.dates else s.rows) for s in strata]
    return cubes, period.first_day(first), period, Labels(layers, library_of([*given.values()]))


def _sheets(name: str, given: Any, period: Period | None) -> list[Sheet]:
    given = framed(given)
    if not is_frame(given) and index_of(given) is not None:
        raise InputError(f"{name} are a Series, but need a table; {LONG}")
    if not is_labelled(given):
        given = np.asarray(given)
        given = given if given.ndim == 3 else [given]
    sheets = []
    for each in [given] if is_frame(given) else map(framed, given):
        if is_frame(each):
            sheets.append(read_sheet(each, name, period, whole=name != "expected"))
        elif (values := np.asarray(each)).ndim == 2 and values.size and values.dtype.kind in "iuf":
            sheets.append(Sheet(values))
        else:
            raise InputError(f"{name} must be numbers, as [period, area] or [stratum, period, area]")
    return sheets


def _rows(sheet: Sheet, cases: Sheet, name: str, period: Period, history: range, warn: Warn) -> Ints:
    """Each row's position in the history."""
    in_order = np.arange(len(history))
    of_cases = period_numbers(cases.dates, period) - history.start if cases.dates else in_order
    if not sheet.dates:
        moved = cases.turned or not np.array_equal(of_cases, in_order)
        if moved and (len(sheet.values) != len(history) or (sheet.values != sheet.values[:1]).any()):
            raise InputError(f"{name} {_AMBIGUOUS.format('the calendar')}")
        if len(sheet.values) != len(history):
            raise InputError(f"{name} have {len(sheet.values)} periods, but the history has {len(history)}")
        return in_order

    def named(rows: Ints) -> str:
        days = first_few([str(period.first_day(history.start + row)) for row in rows.tolist()], 3)
        return f"{plural(len(rows), period.noun)} ({days})"

    rows, what = period_numbers(sheet.dates, period) - history.start, f"the frame of {name}"
    outside = np.setdiff1d(rows, in_order)
    if name != "cases" and len(outside) == len(rows) == len(history) and (np.diff(rows) == 1).all():
        warn(f"{what} shares no date with the cases, so its rows were taken in order, from {sheet.dates[0].first}")
        return in_order
    if name == "expected" and len(lacking := np.setdiff1d(of_cases, rows)):
        raise InputError(f"{what} lacks {named(lacking)} that the cases have; add the rows")
    if name != "expected" and len(lacking := np.setdiff1d(in_order, rows)):
        warn(f"{what} lacks {named(lacking)}, so no {name} are assumed then")
    if name != "expected" and len(outside):
        warn(f"left out {named(outside)} of {what}, outside the history")
    return rows
