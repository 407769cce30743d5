"""The data of one analysis: cases per stratum, period and area."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np

from episcan.engine.arrays import Floats, Ints
from episcan.engine.data.census import Census, Stratum
from episcan.engine.data.days import day_of
from episcan.engine.data.frames import is_labelled
from episcan.engine.data.labels import OFF_MAP, Finder
from episcan.engine.data.long import Roles, read_frame
from episcan.engine.data.maps import Map
from episcan.engine.data.periods import Period
from episcan.engine.data.sources import Sources, checked
from episcan.engine.data.wide import LAYERS, Labels, read_wide
from episcan.engine.errors import InputError

MAX_CASES = 1_000_000_000
"""The most cases in one analysis. Replicates are 32-bit, and a resampled total must still fit."""

_FROM_THE_FRAME: Any = None


@dataclass(frozen=True, eq=False)
class Counts:
    """Counts over consecutive periods. A `[period, area]` array is taken as one stratum.

    So is a wide DataFrame, either way round, and a list of them gives the strata. A frame's dates and areas count by
    their labels: its last axis keeps the frame's order until `on` gives it a map's.

    Attributes:
        cases: `[stratum, period, area]`, whole numbers. A negative cell is scanned as zero, with a warning.
        start: A day of the first period. A frame with dates needs none.
        strata: The label of each stratum. Their order does not change a result.
        controls: Shaped as `cases`, for the Bernoulli model.
        expected: Shaped as `cases`: the user's own baseline.
        census: The population, for the Poisson model. Without it, the map's population serves every stratum.
        reported: `[period, area]`: the share of each cell's final count that should have arrived by now.
            Expected counts are scaled by it.
        sources: Who reported the cases, where the reports say. None when no report names a source.
        warnings: Doubts about a frame, which are passed on to results.
        summed_over: The columns of a frame whose values were added together.
    """

    cases: Ints
    start: date = _FROM_THE_FRAME
    period: Period = Period.DAY
    strata: Sequence[Stratum] = ((),)
    controls: Ints | None = None
    expected: Floats | None = None
    census: Census | None = None
    reported: Floats | None = None
    sources: Sources | None = None
    warnings: tuple[str, ...] = field(default=(), kw_only=True)
    summed_over: tuple[str, ...] = field(default=(), kw_only=True)
    _labels: Labels | None = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "period", Period(self.period))
        if is_labelled(self.census):
            raise InputError("census must be a Census; make one with Census.from_frame(frame)")
        if any(map(is_labelled, self._layers.values())):
            self._read_frames()
        object.__setattr__(self, "start", self.period.first_day(self.period.number(day_of(self.start, "start"))))
        object.__setattr__(self, "strata", tuple(map(tuple, self.strata)))
        axes = 2 if self._labels else 3  # each frame has its own areas
        for name, values in self._layers.items():
            object.__setattr__(self, name, _cube(name, values))
            if (shape := getattr(self, name).shape)[:axes] != self.cases.shape[:axes]:
                raise InputError(f"{name} have shape {shape}, but cases have {self.cases.shape}")
        if not len(self.strata) == len(set(self.strata)) == len(self.cases):
            raise InputError(f"cases have {len(self.cases)} strata; give each a label of its own in `strata`")
        if self.reported is not None and self.reported.shape[: axes - 1] != self.cases.shape[1:axes]:
            raise InputError(f"reported has shape {self.reported.shape}; it needs {self.cases.shape[1:]}")
        if self.sources is not None:
            numbers = range(self.first, self.first + self.periods)
            areas = MAX_CASES if self._labels else self.cases.shape[2]  # the map's size is not yet known
            object.__setattr__(self, "sources", checked(self.sources, numbers, areas))

    @property
    def _layers(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in LAYERS if name == "cases" or getattr(self, name) is not None}

    def _read_frames(self) -> None:
        if self._labels:
            raise InputError("these counts came from a frame; give all of their frames to one call of Counts")
        warnings = list(self.warnings)
        given = None if self.period is Period.DAY else self.period  # the default, which a frame's dates may overrule
        cubes, start, period, labels = read_wide(self._layers, self.start, given, warnings.append)
        for name, value in dict(cubes, start=start, period=period, warnings=tuple(warnings), _labels=labels).items():
            object.__setattr__(self, name, value)

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        *,
        area: str | None = None,
        date: str | None = None,
        count: str | None = None,
        controls: str | None = None,
        expected: str | None = None,
        source: str | None = None,
        strata: str | Sequence[str] = (),
        period: Period | str | None = None,
        start: Any = None,
        end: Any = None,
        census: Census | None = None,
        skip_unknown: bool = False,
    ) -> "Counts":
        """From a pandas or polars table: long, wide, or with one row a case. Rows for one cell add up.

        `area` to `strata` name columns. Each but `strata` defaults to the column of its own name, and `""` ignores it.

        Args:
            period: That of the dates when left out.
            start: With `end`, cuts or lengthens the history.
            skip_unknown: Leave out areas that are not on the map, with a warning.
        """
        roles = Roles(area, date, count, controls, expected, source, [strata] if isinstance(strata, str) else strata)
        read = read_frame(frame, roles, Period(period) if period else None, start, end)
        return cls(**read | {"_labels": replace(read["_labels"], skip_unknown=skip_unknown)}, census=census)

    @property
    def library(self) -> str | None:
        """`pandas` or `polars`, for counts that came in a frame and have not yet met a map."""
        return self._labels.library if self._labels else None

    def on(self, map: Map) -> "Counts":
        """With the labels of frames matched to a map, so that every area axis follows its order."""
        warnings, changes = list(self.warnings), dict[str, Any]()
        if self.census is not None and (census := self.census.on(map, warnings.append)) is not self.census:
            changes["census"] = census
        if self._labels:
            cubes, positions = self._labels.arrange(self._layers, Finder(map.areas, map.names), warnings.append)
            changes |= cubes
            if self._labels.long and self.sources:
                sources = replace(self.sources, area=positions[self.sources.area])
                changes["sources"] = sources.take(sources.area != OFF_MAP)
        return replace(self, **changes, warnings=tuple(dict.fromkeys(warnings)), _labels=None) if changes else self

    @property
    def first(self) -> int:
        """The number of the first period."""
        return self.period.number(self.start)

    @property
    def periods(self) -> int:
        """How many periods there are."""
        return int(self.cases.shape[1])

    @property
    def end(self) -> date:
        """The last day covered."""
        return self.period.last_day(self.first + self.periods - 1)

    def between(self, begin: int, end: int) -> "Counts":
        """The periods at positions `begin` up to but not including `end`."""
        return replace(
            self,
            cases=self.cases[:, begin:end],
            start=self.period.first_day(self.first + begin),
            controls=None if self.controls is None else self.controls[:, begin:end],
            expected=None if self.expected is None else self.expected[:, begin:end],
            reported=None if self.reported is None else self.reported[begin:end],
            sources=self.sources and self.sources.between(self.first + begin, self.first + end - 1),
        )


def _cube(name: str, given: Any) -> Any:
    values = np.asarray(given)
    if values.ndim == 2:
        values = values[None]
    if values.ndim != 3 or not values.size:
        raise InputError(f"{name} must be [period, area] or [stratum, period, area], not shape {values.shape}")
    if values.dtype.kind not in "iuf" or (values.dtype.kind == "f" and not np.isfinite(values).all()):
        raise InputError(f"{name} must be numbers, with none missing")
    if name == "expected":
        return values.astype(np.float64, copy=False)
    if values.dtype.kind == "f" and ((values != np.rint(values)) | (np.abs(values) > 2**53)).any():
        raise InputError(f"{name} must be whole numbers for a scan; round them first")
    return values.astype(np.int64, copy=False)
