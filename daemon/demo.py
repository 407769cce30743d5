"""The demo's town, its outbreak, and the files and reports that describe them."""

import csv
import json
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from importlib.resources import files
from pathlib import Path

import numpy as np

from episcan.connectors.messages.formats import Message
from episcan.engine.data import Counts, Map
from episcan.engine.evaluate.simulation import Background, Outbreak, nearest_areas, simulate, synthetic_map

QUIET_DAYS, OUTBREAK_DAYS = 90, 7
NOTICES_TOPIC = "episcan.notices"


@dataclass(frozen=True)
class Story:
    """Counts that end today. They are the same on any day that the demo runs."""

    map: Map
    outbreak: Outbreak
    counts: Counts

    def reports(self, days: range) -> Iterator[Message]:
        """One for each cell with cases, on days counted from the first."""
        for day in days:
            when, cases = self.counts.start + timedelta(day), self.counts.cases[0, day]
            for area in np.flatnonzero(cases).tolist():
                code, count = self.map.areas[area], int(cases[area])
                yield Message(stream="fever", area=code, date=when.isoformat(), count=count, source="clinics")


def story(today: date) -> Story:
    """A town of 120 areas, in 8 of which fever doubles for the last week."""
    town = synthetic_map(120, seed=3)
    start = today - timedelta(QUIET_DAYS + OUTBREAK_DAYS - 1)
    outbreak = Outbreak(nearest_areas(town, "007", 8), start + timedelta(QUIET_DAYS), risk=2)
    return Story(town, outbreak, simulate(town, start, QUIET_DAYS + OUTBREAK_DAYS, Background(cases=110), outbreak))


def write_files(folder: Path, town: Map, listen: str, broker: str | None) -> Path:
    """The map and settings, as a user would have them. Gives the settings file."""
    with (folder / "areas.csv").open("w", newline="") as file:
        rows = zip(town.areas, town.names, *town.coordinates.T.tolist(), strict=True)
        csv.writer(file).writerows([("area", "name", "x", "y"), *rows])
    features = [
        {"type": "Feature", "properties": {"area": area}, "geometry": shape}
        for area, shape in zip(town.areas, town.shapes or (), strict=True)
    ]
    (folder / "areas.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    text = files("episcan.config").joinpath("demo.toml").read_text() + f"\n[http]\nlisten = {json.dumps(listen)}\n"
    settings = folder / "episcan.toml"
    kafka = f'\n[kafka]\nbootstrap_servers = ["{broker}"]\nnotices_topic = "{NOTICES_TOPIC}"\n'
    settings.write_text(text + (kafka if broker else ""))
    return settings
