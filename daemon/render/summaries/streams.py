"""What to tell a reader about the scans of several streams."""

from collections.abc import Sequence
from dataclasses import dataclass

from episcan.daemon.render.summaries import Section
from episcan.daemon.render.summaries.scan import describe, strength_columns
from episcan.engine import wording
from episcan.engine.data import Map
from episcan.engine.errors import first_few
from episcan.engine.result import Result

_NAMED = 20


@dataclass(frozen=True, eq=False)
class Scanned:
    """One stream's result."""

    label: str
    map: Map
    result: Result


def describe_each(streams: Sequence[Scanned], failed: Sequence[str] = ()) -> str:
    """An overview of their strongest clusters, and then each in full. The strongest comes first."""
    streams = sorted(streams, key=_weakness)
    lines = _overview(streams, failed).lines()
    for each in streams:
        lines += ["", each.label, "=" * len(each.label), describe(each.result, each.map)]
    return "\n".join(lines)


def _weakness(stream: Scanned) -> tuple[float, float]:
    if not stream.result.clusters:
        return 2, 0
    cluster = stream.result.clusters[0]
    return 1 if cluster.p_value is None else cluster.p_value, -cluster.llr


def _overview(streams: Sequence[Scanned], failed: Sequence[str]) -> Section:
    """Those with no cluster must come last."""
    clusters = [each.result.clusters[0] for each in streams if each.result.clusters]
    strength = strength_columns(clusters)
    strongest = {
        "Centre": [each.center for each in clusters],
        "Areas": [f"{len(each.areas):,}" for each in clusters],
        "Start": [str(each.start) for each in clusters],
        "Observed": [f"{each.observed:,}" for each in clusters],
        **{title: strength[title] for title in ("Expected", "LLR", "p-value")},
    }
    columns = {
        "Stream": [each.label for each in streams],
        "Cases": [f"{each.result.total_cases:,}" for each in streams],
        **{title: cells + [wording.MISSING] * (len(streams) - len(cells)) for title, cells in strongest.items()},
    }
    notes = [f"Not scanned: {first_few(failed, _NAMED)}."] if failed else []
    if len(streams) > 1:
        notes.append(
            f"Each p-value is for its stream alone. Among {len(streams):,} streams, chance gives a small one "
            f"up to {len(streams):,} times as often."
        )
    return Section("The strongest cluster of each stream", columns, notes, text=("Stream", "Centre", "Start"))
