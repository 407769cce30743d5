"""What a settled result means for an analysis's signals."""

import dataclasses
import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
from msgspec.structs import replace

from episcan.daemon.signals.looks import Looks
from episcan.daemon.signals.signal import Decision, Signal, Told
from episcan.engine.arrays import Ints
from episcan.engine.data import Counts, Map
from episcan.engine.errors import inflected
from episcan.engine.feeds.lapse import has_lapsed
from episcan.engine.result import Cluster, Result

_NEARLY = 0.25  # a provisional cluster at this share of the threshold could pass it against a fresh null
_USUAL = 2.0  # standard deviations above the expected, up to which a cluster's latest cases are no news


@dataclass(frozen=True)
class Rules:
    """One analysis's terms for alerting.

    Attributes:
        resolve_after: Periods under the threshold that end a signal.
        update_interval: The least seconds between a signal's alerts within one period.
        escalations: Recurrence intervals that bring in further recipients. Reaching one is told at once.
        lag: The latest periods that the history leaves out.
    """

    analysis: str
    alert_recurrence: float = 100
    resolve_after: int = 3
    update_interval: float = 3600
    escalations: tuple[float, ...] = ()
    lag: int = 0


def recurrence(cluster: Cluster) -> float:
    """The recurrence interval, or 0 for a cluster that was not tested."""
    return cluster.recurrence_interval or 0.0


def could_change(signals: Sequence[Signal], provisional: Result, rules: Rules) -> bool:
    """Whether settling could open or change a signal, and so should not wait."""
    return bool(signals) or any(
        cluster.recurrence_interval is None or cluster.recurrence_interval >= _NEARLY * rules.alert_recurrence
        for cluster in provisional.clusters
    )


def decide(
    signals: Sequence[Signal],
    opened: int,
    result: Result,
    map: Map,
    counts: Counts,
    rules: Rules,
    now: float,
    looks: Looks | None = None,
) -> list[Decision]:
    """One decision for each open signal, and for each that opens.

    Only a cluster that shares an area with a signal's opening cluster continues it, so a signal cannot wander.

    Args:
        opened: How many signals the analysis has ever had.
        looks: With this result counted. Many a period raise the threshold for opening a signal, not for continuing one.
    """
    judge = _Judge(result, map, counts, rules, now)
    # A signal whose opening cluster was lost stays where it is now.
    known = [replace(signal, origin=signal.origin or signal.cluster.areas) for signal in signals]
    known.sort(key=lambda signal: signal.number)
    claimed: dict[str, list[Cluster]] = {}
    covered: dict[str, list[Cluster]] = {}
    lingering: set[str] = set()
    new: list[Decision] = []
    for cluster in result.clusters:
        if recurrence(cluster) < rules.alert_recurrence:
            continue
        reached = [signal for signal in known if judge.reaches(signal, cluster)]
        overlapped = [signal for signal in reached if not set(signal.origin).isdisjoint(cluster.areas)]
        for signal in overlapped:
            covered.setdefault(signal.id, []).append(cluster)
        # Of the signals that have held its areas, it came from the one that held most.
        parent = max(reached, key=lambda signal: sum(area in signal.footprint for area in cluster.areas), default=None)
        if overlapped:
            heir = next((signal for signal in overlapped if signal.id not in claimed), overlapped[0])
            claimed.setdefault(heir.id, []).append(cluster)
        elif parent and judge.is_remnant(parent, cluster):
            lingering.add(parent.id)
        elif recurrence(cluster) >= rules.alert_recurrence * (looks.worth(cluster, counts.period) if looks else 1):
            new.append(judge.open(cluster, opened + len(new) + 1, parent))

    decisions = []
    for signal in known:
        if signal.id in claimed:
            decisions.append(judge.continued(signal, claimed[signal.id]))
        elif signal.id in covered:
            decisions.append(judge.within_older(signal, covered[signal.id]))
        elif signal.id in lingering:
            decisions.append(Decision(replace(signal, seen=result.end), None, "cases that it told of still stand out"))
        else:
            decisions.append(judge.faded(signal))
    # A feed that has left for good casts no doubt on later clusters. One that has come back does.
    faults = [each for each in result.faults if not (each.ongoing and has_lapsed(each, counts.period))]
    return [
        dataclasses.replace(each, faults=tuple(fault for fault in faults if fault.touches(each.signal.cluster)))
        for each in decisions + new
    ]


@dataclass(frozen=True)
class _Judge:
    result: Result
    map: Map
    counts: Counts
    rules: Rules
    now: float

    def _periods(self, earlier: date, later: date) -> int:
        return self.counts.period.number(later) - self.counts.period.number(earlier)

    def _cases(self, start: date, end: date) -> Ints:
        """`[area]`, over those of the days that the history holds."""
        begin, stop = (max(self._periods(self.counts.start, day) + after, 0) for day, after in ((start, 0), (end, 1)))
        cases: Ints = np.maximum(self.counts.cases[:, begin:stop], 0).sum(axis=(0, 1))
        return cases

    def _sum(self, cases: Ints, areas: Sequence[str]) -> int:
        return int(cases[[self.map.position[area] for area in areas if area in self.map.position]].sum())

    def reaches(self, signal: Signal, cluster: Cluster) -> bool:
        """Whether it lately held one of its areas. A lull shorter than `resolve_after` does not part an outbreak."""
        held = [signal.footprint[area] for area in cluster.areas if area in signal.footprint]
        began = min(signal.peak.start, signal.cluster.start)
        return (
            bool(held)
            and self._periods(max(held), cluster.start) <= self.rules.resolve_after
            and self._periods(cluster.end, began) <= self.rules.resolve_after
        )

    def is_remnant(self, signal: Signal, cluster: Cluster) -> bool:
        """Whether it is only a part of what the signal has told of already, cut off as the best border moved."""
        if any(area not in signal.footprint for area in cluster.areas):
            return False
        told, areas = signal.told, cluster.areas
        each_period = cluster.expected / (self._periods(cluster.start, cluster.end) + 1)

        def is_usual(cases: int, since: date) -> bool:
            expected = each_period * max(self._periods(since, self.result.end), 0)
            return cases <= expected + _USUAL * math.sqrt(expected)

        # The first sum sees late reports. The second sees a slow rise, which each new alert would hide from the first.
        untold = self._sum(self._cases(told.since, self.result.end), areas) - sum(told.cases.get(a, 0) for a in areas)
        left = min(signal.footprint[area] for area in areas)
        later = self._sum(self._cases(left + timedelta(days=1), self.result.end), areas)
        return is_usual(untold, told.end) and is_usual(later, left)

    def _told(self, clusters: Sequence[Cluster], earlier: Told | None) -> Told:
        since = min(cluster.start for cluster in clusters)
        cases = self._cases(since, self.result.end)
        return Told(
            at=self.now,
            end=self.result.end,
            recurrence=max(recurrence(clusters[0]), earlier.recurrence if earlier else 0),
            areas=frozenset(area for cluster in clusters for area in cluster.areas),
            since=since,
            cases={self.map.areas[area]: int(cases[area]) for area in np.flatnonzero(cases).tolist()},
        )

    def _critical(self, cluster: Cluster) -> float:
        """The Gumbel quantile of the threshold, or half the LLR for a detector with no null replicates."""
        null = self.result.null
        if null.mean is None or not null.sd:
            return cluster.llr / 2
        scale = null.sd * math.sqrt(6) / math.pi
        return min(null.mean + scale * (math.log(self.rules.alert_recurrence) - np.euler_gamma), cluster.llr)

    def open(self, cluster: Cluster, number: int, parent: Signal | None) -> Decision:
        # The id follows from the outbreak, so a store restored from a backup gives the same one again.
        identity = f"{number}/{cluster.start}/{sorted(cluster.areas)}".encode()
        signal = Signal(
            id=f"{self.rules.analysis}-{self.result.end:%Y%m%d}-{hashlib.blake2b(identity, digest_size=4).hexdigest()}",
            number=number,
            cluster=cluster,
            seen=self.result.end,
            peak=cluster,
            critical=self._critical(cluster),
            footprint=dict.fromkeys(cluster.areas, cluster.end),
            told=self._told([cluster], None),
            origin=cluster.areas,
            parent=parent.id if parent else None,
        )
        return Decision(signal, "opened", "a cluster passed the threshold", significant=True)

    def _has_grown(self, signal: Signal, clusters: Sequence[Cluster]) -> bool:
        """Only new data count. A window or zone that shifts because a period has passed is no growth."""
        told, areas = signal.told, [area for cluster in clusters for area in cluster.areas]
        if self._sum(self._cases(told.since, self.result.end), areas) > sum(told.cases.get(area, 0) for area in areas):
            return True
        later = self.counts.period.first_day(self.counts.period.number(told.end) + 1)
        if self._sum(self._cases(later, self.result.end), areas):  # the first sum can miss these as the history slides
            return True
        same_period, before = self.result.end == signal.seen, signal.cluster
        gained_areas = not told.areas.union(before.areas).issuperset(clusters[0].areas)
        return same_period and (gained_areas or clusters[0].observed > before.observed)

    def continued(self, signal: Signal, clusters: Sequence[Cluster]) -> Decision:
        cluster, told = clusters[0], signal.told
        footprint = dict(signal.footprint)
        for each in clusters:
            footprint |= {area: max(each.end, footprint.get(area, each.end)) for area in each.areas}
        grown = signal.grown or self._has_grown(signal, clusters)
        signal = replace(signal, cluster=cluster, seen=self.result.end, footprint=footprint, grown=grown)
        if recurrence(cluster) >= recurrence(signal.peak):
            signal = replace(signal, peak=cluster, critical=self._critical(cluster))

        others, free_at = tuple(clusters[1:]), told.at + self.rules.update_interval
        if any(told.recurrence < level <= recurrence(cluster) for level in self.rules.escalations):
            reason = "it reached a further recipient's threshold"
        elif not grown:
            return Decision(signal, None, "it gained no cases or areas", others, True)
        elif self.result.end == told.end and self.now < free_at:
            return Decision(signal, None, "its last alert was too recent", others, True, free_at)
        else:
            reason = "it gained cases or areas"
        signal = replace(signal, told=self._told(clusters, told), grown=False, alerts=signal.alerts + 1)
        return Decision(signal, "updated", reason, others, True)

    def within_older(self, signal: Signal, clusters: Sequence[Cluster]) -> Decision:
        """Two outbreaks have grown together. The older signal speaks for both, and this one is not over."""
        held = {area: each.end for each in clusters for area in each.areas if area in signal.origin}
        footprint = {area: max(day, held.get(area, day)) for area, day in signal.footprint.items()}
        signal = replace(signal, seen=self.result.end, footprint=footprint)
        return Decision(signal, None, "it lies within an older signal")

    def _corrected_away(self, signal: Signal) -> bool:
        """Whether cases were withdrawn from its peak, and what is left of them would not have raised it."""
        peak = signal.peak
        if peak.start < self.counts.start:
            return False  # the peak is leaving the history, which is no correction
        held_back = 0 < self._periods(self.result.end, peak.end) <= self.rules.lag
        if held_back or any(area not in self.map.position for area in peak.areas):
            return False  # nor is a longer lag or a new map, which only hides its cases
        left = self._sum(self._cases(peak.start, peak.end), peak.areas)
        if left >= peak.observed:
            return False
        never_later = self.result.end <= min(signal.seen, peak.end) and signal.alerts == 1

        def evidence(cases: int) -> float:
            return cases * math.log(cases / peak.expected) - (cases - peak.expected) if cases > peak.expected else 0.0

        return never_later or peak.llr * evidence(left) < signal.critical * evidence(peak.observed)

    def faded(self, signal: Signal) -> Decision:
        if self._corrected_away(signal):
            ended = replace(signal, status="retracted", alerts=signal.alerts + 1)
            return Decision(ended, "retracted", "corrections removed the cases behind it")
        if (quiet := self._periods(signal.seen, self.result.end)) >= self.rules.resolve_after:
            reason = f"it has been under the threshold for {quiet} {inflected(self.counts.period.noun, quiet)}"
            return Decision(replace(signal, status="resolved", alerts=signal.alerts + 1), "resolved", reason)
        return Decision(signal, None, "it is under the threshold, but not yet for long")
