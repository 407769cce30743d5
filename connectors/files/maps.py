"""A map from a table of areas, a file of shapes, or both."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from episcan.connectors.files.dialect import PLAIN, Dialect
from episcan.connectors.files.reader import read_table
from episcan.connectors.files.shapes import Features, Geometry, centroids, merge, neighbors, read_features
from episcan.connectors.files.table import LOG, OFF_MAP, Table, Warn
from episcan.connectors.files.text import FilePath
from episcan.engine.arrays import Floats, Ints
from episcan.engine.data import Map
from episcan.engine.errors import InputError, listing

COORDINATES = ("lat", "lon", "x", "y")
_ANTARCTIC = -60  # where the Americas land when latitude and longitude are swapped


def read_map(
    areas: FilePath | None,
    *,
    adjacency: FilePath | None = None,
    shapes: FilePath | None = None,
    dialect: Dialect = PLAIN,
    warn: Warn = LOG,
    unplaced: dict[str, str] | None = None,
) -> Map:
    """Areas in the file's order. Shapes supply the centroids and adjacency that are not given.

    An area with no coordinates is an error, or a warning under `skip_unknown`. Given `unplaced`, such areas are put
    there with their lines instead, so that `read_rows` can name their cases too.
    """
    if areas is not None and str(areas).lower().endswith((".geojson", ".shp", ".gpkg")):
        raise InputError(f"{areas} holds shapes, not a table; give it as shapes, and leave areas out")
    features = None if shapes is None else read_features(shapes, dialect, warn)
    if areas is not None:
        table = read_table(
            areas, ["area"], [*COORDINATES, "name", "population"], kind="areas", dialect=dialect, warn=warn
        )
    elif features is not None:
        table = _merged(features.table)
    else:
        raise InputError("a map needs a file of areas, or of shapes")
    map = build_map(table, features, unplaced)
    if adjacency is not None:
        pairs = read_table(adjacency, ["area", "neighbor"], kind="adjacency", dialect=dialect, warn=warn)
        return replace(map, adjacency=_pairs(pairs, map))
    if map.shapes is not None and any(shape and "Polygon" in shape["type"] for shape in map.shapes):
        return replace(map, adjacency=neighbors(map.shapes))
    return map


def build_map(table: Table, features: Features | None = None, unplaced: dict[str, str] | None = None) -> Map:
    """The map that a table of areas describes."""
    codes = table.text("area")
    table.refuse(np.array([not code for code in codes]), "area", "")
    first: dict[str, int] = {}
    for row, code in enumerate(codes):
        if first.setdefault(code, row) != row:
            raise table.error(row, f'area "{code}" is already on {table.line_word} {table.lines[first[code]]}')
    outlines = None if features is None else _outlines(features, codes)
    if outlines is None or any(name in table for name in COORDINATES):
        coordinates, geographic = read_coordinates(table, blanks=True)
        if outlines is not None and np.isnan(coordinates).any():
            middles, degrees = centroids(outlines, table.warn)
            if degrees and geographic:
                coordinates = np.where(np.isnan(coordinates).any(axis=1, keepdims=True), middles, coordinates)
    else:
        coordinates, geographic = centroids(outlines, table.warn)

    placed = np.isfinite(coordinates[:, 0] + coordinates[:, 1])
    if lost := {codes[row]: table.where(row) for row in np.flatnonzero(~placed).tolist()}:
        said = f"{next(iter(lost.values()))}: area {listing(lost)} has no coordinates"
        if not placed.any() or (unplaced is None and not table.dialect.skip_unknown):
            raise InputError(f"{said}; add them, or leave the area out")
        if unplaced is None:
            table.warn(f"{said}, and was left out")
        else:
            unplaced.update(lost)
        table = table.take(placed)
        codes = table.text("area")
    names = [name or code for name, code in zip(table.text("name"), codes, strict=True)] if "name" in table else ()
    shapes = None if outlines is None else [outlines[row] for row in np.flatnonzero(placed)]
    return Map(codes, coordinates[placed], geographic, names, _population(table), shapes=shapes)


def read_coordinates(table: Table, *, blanks: bool = False) -> tuple[Floats, bool]:
    """`[row, 2]` from `lat,lon` or else `x,y`, and whether they are degrees. With `blanks`, NaN marks a gap."""
    geographic = "lat" in table and "lon" in table
    if not geographic and not ("x" in table and "y" in table):
        has = listing([*table.titles.values(), *table.unread], 12)
        raise InputError(
            f"{table.name}: there are no lat and lon, or x and y, columns among {has}; "
            "name them with --columns lat=NAME,lon=NAME"
        )
    first, second = (table.numbers(name, blanks=blanks) for name in (("lat", "lon") if geographic else ("x", "y")))
    coordinates = np.column_stack([first, second])
    if not geographic:
        table.refuse(np.abs(first) > 1e15, "x", "is too large for a coordinate")
        table.refuse(np.abs(second) > 1e15, "y", "is too large for a coordinate")
        return coordinates, False
    units = "; if these are map units and not degrees, name the columns x and y"
    swapped = (np.abs(first) > 90) & (np.abs(first) <= 180)
    table.refuse(swapped, "lat", "is outside ±90; are latitude and longitude swapped?")
    table.refuse(np.abs(first) > 90, "lat", f"is outside ±90, even if swapped with the longitude{units}")
    table.refuse(np.abs(second) > 180, "lon", f"is outside ±180, even if swapped with the latitude{units}")
    if (polar := first < _ANTARCTIC).any():
        row = int(polar.argmax())
        table.warn(f"{table.where(row)}: lat {first[row]:g} is in Antarctica; are latitude and longitude swapped?")
    if blanks:
        coordinates[(first == 0) & (second == 0)] = np.nan  # what geocoders write for a place that they cannot find
    return coordinates, True


def _population(table: Table) -> Floats | None:
    if "population" not in table:
        return None
    population = table.numbers("population", "people", blanks=True)
    table.refuse(population < 0, "population", "is negative")
    if (blank := np.isnan(population)).all():
        return None
    if blank.any():
        areas = listing(table.take(blank).text("area"))
        table.warn(f"{table.where(int(blank.argmax()))}: area {areas} has no population, and is taken to have none")
    return np.nan_to_num(population)


def _merged(table: Table) -> Table:
    """One row an area. The features of one area must agree on its population, since adding could count it twice."""
    _, first, group = np.unique(table.columns["area"].codes, return_index=True, return_inverse=True)
    if "population" in table:
        codes = table.columns["population"].codes
        table.refuse(codes != codes[first][group], "population", "differs from an earlier feature of the same area")
    return table.take(np.sort(first))


def _outlines(features: Features, codes: Sequence[str]) -> list[Geometry | None]:
    table = features.table
    positions = table.positions("area", Map(codes, np.zeros((len(codes), 2))), unknown=True)
    note_strangers(table, "area", positions)
    parts: list[list[Geometry]] = [[] for _ in codes]
    for position, geometry in zip(positions, features.geometries, strict=True):
        if position != OFF_MAP and geometry:
            parts[position].append(geometry)
    outlines = [merge(own) for own in parts]
    if bare := [code for code, outline in zip(codes, outlines, strict=True) if outline is None]:
        if len(bare) == len(codes):
            raise InputError(f"{table.name} has no geometry for any area")
        table.warn(f"{table.name} has no shape for area {listing(bare)}")
    return outlines


def _pairs(table: Table, map: Map) -> Ints:
    ends = [table.positions(name, map, unknown=True) for name in ("area", "neighbor")]
    for name, positions in zip(("area", "neighbor"), ends, strict=True):
        note_strangers(table, name, positions)
    pairs = np.column_stack(ends)
    kept: Ints = pairs[(pairs != OFF_MAP).all(axis=1) & (ends[0] != ends[1])]
    return kept


def note_strangers(table: Table, name: str, positions: Ints) -> None:
    """A file that describes areas may cover more than the map does. That loses no case, so it is only a warning."""
    off = positions == OFF_MAP
    if off.all():
        table.refuse(off, name, "is not on the map, and neither is any other in the file")
    if strangers := [code for code in table.columns[name].take(off).values if code or name == "area"]:
        table.warn(f"{table.where(int(off.argmax()))}: {name} {listing(strangers)} is not on the map, and was left out")
