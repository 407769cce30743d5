"""Each sequential detector's measured ARL0, with a baseline that it must learn, beside its delay on an outbreak.

A run starts on a random day with a full history, and ends at its first alarm. ARL0 is the days watched for each alarm.
"""

import sys
from collections.abc import Iterator

from benchmarks.validation.study import shown, size, table, too_many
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


def main() -> int:
    most = size(__doc__, 6000, "days for each row; the bound gets a third")
    town, settings = (
        synthetic_map(20),
        Settings(max_window=14, replicates=REPLICATES, intensity_replicates=0, threads=1),
    )
    failed = False

    def rows() -> Iterator[list[object]]:
        nonlocal failed
        for detector, sequential in DETECTORS.items():
            simulated = sequential.detector == "cusum" or sequential.calibration == "simulated"
            days = most if simulated else most // 3
            for world, background in WORLDS.items():
                design = Design(quiet_periods=days, runs=most // 100)
                found = Trial(town, settings, sequential, design, background, HISTORY, ARL0).evaluate()
                failed |= too_many(found.false_alarms, days, 1 / ARL0)
                failed |= simulated and too_many(days - found.false_alarms, days, 1 - 1 / (TOLERANCE * ARL0))
                arl0 = shown(found.arl0, 0) if found.false_alarms else f"over {days // 3:,}"
                power, delay = shown(found.measures["located"]), shown(found.measures["delay"], 1)
                yield [detector, world, f"{found.false_alarms} in {days:,}", arl0, power, delay]

    table(["Detector", "Counts", "False alarms, in days", f"ARL0 ({ARL0} asked)", "Power", "Delay, days"], rows())
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
