"""The thread that looks at every part, and what the probes, the metrics and the heartbeat learn from it."""

import time
from collections.abc import Callable, Iterator, Sequence

from prometheus_client.core import GaugeMetricFamily

from episcan.connectors.store.database import Database
from episcan.connectors.store.leases import LeaseLostError
from episcan.daemon.notices.stalls import tell
from episcan.daemon.runtime.metrics import Metrics
from episcan.daemon.runtime.parts import Part, Post, Progress
from episcan.daemon.runtime.setup import Setup
from episcan.daemon.runtime.workers import Worker
from episcan.daemon.watchdog.judge import SLOW, Judge, Reading

_LOOKS = 10  # in each `stall_after`
_LONGEST_REST = 5.0


class Watchdog:
    """`store` is the part that writes to the store at intervals. While it cannot, no other is to blame."""

    def __init__(
        self,
        database: Database,
        setup: Callable[[], Setup],
        metrics: Metrics,
        *,
        store: Post[Part],
        posts: Callable[[], Sequence[Post[Part]]],
        noticed: Callable[[], None],
    ) -> None:
        self._database, self._setup, self._metrics = database, setup, metrics
        self._store, self._posts, self._noticed = store, posts, noticed
        self._judge = Judge(lambda name: metrics.rebuilds.labels(name).inc())
        self._readings: list[Reading] = []
        self._untold: dict[str, Progress] = {}
        self._started = self._looked_at = time.monotonic()
        self.worker = Worker("the watchdog", self._step)

    def _step(self) -> float:
        setup, began = self._setup(), time.monotonic()
        stall_after = setup.config.watchdog.stall_after
        rest = min(stall_after / _LOOKS, _LONGEST_REST)
        frozen = began - self._looked_at > rest + stall_after / 2  # and so was every other thread
        [store] = _read(self._store, excused=frozen)
        since = store.progress.since
        no_store = store.progress.outage or (since is not None and began - since > stall_after / 2)
        readings = [store, *(each for post in self._posts() for each in _read(post, excused=frozen or no_store))]
        self._judge.look(readings, stall_after, time.monotonic())
        self._readings = readings
        for reading in readings:
            self._metrics.rebuilds.labels(reading.progress.name)
        self._untold |= {name: stall.progress for name, stall in self._judge.stalls.items() if stall.confirmed}
        try:
            if not no_store and (self._untold or began - self._started > stall_after):
                self._tell(setup)
        except LeaseLostError:
            pass  # the next look tells it
        finally:
            self._looked_at = time.monotonic()
        return rest

    def _tell(self, setup: Setup) -> None:
        """A stall of the store itself is told when it is over."""
        doubted = {each.progress.name for each in self._readings if each.untried} | self._judge.stalls.keys()
        for notice in tell(self._database, setup, list(self._untold.values()), doubted, time.time()):
            self._metrics.notices.labels(notice.stream, notice.kind, notice.event).inc()
            self._noticed()
        self._untold = {}

    def stalled(self, *, own: bool = False) -> list[str]:
        """A line for each confirmed stall, or each that a restart may mend. Anyone may read it: it has no cause."""
        stalls = self._judge.stalls.values()
        found = [f"{each.progress.name} has stalled" for each in stalls if (each.own if own else each.confirmed)]
        silent = time.monotonic() - self._looked_at
        if silent > SLOW * self._setup().config.watchdog.stall_after:
            found.append("the watchdog has stalled")
        return found

    def all_well(self) -> bool:
        """Whether the last look found nothing late, and nothing that has failed from the start."""
        unproved = any(each.untried and not each.progress.slow for each in self._readings)
        return bool(self._readings) and not (unproved or self._judge.stalls or self.stalled())

    def collect(self) -> Iterator[GaugeMetricFamily]:
        """As a Prometheus collector."""
        family = GaugeMetricFamily("episcan_stalled", "1 while a part of this instance has stalled.", labels=["part"])
        stalls = self._judge.stalls
        for name in (each.progress.name for each in self._readings):
            family.add_metric([name], name in stalls and stalls[name].confirmed)
        yield family


def _read(post: Post[Part], *, excused: bool) -> list[Reading]:
    return [Reading(progress, post.built_at, post.rebuild, excused) for progress in post.part.progress()]
