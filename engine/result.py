"""What a scan finds, and its JSON form."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from datetime import date
from importlib import import_module
from typing import Any, Self

import numpy as np

from episcan.engine.arrays import Floats

SCHEMA = 1

_IRREGULAR = ("regularity", "p_pointwise", "layer")
_MOST_FAULT_WARNINGS = 10  # the latest; hundreds of sources can go quiet together, and a result must stay readable


@dataclass(frozen=True, eq=False)
class _Record:
    def to_dict(self) -> dict[str, Any]:
        """JSON values."""
        return {key.name: _plain(getattr(self, key.name)) for key in fields(self)}

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        return cls(**{key.name: _typed(values[key.name], key.type) for key in fields(cls) if key.name in values})


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [day.isoformat() for day in value] if value and isinstance(value[0], date) else list(value)
    if isinstance(value, np.ndarray):
        return value.tolist()
    return value.isoformat() if isinstance(value, date) else value


def _typed(value: Any, kind: Any) -> Any:
    if kind is Floats:
        return np.array(value, dtype=np.float64)
    if isinstance(value, list):
        return tuple(map(date.fromisoformat, value) if kind == tuple[date, ...] else value)
    return date.fromisoformat(value) if kind is date else value


@dataclass(frozen=True, kw_only=True)
class Cluster(_Record):
    """A cylinder with more cases than expected.

    Attributes:
        areas: Area codes, in the order that they join the zone.
        start: The first day of its first period.
        end: The last day covered.
        radius: From the centre to the farthest area, in km or the map's own unit.
        relative_risk: None when every case is inside.
        p_value: The one to act on. It and the other inference fields are None with no replicates.
        recurrence_interval: How many periods pass, with no outbreak, between clusters this strong.
        regularity: For irregular zones only: from 0 to 1 for the most regular.
        p_pointwise: For a Pareto search only: the p-value before allowing for the choice of the best point.
            It is too small to act on.
        layer: For the Pareto set of disaggregated zones only: 1 for the first layer.
    """

    rank: int
    center: str
    areas: tuple[str, ...]
    start: date
    end: date
    observed: int
    expected: float
    relative_risk: float | None
    llr: float
    radius: float | None = None
    p_value: float | None = None
    p_monte_carlo: float | None = None
    p_gumbel: float | None = None
    recurrence_interval: float | None = None
    regularity: float | None = None
    p_pointwise: float | None = None
    layer: int | None = None

    def to_dict(self) -> dict[str, Any]:
        values = super().to_dict()
        return {name: value for name, value in values.items() if value is not None or name not in _IRREGULAR}


@dataclass(frozen=True, kw_only=True)
class Fault(_Record):
    """A spell in which the counts say more about the feed than about disease.

    Attributes:
        kind: `source_quiet`, `source_joined`, `source_doubled` or `backlog_dump`.
        source: Whose feed it is. None where the reports name no source, so that an area stands for one.
        areas: Those whose counts it affects.
        start: The first day of its first period.
        end: The last day that it has covered so far.
        ongoing: Whether it reaches the latest period.
        text: One sentence that says what happened.
    """

    kind: str
    source: str | None
    areas: tuple[str, ...]
    start: date
    end: date
    ongoing: bool
    text: str

    def touches(self, cluster: Cluster) -> bool:
        """Whether they share an area and a day."""
        return self.start <= cluster.end and cluster.start <= self.end and not {*self.areas}.isdisjoint(cluster.areas)


@dataclass(frozen=True)
class Null:
    """The highest LLR of each null replicate, summarised. The moments are None with too few replicates."""

    replicates: int
    mean: float | None
    sd: float | None


@dataclass(frozen=True, eq=False)
class Intensity(_Record):
    """The F and alarm functions. Matrices are `[period, area]`, oldest period first, and `q` is `[area]`."""

    periods: tuple[date, ...]
    areas: tuple[str, ...]
    f: Floats
    alarm: Floats
    f_weighted: Floats
    alarm_weighted: Floats
    q: Floats


@dataclass(frozen=True)
class Trace(_Record):
    """A sequential detector's alarm function Ψ, oldest period first. An alarm sounds where it passes `threshold`."""

    periods: tuple[date, ...]
    psi: tuple[float, ...]
    threshold: float


@dataclass(frozen=True)
class Curve(_Record):
    """A line through the plane of a Pareto set, along which the field `of` a cluster equals `level`.

    An isoline of `p_value` has the LLR as x and regularity as y. A level curve of `llr` has the observed cases as x
    and observed over expected as y.
    """

    of: str
    level: float
    x: tuple[float, ...]
    y: tuple[float, ...]


@dataclass(frozen=True)
class Timings:
    """Wall seconds: zones and expected counts; the real data and the null replicates; the F function."""

    setup: float = 0.0
    scan: float = 0.0
    intensity: float = 0.0


def _display(module: str) -> Any:
    """Those modules take results and load large libraries, so here they are found by name and never imported."""
    return import_module(f"episcan.engine.display.{module}")


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """One analysis. A provisional result is the real data against an earlier null distribution, with no intensity.

    `faults` are those of the feed that reach its windows. `summed_over` names the columns of a file of counts whose
    values were added together.
    """

    start: date
    end: date
    total_cases: int
    settings: Mapping[str, Any]
    clusters: tuple[Cluster, ...]
    null: Null
    intensity: Intensity | None = None
    provisional: bool = False
    pareto: tuple[Cluster, ...] | None = None
    curves: tuple[Curve, ...] = ()
    sequential: Trace | None = None
    warnings: tuple[str, ...] = ()
    timings: Timings = field(default_factory=Timings)
    faults: tuple[Fault, ...] = ()
    summed_over: tuple[str, ...] = ()

    # The map and the library of the user's frames. It is no field, so no JSON, pickle or copy holds it.
    _origin = (None, None)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_origin"}

    def to_frame(self, table: str = "clusters", *, library: str | None = None) -> Any:
        """A DataFrame of the `clusters`, of the `areas` with their cluster and F, or of the `intensity`.

        `library` is `pandas` or `polars`. It defaults to that of the counts, or else to pandas if it is installed.
        """
        map, own = self._origin
        return _display("tables").to_frame(self, table, map, library or own)

    def plot(self, map: Any = None) -> Any:
        """A matplotlib figure of the clusters, F and the alarm function. A result that was saved needs its `map`."""
        return _display("notebook").plot(self, map or self._origin[0])

    def _repr_html_(self) -> str:
        return str(_display("notebook").html(self, self._origin[0]))

    def with_faults(self, faults: Iterable[Fault], since: date) -> "Result":
        """With the faults that reach day `since`, and a warning for each that touches a cluster."""
        kept = tuple(fault for fault in faults if fault.end >= since)
        touching = [fault.text for fault in kept if any(map(fault.touches, self.clusters))]
        return replace(self, faults=kept, warnings=(*self.warnings, *touching[-_MOST_FAULT_WARNINGS:]))

    def warnings_for(self, cluster: Cluster) -> tuple[str, ...]:
        """The warnings, but for those of faults that lie elsewhere."""
        elsewhere = {fault.text for fault in self.faults if not fault.touches(cluster)}
        return tuple(text for text in self.warnings if text not in elsewhere)

    def to_dict(self) -> dict[str, Any]:
        """The object that `episcan scan --json` prints."""
        pareto = {
            "pareto": [cluster.to_dict() for cluster in self.pareto or ()],
            "curves": [curve.to_dict() for curve in self.curves],
        }
        return {
            "schema": SCHEMA,
            "start": self.start.isoformat(),
            "end": self.end.isoformat(),
            "total_cases": self.total_cases,
            "summed_over": list(self.summed_over),
            "provisional": self.provisional,
            "settings": dict(self.settings),
            "clusters": [cluster.to_dict() for cluster in self.clusters],
            **({} if self.pareto is None else pareto),
            **({} if self.sequential is None else {"sequential": self.sequential.to_dict()}),
            "null": asdict(self.null),
            "intensity": None if self.intensity is None else self.intensity.to_dict(),
            **({"faults": [fault.to_dict() for fault in self.faults]} if self.faults else {}),
            "warnings": list(self.warnings),
            "timings": asdict(self.timings),
        }

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Result":
        """The inverse of `to_dict`."""
        return cls(
            start=date.fromisoformat(values["start"]),
            end=date.fromisoformat(values["end"]),
            total_cases=values["total_cases"],
            provisional=values["provisional"],
            settings=values["settings"],
            clusters=tuple(map(Cluster.from_dict, values["clusters"])),
            pareto=tuple(map(Cluster.from_dict, values["pareto"])) if "pareto" in values else None,
            curves=tuple(map(Curve.from_dict, values.get("curves", ()))),
            sequential=Trace.from_dict(values["sequential"]) if "sequential" in values else None,
            null=Null(**values["null"]),
            intensity=values["intensity"] and Intensity.from_dict(values["intensity"]),
            warnings=tuple(values["warnings"]),
            timings=Timings(**values["timings"]),
            faults=tuple(map(Fault.from_dict, values.get("faults", ()))),
            summed_over=tuple(values.get("summed_over", ())),
        )
