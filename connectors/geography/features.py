"""The features of a GeoJSON file, a shapefile or a GeoPackage, zipped or not, and the system that the file names."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from episcan.connectors.tables import limits
from episcan.connectors.tables.archives import ZIP, Archive, named
from episcan.connectors.tables.dialect import Dialect
from episcan.connectors.tables.headers import Wanted
from episcan.connectors.tables.reader import to_table
from episcan.connectors.tables.table import Table, Warn
from episcan.connectors.tables.text import FilePath, gunzipped, read_bytes, to_utf8
from episcan.connectors.tables.typed import from_records, load_json
from episcan.engine.errors import InputError, listing

Geometry = Mapping[str, Any]
_Found = tuple[list[Any], str | None]
_GIS_SUFFIXES = (".shp", ".gpkg", ".fgb")
_DEPTHS = {"Point": 0, "MultiPoint": 1, "Polygon": 2, "MultiPolygon": 3}


@dataclass(frozen=True, eq=False)
class Features:
    """One geometry for each row of a table of properties. `crs` is the file's own word, if it has one."""

    table: Table
    geometries: Sequence[Geometry | None]
    crs: str | None = None


def read_features(path: FilePath, dialect: Dialect, warn: Warn) -> Features:
    """Every feature, with its `area` and any `name` and `population`."""
    name = str(path)
    features, crs = _open(name, dialect)
    records = []
    for number, feature in enumerate(features, 1):
        properties = feature.get("properties") or {} if isinstance(feature, dict) else None
        if not isinstance(properties, dict) or not _sound(feature.get("geometry")):
            raise InputError(f"{name} feature {number}: a polygon or a point is needed, with numbers for coordinates")
        records.append((number, {"feature number": number, "id": feature.get("id")} | properties))
    wanted = Wanted(["area"], ["name", "population"], dialect.columns, "shapes")
    keys = list(dict.fromkeys(key for _, record in records for key in record))
    limits.check_shape(len(records), len(keys), name, limits.MAX_SHEET_CELLS)
    if not wanted.score(keys)[0] and all(record["id"] is not None for _, record in records):
        records = [(number, record | {"area": record["id"]}) for number, record in records]
    table = to_table(from_records(lambda: records, len(records), name, wanted, "feature"), name, dialect, warn)
    return Features(table, [feature.get("geometry") for feature in features], crs)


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


def _open(name: str, dialect: Dialect) -> _Found:
    if Path(name).suffix.lower() in _GIS_SUFFIXES:
        return _gis(name, name, dialect)
    data = read_bytes(name)
    if not data.startswith(ZIP) and Path(name).suffix.lower() != ".zip":
        return _geojson(data, name, dialect)
    archive = Archive(data, name)
    maps = archive.ending(_GIS_SUFFIXES) or archive.ending([".geojson"]) or archive.ending([".json"])
    maps = named(archive.ending([*_GIS_SUFFIXES, ".geojson", ".json"]), dialect.sheet) or maps
    if len(maps) > 1:
        raise InputError(f"{name} has layers {listing(maps, 12)}; choose with --sheet")
    if maps and maps[0] not in archive.ending(_GIS_SUFFIXES):
        inner = f"{name}/{maps[0]}"
        return _geojson(gunzipped(archive.read(maps[0]), inner), inner, dialect)
    if not maps and not archive.ending([".gdbtable", ".tab", ".mif", ".gml", ".kml"]):
        raise archive.lacks("shapefile, GeoPackage or GeoJSON")
    stem = maps[0].rpartition(".")[0].lower() if maps else ""
    archive.check([member for member in archive.members if member.lower().startswith(stem)])
    return _gis(f"/vsizip/{{{Path(name).resolve()}}}/{maps[0]}" if maps else name, name, dialect)


def _geojson(data: bytes, name: str, dialect: Dialect) -> _Found:
    document = load_json(to_utf8(data, name, dialect.encoding).decode(), name)
    if not isinstance(document, dict) or not isinstance(document.get("features"), list) or not document["features"]:
        raise InputError(f"{name} is not a GeoJSON FeatureCollection with one feature or more")
    return document["features"], _member(document.get("crs"))


def _member(crs: Any) -> str | None:
    """The `crs` of GeoJSON from before RFC 7946, by name or by code. A link is never followed."""
    if not isinstance(crs, dict):
        return str(crs) if crs else None
    said = crs["properties"] if isinstance(crs.get("properties"), dict) else {}
    return str(said.get("name") or said.get("code") or said.get("urn") or said.get("href") or "") or None


def _gis(path: str, name: str, dialect: Dialect) -> _Found:
    try:
        import pyogrio
    except ImportError:
        raise InputError(f'{name} needs the gis extra: pip install "episcan[gis]"') from None
    import shapely

    if not Path(name).is_file():
        raise InputError(f"{name}: there is no such file")
    errors = pyogrio.errors
    try:
        layers = [layer for layer, shape in pyogrio.list_layers(path) if shape]
        if len(layers) > 1 and dialect.sheet not in layers:
            raise InputError(f"{name} has layers {listing(layers)}; choose with --sheet")
        layer = dialect.sheet if dialect.sheet in layers else next(iter(layers), None)
        info = pyogrio.read_info(path, layer=layer, encoding=dialect.encoding)
        limits.check_shape(info["features"], len(info["fields"]) + 1, name, limits.MAX_SHEET_CELLS)
        meta, _, outlines, fields = pyogrio.raw.read(path, layer=layer, encoding=dialect.encoding, force_2d=True)
        geometries = shapely.to_geojson(shapely.from_wkb(outlines))
    except (errors.DataSourceError, errors.DataLayerError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{name} cannot be read as a map: {error}") from None
    if outlines is None or not len(outlines) or not len(fields):
        raise InputError(f"{name} has no shapes with attributes; a shapefile needs its .dbf and .shx beside it")
    rows = zip(*(values.tolist() for values in fields), strict=True)
    features = [
        {"properties": dict(zip(meta["fields"], row, strict=True)), "geometry": geometry and json.loads(geometry)}
        for row, geometry in zip(rows, geometries, strict=True)
    ]
    return features, meta["crs"]
