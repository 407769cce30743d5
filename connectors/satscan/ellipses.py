"""The ellipse that draws an elliptic cluster, which SaTScan reports and our result does not hold."""

from dataclasses import dataclass

import numpy as np

from episcan.engine.data import Map
from episcan.engine.result import Cluster
from episcan.engine.zones.elliptic import SHAPES

_SAME_DISTANCE = 1 + 1e-9


@dataclass(frozen=True)
class Ellipse:
    """`minor` is half the short axis, and `angle` the long axis's, in degrees from the x axis."""

    shape: float
    angle: float
    minor: float


def ellipse_of(cluster: Cluster, map: Map) -> Ellipse:
    """The roundest ellipse about the cluster's centre that holds its areas and no other."""
    x, y = (map.coordinates - map.coordinates[map.position[cluster.center]]).T
    inside = np.isin(map.areas, cluster.areas)
    for shape, angles in SHAPES.items():
        for angle in np.pi * np.arange(angles) / angles:
            reach = np.hypot((x * np.cos(angle) + y * np.sin(angle)) / shape, y * np.cos(angle) - x * np.sin(angle))
            if (minor := float(reach[inside].max())) <= reach[~inside].min(initial=np.inf) * _SAME_DISTANCE:
                degrees = float(np.degrees(angle))
                return Ellipse(shape, degrees - 180 if degrees > 90 else degrees, minor)
    raise AssertionError(f"no ellipse about area {cluster.center} draws cluster {cluster.rank}")
