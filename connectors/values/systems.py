"""Coordinate systems, through pyproj. Every pair here is x then y, or longitude then latitude, as in GIS files."""

from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from episcan.engine.arrays import Floats
from episcan.engine.errors import InputError

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

DEGREES = "EPSG:4326"
"""WGS 84, in which satellites and geocoders give latitude and longitude."""
RANGE = (180.001, 90.001)
"""Of longitude and latitude, with room for rounding."""

_NARROW = 90  # degrees of longitude; no area that crosses the 180th meridian is wider


def fit_degrees(xy: Floats) -> bool:
    """Whether `[point, 2]` could be longitudes and latitudes. NaN could."""
    return not (np.abs(xy) > RANGE).any()


@lru_cache(maxsize=64)
def system(crs: str) -> "CRS":
    """The horizontal part of a system, from a code such as `EPSG:27700` or `27700`, a name, WKT or a PROJ string."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        return CRS.from_user_input(crs.strip()).to_2d()
    except (CRSError, ValueError):
        raise InputError(f'crs "{crs[:80]}" is unknown; give a code such as EPSG:27700') from None


def is_projected(crs: str | None) -> bool:
    """Whether a system is known, and is not in plain degrees from Greenwich."""
    if crs is None or crs == DEGREES:
        return False
    known = system(crs)
    if not known.is_geographic or known.is_derived:
        return True
    meridian = known.prime_meridian
    return bool(meridian and meridian.longitude) or not np.isclose(unit(crs), np.pi / 180)


def unit(crs: str) -> float:
    """The metres, or radians, in one of a system's units."""
    return system(crs).axis_info[0].unit_conversion_factor


@lru_cache(maxsize=64)
def _transformer(source: str, target: str) -> "Transformer":
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        return Transformer.from_crs(system(source), system(target), always_xy=True)
    except ProjError:
        names = f'"{system(source).name}" into "{system(target).name}"'
        raise InputError(f"there is no way to turn {names}; save the map in WGS 84") from None


def convert(xy: Floats, source: str, target: str) -> Floats:
    """`[point, 2]` in another system, with NaN for a point that has no place there."""
    if source == target:
        return xy
    from pyproj.network import set_network_enabled  # type: ignore[attr-defined]

    set_network_enabled(False)  # PROJ_NETWORK=ON would fetch grids. Each thread has its own setting
    moved = np.column_stack(_transformer(source, target).transform(xy[:, 0].tolist(), xy[:, 1].tolist()))
    return np.where(np.isfinite(moved).all(axis=1, keepdims=True), moved, np.nan)


def stretch(xy: Floats, crs: str) -> float:
    """The factor, 1 or more, by which a projection makes lengths too long or too short at most of some points."""
    from pyproj import Geod

    step = 100 / unit(crs)
    here = convert(xy, crs, DEGREES)
    factors = []
    for way in ((step, 0), (0, step)):
        there = convert(xy + way, crs, DEGREES)
        metres = np.array(Geod(ellps="WGS84").inv(*here.T.tolist(), *there.T.tolist())[2])
        factors.append(np.abs(np.log(metres / 100)))
    return float(np.exp(np.median(np.maximum(*factors))))


def cut_at_meridian(solids: Any) -> Any:
    """Shapely's geometries in degrees, within ±180. One that runs past or leaps over that meridian is cut in two."""
    import shapely

    solids = solids.copy()
    west, _, east, _ = shapely.bounds(solids).T
    for position in np.flatnonzero((east > RANGE[0]) | (west < -RANGE[0]) | (east - west > 180)):
        turned = shapely.transform(solids[position], lambda xy: np.column_stack([xy[:, 0] % 360, xy[:, 1]]))
        if not 0 < turned.bounds[2] - turned.bounds[0] < _NARROW:
            turned = solids[position]
        turned = shapely.make_valid(turned, method="structure")
        pieces = [
            shapely.transform(
                turned & shapely.box(shift - 180, -91, shift + 180, 91), lambda xy, by=shift: xy - (by, 0)
            )
            for shift in (-360, 0, 360)
        ]
        parts = shapely.get_parts(pieces)
        parts = parts[(shapely.get_dimensions(parts) == shapely.get_dimensions(turned)) & ~shapely.is_empty(parts)]
        solids[position] = shapely.union_all(parts)
    return solids
