"""Models: where expected counts and replicates come from.

A model is the module of its name in this package. It has `check(settings)`, which refuses settings that do not suit
it, and `build(study) -> Model`. Importing it must not start numba.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from episcan.engine.arrays import Floats, Ints
    from episcan.engine.study.batch import Batch
    from episcan.engine.study.cells import Cells


def follows_periods(model: str, adjust: str) -> bool:
    """Whether a period's expected counts depend on its own cases, and not only on a population or a baseline."""
    return not (model == "expectation" or (model == "poisson" and adjust != "time"))


class Model(Protocol):
    """A model fitted to one study. It is pickled for remote workers, and shared between threads."""

    weight: Floats
    """`[area]`: what `max_population` is a share of."""
    cells: Cells
    """What the F function resamples."""
    observed: Batch
    """The real data."""
    null_inputs: tuple[Floats | Ints, ...]
    """Every array that `null` depends on. While these stay the same, the last null distribution is kept."""
    warnings: tuple[str, ...]

    def fit(self, counts: Ints) -> Batch:
        """Treat each row of `counts[data set, cell]` as the real data, with its own totals and expected counts."""

    def null(self, seed: int, replicates: range) -> Batch:
        """Data sets with no outbreak."""
