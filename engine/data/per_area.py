"""Values with one item an area, such as a Series of populations, put in a map's order by their labels."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from episcan.engine.arrays import Floats
from episcan.engine.data.frames import Frame, checked, index_of, is_frame, is_missing
from episcan.engine.data.labels import Axis, Finder, Warn, absent, label_of, placed
from episcan.engine.errors import InputError, listing

_LATITUDE, _LONGITUDE = ("latitude",), ("longitude", "long", "lng")
_SPARSEST = 10  # a filter may leave one row number in so many


def _python_warning(text: str) -> None:
    """A map has no result to carry its doubts."""
    warnings.warn(text, stacklevel=2)


def _row_numbers(index: Any) -> bool:
    """Whether an index could be what sorting or filtering leaves of pandas' own numbering."""
    return bool(index.name is None and index.dtype.kind in "iu" and len(index) and index.max() < _SPARSEST * len(index))


def beside(values: Any, other: Any, what: str) -> Any | None:
    """The rows of `values` that go with those of `other`, if the two come from one pandas table."""
    index, own = index_of(values), index_of(other)
    if index is None or own is None or index.names != own.names:
        return None
    if index.equals(own):
        return values
    if not index.is_unique or ((rows := index.get_indexer(own)) < 0).any():
        return None
    if len(index) == len(own) and _row_numbers(index):
        _python_warning(f"the row numbers of {what} are in another order than the rest; they were read as they stand")
        return values
    return values.iloc[rows]


def _in_order(values: Any, areas: Any, finder: Finder, what: str) -> Any:
    """One item or row for each area. What has no labels is returned as it came."""
    index = index_of(values)
    if is_frame(values) and (column := Frame(values).find("area", None)):
        axis = Axis(tuple(map(label_of, column.values)), by_position=False)
    elif index is None or not len(index):
        return values
    elif (rows := beside(values, areas, what)) is not None:
        return rows
    elif not (axis := Axis.of(index)).automatic and len(axis) == len(finder.areas) and _row_numbers(index):
        known = axis.share_known(finder)
        if known < 1:
            if known and 0 not in axis.labels:
                _python_warning(f"the index of {what} has numbers that are no areas, so it was read in the map's order")
            return values
        if [finder.find(label) for label in axis.labels] != [*range(len(axis))]:
            _python_warning(f"the index of {what} was read as areas; if it only numbers the rows, give an array")
    positions = axis.positions(finder, what, _python_warning)
    axis.refuse_repeats(positions, finder, what)
    if lacking := absent(positions, finder):
        has = f", and has {listing(strangers)}" if (strangers := axis.strangers(positions)) else ""
        raise InputError(f"{what} lacks area {listing(lacking)}{has}; label it by area, or give it as an array")
    order = np.argsort(positions)[-len(finder.areas) :].tolist()
    return values[order] if index is None else values.iloc[order]


def coordinates_of(values: Any, geographic: bool) -> Any:
    """A frame's columns as x and y, or as latitude and longitude, where their names say which is which."""
    if not is_frame(values):
        return values
    frame = Frame(values)
    lat, lon = frame.find("lat", None, _LATITUDE), frame.find("lon", None, _LONGITUDE)
    first, second = (lat, lon) if geographic else (frame.find("x", None), frame.find("y", None))
    if first and second:
        return np.column_stack([first.numbers(), second.numbers()])
    if lat and lon:
        _python_warning("the coordinates are named as degrees, but were read as x and y; give geographic=True")
    elif geographic and frame.names == ["x", "y"]:
        _python_warning("x was read as the latitude; name the columns lat and lon to say which is which")
    return np.column_stack([each.numbers() for each in frame.columns(without=["area"])])


def map_fields(map: Any) -> dict[str, Any]:
    """Those fields of a `Map` in the making that came with labels, in the order of its areas."""
    given = {name: getattr(map, name) for name in ("names", "coordinates", "population", "shapes")}
    given = {name: values for name, values in given.items() if is_frame(values) or index_of(values) is not None}
    areas = [str(area) for area in map.areas] if given else []
    if len(set(areas)) < len(areas) or not areas:
        return {}
    fields: dict[str, Any] = {}
    for name, values in given.items():
        finder = Finder(areas, [str(each) for each in fields.get("names", () if name == "names" else map.names)])
        values = _in_order(values, map.areas, finder, name)
        if name == "coordinates":
            values = coordinates_of(values, map.geographic)
        elif name != "population":
            values = list(values)
        elif len(columns := Frame(values).columns(without=["area"])) == 1:
            values = columns[0].numbers()
        else:
            raise InputError('population must be one column, as in population=frame["population"]')
        fields[name] = values
    return fields


def read_areas(native: Any, given: Mapping[str, str | None]) -> dict[str, Any]:
    """The fields of a `Map`, from a frame with one row an area. `given` has the columns that the user names."""
    frame = Frame(native, indexed=True)
    usual = {"area": ("index",), "lat": _LATITUDE, "lon": _LONGITUDE, "population": ("pop",)}
    found = {role: frame.find(role, name, usual.get(role, ())) for role, name in given.items()}
    if (area := found["area"]) is None:
        raise frame.lacks("area", "Map.from_frame")
    areas = [str(label_of(value)).strip() for value in area.values]
    if "" in areas:
        raise InputError(f'row {areas.index("")} of the frame: column "{area.name}" is blank; fill it in, or drop it')
    geographic = bool(found["lat"] or found["lon"]) and not (given["x"] or given["y"])
    pair = ("lat", "lon") if geographic else ("x", "y")
    if lacking := [role for role in pair if not found[role]]:
        raise frame.lacks(lacking[0], "Map.from_frame")
    name, population = found["name"], found["population"]
    names = zip(name.values, areas, strict=True) if name else ()
    return {
        "areas": areas,
        "coordinates": np.column_stack([column.numbers() for role in pair if (column := found[role])]),
        "geographic": geographic,
        "names": [code if is_missing(text) else str(text) for text, code in names],
        "population": population and population.numbers(),
    }


def read_table(values: Any, what: str, finder: Finder | None = None) -> tuple[Floats, Axis, Axis]:
    """A Series or a frame as `[stratum, area]`, with the labels of both. The areas are the side that fits the map."""
    index, columns = index_of(values), Frame(values).columns()
    side = Axis(tuple(range(len(columns[0].values))), automatic=True) if index is None else Axis.of(index)
    side = replace(side, row_numbers=index is not None and _row_numbers(index))
    top = Axis.of([each.name for each in columns] if index is None or not is_frame(values) else values.columns)
    if by_column := [each for each in columns if each.name == "area"]:
        side = Axis(tuple(map(label_of, by_column[0].values)), by_position=False)
        columns = [each for each in columns if each.name != "area"]
        top = Axis.of([each.name for each in columns])

    def where(row: int, column: int) -> str:
        return f'in row "{side.labels[row]}", column "{top.labels[column]}"'

    table = checked(np.column_stack([each.numbers() for each in columns]), what, where, whole=False)
    fits = [0 if finder is None or each.automatic else each.share_known(finder) for each in (side, top)]
    as_it_is = finder is None or (len(top) == len(finder.areas) and side.counting)
    turned = by_column or not is_frame(values) or (fits[0] > fits[1] and not as_it_is)
    return (table.T, top, side) if turned else (table, side, top)


def in_strata(table: Floats, own: Axis, wanted: tuple[Any, ...]) -> Floats:
    """The rows in the order of the `wanted` labels, if they have the same ones."""
    labels, texts = [str(label) for label in own.labels], [str(label) for label in wanted]
    same = not own.automatic and sorted(labels) == sorted(set(texts))
    return table[[labels.index(text) for text in texts]] if same else table


def on_map(table: Floats, axis: Axis, finder: Finder, what: str, warn: Warn, *, of_cases: bool = False) -> Floats:
    """The last axis in the map's order. An area that is not on the map is an error for cases, and else a warning."""
    positions = axis.positions(finder, what, warn)
    if axis.by_position:
        axis.refuse_repeats(positions, finder, what)
    if strangers := axis.strangers(positions):
        if of_cases or len(strangers) == len(axis):
            hint = finder.hint(strangers[0])
            raise InputError(f"area {listing(strangers)} of {what} is not on the map; correct or drop it{hint}")
        warn(f"left out area {listing(strangers)} of {what}, which is not on the map")
    if lacking := absent(positions, finder):
        warn(f"area {listing(lacking)} is not in {what}, and is taken to have none")
    arranged: Floats = placed(table, positions, len(finder.areas))
    return arranged
