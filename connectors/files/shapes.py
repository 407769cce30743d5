"""Areas' outlines from GeoJSON, a shapefile or a GeoPackage, and the centroids and neighbours that they give."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from episcan.connectors.files.dialect import Dialect
from episcan.connectors.files.headers import Wanted
from episcan.connectors.files.reader import to_table
from episcan.connectors.files.table import Table, Warn
from episcan.connectors.files.text import FilePath, read_text
from episcan.connectors.files.typed import from_records, load_json
from episcan.engine.arrays import Floats, Ints
from episcan.engine.errors import InputError, listing

Geometry = Mapping[str, Any]
_GIS_SUFFIXES = (".shp", ".gpkg", ".zip", ".fgb")
_TOUCH = 1e-7  # of the map's width: borders that were rounded apart still meet
_DEPTHS = {"Point": 0, "MultiPoint": 1, "Polygon": 2, "MultiPolygon": 3}


@dataclass(frozen=True, eq=False)
class Features:
    """One geometry for each row of a table of properties."""

    table: Table
    geometries: Sequence[Geometry | None]


def read_features(path: FilePath, dialect: Dialect, warn: Warn) -> Features:
    """Every feature, with its `area` and any `name` and `population`."""
    name = str(path)
    features = (_gis if Path(path).suffix.lower() in _GIS_SUFFIXES else _geojson)(name, dialect)
    records = []
    for number, feature in enumerate(features, 1):
        properties = feature.get("properties") or {} if isinstance(feature, dict) else None
        if not isinstance(properties, dict) or not _sound(feature.get("geometry")):
            raise InputError(f"{name} feature {number}: a polygon or a point is needed, with numbers for coordinates")
        records.append((number, {"feature number": number, "id": feature.get("id")} | properties))
    wanted = Wanted(["area"], ["name", "population"], dialect.columns, "shapes")
    keys = list(dict.fromkeys(key for _, record in records for key in record))
    if not wanted.score(keys)[0] and all(record["id"] is not None for _, record in records):
        records = [(number, record | {"area": record["id"]}) for number, record in records]
    table = to_table(from_records(lambda: records, len(records), name, wanted, "feature"), name, dialect, warn)
    return Features(table, [feature.get("geometry") for feature in features])


def _sound(geometry: Any) -> bool:
    if geometry is None:
        return True
    if not isinstance(geometry, dict) or not isinstance(kind := geometry.get("type"), str) or kind not in _DEPTHS:
        return False
    return _nested(geometry.get("coordinates"), _DEPTHS[kind], 4 if "Polygon" in kind else 0)


def _nested(value: Any, depth: int, fewest: int) -> bool:
    if not isinstance(value, list):
        return False
    if depth > 1:
        return all(_nested(part, depth - 1, fewest) for part in value)
    try:
        points = np.array(value)
    except ValueError:
        return False
    shaped = points.ndim == depth + 1 and points.shape[-1] in (2, 3) and len(points) >= fewest
    return shaped and points.dtype.kind in "if" and bool(np.isfinite(points).all())


def _geojson(name: str, dialect: Dialect) -> list[Any]:
    document = load_json(read_text(name, dialect.encoding), name)
    if not isinstance(document, dict) or not isinstance(document.get("features"), list) or not document["features"]:
        raise InputError(f"{name} is not a GeoJSON FeatureCollection with one feature or more")
    return list(document["features"])


def _gis(name: str, dialect: Dialect) -> list[Any]:
    try:
        import pyogrio
    except ImportError:
        raise InputError(f'{name} needs the gis extra: pip install "episcan[gis]"') from None
    import shapely

    if not Path(name).is_file():
        raise InputError(f"{name}: there is no such file")
    try:
        layers = [layer for layer, shape in pyogrio.list_layers(name) if shape]
        if len(layers) > 1 and dialect.sheet not in layers:
            raise InputError(f"{name} has layers {listing(layers)}; choose with --sheet")
        layer = dialect.sheet if dialect.sheet in layers else next(iter(layers), None)
        meta, _, outlines, fields = pyogrio.raw.read(name, layer=layer, encoding=dialect.encoding, force_2d=True)
        geometries = shapely.to_geojson(shapely.from_wkb(outlines))
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{name} cannot be read as a map: {error}") from None
    if outlines is None or not len(outlines) or not len(fields):
        raise InputError(f"{name} has no shapes with attributes; a shapefile needs its .dbf and .shx beside it")
    rows = zip(*(values.tolist() for values in fields), strict=True)
    return [
        {"properties": dict(zip(meta["fields"], row, strict=True)), "geometry": geometry and json.loads(geometry)}
        for row, geometry in zip(rows, geometries, strict=True)
    ]


def merge(parts: Sequence[Geometry]) -> Geometry | None:
    """One geometry for an area that has several features, such as islands."""
    parts = [part for part in parts if part["coordinates"]]
    if len(parts) < 2:
        return next(iter(parts), None)
    kind = "Polygon" if any("Polygon" in part["type"] for part in parts) else "Point"
    nested = (
        [part["coordinates"]] if part["type"] == kind else part["coordinates"] for part in parts if kind in part["type"]
    )
    return {"type": f"Multi{kind}", "coordinates": [piece for pieces in nested for piece in pieces]}


def _solids(geometries: Sequence[Geometry | None]) -> Any:
    import shapely
    from shapely.geometry import shape

    return shapely.make_valid(np.array([geometry and shape(geometry) for geometry in geometries], dtype=object))


def centroids(geometries: Sequence[Geometry | None], warn: Warn) -> tuple[Floats, bool]:
    """`[area, 2]` as a map holds them, with NaN for no shape, and whether they are degrees.

    The range tells: files often lack their coordinate system, and a projected map is far wider than 360 of its units.
    """
    import shapely

    solids = _solids(geometries)
    west, south, east, north = shapely.bounds(solids).T
    latitudes = not ((south < -90.001) | (north > 90.001)).any()
    geographic = latitudes and not ((west < -180.001) | (east > 180.001)).any()
    if latitudes and not geographic and np.nanmax(east) <= 360:
        warn("the shapes reach past 180, so they are read in map units; if they are degrees, save them within ±180")
    if geographic:
        across = east - west > 180  # an area on both sides of the 180th meridian
        solids[across] = shapely.transform(solids[across], lambda xy: np.column_stack([xy[:, 0] % 360, xy[:, 1]]))
    x, y = shapely.bounds(shapely.centroid(solids)).T[:2]
    return np.column_stack([y, np.where(x > 180, x - 360, x)] if geographic else [x, y]), geographic


def neighbors(geometries: Sequence[Geometry | None]) -> Ints:
    """`[pair, 2]` positions of shapes that share a border or a corner."""
    import shapely

    solids = _solids(geometries)
    west, south, east, north = shapely.total_bounds(solids)
    reach = _TOUCH * max(east - west, north - south)
    pairs: Ints = shapely.STRtree(solids).query(solids, predicate="dwithin", distance=reach).T
    pairs = pairs[pairs[:, 0] < pairs[:, 1]]
    return pairs[np.lexsort(pairs.T[::-1])]
