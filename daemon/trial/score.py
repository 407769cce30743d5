"""Scoring analyses on a stream's past: their alarms as the counts are, and what they find of outbreaks added."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from statistics import fmean

from episcan.config.surveillance import Analysis
from episcan.daemon.analysis.analyser import Snapshot
from episcan.daemon.analysis.replay import Look, Past, Replay
from episcan.daemon.signals.decide import recurrence
from episcan.engine.data import Map
from episcan.engine.errors import InputError
from episcan.engine.evaluate.injection import Injection
from episcan.engine.replicates import Progress, checkpoint, on_threads, run_blocks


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


def score(
    course: Course, analyses: Mapping[str, Analysis], threads: int | None = None, progress: Progress | None = None
) -> tuple[dict[str, Score], dict[str, str]]:
    """Replay the course through the service's decisions, under each named analysis.

    Returns the scores, and the message of each analysis that refused the data.
    """
    outbreaks = [(_WithOutbreaks(course.past, series), outbreak) for series in course.series for outbreak in series]
    # The longest replay is the first analysis's plain one, so it starts first, and the rest fill the other cores.
    replays = {
        name: [_Run(course.map, analysis, course.past, course.watched)]
        + [_Run(course.map, analysis, past, _while_seen(each, analysis), each) for past, each in outbreaks]
        for name, analysis in analyses.items()
    }
    runs = [run for own in replays.values() for run in own]
    periods = sum(len(run.periods) for run in runs)

    def beat(*_: object) -> None:
        if progress:
            progress("trying the models", sum(run.done for run in runs), periods)

    def play(block: range) -> range:
        runs[block.start].play()
        return block

    run_blocks(play, len(runs), on_threads(threads), stage="trial", progress=beat, most=1)

    scores, refusals = {}, {}
    for name, (plain, *added) in replays.items():
        if refusal := next((run.refusal for run in replays[name] if run.refusal), None):
            refusals[name] = refusal
            continue
        watched, delays = len(plain.periods), tuple(run.delay for run in added)
        scores[name] = Score(plain.signals, watched / plain.analysis.alert_recurrence, plain.in_alarm / watched, delays)
    return scores, refusals


@dataclass(eq=False)
class _Run:
    """One replay, and what it has shown so far. With an `outbreak`, it stops at the alert that finds it."""

    map: Map
    analysis: Analysis
    past: Past
    periods: range
    outbreak: Injection | None = None
    done: int = 0
    signals: int = 0
    in_alarm: int = 0
    delay: int | None = None
    refusal: str | None = None

    def play(self) -> None:
        try:
            replay = Replay(self.map, self.past, self.analysis, self.periods.start, progress=lambda *_: checkpoint())
            for look in islice(replay, len(self.periods)):
                self.done += 1
                self.signals = replay.tallies[self.analysis.alert_recurrence].signals
                strongest = max(map(recurrence, look.result.clusters), default=0.0)
                self.in_alarm += strongest >= self.analysis.alert_recurrence
                if self.outbreak and _finds(look, self.outbreak, self.map):
                    self.delay = look.present - self.outbreak.periods.start
                    break
        except InputError as error:
            self.refusal = str(error)
        self.done = len(self.periods)


def _while_seen(outbreak: Injection, analysis: Analysis) -> range:
    return range(outbreak.periods.start + analysis.lag, outbreak.periods.stop + analysis.lag)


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
