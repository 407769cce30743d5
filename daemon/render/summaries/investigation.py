"""What to tell a reader about each follow-up test. The terminal and the page show the same summary."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from episcan.engine.arrays import Floats
from episcan.engine.classical import FocusedResult, GenericResult, Totals
from episcan.engine.data.maps import Map
from episcan.engine.errors import plural
from episcan.engine.points import PointResult
from episcan.engine.search.outline import BORDER, CORE

if TYPE_CHECKING:
    from episcan.engine.scenarios.compare import Comparison

_MOST_ROWS = 20  # the JSON has them all
_MOST_NAMES = 12
_TESTS = {
    "score": "Score test",
    "stone": "Stone's test",
    "besag-newell": "Besag-Newell test",
    "gam": "Geographical Analysis Machine",
    "cuzick-edwards": "Cuzick-Edwards test",
}


@dataclass(frozen=True)
class Section:
    """A table and the notes under it. Its columns are numbers, except those in `text`."""

    title: str
    columns: Mapping[str, Sequence[str]]
    notes: Sequence[str] = ()
    text: Sequence[str] = ()

    @property
    def filled(self) -> dict[str, Sequence[str]]:
        """The columns that say something."""
        return {title: cells for title, cells in self.columns.items() if set(cells) - {"-"}}


@dataclass(frozen=True)
class Summary:
    """A heading, the lines under it, and tables."""

    title: str
    lines: Sequence[str]
    sections: Sequence[Section]


def of_points(result: PointResult) -> Summary:
    """The clusters, and the addresses most surely in the strongest."""
    points, settings, clusters = result.points, result.settings, result.clusters
    circular = settings["method"] == "circular"
    lines = [
        f"{plural(result.total_cases, 'case')} and {plural(len(points) - result.total_cases, 'control')} "
        f"at {len(points.addresses.map):,} distinct address{'es' * (len(points.addresses.map) > 1)}, "
        f"{plural(result.null.replicates, 'replicate')}"
    ]
    columns = {
        "Rank": [str(each.rank) for each in clusters],
        "Centre": [each.center for each in clusters],
        "At": [_place(list(result.location(each.center).values())) for each in clusters],
        _radius(points.addresses.map): [_figure(each.radius, ",.4g") for each in clusters],
        "People": [f"{result.population(each):,.0f}" for each in clusters],
        "Cases": [f"{each.observed:,}" for each in clusters],
        "Expected": [f"{each.expected:,.2f}" for each in clusters],
        "Rel. risk": [_figure(each.relative_risk, ".2f") for each in clusters],
        "LLR": [f"{each.llr:.3f}" for each in clusters],
        "p-value": [_p(each.p_value) for each in clusters],
    }
    notes = [f"Cluster {each.rank}: {'points' if circular else 'cases'} {_some(each.areas)}" for each in clusters[:3]]
    if not clusters:
        notes = ["No zone has enough cases, and more than expected."]
    elif not circular:
        notes.append(
            "VBScan's people, expected cases and risks are estimates that overstate a cluster; its p-value holds."
        )
    sections = [Section("Clusters", columns, notes, ("Centre", "At"))]
    if result.intensity is not None:
        sections.append(_addresses(result, result.intensity.f[0], result.intensity.q))
    return Summary("Bernoulli scan of points" if circular else "VBScan of points", lines, sections)


def _addresses(result: PointResult, f: Floats, q: Floats) -> Section:
    at, first = result.points.addresses, np.unique(result.points.addresses.of_point, return_index=True)[1]
    f, q = f[first], q[first]
    reached = np.lexsort((-q, -f))[: np.count_nonzero(f)]
    top = reached[:_MOST_ROWS].tolist()
    columns = {
        "Point": [at.map.areas[each] for each in top],
        "At": [_place(at.map.coordinates[each].tolist()) for each in top],
        "Cases": [f"{at.cases[each]:,}" for each in top],
        "Controls": [f"{at.people[each] - at.cases[each]:,}" for each in top],
        "F": [f"{f[each]:.3f}" for each in top],
        "q": [f"{q[each]:.3f}" for each in top],
    }
    notes = [
        f"Addresses with F from {CORE}: {(f >= CORE).sum():,}. With F from {BORDER}: {(f >= BORDER).sum():,}.",
        "F is the share of resampled data sets whose strongest cluster holds the address, and q is the rank of the "
        "strongest that does. They are not a significance test: judge a cluster by its p-value.",
    ]
    return Section("Addresses with the highest intensity", columns, notes, ("Point", "At"))


def of_focused(result: FocusedResult) -> Summary:
    """One row a site, and one for all together."""
    settings, test = result.settings, result.settings["test"]
    several = len(result.sites) > 1
    rows = (*result.sites, result.combined) if several else result.sites
    choice = {
        "score": f"exposure exp(-d/{settings['decay']:g})" if settings["decay"] else "exposure 1/d",
        "stone": "risk falling with distance",
        "besag-newell": f"k = {settings['k']}",
    }[test]
    region = f", within {settings['max_radius']:g} of each site" if settings["max_radius"] else ""
    columns = {"Site": [row.name for row in rows]}
    if test != "score" or region:
        columns |= {
            _radius(result.totals.map): [_figure(row.radius, ",.4g") for row in rows],
            "Areas": [f"{row.areas:,}" for row in rows],
            "Observed": [_count(row.observed) for row in rows],
            "Expected": [f"{row.expected:,.2f}" for row in rows],
        }
    if test != "besag-newell":
        columns["z" if test == "score" else "Highest ratio"] = [_figure(row.statistic, ".3f") for row in rows]
    columns["p-value"] = [_p(row.p_value) for row in rows]
    if any(row.p_monte_carlo != row.p_value for row in rows):
        columns["Monte Carlo"] = [_p(row.p_monte_carlo) for row in rows]
    notes = []
    if several:
        columns["Bonferroni"] = [_p(row.p_bonferroni) for row in rows]
        notes = [
            f'"{result.combined.name}" takes each area at its distance from the nearest site. '
            f"Bonferroni allows for testing {len(result.sites):,} sites.",
            f"Fisher's combination: p = {_p(result.p_fisher)}. It holds only for sites so far apart that no area "
            "counts for two.",
        ]
    notes.append("The p-values hold only for sites that were named before the cases were seen.")
    lines = [f"{_span(result.totals)}, {plural(settings['replicates'], 'replicate')}"]
    return Summary(f"{_TESTS[test]}, {choice}{region}", lines, [Section("Sites", columns, notes, ("Site",))])


def of_generic(result: GenericResult) -> Summary:
    """The test of the whole map, then the flagged circles."""
    settings, map = result.settings, result.totals.map
    top = result.circles[:_MOST_ROWS]
    size = f"k = {settings['k']}" if settings["k"] else "radii " + ", ".join(f"{each:g}" for each in settings["radii"])
    whole = {
        "Excess cases" if settings["test"] == "cuzick-edwards" else "Flagged circles": [_count(result.statistic)],
        "Expected by formula": [_figure(result.expected, ",.2f")],
        "Mean of replicates": [_figure(result.null.mean, ",.2f")],
        "p-value": [_p(result.p_value)],
    }
    circles = {
        "Centre": [each.center or "-" for each in top],
        "At": [_place(each.location) for each in top],
        _radius(map): [f"{each.radius:,.4g}" for each in top],
        "Areas": [f"{len(each.areas):,}" for each in top],
        "Observed": [_count(each.observed) for each in top],
        "Expected": [f"{each.expected:,.2f}" for each in top],
        "Nominal p": [_p(each.p_nominal) for each in top],
    }
    flagged = f"{len(result.circles):,} of {plural(result.tested, 'circle')} flagged at {settings['alpha']:g}"
    notes = [
        flagged + (f"; these {len(top)} have the lowest p." if len(top) < len(result.circles) else "."),
        "Single circles are exploratory: their nominal p-values take no account of the search.",
    ]
    return Summary(
        f"{_TESTS[settings['test']]}, {size}",
        [f"{_span(result.totals)}, {plural(settings['replicates'], 'replicate')}"],
        [Section("Test of the whole map", whole), Section("Flagged circles", circles, notes, ("Centre", "At"))],
    )


def of_scenarios(comparison: "Comparison") -> Summary:
    """One row a scenario, the most significant first."""
    rows, result = comparison.scenarios, comparison.scenarios[0].result
    clusters, mantels = [next(iter(each.result.clusters), None) for each in rows], [each.mantel for each in rows]

    def column(items: list[object], name: str, form: str) -> list[str]:
        return ["-" if each is None else format(getattr(each, name), form) for each in items]

    columns = {
        "Rank": [str(rank) for rank in range(1, len(rows) + 1)],
        "Scenario": [each.name for each in rows],
        "Links": [f"+{each.added:,} -{each.removed:,}" for each in rows],
        "Areas": [f"{len(each.areas):,}" if each else "-" for each in clusters],
        "LLR": column([*clusters], "llr", ".3f"),
        "Regularity": column([*clusters], "regularity", ".3f"),
        "p-value": column([*rows], "p_value", ".3g"),
        "Adjusted": column([*rows], "p_adjusted", ".3g"),
        "Mantel r": column([*mantels], "r", ".3f"),
        "Mantel p": column([*mantels], "p_value", ".3g"),
        "Mantel adjusted": column([*mantels], "p_adjusted", ".3g"),
    }
    notes = [
        f"{row.name}: {', '.join(cluster.areas)}, {cluster.start} to {cluster.end}"
        for row, cluster in zip(rows[:3], clusters, strict=False)
        if cluster
    ]
    notes.append(
        "Adjusted p-values allow for the number of scenarios. A small one shows a cluster, not its cause: "
        "a scenario has support only where it ranks well above the unmodified map."
    )
    line = (
        f"{plural(result.total_cases, 'case')}, {result.start} to {result.end}, {result.settings['zones']} zones, "
        f"{plural(result.null.replicates, 'replicate')} for each scenario"
    )
    return Summary("Scenarios of adjacency", [line], [Section("Most significant first", columns, notes, ["Scenario"])])


def _span(totals: Totals) -> str:
    dates = f", {totals.start} to {totals.end}" if totals.start else ""
    return f"{plural(round(totals.total, 2), 'case')} in {plural(len(totals.map), 'area')}{dates}"


def _radius(map: Map) -> str:
    return "Radius (km)" if map.geographic else "Radius"


def _place(coordinates: Sequence[float]) -> str:
    return ", ".join(f"{round(value, 6):.9g}" for value in coordinates)


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:_MOST_NAMES]) + (f" and {len(names) - _MOST_NAMES:,} more" * (len(names) > _MOST_NAMES))


def _count(value: float) -> str:
    return f"{value:,.2f}".removesuffix(".00")


def _p(value: float | None) -> str:
    return _figure(value, ".1e" if value and value < 0.001 else ".3f")


def _figure(value: float | None, form: str) -> str:
    if value is None:
        return "-"
    return format(value, ",.0f" if form == ",.4g" and value >= 1000 else form)
