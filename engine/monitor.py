"""A prospective scan of a stream, kept up to date one report at a time."""

from datetime import date

from episcan.engine.data import Census, Counts, Map, Period, Stratum
from episcan.engine.data.cube import Cube
from episcan.engine.data.days import day_of
from episcan.engine.data.frames import is_missing
from episcan.engine.data.labels import OFF_MAP, Finder, label_of
from episcan.engine.errors import InputError, suggestion
from episcan.engine.replicates import Progress
from episcan.engine.result import Result
from episcan.engine.search.scanner import Scanner
from episcan.engine.settings import Settings


class Monitor:
    """Holds the last `history` periods from `start` on. The latest period updated is the present.

    `settle()` equals `scan` of `counts` exactly, whatever the order of the updates. It is for one thread at a time.

    >>> town = Map(["north", "south"], [[0, 1], [0, 0]], population=[1000, 1000])
    >>> monitor = Monitor(town, Settings(max_window=2), start=date(2025, 1, 1), history=30)
    >>> for day in range(1, 11):
    ...     for area in town.areas:
    ...         _ = monitor.update(area, date(2025, 1, day))
    >>> _ = monitor.update("north", date(2025, 1, 10), 9)
    >>> cluster = monitor.settle().clusters[0]
    >>> cluster.areas, cluster.observed
    (('north',), 10)
    """

    def __init__(
        self,
        map: Map,
        settings: Settings,
        *,
        start: date,
        history: int,
        period: Period | str = Period.DAY,
        census: Census | None = None,
    ) -> None:
        if history < 1:
            raise InputError(f"history is {history}; it must be at least 1")
        self._map, self._census, self._period = map, census, Period(period)
        self._finder = Finder(map.areas)
        settings.check_period(self._period)
        self._first = self._period.number(day_of(start, "start"))
        self._cube = Cube(len(map), history, self._period, self._first)
        self._scanner = Scanner(map, settings)

    def update(
        self,
        area: str | int,
        day: date,
        count: int = 1,
        *,
        controls: int = 0,
        stratum: Stratum = (),
        source: str | None = None,
    ) -> bool:
        """Add cases to a cell; a negative count is a correction. A later day than any before slides the history.

        `source` names who reported them, and a count of 0 shows that it is reporting.
        False when the day is before the history, so that the report changes nothing.
        """
        # Text must be exact. A frame may hold its codes as numbers, which have lost their zeros.
        position = self._map.position.get(area, OFF_MAP) if isinstance(area, str) else self._finder.find(label_of(area))
        if position == OFF_MAP:
            raise InputError(f'area "{area}" is not on the map{suggestion(str(area), self._map.areas)}')
        if is_missing(count) or is_missing(controls) or count % 1 or controls % 1:
            raise InputError(f"count and controls must be whole numbers, not {count} and {controls}")
        if source is not None and not isinstance(source, str):
            raise InputError(f"source must be text, not {source!r}")
        number = self._period.number(day_of(day, "day"))
        if number < self._first:
            return False
        self._cube.slide(number)
        if source and number >= self._cube.first:
            self._cube.sources.add(number, position, source, int(count))
        if controls:
            self._cube.add(number, position, controls, stratum, "controls")
        return self._cube.add(number, position, count, stratum)

    def advance(self, day: date) -> None:
        """Move the present on to `day`, when periods have passed with no cases."""
        self._cube.slide(self._period.number(day_of(day, "day")))

    @property
    def counts(self) -> Counts:
        """A copy of the history."""
        return self._cube.counts(max(self._first, self._cube.first), self._cube.last, self._census)

    def rescore(self) -> Result:
        """A provisional result, at once: the real data against the last settled null distribution."""
        return self._scanner.rescore(self.counts)

    def settle(self, progress: Progress | None = None) -> Result:
        """The full result, with fresh p-values and the F and alarm functions."""
        return self._scanner.settle(self.counts, progress)
