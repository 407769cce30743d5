"""How long an analysis's alerts wait for bulk loads, and which snapshots a load has spoilt."""

import math

from episcan.config.surveillance import Stream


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
