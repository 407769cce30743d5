"""Which periods a search looks at, and the windows over them."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from episcan.engine.arrays import Ints
from episcan.engine.data import Counts
from episcan.engine.errors import InputError, plural
from episcan.engine.settings import Settings
from episcan.engine.study.batch import EARLIER, Windows


@dataclass(frozen=True, eq=False)
class Timeline:
    """A slot is a period that some window reaches. A spatial search has one slot, for the whole history.

    Attributes:
        slot: `[period]`: each period's slot, or `EARLIER`.
        starts: The first day of each slot.
        ends: The last day of each slot.
        windows: Those scanned in the real data.
        null_windows: Those scanned in null replicates: more than `windows` when adjusting for earlier analyses.
        analyses: How many analyses the null replicates stand for.
    """

    slot: Ints
    starts: tuple[date, ...]
    ends: tuple[date, ...]
    windows: Windows
    null_windows: Windows
    analyses: int = 1

    @property
    def slots(self) -> int:
        """How many slots there are."""
        return len(self.starts)


def timeline(counts: Counts, settings: Settings) -> Timeline:
    """The windows of `settings.search` over these counts."""
    periods = counts.periods
    if settings.search == "spatial":
        whole = _windows(range(1, 2), 1, 1)
        return Timeline(np.zeros(periods, dtype=np.int64), (counts.start,), (counts.end,), whole, whole)

    shortest = settings.min_window
    longest = settings.max_window or max(periods // 2, shortest)
    if longest > periods:
        key = "max_window" if settings.max_window else "min_window"
        raise InputError(
            f"{key} is {longest}, but the history from {counts.start} has only {plural(periods, 'period')}"
        )

    analyses = 1
    if settings.since is not None:
        analyses = counts.first + periods - counts.period.number(settings.since)
        if analyses < 1:
            raise InputError(f"since is {settings.since}, after the history's end on {counts.end}")
        analyses = min(analyses, periods - shortest + 1)  # no analysis can end before the history allows one

    slots = periods if settings.search == "retrospective" else min(periods, longest + analyses - 1)
    first_end = 1 if settings.search == "retrospective" else slots
    numbers = range(counts.first + periods - slots, counts.first + periods)
    return Timeline(
        slot=np.maximum(np.arange(periods) - (periods - slots), EARLIER),
        starts=tuple(map(counts.period.first_day, numbers)),
        ends=tuple(map(counts.period.last_day, numbers)),
        windows=_windows(range(first_end, slots + 1), shortest, longest),
        null_windows=_windows(range(first_end - analyses + 1, slots + 1), shortest, longest),
        analyses=analyses,
    )


def _windows(ends: range, shortest: int, longest: int) -> Windows:
    end, length = np.meshgrid(np.array(ends), np.arange(shortest, longest + 1), indexing="ij")
    fits = length <= end
    return Windows((end - length)[fits], end[fits])
