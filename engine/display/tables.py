"""Results as pandas or polars DataFrames."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from datetime import date
from importlib.util import find_spec
from typing import Any

import numpy as np

from episcan.engine.data import Map
from episcan.engine.errors import InputError, listing
from episcan.engine.result import Cluster, Result

LEVEL = 0.05

_LIBRARIES = ("pandas", "polars")
_MATRICES = ("f", "alarm", "f_weighted", "alarm_weighted")
_IRREGULAR = ("regularity", "p_pointwise", "layer")

Columns = dict[str, tuple[Any, Sequence[Any] | np.ndarray]]
"""For each name, a type as a dataclass would state it, and the values."""


def frame_of(columns: Columns, library: str | None) -> Any:
    """A column's type does not depend on its values, even with no rows. The default is pandas, if it is installed."""
    import narwhals as nw

    library = library or ("pandas" if find_spec("pandas") else "polars")
    if library not in _LIBRARIES:
        raise InputError(f'library "{library}" is unknown; use one of {listing(_LIBRARIES)}')
    if not find_spec(library):
        raise InputError(f'{library} is not installed; install it, or give library="polars"')
    data = {name: _array(kind, values) for name, (kind, values) in columns.items()}
    frame = nw.from_dict(data, backend="pandas" if library == "pandas" else "polars")
    optional = [name for name, (kind, _) in columns.items() if kind == int | None]
    if library == "pandas":
        return frame.to_native().astype(dict.fromkeys(optional, "Int64"))
    frame = frame.with_columns(nw.selectors.by_dtype(nw.Float64).fill_nan(None))
    types: dict[Any, Any] = {int | None: nw.Int64, tuple[str, ...]: nw.List(nw.String), str | None: nw.String}
    casts = [nw.col(name).cast(types[kind]) for name, (kind, _) in columns.items() if kind in types]
    return frame.with_columns(*casts).to_native()


def _array(kind: Any, values: Any) -> Any:
    if kind == tuple[str, ...]:
        return [list(each) for each in values]
    if kind == str | None:
        return list(values)
    types: dict[Any, Any] = {str: str, int: np.int64, date: "datetime64[D]"}
    return np.asarray(values, dtype=types.get(kind, np.float64))


def columns_of(kind: Any, records: Sequence[Any], without: Sequence[str] = ()) -> Columns:
    """One column for each field of a dataclass."""
    kept = (each for each in fields(kind) if each.name not in without)
    return {each.name: (each.type, [getattr(record, each.name) for record in records]) for each in kept}


def cluster_columns(clusters: Sequence[Cluster], without: Sequence[str] = ()) -> Columns:
    """As in the JSON, the fields of irregular zones come only where they have values."""
    unused = [name for name in _IRREGULAR if all(getattr(each, name) is None for each in clusters)]
    return columns_of(Cluster, clusters, (*without, *unused))


def significant(cluster: Cluster) -> bool:
    """Whether its p-value is `LEVEL` or less."""
    return cluster.p_value is not None and cluster.p_value <= LEVEL


def ranks(clusters: Sequence[Cluster]) -> dict[str, int]:
    """The strongest cluster that holds each area."""
    return {area: cluster.rank for cluster in reversed(clusters) for area in cluster.areas}


def choose(table: str, tables: Mapping[str, Any]) -> Any:
    """Refuses an unknown name."""
    if table not in tables:
        raise InputError(f'table "{table}" is unknown; use one of {listing(tables)}')
    return tables[table]


def to_frame(result: Result, table: str, map: Map | None, library: str | None) -> Any:
    """See `Result.to_frame`."""
    tables = {
        "clusters": lambda: cluster_columns(result.clusters),
        "areas": lambda: _areas(result, map),
        "intensity": lambda: _intensity(result),
    }
    return frame_of(choose(table, tables)(), library)


def _areas(result: Result, map: Map | None) -> Columns:
    """With neither a map nor an intensity, only the clusters' areas are known."""
    intensity, rank = result.intensity, ranks(result.clusters)
    areas = map.areas if map else intensity.areas if intensity else sorted(rank, key=rank.__getitem__)
    p_values: dict[int | None, float | None] = {cluster.rank: cluster.p_value for cluster in result.clusters}
    unknown = np.full(len(areas), np.nan)
    return {
        "area": (str, areas),
        "name": (str, map.names if map else areas),
        "cluster": (int | None, [rank.get(area) for area in areas]),
        "p_value": (float, [p_values.get(rank.get(area)) for area in areas]),
        "f": (float, intensity.f.max(axis=0) if intensity else unknown),
        "q": (float, intensity.q if intensity else unknown),
    }


def _intensity(result: Result) -> Columns:
    if (intensity := result.intensity) is None:
        raise InputError("this result has no intensity; it needs a settled scan with intensity_replicates above 0")
    return {
        "period": (date, np.repeat(np.array(intensity.periods, dtype="datetime64[D]"), len(intensity.areas))),
        "area": (str, np.tile(intensity.areas, len(intensity.periods))),
        **{name: (float, getattr(intensity, name).ravel()) for name in _MATRICES},
    }
