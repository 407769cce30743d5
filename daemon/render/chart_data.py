"""The numbers that a page's scripts draw as a map and charts."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np

from episcan.daemon.render.evidence import MEASURES, Evidence
from episcan.daemon.render.geometry import sheet_of
from episcan.engine import detectors, wording
from episcan.engine.arrays import Floats
from episcan.engine.data import Period
from episcan.engine.errors import plural
from episcan.engine.result import Cluster, Result
from episcan.engine.search.outline import BORDER, CORE

STEPS = (0.01, BORDER, 0.25, CORE, 0.75)
"""Where a colour of the F function begins."""

_WHOLE_WINDOW, _MARGIN = 45, 4  # periods: a longer window is cut to where there is something to see
_BY_REGULARITY = "No zone beats these on both strength and shape. One to the right of a line has a p-value under it."
_BY_CASES = "The first layer is unbeaten on both cases and their ratio to expected. Each line joins equal LLRs."


def chart_data(evidence: Evidence) -> dict[str, Any]:
    """JSON values. Areas are positions on the map."""
    map, sheet, result, cluster = evidence.map, sheet_of(evidence.map), evidence.result, evidence.cluster
    zones = [*result.clusters, *(result.pareto or ())]
    return {
        "strong": evidence.verdict.level == "strong",
        "verdict": evidence.verdict.label,
        "caption": f"{evidence.verdict.label}. {evidence.headline}",
        "steps": STEPS,
        "map": {
            "names": map.names,
            "paths": sheet.paths,
            "boxes": sheet.boxes,
            "centres": np.rint(sheet.centres).astype(int).tolist(),
            "km": sheet.km,
        },
        "main": cluster and _zone(evidence, cluster),
        "zones": [_zone(evidence, each) for each in zones],
        "marked": [n for n, each in enumerate(result.clusters) if each.rank in evidence.marked],
        "listed": [map.position[row.area] for row in evidence.rows if row.area in map.position],
        "intensity": _intensity(evidence),
        "series": _series(evidence),
        "psi": _psi(evidence),
        "front": _front(result),
    }


def _zone(evidence: Evidence, cluster: Cluster) -> dict[str, Any]:
    areas = evidence.positions(cluster)
    text = f"{evidence.place(cluster)}: {plural(cluster.observed, 'case')}, {wording.amount(cluster.expected)} expected"
    if cluster.p_value is not None:
        text += f", p-value {wording.bounded_p_value(cluster.p_value)}"
    centre, outline = evidence.map.position.get(cluster.center, min(areas, default=0)), sheet_of(evidence.map).outline
    return {"rank": cluster.rank, "centre": centre, "areas": areas, "outline": outline(areas), "text": text}


def _axis(days: Sequence[date], period: Period) -> dict[str, list[str]]:
    short = {"month": "{0:%b %Y}", "year": "{0.year}"}.get(period.noun, "{0.day} {0:%b}")
    if period.noun in ("day", "week") and (days[-1] - days[0]).days > 330:
        short = "{0:%b %Y}"
    return {"names": [wording.period_name(day, period) for day in days], "ticks": [short.format(day) for day in days]}


def _listed(values: Floats) -> list[Any]:
    """Rounded down, so that no value crosses a step of the colours."""
    rounded: list[Any] = (np.floor(values * 1e4 + 1e-6) / 1e4).tolist()
    return rounded


def _intensity(evidence: Evidence) -> dict[str, Any] | None:
    intensity, cluster, position = evidence.result.intensity, evidence.cluster, evidence.map.position
    if intensity is None or cluster is None or evidence.outline is None:
        return None
    inside, days = np.isin(intensity.areas, cluster.areas), intensity.periods
    shown = slice(0, len(days))
    if len(days) > _WHOLE_WINDOW:
        seen = np.flatnonzero((intensity.f.max(axis=1) >= STEPS[0]) | [cluster.start <= d <= cluster.end for d in days])
        if len(seen):
            shown = slice(max(seen[0] - _MARGIN, 0), seen[-1] + 1 + _MARGIN)
    days = days[shown]
    columns = [n for n in np.flatnonzero(inside | intensity.f.any(axis=0)).tolist() if intensity.areas[n] in position]
    alarm, onset = intensity.alarm[:, inside].sum(axis=1), evidence.outline.onset
    peak = intensity.f[shown][:, inside].sum(axis=1)
    return {
        **(_axis(days, evidence.period) if evidence.timed else {"names": ["whole history"], "ticks": [""]}),
        "areas": [position[intensity.areas[n]] for n in columns],
        **{name: _listed(getattr(intensity, name)[shown][:, columns].T) for name in MEASURES},
        "peak": len(days) - 1 - int(peak[::-1].argmax()),
        "onset": onset
        and {
            "shares": _listed(alarm[shown] / alarm.sum()),
            "within": [onset.earliest <= day <= onset.latest for day in days],
            "likely": days.index(onset.likely) if onset.likely in days else None,
        },
    }


def _series(evidence: Evidence) -> dict[str, Any] | None:
    series, cluster = evidence.series, evidence.cluster
    if series is None or len(series.periods) < 2:
        return None
    parts = {"Inside the cluster": evidence.inside, "Rest of the map": ~evidence.inside}
    panels = []
    for title, areas in (parts if cluster else {"Whole map": evidence.inside}).items():
        if areas.any():
            observed, expected = series.over_time(areas)
            known = [None if np.isnan(value) else round(value, 3) for value in expected.tolist()]
            panels.append({"title": title, "observed": observed.tolist(), "expected": known})
    within = [cluster is not None and cluster.start <= day <= cluster.end for day in series.periods]
    return {**_axis(series.periods, evidence.period), "panels": panels, "within": within}


def _psi(evidence: Evidence) -> dict[str, Any] | None:
    if (trace := evidence.result.sequential) is None:
        return None
    log = detectors.load(evidence.result.settings["detector"]).multiplies
    return {**_axis(trace.periods, evidence.period), "values": trace.psi, "threshold": trace.threshold, "log": log}


def _front(result: Result) -> dict[str, Any] | None:
    """The Pareto set. A point is x, y and its layer. The first is the cluster's, and is zone `first` of the page."""
    if not (zones := result.pareto):
        return None
    points: list[tuple[float, float | None, int]]
    if zones[0].regularity is None:
        axes = {"x": "Cases", "y": "Observed over expected", "log": True, "line": "Equal LLR", "help": _BY_CASES}
        points = [(each.observed, each.observed / each.expected, each.layer or 1) for each in zones]
    else:
        measure = str(result.settings.get("regularity") or "regularity").replace("-", " ").capitalize()
        axes = {"x": "LLR", "y": measure, "log": False, "line": "Equal p-value", "help": _BY_REGULARITY}
        points = [(each.llr, each.regularity, 1) for each in zones]
    curves = [
        {"name": f"p {each.level:g}" if each.of == "p_value" else f"LLR {each.level:,.6g}", "x": each.x, "y": each.y}
        for each in result.curves
    ]
    return {**axes, "first": len(result.clusters), "points": points, "curves": curves}
