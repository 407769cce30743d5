"""What an analysis runs on its counts."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from episcan.config.surveillance import Analysis
from episcan.engine import models
from episcan.engine.data import Counts, Map
from episcan.engine.data.delay import Arrivals, Delay, learn_delay
from episcan.engine.detectors import Detector, Task, build
from episcan.engine.replicates import Executor, Progress
from episcan.engine.result import Intensity, Result
from episcan.engine.settings import Settings


@dataclass(frozen=True, eq=False)
class Snapshot:
    """An analysis's history at one moment. `present` numbers the current period, `lag` after the history's last."""

    counts: Counts
    present: int
    arrivals: Callable[[], Arrivals]


class Analyser:
    """A `Detector` that takes snapshots, and allows for the reporting delay if the analysis asks."""

    def __init__(
        self, analysis: Analysis, map: Map, state: bytes | None = None, executor: Executor | None = None
    ) -> None:
        self._analysis, self._map, self._stored, self._executor = analysis, map, state, executor
        self._engine: Detector | None = None
        self._delay: Delay | None = None

    def _ready(self, snapshot: Snapshot, *, relearn: bool = False) -> tuple[Detector, Counts]:
        analysis, counts = self._analysis, snapshot.counts
        if self._engine is None:  # the length of the history can depend on the period, which the counts bring
            history, arl0 = analysis.periods(counts.period), analysis.alert_recurrence
            task = Task(self._map, analysis.scan, analysis.detection, arl0, history, self._stored, self._executor)
            self._engine = build(task)
        if not analysis.adjust_delay:
            return self._engine, counts
        delay = self._delay
        if relearn or delay is None or delay.now != snapshot.present:  # a provisional result seldom waits for the store
            delay = self._delay = learn_delay(snapshot.arrivals(), len(self._map), snapshot.present)
        return self._engine, allowing_for(delay, counts, analysis.scan)

    def rescore(self, snapshot: Snapshot) -> Result:
        engine, counts = self._ready(snapshot)
        return engine.rescore(counts)

    def settle(self, snapshot: Snapshot, progress: Progress | None) -> Result:
        engine, counts = self._ready(snapshot, relearn=True)
        return engine.settle(counts, progress)

    def intensity(self, snapshot: Snapshot, without: Iterable[str], progress: Progress | None) -> Intensity | None:
        engine, counts = self._ready(snapshot, relearn=True)
        return engine.intensity(counts, without, progress)

    def state(self) -> bytes | None:
        return self._engine.state() if self._engine else None


def allowing_for(delay: Delay, counts: Counts, scan: Settings) -> Counts:
    """The counts with the share of each cell that should have arrived, unless all should have."""
    reported = delay.reported(counts.first, counts.periods, so_far=models.load(scan.model).follows_periods(scan.adjust))
    return replace(counts, reported=reported) if (reported < 1).any() else counts
