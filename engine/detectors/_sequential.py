"""Running a sequential alarm function on changing counts, as `Scanner` runs the scan."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from functools import partial
from time import perf_counter
from typing import Protocol

import numpy as np

from episcan.engine import sampling
from episcan.engine.arrays import Bools, Floats
from episcan.engine.baseline.forecast import Baseline, refuse_unexpected, thin_baseline
from episcan.engine.data.counts import Counts
from episcan.engine.data.maps import Map
from episcan.engine.detectors.adaptive import Adaptive
from episcan.engine.detectors.cusum import Cusum, null_peaks
from episcan.engine.errors import InputError
from episcan.engine.replicates import Executor, Progress, on_threads, run_blocks
from episcan.engine.result import Cluster, Intensity, Null, Result, Timings, Trace
from episcan.engine.search.scanner import Scanner
from episcan.engine.sequential.settings import SequentialSettings
from episcan.engine.sequential.span import Series, Span, span
from episcan.engine.sequential.state import State, digest
from episcan.engine.sequential.zoning import Zoning, lay_out
from episcan.engine.settings import Settings
from episcan.engine.study.batch import tail_sums
from episcan.engine.study.prepare import Study, prepare
from episcan.engine.zones.circular import Circles

_FORMULAS = 1  # part of a state's digest: raise it when a formula changes, so that stored states are not carried on
_MOST_RATIOS = 50_000_000  # zones × periods that the adaptive detector holds: 400 MB, twice
_SPARE_TRIES = 20  # zones passed over for having too few cases, before the list of clusters ends


class AlarmFunction(Protocol):
    """One statistic over the zones. No method changes a state that it is given."""

    @property
    def threshold(self) -> float:
        """B, for the ARL0 asked for."""

    def start(self) -> Floats:
        """The state before the first period."""

    def step(self, state: Floats, series: Series, period: int) -> Floats:
        """The state after one more period."""

    def evidence(self, state: Floats) -> Floats:
        """`[zone]`: higher for a likelier outbreak."""

    def psi(self, evidence: Floats, zones: Bools | None = None) -> float:
        """Ψ, over all zones or the marked ones."""

    def by_start(self, state: Floats, zone: int, cases: Floats, expected: Floats) -> Floats:
        """A zone's log likelihood ratio for each start, given its cases and expected cases from each start on."""

    def recurrence(self, psi: float) -> float:
        """The ARL0 whose threshold this Ψ just reaches."""


@dataclass(frozen=True, eq=False)
class _Fit:
    """What stays the same while the anchor does. `inputs` and `basis` are digests of what it came from and is."""

    inputs: str
    basis: str
    baseline: Baseline
    zoning: Zoning


class Sequential:
    """One `cusum` or `adaptive` analysis of one map. `rescore` may run beside one call of another method.

    A cluster's `recurrence_interval` is the ARL0 at which it would just sound the alarm. It has no p-value.

    Args:
        arl0: The mean periods to a false alarm that the threshold is set for.
        history: The periods that the counts hold once the history has filled.
        state: What `state()` gave for the same analysis.
    """

    def __init__(
        self,
        map: Map,
        settings: Settings,
        sequential: SequentialSettings,
        *,
        arl0: float,
        history: int,
        state: bytes | None = None,
        executor: Executor | None = None,
    ) -> None:
        sequential.check(settings)
        self.map, self.settings = map, replace(settings, model="expectation")
        self._sequential, self._arl0, self._history = sequential, arl0, history
        self._executor = executor or on_threads(settings.threads)
        self._circles = Circles(map.ordered, self.settings)
        self._state = State.from_bytes(state) if state else None
        self._fit: _Fit | None = None
        self._outliner: Scanner | None = None

    def state(self) -> bytes | None:
        """The state behind the last settled result."""
        return None if self._state is None else self._state.to_bytes()

    def rescore(self, counts: Counts) -> Result:
        """A provisional result, against the last threshold if there is one."""
        return replace(self._run(counts, settling=False), provisional=True)

    def settle(self, counts: Counts, progress: Progress | None = None) -> Result:
        """The full result. It has the F and alarm functions only while the alarm sounds."""
        result = self._run(counts, settling=True, progress=progress)
        if not any((cluster.recurrence_interval or 0) >= self._arl0 for cluster in result.clusters):
            return result
        began = perf_counter()
        outlined = self.intensity(counts, (), progress)
        return replace(result, intensity=outlined, timings=replace(result.timings, intensity=perf_counter() - began))

    def intensity(self, counts: Counts, without: Iterable[str], progress: Progress | None = None) -> Intensity | None:
        """The expectation scan's F and alarm functions, over the zones that hold none of the areas `without`."""
        if not self.settings.intensity_replicates:
            return None
        window = min(span(counts, self.settings.max_window, self._history).window, counts.periods)
        settings = replace(self.settings, min_window=min(self.settings.min_window, window), max_window=window)
        if self._outliner is None or self._outliner.settings != settings:
            self._outliner = Scanner(self.map, settings, self._executor)
        return self._outliner.intensity(counts, without, progress)

    def _run(self, counts: Counts, *, settling: bool, progress: Progress | None = None) -> Result:
        began = perf_counter()
        study = prepare(self.map, counts, replace(self.settings, min_window=1, max_window=1))
        counts = study.counts
        followed = span(counts, self.settings.max_window, self._history)
        fit, series = self._fitted(study, followed), slice(followed.anchor, None)
        cases = counts.cases[:, series].sum(axis=0, dtype=np.float64)
        expected = fit.baseline.expected[: len(cases)] if counts.expected is None else counts.expected[:, series].sum(0)
        seen = Series(cases, expected if counts.reported is None else expected * counts.reported[series])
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
        zones = function.step(state.zones, seen, len(seen) - 1)

        calibrated = self._sequential.detector != "cusum" or len(peaks) > 0
        days = tuple(counts.period.first_day(counts.first + i) for i in range(followed.anchor, counts.periods))
        psi = (*state.psi.tolist(), function.psi(function.evidence(zones)))
        return Result(
            start=counts.start,
            end=counts.end,
            total_cases=int(counts.cases.sum()),
            settings={"period": counts.period.value, **self.settings.to_dict(), **asdict(self._sequential)},
            clusters=self._clusters(study, function, fit.zoning, zones, seen, calibrated),
            null=Null(0, None, None),
            sequential=Trace(days, psi, function.threshold) if calibrated else None,
            warnings=study.warnings + thin_baseline(counts, followed.anchor - followed.begin, followed.window),
            timings=Timings(set_up - began, perf_counter() - set_up),
        )

    def _fitted(self, study: Study, followed: Span) -> _Fit:
        fit, inputs = self._fit, digest(followed.basis(study.counts))
        if fit is None or fit.inputs != inputs:
            baseline = followed.baseline(study.map, study.counts)
            chains = self._circles.zones(baseline.expected.sum(axis=0)).chains
            if self._sequential.detector == "adaptive" and chains.length.sum() * followed.window > _MOST_RATIOS:
                raise InputError(
                    f'detector "adaptive" cannot follow {chains.length.sum():,} zones over {followed.window} periods; '
                    "set max_areas or max_radius, or lower max_window"
                )
            zoning = lay_out(chains)
            terms = repr((_FORMULAS, self._sequential, self.settings.replicates, self.settings.seed))
            anchor = np.array([study.counts.first + followed.anchor])
            fit = self._fit = _Fit(inputs, digest((*baseline.arrays, *zoning, anchor), terms), baseline, zoning)
        return fit

    def _calibrate(self, fit: _Fit, followed: Span, anchor: int, progress: Progress | None) -> Floats:
        if self._sequential.detector != "cusum":
            return np.zeros(0)
        key = sampling.key(self.settings.seed, "cusum", anchor)  # so that the thresholds' sampling errors even out
        job = partial(null_peaks, fit.zoning, fit.baseline, followed, self._sequential.design_risk, key)
        runs, size = self.settings.replicates, 3 * fit.baseline.expected.nbytes
        return np.array(run_blocks(job, runs, self._executor, stage="threshold", progress=progress, bytes_each=size))

    def _function(self, fit: _Fit, followed: Span, peaks: Floats) -> AlarmFunction:
        chosen = self._sequential
        if chosen.detector == "cusum":
            return Cusum(fit.zoning, chosen.design_risk, peaks, followed.stride, self._arl0)
        return Adaptive(fit.zoning, fit.baseline, chosen.design_risk, chosen.combine, self._arl0)

    def _clusters(
        self, study: Study, function: AlarmFunction, zoning: Zoning, state: Floats, seen: Series, calibrated: bool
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
                    recurrence_interval=function.recurrence(psi) if calibrated else None,
                )
            )
            free &= zoning.sums(np.bincount(areas, minlength=len(map)).astype(np.float64)) == 0
        return tuple(clusters)


def detector_for(
    map: Map,
    settings: Settings,
    sequential: SequentialSettings,
    *,
    arl0: float,
    history: int,
    state: bytes | None = None,
    executor: Executor | None = None,
) -> Scanner | Sequential:
    """Whichever `sequential.detector` names. The scan needs only its own settings."""
    if sequential.detector == "scan":
        return Scanner(map, settings, executor)
    return Sequential(map, settings, sequential, arl0=arl0, history=history, state=state, executor=executor)


def _closed(function: AlarmFunction, series: Series, basis: str, peaks: Floats, last: State | None) -> State:
    """The state before the latest period, which may still be filling. It carries on from `last` if that still holds."""

    def seen(periods: int) -> str:
        return digest((series.cases[:periods], series.expected[:periods]))

    closed = len(series) - 1
    if last is not None and last.basis == basis and len(last.psi) <= closed and last.seen == seen(len(last.psi)):
        zones, psi = last.zones, last.psi.tolist()
    else:
        zones, psi = function.start(), []
    for period in range(len(psi), closed):
        zones = function.step(zones, series, period)
        psi.append(function.psi(function.evidence(zones)))
    return State(basis, peaks, seen(closed), np.array(psi), zones)
