"""Models: where expected counts and replicates come from.

A model is the module of its name in this package, whose `MODEL` is a subclass of `Model`. Importing it must not start
numba.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Literal

from episcan.engine.arrays import Floats, Ints
from episcan.engine.errors import InputError
from episcan.engine.plugins import Plugins
from episcan.engine.settings import Settings
from episcan.engine.study.batch import Batch, Windows
from episcan.engine.study.cells import Cells
from episcan.engine.study.prepare import Study


@dataclass(frozen=True)
class Measure:
    """A cylinder's figures in the real data. `relative_risk` is None when every case is inside."""

    observed: int
    expected: float
    relative_risk: float | None
    llr: float


class Model(ABC):
    """A model fitted to one study. It is pickled for remote workers, and shared between threads.

    Zone families pass its batches to the kernels unread, and results take their figures from `measure`. So a batch may
    hold what the statistic needs, which need not be plain counts.
    """

    needs: ClassVar[Literal["population", "controls"] | None] = None
    """What it takes beside cases."""
    conditions_on_total: ClassVar[bool] = True
    """For pages: whether `Batch.total` is finite, so that risk is relative to that outside the cylinder."""
    learns_baseline: ClassVar[bool] = False
    """Whether, with no expected counts given, it forecasts the windows' periods from those before them."""

    weight: Floats
    """`[area]`: what `max_population` is a share of."""
    cells: Cells
    """What the F function resamples."""
    observed: Batch
    """The real data."""
    null_inputs: tuple[Floats | Ints, ...]
    """Every array that `null` and `earlier` depend on. While these stay the same, so does the null distribution."""
    looks_back: int = 0
    """How many earlier analyses `earlier` can give. Recurrence intervals yield to what those would have found."""
    warnings: tuple[str, ...] = ()

    @abstractmethod
    def __init__(self, study: Study) -> None:
        """Set the attributes above, allowing for `counts.reported`, or raise `InputError` for unusable data."""

    @abstractmethod
    def fit(self, counts: Ints) -> Batch:
        """Treat each row of `counts[data set, cell]` as the real data, with its own totals and expected counts.

        The cells are those of `cells`, which holds no empty ones. `margins.tally` sums them by area or slot.
        """

    @abstractmethod
    def null(self, seed: int, replicates: range) -> Batch:
        """Data sets with no outbreak. Each depends on the seed and its own number alone."""

    def earlier(self, looks: Ints) -> Batch:
        """The real data of the analyses that ended so many periods before the last one that no window reaches."""
        raise NotImplementedError

    @property
    def expected(self) -> Floats:
        """`[slot, area]`: the real data's expected counts, unweighted."""
        tails: Floats = self.observed.expected[0]
        return tails[:-1] - tails[1:]

    @classmethod
    def build(cls, study: Study) -> "Model":
        """The form of this model that suits the study."""
        return cls(study)

    @classmethod
    def check(cls, settings: Settings) -> None:
        """Raise `InputError` for settings that do not suit it, such as a `search` or `adjust` that it would ignore."""

    @classmethod
    def follows_periods(cls, adjust: str) -> bool:
        """Whether a period's expected counts depend on its own cases, and not only on a population or a baseline."""
        return True

    def measure(self, areas: Ints, windows: Windows, window: int) -> Measure:
        """The figures of some areas over one of the windows."""
        from episcan.engine.kernels.likelihood import llr

        data = self.observed.arrays(windows)
        begin, end = data.begin[window], data.end[window]
        cases, expected, people = (
            math.fsum((tails[begin, areas] - tails[end, areas]).tolist()) if tails.size else 0.0
            for tails in (data.cases[0], data.expected[0], data.people)
        )
        total = float(data.totals[0, window])
        outside = (total - cases) / (total - expected) if total < math.inf else 1.0
        risk = cases / expected / outside if outside else None
        return Measure(int(cases), expected, risk, llr(cases, expected, total, people, data.everyone))


def load(name: str) -> type[Model]:
    """The model of that name."""
    model: type[Model] = Plugins(__name__)[name].MODEL
    return model


def check_holidays(settings: Settings) -> None:
    """A scan would ignore them unless its model learns a baseline."""
    if settings.holidays and not load(settings.model).learns_baseline:
        learners = " or ".join(f'"{name}"' for name in Plugins(__name__) if load(name).learns_baseline)
        raise InputError(f'holidays are for model {learners}; leave them out with model "{settings.model}"')


def build(study: Study) -> Model:
    """The model that the study's settings name, fitted to it."""
    check_holidays(study.settings)
    return load(study.settings.model).build(study)
