"""The scan as a detector: a cluster sounds the alarm by its p-value."""

from collections.abc import Mapping
from datetime import date
from typing import Any

from episcan.engine import models
from episcan.engine.arrays import Floats
from episcan.engine.data import Counts, Map
from episcan.engine.detectors import Detector, Task
from episcan.engine.search.scanner import Scanner
from episcan.engine.settings import DetectorSettings, Settings
from episcan.engine.study.prepare import prepare


class Scan(Scanner, Detector):
    """It needs only the scan's own settings, and stores no state."""

    gives_p_values = True

    def __init__(self, task: Task) -> None:
        super().__init__(task.map, task.settings, task.executor)

    @classmethod
    def expected(cls, map: Map, counts: Counts, settings: Mapping[str, Any], begin: int, history: int) -> Floats:
        if models.load(settings["model"]).learns_baseline and counts.expected is None:
            windows = {key: settings[key] for key in ("search", "min_window", "max_window")}
            windows["since"] = settings["since"] and date.fromisoformat(settings["since"])
            windows["holidays"] = settings.get("holidays", ())
        else:  # expected counts do not depend on the window, so one long window gives every period's
            windows = {"max_window": counts.periods - begin}
        study = prepare(map, counts, Settings(model=settings["model"], adjust=settings["adjust"], **windows))
        return models.build(study).expected

    @classmethod
    def check(cls, settings: Settings, detection: DetectorSettings) -> None:
        models.check_holidays(settings)

    @classmethod
    def title(cls, settings: Settings, detection: DetectorSettings) -> str:
        return f"Scan with model {settings.model}"


DETECTOR = Scan
