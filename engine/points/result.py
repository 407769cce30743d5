"""What a scan of points finds, and its JSON form."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from datetime import date
from typing import Any

from episcan.engine.arrays import Floats
from episcan.engine.display.tables import choose, cluster_columns, frame_of, ranks
from episcan.engine.points.addresses import Points
from episcan.engine.result import SCHEMA, Cluster, Intensity, Null, Timings

UNDATED = date.min
"""Points have no dates. This fills the fields of `Cluster` and `Intensity` that need one, and is left out of JSON."""

_OF_TIME = ("start", "end", "recurrence_interval")


@dataclass(frozen=True, eq=False, kw_only=True)
class PointResult:
    """One scan of points. In the engine's types an area is here a point, under its name.

    Attributes:
        clusters: A circle's `areas` are all its points, nearest first. A VBScan cluster's are its cases.
        intensity: Over one period, and in the points' own order. Points at one address have the same values.
        probability: `[point]`: the chance of being a case in an intensity replicate.
    """

    points: Points
    settings: Mapping[str, Any]
    clusters: tuple[Cluster, ...]
    null: Null
    intensity: Intensity | None
    probability: Floats | None
    warnings: tuple[str, ...]
    timings: Timings

    @property
    def total_cases(self) -> int:
        """How many points are cases."""
        return int(self.points.case.sum())

    def population(self, cluster: Cluster) -> float:
        """The cases and controls in a cluster: a count for a circle, and an estimate for VBScan."""
        return round(cluster.expected * len(self.points) / self.total_cases, 6)

    def location(self, name: str) -> dict[str, float]:
        """A point's `x` and `y`, or `lat` and `lon`."""
        axes = ("lat", "lon") if self.points.geographic else ("x", "y")
        return dict(zip(axes, self.points.coordinates[self.points.names.index(name)].tolist(), strict=True))

    def to_frame(self, table: str = "clusters", *, library: str | None = None) -> Any:
        """A pandas or polars DataFrame of the `clusters`, or of the `points` with their cluster and F."""
        names, rank, intensity = self.points.names, ranks(self.clusters), self.intensity
        points: dict[str, Any] = {"point": (str, names), "cluster": (int | None, [rank.get(name) for name in names])}
        if intensity is not None:
            points |= {
                "probability": (float, self.probability),
                "f": (float, intensity.f[0]),
                "q": (float, intensity.q),
            }
        return frame_of(
            choose(table, {"clusters": cluster_columns(self.clusters, _OF_TIME), "points": points}), library
        )

    def to_dict(self) -> dict[str, Any]:
        """The object that `episcan investigate points --json` prints."""
        clusters = [
            {name: value for name, value in cluster.to_dict().items() if name not in _OF_TIME}
            | {"population": self.population(cluster), "location": self.location(cluster.center)}
            for cluster in self.clusters
        ]
        intensity = None
        if self.intensity is not None and self.probability is not None:
            intensity = {
                "areas": list(self.intensity.areas),
                "probability": self.probability.tolist(),
                "f": self.intensity.f[0].tolist(),
                "f_weighted": self.intensity.f_weighted[0].tolist(),
                "q": self.intensity.q.tolist(),
            }
        return {
            "schema": SCHEMA,
            "total_points": len(self.points),
            "total_cases": self.total_cases,
            "settings": dict(self.settings),
            "clusters": clusters,
            "null": asdict(self.null),
            "intensity": intensity,
            "warnings": list(self.warnings),
            "timings": asdict(self.timings),
        }
