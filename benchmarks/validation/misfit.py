"""How often `poisson` and `permutation` warn that they do not fit, beside how often they then find a false cluster."""

import re
import sys
from collections.abc import Iterator

import numpy as np

from benchmarks.validation.study import START, size, table, too_many
from episcan.engine import Counts, Settings, scan
from episcan.engine.data import Period
from episcan.engine.evaluate.simulation import Background, synthetic_map

TOWN, DAYS, LEVEL = synthetic_map(20), 365, 0.01
MEMORY = 0.98  # of an area's drift, from day to day
FALSE_WARNINGS = 0.001
# Each world's counts, and the standard deviation of each area's drift. The first two fit both models.
WORLDS = {
    "2 cases a day": (Background(2), 0.0),
    "200 a day": (Background(200), 0.0),
    **{f"200, variance E + {b} E²": (Background(200, dispersion=b), 0.0) for b in (0.01, 0.02, 0.03, 0.05, 0.1)},
    **{f"200, areas drift by {sd:.0%}": (Background(200), sd) for sd in (0.04, 0.07, 0.1)},
    **{f"20, season of {swing:.0%}": (Background(20, season=swing), 0.0) for swing in (0.1, 0.2)},
}


def draw(background: Background, drift: float, seed: int) -> Counts:
    random = np.random.default_rng(seed)
    start = Period.DAY.first_day(Period.DAY.number(START) + int(random.integers(DAYS)))
    walk = random.normal(0, drift, (DAYS, len(TOWN)))
    for day in range(1, DAYS):
        walk[day] = MEMORY * walk[day - 1] + np.sqrt(1 - MEMORY**2) * walk[day]
    return Counts(background.draw(background.means(TOWN, start, DAYS, Period.DAY) * np.exp(walk), random), start)


def main() -> int:
    sets = size(__doc__, 400, "data sets for each row")
    failed = False

    def rows() -> Iterator[list[object]]:
        nonlocal failed
        for model in ("poisson", "permutation"):
            settings = Settings(model=model, max_window=7, replicates=199, intensity_replicates=0, threads=1)
            for number, (world, (background, drift)) in enumerate(WORLDS.items()):
                results = [scan(TOWN, draw(background, drift, seed), settings) for seed in range(sets)]
                alarms = sum(any((c.p_value or 1) <= LEVEL for c in each.clusters) for each in results)
                sizes = [float(x) for each in results for x in re.findall(r"vary (\S+)", " ".join(each.warnings))]
                failed |= number < 2 and too_many(len(sizes), sets, FALSE_WARNINGS)
                middle = f"{np.median(sizes):.1f}" if sizes else "-"
                yield [f"`{model}`", world, f"{len(sizes) / sets:.3f}", middle, f"{alarms / sets:.3f}"]

    table(["Model", "Counts", "Warned", "Median size", f"Cluster at {LEVEL}"], rows())
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
