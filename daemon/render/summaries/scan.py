"""What to tell a reader about a scan."""

import textwrap
from collections.abc import Sequence

from episcan.daemon.render.summaries import WIDTH, Section
from episcan.engine import wording
from episcan.engine.data import Map, Period
from episcan.engine.errors import first_few, plural
from episcan.engine.result import Cluster, Intensity, Result
from episcan.engine.search.outline import BORDER, CORE, ONSET_MASS, outline

_PARETO_ROWS = 20
_LISTED = 40  # areas; the JSON has them all


def describe(result: Result, map: Map) -> str:
    """The clusters, their areas, and the outline of the strongest."""
    settings, noun = result.settings, Period(result.settings["period"]).noun
    lines = [
        f"{plural(result.total_cases, 'case')} in {plural(len(map), 'area')}, "
        f"{result.start} to {result.end}, by {noun}",
        f"Model {settings['model']}, {settings['search']} search, {settings['zones']} zones, "
        f"{plural(result.null.replicates, 'replicate')}",
        *(_wrapped("Summed over: ", result.summed_over) if result.summed_over else ()),
        "",
    ]
    if not result.clusters:
        return "\n".join([*lines, wording.NO_CLUSTER])
    lines += [*_cluster_table(result.clusters, noun), ""]
    for cluster in result.clusters:
        lines += _wrapped(f"Cluster {cluster.rank}: ", [_named(area, map) for area in cluster.areas])
    if result.pareto:
        title = "Pareto set: none of these is beaten on both LLR and regularity"
        if result.pareto[0].layer is not None:
            title = "Pareto layers in cases and observed/expected"
        lines += ["", title, *_cluster_table(result.pareto[:_PARETO_ROWS], noun)]
        if (more := len(result.pareto) - _PARETO_ROWS) > 0:
            lines.append(f"and {more:,} more, which --json has")
    if result.intensity is not None:
        lines += ["", *_outline(result.clusters[0], result.intensity, map, settings["search"] != "spatial")]
    return "\n".join(lines)


def strength_columns(clusters: Sequence[Cluster]) -> dict[str, list[str]]:
    """The columns that follow the cases in a table of clusters."""
    return {
        "Expected": [wording.decimals(each.expected, 2) for each in clusters],
        "Rel. risk": [wording.ratio(each.relative_risk) for each in clusters],
        "LLR": [wording.statistic(each.llr) for each in clusters],
        "Regularity": [wording.statistic(each.regularity) for each in clusters],
        "Layer": [wording.count(each.layer) for each in clusters],
        "p-value": [wording.p_value(each.p_value) for each in clusters],
    }


def _cluster_table(clusters: Sequence[Cluster], noun: str) -> list[str]:
    columns = {
        "Rank": [str(each.rank) for each in clusters],
        "Centre": [each.center for each in clusters],
        "Areas": [f"{len(each.areas):,}" for each in clusters],
        "Start": [str(each.start) for each in clusters],
        "End": [str(each.end) for each in clusters],
        "Observed": [f"{each.observed:,}" for each in clusters],
        **strength_columns(clusters),
        f"Recurrence ({noun}s)": [wording.recurrence_in_periods(each.recurrence_interval) for each in clusters],
    }
    return Section("Clusters", columns, text=("Centre", "Start", "End")).table()


def _outline(cluster: Cluster, intensity: Intensity, map: Map, timed: bool) -> list[str]:
    shape = outline(cluster, intensity)
    lines = ["Outline of cluster 1"]
    for title, areas in (
        (f"Core (F from {CORE})", shape.core),
        (f"Border (F from {BORDER}, or in the cluster)", shape.border),
    ):
        listed = [f"{_named(area, map)} {wording.share(f)}" for area, f in areas]
        lines += _wrapped(f"  {title}: ", listed or ["none"])
    if timed and (onset := shape.onset):
        lines.append(f"  Likely onset: {onset.likely} ({ONSET_MASS:.0%} from {onset.earliest} to {onset.latest})")
    return [
        *lines,
        "F is the share of resampled data sets whose strongest cluster holds the area.",
        "It is not a significance test: judge the cluster by its p-value.",
    ]


def _named(area: str, map: Map) -> str:
    name = wording.area_name(map, area)
    return area if name == area else f"{area} ({name})"


def _wrapped(title: str, items: Sequence[str]) -> list[str]:
    """Lines that break between items only."""
    text = first_few([item.replace(" ", "\0") for item in items], _LISTED)
    lines = textwrap.wrap(
        text, WIDTH, initial_indent=title, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False
    )
    return [line.replace("\0", " ") for line in lines]
