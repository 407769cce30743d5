"""Running a user's SaTScan binary on a benchmark case, with every replicate."""

import resource
import subprocess
import tempfile
import time
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

import numpy as np

from benchmarks.cases import Case


@dataclass(frozen=True)
class PeerRun:
    cpu: float
    wall: float
    llr: float


def _write_job(case: Case, folder: Path, threads: int) -> dict[str, object]:
    map, counts, settings = case.map, case.counts, case.settings
    days = [f"{counts.start + timedelta(day):%Y/%m/%d}" for day in range(counts.periods)]
    cases = counts.cases[0]
    lines = {
        "job.geo": (f"{area} {lat} {lon}" for area, (lat, lon) in zip(map.areas, map.coordinates, strict=True)),
        "job.cas": (f"{map.areas[area]} {cases[day, area]} {days[day]}" for day, area in np.argwhere(cases > 0)),
    }
    poisson = settings.model == "poisson"
    if poisson:
        lines["job.pop"] = (
            f"{area} {counts.start.year} {size}" for area, size in zip(map.areas, map.population, strict=True)
        )
    for name, rows in lines.items():
        (folder / name).write_text("\n".join(rows) + "\n")
    return {
        "CaseFile": folder / "job.cas",
        "CoordinatesFile": folder / "job.geo",
        "PopulationFile": folder / "job.pop" if poisson else "",
        "ResultsFile": folder / "job.txt",
        "PrecisionCaseTimes": 3,
        "StartDate": days[0],
        "EndDate": days[-1],
        "CoordinatesType": 1,
        "AnalysisType": 4,
        "ModelType": 0 if poisson else 2,
        "ScanAreas": 1,
        "TimeAggregationUnits": 3,
        "TimeAggregationLength": 1,
        "MaxSpatialSizeInPopulationAtRisk": 100 * settings.max_population,
        "MaxTemporalSizeInterpretation": 1,
        "MaxTemporalSize": settings.max_window,
        "AdjustForWeeklyTrends": "y" if settings.adjust == "weekday" else "n",
        "PValueReportType": 1,
        "MonteCarloReps": settings.replicates,
        "ReportGiniClusters": "n",
        "NumberParallelProcesses": threads,
        "LogRunToHistoryFile": "n",
    }


def run_job(program: Path, folder: Path, options: dict[str, object]) -> str:
    """Run SaTScan in a folder, with the options of a parameter file as its flags. Gives its main report."""
    flags = [part for key, value in options.items() if value != "" for part in (f"--{key}", str(value))]
    done = subprocess.run([program, *flags], capture_output=True, text=True, cwd=folder)
    report = folder / str(options["ResultsFile"])
    if done.returncode or not report.exists():
        raise SystemExit(f"SaTScan failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
    return report.read_text()


def run_satscan(program: Path, case: Case, threads: int) -> PeerRun:
    """Its CPU and wall seconds, and the LLR of its first cluster, which shows that it did the same job."""
    with tempfile.TemporaryDirectory() as folder:
        options = _write_job(case, Path(folder), threads)
        before, began = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
        report = run_job(program, Path(folder), options)
        wall, after = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN)
        line = next(each for each in report.splitlines() if "Test statistic" in each or "likelihood ratio." in each)
        cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
        return PeerRun(cpu, wall, float(line.rpartition(":")[2]))
