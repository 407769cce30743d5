"""Observed and expected cases over time, from the model of the analysis that gave a result."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from episcan.engine import plugins
from episcan.engine.arrays import Bools, Floats, Ints
from episcan.engine.data.counts import Counts
from episcan.engine.data.maps import Map
from episcan.engine.sequential.span import span
from episcan.engine.settings import Settings
from episcan.engine.study.prepare import Study, prepare


@dataclass(frozen=True, eq=False)
class Series:
    """`[period, area]` in the map's own order, summed over strata. A negative cell counts as zero, as in a scan.

    Attributes:
        periods: The first day of each.
        expected: NaN in the periods from which a baseline was learnt, since it forecasts only those after them.
    """

    periods: tuple[date, ...]
    observed: Ints
    expected: Floats

    def over_time(self, areas: Bools) -> tuple[Ints, Floats]:
        """`[period]`: observed and expected cases in the marked areas."""
        return self.observed[:, areas].sum(axis=1), self.expected[:, areas].sum(axis=1)

    def by_area(self, start: date, end: date) -> tuple[Ints, Floats]:
        """`[area]`: observed and expected cases in the periods that begin from `start` to `end`."""
        rows = [start <= day <= end for day in self.periods]
        return self.observed[rows].sum(axis=0), self.expected[rows].sum(axis=0)


def series(
    map: Map, counts: Counts, settings: Mapping[str, Any], *, begin: int = 0, history: int | None = None
) -> Series:
    """The periods from position `begin` on. A cluster's cells add up to its own observed and expected cases.

    Args:
        settings: Those of a result.
        history: For a sequential detector: the periods that the counts hold once the history has filled.
    """
    plain = Settings(model=settings["model"], adjust=settings["adjust"], max_window=1)
    study = prepare(map, counts, plain)
    if settings.get("detector", "scan") != "scan":
        expected = _followed(study, settings["max_window"], history or counts.periods)
    elif plain.model == "expectation" and counts.expected is None:
        since = settings["since"] and date.fromisoformat(settings["since"])
        windows = {key: settings[key] for key in ("search", "min_window", "max_window")}
        expected = _fitted(prepare(map, counts, replace(plain, since=since, **windows)))
    else:  # these models' expected counts do not depend on the window, so one long window gives every period's
        expected = _fitted(prepare(map, counts, replace(plain, max_window=counts.periods - begin)))

    padded = np.full(counts.cases.shape[1:], np.nan)
    padded[counts.periods - len(expected) :] = expected
    back = np.argsort(map.order)
    return Series(
        tuple(counts.period.first_day(counts.first + i) for i in range(begin, counts.periods)),
        study.counts.cases[:, begin:].sum(axis=0)[:, back],
        padded[begin:, back],
    )


def _fitted(study: Study) -> Floats:
    tails: Floats = plugins.load("models", study.settings.model).build(study).observed.expected[0]
    return tails[:-1] - tails[1:]


def _followed(study: Study, max_window: int | None, history: int) -> Floats:
    counts = study.counts
    followed = span(counts, max_window, history)
    if counts.expected is None:
        expected = followed.baseline(study.map, counts).expected[: counts.periods - followed.anchor]
    else:
        expected = counts.expected[:, followed.anchor :].sum(axis=0)
    return expected if counts.reported is None else expected * counts.reported[followed.anchor :]
