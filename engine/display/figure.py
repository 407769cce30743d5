"""A result as a matplotlib figure: the map with its clusters and F, and the alarm function beside it."""

import io
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from episcan.engine import wording
from episcan.engine.arrays import Floats
from episcan.engine.data import Map, Period
from episcan.engine.data.plane import Plane
from episcan.engine.display.tables import LEVEL, significant
from episcan.engine.errors import InputError
from episcan.engine.result import Cluster, Intensity, Result
from episcan.engine.search.outline import BORDER, CORE, ONSET_MASS, outline

_STEPS = (0, BORDER, 0.25, CORE, 0.75, 0.9, 1)
# Each scale darkens step by step, so it reads the same without colour vision.
_STRONG = ("#eceef2", "#fce69a", "#fcc168", "#f58a3e", "#d9452a", "#9c1127")
_WEAK = ("#eceef2", "#dcdfe5", "#c4c9d1", "#a7adb8", "#858c99", "#626a78")
_INK, _MUTED, _LINE = "#1c2330", "#566173", "#b9c0cb"
_TICKS = 5


class Drawing(Figure):
    """It shows itself in a notebook, though pyplot never made it."""

    def _repr_png_(self) -> bytes:
        self.savefig(out := io.BytesIO(), format="png", dpi=110)
        return out.getvalue()


def draw(result: Result, map: Map) -> Drawing:
    """It holds none of the user's text, which no one font could show."""
    known = {*(result.intensity.areas if result.intensity else ()), *(a for c in result.clusters for a in c.areas)}
    if strangers := sorted(known - set(map.areas)):
        raise InputError(f'the result has area "{strangers[0]}", which is not on this map; give the one scanned')
    top, intensity = result.clusters[0] if result.clusters else None, result.intensity
    timed = top is not None and intensity is not None and len(intensity.periods) > 1
    figure = Drawing(figsize=(10 if timed else 6, 4.4), layout="constrained", facecolor="white")
    grid = figure.add_gridspec(1, 1 + timed, width_ratios=[1.35, 1][: 1 + timed])
    colours = _STRONG if top and significant(top) else _WEAK
    _map(figure.add_subplot(grid[0]), result, map, colours)
    if timed and top and intensity:
        _alarm(figure.add_subplot(grid[1]), top, intensity, Period(result.settings["period"]), colours)
    return figure


def _map(axes: Axes, result: Result, map: Map, colours: Sequence[str]) -> None:
    project = _projection(map)
    centres, shapes = project(map.coordinates), _polygons(map, project)
    marked = [each for each in result.clusters if each.rank == 1 or significant(each)]
    scale = ScalarMappable(BoundaryNorm(_STEPS, len(colours), clip=True), ListedColormap(list(colours)))
    f = np.zeros(len(map))
    if intensity := result.intensity:
        f[[map.position[area] for area in intensity.areas]] = intensity.f.max(axis=0)
    else:
        f[[map.position[area] for each in marked for area in each.areas]] = CORE
    fill, dots = np.asarray(scale.to_rgba(f)), shapely.is_missing(shapes)
    x, y = centres.T
    size = float(np.clip(22_000 / len(map), 3, 260))
    edge = 0.5 if len(map) < 1000 else 0.1

    paths = [_path(each) for each in shapes[~dots]]
    axes.add_collection(PathCollection(paths, facecolors=fill[~dots], edgecolors=_LINE, linewidths=edge))
    rising = np.flatnonzero(dots)[np.argsort(f[dots], kind="stable")]
    axes.scatter(x[rising], y[rising], s=size, c=fill[rising], edgecolors=_LINE, linewidths=edge)
    for cluster in marked:
        inside = np.isin(map.areas, cluster.areas)
        if (inside & ~dots).any():
            border = _path(shapely.union_all(shapes[inside & ~dots]))
            axes.add_patch(PathPatch(border, fill=False, edgecolor=_INK, linewidth=1.5))
        ring = min(np.sqrt(size) / 8, 1.5)
        axes.scatter(x[inside & dots], y[inside & dots], s=size, facecolors="none", edgecolors=_INK, linewidths=ring)
        badge = {"boxstyle": "round,pad=0.25", "facecolor": _INK, "edgecolor": "white"}
        corner = centres[inside][centres[inside, 1].argmax()]
        axes.annotate(
            str(cluster.rank),
            tuple(corner),
            (0, 13),
            textcoords="offset points",
            ha="center",
            color="white",
            bbox=badge,
        )
    axes.margins(0.08)
    axes.autoscale_view()
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()
    _title(axes, _verdict(marked))
    if intensity:
        bar = axes.figure.colorbar(scale, ax=axes, location="bottom", shrink=0.7, aspect=35, pad=0.02, format="%g")
        bar.set_label("F: the share of resampled clusters that hold the area", color=_MUTED, fontsize=9)
        bar.ax.tick_params(labelsize=9, colors=_MUTED, length=0)
        bar.ax.spines[:].set_visible(False)


def _verdict(marked: Sequence[Cluster]) -> str:
    if not marked:
        return "No cluster"
    if significant(marked[0]):
        return f"Where: clusters with a p-value of {LEVEL} or less"
    return "The strongest cluster, which " + ("was not tested" if marked[0].p_value is None else "is not significant")


def _alarm(axes: Axes, cluster: Cluster, intensity: Intensity, period: Period, colours: Sequence[str]) -> None:
    alarm = intensity.alarm[:, np.isin(intensity.areas, cluster.areas)].mean(axis=1)
    onset, days = outline(cluster, intensity).onset, intensity.periods
    likely = np.array([bool(onset and onset.earliest <= day <= onset.latest) for day in days])
    slots, width = np.arange(len(days)), 0.85 if len(days) < 60 else 1
    axes.bar(slots[~likely], alarm[~likely], width, color=_LINE)
    if likely.any():
        label = f"Likely onset ({ONSET_MASS:.0%})"
        axes.bar(slots[likely], alarm[likely], width, color=colours[-2], edgecolor=colours[-2], lw=0.4, label=label)
        axes.legend(frameon=False, fontsize=9, labelcolor=_MUTED, loc="upper left")
    ticks = slots[:: -int(np.ceil(len(days) / _TICKS))]
    names = [wording.period_name(days[tick], period).removeprefix("week of ").rsplit(" ", 1) for tick in ticks]
    axes.set_xticks(ticks, ["\n".join(name) for name in names])
    axes.set_xlim(-0.6, len(days) - 0.4)
    axes.set_ylim(0, 1.18 * alarm.max() or 1)
    axes.set_ylabel(f"Share of resampled clusters that start that {period.noun}", color=_MUTED, fontsize=9)
    axes.tick_params(labelsize=9, colors=_MUTED)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[:].set_color(_LINE)
    _title(axes, "When: the alarm function of cluster 1")


def _title(axes: Axes, text: str) -> None:
    axes.set_title(text, loc="left", fontsize=11, color=_INK)


def _projection(map: Map) -> Callable[[Floats], Floats]:
    if not map.geographic:
        return lambda coordinates: coordinates
    plane = Plane.of(map)
    if (map.points @ plane.origin).min() < 0:  # some area lies beyond the horizon
        return lambda coordinates: coordinates[:, ::-1]
    return plane.project_degrees


def _polygons(map: Map, project: Callable[[Floats], Floats]) -> Any:
    """`[area]` of geometries on the plane, and None for an area that has no polygon."""
    shapes = np.array([shapely.geometry.shape(each) if each else None for each in map.shapes or [None] * len(map)])
    shapes[(shapely.get_dimensions(shapes) != 2) | shapely.is_empty(shapes)] = None
    order = [1, 0] if map.geographic else [0, 1]  # GeoJSON has the longitude first
    flat = shapely.transform(shapes, lambda corners: project(corners[:, order]))
    return shapely.make_valid(flat, method="structure", keep_collapsed=False)


def _path(shape: Any) -> Path:
    """Holes wind the other way, so they are left unfilled."""
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(shape)))
    return Path.make_compound_path(*(Path(shapely.get_coordinates(ring), closed=True) for ring in rings))
