"""The `--report` pages of `episcan investigate`. Each is one file, with no script and nothing to fetch."""

import re
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup

from episcan.connectors.files.text import write_text
from episcan.daemon.render.chart_data import STEPS
from episcan.daemon.render.scan_page import LEVEL
from episcan.daemon.render.sketch import Figure, Frame, Layer
from episcan.daemon.render.summaries import Summary
from episcan.daemon.render.summaries.investigation import of_focused, of_generic, of_points, of_scenarios
from episcan.daemon.render.templating import assets
from episcan.engine.arrays import Floats
from episcan.engine.classical import FocusedResult, GenericResult
from episcan.engine.data.counts import Counts
from episcan.engine.data.maps import Map
from episcan.engine.data.plane import Plane
from episcan.engine.points import PointResult
from episcan.engine.scenarios.compare import Comparison, Scenario

_Q_STEPS = (0.25, 0.5, 0.75, 0.9, 0.99)
_LEVELS = [f"level-{level}" for level in range(6)]
_MOST_CONTROLS, _MOST_CASES = 5_000, 400  # more dots of full size would hide the cells
_MOST_CIRCLES = 3_000
_CLOSE_UP = 30  # the fewest addresses in one
_ADDRESSES = "this page shows where single cases live; guard it as you guard the case file"


def write_points(path: Path, result: PointResult) -> None:
    """The Voronoi maps of F and q, a close-up of the strongest cluster, and the tables."""
    at, intensity = result.points.addresses, result.intensity
    whole, address = (
        Frame.around(at.flat),
        dict(zip(result.points.names, result.points.addresses.of_point, strict=True)),
    )
    members = [np.unique([address[name] for name in cluster.areas]) for cluster in result.clusters]
    f, q = np.zeros((2, len(at.map)))
    if intensity is not None:
        f[at.of_point], q[at.of_point] = intensity.f[0], intensity.q

    def figure(title: str, caption: str, frame: Frame, values: Floats, steps: Sequence[float]) -> Figure:
        controls, cases = frame.dots(at.flat[at.cases == 0]), frame.dots(at.flat[at.cases > 0])
        layers, key = [], []
        if controls.count("M") <= _MOST_CONTROLS:
            layers, key = [Layer("control", controls)], [("control", "Controls only")]
        styles = ("case-rim", "case") if cases.count("M") <= _MOST_CASES else ("case fine",)
        layers += [Layer(style, cases) for style in styles]
        key.append(("case", "Address with a case"))
        labels = []
        for cluster, inside in zip(result.clusters, members, strict=True):
            if cluster.rank > 1 and (cluster.p_value or 1) > LEVEL:
                continue
            if result.settings["method"] == "circular":
                centres = at.flat[[address[cluster.center]]]
                radii = np.hypot(*(at.flat[inside] - centres).T).max(keepdims=True) * frame.scale + 5
            else:
                centres, radii = at.flat[inside], np.full(len(inside), 6.0)
            layers.append(Layer("outline", frame.circles(centres, radii), f"Cluster {cluster.rank}"))
            x, y = frame.pixels(centres)[0] + radii[0] * np.array([0.8, -0.8])
            labels.append((str(cluster.rank), x, y))
        key += [("outline", f"Cluster 1, and others with p up to {LEVEL}")] * bool(labels)
        if intensity is not None:
            key = [*zip(_LEVELS, [f"under {steps[0]}", *(f"from {step}" for step in steps)], strict=True), *key]
        ground = frame.cells(at.flat, _LEVELS, np.searchsorted(steps, values, "right").tolist())
        return Figure(title, caption, frame, _unit(at.map), layers, key, ground, frame.hull(at.flat), labels)

    cells = "Each cell is the land nearest to one address."
    if intensity is None:
        figures = [figure("Cases and controls", cells, whole, f, STEPS)]
    else:
        meanings = (
            f"{cells} F is the share of resampled data sets whose strongest cluster holds it.",
            "q is the rank, from 0 to 1, of the strongest resampled cluster that holds the address. It shows how far "
            "the cluster could reach.",
        )
        figures = [
            figure("Intensity F", meanings[0], whole, f, STEPS),
            figure("Intensity q", meanings[1], whole, q, _Q_STEPS),
        ]
    if members and len(at.map) > _CLOSE_UP:
        middle = at.flat[members[0]].mean(axis=0)
        away = np.abs(at.flat - middle).max(axis=1)
        reach = max(1.6 * away[members[0]].max(), np.partition(away, _CLOSE_UP)[_CLOSE_UP])
        if (close := Frame.around(middle + np.array([[-reach], [reach]]))).scale > 1.5 * whole.scale:
            figures.insert(1, figure("Cluster 1, close up", "The first map, enlarged.", close, f, STEPS))
    weak = not any((cluster.p_value or 1) <= LEVEL for cluster in result.clusters)
    doubt = [f"no cluster has a p-value of {LEVEL} or less, so the grey maps may well show chance"] * weak
    _write(path, of_points(result), figures, (*result.warnings, *doubt, _ADDRESSES), result.settings, grey=weak)


def write_focused(path: Path, result: FocusedResult, sites: Map) -> None:
    """The sites among the cases, and the table."""
    map = result.totals.map
    plane = Plane.of(map)
    places = plane.project(sites.points)
    frame = Frame.around(np.concatenate([plane.project(map.points), places]))
    layers, key = _cases(plane.project(map.points), result.totals.observed, frame)
    if result.settings["test"] != "score" or result.settings["max_radius"]:
        radii = np.array([test.radius or 0 for test in result.sites]) * plane.stretch(places) * frame.scale
        for number, test in enumerate(result.sites):
            layers.append(Layer("outline thin", frame.circles(places[[number]], radii[[number]]), test.name))
        key.append(("outline", "The circle in the site's row"))
    for number, test in enumerate(result.sites):
        layers.append(Layer("site", frame.dots(places[[number]]), f"{test.name}: p = {test.p_value:.2g}"))
    labels = [
        (str(number), x + 3, y - 7 if number % 2 else y + 18)  # neighbours in a file are often so on the map
        for number, (x, y) in enumerate(frame.pixels(places).tolist(), 1)
    ]
    caption = "; ".join(f"{number}: {name}" for number, name in enumerate(sites.names, 1))
    figure = Figure("Sites and cases", caption, frame, _unit(map), layers, [*key, ("site", "Site")], labels=labels)
    _write(path, of_focused(result), [figure], _cautions(result), result.settings)


def write_generic(path: Path, result: GenericResult) -> None:
    """The flagged circles among the cases, and the tables."""
    map, circles = result.totals.map, result.circles[:_MOST_CIRCLES]
    plane = Plane.of(map)
    frame = Frame.around(plane.project(map.points))
    layers, key = _cases(plane.project(map.points), result.totals.observed, frame)
    for circle in reversed(circles):
        centre = plane.project(Map([""], np.array([circle.location]), map.geographic).points)
        radius = np.maximum(circle.radius * plane.stretch(centre) * frame.scale, 3)
        title = f"{circle.observed:g} observed, {circle.expected:.2f} expected, nominal p = {circle.p_nominal:.2g}"
        layers.append(Layer("flagged", frame.circles(centre, radius), title))
    caption = "Single circles are exploratory: some are flagged by chance alone."
    if len(circles) < len(result.circles):
        caption += f" These {len(circles):,} have the lowest p."
    figure = Figure("Flagged circles", caption, frame, _unit(map), layers, [*key, ("flagged", "Flagged circle")])
    _write(path, of_generic(result), [figure], _cautions(result), result.settings)


def write_scenarios(
    path: Path, comparison: Comparison, scenarios: Sequence[Scenario], map: Map, counts: Counts, warnings: Sequence[str]
) -> None:
    """The ranking, and the first scenario's cluster among the links that the scenario keeps, adds and cuts."""
    best, flat = comparison.scenarios[0], Plane.of(map).project(map.points)
    cluster, frame = next(iter(best.result.clusters), None), Frame.around(flat)
    before, after = _links(map), _links(next((each.apply(map) for each in scenarios if each.name == best.name), map))
    start, end = (cluster.start, cluster.end) if cluster else (counts.start, counts.end)
    first, last = (counts.period.number(day) - counts.first for day in (start, end))
    layers, key = _cases(flat, np.maximum(counts.cases[:, first : last + 1], 0).sum(axis=(0, 1)), frame)
    for style, meaning, pairs in (
        ("link cut", "Link that it cuts", before - after),
        ("link added", "Link that it adds", after - before),
        ("link", "Neighbours", before & after),
    ):
        if pairs:
            layers.insert(0, Layer(style, frame.lines(flat, pairs)))
            key.append((style, meaning))
    if cluster:
        for area in (map.position[each] for each in cluster.areas):
            layers.append(Layer("member", frame.dots(flat[[area]]), map.names[area]))
        key.append(("member", "Area of the cluster"))
    caption = f"Cases from {start} to {end}. Links join the areas' centres."
    title = f'{"The cluster" if cluster else "No cluster"} under scenario "{best.name}"'
    weak = f"no scenario has an adjusted p-value of {LEVEL} or less, so the map and the ranking may well show chance"
    cautions = [*warnings, *[weak] * (best.p_adjusted > LEVEL)]
    figure = Figure(title, caption, frame, _unit(map), layers, key)
    _write(path, of_scenarios(comparison), [figure], cautions, best.result.settings)


def _links(map: Map) -> set[tuple[int, int]]:
    pairs = [] if map.adjacency is None else map.adjacency.tolist()
    return {(min(pair), max(pair)) for pair in pairs if pair[0] != pair[1]}


def _cases(flat: Floats, cases: Floats, frame: Frame) -> tuple[list[Layer], list[tuple[str, str]]]:
    if not cases.any():
        return [Layer("control", frame.dots(flat))], [("control", "Area")]
    largest = min(max(130 / np.sqrt(np.count_nonzero(cases)), 3), 14, 3 * np.sqrt(cases.max()))
    discs = frame.circles(flat[cases > 0], largest * np.sqrt(cases[cases > 0] / cases.max()))
    return [Layer("control", frame.dots(flat)), Layer("cases", discs)], [
        ("control", "Area"),
        ("cases", f"Cases, in proportion to the disc's area, up to {cases.max():,g}"),
    ]


def _cautions(result: FocusedResult | GenericResult) -> tuple[str, ...]:
    """Undated totals with controls are those of a file of points."""
    single = result.totals.start is None and result.totals.controls is not None
    return (*result.warnings, _ADDRESSES) if single else result.warnings


def _unit(map: Map) -> str:
    return "km" if map.geographic else "map units"


def _write(
    path: Path,
    summary: Summary,
    figures: Sequence[Figure],
    warnings: Sequence[str],
    settings: Mapping[str, Any],
    *,
    grey: bool = False,
) -> None:
    """In the dashboard's shell and style, whose stylesheet has one scale for F and then a grey one."""
    loader = jinja2.PackageLoader(__package__)
    pages = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    style = assets()["episcan.css"]
    page = pages.get_template("investigation.html").render(
        summary=summary,
        figures=figures,
        warnings=warnings,
        settings=settings,
        style=Markup(style),
        colours=re.findall(r"--f-scale: ([^;]+);", style)[grey].split(),
        release=version("episcan"),
    )
    write_text(path, page)
