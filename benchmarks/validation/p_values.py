"""How often `p_value` falls under 0.05, 0.01 and 0.001 on data with no outbreak, for every model."""

import sys
from collections.abc import Callable, Iterator
from datetime import timedelta

import numpy as np

from benchmarks.validation.study import START, size, table, too_many
from episcan.engine import Counts, Period, Settings
from episcan.engine.evaluate.evaluation import Watch
from episcan.engine.evaluate.simulation import Background, synthetic_map
from episcan.engine.settings import DetectorSettings

LEVELS = (0.05, 0.01, 0.001)
TOWN = synthetic_map(20)

World = Callable[[np.random.Generator], Counts]


def simulated(background: Background, days: int) -> World:
    def draw(random: np.random.Generator) -> Counts:
        start = START + timedelta(int(random.integers(365)))
        means = background.means(TOWN, start, days, Period.DAY)
        return Counts(background.draw(means, random), start, controls=random.poisson(4 * means))

    return draw


def unruly(random: np.random.Generator) -> Counts:
    """Each area has its own level, week and season; the map drifts and swings; and cases come in clumps."""
    days, areas = 365, len(TOWN)
    start, day = START + timedelta(int(random.integers(365))), np.arange(days)
    means = Background(60, 0.3, 0.4).means(TOWN, start, days, Period.DAY) * random.lognormal(0, 0.7, areas)
    means *= random.lognormal(0, 0.25, (7, areas))[day % 7]
    means *= np.exp(0.2 * np.sin(2 * np.pi * (day[:, None] / 365 + random.random(areas))))
    means *= np.exp(random.normal(0, 0.2) * day / 365 + random.normal(0, 0.1, days))[:, None]
    return Counts(random.poisson(means / 1.2) + 2 * random.poisson(means / 12), start)


def p_value(model: str, counts: Counts, seed: int) -> float:
    """The strongest cluster's, where it is 0.05 or less; otherwise 1."""
    settings = Settings(model=model, max_window=7, seed=seed, threads=1)
    cluster = Watch(TOWN, settings, DetectorSettings(), 1 / LEVELS[0], counts.periods).alarm(counts)
    return (cluster and cluster.p_value) or 1.0


def main() -> int:
    sets = size(__doc__, 2000, "data sets for each row")
    noisy = simulated(Background(200, 0.3, 0.5, 0.1), 730)
    scenarios = [
        (model, name, simulated(Background(cases), 90), True)
        for model in ("poisson", "permutation", "bernoulli", "expectation")
        for name, cases in (("sparse", 1), ("dense", 200))
    ]
    scenarios += [
        ("expectation", "seasonal, dense, 2 years", noisy, True),
        ("expectation", "seasonal, sparse, 90 days", simulated(Background(10, 0.3, 0.5, 0.5), 90), True),
        ("expectation", "unruly, 1 year", unruly, True),
        ("poisson", "seasonal, dense, 2 years", noisy, False),
        ("permutation", "seasonal, dense, 2 years", noisy, False),
    ]
    failed = False

    def rows() -> Iterator[list[object]]:
        nonlocal failed
        for number, (model, name, world, fits) in enumerate(scenarios):
            count, random = sets if fits else sets // 10, np.random.default_rng(number)
            values = np.array([p_value(model, world(random), seed) for seed in range(count)])
            under = [int((values <= level).sum()) for level in LEVELS]
            failed |= fits and any(too_many(n, count, level) for n, level in zip(under, LEVELS, strict=True))
            yield [f"`{model}`", name, f"{count:,}", *(f"{n / count:.4f}" for n in under)]

    table(["Model", "Counts", "Data sets", *(f"≤ {level}" for level in LEVELS)], rows())
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
