"""How often a cluster along a corridor ranks its scenario first: `python -m benchmarks.irregular_scenarios`.

The map is a grid of 7 by 7 areas with 20 expected cases each. A river, a road and a ridge cross it.
"""

import sys
from datetime import date

import numpy as np

from episcan.engine import Counts, Map, Settings
from episcan.engine.scenarios.compare import Scenario, compare

SIDE, EXPECTED, RUNS, TARGET = 7, 20, 20, 0.9
SETTINGS = Settings(
    search="spatial", zones="genetic", max_areas=12, replicates=99, intensity_replicates=0, max_clusters=1, threads=1
)


def corridor(seed: int, step: int = 2) -> tuple[Map, Counts, list[Scenario]]:
    """The map; counts with 2.2 times the risk in every `step`th area along the river; and the scenarios."""
    cells = [(x, y) for x in range(SIDE) for y in range(SIDE)]
    pairs = [
        (a, b)
        for a, one in enumerate(cells)
        for b, other in enumerate(cells)
        if np.abs(np.subtract(one, other)).sum() == 1
    ]
    map = Map([f"{x}-{y}" for x, y in cells], cells, population=np.ones(len(cells)), adjacency=pairs)
    river = Scenario("river", reinforce=[f"{x}-1" for x in range(SIDE)])
    road = Scenario("road", reinforce=[f"{x}-5" for x in range(SIDE)])
    ridge = Scenario("ridge", barrier=[f"{x}-{y}" for x, y in cells if x < 3])
    risk = np.where(np.isin(map.areas, river.reinforce[::step]), 2.2, 1)
    return (
        map,
        Counts(np.random.default_rng(seed).poisson(EXPECTED * risk)[None], date(2024, 1, 1)),
        [road, river, ridge],
    )


def main() -> None:
    print("| Raised along the river | Runs | River first |\n|---|---|---|")
    shares = []
    for step, title in ((1, "Every area"), (2, "Every other area")):
        firsts = [compare(*corridor(seed, step), SETTINGS).scenarios[0].name for seed in range(RUNS)]
        shares.append(firsts.count("river") / RUNS)
        print(f"| {title} | {RUNS} | {shares[-1]:.3f} |")
    if min(shares) < TARGET:
        sys.exit(f"under the target of {TARGET}")


if __name__ == "__main__":
    main()
