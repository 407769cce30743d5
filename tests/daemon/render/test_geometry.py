"""Every area gets a shape, in the right place, on any map."""

import re

import numpy as np
import pytest
import shapely

from episcan.daemon.render.geometry import sheet_of
from episcan.engine import Map


def map_of(coordinates, **more):
    return Map([str(n) for n in range(len(coordinates))], coordinates, **more)


def square(x, y, side=1):
    return [[x, y], [x + side, y], [x + side, y + side], [x, y + side], [x, y]]


def signed_areas(path):
    """Of each ring of an SVG path, read back by the shoelace formula."""
    rings = (np.array(re.findall(r"-?\d+", ring), float).reshape(-1, 2).cumsum(axis=0) for ring in path.split("z")[:-1])
    return [(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2 for x, y in (ring.T for ring in rings)]


@pytest.mark.parametrize(
    "map",
    [
        map_of([[3, 4]]),
        map_of([[0, 0], [1, 0]]),
        map_of([[5, 5]] * 3),
        map_of([[n, n] for n in range(9)]),
        map_of([[0, 0], [0, 0], [0, 0], [1, 0], [0, 1], [900, 900]]),
        map_of(np.random.default_rng(1).normal(size=(300, 2)) ** 3),
        map_of([[50, 0], [-35, 150], [-30, -60], [60, -150]], geographic=True),
    ],
    ids=["one", "two", "one place", "a line", "shared and remote", "crowded", "the globe"],
)
def test_cells_hold_their_centres_and_do_not_overlap(map):
    sheet = sheet_of(map)
    areas = shapely.area(sheet.shapes)
    assert (areas > 0).all()
    assert shapely.dwithin(sheet.shapes, shapely.points(sheet.centres), 5).all()
    assert shapely.union_all(sheet.shapes).area == pytest.approx(areas.sum())
    drawn = np.array([sum(signed_areas(path)) for path in sheet.paths])
    assert (abs(drawn - areas) < shapely.length(sheet.shapes)).all()  # a path moves a corner by under one unit
    assert all(sheet.outline([area]) for area in range(len(map)))


def test_east_is_right_and_north_is_up_across_the_180th_meridian():
    sheet = sheet_of(map_of([[-17, 179.5], [-17, -179.5], [-16, 179.5]], geographic=True))
    here, east, north = sheet.centres * sheet.km
    assert east - here == pytest.approx([106.3, 0], abs=1)
    assert north - here == pytest.approx([0, -111.1], abs=1)


def test_polygons_keep_their_holes_and_a_missing_or_crossed_one_is_still_drawn():
    shapes = [
        {"type": "Polygon", "coordinates": [square(0, 0, 3), square(1, 1)]},
        {"type": "Polygon", "coordinates": [square(1, 1)[::-1]]},
        {"type": "Polygon", "coordinates": [[[4, 0], [5, 1], [5, 0], [4, 1], [4, 0]]]},
        None,
    ]
    sheet = sheet_of(map_of([[0.5, 0.5], [1.5, 1.5], [4.2, 0.5], [4, 3]], shapes=shapes))
    shell, hole = signed_areas(sheet.paths[0])
    assert sheet.kind == "polygons"
    assert hole == pytest.approx(-shell / 9)
    assert signed_areas(sheet.paths[1]) == pytest.approx([-hole])
    assert all(sheet.paths)
    assert signed_areas(sheet.outline([0, 1])) == pytest.approx([shell], rel=0.01)


def test_a_map_of_very_many_areas_is_drawn_as_dots():
    sheet = sheet_of(map_of(np.random.default_rng(1).random((20_001, 2))))
    assert sheet.kind == "dots"
    assert all(sheet.paths)
    assert all(sheet.outline(range(size)) for size in (1, 2, 500))
