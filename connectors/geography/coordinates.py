"""The coordinates in a table of areas, points or sites, and the slips that they show."""

import numpy as np

from episcan.connectors.tables.table import Table
from episcan.engine.arrays import Bools, Floats
from episcan.engine.errors import InputError, listing, plural

_ANTARCTIC = -60  # where the Americas land when latitude and longitude are swapped
_FAR, _NEAR = 10, 3  # times the usual distance from the middle: a stray point, and one among the others
_FEWEST = 4  # points, to tell what is usual
_SLIGHT = 2  # degrees; near the equator or Greenwich, any neighbour has a mirror image nearby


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
    else:
        _note_strays(table, coordinates)
    if blanks:
        coordinates[(first == 0) & (second == 0)] = np.nan  # what geocoders write for a place that they cannot find
    return coordinates, True


def _note_strays(table: Table, coordinates: Floats) -> None:
    """Warn of a point far from the rest that a swap, or a sign, would bring among them."""
    known = coordinates[np.isfinite(coordinates).all(axis=1) & coordinates.any(axis=1)]
    if len(known) < _FEWEST:
        return
    middle = np.median(known, axis=0)

    def away(points: Floats) -> Floats:
        distances: Floats = np.hypot(*((points - middle + 180) % 360 - 180).T)
        return distances

    usual = np.median(away(known))
    far = (away(coordinates) > max(_FAR * usual, _SLIGHT)) & coordinates.any(axis=1)
    slips = {
        "are latitude and longitude swapped?": coordinates[:, ::-1],
        "has the longitude the wrong sign?": coordinates * (1, -1),
        "has the latitude the wrong sign?": coordinates * (-1, 1),
    }
    for question, mended in slips.items():
        stray = far & (away(mended) <= _NEAR * usual)
        _note(table, coordinates, stray, f"is far from the other rows; {question}")
        far &= ~stray


def note_swaps(table: Table, coordinates: Floats, bounds: Floats, shapes: str) -> None:
    """Warn of centres that lie by their areas' shapes only when swapped. `bounds` is west, south, east and north."""
    size = (bounds[:, 2:] - bounds[:, :2]).max(axis=1, keepdims=True)

    def beside(xy: Floats) -> Bools:
        return np.asarray(((bounds[:, :2] - size <= xy) & (xy <= bounds[:, 2:] + size)).all(axis=1))

    swapped = beside(coordinates) & ~beside(coordinates[:, ::-1])
    problem = f"is far from the area's shape in {shapes}; latitude and longitude are swapped in one of the two files"
    _note(table, coordinates, swapped, problem)


def _note(table: Table, coordinates: Floats, rows: Bools, problem: str) -> None:
    if rows.any():
        row, more = int(rows.argmax()), int(rows.sum()) - 1
        lat, lon = coordinates[row]
        others = f" ({plural(more, 'more row')} like it)" if more else ""
        table.warn(f"{table.where(row)}: lat {lat:g}, lon {lon:g} {problem}{others}")
