"""The settings of a scan and of a detector. Each field is a key of an analysis, and a flag of the commands."""

import math
from dataclasses import dataclass, field, fields
from datetime import date
from typing import Any

from episcan.engine.data import Map, Period
from episcan.engine.data.holidays import checked
from episcan.engine.errors import InputError
from episcan.engine.fields import check_keys, key
from episcan.engine.plugins import Plugins

MAX_REPLICATES = 1_000_000

# Models, families and detectors all take these settings, so here they are found by name and never imported.
_MODELS = Plugins("episcan.engine.models")
_FAMILIES = Plugins("episcan.engine.zones")
_DETECTORS = Plugins("episcan.engine.detectors")
_FAMILY_KEYS = ("regularity", "objective", "pareto_test", "pareto_layers", "ellipse_penalty")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What to search for, and how hard. The defaults are SaTScan's where it has one."""

    model: str = key("poisson", "Where expected counts come from.", choices=_MODELS)
    search: str = key(
        "prospective",
        "Clusters that reach the last period, that end anywhere, or that span the whole history.",
        choices=("prospective", "retrospective", "spatial"),
    )
    zones: str = key("circular", "The shapes that a cluster may take.", choices=_FAMILIES)
    regularity: str | None = key(
        None,
        "What holds a genetic zone's shape in check; weighted-connectivity when left out.",
        choices=("compactness", "connectivity", "weighted-connectivity", "occupation"),
    )
    objective: str | None = key(
        None,
        "Whether genetic zones maximise LLR times regularity, or both at once; pareto when left out.",
        choices=("penalized", "pareto"),
    )
    pareto_test: str | None = key(
        None, "How points of a Pareto set are compared; gumbel when left out.", choices=("gumbel", "attainment")
    )
    pareto_layers: int | None = key(None, "Pareto layers of disaggregated zones. 3 when left out.", within=(1, 20))
    ellipse_penalty: float | None = key(
        None, "The power of the penalty on long ellipses: 0.5 is medium and 1 strong. 0 when left out.", within=(0, 10)
    )
    adjust: str = key("none", "Remove a map-wide trend or weekly pattern.", choices=("none", "time", "weekday"))
    holidays: tuple[str, ...] = key(
        (),
        "For a learnt baseline: countries such as BR, regions such as US-NY, and dates such as 2025-03-04.",
        repeats=True,
    )
    min_window: int = key(1, "The shortest cluster, in periods.", within=(1, math.inf))
    max_window: int | None = key(
        None, "The longest cluster, in periods. Half the history when left out.", within=(1, math.inf)
    )
    max_population: float = key(0.5, "The largest share of the population in a zone.", within=(1e-9, 1))
    max_radius: float | None = key(None, "The largest radius, in km or the map's unit.", within=(0, math.inf))
    max_areas: int | None = key(None, "The most areas in a zone.", within=(1, math.inf))
    min_cases: int = key(2, "The fewest cases in a cluster.", within=(1, 1e9))
    max_clusters: int = key(10, "The most clusters in a result.", within=(1, math.inf))
    replicates: int = key(999, "Null replicates for p-values. 0 skips inference.", within=(0, MAX_REPLICATES))
    intensity_replicates: int = key(
        1000, "Replicates for the F and alarm functions. 0 skips them.", within=(0, MAX_REPLICATES)
    )
    resample: str = key(
        "poisson", "Let the total vary in F-function replicates, or keep it.", choices=("poisson", "multinomial")
    )
    since: date | None = key(None, "Adjust p-values for the analyses of every period from this date on.")
    seed: int = key(1, "Fixes every random draw.", within=(0, 2**63 - 1))
    threads: int | None = key(None, "The most cores to use. All when left out.", within=(1, 4096))

    def __post_init__(self) -> None:
        check_keys(self)
        object.__setattr__(self, "holidays", checked(self.holidays))
        if self.max_window is not None and self.min_window > self.max_window:
            raise InputError(f"min_window ({self.min_window}) is more than max_window ({self.max_window})")
        if self.since is not None and type(self.since) is not date:
            raise InputError(f"since must be a date, not {self.since!r}")
        if self.since is not None and self.search != "prospective":
            raise InputError(f'since adjusts a prospective search; leave it out with search "{self.search}"')
        _MODELS[self.model].MODEL.check(self)
        for name in _FAMILY_KEYS:
            if getattr(self, name) is not None and name not in _FAMILIES[self.zones].FAMILY.keys:
                takers = " or ".join(f'"{each}"' for each in _FAMILIES if name in _FAMILIES[each].FAMILY.keys)
                raise InputError(f'{name} is for zones {takers}; leave it out with zones "{self.zones}"')
        _FAMILIES[self.zones].FAMILY.check(self)

    def own(self, name: str) -> Any:
        """A setting as given, or else the zone family's default for it. None where the family has no use for it."""
        if name == "pareto_test" and self.own("objective") != "pareto":
            return None
        value = getattr(self, name)
        return _FAMILIES[self.zones].FAMILY.keys.get(name) if value is None else value

    def check_map(self, map: Map) -> None:
        """Refuse a map that lacks what the zones need."""
        _FAMILIES[self.zones].FAMILY.check_map(map, self)

    def check_period(self, period: Period) -> None:
        """Refuse settings that make no sense for this length of period."""
        if self.adjust == "weekday" and period is not Period.DAY:
            raise InputError(f'adjust "weekday" needs daily counts, but the period is "{period}"')
        if self.holidays and period.noun not in ("day", "week"):
            raise InputError(f'holidays need daily or weekly counts, but the period is "{period}"')

    def to_dict(self) -> dict[str, Any]:
        """The settings that shape a result, as JSON values. `threads` does not."""
        values = {each.name: self.own(each.name) for each in fields(self) if each.name != "threads"}
        values["holidays"] = list(self.holidays) or None
        return {
            name: value.isoformat() if isinstance(value, date) else value
            for name, value in values.items()
            if value is not None or name not in (*_FAMILY_KEYS, "holidays")
        }


@dataclass(frozen=True, kw_only=True)
class DetectorSettings:
    """A sequential detector takes its zones from the scan's settings, and its ARL0 from `alert_recurrence`."""

    detector: str = key("scan", "What raises signals: the scan, or a sequential alarm function.", choices=_DETECTORS)
    design_risk: float = key(
        2.0, "The relative risk that cusum is tuned for, and that adaptive starts from.", within=(1.01, 1000)
    )
    combine: str = key("mean", "How adaptive joins its zones into one alarm.", choices=("mean", "weighted", "max"))
    calibration: str = key(
        "bound",
        "Whether adaptive's threshold is a far stricter bound, or is simulated to meet alert_recurrence.",
        choices=("bound", "simulated"),
    )

    def __post_init__(self) -> None:
        check_keys(self)

    def check(self, scan: Settings) -> None:
        """Refuse scan settings that this detector cannot follow."""
        _DETECTORS[self.detector].DETECTOR.check(scan, self)


def scan_key(name: str, meaning: str = "") -> Any:
    """A field with the default and bounds of the scan's setting of that name, and its help unless another is given."""
    [same] = (each for each in fields(Settings) if each.name == name)
    return field(default=same.default, metadata={**same.metadata, "help": meaning or same.metadata["help"]})
