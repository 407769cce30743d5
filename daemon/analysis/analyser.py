"""What an analysis runs on its counts."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol

from episcan.config.surveillance import Analysis
from episcan.daemon.analysis.delay import allowing_for, delay_of
from episcan.engine.arrays import Ints
from episcan.engine.data.counts import Counts
from episcan.engine.data.delay import Delay
from episcan.engine.data.maps import Map
from episcan.engine.replicates import Executor, Progress
from episcan.engine.result import Intensity, Result
from episcan.engine.search.scanner import Scanner
from episcan.engine.sequential.follower import Sequential, detector_for


@dataclass(frozen=True, eq=False)
class Snapshot:
    """An analysis's history at one moment.

    Attributes:
        present: The number of the current period, which is `lag` after the history's last.
        arrivals: Reads `[row, 4]`: period, area position, period of arrival, and the change in cases then.
    """

    counts: Counts
    present: int
    arrivals: Callable[[], Ints]


class Detector(Protocol):
    """`rescore` may run beside one call of another method."""

    def rescore(self, snapshot: Snapshot) -> Result:
        """A quick, provisional result."""

    def settle(self, snapshot: Snapshot, progress: Progress | None) -> Result:
        """The full result."""

    def intensity(self, snapshot: Snapshot, without: Iterable[str], progress: Progress | None) -> Intensity | None:
        """The F and alarm functions of a secondary cluster."""

    def state(self) -> bytes | None:
        """What to store with the last settled result, for the next detector of this analysis."""


class _Analyser:
    """The scan or a sequential detector, on counts that allow for the reporting delay if the analysis asks."""

    def __init__(self, analysis: Analysis, map: Map, state: bytes | None, executor: Executor | None) -> None:
        self._analysis, self._map, self._stored, self._executor = analysis, map, state, executor
        self._engine: Scanner | Sequential | None = None
        self._delay: Delay | None = None

    def _ready(self, snapshot: Snapshot, *, relearn: bool = False) -> tuple[Scanner | Sequential, Counts]:
        analysis, counts = self._analysis, snapshot.counts
        if self._engine is None:  # the length of the history can depend on the period, which the counts bring
            self._engine = detector_for(
                self._map,
                analysis.scan,
                analysis.sequential,
                arl0=analysis.alert_recurrence,
                history=analysis.periods(counts.period),
                state=self._stored,
                executor=self._executor,
            )
        if not analysis.adjust_delay:
            return self._engine, counts
        delay = self._delay
        if relearn or delay is None or delay.now != snapshot.present:  # a provisional result seldom waits for the store
            delay = self._delay = delay_of(snapshot.arrivals(), len(self._map), snapshot.present)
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
        return self._engine.state() if isinstance(self._engine, Sequential) else None


def build_detector(
    analysis: Analysis, map: Map, state: bytes | None = None, executor: Executor | None = None
) -> Detector:
    """The detector that an analysis's settings ask for."""
    return _Analyser(analysis, map, state, executor)
