"""A map from a table of areas, a file of shapes, or both."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from episcan.connectors.geography.coordinates import note_swaps, read_coordinates
from episcan.connectors.geography.features import Features, Geometry, read_features
from episcan.connectors.geography.shapes import Shapes, merge, neighbors
from episcan.connectors.tables.dialect import PLAIN, Dialect
from episcan.connectors.tables.headers import COORDINATES
from episcan.connectors.tables.limits import within_memory
from episcan.connectors.tables.reader import read_table
from episcan.connectors.tables.table import LOG, OFF_MAP, Table, Warn
from episcan.connectors.tables.text import FilePath
from episcan.connectors.values.systems import system
from episcan.engine.arrays import Floats, Ints
from episcan.engine.data import Map
from episcan.engine.errors import InputError, listing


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
    if dialect.crs and not (system(dialect.crs).is_projected or system(dialect.crs).is_geographic):
        raise InputError(f'crs "{dialect.crs[:80]}" is not a system for maps; give a code such as EPSG:27700')
    with within_memory(shapes or areas):
        features = None if shapes is None else read_features(shapes, dialect, warn)
        if areas is not None:
            optional = [*COORDINATES, "name", "population"]
            table = read_table(areas, ["area"], optional, kind="areas", dialect=dialect, warn=warn)
        elif features is not None:
            table = _merged(features.table)
        else:
            raise InputError("a map needs a file of areas, or of shapes")
        map = build_map(table, features, unplaced, touching=adjacency is None)
    if adjacency is None:
        return map
    pairs = read_table(adjacency, ["area", "neighbor"], kind="adjacency", dialect=dialect, warn=warn)
    return replace(map, adjacency=_pairs(pairs, map))


def build_map(
    table: Table, features: Features | None = None, unplaced: dict[str, str] | None = None, *, touching: bool = False
) -> Map:
    """The map that a table of areas describes. With `touching`, areas whose polygons touch are neighbours."""
    codes = table.text("area")
    table.refuse(np.array([not code for code in codes]), "area", "")
    first: dict[str, int] = {}
    for row, code in enumerate(codes):
        if first.setdefault(code, row) != row:
            raise table.error(row, f'area "{code}" is already on {table.line_word} {table.lines[first[code]]}')
    drawn = None if features is None else Shapes.of(features, _outlines(features, codes))
    coordinates, geographic, shapes = _centres(table, drawn)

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
    map = Map(codes, coordinates[placed], geographic, names, _population(table))
    if drawn is None or shapes is None:
        return map
    rows = np.flatnonzero(placed).tolist()
    outlines = [drawn.geometries[row] for row in rows]  # borders that meet as drawn may part when they are converted
    touching = touching and any(shape and "Polygon" in shape["type"] for shape in outlines)
    adjacency = neighbors(outlines) if touching else None
    return replace(map, shapes=[shapes.geometries[row] for row in rows], crs=shapes.crs, adjacency=adjacency)


def _centres(table: Table, shapes: Shapes | None) -> tuple[Floats, bool, Shapes | None]:
    """The areas' coordinates and whether they are degrees, with the shapes in the same terms where they can be."""
    if shapes is not None and not any(name in table for name in COORDINATES):
        shapes = shapes.for_measuring(table.dialect.crs, table.warn)
        return shapes.centroids(), shapes.degrees, shapes
    coordinates, geographic = read_coordinates(table, blanks=True)
    if shapes is not None and geographic and (shapes := shapes.in_degrees()).degrees:
        note_swaps(table, coordinates, shapes.bounds, shapes.name)
        if (blank := np.isnan(coordinates).any(axis=1, keepdims=True)).any():
            coordinates = np.where(blank, shapes.centroids(), coordinates)
    return coordinates, geographic, shapes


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
