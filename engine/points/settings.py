"""The settings of a scan of points. Each field is a flag of `episcan investigate points`."""

import math
from dataclasses import dataclass

from episcan.engine.errors import InputError
from episcan.engine.fields import check_keys, key
from episcan.engine.settings import scan_key

RADIUS_RULES = ("half-shortest", "shortest", "half-longest", "longest")
TREES = ("euclidean", "voronoi")


@dataclass(frozen=True, kw_only=True)
class PointSettings:
    """What to search for among cases and controls, and how to outline it."""

    method: str = key(
        "circular", "Scan circles, or subtrees of the cases' Voronoi-distance tree.", choices=("circular", "vbscan")
    )
    max_population: float = scan_key(
        "max_population", "The largest share of the points in a zone. With vbscan, of the cases too."
    )
    max_radius: float | None = scan_key("max_radius")
    max_areas: int | None = key(
        None, "The most addresses in a circle. Above 10,000 addresses there is a default.", within=(1, math.inf)
    )
    min_cases: int = scan_key("min_cases")
    max_clusters: int = scan_key("max_clusters")
    replicates: int = scan_key("replicates")
    intensity_replicates: int = scan_key("intensity_replicates", "Replicates for the intensities. 0 skips them.")
    radius_rule: str = key(
        "half-longest", "Which of a case's tree edges gives its circle of influence.", choices=RADIUS_RULES
    )
    tree: str = key("euclidean", "The distance behind the tree that gives those circles.", choices=TREES)
    seed: int = scan_key("seed")
    threads: int | None = scan_key("threads")

    def __post_init__(self) -> None:
        check_keys(self)
        for name in ("max_radius", "max_areas"):
            if self.method == "vbscan" and getattr(self, name) is not None:
                raise InputError(f'{name} limits circles; with method "vbscan" use max_population')
