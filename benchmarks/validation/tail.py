"""The far tail: how often a null data set gets a p-value of 0.001 or 0.0001, against how often it should.

A model's replicates are exchangeable with real data that have no outbreak. So a large pool of them gives the true
tail, and samples of 999 from it give the p-values that a scan would report.
"""

import sys
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.validation.study import START, size, table
from episcan.engine import Settings, models
from episcan.engine.arrays import Floats
from episcan.engine.evaluate.simulation import Background, simulate, synthetic_map
from episcan.engine.kernels.records import LANES
from episcan.engine.search.inference import NullDistribution
from episcan.engine.study.prepare import prepare
from episcan.engine.zones.circular import Circles

LEVELS = (0.001, 0.0001)
SAMPLES = 300
TOLERATED = 1.25  # at 0.001; the pool's own error there is a tenth
SCENARIOS = [
    *((model, Background(cases), 90, 7) for model in ("poisson", "permutation", "bernoulli") for cases in (1, 200)),
    ("poisson", Background(0.2), 60, 3),
    ("permutation", Background(200), 60, 1),
    ("expectation", Background(1), 90, 7),
    ("expectation", Background(200), 90, 7),
    ("expectation", Background(200, 0.3, 0.5, 0.1), 60, 7),
]


def null_maxima(model: str, background: Background, days: int, window: int, replicates: int) -> Floats:
    """The pool, rising."""
    town, settings = synthetic_map(20), Settings(model=model, max_window=window)
    controls = simulate(town, START, days, replace(background, cases=4 * background.cases), seed=2).cases
    study = prepare(town, replace(simulate(town, START, days, background), controls=controls), settings)
    fitted = models.build(study)
    zones = Circles(study.map, settings).zones(fitted.weight)
    blocks = (range(first, first + LANES) for first in range(0, replicates, LANES))
    found = (zones.strongest(fitted.null(1, block), study.timeline.windows, block, None) for block in blocks)
    return np.sort([winner.score if winner else 0.0 for winners in found for winner in winners])


def eagerness(pool: Floats, field: str, level: float) -> float:
    """The share of the pool whose p-value is at most `level`, over `level`."""
    random, shares = np.random.default_rng(0), []
    for _ in range(SAMPLES):
        null = NullDistribution(random.choice(pool, 999))
        first = bisect_left(pool, True, key=lambda score, null=null: getattr(null.test(score), field) <= level)
        shares.append(1 - first / len(pool))
    return float(np.mean(shares)) / level


def main() -> int:
    replicates = size(__doc__, 100_000, "replicates in each pool")
    worst = 0.0

    def rows() -> Iterator[list[object]]:
        nonlocal worst
        for model, background, days, window in SCENARIOS:
            pool = null_maxima(model, background, days, window, replicates)
            ratios = [eagerness(pool, field, level) for level in LEVELS for field in ("p_gumbel", "p_value")]
            worst = max(worst, ratios[1])
            counts = f"{background.cases:g}" + ", seasonal" * bool(background.season)
            yield [f"`{model}`", counts, window, *(f"{ratio:.2f}" for ratio in ratios)]

    header = [f"`{field}` ≤ {level:g}" for level in LEVELS for field in ("p_gumbel", "p_value")]
    table(["Model", "Cases a day", "`max_window`", *header], rows())
    return int(worst > TOLERATED)


if __name__ == "__main__":
    sys.exit(main())
