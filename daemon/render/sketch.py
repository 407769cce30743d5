"""A map that needs no script: marks in layers over a frame, with a key and a scale bar."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import shapely

from episcan.daemon.render.geometry import MOST_CELLS, SIZE, Frame, cells, paths
from episcan.engine.arrays import Floats
from episcan.engine.data import EARTH_RADIUS

_WIDTH, _MARGIN = 640, 24  # pixels
_UNIT = (_WIDTH - 2 * _MARGIN) / SIZE  # one of the frame's, in pixels
_SHORE = 12  # pixels from the outermost points to where cells end, since the data say nothing beyond


@dataclass
class Sketch:
    """Places are given in the form of `Map.coordinates`, and a style is a list of CSS classes.

    Attributes:
        ground: A style and a path in the frame's units, for each shade.
        layers: A style, a path in pixels and a tooltip, from the lowest up.
        key: The meaning of each style.
        labels: Text, and its x and y in pixels.
    """

    title: str
    caption: str
    frame: Frame
    geographic: bool
    ground: list[tuple[str, str]] = field(default_factory=list)
    layers: list[tuple[str, str, str]] = field(default_factory=list)
    key: dict[str, str] = field(default_factory=dict)
    labels: list[tuple[str, float, float]] = field(default_factory=list)

    transform = f"scale({_UNIT})"  # from the ground's units to pixels

    @property
    def view(self) -> tuple[int, int, int, int]:
        """Left, top, width and height, in pixels."""
        across, up = (self.frame.high - self.frame.low) * self.frame.scale * _UNIT
        height = max(round(up) + 2 * _MARGIN, _WIDTH // 3)
        return round((across - _WIDTH) / 2), round((-up - height) / 2), _WIDTH, height

    @property
    def bar(self) -> tuple[str, float]:
        """A round length for the scale bar, and its pixels."""
        most = _WIDTH / 4 / (self.frame.scale * _UNIT)
        power = 10 ** np.floor(np.log10(most))
        length = float(max(step * power for step in (1, 2, 5) if step * power <= most * (1 + 1e-9)))
        return f"{length:,g} {'km' if self.geographic else 'map units'}", round(length * self.frame.scale * _UNIT, 1)

    def pixels(self, places: Floats) -> Floats:
        """`[place, 2]`."""
        return self.frame.place(places) * _UNIT

    def radii(self, places: Floats, lengths: Sequence[float]) -> Floats:
        """The pixels that a length on the ground takes at each place."""
        step = np.outer(lengths, [np.degrees(1 / EARTH_RADIUS) if self.geographic else 1, 0])
        radii: Floats = np.hypot(*(self.pixels(places + step) - self.pixels(places - step)).T) / 2
        return radii

    def draw(self, style: str, path: str, meaning: str = "", tooltip: str = "") -> None:
        """Add a layer on top. One with a meaning is in the key."""
        self.layers.append((style, path, tooltip))
        if meaning:
            self.key[style] = meaning

    def dots(self, places: Floats) -> str:
        """A path whose round line caps mark the places in view."""
        pixels, (left, top, width, height) = self.pixels(places), self.view
        seen = pixels[((pixels >= [left, top]) & (pixels <= [left + width, top + height])).all(axis=1)]
        return "".join(f"M{x:g} {y:g}h0" for x, y in np.unique(np.rint(2 * seen) / 2, axis=0).tolist())

    def circles(self, places: Floats, radii: Floats) -> str:
        """A path of circles whose radii are in pixels."""
        return "".join(
            f"M{x - r:.1f} {y:.1f}a{r:.1f} {r:.1f} 0 1 0 {2 * r:.1f} 0a{r:.1f} {r:.1f} 0 1 0 {-2 * r:.1f} 0"
            for (x, y), r in zip(self.pixels(places).tolist(), radii.round(1).tolist(), strict=True)
        )

    def lines(self, places: Floats, pairs: Iterable[tuple[int, int]]) -> str:
        """A path that joins each pair of places."""
        spots = [f"{x:.1f} {y:.1f}" for x, y in self.pixels(places).tolist()]
        return "".join(f"M{spots[one]}L{spots[other]}" for one, other in sorted(pairs))

    def shade(self, places: Floats, styles: Sequence[str]) -> None:
        """Fill the Voronoi cell of each place in its style, or mark it with a speck where there are too many."""
        centres, (left, top, width, height) = self.frame.place(places), np.array(self.view) / _UNIT
        away = np.hypot(*(centres - [left + width / 2, top + height / 2]).T)
        near = np.flatnonzero(away <= away.min() + np.hypot(width, height))  # no other is nearest to anything in view
        kinds = np.array(styles)[near]
        if len(near) > MOST_CELLS:
            for style in np.unique(kinds):
                self.draw(f"speck {style}", self.dots(places[near[kinds == style]]))
            return
        hull = shapely.multipoints(centres).convex_hull.buffer(_SHORE / _UNIT, quad_segs=4)
        shapes = cells(centres[near], shapely.clip_by_rect(hull, left, top, left + width, top + height))
        self.ground = [(f"cell {style}", "".join(paths(shapes[kinds == style]))) for style in np.unique(kinds)]
