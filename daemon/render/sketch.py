"""Maps as layers of SVG paths: Voronoi cells, dots, lines and circles on a map's plane."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy
import shapely

from episcan.engine.arrays import Floats

_WIDTH, _TALLEST = 640, 680  # pixels
_MARGIN = 0.04
_MOST_CELLS = 20_000  # more would each cover a few pixels, so they are drawn as dots


@dataclass(frozen=True)
class Layer:
    """One path. `style` names its CSS classes, and `title` is its tooltip."""

    style: str
    path: str
    title: str = ""


@dataclass(frozen=True)
class Frame:
    """A window on the plane, with north up."""

    left: float
    top: float
    scale: float
    height: int
    width: int = _WIDTH

    @classmethod
    def around(cls, flat: Floats) -> "Frame":
        """The window that holds these points, with a margin."""
        low, high = flat.min(axis=0), flat.max(axis=0)
        size = high - low + 2 * _MARGIN * ((high - low).max() or 1.0)
        scale = min(_WIDTH / size[0], _TALLEST / size[1])
        height, middle = max(round(size[1] * scale), _WIDTH // 3), (low + high) / 2
        return cls(middle[0] - _WIDTH / 2 / scale, middle[1] + height / 2 / scale, scale, height)

    def pixels(self, flat: Floats) -> Floats:
        """`[point, 2]`, from the top left corner."""
        return (flat - [self.left, self.top]) * [self.scale, -self.scale]

    @property
    def bar(self) -> tuple[float, float]:
        """A round length for the scale bar, and its pixels."""
        most = self.width / 4 / self.scale
        unit = 10 ** np.floor(np.log10(most))
        length = float(max(step * unit for step in (1, 2, 5) if step * unit <= most * (1 + 1e-9)))
        return length, round(length * self.scale, 1)

    def dots(self, flat: Floats) -> str:
        """A path whose round line caps mark the points in view."""
        pixels = self.pixels(flat)
        seen = pixels[((pixels >= 0) & (pixels <= [self.width, self.height])).all(axis=1)]
        return "".join(f"M{x:g} {y:g}h0" for x, y in np.unique(np.rint(2 * seen) / 2, axis=0).tolist())

    def circles(self, flat: Floats, radii: Floats) -> str:
        """A path of circles whose radii are in pixels."""
        return "".join(
            f"M{x - r:.1f} {y:.1f}a{r:.1f} {r:.1f} 0 1 0 {2 * r:.1f} 0a{r:.1f} {r:.1f} 0 1 0 {-2 * r:.1f} 0"
            for (x, y), r in zip(self.pixels(flat).tolist(), radii.round(1).tolist(), strict=True)
        )

    def lines(self, flat: Floats, pairs: Iterable[tuple[int, int]]) -> str:
        """A path that joins each pair of points."""
        spots = [f"{x:.1f} {y:.1f}" for x, y in self.pixels(flat).tolist()]
        return "".join(f"M{spots[one]}L{spots[other]}" for one, other in sorted(pairs))

    def hull(self, flat: Floats) -> str:
        """A path a little outside all the points. Cells end there, since the data say nothing beyond."""
        ring = shapely.multipoints(self.pixels(flat)).convex_hull.buffer(12, quad_segs=4)
        return _polygon(shapely.get_coordinates(shapely.clip_by_rect(ring, 0, 0, self.width, self.height)))

    def cells(self, flat: Floats, styles: Sequence[str], level: Sequence[int]) -> list[Layer]:
        """Each point's Voronoi cell, in one layer for each style."""
        pixels, levels = self.pixels(flat), np.asarray(level)
        middle, reach = np.array([self.width, self.height]) / 2, float(np.hypot(self.width, self.height))
        away = np.hypot(*(pixels - middle).T)
        near = np.flatnonzero(away <= away.min() + reach)  # no other point is the nearest to anything in view
        if len(near) > _MOST_CELLS:
            return [Layer(f"speck {style}", self.dots(flat[levels == each])) for each, style in enumerate(styles)]
        corners = middle + 4 * reach * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])  # these close the outer cells
        diagram = scipy.spatial.Voronoi(np.concatenate([pixels[near], corners]))
        paths: list[list[str]] = [[] for _ in styles]
        for point, region in zip(near, diagram.point_region, strict=False):
            paths[levels[point]].append(_polygon(diagram.vertices[diagram.regions[region]]))
        return [Layer(f"cell {style}", "".join(parts)) for style, parts in zip(styles, paths, strict=True) if parts]


@dataclass(frozen=True)
class Figure:
    """A map with its key.

    Attributes:
        ground: Layers that are cut off at `edge`, under the others.
        key: A style and its meaning, for each entry.
        labels: Text, and its x and y in pixels.
    """

    title: str
    caption: str
    frame: Frame
    unit: str
    layers: Sequence[Layer]
    key: Sequence[tuple[str, str]]
    ground: Sequence[Layer] = ()
    edge: str = ""
    labels: Sequence[tuple[str, float, float]] = ()


def _polygon(corners: Floats) -> str:
    return "M" + " ".join(f"{value:.1f}" for value in corners.ravel().tolist()) + "Z" if len(corners) else ""
