"""Each sequential detector's measured ARL0, with a baseline that it must learn, beside its delay on an outbreak.

A run starts on a random day with a full history, and ends at its first alarm. ARL0 is the days watched for each alarm.
"""

import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product

from benchmarks.validation.study import WORKERS, shown, size, table, too_many
from episcan.engine import Settings
from episcan.engine.evaluate.evaluation import Design, Trial
from episcan.engine.evaluate.simulation import Background, synthetic_map
from episcan.engine.settings import DetectorSettings

ARL0, HISTORY, REPLICATES = 50, 120, 255
TOLERANCE = 1.5  # the factor within which a simulated threshold must meet ARL0
WORLDS = {"sparse": Background(2), "dense": Background(200), "seasonal": Background(40, 0.3, 0.5, 0.2)}
DETECTORS = {
    "`cusum`": DetectorSettings(detector="cusum"),
    **{
        f"`adaptive`, `{combine}`": DetectorSettings(detector="adaptive", combine=combine, calibration="simulated")
        for combine in ("mean", "weighted", "max")
    },
    "`adaptive`, `mean`, `bound`": DetectorSettings(detector="adaptive"),
}


def row(most: int, job: tuple[str, str]) -> tuple[list[str], bool]:
    """The table's cells, and whether the detector misses its ARL0."""
    detector, world = job
    sequential = DETECTORS[detector]
    simulated = sequential.detector == "cusum" or sequential.calibration == "simulated"
    days = most if simulated else most // 3
    settings = Settings(max_window=14, replicates=REPLICATES, intensity_replicates=0, threads=1)
    design = Design(quiet_periods=days, runs=most // 100)
    found = Trial(synthetic_map(20), settings, sequential, design, WORLDS[world], HISTORY, ARL0).evaluate()
    too_loose = too_many(found.false_alarms, days, 1 / ARL0)
    too_strict = simulated and too_many(days - found.false_alarms, days, 1 - 1 / (TOLERANCE * ARL0))
    arl0 = shown(found.arl0, 0) if found.false_alarms else f"over {days // 3:,}"
    power, delay = shown(found.measures["located"]), shown(found.measures["delay"], 1)
    return [detector, world, f"{found.false_alarms} in {days:,}", arl0, power, delay], too_loose or too_strict


def main() -> int:
    most = size(__doc__, 18_000, "days for each row; the bound gets a third")
    failed = False

    def rows() -> Iterator[list[str]]:
        nonlocal failed
        with ProcessPoolExecutor(WORKERS) as pool:
            for cells, missed in pool.map(partial(row, most), product(DETECTORS, WORLDS)):
                failed |= missed
                yield cells

    table(["Detector", "Counts", "False alarms, in days", f"ARL0 ({ARL0} asked)", "Power", "Delay, days"], rows())
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
