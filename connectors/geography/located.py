"""Giving an area to the rows that have only coordinates."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from episcan.connectors.tables.headers import COORDINATES, Wanted, missing
from episcan.connectors.tables.table import Column, Table
from episcan.connectors.values.numbers import to_number
from episcan.connectors.values.places import CAUSES, NOWHERE, Places
from episcan.connectors.values.systems import fit_degrees, is_projected
from episcan.engine.arrays import Bools, Floats, Ints
from episcan.engine.data import Map
from episcan.engine.errors import InputError, plural

_LINES = 5  # that are named for each cause
_SAMPLE = 2000  # points that show what is wrong with a file of which none is placed


def has_coordinates(table: Table) -> bool:
    """Whether a table has `lat` and `lon`, or `x` and `y`."""
    return ("lat" in table and "lon" in table) or ("x" in table and "y" in table)


def located(table: Table, map: Map) -> Table:
    """The table, with each row that has coordinates and no area placed in its polygon.

    A row that has no place is an error, or under `skip_unknown` is left out with a warning.
    """
    if "area" in table:
        return _filled(table, map)
    if not has_coordinates(table):
        raise missing(table.name, "area", [*table.titles.values(), *table.unread])
    positions = _place(table, map, alone=True)
    placed = positions != NOWHERE
    columns = {**table.columns, "area": Column(map.areas, positions)}
    return replace(table, columns=columns, titles={**table.titles, "area": "area"}).take(placed)


def _filled(table: Table, map: Map) -> Table:
    """A stated area always holds. A blank one with no coordinates stays blank, for the rows' own check to name."""
    area = table.columns["area"]
    if map.shapes is None or "" not in area.values:
        return table
    blank = area.spread([not code for code in area.values], bool)
    try:
        bare = _with_coordinates(table.take(blank))
        if not has_coordinates(bare):
            return table
        stated = np.isnan(_coordinates(bare, _axes(bare))).sum(axis=1) < 2
        if not stated.any():
            return table
        rows = np.flatnonzero(blank)[stated]
        positions = _place(bare.take(stated), map, alone=False)
    except InputError as error:
        if not table.dialect.skip_unknown:
            raise
        table.warn(f"rows with a blank area were not placed by their coordinates: {error}")
        return table
    placed = positions != NOWHERE
    if placed.any():
        table.warn(f"{table.name}: coordinates gave the area of {plural(int(placed.sum()), 'row')} where it is blank")
    values = {code: number for number, code in enumerate(dict.fromkeys([*area.values, *map.areas]))}
    codes = area.codes.astype(np.int32)
    codes[rows[placed]] = np.array([values[code] for code in map.areas])[positions[placed]]
    kept = np.ones(len(table), dtype=bool)
    kept[rows[~placed]] = False
    return replace(table, columns={**table.columns, "area": Column(list(values), codes)}).take(kept)


def _with_coordinates(table: Table) -> Table:
    """Beside an area column, coordinates were read as columns with no role."""
    header = Wanted([], COORDINATES, table.dialect.columns, "counts").header(list(table.others), table.name)
    titles = {role: list(table.others)[position] for role, position in header.found.items()}
    columns = {role: table.others[title] for role, title in titles.items()}
    return replace(table, columns={**table.columns, **columns}, titles={**table.titles, **titles})


def _axes(table: Table) -> tuple[str, str]:
    return ("lat", "lon") if "lat" in table and "lon" in table else ("x", "y")


def _coordinates(table: Table, axes: tuple[str, str]) -> Floats:
    return np.column_stack([_numbers(table, name) for name in axes])


def _numbers(table: Table, name: str) -> Floats:
    """NaN for a blank or a word such as `unknown`. Plain decimals, of which each row has its own, take a quick way."""
    column = table.columns[name]
    text = " ".join(column.values)
    if table.dialect.decimal != "comma" and re.search(r"\.[0-9]{4}", text) and not re.search(r"[^-.0-9 ]", text):
        with suppress(ValueError):
            numbers: Floats = column.spread([float(value or "nan") for value in column.values], float)
            return numbers
    worded = replace(column, values=[value if re.search(r"\d", value) else "" for value in column.values])
    return replace(table, columns={**table.columns, name: worded}).numbers(name, blanks=True)


def _place(table: Table, map: Map, *, alone: bool) -> Ints:
    """Each row's position, having told of those that have none. `alone` says that the file has no other areas."""
    axes, places = _axes(table), Places(map)
    coordinates, geographic = _coordinates(table, axes), "lat" in axes
    try:
        positions = places.locate(coordinates, geographic, table.dialect.crs)
    except InputError as error:
        raise InputError(f"{table.name} has {axes[0]} and {axes[1]} for an area, but {error}") from None
    if not (lost := positions == NOWHERE).any():
        return positions
    causes = places.causes(coordinates[lost], geographic, table.dialect.crs)
    swapped = np.flatnonzero(lost)[causes == list(CAUSES).index("swapped")]
    first, second = (table.titles[name] for name in axes)
    if alone and len(swapped) > (~lost).sum():
        raise table.error(
            swapped[0],
            f"{axes[0]} and {axes[1]} are swapped: the other way round, {len(swapped):,} of {len(table):,} points "
            f'are on the map; give --columns "counts.{axes[0]}={second},counts.{axes[1]}={first}"',
        )
    loss = f"{_loss(table, lost)} with no place on the map"
    listed = "; ".join(
        f"{_lines(table, np.flatnonzero(lost)[causes == number])}: {text.format(*axes)}"
        for number, text in enumerate(CAUSES.values())
        if (causes == number).any()
    )
    row = int(lost.argmax())
    if alone and lost.all():
        raise table.error(row, f"every row is off the map ({listed}); {_advice(table, map, places, coordinates)}")
    if not table.dialect.skip_unknown:
        raise table.error(row, f"{loss} ({listed}); correct the file, or go on without them with --skip-unknown")
    table.warn(f"{table.name}: left out {loss} ({listed})")
    return positions


def _advice(table: Table, map: Map, places: Places, coordinates: Floats) -> str:
    """For a file of which no point is on the map."""
    axes = _axes(table)
    first, second = (table.titles[name] for name in axes)
    sample = coordinates[np.isfinite(coordinates).all(axis=1)][:_SAMPLE]
    if "lat" in axes:
        if (np.abs(sample) <= 360).all():
            return "check that the cases and the shapes are of the same region, and the shapes' coordinate system"
        columns = f"counts.y={first},counts.x={second},counts.lat=,counts.lon="
        return f'if these are map units, give --columns "{columns}", and their system with --crs'
    if fit_degrees(sample) and (is_projected(map.crs) or not places.in_degrees):
        return f'if these are degrees, give --columns "counts.lon={first},counts.lat={second}"'
    return "give the coordinate system of x and y with --crs, such as EPSG:27700"


def _lines(table: Table, rows: Ints) -> str:
    more = f" and {len(rows) - _LINES:,} more" if len(rows) > _LINES else ""
    lines = ", ".join(str(line) for line in table.lines[rows[:_LINES]])
    return f"{table.line_word}{'s' * (len(rows) > 1)} {lines}{more}"


def _loss(table: Table, lost: Bools) -> str:
    """In cases where the rows tell them plainly. Running totals and hidden counts do not."""
    rows = int(lost.sum())
    if table.periods or table.dialect.cumulative:
        return plural(rows, "row")
    if "count" not in table:
        return plural(rows, "case")
    column = table.columns["count"].take(lost)
    counts = column.spread([to_number(text, ".") if text.isdigit() else np.nan for text in column.values], float)
    return plural(rows, "row") if np.isnan(counts).any() else f"{plural(counts.sum(), 'case')} in {plural(rows, 'row')}"
