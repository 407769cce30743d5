"""Judging each job by its progress: rebuild its part first, and only then call it stalled."""

import logging
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from episcan.daemon.runtime.parts import Progress
from episcan.daemon.runtime.workers import log_failure

SLOW = 10
"""How many times `stall_after` a slow job gets."""
_MOST_DOUBLINGS = 4

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Reading:
    """A job's progress, when its part was made, and how to make another. It is `excused` while it cannot work."""

    progress: Progress
    built_at: float
    rebuild: Callable[[], bool]
    excused: bool = False

    @property
    def untried(self) -> bool:
        """Whether its part has yet to show that it works."""
        since = self.progress.since
        return not self.progress.proven or (since is not None and since <= self.built_at)


@dataclass
class Stall:
    """A job that is late. It is `confirmed` once a rebuild, or as long again, has not helped.

    It is the service's `own` if a rebuild has failed and no outage explains it, so that a restart may help.
    """

    progress: Progress
    found_at: float
    confirmed: bool = False
    own: bool = False
    rebuilds: int = 0
    rebuilt_at: float = -math.inf


class Judge:
    """One thread calls `look`. `stalls` is replaced whole, so any may read it. Times are monotonic."""

    def __init__(self, rebuilt: Callable[[str], None]) -> None:
        self._rebuilt = rebuilt
        self.stalls: dict[str, Stall] = {}
        self._hindered_at: dict[str, float] = {}

    def look(self, readings: Iterable[Reading], stall_after: float, now: float) -> None:
        """Open, confirm and end stalls, and rebuild what is due. A job that is not among the readings has none."""
        stalls, hindered = {}, {}
        for reading in readings:
            progress, name = reading.progress, reading.progress.name
            if progress.trying_since is not None and now - progress.trying_since >= SLOW * stall_after:
                progress = replace(progress, outage=False, cause="")
                reading = replace(reading, progress=progress)
            hindered[name] = now if progress.outage or reading.excused else self._hindered_at.get(name, -math.inf)
            patience = stall_after * (SLOW if progress.slow else 1)
            stall = self.stalls.get(name) if reading.excused else self._follow(reading, patience, hindered[name], now)
            if stall:
                stalls[name] = stall
        for name in self.stalls.keys() - stalls.keys():
            log.info("%s is making progress again", name, extra={"part": name})
        self.stalls, self._hindered_at = stalls, hindered

    def _follow(self, reading: Reading, patience: float, hindered_at: float, now: float) -> Stall | None:
        progress, stall = reading.progress, self.stalls.get(reading.progress.name)
        if progress.since is None or now - progress.since < patience:
            moved = stall is None or progress.since is None or progress.since > stall.found_at
            return None if moved and not reading.untried else stall
        idle = now - max(progress.since, reading.built_at, hindered_at)  # for so long it could have worked
        if stall is None:
            if not progress.outage and idle < patience:
                return None
            stall = Stall(progress, now)
        stall.progress = progress
        # Each rebuild gets twice as long as the last, in case the work is only slower than was thought.
        due = idle >= patience and now - stall.rebuilt_at >= patience * 2 ** min(stall.rebuilds, _MOST_DOUBLINGS)
        in_vain = stall.rebuilds > 0 and idle >= patience
        stall.own = not progress.outage and (stall.own or (in_vain and (due or not progress.slow)))
        if not stall.confirmed and (in_vain or (progress.outage and now - stall.found_at >= patience)):
            stall.confirmed = True
            log.error("%s has stalled%s", progress.name, _because(progress), extra={"part": progress.name})
        if due:
            stall.rebuilds, stall.rebuilt_at = stall.rebuilds + 1, now
            self._rebuild(reading, idle)
        return stall

    def _rebuild(self, reading: Reading, idle: float) -> None:
        name = reading.progress.name
        try:
            if reading.rebuild():
                text = "%s made no progress for %.0f s, and was rebuilt%s"
                log.warning(text, name, idle, _because(reading.progress), extra={"part": name})
                self._rebuilt(name)
        except Exception as error:
            log_failure(f"rebuilding the part for {name}", error, part=name)


def _because(progress: Progress) -> str:
    return f": {progress.cause}" if progress.cause else ""
