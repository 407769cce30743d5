"""False signals a year from the service's decision code, when it looks once a day and when it looks as reports come."""

import sys
from collections.abc import Iterator

import numpy as np

from benchmarks.validation.study import START, size, table, too_many
from episcan.daemon.analysis.replay import Tally
from episcan.daemon.signals.decide import Rules, decide
from episcan.daemon.signals.looks import count_look
from episcan.engine import Counts, Period, Settings
from episcan.engine.evaluate.simulation import Background, synthetic_map
from episcan.engine.search.scanner import Scanner

HISTORY, LOOKS, RECURRENCE = 60, 12, 30
TOWN = synthetic_map(12)
SCENARIOS = [("permutation", 100, 1, 1.0), ("permutation", 100, 7, 1.0), ("poisson", 100, 7, 0.25)]


def false_signals(model: str, cases: float, window: int, days: int) -> list[int]:
    """With the day's last look alone, with every look, and with every look allowed for."""
    means = Background(cases).means(TOWN, START, HISTORY + days, Period.DAY)
    batches = np.random.default_rng(window).poisson(means / LOOKS, (LOOKS, *means.shape)).cumsum(axis=0)
    once, every, corrected = (Tally(Rules("study", RECURRENCE)) for _ in range(3))
    looks = None
    for day in range(days):
        settings = Settings(model=model, max_window=window, replicates=128, intensity_replicates=0, seed=day, threads=1)
        scanner, history = Scanner(TOWN, settings), batches[-1, day : day + HISTORY].copy()
        for batch in range(LOOKS):
            history[-1] = batches[batch, day + HISTORY - 1]
            counts = Counts(history, Period.DAY.first_day(START.toordinal() + day))
            result = scanner.settle(counts)
            looks = count_look(looks, result, counts)
            now = 86_400 * (day + batch / LOOKS)
            for tally, allowed in [(every, None), (corrected, looks)] + [(once, None)] * (batch == LOOKS - 1):
                tally.take(decide(tally.open, tally.signals, result, TOWN, counts, tally.rules, now, allowed))
    return [once.signals, every.signals, corrected.signals]


def main() -> int:
    most = size(__doc__, 1460, "days for each row")
    failed = False

    def rows() -> Iterator[list[object]]:
        nonlocal failed
        for model, cases, window, share in SCENARIOS:
            days = round(most * share)
            signals, years = false_signals(model, cases, window, days), days / 365.25
            failed |= too_many(signals[-1], days, 1 / RECURRENCE)
            yield [f"`{model}`", window, f"{days:,}", *(f"{n / years:.1f} ± {n**0.5 / years:.1f}" for n in signals)]

    print(f"alert_recurrence = {RECURRENCE} allows {365.25 / RECURRENCE:.1f} false signals a year.\n")
    table(["Model", "`max_window`", "Days", "One look a day", f"{LOOKS} looks", f"{LOOKS} looks, corrected"], rows())
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
