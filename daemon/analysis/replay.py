"""The service's own detectors and decisions, run over past data one period at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, time
from functools import partial

import numpy as np

from episcan.config.surveillance import Analysis
from episcan.connectors.checks.far_dates import period_numbers
from episcan.connectors.files import Rows
from episcan.connectors.files.counts import sum_sources
from episcan.connectors.messages.alerts import Alert
from episcan.daemon.analysis.analyser import Analyser, Snapshot
from episcan.daemon.signals.compose import Shape, compose, shape
from episcan.daemon.signals.decide import Rules, decide
from episcan.daemon.signals.signal import Decision, Signal
from episcan.engine.arrays import Ints
from episcan.engine.data import Counts, Map
from episcan.engine.data.delay import Arrivals
from episcan.engine.errors import InputError
from episcan.engine.replicates import Progress
from episcan.engine.result import Result

NAME = "replay"
_NO_ARRIVALS = Arrivals(*np.zeros((4, 0), dtype=np.int64))


@dataclass(eq=False)
class Tally:
    """The signals of one threshold, and how many of each event they have had."""

    rules: Rules
    open: list[Signal] = field(default_factory=list)
    signals: int = 0
    alerts: int = 0

    def take(self, decisions: Sequence[Decision]) -> None:
        """Carry the decisions of one result forward."""
        self.open = [each.signal for each in decisions if each.signal.status == "open"]
        self.signals += sum(each.event == "opened" for each in decisions)
        self.alerts += sum(each.event is not None for each in decisions)


@dataclass(frozen=True)
class Look:
    """One period's result, and what the service would have made of it at the period's end."""

    present: int
    latest_cases: int
    result: Result
    alerts: tuple[Alert, ...]
    open_signals: int


class Past:
    """What was known of the counts at the end of each period. With no `reported` column, every case is on time."""

    def __init__(self, rows: Rows, final: Counts) -> None:
        self.final, self._timed = final, rows.reported is not None
        if rows.reported is None:
            return
        row, sign, day = _changes(rows, rows.reported)
        period = period_numbers(rows.day[row], final.period)
        arrived = np.maximum(period_numbers(day, final.period), period)
        inside = np.flatnonzero((period >= final.first) & (period < final.first + final.periods))
        order = inside[np.argsort(arrived[inside], kind="stable")]
        self._rows, self._sign = rows.take(row[order]), sign[order]
        self._period, self._arrived = period[order], arrived[order]

    def snapshot(self, present: int, first: int, last: int) -> Snapshot:
        """Periods `first` to `last`, as they stood at the end of period `present`."""
        counts = self.final.between(first - self.final.first, last - self.final.first + 1)
        if not self._timed:
            return Snapshot(counts, present, lambda: _NO_ARRIVALS)
        begin, end = np.searchsorted(self._arrived, [first, present + 1])
        known = begin + np.flatnonzero((self._period[begin:end] >= first) & (self._period[begin:end] <= last))
        rows, sign, period = self._rows.take(known), self._sign[known], self._period[known]
        layers = {}
        for name, values in (("cases", rows.count), ("controls", rows.controls), ("expected", rows.expected)):
            if values is not None:
                layers[name] = np.zeros((len(rows.strata), *counts.cases.shape[1:]), dtype=values.dtype)
                np.add.at(layers[name], (rows.stratum, period - first, rows.area), sign * values)
        arrivals = np.stack([period, self._arrived[known], rows.area, sign * rows.count]).astype(np.int64)
        sources = sum_sources(rows, period, sign)
        counts = replace(counts, strata=rows.strata, sources=sources, **layers)  # type: ignore[arg-type]
        return Snapshot(counts, present, lambda: Arrivals(*arrivals[:, arrivals[3] != 0]))


def _changes(rows: Rows, reported: Ints) -> tuple[Ints, Ints, Ints]:
    """Each change of the counts, as a row, +1 or -1, and a day. A row is taken back when another corrects it."""
    row, since, until = rows.corrections.terms(reported)
    fell = np.isfinite(until)
    sign = np.repeat([1, -1], [len(row), fell.sum()])
    return np.concatenate([row, row[fell]]), sign, np.concatenate([since, until[fell]]).astype(np.int64)


class Replay:
    """Iterating gives one `Look` for each period from number `since` on that has enough history.

    Args:
        thresholds: Further values of `alert_recurrence` to keep a tally for.
        outline_all: Give every result its F function, as the service does. Otherwise only alerts get one.
    """

    def __init__(
        self,
        map: Map,
        past: Past,
        analysis: Analysis,
        since: int | None = None,
        thresholds: Sequence[float] = (),
        *,
        outline_all: bool = False,
        progress: Progress | None = None,
    ) -> None:
        self._map, self._past, self._analysis, self._progress = map, past, analysis, progress
        final, period = past.final, past.final.period
        need, end = analysis.least_periods(period), final.first + final.periods
        self.earliest = final.first + need - 1 + analysis.lag
        self.periods = range(max(self.earliest, since or self.earliest), end)
        if self.earliest >= end:
            raise InputError(
                f"the analysis needs {need + analysis.lag} {period.noun}s to warm up, and the data have {final.periods}"
            )
        if not self.periods:
            raise InputError(f"--from is after the data's end on {final.end}")

        self.tallies = {
            level: Tally(Rules(NAME, level, analysis.resolve_after))
            for level in sorted({analysis.alert_recurrence, *thresholds})
        }
        self._outliner = self._detector = Analyser(analysis, map)
        if not outline_all:
            plain = analysis.model_copy(update={"scan": replace(analysis.scan, intensity_replicates=0)})
            self._detector = Analyser(plain, map)
        self._shapes: dict[str, Shape] = {}

    def __iter__(self) -> Iterator[Look]:
        analysis, final = self._analysis, self._past.final
        for done, present in enumerate(self.periods):
            last = present - analysis.lag
            snapshot = self._past.snapshot(present, max(last - analysis.periods(final.period) + 1, final.first), last)
            yield self._look(snapshot, done)

    def _look(self, snapshot: Snapshot, done: int) -> Look:
        def beat(*_: object) -> None:
            if self._progress:
                self._progress("periods", done, len(self.periods))

        beat()
        counts, period = snapshot.counts, snapshot.counts.period
        try:
            result = self._detector.settle(snapshot, beat)
        except InputError as error:
            raise InputError(f"with the counts up to {counts.end}: {error}") from None
        now = datetime.combine(period.last_day(snapshot.present), time(23, 59, 59), UTC).timestamp()
        decisions = {}
        for level, tally in self.tallies.items():
            decisions[level] = decide(tally.open, tally.signals, result, self._map, counts, tally.rules, now)
            tally.take(decisions[level])

        alerts = []
        write_up = partial(compose, analysis=NAME, stream="disease", map=self._map, period=period, now=now)
        for decision in decisions[self._analysis.alert_recurrence]:
            signal = decision.signal
            if decision.significant and (decision.event or self._outliner is self._detector):
                stronger = [area for each in result.clusters[: signal.cluster.rank - 1] for area in each.areas]
                own = None if stronger else result.intensity
                self._shapes[signal.id] = shape(
                    decision, own or self._outliner.intensity(snapshot, stronger, beat), self._map
                )
            if decision.event:
                alerts.append(write_up(decision, self._shapes[signal.id], warnings=result.warnings_for(signal.cluster)))
        latest, tally = int(counts.cases[:, -1].sum()), self.tallies[self._analysis.alert_recurrence]
        return Look(snapshot.present, latest, result, tuple(alerts), len(tally.open))
