"""False alarms and outbreaks found on real and rough streams, by the trial that `episcan init` runs.

Signals are those opened on a stream as it is, over those that `alert_recurrence` allows. An added outbreak is found if,
while it lasts, an alert for at most half the map touches it. The delay is the mean periods to that alert.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache, partial
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.validation.study import WORKERS, table
from benchmarks.validation.towns import Town
from episcan.connectors.files import Dataset, Files
from episcan.daemon.analysis.replay import Past
from episcan.daemon.cli.analysis_flags import analysis_of
from episcan.daemon.trial.score import Course, score
from episcan.engine import Period, Settings
from episcan.engine.evaluate.injection import Ramp, draw_series
from episcan.engine.settings import DetectorSettings
from episcan.engine.wording import decimals

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
REPLICATES = 383


@dataclass(frozen=True)
class Terms:
    """How a stream is watched, in periods, and how many series of outbreaks are added to it."""

    period: Period
    history: int
    warm_up: int
    window: int
    recurrence: int
    series: int


WEEKLY = Terms(Period.WEEK, history=208, warm_up=104, window=4, recurrence=52, series=6)
DAILY = Terms(Period.DAY, history=365, warm_up=365, window=14, recurrence=100, series=3)
PUBLIC = ("noro-berlin", "salmonella-newport")
TOWNS = {"rare": Town(2), "city": Town(300, rough=True), "faults": Town(300, rough=True, faults=True)}
METHODS = {  # a model, and a detector
    "expectation": ("expectation", "scan"),
    "poisson": ("poisson", "scan"),
    "permutation": ("permutation", "scan"),
    "cusum": ("expectation", "cusum"),
}


def terms_of(stream: str) -> Terms:
    return DAILY if stream in TOWNS else WEEKLY


def read(stream: str, seed: int) -> Dataset:
    """A town goes through files too, as a user's counts would."""
    with TemporaryDirectory() as scratch:
        folder = Path(scratch) if stream in TOWNS else DATA / stream
        if stream in TOWNS:
            TOWNS[stream].write(folder, seed)
        return Files(areas=folder / "areas.csv", counts=folder / "counts.csv", period=terms_of(stream).period).read()


@cache
def course_of(stream: str, seed: int) -> Course:
    dataset, terms = read(stream, seed), terms_of(stream)
    counts, _ = dataset.counts()
    watched, ramp = range(counts.first + terms.warm_up, counts.first + counts.periods), Ramp.usual(terms.period)
    series = [draw_series(dataset.map, counts, ramp, watched, seed, number) for number in range(terms.series)]
    return Course(dataset.map, Past(dataset.rows, counts), watched, series)


def row(seed: int, job: tuple[str, str]) -> list[str]:
    stream, method = job
    model, detector = METHODS[method]
    terms = terms_of(stream)
    settings = Settings(model=model, max_window=terms.window, replicates=REPLICATES, intensity_replicates=0, threads=1)
    own = {"history": terms.history, "alert_recurrence": terms.recurrence}
    analysis = analysis_of(terms.period, settings, DetectorSettings(detector=detector), **own)
    scores, refusals = score(course_of(stream, seed), {method: analysis}, threads=1)
    assert not refusals, refusals
    result = scores[method]
    return [
        f"`{stream}`",
        f"`{method}`",
        f"{result.signals} / {result.allowed:.1f}",
        f"{result.in_alarm:.0%}",
        f"{result.found:.0%} of {len(result.delays)}",
        decimals(result.delay, 1),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streams", nargs="+", choices=[*PUBLIC, *TOWNS], default=[*PUBLIC, *TOWNS])
    parser.add_argument("--models", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--seed", type=int, default=1, help="gives other towns and other outbreaks (default 1)")
    asked = parser.parse_args()
    streams = [stream for stream in asked.streams if stream in TOWNS or (DATA / stream).is_dir()]
    for stream in sorted(set(asked.streams) - set(streams)):
        print(f"skipped {stream}: the public data set is not at ../shared/data", file=sys.stderr)
    with ProcessPoolExecutor(WORKERS) as pool:
        rows = pool.map(partial(row, asked.seed), product(streams, asked.models))
        table(["Stream", "Model", "Signals / allowed", "In alarm", "Outbreaks found", "Delay"], rows)


if __name__ == "__main__":
    main()
