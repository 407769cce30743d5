"""Shapes in other coordinate systems, and coordinates that are swapped or impossible."""

import json
import zipfile

import numpy as np
import pytest
import shapely

from episcan.connectors.files import Dialect, read_map
from episcan.connectors.values.places import Places
from episcan.connectors.values.systems import DEGREES, convert
from episcan.engine import InputError
from tests.drawn import collection, square

# Points that are known without pyproj: x, y, and then latitude and longitude.
KNOWN = {
    "EPSG:32632": (500_000, 5_538_630.7, 50, 9),  # on the zone's central meridian
    "EPSG:2263": (984_250, 0, 40 + 1 / 6, -74),  # the origin, in US feet
    "EPSG:3035": (4_321_000, 3_210_000, 52, 10),  # the origin of a system that lists the northing first
    "EPSG:27700": (651_409.8, 313_177.5, 52.65801, 1.71607),  # a survey mark, on a datum 130 m from WGS 84
}


def pair(x, y, side=200):
    """Area "on" around a point, and "east" beside it."""
    return ("on", square(x - side / 2, y - side / 2, side)), ("east", square(x + side / 2, y - side / 2, side))


def save(path, areas, crs):
    raw = pytest.importorskip("pyogrio.raw")
    outlines = shapely.to_wkb([shapely.geometry.shape(shape) for _, shape in areas])
    raw.write(
        path, outlines, [np.array([code for code, _ in areas], object)], ["area"], geometry_type="Polygon", crs=crs
    )
    return path


@pytest.mark.parametrize("suffix", [".geojson", ".shp", ".gpkg"])
@pytest.mark.parametrize("crs", KNOWN)
def test_projected_shapes_keep_their_units_and_take_latitudes(tmp_path, crs, suffix):
    x, y, lat, lon = KNOWN[crs]
    warnings = []
    map = read_map(None, shapes=save(tmp_path / f"map{suffix}", pair(x, y, 40), crs), warn=warnings.append)
    assert (map.geographic, warnings) == (False, [])
    assert map.distances(0) == pytest.approx([0, 40])
    assert Places(map).find(lat, lon) == 0


@pytest.mark.parametrize("crs", KNOWN)
def test_projected_shapes_follow_areas_in_degrees(write, crs):
    x, y, lat, lon = KNOWN[crs]
    shapes = write(collection(*pair(x, y), crs=crs), "map.geojson")
    map = read_map(write("area,lat,lon\non,,\neast,,\n"), shapes=shapes)
    assert (map.geographic, map.adjacency.tolist()) == (True, [[0, 1]])
    assert map.coordinates[0] == pytest.approx([lat, lon], abs=1e-4)
    assert map.distances(0)[1] == pytest.approx(0.061 if crs == "EPSG:2263" else 0.2, rel=0.01)
    assert Places(map).locate(np.array([[x + 200, y]]), geographic=False).tolist() == [1]


@pytest.mark.parametrize(
    "member",
    [
        {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32632"}},
        {"type": "EPSG", "properties": {"code": 32632}},
        "EPSG:32632",
    ],
)
def test_each_form_of_the_crs_member(write, member):
    document = json.loads(collection(*pair(500_000, 5_538_630))) | {"crs": member}
    assert Places(read_map(None, shapes=write(json.dumps(document), "map.json"))).find(50, 9.002) == 1


@pytest.mark.parametrize("own", [None, "EPSG:0", "EPSG:4326"])
def test_a_file_that_does_not_say_its_system_takes_the_users(write, own):
    shapes = write(collection(*pair(500_000, 5_538_630), crs=own), "map.geojson")
    with pytest.raises(InputError, match="give it with --crs"):
        Places(read_map(None, shapes=shapes)).find(50, 9)
    assert Places(read_map(None, shapes=shapes, dialect=Dialect(crs="32632"))).find(50, 9) == 0
    with pytest.raises(InputError, match='crs "EPSG:99" is unknown'):
        read_map(None, shapes=shapes, dialect=Dialect(crs="EPSG:99"))


def test_web_mercator_keeps_its_unit_with_a_warning_whose_advice_measures_on_the_ground(write):
    y = 6_378_137 * np.log(np.tan(np.radians(45 + 60 / 2)))
    warnings = []
    shapes = write(collection(*pair(0, y, 2000), crs="EPSG:3857"), "m.json")
    assert read_map(None, shapes=shapes, warn=warnings.append).distances(0)[1] == pytest.approx(2000)
    map = read_map(None, shapes=shapes, dialect=Dialect(crs="EPSG:4326"), warn=warnings.append)
    assert map.coordinates[0] == pytest.approx([60, 0], abs=1e-5)
    assert map.distances(0)[1] == pytest.approx(1, rel=0.01)
    assert ["give --crs EPSG:4326" in each for each in warnings] == [True]


def test_grads_from_paris_are_not_degrees(write):
    map = read_map(None, shapes=write(collection(*pair(0, 54, 0.1), crs="EPSG:4807"), "map.json"))
    assert map.coordinates[0] == pytest.approx([48.6, 2.337], abs=2e-3)


def test_degrees_on_another_datum_stay_and_points_move_to_them(write):
    map = read_map(None, shapes=write(collection(*pair(139.75, 35.68, 0.002), crs="EPSG:4301"), "map.json"))
    assert map.coordinates[0] == pytest.approx([35.68, 139.75])
    assert Places(map).find(35.6832, 139.7468) == 0  # Tokyo's old datum is some 12 seconds off each way


def test_degrees_under_a_stale_system_stay_degrees(write):
    warnings = []
    map = read_map(None, shapes=write(collection(*pair(9, 50, 1), crs="EPSG:32632"), "m.json"), warn=warnings.append)
    assert (map.geographic, Places(map).find(50, 10)) == (True, 1)
    assert "holds degrees" in warnings[0]


def test_areas_across_the_180th_meridian(write):
    warnings = []
    shapes = write(collection(*pair(180, -17, 1)), "map.json")
    read_map(None, shapes=shapes, warn=warnings.append)
    assert "--crs EPSG:4326" in warnings[0]
    turned = read_map(None, shapes=shapes, dialect=Dialect(crs="EPSG:4326"))
    x, y = convert(np.array([[180.0, -17]]), DEGREES, "EPSG:3460")[0]
    fiji = write(collection(*pair(x, y, 100_000), crs="EPSG:3460"), "fiji.json")
    for map in (turned, read_map(write("area,lat,lon\non,,\neast,,\n"), shapes=fiji)):
        points = np.array([[-17, 179.8], [-17, -179.8], [-17, -179], [-17, 20]])
        assert Places(map).locate(points).tolist() == [0, 0, 1, -1]
        assert np.abs(map.coordinates[0]) == pytest.approx([17, 180], abs=0.01)


def test_the_network_stays_off(monkeypatch):
    import pyproj.network

    pyproj.network.set_network_enabled(True)
    convert(np.array([[9.0, 50]]), DEGREES, "EPSG:32632")
    assert not pyproj.network.is_network_enabled()


def test_a_shapefile_in_a_folder_of_a_zip(tmp_path):
    for name, x in (("wards", 500_000), ("towns", 600_000)):
        save(tmp_path / f"{name}.shp", pair(x, 5_538_630), "EPSG:32632")
    parts = sorted(tmp_path.iterdir())
    with zipfile.ZipFile(tmp_path / "map.zip", "w", zipfile.ZIP_DEFLATED) as packed:
        for part in parts:
            packed.write(part, f"Gränser 2024/{part.name}")
            packed.writestr(f"__MACOSX/._{part.name}", "x")
    with pytest.raises(InputError, match=r"towns\.shp.*wards\.shp.*choose with --sheet"):
        read_map(None, shapes=tmp_path / "map.zip")
    assert Places(read_map(None, shapes=tmp_path / "map.zip", dialect=Dialect(sheet="wards"))).find(50, 9) == 0


def test_swapped_or_impossible_shapes_are_named(write):
    with pytest.raises(InputError, match=r"feature 1: longitude 34.5, latitude -118.5 is impossible; .* swapped"):
        read_map(None, shapes=write(collection(*pair(34, -118, 1), crs="EPSG:4326"), "map.json"))
    with pytest.raises(InputError, match="is no place on Earth"):
        shapes = write(collection(*pair(5e8, 5e6), crs="EPSG:32632"), "map.json")
        read_map(write("area,lat,lon\non,50,9\neast,50,9.1\n"), shapes=shapes)
    stray = [*pair(9, 50, 1), ("far", square(9, 500))]
    for areas, said in ((pair(34, -118, 1), "feature 1: .* swapped"), (stray, "feature 3: .*latitude 500 is")):
        with pytest.raises(InputError, match=said):
            read_map(None, shapes=write(collection(*areas), "map.json"), warn=refuse)


def refuse(warning):
    raise InputError(warning)


def test_a_small_grid_in_its_own_units_is_no_fault(write):
    cells = [(f"{x} {y}", square(x, y, 20)) for x in range(0, 80, 20) for y in range(0, 160, 20)]
    assert not read_map(None, shapes=write(collection(*cells), "map.json"), warn=refuse).geographic


@pytest.mark.parametrize(
    ("row", "said"), [("9.2,50.1", "swapped"), ("50.1,-9.2", "longitude the wrong sign"), ("-21,55", None)]
)
def test_one_slip_among_the_areas_is_named(write, row, said):
    warnings = []
    read_map(write(f"area,lat,lon\na,50,9\nb,50.3,9\nc,50,9.4\nd,50.2,9.3\ne,{row}\n"), warn=warnings.append)
    assert [("line 6" in warning and said in warning) for warning in warnings] == [True] * bool(said)


def test_areas_that_are_swapped_against_their_shapes(write):
    shapes = write(collection(*pair(9, 50, 1)), "map.json")
    with pytest.raises(InputError, match=r"line 2: lat 9, lon 50 is far from .* swapped .*1 more row"):
        read_map(write("area,lat,lon\non,9,50\neast,10,50\n"), shapes=shapes, warn=refuse)
