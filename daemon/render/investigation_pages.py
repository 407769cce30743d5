"""The `--report` pages of `episcan investigate`. Each is one file, with no script and nothing to fetch."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from episcan.daemon.render.chart_data import STEPS
from episcan.daemon.render.geometry import Frame
from episcan.daemon.render.scan_page import LEVEL
from episcan.daemon.render.sketch import Sketch
from episcan.daemon.render.summaries.investigation import of_focused, of_generic, of_points, of_scenarios
from episcan.daemon.render.templating import write_page
from episcan.engine import wording
from episcan.engine.arrays import Floats, Ints
from episcan.engine.classical import FocusedResult, GenericResult
from episcan.engine.data import Counts, Map
from episcan.engine.points import PointResult
from episcan.engine.scenarios.compare import Comparison, Scenario

_Q_STEPS = (0.25, 0.5, 0.75, 0.9, 0.99)
_MOST_CONTROLS, _MOST_CASES = 5_000, 400  # more dots of full size would hide the cells
_MOST_CIRCLES = 3_000
_CLOSE_UP = 30  # the fewest addresses in one
_ADDRESSES = "this page shows where single cases live; guard it as you guard the case file"


def write_points(path: Path, result: PointResult) -> None:
    """The Voronoi maps of F and q, a close-up of the strongest cluster, and the tables."""
    at, intensity = result.points.addresses, result.intensity
    address = dict(zip(result.points.names, at.of_point, strict=True))
    members = [np.unique([address[name] for name in cluster.areas]) for cluster in result.clusters]
    places, whole = at.map.coordinates, Frame.around(at.map)

    def sketched(title: str, caption: str, frame: Frame, values: Floats, steps: Sequence[float] = STEPS) -> Sketch:
        sketch = Sketch(title, caption, frame, at.map.geographic)
        sketch.shade(places, [f"level-{level}" for level in np.searchsorted(steps, values, "right")])
        if intensity is not None:
            ranges = [f"under {steps[0]}", *(f"from {step}" for step in steps)]
            sketch.key |= {f"level-{level}": text for level, text in enumerate(ranges)}
        _draw_addresses(sketch, places, at.cases)
        for cluster, inside in zip(result.clusters, members, strict=True):
            if cluster.rank == 1 or (cluster.p_value or 1) <= LEVEL:
                centre = places[[address[cluster.center]]] if result.settings["method"] == "circular" else None
                _draw_cluster(sketch, cluster.rank, places[inside], centre)
        return sketch

    cells = "Each cell is the land nearest to one address."
    f, q = np.zeros((2, len(at.map)))
    if intensity is None:
        sketches = [sketched("Cases and controls", cells, whole, f)]
    else:
        f[at.of_point], q[at.of_point] = intensity.f[0], intensity.q
        of_f = f"{cells} F is the share of resampled data sets whose strongest cluster holds it."
        of_q = (
            "q is the rank, from 0 to 1, of the strongest resampled cluster that holds the address. It shows how far "
            "the cluster could reach."
        )
        sketches = [sketched("Intensity F", of_f, whole, f), sketched("Intensity q", of_q, whole, q, _Q_STEPS)]
    if (
        members
        and len(at.map) > _CLOSE_UP
        and (close := _close_up(whole, places, members[0])).scale > 1.5 * whole.scale
    ):
        sketches.insert(1, sketched("Cluster 1, close up", "The first map, enlarged.", close, f))
    weak = not any((cluster.p_value or 1) <= LEVEL for cluster in result.clusters)
    doubt = [f"no cluster has a p-value of {LEVEL} or less, so the grey maps may well show chance"] * weak
    cautions = (*result.warnings, *doubt, _ADDRESSES)
    write_page(path, summary=of_points(result), maps=sketches, warnings=cautions, settings=result.settings, weak=weak)


def _close_up(whole: Frame, places: Floats, members: Ints) -> Frame:
    flat = whole.project(places)
    middle = flat[members].mean(axis=0)
    away = np.abs(flat - middle).max(axis=1)
    reach = max(1.6 * away[members].max(), np.partition(away, _CLOSE_UP)[_CLOSE_UP])
    return replace(whole, low=middle - reach, high=middle + reach)


def _draw_addresses(sketch: Sketch, places: Floats, cases: Ints) -> None:
    without, held = sketch.dots(places[cases == 0]), sketch.dots(places[cases > 0])
    if without.count("M") <= _MOST_CONTROLS:
        sketch.draw("control", without, "Controls only")
    for style in ("case-rim", "case") if held.count("M") <= _MOST_CASES else ("case fine",):
        sketch.draw(style, held)
    sketch.key["case"] = "Address with a case"


def _draw_cluster(sketch: Sketch, rank: int, members: Floats, centre: Floats | None) -> None:
    """One circle about its centre, or a ring around each member where it has none."""
    if centre is None:
        centres, radii = members, np.full(len(members), 6.0)
    else:
        centres, radii = centre, np.hypot(*(sketch.pixels(members) - sketch.pixels(centre)).T).max(keepdims=True) + 5
    meaning = f"Cluster 1, and others with p up to {LEVEL}"
    sketch.draw("outline", sketch.circles(centres, radii), meaning, f"Cluster {rank}")
    x, y = sketch.pixels(centres)[0]
    sketch.labels.append((str(rank), x + 0.8 * radii[0], y - 0.8 * radii[0]))


def write_focused(path: Path, result: FocusedResult, sites: Map) -> None:
    """The sites among the cases, and the table."""
    map, places = result.totals.map, sites.coordinates
    caption = "; ".join(f"{number}: {name}" for number, name in enumerate(sites.names, 1))
    sketch = Sketch("Sites and cases", caption, Frame.around(map, places), map.geographic)
    _draw_cases(sketch, map, result.totals.observed)
    if result.settings["test"] != "score" or result.settings["max_radius"]:
        radii = sketch.radii(places, [test.radius or 0 for test in result.sites])
        for n, test in enumerate(result.sites):
            sketch.draw("outline thin", sketch.circles(places[[n]], radii[[n]]), tooltip=test.name)
        sketch.key["outline"] = "The circle in the site's row"
    for n, (test, (x, y)) in enumerate(zip(result.sites, sketch.pixels(places).tolist(), strict=True)):
        sketch.draw("site", sketch.dots(places[[n]]), "Site", f"{test.name}: p = {wording.p_value(test.p_value)}")
        # Labels go above and below in turn, since neighbours in a file are often so on the map.
        sketch.labels.append((str(n + 1), x + 3, y + 18 if n % 2 else y - 7))
    write_page(path, summary=of_focused(result), maps=[sketch], warnings=_cautions(result), settings=result.settings)


def write_generic(path: Path, result: GenericResult) -> None:
    """The flagged circles among the cases, and the tables."""
    map, circles = result.totals.map, result.circles[:_MOST_CIRCLES]
    caption = "Single circles are exploratory: some are flagged by chance alone."
    if len(circles) < len(result.circles):
        caption += f" These {len(circles):,} have the lowest p."
    sketch = Sketch("Flagged circles", caption, Frame.around(map), map.geographic)
    _draw_cases(sketch, map, result.totals.observed)
    for circle in reversed(circles):
        centre = np.array([circle.location])
        tooltip = (
            f"{wording.count(circle.observed)} observed, {wording.decimals(circle.expected, 2)} expected, "
            f"nominal p = {wording.p_value(circle.p_nominal)}"
        )
        sketch.draw("flagged", sketch.circles(centre, sketch.radii(centre, [circle.radius]).clip(3)), tooltip=tooltip)
    sketch.key["flagged"] = "Flagged circle"
    write_page(path, summary=of_generic(result), maps=[sketch], warnings=_cautions(result), settings=result.settings)


def write_scenarios(
    path: Path, comparison: Comparison, scenarios: Sequence[Scenario], map: Map, counts: Counts, warnings: Sequence[str]
) -> None:
    """The ranking, and the first scenario's cluster among the links that the scenario keeps, adds and cuts."""
    best = comparison.scenarios[0]
    cluster = next(iter(best.result.clusters), None)
    start, end = (cluster.start, cluster.end) if cluster else (counts.start, counts.end)
    title = f'{"The cluster" if cluster else "No cluster"} under scenario "{best.name}"'
    caption = f"Cases from {start} to {end}. Links join the areas' centres."
    sketch = Sketch(title, caption, Frame.around(map), map.geographic)
    before, after = _links(map), _links(next((each.apply(map) for each in scenarios if each.name == best.name), map))
    for style, meaning, pairs in (
        ("link", "Neighbours", before & after),
        ("link added", "Link that it adds", after - before),
        ("link cut", "Link that it cuts", before - after),
    ):
        if pairs:
            sketch.draw(style, sketch.lines(map.coordinates, pairs), meaning)
    first, last = (counts.period.number(day) - counts.first for day in (start, end))
    _draw_cases(sketch, map, np.maximum(counts.cases[:, first : last + 1], 0).sum(axis=(0, 1)))
    for area in (map.position[each] for each in (cluster.areas if cluster else ())):
        sketch.draw("member", sketch.dots(map.coordinates[[area]]), "Area of the cluster", map.names[area])
    weak = f"no scenario has an adjusted p-value of {LEVEL} or less, so the map and the ranking may well show chance"
    cautions = [*warnings, *[weak] * (best.p_adjusted > LEVEL)]
    write_page(path, summary=of_scenarios(comparison), maps=[sketch], warnings=cautions, settings=best.result.settings)


def _links(map: Map) -> set[tuple[int, int]]:
    pairs = [] if map.adjacency is None else map.adjacency.tolist()
    return {(min(pair), max(pair)) for pair in pairs if pair[0] != pair[1]}


def _draw_cases(sketch: Sketch, map: Map, cases: Floats) -> None:
    sketch.draw("control", sketch.dots(map.coordinates), "Area")
    if cases.any():
        largest = min(max(130 / np.sqrt(np.count_nonzero(cases)), 3), 14, 3 * np.sqrt(cases.max()))
        discs = sketch.circles(map.coordinates[cases > 0], largest * np.sqrt(cases[cases > 0] / cases.max()))
        sketch.draw("cases", discs, f"Cases, in proportion to the disc's area, up to {wording.count(cases.max())}")


def _cautions(result: FocusedResult | GenericResult) -> tuple[str, ...]:
    """Undated totals with controls are those of a file of points."""
    single = result.totals.start is None and result.totals.controls is not None
    return (*result.warnings, _ADDRESSES) if single else result.warnings
