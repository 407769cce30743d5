"""A scan's result on stdout: a table for people, or JSON for programs."""

import io
import sys
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from episcan.engine.data.maps import Map
from episcan.engine.data.periods import Period
from episcan.engine.errors import plural
from episcan.engine.result import Cluster, Intensity, Result
from episcan.engine.search.outline import BORDER, CORE, ONSET_MASS, outline

_WIDTH = 110
_PARETO_ROWS = 20
_LISTED = 40  # areas; the JSON has them all


def print_json(values: Mapping[str, Any]) -> None:
    """One line of UTF-8, whatever the locale."""
    import msgspec

    try:
        line = msgspec.json.encode(values)
    except UnicodeEncodeError:  # a file's name that is not valid in the locale
        import json

        line = json.dumps(values).encode()
    sys.stdout.flush()
    sys.stdout.buffer.write(line + b"\n")
    sys.stdout.buffer.flush()


def print_text(text: str) -> None:
    """A name that the terminal's encoding lacks is escaped, and never costs the result."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    print(text)


def describe(result: Result, map: Map) -> str:
    """The clusters, their areas, and the outline of the strongest."""
    settings, noun = result.settings, Period(result.settings["period"]).noun
    lines = [
        f"{plural(result.total_cases, 'case')} in {plural(len(map), 'area')}, "
        f"{result.start} to {result.end}, by {noun}",
        f"Model {settings['model']}, {settings['search']} search, {settings['zones']} zones, "
        f"{plural(result.null.replicates, 'replicate')}",
        "",
    ]
    if not result.clusters:
        return "\n".join([*lines, "No zone has enough cases, and more than expected."])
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


def _cluster_table(clusters: Sequence[Cluster], noun: str) -> list[str]:
    columns = {
        "Rank": [str(each.rank) for each in clusters],
        "Centre": [each.center for each in clusters],
        "Areas": [f"{len(each.areas):,}" for each in clusters],
        "Start": [str(each.start) for each in clusters],
        "End": [str(each.end) for each in clusters],
        "Observed": [f"{each.observed:,}" for each in clusters],
        "Expected": [f"{each.expected:,.2f}" for each in clusters],
        "Rel. risk": [_figure(each.relative_risk, ".2f") for each in clusters],
        "LLR": [f"{each.llr:.3f}" for each in clusters],
        "Regularity": [_figure(each.regularity, ".3f") for each in clusters],
        "Layer": [_figure(each.layer, "d") for each in clusters],
        "p-value": [_figure(each.p_value, ".3g") for each in clusters],
        f"Recurrence ({noun}s)": [_recurrence(each.recurrence_interval) for each in clusters],
    }
    padded = [
        [cell.ljust(width) if title in ("Centre", "Start", "End") else cell.rjust(width) for cell in (title, *cells)]
        for title, cells in columns.items()
        if set(cells) != {"-"}
        for width in [max(len(cell) for cell in (title, *cells))]
    ]
    return ["  ".join(row) for row in zip(*padded, strict=True)]


def _figure(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def _recurrence(periods: float | None) -> str:
    return _figure(periods, ".1e" if periods and periods >= 1e7 else ",.0f" if periods and periods >= 100 else ".1f")


def _outline(cluster: Cluster, intensity: Intensity, map: Map, timed: bool) -> list[str]:
    shape = outline(cluster, intensity)
    lines = ["Outline of cluster 1"]
    for title, areas in (
        (f"Core (F from {CORE})", shape.core),
        (f"Border (F from {BORDER}, or in the cluster)", shape.border),
    ):
        lines += _wrapped(f"  {title}: ", [f"{_named(area, map)} {f:.2f}" for area, f in areas] or ["none"])
    if timed and (onset := shape.onset):
        lines.append(f"  Likely onset: {onset.likely} ({ONSET_MASS:.0%} from {onset.earliest} to {onset.latest})")
    return [
        *lines,
        "F is the share of resampled data sets whose strongest cluster holds the area.",
        "It is not a significance test: judge the cluster by its p-value.",
    ]


def _named(area: str, map: Map) -> str:
    name = map.names[map.position[area]]
    return area if name == area else f"{area} ({name})"


def _wrapped(title: str, items: Sequence[str]) -> list[str]:
    """Lines that break between items only."""
    more = f" and {len(items) - _LISTED:,} more" if len(items) > _LISTED else ""
    text = ", ".join(item.replace(" ", "\0") for item in items[:_LISTED]) + more
    lines = textwrap.wrap(
        text, _WIDTH, initial_indent=title, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False
    )
    return [line.replace("\0", " ") for line in lines]
