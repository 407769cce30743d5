"""Maps from tables of areas and from shapes."""

import sys

import numpy as np
import pytest
import shapely

from episcan.connectors.files import Dialect, read_map
from episcan.engine import InputError
from tests.drawn import collection, square


def test_a_european_spreadsheet(write):
    map = read_map(write("PLZ;Name;Latitude;Longitude;Pop\n01067;Dresden;51,05;13,74;1.250\n".encode("cp1252")),
                   dialect=Dialect(columns={"area": "PLZ"}))  # fmt: skip
    assert (map.areas, map.names, map.geographic) == (("01067",), ("Dresden",), True)
    assert (map.coordinates.tolist(), map.population.tolist()) == ([[51.05, 13.74]], [1250])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,40,-73\nb,-118.2,34.1", 'line 3: lat "-118.2" is outside ±90; are latitude and longitude swapped'),
        ("a,40,-273", "line 2: lon .* outside ±180"),
        ("a,4500000,500000", "name the columns x and y"),
        ("a,40,-73\na,41,-73", 'line 3: area "a" is already on line 2'),
        ("a,40,-73\nb,NA,", 'line 3: area "b" has no coordinates'),
        ("a,40,-73\n,41,-73", "line 3: area is blank"),
    ],
)
def test_a_faulty_area_is_refused(write, rows, message):
    with pytest.raises(InputError, match=message):
        read_map(write("area,lat,lon\n" + rows))


def test_a_swap_that_stays_in_range_is_pointed_out(write):
    warnings = []
    read_map(write("area,lat,lon\na,-73.9,40.7"), warn=warnings.append)
    assert "swapped" in warnings[0]


def test_shapes_alone_give_centroids_and_neighbours(write):
    shapes = collection(("a", square(10, 50)), ("b", square(11, 50)), (3, square(20, 50)), (3, square(22, 50)))
    map = read_map(None, shapes=write(shapes, "map.geojson"))
    assert (map.areas, map.geographic, map.adjacency.tolist()) == (("a", "b", "3"), True, [[0, 1]])
    assert map.coordinates.tolist() == [[50.5, 10.5], [50.5, 11.5], [50.5, 21.5]]
    assert [shape["type"] for shape in map.shapes] == ["Polygon", "Polygon", "MultiPolygon"]


def test_an_area_across_the_date_line_has_its_centroid_there(write):
    map = read_map(None, shapes=write(collection(("a", square(179, 50)), ("a", square(-180, 50))), "map.json"))
    assert np.abs(map.coordinates).tolist() == [[50.5, 180]]


def test_shapes_follow_the_order_of_the_areas_and_fill_their_gaps(write):
    shapes = write(collection((1, square(10, 50)), (2, square(11, 50))), "map.geojson")
    map = read_map(write("area,lat,lon\n02,,\n01,50.1,10.1"), shapes=shapes)
    assert map.coordinates.tolist() == [[50.5, 11.5], [50.1, 10.1]]
    assert map.shapes == [square(11, 50), square(10, 50)]


@pytest.mark.parametrize("name", ["measles-weser-ems", "flu-bybw"])
def test_shapes_give_the_published_centroids_and_adjacency(data, name):
    folder = data / name
    given = read_map(folder / "areas.csv", adjacency=folder / "adjacency.csv")
    derived = read_map(None, shapes=folder / "areas.geojson")
    assert (derived.areas, derived.geographic) == (given.areas, given.geographic)
    assert derived.coordinates == pytest.approx(given.coordinates, abs=1e-5 if given.geographic else 0.06)
    assert set(map(frozenset, derived.adjacency.tolist())) == set(map(frozenset, given.adjacency.tolist()))


@pytest.mark.parametrize(
    "content",
    [
        "[]",
        "{",
        collection(("a", {"type": "Polygon", "coordinates": [[[0, 0], [1, "x"]]]})),
        collection(("a", {"type": "Polygon"})),
        collection(("a", None)),
        collection((None, square(0, 0))),
    ],
)
def test_faulty_shapes_are_refused(write, content):
    with pytest.raises(InputError, match=r"map\.geojson"):
        read_map(None, shapes=write(content, "map.geojson"))


@pytest.mark.parametrize(("name", "system", "geographic"), [("map.shp", 4269, True), ("map.gpkg", 27700, False)])
def test_shapefiles_and_geopackages(tmp_path, name, system, geographic):
    raw = pytest.importorskip("pyogrio.raw")
    west = 10 if geographic else 400_000
    boxes = shapely.to_wkb([shapely.box(west, 50, west + 1, 51), shapely.box(west + 1, 50, west + 2, 51)])
    fields = {
        "GEOID": np.array(["01", "02"], object),
        "NAME": np.array(["Añasco", "B"], object),
        "POP": np.array([5, 7]),
    }
    raw.write(
        tmp_path / name, boxes, list(fields.values()), list(fields), geometry_type="Polygon", crs=f"EPSG:{system}"
    )
    map = read_map(None, shapes=tmp_path / name)
    assert (map.areas, map.names, map.population.tolist()) == (("01", "02"), ("Añasco", "B"), [5, 7])
    assert (map.geographic, map.adjacency.tolist()) == (geographic, [[0, 1]])
    assert map.coordinates[0].tolist() == ([50.5, 10.5] if geographic else [400_000.5, 50.5])


def test_a_shapefile_without_the_extra_names_it(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    with pytest.raises(InputError, match=r"episcan\[gis\]"):
        read_map(None, shapes=write("", "map.shp"))


def test_shapes_given_as_the_table_of_areas(write):
    with pytest.raises(InputError, match="give it as shapes"):
        read_map(write(collection(("a", square(0, 0))), "map.geojson"))
