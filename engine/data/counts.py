"""The data of one analysis: cases per stratum, period and area."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from episcan.engine.arrays import Floats, Ints
from episcan.engine.data.census import Census, Stratum
from episcan.engine.data.periods import Period
from episcan.engine.data.sources import Sources, checked
from episcan.engine.errors import InputError

MAX_CASES = 1_000_000_000
"""The most cases in one analysis. Replicates are 32-bit, and a resampled total must still fit."""


@dataclass(frozen=True, eq=False)
class Counts:
    """Counts over consecutive periods. A `[period, area]` array is taken as one stratum.

    Attributes:
        cases: `[stratum, period, area]`, whole numbers. A negative cell is scanned as zero, with a warning.
        start: A day of the first period.
        strata: The label of each stratum. Their order does not change a result.
        controls: Shaped as `cases`, for the Bernoulli model.
        expected: Shaped as `cases`: the user's own baseline.
        census: The population, for the Poisson model. Without it, the map's population serves every stratum.
        reported: `[period, area]`: the share of each cell's final count that should have arrived by now.
            Expected counts are scaled by it.
        sources: Who reported the cases, where the reports say. None when no report names a source.
    """

    cases: Ints
    start: date
    period: Period = Period.DAY
    strata: Sequence[Stratum] = ((),)
    controls: Ints | None = None
    expected: Floats | None = None
    census: Census | None = None
    reported: Floats | None = None
    sources: Sources | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "period", Period(self.period))
        object.__setattr__(self, "start", self.period.first_day(self.period.number(self.start)))
        object.__setattr__(self, "strata", tuple(map(tuple, self.strata)))
        for name in ("cases", "controls", "expected"):
            if (values := getattr(self, name)) is not None:
                object.__setattr__(self, name, _cube(name, values))
                if (shape := getattr(self, name).shape) != self.cases.shape:
                    raise InputError(f"{name} have shape {shape}, but cases have {self.cases.shape}")
        if not len(self.strata) == len(set(self.strata)) == len(self.cases):
            raise InputError(f"cases have {len(self.cases)} strata; give each a label of its own in `strata`")
        if self.reported is not None and self.reported.shape != self.cases.shape[1:]:
            raise InputError(f"reported has shape {self.reported.shape}; it needs {self.cases.shape[1:]}")
        if self.sources is not None:
            numbers = range(self.first, self.first + self.periods)
            object.__setattr__(self, "sources", checked(self.sources, numbers, self.cases.shape[2]))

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
