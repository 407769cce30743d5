"""A `.prm` file's options, and which of them we follow, refuse or can do without."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

from episcan.connectors.tables.table import Warn
from episcan.connectors.tables.text import read_text
from episcan.engine.errors import InputError, suggestion

_OLDEST_VERSION = 7  # before it, sizes and intervals had other keys and meanings
_YES, _NO = ("y", "yes", "1"), ("n", "no", "0", "")

_FOLLOWED = """
    CaseFile ControlFile PopulationFile CoordinatesFile CoordinatesType PrecisionCaseTimes StartDate EndDate
    AnalysisType ModelType ScanAreas TimeAggregationUnits TimeAggregationLength ResultsFile ResultsTitle
    StudyPeriodCheckType GeographicalCoordinatesCheckType MaxSpatialSizeInPopulationAtRisk UseDistanceFromCenterOption
    MaxSpatialSizeInDistanceFromCenter MinimumTemporalClusterSize MaxTemporalSizeInterpretation MaxTemporalSize
    MinimumCasesInHighRateClusters TimeTrendAdjustmentType TimeStratifiedAdjLength AdjustForWeeklyTrends
    PValueReportType ReportGumbel MonteCarloReps AdjustForEarlierAnalyses ProspectiveStartDate ProspectiveFrequencyType
    ProspectiveFrequency ReportHierarchicalClusters ReportClusterRank PrintAsciiColumnHeaders NumberParallelProcesses
    RandomSeed NumBootstrapReplications MostLikelyClusterEachCentroidASCII CensusAreasReportedClustersASCII Version
    SpatialWindowShapeType NonCompactnessPenalty EllipseShapes EllipseAngles
"""

# Each changes the result unless it is off.
_LACKING = {
    "UseGridFile": "centres from a grid file",
    "UseLocationsNetworkFile": "distance along a network",
    "UseNeighborsFile": "a neighbours file",
    "UseMetaLocationsFile": "meta locations",
    "MultipleCoordinatesType": "several coordinates for one location",
    "UseMaxCirclePopulationFileOption": "a maximum circle size file",
    "IsotonicScan": "the isotonic scan",
    "RiskLimitHighClusters": "a least relative risk",
    "SpatialAdjustmentType": "a spatial adjustment",
    "UseAdjustmentsByRRFile": "adjustment by known relative risks",
    "IterativeScan": "the iterative scan",
    "SequentialScan": "the iterative scan",
    "PerformStandardDrilldown": "a drilldown",
    "PerformBernoulliDrilldown": "a drilldown",
    "PerformPowerEvaluation": "a power evaluation, for which there is episcan evaluate",
    "CriteriaForReportingSecondaryClusters": "secondary clusters that overlap",
    "UseReportOnlySmallerClusters": "reporting only smaller clusters",
    "SimulatedDataMethodType": "replicates from a file",
}
_LACKING_IN_TIME = {
    "IncludePurelyTemporal": "purely temporal clusters",
    "IncludePurelySpatial": "purely spatial clusters in a space-time scan",
    "IncludeClusters": "alive-only or flexible windows",
}
_LACKING_IN_SPACE = {"ReportGiniClusters": "Gini clusters"}

# These ask for output or actions that leave the clusters as they are.
_NOT_DONE = """
    OutputGoogleEarthKML OutputShapefiles OutputCartesianGraph OutputGoogleMaps OutputTemporalGraphHTML
    MostLikelyClusterEachCentroidDBase MostLikelyClusterCaseInfoEachCentroidASCII CensusAreasReportedClustersDBase
    MostLikelyClusterCaseInfoEachCentroidDBase IncludeRelativeRisksCensusAreasASCII IncludeRelativeRisksCensusAreasDBase
    SaveSimLLRsASCII SaveSimLLRsDBase PrintSimulatedDataToFile CriticalValue CalculateOliveira RandomlyGenerateSeed
    EmailAlwaysSummary EmailCutoffSummary EmailResultsSummary LogRunToHistoryFile
"""

# These only detail an option that is off, or concern SaTScan's own window and messages.
_INERT = re.compile(
    r"(?i).*(filename|_reported|cutoff)|.*file-source.*|dataset\d+-name|(grid|maxcirclepopulation|multiplelocations)file"
    r"|(email|customemail|launch|drilldown|iterativescan|sequentialscan|giniindex|temporalgraph|criticalvalue|cutoff"
    r"|clustersignificance|linelist|polygon|power|risk|earlyterm|earlysim).*|interval(start|end)range|.*kml.*"
    r"|multipledatasetspurposetype|maxspatialsizeinmaxcirclepopulationfile|minimumcasesinlowrateclusters"
    r"|timetrend(percentage|type)|numberpowerreplications|spatialmaxima|report(giniindex|power).*|suppresswarnings"
    r"|executiontype|validateparameters|llr[12]"
)
_KNOWN = [*_FOLLOWED.split(), *_LACKING, *_LACKING_IN_TIME, *_LACKING_IN_SPACE, *_NOT_DONE.split()]


@dataclass(frozen=True)
class Option:
    """One `name=value` line."""

    name: str
    value: str
    line: int


@dataclass(frozen=True)
class Parameters:
    """A job's options by lower-case name. Sections only group them. An absent or blank one has SaTScan's default."""

    path: Path
    options: Mapping[str, Option]

    def text(self, name: str, default: str = "") -> str:
        """An option as it is written."""
        option = self.options.get(name.lower())
        return option.value if option and option.value else default

    def error(self, name: str, problem: str) -> InputError:
        """An error that names an option and its line."""
        if option := self.options.get(name.lower()):
            return InputError(f"{self.path} line {option.line}: {option.name}={option.value} {problem}")
        return InputError(f"{self.path}: {name} is not given, and its default {problem}")

    def on(self, name: str, default: str = "n") -> bool:
        """A yes or no."""
        if (value := self.text(name, default).lower()) not in (*_YES, *_NO):
            raise self.error(name, "must be y or n")
        return value in _YES

    def number(self, name: str, default: float, low: float = 0, high: float = 1e15) -> float:
        """A number within bounds."""
        try:
            value = float(self.text(name, str(default)))
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            raise self.error(name, f"must be a number from {low:g}" + f" to {high:,.0f}" * (high < 1e15))
        return value

    def whole(self, name: str, default: int, low: int = 0, high: float = 1e15) -> int:
        """A whole number within bounds."""
        if (value := self.number(name, default, low, high)) != int(value):
            raise self.error(name, "must be a whole number")
        return int(value)

    def code(self, name: str, default: int, supported: Collection[int], meaning: str) -> int:
        """One of an option's numbered choices. `meaning` spells out those that we have."""
        if (value := self.whole(name, default)) not in supported:
            raise self.error(name, f"is not supported; episcan has {meaning}")
        return value

    def file(self, name: str, warn: Warn, *, output: bool = False) -> Path:
        """A path from the job's folder. One from another machine gives way to the same name beside the job."""
        if not (text := self.text(name)):
            raise InputError(f"{self.path}: {name} is needed")
        path, windows = self.path.parent / text.replace("\\", "/"), PureWindowsPath(text)
        beside = self.path.parent / windows.name
        try:
            if (path.parent if output else path).exists() or not (output or beside.exists()):
                return path
        except (OSError, ValueError):
            raise self.error(name, "is no usable path") from None
        warn(f"{name} {text} is not on this machine; {beside} is used")
        return beside

    def check(self, warn: Warn) -> None:
        """Refuse, all at once, the options that would change the result and that we lack or do not know."""
        version = self.text("Version", str(_OLDEST_VERSION)).partition(".")[0]
        if version.isdecimal() and float(version) < _OLDEST_VERSION:
            raise self.error("Version", "is too old; open the job in a current SaTScan, and save it")
        lacking = _LACKING | (_LACKING_IN_SPACE if self.whole("AnalysisType", 1) == 1 else _LACKING_IN_TIME)
        meanings = {name.lower(): meaning for name, meaning in lacking.items()}
        known = {name.lower() for name in _KNOWN}
        refused = []
        for key, option in self.options.items():
            if option.value.lower() in _NO:
                continue
            if re.fullmatch(r"(case|control|population)file\d+", key):
                refused.append(self.error(key, "asks for several data sets, which episcan lacks"))
            elif key in meanings:
                refused.append(self.error(key, f"asks for {meanings[key]}, which episcan lacks"))
            elif key not in known and not _INERT.fullmatch(key):
                advice = suggestion(option.name, _KNOWN) or "; remove it if it cannot"
                refused.append(self.error(key, f"is unknown, and might change the result{advice}"))
        if refused:
            raise InputError("\n".join(map(str, refused)))
        if skipped := [name for name in _NOT_DONE.split() if self.text(name).lower() in _YES]:
            warn(f"episcan does not act on {', '.join(skipped)}; the clusters are the same without")


def read_parameters(path: Path) -> Parameters:
    """Read the `name=value` lines of a parameter file."""
    options: dict[str, Option] = {}
    for number, line in enumerate(read_text(path).split("\n"), 1):
        line = line.strip()
        if not line or line.startswith((";", "#", "[", "```")):
            continue
        name, equals, value = (part.strip() for part in line.partition("="))
        if not equals:
            raise InputError(f"{path} line {number}: a SaTScan parameter file has name=value here")
        earlier = options.setdefault(name.lower(), Option(name, value, number))
        if earlier.value != value:
            raise InputError(f"{path} line {number}: {name} already has another value on line {earlier.line}")
    if not options:
        raise InputError(f"{path} has no options")
    return Parameters(path, options)
