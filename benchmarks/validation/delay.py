"""False alarms when one corner of the map reports faster than the rest, with and without `adjust_delay`."""

import sys
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.validation.p_values import TOWN, p_value
from benchmarks.validation.study import START, size, table, too_many
from episcan.engine import Counts, Period, models
from episcan.engine.data.delay import Arrivals, learn_delay
from episcan.engine.evaluate.simulation import Background, nearest_areas

DAYS, LONGEST = 90, 20
FAST, SLOW = 0.8, 0.25  # the chance each day that an outstanding report arrives


def as_reported(random: np.random.Generator, model: str, progress: float) -> Counts:
    """The counts when `progress` of the last day's reports are in, with the shares learned from their arrivals."""
    chance = np.where(np.isin(TOWN.areas, nearest_areas(TOWN, "001", 5)), FAST, SLOW)
    delays = chance * (1 - chance) ** np.arange(LONGEST)[:, None, None]
    cases = random.poisson(Background(200).means(TOWN, START, DAYS, Period.DAY) * delays)
    delay, day, area = np.indices(cases.shape)
    cases[delay + day >= DAYS] = 0
    today = delay + day == DAYS - 1
    cases[today] = random.binomial(cases[today], progress)
    known = cases > 0
    learned = learn_delay(Arrivals(day[known], (day + delay)[known], area[known], cases[known]), len(TOWN), DAYS - 1)
    return Counts(
        cases.sum(axis=0), START, reported=learned.reported(0, DAYS, so_far=models.load(model).follows_periods("none"))
    )


def main() -> int:
    sets = size(__doc__, 400, "data sets for each adjusted figure")
    failed = False

    def rows() -> Iterator[list[object]]:
        nonlocal failed
        for model, progress in (("poisson", 1), ("expectation", 1), ("permutation", 1), ("permutation", 0.25)):
            data = [as_reported(np.random.default_rng(seed), model, progress) for seed in range(sets)]
            plain = [p_value(model, replace(each, reported=None), i) <= 0.05 for i, each in enumerate(data[::5])]
            adjusted = [p_value(model, each, i) <= 0.05 for i, each in enumerate(data)]
            failed |= too_many(sum(adjusted), sets, 0.05)
            yield [f"`{model}`", f"{progress:.0%}", f"{np.mean(plain):.3f}", f"{np.mean(adjusted):.3f}"]

    table(
        ["Model", "Of the day's reports", f"p ≤ 0.05, of {len(range(0, sets, 5))}", f"With `adjust_delay`, of {sets}"],
        rows(),
    )
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
