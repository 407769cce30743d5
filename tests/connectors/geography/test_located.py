"""Cases that have coordinates for an area."""

import re

import numpy as np
import pytest

from episcan.connectors.files import Dialect, read_map, read_rows
from episcan.connectors.values.areas import UnknownArea
from episcan.connectors.values.places import Places
from episcan.engine import InputError, Map
from tests.drawn import collection, square

RING = {"type": "Polygon", "coordinates": square(10, 50, 3)["coordinates"] + square(11, 51)["coordinates"]}
AREAS = [("ring", RING), ("city", square(11, 51)), ("isles", square(13, 50)), ("isles", square(20, 50))]
FAULTY = "date,lat,lon\n" + "".join(
    f"2024-03-01,{point}\n"
    for point in ("50.5001,10.5001", "51.5,11.5", "40,10", "unknown,", "0,0", "10.5,50.5", "95,10", "50.5,-10.5")
)


@pytest.fixture
def place(write):
    """Cases by area, and the warnings, from a file's content."""

    def place(content, areas=AREAS, system=None, **options):
        dialect = Dialect(**options)
        map = read_map(None, shapes=write(collection(*areas, crs=system), "map.geojson"), dialect=dialect)
        rows = read_rows(write(content, "cases.csv"), map, dialect=dialect)
        totals = np.bincount(rows.area, rows.count, len(map))
        return {code: total for code, total in zip(map.areas, totals, strict=True) if total}, rows.warnings

    return place


def advised(error):
    return dict(pair.split("=") for pair in re.search(r'--columns "(.*?)"', str(error.value))[1].split(","))


def crossings(rings, x, y):
    """The naive test: a ray from a point inside crosses the rings an odd number of times."""
    edges = (edge for ring in rings for edge in zip(ring, ring[1:], strict=False))  # noqa: RUF007
    return sum((b > y) != (d > y) and x < a + (y - b) * (c - a) / (d - b) for (a, b), (c, d) in edges)


def test_points_fall_where_a_naive_ray_puts_them():
    random = np.random.default_rng(3)

    def star(x, y, least, most):
        angles, radii = np.linspace(0, 2 * np.pi, 12)[:-1], random.uniform(least, most, 11)
        corners = np.column_stack([x + radii * np.cos(angles), y + radii * np.sin(angles)]).tolist()
        return [*corners, corners[0]]

    parts = [[[star(x, y, 0.25, 0.5), star(x, y, 0.05, 0.2)] for y in (41, 42)] for x in range(1, 5)]
    shapes = [{"type": "MultiPolygon", "coordinates": each} for each in parts]
    points = random.uniform((40.5, 0.5), (42.5, 4.5), (1500, 2))
    inside = [[crossings([*each[0], *each[1]], lon, lat) % 2 for each in parts] for lat, lon in points.tolist()]
    naive = [row.index(1) if any(row) else -1 for row in inside]
    assert set(naive) == {-1, 0, 1, 2, 3}
    assert Places(Map(list("abcd"), np.ones((4, 2)), True, shapes=shapes)).locate(points).tolist() == naive


def test_holes_islands_and_counts(place):
    content = "Onset;Latitude;Longitude;Cases\n2024-03-01;50,5;10,5;2\n2024-03-01;51,5;11,5;3\n2024-03-02;50,5;20,5;4\n"
    assert place(content) == ({"ring": 2, "city": 3, "isles": 4}, ())


@pytest.mark.parametrize("order", [1, -1])
def test_a_point_on_a_border_counts_once_whatever_the_order(place, order):
    grid = [(f"{x}{y}", square(x, y)) for x in (1, 2) for y in (4, 5)][::order]
    content = "date,lat,lon\n2024-03-01,5,2\n2024-03-01,5.5,2\n2024-03-01,6,3\n"
    assert place(content, grid)[0] == {"14": 1, "15": 1, "25": 1}


def test_an_enclave_wins_over_an_area_that_lacks_its_hole(place):
    assert place("date,lat,lon\n2024-03-01,51.5,11.5\n", [("all", square(10, 50, 3)), AREAS[1]])[0] == {"city": 1}


def test_each_point_with_no_place_is_named_with_its_cause(place):
    causes = "line 5: .* blank.*; line 6: .* 0, 0.*; line 7: .* swapped.*; line 8: .*±90.*; line 9: .* sign.*; line 4: "
    with pytest.raises(InputError, match=f"cases.csv line 4: 6 cases with no place .*{causes}.*--skip-unknown"):
        place(FAULTY)
    counts, warnings = place(FAULTY, skip_unknown=True)
    assert counts == {"ring": 1, "city": 1}
    assert re.search(f"left out 6 cases .*{causes}", warnings[0])


def test_swapped_columns_stop_even_a_reading_that_skips(place):
    content = "date,lat,lon\n2024-03-01,10.5,50.5\n2024-03-01,11.5,51.5\n"
    with pytest.raises(InputError, match="line 2: lat and lon are swapped") as error:
        place(content, skip_unknown=True)
    assert place(content, columns=advised(error))[0] == {"ring": 1, "city": 1}


def test_eastings_on_a_map_in_degrees(place):
    areas = [("west", square(8, 49.5)), ("east", square(9, 49.5))]
    with pytest.raises(InputError, match="--crs"):
        place("date,easting,northing\n2024-03-01,500100,5538630\n", areas)
    assert place("date,easting,northing\n2024-03-01,500100,5538630\n", areas, crs="EPSG:32632")[0] == {"east": 1}
    with pytest.raises(InputError, match="if these are map units") as error:
        place(content := "date,lat,lon\n2024-03-01,5538630,499900\n", areas)
    assert place(content, areas, columns=advised(error), crs="EPSG:32632")[0] == {"west": 1}


def test_x_and_y_on_a_projected_map(place):
    areas = [("town", square(499_000, 5_538_000, 2000))]
    assert place("date,x,y\n2024-03-01,500000,5538630\n", areas)[0] == {"town": 1}
    with pytest.raises(InputError, match="if these are degrees") as error:
        place("date,X,Y\n2024-03-01,9,50\n", areas, "EPSG:32632")
    assert place("date,X,Y\n2024-03-01,9,50\n", areas, "EPSG:32632", columns=advised(error))[0] == {"town": 1}


def test_a_stated_area_holds_and_a_blank_one_is_filled(place):
    content = "area,date,lat,lon\nisles,2024-03-01,51.5,11.5\nisles,2024-03-02,?,?\n,2024-03-01,51.5,11.5\n"
    counts, warnings = place(content)
    assert counts == {"isles": 2, "city": 1}
    assert "coordinates gave the area of 1 row" in warnings[0]
    with pytest.raises(InputError, match=r"line 5: 1 case with no place .* swapped"):
        place(content + ",2024-03-01,11.5,51.5\n")
    assert place("area,date,lat,lon\nisles,2024-03-01,51.5,11.5\n", columns={"counts.area": ""})[0] == {"city": 1}


def test_a_map_with_no_polygons_asks_for_them(read):
    with pytest.raises(InputError, match=r"counts\.csv has lat and lon .* no polygons .* --shapes"):
        read("date,lat,lon\n2024-03-01,50,10\n")


def test_one_point_gives_its_area_or_its_cause(write):
    places = Places(read_map(None, shapes=write(collection(*AREAS), "map.geojson")))
    assert places.find(51.5, 11.5) == 1
    with pytest.raises(UnknownArea, match="in no area"):
        places.find(40, 10)
    for point, cause in (((11.5, 51.5), "swapped"), ((0, 0), "0, 0"), ((np.inf, 3), "±90"), ((np.nan, 3), "blank")):
        with pytest.raises(InputError, match=cause):
            places.find(*point)
