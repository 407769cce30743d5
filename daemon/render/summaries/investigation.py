"""What to tell a reader about each follow-up test. The terminal and the page show the same summary."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from episcan.daemon.render.summaries import Section, Summary
from episcan.daemon.render.summaries.scan import strength_columns
from episcan.engine.arrays import Floats
from episcan.engine.classical import FocusedResult, GenericResult
from episcan.engine.data import Map
from episcan.engine.errors import first_few, plural
from episcan.engine.points import PointResult
from episcan.engine.search.outline import BORDER, CORE
from episcan.engine.wording import MISSING, NO_CLUSTER, count, decimals, distance, p_value, share, statistic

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


def of_points(result: PointResult) -> Summary:
    """The clusters, and the addresses most surely in the strongest."""
    points, settings, clusters = result.points, result.settings, result.clusters
    circular = settings["method"] == "circular"
    lines = [
        f"{plural(result.total_cases, 'case')} and {plural(len(points) - result.total_cases, 'control')} "
        f"at {plural(len(points.addresses.map), 'distinct address')}, {plural(result.null.replicates, 'replicate')}"
    ]
    columns = {
        "Rank": [str(each.rank) for each in clusters],
        "Centre": [each.center for each in clusters],
        "At": [_place(list(result.location(each.center).values())) for each in clusters],
        _radius(points.addresses.map): [distance(each.radius) for each in clusters],
        "People": [f"{result.population(each):,.0f}" for each in clusters],
        "Cases": [f"{each.observed:,}" for each in clusters],
        **strength_columns(clusters),
    }
    members = "points" if circular else "cases"
    notes = [f"Cluster {each.rank}: {members} {first_few(each.areas, _MOST_NAMES)}" for each in clusters[:3]]
    if not clusters:
        notes = [NO_CLUSTER]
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
        "F": [share(f[each]) for each in top],
        "q": [share(q[each]) for each in top],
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
            _radius(result.totals.map): [distance(row.radius) for row in rows],
            "Areas": [f"{row.areas:,}" for row in rows],
            "Observed": [count(row.observed) for row in rows],
            "Expected": [decimals(row.expected, 2) for row in rows],
        }
    if test != "besag-newell":
        columns["z" if test == "score" else "Highest ratio"] = [statistic(row.statistic) for row in rows]
    columns["p-value"] = [p_value(row.p_value) for row in rows]
    if any(row.p_monte_carlo != row.p_value for row in rows):
        columns["Monte Carlo"] = [p_value(row.p_monte_carlo) for row in rows]
    notes = []
    if several:
        columns["Bonferroni"] = [p_value(row.p_bonferroni) for row in rows]
        notes = [
            f'"{result.combined.name}" takes each area at its distance from the nearest site. '
            f"Bonferroni allows for testing {len(result.sites):,} sites.",
            f"Fisher's combination: p = {p_value(result.p_fisher)}. It holds only for sites so far apart that no area "
            "counts for two.",
        ]
    notes.append("The p-values hold only for sites that were named before the cases were seen.")
    lines = [_extent(result)]
    return Summary(f"{_TESTS[test]}, {choice}{region}", lines, [Section("Sites", columns, notes, ("Site",))])


def of_generic(result: GenericResult) -> Summary:
    """The test of the whole map, then the flagged circles."""
    settings, map = result.settings, result.totals.map
    top = result.circles[:_MOST_ROWS]
    size = f"k = {settings['k']}" if settings["k"] else "radii " + ", ".join(f"{each:g}" for each in settings["radii"])
    whole = {
        "Excess cases" if settings["test"] == "cuzick-edwards" else "Flagged circles": [count(result.statistic)],
        "Expected by formula": [decimals(result.expected, 2)],
        "Mean of replicates": [decimals(result.null.mean, 2)],
        "p-value": [p_value(result.p_value)],
    }
    circles = {
        "Centre": [each.center or MISSING for each in top],
        "At": [_place(each.location) for each in top],
        _radius(map): [distance(each.radius) for each in top],
        "Areas": [f"{len(each.areas):,}" for each in top],
        "Observed": [count(each.observed) for each in top],
        "Expected": [decimals(each.expected, 2) for each in top],
        "Nominal p": [p_value(each.p_nominal) for each in top],
    }
    flagged = f"{len(result.circles):,} of {plural(result.tested, 'circle')} flagged at {settings['alpha']:g}"
    notes = [
        flagged + (f"; these {len(top)} have the lowest p." if len(top) < len(result.circles) else "."),
        "Single circles are exploratory: their nominal p-values take no account of the search.",
    ]
    return Summary(
        f"{_TESTS[settings['test']]}, {size}",
        [_extent(result)],
        [Section("Test of the whole map", whole), Section("Flagged circles", circles, notes, ("Centre", "At"))],
    )


def of_scenarios(comparison: "Comparison") -> Summary:
    """One row a scenario, the most significant first."""
    rows, result = comparison.scenarios, comparison.scenarios[0].result
    clusters, mantels = [next(iter(each.result.clusters), None) for each in rows], [each.mantel for each in rows]
    columns = {
        "Rank": [str(rank) for rank in range(1, len(rows) + 1)],
        "Scenario": [each.name for each in rows],
        "Links": [f"+{each.added:,} -{each.removed:,}" for each in rows],
        "Areas": [count(len(each.areas) if each else None) for each in clusters],
        "LLR": [statistic(each.llr if each else None) for each in clusters],
        "Regularity": [statistic(each.regularity if each else None) for each in clusters],
        "p-value": [p_value(each.p_value) for each in rows],
        "Adjusted": [p_value(each.p_adjusted) for each in rows],
        "Mantel r": [statistic(each.r if each else None) for each in mantels],
        "Mantel p": [p_value(each.p_value if each else None) for each in mantels],
        "Mantel adjusted": [p_value(each.p_adjusted if each else None) for each in mantels],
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


def _extent(result: FocusedResult | GenericResult) -> str:
    totals, replicates = result.totals, plural(result.settings["replicates"], "replicate")
    dates = f", {totals.start} to {totals.end}" if totals.start else ""
    return f"{plural(round(totals.total, 2), 'case')} in {plural(len(totals.map), 'area')}{dates}, {replicates}"


def _radius(map: Map) -> str:
    return "Radius (km)" if map.geographic else "Radius"


def _place(coordinates: Sequence[float]) -> str:
    return ", ".join(f"{round(value, 6):.9g}" for value in coordinates)
