"""Bulk loads: telling one from ordinary reports, how long alerts wait for it, and which snapshots it has spoilt."""

import math
from collections import deque

from episcan.config.surveillance import Stream
from episcan.connectors.store.counts import Change

_BULK_SHARE = 0.05  # of the cube's cases, over three periods or more, is a load however small the stream
_BULK_PERIODS = 3
_TAPER = 0.1  # a load has ended once the pace is under this share of what starts one


class Pace:
    """Tells a bulk load from ordinary reports, by what changed in the last `bulk_pause` seconds."""

    def __init__(self, settings: Stream) -> None:
        self._settings = settings
        self._recent: deque[tuple[float, Change, float]] = deque()
        self._loading = False
        self.changed_at = -math.inf

    def note(self, now: float, change: Change, total_cases: float) -> None:
        """Record a change to a cube that now holds `total_cases`."""
        self.changed_at = now
        self._recent.append((now, change, change.cases / max(total_cases, 1)))
        self.loading(now)

    def loading(self, now: float) -> bool:
        """Whether the cube may be half filled."""
        while self._recent and self._recent[0][0] <= now - self._settings.bulk_pause:
            self._recent.popleft()
        pace = sum(change.cells for _, change, _ in self._recent) / self._settings.bulk_reports
        share = sum(share for _, _, share in self._recent) / _BULK_SHARE
        periods = set().union(*(change.periods for _, change, _ in self._recent))
        # The very first reports are all of the cube's cases, whatever their periods.
        if len(periods) >= _BULK_PERIODS or self._loading or share >= 1 / _BULK_SHARE:
            pace = max(pace, share)
        self._loading = pace >= (_TAPER if self._loading else 1)
        return self._loading


class Hold:
    """The scheduler's thread tells it of loads, and the settling one of snapshots. Times are monotonic seconds."""

    def __init__(self, settings: Stream) -> None:
        self._settings = settings
        self._since: float | None = None
        self._snapshot_at = -math.inf
        self._loading = self._spoilt = self._prolonged = False

    def note(self, now: float, loading: bool) -> None:
        """Record whether the cube may be half filled now."""
        self._loading = loading
        if loading:
            self._since = self._since or now
            # A load shows only once enough of it has come, which is up to `bulk_pause` after its first reports.
            self._spoilt |= now - self._snapshot_at <= self._settings.bulk_pause
        elif not self._prolonged:
            self._since = None

    def overdue(self, now: float) -> bool:
        """Whether alerts have waited as long as they may."""
        return self._since is not None and now - self._since >= self._settings.max_hold

    def take_overdue(self, now: float) -> bool:
        """As `overdue`, for a settle that starts now. If it is, the next wait begins."""
        if overdue := self.overdue(now):
            self._since = now if self._loading else None
        return overdue

    def snapshot(self, now: float) -> None:
        """A settle is about to copy the cube."""
        self._snapshot_at, self._spoilt = now, self._loading

    def doubts_snapshot(self, *, outdated: bool) -> bool:
        """Whether the last snapshot may hold only part of a load. It is `outdated` if the cube has changed since."""
        return self._loading or (self._spoilt and outdated)

    def prolong(self) -> None:
        """A settle was thrown away. The wait runs on between loads, or a train of them could stop alerts for ever."""
        self._prolonged = True

    def release(self) -> None:
        """Nothing waits any more, so the next load has a wait of its own."""
        if self._prolonged:
            self._since, self._prolonged = None, False
