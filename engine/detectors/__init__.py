"""Detectors: what raises signals.

A detector is the module of its name in this package, whose `DETECTOR` is a subclass of `Detector`. Importing it must
not start numba.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from episcan.engine.arrays import Floats
from episcan.engine.data import Counts, Map
from episcan.engine.plugins import Plugins
from episcan.engine.replicates import Executor, Progress
from episcan.engine.result import Intensity, Result
from episcan.engine.settings import DetectorSettings, Settings


@dataclass(frozen=True, eq=False)
class Task:
    """One analysis of one map.

    Attributes:
        arl0: The mean periods to a false alarm that a threshold is set for.
        history: The periods that the counts hold once the history has filled.
        state: What `Detector.state` gave for the same analysis.
    """

    map: Map
    settings: Settings
    detection: DetectorSettings
    arl0: float
    history: int
    state: bytes | None = None
    executor: Executor | None = None


class Detector(ABC):
    """Runs a task on changing counts. `rescore` may run beside one call of another method."""

    gives_p_values: ClassVar[bool] = False
    """Whether its alarms rest on p-values, and so on the null replicates."""
    multiplies: ClassVar[bool] = False
    """Whether its Ψ is a product over periods, which needs a log axis."""

    @abstractmethod
    def __init__(self, task: Task) -> None:
        """`check` has passed."""

    @abstractmethod
    def rescore(self, counts: Counts) -> Result:
        """A quick, provisional result."""

    @abstractmethod
    def settle(self, counts: Counts, progress: Progress | None = None) -> Result:
        """The full result."""

    @abstractmethod
    def intensity(self, counts: Counts, without: Iterable[str], progress: Progress | None = None) -> Intensity | None:
        """The F and alarm functions, over the zones that hold none of the areas `without`."""

    @classmethod
    @abstractmethod
    def expected(cls, map: Map, counts: Counts, settings: Mapping[str, Any], begin: int, history: int) -> Floats:
        """`[period, area]` of the ordered map: what a result with these `settings` expected in the last periods.

        It need not reach back before position `begin`, nor into periods from which a baseline was learnt.
        """

    @classmethod
    def check(cls, settings: Settings, detection: DetectorSettings) -> None:
        """Raise `InputError` for settings that it cannot follow."""

    @classmethod
    def title(cls, settings: Settings, detection: DetectorSettings) -> str:
        """What to call it in a heading."""
        return f"Detector {detection.detector}"

    def state(self) -> bytes | None:
        """What to store with the last settled result. It saves the next detector work, and never changes a result."""
        return None


def load(name: str | None) -> type[Detector]:
    """The detector of that name. A result of the default one does not name it."""
    detector: type[Detector] = Plugins(__name__)[name or DetectorSettings.detector].DETECTOR
    return detector


def build(task: Task) -> Detector:
    """The detector that the task's settings name."""
    task.detection.check(task.settings)
    return load(task.detection.detector)(task)
