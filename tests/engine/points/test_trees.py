"""Voronoi distances and spanning trees, against exact arithmetic over all pairs."""

from itertools import combinations

import numpy as np
import pytest

from episcan.engine.data.maps import Map
from episcan.engine.data.plane import Plane
from episcan.engine.kernels.voronoi import distance
from episcan.engine.points.trees import Mesh
from tests.naive import points as naive

RANDOM = np.random.default_rng(5)
LAYOUTS = {
    "scattered": RANDOM.integers(0, 10**6, (45, 2)),
    "street grid": np.argwhere(np.ones((6, 7))),
    "grid with gaps": np.argwhere(RANDOM.random((10, 10)) < 0.45),
    "one line": np.arange(12)[:, None] ** 2 * [3, 1],
    "one circle": np.array([(x, y) for x in range(-5, 6) for y in range(-5, 6) if x * x + y * y == 25]),
    "two": np.array([[0, 0], [1, 1]]),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_voronoi_distance_counts_the_cells_crossed(layout):
    xy = LAYOUTS[layout]
    graph = Mesh(xy * 0.1 + 350).graph  # decimals that floats cannot hold
    for one, other in list(combinations(range(len(xy)), 2))[:: 1 + len(xy) // 5]:
        wanted = naive.voronoi_distance(xy, one, other)
        assert distance(graph, one, other, 1000) == distance(graph, other, one, 1000) == wanted


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_trees_are_minimal(layout):
    xy = LAYOUTS[layout]
    cases = np.arange(len(xy))[:: 1 + len(xy) // 10]
    tree, wanted = Mesh(xy * 0.1).voronoi_tree(cases), sorted(naive.spanning_tree(xy, cases.tolist(), voronoi=True))
    assert tree.weight.tolist() == [edge[0] for edge in wanted]
    assert tree.length * 10 == pytest.approx([edge[1] for edge in wanted])

    straight = naive.spanning_tree(xy, range(len(xy)), voronoi=False)
    assert Mesh(xy * 1.0).euclidean_tree().length == pytest.approx([edge[1] for edge in straight])


def test_points_too_near_to_triangulate_share_a_cell():
    xy = np.array([[0, 0], [1, 0], [0, 1], [0.4, 0.4], [0.4, 0.4 + 1e-15]])
    mesh = Mesh(xy)
    assert mesh.cell[3] == mesh.cell[4]
    assert len(mesh.euclidean_tree().length) == 3


@pytest.mark.parametrize("middle", [(-17.4, 179.99), (69.6, 18.9), (0, 0)])
def test_the_plane_keeps_distances_and_inverts(middle):
    coordinates = middle + np.random.default_rng(1).normal(0, 0.1, (20, 2))
    coordinates[:, 1] = (coordinates[:, 1] + 180) % 360 - 180
    map = Map([str(i) for i in range(20)], coordinates, geographic=True)
    plane = Plane.of(map)
    flat = plane.project(map.points)
    assert np.hypot(*(flat - flat[0]).T) == pytest.approx(map.distances(0), rel=1e-4)
    assert plane.coordinates(flat) == pytest.approx(coordinates)
    assert flat[:, 1].argmax() == coordinates[:, 0].argmax()
