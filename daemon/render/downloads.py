"""A cluster's evidence as files for a spreadsheet or a GIS."""

import csv
import io
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, astuple, dataclass, fields
from typing import Any

import msgspec
import numpy as np

from episcan.daemon.render.evidence import MEASURES, AreaRow, Evidence
from episcan.engine.data import Map

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


@dataclass(frozen=True)
class Download:
    """`name` is the last part of its address."""

    name: str
    title: str
    media_type: str
    write: Callable[[Evidence], bytes]


def area_geometry(map: Map, area: str) -> Any:
    """GeoJSON of the area's outline, or else its centre. None if it has left the map."""
    if (position := map.position.get(area)) is None:
        return None
    if map.shapes is not None and (outline := map.shapes[position]) is not None:
        import shapely.geometry

        return shapely.geometry.mapping(shapely.orient_polygons(shapely.geometry.shape(outline)))  # as RFC 7946 asks
    centre = map.coordinates[position].tolist()
    return {"type": "Point", "coordinates": centre[::-1] if map.geographic else centre}


def _cell(value: Any) -> Any:
    """A spreadsheet runs text that looks like a formula, unless an apostrophe comes first."""
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(_FORMULA_STARTS) or value.startswith(("\t", "\r")) else value
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.10g}"
    return str(value).lower() if isinstance(value, bool) else value


def _csv(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows([header, *(map(_cell, row) for row in rows)])
    return text.getvalue().encode("utf-8-sig", "backslashreplace")  # without the mark, Excel misreads accents


def _areas(evidence: Evidence) -> bytes:
    return _csv((each.name for each in fields(AreaRow)), map(astuple, evidence.rows))


def _series(evidence: Evidence) -> bytes:
    header = ("period", "observed_inside", "expected_inside", "observed_outside", "expected_outside")
    if (series := evidence.series) is None:
        return _csv(header, ())
    columns = (*series.over_time(evidence.inside), *series.over_time(~evidence.inside))
    return _csv(header, zip(series.periods, *(column.tolist() for column in columns), strict=True))


def _intensity(evidence: Evidence) -> bytes:
    def rows() -> Iterator[tuple[Any, ...]]:
        if (intensity := evidence.result.intensity) is not None:
            cells = np.nonzero(intensity.f)
            columns = (*cells, *(getattr(intensity, name)[cells] for name in MEASURES))
            for period, area, *values in zip(*(column.tolist() for column in columns), strict=True):
                yield intensity.periods[period], intensity.areas[area], *values

    return _csv(("period", "area", *MEASURES), rows())


def _geojson(evidence: Evidence) -> bytes:
    shared = {"verdict": evidence.verdict.label, "geographic": evidence.map.geographic}
    if cluster := evidence.cluster:
        shared |= {f"cluster_{key}": getattr(cluster, key) for key in ("start", "end", "p_value")}
    features = [
        {"type": "Feature", "geometry": area_geometry(evidence.map, row.area), "properties": asdict(row) | shared}
        for row in evidence.rows
    ]
    return msgspec.json.encode({"type": "FeatureCollection", "features": features})


_CSV = "text/csv; charset=utf-8"
_AREAS = Download("areas.csv", "Areas, CSV", _CSV, _areas)
_SHAPES = Download("areas.geojson", "Areas, GeoJSON", "application/geo+json", _geojson)
_SERIES = Download("series.csv", "Cases over time, CSV", _CSV, _series)
_INTENSITY = Download("intensity.csv", "F and alarm functions, CSV", _CSV, _intensity)


def downloads(evidence: Evidence) -> dict[str, Download]:
    """Those that would hold something, by name."""
    offered = [_AREAS, _SHAPES] * bool(evidence.rows)
    offered += [_SERIES] * bool(evidence.cluster and evidence.series) + [_INTENSITY] * bool(evidence.outline)
    return {each.name: each for each in offered}
