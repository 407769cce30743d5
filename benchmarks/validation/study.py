"""What the studies share: their one flag, their tables, and the test of a rate."""

import argparse
from collections.abc import Iterable, Sequence
from datetime import date

from scipy import stats

from episcan.engine.evaluate.measures import Estimate

START = date(2021, 1, 1)
WORKERS = 2  # processes, for a study whose rows are slow
_SURPRISE = 0.001  # for one comparison; a study makes dozens


def size(description: str | None, default: int, meaning: str) -> int:
    """The study's size, from the command line."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--size", type=int, default=default, help=f"{meaning} (default {default})")
    chosen: int = parser.parse_args().size
    return chosen


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is ready."""
    print("| " + " | ".join(header) + " |\n|" + "---|" * len(header))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


def shown(estimate: Estimate, digits: int = 2) -> str:
    """The mean and its standard error."""
    if estimate.mean is None:
        return "-"
    return f"{estimate.mean:.{digits}f} ± {estimate.standard_error or 0:.{digits}f}"


def too_many(events: int, trials: int, rate: float) -> bool:
    """Whether so many events are beyond the sampling error of that rate."""
    return bool(stats.binom.sf(events - 1, trials, rate) < _SURPRISE)
