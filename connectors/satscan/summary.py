"""The main text result. Its labels are SaTScan's, since users' scripts search for them."""

import textwrap
from collections.abc import Sequence
from importlib.metadata import version

from episcan.connectors.satscan.columns import coordinate, figure, p_text, statistic_is_llr
from episcan.connectors.satscan.findings import DAYS_A_YEAR, Finding, population, shows_gumbel
from episcan.connectors.satscan.job import Job
from episcan.engine.data import Period
from episcan.engine.result import Result
from episcan.engine.search.outline import BORDER, CORE, ONSET_MASS, outline

_WIDTH = 95
_RATE_BASE = 100_000
_SEARCHES = {
    "spatial": "Purely Spatial",
    "retrospective": "Retrospective Space-Time",
    "prospective": "Prospective Space-Time",
}
_MODELS = {"poisson": "Discrete Poisson", "bernoulli": "Bernoulli", "permutation": "Space-Time Permutation"}
_RULE = "_" * _WIDTH


def main_text(job: Job, result: Result, findings: Sequence[Finding]) -> str:
    """The data, the clusters, the outline of the strongest, any warnings and the settings."""
    settings = job.settings
    opening = [
        f"episcan {version('episcan')}, running the SaTScan job {job.parameters.path.name}",
        *filter(None, [job.parameters.text("ResultsTitle")]),
        "",
        f"{_SEARCHES[settings.search]} analysis",
        "scanning for clusters with high rates",
        f"using the {_MODELS[settings.model]} model.",
    ]
    clusters = [line for found in findings for line in (*_cluster(job, result, found), "")]
    if settings.search == "retrospective" and clusters:
        clusters += ["Note: No location is in two clusters, even at different times. SaTScan allows that.", ""]
    sections = {
        "SUMMARY OF DATA": _data(job, result),
        "CLUSTERS DETECTED": clusters[:-1] or ["No clusters were found."],
        "F AND ALARM FUNCTIONS": _outline(job, result),
        "WARNINGS": list(result.warnings),
        "PARAMETER SETTINGS": [f"  {key} = {value}" for key, value in result.settings.items() if value is not None],
    }
    parts = [opening, *([_RULE, "", title, "", *lines] for title, lines in sections.items() if lines)]
    return "".join(f"{line}\n" for part in parts for line in part)


def _entry(label: str, value: object, width: int = 22, lead: str = "  ") -> str:
    opening = f"{(lead + label).ljust(width + 2, '.')}: "
    return textwrap.fill(
        str(value),
        _WIDTH,
        initial_indent=opening,
        subsequent_indent=" " * len(opening),
        break_long_words=False,
        break_on_hyphens=False,
    )


def _annual_rate(job: Job, result: Result) -> float | None:
    if job.counts.expected is None:
        return None
    return result.total_cases / float(job.counts.expected.sum()) * DAYS_A_YEAR * _RATE_BASE


def _data(job: Job, result: Result) -> list[str]:
    write, people = job.calendar.dates.write, float(population(job).sum())
    rate = _annual_rate(job, result)
    entries = {
        "Study period": f"{write(result.start)} to {write(result.end)}",
        "Number of locations": len(job.map),
        "Population, averaged over time": f"{people:.0f}" if job.denominator == "population" else None,
        "Total population": f"{people:.0f}" if job.denominator == "controls" else None,
        "Total number of cases": result.total_cases,
        "Annual cases / 100000": rate and figure(rate, 1),
        "Percent cases": figure(100 * result.total_cases / people, 1)
        if job.denominator == "controls" and people
        else None,
    }
    return [_entry(label, value, 33, "") for label, value in entries.items() if value is not None]


def _cluster(job: Job, result: Result, found: Finding) -> list[str]:
    cluster, write = found.cluster, job.calendar.dates.write
    first, second = found.center.coordinates
    unit, place = "", f"({coordinate(job, first)},{coordinate(job, second)})"
    if job.map.geographic:
        unit, place = " km", f"({abs(first):.6f} {'NS'[first < 0]}, {abs(second):.6f} {'EW'[second < 0]})"
    rate, ratio, replicates = _annual_rate(job, result), cluster.observed / cluster.expected, job.settings.replicates
    ranked = job.parameters.on("ReportClusterRank") and cluster.p_monte_carlo
    extent = {"Coordinates / radius": f"{place} / {figure(cluster.radius)}{unit}"}
    if ellipse := found.ellipse:
        extent = {
            "Coordinates": place,
            "Semiminor axis": figure(ellipse.minor),
            "Semimajor axis": figure(ellipse.minor * ellipse.shape),
            "Angle (degrees)": figure(ellipse.angle),
            "Shape": figure(ellipse.shape),
        }
    entries = {
        **extent,
        "Span": figure(found.span) + unit,
        "Time frame": job.settings.search != "spatial" and f"{write(cluster.start)} to {write(cluster.end)}",
        "Population": job.denominator and f"{found.population:.0f}",
        "Number of cases": cluster.observed,
        "Expected cases": figure(cluster.expected),
        "Annual cases / 100000": rate and job.settings.adjust != "time" and figure(rate * ratio, 1),
        "Observed / expected": figure(ratio),
        "Relative risk": job.denominator
        and ("infinity" if cluster.relative_risk is None else figure(cluster.relative_risk)),
        "Percent cases in area": job.denominator == "controls" and figure(100 * cluster.observed / found.population, 1),
        "Log likelihood ratio": statistic_is_llr(job) and f"{cluster.llr:.6f}",
        "Test statistic": (ellipse or not statistic_is_llr(job)) and f"{found.statistic:.6f}",
        "Monte Carlo rank": ranked and f"{round(ranked * (replicates + 1))}/{replicates + 1}",
        "P-value": found.p_value and p_text(job, found.p_value),
        "Recurrence interval": found.recurrence_days and _recurrence(job, found.recurrence_days),
        "Gumbel P-value": found.p_value and shows_gumbel(job) and p_text(job, cluster.p_gumbel),
    }
    width = 21 + len(str(len(result.clusters)))
    areas = _entry("Location IDs included", ", ".join(cluster.areas), width, f"{cluster.rank}.")
    return [areas, *(_entry(label, value, width) for label, value in entries.items() if value)]


def _recurrence(job: Job, days: float) -> str:
    if job.calendar.dates.origin is not None:
        return f"{days:.0f} units"
    years = days / DAYS_A_YEAR
    if years >= 1 or job.calendar.unit is Period.YEAR:
        return f"{years:.1f} years" if years < 1e15 else f"{years:.1e} years"
    return f"{days:.0f} day{'s' * (round(days) != 1)}"


def _outline(job: Job, result: Result) -> list[str]:
    if result.intensity is None or not result.clusters:
        return []
    shape, write = outline(result.clusters[0], result.intensity), job.calendar.dates.write
    lines = [
        _entry(label, ", ".join(f"{area}={f:.2f}" for area, f in areas) or "none")
        for label, areas in ((f"Core, F from {CORE}", shape.core), (f"Border, F from {BORDER}", shape.border))
    ]
    if job.settings.search != "spatial" and (onset := shape.onset):
        spread = f"{ONSET_MASS:.0%} from {write(onset.earliest)} to {write(onset.latest)}"
        lines.append(_entry("Likely onset", f"{write(onset.likely)} ({spread})"))
    return [
        "Of cluster 1. F is the share of resampled data sets whose strongest cluster holds a location.",
        "It is not a significance test: judge the cluster by its p-value.",
        "",
        *lines,
    ]
