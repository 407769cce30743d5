"""A signal's place on its map, as a small image for the overview."""

import numpy as np

from episcan.connectors.messages.alerts import Alert
from episcan.daemon.render.geometry import sheet_of
from episcan.daemon.render.templating import render
from episcan.engine.data import Map

_MOST_EDGES = 400  # areas: the lines between more would be a grey blur
_SMALLEST = 1 / 15  # of the image: a smaller cluster gets a ring


def thumbnail(map: Map, alert: Alert) -> str:
    """SVG, with the core dark and the border light."""
    sheet = sheet_of(map)
    boxes = np.array(sheet.boxes)
    core, border = (
        [map.position[each.area] for each in part if each.area in map.position] for part in (alert.core, alert.border)
    )
    # Far islands would leave the mainland a speck, so a large map is framed by most of its areas and the signal's.
    outer = 0 if len(map) <= _MOST_EDGES else 0.04
    low = np.vstack([np.quantile(boxes[:, :2], outer, axis=0), boxes[core + border, :2]]).min(axis=0)
    high = np.vstack([np.quantile(boxes[:, 2:], 1 - outer, axis=0), boxes[core + border, 2:]]).max(axis=0)
    margin, ring = (high - low).max() * (0.03 + 3 * outer), None
    if core or border:
        corners = boxes[core or border].reshape(-1, 2)
        if np.ptp(corners, axis=0).max() < (radius := (high - low).max() * _SMALLEST):
            ring = (*corners.mean(axis=0).round(), round(radius))
    return render(
        "thumbnail.svg",
        box=" ".join(f"{value:.0f}" for value in (*(low - margin), *(high - low + 2 * margin))),
        land="".join(sheet.paths) if len(map) <= _MOST_EDGES else sheet.land,
        core=sheet.outline(core),
        border=sheet.outline(border),
        ring=ring,
    )
