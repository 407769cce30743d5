"""At an outbreak's first alert: how often the onset range holds the true start, and what an area's F value means."""

from benchmarks.validation.study import shown, size, table
from episcan.engine import Settings
from episcan.engine.evaluate.evaluation import Design, Trial
from episcan.engine.evaluate.measures import F_BANDS
from episcan.engine.evaluate.simulation import Background, synthetic_map
from episcan.engine.settings import DetectorSettings

SCENARIOS = {
    "`poisson`, risk 3": ("poisson", "scan", "constant", 3.0),
    "`poisson`, risk 1.7": ("poisson", "scan", "constant", 1.7),
    "`permutation`, growing": ("permutation", "scan", "growing", 1.3),
    "`cusum`, risk 2": ("expectation", "cusum", "constant", 2.0),
}


def main() -> None:
    runs, town, found = size(__doc__, 200, "outbreaks for each row"), synthetic_map(30), {}
    for name, (model, detector, pattern, risk) in SCENARIOS.items():
        settings = Settings(model=model, max_window=14, threads=1)
        design = Design(runs=runs, quiet_periods=0, pattern=pattern, risk=risk)
        trial = Trial(town, settings, DetectorSettings(detector=detector), design, Background(40), 120, 100)
        found[name] = trial.evaluate().measures
    table(
        ["Analysis and outbreak", "Alerts", "Delay, days", "Range holds the start", "Days in the range"],
        (
            [
                name,
                each["delay"].runs,
                shown(each["delay"], 1),
                shown(each["onset_covered"]),
                shown(each["onset_width"], 1),
            ]
            for name, each in found.items()
        ),
    )
    table(
        ["Analysis and outbreak", *(f"F from {low:g}" for low in F_BANDS)],
        ([name, *(shown(each[f"f_from_{low}"]) for low in F_BANDS)] for name, each in found.items()),
    )


if __name__ == "__main__":
    main()
