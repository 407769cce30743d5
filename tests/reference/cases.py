"""The analyses of invented regions that SaTScan has run, each as flags of `episcan scan` and as a SaTScan job."""

import json
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

from tests.invented import REGIONS
from tests.reference.jobs import write_job

RECORD = Path(__file__).with_name("satscan.json")

_SEARCHES = {"spatial": 1, "retrospective": 3, "prospective": 4}
_MODELS = {"poisson": 0, "bernoulli": 1, "permutation": 2}
_PRECISIONS = {"year": 1, "month": 2, "week": 3, "day": 3}


@dataclass(frozen=True)
class Case:
    """`keys` are settings of a scan. `job_only` are further SaTScan options, which no flag of a scan can express."""

    region: str
    keys: dict
    job_only: dict = field(default_factory=dict)

    def scan_options(self):
        """With the names of its files in the region's folder."""
        region = REGIONS[self.region]
        options = {"areas": "areas.csv", "counts": "counts.csv", "period": region.period}
        if region.strata:
            options["strata"] = list(region.strata)
        if region.censuses and self.keys["model"] == "poisson":
            options["population"] = "population.csv"
        return options | self.keys

    def job_options(self):
        """Spelt out here, and not by the product's own reading of jobs, which is under test."""
        region, keys = REGIONS[self.region], self.keys
        search, length = keys.get("search", "prospective"), 7 if region.period == "week" else 1
        options = {
            "StartDate": f"{region.start:%Y/%m/%d}",
            "EndDate": f"{region.end:%Y/%m/%d}",
            "PrecisionCaseTimes": _PRECISIONS[region.period],
            "CoordinatesType": int(bool(region.corner)),
            "AnalysisType": _SEARCHES[search],
            "ModelType": _MODELS[keys["model"]],
            "MaxSpatialSizeInPopulationAtRisk": round(100 * keys.get("max_population", 0.5)),
            "MinimumCasesInHighRateClusters": keys.get("min_cases", 2),
            "MonteCarloReps": 999,
            "PValueReportType": 1,  # every replicate, with no early end
            "ReportGiniClusters": "n",
            "PrintAsciiColumnHeaders": "y",
        }
        if search != "spatial":
            options |= {
                "TimeAggregationUnits": _PRECISIONS[region.period],
                "TimeAggregationLength": length,
                "MinimumTemporalClusterSize": keys.get("min_window", 1) * length,
                "MaxTemporalSizeInterpretation": 1,
                "MaxTemporalSize": keys["max_window"] * length,
            }
        if "max_radius" in keys:
            options |= {"UseDistanceFromCenterOption": "y", "MaxSpatialSizeInDistanceFromCenter": keys["max_radius"]}
        if keys.get("zones") == "elliptic":  # with no shapes named, SaTScan would try circles alone
            options |= {
                "SpatialWindowShapeType": 1,
                "EllipseShapes": "1.5,2,3,4,5",
                "EllipseAngles": "4,6,9,12,15",
                "NonCompactnessPenalty": round(2 * keys.get("ellipse_penalty", 0)),
            }
        if keys.get("adjust") == "time":
            options |= {"TimeTrendAdjustmentType": 4, "TimeStratifiedAdjLength": length}
        if keys.get("adjust") == "weekday":
            options["AdjustForWeeklyTrends"] = "y"
        if "since" in keys:
            options |= {"AdjustForEarlierAnalyses": "y", "ProspectiveStartDate": f"{keys['since']:%Y/%m/%d}"}
        return options | self.job_only

    def write_job(self, source, folder):
        """From the region's tables in `source`. Gives the job's options, its files among them."""
        region = REGIONS[self.region]
        strata = " ".join(region.strata)
        files = {
            "geo": f"areas area {'lat lon' if region.corner else 'x y'}",
            "cas": f"counts area count date {strata}",
        }
        if self.keys["model"] == "bernoulli":
            files["ctl"] = f"counts area controls date {strata}"
        if self.keys["model"] == "poisson":
            files["pop"] = f"population area date population {strata}" if strata else "areas area =2000 population"
        return write_job(source, folder, files, self.job_options())


def recorded(name):
    """SaTScan's figures for a case, up to the first cluster that shares an area with a stronger one.

    In a retrospective search it lists such clusters if their times differ, and episcan does not (`docs/satscan.md`).
    """
    found = json.loads(RECORD.read_text())["cases"][name]
    clusters, taken = [], set()
    for cluster in found["clusters"]:
        areas = cluster["areas"].split()
        if taken.intersection(areas):
            break
        clusters.append(cluster | {"areas": areas})
        taken.update(areas)
    return found | {"clusters": clusters}


def _case(region, model, job_only=None, **keys):
    return Case(region, {"model": model} | keys, job_only or {})


_ELLIPSES = {"zones": "elliptic", "search": "spatial"}

CASES = {
    "permutation-radius": _case("suburb", "permutation", max_window=7, max_radius=12),
    "permutation-weekday": _case("city", "permutation", max_window=14, adjust="weekday"),
    "permutation-retrospective": _case("city", "permutation", max_window=7, search="retrospective", max_population=0.2),
    "permutation-least-window": _case("valley", "permutation", min_window=2, max_window=6),
    "permutation-strata": _case("province", "permutation", max_window=6),
    "permutation-since": _case(
        "city", "permutation", max_window=7, max_radius=20, max_population=1, since=date(2024, 2, 26)
    ),
    "permutation-large": _case("nation", "permutation", max_window=10, max_population=0.1),
    "poisson-population-limit": _case("valley", "poisson", max_window=4, max_population=0.25),
    "poisson-plane-radius": _case("valley", "poisson", max_window=4, max_radius=15),
    "poisson-time-adjusted": _case("valley", "poisson", max_window=8, adjust="time"),
    "poisson-strata": _case("province", "poisson", max_window=8),
    "poisson-retrospective": _case("province", "poisson", max_window=8, search="retrospective"),
    "poisson-two-year-intervals": _case("province", "poisson", {"TimeAggregationLength": 2}, max_window=8),
    "poisson-spatial": _case("city", "poisson", search="spatial"),
    "poisson-least-cases": _case("suburb", "poisson", max_window=7, min_cases=5),
    "poisson-since": _case("city", "poisson", max_window=7, max_radius=20, max_population=1, since=date(2024, 2, 26)),
    "poisson-large": _case("nation", "poisson", max_window=14, max_population=0.1),
    "bernoulli-prospective": _case("clinics", "bernoulli", max_window=6),
    "bernoulli-retrospective": _case("clinics", "bernoulli", max_window=6, search="retrospective"),
    "bernoulli-spatial": _case("village", "bernoulli", search="spatial"),
    "ellipses-no-penalty": _case("valley", "poisson", **_ELLIPSES),
    "ellipses-medium-penalty": _case("valley", "poisson", **_ELLIPSES, ellipse_penalty=0.5, max_population=0.1),
    "ellipses-strong-penalty": _case("valley", "poisson", **_ELLIPSES, ellipse_penalty=1),
    "ellipses-bernoulli": _case("village", "bernoulli", **_ELLIPSES, ellipse_penalty=0.5, max_population=0.06),
    "ellipses-permutation": _case("valley", "permutation", zones="elliptic", max_window=4, max_population=0.2),
    "ellipses-prospective": _case("clinics", "bernoulli", zones="elliptic", ellipse_penalty=1, max_window=5),
}
