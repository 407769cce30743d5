"""Running a sequential alarm function on changing counts, as `Scanner` runs the scan."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from time import perf_counter
from typing import Any, Protocol

import numpy as np

from episcan.engine import sampling, zones
from episcan.engine.arrays import Bools, Floats, digest
from episcan.engine.baseline.forecast import Baseline, refuse_unexpected, thin_baseline
from episcan.engine.data import Counts, Map
from episcan.engine.detectors import Detector, Task
from episcan.engine.detectors._calibration import FEWEST_RUNS, null_peaks
from episcan.engine.detectors._span import Seen, Span, span
from episcan.engine.detectors._state import State
from episcan.engine.errors import InputError
from episcan.engine.feeds import Feeds
from episcan.engine.kernels.records import Zoning
from episcan.engine.replicates import Progress, on_threads, run_blocks
from episcan.engine.result import Cluster, Intensity, Null, Result, Timings, Trace
from episcan.engine.search.scanner import Scanner
from episcan.engine.settings import DetectorSettings, Settings
from episcan.engine.study.batch import tail_sums
from episcan.engine.study.prepare import Study, prepare
from episcan.engine.zones.circular import Circles

_FORMULAS = 1  # part of a state's digest: raise it when a formula changes, so that stored states are not carried on
_MODEL = "expectation"  # which also stands for a model that was left at its default
_SPARE_TRIES = 20  # zones passed over for having too few cases, before the list of clusters ends


class AlarmFunction(Protocol):
    """One statistic over the zones. No method changes a state that it is given."""

    @property
    def calibrated(self) -> bool:
        """Whether it has a threshold yet."""

    def start(self) -> Floats:
        """The state before the first period."""

    def step(self, state: Floats, seen: Seen, period: int) -> Floats:
        """The state after one more period."""

    def evidence(self, state: Floats) -> Floats:
        """`[zone]`: higher for a likelier outbreak."""

    def psi(self, evidence: Floats, zones: Bools | None = None) -> float:
        """Ψ, over all zones or the marked ones."""

    def by_start(self, state: Floats, zone: int, cases: Floats, expected: Floats) -> Floats:
        """A zone's log likelihood ratio for each start, given its cases and expected cases from each start on."""

    def recurrence(self, psi: float) -> float:
        """The ARL0 whose threshold this Ψ just reaches."""

    def threshold(self, arl0: float) -> float:
        """B."""

    def scores(self, cases: Floats, expected: Floats) -> Floats:
        """What a `Calibration` ranks, as `[period, run]`, for `cases[area, period, run]`."""


@dataclass(frozen=True, eq=False)
class Fit:
    """What stays the same while the anchor does. `inputs` and `basis` are digests of what it came from and is."""

    inputs: str
    basis: str
    baseline: Baseline
    zoning: Zoning


class Sequential(Detector):
    """Follows one alarm function over circles, against the baseline of the expectation model.

    A cluster's `recurrence_interval` is the ARL0 at which it would just sound the alarm. It has no p-value.
    """

    def __init__(self, task: Task) -> None:
        self.task, self.map, self.settings = task, task.map, replace(task.settings, model=_MODEL)
        self._executor = task.executor or on_threads(task.settings.threads)
        self._circles = Circles(task.map.ordered, self.settings)
        self._state = State.from_bytes(task.state) if task.state else None
        self._fit: Fit | None = None
        self._outliner: Scanner | None = None

    @abstractmethod
    def _function(self, fit: Fit, followed: Span, peaks: Floats) -> AlarmFunction:
        """The alarm function, given the peaks for its `Calibration`."""

    @classmethod
    def simulates(cls, detection: DetectorSettings) -> bool:
        """Whether its threshold comes from `replicates` runs with no outbreak, drawn once for each anchor."""
        return False

    def _check_size(self, zones: int, followed: Span) -> None:
        """Raise `InputError` if its state would not fit in memory."""

    @classmethod
    def check(cls, settings: Settings, detection: DetectorSettings) -> None:
        name = f'detector "{detection.detector}"'
        if settings.model not in (_MODEL, Settings.model):
            raise InputError(f'{name} compares counts with the baseline of model "{_MODEL}", not "{settings.model}"')
        if settings.search != "prospective" or settings.since is not None:
            raise InputError(
                f"{name} watches the latest period, and allows for earlier ones; leave out search and since"
            )
        if zones.load(settings.zones) is not Circles:
            raise InputError(f'{name} follows circular zones, not zones "{settings.zones}"')
        if settings.adjust == "time":
            raise InputError(f'adjust "time" would hide the map-wide rise that {name} looks for; leave it out')
        if cls.simulates(detection) and settings.replicates < FEWEST_RUNS:
            raise InputError(f"{name} sets its threshold from the replicates, so it needs {FEWEST_RUNS} or more")

    @classmethod
    def expected(cls, map: Map, counts: Counts, settings: Mapping[str, Any], begin: int, history: int) -> Floats:
        study = prepare(map, counts, Settings(model=_MODEL, adjust=settings["adjust"], max_window=1))
        followed = span(study.counts, settings["max_window"], history)
        counts, feeds = followed.surveyed(study.map, study.counts)
        baseline = partial(followed.baseline, study.map, counts, feeds, settings.get("holidays", ()))
        return _seen(counts, followed, baseline).expected

    def state(self) -> bytes | None:
        return None if self._state is None else self._state.to_bytes()

    def rescore(self, counts: Counts) -> Result:
        """A provisional result, against the last threshold if there is one."""
        return replace(self._run(counts, settling=False), provisional=True)

    def settle(self, counts: Counts, progress: Progress | None = None) -> Result:
        """The full result. It has the F and alarm functions only while the alarm sounds."""
        result = self._run(counts, settling=True, progress=progress)
        if not any((cluster.recurrence_interval or 0) >= self.task.arl0 for cluster in result.clusters):
            return result
        began = perf_counter()
        outlined = self.intensity(counts, (), progress)
        return replace(result, intensity=outlined, timings=replace(result.timings, intensity=perf_counter() - began))

    def intensity(self, counts: Counts, without: Iterable[str], progress: Progress | None = None) -> Intensity | None:
        """The expectation scan's F and alarm functions, over the zones that hold none of the areas `without`."""
        if not self.settings.intensity_replicates:
            return None
        window = min(span(counts, self.settings.max_window, self.task.history).window, counts.periods)
        settings = replace(self.settings, min_window=min(self.settings.min_window, window), max_window=window)
        if self._outliner is None or self._outliner.settings != settings:
            self._outliner = Scanner(self.map, settings, self._executor)
        return self._outliner.intensity(counts, without, progress)

    def _run(self, counts: Counts, *, settling: bool, progress: Progress | None = None) -> Result:
        began = perf_counter()
        study = prepare(self.map, counts, replace(self.settings, min_window=1, max_window=1))
        followed = span(study.counts, self.settings.max_window, self.task.history)
        counts, feeds = followed.surveyed(study.map, study.counts)
        fit = self._fitted(counts, feeds, followed)
        seen = _seen(counts, followed, lambda: fit.baseline)
        refuse_unexpected(study.map, seen.cases, seen.expected)
        set_up = perf_counter()

        state = self._state
        peaks = np.zeros(0) if state is None else state.peaks
        if settling and (state is None or state.basis != fit.basis):
            peaks = self._calibrate(fit, followed, counts.first + followed.anchor, progress)
        function = self._function(fit, followed, peaks)
        state = _closed(function, seen, fit.basis, peaks, state)
        if settling:
            self._state = state
        latest = function.step(state.zones, seen, len(seen) - 1)

        days = tuple(counts.period.first_day(counts.first + i) for i in range(followed.anchor, counts.periods))
        psi = (*state.psi.tolist(), function.psi(function.evidence(latest)))
        return Result(
            start=counts.start,
            end=counts.end,
            total_cases=int(counts.cases.sum()),
            settings={"period": counts.period.value, **self.settings.to_dict(), **asdict(self.task.detection)},
            clusters=self._clusters(study, function, fit.zoning, latest, seen),
            null=Null(0, None, None),
            sequential=Trace(days, psi, function.threshold(self.task.arl0)) if function.calibrated else None,
            warnings=study.warnings + thin_baseline(counts, followed.anchor - followed.begin, followed.window),
            timings=Timings(set_up - began, perf_counter() - set_up),
        ).with_faults(study.feeds.faults, days[0])

    def _calibrate(self, fit: Fit, followed: Span, anchor: int, progress: Progress | None) -> Floats:
        none, detection = np.zeros(0), self.task.detection
        if not self.simulates(detection):
            return none
        key = sampling.key(self.settings.seed, detection.detector, anchor)  # so that sampling errors even out
        job = partial(null_peaks, self._function(fit, followed, none).scores, fit.baseline, followed.stride, key)
        runs, size = self.settings.replicates, 4 * fit.baseline.expected.nbytes
        return np.array(run_blocks(job, runs, self._executor, stage="threshold", progress=progress, bytes_each=size)).T

    def _fitted(self, counts: Counts, feeds: Feeds, followed: Span) -> Fit:
        fit, inputs = self._fit, digest(followed.basis(counts, feeds))
        if fit is None or fit.inputs != inputs:
            baseline = followed.baseline(self.map.ordered, counts, feeds, self.settings.holidays)
            chains = self._circles.zones(baseline.expected.sum(axis=0)).chains
            self._check_size(int(chains.length.sum()), followed)
            zoning = Zoning.of(chains)
            anchor = np.array([counts.first + followed.anchor])
            fit = self._fit = Fit(
                inputs, digest((*baseline.arrays, *zoning, anchor), _terms(self.task)), baseline, zoning
            )
        return fit

    def _clusters(
        self, study: Study, function: AlarmFunction, zoning: Zoning, state: Floats, seen: Seen
    ) -> tuple[Cluster, ...]:
        """The zone with the most evidence, from its likeliest start; then the same without its areas, and so on."""
        from episcan.engine.kernels.likelihood import llr

        map, counts, settings = study.map, study.counts, self.settings
        evidence, tails = function.evidence(state), tail_sums(np.stack([seen.cases, seen.expected]))[:, :-1]
        free, enough = np.ones(len(evidence), dtype=bool), zoning.sums(tails[0, 0]) >= settings.min_cases
        long_enough = np.arange(len(seen), 0, -1) >= min(settings.min_window, len(seen))
        clusters: list[Cluster] = []
        for _ in range(settings.max_clusters + _SPARE_TRIES):
            if len(clusters) == settings.max_clusters or not (free & enough).any():
                break
            zone = int(np.where(free & enough, evidence, -np.inf).argmax())
            areas = zoning.areas(zone)
            cases, expected = tails[:, :, areas].sum(axis=2)
            ratios = function.by_start(state, zone, cases, expected)
            if not (fits := long_enough & (cases >= settings.min_cases) & (cases > expected) & (ratios > 0)).any():
                enough[zone] = False
                continue
            start = int(np.where(fits, ratios, -np.inf).argmax())
            # A zone with too few cases cannot sound the alarm for a weaker one that has enough.
            psi = function.psi(evidence, free & (evidence <= evidence[zone]))
            clusters.append(
                Cluster(
                    rank=len(clusters) + 1,
                    center=map.areas[areas[0]],
                    areas=tuple(map.areas[area] for area in areas),
                    start=counts.period.first_day(counts.first + counts.periods - len(seen) + start),
                    end=counts.end,
                    observed=int(cases[start]),
                    expected=float(expected[start]),
                    relative_risk=float(cases[start] / expected[start]),
                    llr=llr(float(cases[start]), float(expected[start]), np.inf, 0.0, np.inf),
                    radius=float(map.distances(int(areas[0]))[areas].max()),
                    recurrence_interval=function.recurrence(psi) if function.calibrated else None,
                )
            )
            free &= zoning.sums(np.bincount(areas, minlength=len(map)).astype(np.float64)) == 0
        return tuple(clusters)


def _terms(task: Task) -> str:
    """The settings that a state depends on. Stored states hold a digest of this text, so its spelling is fixed."""
    keys = ", ".join(f"{key}={getattr(task.detection, key)!r}" for key in ("detector", "design_risk", "combine"))
    if task.detection.calibration != DetectorSettings.calibration:
        keys += f", calibration={task.detection.calibration!r}"
    return f"({_FORMULAS}, SequentialSettings({keys}), {task.settings.replicates}, {task.settings.seed})"


def _seen(counts: Counts, followed: Span, baseline: Callable[[], Baseline]) -> Seen:
    """The followed periods, against the user's expected counts or else the baseline."""
    rows = slice(followed.anchor, None)
    cases = counts.cases[:, rows].sum(axis=0, dtype=np.float64)
    expected = baseline().expected[: len(cases)] if counts.expected is None else counts.expected[:, rows].sum(axis=0)
    return Seen(cases, expected if counts.reported is None else expected * counts.reported[rows])


def _closed(function: AlarmFunction, seen: Seen, basis: str, peaks: Floats, last: State | None) -> State:
    """The state before the latest period, which may still be filling. It carries on from `last` if that still holds."""

    def up_to(periods: int) -> str:
        return digest((seen.cases[:periods], seen.expected[:periods]))

    closed = len(seen) - 1
    if last is not None and last.basis == basis and len(last.psi) <= closed and last.seen == up_to(len(last.psi)):
        zones, psi = last.zones, last.psi.tolist()
    else:
        zones, psi = function.start(), []
    for period in range(len(psi), closed):
        zones = function.step(zones, seen, period)
        psi.append(function.psi(function.evidence(zones)))
    return State(basis, peaks, up_to(closed), np.array(psi), zones)
