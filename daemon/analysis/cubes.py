"""A stream's cube in memory, kept level with the store."""

import threading
import time
from dataclasses import dataclass

import sqlalchemy as sa

from episcan.config.surveillance import Analysis
from episcan.connectors.store.counts import StreamState, refresh_cube, refresh_sources
from episcan.connectors.store.strays import known_span
from episcan.daemon.analysis.bulk import Pace
from episcan.daemon.runtime.setup import StreamSetup
from episcan.engine.data import Counts
from episcan.engine.data.cube import Cube


@dataclass(frozen=True)
class Moment:
    """Names the state of a cube: the stream's version, and its first known and current periods."""

    version: int = -1
    origin: int | None = None
    present: int | None = None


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
        reported = known_span(connection, setup.name, setup.settings, time.time())
        present = setup.present(time.time(), reported)
        with self._lock:
            cube = self._cube
            if present is None:
                cube = change = None
            elif cube is None or reload or present < cube.last or state.version < old.version:
                cube = Cube(len(setup.map), setup.held, setup.settings.period, present)
                change = refresh_cube(connection, setup.name, setup.map, cube)
                refresh_sources(connection, setup.name, setup.map, cube)
            else:
                cube.slide(present)
                change = refresh_cube(connection, setup.name, setup.map, cube, since=old.version)
                refresh_sources(connection, setup.name, setup.map, cube, since=old.version)
            self._cube, self.moment = cube, Moment(state.version, setup.origin(reported, state.pruned_before), present)
        self._reload, self.received = False, state.received or 0.0
        # On a start, the whole cube counts as changed only if reports were arriving just before.
        arriving = old.version >= 0 or time.time() - self.received < setup.settings.bulk_pause
        if cube and change and state.version != old.version and arriving:
            self.pace.note(time.monotonic(), change, cube.total_cases(setup.depth))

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

    def everything(self) -> tuple[Moment, Counts | None]:
        """A copy of every known period that is held, up to the present, or None if there is none."""
        with self._lock:
            cube, moment = self._cube, self.moment
            if cube is None or moment.origin is None or moment.origin > cube.last:
                return moment, None
            return moment, cube.counts(max(moment.origin, cube.first), cube.last)
