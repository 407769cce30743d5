"""The settings that choose an analysis's detector. Each field is a key of an analysis, and a flag of `replay`."""

from dataclasses import dataclass

from episcan.engine.errors import InputError
from episcan.engine.fields import check_keys, key
from episcan.engine.settings import Settings

_FEWEST_RUNS = 99


@dataclass(frozen=True, kw_only=True)
class SequentialSettings:
    """A sequential detector takes its zones from the scan's settings, and its ARL0 from `alert_recurrence`."""

    detector: str = key(
        "scan", "What raises signals: the scan, or a sequential alarm function.", choices=("scan", "cusum", "adaptive")
    )
    design_risk: float = key(
        2.0, "The relative risk that cusum is tuned for, and that adaptive starts from.", within=(1.01, 1000)
    )
    combine: str = key("mean", "How adaptive joins its zones into one alarm.", choices=("mean", "weighted", "max"))

    def __post_init__(self) -> None:
        check_keys(self)

    def check(self, scan: Settings) -> None:
        """Refuse scan settings that this detector cannot follow."""
        if self.detector == "scan":
            return
        name = f'detector "{self.detector}"'
        if scan.model not in ("expectation", Settings.model):
            raise InputError(f'{name} compares counts with the baseline of model "expectation", not "{scan.model}"')
        if scan.search != "prospective" or scan.since is not None:
            raise InputError(
                f"{name} watches the latest period, and allows for earlier ones; leave out search and since"
            )
        if scan.zones != "circular":
            raise InputError(f'{name} follows circular zones, not zones "{scan.zones}"')
        if scan.adjust == "time":
            raise InputError(f'adjust "time" would hide the map-wide rise that {name} looks for; leave it out')
        if self.detector == "cusum" and scan.replicates < _FEWEST_RUNS:
            raise InputError(f"{name} sets its threshold from the replicates, so it needs {_FEWEST_RUNS} or more")
