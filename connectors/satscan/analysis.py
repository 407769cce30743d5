"""A job's options as our settings."""

import math
from datetime import timedelta
from typing import Any

import numpy as np

from episcan.connectors.satscan.calendar import Calendar, read_date
from episcan.connectors.satscan.parameters import Parameters
from episcan.connectors.tables.table import Warn
from episcan.engine.data import Period
from episcan.engine.errors import InputError
from episcan.engine.settings import MAX_REPLICATES, Settings
from episcan.engine.zones.elliptic import SHAPES

_SEARCHES = {1: "spatial", 3: "retrospective", 4: "prospective"}
_POISSON, _BERNOULLI, _PERMUTATION = range(3)  # ModelType
_MODELS = {_POISSON: "poisson", _BERNOULLI: "bernoulli", _PERMUTATION: "permutation"}
_STRATIFIED = 4
_ALL_CLUSTERS = 1_000_000


def read_search(parameters: Parameters) -> str:
    """The kind of analysis."""
    meaning = "1 (purely spatial), 3 (retrospective space-time) and 4 (prospective space-time)"
    return _SEARCHES[parameters.code("AnalysisType", 1, _SEARCHES, meaning)]


def read_settings(parameters: Parameters, calendar: Calendar, warn: Warn) -> Settings:
    """Settings for counts that have one period for each interval, named as the days from the study's start on."""
    search = read_search(parameters)
    model = parameters.code("ModelType", _POISSON, _MODELS, "0 (Poisson), 1 (Bernoulli) and 2 (permutation)")
    parameters.code("ScanAreas", 1, [1], "1 (high rates)")
    # These shape only the files, but a slip in one must not wait until the scan is over.
    parameters.code("PValueReportType", 0, range(4), "0 to 3")
    parameters.code("ProspectiveFrequencyType", 0, range(6), "0 to 5")
    parameters.whole("ProspectiveFrequency", 1, 1)
    for name in ("ReportGumbel", "ReportClusterRank", "PrintAsciiColumnHeaders"):
        parameters.on(name)
    values: dict[str, Any] = {
        "max_population": parameters.number("MaxSpatialSizeInPopulationAtRisk", 50, 1e-6, 100) / 100,
        "min_cases": parameters.whole("MinimumCasesInHighRateClusters", 2, 1, 1e9),
        "max_clusters": _ALL_CLUSTERS if parameters.on("ReportHierarchicalClusters", "y") else 1,
        "replicates": parameters.whole("MonteCarloReps", 999, 0, MAX_REPLICATES),
        "threads": parameters.whole("NumberParallelProcesses", 0, 0, 4096) or None,
        "seed": parameters.whole("RandomSeed", 1),
        "adjust": _adjustment(parameters, calendar, model, search),
    }
    if parameters.on("UseDistanceFromCenterOption"):
        values["max_radius"] = parameters.number("MaxSpatialSizeInDistanceFromCenter", 1)
    if parameters.on("CalculateOliveira"):
        values["intensity_replicates"] = parameters.whole("NumBootstrapReplications", 1000, 1, MAX_REPLICATES)
    if parameters.code("SpatialWindowShapeType", 0, [0, 1], "0 (circular) and 1 (elliptic)"):
        values |= _ellipses(parameters)
    if search != "spatial":
        values |= _windows(parameters, calendar)
    if search == "prospective" and parameters.on("AdjustForEarlierAnalyses"):
        day = read_date(parameters, "ProspectiveStartDate", calendar.dates, "2000/12/31").last
        if not calendar.start <= day <= calendar.end:
            raise parameters.error("ProspectiveStartDate", "is outside the study period")
        values["since"] = calendar.start + timedelta(days=int(calendar.interval(np.array([day.toordinal()]))[0]))
        if "max_radius" in values:
            values["max_population"] = 1  # SaTScan drops a limit that would differ between the earlier analyses
    if values["adjust"] == "weekday" and model == _POISSON:
        warn(
            "AdjustForWeeklyTrends gives each weekday its own factor, so expected cases differ a little from SaTScan's"
        )
    try:
        return Settings(model=_MODELS[model], search=search, **values)
    except InputError as error:
        raise InputError(f"{parameters.path}: {error}") from None


def _adjustment(parameters: Parameters, calendar: Calendar, model: int, search: str) -> str:
    trend = parameters.code("TimeTrendAdjustmentType", 0, [0, _STRATIFIED], "0 (none) and 4 (time stratified)")
    weekly = parameters.on("AdjustForWeeklyTrends")
    if trend and (model != _POISSON or search == "spatial" or weekly):
        raise parameters.error(
            "TimeTrendAdjustmentType", "is supported for the space-time Poisson model, without AdjustForWeeklyTrends"
        )
    if trend and parameters.whole("TimeStratifiedAdjLength", calendar.length) != calendar.length:
        raise parameters.error("TimeStratifiedAdjLength", "is supported only when it equals TimeAggregationLength")
    if weekly and (search == "spatial" or calendar.period is not Period.DAY):
        raise parameters.error("AdjustForWeeklyTrends", "is supported only for intervals of one day")
    if weekly and model == _BERNOULLI:
        raise parameters.error("AdjustForWeeklyTrends", "is not supported with the Bernoulli model")
    return "time" if trend else "weekday" if weekly else "none"


def _ellipses(parameters: Parameters) -> dict[str, Any]:
    if parameters.whole("CoordinatesType", 1):
        raise parameters.error("SpatialWindowShapeType", "needs Cartesian coordinates")
    if parameters.on("UseDistanceFromCenterOption"):
        raise parameters.error("UseDistanceFromCenterOption", "is not supported with ellipses")
    for name, values in (("EllipseShapes", SHAPES.keys()), ("EllipseAngles", SHAPES.values())):
        usual = ",".join(f"{value:g}" for value in list(values)[1:])
        if parameters.text(name, usual).replace(" ", "") != usual:
            raise parameters.error(name, f"is not supported; episcan has {usual}")
    penalty = parameters.code("NonCompactnessPenalty", 1, range(3), "0 (none), 1 (medium) and 2 (strong)")
    return {"zones": "elliptic", "ellipse_penalty": penalty / 2}


def _windows(parameters: Parameters, calendar: Calendar) -> dict[str, int]:
    """The longest window rounds down to whole intervals, and the shortest up."""
    units = parameters.number("MaxTemporalSize", 50)
    if not parameters.code("MaxTemporalSizeInterpretation", 0, [0, 1], "0 (percent) and 1 (time)"):
        units = math.floor(calendar.units * units / 100)
    longest = int(units // calendar.length)
    shortest = math.ceil(parameters.whole("MinimumTemporalClusterSize", 1, 1) / calendar.length)
    if not shortest <= longest <= len(calendar):
        raise parameters.error(
            "MaxTemporalSize", f"is {longest} intervals; it must be from {shortest} to the study's {len(calendar)}"
        )
    return {"min_window": shortest, "max_window": longest}
