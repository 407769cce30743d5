"""A stream's cube in memory, kept level with the store, and the pace at which it changes."""

import threading
import time
from collections import deque
from dataclasses import dataclass

import sqlalchemy as sa

from episcan.config.surveillance import Analysis, Stream
from episcan.connectors.store.counts import Change, StreamState, refresh_cube, reported_span
from episcan.daemon.runtime.setup import StreamSetup
from episcan.engine.data.counts import Counts
from episcan.engine.data.cube import Cube

_BULK_SHARE = 0.05  # of the cube's cases, over three periods or more, is a load however small the stream
_BULK_PERIODS = 3
_TAPER = 0.1  # a load has ended once the pace is under this share of what starts one


@dataclass(frozen=True)
class Moment:
    """Names the state of a cube: the stream's version, and its first known and current periods."""

    version: int = -1
    origin: int | None = None
    present: int | None = None


class Pace:
    """Tells a bulk load from ordinary reports, by what changed in the last `bulk_pause` seconds."""

    def __init__(self, settings: Stream) -> None:
        self._settings = settings
        self._recent: deque[tuple[float, Change, float]] = deque()
        self._loading = False
        self.changed_at = -float("inf")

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


class LiveStream:
    """One thread calls `refresh`, and any may call `counts`."""

    def __init__(self, setup: StreamSetup) -> None:
        self.setup = setup
        self.pace = Pace(setup.settings)
        self.moment = Moment()
        self.received = 0.0
        self._cube: Cube | None = None
        self._lock = threading.Lock()
        self._clock_moved = self._reload = False

    def roll_over(self) -> None:
        """Read the clock at the next refresh, even if no report has come."""
        self._clock_moved = True

    def reload(self) -> None:
        """Read the whole cube at the next refresh."""
        self._reload = True

    def refresh(self, connection: sa.Connection, state: StreamState) -> None:
        """Take in the cells that changed, and slide to the present. `connection` is the snapshot that gave `state`."""
        old, setup = self.moment, self.setup
        if state.version == old.version and not (self._clock_moved or self._reload):
            return
        reload, self._reload, self._clock_moved = self._reload, True, False  # stays set if this fails halfway
        reported = reported_span(connection, setup.name)
        present = setup.present(time.time(), reported)
        with self._lock:
            cube = self._cube
            if present is None:
                cube = change = None
            elif cube is None or reload or present < cube.last or state.version < old.version:
                cube = Cube(len(setup.map), setup.depth, setup.settings.period, present)
                change = refresh_cube(connection, setup.name, setup.map, cube)
            else:
                cube.slide(present)
                change = refresh_cube(connection, setup.name, setup.map, cube, since=old.version)
            self._cube, self.moment = cube, Moment(state.version, setup.origin(reported, state.pruned_before), present)
        self._reload, self.received = False, state.received or 0.0
        # On a start, the whole cube counts as changed only if reports were arriving just before.
        arriving = old.version >= 0 or time.time() - self.received < setup.settings.bulk_pause
        if cube and change and state.version != old.version and arriving:
            self.pace.note(time.monotonic(), change, cube.total_cases())

    def history(self, analysis: Analysis) -> range:
        """The periods that an analysis would scan now."""
        moment = self.moment
        return self.setup.history(analysis, moment.origin, moment.present)

    def counts(self, analysis: Analysis) -> tuple[Moment, Counts | None]:
        """A copy of an analysis's history, or None while it is too short."""
        with self._lock:
            history = self.history(analysis)
            if self._cube is None or len(history) < analysis.least_periods(self.setup.settings.period):
                return self.moment, None
            return self.moment, self._cube.counts(history[0], history[-1], self.setup.census)
