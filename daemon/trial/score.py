"""Scoring one analysis on a stream's past: its alarms as the counts are, and what it finds of outbreaks added."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from statistics import fmean

from episcan.config.surveillance import Analysis
from episcan.daemon.analysis.analyser import Snapshot
from episcan.daemon.analysis.replay import Look, Past, Replay
from episcan.daemon.signals.decide import recurrence
from episcan.engine.data import Map
from episcan.engine.evaluate.injection import Injection
from episcan.engine.replicates import Progress


@dataclass(frozen=True, eq=False)
class Course:
    """What every analysis in one trial goes through.

    Attributes:
        watched: The numbers of the periods to decide on with the counts as they are. They reach the last one.
        series: Outbreaks. Those of one series are added together, so a later one has the earlier in its history.
    """

    map: Map
    past: Past
    watched: range
    series: Sequence[Sequence[Injection]]


@dataclass(frozen=True)
class Score:
    """How one analysis did.

    Attributes:
        signals: Those opened on the counts as they are, any real outbreaks included.
        allowed: The false signals that `alert_recurrence` allows in as many periods.
        in_alarm: The share of those periods with a cluster over the threshold.
        delays: For each added outbreak, the periods from its start to its first alert, or None if it had none.
    """

    signals: int
    allowed: float
    in_alarm: float
    delays: tuple[int | None, ...]

    @property
    def found(self) -> float:
        """The share of the added outbreaks that had an alert while they lasted."""
        return fmean(delay is not None for delay in self.delays)

    @property
    def delay(self) -> float | None:
        """The mean delay of those."""
        delays = [delay for delay in self.delays if delay is not None]
        return fmean(delays) if delays else None


def score(course: Course, analysis: Analysis, progress: Progress | None = None) -> Score:
    """Replay the course through the service's decisions. Raises `InputError` if the analysis refuses the data."""
    outbreaks = [(_WithOutbreaks(course.past, series), outbreak) for series in course.series for outbreak in series]
    steps = len(course.watched) + sum(len(outbreak.periods) for _, outbreak in outbreaks)
    done = signals = in_alarm = 0

    def beat(*_: object) -> None:
        if progress:
            progress(f"trying {analysis.scan.model}", done, steps)

    for look in Replay(course.map, course.past, analysis, course.watched.start, progress=beat):
        signals += sum(alert.event == "opened" for alert in look.alerts)
        in_alarm += any(recurrence(cluster) >= analysis.alert_recurrence for cluster in look.result.clusters)
        done += 1

    delays = []
    for past, outbreak in outbreaks:
        start, length = outbreak.periods.start, len(outbreak.periods)
        looks = islice(Replay(course.map, past, analysis, start + analysis.lag, progress=beat), length)
        delays.append(next((look.present - start for look in looks if _finds(look, outbreak, course.map)), None))
        done += length
    watched = len(course.watched)
    return Score(signals, watched / analysis.alert_recurrence, in_alarm / watched, tuple(delays))


def _finds(look: Look, outbreak: Injection, map: Map) -> bool:
    """An alert for over half the map says nothing of where to look."""
    zone = {map.areas[area] for area in outbreak.zone}
    told = (alert.cluster["areas"] for alert in look.alerts if alert.event in ("opened", "updated"))
    return any(2 * len(areas) <= len(map) and not zone.isdisjoint(areas) for areas in told)


class _WithOutbreaks(Past):
    """Another past, with cases added that are all reported on time."""

    def __init__(self, past: Past, outbreaks: Sequence[Injection]) -> None:
        self.final, self._plain, self._outbreaks = past.final, past, outbreaks

    def snapshot(self, present: int, first: int, last: int) -> Snapshot:
        snapshot = self._plain.snapshot(present, first, last)
        counts = snapshot.counts
        for outbreak in self._outbreaks:
            counts = outbreak.added_to(counts)
        return replace(snapshot, counts=counts)
