"""What the classical tests find, and their JSON forms."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from episcan.engine.classical.totals import Totals
from episcan.engine.display.tables import columns_of, frame_of
from episcan.engine.result import SCHEMA, Null


@dataclass(frozen=True, kw_only=True)
class SiteTest:
    """The test around one site, or around all by the distance to the nearest.

    Attributes:
        statistic: The score's z; Stone's highest ratio of observed to expected; or the cases expected in
            Besag and Newell's circle. None when there are too few cases to test.
        radius: Of the circle behind the statistic. For the score test, that of the areas studied.
        areas: How many areas that circle holds. `observed` and `expected` are theirs.
        p_value: The one to act on: `p_formula`, or `p_monte_carlo` with controls or where there is no formula.
        p_formula: The score's normal tail, Stone's exact recursion given the total, or the Poisson tail.
        p_unconditional: Stone's recursion for independent Poisson counts, whose total may vary.
        p_bonferroni: `p_value` times the number of sites. None for all sites together.
    """

    name: str
    p_value: float
    statistic: float | None = None
    radius: float | None = None
    areas: int = 0
    observed: float = 0.0
    expected: float = 0.0
    p_formula: float | None = None
    p_monte_carlo: float | None = None
    p_unconditional: float | None = None
    p_bonferroni: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class FocusedResult:
    """A focused test.

    Attributes:
        sites: In the order given.
        combined: All sites together, with each area at its distance from the nearest.
        p_fisher: Fisher's combination of the sites' p-values. It holds only if they are independent.
    """

    totals: Totals
    settings: Mapping[str, Any]
    sites: tuple[SiteTest, ...]
    combined: SiteTest
    p_fisher: float
    warnings: tuple[str, ...]

    def to_frame(self, *, library: str | None = None) -> Any:
        """A pandas or polars DataFrame of the sites."""
        return frame_of(columns_of(SiteTest, self.sites), library)

    def to_dict(self) -> dict[str, Any]:
        """The object that `episcan investigate focused --json` prints."""
        return _opening(self.totals, self.settings) | {
            "sites": [asdict(site) for site in self.sites],
            "combined": asdict(self.combined) | {"p_fisher": self.p_fisher},
            "warnings": list(self.warnings),
        }


@dataclass(frozen=True, kw_only=True)
class Circle:
    """A flagged circle.

    Attributes:
        center: The area at its centre. None for GAM, whose centres are on a grid.
        location: The centre's x and y, or latitude and longitude.
        areas: Nearest first.
        p_nominal: The Poisson tail of this circle alone. It takes no account of the search.
    """

    center: str | None
    location: tuple[float, float]
    radius: float
    areas: tuple[str, ...]
    observed: float
    expected: float
    p_nominal: float


@dataclass(frozen=True, eq=False, kw_only=True)
class GenericResult:
    """A generic test.

    Attributes:
        tested: How many circles were looked at.
        circles: Those at or under `alpha`, lowest first. They are exploratory.
        statistic: The number of those circles, or for Cuzick and Edwards the summed excess of cases.
        expected: Besag and Newell's count with no clustering, by formula.
        p_value: Of the statistic among the replicates: the test of the whole map. None with no replicates.
    """

    totals: Totals
    settings: Mapping[str, Any]
    tested: int
    circles: tuple[Circle, ...]
    statistic: float
    expected: float | None
    null: Null
    p_value: float | None
    warnings: tuple[str, ...]

    def to_frame(self, *, library: str | None = None) -> Any:
        """A pandas or polars DataFrame of the circles."""
        columns = columns_of(Circle, self.circles, without=["location"])
        for axis, name in enumerate(("lat", "lon") if self.totals.map.geographic else ("x", "y")):
            columns[name] = (float, [circle.location[axis] for circle in self.circles])
        return frame_of(columns, library)

    def to_dict(self) -> dict[str, Any]:
        """The object that `episcan investigate generic --json` prints."""
        axes = ("lat", "lon") if self.totals.map.geographic else ("x", "y")
        return _opening(self.totals, self.settings) | {
            "statistic": self.statistic,
            "expected": self.expected,
            "p_value": self.p_value,
            "null": asdict(self.null),
            "tested": self.tested,
            "circles": [
                vars(circle) | {"location": dict(zip(axes, circle.location, strict=True)), "areas": list(circle.areas)}
                for circle in self.circles
            ],
            "warnings": list(self.warnings),
        }


def _opening(totals: Totals, settings: Mapping[str, Any]) -> dict[str, Any]:
    start, end = (day and day.isoformat() for day in (totals.start, totals.end))
    return {"schema": SCHEMA, "start": start, "end": end, "total_cases": totals.total, "settings": dict(settings)}
