"""Result files with a row for each cluster, for each of their areas, and for each value of the F function."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from episcan.connectors.satscan.findings import Finding, Location, shows_gumbel
from episcan.connectors.satscan.job import Job
from episcan.engine.result import Intensity

Field = tuple[str, Callable[..., str]]
"""A column's name, and what gives its text from the items of a row."""

_WIDTHS = {"LOC_ID": 32, "START_DATE": 18, "END_DATE": 18, "GINI_CLUST": 2}
_NUMBER_WIDTH = 20


def figure(value: float | None, digits: int = 2) -> str:
    """That many decimals, or that many significant digits below 1, as SaTScan writes them."""
    if value is None:
        return "n/a"
    if value == 0:
        return "0"
    return f"{value:.{digits + max(math.ceil(-math.log10(abs(value))) - 1, 0)}f}"


def p_text(job: Job, p_value: float | None) -> str:
    """As many decimals as the replicates resolve, and two significant digits or more."""
    if p_value is None:
        return "n/a"
    if p_value < 1e-15:
        return f"{p_value:.1e}"  # in full it would overflow its column
    return max(figure(p_value), f"{p_value:.{len(str(job.settings.replicates))}f}", key=len)


def coordinate(job: Job, value: float) -> str:
    """Degrees to six decimals, and map units as they were given."""
    return f"{value:.6f}" if job.map.geographic else np.format_float_positional(value, trim="-")


def statistic_is_llr(job: Job) -> bool:
    """SaTScan calls the others a test statistic."""
    return job.denominator is not None and job.settings.adjust != "time"


def _ratio(observed: float, expected: float) -> str:
    return figure(observed / expected if expected else None)


def _days(days: float | None) -> str:
    return "n/a" if days is None else f"{days:.0f}" if days < 1e18 else f"{days:.1e}"


def _inference(job: Job) -> list[Field]:
    fields: list[Field] = [("P_VALUE", lambda found, *_: p_text(job, found.p_value))]
    if job.settings.search == "prospective":
        fields.append(("RECURR_INT", lambda found, *_: _days(found.recurrence_days)))
    if shows_gumbel(job):
        fields.append(("GBL_PVALUE", lambda found, *_: p_text(job, found.p_value and found.cluster.p_gumbel)))
    return fields


def cluster_table(job: Job, findings: Sequence[Finding]) -> str:
    """The `.col.txt` file."""
    first, second = ("LATITUDE", "LONGITUDE") if job.map.geographic else ("X", "Y")
    axes: list[Field] = [
        ("E_MINOR", lambda found: figure(found.ellipse.minor)),
        ("E_MAJOR", lambda found: figure(found.ellipse.minor * found.ellipse.shape)),
        ("E_ANGLE", lambda found: figure(found.ellipse.angle)),
        ("E_SHAPE", lambda found: figure(found.ellipse.shape)),
    ]
    statistics: list[Field] = [("LLR", lambda found: f"{found.cluster.llr:.6f}")] if statistic_is_llr(job) else []
    if not statistics or job.has_ellipses:
        statistics.append(("TEST_STAT", lambda found: f"{found.statistic:.6f}"))
    of_population: list[Field] = [
        ("REL_RISK", lambda found: figure(found.cluster.relative_risk)),
        ("POPULATION", lambda found: figure(found.population)),
    ]
    fields: list[Field] = [
        ("CLUSTER", lambda found: str(found.cluster.rank)),
        ("LOC_ID", lambda found: found.cluster.center),
        (first, lambda found: coordinate(job, found.center.coordinates[0])),
        (second, lambda found: coordinate(job, found.center.coordinates[1])),
        *(axes if job.has_ellipses else [("RADIUS", lambda found: figure(found.cluster.radius))]),
        ("SPAN", lambda found: figure(found.span)),
        ("START_DATE", lambda found: job.calendar.dates.write(found.cluster.start)),
        ("END_DATE", lambda found: job.calendar.dates.write(found.cluster.end)),
        ("NUMBER_LOC", lambda found: str(len(found.locations))),
        *statistics,
        *_inference(job),
        ("OBSERVED", lambda found: str(found.cluster.observed)),
        ("EXPECTED", lambda found: figure(found.cluster.expected)),
        ("ODE", lambda found: _ratio(found.cluster.observed, found.cluster.expected)),
        *(of_population if job.denominator else ()),
        ("GINI_CLUST", lambda found: "F"),
    ]
    return _fixed_width(fields, [(found,) for found in findings], job.parameters.on("PrintAsciiColumnHeaders"))


def location_table(job: Job, findings: Sequence[Finding]) -> str:
    """The `.gis.txt` file."""
    first, second = ("LOC_LAT", "LOC_LONG") if job.map.geographic else ("LOC_X", "LOC_Y")
    fields: list[Field] = [
        ("LOC_ID", lambda found, place: place.area),
        ("CLUSTER", lambda found, place: str(found.cluster.rank)),
        *_inference(job),
        ("CLU_OBS", lambda found, place: str(found.cluster.observed)),
        ("CLU_EXP", lambda found, place: figure(found.cluster.expected)),
        ("CLU_ODE", lambda found, place: _ratio(found.cluster.observed, found.cluster.expected)),
        ("CLU_RR", lambda found, place: figure(found.cluster.relative_risk)),
        ("CLU_POP", lambda found, place: figure(found.population)),
        ("LOC_OBS", lambda found, place: str(place.observed)),
        ("LOC_EXP", lambda found, place: figure(place.expected)),
        ("LOC_ODE", lambda found, place: _ratio(place.observed, place.expected)),
        ("LOC_RR", lambda found, place: figure(place.relative_risk)),
        ("LOC_POP", lambda found, place: figure(place.population)),
        (first, lambda found, place: coordinate(job, place.coordinates[0])),
        (second, lambda found, place: coordinate(job, place.coordinates[1])),
        ("GINI_CLUST", lambda found, place: "F"),
    ]
    if not job.denominator:
        fields = [field for field in fields if not field[0].endswith(("_RR", "_POP"))]
    rows: list[tuple[Finding, Location]] = [(found, place) for found in findings for place in found.locations]
    return _fixed_width(fields, rows, job.parameters.on("PrintAsciiColumnHeaders"))


def intensity_table(job: Job, intensity: Intensity) -> str:
    """The `.f.txt` file, which is ours: a row for each area and interval whose F is above zero."""

    def matrix(name: str) -> Field:
        return name.upper(), lambda area, period: f"{getattr(intensity, name)[period, area]:.4f}"

    fields: list[Field] = [
        ("LOC_ID", lambda area, period: intensity.areas[area]),
        ("START_DATE", lambda area, period: job.calendar.dates.write(intensity.periods[period])),
        *map(matrix, ("f", "alarm", "f_weighted", "alarm_weighted")),
        ("Q", lambda area, period: f"{intensity.q[area]:.4f}"),
    ]
    return _fixed_width(fields, np.argwhere(intensity.f.T > 0).tolist(), header=True)


def _fixed_width(fields: Sequence[Field], rows: Sequence[Sequence[Any]], header: bool) -> str:
    columns = []
    for name, text in fields:
        cells = [text(*row) for row in rows]
        width = max([_WIDTHS.get(name, _NUMBER_WIDTH), *(len(cell) + 1 for cell in cells)])
        columns.append([cell.ljust(width) for cell in ([name] if header else []) + cells])
    return "".join("".join(line) + "\n" for line in zip(*columns, strict=True))
